//! A model at many states, each with its own parameters and inputs.

use std::path::Path;

use hamfit_assess::shown;
use hamfit_data::Table;
use rayon::prelude::*;

use crate::{Columns, Error, Model};

/// The states that are evaluated together.
const BATCH: usize = 64;
/// Standard errors take more at once, since each batch first averages over the landmarks.
const UNCERTAINTY_BATCH: usize = 1024;

/// States of a model, each followed by the values of its [signals](Model::signals).
#[derive(Debug, Clone)]
pub struct Points<'a> {
    model: &'a Model,
    values: Vec<f64>,
    width: usize,
}

fn read_table(path: &Path) -> Result<Table, Error> {
    let table = Table::read(path, &Columns::default()).map_err(Error::file)?;
    for note in &table.notes {
        tracing::info!("{}: {note}", table.file);
    }
    Ok(table)
}

impl Model {
    /// Reads states from a table that has this model's [columns](Self::columns); `-` is standard input.
    pub fn read_states(&self, path: impl AsRef<Path>) -> Result<Vec<f64>, Error> {
        read_table(path.as_ref())?
            .points(self.columns())
            .map_err(Error::file)
    }

    fn check_states(&self, states: &[f64]) -> Result<(), Error> {
        let names = self.columns();
        if !states.len().is_multiple_of(names.len()) {
            return Err(Error::usage(format!(
                "a state has {} values ({}), but {} were given",
                names.len(),
                hamfit_core::listed(names),
                states.len()
            )));
        }
        match states.iter().position(|x| !x.is_finite()) {
            Some(n) => Err(Error::usage(format!(
                "`{}` is {} in state {}; give a finite number",
                names[n % names.len()],
                states[n],
                n / names.len() + 1
            ))),
            None => Ok(()),
        }
    }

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

    /// The values of the signals, where each parameter has one.
    pub(crate) fn settings(&self) -> Result<&[f64], Error> {
        if self.fitted().has_parameters() {
            return Ok(self.fitted().settings());
        }
        let example = |name: &String| format!("{name}=VALUE");
        let examples: Vec<String> = self.parameters().iter().map(example).collect();
        Err(Error::usage(format!(
            "the model needs a value for each parameter; give --parameter {}",
            examples.join(",")
        )))
    }

    /// Reads states as [`read_states`](Self::read_states) does, and the signals that the table has columns for.
    /// The others keep the model's values, and so do those in `given`.
    #[doc(hidden)]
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
                vec![self.fitted().settings()[j]; table.rows()]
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
        self.rows()
            .map(|row| self.model.fitted().covers(row))
            .collect()
    }

    /// Applies `work` to batches of observed states, and checks its results.
    fn evaluate(
        &self,
        batch: usize,
        work: impl Fn(&[f64]) -> Result<Vec<f64>, Error> + Sync,
    ) -> Result<Vec<f64>, Error> {
        let size = batch * self.width;
        let values: Vec<f64> = if self.values.len() <= size {
            work(&self.values)?
        } else {
            let batches: Result<Vec<Vec<f64>>, Error> =
                self.values.par_chunks(size).map(&work).collect();
            batches?.concat()
        };
        let Some(n) = values.iter().position(|x| !x.is_finite()) else {
            return Ok(values);
        };
        let k = n * self.rows().len() / values.len();
        Err(Error::usage(format!(
            "the model is singular or undefined at state {}, {}; stay near the data that it was fitted to",
            k + 1,
            shown(&self.values[k * self.width..][..self.width])
        )))
    }

    fn check_energy(&self) -> Result<(), Error> {
        let none = "the model has no energy, since none of its states has inertia; `eval --field` gives its rates of change";
        self.model
            .has_energy()
            .then_some(())
            .ok_or_else(|| Error::usage(none))
    }

    /// As [`Model::energy`].
    pub fn energy(&self) -> Result<Vec<f64>, Error> {
        self.check_energy()?;
        self.evaluate(BATCH, |points| Ok(self.model.fitted().energy(points)))
    }

    /// As [`Model::uncertainty`].
    pub fn uncertainty(&self) -> Result<Vec<f64>, Error> {
        self.check_energy()?;
        self.evaluate(UNCERTAINTY_BATCH, |points| {
            self.model.fitted().energy_errors(points)
        })
    }

    /// As [`Model::field`].
    pub fn field(&self) -> Result<Vec<f64>, Error> {
        self.evaluate(BATCH, |points| Ok(self.model.fitted().rates(points)))
    }
}
