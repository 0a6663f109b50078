//! A few iterations on one set of windows, and the signs that they give.

use hamfit_core::StepError;
use hamfit_model::Restraint;

use super::{Best, Estimate, Fit, WHITE_INFLATION};
use crate::policy::{Lull, Signs, is_overfitted};
use crate::shooting::Shooting;
use crate::{Fittable, Progress};

/// The most iterations in a round: enough to make up for the cost of validation.
const ITERATIONS: usize = 8;
/// Validation costs about this many flows over the training windows.
const VALIDATION_PASSES: usize = 6;
/// A round is slow if χ² falls by less than this share, and so the residual by less than a tenth.
pub(super) const SLOW_GAIN: f64 = 0.2;
/// It is stalled if χ² falls by less than this for each determined parameter, which then moved by a
/// third of its standard error.
const STALLED_GAIN: f64 = 0.1;

impl<D: Fittable> Fit<'_, D> {
    /// Tells the observer of one more pass, which left the residual `training`.
    fn report(&mut self, training: f64) {
        let history = &mut self.state.history;
        let pass = history.len() + 1;
        let progress = Progress {
            pass,
            fraction: self.task.fraction(pass).min(1.0),
            training,
            validation: history.last().and_then(|last| last.validation),
        };
        history.push(progress);
        self.observer.progress(&progress);
    }

    /// Tries ever gentler features, unless the output layer is exact or noise hides what it lacks.
    fn end_linear_start(&mut self, estimate: &mut Estimate, problem: &mut Shooting<'_, D>) {
        let each = self.task.work(&problem.model).iteration(problem.steps(), 1);
        let mut is_gaining =
            self.task.recording.relative_noise().is_none() && self.task.model.has_linear_readout();
        while is_gaining
            && self.has_work_left()
            && problem.statistics(&estimate.noise).relative >= self.task.tolerance
        {
            let mut solves = 0;
            is_gaining = estimate.try_gentler(problem, &mut solves).unwrap_or(false);
            self.task.budget.spend(solves as f64 * each);
        }
    }

    /// Runs one round from the current estimate, and scores the result on the held-out data. It
    /// ends when the work does.
    pub(super) fn round(&mut self) -> Result<Signs, StepError> {
        let grid = self.state.grid;
        let mut estimate = self.state.estimate.clone();
        let mut problem = self.schedule.training(&estimate, grid)?;
        let work = self.task.work(&problem.model);
        let tolerance = self.task.tolerance;
        let freedom = problem.statistics(&estimate.noise).total_freedom();
        let mut gain = 0.0;
        let mut failures = 0;
        let mut lull = Lull::default();
        let mut training = f64::INFINITY;
        for _ in 0..ITERATIONS {
            let was_linear = estimate.is_linear && problem.is_dense;
            let step = match estimate.iterate(&mut problem) {
                // What the earlier iterations gained is kept.
                Err(StepError::Stopped) => break,
                step => step?,
            };
            self.task
                .budget
                .spend(work.iteration(problem.steps(), step.passes));
            gain += step.gain;
            failures += step.failures;
            if was_linear && !estimate.is_linear {
                self.end_linear_start(&mut estimate, &mut problem);
            }
            training = problem.statistics(&estimate.noise).relative;
            self.report(training);
            // An output layer that is exact by itself needs no full iteration, on this sample or the next.
            if was_linear && !estimate.is_linear && training < tolerance {
                estimate.is_linear = true;
                break;
            }
            if !estimate.is_warming_up() {
                lull.record(step.gain, estimate.determined);
            }
            if lull.is_long() || !self.has_work_left() {
                break;
            }
        }

        let validation = self.schedule.held_out_residual(&estimate, grid, training);
        let forecast = self.schedule.forecast_error(&estimate, grid);
        self.task
            .budget
            .spend(work.flows(problem.steps(), VALIDATION_PASSES));
        if let Some(last) = self.state.history.last_mut() {
            last.validation = validation;
        }
        let held_out = validation.unwrap_or(f64::INFINITY);
        let traits = self.task.model.traits();
        let is_slow = gain * estimate.inflation < SLOW_GAIN * freedom;
        // A pattern in the residuals always has a little more to give, so there only forecasts tell a gain.
        let is_fruitless = is_slow
            && estimate.inflation > WHITE_INFLATION
            && !self.state.stopping.is_record(forecast);
        let signs = Signs {
            training,
            forecast,
            step_error: self.schedule.step_error(&problem, grid, &estimate.noise),
            is_exact: training.min(held_out) < tolerance,
            is_overfitted: is_overfitted(
                [training, held_out],
                tolerance,
                freedom / estimate.determined,
                self.task.recording.relative_noise().is_some(),
            ),
            is_slow,
            is_stalled: gain < STALLED_GAIN * estimate.determined
                || lull.is_long()
                || (is_fruitless && traits.has_readout),
            is_hindered: failures >= ITERATIONS,
        };
        tracing::debug!(
            "pass {}, {grid}: residual {training:.2e}, held out {held_out:.2e}, forecast {:.2e}, \
             {:.0} parameters determined, {:.0}% of the work",
            self.state.history.len(),
            signs.forecast,
            estimate.determined,
            100.0 * self.fraction(),
        );

        let is_white = self.is_white(&estimate);
        if self
            .state
            .best
            .as_ref()
            .is_some_and(|best| grid.tells_more_than(best.grid, is_white))
        {
            self.state
                .stopping
                .allow_for_luck(signs.forecast, self.task.tuning.len());
        }
        // A few terms cannot follow the noise, so there the latest estimate is always the best.
        if traits.restraint == Restraint::FewTerms || self.state.stopping.record(signs.forecast) {
            self.state.best = Some(Best {
                estimate: estimate.clone(),
                grid,
            });
        }
        self.state.estimate = estimate;
        Ok(signs)
    }
}
