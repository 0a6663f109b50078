//! The bodies, as every fitted model is asked.

use hamfit_core::{Error, Hamiltonian, Stop};
use hamfit_data::{Columns, Dataset};
use hamfit_model::{FittedConstant, Format, Measured, Term};
use hamfit_pairs::Form;
use hamfit_solve::Budget;
use rayon::prelude::*;
use serde_json::{Value, json};

use super::{Bodies, follow, modes, motion};
use crate::json::{by_name, term, term_at};
use crate::{Band, Fitted, Followed, Following, Mode, Motion, Summary, Waveform};

impl Fitted for Bodies {
    fn to_bytes(&self) -> Result<Vec<u8>, Error> {
        self.system.to_bytes(&self.history).map_err(Error::file)
    }

    fn columns(&self) -> &[String] {
        &self.system.record.columns
    }

    fn data_columns(&self) -> Columns {
        self.history.stored.clone().into()
    }

    fn summary(&self) -> &Summary {
        &self.history.summary
    }

    fn terms(&self) -> Vec<Term> {
        self.system.terms()
    }

    fn constants(&self) -> Vec<FittedConstant> {
        self.system.constants()
    }

    fn masses(&self) -> Vec<Measured> {
        self.system.masses()
    }

    fn modes(&self) -> Vec<Mode> {
        modes::modes(&self.system)
    }

    fn estimates(&self) -> Result<Vec<(Measured, Vec<f64>)>, Error> {
        Ok(self.system.estimates())
    }

    fn hamiltonian(&self) -> &dyn Hamiltonian {
        &self.system.energy
    }

    fn time_scale(&self) -> f64 {
        self.system.record.time_scale
    }

    fn energy(&self, points: &[f64]) -> Vec<f64> {
        let states = points.par_chunks(self.columns().len());
        states.map(|state| self.system.energy(state)).collect()
    }

    fn energy_errors(&self, points: &[f64]) -> Result<Vec<f64>, Error> {
        Ok(self.system.energy_errors(points))
    }

    fn rates(&self, points: &[f64]) -> Vec<f64> {
        let states = points.par_chunks(self.columns().len());
        states
            .flat_map_iter(|state| self.system.rates(state))
            .collect()
    }

    fn covers(&self, point: &[f64]) -> bool {
        self.system.covers(point)
    }

    fn motion<'a>(
        &'a self,
        from: &[f64],
        _: Vec<Waveform>,
        band: Band,
        budget: Option<&'a Budget<'a>>,
    ) -> Result<Box<dyn Motion + 'a>, Error> {
        Ok(Box::new(motion::motion(self, from, band, budget)))
    }

    fn follow(
        &self,
        data: &Dataset,
        following: Following,
        stop: &Stop<'_>,
    ) -> Result<Vec<Followed>, Error> {
        follow::follow(self, data, following, &Budget::new(f64::INFINITY, stop))
    }

    fn export(&self, format: Format) -> Result<String, Error> {
        self.system.export(format)
    }

    fn add_json(&self, object: &mut Value) {
        let bodies = &self.system;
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
}
