//! Every law that was really fitted, and the one measure by which they are compared.
//!
//! A law's score is χ²/λ plus the price of each of its parts: Schwarz's criterion, extended by the
//! odds against the part. The noise in χ², and the factor λ by which χ² overstates the evidence, are
//! those of the law that fits closest. The residuals of any other hold what it lacks too.

use hamfit_model::Law;
use hamfit_train::Evidence;
use serde::{Deserialize, Serialize};

use crate::Space;

/// An origin or an inner constant costs this much beyond Schwarz's price, so that about one round value in 3,000 is missed.
pub(super) const ORIGIN_PENALTY: f64 = 6.0;
/// A user who asks for friction expects some. So its first part has only Akaike's price, at which it
/// pays for itself in forecasts.
pub(super) const FIRST_FRICTION: f64 = 2.0;

/// A law after a real fit.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Fitted {
    pub(super) law: Law,
    pub(super) evidence: Evidence,
    /// The windows in which its flow failed.
    pub(super) lost: usize,
}

/// What each part of a law costs.
pub(super) struct Prices<'a, S> {
    space: &'a S,
    penalties: Vec<f64>,
}

impl<'a, S: Space> Prices<'a, S> {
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

    /// The score of `fitted`, by the `reference` of a law that fits at least as closely.
    pub(super) fn score(&self, fitted: &Fitted, reference: &Evidence) -> f64 {
        let terms: f64 = fitted
            .law
            .coefficients
            .keys()
            .map(|&k| self.coefficient(k, reference))
            .sum();
        let penalties = self.space.origin_penalties(&fitted.law).into_iter();
        let origins: f64 = penalties
            .map(|penalty| self.origin(reference) + penalty)
            .sum();
        reference.chi_square(&fitted.evidence) / reference.lambda()
            + terms
            + origins
            + self.inner(&fitted.law, reference)
            - self.rebate(&fitted.law, reference)
    }
}

/// The laws that were fitted to one set of windows.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Archive {
    pub(super) laws: Vec<Fitted>,
}

impl Archive {
    /// The place of the law with the same parts as `law`.
    pub(super) fn find(&self, law: &Law) -> Option<usize> {
        self.laws
            .iter()
            .position(|known| known.law.has_same_parts(law))
    }

    /// Adds a law, and returns its place. Of two fits of the same parts the closer is kept.
    pub(super) fn add(&mut self, fitted: Fitted) -> usize {
        let Some(n) = self.find(&fitted.law) else {
            self.laws.push(fitted);
            return self.laws.len() - 1;
        };
        if self.laws[n].evidence.log_noise_ratio(&fitted.evidence) < 0.0 {
            self.laws[n] = fitted;
        }
        n
    }

    /// A law that fails in windows where another does not is no rival to it.
    fn contenders(&self) -> impl Iterator<Item = usize> {
        let fewest = self.laws.iter().map(|fitted| fitted.lost).min();
        (0..self.laws.len()).filter(move |&n| Some(self.laws[n].lost) == fewest)
    }

    /// Whether a law fits closer than that at `place`, and is out of the running only because its flow fails somewhere.
    pub(super) fn has_hindered_rival(&self, place: usize) -> bool {
        let own = &self.laws[place];
        self.laws.iter().any(|other| {
            other.lost > own.lost && own.evidence.log_noise_ratio(&other.evidence) < 0.0
        })
    }

    /// The evidence of the law that fits closest. There must be some law.
    pub(super) fn reference(&self) -> &Evidence {
        let log_noise_ratio = |n: usize| {
            self.laws[0]
                .evidence
                .log_noise_ratio(&self.laws[n].evidence)
        };
        let closest = self
            .contenders()
            .min_by(|&a, &b| log_noise_ratio(a).total_cmp(&log_noise_ratio(b)));
        &self.laws[closest.unwrap_or(0)].evidence
    }

    /// The places of the laws, the best first.
    pub(super) fn ranking<S: Space>(&self, prices: &Prices<'_, S>) -> Vec<usize> {
        let mut places: Vec<usize> = (0..self.laws.len()).collect();
        if let Some(reference) = (!places.is_empty()).then(|| self.reference()) {
            let scores: Vec<f64> = self
                .laws
                .iter()
                .map(|fitted| prices.score(fitted, reference))
                .collect();
            places.sort_by(|&a, &b| {
                self.laws[a]
                    .lost
                    .cmp(&self.laws[b].lost)
                    .then(scores[a].total_cmp(&scores[b]))
            });
        }
        places
    }

    /// The best of `places`.
    pub(super) fn best_of<S: Space>(
        &self,
        places: &[usize],
        prices: &Prices<'_, S>,
    ) -> Option<usize> {
        self.ranking(prices)
            .into_iter()
            .find(|n| places.contains(n))
    }
}
