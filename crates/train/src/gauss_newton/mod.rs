//! Gauss–Newton with Levenberg–Marquardt damping, on multiple shooting.
//!
//! A fit is a series of rounds, each a few iterations on one set of windows. Between rounds it
//! takes on more neurons, more windows, longer windows, more substeps. A round depends only
//! on the [`State`] before it, which is what makes a checkpoint exact.

mod conjugate;
mod estimate;
mod estimation;
mod finish;
mod grow;
mod long_grids;
mod noise;
mod pilot;
mod readout;
mod round;
mod schedule;
mod step;
mod unsplit;
mod validation;
mod warm;
mod weighing;

pub(crate) use estimate::Estimate;
pub use estimation::{Estimation, Start};
pub use finish::Review;
use hamfit_core::StepError;
pub use pilot::{Pilot, pilot};
pub(crate) use schedule::LONGEST_RUN;
pub use schedule::Schedule;
use serde::{Deserialize, Serialize};
pub use weighing::E_FOLDINGS;

use crate::policy::Stopping;
use crate::{Ending, Error, Fittable, Grid, Observer, Outcome, Progress, RunZeros, Task};

/// The most parameters for which JᵀJ is ever formed: the work of an iteration grows with their square.
pub const MAX_PARAMETERS: usize = 4000;
/// Below this inflation, residuals are white enough for χ² + 2γ to estimate the risk.
const WHITE_INFLATION: f64 = 1.5;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Phase {
    Warming,
    Rounds,
    Noise,
    Smoothing,
    Done,
}

/// The estimate that the fit would end with, and the grid that it was fitted on.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct Best {
    estimate: Estimate,
    grid: Grid,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct State {
    estimate: Estimate,
    grid: Grid,
    phase: Phase,
    history: Vec<Progress>,
    best: Option<Best>,
    /// That of a split network, once a whole one is tried in its place.
    split: Option<Best>,
    stopping: Stopping,
    has_chosen_noise: bool,
    /// The last grid on which no larger model was worth its price.
    large_enough: Option<Grid>,

    /// Whether the rounds ended for want of work.
    #[serde(default)]
    is_cut_short: bool,
}

struct Fit<'a, D> {
    task: &'a Task<'a, D>,
    schedule: Schedule<'a, D>,
    observer: &'a mut dyn Observer,
    state: State,
}

/// Fits the task's model.
pub fn gauss_newton<D: Fittable>(
    task: &Task<'_, D>,
    observer: &mut dyn Observer,
) -> Result<Outcome<D>, Error> {
    let schedule = Schedule::new(task);
    let fresh = State {
        estimate: Estimate::new(&task.model),
        grid: schedule.first(),
        phase: Phase::Warming,
        history: Vec::new(),
        best: None,
        split: None,
        stopping: Stopping::default(),
        large_enough: None,
        has_chosen_noise: false,

        is_cut_short: false,
    };
    let state = crate::resumed(task.resume, task.budget)?.unwrap_or(fresh);
    let mut fit = Fit {
        task,
        schedule,
        observer,
        state,
    };
    while fit.state.phase != Phase::Done && !task.is_stopped() {
        crate::offer_checkpoint(fit.observer, task.budget, &fit.state);
        if let Err(error) = fit.advance()
            && !task.is_stopped()
        {
            fit.recover(error)?;
        }
        if fit.state.phase == Phase::Done && !task.is_stopped() {
            fit.doubt_split();
        }
    }
    fit.finish()
}

