//! The laws of bodies as a space for the search, and the moves in it: what is shared, the terms or knots, the cutoff and the field.

mod cutoff;
mod field;
mod knots;
mod sharing;
mod space;
mod subsets;
mod terms;
mod walk;
mod written;

use hamfit_pairs::Law;
pub(crate) use sharing::Wishes;
pub(crate) use space::MATTERS;
pub(crate) use terms::Dictionary;
pub use terms::Rival;

use crate::fitter::{Fitted, Fitter};

impl Fitter<'_> {
    /// Whether `fitted`, which has no friction, would be clearly better with some.
    pub(crate) fn lacks_friction(&self, fitted: &Fitted) -> bool {
        let mut law = fitted.law.clone();
        law.friction = vec![0.0; law.species.iter().max().map_or(1, |last| last + 1)];
        self.settle_near(law, fitted)
            .is_some_and(|damped| self.shows_lack(fitted, &damped))
    }
}

/// The places of the potentials that a search may change.
pub(crate) fn searched(law: &Law) -> Vec<usize> {
    (0..law.potentials.len())
        .filter(|&p| !law.potentials[p].is_own)
        .collect()
}
