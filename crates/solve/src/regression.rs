//! Small linear least-squares problems.

/// A column of which less than this share is left by those before it adds nothing but rounding.
const DEPENDENT: f64 = 1e-10;

/// The best linear combination of some columns.
#[derive(Debug, Clone)]
pub struct Regression {
    /// The factor on each column. It is zero for one that depends on those before it.
    pub coefficients: Vec<f64>,
    /// What is left of the target.
    pub residuals: Vec<f64>,
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Takes the part along `unit` out of `x`, and returns its size.
fn remove(x: &mut [f64], unit: &[f64]) -> f64 {
    let size = dot(x, unit);
    for (x, unit) in x.iter_mut().zip(unit) {
        *x -= size * unit;
    }
    size
}

impl Regression {
    /// By the modified Gram–Schmidt method.
    pub fn new(columns: &[Vec<f64>], target: &[f64]) -> Self {
        let count = columns.len();
        let mut units = columns.to_vec();
        let mut residuals = target.to_vec();
        let mut triangle = vec![vec![0.0; count]; count];
        let mut coefficients = vec![0.0; count];
        for j in 0..count {
            let size = dot(&units[j], &units[j]).sqrt();
            if size <= DEPENDENT * dot(&columns[j], &columns[j]).sqrt() {
                continue;
            }
            let unit: Vec<f64> = units[j].iter().map(|x| x / size).collect();
            triangle[j][j] = size;
            for k in j + 1..count {
                triangle[j][k] = remove(&mut units[k], &unit);
            }
            coefficients[j] = remove(&mut residuals, &unit);
        }
        for j in (0..count).rev().filter(|&j| triangle[j][j] > 0.0) {
            coefficients[j] = (coefficients[j]
                - dot(&triangle[j][j + 1..], &coefficients[j + 1..]))
                / triangle[j][j];
        }
        Self {
            coefficients,
            residuals,
        }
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
    }
}
