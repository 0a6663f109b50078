//! The prior on laws that are made of numbered parts: Schwarz's price of each, extended by the odds against it.

use hamfit_model::Law;
use hamfit_train::Evidence;

use crate::{Parts, Space};

/// An origin or an inner constant costs this much beyond Schwarz's price, so that about one round value in 3,000 is missed.
pub(super) const ORIGIN_PENALTY: f64 = 6.0;
/// A user who asks for friction expects some. So its first part has only Akaike's price, at which it
/// pays for itself in forecasts.
pub(super) const FIRST_FRICTION: f64 = 2.0;

/// What each part of a law costs.
pub(super) struct Prices<'a, S> {
    space: &'a S,
    penalties: Vec<f64>,
}

impl<'a, S: Parts> Prices<'a, S> {
    pub(super) fn new(space: &'a S) -> Self {
        Self {
            space,
            penalties: space.penalties(),
        }
    }

    /// The number of parts.
    pub(super) fn size(&self) -> usize {
        self.penalties.len()
    }

    /// −2 ln of the prior odds of part `k`.
    pub(super) fn penalty(&self, k: usize) -> f64 {
        self.penalties[k]
    }

    /// The price of coefficient `k` under white noise.
    pub(super) fn plain(&self, k: usize, evidence: &Evidence) -> f64 {
        evidence.count().ln() + self.penalties[k]
    }

    /// Its price in a score.
    pub(super) fn coefficient(&self, k: usize, evidence: &Evidence) -> f64 {
        let price = self.plain(k, evidence);
        // Friction adds up from window to window. So it matters even where it is a small part of the
        // residual in one, and has only to be significant.
        if !self.space.is_friction(k) {
            price
        } else {
            price * evidence.dispersion.max(evidence.rounding()) / evidence.lambda()
        }
    }

    pub(super) fn origin(&self, evidence: &Evidence) -> f64 {
        evidence.count().ln() + ORIGIN_PENALTY
    }

    /// The price of the constants inside the parts of `law`.
    pub(super) fn inner(&self, law: &Law, evidence: &Evidence) -> f64 {
        let mut price = 0.0;
        for &k in law.coefficients.keys() {
            for (inner, constant) in law.inner_of(k).iter().zip(self.space.inner_constants(k)) {
                // A law that leaves a pattern is an approximation, and its constants are round only by accident.
                let may_be_exact = evidence.pattern == 0.0 || inner.value == 0.0;
                price += if inner.is_round && may_be_exact {
                    constant.rounding_penalty(inner.value)
                } else {
                    self.origin(evidence)
                };
            }
        }
        price
    }

    /// What the first part of the friction is let off.
    fn rebate(&self, law: &Law, evidence: &Evidence) -> f64 {
        let has_friction = law.coefficients.keys().any(|&k| self.space.is_friction(k));
        let plainest = (0..self.size())
            .find(|&k| self.space.is_friction(k))
            .filter(|_| has_friction);
        plainest.map_or(0.0, |k| {
            self.coefficient(k, evidence) * (1.0 - FIRST_FRICTION / self.plain(k, evidence))
        })
    }
}

impl<S: Parts> Space for Prices<'_, S> {
    type Law = Law;

    fn is_same(&self, a: &Law, b: &Law) -> bool {
        a.has_same_parts(b)
    }

    fn price(&self, law: &Law, reference: &Evidence) -> f64 {
        let parts = law.coefficients.keys();
        let terms: f64 = parts.map(|&k| self.coefficient(k, reference)).sum();
        let penalties = self.space.origin_penalties(law).into_iter();
        let origins: f64 = penalties
            .map(|penalty| self.origin(reference) + penalty)
            .sum();
        terms + origins + self.inner(law, reference) - self.rebate(law, reference)
    }
}
