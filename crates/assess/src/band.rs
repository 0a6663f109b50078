//! The standard error of a forecast from an exact start.

use hamfit_adjoint::{Flow, Sensitivity};
use hamfit_core::{Integrator, ParameterSink, States, StepError, Trainable, VectorField};
use hamfit_model::{Model, Precision, View};
use hamfit_train::Covariance;

use crate::FittedNoise;

/// A forecast's derivatives by the parameters, carried along with it. Its start is taken as exact.
#[derive(Debug)]
pub(crate) struct Variances<'a> {
    model: &'a Model,
    precision: &'a Precision,
    /// The derivative of each canonical coordinate of the start by the parameters. With velocities
    /// it is not zero, since a momentum depends on the masses.
    start: Vec<Vec<f64>>,
    /// `None` until the first step, which needs the integrator.
    sensitivity: Option<Sensitivity>,
    canonical: States,
    /// The noise, and what it has added to the state, if a new measurement is meant.
    scatter: Option<(FittedNoise, Covariance)>,
}

/// The derivative of each output of `map` at the one state `y` by the parameters. No map has zeros.
fn by_parameters(map: Option<View<'_>>, y: &States, count: usize) -> Vec<Vec<f64>> {
    let mut rows = vec![vec![0.0; count]; y.dim()];
    if let Some(map) = map {
        for (i, row) in rows.iter_mut().enumerate() {
            map.pull_back(
                y,
                &States::from_fn(y.dim(), 1, |j, _| f64::from(i == j)),
                ParameterSink::Sum(row),
            );
        }
    }
    rows
}

/// `sum` ← `sum` + `factor` × `row`.
fn add(sum: &mut [f64], factor: f64, row: &[f64]) {
    for (sum, entry) in sum.iter_mut().zip(row) {
        *sum += factor * entry;
    }
}

impl<'a> Variances<'a> {
    /// At the observed state `from`. With a `noise`, they are those of new measurements.
    pub(crate) fn new(
        model: &'a Model,
        precision: &'a Precision,
        noise: Option<FittedNoise>,
        from: &[f64],
    ) -> Self {
        let observed = States::from_points(from.len(), from);
        Self {
            model,
            precision,
            start: by_parameters(model.momenta(), &observed, model.parameters().len()),
            sensitivity: None,
            scatter: noise.map(|noise| {
                let covariance = Covariance::new(noise.best(), from.len(), 1);
                (noise, covariance)
            }),
            canonical: model.canonical(&observed),
        }
    }

    /// Follows one step of size `h`, under the `forcing` if the model has signals.
    pub(crate) fn advance(
        &mut self,
        integrator: &dyn Integrator,
        h: f64,
        forcing: Option<&States>,
    ) -> Result<(), StepError> {
        let field = self.model.field();
        let flow = Flow::new(&field, integrator);
        let sensitivity = self.sensitivity.get_or_insert_with(|| {
            let mut sensitivity = Sensitivity::default();
            sensitivity.start(flow, &self.canonical, true);
            sensitivity
        });
        let dim = self.canonical.dim();
        sensitivity.mark(dim);
        sensitivity.advance(flow, &[h], forcing)?;
        if let Some((noise, covariance)) = &mut self.scatter {
            let y = sensitivity.state().leading(dim);
            covariance.advance(self.model, noise.best(), &y, sensitivity.transition(), h);
        }
        Ok(())
    }

    /// The standard error of each observed coordinate.
    pub(crate) fn errors(&self) -> Vec<f64> {
        let mut errors = self.errors_of_parameters();
        if let Some((noise, covariance)) = &self.scatter {
            let state = self
                .sensitivity
                .as_ref()
                .map_or(&self.canonical, Sensitivity::state);
            let variances =
                covariance.scatter(self.model, noise.best(), &state.leading(errors.len()));
            for (i, error) in errors.iter_mut().enumerate() {
                *error = error.hypot(noise.band_factor(i) * variances[i].sqrt());
            }
        }
        errors
    }

    fn errors_of_parameters(&self) -> Vec<f64> {
        let dim = self.canonical.dim();
        let count = self.model.parameters().len();
        let Some(sensitivity) = &self.sensitivity else {
            return vec![0.0; dim];
        };
        // dy/dθ = ∂y/∂θ + (∂y/∂y₀) dy₀/dθ.
        let mut rows = Vec::new();
        for i in 0..dim {
            let (direct, by_start) = sensitivity.row(i).as_slice().split_at(count);
            let mut row = direct.to_vec();
            for (&factor, start) in by_start.iter().zip(&self.start) {
                add(&mut row, factor, start);
            }
            rows.push(row);
        }
        // dg/dθ = ∂g/∂θ + (∂g/∂y) dy/dθ.
        if let Some(observation) = self.model.observation() {
            let y = sensitivity.state().leading(dim);
            let mut jacobian = States::default();
            observation.jacobian(&y, &mut jacobian);
            let mut observed = by_parameters(Some(observation), &y, count);
            for (i, sum) in observed.iter_mut().enumerate() {
                for (j, row) in rows.iter().enumerate() {
                    add(sum, jacobian.row(i * dim + j)[0], row);
                }
            }
            rows = observed;
        }
        self.precision
            .errors(States::from_points(count, &rows.concat()))
    }
}
