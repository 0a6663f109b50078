//! Newton's iteration for the stages of an implicit Runge–Kutta method, where the fixed point does not contract.
//!
//! The slopes solve Kᵢ = f(y + h Σⱼ aᵢⱼ Kⱼ). With Aᵢ = ∂f/∂y at stage i, each correction solves
//! Σⱼ (δᵢⱼ − h aᵢⱼ Aᵢ) ΔKⱼ = f(Yᵢ) − Kᵢ. The lift of such a step is a system with the transposed matrix.

use hamfit_core::{States, VectorField};
use hamfit_solve::Regression;

/// The stage equations of one step, linearised.
pub(crate) struct Linearised<'a> {
    pub(crate) field: &'a dyn VectorField,
    pub(crate) h: &'a [f64],
    /// aᵢⱼ for a coordinate, by i, j and that coordinate.
    pub(crate) a: &'a dyn Fn(usize, usize, usize) -> f64,
    /// Each Aᵢ.
    pub(crate) jacobians: &'a [States],
}

impl Linearised<'_> {
    /// Replaces `right`, which has a batch for each stage, by the solution of the equations, or of their transpose.
    pub(crate) fn solve(&self, right: &mut [States], is_transposed: bool) {
        let dim = right[0].dim();
        let count = right.len() * dim;
        // In units of the scales, no row of the matrix dwarfs another.
        let power = if is_transposed { -1 } else { 1 };
        let scales: Vec<f64> = (0..count)
            .map(|n| self.field.scale(n % dim).powi(power))
            .collect();
        let scale = |n: usize| scales[n];
        for (lane, h) in self.h.iter().enumerate() {
            let entry = |row: usize, column: usize| {
                let slope = self.jacobians[row / dim].row(row % dim * dim + column % dim)[lane];
                f64::from(row == column)
                    - h * (self.a)(row / dim, column / dim, column % dim) * slope
            };
            let scaled = |row: usize, column: usize| {
                let entry = if is_transposed {
                    entry(column, row)
                } else {
                    entry(row, column)
                };
                entry * scale(column) / scale(row)
            };
            let columns: Vec<Vec<f64>> = (0..count)
                .map(|column| (0..count).map(|row| scaled(row, column)).collect())
                .collect();
            let target: Vec<f64> = (0..count)
                .map(|n| right[n / dim].row(n % dim)[lane] / scale(n))
                .collect();
            for (n, x) in Regression::new(&columns, &target)
                .coefficients
                .into_iter()
                .enumerate()
            {
                right[n / dim].row_mut(n % dim)[lane] = x * scale(n);
            }
        }
    }
}
