//! The energy and the rates of the bodies, in the user's columns.

use super::{Record, System};
use crate::{Energy, distances_within};

/// A distance is covered by the data up to this factor beyond those in them.
const MARGIN: f64 = 1.05;

impl System {
    /// H at a `state`.
    pub fn energy(&self, state: &[f64]) -> f64 {
        self.energy.at_velocities(&self.record.law.padded(state))
    }

    /// The standard error of that, at each of `states`.
    pub fn energy_errors(&self, states: &[f64]) -> Vec<f64> {
        let Record {
            law, unit, columns, ..
        } = &self.record;
        self.errors.of(law, |law| {
            let energy = Energy::new(law, *unit);
            states
                .chunks(columns.len())
                .map(|state| energy.at_velocities(&law.padded(state)))
                .collect()
        })
    }

    /// The rate of change of a `state`.
    pub fn rates(&self, state: &[f64]) -> Vec<f64> {
        let Record { law, rate, .. } = &self.record;
        let rates = law.trimmed(&self.energy.forces().rates(&law.padded(state)));
        rates.iter().map(|value| rate * value).collect()
    }

    /// The derivatives of those rates by the entries `places` of the `state`: one list for each place.
    pub fn rate_slopes(&self, state: &[f64], places: &[usize]) -> Vec<Vec<f64>> {
        let Record { law, rate, .. } = &self.record;
        let x = law.padded(&state[..state.len() / 2]);
        let matrix = self.energy.forces().jacobian(&x);
        let padded = |i: usize| i / law.space * 3 + i % law.space;
        let entry = |i: usize, j: usize| rate * matrix[padded(i) * 2 * x.len() + padded(j)];
        let column = |&j: &usize| (0..state.len()).map(|i| entry(i, j)).collect();
        places.iter().map(column).collect()
    }

    /// Whether every pair is at a distance that the data showed for its potentials.
    pub fn covers(&self, state: &[f64]) -> bool {
        let Record { law, extents, .. } = &self.record;
        let x = &law.padded(&state[..state.len() / 2]);
        let mut is_covered = true;
        for (potential, extent) in law.potentials.iter().zip(extents) {
            let [low, high] = extent.unwrap_or([f64::INFINITY, 0.0]);
            distances_within(x, law.cell.as_ref(), potential.range(), |i, j, r| {
                is_covered &= !potential.pairs.holds(law.species[i], law.species[j])
                    || (low / MARGIN..=high * MARGIN).contains(&r);
            });
        }
        is_covered
    }
}
