//! A text, one line at a time.

use std::io::{BufRead, BufReader, Read};

use super::Stop;
use crate::{Error, MAX_LINE, excerpt};

pub(super) struct Lines<'a> {
    file: String,
    reader: BufReader<&'a mut dyn Read>,
    line: String,
    number: usize,
}

impl<'a> Lines<'a> {
    pub(super) fn new(file: &str, reader: &'a mut dyn Read) -> Self {
        Self {
            file: file.to_owned(),
            reader: BufReader::new(reader),
            line: String::new(),
            number: 0,
        }
    }

    /// Moves to the next line, and tells whether there is one.
    fn advance(&mut self) -> Result<bool, Error> {
        let mut bytes = std::mem::take(&mut self.line).into_bytes();
        bytes.clear();
        let read = self
            .reader
            .by_ref()
            .take(MAX_LINE as u64 + 1)
            .read_until(b'\n', &mut bytes);
        let count = read.map_err(|cause| Error::unreadable(&self.file, &cause))?;
        self.number += 1;
        if count > MAX_LINE {
            return Err(self.error(format!("the line is longer than the limit of {MAX_LINE} bytes; save the file with LF or CRLF line ends")));
        }
        self.line = String::from_utf8(bytes)
            .unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into_owned());
        Ok(count > 0)
    }

    /// The same, past blank lines.
    pub(super) fn advance_to_text(&mut self) -> Result<bool, Error> {
        while self.advance()? {
            if !self.text().is_empty() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Moves to the next line of a frame.
    pub(super) fn expect(&mut self) -> Result<&str, Stop> {
        if self.advance()? {
            Ok(self.text())
        } else {
            Err(Stop::CutShort)
        }
    }

    /// Whether the file ends within the present line.
    pub(super) fn is_unfinished(&self) -> bool {
        !self.line.is_empty() && !self.line.ends_with('\n')
    }

    pub(super) fn text(&self) -> &str {
        self.line.trim_start_matches('\u{feff}').trim()
    }

    pub(super) fn shown(&self) -> String {
        excerpt(self.text())
    }

    pub(super) fn number(&self) -> usize {
        self.number
    }

    pub(super) fn error(&self, problem: impl Into<String>) -> Error {
        Error::new(&self.file, problem).at(format!("line {}", self.number))
    }

    /// A `word` of the present line as a finite number. Fortran writes its exponents with a D.
    pub(super) fn value(&self, word: &str) -> Result<f64, Error> {
        let value = word
            .parse()
            .or_else(|_| word.replace(['D', 'd'], "e").parse());
        value.ok().filter(|x: &f64| x.is_finite()).ok_or_else(|| {
            self.error(format!(
                "{} is not a finite number; correct it, or cut the file before this frame",
                excerpt(word)
            ))
        })
    }

    /// The words of the present line, of which there must be `count` or more.
    pub(super) fn words(&self, count: usize) -> Result<Vec<&str>, Error> {
        let words: Vec<&str> = self.text().split_whitespace().collect();
        if words.len() < count {
            return Err(self.error(format!(
                "{} has {} of {count} values; complete the line, or correct the number of atoms",
                self.shown(),
                words.len()
            )));
        }
        Ok(words)
    }

    /// The vector in these `columns` of `words`. An axis without a column is zero.
    pub(super) fn vector(
        &self,
        words: &[&str],
        columns: [Option<usize>; 3],
    ) -> Result<[f64; 3], Error> {
        let mut vector = [0.0; 3];
        for (value, column) in vector.iter_mut().zip(columns) {
            *value = column.map_or(Ok(0.0), |column| self.value(words[column]))?;
        }
        Ok(vector)
    }
}
