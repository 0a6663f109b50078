//! How the errors of a fit's results go together.

use hamfit_core::States;
use hamfit_model::Precision;

use crate::general::{General, equations};
use crate::model::Kind;
use crate::{Error, Measured, Model, Term};

/// The step in a parameter by which slopes are found. Parameters are of order one.
const STEP: f64 = 1e-6;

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

impl General {
    /// The results of `model`, which is its own but for the parameters.
    fn results(&self, model: &hamfit_model::Model, precision: Option<&Precision>) -> Vec<Measured> {
        let measured = |name: String, value: f64, standard_error: Option<f64>| Measured {
            name,
            value,
            standard_error,
        };
        let term = |place: String, term: Term| {
            measured(
                place + &term.expression,
                term.coefficient,
                term.standard_error,
            )
        };
        let calibration = self.saved.calibration;
        let mut results: Vec<Measured> = model
            .terms(precision)
            .into_iter()
            .map(|own| term(String::new(), own))
            .collect();
        results.extend(
            model
                .constants(precision)
                .into_iter()
                .map(|own| measured(own.name, own.value, own.standard_error)),
        );
        results.extend(model.origins(precision).into_iter().map(|own| {
            measured(
                format!("origin of {}", self.columns()[own.coordinate]),
                own.value,
                own.standard_error,
            )
        }));
        results.extend(
            equations::friction(model, calibration, precision)
                .into_iter()
                .map(|own| term(format!("friction on {}: ", own.contact), own.term)),
        );
        results.extend(
            equations::pushes(model, calibration, precision)
                .into_iter()
                .map(|own| term(format!("force on {}: ", own.position), own.term)),
        );
        results
    }

    /// Each result, with its changes along independent errors of the parameters.
    fn estimates(&self) -> Result<Vec<(Measured, Vec<f64>)>, Error> {
        let model = &self.saved.model;
        let precision = self.precision()?;
        let results = self.results(model, Some(precision));
        let count = model.parameters().len();
        let mut slopes = States::zeros(count, results.len());
        for j in (0..count).filter(|&j| !precision.is_held(j) && !results.is_empty()) {
            // A step that keeps the sign keeps a part that is listed only while it is not zero.
            let step = STEP.copysign(model.parameters()[j]);
            let mut parameters = model.parameters().to_vec();
            parameters[j] += step;
            let moved = self.results(&model.with_parameters(&parameters), None);
            for (k, (after, before)) in moved
                .iter()
                .zip(&results)
                .enumerate()
                .filter(|_| moved.len() == results.len())
            {
                slopes.row_mut(j)[k] = (after.value - before.value) / step;
            }
        }
        let whitened = precision.whitened(slopes);
        Ok(results
            .into_iter()
            .enumerate()
            .map(|(k, result)| (result, whitened.point(k)))
            .collect())
    }
}

impl Model {
    /// The covariance of the results that the data determine, and that are not fixed.
    pub fn covariance(&self) -> Result<Covariance, Error> {
        let estimates = match &self.kind {
            Kind::General(general) => general.estimates()?,
            Kind::Bodies(bodies) => bodies.estimates(),
        };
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
