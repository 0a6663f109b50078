//! Into how many steps of the integrator an interval is cut.

use super::Signs;

/// The longest step, in time scales, at which the implicit equations still contract.
const CONTRACTING_STEP: f64 = 0.6;
/// Below this step, failures of those equations come from the model and not from the step.
const SAFE_STEP: f64 = 0.1;
/// The integrator's error, over the residual, that calls for shorter steps: it adds 1% to χ².
const TOLERATED_ERROR: f64 = 0.1;
/// They aim at half of that, so that they need not be shortened again at once.
const AIMED_ERROR: f64 = 0.05;
/// An error below this share of an exact residual is rounding, which no step removes.
const ROUNDING_SHARE: f64 = 1e-3;
/// The most growth at once, since the order holds only for steps that are already short.
const MOST_GROWTH: f64 = 4.0;
/// More substeps than this mean that the data is too coarse to be fitted.
const MOST: usize = 32;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Substeps {
    /// The user's choice.
    pub(crate) given: Option<usize>,
    pub(crate) interval: f64,
    pub(crate) time_scale: f64,
    /// The order of the integrator.
    pub(crate) order: u32,
    /// The relative residual that is as good as exact.
    pub(crate) exact_residual: f64,
}

impl Substeps {
    pub(crate) fn first(&self) -> usize {
        let contracting = (self.interval / (CONTRACTING_STEP * self.time_scale)).ceil() as usize;
        self.given.unwrap_or(contracting).max(1)
    }

    /// Twice as many, if they are free to change.
    pub(crate) fn doubled(&self, substeps: usize) -> Option<usize> {
        (self.given.is_none() && substeps < MOST).then_some(2 * substeps)
    }

    pub(crate) fn next(&self, substeps: usize, signs: &Signs) -> usize {
        let is_rounding = signs.step_error * signs.training <= ROUNDING_SHARE * self.exact_residual;
        if self.given.is_none()
            && substeps < MOST
            && signs.step_error > TOLERATED_ERROR
            && !is_rounding
        {
            let growth = (signs.step_error / AIMED_ERROR)
                .powf(1.0 / f64::from(self.order))
                .min(MOST_GROWTH);
            return ((substeps as f64 * growth).ceil() as usize).min(MOST);
        }
        if signs.is_hindered && self.interval / substeps as f64 > SAFE_STEP * self.time_scale {
            return self.doubled(substeps).unwrap_or(substeps);
        }
        substeps
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn steps_shorten_until_their_error_is_lost_in_the_residual_unless_they_are_given() {
        let policy = Substeps {
            given: None,
            interval: 1.0,
            time_scale: 1.0,
            order: 4,
            exact_residual: 1e-9,
        };
        let signs = |substeps: usize| Signs {
            training: 1e-3,
            step_error: 50.0 / (substeps as f64).powi(4),
            ..Signs::default()
        };
        let first = policy.first();
        let second = policy.next(first, &signs(first));
        assert_eq!((first, second), (2, 6));
        assert_eq!(policy.next(second, &signs(second)), second);
        assert_eq!(
            policy.next(
                second,
                &Signs {
                    is_hindered: true,
                    ..signs(second)
                }
            ),
            12
        );
        let given = Substeps {
            given: Some(1),
            ..policy
        };
        assert_eq!(
            given.next(
                given.first(),
                &Signs {
                    is_hindered: true,
                    ..signs(1)
                }
            ),
            1
        );
    }
}
