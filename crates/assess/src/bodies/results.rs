//! The bodies, as every fitted model is asked.

use hamfit_core::{Coordinates, Error, Hamiltonian, Stop, Trajectories};
use hamfit_data::{Columns, Dataset};
use hamfit_model::{FittedConstant, Format, Measured, Term};
use hamfit_pairs::{Form, Law, PairValue, System};
use hamfit_solve::Budget;
use rayon::prelude::*;
use serde_json::{Value, json};

use super::{Bodies, Rival, curves, examine, follow, motion, rest};
use crate::analysis::Region;
use crate::fitted::Results;
use crate::json::{by_name, term, term_at};
use crate::{
    Band, EnergyTerms, Examination, Fitted, Followed, Following, Known, Mode, Motion, PairCurve,
    Summary, Waveform,
};

/// Errors are left out if the parameters times the square of the dimension times the cost exceed this, which takes seconds.
const MOST_WORK: usize = 300_000_000;

/// The name of each score, with the root mean square of the random force on the bodies that count for it.
fn random_force_by_score(system: &System) -> Vec<(String, f64)> {
    let forces = system.random_force();
    if forces.is_empty() {
        return Vec::new();
    }
    let on_column = |i: usize| forces[i / system.record.law.space % forces.len()];
    let mut sizes = Vec::new();
    for (name, columns) in examine::pooled_columns(&system.record) {
        sizes.push((name, examine::pooled(&columns, on_column)));
    }
    sizes
}

impl Fitted for Bodies {
    fn to_bytes(&self) -> Result<Vec<u8>, Error> {
        self.system.to_bytes(&self.history).map_err(Error::file)
    }

    fn coordinates(&self) -> &Coordinates {
        &self.coordinates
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

    fn energy_terms(&self) -> EnergyTerms {
        if self.system.record.law.potentials.len() != 1 {
            return EnergyTerms::Other;
        }
        EnergyTerms::Pair(self.system.pair_terms(0))
    }

    fn constants(&self) -> Vec<FittedConstant> {
        self.system.constants()
    }

    fn masses(&self) -> Vec<Measured> {
        self.system.masses()
    }

    fn modes(&self) -> Vec<Mode> {
        rest::modes(self)
    }

    fn estimates(&self) -> Result<Vec<(Measured, Vec<f64>)>, Error> {
        Ok(self.system.estimates())
    }

    fn errors_of(&self, results: Results<'_>, cost: usize) -> Option<Vec<f64>> {
        let System { record, errors, .. } = &self.system;
        let of_law = |law: &Law| {
            let mut record = record.clone();
            record.law = law.clone();
            results(&Self::new(
                System::new(record, errors.clone()),
                self.history.clone(),
            ))
        };
        (errors.places.len() * self.columns().len().pow(2) * cost <= MOST_WORK)
            .then(|| errors.of(&record.law, of_law))
    }

    fn region(&self) -> Result<Region, Error> {
        rest::region(&self.system.record)
    }

    fn examine(&self, data: &Dataset) -> Result<Examination, Error> {
        examine::examine(self, data)
    }

    fn rate_slopes(&self, point: &[f64], places: &[usize], _: &Region) -> Vec<Vec<f64>> {
        self.system.rate_slopes(point, places)
    }

    fn pair_values(
        &self,
        [first, second]: [&str; 2],
        distances: &[f64],
    ) -> Result<Vec<PairValue>, Error> {
        let system = &self.system;
        Ok(system.pair_values(system.find(first)?, system.find(second)?, distances))
    }

    fn pair_curves(&self) -> Vec<PairCurve> {
        curves::curves(&self.system)
    }

    fn without_friction(&self) -> Option<Box<dyn Fitted>> {
        Some(Box::new(Self::new(
            self.system.without_friction(),
            self.history.clone(),
        )))
    }

    fn measured_in(&self, data: &Dataset) -> (Trajectories, Vec<(String, Option<f64>)>) {
        let law = &self.system.record.law;
        let d = self.columns().len() / 2;
        // In a periodic box, a coordinate comes round as an angle does.
        let turn = |i: usize| {
            let axis = i % law.space;
            law.cell
                .filter(|cell| i < d && cell.is_periodic[axis])
                .map(|cell| cell.edges[axis][axis])
        };
        let names = self.columns().iter().take(data.trajectories.dim());
        (
            data.trajectories.clone(),
            names
                .enumerate()
                .map(|(i, name)| (name.clone(), turn(i)))
                .collect(),
        )
    }

    fn usual_lead(&self, data: &Dataset) -> usize {
        follow::usual_lead(self, data)
    }

    fn log_evidence(&self) -> Option<f64> {
        self.system.record.log_evidence
    }

    fn known(&self) -> &[Known] {
        &self.history.known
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
        object["log_evidence"] = json!(self.log_evidence());
        let rival = |Rival {
                         pairs,
                         energy,
                         odds,
                     }: &Rival| json!({ "equations": null, "odds": odds, "pairs": pairs, "energy": energy });
        object["rivals"] = self.history.rivals.iter().map(rival).collect();
        for (name, force) in random_force_by_score(bodies) {
            if let Some(noise) = object["noise"].get_mut(&name) {
                noise["force"] = json!(force);
            }
        }
        object["friction"] = bodies
            .friction()
            .iter()
            .map(|(contact, own)| term_at("contact", contact, own))
            .collect();
        object["field"] = bodies.field_terms().iter().map(term).collect();
        object["charges"] = json!(by_name(bodies.charges()));
    }
}
