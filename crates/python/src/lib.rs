//! `hamfit._native`: the library's front door, for the typed layer in `python/hamfit`.
//!
//! Arrays cross as the bytes of `f64`, and options and results as JSON. No work holds the interpreter's lock.

mod analysis;
mod data;
mod fit;
mod messages;
mod model;
mod pool;

use pyo3::prelude::*;
use pyo3::types::PyByteArray;

pyo3::create_exception!(
    hamfit._native,
    Failure,
    pyo3::exceptions::PyException,
    "The kind of an error, and its message."
);

fn failure(error: hamfit::Error) -> PyErr {
    Failure::new_err((format!("{:?}", error.kind()), error.to_string()))
}

fn misuse(problem: impl ToString) -> PyErr {
    Failure::new_err(("Usage", problem.to_string()))
}

/// The value that `json` stands for. Of an object, the key that is wrong is named.
fn parsed<T: serde::de::DeserializeOwned>(json: &str) -> PyResult<T> {
    let value: serde_json::Value = serde_json::from_str(json).map_err(misuse)?;
    for (key, entry) in value.as_object().into_iter().flatten() {
        serde_json::from_value::<T>(serde_json::json!({ key: entry }))
            .map_err(|error| misuse(format!("`{key}`: {error}")))?;
    }
    serde_json::from_value(value).map_err(misuse)
}

fn numbers(bytes: &[u8]) -> Vec<f64> {
    bytes
        .as_chunks()
        .0
        .iter()
        .map(|&bytes| f64::from_ne_bytes(bytes))
        .collect()
}

fn array(py: Python<'_>, values: impl IntoIterator<Item = f64>) -> Bound<'_, PyByteArray> {
    PyByteArray::new(
        py,
        &values
            .into_iter()
            .flat_map(f64::to_ne_bytes)
            .collect::<Vec<_>>(),
    )
}

/// Runs the `hamfit` command, and returns its exit status.
#[pyfunction]
fn run_command(py: Python<'_>, arguments: Vec<std::ffi::OsString>) -> u8 {
    py.detach(|| hamfit::command::main(arguments))
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("Failure", module.py().get_type::<Failure>())?;
    module.add_class::<analysis::Analysis>()?;
    module.add_function(wrap_pyfunction!(analysis::compare, module)?)?;
    module.add_class::<data::Data>()?;
    module.add_class::<fit::Fit>()?;
    module.add_class::<fit::Options>()?;
    module.add_class::<model::Model>()?;
    module.add_function(wrap_pyfunction!(data::column_keys, module)?)?;
    module.add_function(wrap_pyfunction!(data::inspect, module)?)?;
    module.add_function(wrap_pyfunction!(messages::listen, module)?)?;
    module.add_function(wrap_pyfunction!(messages::take_messages, module)?)?;
    module.add_function(wrap_pyfunction!(model::write_report, module)?)?;
    module.add_function(wrap_pyfunction!(run_command, module)?)
}
