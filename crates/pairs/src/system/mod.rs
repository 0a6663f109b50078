//! Bodies that share pair potentials.
//!
//! The law counts time so that dx/dt = v, and masses relative to its strongest class. Here both become the user's.

mod cast;
mod constants;
mod export;
mod friction;
mod motion;
mod results;
mod units;

use std::collections::HashMap;

pub use cast::Cast;
use hamfit_model::{Container, FORMAT_VERSION};
pub use results::{AXES, PairValue, SIGNIFICANT, are_weighed};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
pub use units::Units;

use crate::errors::StoredErrors;
use crate::{Energy, Errors, Forces, Law};

/// The most bodies whose pairs can each have terms of their own.
pub const MOST_SEPARATE: usize = 20;
/// The key of the header.
const KEY: &str = "bodies";

/// All that is known of the bodies. It is part of the model file's format.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Record {
    /// The law.
    pub law: Law,
    /// The names of the bodies.
    pub cast: Cast,
    /// The names of the positions, then of the velocities.
    pub columns: Vec<String>,
    /// The body whose mass and source count as one.
    pub unit: usize,
    /// The factor k in dx/dt = k v.
    pub rate: f64,
    /// Whether velocities were fitted.
    pub has_velocities: bool,
    /// The energy, in the file's unit, that counts as one here, if the file showed it.
    pub energy_unit: Option<f64>,
    /// What the file showed of its units.
    #[serde(default)]
    pub units: Units,
    /// Whether each pair's terms are listed, in the names of the columns.
    pub lists_pairs: bool,
    /// The residual of each channel, by which a start is fitted. Beside a random force, it is the noise of the sensors.
    pub residuals: Vec<f64>,
    /// For each body, how far a random force moves each of its velocities in the law's unit of time. Empty if none acts.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub random_force: Vec<f64>,
    /// ln L of the fitted frames, less Schwarz's price of the parameters.
    #[serde(default)]
    pub log_evidence: Option<f64>,
    /// For each potential, the least and the greatest distance in the data.
    pub extents: Vec<Option<[f64; 2]>>,
    /// In the data's unit of time.
    pub time_scale: f64,
    /// The positions at a stable rest within the data. Empty if there is none.
    #[serde(default)]
    pub rest: Vec<f64>,
}

/// What a model file holds under its key: the bodies, their errors, and the record `F` of the fit.
#[derive(Serialize, Deserialize)]
struct Header<F> {
    #[serde(flatten)]
    record: Record,
    errors: StoredErrors,
    #[serde(flatten)]
    fit: F,
}

/// The fitted bodies.
#[derive(Debug)]
pub struct System {
    /// All that is known of them.
    pub record: Record,
    /// The errors of their law.
    pub errors: Errors,
    /// Their Hamiltonian.
    pub energy: Energy,
    /// The forces, with their changes by the parameters that have errors.
    pub with_changes: Forces,
}

impl System {
    /// The bodies of `record`, whose law has these `errors`.
    pub fn new(record: Record, errors: Errors) -> Self {
        Self {
            energy: Energy::new(&record.law, record.unit),
            with_changes: Forces::new(&record.law, &errors.places),
            errors,
            record,
        }
    }

    /// For each body, how far the random force moves each of its velocities in the data's unit of time. Empty if none acts.
    pub fn random_force(&self) -> Vec<f64> {
        let sizes = self.record.random_force.iter();
        sizes
            .map(|size| size * self.record.rate.abs().sqrt())
            .collect()
    }

    /// Whether a model file holds bodies.
    pub fn is_in(container: &Container) -> bool {
        container.header.get(KEY).is_some()
    }

    /// Those bodies, and the record of their fit.
    pub fn read<F: DeserializeOwned>(
        mut container: Container,
    ) -> Result<(Self, F), hamfit_model::Error> {
        let damaged =
            |cause: &dyn std::fmt::Display| hamfit_model::Error::Damaged(cause.to_string());
        let Header {
            record,
            errors,
            fit,
        } = serde_json::from_value(container.header[KEY].take())
            .map_err(|cause| damaged(&cause))?;
        let Record { law, cast, .. } = &record;
        law.check().map_err(|cause| damaged(&cause))?;
        let is_whole = [0, 3 * law.bodies()].contains(&record.rest.len())
            && [0, law.bodies()].contains(&record.random_force.len())
            && record.random_force.iter().all(|&size| size >= 0.0)
            && (cast.space, &cast.species, cast.names.len())
                == (law.space, &law.species, law.bodies())
            && law
                .species
                .iter()
                .all(|&species| species < cast.labels.len())
            && record.columns.len() == 2 * law.space * law.bodies()
            && record.unit < law.bodies()
            && record.extents.len() == law.potentials.len();
        match Errors::read(&errors, container.arrays, law).filter(|_| is_whole) {
            Some(errors) => Ok((Self::new(record, errors), fit)),
            None => Err(damaged(&"its arrays do not match its bodies")),
        }
    }

    /// The bytes of a model file, with the record of the `fit`.
    pub fn to_bytes(&self, fit: &impl Serialize) -> Result<Vec<u8>, hamfit_model::Error> {
        let (errors, arrays) = self.errors.stored();
        let bodies = Header {
            record: self.record.clone(),
            errors,
            fit,
        };
        let header = serde_json::json!({ "format_version": FORMAT_VERSION, KEY: bodies });
        Container::write(&header, arrays, HashMap::new())
    }
}
