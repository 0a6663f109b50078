//! Measurements.

use std::path::Path;

use hamfit_core::{Column, Coordinates, Hamiltonian, MAX_DIM, Stop};
use hamfit_data::{Dataset, Second};

use crate::{Columns, Error, Input, Recipe, System};

/// Trajectories, with the names of their columns.
#[derive(Debug, Clone)]
pub struct Data {
    pub(crate) dataset: Dataset,
}

impl Data {
    /// Reads text tables, workbooks, Parquet, HDF5, NumPy or MATLAB files, XYZ or LAMMPS dumps, packed or not; `-` is standard input. Each file starts new trajectories,
    /// but files with one frame of atoms each make one.
    pub fn read(paths: &[impl AsRef<Path>], columns: &Columns) -> Result<Self, Error> {
        Self::of(
            &paths
                .iter()
                .map(|path| Input::File(path.as_ref().to_owned()))
                .collect::<Vec<_>>(),
            columns,
        )
    }

    /// The same for tables that may be in memory.
    pub fn of(inputs: &[Input], columns: &Columns) -> Result<Self, Error> {
        let mut dataset = Dataset::read(inputs, columns).map_err(Error::file)?;
        crate::frames::settle_clock(&mut dataset);
        for note in dataset.notes.iter() {
            tracing::info!("{note}");
        }
        Ok(Self { dataset })
    }

    /// Seeded trajectories of a built-in system, under the names `q1, .., p1, ..`.
    pub fn generate(system: &System, recipe: &Recipe) -> Result<Self, Error> {
        Self::generate_until(system, recipe, Stop::never())
    }

    /// For the Python package alone: the same, or an error once `stop` is overdue.
    #[doc(hidden)]
    pub fn generate_until(
        system: &System,
        recipe: &Recipe,
        stop: &Stop<'_>,
    ) -> Result<Self, Error> {
        let names = Coordinates::canonical(system.dim() / 2).names;
        let mut columns = Columns::default();
        columns.q = names[..names.len() / 2].to_vec();
        columns.p = names[names.len() / 2..].to_vec();
        let mut dataset = Dataset::empty(system.name(), names, Second::Momenta, columns);
        dataset.trajectories = system.generate_until(recipe, stop)?;
        dataset.file_starts.push(0);
        Ok(Self { dataset })
    }

    /// No trajectories yet, for [`push`](Self::push) to add. A row holds the `q` of `columns`, then its `p` or `v`,
    /// its `x`, `a`, `observed`, `parameter` and `input`.
    pub fn new(columns: &Columns) -> Result<Self, Error> {
        let d = columns.q.len();
        let second = [&columns.p[..], &columns.v].concat();
        let sensors = [&columns.a[..], &columns.observed].concat();
        let is_matched = second.is_empty() || second.len() == d || (d == 0 && columns.p.is_empty());
        let has_momenta = !columns.p.is_empty();
        if (d.max(second.len()) > MAX_DIM / 2 && columns.particles.is_none())
            || d + second.len() + columns.x.len() + sensors.len() == 0
            || !is_matched
            || (has_momenta && !(columns.v.is_empty() && sensors.is_empty()))
        {
            return Err(Error::usage(format!(
                "name 1 to {} positions, and as many momenta or velocities or none",
                MAX_DIM / 2
            )));
        }
        let kind = if has_momenta {
            Second::Momenta
        } else if second.is_empty() {
            Second::Absent
        } else {
            Second::Velocities
        };
        let mut own = Columns::default();
        own.particles = columns.particles;
        own.q.clone_from(&columns.q);
        own.p.clone_from(&columns.p);
        own.v.clone_from(&columns.v);
        own.a.clone_from(&columns.a);
        own.x.clone_from(&columns.x);
        own.observed.clone_from(&columns.observed);
        own.parameter.clone_from(&columns.parameter);
        own.input.clone_from(&columns.input);
        let mut dataset = Dataset::empty(
            "data",
            [&columns.q[..], &second, &columns.x, &sensors].concat(),
            kind,
            own,
        );
        dataset.positions = d;
        dataset.seconds = second.len();
        let signals = columns.parameter.iter().chain(&columns.input);
        dataset.signals = signals
            .map(|name| Column {
                name: name.clone(),
                values: Vec::new(),
            })
            .collect();
        dataset.file_starts.push(0);
        Ok(Self { dataset })
    }

    /// Adds a trajectory: increasing `times`, and one row of `values` for each. NaN marks a value
    /// that was not measured.
    pub fn push(&mut self, times: &[f64], values: &[f64]) -> Result<(), Error> {
        let measured = self.dataset.names.len();
        let dim = measured + self.dataset.signals.len();
        if values.len() != times.len() * dim {
            return Err(Error::usage(format!(
                "{} times need {} values, not {}",
                times.len(),
                times.len() * dim,
                values.len()
            )));
        }
        let sound = |n: usize| {
            times[n].is_finite()
                && (n == 0 || times[n] > times[n - 1])
                && !values[n * dim..][..dim].iter().any(|x| x.is_infinite())
        };
        if let Some(n) = (0..times.len()).find(|&n| !sound(n)) {
            return Err(Error::usage(format!(
                "row {}: times must be finite and increase, and values must not be infinite",
                n + 1
            )));
        }
        self.dataset.trajectories.start_run();
        for (&time, row) in times.iter().zip(values.chunks(dim)) {
            self.dataset.trajectories.push(time, &row[..measured]);
            for (signal, &value) in self.dataset.signals.iter_mut().zip(&row[measured..]) {
                signal.values.push(value);
            }
        }
        for other in &mut self.dataset.others {
            other.values.extend(times.iter().map(|_| f64::NAN));
        }
        Ok(())
    }

    /// The names of the measured columns: positions first.
    pub fn columns(&self) -> &[String] {
        &self.dataset.names
    }

    /// Every row: the number of its trajectory from 0, its time and its values.
    pub fn rows(&self) -> impl Iterator<Item = (usize, f64, &[f64])> {
        let data = &self.dataset.trajectories;
        data.runs()
            .enumerate()
            .flat_map(move |(run, rows)| rows.map(move |n| (run, data.times()[n], data.row(n))))
    }

    /// What was skipped or assumed while reading.
    pub fn notes(&self) -> &[String] {
        &self.dataset.notes
    }
}
