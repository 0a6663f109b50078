//! Rows that a program dressed up: with the stamps of a serial monitor, with a label on each value, or in brackets.
//!
//! Such lines are rewritten as plain ones, one for one, so that messages still name the right line.

use crate::calendar::clock;

/// The lines from which the dialect is told.
const LINES: usize = 200;
/// What Arduino's serial monitor puts between its stamp and a line.
const ARROW: &str = " -> ";
/// The name of the column of those stamps.
const STAMP: &str = "received";
const DELIMITERS: [char; 3] = ['\t', ';', ','];

/// What the rows of a file have beside their values.
#[derive(Debug, Default)]
pub(super) struct Dialect {
    /// Whether each begins as `14:07:05.033 -> `.
    has_stamps: bool,
    /// The labels of rows such as `time:1200,angle:28.65`.
    labels: Vec<String>,
    /// Whether they stand between `[` and `]`, as MATLAB writes a matrix.
    has_brackets: bool,
}

fn is_number(text: &str) -> bool {
    text.parse::<f64>().is_ok()
}

/// The stamp of `line`, and the rest.
fn stamped(line: &str) -> Option<(&str, &str)> {
    let (stamp, rest) = line.split_once(ARROW.trim_end())?;
    clock(stamp.trim()).map(|_| (stamp.trim(), rest.trim()))
}

/// The labels and the values of `line`, if it holds nothing else.
fn labelled(line: &str) -> Option<Vec<(&str, &str)>> {
    let is_separator = |c: char| c.is_whitespace() || DELIMITERS.contains(&c) || c == '|';
    let mut pairs = Vec::new();
    let mut rest = line.trim_start_matches('>');
    while !rest.is_empty() {
        let (label, after) = rest.split_once([':', '='])?;
        let label = label.trim();
        let after = after.trim_start();
        let (value, next) = after.split_once(is_separator).unwrap_or((after, ""));
        if !label.starts_with(char::is_alphabetic)
            || label.contains(DELIMITERS)
            || !is_number(value)
        {
            return None;
        }
        pairs.push((label, value));
        rest = next.trim_start_matches(is_separator);
    }
    (!pairs.is_empty()).then_some(pairs)
}

/// `line` without a bracket or an assignment before its numbers, and a bracket or a semicolon after them.
fn unbracketed(line: &str) -> Option<&str> {
    let inner = line.rsplit_once('[').map_or(line, |(_, inner)| inner);
    let inner = inner.trim_end_matches([']', ';', ' ', '\t']);
    let mut cells = inner
        .split([' ', '\t', ','])
        .filter(|cell| !cell.is_empty());
    cells.all(is_number).then_some(inner)
}

impl Dialect {
    /// That of a file which begins with `text`.
    pub(super) fn of(text: &str) -> Self {
        let lines = text.lines().filter(|line| !line.trim().is_empty());
        let lines: Vec<&str> = lines.take(LINES).collect();
        let is_most = |count: usize| 2 * count > lines.len();
        let stamps = lines.iter().filter_map(|line| stamped(line)).count();
        let labels: Vec<Vec<&str>> = lines
            .iter()
            .filter_map(|line| labelled(stamped(line).map_or(line.trim(), |(_, rest)| rest)))
            .map(|pairs| pairs.into_iter().map(|(label, _)| label).collect())
            .collect();
        let is_usual =
            |own: &&Vec<&str>| is_most(labels.iter().filter(|other| other == own).count());
        let usual = labels.iter().find(is_usual).into_iter().flatten();
        let opens = |line: &&str| {
            let before = line.split_once('[').map(|(before, _)| before.trim());
            before.is_some_and(|before| before.is_empty() || before.ends_with('='))
                && unbracketed(line).is_some()
        };
        Self {
            has_stamps: is_most(stamps),
            labels: usual.map(|label| (*label).to_owned()).collect(),
            has_brackets: lines.iter().any(opens),
        }
    }

    /// The names of the columns, if the rows hold them.
    pub(super) fn names(&self) -> Option<Vec<String>> {
        let stamp = self.has_stamps.then(|| STAMP.to_owned());
        (!self.labels.is_empty()).then(|| stamp.into_iter().chain(self.labels.clone()).collect())
    }

    /// For the description of the format.
    pub(super) fn describe(&self) -> String {
        let parts = [
            (self.has_stamps, ", with a serial monitor's stamps"),
            (!self.labels.is_empty(), ", with a label on each value"),
            (self.has_brackets, ", in brackets"),
        ];
        let present = parts.iter().filter(|(is_present, _)| *is_present);
        present.map(|(_, text)| *text).collect()
    }

    /// The values of a labelled `line`, each in the column of its label.
    fn without_labels(&self, line: &str) -> Option<String> {
        let mut cells = vec![""; self.labels.len()];
        for (label, value) in labelled(line)? {
            cells[self.labels.iter().position(|known| known == label)?] = value;
        }
        Some(cells.join("\t"))
    }

    fn plain_line(&self, line: &str) -> String {
        let parts = stamped(line).filter(|_| self.has_stamps);
        let rest = parts.map_or(line, |(_, rest)| rest);
        let bare = unbracketed(rest).filter(|_| self.has_brackets);
        let values = self.without_labels(rest.trim());
        let rest = values.as_deref().or(bare).unwrap_or(rest);
        let Some((stamp, _)) = parts.filter(|_| !rest.is_empty()) else {
            return rest.to_owned();
        };
        let delimiter = DELIMITERS.into_iter().find(|&mark| rest.contains(mark));
        let delimiter = delimiter.unwrap_or(' ');
        let has_number = rest.split(delimiter).any(|cell| is_number(cell.trim()));
        let first = if has_number { stamp } else { STAMP };
        format!("{first}{delimiter}{rest}")
    }

    /// The lines of `text` as those of a plain table.
    pub(super) fn plain(&self, text: String) -> String {
        if !self.has_stamps && !self.has_brackets && self.labels.is_empty() {
            return text;
        }
        text.lines()
            .map(|line| self.plain_line(line) + "\n")
            .collect()
    }
}
