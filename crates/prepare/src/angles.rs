//! Angles that wrap.

use std::f64::consts::TAU;

use hamfit_core::Trajectories;

use crate::Rows;
use crate::sampling::trimmed_range;

/// One value in this many may be an outlier.
const OUTLIERS_ONE_IN: usize = 100;
/// A wrapped angle spans at most this many turns: one, and the noise at both ends.
const WRAPPED_SPAN: f64 = 1.05;
/// The most that an angle moves between rows, in turns. Faster motion cannot be told from a wrap.
const LONGEST_MOVE: f64 = 0.25;
/// A step in time is a gap if it is this many times as long as its neighbours.
const GAP: f64 = 10.0;
/// The fewest counts in a turn of an encoder.
const FEWEST_COUNTS: f64 = 256.0;

/// Whether column `i`, but for a few outliers, stays within one `turn`.
pub(crate) fn is_within(data: &Trajectories, i: usize, turn: f64) -> bool {
    let all = 0..data.times().len();
    let range = trimmed_range(data, std::slice::from_ref(&all), i, OUTLIERS_ONE_IN);
    range.is_some_and(|range| range.end - range.start <= WRAPPED_SPAN * turn)
}

/// Whether column `i` stays within one `turn` and jumps from one end of it to the other.
fn wraps_at(data: &Trajectories, i: usize, turn: f64) -> bool {
    let change = |from: usize, to: usize| (data.row(to)[i] - data.row(from)[i]).abs();
    let jump = (1.0 - LONGEST_MOVE) * turn..WRAPPED_SPAN * turn;
    if !(1..data.times().len()).any(|n| change(n - 1, n) > jump.start) {
        return false;
    }
    let step = |n: usize| data.times()[n] - data.times()[n - 1];
    // An outlier jumps too, but comes straight back. Across a gap in time, anything may jump.
    let wraps_before = |n: usize| {
        jump.contains(&change(n - 1, n))
            && jump.contains(&change(n - 1, n + 1))
            && change(n - 2, n - 1) < LONGEST_MOVE * turn
            && step(n) < GAP * step(n - 1).max(step(n + 1))
    };
    data.runs()
        .any(|rows| (rows.start + 2..rows.end - 1).any(wraps_before))
        && is_within(data, i, turn)
}

/// The counts in a turn, if column `i` is an encoder that wraps at a power of two. Unlike a switch between two levels, it
/// moves on through the jump at the speed that it had.
fn counts_in_turn(data: &Trajectories, i: usize) -> Option<f64> {
    let values = || (0..data.times().len()).map(|n| data.row(n)[i]);
    let span = values().fold(f64::NAN, f64::max) - values().fold(f64::NAN, f64::min);
    let turn = (span + 1.0).log2().ceil().exp2();
    let is_whole = values().all(|x| x.is_nan() || x.fract() == 0.0);
    let moves_through = |n: usize| {
        let before = data.row(n - 1)[i] - data.row(n - 2)[i];
        let across = data.row(n)[i] - data.row(n - 1)[i] + turn * before.signum();
        let is_motion = before.abs() > 1.0 && before.abs() < LONGEST_MOVE * turn;
        is_motion && (across - before).abs() < before.abs() / 2.0
    };
    let is_encoder =
        is_whole && turn >= FEWEST_COUNTS && (2..data.times().len()).any(moves_through);
    is_encoder.then_some(turn)
}

/// The turn at which column `i` wraps, if it does: in radians, in degrees or in the counts of an encoder.
pub fn wrapping_turn(data: &Trajectories, i: usize) -> Option<f64> {
    let wraps = |&turn: &f64| wraps_at(data, i, turn);
    let usual = [TAU, 360.0].into_iter().find(wraps);
    usual.or_else(|| counts_in_turn(data, i).filter(wraps))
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
    fn an_encoder_wraps_and_a_switch_does_not() {
        let mut data = Trajectories::new(2);
        for n in 0..200 {
            let counts = (400.0 * (0.1 * f64::from(n)).cos()).round();
            let duty = 255 * (n / 20 % 2);
            data.push(f64::from(n), &[counts.rem_euclid(4096.0), f64::from(duty)]);
        }
        assert_eq!(
            [0, 1].map(|i| wrapping_turn(&data, i)),
            [Some(4096.0), None]
        );
    }

    #[test]
    fn a_wrapped_rotation_is_noticed_and_unwrapped() {
        let mut data = Trajectories::new(1);
        for n in 0..100 {
            data.push(f64::from(n), &[f64::from(25 * n % 360)]);
        }
        assert!(wraps_at(&data, 0, 360.0) && !wraps_at(&data, 0, TAU));
        unwrap(&mut data, &[Some(360.0)]);
        assert_eq!(data.row(99), [2475.0]);
    }
}
