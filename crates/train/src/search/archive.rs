//! Every law that was really fitted, and the one measure by which they are compared.
//!
//! A law's score is χ²/λ plus the price of each of its parts: Schwarz's criterion, extended by the
//! odds against the part. The noise in χ², and the factor λ by which χ² overstates the evidence, are
//! those of the law that fits closest. The residuals of any other hold what it lacks too.

use hamfit_model::{Law, Lexicon};
use serde::{Deserialize, Serialize};

/// An origin costs this much beyond Schwarz's price, so that about one true zero in 3,000 is missed.
const ORIGIN_SURPRISE: f64 = 6.0;
/// A user who asks for friction expects some. So its first part has only Akaike's price, at which it
/// pays for itself in forecasts.
pub(super) const FIRST_FRICTION: f64 = 2.0;
/// Errors that follow a pattern are the model's own, and do not average out. Against them any term
/// is significant, so a plain one must also remove this share of them.
const SHARE_OF_PATTERN: f64 = 0.1;
/// One that carries less than this share of the signal's square, as a trace of a numerical method or
/// of a distant planet does, must remove this many times what it leaves.
const TRACE: f64 = 1e-9;
const TRACE_GAIN: f64 = 10.0;
/// Below this share a term is lost in the rounding of the normal equations.
const ROUNDING: f64 = 1e-11;
/// The price of a plain term in a usual fit, by which those shares become a factor λ.
const USUAL_PRICE: f64 = 15.0;

/// What a fit says about its residuals.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Evidence {
    /// For each coordinate, its noise, and the sum of its square residuals by Huber's loss.
    pub(super) noise: Vec<f64>,
    pub(super) losses: Vec<f64>,
    /// For each coordinate, the degrees of freedom.
    pub(super) freedom: Vec<f64>,
    /// The variance of a typical parameter over that under white noise.
    pub(super) dispersion: f64,
    /// The share of the residuals that is pattern.
    pub(super) pattern: f64,
    /// The χ² of the motion itself.
    pub(super) signal: f64,
}

impl Evidence {
    fn count(&self) -> f64 {
        self.freedom.iter().sum::<f64>().max(3.0)
    }

    /// The χ² of `other` under this noise.
    pub(super) fn chi_square(&self, other: &Self) -> f64 {
        other
            .losses
            .iter()
            .zip(&self.noise)
            .map(|(loss, noise)| loss / (noise * noise))
            .sum()
    }

    /// The mean logarithm of the noise of `other` over this.
    pub(super) fn looseness(&self, other: &Self) -> f64 {
        let share = |i: usize| self.freedom[i] * (other.noise[i] / self.noise[i]).ln();
        (0..self.noise.len()).map(share).sum::<f64>() / self.count()
    }

    /// The λ that the size of the residuals calls for, however many they are.
    pub(super) fn relevance(&self) -> f64 {
        let count = self.count();
        let patterned = self.pattern
            * (TRACE * self.signal).clamp(SHARE_OF_PATTERN * count, TRACE_GAIN * count);
        (patterned / USUAL_PRICE).max(self.rounding())
    }

    /// The λ that rounding alone calls for.
    pub(super) fn rounding(&self) -> f64 {
        (ROUNDING * self.signal / USUAL_PRICE).max(1.0)
    }

    /// The λ at which a plain term must halve χ². However few the independent residuals, one that does is needed.
    pub(super) fn most_dispersion(&self) -> f64 {
        self.count() / USUAL_PRICE
    }

    pub(super) fn lambda(&self) -> f64 {
        self.relevance().max(self.dispersion)
    }
}

/// A law after a real fit.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Fitted {
    pub(super) law: Law,
    pub(super) evidence: Evidence,
    /// The windows in which its flow failed.
    pub(super) lost: usize,
}

/// What each part of a law costs.
pub(super) struct Prices<'a> {
    lexicon: &'a Lexicon,
    surprises: Vec<f64>,
}

