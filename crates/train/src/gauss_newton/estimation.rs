//! The fit of one model after another on the same data, an iteration at a time. A search needs no more of the fitter.

use std::collections::BTreeMap;

use hamfit_core::StepError;
use hamfit_solve::{Damping, Normal};

use super::estimate::Estimate;
use super::finish::Review;
use super::schedule::Schedule;
use crate::evidence::{PILED_UP, Residuals, Trace, signal};
use crate::policy::Work;
use crate::shooting::Shooting;
use crate::{Evidence, Fittable, Grid, Noise, Outcome, Progress, RunZeros, Task};

/// A fit has converged when a full step promises less than this in χ²: far less than any price.
const CONVERGED: f64 = 0.05;
/// Where the residuals are a pattern, so small a share of them does as well.
const CONVERGED_SHARE: f64 = 1e-3;
/// A law is given up if even a full step would leave this many times its rival's residual.
const HOPELESS: f64 = 2.0;
/// Within this share of the spread, a path is near enough to its measurements to be linearised about.
const NEAR: f64 = 0.1;
/// A filter has lost its measurements if this share of them is gross.
const MOST_GROSS: f64 = 0.1;

/// Where a fit begins.
pub enum Start<'a, 'b, D> {
    /// Nothing is known, on the windows of this grid.
    Cold(Grid),
    /// The model was fitted before, with this noise, but not to the windows of this grid.
    Moved(Grid, &'b Noise),
    /// On the windows of a similar model, from its initial states.
    Beside(&'b Estimation<'a, D>),
}

impl<D> Clone for Start<'_, '_, D> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<D> Copy for Start<'_, '_, D> {}

/// A model on its windows.
pub struct Estimation<'a, D> {
    pub(crate) task: &'a Task<'a, D>,
    pub(crate) estimate: Estimate,
    pub(crate) shooting: Shooting<'a, D>,
}

impl<'a, D: Fittable> Schedule<'a, D> {
    /// The windows of `grid` for `model`, with the `zeros` of their runs taken off.
    pub(crate) fn levelled(&self, model: D, grid: Grid, zeros: &RunZeros) -> Shooting<'a, D> {
        let mut shooting = self.shooting(model, grid);
        for tile in &mut shooting.tiles {
            for lane in 0..tile.windows.len() {
                if let Some(zeros) = zeros.get(&self.run_of(&tile.windows[lane])) {
                    tile.subtract_zeros(lane, zeros);
                }
            }
        }
        shooting
    }

    /// Sets `model` on its windows, with their initial states fitted. Only the parameters that `is_free` marks will move.
    pub fn set_up(
        &self,
        model: D,
        is_free: &[bool],
        start: Start<'a, '_, D>,
        zeros: &RunZeros,
    ) -> Result<Estimation<'a, D>, StepError> {
        let mut estimate = Estimate::new(&model);
        estimate.active = is_free.to_vec();
        let on_grid = |model: D, grid: Grid| self.levelled(model, grid, zeros);
        let mut shooting = match start {
            Start::Cold(grid) => on_grid(model, grid),
            Start::Moved(grid, noise) => {
                estimate.resume(noise, Damping::default());
                on_grid(model, grid)
            }
            Start::Beside(other) => {
                estimate.resume(other.noise(), Damping::SLIGHT);
                let mut shooting = other.shooting.with_model(model);
                shooting.choose_starts(&estimate.noise);
                shooting
            }
        };
        self.task
            .budget
            .spend(Work::setting_up(&shooting.model, shooting.steps()));
        shooting.settle(&estimate.noise)?;
        Ok(Estimation {
            task: self.task,
            estimate,
            shooting,
        })
    }
}

impl<'a, D: Fittable> Estimation<'a, D> {
    /// The model as it stands.
    pub fn model(&self) -> &D {
        &self.shooting.model
    }

    /// Its parameters.
    pub fn parameters(&self) -> &[f64] {
        &self.estimate.parameters
    }

    /// The noise.
    pub fn noise(&self) -> &Noise {
        &self.estimate.noise
    }

    /// The residual, relative to the spread.
    pub fn residual(&self) -> f64 {
        self.shooting.statistics(self.noise()).relative
    }

    /// The number of windows in which the flow failed, or that give it no start.
    pub fn lost(&self) -> usize {
        self.shooting.lost().len()
    }

    /// Whether those are too many for the residual of the others to mean much.
    pub fn has_lost_many(&self) -> bool {
        self.lost() > self.shooting.tiles.len()
    }

    /// Whether it stays near its measurements in all windows, as a model does that had the noise `earlier` in shorter ones.
    pub(crate) fn follows(&mut self, earlier: &Noise) -> bool {
        self.shooting.find_gross();
        let statistics = self.shooting.statistics(self.noise());
        let usual = earlier.relative(self.model().spreads());
        !self.has_lost_many()
            && statistics.relative < NEAR.max(PILED_UP * usual)
            && (statistics.gross as f64) < MOST_GROSS * statistics.total_freedom()
    }

