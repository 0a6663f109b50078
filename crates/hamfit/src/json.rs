//! The result of a fit for programs. Its keys are a promise.

use hamfit_pairs::Form;
use serde_json::{Map, Value, json};

use crate::bodies::Bodies;
use crate::general::{General, equations};
use crate::{Measured, Model, Term};

fn measured(value: f64, standard_error: Option<f64>) -> Value {
    json!({ "value": value, "standard_error": standard_error })
}

fn by_name(values: Vec<Measured>) -> Map<String, Value> {
    values
        .into_iter()
        .map(
            |Measured {
                 name,
                 value,
                 standard_error,
             }| (name, measured(value, standard_error)),
        )
        .collect()
}

fn term(term: &Term) -> Value {
    json!({ "expression": term.expression, "coefficient": term.coefficient, "standard_error": term.standard_error })
}

/// A term, with one more key.
fn term_at(key: &str, place: &str, own: &Term) -> Value {
    let mut object = term(own);
    object[key] = json!(place);
    object
}

fn add_general(object: &mut Value, general: &General) {
    let model = &general.saved.model;
    let precision = general.saved.precision.as_ref();
    let friction = equations::friction(model, general.saved.calibration, precision);
    object["friction"] = friction
        .iter()
        .map(|part| term_at("contact", &part.contact, &part.term))
        .collect();
    let pushes = equations::pushes(model, general.saved.calibration, precision);
    object["forces"] = pushes
        .iter()
        .map(|push| term_at("position", &push.position, &push.term))
        .collect();
    object["hold"] = json!((!general.inputs().is_empty()).then_some(general.saved.record.hold));
    for origin in model.origins(precision) {
        object["origins"][&general.columns()[origin.coordinate]] =
            measured(origin.value, origin.standard_error);
    }
}

fn add_bodies(object: &mut Value, bodies: &Bodies) {
    let law = &bodies.record.law;
    let mut potentials = Vec::new();
    for (p, potential) in law.potentials.iter().enumerate() {
        let cutoff = potential.cutoff.map(|cutoff| json!({ "value": cutoff.radius, "standard_error": bodies.cutoff_error(p), "edge": cutoff.edge }));
        potentials.push(json!({
            "pairs": bodies.pairs_text(p),
            "scale": law.scale,
            "form": if matches!(potential.form, Form::Spline(_)) { "spline" } else { "formula" },
            "terms": bodies.pair_terms(p).iter().map(term).collect::<Vec<_>>(),
            "cutoff": cutoff,
            "distances": bodies.record.extents[p],
        }));
    }
    object["potentials"] = json!(potentials);
    object["friction"] = bodies
        .friction()
        .iter()
        .map(|(contact, own)| term_at("contact", contact, own))
        .collect();
    object["field"] = bodies.field_terms().iter().map(term).collect();
    object["charges"] = json!(by_name(bodies.charges()));
}

impl Model {
    /// The result of the fit as one JSON object, as `hamfit show --json` prints it.
    pub fn to_json(&self) -> String {
        let summary = self.summary();
        let counts = summary.row_counts();
        let constants: Map<String, Value> = self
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
        for mode in self.modes() {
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
            "columns": self.columns(),
            "trajectories": counts.trajectories,
            "rows": counts.rows,
            "rows_fitted": counts.fitted,
            "terms": self.terms().iter().map(term).collect::<Vec<_>>(),
            "origins": {},
            "friction": [],
            "modes": modes,
            "forces": [],
            "parameters": self.parameters(),
            "inputs": self.inputs(),
            "hold": null,
            "constants": constants,
            "masses": by_name(self.masses()),
            "potentials": [],
            "field": [],
            "charges": {},
            "horizon": summary.horizon,
            "scores": summary.scores,
        });
        if let Some(general) = self.general() {
            add_general(&mut object, general);
        }
        if let Some(bodies) = self.bodies() {
            add_bodies(&mut object, bodies);
        }
        format!("{object:#}")
    }
}
