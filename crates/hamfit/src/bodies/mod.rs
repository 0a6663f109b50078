//! Bodies that share pair potentials.
//!
//! The law counts time so that dx/dt = v, and masses relative to its strongest class. Here both become the user's.

mod constants;
mod export;
mod friction;
mod judge;
mod modes;
mod motion;
mod report;
mod results;
mod text;
mod units;

use std::collections::HashMap;

use hamfit_model::{Container, FORMAT_VERSION};
use hamfit_pairs::{Energy, Errors, Forces, Law, StoredErrors};
use serde::{Deserialize, Serialize};

use crate::Summary;
use crate::cast::Cast;
use crate::provenance::Known;
use crate::stored_columns::StoredColumns;
pub(crate) use judge::Done;

/// The most bodies whose pairs can each have terms of their own.
pub(crate) const MOST_SEPARATE: usize = 20;
/// The key of the header.
const KEY: &str = "bodies";

/// All that is known of the bodies. It is part of the model file's format.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Record {
    pub(crate) law: Law,
    errors: StoredErrors,
    cast: Cast,
    /// The names of the positions, then of the velocities.
    pub(crate) columns: Vec<String>,
    /// The body whose mass and source count as one.
    unit: usize,
    /// The factor k in dx/dt = k v.
    rate: f64,
    /// Whether velocities were fitted.
    has_velocities: bool,
    /// The energy, in the file's unit, that counts as one here, if the file showed it.
    energy_unit: Option<f64>,
    #[serde(default)]
    units: units::Units,
    /// Whether each pair's terms are listed, in the names of the columns.
    lists_pairs: bool,
    /// The residual of each channel, by which a start is fitted.
    residuals: Vec<f64>,
    /// For each potential, the least and the greatest distance in the data.
    pub(crate) extents: Vec<Option<[f64; 2]>>,
    /// In the data's unit of time.
    pub(crate) time_scale: f64,
    /// The positions at a stable rest within the data. Empty if there is none.
    #[serde(default)]
    rest: Vec<f64>,
    known: Vec<Known>,
    pub(crate) stored: StoredColumns,
    pub(crate) summary: Summary,
}

#[derive(Debug)]
pub(crate) struct Bodies {
    pub(crate) record: Record,
    errors: Errors,
    pub(crate) energy: Energy,
    /// The forces, with their changes by the parameters that have errors.
    with_changes: Forces,
}

impl Bodies {
    fn new(record: Record, errors: Errors) -> Self {
        Self {
            energy: Energy::new(&record.law, record.unit),
            with_changes: Forces::new(&record.law, &errors.places),
            errors,
            record,
        }
    }

    pub(crate) fn is_in(container: &Container) -> bool {
        container.header.get(KEY).is_some()
    }

    pub(crate) fn read(mut container: Container) -> Result<Self, hamfit_model::Error> {
        let damaged =
            |cause: &dyn std::fmt::Display| hamfit_model::Error::Damaged(cause.to_string());
        let record: Record = serde_json::from_value(container.header[KEY].take())
            .map_err(|cause| damaged(&cause))?;

        let Record { law, cast, .. } = &record;
        law.check().map_err(|cause| damaged(&cause))?;
        let is_whole = [0, 3 * law.bodies()].contains(&record.rest.len())
            && (cast.space, &cast.species, cast.names.len())
                == (law.space, &law.species, law.bodies())
            && law
                .species
                .iter()
                .all(|&species| species < cast.labels.len())
            && record.columns.len() == 2 * law.space * law.bodies()
            && record.unit < law.bodies()
            && record.extents.len() == law.potentials.len();
        match Errors::read(&record.errors, container.arrays, law).filter(|_| is_whole) {
            Some(errors) => Ok(Self::new(record, errors)),
            None => Err(damaged(&"its arrays do not match its bodies")),
        }
    }

    pub(crate) fn to_bytes(&self) -> Result<Vec<u8>, hamfit_model::Error> {
        let (errors, arrays) = self.errors.stored();
        let record = Record {
            errors,
            ..self.record.clone()
        };
        let header = serde_json::json!({ "format_version": FORMAT_VERSION, KEY: record });
        Container::write(&header, arrays, HashMap::new())
    }
}
