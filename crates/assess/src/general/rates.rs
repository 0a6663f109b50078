//! The energy and the rates of change at points, each a state followed by its signals.

use hamfit_core::{Hamiltonian, States, VectorField};
use hamfit_integrators::Modified;
use hamfit_model::Saved;

use super::General;
use crate::Fitted;

/// The change of the time, in time scales, by which a mass is seen to change with it.
const MOMENT: f64 = 1e-5;

impl General {
    pub(super) fn canonical(&self, points: &[f64]) -> States {
        let model = &self.saved.model;
        model.canonical(&States::from_points(
            self.columns().len() + model.settings().len(),
            points,
        ))
    }

    pub(super) fn energies(&self, points: &[f64]) -> Vec<f64> {
        let Saved {
            model, calibration, ..
        } = &self.saved;
        let y = self.canonical(points);
        let values = match self.correction() {
            Some((correction, h)) => Modified::new(model, correction, h).value(&y),
            None => model.value(&y),
        };
        values
            .iter()
            .map(|h| calibration.gain * h - calibration.offset)
            .collect()
    }

    pub(super) fn observed_rates(&self, points: &[f64]) -> Vec<f64> {
        let model = &self.saved.model;
        let dim = model.dim();
        let y = self.canonical(points);
        let mut rate = States::default();
        self.dynamics().eval(&y, &mut rate);
        if let Some(observation) = model.observation() {
            let mut jacobian = States::default();
            observation.jacobian(&y, &mut jacobian);
            let entry = |i: usize, k: usize| {
                (0..dim)
                    .map(|j| jacobian.row(i * dim + j)[k] * rate.row(j)[k])
                    .sum()
            };
            rate = States::from_fn(dim, y.len(), entry);
            if model.coordinates().signals.has_time {
                let moment = MOMENT * model.scaling().time;
                for change in [moment, -moment] {
                    let then = States::from_fn(y.dim(), y.len(), |i, k| {
                        y.row(i)[k] + change * f64::from(i + 1 == y.dim())
                    });
                    rate.add_scaled(0.5 / change, &model.observed(&then).leading(dim));
                }
            }
        }
        (0..y.len()).flat_map(|k| rate.point(k)).collect()
    }
}
