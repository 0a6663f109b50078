//! A text, one line at a time.

use std::io::Read;
use std::ops::Range;

use super::Stop;
use crate::text::Blocks;
use crate::{Error, MAX_LINE, excerpt};

pub(super) struct Lines<'a> {
    file: String,
    blocks: Blocks<'a>,
    block: String,
    /// Where the present line is in `block`, with its line end.
    line: Range<usize>,
    number: usize,
}

impl<'a> Lines<'a> {
    pub(super) fn new(file: &str, reader: &'a mut dyn Read) -> Self {
        Self {
            file: file.to_owned(),
            blocks: Blocks::new(reader),
            block: String::new(),
            line: 0..0,
            number: 0,
        }
    }

    /// Moves to the next line, and tells whether there is one.
    fn advance(&mut self) -> Result<bool, Error> {
        if self.line.end == self.block.len() {
            let block = self
                .blocks
                .next()
                .map_err(|cause| Error::unreadable(&self.file, &cause))?;
            self.block = block.unwrap_or_default();
            self.line = 0..0;
        }
        let start = self.line.end;
        let rest = &self.block[start..];
        let length = rest.find('\n').map_or(rest.len(), |end| end + 1);
        self.line = start..start + length;
        self.number += 1;
        if length > MAX_LINE {
            return Err(self.error(format!(
                "the line is longer than the limit of {MAX_LINE} bytes; write one atom on each line"
            )));
        }
        Ok(length > 0)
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
        !self.line.is_empty() && !self.block[self.line.clone()].ends_with('\n')
    }

    pub(super) fn text(&self) -> &str {
        self.block[self.line.clone()].trim()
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
