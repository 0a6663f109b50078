//! What the likelihood of a fit is worth when laws are compared.
//!
//! Two laws differ by Δ in −2 ln L, each under its own most likely noise. In Wald's form that is the χ² of n (e^(Δ/n) − 1),
//! to which the sandwich applies. It overstates the evidence by a factor λ: the larger of what the sandwich shows, and a
//! floor on relevance.

use std::f64::consts::TAU;

use serde::{Deserialize, Serialize};

use crate::Noise;

/// Errors that follow a pattern are the model's own, and do not average out. Against them any term
/// is significant, so a plain one must also remove this share of them, on the two positions or bodies that it can couple.
pub(crate) const SHARE_OF_PATTERN: f64 = 0.1;
/// Below this share a term is lost in the rounding of the normal equations.
const ROUNDING: f64 = 1e-11;
/// The price of a plain term in a usual fit, by which those shares become a factor λ.
const USUAL_PRICE: f64 = 15.0;

/// Long windows average the noise of the measurements, but pile up all else. If the residual in them is larger by more
/// than this factor, it is mostly not that noise.
pub(crate) const PILED_UP: f64 = 3.0;

/// A term may be only the trace of a numerical method, or of a distant planet, if it is faint beside the motion.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Trace {
    /// It is faint if it carries less than this share of the signal's square.
    pub share: f64,
    /// It must then remove this many times what it leaves.
    pub gain: f64,
}

impl Trace {
    /// That in the measurements of a few coordinates.
    pub(crate) const USUAL: Self = Self {
        share: 1e-9,
        gain: 10.0,
    };
}

/// The residuals of one output.
#[derive(Debug, Clone, Copy)]
pub struct Residuals {
    /// Their degrees of freedom.
    pub count: f64,
    /// Their standard deviation.
    pub deviation: f64,
    /// The standard deviation of the motion that they are left of.
    pub motion: f64,
}

/// −2 ln L of `count` normal residuals, at their own standard `deviation`.
pub fn normal_deviance(count: f64, deviation: f64) -> f64 {
    count * (1.0 + (TAU * deviation.powi(2)).ln())
}

/// The χ² of the motion itself, as a geometric mean over the `outputs`.
pub(crate) fn signal(outputs: &[Residuals]) -> f64 {
    let count: f64 = outputs.iter().map(|own| own.count).sum();
    let logs = outputs
        .iter()
        .map(|own| own.count * (own.motion / own.deviation).ln());
    count * (2.0 * logs.sum::<f64>() / count.max(1.0)).exp()
}

/// What a fit says about its residuals.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Evidence {
    /// Its noise.
    pub noise: Noise,
    /// −2 ln L. Only those of the same windows can be compared.
    pub(crate) deviance: f64,
    /// n, the degrees of freedom.
    pub(crate) count: f64,
    /// The variance of a typical parameter by the sandwich, over that by the likelihood.
    pub dispersion: f64,
    /// The share of the residuals that is not the sensors' noise: a random force, or a pattern in the innovations.
    pub pattern: f64,
    /// The χ² of the motion itself.
    pub(crate) signal: f64,
    /// The share of the positions or bodies that two are.
    pub(crate) reach: f64,
    pub(crate) trace: Trace,
}

impl Evidence {
    /// That of normal `outputs` with this `dispersion`, from windows that may be too short to show a pattern. Any faint
    /// term may then be a `trace`.
    pub fn of_residuals(outputs: &[Residuals], dispersion: f64, trace: Trace) -> Self {
        let deviations: Vec<f64> = outputs.iter().map(|own| own.deviation).collect();
        let deviance = |own: &Residuals| normal_deviance(own.count, own.deviation);
        Self {
            noise: Noise::white(&deviations),
            deviance: outputs.iter().map(deviance).sum(),
            count: outputs.iter().map(|own| own.count).sum(),
            dispersion,
            pattern: 1.0,
            signal: signal(outputs),
            reach: 0.0,
            trace,
        }
    }

    /// That of a law which would leave this `share` of its χ².
    pub fn leaving(&self, share: f64) -> Self {
        let share = share.max(f64::EPSILON.powi(2));
        Self {
            deviance: self.deviance + self.count() * share.ln(),
            signal: self.signal / share,
            ..self.clone()
        }
    }

    /// The degrees of freedom.
    pub fn count(&self) -> f64 {
        self.count.max(3.0)
    }

    /// The χ² of `other`, where its own is n.
    pub fn chi_square(&self, other: &Self) -> f64 {
        self.count() * (2.0 * self.log_noise_ratio(other)).exp()
    }

    /// The mean logarithm of the noise of `other` over this.
    pub fn log_noise_ratio(&self, other: &Self) -> f64 {
        (other.deviance - self.deviance) / (2.0 * self.count())
    }

    /// Whether its residuals are far larger than those of the `earlier` fit, which had shorter windows.
    pub fn has_piled_up_since(&self, earlier: &Self) -> bool {
        self.signal / self.count() * PILED_UP.powi(2) < earlier.signal / earlier.count()
    }

    /// The λ that the size of the residuals calls for, however many they are.
    pub fn relevance(&self) -> f64 {
        let count = self.count();
        let least = SHARE_OF_PATTERN * self.reach * count;
        let Trace { share, gain } = self.trace;
        let patterned = self.pattern * (share * self.signal).clamp(least, gain * count);
        (patterned / USUAL_PRICE).max(self.rounding())
    }

    /// The λ that rounding alone calls for.
    pub fn rounding(&self) -> f64 {
        (ROUNDING * self.signal / USUAL_PRICE).max(1.0)
    }

    /// The λ at which a plain term must halve χ². However few the independent residuals, one that does is needed.
    pub fn most_dispersion(&self) -> f64 {
        self.count() / USUAL_PRICE
    }

    /// The factor λ by which χ² overstates the evidence.
    pub fn lambda(&self) -> f64 {
        self.relevance().max(self.dispersion)
    }
}
