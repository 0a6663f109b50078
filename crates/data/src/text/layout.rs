//! Works out how a text file is laid out, and reads lines by that layout.

use std::collections::BTreeMap;

use super::cell::{Notation, clock, date, is_grouped};
use super::header;
use super::split::{Line, Splitter, comment};
use crate::{Error, Table, excerpt};

const DELIMITERS: [(u8, &str); 5] = [
    (b'\t', "tabs"),
    (b';', "semicolons"),
    (b',', "commas"),
    (b'|', "bars"),
    (b' ', "spaces"),
];
/// The lines from which the layout is judged.
const SAMPLE: usize = 200;
/// A line counts as a row if at least one cell in this many is a number. Prose has fewer.
const NUMBERS_ONE_IN: usize = 5;
/// First cells that mark a row of statistics below the data.
const SUMMARIES: [&str; 9] = [
    "total", "totals", "sum", "mean", "average", "min", "max", "std", "count",
];

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Blank,
    Comment,
    Text,
    Row,
    Short,
    Long,
}

impl Kind {
    pub(super) fn has_values(self) -> bool {
        matches!(self, Self::Row | Self::Short)
    }
}

/// Some lines: the kind of each, and a full row of values for those that have any.
#[derive(Default)]
pub(super) struct Parsed {
    pub(super) kinds: Vec<Kind>,
    pub(super) values: Vec<f64>,
    /// The cells of rows that are text, by their index in `values`.
    pub(super) texts: Vec<(usize, String)>,
}

pub(super) struct Layout {
    pub(super) delimiter: u8,
    notation: Notation,
    /// Which columns are expected to hold numbers.
    numeric: Vec<bool>,
    /// The cells in a row, not counting empty ones at its end.
    filled: usize,
    pub(super) header_lines: Vec<String>,
}

/// A comma is a decimal mark if some cell proves it, or if no cell has a decimal point.
fn notation(rows: &[Vec<String>]) -> Notation {
    let point = Notation::default();
    let comma = Notation {
        decimal_comma: true,
        epoch: None,
    };
    let cells = || {
        rows.iter()
            .flatten()
            .filter(|cell| !cell.contains(':') && date(cell).is_none())
    };
    let count = |notation: Notation, mark: char, sure: bool| {
        cells()
            .filter(|cell| {
                cell.contains(mark)
                    && notation.value(cell).is_some()
                    && !(sure && is_grouped(cell, mark))
            })
            .count()
    };
    let decimal_comma = count(comma, ',', true) > count(point, '.', true)
        || (count(comma, ',', false) > 0 && count(point, '.', false) == 0);
    Notation {
        decimal_comma,
        epoch: rows.iter().flatten().find_map(|cell| date(cell)),
    }
}

impl Layout {
    /// The layout with this delimiter, and how well it explains `sample`.
    fn try_with(delimiter: u8, sample: &[&str]) -> Option<(Self, isize)> {
        let mut splitter = Splitter::new(delimiter);
        let rows: Vec<Vec<String>> = sample.iter().map(|line| splitter.cells(line)).collect();
        let notation = notation(&rows);
        let numbers = |row: &[String]| {
            row.iter()
                .filter(|cell| notation.value(cell).is_some())
                .count()
        };
        let filled = |row: &[String]| row.iter().filter(|cell| !cell.is_empty()).count();
        let mut by_width: BTreeMap<usize, usize> = BTreeMap::new();
        for row in rows.iter() {
            *by_width.entry(row.len()).or_default() +=
                if NUMBERS_ONE_IN * numbers(row) >= filled(row) {
                    numbers(row)
                } else {
                    0
                }
        }
        let (width, total) = by_width
            .into_iter()
            .max_by_key(|&(_, total)| total)
            .filter(|&(_, total)| total > 0)?;
        let rows: Vec<&Vec<String>> = rows
            .iter()
            .filter(|row| row.len() == width && numbers(row) > 0)
            .collect();

        let column = |j: usize| {
            rows.iter()
                .map(move |row| &row[j])
                .filter(|cell| !cell.is_empty())
        };
        let numeric = (0..width)
            .map(|j| {
                2 * column(j)
                    .filter(|cell| notation.value(cell).is_some())
                    .count()
                    >= column(j).count()
            })
            .collect();
        let last = (0..width).rfind(|&j| column(j).next().is_some())?;
        // Numbers left inside text cells are the mark of a wrong delimiter.
        let is_broken = |cell: &&String| {
            cell.contains(['\t', ';', ',', '|'])
                || cell.split(' ').all(|word| notation.value(word).is_some())
        };
        let broken = (0..width)
            .flat_map(column)
            .filter(|cell| notation.value(cell).is_none())
            .filter(is_broken)
            .count();
        Some((
            Self {
                delimiter,
                notation,
                numeric,
                filled: last + 1,
                header_lines: Vec::new(),
            },
            total as isize - 2 * broken as isize,
        ))
    }

