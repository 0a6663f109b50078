//! The bodies, as every fitted model is asked.

use hamfit_core::{Error, Hamiltonian, Stop, Trajectories};
use hamfit_data::{Columns, Dataset};
use hamfit_model::{FittedConstant, Format, Measured, Term};
use hamfit_pairs::{Form, Law, System};
use hamfit_solve::Budget;
use rayon::prelude::*;
use serde_json::{Value, json};

use super::judge::score_names;
use super::{Bodies, Rival, follow, modes, motion};
use crate::analysis::Region;
use crate::fitted::Results;
use crate::json::{by_name, term, term_at};
use crate::{
    Band, EnergyTerms, Fitted, Followed, Following, Known, Mode, Motion, Summary, Waveform,
};

/// Errors are left out if the parameters times the square of the dimension times the cost exceed this, which takes seconds.
const MOST_WORK: usize = 100_000_000;

/// The name of each score, with the root mean square of the random force on the bodies that count for it.
fn random_force_by_score(system: &System) -> Vec<(String, f64)> {
    let forces = system.random_force();
    let (names, places) = score_names(system);
    let mut squares = vec![[0.0; 2]; names.len()];
    for (i, place) in places
        .into_iter()
        .enumerate()
        .filter(|_| !forces.is_empty())
    {
        if let Some(place) = place {
            squares[place][0] += forces[i / 3 % forces.len()].powi(2);
            squares[place][1] += 1.0;
        }
    }
    let sizes = squares
        .into_iter()
        .map(|[sum, count]| (sum / f64::max(count, 1.0)).sqrt());
    names.into_iter().zip(sizes).collect()
}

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
        modes::modes(&self.system)
    }

    fn estimates(&self) -> Result<Vec<(Measured, Vec<f64>)>, Error> {
        Ok(self.system.estimates())
    }

    fn errors_of(&self, results: Results<'_>, cost: usize) -> Option<Vec<f64>> {
        let System { record, errors, .. } = &self.system;
        let of_law = |law: &Law| {
            let mut record = record.clone();
            record.law = law.clone();
            results(&Self {
                system: System::new(record, errors.clone()),
                history: self.history.clone(),
            })
        };
        (errors.places.len() * self.columns().len().pow(2) * cost <= MOST_WORK)
            .then(|| errors.of(&record.law, of_law))
    }

    fn region(&self) -> Result<Region, Error> {
        let record = &self.system.record;
        let d = self.columns().len() / 2;
        let length = modes::reach(record).ok_or_else(|| {
            Error::usage("no two bodies interact, so there is nothing to analyse")
        })?;
        let spreads = [
            vec![length; d],
            vec![length / (record.rate * record.time_scale); d],
        ]
        .concat();
        let rest = [record.law.trimmed(&record.rest), vec![0.0; d]].concat();
        let starts = Vec::from_iter((!record.rest.is_empty()).then_some(rest));
        let around = |i: usize| {
            starts.first().map_or([0.0; 2], |rest| {
                [rest[i] - spreads[i], rest[i] + spreads[i]]
            })
        };
        Ok(Region {
            ranges: (0..2 * d).map(around).collect(),
            spreads,
            turns: vec![None; 2 * d],
            positions: d,
            starts,
            ..Region::default()
        })
    }

    fn outputs(&self) -> Vec<String> {
        self.columns().to_vec()
    }

    fn read(&self, points: &[f64]) -> Vec<f64> {
        points.to_vec()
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
