//! Describes how a file is read, and proposes a command for it.

use std::fmt::Write;
use std::path::Path;

use hamfit_core::significant;
use hamfit_data::{Atoms, Dataset, Second, Table};
use serde_json::Value;

use crate::flags::{Flags, quoted};
use crate::reading::Readings;
use crate::{Columns, Error, Input, Options};

/// How a table is read, and what a fit of it should be told.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Inspection {
    /// The columns, and the evidence for each choice.
    pub description: String,
    /// The proposed flags of `hamfit fit`, each after a space. `None` if there is no proposal.
    pub flags: Option<String>,
    /// The same as a JSON object, whose keys are fields of [`Columns`] and of [`Options`](crate::Options).
    pub keys: String,
}

fn listing(table: &Table) -> String {
    let mut text = format!("{}: {}; {} rows\n", table.file, table.format, table.rows());
    let width = table
        .names
        .iter()
        .map(|name| name.chars().count())
        .fold(4, usize::max);
    _ = writeln!(
        text,
        "\n     {:width$}  {:>9} {:>7} {:>7}  range",
        "name", "numbers", "empty", "text"
    );
    for (j, name) in table.names.iter().enumerate() {
        let profile = table.profile(j);
        let range = profile.range.map_or(String::new(), |(low, high)| {
            format!("  {} to {}", significant(low, 7), significant(high, 7))
        });
        _ = writeln!(
            text,
            "{:>3}  {name:width$}  {:>9} {:>7} {:>7}{range}",
            j + 1,
            profile.numbers,
            profile.empty,
            profile.text
        );
    }
    text
}

/// What a file of frames holds. It needs no flags.
fn describe_frames(table: &Table, atoms: &Atoms, columns: &Columns) -> Result<Inspection, Error> {
    let mut dataset = Dataset::new(table, columns).map_err(Error::file)?;
    crate::frames::settle_clock(&mut dataset);
    let mut counts = std::collections::BTreeMap::new();
    for species in &atoms.species {
        *counts.entry(species).or_insert(0) += 1;
    }
    let counts: Vec<String> = counts
        .iter()
        .map(|(species, count)| format!("{count} of `{species}`"))
        .collect();
    let mut text = format!(
        "{}: {}; {} frames in {} dimensions\n\n",
        table.file,
        table.format,
        table.rows(),
        atoms.space
    );
    let velocities = if dataset.second == Second::Velocities {
        "with"
    } else {
        "without"
    };
    _ = writeln!(
        text,
        "Atoms: {}, {velocities} velocities.",
        hamfit_core::listed(&counts)
    );
    let lengths = atoms.cell.map(|cell| {
        let length = |k: usize| {
            if cell.is_periodic[k] {
                significant(hamfit_core::dot(cell.edges[k], cell.edges[k]).sqrt(), 6)
            } else {
                "open".to_owned()
            }
        };
        (0..atoms.space)
            .map(length)
            .collect::<Vec<_>>()
            .join(" by ")
    });
    _ = writeln!(
        text,
        "Periodic box: {}.",
        lengths.as_deref().unwrap_or("none; --box gives one")
    );
    if let [first, .., last] = dataset.trajectories.times() {
        _ = writeln!(
            text,
            "Time: from {} to {}.",
            significant(*first, 6),
            significant(*last, 6)
        );
    }
    for note in &dataset.notes {
        _ = writeln!(text, "note: {note}");
    }
    Ok(Inspection::new(text, Some(Flags::of_columns(columns))))
}

/// Describes how a file is read, and proposes a `hamfit fit` command. Whatever `columns` leaves open is
/// read off the measurements.
pub fn inspect(path: impl AsRef<Path>, columns: &Columns) -> Result<String, Error> {
    let Inspection {
        description, flags, ..
    } = Inspection::of(&Input::File(path.as_ref().to_owned()), columns)?;
    let file = quoted(&path.as_ref().display().to_string());
    let command = flags.map(|flags| format!("\n  hamfit fit {file}{flags} -o model.safetensors\n\nAdd --model formula for an equation.\n"));
    Ok(description + &command.unwrap_or_default())
}

impl Inspection {
    fn new(description: String, flags: Option<Flags>) -> Self {
        let keys = flags
            .as_ref()
            .map(|flags| flags.keys.clone())
            .unwrap_or_default();
        Self {
            description,
            flags: flags.map(|flags| flags.line),
            keys: Value::Object(keys).to_string(),
        }
    }

    /// As [`inspect`], for a table that may be in memory.
    pub fn of(input: &Input, columns: &Columns) -> Result<Self, Error> {
        let table = Table::of(input, columns).map_err(Error::file)?;
        if let Some(atoms) = &table.atoms {
            return describe_frames(&table, atoms, columns);
        }
        let layout = table.layout(columns).map_err(Error::file)?;
        let mut text = listing(layout.table(&table));
        let readings = Readings::of(&table, &layout);
        let notes = readings
            .as_ref()
            .map_or(&table.notes[..], |readings| &readings.best.dataset.notes);
        for note in notes {
            _ = write!(text, "\nnote: {note}");
        }
        text = text.trim_end().to_owned() + "\n\n";
        for reason in &layout.reasons {
            _ = writeln!(text, "{reason}.");
        }
        let readings = match readings {
            Ok(readings) => readings,
            Err(error) if columns.q.is_empty() && columns.x.is_empty() => {
                return Ok(Self::new(
                    format!("{text}\nNo command can be proposed. {error}\n"),
                    None,
                ));
            }
            Err(error) => return Err(Error::file(error)),
        };
        for reason in &readings.reasons {
            _ = writeln!(text, "{reason}.");
        }
        for rival in readings.rivals.iter().filter(|rival| !rival.is_last_resort) {
            _ = writeln!(
                text,
                "The values also allow {}; `hamfit discover` fits both.",
                rival.difference
            );
        }
        let mut flags = Flags::of_columns(&readings.best.columns);
        if !readings.is_timed {
            flags.line += " --dt INTERVAL";
        }
        flags.add_options(&readings.best.options(&Options::default()));
        Ok(Self::new(
            format!("{text}\nThat is {}:\n", readings.best.dataset.describe()),
            Some(flags),
        ))
    }
}
