//! The choices between laws: what is shared, the terms or knots, the cutoff and the field.

mod cutoff;
mod field;
mod knots;
mod sharing;
mod subsets;
mod terms;
mod written;

use hamfit_pairs::{Edge, Law};
pub(crate) use sharing::Wishes;
pub use terms::Rival;
pub(crate) use terms::{Choice, Dictionary};

use crate::fitter::{Fitted, Fitter};
use crate::survey::difference;
use crate::windows::Method;

/// A change of the accelerations by less than this share is as likely to be the error of the simulation that made the
/// data, or the pull of a body that they lack, as a part of the law.
pub(crate) const MATTERS: f64 = 1e-3;
/// One by less than this is within the tolerance of most simulations, however much it lowers χ².
const NEGLIGIBLE: f64 = 1e-6;
/// The gain in χ² that the best of many useless additions may have by chance, beyond the price of its parameters.
const CHANCE: f64 = 10.0;

/// What more parameters must do to be kept, beyond being significant.
#[derive(Clone, Copy, PartialEq)]
enum Merit {
    /// Change the accelerations by a share that [`MATTERS`].
    Matter,
    /// That, or halve the typical body's χ². What helps only a few bodies is no shared law.
    MatterOrHalve,
    /// Matter, and in the weak form also halve it. Positions stand on both sides of that form, so a term that is linear in
    /// them can explain a part of their noise.
    MatterBeyondNoise,
}

/// The numbers that are taken from the data.
fn complexity(law: &Law) -> usize {
    let found = law
        .potentials
        .iter()
        .filter_map(|potential| potential.cutoff)
        .filter(|cutoff| cutoff.edge == Edge::Sharp && !cutoff.is_given);
    law.free().len() + found.count()
}

/// The gain in χ² that `extra` parameters must bring, by Schwarz's criterion.
fn price(fitted: &Fitted, extra: usize) -> f64 {
    CHANCE + extra as f64 * fitted.weights.count().max(1.0).ln()
}

impl Fitter<'_> {
    /// Whether it integrates the motion of so many bodies that a pass is dear.
    fn is_dear(&self) -> bool {
        self.method != Method::Weak && Method::shooting(self.frames) == Method::Local
    }

    /// Whether `rich` earns its `extra` parameters over `plain`.
    fn earns(&self, rich: &Fitted, plain: &Fitted, extra: usize, merit: Merit) -> bool {
        let halves = rich.weights.typical_ratio_to(&plain.weights) < 0.5;
        let exceeds = |share: f64| difference(self.frames, &rich.law, &plain.law) > share;
        rich.weights.evidence_over(&plain.weights) > price(rich, extra)
            && match (merit, self.method) {
                (Merit::MatterBeyondNoise, Method::Weak) => halves && exceeds(MATTERS),
                // The weak form has an error of its own, which a further term can halve.
                (Merit::MatterOrHalve, Method::FreeStart | Method::Local | Method::Filtered) => {
                    exceeds(if halves { NEGLIGIBLE } else { MATTERS })
                }
                _ => exceeds(MATTERS),
            }
    }

    fn prefers(&self, new: &Fitted, old: &Fitted, merit: Merit) -> bool {
        let [new_count, old_count] = [new, old].map(|fitted| complexity(&fitted.law));
        match new_count.cmp(&old_count) {
            std::cmp::Ordering::Greater => self.earns(new, old, new_count - old_count, merit),
            std::cmp::Ordering::Less => !self.earns(old, new, old_count - new_count, merit),
            std::cmp::Ordering::Equal => new.weights.evidence_over(&old.weights) > 0.0,
        }
    }

    /// Whether `fitted`, which has no friction, would be clearly better with some.
    pub(crate) fn lacks_friction(&self, fitted: &Fitted) -> bool {
        let mut law = fitted.law.clone();
        law.friction = vec![0.0; law.species.iter().max().map_or(1, |last| last + 1)];
        self.settle_near(law, fitted)
            .is_some_and(|damped| self.prefers(&damped, fitted, Merit::Matter))
    }

    /// Puts `new` in the place of `best` if it is better, and tells whether it was.
    fn offer(&self, best: &mut Fitted, new: Option<Fitted>, merit: Merit) -> bool {
        let Some(new) = new.filter(|new| self.prefers(new, best, merit)) else {
            return false;
        };
        *best = new;
        true
    }

    /// The same where there may be no best yet.
    fn offer_first(&self, best: &mut Option<Fitted>, new: Option<Fitted>, merit: Merit) -> bool {
        let Some(best) = best else {
            *best = new;
            return best.is_some();
        };
        self.offer(best, new, merit)
    }
}

/// The places of the potentials that a search may change.
pub(crate) fn searched(law: &Law) -> Vec<usize> {
    (0..law.potentials.len())
        .filter(|&p| !law.potentials[p].is_own)
        .collect()
}
