//! Velocities that are no measurement of their own, because software made them from the positions.
//!
//! A difference or a smoother repeats the noise of the positions, and weakens fast motion. Such a
//! column adds nothing to the positions, and a fit that trusts it is led astray.

use hamfit_core::{Coordinates, NORMAL_MEDIAN, Trajectories, short_way};
use hamfit_solve::Regression;

use crate::polynomial::integral_weights;
use crate::sampling::some_rows;
use crate::survey::roughness;
use crate::velocities::NEAR_ONE;
use crate::{Rows, median};

/// The rows on either side that a filter is sought in: those of a difference, and of usual smoothers.
const REACHES: [usize; 3] = [1, 4, 12];
/// The most places at which velocity and positions are compared.
const PLACES: usize = 1500;
/// A filter is fitted only to this many places for each of its weights, or it would fit anything.
const PLACES_PER_WEIGHT: usize = 10;
/// A place is left out of that fit if it misses by this many times the median: an outlier.
const OUTLYING: f64 = 6.0;
/// A measured velocity differs from any filter of the positions by at least the noise which that
/// filter lets through. One that differs by less than this share of it holds that very noise.
const SHARED_NOISE: f64 = 0.4;
/// Orders of difference that agree on noise to this ratio, while smooth motion falls far more.
const NOISE_ORDERS: [usize; 2] = [12, 8];
const WHITE_RATIO: f64 = 0.6;
/// The intervals over which the velocity is integrated.
const SPAN: usize = 4;
/// Velocities contradict the positions if they miss by this many times what noise and the rule of
/// integration explain. Noise that is correlated from row to row stays below that.
const CONTRADICTION: f64 = 5.0;
/// So they do if the miss has the sign of their curvature by this margin: three times in four.
const CUT_PEAKS: f64 = 0.5;
/// A miss below this share of the motion harms no fit.
const NEGLIGIBLE: f64 = 1e-5;
/// Positions alone will do if the state moves by less than this many spreads between rows.
const COARSEST: f64 = 0.7;

/// How a velocity gave itself away.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Derivation {
    /// It holds the noise of the positions.
    Filtered,
    /// It is smooth, yet its integral is not the change of the positions.
    Distorted,
}

struct Pair<'a> {
    data: &'a Trajectories,
    runs: &'a [Rows],
    q: usize,
    v: usize,
    rate: f64,
    turn: Option<f64>,
}

/// The standard deviation of normal `values`, by their median size.
fn typical(values: &[f64]) -> Option<f64> {
    Some(median(values.iter().map(|x| x.abs()).collect())? / NORMAL_MEDIAN)
}

/// The mean product of the signs of `a` and `b`, weighted by the size of `b`.
fn agreement(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a.signum() * b).sum::<f64>()
        / b.iter().map(|b| b.abs()).sum::<f64>()
}

/// The integral from the first of `times` to the last of the polynomial through `values`.
fn integral(times: &[f64], values: &[f64]) -> f64 {
    let weights = integral_weights(times, [times[0], times[times.len() - 1]]);
    weights
        .iter()
        .zip(values)
        .map(|(weight, value)| weight * value)
        .sum()
}

