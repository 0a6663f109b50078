//! The chosen columns of the user's files, cut into runs.

use hamfit_core::{Column, Trajectories};

use crate::names::split_unit;
use crate::{Atoms, Columns};

/// What was measured beside the positions.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Second {
    /// Canonical momenta.
    Momenta,
    /// Velocities.
    Velocities,
    /// Nothing.
    Absent,
}

/// The column of a file that a measured column came from.
#[derive(Debug, Clone)]
pub struct Source {
    /// Its number, from 1. It is zero if that is not known.
    pub number: usize,
    /// Its unit, in lower case; empty if the file gives none.
    pub unit: String,
    /// The same as it is written.
    pub written_unit: String,
}

/// The chosen columns of one or more files.
#[derive(Debug, Clone)]
pub struct Dataset {
    /// The files, for messages.
    pub files: String,
    /// The name of each measured column: the positions, their momenta or velocities, the states without inertia, then the sensors.
    pub names: Vec<String>,
    /// Where each stands in the first file.
    pub sources: Vec<Source>,
    /// How they were chosen.
    pub columns: Columns,
    /// What follows the positions.
    pub second: Second,
    /// The number of columns that are positions, and that are momenta or velocities.
    pub positions: usize,
    /// See `positions`.
    pub seconds: usize,
    /// The parameters, then the inputs.
    pub signals: Vec<Column>,
    /// The name and the written unit of each of those that the user chose.
    pub signal_units: Vec<(String, String)>,
    /// The values. Time increases within each run.
    pub trajectories: Trajectories,
    /// Numeric columns of the first file that were not chosen, in case they explain what a model lacks.
    pub others: Vec<Column>,
    /// The fixed pivot of the tracked points in the first file, if they have one.
    pub fitted_pivot: Option<[f64; 2]>,
    /// What a file of frames says about its atoms.
    pub atoms: Option<Atoms>,
    /// Whether the columns of bodies were found by their names.
    pub has_named_bodies: bool,
    /// Whether nothing but their order made the columns of an array positions and momenta.
    pub has_assumed_halves: bool,
    /// The first row of each file.
    pub file_starts: Vec<usize>,
    /// The unit of the time; empty if no file gives it.
    pub time_unit: String,
    /// What was skipped or assumed.
    pub notes: Vec<String>,
}

impl Dataset {
    /// No rows yet, in columns with these `names` and without units.
    pub fn empty(source: &str, names: Vec<String>, second: Second, columns: Columns) -> Self {
        let seconds = if second == Second::Absent {
            0
        } else {
            names.len() / 2
        };
        Self {
            positions: names.len() - seconds,
            seconds,
            signals: Vec::new(),
            signal_units: Vec::new(),
            files: source.to_owned(),
            sources: (1..=names.len())
                .map(|number| Source {
                    number,
                    unit: String::new(),
                    written_unit: String::new(),
                })
                .collect(),
            trajectories: Trajectories::new(names.len()),
            names,
            columns,
            second,
            others: Vec::new(),
            fitted_pivot: None,
            atoms: None,
            has_named_bodies: false,
            has_assumed_halves: false,
            file_starts: Vec::new(),
            time_unit: String::new(),
            notes: Vec::new(),
        }
    }

    /// The places among the measured columns of the states without inertia.
    pub fn first_order_states(&self) -> std::ops::Range<usize> {
        let first = self.positions + self.seconds;
        first..first + self.columns.x.len()
    }

    /// The rows of each file.
    pub fn file_rows(&self) -> Vec<std::ops::Range<usize>> {
        let ends = self
            .file_starts
            .iter()
            .skip(1)
            .copied()
            .chain([self.trajectories.times().len()]);
        self.file_starts
            .iter()
            .zip(ends)
            .map(|(&start, end)| start..end)
            .collect()
    }

    /// The place in a row of the column that `wanted` names, by its header or its number in the file.
    pub fn position(&self, wanted: &str) -> Option<usize> {
        let bare = |name: &str| split_unit(name.trim()).0.to_lowercase();
        let exact = self.names.iter().position(|name| name == wanted);
        let by_number = || {
            self.sources
                .iter()
                .position(|source| wanted.trim().parse() == Ok(source.number))
        };
        exact.or_else(by_number).or_else(|| {
            self.names
                .iter()
                .position(|name| bare(name) == bare(wanted))
        })
    }

    /// Takes the column `name` from among the others.
    fn take_other(&mut self, name: &str) -> Option<Column> {
        let is_named = |other: &Column| [&other.name, split_unit(&other.name).0].contains(&name);
        let place = self.others.iter().position(is_named)?;
        Some(Column {
            name: name.to_owned(),
            ..self.others.remove(place)
        })
    }

    /// Makes the column `name` a state without inertia, if it is among the others.
    pub fn measure_state(&mut self, name: &str) {
        let Some(column) = self.take_other(name) else {
            return;
        };
        let place = self.first_order_states().end;
        let data = &self.trajectories;
        let value = |n: usize, i: usize| {
            if i == place {
                column.values[n]
            } else {
                data.row(n)[i - usize::from(i > place)]
            }
        };
        self.trajectories = data.with_values(data.dim() + 1, value);
        self.names.insert(place, column.name.clone());
        self.sources.insert(
            place,
            Source {
                number: 0,
                unit: String::new(),
                written_unit: String::new(),
            },
        );
        self.columns.x.push(column.name);
    }

    /// Makes the column `name` a signal, if it is among the others: a parameter if it is constant in each run, and
    /// else an input.
    pub fn promote(&mut self, name: &str) {
        let Some(column) = self.take_other(name) else {
            return;
        };
        let is_constant = |rows: std::ops::Range<usize>| {
            column.values[rows.clone()]
                .iter()
                .all(|&x| x.is_nan() || x == column.values[rows.start])
        };
        if self.trajectories.runs().all(is_constant) {
            self.signals.insert(self.columns.parameter.len(), column);
            self.columns.parameter.push(name.to_owned());
        } else {
            self.signals.push(column);
            self.columns.input.push(name.to_owned());
        }
    }
}
