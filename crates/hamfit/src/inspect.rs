//! Describes how a file is read, and proposes a command for it.

use std::fmt::Write;
use std::path::Path;

use hamfit_core::significant;
use hamfit_data::{Atoms, Candidates, Dataset, Layout, Second, Table};
use hamfit_propose::{Channels, Proposal, Roles, propose};
use serde_json::{Map, Value, json};

use crate::{Columns, Data, Error, Input};

/// The most columns that are listed with one reason.
const LISTED: usize = 8;

/// The flags that choose columns, in the order of a command.
const FLAGS: [&str; 20] = [
    "sheet",
    "decimal",
    "dates",
    "side-by-side",
    "trajectory",
    "time",
    "dt",
    "start",
    "end",
    "q",
    "p",
    "v",
    "a",
    "x",
    "swing",
    "pivot",
    "pivot-at",
    "input",
    "parameter",
    "missing",
];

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

/// `word` as a shell reads it.
fn quoted(word: &str) -> String {
    let is_plain = !word.is_empty()
        && word
            .chars()
            .all(|c| c.is_alphanumeric() || "_-.,/".contains(c));
    if is_plain {
        word.to_owned()
    } else {
        format!("'{}'", word.replace('\'', "'\\''"))
    }
}

/// The flags of a command, in the making: as a shell takes them, and as keys and values.
#[derive(Default)]
struct Flags {
    line: String,
    keys: Map<String, Value>,
}

impl Flags {
    fn add(&mut self, name: &str, value: Value) {
        let word = |value: &Value| value.as_str().map_or(value.to_string(), str::to_owned);
        let words = match &value {
            Value::Null | Value::Bool(false) => return,
            Value::Array(values) if values.is_empty() => return,
            Value::Bool(true) => String::new(),
            Value::Array(values) => format!(
                " {}",
                quoted(&values.iter().map(word).collect::<Vec<_>>().join(","))
            ),
            single => format!(" {}", quoted(&word(single))),
        };
        _ = write!(self.line, " --{name}{words}");
        self.keys.insert(name.replace('-', "_"), value);
    }

    /// Leaves a place for the interval between rows, which the user must supply.
    fn ask_interval(&mut self, is_needed: bool) {
        if is_needed {
            self.line += " --dt INTERVAL";
        }
    }

