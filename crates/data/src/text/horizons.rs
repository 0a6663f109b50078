//! The default layout of JPL Horizons, in which one record takes several lines.
//!
//! Between `$$SOE` and `$$EOE`, each record starts with `JULIAN DAY = CALENDAR DATE`. Its values follow,
//! with or without `LABEL=` before each. Their names stand above, between two rows of asterisks.

use super::decode::Blocks;
use crate::{Error, Table, excerpt};

const START: &str = "$$SOE";
const END: &str = "$$EOE";

/// The Julian day of a line that starts a record.
fn julian_day(line: &str) -> Option<f64> {
    let (day, date) = line.split_once('=')?;
    day.trim()
        .parse()
        .ok()
        .filter(|day: &f64| day.is_finite() && date.contains(':'))
}

/// Whether `text` begins a table in this layout. Its CSV layout is read as any other text.
pub(super) fn is_signed(text: &str) -> bool {
    let Some(start) = memchr::memmem::find(text.as_bytes(), START.as_bytes()) else {
        return false;
    };
    text[start..].lines().nth(1).and_then(julian_day).is_some()
}

/// Whether a file that begins with `head` is an answer of the Horizons API in JSON.
pub(crate) fn is_answer(head: &[u8]) -> bool {
    let holds = |text: &str| memchr::memmem::find(head, text.as_bytes()).is_some();
    head.trim_ascii_start().starts_with(b"{") && (holds("Horizons API") || holds("\"result\""))
}

/// The text in such an answer.
pub(crate) fn unpack(table: &Table, bytes: &[u8]) -> Result<String, Error> {
    #[derive(serde::Deserialize)]
    struct Answer {
        result: Option<String>,
        error: Option<String>,
    }
    let cause = match serde_json::from_slice(bytes) {
        Ok(Answer {
            result: Some(text), ..
        }) if text.contains(START) => return Ok(text),
        Ok(Answer { result, error }) => {
            format!("it says {}", excerpt(&error.or(result).unwrap_or_default()))
        }
        Err(cause) => cause.to_string(),
    };
    Err(table.error(format!(
        "is JSON, but no table of JPL Horizons ({cause}); fetch the table again, or give it as CSV"
    )))
}

/// Adds a note if the states in `header` are not measured from a body.
pub(super) fn note_centre(table: &mut Table, header: &str) {
    let centre = header
        .lines()
        .find(|line| line.starts_with("Center body name"));
    if centre.is_some_and(|line| line.contains("Solar System Barycenter")) {
        table.notes.push(
            "the states are measured from the barycentre, about which the Sun moves, so a fixed centre \
             fits only roughly; ask Horizons for the centre @sun"
                .to_owned(),
        );
    }
}

#[derive(Default)]
struct Records {
    values: Vec<f64>,
    first_line: usize,
}

impl Records {
    fn close(&mut self, table: &mut Table) -> Result<(), Error> {
        if self.values.len() == table.names.len() {
            table.push_row(&self.values, Some(self.first_line));
        } else if !self.values.is_empty() {
            let problem = format!(
                "the record has {} of the {} values {}; remove it, or fetch the table again",
                self.values.len(),
                table.names.len(),
                table.names.join(", ")
            );
            return Err(table.error(problem).at(format!("line {}", self.first_line)));
        }
        self.values.clear();
        table.check_size(table.rows() as u128, table.names.len() as u128)
    }

    fn take(&mut self, table: &mut Table, number: usize, line: &str) -> Result<(), Error> {
        if let Some(day) = julian_day(line) {
            self.close(table)?;
            self.values.push(day);
            self.first_line = number;
            return Ok(());
        }
        let words = line.split(['=', ' ']).filter(|word| !word.is_empty());
        for word in words {
            match word.parse::<f64>() {
                Ok(value) if value.is_finite() && self.values.len() < table.names.len() => {
                    self.values.push(value)
                }
                _ if word.starts_with(char::is_alphabetic) && line.contains('=') => {}
                _ => {
                    let problem = format!(
                        "{} does not belong in the record; fetch the table again",
                        excerpt(word)
                    );
                    return Err(table.error(problem).at(format!("line {number}")));
                }
            }
        }
        Ok(())
    }
}

/// Reads a table whose first block is `text`.
pub(super) fn read(table: &mut Table, text: String, blocks: &mut Blocks<'_>) -> Result<(), Error> {
    let header = text.split(START).next().unwrap_or_default();
    let is_rule = |line: &&str| line.starts_with("***");
    let mut named: Vec<&str> = header
        .lines()
        .rev()
        .skip_while(is_rule)
        .take_while(|line| !is_rule(line))
        .collect();
    named.reverse();
    table.names = named
        .iter()
        .flat_map(|line| line.split_whitespace())
        .map(str::to_owned)
        .collect();
    table.has_header = true;
    table.format = "JPL Horizons table".to_owned();
    if table.names.is_empty() {
        return Err(table.error("names no columns above $$SOE; give the whole output of Horizons"));
    }
    note_centre(table, header);
    let mut records = Records::default();
    let mut number = 0;
    let mut is_inside = false;
    let mut block = Some(text);
    while let Some(text) = block {
        for line in text.lines() {
            number += 1;
            if line.contains(START) && table.rows() > 0 {
                table.breaks.push(table.rows());
            }
            if line.contains(START) || line.contains(END) {
                records.close(table)?;
                is_inside = line.contains(START);
            } else if is_inside {
                records.take(table, number, line)?;
            }
        }
        block = blocks
            .next()
            .map_err(|cause| Error::unreadable(&table.file, &cause))?;
    }
    if is_inside {
        table.notes.push(
            "the table ends without $$EOE, so its last record, which may be cut short, is skipped"
                .to_owned(),
        );
    }
    if table.rows() == 0 {
        return Err(table.error("holds no whole record; fetch the table again"));
    }
    Ok(())
}
