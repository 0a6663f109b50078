//! Finds the names and units of the columns among the lines above the data.

use super::split::{Line, Splitter, comment};

/// How far above the data a header is looked for.
const REACH: usize = 6;
/// The most rows above the names that may belong to the header.
const MOST_ROWS: usize = 3;
const UNITS: &str = "- 1 % s ms us µs sec min h d day days m cm mm um µm km au px rad deg ° grad v mv a ma n kg g hz j rpm unit units a.u. volt volts second seconds";

#[derive(Default)]
pub(super) struct Header {
    pub(super) names: Vec<String>,
    pub(super) units: Vec<String>,
    /// The row of names nearest the data, if the names come from further up.
    pub(super) aliases: Vec<String>,
    /// The indices of the lines that they came from.
    pub(super) lines: Vec<usize>,
    pub(super) note: Option<String>,
}

fn is_unit(cell: &str) -> bool {
    let known = |part: &str| {
        part.is_empty()
            || UNITS
                .split(' ')
                .any(|unit| unit == part.trim_end_matches(['2', '²', '^']))
    };
    cell.starts_with(['(', '[']) || cell.to_lowercase().split(['/', '*', '·', ' ']).all(known)
}

/// The ways in which `line` might be cut into names.
fn readings(line: &str, delimiter: u8) -> [Vec<String>; 4] {
    let line = comment(line).unwrap_or(line);
    let mut with_units: Vec<String> = Vec::new();
    for word in Splitter::new(b' ').cells(line) {
        match with_units.last_mut() {
            Some(name) if word.starts_with(['(', '[', '/']) || name.ends_with(" /") => {
                *name += &format!(" {word}")
            }
            _ => with_units.push(word),
        }
    }
    let wide = line
        .split('\t')
        .flat_map(|part| part.split("  "))
        .map(str::trim)
        .filter(|name| !name.is_empty());
    [
        Splitter::new(delimiter).cells(line),
        wide.map(str::to_owned).collect(),
        with_units,
        Splitter::new(b',').cells(line),
    ]
}

fn has_twins(names: &[String]) -> bool {
    (0..names.len()).any(|j| !names[j].is_empty() && names[..j].contains(&names[j]))
}

impl Header {
    /// A row that repeats names, or holds numbers beyond the columns, does not name them alone. Then a
    /// row above it has the names, or heads groups of columns, as `mass_A` does `x` and `y`.
    fn completed(mut self, above: &[Line<'_>], delimiter: u8, filled: usize) -> Self {
        let has_settings = |cells: &[String]| {
            cells
                .iter()
                .skip(filled)
                .any(|cell| cell.parse::<f64>().is_ok())
        };
        let nearest = self.names.clone();
        for n in (0..self.lines[0]).rev().take(MOST_ROWS) {
            if !has_twins(&self.names) && !has_settings(&self.names) {
                break;
            }
            let [cells, ..] = readings(above[n].text, delimiter);
            let mut named = cells.iter().filter(|cell| !cell.is_empty());
            let first = named.next();
            // A title has one text, however often it is repeated.
            if named.all(|cell| Some(cell) == first) {
                break;
            }
            let is_full = cells.len() >= filled && !cells[..filled].contains(&String::new());
            if is_full && cells.iter().all(|cell| is_unit(cell)) {
                self.units = cells;
            } else if is_full && !has_twins(&cells) && !has_settings(&cells) {
                self.names = cells;
            } else {
                self.names = grouped(&cells, &self.names);
            }
            self.lines.insert(0, n);
            self.aliases.clone_from(&nearest);
        }
        self
    }
}

/// `names`, with the heading of its group before each that is repeated. A heading holds until the next.
fn grouped(headings: &[String], names: &[String]) -> Vec<String> {
    let mut heading = "";
    let mut full = Vec::new();
    for (j, name) in names.iter().enumerate() {
        if let Some(own) = headings.get(j).filter(|own| !own.is_empty()) {
            heading = own;
        }
        let is_repeated = names.iter().filter(|other| *other == name).count() > 1;
        let needs_heading = is_repeated && !name.is_empty() && !heading.is_empty();
        full.push(if needs_heading {
            format!("{heading} {name}")
        } else {
            name.clone()
        });
    }
    full
}

/// `above` holds the lines before the data, whose rows have `width` cells, the first `filled` in use.
pub(super) fn find(above: &[Line<'_>], delimiter: u8, filled: usize, width: usize) -> Header {
    let names_in = |n: usize, sparse: bool| {
        // Only a comment, or a table set out with spaces, may use other separators than the rows do.
        let ways = if delimiter == b' ' || comment(above[n].text).is_some() {
            4
        } else {
            1
        };
        readings(above[n].text, delimiter)
            .into_iter()
            .take(ways)
            .find(|names| {
                let used = names
                    .iter()
                    .rposition(|name| !name.is_empty())
                    .map_or(0, |last| last + 1);
                let named = names.iter().filter(|name| !name.is_empty()).count();
                names.len() >= filled
                    && (used <= width || (delimiter != b' ' && ways == 1))
                    && (sparse || 2 * named >= filled)
            })
    };
    let near = || {
        (0..above.len())
            .rev()
            .filter(|&n| {
                above[n]
                    .text
                    .chars()
                    .any(|c| c.is_alphanumeric() || c == '°')
            })
            .take(REACH)
    };
    if let Some(n) = near().next()
        && let Some(units) =
            names_in(n, true).filter(|cells| cells.iter().all(|cell| is_unit(cell)))
        && let Some(names) = n.checked_sub(1).and_then(|m| names_in(m, false))
    {
        let header = Header {
            names,
            units,
            lines: vec![n - 1, n],
            ..Header::default()
        };
        return header.completed(above, delimiter, filled);
    }
    // A comment can have as many words as there are columns by chance, so plain lines come first.
    let found = |commented: bool| {
        near()
            .filter(|&n| comment(above[n].text).is_some() == commented)
            .find_map(|n| Some((n, names_in(n, false)?)))
    };
    if let Some((n, names)) = found(false).or_else(|| found(true)) {
        let header = Header {
            names,
            lines: vec![n],
            ..Header::default()
        };
        return header.completed(above, delimiter, filled);
    }

    let Some(n) = near().next() else {
        return Header::default();
    };
    let [names, ..] = readings(above[n].text, delimiter);
    let number = above[n].number;
    let count = names.len();
    if (2..filled).contains(&count) && delimiter == b' ' && (above[n].text.starts_with(['%', '"']))
    {
        let note = format!(
            "line {number} names only {count} of the {filled} columns, taken to be the last; columns can be given by number"
        );
        return Header {
            names: [vec![String::new(); filled - count], names].concat(),
            lines: vec![n],
            note: Some(note),
            ..Header::default()
        };
    }
    let note = (count > 1).then(|| {
        format!(
            "line {number} has {count} cells but the rows have {filled}, so it is not a header; give columns by number"
        )
    });
    Header {
        note,
        ..Header::default()
    }
}
