//! Bodies that share pair potentials, as a fitted model.

mod allowance;
mod curves;
mod examine;
mod follow;
mod judge;
mod motion;
mod rest;
mod results;
mod text;

use std::collections::HashMap;

use hamfit_core::Coordinates;
use hamfit_data::StoredColumns;
use hamfit_pairs::System;
pub use judge::Done;
use serde::{Deserialize, Serialize};

use crate::{Known, Summary};

/// How the bodies were fitted. It is part of the model file's format.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct History {
    /// The runs or files that were fitted.
    pub known: Vec<Known>,
    /// How their columns were chosen.
    pub stored: StoredColumns,
    /// Whether outliers were left out. Formats before version 4 lack it.
    #[serde(default)]
    pub clean: bool,
    /// The verdict.
    pub summary: Summary,
    /// The formulas that the data would allow too.
    #[serde(default)]
    pub rivals: Vec<Rival>,
}

/// Another formula for one potential.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Rival {
    /// The pairs that the potential acts between.
    pairs: String,
    /// U(r).
    energy: String,
    /// Its odds against the formula that was chosen.
    odds: f64,
}

/// Bodies, with the record of their fit.
#[derive(Debug)]
pub struct Bodies {
    /// The bodies.
    system: System,
    /// That record.
    history: History,
    coordinates: Coordinates,
}

impl Bodies {
    /// The `system`, which has this `history`.
    pub fn new(system: System, history: History) -> Self {
        let record = &system.record;
        let d = record.columns.len() / 2;
        let coordinates = Coordinates {
            names: record.columns.clone(),
            rates: Some(vec![record.rate; d]),
            periods: vec![None; d],
            particles: Some(record.law.space),
            ..Coordinates::canonical(0)
        };
        Self {
            system,
            history,
            coordinates,
        }
    }

    /// The residual of the fit in each column of a state. It is zero for what was not measured.
    fn noise(&self) -> Vec<f64> {
        let scores = self.history.summary.scores.iter();
        let known: HashMap<&str, f64> = scores
            .filter_map(|score| Some((score.column.as_str(), score.noise?)))
            .collect();
        let of_column = |name: &String| known.get(name.as_str()).copied().unwrap_or(0.0);
        self.system.record.columns.iter().map(of_column).collect()
    }
}
