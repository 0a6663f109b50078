//! Newton's method for equations f(x) = 0 that may be too few, too many or dependent.
//!
//! Each step δ solves J δ = −f in the sense of least squares, and is shortened to a stride. No cost need fall, so it finds unstable
//! roots as readily as stable ones.

use crate::{Regression, dot};

/// The steps, each at most this many sizes long.
const MOST_STEPS: usize = 60;
const STRIDE: f64 = 0.5;
/// It has arrived when a step is shorter than this many sizes.
const ARRIVED: f64 = 1e-9;

/// The point near `start` at which ‖f‖ is least, and that norm. Only the entries `free` change, each of which comes with its size.
/// `linearized` gives −f at a point, and for each of those entries the change of f over that size.
pub fn newton(
    start: &[f64],
    free: &[(usize, f64)],
    linearized: impl Fn(&[f64]) -> (Vec<f64>, Vec<Vec<f64>>),
) -> Option<(Vec<f64>, f64)> {
    let mut point = start.to_vec();
    for _ in 0..MOST_STEPS {
        let (target, columns) = linearized(&point);
        if !target
            .iter()
            .chain(columns.iter().flatten())
            .all(|x| x.is_finite())
        {
            return None;
        }
        let solution = Regression::new(&columns, &target);
        let length = dot(&solution.coefficients, &solution.coefficients).sqrt();
        for (&(j, size), step) in free.iter().zip(&solution.coefficients) {
            point[j] += step * size * (STRIDE / length).min(1.0);
        }
        if length < ARRIVED {
            return Some((point, solution.squares().sqrt()));
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_root_is_found_by_the_free_entries_alone_and_what_cannot_vanish_is_left() {
        let on_circle = |x: &[f64]| {
            let target = vec![4.0 - x[0] * x[0] - x[1] * x[1], 0.25];
            (target, vec![vec![2.0 * x[1] * 3.0, 0.0]])
        };
        let (point, left) = newton(&[1.0, 9.0], &[(1, 3.0)], on_circle).unwrap();
        assert_eq!(point[0], 1.0);
        assert!((point[1] - 3f64.sqrt()).abs() < 1e-14 && (left - 0.25).abs() < 1e-14);
        assert_eq!(newton(&[f64::NAN, 9.0], &[(1, 3.0)], on_circle), None);
    }
}