impl<'a> Prices<'a> {
    pub(super) fn new(lexicon: &'a Lexicon) -> Self {
        Self {
            lexicon,
            surprises: lexicon.surprises(),
        }
    }

    /// The price of coefficient `k` under white noise.
    pub(super) fn plain(&self, k: usize, evidence: &Evidence) -> f64 {
        evidence.count().ln() + self.surprises[k]
    }

    /// Its price in a score.
    pub(super) fn coefficient(&self, k: usize, evidence: &Evidence) -> f64 {
        let price = self.plain(k, evidence);
        // Friction adds up from window to window. So it matters even where it is a small part of the
        // residual in one, and has only to be significant.
        if !self.lexicon.is_friction(k) {
            price
        } else {
            price * evidence.dispersion.max(evidence.rounding()) / evidence.lambda()
        }
    }

    pub(super) fn origin(&self, evidence: &Evidence) -> f64 {
        evidence.count().ln() + ORIGIN_SURPRISE
    }

    /// What the first part of the friction is let off.
    fn rebate(&self, law: &Law, evidence: &Evidence) -> f64 {
        let has_friction = law
            .coefficients
            .keys()
            .any(|&k| self.lexicon.is_friction(k));
        let plainest = (0..self.lexicon.size())
            .find(|&k| self.lexicon.is_friction(k))
            .filter(|_| has_friction);
        plainest.map_or(0.0, |k| {
            self.coefficient(k, evidence) * (1.0 - FIRST_FRICTION / self.plain(k, evidence))
        })
    }

    /// The score of `fitted`, by the `yardstick` of a law that fits at least as closely.
    pub(super) fn score(&self, fitted: &Fitted, yardstick: &Evidence) -> f64 {
        let terms: f64 = fitted
            .law
            .coefficients
            .keys()
            .map(|&k| self.coefficient(k, yardstick))
            .sum();
        let fitted_origins = self.lexicon.fitted_origins(&fitted.law).into_iter();
        let origins: f64 = fitted_origins
            .map(|i| self.origin(yardstick) + self.lexicon.remoteness(&fitted.law, i))
            .sum();
        yardstick.chi_square(&fitted.evidence) / yardstick.lambda() + terms + origins
            - self.rebate(&fitted.law, yardstick)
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
            .position(|known| known.law.coefficients.keys().eq(law.coefficients.keys()))
    }

    /// Adds a law, and returns its place. Of two fits of the same parts the closer is kept.
    pub(super) fn add(&mut self, fitted: Fitted) -> usize {
        let Some(n) = self.find(&fitted.law) else {
            self.laws.push(fitted);
            return self.laws.len() - 1;
        };
        if self.laws[n].evidence.looseness(&fitted.evidence) < 0.0 {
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
        self.laws
            .iter()
            .any(|other| other.lost > own.lost && own.evidence.looseness(&other.evidence) < 0.0)
    }

    /// The evidence of the law that fits closest. There must be some law.
    pub(super) fn yardstick(&self) -> &Evidence {
        let looseness = |n: usize| self.laws[0].evidence.looseness(&self.laws[n].evidence);
        let closest = self
            .contenders()
            .min_by(|&a, &b| looseness(a).total_cmp(&looseness(b)));
        &self.laws[closest.unwrap_or(0)].evidence
    }

    /// The places of the laws, the best first.
    pub(super) fn ranking(&self, prices: &Prices<'_>) -> Vec<usize> {
        let mut places: Vec<usize> = (0..self.laws.len()).collect();
        if let Some(yardstick) = (!places.is_empty()).then(|| self.yardstick()) {
            let scores: Vec<f64> = self
                .laws
                .iter()
                .map(|fitted| prices.score(fitted, yardstick))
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
    pub(super) fn best_of(&self, places: &[usize], prices: &Prices<'_>) -> Option<usize> {
        self.ranking(prices)
            .into_iter()
            .find(|n| places.contains(n))
    }
}