    /// Finds the layout and names the table's columns. Returns the index of the first row's line too.
    pub(super) fn find(table: &mut Table, lines: &[Line<'_>]) -> Result<(Self, usize), Error> {
        let candidates: Vec<&str> = lines
            .iter()
            .map(|line| line.text)
            .filter(|line| comment(line).is_none() && !line.trim().is_empty())
            .collect();
        let count = candidates.len().min(SAMPLE);
        let sample: Vec<&str> = (0..count)
            .map(|n| candidates[n * candidates.len() / count])
            .collect();
        // A delimiter that is found beats one that leaves each line whole.
        let layouts = DELIMITERS
            .iter()
            .rev()
            .filter_map(|(delimiter, _)| Self::try_with(*delimiter, &sample));
        let Some((mut layout, _)) =
            layouts.max_by_key(|(layout, score)| (*score, layout.numeric.len() > 1))
        else {
            return Err(table.error(
                "holds no rows of numbers; give a table (text, .npy, .npz or .xlsx) with one row for each time",
            ));
        };
        table.check_size(1, layout.numeric.len() as u128)?;
        layout.prefer_one_column(lines, &sample);

        let mut start = layout
            .first_row(lines)
            .ok_or_else(|| table.error("holds no complete row of numbers; check its separators"))?;
        let counted = Splitter::new(layout.delimiter)
            .cells(lines[start].text)
            .iter()
            .enumerate()
            .all(|(j, cell)| *cell == j.to_string());
        if counted
            && layout.filled > 2
            && start == 0
            && lines.get(1).is_some_and(|line| line.text.contains('.'))
        {
            table
                .notes
                .push("line 1 counts 0, 1, 2 and so on, and was taken for a header".to_owned());
            start += 1;
        }
        let first_cells = Splitter::new(layout.delimiter).cells(lines[start].text);
        table.clocks = (0..first_cells.len())
            .filter(|&j| clock(&first_cells[j]).is_some())
            .collect();
        layout.notation.epoch = first_cells
            .iter()
            .find_map(|cell| date(cell))
            .or(layout.notation.epoch);

        let header = header::find(
            &lines[..start],
            layout.delimiter,
            layout.filled,
            layout.numeric.len(),
        );
        let width = layout.numeric.len().max(header.names.len());
        table.check_size(1, width as u128)?;
        layout.numeric.resize(width, true);
        let name = |j: usize| {
            header
                .names
                .get(j)
                .filter(|name| !name.is_empty())
                .cloned()
                .unwrap_or(format!("column{}", j + 1))
        };
        table.names = (0..width).map(name).collect();
        table.has_header = !header.names.is_empty();
        table.units = header.units;
        table.notes.extend(header.note);
        layout.header_lines = header
            .lines
            .iter()
            .map(|&n| lines[n].text.trim().to_owned())
            .collect();
        let mut skipped = (0..start).filter(|n| {
            !header.lines.contains(n) && lines[*n].text.chars().any(char::is_alphanumeric)
        });
        if let Some(first) = skipped.next() {
            let Line { number, text } = lines[first];
            table.notes.push(format!(
                "{} line(s) above the table skipped, from line {number}: {}",
                skipped.count() + 1,
                excerpt(text)
            ));
        }
        Ok((layout, start))
    }

    /// Lines such as `1,25` under a header of one name are one column with a decimal comma.
    fn prefer_one_column(&mut self, lines: &[Line<'_>], sample: &[&str]) {
        let whole = || {
            sample
                .iter()
                .all(|line| !line.contains('.') && !line.contains(", ") && !line.contains(",-"))
        };
        let one_name = lines.first().is_some_and(|line| {
            !line.text.contains(',') && line.text.starts_with(char::is_alphabetic)
        });
        if self.delimiter == b','
            && self.numeric.len() == 2
            && one_name
            && whole()
            && let Some((single, _)) = Self::try_with(b'\t', sample)
        {
            *self = single;
        }
    }

    /// The first line of data. Lines such as `Rate,100,,` look like rows, but text follows them.
    fn first_row(&self, lines: &[Line<'_>]) -> Option<usize> {
        let mut splitter = Splitter::new(self.delimiter);
        let mut first = None;
        for (n, line) in lines.iter().enumerate() {
            let mut parsed = Parsed::default();
            self.parse(line.text, &mut splitter, &mut parsed);
            let labelled = parsed.texts.iter().any(|&(j, _)| self.numeric[j]);
            match parsed.kinds[0] {
                Kind::Row if !labelled => return first.or(Some(n)),
                Kind::Row | Kind::Short => first = first.or(Some(n)),
                Kind::Text => first = None,
                _ => {}
            }
        }
        first
    }

    pub(super) fn describe(&self) -> String {
        let name = DELIMITERS
            .iter()
            .find(|(delimiter, _)| *delimiter == self.delimiter)
            .map_or("", |(_, name)| name);
        let separated = if self.numeric.len() > 1 {
            format!("separated by {name}")
        } else {
            "one column".to_owned()
        };
        format!(
            "{separated}, decimal {}",
            if self.notation.decimal_comma {
                "comma"
            } else {
                "point"
            }
        )
    }

    /// Appends one line to `out`.
    #[inline]
    pub(super) fn parse(&self, line: &str, splitter: &mut Splitter, out: &mut Parsed) {
        let start = out.values.len();
        let first_text = out.texts.len();
        let width = self.numeric.len();
        if comment(line).is_some() {
            return out.kinds.push(Kind::Comment);
        }
        out.values.resize(start + width, f64::NAN);
        let mut cells = 0;
        let mut numbers = 0;
        let mut strays = 0;
        let mut extra = 0;
        splitter.split(line, |cell| {
            match self.notation.value(cell) {
                _ if cell.is_empty() => {}
                _ if cells >= width => extra += 1,
                Some(x) => {
                    out.values[start + cells] = x;
                    numbers += 1;
                }
                None => {
                    // A word such as NaN is a bad value, not a sign that the line is prose.
                    strays += usize::from(self.numeric[cells] && cell.parse::<f64>().is_err());
                    numbers += usize::from(cell.parse::<f64>().is_ok());
                    out.texts.push((start + cells, cell.to_owned()));
                }
            }
            cells += 1;
        });
        let summary = |(index, text): &(usize, String)| {
            *index == start
                && SUMMARIES.contains(&text.trim_end_matches(':').to_lowercase().as_str())
        };
        let kind = match out.texts.get(first_text) {
            None if numbers + extra == 0 => Kind::Blank,
            Some(text) if self.numeric[0] && summary(text) => Kind::Text,
            _ if numbers == 0
                || (strays > 0 && cells < self.filled)
                || (strays > numbers && !(self.numeric[0] && out.values[start].is_finite())) =>
            {
                Kind::Text
            }
            _ if extra > 0 && strays > 0 => Kind::Text,
            _ if extra > 0 => Kind::Long,
            _ if cells < self.filled => Kind::Short,
            _ => Kind::Row,
        };
        if !kind.has_values() {
            out.values.truncate(start);
            out.texts.truncate(first_text);
        }
        out.kinds.push(kind);
    }
}
