//! A model at many states, each with its own parameters and inputs.

use std::path::Path;

use hamfit_core::{Hamiltonian, States, VectorField};
use hamfit_data::Table;
use hamfit_integrators::Modified;
use hamfit_model::Saved;
use rayon::prelude::*;

use crate::{Columns, Error, Model};

/// The states that are evaluated together.
const BATCH: usize = 64;
/// Standard errors take more at once, since each batch first averages over the landmarks.
const UNCERTAINTY_BATCH: usize = 1024;
/// The change of the time, in time scales, by which a mass is seen to change with it.
const MOMENT: f64 = 1e-5;

/// States of a model, each followed by the values of its [signals](Model::signals).
#[derive(Debug, Clone)]
pub struct Points<'a> {
    model: &'a Model,
    values: Vec<f64>,
    width: usize,
}

pub(crate) fn read_table(path: &Path) -> Result<Table, Error> {
    let table = Table::read(path, &Columns::default()).map_err(Error::file)?;
    for note in &table.notes {
        tracing::info!("{}: {note}", table.file);
    }
    Ok(table)
}

impl Model {
    /// `states`, with the model's own values of the signals.
    pub(crate) fn points(&self, states: &[f64]) -> Result<Points<'_>, Error> {
        self.check_states(states)?;
        let settings = self.settings()?;
        let dim = self.columns().len();
        let values = states
            .chunks(dim)
            .flat_map(|state| state.iter().chain(settings))
            .copied()
            .collect();
        Ok(Points {
            model: self,
            values,
            width: dim + settings.len(),
        })
    }

    /// States that are each followed by their signals already.
    pub(crate) fn points_with_signals(&self, values: Vec<f64>) -> Points<'_> {
        Points {
            model: self,
            values,
            width: self.columns().len() + self.saved.model.settings().len(),
        }
    }

    /// Reads states as [`read_states`](Self::read_states) does, and the signals that the table has columns for.
    /// The others keep the model's values, and so do those in `given`.
    pub fn read_points(
        &self,
        path: impl AsRef<Path>,
        given: &[impl AsRef<str>],
    ) -> Result<Points<'_>, Error> {
        let table = read_table(path.as_ref())?;
        let states = table.points(self.columns()).map_err(Error::file)?;
        let mut signals = Vec::new();
        for (j, name) in self.signals().into_iter().enumerate() {
            let is_given = given.iter().any(|given| given.as_ref() == name);
            signals.push(if table.has(&name) && !is_given {
                table.points(&[name]).map_err(Error::file)?
            } else if j < self.parameters().len() && !is_given {
                vec![self.settings().map_err(|error| error.within(&table.file))?[j]; table.rows()]
            } else {
                vec![self.saved.model.settings()[j]; table.rows()]
            });
        }
        let dim = self.columns().len();
        let mut values = Vec::new();
        for (k, state) in states.chunks(dim).enumerate() {
            values.extend(state);
            values.extend(signals.iter().map(|signal| signal[k]));
        }
        Ok(Points {
            model: self,
            values,
            width: dim + signals.len(),
        })
    }
}

impl Points<'_> {
    /// Each state with its signals.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = &[f64]> {
        self.values.chunks(self.width)
    }

    /// Whether each lies in the region that the data covered.
    pub fn covered(&self) -> Vec<bool> {
        let Saved {
            model, coverage, ..
        } = &self.model.saved;
        self.rows()
            .map(|row| coverage.contains(model, row))
            .collect()
    }

    /// Applies `work` to batches of observed states, and checks its results.
    fn evaluate(
        &self,
        batch: usize,
        work: impl Fn(&[f64]) -> Vec<f64> + Sync,
    ) -> Result<Vec<f64>, Error> {
        let size = batch * self.width;
        let values: Vec<f64> = if self.values.len() <= size {
            work(&self.values)
        } else {
            self.values.par_chunks(size).flat_map_iter(&work).collect()
        };
        let Some(n) = values.iter().position(|x| !x.is_finite()) else {
            return Ok(values);
        };
        let k = n * self.rows().len() / values.len();
        Err(Error::usage(format!(
            "the model is singular or undefined at state {}, {:?}; stay near the data that it was fitted to",
            k + 1,
            &self.values[k * self.width..][..self.width]
        )))
    }

    fn canonical(&self, points: &[f64]) -> States {
        self.model
            .saved
            .model
            .canonical(&States::from_points(self.width, points))
    }

    /// As [`Model::energy`].
    pub fn energy(&self) -> Result<Vec<f64>, Error> {
        let Saved {
            model, calibration, ..
        } = &self.model.saved;
        self.evaluate(BATCH, |points| {
            let y = self.canonical(points);
            let values = match self.model.correction() {
                Some((correction, h)) => Modified::new(model, correction, h).value(&y),
                None => model.value(&y),
            };
            values
                .iter()
                .map(|h| calibration.gain * h - calibration.offset)
                .collect()
        })
    }

    /// As [`Model::uncertainty`].
    pub fn uncertainty(&self) -> Result<Vec<f64>, Error> {
        let Saved {
            model,
            calibration,
            coverage,
            ..
        } = &self.model.saved;
        let precision = self.model.precision()?;
        self.evaluate(UNCERTAINTY_BATCH, |points| {
            calibration.errors(model, coverage, precision, points)
        })
    }

    /// As [`Model::field`].
    pub fn field(&self) -> Result<Vec<f64>, Error> {
        let model = &self.model.saved.model;
        let dim = model.dim();
        self.evaluate(BATCH, |points| {
            let y = self.canonical(points);
            let mut rate = States::default();
            self.model.dynamics().eval(&y, &mut rate);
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
        })
    }
}
