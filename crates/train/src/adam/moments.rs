//! Adam's update rule. Candle has one, but it hides its moments, which a checkpoint needs.

use serde::{Deserialize, Serialize};

/// The values of Kingma and Ba.
const BETA: [f64; 2] = [0.9, 0.999];
const EPSILON: f64 = 1e-8;
/// A power of β below this is zero. It would otherwise turn subnormal, and slow.
const NEGLIGIBLE: f64 = 1e-20;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Moments {
    first: Vec<f64>,
    second: Vec<f64>,
    /// β₁ᵗ and β₂ᵗ.
    powers: [f64; 2],
}

impl Moments {
    pub(super) fn new(count: usize) -> Self {
        Self {
            first: vec![0.0; count],
            second: vec![0.0; count],
            powers: [1.0; 2],
        }
    }

    /// θ ← θ − rate · m̂/(√v̂ + ε).
    pub(super) fn step(&mut self, parameters: &mut [f64], gradient: &[f64], rate: f64) {
        self.powers = [0, 1].map(|k| {
            if self.powers[k] > NEGLIGIBLE {
                self.powers[k] * BETA[k]
            } else {
                0.0
            }
        });
        let [unbias_first, unbias_second] = self.powers.map(|power| 1.0 / (1.0 - power));
        for (((x, g), m), v) in parameters
            .iter_mut()
            .zip(gradient)
            .zip(&mut self.first)
            .zip(&mut self.second)
        {
            *m = BETA[0] * *m + (1.0 - BETA[0]) * g;
            *v = BETA[1] * *v + (1.0 - BETA[1]) * g * g;
            *x -= rate * *m * unbias_first / ((*v * unbias_second).sqrt() + EPSILON);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_step_is_that_of_kingma_and_ba() {
        // Their moments are weighted means of all gradients so far, which are here summed afresh at each step.
        let gradients: Vec<f64> = (0..50).map(|n| (0.7 * f64::from(n)).sin() + 0.3).collect();
        let mut moments = Moments::new(1);
        for t in 1..=gradients.len() {
            let mean = |beta: f64, power: i32| {
                let weight = |n: usize| beta.powi((t - 1 - n) as i32);
                let sum: f64 = (0..t).map(|n| weight(n) * gradients[n].powi(power)).sum();
                sum / (0..t).map(weight).sum::<f64>()
            };
            let expected = -0.01 * mean(0.9, 1) / (mean(0.999, 2).sqrt() + 1e-8);
            let mut x = [0.0];
            moments.step(&mut x, &gradients[t - 1..t], 0.01);
            assert!((x[0] - expected).abs() < 1e-14, "step {t}");
        }
    }
}
