//! Works out how a text file is laid out, and reads lines by that layout.

use std::collections::BTreeMap;

use super::cell::{Notation, clock, date, is_grouped};
use super::{Line, header};
use crate::{Error, Table, excerpt};

const DELIMITERS: [(u8, &str); 5] =
    [(b'\t', "tabs"), (b';', "semicolons"), (b',', "commas"), (b'|', "bars"), (b' ', "spaces")];
/// The lines from which the layout is judged.
const SAMPLE: usize = 200;
/// First cells that mark a row of statistics below the data.
const SUMMARIES: [&str; 9] = ["total", "totals", "sum", "mean", "average", "min", "max", "std", "count"];

/// Cuts lines into trimmed cells.
pub(super) struct Splitter {
    delimiter: u8,
    /// For lines with quotes; made when the first is met.
    reader: Option<csv_core::Reader>,
    field: Vec<u8>,
}

impl Splitter {
    pub(super) fn new(delimiter: u8) -> Self {
        Self { delimiter, reader: None, field: Vec::new() }
    }

    #[inline]
    fn split(&mut self, line: &str, mut cell: impl FnMut(&str)) {
        if memchr::memchr(b'"', line.as_bytes()).is_some() {
            self.split_quoted(line, &mut cell);
        } else if self.delimiter != b' ' {
            let mut start = 0;
            for end in memchr::memchr_iter(self.delimiter, line.as_bytes()).chain([line.len()]) {
                let (text, bytes) = (&line[start..end], &line.as_bytes()[start..end]);
                let bare =
                    bytes.first().is_some_and(u8::is_ascii_graphic) && bytes.last().is_some_and(u8::is_ascii_graphic);
                cell(if bare { text } else { text.trim() });
                start = end + 1;
            }
        } else {
            let mut words = line.split_ascii_whitespace().peekable();
            while let Some(word) = words.next() {
                // A date and the time of day that follows it are one cell.
                match words.next_if(|next| next.contains(':') && date(word).is_some() && clock(next).is_some()) {
                    Some(time) => cell(&format!("{word} {time}")),
                    None => cell(word),
                }
            }
        }
    }

    fn split_quoted(&mut self, line: &str, cell: &mut dyn FnMut(&str)) {
        let delimiter = self.delimiter;
        let reader = self.reader.get_or_insert_with(|| csv_core::ReaderBuilder::new().delimiter(delimiter).build());
        reader.reset();
        let spaced = format!("{} \"", char::from(delimiter));
        let line =
            if delimiter == b' ' { line.replace('\t', " ") } else { line.replace(&spaced, &spaced.replace(' ', "")) };
        self.field.resize(line.len() + 1, 0);
        let (mut input, mut written) = (line.as_bytes(), 0);
        loop {
            let (result, read, wrote) = reader.read_field(input, &mut self.field[written..]);
            (input, written) = (&input[read..], written + wrote);
            match result {
                csv_core::ReadFieldResult::InputEmpty => {}
                csv_core::ReadFieldResult::Field { .. } => {
                    let text = String::from_utf8_lossy(&self.field[..std::mem::take(&mut written)]);
                    if delimiter != b' ' || !text.is_empty() {
                        cell(text.trim());
                    }
                }
                _ => return,
            }
        }
    }

    pub(super) fn cells(&mut self, line: &str) -> Vec<String> {
        let mut cells = Vec::new();
        self.split(line, |cell| cells.push(cell.to_owned()));
        cells
    }
}

/// The rest of a comment line. A spreadsheet's `#N/A` or `#DIV/0!` is a cell, not a comment.
pub(super) fn comment(line: &str) -> Option<&str> {
    let line = line.trim_start();
    let rest = line.strip_prefix(['#', '%']).or_else(|| line.strip_prefix("//"))?;
    let is_error =
        ["N/A", "DIV/0!", "VALUE!", "REF!", "NUM!", "NAME?", "NULL!"].iter().any(|error| rest.starts_with(error));
    (!is_error).then(|| rest.trim_start_matches(['#', '%']))
}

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
    let (point, comma) = (Notation::default(), Notation { decimal_comma: true, epoch: None });
    let cells = || rows.iter().flatten().filter(|cell| !cell.contains(':') && date(cell).is_none());
    let count = |notation: Notation, mark: char, sure: bool| {
        cells()
            .filter(|cell| cell.contains(mark) && notation.value(cell).is_some() && !(sure && is_grouped(cell, mark)))
            .count()
    };
    let decimal_comma = count(comma, ',', true) > count(point, '.', true)
        || (count(comma, ',', false) > 0 && count(point, '.', false) == 0);
    Notation { decimal_comma, epoch: rows.iter().flatten().find_map(|cell| date(cell)) }
}

