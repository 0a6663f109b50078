//! The damping λ of Levenberg and Marquardt, and the rule by which it changes.
//!
//! The rule is that of H. B. Nielsen, *Damping parameter in Marquardt's method*, report IMM-REP-1999-05. With the gain
//! ratio ρ, which is the fall of the cost over the fall that was predicted:
//!
//! - after a step that lowers the cost, λ ← λ max(1/γ, 1 − (β − 1)(2ρ − 1)ᵖ);
//! - after one that does not, λ ← λ ν, where ν starts at β and doubles with each further failure.

use serde::{Deserialize, Serialize};

/// Nielsen suggests 2, 3 and 3. Without noise λ must fall by twenty orders, so here it moves faster.
const BETA: f64 = 3.0;
const GAMMA: f64 = 5.0;
const P: i32 = 3;
/// The first damping shortens the step only along directions that the data barely see.
const FIRST: f64 = 1e-2;
/// The least is below the rounding error of any solver. At the most, a step is too short to matter.
const LEAST: f64 = 1e-30;
const MOST: f64 = 1e4;

/// λ, relative to the diagonal of JᵀJ.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd, Serialize, Deserialize)]
pub struct Damping(f64);

impl Default for Damping {
    fn default() -> Self {
        Self(FIRST)
    }
}

impl Damping {
    /// For a start that is already near the minimum.
    pub const SLIGHT: Self = Self(1e-9);
    /// For a problem that is nearly linear.
    pub const NONE: Self = Self(0.0);

    /// For a start whose `residual` is this share of the data's spread, and could vanish: λ = ‖r‖², as N. Yamashita and M. Fukushima
    /// choose it in *On the rate of convergence of the Levenberg–Marquardt method*, Computing Supplementa 15 (2001). A larger one
    /// would take many steps to fall to where anything is gained.
    pub fn at_residual(residual: f64) -> Self {
        Self(FIRST.min(residual * residual).max(LEAST))
    }

    pub(crate) fn value(self) -> f64 {
        self.0
    }

    /// Keeps it at or above `least`.
    pub fn raise_to(&mut self, least: f64) {
        self.0 = self.0.max(least);
    }

    /// Multiplies it by `factor`, within its range.
    pub fn scale(&mut self, factor: f64) {
        self.0 = (self.0 * factor).clamp(LEAST, MOST);
    }

    /// After a step with the gain ratio `rho`.
    pub(crate) fn step_accepted(&mut self, rho: f64) {
        self.scale((1.0 / GAMMA).max(1.0 - (BETA - 1.0) * (2.0 * rho - 1.0).powi(P)));
    }

    /// After a step that failed, with this many `earlier` failures in a row.
    pub(crate) fn step_rejected(&mut self, earlier: i32) {
        self.scale(BETA * 2f64.powi(earlier));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_falls_after_good_steps_and_rises_ever_faster_after_failures() {
        let after = |rho: f64| {
            let mut damping = Damping(1.0);
            damping.step_accepted(rho);
            damping.0
        };
        assert_eq!([1.0, 0.75, 0.5, 0.0].map(after), [0.2, 0.75, 1.0, 3.0]);
        let mut damping = Damping(1.0);
        for (earlier, expected) in [3.0, 18.0, 216.0, 5184.0, MOST].into_iter().enumerate() {
            damping.step_rejected(earlier as i32);
            assert_eq!(damping.0, expected);
        }
    }
}
