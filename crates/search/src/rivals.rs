//! The laws that the evidence cannot tell from the winner, and what they add to its errors.
//!
//! A rival with the score Δ above the winner's has the odds e^(−Δ/2). The variance of a constant among the laws is then
//! Σ pᵣ (θᵣ − θ)², where the pᵣ are those odds as shares of the whole.

use hamfit_core::Dynamics;
use hamfit_model::{Law, Part};
use hamfit_train::Rival;

use crate::Space;
use crate::explore::ALIKE;
use crate::refit::Failure;
use crate::state::Search;

/// Origins within this share of the spread are alike.
const SAME_ORIGIN: f64 = 0.1;

/// The spread of one parameter among laws.
#[derive(Clone, Copy)]
pub(super) enum Spread {
    /// As a share of a coefficient, whose scale may yet change.
    Relative(f64),
    Absolute(f64),
}

impl Spread {
    /// For a parameter with this `value`.
    pub(super) fn at(self, value: f64) -> f64 {
        match self {
            Self::Relative(share) => share * value.abs(),
            Self::Absolute(size) => size,
        }
    }
}

/// A rival, and its law on the conventional scale.
pub(super) type Contender<D> = (Law, Rival<D>);

impl<S: Space> Search<'_, S> {
    fn conventional(&self, place: usize) -> Result<Law, Failure> {
        let law = &self.state.archive.laws[place].law;
        Ok(self.space.normalised(&self.space.centred(law))?)
    }

    /// The laws beside that at `place`, which was simplified to the `chosen` one, the best first. They score about as well, or
    /// fit about as well with other terms but no more of them.
    pub(super) fn rivals(
        &self,
        place: usize,
        chosen: &Law,
    ) -> Result<Vec<Contender<S::Model>>, Failure> {
        let archive = &self.state.archive;
        let reference = archive.reference();
        let winner = &archive.laws[place];
        let mut rivals = Vec::new();
        for n in archive.ranking(&self.prices) {
            let other = &archive.laws[n];
            let gap = (reference.chi_square(&other.evidence)
                - reference.chi_square(&winner.evidence))
                / reference.lambda();
            let handicap =
                self.prices.score(other, reference) - self.prices.score(winner, reference);
            let terms = self.terms(&other.law);
            let is_as_plain =
                terms.len() <= self.terms(chosen).len() && terms != self.terms(chosen);
            let is_other = !other.law.coefficients.keys().eq(chosen.coefficients.keys());
            let is_close = (is_as_plain && gap < ALIKE) || (n != place && handicap < ALIKE);
            if is_other && is_close && other.lost <= winner.lost {
                let law = self.conventional(n)?;
                let model = self.space.build(&law)?.model;
                rivals.push((
                    law,
                    Rival {
                        model,
                        handicap,
                        is_as_plain,
                    },
                ));
            }
        }
        Ok(rivals)
    }

    /// The spread of each of `parts` among the law at `place` and its `rivals`. Empty if it has none.
    pub(super) fn law_spreads(
        &self,
        place: usize,
        rivals: &[Contender<S::Model>],
        parts: &[Part],
    ) -> Vec<Spread> {
        let Some(winner) = self.conventional(place).ok().filter(|_| !rivals.is_empty()) else {
            return Vec::new();
        };
        // About another origin the same term has another meaning.
        let spreads = self.task.model.spreads();
        let is_comparable = |law: &Law| {
            let gaps = law
                .origins
                .iter()
                .zip(&winner.origins)
                .map(|(a, b)| a.unwrap_or(0.0) - b.unwrap_or(0.0));
            gaps.zip(spreads)
                .all(|(gap, spread)| gap.abs() < SAME_ORIGIN * spread)
        };
        let rivals: Vec<_> = rivals
            .iter()
            .filter(|(law, _)| is_comparable(law))
            .collect();
        let total = 1.0 + rivals.iter().map(|(_, rival)| rival.odds()).sum::<f64>();
        let deviation = |change: &dyn Fn(&Law) -> f64| {
            let squares = rivals
                .iter()
                .map(|(law, rival)| rival.odds() * change(law).powi(2));
            (squares.sum::<f64>() / total).sqrt()
        };
        let spread = |part: &Part| match *part {
            Part::Coefficient(k) => {
                let own = winner.coefficients.get(&k).filter(|&&own| own != 0.0);
                let change = |law: &Law| {
                    own.map_or(0.0, |own| {
                        law.coefficients.get(&k).unwrap_or(&0.0) / own - 1.0
                    })
                };
                Spread::Relative(deviation(&change))
            }
            Part::Constant(j) => {
                Spread::Absolute(deviation(&|law| law.constants[j] - winner.constants[j]))
            }
            Part::Origin(_) => Spread::Absolute(0.0),
        };
        parts.iter().map(spread).collect()
    }
}
