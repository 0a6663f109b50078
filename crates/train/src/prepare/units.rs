//! Angles that wrap, and velocities in other units than the positions and the time imply.

use std::f64::consts::{PI, TAU};

use hamfit_core::Trajectories;

use crate::series::{Rows, median, some_rows};

/// Whether column `i`, but for a few outliers, stays within one `turn`.
fn is_within(data: &Trajectories, i: usize, turn: f64) -> bool {
    let all = 0..data.times().len();
    let mut values: Vec<f64> =
        some_rows(std::slice::from_ref(&all), 0, 4000).map(|(n, _)| data.row(n)[i]).filter(|x| !x.is_nan()).collect();
    values.sort_unstable_by(f64::total_cmp);
    let outliers = values.len() / 100;
    values.get(outliers).is_some_and(|low| values[values.len() - 1 - outliers] - low <= 1.05 * turn)
}

/// Whether column `i` stays within one `turn` and jumps from one end of it to the other.
pub fn wraps_at(data: &Trajectories, i: usize, turn: f64) -> bool {
    let value = |n: usize| data.row(n)[i];
    // An outlier jumps too, but comes straight back.
    let jumps_at =
        |n: usize| [n, n + 1].iter().all(|&m| (0.75 * turn..1.05 * turn).contains(&(value(m) - value(n - 1)).abs()));
    let from_before = |n: usize| (value(n - 1) - value(n - 2)).abs() < 0.25 * turn;
    let wraps = |rows: Rows| (rows.start + 2..rows.end - 1).any(|n| jumps_at(n) && from_before(n));
    let jumps = (1..data.times().len()).any(|n| (value(n) - value(n - 1)).abs() > 0.75 * turn);
    jumps && data.runs().any(wraps) && is_within(data, i, turn)
}

/// Makes each angle continuous along its run.
pub(super) fn unwrap_angles(data: &mut Trajectories, runs: &[Rows], periods: &[Option<f64>]) {
    for (i, turn) in periods.iter().enumerate().filter_map(|(i, turn)| Some((i, (*turn)?))) {
        for rows in runs {
            let mut previous = f64::NAN;
            for n in rows.clone() {
                let angle = &mut data.row_mut(n)[i];
                let turns = ((*angle - previous) / turn).round();
                if turns.abs() >= 1.0 {
                    *angle -= turns * turn;
                }
                previous = if angle.is_nan() { previous } else { *angle };
            }
        }
    }
}

/// The nearest factor that a change of units explains, if one lies within `tolerance`.
fn known_factor(factor: f64, tolerance: f64) -> Option<f64> {
    let times = [1.0, 60.0, 3600.0, 86_400.0, 365.25 * 86_400.0, 365.25, 24.0].into_iter().flat_map(|x| [x, 1.0 / x]);
    let turns = [180.0 / PI, TAU, TAU / 60.0, 6.0].into_iter().flat_map(|x| [x, 1.0 / x]);
    let astronomical = [86_400.0 / 149_597_870.7, 149_597_870.7 / 86_400.0];
    let bases: Vec<f64> = times.chain(turns).chain(astronomical).collect();
    // Plain factors come first: with a power of ten they lie too densely to be told apart.
    let prefixed = [1.0, 1e3, 1e-3, 1e2, 1e-2, 10.0, 0.1, 1e6, 1e-6, 1e9, 1e-9].into_iter();
    let mut candidates =
        prefixed.flat_map(|power| bases.iter().map(move |base| (base * power, power == 1.0 || *base == 1.0)));
    let close = |&(known, plain): &(f64, bool)| {
        (factor.abs() / known - 1.0).abs() < if plain { tolerance } else { tolerance / 10.0 }
    };
    candidates.find(close).map(|(known, _)| known.copysign(factor))
}

