//! Newton's iteration for the stages of an implicit Runge–Kutta method, where the fixed point does not contract.
//!
//! The slopes solve Kᵢ = f(y + h Σⱼ aᵢⱼ Kⱼ). With Aᵢ = ∂f/∂y at stage i, each correction solves
//! Σⱼ (δᵢⱼ − h aᵢⱼ Aᵢ) ΔKⱼ = f(Yᵢ) − Kᵢ. The lift of such a step is a system with the transposed matrix.

use hamfit_core::{States, StepError, VectorField};
use hamfit_solve::Regression;
use pulp::Scalar;

use crate::sums::{largest, set_sum};
use crate::{Solver, Tableau};

/// The stage equations of one step.
pub(crate) struct StageEquations<'a> {
    /// For positions, then for momenta.
    pub(crate) tableaux: &'a [Tableau; 2],
    pub(crate) field: &'a dyn VectorField,
    pub(crate) h: &'a [f64],
}

impl StageEquations<'_> {
    /// Finds the `slopes` of a step from `y`, and their `points`. A change in a slope counts by these `weights`. It starts from
    /// Yᵢ = y, since an explicit guess overshoots.
    pub(crate) fn solve(
        &self,
        solver: Solver,
        y: &States,
        weights: &[f64],
        points: &mut [States],
        slopes: &mut [f64],
    ) -> Result<(), StepError> {
        let [q, p] = self.tableaux;
        let size = y.as_slice().len();
        let mut jacobians = vec![States::default(); points.len()];
        let mut changes = jacobians.clone();
        slopes.fill(0.0);
        let correct = || {
            for (i, point) in points.iter_mut().enumerate() {
                set_sum(Scalar, point, Some(y), self.h, [&q.a[i], &p.a[i]], slopes);
                self.field.eval(point, &mut changes[i]);
                let gaps = changes[i].as_mut_slice().iter_mut();
                for (gap, slope) in gaps.zip(&slopes[i * size..]) {
                    *gap -= slope;
                }
                self.field.jacobian(point, &mut jacobians[i]);
            }
            self.solve_linearised(&jacobians, &mut changes, false);
            if !changes.iter().all(States::is_finite) {
                return f64::INFINITY;
            }
            let mut most = 0.0;
            for (i, change) in changes.iter().enumerate() {
                for (slope, change) in slopes[i * size..].iter_mut().zip(change.as_slice()) {
                    *slope += change;
                }
                for (j, weight) in weights.iter().enumerate() {
                    most = f64::max(most, weight * largest(change.row(j)));
                }
            }
            most
        };
        solver
            .solve_by_newton(correct)
            .map_err(|_| StepError::diverged(self.h))
    }

    /// Sets the `cotangents` μᵢ that lift `lambda`, and begins `products` with each Aᵢᵀ μᵢ.
    pub(crate) fn lift(
        &self,
        jacobians: &[States],
        lambda: &States,
        cotangents: &mut [States],
        products: &mut [f64],
    ) {
        let [q, p] = self.tableaux;
        for (i, mu) in cotangents.iter_mut().enumerate() {
            let factors = [&q.b[i..=i], &p.b[i..=i]];
            set_sum(Scalar, mu, None, self.h, factors, lambda.as_slice());
        }
        self.solve_linearised(jacobians, cotangents, true);
        let size = lambda.as_slice().len();
        let mut product = States::default();
        for (i, mu) in cotangents.iter().enumerate() {
            product.set_transposed_product(&jacobians[i], mu);
            products[i * size..][..size].copy_from_slice(product.as_slice());
        }
    }

    /// Replaces `right`, which has a batch for each stage, by the solution of the equations with these Aᵢ, or of their transpose.
    fn solve_linearised(&self, jacobians: &[States], right: &mut [States], is_transposed: bool) {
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
                let slope = jacobians[row / dim].row(row % dim * dim + column % dim)[lane];
                let tableau = &self.tableaux[usize::from(column % dim >= dim / 2)];
                f64::from(row == column) - h * tableau.a[row / dim][column / dim] * slope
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
