//! Tries one whole network where a split one has failed.
//!
//! Few data can suggest the wrong pieces. Those then take up what they can, and no few neurons beside them gain enough.

use hamfit_model::Growth;

use super::{Best, Estimate, Fit, Phase};
use crate::Fittable;
use crate::policy::Stopping;

/// A split has failed if its residual is this share of the motion in a window, and this many times the noise.
const UNEXPLAINED: f64 = 0.02;
const BEYOND_NOISE: f64 = 2.0;
/// A second fit is begun only while less than this share of the work is used.
const LATEST_START: f64 = 0.5;
/// Pieces hold better away from the data. They are given up only for forecasts with less than this share of their error.
const CLEARLY_BETTER: f64 = 0.8;

impl<D: Fittable> Fit<'_, D> {
    fn leaves_much(&self) -> bool {
        let motion = self.schedule.time_scales(self.state.grid).min(1.0);
        let noise = self.task.recording.relative_noise().unwrap_or(0.0);
        let limit = f64::max(UNEXPLAINED * motion, BEYOND_NOISE * noise);
        self.state
            .history
            .last()
            .is_some_and(|last| last.training > limit)
    }

    /// The growth that gives one whole network, if that is called for in place of the pieces.
    pub(super) fn unsplit(&self) -> Option<Growth> {
        let pieces = &self.task.model.networks()?.pieces;
        let is_open = !pieces.is_empty() && self.state.split.is_none() && self.state.best.is_some();
        let has_failed = is_open && self.fraction() <= LATEST_START && self.leaves_much();
        let growth = Growth::Unsplit(pieces.iter().map(|piece| piece.width).sum());
        (has_failed && self.task.is_dense(&self.schedule.untrained(&[growth]))).then_some(growth)
    }

    /// Sets the finished fit of a split network aside and starts anew with a whole one, if that is called for.
    pub(super) fn doubt_split(&mut self) {
        let Some(growth) = self.unsplit() else {
            return;
        };
        let growths = vec![growth];
        let whole = self.schedule.untrained(&growths);
        tracing::debug!("the pieces leave much, so one whole network is tried");
        let state = &mut self.state;
        state.split = state.best.take();
        state.estimate = Estimate {
            growths,
            ..Estimate::new(&whole)
        };
        state.grid = self.schedule.first();
        state.phase = Phase::Rounds;
        state.stopping = Stopping::default();
        state.large_enough = None;
        state.has_chosen_noise = false;
    }

    /// The estimate to end with. `None` if no round was completed.
    pub(super) fn chosen(&self) -> Option<Best> {
        let forecast = |best: &Best| self.schedule.forecast_error(&best.estimate, best.grid);
        match (&self.state.split, &self.state.best) {
            (Some(split), Some(whole)) if forecast(whole) < CLEARLY_BETTER * forecast(split) => {
                Some(whole.clone())
            }
            (split, best) => split.clone().or(best.clone()),
        }
    }
}
