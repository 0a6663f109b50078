//! What the residuals of a fit are worth when laws are compared.

use serde::{Deserialize, Serialize};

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
pub struct Evidence {
    /// For each coordinate, its noise.
    pub noise: Vec<f64>,
    /// The sum of its square residuals by Huber's loss.
    pub losses: Vec<f64>,
    /// For each coordinate, the degrees of freedom.
    pub freedom: Vec<f64>,
    /// The variance of a typical parameter over that under white noise.
    pub dispersion: f64,
    /// The share of the residuals that is pattern.
    pub pattern: f64,
    /// The χ² of the motion itself.
    pub signal: f64,
}

impl Evidence {
    /// The degrees of freedom of all coordinates.
    pub fn count(&self) -> f64 {
        self.freedom.iter().sum::<f64>().max(3.0)
    }

    /// The χ² of `other` under this noise.
    pub fn chi_square(&self, other: &Self) -> f64 {
        other
            .losses
            .iter()
            .zip(&self.noise)
            .map(|(loss, noise)| loss / (noise * noise))
            .sum()
    }

    /// The mean logarithm of the noise of `other` over this.
    pub fn log_noise_ratio(&self, other: &Self) -> f64 {
        let share = |i: usize| self.freedom[i] * (other.noise[i] / self.noise[i]).ln();
        (0..self.noise.len()).map(share).sum::<f64>() / self.count()
    }

    /// The λ that the size of the residuals calls for, however many they are.
    pub fn relevance(&self) -> f64 {
        let count = self.count();
        let patterned = self.pattern
            * (TRACE * self.signal).clamp(SHARE_OF_PATTERN * count, TRACE_GAIN * count);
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
