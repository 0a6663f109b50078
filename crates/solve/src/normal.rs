//! The normal equations.

use faer::Mat;

use crate::{Rows, Triangle, dot};

/// The cost near θ: cost + 2 gradientᵀδ + δᵀ matrix δ.
#[derive(Debug, Clone)]
pub struct Normal {
    /// JᵀJ.
    pub matrix: Mat<f64>,
    /// Jᵀr.
    pub gradient: Vec<f64>,
    /// rᵀr.
    pub cost: f64,
    /// R with RᵀR = JᵀJ, if its digits are needed.
    pub root: Option<Root>,
}

/// The triangle of some columns of J.
#[derive(Debug, Clone)]
pub struct Root {
    /// The parameter of each column, in rising order.
    pub columns: Vec<usize>,
    /// R of those columns.
    pub triangle: Triangle,
}

impl Root {
    /// The triangle whose RᵀR is JᵀJ + diag(`shift`) for the parameters `free`, which must be among the columns.
    pub(crate) fn shifted(&self, free: &[usize], shift: impl Fn(usize) -> f64) -> Triangle {
        let weight = |n: usize| shift(free[n]).sqrt();
        if free == self.columns {
            return self.triangle.with_prior(weight);
        }
        let places: Vec<usize> = free
            .iter()
            .map(|&j| self.columns.partition_point(|&column| column < j))
            .collect();
        let mut rows = Rows::new(free.len());
        for i in 0..self.columns.len() {
            let row: Vec<f64> = places.iter().map(|&n| self.triangle.row(i)[n]).collect();
            rows.push(1.0, &[&row, &[0.0]]);
        }
        rows.finish().with_prior(weight)
    }

    /// ‖J `delta`‖².
    fn square(&self, delta: &[f64]) -> f64 {
        let entry = |i: usize| -> f64 {
            self.columns
                .iter()
                .zip(self.triangle.row(i))
                .map(|(&j, r)| r * delta[j])
                .sum()
        };
        (0..self.columns.len()).map(|i| entry(i).powi(2)).sum()
    }
}

impl Normal {
    /// No equations.
    pub fn empty() -> Self {
        Self {
            matrix: Mat::new(),
            gradient: Vec::new(),
            cost: 0.0,
            root: None,
        }
    }

    /// The share of the mean curvature that is lost in rounding.
    pub fn rounding(&self) -> f64 {
        const OF_PRODUCTS: f64 = 1e-16;
        const OF_REFLECTIONS: f64 = 1e-26;
        if self.root.is_some() {
            OF_REFLECTIONS
        } else {
            OF_PRODUCTS
        }
    }

    /// The cost at θ + `delta`, by this quadratic model.
    pub fn cost_after(&self, delta: &[f64]) -> f64 {
        if let Some(root) = &self.root {
            return self.cost + 2.0 * dot(&self.gradient, delta) + root.square(delta);
        }
        let mut change = 0.0;
        for j in 0..delta.len() {
            let curvature = dot(self.matrix.col_as_slice(j), delta);
            change += delta[j] * (2.0 * self.gradient[j] + curvature);
        }
        self.cost + change
    }
}
