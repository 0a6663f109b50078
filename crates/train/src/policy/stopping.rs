//! When a round ends, when a fit ends, and which of its estimates is kept.

use serde::{Deserialize, Serialize};

/// An iteration is quiet if it lowers χ² by less than this for each determined parameter: each then
/// moved by 7% of its standard error.
const QUIET_GAIN: f64 = 0.005;
/// One quiet iteration may be the damping's fault. This many in a row end a round.
const QUIET_ITERATIONS: usize = 2;

/// The quiet iterations in a row.
#[derive(Debug, Default)]
pub(crate) struct Lull(usize);

impl Lull {
    pub(crate) fn record(&mut self, gain: f64, determined: f64) {
        self.0 = if gain < QUIET_GAIN * determined {
            self.0 + 1
        } else {
            0
        };
    }

    pub(crate) fn is_long(&self) -> bool {
        self.0 >= QUIET_ITERATIONS
    }
}

/// Held-out errors are noisy, so a later estimate is preferred unless it is worse by this factor.
const CLEARLY_WORSE: f64 = 1.05;
/// An error this many times the least marks a wrong minimum.
const RUINED: f64 = 3.0;
/// The rounds without a better forecast after which a fit ends.
const PATIENCE: usize = 6;

/// Early stopping of Gauss–Newton, on the error of held-out forecasts.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Stopping {
    least: Option<f64>,
    /// The rounds since an estimate was kept.
    stale: usize,
}

impl Stopping {
    /// Records the error of a round, and tells whether its estimate is to be kept.
    pub(crate) fn record(&mut self, error: f64) -> bool {
        self.least = Some(self.least.map_or(error, |least| least.min(error)));
        let is_kept = self.accepts(error);
        self.stale = if is_kept { 0 } else { self.stale + 1 };
        is_kept
    }

    /// Forgets the least error if `error`, that of a fit to more data, is within its standard error of it. The
    /// forecasts come from this many independent `stretches`, whose errors scatter by about their own size.
    pub(crate) fn allow_for_luck(&mut self, error: f64, stretches: usize) {
        let chance = (stretches.max(1) as f64).sqrt().recip();
        self.least = self.least.map(|least| {
            if error < (1.0 + chance) * least {
                least.max(error)
            } else {
                least
            }
        });
    }

    /// Whether `error` is about as small as any.
    pub(crate) fn accepts(&self, error: f64) -> bool {
        self.least
            .is_none_or(|least| error <= CLEARLY_WORSE * least)
    }

    /// Whether `error` is clearly the least so far.
    pub(crate) fn is_record(&self, error: f64) -> bool {
        self.least.is_none_or(|least| CLEARLY_WORSE * error < least)
    }

    pub(crate) fn is_ruined(&self, error: f64) -> bool {
        self.least.is_some_and(|least| error > RUINED * least)
    }

    pub(crate) fn renew_patience(&mut self) {
        self.stale = 0;
    }

    pub(crate) fn is_patient(&self) -> bool {
        self.stale < PATIENCE
    }
}

/// The relative fall of the validation loss that counts as progress, as in PyTorch's scheduler.
const PROGRESS: f64 = 1e-4;
/// Adam ends when its rate has been halved this many times, to a thousandth.
const CUTS: u32 = 10;

/// The schedule of Adam: its rate is halved on each plateau of the validation loss.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Plateau {
    patience: usize,
    /// The loss at the last progress.
    loss: f64,
    /// The epochs since then, or since the last cut.
    stale: usize,
    cuts: u32,
}

impl Plateau {
    pub(crate) fn new(patience: usize) -> Self {
        Self {
            patience,
            loss: f64::MAX,
            stale: 0,
            cuts: 0,
        }
    }

    pub(crate) fn record(&mut self, loss: f64) {
        if loss < (1.0 - PROGRESS) * self.loss {
            self.loss = loss;
            self.stale = 0;
        } else {
            self.stale += 1;
        }
        if self.stale > self.patience {
            self.cut();
        }
    }

    pub(crate) fn cut(&mut self) {
        self.cuts += 1;
        self.stale = 0;
    }

    pub(crate) fn rate(&self, initial: f64) -> f64 {
        initial / f64::from(1 << self.cuts)
    }

    pub(crate) fn is_over(&self) -> bool {
        self.cuts >= CUTS
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_quiet_iterations_in_a_row_end_a_round() {
        let mut lull = Lull::default();
        let ends = [0.0, 5.0, 0.0, 0.0].map(|gain| {
            lull.record(gain, 10.0);
            lull.is_long()
        });
        assert_eq!(ends, [false, false, false, true]);
    }

    #[test]
    fn later_estimates_are_kept_within_the_noise_but_cannot_creep_upward() {
        let mut stopping = Stopping::default();
        assert_eq!(
            [2.0, 1.0, 1.04, 1.08].map(|error| stopping.record(error)),
            [true, true, true, false]
        );
        assert!(stopping.is_patient() && stopping.is_ruined(3.1) && !stopping.is_ruined(2.9));
        for _ in 1..PATIENCE {
            stopping.record(2.0);
        }
        assert!(!stopping.is_patient());
    }

    #[test]
    fn more_data_beats_a_lucky_forecast_only_where_few_stretches_judged_it() {
        for (stretches, is_kept) in [(4, true), (400, false)] {
            let mut stopping = Stopping::default();
            stopping.record(1.0);
            stopping.allow_for_luck(1.3, stretches);
            assert_eq!(stopping.record(1.3), is_kept);
        }
    }

    #[test]
    fn adams_rate_falls_only_on_plateaus() {
        let mut plateau = Plateau::new(2);
        let rates = [3.0, 2.0, 2.0, 2.0, 2.0, 1.0].map(|loss| {
            plateau.record(loss);
            plateau.rate(1.0)
        });
        assert_eq!(rates, [1.0, 1.0, 1.0, 1.0, 0.5, 0.5]);
        for _ in 0..27 {
            assert!(!plateau.is_over());
            plateau.record(1.0);
        }
        assert!(plateau.is_over());
    }
}
