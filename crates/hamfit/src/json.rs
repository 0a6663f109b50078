//! The result of a fit for programs. Its keys are a promise.

use serde_json::{Map, Value, json};

use crate::Model;

fn measured(value: f64, standard_error: Option<f64>) -> Value {
    json!({ "value": value, "standard_error": standard_error })
}

impl Model {
    /// The result of the fit as one JSON object, as `hamfit show --json` prints it.
    pub fn to_json(&self) -> String {
        let model = &self.saved.model;
        let precision = self.saved.precision.as_ref();
        let summary = self.summary();
        let counts = summary.row_counts();

        let mut terms = Vec::new();
        for term in self.terms() {
            terms.push(json!({
                "expression": term.expression,
                "coefficient": term.coefficient,
                "standard_error": term.standard_error,
            }));
        }
        let mut friction = Vec::new();
        for part in crate::equations::friction(model, self.saved.calibration, precision) {
            friction.push(json!({
                "contact": part.contact,
                "expression": part.term.expression,
                "coefficient": part.term.coefficient,
                "standard_error": part.term.standard_error,
            }));
        }
        let mut forces = Vec::new();
        for push in crate::equations::pushes(model, self.saved.calibration, precision) {
            forces.push(json!({
                "position": push.position,
                "expression": push.term.expression,
                "coefficient": push.term.coefficient,
                "standard_error": push.term.standard_error,
            }));
        }
        let mut constants = Map::new();
        for constant in self.constants() {
            constants.insert(
                constant.name,
                measured(constant.value, constant.standard_error),
            );
        }
        let hold = (!self.inputs().is_empty()).then_some(self.saved.record.hold);
        let mut modes = Vec::new();
        for mode in self.modes() {
            modes.push(json!({
                "omega": mode.omega,
                "omega_error": mode.omega_error,
                "decay": mode.decay,
                "decay_error": mode.decay_error,
            }));
        }
        let mut origins = Map::new();
        for origin in model.origins(precision) {
            origins.insert(
                self.columns()[origin.coordinate].clone(),
                measured(origin.value, origin.standard_error),
            );
        }
        let mut masses = Map::new();
        for mass in model.masses(precision) {
            let name = &self.columns()[mass.position];
            let body = name
                .strip_suffix("_x")
                .filter(|_| model.coordinates().particles.is_some());
            masses.insert(
                body.unwrap_or(name).to_owned(),
                measured(mass.value, mass.standard_error),
            );
        }
        let object = json!({
            "grade": summary.grade,
            "verdict": summary.verdict,
            "warnings": summary.advice,
            "notes": summary.notes,
            "interrupted": summary.interrupted,
            "columns": self.columns(),
            "trajectories": counts.trajectories,
            "rows": counts.rows,
            "rows_fitted": counts.fitted,
            "terms": terms,
            "origins": origins,
            "friction": friction,
            "modes": modes,
            "forces": forces,
            "parameters": self.parameters(),
            "inputs": self.inputs(),
            "hold": hold,
            "constants": constants,
            "masses": masses,
            "horizon": summary.horizon,
            "scores": summary.scores,
        });
        format!("{object:#}")
    }
}
