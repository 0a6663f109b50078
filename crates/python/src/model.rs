//! A fitted model.

use std::path::PathBuf;

use hamfit::{Band, Following, Hold, Signal};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::{PyByteArray, PyBytes};

use crate::data::Data;
use crate::{array, failure, numbers, parsed, pool};

type Array<'py> = Bound<'py, PyByteArray>;

/// A learned energy function.
#[pyclass(frozen, module = "hamfit._native")]
pub(crate) struct Model(pub(crate) hamfit::Model);

impl Model {
    fn at_states<'py>(
        &self,
        py: Python<'py>,
        states: &[u8],
        quantity: fn(&hamfit::Model, &[f64]) -> Result<Vec<f64>, hamfit::Error>,
    ) -> PyResult<Array<'py>> {
        pool::run(py, || quantity(&self.0, &numbers(states))).map(|values| array(py, values))
    }
}

#[pymethods]
impl Model {
    #[staticmethod]
    fn load(path: PathBuf) -> PyResult<Self> {
        hamfit::Model::load(path).map(Self).map_err(failure)
    }

    #[staticmethod]
    fn from_bytes(bytes: &[u8]) -> PyResult<Self> {
        hamfit::Model::from_bytes(bytes).map(Self).map_err(failure)
    }

    fn to_bytes<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        Ok(PyBytes::new(py, &self.0.to_bytes().map_err(failure)?))
    }

    fn save(&self, path: PathBuf, force: bool) -> PyResult<()> {
        let saved = if force {
            self.0.force_save(path)
        } else {
            self.0.save(path)
        };
        saved.map_err(failure)
    }

    fn json(&self, py: Python<'_>) -> PyResult<String> {
        pool::run(py, || Ok(self.0.to_json()))
    }

    fn summary(&self) -> String {
        self.0.summary().to_string()
    }

    fn equations(&self) -> String {
        self.0.summary().equations().to_owned()
    }

    fn columns(&self) -> Vec<String> {
        self.0.columns().to_vec()
    }

    fn signals(&self) -> Vec<String> {
        self.0.signals()
    }

    fn has_energy(&self) -> bool {
        self.0.has_energy()
    }

    fn time_scale(&self) -> f64 {
        self.0.time_scale()
    }

    /// The keys by which the fit's data were read: for a report, or to be followed.
    fn data_columns(&self, to_follow: bool) -> String {
        serde_json::json!(if to_follow {
            self.0.follow_columns()
        } else {
            self.0.data_columns()
        })
        .to_string()
    }

    fn at(&self, values: Vec<(String, f64)>) -> PyResult<Self> {
        self.0.at(&values).map(Self).map_err(failure)
    }

    fn without_damping(&self) -> Self {
        Self(self.0.without_damping())
    }

    fn energy<'py>(&self, py: Python<'py>, states: &[u8]) -> PyResult<Array<'py>> {
        self.at_states(py, states, hamfit::Model::energy)
    }

    fn uncertainty<'py>(&self, py: Python<'py>, states: &[u8]) -> PyResult<Array<'py>> {
        self.at_states(py, states, hamfit::Model::uncertainty)
    }

    fn field<'py>(&self, py: Python<'py>, states: &[u8]) -> PyResult<Array<'py>> {
        self.at_states(py, states, hamfit::Model::field)
    }

    /// One for each state that the data covered, and else zero.
    fn covers<'py>(&self, py: Python<'py>, states: &[u8]) -> PyResult<Array<'py>> {
        self.at_states(py, states, |model, states| {
            Ok(states
                .chunks(model.columns().len())
                .map(|state| model.covers(state).into())
                .collect())
        })
    }

    /// For each time, the state and perhaps its standard errors. An input is its name, times, values and whether it is smooth.
    fn states_at<'py>(
        &self,
        py: Python<'py>,
        start: &[u8],
        times: &[u8],
        inputs: Vec<(String, PyBackedBytes, PyBackedBytes, bool)>,
        uncertainty: bool,
        scatter: bool,
    ) -> PyResult<Array<'py>> {
        let mut signals = Vec::new();
        for (name, times, values, is_smooth) in inputs {
            let mut signal = Signal::new(&name, numbers(&times), numbers(&values));
            signal.hold = is_smooth.then_some(Hold::Smooth);
            signals.push(signal);
        }
        let rows = pool::run_until_interrupted(py, |stop| {
            self.0.states_until(
                &numbers(start),
                &numbers(times),
                &signals,
                Band::of_switches(uncertainty, scatter),
                stop,
            )
        })?;
        Ok(array(
            py,
            rows.into_iter()
                .flat_map(|row| row.state.into_iter().chain(row.standard_errors)),
        ))
    }

    /// The names of the columns, and for each row its trajectory, its time and their values.
    fn follow<'py>(
        &self,
        py: Python<'py>,
        data: &Data,
        lead: Option<usize>,
        uncertainty: bool,
        scatter: bool,
        filter: bool,
    ) -> PyResult<(Vec<String>, Array<'py>)> {
        let mut following = Following::default();
        following.lead = lead;
        following.band = Band::of_switches(uncertainty, scatter);
        following.filter = filter;
        let rows =
            pool::run_until_interrupted(py, |stop| self.0.follow_until(&data.0, following, stop))?;
        let mut names = self.0.followed_columns();
        let count = rows.first().map_or(0, |row| row.standard_errors.len());
        let errors: Vec<String> = names[..count]
            .iter()
            .map(|name| format!("{name}_se"))
            .collect();
        names.extend(errors);
        let values = rows.into_iter().flat_map(|row| {
            [row.trajectory as f64, row.time]
                .into_iter()
                .chain(row.values)
                .chain(row.standard_errors)
        });
        Ok((names, array(py, values)))
    }

    /// For each distance, the energy, the force and their errors.
    fn pair_potential<'py>(
        &self,
        py: Python<'py>,
        first: &str,
        second: &str,
        distances: &[u8],
    ) -> PyResult<Array<'py>> {
        let values = pool::run(py, || {
            self.0.pair_potential(first, second, &numbers(distances))
        })?;
        Ok(array(
            py,
            values.iter().flat_map(|value| {
                [
                    value.energy,
                    value.energy_error,
                    value.force,
                    value.force_error,
                ]
            }),
        ))
    }

    /// The name and the value of each result, and the matrix.
    fn covariance<'py>(&self, py: Python<'py>) -> PyResult<(Vec<(String, f64)>, Array<'py>)> {
        let covariance = pool::run(py, || self.0.covariance())?;
        Ok((
            covariance
                .results
                .into_iter()
                .map(|result| (result.name, result.value))
                .collect(),
            array(py, covariance.matrix),
        ))
    }

    fn report(&self, py: Python<'_>, data: &Data) -> PyResult<String> {
        pool::run(py, || self.0.report(&data.0))
    }

    fn fmu<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        pool::run(py, || self.0.export_bytes(hamfit::Format::Fmu))
            .map(|bytes| PyBytes::new(py, &bytes))
    }

    fn export(&self, py: Python<'_>, format: &str) -> PyResult<String> {
        let format = parsed(&serde_json::json!(format).to_string())?;
        pool::run(py, || self.0.export(format))
    }
}

/// Writes the `page` of a report to `path`, whole or not at all.
#[pyfunction]
pub(crate) fn write_report(path: PathBuf, page: &str, force: bool) -> PyResult<()> {
    let output = hamfit::Output::new(&path, hamfit::Content::Report, force);
    output
        .and_then(|output| output.write(|out| out.write_all(page.as_bytes())))
        .map_err(failure)
}