    fn of_columns(columns: &Columns) -> Self {
        let all = json!(columns);
        let mut flags = Self::default();
        for name in FLAGS {
            flags.add(name, all[name.replace('-', "_")].clone());
        }
        flags
    }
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

/// A command, and the reasons for it.
struct Advice {
    data: Data,
    flags: Flags,
    reasons: Vec<String>,
    left_out: Vec<String>,
    particles: Option<usize>,
    /// Whether the user must supply the interval between rows.
    needs_interval: bool,
}

/// One line for each reason, with the columns that it holds for.
fn left_out(candidates: &Candidates, proposal: &Proposal) -> Vec<String> {
    let mut lines = Vec::new();
    let mut rest: Vec<&(usize, String)> = proposal.left_out.iter().collect();
    while let Some((_, reason)) = rest.first().copied() {
        let names: Vec<&str> = rest
            .iter()
            .filter(|(_, own)| own == reason)
            .map(|(j, _)| candidates.names[*j].as_str())
            .collect();
        let more = if names.len() > LISTED {
            " and more"
        } else {
            ""
        };
        lines.push(format!(
            "`{}`{more}: {reason}",
            names[..names.len().min(LISTED)].join("`, `")
        ));
        rest.retain(|(_, own)| own != reason);
    }
    lines.extend(candidates.unreadable.iter().map(ToString::to_string));
    lines
}

/// The advice for three or more bodies whose columns are named after them, if the data show that they are bodies in space.
fn advise_bodies(original: &Table, layout: &Layout) -> Option<Advice> {
    [3, 2].into_iter().find_map(|space| {
        let mut unlisted = layout.columns.clone();
        unlisted.particles = Some(space);
        let named = layout
            .table(original)
            .with_named_bodies(&unlisted)
            .filter(|named| named.q.len() >= 3 * space)?;
        let mut advice = advise(original, layout, named)
            .ok()
            .filter(|advice| advice.particles == Some(space))?;
        advice.flags = Flags::of_columns(&unlisted);
        advice.flags.ask_interval(advice.needs_interval);
        advice.flags.add("particles", json!(space));
        advice
            .reasons
            .retain(|reason| reason.starts_with("--particles"));
        advice
            .reasons
            .push("No --q is needed: the columns are named after their bodies".to_owned());
        Some(advice)
    })
}

/// Whether an array was halved into positions and momenta, though its values show a velocity in the first half.
fn has_false_halves(dataset: &Dataset, candidates: &Candidates, channels: Channels<'_>) -> bool {
    if !dataset.has_assumed_halves {
        return false;
    }
    let first_half = &dataset.sources[..dataset.positions];
    let is_in_first_half = |&j: &usize| {
        first_half
            .iter()
            .any(|source| source.number == candidates.numbers[j])
    };
    propose(channels, &Roles::default())
        .roles
        .velocities
        .iter()
        .any(is_in_first_half)
}

fn advise(
    original: &Table,
    layout: &Layout,
    mut columns: Columns,
) -> Result<Advice, hamfit_data::Error> {
    let table = layout.table(original);
    let candidates = layout.candidates(original)?;
    let read = |columns: &Columns| {
        let mut timed = columns.clone();
        timed.dt = timed.dt.or((!candidates.is_timed).then_some(1.0));
        Dataset::new(table, &timed)
    };
    let is_given = !columns.q.is_empty() || !columns.x.is_empty();
    // No test can tell a momentum, so the names that `generate` writes are taken at their word.
    let named = match read(&columns) {
        Ok(dataset) if is_given || dataset.second == Second::Momenta => Some(dataset),
        Err(error) if is_given => return Err(error),
        _ => None,
    };
    let channels = Channels {
        data: &candidates.data,
        names: &candidates.names,
        units: &candidates.units,
        is_timed: candidates.is_timed,
    };
    let named = named.filter(|dataset| !has_false_halves(dataset, &candidates, channels));
    let mut given = Roles::default();
    if let Some(dataset) = &named {
        let place = |source: &hamfit_data::Source| {
            candidates.numbers.iter().position(|&n| n == source.number)
        };
        given.positions = dataset.sources.iter().filter_map(place).collect();
        let second = given
            .positions
            .split_off(dataset.positions.min(given.positions.len()));
        given.inputs = columns
            .input
            .iter()
            .filter_map(|name| candidates.handles.iter().position(|handle| handle == name))
            .collect();
        if dataset.second == Second::Velocities {
            given.velocities = second.into_iter().take(dataset.seconds).collect();
        }
    }
    // The tests of angles and friction are those of a system that has only positions.
    let proposal = if columns.x.is_empty() {
        propose(channels, &given)
    } else {
        Proposal::default()
    };
    let left_out = left_out(&candidates, &proposal);
    let Proposal { roles, reasons, .. } = proposal;
    let handles = |places: &[usize]| {
        places
            .iter()
            .map(|&j| candidates.handles[j].clone())
            .collect::<Vec<_>>()
    };
    if named.is_none() {
        if [
            &roles.positions,
            &roles.velocities,
            &roles.accelerations,
            &roles.states,
            &roles.swing,
        ]
        .iter()
        .all(|columns| columns.is_empty())
        {
            return Err(hamfit_data::Error::new(
                &table.file,
                format!("no column shows a motion ({})", left_out.join("; ")),
            ));
        }
        columns.q = handles(&roles.positions);
        columns.v = handles(&roles.velocities);
        columns.a = handles(&roles.accelerations);
        columns.x = handles(&roles.states);
        columns.swing = handles(&roles.swing);
        columns.pivot = handles(&roles.pivot);
        columns.input = handles(&roles.inputs);
    }
    let mut flags = Flags::of_columns(&columns);
    flags.ask_interval(!candidates.is_timed);
    flags.add("angles", json!(handles(&roles.angles)));
    flags.add("degrees", json!(roles.degrees));
    flags.add("damping", json!(roles.damping));
    flags.add("particles", json!(roles.particles));
    let dataset = named.map_or_else(|| read(&columns), Ok)?;
    Ok(Advice {
        data: Data { dataset },
        flags,
        reasons,
        left_out,
        particles: roles.particles,
        needs_interval: !candidates.is_timed,
    })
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
        let advice = advise_bodies(&table, &layout)
            .map_or_else(|| advise(&table, &layout, layout.columns.clone()), Ok);
        let notes = advice
            .as_ref()
            .map_or(&table.notes[..], |advice| advice.data.notes());
        for note in notes {
            _ = write!(text, "\nnote: {note}");
        }
        text = text.trim_end().to_owned() + "\n\n";
        for reason in &layout.reasons {
            _ = writeln!(text, "{reason}.");
        }
        let Advice {
            data,
            flags,
            reasons,
            left_out,
            ..
        } = match advice {
            Ok(advice) => advice,
            Err(error) if columns.q.is_empty() && columns.x.is_empty() => {
                return Ok(Self::new(
                    format!("{text}\nNo command can be proposed. {error}\n"),
                    None,
                ));
            }
            Err(error) => return Err(Error::file(error)),
        };
        for reason in reasons {
            _ = writeln!(text, "{reason}.");
        }
        for line in left_out {
            _ = writeln!(text, "Left out {line}.");
        }
        Ok(Self::new(
            format!("{text}\nThat is {}:\n", data.dataset.describe()),
            Some(flags),
        ))
    }
}
