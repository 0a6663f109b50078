//! A file as rows and columns, whatever its format.

use std::collections::HashMap;

use crate::calendar::Calendar;
use crate::frame::LoneFrame;
use crate::{Atoms, Columns, Error, MAX_CELLS, MAX_COLUMNS, MAX_ROWS, MAX_UNPACKED, excerpt};

/// The most distinct texts that are told apart. The rest share one entry.
const MAX_TEXTS: usize = 1 << 20;
/// Up to this size an `f64` holds every integer.
pub(crate) const LARGEST_EXACT: i128 = 1 << f64::MANTISSA_DIGITS;
const QUIET_NAN: u64 = 0x7FF8 << 48;
/// The bits of an empty cell that the file marked as such, and the flag of a cell that waits with a long integer.
const MARKED_GAP: u64 = QUIET_NAN | 1 << 32;
const LONG_INTEGER: u64 = QUIET_NAN | 1 << 33;
/// How NumPy, MATLAB, pandas and C write a value that is not there.
const GAP_MARKS: [&str; 5] = ["nan", "NaN", "NAN", "-nan", "NaT"];

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Cell<'a> {
    Number(f64),
    Empty,
    Text(&'a str),
}

/// A row whose line in the file is known.
#[derive(Debug)]
struct Anchor {
    row: usize,
    line: usize,
}

/// A table, and how it was read.
#[derive(Debug, Default)]
pub struct Table {
    /// The file's name, for messages.
    pub file: String,
    /// The format that was found.
    pub format: String,
    /// The name of each column. Those without one are `column1`, `column2` and so on.
    pub names: Vec<String>,
    /// What was skipped or assumed.
    pub notes: Vec<String>,
    /// What a file of frames says about its atoms.
    pub atoms: Option<Atoms>,
    /// The unit of each column, where a row of units gave one.
    pub(crate) units: Vec<String>,
    /// Other names that the columns answer to.
    pub(crate) aliases: Vec<String>,
    pub(crate) has_header: bool,
    /// Whether the names `q1, .., p1, ..` were made up for the halves of an array.
    pub(crate) has_halved_array: bool,
    /// The frame of a file that holds only one.
    pub(crate) lone_frame: Option<LoneFrame>,
    /// Reads the dates in columns of texts.
    calendar: Calendar,
    /// The integers that an `f64` may not hold, until the table is complete.
    long_integers: Vec<i128>,
    /// The interval between rows, if the header gives it.
    pub(crate) interval: Option<f64>,
    /// Whether the rows come from runs side by side, so that each break starts a run.
    pub(crate) is_stacked: bool,
    /// Whether they come from channels with their own times, so that empty cells are usual.
    pub(crate) has_own_clocks: bool,
    /// The columns that hold times of day, which start again at midnight.
    pub(crate) clocks: Vec<usize>,
    /// Row by row. An empty cell is NaN, and text is a NaN whose payload is one more than its index.
    cells: Vec<f64>,
    texts: Vec<String>,
    indices: HashMap<String, usize>,
    /// The rows that do not follow their predecessor's line. Arrays have no lines.
    lines: Vec<Anchor>,
    /// The rows that follow a blank line or a repeated header, where time may start again.
    pub(crate) breaks: Vec<usize>,
    /// The rows in each run, for an array of runs.
    pub(crate) run_length: Option<usize>,
}

/// What one column holds.
#[derive(Debug, Clone, Default)]
pub struct Profile {
    /// The count of numbers, dates among them.
    pub numbers: usize,
    /// The count of empty cells.
    pub empty: usize,
    /// The count of other cells.
    pub text: usize,
    /// The least and greatest number.
    pub range: Option<(f64, f64)>,
}

impl Table {
    /// An empty table that goes by the name `file`.
    pub(crate) fn named(file: &str, columns: &Columns) -> Self {
        Self {
            file: file.to_owned(),
            calendar: Calendar::new(columns.dates),
            ..Self::default()
        }
    }

    /// A table with these columns and no rows, in which the text of a copied cell keeps its meaning.
    pub(crate) fn emptied(&self) -> Self {
        Self {
            file: self.file.clone(),
            format: self.format.clone(),
            names: self.names.clone(),
            notes: self.notes.clone(),
            units: self.units.clone(),
            aliases: self.aliases.clone(),
            has_header: self.has_header,
            interval: self.interval,
            clocks: self.clocks.clone(),
            texts: self.texts.clone(),
            ..Self::default()
        }
    }

    pub(crate) fn error(&self, problem: impl Into<String>) -> Error {
        Error::new(&self.file, problem)
    }

    pub(crate) fn no_rows(&self) -> Error {
        self.error("holds no rows of numbers; give a table with one row for each time")
    }

    /// The line of the file that holds a row, if it has lines.
    pub(crate) fn line(&self, row: usize) -> Option<usize> {
        let anchor = self.lines[..self.lines.partition_point(|anchor| anchor.row <= row)].last()?;
        Some(anchor.line + row - anchor.row)
    }

    /// Where a row is in the file.
    pub(crate) fn place(&self, row: usize) -> String {
        match (self.line(row), self.run_length) {
            (Some(line), _) => format!("line {line}"),
            (None, Some(length)) => {
                format!("trajectory {}, row {}", row / length + 1, row % length + 1)
            }
            (None, None) => format!("row {}", row + 1),
        }
    }

    /// Makes room for `rows`, or says that there is none.
    pub(crate) fn reserve(&mut self, rows: usize) -> Result<(), Error> {
        let reserved = self.cells.try_reserve_exact(rows * self.names.len());
        reserved.map_err(|_| {
            self.error(format!(
                "has {rows} rows, which do not fit in memory; use a part of it"
            ))
        })
    }

