//! Measurements.

use std::fmt::Write;
use std::path::Path;

use hamfit_core::{Hamiltonian, MAX_DIM, Trajectories};
use hamfit_data::{Dataset, Second, Table};
use hamfit_model::Coordinates;
use hamfit_report::significant;

use crate::{Columns, Error, Recipe, System};

/// Trajectories, with the names of their columns.
#[derive(Debug, Clone)]
pub struct Data(pub(crate) Dataset);

impl Data {
    /// Reads text tables, `.npy`, `.npz` or `.xlsx` files; `-` is standard input. Each file starts new trajectories.
    pub fn read(paths: &[impl AsRef<Path>], columns: &Columns) -> Result<Self, Error> {
        let dataset = Dataset::read(paths, columns).map_err(Error::file)?;
        dataset.notes.iter().for_each(|note| tracing::info!("{note}"));
        Ok(Self(dataset))
    }

    /// Seeded trajectories of a built-in system, under the names `q1, .., p1, ..`.
    pub fn generate(system: &System, recipe: &Recipe) -> Result<Self, Error> {
        let names = Coordinates::canonical(system.dim() / 2).names;
        Ok(Self::in_memory(system.name(), names, Second::Momenta, system.generate(recipe)?))
    }

    /// No trajectories yet, for [`push`](Self::push) to add. The columns are named by the `q`, and
    /// the `p` or `v`, of `columns`.
    pub fn new(columns: &Columns) -> Result<Self, Error> {
        let (d, second) = (columns.q.len(), [&columns.p[..], &columns.v].concat());
        if !(1..=MAX_DIM / 2).contains(&d) || ![0, d].contains(&second.len()) || ![0, d].contains(&columns.p.len()) {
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
        Ok(Self::in_memory("data", [&columns.q[..], &second].concat(), kind, Trajectories::new(d + second.len())))
    }

    fn in_memory(source: &str, names: Vec<String>, second: Second, trajectories: Trajectories) -> Self {
        let mut columns = Columns::default();
        let (q, rest) = names.split_at(if second == Second::Absent { names.len() } else { names.len() / 2 });
        columns.q = q.to_vec();
        *(if second == Second::Momenta { &mut columns.p } else { &mut columns.v }) = rest.to_vec();
        let origins = (1..=names.len()).map(|number| (number, String::new())).collect();
        Self(Dataset { files: source.to_owned(), names, origins, columns, second, trajectories, notes: Vec::new() })
    }

    /// Adds a trajectory: increasing `times`, and one row of `values` for each. NaN marks a value
    /// that was not measured.
    pub fn push(&mut self, times: &[f64], values: &[f64]) -> Result<(), Error> {
        let dim = self.0.names.len();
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
        self.0.trajectories.start_run();
        times.iter().zip(values.chunks(dim)).for_each(|(&time, row)| self.0.trajectories.push(time, row));
        Ok(())
    }

    /// The names of the measured columns: positions first.
    pub fn columns(&self) -> &[String] {
        &self.0.names
    }

    /// Every row: the number of its trajectory from 0, its time and its values.
    pub fn rows(&self) -> impl Iterator<Item = (usize, f64, &[f64])> {
        let data = &self.0.trajectories;
        data.runs().enumerate().flat_map(move |(run, rows)| rows.map(move |n| (run, data.times()[n], data.row(n))))
    }

    /// What was skipped or assumed while reading.
    pub fn notes(&self) -> &[String] {
        &self.0.notes
    }

    /// Tells this data from other data.
    pub(crate) fn fingerprint(&self) -> u32 {
        let (mut hasher, mut bytes) = (crc32fast::Hasher::new(), Vec::new());
        for (run, time, row) in self.rows() {
            [run as f64, time].iter().chain(row).for_each(|x| bytes.extend(x.to_le_bytes()));
            if bytes.len() > 1 << 16 {
                hasher.update(&bytes);
                bytes.clear();
            }
        }
        hasher.update(&bytes);
        hasher.finalize()
    }

    pub(crate) fn describe(&self) -> String {
        let (rows, runs) = (self.0.trajectories.times().len(), self.0.trajectories.runs().count());
        format!("{rows} rows in {runs} {}", if runs == 1 { "trajectory" } else { "trajectories" })
    }
}

/// `word` as a shell reads it.
fn quoted(word: &str) -> String {
    let plain = !word.is_empty() && word.chars().all(|c| c.is_alphanumeric() || "_-.,/".contains(c));
    if plain { word.to_owned() } else { format!("'{}'", word.replace('\'', "'\\''")) }
}

/// The flags of `hamfit fit` for `columns`.
fn flags(table: &Table, columns: &Columns) -> String {
    let angles: Vec<String> = columns.q.iter().filter(|name| table.looks_like_angle(name)).cloned().collect();
    let lists =
        [("q", &columns.q), ("p", &columns.p), ("v", &columns.v), ("angles", &angles), ("missing", &columns.missing)];
    let lists = lists.map(|(flag, names)| (flag, Some(names.join(",")).filter(|list| !list.is_empty())));
    let singles = [
        ("sheet", columns.sheet.clone()),
        ("trajectory", columns.trajectory.clone()),
        ("time", columns.time.clone()),
        ("dt", columns.dt.map(|dt| dt.to_string())),
    ];
    let mut flags: String = singles
        .into_iter()
        .chain(lists)
        .filter_map(|(flag, value)| Some(format!(" --{flag} {}", quoted(&value?))))
        .collect();
    let axes: Option<String> =
        columns.q.iter().map(|name| name.to_lowercase().chars().find(|c| "xyz".contains(*c))).collect();
    if let Some(space) = ["xyz", "xy"]
        .into_iter()
        .find(|space| axes.as_ref().is_some_and(|axes| *axes == space.repeat(axes.len().div_ceil(space.len()).max(1))))
    {
        flags += &format!(" --particles {}", space.len());
    }
    flags
}

/// Describes how a file is read, and proposes a `hamfit fit` command. Whatever `columns` leaves open is guessed.
pub fn inspect(path: impl AsRef<Path>, columns: &Columns) -> Result<String, Error> {
    let table = Table::read(path.as_ref(), columns.sheet.as_deref()).map_err(Error::file)?;
    let mut text = format!("{}: {}; {} rows\n", table.file, table.format, table.rows());
    let width = table.names.iter().map(|name| name.chars().count()).fold(4, usize::max);
    _ = writeln!(text, "\n     {:width$}  {:>9} {:>7} {:>7}  range", "name", "numbers", "empty", "text");
    for (j, name) in table.names.iter().enumerate() {
        let profile = table.profile(j);
        let range = profile
            .range
            .map_or(String::new(), |(low, high)| format!("  {} to {}", significant(low, 7), significant(high, 7)));
        _ = writeln!(
            text,
            "{:>3}  {name:width$}  {:>9} {:>7} {:>7}{range}",
            j + 1,
            profile.numbers,
            profile.empty,
            profile.text
        );
    }

    let (guess, mut chosen) = (table.guess_columns(), columns.clone());
    let native = Dataset::new(&table, columns).ok();
    if native.is_none() {
        chosen.time = chosen.time.or(guess.time.filter(|_| columns.dt.is_none()));
        chosen.trajectory = chosen.trajectory.or(guess.trajectory);
        if columns.q.is_empty() {
            (chosen.q, chosen.v) = (guess.q, guess.v);
        }
    }
    let timeless = native.is_none() && chosen.time.is_none() && chosen.dt.is_none();
    let mut trial = chosen.clone();
    trial.dt = trial.dt.or(timeless.then_some(1.0));
    let dataset = native.map_or_else(|| Dataset::new(&table, &trial), Ok);
    dataset
        .as_ref()
        .map_or(&table.notes, |dataset| &dataset.notes)
        .iter()
        .for_each(|note| _ = write!(text, "\nnote: {note}"));
    let data = match dataset {
        Ok(dataset) => Data(dataset),
        Err(error) if columns.q.is_empty() => {
            return Ok(format!("{text}\n\nNo command can be proposed. {error}\n"));
        }
        Err(error) => return Err(Error::file(error)),
    };
    let reading = match data.0.second {
        Second::Momenta => "positions and momenta",
        Second::Velocities => "positions and velocities",
        Second::Absent => "positions only",
    };
    let file = quoted(&path.as_ref().display().to_string());
    let dt = if timeless { " --dt INTERVAL" } else { "" };
    text = format!(
        "{}\n\nWith {} as {reading}, that is {}:\n\n",
        text.trim_end(),
        data.0.names.join(", "),
        data.describe()
    );
    _ = writeln!(text, "  hamfit fit {file}{dt}{} -o model.safetensors", flags(&table, &chosen));
    Ok(
        text + "\nCheck the choice of columns. Add --damping if the motion dies down, and --model formula for an equation.\n"
    )
}
