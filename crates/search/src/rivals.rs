//! The laws that the evidence cannot tell from the winner, and what they add to its errors.
//!
//! A rival with the score Δ above the winner's has the odds e^(−Δ/2). The variance of a constant among the laws is then
//! Σ pᵣ (θᵣ − θ)², where the pᵣ are those odds as shares of the whole.

use hamfit_core::Dynamics;
use hamfit_model::{Law, Part};
use hamfit_train::Rival;

use crate::explore::ALIKE;
use crate::refit::Failure;
use crate::state::Search;
use crate::{Parts, Space};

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

impl<S: Parts> Search<'_, S> {
    fn conventional(&self, place: usize) -> Result<Law, Failure> {
        let law = &self.state.archive.laws[place].law;
        Ok(self.space.normalised(&self.space.centred(law))?)
    }

    /// The coefficients of the terms of `law`, and the constants that are fitted inside its parts.
    fn numbers(&self, law: &Law) -> usize {
        self.terms(law).len() + law.all_inner().filter(|inner| !inner.is_round).count()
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
                self.numbers(&other.law) <= self.numbers(chosen) && terms != self.terms(chosen);
            let is_other = !other.law.has_same_parts(chosen);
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
        // About another origin a term has another size, so only its absence counts. For an angle not even that does, since a
        // sine may then stand for a cosine.
        let spreads = self.task.model.spreads();
        let is_moved = |law: &Law, i: usize| {
            let gap = law.origins[i].unwrap_or(0.0) - winner.origins[i].unwrap_or(0.0);
            gap.abs() >= SAME_ORIGIN * spreads[i]
        };
        let has_moved = |law: &Law| (0..winner.origins.len()).any(|i| is_moved(law, i));
        let angles = self.task.model.coordinates().angles();
        let is_turned = |law: &Law| angles.iter().any(|angle| is_moved(law, angle.position));
        let rivals: Vec<_> = rivals.iter().filter(|(law, _)| !is_turned(law)).collect();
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
                let change = |law: &Law| match (own, law.coefficients.get(&k)) {
                    // A function holds the first terms of its own series, so those are not absent from it.
                    (Some(_), None) if law.all_inner().count() > winner.all_inner().count() => 0.0,
                    (Some(_), None) => -1.0,
                    (Some(own), Some(other)) if !has_moved(law) => other / own - 1.0,
                    _ => 0.0,
                };
                Spread::Relative(deviation(&change))
            }
            Part::Constant(j) => {
                Spread::Absolute(deviation(&|law| law.constants[j] - winner.constants[j]))
            }
            Part::Origin(_) => Spread::Absolute(0.0),
            Part::Inner(k, n) => {
                let value = |law: &Law| {
                    law.coefficients
                        .contains_key(&k)
                        .then(|| law.inner_of(k)[n].value)
                };
                let change = |law: &Law| {
                    value(law)
                        .zip(value(&winner))
                        .map_or(0.0, |(other, own)| other - own)
                };
                Spread::Absolute(deviation(&change) / self.space.inner_constants(k)[n].unit)
            }
        };
        parts.iter().map(spread).collect()
    }
}
