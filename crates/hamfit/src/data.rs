//! Measurements.

use std::path::Path;

use hamfit_core::{Column, Hamiltonian, MAX_DIM, Stop, Trajectories};
use hamfit_data::{Dataset, Second};
use hamfit_model::{Coordinates, Equations};
use hamfit_prepare::Measurements;

use crate::{Columns, Error, Input, Recipe, System};

/// Trajectories, with the names of their columns.
#[derive(Debug, Clone)]
pub struct Data {
    pub(crate) dataset: Dataset,
}

impl Data {
    /// Reads text tables, workbooks, Parquet, NumPy or MATLAB files, XYZ or LAMMPS dumps, packed or not; `-` is standard input. Each file starts new trajectories,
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
        crate::cast::settle_clock(&mut dataset);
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
    /// its `a`, `observed`, `parameter` and `input`.
    pub fn new(columns: &Columns) -> Result<Self, Error> {
        let d = columns.q.len();
        let second = [&columns.p[..], &columns.v].concat();
        let sensors = [&columns.a[..], &columns.observed].concat();
        let is_matched = second.is_empty() || second.len() == d || (d == 0 && columns.p.is_empty());
        let has_momenta = !columns.p.is_empty();
        if (d.max(second.len()) > MAX_DIM / 2 && columns.particles.is_none())
            || d + second.len() + sensors.len() == 0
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
        own.observed.clone_from(&columns.observed);
        own.parameter.clone_from(&columns.parameter);
        own.input.clone_from(&columns.input);
        let mut dataset = Dataset::empty(
            "data",
            [&columns.q[..], &second, &sensors].concat(),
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

    /// The output of a model with `coordinates` that each measured column is.
    fn outputs(&self, coordinates: &Coordinates) -> Vec<usize> {
        let Dataset {
            positions,
            seconds,
            names,
            ..
        } = &self.dataset;
        let d = coordinates.d();
        (0..*positions)
            .chain(d..d + seconds)
            .chain(2 * d..)
            .take(names.len())
            .collect()
    }

    /// Whether its columns are of the kinds that a model with `coordinates` has.
    pub(crate) fn suits(&self, coordinates: &Coordinates) -> bool {
        let Dataset {
            positions,
            seconds,
            names,
            second,
            signals,
            columns,
            ..
        } = &self.dataset;
        let d = coordinates.d();
        (*second == Second::Momenta) == coordinates.rates.is_none()
            && *positions.max(seconds) <= d
            && names.len() - positions - seconds == coordinates.sensors.len()
            && columns.parameter.len() == coordinates.signals.parameters.len()
            && signals.len() - columns.parameter.len() == coordinates.signals.inputs.len()
    }

    /// The measured outputs of a model with `coordinates`: all columns, or all but the velocities.
    pub(crate) fn measured_outputs(
        &self,
        coordinates: &Coordinates,
        without_velocities: bool,
    ) -> Trajectories {
        let all = &self.dataset.trajectories;
        let d = coordinates.d();
        if self.is_direct(coordinates) {
            return if without_velocities {
                all.leading(d)
            } else {
                all.clone()
            };
        }
        let outputs = self.outputs(coordinates);
        let is_used = |i: usize| !(without_velocities && (d..2 * d).contains(&i));
        let column = |i: usize| {
            outputs
                .iter()
                .position(|&output| output == i)
                .filter(|_| is_used(i))
        };
        let columns: Vec<Option<usize>> = (0..coordinates.width()).map(column).collect();
        all.with_values(columns.len(), |n, i| {
            columns[i].map_or(f64::NAN, |column| all.row(n)[column])
        })
    }

    /// Whether its columns are the positions of `coordinates`, and perhaps their velocities or momenta.
    fn is_direct(&self, coordinates: &Coordinates) -> bool {
        self.dataset.positions == coordinates.d() && coordinates.sensors.is_empty()
    }

    /// All that a fit of a model with `coordinates` and `equations` uses.
    pub(crate) fn measurements(
        &self,
        coordinates: &Coordinates,
        equations: &Equations,
        without_velocities: bool,
    ) -> Result<Measurements, Error> {
        let data = self.measured_outputs(coordinates, without_velocities);
        let signals = self.dataset.signals.clone();
        let clues =
            (!self.is_direct(coordinates)).then(|| equations.clues(coordinates, &data, &signals));
        Ok(Measurements {
            clues: clues.transpose().map_err(Error::usage)?,
            data,
            signals,
        })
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
        bytes.extend(
            self.dataset
                .signals
                .iter()
                .flat_map(|signal| &signal.values)
                .flat_map(|x| x.to_le_bytes()),
        );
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