    /// Whether its residuals are as small as they were under `earlier`, but for chance.
    pub(crate) fn is_as_close_as(&mut self, earlier: &Noise) -> bool {
        let spreads = self.model().spreads();
        self.noise().relative(spreads) < PILED_UP * earlier.relative(spreads)
            && self.follows(earlier)
    }

    /// Its `grid`, with as many substeps as it needs.
    pub(crate) fn accurate(&self, schedule: &Schedule<'a, D>, grid: Grid) -> Grid {
        schedule.accurate_for(grid, &self.shooting, self.noise())
    }

    /// For each run, the zeros of the sensors in each of its windows.
    pub fn zeros(
        &self,
        schedule: &Schedule<'a, D>,
    ) -> Result<BTreeMap<usize, Vec<Vec<f64>>>, StepError> {
        let Shooting {
            model,
            integrator,
            tiles,
            ..
        } = &self.shooting;
        let mut of_run: BTreeMap<usize, Vec<Vec<f64>>> = BTreeMap::new();
        for tile in tiles {
            let path = tile.predict(model, *integrator, &tile.canonical(model, &tile.start))?;
            for (lane, rows) in tile.windows.iter().enumerate() {
                of_run
                    .entry(schedule.run_of(rows))
                    .or_default()
                    .push(path.zeros.point(lane));
            }
        }
        Ok(of_run)
    }

    /// Iterates until the fit has converged, at most `most` times. It gives up once it cannot come near the relative
    /// residual `rival`. `goes_on` is told the residual after each iteration, and may end the fit.
    pub fn converge(
        &mut self,
        most: usize,
        rival: f64,
        mut goes_on: impl FnMut(f64) -> bool,
    ) -> Result<(), StepError> {
        let Self {
            task,
            estimate,
            shooting,
        } = self;
        let work = Work::of(&shooting.model);
        for iteration in 0..most.min(task.passes.unwrap_or(usize::MAX)) {
            let step = estimate.iterate(shooting)?;
            task.budget
                .spend(work.iteration(shooting.steps(), step.passes));
            let statistics = shooting.statistics(&estimate.noise);
            let freedom = statistics.total_freedom();
            let enough = CONVERGED.max(CONVERGED_SHARE * statistics.correlation * freedom);
            let is_stuck = step.gain == 0.0 && !step.has_vanished;
            let has_converged = !estimate.is_warming_up()
                && !step.is_noise_moving
                && (step.promise < enough || is_stuck);
            let reachable = statistics.relative * (1.0 - step.promise / freedom).max(0.0).sqrt();
            let is_hopeless = iteration > 0 && reachable > HOPELESS * rival;
            if !goes_on(statistics.relative) || is_hopeless || has_converged {
                break;
            }
        }
        Ok(())
    }

    /// The normal equations of another `model` with the same motion, in all its parameters.
    pub fn linearize(&self, model: &D) -> Result<Normal, StepError> {
        let mut shooting = self.shooting.with_model(model.clone());
        let normal = shooting.linearize(&vec![true; model.parameters().len()])?;
        self.task
            .budget
            .spend(Work::of(model).iteration(shooting.steps(), 0));
        Ok(normal)
    }

    /// A close look at a fit that has converged.
    pub fn review(&mut self, schedule: &Schedule<'a, D>) -> Result<(Review, Evidence), StepError> {
        let Self {
            task,
            estimate,
            shooting,
        } = self;
        let review = Review::new(schedule, estimate, shooting)?;
        task.budget
            .spend(2.0 * Work::of(&shooting.model).iteration(shooting.steps(), 0));
        let statistics = shooting.statistics(&estimate.noise);
        let spread = shooting.model.spreads();
        let residuals = |i: usize| Residuals {
            count: statistics.freedom[i],
            deviation: estimate.noise.residual[i],
            motion: spread[i],
        };
        let coordinates = shooting.model.coordinates();
        let bodies = coordinates.d() / coordinates.particles.unwrap_or(1);
        let evidence = Evidence {
            reach: 2.0 / bodies.max(2) as f64,
            signal: signal(&(0..spread.len()).map(residuals).collect::<Vec<_>>()),
            trace: Trace::USUAL,
            noise: estimate.noise.clone(),
            deviance: review.deviance,
            count: statistics.total_freedom(),
            dispersion: review.dispersion(estimate),
            pattern: (review.pattern + review.forced).min(1.0),
        };
        Ok((review, evidence))
    }

    /// The outcome of a fit that has had its `review`, on the windows of `grid`.
    pub fn finish(
        self,
        schedule: &Schedule<'a, D>,
        grid: Grid,
        mut review: Review,
        history: Vec<Progress>,
    ) -> Result<Outcome<D>, StepError> {
        let Self {
            mut estimate,
            mut shooting,
            ..
        } = self;
        if schedule.scale_by_input(&mut estimate, &mut shooting)? {
            review = Review::new(schedule, &mut estimate, &mut shooting)?;
        }
        Ok(schedule.outcome(grid, &estimate, shooting, review, history))
    }
}
