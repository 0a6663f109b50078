//! Works out how a text file is laid out, and reads lines by that layout.

use std::collections::BTreeMap;

use super::cell::Notation;
use super::row::{Kind, Parsed, Row};
use super::split::{Line, Splitter, comment};
use super::{header, interval};
use crate::calendar::{clock, date};
use crate::names::from_spreadsheet_text;
use crate::{Columns, Error, Table, excerpt};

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
/// Words that stand for a missing value, and so begin no heading.
const NO_VALUE: [&str; 5] = ["n/a", "na", "null", "none", "missing"];

pub(super) struct Layout {
    pub(super) delimiter: u8,
    pub(super) notation: Notation,
    /// Which columns are expected to hold numbers.
    pub(super) numeric: Vec<bool>,
    /// The cells in a row, not counting empty ones at its end.
    pub(super) filled: usize,
    pub(super) header_lines: Vec<String>,
    /// Whether `#` before a digit begins a label, as it must if no other line holds numbers.
    has_hash_labels: bool,
}

/// How well a delimiter explains a file. The earlier field weighs more.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Merit {
    /// Whether the header has a name for each column, and no cell holds several numbers.
    suits_header: bool,
    /// The same for another delimiter than spaces, which also stand within cells.
    suits_header_plainly: bool,
    /// The numbers that it finds, less those that it leaves in text.
    numbers: isize,
    /// A delimiter that is found beats one that leaves each line whole.
    is_found: bool,
}

/// Whether `line` begins like `#1`.
fn is_hash_label(line: &str) -> bool {
    line.strip_prefix('#')
        .is_some_and(|rest| rest.starts_with(|c: char| c.is_ascii_digit()))
}

impl Layout {
    pub(super) fn of_sheet(notation: Notation, numeric: Vec<bool>, filled: usize) -> Self {
        Self {
            delimiter: b'\t',
            notation,
            numeric,
            filled,
            header_lines: Vec::new(),
            has_hash_labels: false,
        }
    }