impl Pair<'_> {
    /// The change of the position from row `from` to row `to`.
    fn change(&self, from: usize, to: usize) -> f64 {
        let step = |n: usize| {
            short_way(
                self.data.row(n + 1)[self.q] - self.data.row(n)[self.q],
                self.turn,
            )
        };
        (from..to).map(step).sum::<f64>() - (to..from).map(step).sum::<f64>()
    }

    fn velocity(&self, n: usize) -> f64 {
        self.rate * self.data.row(n)[self.v]
    }

    /// The noise of the position, if high differences show a floor of it.
    fn position_noise(&self) -> Option<f64> {
        let [highest, lower] =
            NOISE_ORDERS.map(|order| roughness(self.data, self.runs, self.q, order));
        highest.filter(|&highest| Some(highest / WHITE_RATIO) > lower)
    }

    /// Whether some filter of the positions within `reach` rows gives the velocity, noise and all.
    fn shares_noise(&self, reach: usize, noise: f64) -> bool {
        let mut rows = Vec::new();
        let mut targets = Vec::new();
        for (first, _) in some_rows(self.runs, 2 * reach, PLACES) {
            let n = first + reach;
            let row: Vec<f64> = (first..=n + reach)
                .filter(|&m| m != n)
                .map(|m| self.change(n, m))
                .collect();
            if row.iter().chain([&self.velocity(n)]).all(|x| x.is_finite()) {
                rows.push(row);
                targets.push(self.velocity(n));
            }
        }
        if rows.len() < PLACES_PER_WEIGHT * 2 * reach {
            return false;
        }
        let fit = |kept: &[usize]| {
            let columns: Vec<Vec<f64>> = (0..2 * reach)
                .map(|j| kept.iter().map(|&k| rows[k][j]).collect())
                .collect();
            Regression::new(
                &columns,
                &kept.iter().map(|&k| targets[k]).collect::<Vec<_>>(),
            )
        };
        let mut kept: Vec<usize> = (0..rows.len()).collect();
        let rough = fit(&kept).residuals;
        let limit = OUTLYING * typical(&rough).unwrap_or(0.0);
        kept.retain(|&k| rough[k].abs() <= limit);
        let Regression {
            coefficients,
            residuals,
            ..
        } = fit(&kept);
        let middle: f64 = coefficients.iter().sum();
        let gain = (coefficients.iter().map(|c| c * c).sum::<f64>() + middle * middle).sqrt();
        typical(&residuals).is_some_and(|miss| miss < SHARED_NOISE * noise * gain)
    }

    /// Whether the integral of the velocity misses the change of the position by more than it may.
    fn contradicts(&self) -> Option<bool> {
        let mut misses = Vec::new();
        let mut rule_errors = Vec::new();
        let mut changes = Vec::new();
        let mut spans = Vec::new();
        let mut curvatures = Vec::new();
        for (n, _) in some_rows(self.runs, SPAN, PLACES) {
            let t = &self.data.times()[n..=n + SPAN];
            let v: Vec<f64> = (n..=n + SPAN).map(|m| self.velocity(m)).collect();
            let whole = integral(t, &v);
            let change = self.change(n, n + SPAN);
            if (whole - change).is_finite() {
                misses.push(whole - change);
                // Simpson's rule on each half is of lower order, so its error bounds that of the whole.
                rule_errors.push(whole - integral(&t[..3], &v[..3]) - integral(&t[2..], &v[2..]));
                changes.push(change);
                curvatures.push(v[0] - 2.0 * v[SPAN / 2] + v[SPAN]);
                spans.push(t[SPAN] - t[0]);
            }
        }
        let noise = |i: usize| roughness(self.data, self.runs, i, NOISE_ORDERS[1]);
        let from_positions = 2f64.sqrt() * noise(self.q)?;
        let from_velocities = self.rate * noise(self.v)? * median(spans)? / (SPAN as f64).sqrt();
        let miss = typical(&misses)?;
        let is_real =
            miss > CONTRADICTION * typical(&rule_errors)? && miss > NEGLIGIBLE * typical(&changes)?;
        let is_beyond_noise = miss > CONTRADICTION * from_positions.hypot(from_velocities);
        // A smoother cuts the peaks, so its error follows the velocity's curvature. Noise does not.
        Some(is_real && (is_beyond_noise || agreement(&misses, &curvatures) > CUT_PEAKS))
    }

    /// Whether the velocity changes so much between rows that positions alone would not show it.
    fn is_coarse(&self) -> bool {
        let places = || {
            some_rows(self.runs, 1, PLACES)
                .map(|(n, _)| n)
                .filter(|&n| (self.velocity(n) + self.velocity(n + 1)).is_finite())
        };
        let changes: f64 = places()
            .map(|n| (self.velocity(n + 1) - self.velocity(n)).powi(2))
            .sum();
        changes > COARSEST * COARSEST * places().map(|n| self.velocity(n).powi(2)).sum::<f64>()
    }

    fn derivation(&self) -> Option<Derivation> {
        let noise = self.position_noise();
        if noise.is_some_and(|noise| REACHES.iter().any(|&reach| self.shares_noise(reach, noise))) {
            return Some(Derivation::Filtered);
        }
        (self.contradicts()? && !self.is_coarse()).then_some(Derivation::Distorted)
    }
}

/// Whether the velocity of `position` was made from the positions. `data` holds whole states.
pub fn derivation(
    data: &Trajectories,
    coordinates: &Coordinates,
    position: usize,
) -> Option<Derivation> {
    let runs: Vec<Rows> = data.runs().collect();
    let factor = coordinates.rates.as_ref()?[position];
    // A factor near one is no change of units, but may be the very loss of a smoother.
    let rate = if NEAR_ONE.contains(&factor) {
        1.0
    } else {
        factor
    };
    Pair {
        data,
        runs: &runs,
        q: position,
        v: data.dim() / 2 + position,
        rate,
        turn: coordinates.turn(position),
    }
    .derivation()
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;

    const DT: f64 = 0.1;

    /// Two tones with `noise`. `velocity` gets the measured positions around a row, and its own measurement.
    fn judged(noise: f64, velocity: impl Fn(&[f64], f64) -> f64) -> Option<Derivation> {
        let mut rng = rand::rngs::StdRng::seed_from_u64(1);
        let mut jitter = || noise * rng.sample::<f64, _>(rand_distr::StandardNormal);
        let times: Vec<f64> = (0..400).map(|n| DT * f64::from(n)).collect();
        let q: Vec<f64> = times
            .iter()
            .map(|t| t.sin() + 0.3 * (2.7 * t).sin() + jitter())
            .collect();
        let mut data = Trajectories::new(2);
        for (around, &t) in q.windows(7).zip(&times[3..]) {
            data.push(
                t,
                &[
                    around[3],
                    velocity(around, t.cos() + 0.81 * (2.7 * t).cos() + jitter()),
                ],
            );
        }
        derivation(
            &data,
            &Coordinates {
                rates: Some(vec![1.0]),
                ..Coordinates::canonical(1)
            },
            0,
        )
    }

    #[test]
    fn differences_and_smoothers_are_recognised_and_measurements_are_not() {
        let difference = |q: &[f64], _| (q[4] - q[2]) / (2.0 * DT);
        let slope =
            |q: &[f64], _| (0..7).map(|k| (k as f64 - 3.0) * q[k]).sum::<f64>() / (28.0 * DT);
        for noise in [0.0, 1e-6, 1e-3, 0.02] {
            assert_eq!(judged(noise, |_, measured| measured), None, "{noise}");
            assert!(
                judged(noise, difference).is_some() && judged(noise, slope).is_some(),
                "{noise}"
            );
        }
    }
}
