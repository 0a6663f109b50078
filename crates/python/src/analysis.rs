//! What a model says beyond its motion. Each answer is JSON.

use pyo3::prelude::*;
use serde_json::json;

use crate::data::Data;
use crate::model::Model;
use crate::pool;

/// A fitted model, as the questions of an analysis see it.
#[pyclass(frozen, module = "hamfit._native")]
pub(crate) struct Analysis(hamfit::Model);

#[pymethods]
impl Analysis {
    #[new]
    fn new(model: &Model) -> Self {
        Self(model.0.clone())
    }

    fn linearize(&self, py: Python<'_>, at: Option<Vec<f64>>) -> PyResult<String> {
        pool::run(py, || {
            Ok(json!(self.0.linearize(at.as_deref())?).to_string())
        })
    }

    fn response(&self, py: Python<'_>, at: Option<Vec<f64>>, omegas: Vec<f64>) -> PyResult<String> {
        pool::run(py, || {
            Ok(json!(self.0.response(at.as_deref(), &omegas)?).to_string())
        })
    }

    fn backbone(&self, py: Python<'_>) -> PyResult<String> {
        pool::run(py, || Ok(json!(self.0.backbone()?).to_string()))
    }

    fn equilibria(&self, py: Python<'_>) -> PyResult<String> {
        pool::run(py, || Ok(json!(self.0.equilibria()?).to_string()))
    }

    fn suggest(&self, py: Python<'_>) -> PyResult<String> {
        pool::run(py, || Ok(json!(self.0.suggest()?).to_string()))
    }

    fn section(
        &self,
        py: Python<'_>,
        start: Vec<f64>,
        column: &str,
        level: f64,
        count: usize,
    ) -> PyResult<Vec<(f64, Vec<f64>)>> {
        pool::run_until_interrupted(py, |stop| {
            self.0.section_until(&start, column, level, count, stop)
        })
    }

    fn lyapunov(&self, py: Python<'_>, start: Vec<f64>, time: Option<f64>) -> PyResult<String> {
        pool::run_until_interrupted(py, |stop| {
            Ok(json!(self.0.lyapunov_until(&start, time, stop)?).to_string())
        })
    }

    /// The inputs for each of `states`, with its `accelerations`.
    fn torque(
        &self,
        py: Python<'_>,
        states: Vec<Vec<f64>>,
        accelerations: Vec<Vec<f64>>,
    ) -> PyResult<Vec<Vec<f64>>> {
        let pairs = states.iter().zip(&accelerations);
        pool::run(py, || {
            pairs
                .map(|(state, own)| self.0.torque(state, own))
                .collect()
        })
    }

    fn score(&self, py: Python<'_>, data: &Data, lead: Option<usize>) -> PyResult<String> {
        pool::run_until_interrupted(py, |stop| {
            Ok(json!(self.0.score_until(&data.0, lead, stop)?).to_string())
        })
    }
}

/// The scorecard of each model, on the recording as that reads it.
#[pyfunction]
pub(crate) fn compare(
    py: Python<'_>,
    entries: Vec<(Py<Model>, Py<Data>)>,
    lead: Option<usize>,
) -> PyResult<String> {
    let entries: Vec<_> = entries
        .iter()
        .map(|(model, data)| (&model.get().0, &*data.get().0))
        .collect();
    pool::run_until_interrupted(py, |stop| {
        Ok(json!(hamfit::compare_until(&entries, lead, stop)?).to_string())
    })
}
