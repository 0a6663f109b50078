//! Describes how a file is read, and proposes a command for it.

use std::fmt::Write;
use std::path::Path;

use hamfit_data::{Atoms, Candidates, Dataset, Layout, Second, Table};
use hamfit_propose::{Channels, Proposal, Roles, propose};
use hamfit_report::significant;

use crate::{Columns, Data, Error};

/// The most columns that are listed with one reason.
const LISTED: usize = 8;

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

/// The flags of a command, in the making.
#[derive(Default)]
struct Flags(String);

impl Flags {
    fn switch(&mut self, name: &str, is_on: bool) {
        if is_on {
            _ = write!(self.0, " --{name}");
        }
    }

    fn value(&mut self, name: &str, value: Option<impl ToString>) {
        if let Some(value) = value {
            _ = write!(self.0, " --{name} {}", quoted(&value.to_string()));
        }
    }

    fn list(&mut self, name: &str, values: &[String]) {
        self.value(name, (!values.is_empty()).then(|| values.join(",")));
    }

    fn of_columns(columns: &Columns) -> Self {
        let word = |choice: &dyn std::fmt::Debug| format!("{choice:?}").to_lowercase();
        let mut flags = Self::default();
        flags.value("sheet", columns.sheet.as_ref());
        flags.value("decimal", columns.decimal.map(|mark| word(&mark)));
        flags.value("dates", columns.dates.map(|order| word(&order)));
        flags.switch("side-by-side", columns.side_by_side);
        flags.value("trajectory", columns.trajectory.as_ref());
        flags.value("time", columns.time.as_ref());
        flags.value("dt", columns.dt.map(|dt| word(&dt)));
        flags.value("start", columns.start);
        flags.value("end", columns.end);
        flags.list("q", &columns.q);
        flags.list("p", &columns.p);
        flags.list("v", &columns.v);
        flags.list("a", &columns.a);
        flags.list("swing", &columns.swing);
        flags.list("pivot", &columns.pivot);
        flags.value(
            "pivot-at",
            columns.pivot_at.map(|[x, y]| format!("{x},{y}")),
        );
        flags.list("input", &columns.input);
        flags.list("parameter", &columns.parameter);
        flags.list("missing", &columns.missing);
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
        advice
            .flags
            .value("dt", advice.needs_interval.then_some("INTERVAL"));
        advice.flags.value("particles", Some(space));
        advice
            .reasons
            .retain(|reason| reason.starts_with("--particles"));
        advice
            .reasons
            .push("No --q is needed: the columns are named after their bodies".to_owned());
        Some(advice)
    })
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
    // No test can tell a momentum, so the names that `generate` writes are taken at their word.
    let named = match read(&columns) {
        Ok(dataset) if !columns.q.is_empty() || dataset.second == Second::Momenta => Some(dataset),
        Err(error) if !columns.q.is_empty() => return Err(error),
        _ => None,
    };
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
    let channels = Channels {
        data: &candidates.data,
        names: &candidates.names,
        units: &candidates.units,
        is_timed: candidates.is_timed,
    };
    let proposal = propose(channels, &given);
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
        columns.swing = handles(&roles.swing);
        columns.pivot = handles(&roles.pivot);
        columns.input = handles(&roles.inputs);
    }
    let mut flags = Flags::of_columns(&columns);
    flags.value("dt", (!candidates.is_timed).then_some("INTERVAL"));
    flags.list("angles", &handles(&roles.angles));
    flags.switch("degrees", roles.degrees);
    flags.switch("damping", roles.damping);
    flags.value("particles", roles.particles);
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
fn describe_frames(
    path: &Path,
    table: &Table,
    atoms: &Atoms,
    columns: &Columns,
) -> Result<String, Error> {
    let mut dataset = Dataset::new(table, columns).map_err(Error::file)?;
    crate::bodies::settle_clock(&mut dataset);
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
        crate::summary::listed(&counts)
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
    let file = quoted(&path.display().to_string());
    Ok(format!(
        "{text}\n  hamfit fit {file}{} -o model.safetensors\n\nAdd --model formula for an equation.\n",
        Flags::of_columns(columns).0
    ))
}

/// Describes how a file is read, and proposes a `hamfit fit` command. Whatever `columns` leaves open is
/// read off the measurements.
pub fn inspect(path: impl AsRef<Path>, columns: &Columns) -> Result<String, Error> {
    let table = Table::read(path.as_ref(), columns).map_err(Error::file)?;
    if let Some(atoms) = &table.atoms {
        return describe_frames(path.as_ref(), &table, atoms, columns);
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
        Err(error) if columns.q.is_empty() => {
            return Ok(format!("{text}\nNo command can be proposed. {error}\n"));
        }
        Err(error) => return Err(Error::file(error)),
    };
    for reason in reasons {
        _ = writeln!(text, "{reason}.");
    }
    for line in left_out {
        _ = writeln!(text, "Left out {line}.");
    }
    let file = quoted(&path.as_ref().display().to_string());
    _ = write!(
        text,
        "\nThat is {}:\n\n  hamfit fit {file}{} -o model.safetensors\n\nAdd --model formula for an equation.\n",
        data.describe(),
        flags.0
    );
    Ok(text)
}
