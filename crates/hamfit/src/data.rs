//! Measurements.

use std::path::Path;

use hamfit_core::{Hamiltonian, MAX_DIM, Trajectories};
use hamfit_data::{Dataset, Second};
use hamfit_model::Coordinates;

use crate::{Columns, Error, Recipe, System};

/// Trajectories, with the names of their columns.
#[derive(Debug, Clone)]
pub struct Data {
    pub(crate) dataset: Dataset,
}

impl Data {
    /// Reads text tables, workbooks, NumPy or MATLAB files, packed or not; `-` is standard input. Each file starts new trajectories.
    pub fn read(paths: &[impl AsRef<Path>], columns: &Columns) -> Result<Self, Error> {
        let dataset = Dataset::read(paths, columns).map_err(Error::file)?;
        for note in dataset.notes.iter() {
            tracing::info!("{note}");
        }
        Ok(Self { dataset })
    }

    /// Seeded trajectories of a built-in system, under the names `q1, .., p1, ..`.
    pub fn generate(system: &System, recipe: &Recipe) -> Result<Self, Error> {
        let names = Coordinates::canonical(system.dim() / 2).names;
        Ok(Self::in_memory(
            system.name(),
            names,
            Second::Momenta,
            system.generate(recipe)?,
        ))
    }

    /// No trajectories yet, for [`push`](Self::push) to add. The columns are named by the `q`, and
    /// the `p` or `v`, of `columns`.
    pub fn new(columns: &Columns) -> Result<Self, Error> {
        let d = columns.q.len();
        let second = [&columns.p[..], &columns.v].concat();
        if !(1..=MAX_DIM / 2).contains(&d)
            || ![0, d].contains(&second.len())
            || ![0, d].contains(&columns.p.len())
        {
            return Err(Error::usage(format!(
                "name 1 to {} positions, and as many momenta or velocities or none",
                MAX_DIM / 2
            )));
        }
        let kind = if second.is_empty() {
            Second::Absent
        } else if columns.p.is_empty() {
            Second::Velocities
        } else {
            Second::Momenta
        };
        Ok(Self::in_memory(
            "data",
            [&columns.q[..], &second].concat(),
            kind,
            Trajectories::new(d + second.len()),
        ))
    }

    fn in_memory(
        source: &str,
        names: Vec<String>,
        second: Second,
        trajectories: Trajectories,
    ) -> Self {
        let mut columns = Columns::default();
        let (q, rest) = names.split_at(if second == Second::Absent {
            names.len()
        } else {
            names.len() / 2
        });
        columns.q = q.to_vec();
        if second == Second::Momenta {
            columns.p = rest.to_vec();
        } else {
            columns.v = rest.to_vec();
        }
        let mut dataset = Dataset::empty(source, names, second, columns);
        dataset.trajectories = trajectories;
        dataset.file_starts.push(0);
        Self { dataset }
    }

    /// Adds a trajectory: increasing `times`, and one row of `values` for each. NaN marks a value
    /// that was not measured.
    pub fn push(&mut self, times: &[f64], values: &[f64]) -> Result<(), Error> {
        let dim = self.dataset.names.len();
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
            self.dataset.trajectories.push(time, row);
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

    /// The values that a fit uses: all, or else the positions alone.
    pub(crate) fn measurements(&self, without_velocities: bool) -> Trajectories {
        let all = &self.dataset.trajectories;
        if without_velocities && self.dataset.second == Second::Velocities {
            all.leading(all.dim() / 2)
        } else {
            all.clone()
        }
    }

    /// Tells this data from other data.
    pub(crate) fn fingerprint(&self) -> u32 {
        let mut hasher = crc32fast::Hasher::new();
        let mut bytes = Vec::new();
        for (run, time, row) in self.rows() {
            for x in [run as f64, time].iter().chain(row) {
                bytes.extend(x.to_le_bytes());
            }
            if bytes.len() > 1 << 16 {
                hasher.update(&bytes);
                bytes.clear();
            }
        }
        hasher.update(&bytes);
        hasher.finalize()
    }

    pub(crate) fn describe(&self) -> String {
        let rows = self.dataset.trajectories.times().len();
        let runs = self.dataset.trajectories.runs().count();
        format!(
            "{rows} rows in {runs} {}",
            if runs == 1 {
                "trajectory"
            } else {
                "trajectories"
            }
        )
    }
}
