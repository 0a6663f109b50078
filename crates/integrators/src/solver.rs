//! When a fixed-point iteration stops.

/// How the implicit equations of a step are solved. Changes are measured in units of the field's
/// scale. An iteration that does not converge is an error under either rule.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Solver {
    /// Correct until the change is below this tolerance, or rounding stops it from falling.
    Tolerance(f64),
    /// Correct exactly τ times.
    Iterations(usize),
}

impl Default for Solver {
    fn default() -> Self {
        Self::Tolerance(f64::EPSILON)
    }
}

/// A change this small that no longer falls is rounding noise in the field.
const NOISE: f64 = 1e-8;
/// The largest last change that a fixed count of corrections may leave.
const LOOSEST: f64 = 1e-2;
/// The changes of an iteration that converges can grow at first, but not after this many corrections.
const TRANSIENT: usize = 20;
/// One that needs more corrections than this hardly contracts, and shorter steps are cheaper.
const MAX_CORRECTIONS: usize = 100;

/// An iteration may end early only if its changes have fallen by this factor in each correction. A slower one must show that it
/// converges, or a fit would accept a step whose adjoint does not.
const BRISK: f64 = 0.6;

/// The iteration did not converge.
pub(crate) struct Diverged;

impl Solver {
    /// Repeats a correction by Newton's method, which returns the size of its change.
    pub(crate) fn solve_by_newton(self, mut correct: impl FnMut() -> f64) -> Result<(), Diverged> {
        let tolerance = if let Self::Tolerance(tolerance) = self {
            tolerance
        } else {
            NOISE
        };
        let mut earlier = f64::INFINITY;
        for _ in 0..TRANSIENT {
            let change = correct();
            if change <= tolerance || (change >= earlier && change <= NOISE) {
                return Ok(());
            }
            if !change.is_finite() {
                break;
            }
            earlier = change;
        }
        Err(Diverged)
    }

    /// Repeats `correct`, which returns the size of its change. A tolerance gives way to a larger error that is `harmless`.
    #[inline(always)]
    pub(crate) fn solve(
        self,
        harmless: f64,
        mut correct: impl FnMut() -> f64,
    ) -> Result<(), Diverged> {
        match self {
            Self::Iterations(count) => {
                let mut first = f64::INFINITY;
                let mut last = 0.0;
                for k in 0..count {
                    last = correct();
                    if k == 0 && count > 1 {
                        first = last;
                    }
                }
                if last <= NOISE || (last < first && last <= LOOSEST) {
                    Ok(())
                } else {
                    Err(Diverged)
                }
            }
            Self::Tolerance(tolerance) => {
                // Changes in q and p feed each other, so the size is only sure to fall over two rounds.
                let mut earlier = [f64::INFINITY; 2];
                let mut brisk = 0.0;
                for k in 0..MAX_CORRECTIONS {
                    let change = correct();
                    brisk = if k == 0 { change } else { BRISK * brisk };
                    if change <= harmless && change <= brisk {
                        return Ok(());
                    }
                    let stalled = change >= earlier[0].max(earlier[1]);
                    if change <= tolerance || (stalled && change <= NOISE) {
                        return Ok(());
                    }
                    if !change.is_finite() || (k > TRANSIENT && stalled) {
                        break;
                    }
                    earlier = [earlier[1], change];
                }
                Err(Diverged)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The corrections of an iteration that contracts at this `rate`, if it converges.
    fn corrections(rate: f64, harmless: f64) -> Option<i32> {
        let mut count = 0;
        let correct = || {
            count += 1;
            rate.powi(count)
        };
        Solver::default().solve(harmless, correct).ok()?;
        Some(count)
    }

    #[test]
    fn a_harmless_error_ends_a_brisk_iteration_early_but_rescues_no_slow_one() {
        assert_eq!(corrections(0.125, 0.0), Some(18));
        assert_eq!(corrections(0.125, 1e-6), Some(7));
        assert_eq!(corrections(0.8, 0.0), None);
        assert_eq!(corrections(0.8, 1e-6), None);
    }
}
