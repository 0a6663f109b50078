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
    use candle_core::{Device, Var};
    use candle_nn::{AdamW, Optimizer, ParamsAdamW};

    use super::*;

    #[test]
    fn the_update_is_candles() {
        let mut ours = [1.0, -2.0];
        let theirs = Var::new(&ours, &Device::Cpu).unwrap();
        let mut optimizer = AdamW::new(
            vec![theirs.clone()],
            ParamsAdamW {
                lr: 0.01,
                weight_decay: 0.0,
                ..Default::default()
            },
        )
        .unwrap();
        let mut moments = Moments::new(2);
        for _ in 0..50 {
            optimizer
                .backward_step(&theirs.sqr().unwrap().sum_all().unwrap())
                .unwrap();
            let gradient = ours.map(|x| 2.0 * x);
            moments.step(&mut ours, &gradient, 0.01);
        }
        assert!(
            theirs
                .to_vec1::<f64>()
                .unwrap()
                .iter()
                .zip(ours)
                .all(|(a, b)| (a - b).abs() < 1e-13)
        );
    }
}
