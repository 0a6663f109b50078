//! Measurements.

use std::path::PathBuf;
use std::sync::Arc;

use hamfit::{Cells, Columns, Input, Inspection, Recipe};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyByteArray;

use crate::{array, numbers, parsed, pool};

#[derive(FromPyObject)]
pub(crate) enum Column {
    Numbers(PyBackedBytes),
    Texts(Vec<String>),
}

/// Named columns with a name for them all, or a path.
#[derive(FromPyObject)]
pub(crate) enum Table {
    Memory(String, Vec<(String, Column)>),
    File(PathBuf),
}

impl From<Table> for Input {
    fn from(table: Table) -> Self {
        let cells = |(name, column): (String, Column)| match column {
            Column::Numbers(bytes) => (name, Cells::Numbers(numbers(&bytes))),
            Column::Texts(texts) => (name, Cells::Texts(texts)),
        };
        match table {
            Table::Memory(name, columns) => {
                Self::Memory(name, columns.into_iter().map(cells).collect())
            }
            Table::File(path) => Self::File(path),
        }
    }
}

/// Trajectories.
#[pyclass(frozen, module = "hamfit._native")]
pub(crate) struct Data(pub(crate) Arc<hamfit::Data>);

#[pymethods]
impl Data {
    /// Reads `tables` by the `columns`, which lie over those in `base`.
    #[staticmethod]
    fn read(py: Python<'_>, tables: Vec<Table>, columns: &str, base: &str) -> PyResult<Self> {
        let columns = parsed::<Columns>(columns)?.over(parsed(base)?);
        let inputs: Vec<Input> = tables.into_iter().map(Input::from).collect();
        pool::run(py, || hamfit::Data::of(&inputs, &columns)).map(|data| Self(Arc::new(data)))
    }

    /// Trajectories of a built-in system. What is `None` has its default.
    #[staticmethod]
    fn generate(
        py: Python<'_>,
        system: &str,
        trajectories: Option<usize>,
        steps: Option<usize>,
        dt: Option<f64>,
        noise: f64,
        seed: u64,
    ) -> PyResult<Self> {
        let mut recipe = Recipe::default();
        recipe.trajectories = trajectories.unwrap_or(recipe.trajectories);
        recipe.steps = steps.unwrap_or(recipe.steps);
        recipe.dt = dt.unwrap_or(recipe.dt);
        recipe.noise = noise;
        recipe.seed = seed;
        pool::run_until_interrupted(py, |stop| {
            hamfit::Data::generate_until(&system.parse()?, &recipe, stop)
        })
        .map(|data| Self(Arc::new(data)))
    }

    /// The names of the measured columns.
    fn columns(&self) -> Vec<String> {
        self.0.columns().to_vec()
    }

    /// Every row: the number of its trajectory, its time and its values.
    fn rows<'py>(&self, py: Python<'py>) -> Bound<'py, PyByteArray> {
        array(
            py,
            self.0.rows().flat_map(|(run, time, values)| {
                [run as f64, time].into_iter().chain(values.iter().copied())
            }),
        )
    }
}

/// The keys that choose columns.
#[pyfunction]
pub(crate) fn column_keys() -> Vec<String> {
    serde_json::json!(Columns::default())
        .as_object()
        .map(|keys| keys.keys().cloned().collect())
        .unwrap_or_default()
}

/// How `table` is read, and the keys that are proposed for a fit of it.
#[pyfunction]
pub(crate) fn inspect(py: Python<'_>, table: Table, columns: &str) -> PyResult<(String, String)> {
    let columns = parsed(columns)?;
    let input = table.into();
    pool::run(py, || Inspection::of(&input, &columns)).map(|found| (found.description, found.keys))
}