impl Layout {
    /// The layout with this delimiter, and how well it explains `sample`.
    fn try_with(delimiter: u8, sample: &[&str]) -> Option<(Self, isize)> {
        let mut splitter = Splitter::new(delimiter);
        let rows: Vec<Vec<String>> = sample.iter().map(|line| splitter.cells(line)).collect();
        let notation = notation(&rows);
        let numbers = |row: &[String]| row.iter().filter(|cell| notation.value(cell).is_some()).count();
        let filled = |row: &[String]| row.iter().filter(|cell| !cell.is_empty()).count();
        let mut by_width: BTreeMap<usize, usize> = BTreeMap::new();
        rows.iter().for_each(|row| {
            *by_width.entry(row.len()).or_default() += if 5 * numbers(row) >= filled(row) { numbers(row) } else { 0 }
        });
        let (width, total) = by_width.into_iter().max_by_key(|&(_, total)| total).filter(|&(_, total)| total > 0)?;
        let rows: Vec<&Vec<String>> = rows.iter().filter(|row| row.len() == width && numbers(row) > 0).collect();

        let column = |j: usize| rows.iter().map(move |row| &row[j]).filter(|cell| !cell.is_empty());
        let numeric = (0..width)
            .map(|j| 2 * column(j).filter(|cell| notation.value(cell).is_some()).count() >= column(j).count())
            .collect();
        let last = (0..width).rfind(|&j| column(j).next().is_some())?;
        // Numbers left inside text cells are the mark of a wrong delimiter.
        let is_broken = |cell: &&String| {
            cell.contains(['\t', ';', ',', '|']) || cell.split(' ').all(|word| notation.value(word).is_some())
        };
        let broken =
            (0..width).flat_map(column).filter(|cell| notation.value(cell).is_none()).filter(is_broken).count();
        Some((
            Self { delimiter, notation, numeric, filled: last + 1, header_lines: Vec::new() },
            total as isize - 2 * broken as isize,
        ))
    }

    /// Finds the layout and names the table's columns. Returns the index of the first row's line too.
    pub(super) fn find(table: &mut Table, lines: &[Line<'_>]) -> Result<(Self, usize), Error> {
        let candidates: Vec<&str> =
            lines.iter().map(|line| line.1).filter(|line| comment(line).is_none() && !line.trim().is_empty()).collect();
        let count = candidates.len().min(SAMPLE);
        let sample: Vec<&str> = (0..count).map(|n| candidates[n * candidates.len() / count]).collect();
        // A delimiter that is found beats one that leaves each line whole.
        let layouts = DELIMITERS.iter().rev().filter_map(|(delimiter, _)| Self::try_with(*delimiter, &sample));
        let Some((mut layout, _)) = layouts.max_by_key(|(layout, score)| (*score, layout.numeric.len() > 1)) else {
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
            .cells(lines[start].1)
            .iter()
            .enumerate()
            .all(|(j, cell)| *cell == j.to_string());
        if counted && layout.filled > 2 && start == 0 && lines.get(1).is_some_and(|line| line.1.contains('.')) {
            table.notes.push("line 1 counts 0, 1, 2 and so on, and was taken for a header".to_owned());
            start += 1;
        }
        let first_cells = Splitter::new(layout.delimiter).cells(lines[start].1);
        table.clocks = (0..first_cells.len()).filter(|&j| clock(&first_cells[j]).is_some()).collect();
        layout.notation.epoch = first_cells.iter().find_map(|cell| date(cell)).or(layout.notation.epoch);

        let header = header::find(&lines[..start], layout.delimiter, layout.filled, layout.numeric.len());
        let width = layout.numeric.len().max(header.names.len());
        table.check_size(1, width as u128)?;
        layout.numeric.resize(width, true);
        let name = |j: usize| {
            header.names.get(j).filter(|name| !name.is_empty()).cloned().unwrap_or(format!("column{}", j + 1))
        };
        (table.names, table.has_header) = ((0..width).map(name).collect(), !header.names.is_empty());
        table.units = header.units;
        table.notes.extend(header.note);
        layout.header_lines = header.lines.iter().map(|&n| lines[n].1.trim().to_owned()).collect();
        let mut skipped =
            (0..start).filter(|n| !header.lines.contains(n) && lines[*n].1.chars().any(char::is_alphanumeric));
        if let Some(first) = skipped.next() {
            let (number, text) = lines[first];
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
        let whole = || sample.iter().all(|line| !line.contains('.') && !line.contains(", ") && !line.contains(",-"));
        let one_name =
            lines.first().is_some_and(|line| !line.1.contains(',') && line.1.starts_with(char::is_alphabetic));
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
        let (mut splitter, mut first) = (Splitter::new(self.delimiter), None);
        for (n, line) in lines.iter().enumerate() {
            let mut parsed = Parsed::default();
            self.parse(line.1, &mut splitter, &mut parsed);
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
        let name = DELIMITERS.iter().find(|entry| entry.0 == self.delimiter).map_or("", |entry| entry.1);
        let separated = if self.numeric.len() > 1 { format!("separated by {name}") } else { "one column".to_owned() };
        format!("{separated}, decimal {}", if self.notation.decimal_comma { "comma" } else { "point" })
    }

    /// Appends one line to `out`.
    #[inline]
    pub(super) fn parse(&self, line: &str, splitter: &mut Splitter, out: &mut Parsed) {
        let (start, first_text, width) = (out.values.len(), out.texts.len(), self.numeric.len());
        if comment(line).is_some() {
            return out.kinds.push(Kind::Comment);
        }
        out.values.resize(start + width, f64::NAN);
        let (mut cells, mut numbers, mut strays, mut extra) = (0, 0, 0, 0);
        splitter.split(line, |cell| {
            match self.notation.value(cell) {
                _ if cell.is_empty() => {}
                _ if cells >= width => extra += 1,
                Some(x) => (out.values[start + cells], numbers) = (x, numbers + 1),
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
            *index == start && SUMMARIES.contains(&text.trim_end_matches(':').to_lowercase().as_str())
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
