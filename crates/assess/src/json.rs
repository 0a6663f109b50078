//! The result of a fit for programs. Its keys are a promise.

use hamfit_model::{Measured, Term};
use serde_json::{Map, Value, json};

use crate::{Fitted, Score, Summary};

pub(crate) fn measured(value: f64, standard_error: Option<f64>) -> Value {
    json!({ "value": value, "standard_error": standard_error })
}

pub(crate) fn by_name(values: Vec<Measured>) -> Map<String, Value> {
    values
        .into_iter()
        .map(
            |Measured {
                 name,
                 value,
                 standard_error,
                 ..
             }| (name, measured(value, standard_error)),
        )
        .collect()
}

pub(crate) fn term(term: &Term) -> Value {
    json!({ "expression": term.expression, "coefficient": term.coefficient, "standard_error": term.standard_error })
}

/// A term, with one more key.
pub(crate) fn term_at(key: &str, place: &str, own: &Term) -> Value {
    let mut object = term(own);
    object[key] = json!(place);
    object
}

/// The key `noise` of a model that has only the residuals of its `summary`.
fn white_noise(summary: &Summary) -> Map<String, Value> {
    let sizes = |score: &Score| {
        let sizes = json!({ "sensor": score.noise?, "proportional": 0.0, "force": 0.0, "drift": 0.0, "zero": 0.0 });
        Some((score.column.clone(), sizes))
    };
    summary.scores.iter().filter_map(sizes).collect()
}

/// The result of the fit of `model`, as one JSON object.
pub fn to_json(model: &dyn Fitted) -> String {
    let summary = model.summary();
    let counts = summary.row_counts();
    let constants: Map<String, Value> = model
        .constants()
        .into_iter()
        .map(|constant| {
            (
                constant.name,
                measured(constant.value, constant.standard_error),
            )
        })
        .collect();
    let mut modes = Vec::new();
    for mode in model.modes() {
        modes.push(json!({
            "omega": mode.omega,
            "omega_error": mode.omega_error,
            "decay": mode.decay,
            "decay_error": mode.decay_error,
        }));
    }
    let mut object = json!({
        "grade": summary.grade,
        "verdict": summary.verdict,
        "warnings": summary.advice,
        "notes": summary.notes,
        "interrupted": summary.interrupted,
        "columns": model.columns(),
        "trajectories": counts.trajectories,
        "rows": counts.rows,
        "rows_fitted": counts.fitted,
        "terms": model.terms().iter().map(term).collect::<Vec<_>>(),
        "origins": {},
        "friction": [],
        "modes": modes,
        "poles": crate::analysis::poles_at_rest(model),
        "forces": [],
        "gyroscopic": [],
        "rate_terms": [],
        "parameters": [],
        "inputs": [],
        "hold": null,
        "delays": {},
        "impacts": [],
        "invariants": [],
        "constants": constants,
        "masses": by_name(model.masses()),
        "potentials": [],
        "field": [],
        "charges": {},
        "equations": null,
        "rivals": [],
        "log_evidence": null,
        "noise": white_noise(summary),
        "horizon": summary.horizon,
        "scores": summary.scores,
    });
    model.add_json(&mut object);
    format!("{object:#}")
}
