//! The columns of bodies, which need no flags.

use crate::names::split_unit;
use crate::selection::{Selection, Time};
use crate::{Atoms, Columns, Error, Second, Table};

const AXES: [&str; 3] = ["x", "y", "z"];

impl Table {
    /// `columns` with the positions and velocities that the names `NAME_x` and `NAME_vx` show, if it asks for bodies
    /// and names none.
    pub fn with_named_bodies(&self, columns: &Columns) -> Option<Columns> {
        let axes = AXES.get(..columns.particles?)?;
        let names_none = [
            &columns.q,
            &columns.p,
            &columns.v,
            &columns.a,
            &columns.x,
            &columns.swing,
        ]
        .iter()
        .all(|given| given.is_empty());
        if !names_none || self.atoms.is_some() || self.has("q1") {
            return None;
        }
        let bodies: Vec<&str> = self
            .names
            .iter()
            .filter_map(|name| {
                split_unit(name)
                    .0
                    .strip_suffix("_x")
                    .or(split_unit(name).0.strip_suffix("_X"))
            })
            .collect();
        let named = |prefix: &str| -> Vec<String> {
            bodies
                .iter()
                .flat_map(|body| {
                    axes.iter()
                        .map(move |axis| format!("{body}_{prefix}{axis}"))
                })
                .collect()
        };
        // If only some bodies have velocities, the first that is missing is named in an error.
        let has_velocities = named("v").iter().any(|name| self.has(name));
        let mut columns = columns.clone();
        columns.q = named("");
        columns.v = if has_velocities {
            named("v")
        } else {
            Vec::new()
        };
        (!bodies.is_empty()).then_some(columns)
    }

    /// All columns of a file of frames.
    pub(crate) fn select_atoms(
        &self,
        atoms: &Atoms,
        columns: &Columns,
    ) -> Result<Selection, Error> {
        let lists = [
            &columns.q,
            &columns.p,
            &columns.v,
            &columns.a,
            &columns.x,
            &columns.swing,
            &columns.observed,
            &columns.input,
            &columns.parameter,
        ];
        if lists.iter().any(|given| !given.is_empty())
            || columns.time.is_some()
            || columns.trajectory.is_some()
        {
            return Err(self.error("holds frames of atoms, which are read whole; leave out the flags that choose columns"));
        }
        if columns.dt.is_some() {
            self.time(columns)?;
        }
        let positions = atoms.space * atoms.names.len();
        Ok(Selection {
            time: Time::Column(0),
            trajectory: None,
            state: (1..self.names.len()).collect(),
            names: self.names[1..].to_vec(),
            second: if self.names.len() > 1 + positions {
                Second::Velocities
            } else {
                Second::Absent
            },
            positions,
            signals: Vec::new(),
        })
    }
}
