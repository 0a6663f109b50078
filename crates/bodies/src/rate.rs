//! The factor k in dx/dt = k v, for velocities in other units than the positions and the time.

use crate::{Frames, spread};

/// The rows over which a velocity is integrated. The result of two fewer shows its error.
const POINTS: usize = 8;
/// The intervals that are used.
const SAMPLES: usize = 400;
/// A round number is taken if it is within this many errors.
const MARGIN: f64 = 3.0;

/// The weights that integrate the polynomial through `times` over the middle interval.
fn weights(times: &[f64]) -> Vec<f64> {
    let middle = times.len() / 2;
    hamfit_prepare::integral_weights(times, [times[middle - 1], times[middle]])
}

/// Sums over the intervals of one coordinate, with Δx the step and I the integral of v.
#[derive(Clone, Default)]
struct Sums {
    /// Δx and I of each.
    steps: Vec<[f64; 2]>,
    /// Σ I².
    square: f64,
    /// Σ I Δx.
    product: f64,
    /// Σ I (I − I′), where I′ is the cruder integral.
    bias: f64,
}

/// k, as the roundest number that the data allow, or `None` if the velocities are not those of the positions.
pub fn velocity_factor(frames: &Frames) -> Option<f64> {
    let d = frames.dim() / 2;
    let points = frames
        .stretches
        .iter()
        .map(|rows| rows.len() / 2 * 2)
        .max()?
        .min(POINTS);
    if points < 4 {
        return None;
    }
    let firsts: Vec<usize> = frames
        .stretches
        .iter()
        .flat_map(|rows| rows.start..(rows.end + 1).saturating_sub(points))
        .collect();
    let mut sums = vec![Sums::default(); d];
    for first in spread(&firsts, SAMPLES) {
        let fine = weights(&frames.times[first..first + points]);
        let crude = weights(&frames.times[first + 1..first + points - 1]);
        for (i, sums) in sums.iter_mut().enumerate() {
            let integrate = |weights: &[f64], first: usize| {
                weights
                    .iter()
                    .enumerate()
                    .map(|(k, w)| w * frames.state(first + k)[d + i])
                    .sum::<f64>()
            };
            let integral = integrate(&fine, first);
            let step =
                frames.state(first + points / 2)[i] - frames.state(first + points / 2 - 1)[i];
            if (integral + step).is_finite() {
                sums.steps.push([step, integral]);
                sums.square += integral * integral;
                sums.product += integral * step;
                sums.bias += integral * (integral - integrate(&crude, first + 1));
            }
        }
    }

    // Each coordinate gives a value and an error. The more exact half of them decides.
    let mut estimates = Vec::new();
    for Sums {
        steps,
        square,
        product,
        bias,
    } in sums
        .iter()
        .filter(|sums| sums.square > 0.0 && sums.steps.len() > 1)
    {
        let k = product / square;
        let scatter: f64 = steps
            .iter()
            .map(|[step, integral]| (step - k * integral).powi(2))
            .sum();
        // Noise in v lowers k by about the share of the steps that it leaves unexplained.
        let unexplained = scatter / (k * k * square);
        let error =
            (unexplained / (steps.len() - 1) as f64).sqrt() + unexplained + (bias / square).abs();
        estimates.push([k, (k * error).abs()]);
    }
    estimates.sort_by(|a, b| a[1].total_cmp(&b[1]));
    estimates.truncate(estimates.len().div_ceil(2));
    let k = hamfit_prepare::median(estimates.iter().map(|[k, _]| *k).collect())?;
    let error = MARGIN * estimates[estimates.len() / 2][1] + f64::EPSILON * k;
    if (k - 1.0).abs() <= error {
        return Some(1.0);
    }
    let rounded = (0..f64::DIGITS as usize + 2)
        .filter_map(|decimals| format!("{k:.decimals$e}").parse::<f64>().ok());
    rounded
        .into_iter()
        .find(|round| (round - k).abs() <= error && error < k)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_round_factor_is_found_exactly_and_another_to_many_digits() {
        let factor = |k: f64, sign: f64| {
            let mut data = hamfit_core::Trajectories::new(4);
            for n in 0..200 {
                let t = 0.1 * f64::from(n) + 0.02 * f64::from(n).sin();
                data.push(
                    t,
                    &[
                        t.sin(),
                        (0.3 * t).cos(),
                        sign * t.cos() / k,
                        -sign * 0.3 * (0.3 * t).sin() / k,
                    ],
                );
            }
            velocity_factor(&Frames::new(&data, 2, vec![0], None, 1.0))
        };
        assert_eq!(
            [
                factor(1.0, 1.0),
                factor(86_400.0, 1.0),
                factor(0.0025, 1.0),
                factor(2.0, -1.0)
            ],
            [Some(1.0), Some(86_400.0), Some(0.0025), None]
        );
        assert!((factor(1.0 / 3.0, 1.0).unwrap() - 1.0 / 3.0).abs() < 1e-9);
    }
}
