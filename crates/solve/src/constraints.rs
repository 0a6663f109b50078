//! A fit under linear constraints Vᵀ δθ = b, from its errors without them.
//!
//! With the covariance (L Lᵀ)⁻¹ and W = L⁻¹ V, the likeliest change is δθ = L⁻ᵀ W (WᵀW)⁻¹ b. It raises χ² by bᵀ (WᵀW)⁻¹ b.

use faer::Mat;
use hamfit_core::States;

use crate::{Factor, Precision, dot};

/// A factor cannot hold an error of zero. The variance along a constraint is divided by this instead.
const STIFFNESS: f64 = 1e6;

/// Constraints on parameters whose precision is known.
pub struct Constraints<'a> {
    precision: &'a Precision,
    /// The columns of V, and those of W.
    normals: Vec<Vec<f64>>,
    whitened: Vec<Vec<f64>>,
    /// Of WᵀW.
    factor: Factor,
}

fn factor_of(size: usize, entry: impl Fn(usize, usize) -> f64) -> Option<Factor> {
    let all: Vec<usize> = (0..size).collect();
    Factor::new(&Mat::from_fn(size, size, entry), &all, |_| 0.0)
}

impl<'a> Constraints<'a> {
    /// `None` if the `normals` depend on each other, or only on parameters that were held.
    pub fn new(precision: &'a Precision, normals: Vec<Vec<f64>>) -> Option<Self> {
        let slopes = States::from_fn(precision.count, normals.len(), |j, k| normals[k][j]);
        let slopes = precision.whitened(slopes);
        let whitened: Vec<Vec<f64>> = (0..normals.len()).map(|k| slopes.point(k)).collect();
        let factor = factor_of(normals.len(), |a, b| dot(&whitened[a], &whitened[b]))?;
        Some(Self {
            precision,
            normals,
            whitened,
            factor,
        })
    }

    /// How many they are.
    pub fn count(&self) -> usize {
        self.normals.len()
    }

    /// Vᵀ `change`.
    pub fn along(&self, change: &[f64]) -> Vec<f64> {
        let each = |normal: &Vec<f64>| dot(normal, change);
        self.normals.iter().map(each).collect()
    }

    /// The likeliest δθ for this `b`, and what it adds to χ².
    pub fn least_change(&self, b: &[f64]) -> (Vec<f64>, f64) {
        let multipliers = self.factor.solve(|k| b[k]);
        let mut change = vec![0.0; self.precision.count];
        for (column, multiplier) in self.whitened.iter().zip(&multipliers) {
            for (x, w) in change.iter_mut().zip(column) {
                *x += multiplier * w;
            }
        }
        for i in (0..change.len()).rev() {
            let row = self.precision.row(i);
            change[i] = if row[i] == 0.0 {
                0.0
            } else {
                change[i] / row[i]
            };
            for j in 0..i {
                change[j] -= row[j] * change[i];
            }
        }
        (change, dot(&multipliers, b))
    }

    /// The precision that is left under them.
    pub fn precision(&self) -> Option<Precision> {
        let own = self.precision;
        let row_of_w = |j: usize| -> Vec<f64> { self.whitened.iter().map(|w| w[j]).collect() };
        let units: Vec<Vec<f64>> = (0..own.count)
            .map(|j| self.factor.whiten(&row_of_w(j)))
            .collect();
        let stiffened =
            |i: usize, j: usize| f64::from(i == j) + STIFFNESS * dot(&units[i], &units[j]);
        let stiffened = factor_of(own.count, stiffened)?;
        let m = stiffened.entries();
        let mut deviations = own.arrays()[1].to_vec();
        for delta in deviations.chunks_mut(own.count) {
            let (excess, _) = self.least_change(&self.along(delta));
            for (x, excess) in delta.iter_mut().zip(excess) {
                *x -= excess;
            }
        }
        let product = |i: usize, j: usize| (j..=i).map(|k| own.row(i)[k] * m(k, j)).sum();
        let precision = Precision::from_fn(own.count, product).with_deviations(deviations);
        Some(precision.with_law_spreads(own.law_spreads().to_vec()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_measurements_of_one_quantity_give_their_weighted_mean() {
        // 10 ± 3 and 15 ± 4, with a held parameter between them, have the mean 11.8 ± 2.4 and χ² = 1.
        let diagonal = [1.0 / 3.0, 0.0, 0.25];
        let precision = Precision::from_fn(3, |i, j| f64::from(i == j) * diagonal[i]);
        let equal = Constraints::new(&precision, vec![vec![1.0, 7.0, -1.0]]).unwrap();
        let (change, chi_square) = equal.least_change(&[5.0]);
        let tied = equal.precision().unwrap();
        let errors = [0, 2].map(|j| tied.parameter_error(j).unwrap());
        let found = [&change[..], &[chi_square], &errors].concat();
        for (found, expected) in found.iter().zip([1.8, 0.0, -3.2, 1.0, 2.4, 2.4]) {
            assert!((found - expected).abs() < 1e-5, "{found} for {expected}");
        }
    }
}
