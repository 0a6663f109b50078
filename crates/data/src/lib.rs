//! Files in and out: users' tables to trajectories, and atomic writing.
//!
//! Whatever is skipped or assumed while reading is returned as a note; nothing is dropped silently.
//!
//! This crate is plumbing for `hamfit`, which is the supported interface.

mod arrays;
mod assemble;
mod atoms;
mod bodies;
mod calendar;
mod circle;
mod clocks;
mod columns;
mod dataset;
mod format;
mod frame;
mod guess;
mod input;
mod names;
mod numbers;
mod output;
mod outputs;
mod oversights;
mod parquet;
mod runs;
mod selection;
mod side_by_side;
mod stored_columns;
mod swing;
mod table;
mod text;
mod timeline;
mod workbook;

pub use atoms::UNIT_STYLES;
pub use circle::Circle;
pub use columns::{Columns, DateOrder, DecimalMark};
pub use dataset::{Dataset, Second, Source};
pub use frame::Atoms;
pub use guess::{Candidates, Layout};
pub use input::{Cells, Input};
pub use names::{as_spreadsheet_text, turn_in, whole_names, words};
pub use output::{check_writable, is_descriptor, write_atomically, write_row};
pub use stored_columns::StoredColumns;
pub use table::{Profile, Table};
pub use text::decode_all;

/// The most columns in a table.
const MAX_COLUMNS: usize = 4096;
/// The most rows in a table.
const MAX_ROWS: usize = 200_000_000;
/// The most cells in a table.
const MAX_CELLS: usize = 1 << 30;
/// The most bytes in a line of text.
const MAX_LINE: usize = 1 << 20;
/// The most bytes that a compressed file may unpack to.
const MAX_UNPACKED: u64 = 4 << 30;

/// A file that cannot be read or written. The message names the place, the cause and the remedy.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("{file}{place}: {problem}")]
pub struct Error {
    file: String,
    /// Empty, or a comma and the line and column.
    place: String,
    problem: String,
}

impl Error {
    /// A problem with `file` as a whole.
    pub fn new(file: impl std::fmt::Display, problem: impl Into<String>) -> Self {
        Self {
            file: file.to_string(),
            place: String::new(),
            problem: problem.into(),
        }
    }

    /// A file that could not be opened or read.
    pub fn unreadable(file: impl std::fmt::Display, cause: &std::io::Error) -> Self {
        Self::new(
            file,
            format!("cannot be read: {cause}; check the path and its permissions"),
        )
    }

    pub(crate) fn at(mut self, place: impl std::fmt::Display) -> Self {
        self.place += &format!(", {place}");
        self
    }
}

/// Enough of `text` to recognise it by, safe to print.
pub(crate) fn excerpt(text: &str) -> String {
    let shown: String = text
        .trim()
        .chars()
        .take(60)
        .map(|c| if c.is_control() { ' ' } else { c })
        .collect();
    if text.trim().chars().nth(60).is_some() {
        format!("`{shown}…`")
    } else {
        format!("`{shown}`")
    }
}
