//! Angles that wrap.

use hamfit_core::Trajectories;

use crate::Rows;
use crate::sampling::trimmed_range;

/// One value in this many may be an outlier.
const OUTLIERS_ONE_IN: usize = 100;
/// A wrapped angle spans at most this many turns: one, and the noise at both ends.
const WRAPPED_SPAN: f64 = 1.05;
/// The most that an angle moves between rows, in turns. Faster motion cannot be told from a wrap.
const LONGEST_MOVE: f64 = 0.25;

/// Whether column `i`, but for a few outliers, stays within one `turn`.
pub(crate) fn is_within(data: &Trajectories, i: usize, turn: f64) -> bool {
    let all = 0..data.times().len();
    let range = trimmed_range(data, std::slice::from_ref(&all), i, OUTLIERS_ONE_IN);
    range.is_some_and(|range| range.end - range.start <= WRAPPED_SPAN * turn)
}

/// Whether column `i` stays within one `turn` and jumps from one end of it to the other.
pub fn wraps_at(data: &Trajectories, i: usize, turn: f64) -> bool {
    let change = |from: usize, to: usize| (data.row(to)[i] - data.row(from)[i]).abs();
    let jump = (1.0 - LONGEST_MOVE) * turn..WRAPPED_SPAN * turn;
    if !(1..data.times().len()).any(|n| change(n - 1, n) > jump.start) {
        return false;
    }
    // An outlier jumps too, but comes straight back.
    let wraps_before = |n: usize| {
        jump.contains(&change(n - 1, n))
            && jump.contains(&change(n - 1, n + 1))
            && change(n - 2, n - 1) < LONGEST_MOVE * turn
    };
    data.runs()
        .any(|rows| (rows.start + 2..rows.end - 1).any(wraps_before))
        && is_within(data, i, turn)
}

/// Makes each angle continuous along its run.
pub fn unwrap(data: &mut Trajectories, periods: &[Option<f64>]) {
    let runs: Vec<Rows> = data.runs().collect();
    for (i, period) in periods.iter().enumerate() {
        let Some(turn) = period else { continue };
        for rows in &runs {
            let mut previous = f64::NAN;
            for n in rows.clone() {
                let angle = &mut data.row_mut(n)[i];
                let turns = ((*angle - previous) / turn).round();
                if turns.abs() >= 1.0 {
                    *angle -= turns * turn;
                }
                if !angle.is_nan() {
                    previous = *angle;
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wrapped_rotation_is_noticed_and_unwrapped() {
        let mut data = Trajectories::new(1);
        for n in 0..100 {
            data.push(f64::from(n), &[f64::from(25 * n % 360)]);
        }
        assert!(wraps_at(&data, 0, 360.0) && !wraps_at(&data, 0, std::f64::consts::TAU));
        unwrap(&mut data, &[Some(360.0)]);
        assert_eq!(data.row(99), [2475.0]);
    }
}
