//! How many intervals a window spans.
//!
//! Short windows make the problem nearly linear, so there is no wrong minimum to fall into. Long
//! ones average the noise and show slow effects. A fit goes from the first to the second.

use super::Signs;

/// In the first windows the motion is this many times the noise.
const SIGNAL_OVER_NOISE: f64 = 10.0;
/// They span at most this many time scales, a quarter of a period, beyond which a swing turns back.
const LONGEST_FIRST_SPAN: f64 = 1.5;
/// Each lengthening is by this factor, which the fit before it can still bridge.
const GROWTH: usize = 4;
/// Runs count as long from half the longest useful window, or from this many intervals if that is more.
const LONG_RUN: usize = 8;

/// The time scales over which the motion stands out of `relative_noise`; at least `shortest`.
pub(crate) fn noisy_span(relative_noise: Option<f64>, shortest: f64) -> f64 {
    (SIGNAL_OVER_NOISE * relative_noise.unwrap_or(0.0))
        .min(LONGEST_FIRST_SPAN)
        .max(shortest)
}

/// All lengths are in intervals.
#[derive(Debug, Clone, Copy)]
pub(crate) struct WindowLength {
    /// The user's choice.
    pub(crate) given: Option<usize>,
    /// The shortest that says more than its own initial state.
    pub(crate) fewest: usize,
    /// The shortest in which the motion stands out of the noise.
    pub(crate) visible: usize,
    /// The longest that is useful.
    pub(crate) longest: usize,
    /// The length of a typical stretch of the data.
    pub(crate) typical: usize,
    pub(crate) is_noisy: bool,
}

impl WindowLength {
    pub(crate) fn first(&self) -> usize {
        // Where values are missing, the shortest windows leave too few residuals to restrain a network.
        let roomy = 2 * self.fewest - 1;
        self.given
            .unwrap_or(self.visible.max(roomy).min(self.longest))
            .max(self.fewest)
    }

    /// The next length, if it is time for one. `is_sample_full` tells that no more windows can be had.
    pub(crate) fn longer(
        &self,
        window: usize,
        signs: &Signs,
        is_sample_full: bool,
    ) -> Option<usize> {
        if self.given.is_some() || window >= self.longest || signs.is_exact {
            return None;
        }
        // Noiseless runs that are short say most as pairs, drawn from as many runs as can be afforded.
        let has_long_runs = self.typical >= (self.longest / 2).max(LONG_RUN);
        let is_useful = self.is_noisy || has_long_runs || (signs.is_stalled && is_sample_full);
        // A model that follows the noise of a sample loses its way in longer windows, so it gets more of them first.
        let follows_noise = self.is_noisy && signs.is_overfitted && !is_sample_full;
        let is_due = (signs.is_slow || signs.is_stalled) && !follows_noise;
        (is_useful && is_due).then_some((GROWTH * window).min(self.longest))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOISY: WindowLength = WindowLength {
        given: None,
        fewest: 1,
        visible: 3,
        longest: 40,
        typical: 500,
        is_noisy: true,
    };

    #[test]
    fn windows_grow_to_the_longest_once_progress_slows_unless_they_are_given() {
        let slow = Signs {
            is_slow: true,
            ..Signs::default()
        };
        let lengths = std::iter::successors(Some(NOISY.first()), |&window| {
            NOISY.longer(window, &slow, false)
        });
        assert_eq!(lengths.collect::<Vec<_>>(), [3, 12, 40]);
        assert_eq!(NOISY.longer(3, &Signs::default(), false), None);
        let given = WindowLength {
            given: Some(5),
            ..NOISY
        };
        assert_eq!((given.first(), given.longer(5, &slow, true)), (5, None));
    }

    #[test]
    fn an_overfitted_sample_is_filled_before_its_windows_grow() {
        let overfitted = Signs {
            is_slow: true,
            is_overfitted: true,
            ..Signs::default()
        };
        assert_eq!(NOISY.longer(3, &overfitted, false), None);
        assert_eq!(NOISY.longer(3, &overfitted, true), Some(12));
    }

    #[test]
    fn short_noiseless_runs_are_used_as_pairs_until_all_are_in() {
        let short = WindowLength {
            longest: 4,
            typical: 4,
            is_noisy: false,
            ..NOISY
        };
        let stalled = Signs {
            is_stalled: true,
            ..Signs::default()
        };
        assert_eq!(short.longer(1, &stalled, false), None);
        assert_eq!(short.longer(1, &stalled, true), Some(4));
    }
}
