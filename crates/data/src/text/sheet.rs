//! The cells of a spreadsheet. Titles, headers and footers are found as in text, but no cell is parsed
//! that holds a number already.

use super::Body;
use super::cell::Notation;
use super::layout::Layout;
use super::row::{Kind, Parsed, Row};
use super::split::Line;
use crate::{Columns, Error, Table};

/// What stands in a cell whose formula was never worked out.
pub(crate) const UNCACHED: &str = "=(formula without a value)";
/// The rows from which the layout is judged, and within which the table must begin.
const SAMPLE: usize = 200;
const REACH: usize = 5000;
/// A count of days since 1900 is good to a microsecond. Further digits are rounding.
const MICROSECONDS: f64 = 1e6;
const DAY: f64 = 86_400.0;

/// What a cell holds.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Entry {
    Number(f64),
    /// In seconds.
    Duration(f64),
    TimeOfDay(f64),
    /// In days.
    Date(f64),
    Text(String),
}

/// A cell that is not empty. Rows and columns count from zero.
pub(crate) struct SheetCell {
    pub(crate) row: usize,
    pub(crate) column: usize,
    pub(crate) entry: Entry,
}

impl Entry {
    fn text(&self) -> Option<&str> {
        if let Self::Text(text) = self {
            Some(text)
        } else {
            None
        }
    }

    /// Its value, with dates in seconds since the day `epoch`.
    fn number(&self, notation: &Notation, epoch: f64) -> Option<f64> {
        let rounded = |seconds: f64| (seconds * MICROSECONDS).round() / MICROSECONDS;
        let number = match *self {
            Self::Number(x) => x,
            Self::Duration(seconds) | Self::TimeOfDay(seconds) => rounded(seconds),
            Self::Date(days) => rounded((days - epoch) * DAY),
            Self::Text(ref text) => notation.value(text)?,
        };
        number.is_finite().then_some(number)
    }
}

/// A row with tabs between its cells, for headers and messages.
fn spelled(row: &[SheetCell], width: usize) -> String {
    let mut cells = vec![String::new(); width];
    for cell in row {
        cells[cell.column] = match &cell.entry {
            Entry::Text(text) if text.contains(['"', '\t']) => {
                format!("\"{}\"", text.replace('"', "\"\""))
            }
            Entry::Text(text) => text.replace(['\n', '\r'], " "),
            Entry::Number(x) | Entry::Duration(x) | Entry::TimeOfDay(x) | Entry::Date(x) => {
                x.to_string()
            }
        };
    }
    cells.join("\t")
}

struct Sheet {
    layout: Layout,
    epoch: f64,
}

impl Sheet {
    fn new(
        table: &Table,
        rows: &[&[SheetCell]],
        width: usize,
        columns: &Columns,
    ) -> Result<Self, Error> {
        let count = rows.len().min(SAMPLE);
        let sample: Vec<&[SheetCell]> = (0..count).map(|n| rows[n * rows.len() / count]).collect();
        let texts = |row: &&[SheetCell]| {
            let mut texts = vec![String::new(); width];
            for cell in row.iter() {
                texts[cell.column] = cell.entry.text().unwrap_or_default().to_owned();
            }
            texts
        };
        let notation = Notation::new(
            &sample.iter().map(texts).collect::<Vec<_>>(),
            b'\t',
            columns,
        );
        let is_number = |cell: &SheetCell| cell.entry.number(&notation, 0.0).is_some();
        // For each column, by how many its numbers outweigh its texts.
        let mut balance = vec![0isize; width];
        let mut filled = 0;
        for cell in sample
            .iter()
            .filter(|row| row.iter().any(is_number))
            .copied()
            .flatten()
        {
            balance[cell.column] += if is_number(cell) { 1 } else { -1 };
            filled = filled.max(cell.column + 1);
        }
        if filled == 0 {
            return Err(table.no_rows());
        }
        let first_date = rows
            .iter()
            .copied()
            .flatten()
            .find_map(|cell| match cell.entry {
                Entry::Date(days) if balance[cell.column] > 0 => Some(days),
                _ => None,
            });
        let numeric = balance.iter().map(|&balance| balance >= 0).collect();
        Ok(Self {
            layout: Layout::of_sheet(notation, numeric, filled),
            epoch: first_date.unwrap_or(0.0),
        })
    }

    fn parse(&self, cells: &[SheetCell]) -> Parsed {
        let mut parsed = Parsed::default();
        let number = |cell: &SheetCell| cell.entry.number(&self.layout.notation, self.epoch);
        let is_marked = cells[0]
            .entry
            .text()
            .and_then(super::split::comment)
            .is_some();
        let is_label = !self.layout.numeric[cells[0].column]
            && cells.iter().any(|cell| number(cell).is_some());
        if is_marked && !is_label {
            parsed.kinds.push(Kind::Comment);
            return parsed;
        }
        let mut row = Row::new(&self.layout, &mut parsed);
        let mut rest = cells.iter().peekable();
        for column in 0..self.layout.numeric.len() {
            let mut found = None;
            while let Some(cell) = rest.next_if(|cell| cell.column == column) {
                found = Some(cell);
            }
            match found {
                Some(cell) => row.push(cell.entry.text().unwrap_or("#NUM!"), number(cell)),
                None => row.push("", None),
            }
        }
        row.finish();
        parsed
    }
}

/// Fills `table` from `cells`, which are in the order of reading.
pub(crate) fn read_sheet(
    table: &mut Table,
    cells: &[SheetCell],
    columns: &Columns,
) -> Result<(), Error> {
    // Lines of CSV that were pasted into the first column are text.
    let pasted: Option<Vec<&str>> = cells
        .iter()
        .map(|cell| cell.entry.text().filter(|_| cell.column == 0))
        .collect();
    if let Some(lines) = pasted {
        return super::read(table, &mut lines.join("\n").as_bytes(), columns);
    }
    let rows: Vec<&[SheetCell]> = cells.chunk_by(|a, b| a.row == b.row).collect();
    let width = cells.iter().map(|cell| cell.column + 1).max().unwrap_or(0);
    let mut sheet = Sheet::new(table, &rows, width, columns)?;
    let start = sheet
        .layout
        .first_row(table, rows.iter().take(REACH).map(|row| sheet.parse(row)))?;
    let texts: Vec<String> = rows[..start]
        .iter()
        .map(|row| spelled(row, width))
        .collect();
    let above: Vec<Line<'_>> = texts
        .iter()
        .zip(&rows)
        .map(|(text, row)| Line {
            number: row[0].row + 1,
            text,
        })
        .collect();
    sheet.layout.name_columns(table, &above)?;
    for cell in rows[start] {
        if matches!(cell.entry, Entry::TimeOfDay(_))
            || cell.entry.text().and_then(crate::calendar::clock).is_some()
        {
            table.clocks.push(cell.column);
        }
    }
    let mut body = Body::default();
    for n in start..rows.len() {
        let number = rows[n][0].row + 1;
        body.after_break |= n > start && number > rows[n - 1][0].row + 2;
        let Parsed {
            kinds,
            mut values,
            texts,
            long_integers,
        } = sheet.parse(rows[n]);
        for (index, text) in texts {
            values[index] = table.intern(&text);
        }
        for (index, x) in long_integers {
            values[index] = table.integer(x);
        }
        let text = if kinds[0] == Kind::Row {
            String::new()
        } else {
            spelled(rows[n], width)
        };
        body.take(
            table,
            &sheet.layout,
            Line {
                number,
                text: &text,
            },
            kinds[0],
            &values,
        )?;
    }
    body.finish(table)
}
