//! Describes how a file is read, and proposes a command for it.

use std::fmt::Write;
use std::path::Path;

use hamfit_data::{Dataset, Second, Table};
use hamfit_report::significant;

use crate::{Columns, Data, Error};

/// `word` as a shell reads it.
fn quoted(word: &str) -> String {
    let plain = !word.is_empty()
        && word
            .chars()
            .all(|c| c.is_alphanumeric() || "_-.,/".contains(c));
    if plain {
        word.to_owned()
    } else {
        format!("'{}'", word.replace('\'', "'\\''"))
    }
}

/// The flags of `hamfit fit` for `columns`.
fn flags(table: &Table, columns: &Columns) -> String {
    let angles: Vec<String> = columns
        .q
        .iter()
        .filter(|name| table.looks_like_angle(name))
        .cloned()
        .collect();
    let lists = [
        ("q", &columns.q),
        ("p", &columns.p),
        ("v", &columns.v),
        ("angles", &angles),
        ("missing", &columns.missing),
    ];
    let lists =
        lists.map(|(flag, names)| (flag, Some(names.join(",")).filter(|list| !list.is_empty())));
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
    let axes: Option<String> = columns
        .q
        .iter()
        .map(|name| name.to_lowercase().chars().find(|c| "xyz".contains(*c)))
        .collect();
    if let Some(space) = ["xyz", "xy"].into_iter().find(|space| {
        axes.as_ref()
            .is_some_and(|axes| *axes == space.repeat(axes.len().div_ceil(space.len()).max(1)))
    }) {
        flags += &format!(" --particles {}", space.len());
    }
    flags
}

/// Describes how a file is read, and proposes a `hamfit fit` command. Whatever `columns` leaves open is guessed.
pub fn inspect(path: impl AsRef<Path>, columns: &Columns) -> Result<String, Error> {
    let table = Table::read(path.as_ref(), columns.sheet.as_deref()).map_err(Error::file)?;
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

    let guess = table.guess_columns();
    let mut chosen = columns.clone();
    let native = Dataset::new(&table, columns).ok();
    if native.is_none() {
        chosen.time = chosen.time.or(guess.time.filter(|_| columns.dt.is_none()));
        chosen.trajectory = chosen.trajectory.or(guess.trajectory);
        if columns.q.is_empty() {
            chosen.q = guess.q;
            chosen.v = guess.v;
        }
    }
    let timeless = native.is_none() && chosen.time.is_none() && chosen.dt.is_none();
    let mut trial = chosen.clone();
    trial.dt = trial.dt.or(timeless.then_some(1.0));
    let dataset = native.map_or_else(|| Dataset::new(&table, &trial), Ok);
    for note in dataset
        .as_ref()
        .map_or(&table.notes, |dataset| &dataset.notes)
        .iter()
    {
        _ = write!(text, "\nnote: {note}");
    }
    let data = match dataset {
        Ok(dataset) => Data { dataset },
        Err(error) if columns.q.is_empty() => {
            return Ok(format!("{text}\n\nNo command can be proposed. {error}\n"));
        }
        Err(error) => return Err(Error::file(error)),
    };
    let reading = match data.dataset.second {
        Second::Momenta => "positions and momenta",
        Second::Velocities => "positions and velocities",
        Second::Absent => "positions only",
    };
    let file = quoted(&path.as_ref().display().to_string());
    let dt = if timeless { " --dt INTERVAL" } else { "" };
    text = format!(
        "{}\n\nWith {} as {reading}, that is {}:\n\n",
        text.trim_end(),
        data.dataset.names.join(", "),
        data.describe()
    );
    _ = writeln!(
        text,
        "  hamfit fit {file}{dt}{} -o model.safetensors",
        flags(&table, &chosen)
    );
    Ok(text
        + "\nCheck the choice of columns. Add --damping if the motion dies down, and \
            --model formula for an equation.\n")
}
