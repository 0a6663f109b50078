//! How far a step may stray from steepest descent: the λ of Levenberg and Marquardt.

use serde::{Deserialize, Serialize};

/// The first damping shortens the step only along directions that the data barely sees.
const FIRST: f64 = 1e-2;
/// The least is below the rounding error of any solver. At the most, a step is too short to matter.
const LEAST: f64 = 1e-30;
const MOST: f64 = 1e4;

/// A step that gains more than `ratio` of its promise multiplies the damping by `factor`.
struct Response {
    ratio: f64,
    factor: f64,
}

/// The better the quadratic model held, the more it is trusted next time.
const RESPONSES: [Response; 3] = [
    Response {
        ratio: 0.9,
        factor: 0.2,
    },
    Response {
        ratio: 0.6,
        factor: 0.5,
    },
    Response {
        ratio: 0.3,
        factor: 1.0,
    },
];
/// The factor after a step that gained less than any of those.
const DISAPPOINTED: f64 = 2.0;
/// The factor after a step whose promise was lost in rounding. Only a far longer one can tell more.
const VANISHED: f64 = 0.01;
/// The factor after a rejected step. It doubles with each further one, at most this many times.
const REJECTED: u32 = 3;
const MOST_DOUBLINGS: u32 = 4;

/// The damping, relative to the mean curvature.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd, Serialize, Deserialize)]
pub(crate) struct Damping(f64);

impl Default for Damping {
    fn default() -> Self {
        Self(FIRST)
    }
}

impl Damping {
    /// For a start that is already near the minimum.
    pub(crate) const SLIGHT: Self = Self(1e-9);
    /// The most steps that one iteration tries. They raise the damping by a factor of 1e17.
    pub(crate) const ATTEMPTS: u32 = 12;

    /// What is added to the diagonal of a JᵀJ whose mean diagonal entry is `curvature`.
    pub(crate) fn shift(self, curvature: f64) -> f64 {
        self.0 * curvature
    }

    /// `ratio` is the gain over that which the quadratic model promised.
    pub(crate) fn step_accepted(&mut self, ratio: f64) {
        let response = RESPONSES.iter().find(|response| ratio > response.ratio);
        self.0 = (self.0 * response.map_or(DISAPPOINTED, |response| response.factor)).max(LEAST);
    }

    /// `earlier` steps of this iteration were rejected before this one.
    pub(crate) fn step_rejected(&mut self, earlier: u32) {
        self.0 = (self.0 * f64::from(REJECTED << earlier.min(MOST_DOUBLINGS))).min(MOST);
    }

    /// Keeps it above the share of the curvature that a solver loses in rounding.
    pub(crate) fn raise_to(&mut self, least: f64) {
        self.0 = self.0.max(least);
    }

    /// Follows a χ² that was multiplied by `factor` in some other way.
    pub(crate) fn cost_fell(&mut self, factor: f64) {
        self.0 = (self.0 * factor).max(LEAST);
    }

    pub(crate) fn step_vanished(&mut self) {
        self.0 = (self.0 * VANISHED).max(LEAST);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_brings_newtons_method_home_from_where_that_diverges() {
        // Undamped steps on the residual atan x overshoot ever further from |x| > 1.4.
        let mut x: f64 = 30.0;
        let mut damping = Damping::default();
        for _ in 0..25 {
            let slope = 1.0 / (1.0 + x * x);
            for attempt in 0..Damping::ATTEMPTS {
                let step = -slope * x.atan() / (slope * slope + damping.shift(slope * slope));
                let gain = x.atan().powi(2) - (x + step).atan().powi(2);
                if gain > 0.0 {
                    damping.step_accepted(
                        gain / (x.atan().powi(2) - (x.atan() + slope * step).powi(2)),
                    );
                    x += step;
                    break;
                }
                damping.step_rejected(attempt);
            }
        }
        assert!(x.abs() < 1e-12, "{x}");
    }

    #[test]
    fn it_stays_within_its_limits() {
        let mut damping = Damping::default();
        for attempt in 0..Damping::ATTEMPTS {
            damping.step_rejected(attempt);
        }
        assert_eq!(damping, Damping(MOST));
        for _ in 0..20 {
            damping.step_vanished();
        }
        assert_eq!(damping, Damping(LEAST));
    }
}
