//! Small linear least-squares problems.

use crate::vector::{add_scaled, dot};

/// A column of which less than this share is left by those before it adds nothing but rounding.
const DEPENDENT: f64 = 1e-10;

/// The best linear combination of some columns.
#[derive(Debug, Clone)]
pub struct Regression {
    /// The factor on each column. It is zero for one that depends on those before it.
    pub coefficients: Vec<f64>,
    /// What is left of the target.
    pub residuals: Vec<f64>,
    /// Orthonormal vectors that span the columns.
    units: Vec<Vec<f64>>,
}

/// Takes the part along `unit` out of `x`, and returns its size.
fn remove(x: &mut [f64], unit: &[f64]) -> f64 {
    let size = dot(x, unit);
    add_scaled(x, -size, unit);
    size
}

impl Regression {
    /// By the modified Gram–Schmidt method.
    pub fn new(columns: &[impl AsRef<[f64]>], target: &[f64]) -> Self {
        let count = columns.len();
        let mut left: Vec<Vec<f64>> = columns
            .iter()
            .map(|column| column.as_ref().to_vec())
            .collect();
        let mut units = Vec::new();
        let mut residuals = target.to_vec();
        let mut triangle = vec![vec![0.0; count]; count];
        let mut coefficients = vec![0.0; count];
        for j in 0..count {
            let whole = columns[j].as_ref();
            let size = dot(&left[j], &left[j]).sqrt();
            if size <= DEPENDENT * dot(whole, whole).sqrt() {
                continue;
            }
            let mut unit = std::mem::take(&mut left[j]);
            for x in &mut unit {
                *x /= size;
            }
            triangle[j][j] = size;
            for k in j + 1..count {
                triangle[j][k] = remove(&mut left[k], &unit);
            }
            coefficients[j] = remove(&mut residuals, &unit);
            units.push(unit);
        }
        for j in (0..count).rev().filter(|&j| triangle[j][j] > 0.0) {
            coefficients[j] = (coefficients[j]
                - dot(&triangle[j][j + 1..], &coefficients[j + 1..]))
                / triangle[j][j];
        }
        Self {
            coefficients,
            residuals,
            units,
        }
    }

    /// Takes from `x` what the columns explain of it.
    pub fn project(&self, x: &mut [f64]) {
        for unit in &self.units {
            remove(x, unit);
        }
    }

    /// The factor that one more `column` would get, and by how much it would lower the sum of squares. `None` if it depends on the others.
    pub fn addition(&self, column: &[f64]) -> Option<(f64, f64)> {
        /// The difference of squares below has no digits left at this share.
        const LOST: f64 = 1e-13;
        let whole = dot(column, column);
        let left = whole
            - self
                .units
                .iter()
                .map(|unit| dot(unit, column).powi(2))
                .sum::<f64>();
        let along = dot(&self.residuals, column);
        (left > LOST * whole).then(|| (along / left, along * along / left))
    }

    /// The sum of the square residuals.
    pub fn squares(&self) -> f64 {
        dot(&self.residuals, &self.residuals)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_is_fitted_as_by_hand_and_a_repeated_column_is_passed_over() {
        let columns = [vec![1.0; 4], vec![2.0; 4], vec![0.0, 1.0, 2.0, 3.0]];
        let line = Regression::new(&columns, &[1.0, 3.0, 4.0, 8.0]);
        for (found, expected) in line
            .coefficients
            .iter()
            .chain([&line.squares()])
            .zip([0.7, 0.0, 2.2, 1.8])
        {
            assert!((found - expected).abs() < 1e-13);
        }
        let level = Regression::new(&columns[..2], &[1.0, 3.0, 4.0, 8.0]);
        let (slope, gain) = level.addition(&columns[2]).unwrap();
        assert!((slope - 2.2).abs() < 1e-13 && (gain - 24.2).abs() < 1e-12);
        assert_eq!(level.addition(&columns[1]), None);
    }
}
