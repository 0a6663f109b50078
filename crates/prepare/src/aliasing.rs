//! Swings that are sampled so slowly that they pass for slower ones.
//!
//! A swing of frequency ω, seen every h, turns by ωh less whole turns between rows. Its velocity
//! still has the true size, ω times that of the position, so the two seem to be in different units.

use std::f64::consts::{PI, TAU};

use hamfit_core::{Trajectories, short_way};
use hamfit_solve::Regression;

use crate::Rows;
use crate::sampling::{median_interval, some_rows};

/// The places at which the swing is looked at.
const PLACES: usize = 4000;
/// The true turn between rows, less whole turns, must match the seen one to this many radians. A
/// change of units does so by chance in one case out of thirty, if its size is in the range at all.
const MATCH: f64 = 0.1;
/// With more whole turns between rows, the true turn cannot be measured so closely.
const MOST_TURNS: f64 = 3.5;

/// The true period of `position`, if slow sampling explains the `factor` that its velocity seems to need.
pub fn aliased_period(data: &Trajectories, position: usize, factor: f64) -> Option<f64> {
    let runs: Vec<Rows> = data.runs().collect();
    let q = |n: usize| data.row(n)[position];
    let v = |n: usize| data.row(n)[data.dim() / 2 + position];
    let places = some_rows(&runs, 2, PLACES).map(|(n, _)| n + 1);
    let places: Vec<usize> = places
        .filter(|&n| (q(n - 1) + q(n) + q(n + 1) + v(n)).is_finite())
        .collect();
    let column =
        |value: &dyn Fn(usize) -> f64| places.iter().map(|&n| value(n)).collect::<Vec<_>>();

    // A swing obeys q(t + h) = q₀ + q cos ωh + (v/ω) sin ωh, and the same backward in time.
    let even = Regression::new(
        &[column(&|_| 1.0), column(&q)],
        &column(&|n| (q(n + 1) + q(n - 1)) / 2.0),
    );
    let odd = Regression::new(&[column(&v)], &column(&|n| (q(n + 1) - q(n - 1)) / 2.0));
    let seen = even.coefficients[1].acos().copysign(factor);
    let omega = seen.sin() / odd.coefficients[0];
    let turn = omega * median_interval(data.times(), &runs, PLACES);
    let is_alias =
        (PI..MOST_TURNS * TAU).contains(&turn) && short_way(turn - seen, Some(TAU)).abs() < MATCH;
    is_alias.then_some(TAU / omega)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn period(omega: f64, unit: f64) -> Option<f64> {
        let mut data = Trajectories::new(2);
        for n in 0..200 {
            let t = f64::from(n);
            data.push(
                t,
                &[5.0 + (omega * t).sin(), unit * omega * (omega * t).cos()],
            );
        }
        aliased_period(&data, 0, crate::velocity_factors(&data, &[None])[0]?)
    }

    #[test]
    fn an_alias_is_told_from_a_change_of_units() {
        for omega in [5.5, 7.0, 13.0] {
            assert!((period(omega, 1.0).unwrap() * omega / TAU - 1.0).abs() < 1e-9);
        }
        assert_eq!([1.0, TAU, 57.3].map(|unit| period(0.3, unit)), [None; 3]);
    }
}