impl<D: Fittable> Fit<'_, D> {
    fn advance(&mut self) -> Result<(), StepError> {
        match self.state.phase {
            Phase::Warming => {
                self.warm_up();
                self.state.phase = Phase::Rounds;
            }
            Phase::Rounds => self.round_and_next_grid()?,
            Phase::Noise => self.choose_noise()?,
            Phase::Smoothing => {
                self.smooth()?;
                self.state.phase = Phase::Done;
            }
            Phase::Done => {}
        }
        Ok(())
    }

    /// The share of the work limit that is used.
    fn fraction(&self) -> f64 {
        self.task.fraction(self.state.history.len())
    }

    fn has_work_left(&self) -> bool {
        self.fraction() < 1.0 && !self.task.is_stopped()
    }

    /// Answers a flow that fails at parameters that were accepted on other windows.
    fn recover(&mut self, source: StepError) -> Result<(), Error> {
        tracing::debug!("a round failed: {source}");
        let state = &mut self.state;
        if state.phase == Phase::Rounds
            && let Some(finer) = self.schedule.refined(state.grid)
        {
            state.grid = finer;
            return Ok(());
        }
        let best = state.best.clone().or(state.split.clone()).ok_or(source)?;
        state.estimate = best.estimate;
        state.grid = best.grid;
        state.phase = Phase::Done;
        Ok(())
    }

    /// Runs a round, and chooses the grid of the next.
    fn round_and_next_grid(&mut self) -> Result<(), StepError> {
        let best = self.state.best.clone();

        let signs = self.round()?;
        // Over long windows a chaotic system, or a poor first guess, can lead to a wrong minimum.
        if self.state.stopping.is_ruined(signs.forecast)
            && let Some(mut best) = best
            && let Some(retreat) = best.grid.retreat_from(self.state.grid)
        {
            best.grid = retreat;
            self.state.estimate = best.estimate.clone();
            self.state.grid = retreat;
            self.state.best = Some(best);

            if self.has_work_left() {
                return Ok(());
            }
        }
        let has_work_left = self.has_work_left();
        let grid = self.state.grid;
        let is_stuck = (signs.is_slow || signs.is_stalled) && !signs.is_exact;
        if is_stuck && has_work_left && self.state.large_enough != Some(grid) {
            if self.grow()? {
                self.state.stopping.renew_patience();
                return Ok(());
            }
            self.state.large_enough = Some(grid);
        }
        let model = self.schedule.untrained(&self.state.estimate.growths);
        // Wrong pieces can creep on for long, and would use the work that a whole network needs.
        let is_patient =
            self.state.stopping.is_patient() && !(is_stuck && self.unsplit().is_some());
        match self.schedule.next(grid, &model, &signs, self.fraction()) {
            Some(next) if has_work_left && next != self.state.grid => {
                self.state.grid = next;
                self.state.stopping.renew_patience();
            }
            Some(_) if has_work_left && is_patient => {}
            next => {
                self.state.is_cut_short = next.is_some() && !has_work_left;
                self.state.phase = self.phase_after_rounds();
            }
        }
        Ok(())
    }

    /// Chooses the kinds of noise once the rounds have ended. If there are new ones, the rounds go on under them.
    fn choose_noise(&mut self) -> Result<(), StepError> {
        self.state.has_chosen_noise = true;
        self.state.phase = self.phase_after_rounds();
        let grid = self.state.grid;
        let estimate = self.state.estimate.clone();
        let shooting = self.schedule.training(&estimate, grid)?;
        let estimation = Estimation {
            task: self.task,
            estimate,
            shooting,
        };
        if let Some((better, grid)) =
            estimation.under_better_noise(&self.schedule, grid, &RunZeros::new())
        {
            self.state.estimate = better.estimate;
            self.state.grid = grid;
            // An estimate under the wrong noise may have forecast well by chance.
            self.state.stopping = Stopping::default();
            self.state.phase = Phase::Rounds;
        }
        Ok(())
    }

    /// Whether the residuals of `estimate` are like the white noise of measurements.
    fn is_white(&self, estimate: &Estimate) -> bool {
        estimate.inflation < WHITE_INFLATION && self.task.recording.relative_noise().is_some()
    }

    fn phase_after_rounds(&self) -> Phase {
        let Task { model, passes, .. } = self.task;
        if !self.state.has_chosen_noise
            && self.task.recording.relative_noise().is_some()
            && self.has_work_left()
        {
            Phase::Noise
        } else if self.is_white(&self.state.estimate)
            && self.task.model.has_linear_readout()
            && self.task.is_dense(model)
            && passes.is_none()
        {
            Phase::Smoothing
        } else {
            Phase::Done
        }
    }

    /// The outcome of `best`, with its errors.
    fn examine(&self, best: Best) -> Result<Outcome<D>, StepError> {
        let Best { mut estimate, grid } = best;
        let mut model = self.schedule.model(&estimate);
        model.fix_gauge();
        estimate.parameters.copy_from_slice(model.parameters());
        let mut problem = self.schedule.training(&estimate, grid)?;
        self.schedule.scale_by_input(&mut estimate, &mut problem)?;
        let review = Review::new(&self.schedule, &mut estimate, &mut problem)?;
        let history = self.state.history.clone();
        let ending = if self.state.is_cut_short || self.task.is_stopped() {
            self.task.ending(history.len())
        } else {
            Ending::Converged
        };
        Ok(Outcome {
            ending,
            ..self
                .schedule
                .outcome(grid, &estimate, problem, review, history)
        })
    }

    fn finish(self) -> Result<Outcome<D>, Error> {
        let best = self.chosen().unwrap_or_else(|| Best {
            estimate: self.state.estimate.clone(),
            grid: self.state.grid,
        });
        let outcome = self.examine(best.clone());
        let stop = self.task.budget.stop();
        if stop.is_overdue() || (stop.is_set() && outcome.is_err()) {
            let mut model = self.schedule.model(&best.estimate);
            model.fix_gauge();
            let step = self.schedule.stepping(best.grid).step();
            return Ok(Outcome::unexamined(model, step, self.state.history));
        }
        Ok(outcome?)
    }
}
