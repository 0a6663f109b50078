//! The start of a network that is too large for its output layer to be solved for.
//!
//! Adam on secants needs no integration, so it sees all of the data many times for little work. Its answer is off by
//! the error of a secant, which the iterations after it remove.

use hamfit_solve::Damping;

use super::{Best, Fit};
use crate::{Adam, Fittable, Loss, Observer, Progress, Task, adam};

/// The share of the work that it gets.
const SHARE: f64 = 0.25;
const SETTINGS: Adam = Adam {
    batch: 512,
    learning_rate: 1e-2,
    patience: 10,
    loss: Loss::MidpointResidual,
    scaled_loss: true,
    windows_per_trajectory: None,
    from_observed: false,
    whole_batches: false,
};

/// Shows Adam's epochs as the time before the first pass. They leave no checkpoint.
struct Relay<'a>(&'a mut dyn Observer);

impl Observer for Relay<'_> {
    fn progress(&mut self, progress: &Progress) {
        self.0.progress(&Progress::new(
            0,
            SHARE * progress.fraction,
            progress.training.sqrt(),
        ));
    }

    fn checkpoint(&mut self, _: &dyn Fn() -> Vec<u8>) {}
}

impl<D: Fittable> Fit<'_, D> {
    /// Does nothing unless secants tell the field, and a limit on work leaves room for them. If Adam fails, the fit starts
    /// from the untrained model.
    pub(super) fn warm_up(&mut self) {
        let own = self.task;
        if own.is_dense(&own.model) || own.passes.is_some() || !own.model.starts_by_adam() {
            return;
        }
        let budget = own.budget.part(SHARE);
        let task = Task {
            model: own.model.clone(),
            window: own.recording.relative_noise().is_none().then_some(1),
            budget: &budget,
            resume: None,
            ..*own
        };
        let Ok(outcome) = adam(&task, SETTINGS, &mut Relay(self.observer)) else {
            return;
        };
        let state = &mut self.state;
        state
            .estimate
            .parameters
            .copy_from_slice(outcome.model.parameters());
        state.estimate.resume(&outcome.noise, Damping::default());
        // A small sample would undo what all of the data have taught.
        state.grid = self.schedule.filled(state.grid, &own.model);
        let forecast = self.schedule.forecast_error(&state.estimate, state.grid);
        tracing::debug!(
            "{} epochs of Adam: forecast {forecast:.2e}",
            outcome.history.len()
        );
        state.stopping.record(forecast);
        state.best = Some(Best {
            estimate: state.estimate.clone(),
            grid: state.grid,
        });
    }
}