    /// The layout with this delimiter, and how well it explains a `sample` of `lines`.
    fn try_with(
        delimiter: u8,
        lines: &[Line<'_>],
        sample: &[&str],
        columns: &Columns,
    ) -> Option<(Self, Merit)> {
        let mut splitter = Splitter::new(delimiter);
        let rows: Vec<Vec<String>> = sample.iter().map(|line| splitter.cells(line)).collect();
        let notation = Notation::new(&rows, delimiter, columns);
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
        let holds_several = |cell: &String| {
            let mut words = cell
                .split(['\t', ';', ',', '|', ' '])
                .filter(|word| !word.is_empty());
            notation.value(cell).is_none()
                && words.all(|word| word.parse::<f64>().is_ok())
                && cell.parse::<f64>().is_err()
        };
        let has_merged_cells = (0..width).flat_map(column).any(holds_several);
        let layout = Self {
            delimiter,
            notation,
            numeric,
            filled: last + 1,
            header_lines: Vec::new(),
            has_hash_labels: false,
        };
        let suits_header = width > 1 && !has_merged_cells && layout.has_name_for_each(lines);
        let merit = Merit {
            suits_header,
            suits_header_plainly: suits_header && delimiter != b' ',
            numbers: total as isize - 2 * broken as isize,
            is_found: width > 1,
        };
        Some((layout, merit))
    }

    /// Whether the line above the first row has as many names as that has cells.
    fn has_name_for_each(&self, lines: &[Line<'_>]) -> bool {
        let mut splitter = Splitter::new(self.delimiter);
        let mut names = 0;
        for Line { text, .. } in lines {
            if !text.chars().any(char::is_alphanumeric) {
                continue;
            }
            let cells = splitter.cells(comment(text).unwrap_or(text));
            let has_number = cells.iter().any(|cell| self.notation.value(cell).is_some());
            if has_number && cells.len() == self.numeric.len() && comment(text).is_none() {
                return (self.filled..=self.numeric.len()).contains(&names);
            }
            names = if has_number { 0 } else { cells.len() };
        }
        false
    }

    /// The layout that explains `lines` best, if any are rows of numbers.
    fn best(lines: &[Line<'_>], has_hash_labels: bool, columns: &Columns) -> Option<Self> {
        let is_comment =
            |line: &str| comment(line).is_some() && !(has_hash_labels && is_hash_label(line));
        let candidates: Vec<&str> = lines
            .iter()
            .map(|line| line.text)
            .filter(|line| !is_comment(line) && !line.trim().is_empty())
            .collect();
        let count = candidates.len().min(SAMPLE);
        let sample: Vec<&str> = (0..count)
            .map(|n| candidates[n * candidates.len() / count])
            .collect();
        let layouts = DELIMITERS
            .iter()
            .rev()
            .filter_map(|(delimiter, _)| Self::try_with(*delimiter, lines, &sample, columns));
        let (mut layout, _) = layouts.max_by(|(_, a), (_, b)| a.cmp(b))?;
        layout.prefer_one_column(lines, &sample, columns);
        layout.has_hash_labels = has_hash_labels;
        Some(layout)
    }

    /// Finds the layout and names the table's columns. Returns the index of the first row's line too.
    pub(super) fn find(
        table: &mut Table,
        lines: &[Line<'_>],
        columns: &Columns,
    ) -> Result<(Self, usize), Error> {
        let layout = Self::best(lines, false, columns).or_else(|| Self::best(lines, true, columns));
        let mut layout = layout.ok_or_else(|| table.no_rows())?;
        table.check_size(1, layout.numeric.len() as u128)?;
        let mut splitter = Splitter::new(layout.delimiter);
        let parse = |line: &Line<'_>| {
            let mut parsed = Parsed::default();
            layout.parse(line.text, &mut splitter, &mut parsed);
            parsed
        };
        let mut start = layout.first_row(table, lines.iter().map(parse))?;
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
        let first_date = first_cells
            .iter()
            .find_map(|cell| date(cell, columns.dates));
        layout.notation.epoch = first_date.or(layout.notation.epoch);
        layout.name_columns(table, &lines[..start])?;
        Ok((layout, start))
    }

    /// Gives `table` the names, units and interval that the lines `above` its rows hold.
    pub(super) fn name_columns(
        &mut self,
        table: &mut Table,
        above: &[Line<'_>],
    ) -> Result<(), Error> {
        if let Some(cell) = &self.notation.ambiguous {
            return Err(table.error(format!(
                "nothing shows whether the comma in {} is a decimal mark or groups thousands; give \
             --decimal comma or --decimal point",
                excerpt(cell)
            )));
        }
        let header = header::find(above, self.delimiter, self.filled, self.numeric.len());
        let width = self.numeric.len().max(header.names.len());
        table.check_size(1, width as u128)?;
        self.numeric.resize(width, true);
        let name = |j: usize| match header.names.get(j) {
            Some(name) if !name.is_empty() => from_spreadsheet_text(name).to_owned(),
            _ => format!("column{}", j + 1),
        };
        table.names = (0..width).map(name).collect();
        table.has_header = !header.names.is_empty();
        table.units = header.units;
        table.aliases = header.aliases;
        table.interval = interval::find(above, self.delimiter);
        table.notes.extend(header.note);
        self.header_lines = header
            .lines
            .iter()
            .map(|&n| above[n].text.trim().to_owned())
            .collect();
        let mut skipped = (0..above.len()).filter(|n| {
            !header.lines.contains(n) && above[*n].text.chars().any(char::is_alphanumeric)
        });
        if let Some(first) = skipped.next() {
            let Line { number, text } = above[first];
            table.notes.push(format!(
                "{} line(s) above the table skipped, from line {number}: {}",
                skipped.count() + 1,
                excerpt(text)
            ));
        }
        Ok(())
    }

    /// Lines such as `1,25` under a header of one name are one column with a decimal comma.
    fn prefer_one_column(&mut self, lines: &[Line<'_>], sample: &[&str], columns: &Columns) {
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
            && let Some((single, _)) = Self::try_with(b'\t', lines, sample, columns)
        {
            *self = single;
        }
    }

    /// The first line of data. Lines such as `Rate,100,,` look like rows, but text follows them, or they
    /// have a word where the rows have numbers.
    pub(super) fn first_row(
        &self,
        table: &Table,
        lines: impl Iterator<Item = Parsed>,
    ) -> Result<usize, Error> {
        let mut first = None;
        let mut is_below_text = false;
        for (n, parsed) in lines.enumerate() {
            // Right below the names, a full row of measured values is data, whatever its first cell holds.
            let others = || parsed.values.iter().skip(1);
            let is_measured = is_below_text
                && others().all(|x| !x.is_nan())
                && others().any(|x| x.fract() != 0.0);
            is_below_text = matches!(parsed.kinds[0], Kind::Text);
            let is_labelled = parsed.texts.iter().any(|&(j, _)| self.numeric[j]);
            let is_heading = parsed.texts.first().is_some_and(|(j, text)| {
                *j == 0
                    && self.numeric[0]
                    && text.starts_with(char::is_alphabetic)
                    && text.parse::<f64>().is_err()
                    && !NO_VALUE.contains(&text.to_lowercase().as_str())
            });
            match parsed.kinds[0] {
                Kind::Row if !is_labelled => return Ok(first.unwrap_or(n)),
                Kind::Row | Kind::Short if is_measured || !is_heading => first = first.or(Some(n)),
                Kind::Row | Kind::Short | Kind::Text => first = None,
                _ => {}
            }
        }
        first.ok_or_else(|| table.error("holds no complete row of numbers; check its separators"))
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
        if comment(line).is_some() && !(self.has_hash_labels && is_hash_label(line)) {
            return out.kinds.push(Kind::Comment);
        }
        let mut row = Row::new(self, out);
        splitter.split(line, |cell| row.push(cell, self.notation.value(cell)));
        row.finish();
    }
}