    pub(crate) fn cell_error(&self, row: usize, column: usize, problem: String) -> Error {
        self.error(problem)
            .at(self.place(row))
            .at(format!("column {}", excerpt(&self.names[column])))
    }

    pub(crate) fn check_size(&self, rows: u128, columns: u128) -> Result<(), Error> {
        if rows <= MAX_ROWS as u128
            && columns <= MAX_COLUMNS as u128
            && rows * columns <= MAX_CELLS as u128
        {
            return Ok(());
        }
        Err(self.error(format!(
            "has {rows} rows of {columns} columns; the limits are {MAX_ROWS} rows, {MAX_COLUMNS} columns and {MAX_CELLS} cells, so \
             use a part of it, with time running down the rows"
        )))
    }

    /// Refuses a file that claims to unpack to more than the limit.
    pub(crate) fn check_unpacked(&self, bytes: u128) -> Result<(), Error> {
        if bytes <= u128::from(MAX_UNPACKED) {
            return Ok(());
        }
        Err(self.error(format!(
            "unpacks to {bytes} bytes, more than the limit of {MAX_UNPACKED}; split it, or save it as CSV"
        )))
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.cells.len() / self.names.len().max(1)
    }

    pub(crate) fn push_row(&mut self, values: &[f64], line: Option<usize>) {
        let row = self.rows();
        if let Some(line) = line.filter(|line| {
            self.lines
                .last()
                .is_none_or(|last| last.line + row - last.row != *line)
        }) {
            self.lines.push(Anchor { row, line });
        }
        self.cells.extend_from_slice(values);
    }

    /// The value that stands for `text` in a row.
    pub(crate) fn intern(&mut self, text: &str) -> f64 {
        if GAP_MARKS.contains(&text) {
            return f64::from_bits(MARKED_GAP);
        }
        let text = if self.texts.len() < MAX_TEXTS || self.indices.contains_key(text) {
            text
        } else {
            ""
        };
        let index = self.indices.get(text).copied().unwrap_or_else(|| {
            self.texts.push(text.to_owned());
            *self
                .indices
                .entry(text.to_owned())
                .or_insert(self.texts.len() - 1)
        });
        f64::from_bits(QUIET_NAN | (index as u64 + 1))
    }

    /// The value that stands for `x` in a row. NaN is a gap. Infinity is a text, which `--missing` can name.
    pub(crate) fn number_or_text(&mut self, x: f64) -> f64 {
        if x.is_finite() {
            x
        } else {
            self.intern(&x.to_string())
        }
    }

    /// The value that stands for the integer `x` in a row.
    pub(crate) fn integer(&mut self, x: i128) -> f64 {
        if x.unsigned_abs() <= LARGEST_EXACT as u128 {
            return x as f64;
        }
        self.long_integers.push(x);
        f64::from_bits(LONG_INTEGER | (self.long_integers.len() - 1) as u64)
    }

    pub(crate) fn has_long_integers(&self) -> bool {
        !self.long_integers.is_empty()
    }

    /// The long integer that a cell waits with, if any.
    pub(crate) fn long_integer(&self, row: usize, column: usize) -> Option<i128> {
        let bits = self.raw(row, column).to_bits();
        (bits & LONG_INTEGER == LONG_INTEGER).then(|| self.long_integers[bits as u32 as usize])
    }

    pub(crate) fn forget_long_integers(&mut self) {
        self.long_integers = Vec::new();
    }

    /// The value for a cell in a column of texts, which may be empty, a number or a date.
    pub(crate) fn plain_text(&mut self, text: &str) -> f64 {
        let text = text.trim();
        if let Ok(x) = text.parse::<i128>() {
            return self.integer(x);
        }
        match text.parse::<f64>() {
            Ok(x) if x.is_finite() => x,
            _ if text.is_empty() => f64::NAN,
            _ => match self.calendar.seconds(text) {
                Some(seconds) => seconds,
                None => self.intern(text),
            },
        }
    }

    /// Whether a cell holds a word such as NaN.
    pub(crate) fn is_marked_gap(&self, row: usize, column: usize) -> bool {
        self.raw(row, column).to_bits() == MARKED_GAP
    }

    pub(crate) fn set(&mut self, row: usize, column: usize, value: f64) {
        self.cells[row * self.names.len() + column] = value;
    }

    /// The cell as a number, or some NaN.
    #[inline]
    pub(crate) fn raw(&self, row: usize, column: usize) -> f64 {
        self.cells[row * self.names.len() + column]
    }

    #[inline]
    pub(crate) fn cell(&self, row: usize, column: usize) -> Cell<'_> {
        let value = self.raw(row, column);
        match value.to_bits() as u32 {
            _ if !value.is_nan() => Cell::Number(value),
            0 => Cell::Empty,
            payload => Cell::Text(&self.texts[payload as usize - 1]),
        }
    }

    /// Counts what a column holds.
    pub fn profile(&self, column: usize) -> Profile {
        let mut profile = Profile::default();
        for row in 0..self.rows() {
            match self.cell(row, column) {
                Cell::Number(x) => {
                    profile.numbers += 1;
                    profile.range = Some(
                        profile
                            .range
                            .map_or((x, x), |(low, high)| (low.min(x), high.max(x))),
                    );
                }
                Cell::Empty => profile.empty += 1,
                Cell::Text(_) => profile.text += 1,
            }
        }
        profile
    }
}
