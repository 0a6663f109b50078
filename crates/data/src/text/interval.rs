//! The interval between rows, where an instrument states it above the table.

use super::split::{Line, Splitter, comment};
use crate::names::{Pace, seconds_in, split_unit};

/// The interval that `value` stands for under `key`, in seconds if either has a unit.
fn setting(key: &str, value: &str, next: &str) -> Option<f64> {
    let (key, unit) = split_unit(key.trim());
    let value = value.trim();
    let number = value.trim_end_matches(|c: char| !c.is_ascii_digit());
    let units = [value[number.len()..].trim(), unit];
    let number: f64 = number.replace(',', ".").parse().ok()?;
    let factor =
        |known: &dyn Fn(&str) -> Option<f64>| match units.iter().find(|unit| !unit.is_empty()) {
            Some(unit) => known(unit),
            None => known(next).or(Some(1.0)),
        };
    let hertz = |unit: &str| match unit {
        "Hz" | "hz" | "fps" | "S/s" | "Sa/s" | "1/s" => Some(1.0),
        "kHz" | "kS/s" | "kSa/s" => Some(1e3),
        "MHz" | "MS/s" | "MSa/s" => Some(1e6),
        "GHz" | "GS/s" | "GSa/s" => Some(1e9),
        _ => None,
    };
    let interval = match Pace::named(key)? {
        Pace::Interval => number * factor(&seconds_in)?,
        Pace::Rate => 1.0 / (number * factor(&hertz)?),
    };
    (interval.is_normal() && interval > 0.0).then_some(interval)
}

/// A setting stands after its key, in the same cell or the next, or below it.
pub(super) fn find(above: &[Line<'_>], delimiter: u8) -> Option<f64> {
    let mut splitter = Splitter::new(delimiter);
    let text = |line: &Line<'_>| comment(line.text).unwrap_or(line.text).to_owned();
    let rows: Vec<Vec<String>> = above
        .iter()
        .map(|line| splitter.cells(&text(line)))
        .collect();
    let cell = |n: usize, j: usize| {
        rows.get(n)
            .and_then(|row| row.get(j))
            .map_or("", String::as_str)
    };
    for (n, line) in above.iter().enumerate() {
        let inline = text(line)
            .split_once([':', '='])
            .and_then(|(key, value)| setting(key, value.trim_matches([',', ';', '\t', '"']), ""));
        let beside = |j: usize| setting(cell(n, j), cell(n, j + 1), cell(n, j + 2));
        let below = |j: usize| setting(cell(n, j), cell(n + 1, j), "");
        let found =
            inline.or_else(|| (0..rows[n].len()).find_map(|j| beside(j).or_else(|| below(j))));
        if found.is_some() {
            return found;
        }
    }
    None
}
