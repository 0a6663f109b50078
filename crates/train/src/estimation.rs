//! The fit of one model after another on the same data, an iteration at a time. A search needs no more of the fitter.

use std::collections::BTreeMap;

use hamfit_core::StepError;
use hamfit_solve::{Damping, Normal};

use crate::gauss_newton::{Estimate, Grid, Review, Schedule};
use crate::policy::Work;
use crate::shooting::Shooting;
use crate::{Evidence, Fittable, Outcome, Progress, Task};

/// A fit has converged when a full step promises less than this in χ²: far less than any price.
const CONVERGED: f64 = 0.05;
/// Where the residuals are a pattern, so small a share of them does as well.
const CONVERGED_SHARE: f64 = 1e-3;
/// A law is given up if even a full step would leave this many times its rival's residual.
const HOPELESS: f64 = 2.0;

/// Where a fit begins.
pub enum Start<'a, 'b, D> {
    /// Nothing is known, on the windows of this grid.
    Cold(Grid),
    /// The model was fitted before, with this noise, but not to the windows of this grid.
    Moved(Grid, &'b [f64]),
    /// On the windows of a similar model, from its initial states.
    Beside(&'b Estimation<'a, D>),
}

impl<D> Clone for Start<'_, '_, D> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<D> Copy for Start<'_, '_, D> {}

/// What is known of the zeros of the sensors.
#[derive(Debug, Clone, Copy)]
pub struct SensorZeros<'a> {
    /// By how much those of each run are off.
    pub of_run: &'a BTreeMap<usize, Vec<f64>>,
    /// How far each wanders. Empty if none does.
    pub drift: &'a [f64],
}

/// A model on its windows.
pub struct Estimation<'a, D> {
    task: &'a Task<'a, D>,
    estimate: Estimate,
    shooting: Shooting<'a, D>,
}

impl<'a, D: Fittable> Schedule<'a, D> {
    /// Sets `model` on its windows, with their initial states fitted. Only the parameters that `is_free` marks will move.
    pub fn set_up(
        &self,
        model: D,
        is_free: &[bool],
        start: Start<'a, '_, D>,
        zeros: SensorZeros<'_>,
    ) -> Result<Estimation<'a, D>, StepError> {
        let mut estimate = Estimate::new(&model);
        estimate.active = is_free.to_vec();
        let on_grid = |model: D, grid: Grid| {
            let mut shooting = self.shooting(model, grid);
            for tile in &mut shooting.tiles {
                for lane in 0..tile.windows.len() {
                    if let Some(zeros) = zeros.of_run.get(&self.run_of(&tile.windows[lane])) {
                        tile.subtract_zeros(lane, zeros);
                    }
                }
            }
            shooting
        };
        let mut shooting = match start {
            Start::Cold(grid) => on_grid(model, grid),
            Start::Moved(grid, noise) => {
                estimate.resume(noise, Damping::default());
                let mut shooting = on_grid(model, grid);
                shooting.allow_drift(zeros.drift);
                shooting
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

    /// The noise of each output.
    pub fn noise(&self) -> &[f64] {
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

    /// For each output of this `noise`, how far its zero is seen to wander from window to window.
    pub fn wander(&self, noise: &[f64]) -> Vec<f64> {
        self.shooting.wander(noise)
    }

    /// For each run, the errors of the zeros in each of its windows, if those may be off by about `drift`.
    pub fn offsets(
        mut self,
        schedule: &Schedule<'a, D>,
        drift: &[f64],
        noise: &[f64],
    ) -> Result<BTreeMap<usize, Vec<Vec<f64>>>, StepError> {
        self.shooting.allow_drift(drift);
        self.shooting.settle(noise)?;
        let mut of_run: BTreeMap<usize, Vec<Vec<f64>>> = BTreeMap::new();
        for (rows, offsets) in self.shooting.offsets() {
            of_run
                .entry(schedule.run_of(rows))
                .or_default()
                .push(offsets);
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
            let has_converged = !estimate.is_warming_up() && (step.promise < enough || is_stuck);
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
        let signal = |i: usize| statistics.freedom[i] * (spread[i] / estimate.noise[i]).powi(2);
        let evidence = Evidence {
            signal: (0..spread.len()).map(signal).sum(),
            noise: estimate.noise.clone(),
            losses: statistics.losses,
            freedom: statistics.freedom,
            dispersion: review.dispersion(estimate),
            pattern: review.pattern,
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
