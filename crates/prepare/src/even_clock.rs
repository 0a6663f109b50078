//! Times that were rounded when they were written down.
//!
//! At 400 Hz, stamps in milliseconds are 2 and 3 apart in turn, while the samples are evenly spaced.

use hamfit_core::Trajectories;
use hamfit_solve::Regression;

use crate::Rows;
use crate::survey::roughness;

/// The fewest rows from which a clock is judged.
const FEWEST_ROWS: usize = 20;
/// Intervals are the same if they differ by less than this share of the difference between the two kinds.
const SAME: f64 = 0.01;
/// A rounded time is within half a unit of the line, and the fitted line is a little off the true one.
const FARTHEST: f64 = 0.65;
/// The order of the differences by which the two clocks are compared, and the gain that decides.
const ORDER: usize = 4;
const SMOOTHER: f64 = 0.9;

/// The even times that `times` are a rounding of, if they are one.
fn line(times: &[f64]) -> Option<Vec<f64>> {
    let intervals = || times.array_windows().map(|[a, b]| b - a);
    let shortest = intervals().reduce(f64::min)?;
    let unit = intervals().reduce(f64::max)? - shortest;
    let is_either =
        |interval: f64| (interval - shortest).min(shortest + unit - interval) < SAME * unit;
    if times.len() < FEWEST_ROWS || unit < SAME * shortest || !intervals().all(is_either) {
        return None;
    }
    let counts: Vec<f64> = (0..times.len()).map(|n| n as f64).collect();
    let since: Vec<f64> = times.iter().map(|t| t - times[0]).collect();
    let misses = Regression::new(&[vec![1.0; times.len()], counts], &since).residuals;
    let is_rounding = misses.iter().all(|miss| miss.abs() < FARTHEST * unit);
    is_rounding.then(|| times.iter().zip(misses).map(|(t, miss)| t - miss).collect())
}

/// Spaces the times of each run evenly, if they are a rounding of even ones and the motion is smoother
/// for it. Returns the interval of the first such run.
pub(crate) fn restore(data: &mut Trajectories, runs: &[Rows]) -> Option<f64> {
    let lines: Vec<(Rows, Vec<f64>)> = runs
        .iter()
        .filter_map(|rows| Some((rows.clone(), line(&data.times()[rows.clone()])?)))
        .collect();
    let (_, first) = lines.first()?;
    let changed: Vec<Rows> = lines.iter().map(|(rows, _)| rows.clone()).collect();
    let mut even = data.clone();
    for (rows, times) in &lines {
        even.times_mut()[rows.clone()].copy_from_slice(times);
    }
    let ratio = |i: usize| {
        Some(roughness(&even, &changed, i, ORDER)? / roughness(data, &changed, i, ORDER)?)
    };
    let ratios: Vec<f64> = (0..data.dim()).filter_map(ratio).collect();
    if ratios.iter().product::<f64>() >= SMOOTHER {
        return None;
    }
    *data = even;
    Some(first[1] - first[0])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_clock_that_was_rounded_is_made_even() {
        for is_rounded in [true, false] {
            let mut data = Trajectories::new(1);
            for n in 0..200 {
                let even = f64::from(n) * 0.0025;
                let stamp = (f64::from(n) * 2.5).round() / 1000.0;
                data.push(
                    stamp,
                    &[(80.0 * if is_rounded { even } else { stamp }).cos()],
                );
            }
            let interval = restore(&mut data, std::slice::from_ref(&(0..200)));
            assert_eq!(
                interval.map(|interval| (interval * 1e6).round()),
                is_rounded.then_some(2500.0)
            );
        }
    }
}
