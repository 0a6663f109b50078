//! How much of the data a round fits. Early rounds need little, and are cheap for it.

use super::Signs;

/// The first sample has this many residuals for each parameter, so that it cannot be fitted exactly.
const RESIDUALS_PER_PARAMETER: usize = 2;
/// The fewest intervals and windows that spread over the states of the data.
const FEWEST_INTERVALS: usize = 128;
const FEWEST_WINDOWS: usize = 32;
/// An overfitted sample grows by this factor, and one that has nothing more to tell by this.
const CAUTIOUS_GROWTH: usize = 2;
const BOLD_GROWTH: usize = 4;
/// Under noise, a held-out residual this many times the fitted one is more than chance. So is any fit with fewer residuals than this
/// for each determined parameter.
const BEYOND_CHANCE: f64 = 1.3;
const FEWEST_RESIDUALS: f64 = 4.0;
/// Without noise, both fall with every iteration. Twice the sample halves their number, so it pays only at this ratio.
const WORTH_DOUBLING: f64 = 2.0;
/// After this share of the work, noisy data is taken in anyway, so that it is averaged in time.
const LATE: f64 = 0.4;
/// A sample of more than this many quarters of the most becomes the most, which saves a round.
const NEARLY_ALL_QUARTERS: usize = 3;

/// Whether a sample is too small, if it leaves these fitted and held-out residuals, and has so many `residuals` for each determined
/// parameter. Below the `tolerance`, a residual is as good as none.
pub(crate) fn is_overfitted(
    [training, held_out]: [f64; 2],
    tolerance: f64,
    residuals: f64,
    is_noisy: bool,
) -> bool {
    let ratio = if is_noisy {
        BEYOND_CHANCE
    } else {
        WORTH_DOUBLING
    };
    held_out > tolerance.max(ratio * training) || (is_noisy && residuals < FEWEST_RESIDUALS)
}

/// All sizes are in intervals.
#[derive(Debug, Clone, Copy)]
pub(crate) struct SampleSize {
    /// The largest sample that data, memory and work allow.
    pub(crate) most: usize,
    pub(crate) is_noisy: bool,
}

impl SampleSize {
    /// For a model of `parameters` in `dim` dimensions, and windows of `window` intervals.
    pub(crate) fn first(&self, parameters: usize, dim: usize, window: usize) -> usize {
        let needed = RESIDUALS_PER_PARAMETER * parameters / dim;
        needed
            .max(FEWEST_INTERVALS)
            .max(FEWEST_WINDOWS * window)
            .min(self.most)
    }

    /// The size after a round on `sample`. `longer` is the new window, if there is one, and `used`
    /// the share of the work that is done.
    pub(crate) fn next(
        &self,
        sample: usize,
        longer: Option<usize>,
        signs: &Signs,
        used: f64,
    ) -> usize {
        let mut next = longer.map_or(sample, |window| sample.max(FEWEST_WINDOWS * window));
        let is_exhausted = signs.is_stalled || (self.is_noisy && (signs.is_slow || used > LATE));
        if signs.is_overfitted {
            next *= CAUTIOUS_GROWTH;
        } else if longer.is_none() && !signs.is_exact && is_exhausted {
            next *= BOLD_GROWTH;
        }
        if 4 * next > NEARLY_ALL_QUARTERS * self.most {
            self.most
        } else {
            next
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn noise_calls_for_more_data_sooner_than_a_descent_without_it() {
        assert!(is_overfitted([1.0, 1.5], 0.0, 10.0, true));
        assert!(is_overfitted([1.0, 1.0], 0.0, 2.0, true));
        assert!(!is_overfitted([1.0, 1.5], 0.0, 2.0, false));
        assert!(is_overfitted([1.0, 3.0], 0.0, 10.0, false));
        assert!(!is_overfitted([1.0, 3.0], 4.0, 10.0, false));
    }

    #[test]
    fn the_sample_grows_only_for_a_reason_and_never_past_the_most() {
        let policy = SampleSize {
            most: 5000,
            is_noisy: false,
        };
        assert_eq!(
            [10, 400, 9000].map(|parameters| policy.first(parameters, 2, 1)),
            [128, 400, 5000]
        );
        let busy = Signs::default();
        let next = |sample: usize, signs: Signs| policy.next(sample, None, &signs, 0.9);
        assert_eq!(next(500, busy), 500);
        assert_eq!(
            next(
                500,
                Signs {
                    is_overfitted: true,
                    ..busy
                }
            ),
            1000
        );
        assert_eq!(
            next(
                500,
                Signs {
                    is_stalled: true,
                    ..busy
                }
            ),
            2000
        );
        assert_eq!(
            next(
                1000,
                Signs {
                    is_stalled: true,
                    ..busy
                }
            ),
            5000
        );
        assert_eq!(
            next(
                500,
                Signs {
                    is_stalled: true,
                    is_exact: true,
                    ..busy
                }
            ),
            500
        );
        assert_eq!(policy.next(500, Some(40), &busy, 0.0), 1280);
    }
}