/// For each position, the factor k in dq/dt = k v. `turns` gives the turn of each angle, in case it is wrapped.
///
/// It compares the change of q with the integral of v, by Simpson's rule where runs are long
/// enough. A factor within that rule's error of one is one. `None` means that no factor fits.
pub fn velocity_factors(data: &Trajectories, turns: &[Option<f64>]) -> Vec<Option<f64>> {
    let (d, runs, t) = (data.dim() / 2, data.runs().collect::<Vec<_>>(), data.times());
    let lag = if runs.iter().filter(|rows| rows.len() > 2).count() * 2 >= runs.len() { 2 } else { 1 };
    let factor = |i: usize| {
        let turn = turns[i].filter(|&turn| is_within(data, i, turn));
        let (q, v) = (|n: usize| data.row(n)[i], |n: usize| data.row(n)[d + i]);
        let moved =
            |n: usize| turn.map_or(q(n + 1) - q(n), |turn| q(n + 1) - q(n) - turn * ((q(n + 1) - q(n)) / turn).round());
        let integral = |n: usize| {
            let a = t[n + 1] - t[n];
            if lag == 1 {
                return a * (v(n) + v(n + 1)) / 2.0;
            }
            let b = t[n + 2] - t[n + 1];
            let even = (0.4..2.5).contains(&(a / b));
            if even {
                (a + b) / 6.0 * ((2.0 - b / a) * v(n) + (a + b).powi(2) / (a * b) * v(n + 1) + (2.0 - a / b) * v(n + 2))
            } else {
                f64::NAN
            }
        };
        // Noise hides the relation over one step of finely sampled data, so ever longer spans are tried.
        let over = |count: usize| {
            let pair = |(n, _): (usize, &Rows)| -> (f64, f64) {
                ((n..n + count * lag).map(moved).sum(), (0..count).map(|k| integral(n + k * lag)).sum())
            };
            let pairs: Vec<(f64, f64)> =
                some_rows(&runs, count * lag, 2000).map(pair).filter(|(dq, sum)| (dq / sum).is_finite()).collect();
            let large = 0.5 * (pairs.iter().map(|pair| pair.1.abs()).sum::<f64>() / pairs.len() as f64);
            let ratios: Vec<f64> =
                pairs.iter().filter(|pair| pair.1.abs() >= large).map(|(dq, sum)| dq / sum).collect();
            let factor = median(ratios.clone())?;
            let scatter = median(ratios.iter().map(|ratio| (ratio / factor - 1.0).abs()).collect())?;
            Some((factor, scatter, 3.0 * scatter / (ratios.len() as f64).sqrt()))
        };
        let tries = [1, 2, 5, 16, 64].into_iter().filter_map(over);
        let Some((factor, scatter, error)) = tries.min_by(|a, b| a.1.total_cmp(&b.1)) else {
            return Some(1.0);
        };
        let is_one = (factor - 1.0).abs() < (if lag == 2 { 0.04 } else { 0.25 }) + error + scatter;
        // A factor near one comes from smoothing or calibration, not from units.
        let known = known_factor(factor, 0.025).filter(|known| !(0.7..1.4).contains(known));
        (scatter < 0.3).then(|| if is_one { 1.0 } else { known.unwrap_or(factor) })
    };
    (0..d).map(factor).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn factor_of(velocity: impl Fn(f64) -> f64) -> Option<f64> {
        let mut data = Trajectories::new(2);
        (0..300).map(|n| 0.2 * f64::from(n)).for_each(|t| data.push(t, &[t.sin(), velocity(t)]));
        velocity_factors(&data, &[None])[0]
    }

    #[test]
    fn factors_are_snapped_to_units_or_measured() {
        for known in [1.0, 86_400.0, 180.0 / PI, 1e-3, -1.0] {
            assert_eq!(factor_of(|t| 1.01 * t.cos() / known), Some(known));
        }
        assert!((factor_of(|t| t.cos() / 2.7).unwrap() / 2.7 - 1.0).abs() < 1e-4);
        assert_eq!(factor_of(|t| (0.37 * t).cos()), None);
    }
}
