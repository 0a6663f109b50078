//! How the errors of a fit's results go together.

use crate::{Error, Measured, Model};

/// The covariance of the results that have errors.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Covariance {
    /// Those results: terms, constants, origins, friction, forces and masses.
    pub results: Vec<Measured>,
    /// The matrix, row by row. Its diagonal holds the squares of their standard errors, and its correlations are those of
    /// white noise.
    pub matrix: Vec<f64>,
}

impl Model {
    /// The covariance of the results that the data determine, and that are not fixed.
    pub fn covariance(&self) -> Result<Covariance, Error> {
        let estimates = self.fitted().estimates()?;
        let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        let mut results = Vec::new();
        let mut vectors: Vec<Vec<f64>> = Vec::new();
        for (result, changes) in estimates {
            let length = dot(&changes, &changes).sqrt();
            if let Some(error) = result
                .standard_error
                .filter(|&error| error > 0.0 && length > 0.0)
            {
                vectors.push(
                    changes
                        .iter()
                        .map(|change| error * change / length)
                        .collect(),
                );
                results.push(result);
            }
        }
        let matrix = vectors
            .iter()
            .flat_map(|a| vectors.iter().map(|b| dot(a, b)))
            .collect();
        Ok(Covariance { results, matrix })
    }
}
