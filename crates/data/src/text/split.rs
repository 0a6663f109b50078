//! Cuts a line of text into cells.

use crate::calendar::{clock, is_any_date};

/// A cell that repeats the one above it.
pub(crate) const DITTO: &str = "\"";

/// A line of the file.
#[derive(Debug, Clone, Copy)]
pub(super) struct Line<'a> {
    /// Its number, from 1.
    pub(super) number: usize,
    pub(super) text: &'a str,
}

/// Cuts lines into trimmed cells.
pub(super) struct Splitter {
    delimiter: u8,
    /// For lines with quotes; made when the first is met.
    reader: Option<csv_core::Reader>,
    field: Vec<u8>,
}

impl Splitter {
    pub(super) fn new(delimiter: u8) -> Self {
        Self {
            delimiter,
            reader: None,
            field: Vec::new(),
        }
    }

    #[inline]
    pub(super) fn split(&mut self, line: &str, mut cell: impl FnMut(&str)) {
        if memchr::memchr(b'"', line.as_bytes()).is_some() && !self.has_ditto(line) {
            self.split_quoted(line, &mut cell);
        } else if self.delimiter != b' ' {
            let mut start = 0;
            for end in memchr::memchr_iter(self.delimiter, line.as_bytes()).chain([line.len()]) {
                let text = &line[start..end];
                let bytes = &line.as_bytes()[start..end];
                let bare = bytes.first().is_some_and(u8::is_ascii_graphic)
                    && bytes.last().is_some_and(u8::is_ascii_graphic);
                cell(if bare { text } else { text.trim() });
                start = end + 1;
            }
        } else {
            let mut words = line.split_ascii_whitespace().peekable();
            while let Some(word) = words.next() {
                // A date and the time of day that follows it are one cell.
                match words.next_if(|next| {
                    next.contains(':') && is_any_date(word) && clock(next).is_some()
                }) {
                    Some(time) => cell(&format!("{word} {time}")),
                    None => cell(word),
                }
            }
        }
    }

    /// Whether every quotation mark in `line` is a cell by itself, which means "as above".
    fn has_ditto(&self, line: &str) -> bool {
        let mut marked = line
            .split(char::from(self.delimiter))
            .filter(|cell| cell.contains('"'));
        marked.all(|cell| cell.trim() == DITTO)
    }

    fn split_quoted(&mut self, line: &str, cell: &mut dyn FnMut(&str)) {
        let delimiter = self.delimiter;
        let reader = self
            .reader
            .get_or_insert_with(|| csv_core::ReaderBuilder::new().delimiter(delimiter).build());
        reader.reset();
        let spaced = format!("{} \"", char::from(delimiter));
        let line = if delimiter == b' ' {
            line.replace('\t', " ")
        } else {
            line.replace(&spaced, &spaced.replace(' ', ""))
        };
        self.field.resize(line.len() + 1, 0);
        let mut input = line.as_bytes();
        let mut written = 0;
        loop {
            let (result, read, wrote) = reader.read_field(input, &mut self.field[written..]);
            input = &input[read..];
            written += wrote;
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
    let rest = line
        .strip_prefix(['#', '%'])
        .or_else(|| line.strip_prefix("//"))?;
    let is_error = ["N/A", "DIV/0!", "VALUE!", "REF!", "NUM!", "NAME?", "NULL!"]
        .iter()
        .any(|error| rest.starts_with(error));
    (!is_error).then(|| rest.trim_start_matches(['#', '%']))
}
