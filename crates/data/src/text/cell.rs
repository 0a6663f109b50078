//! Numbers, dates and clock times in a cell.

use jiff::{SignedDuration, Timestamp};

use crate::calendar::{clock, date};
use crate::{Columns, DateOrder, DecimalMark};

/// How a file writes its values.
#[derive(Debug, Clone, Default)]
pub(super) struct Notation {
    pub(super) decimal_comma: bool,
    /// Whether a point beside decimal commas is known to group thousands.
    pub(super) groups_by_points: bool,
    /// A cell that is one of two numbers, if nothing else in the file tells which.
    pub(super) ambiguous: Option<String>,
    pub(super) dates: Option<DateOrder>,
    /// Dates are read as seconds since this one, so that their fractions keep every digit.
    pub(super) epoch: Option<Timestamp>,
}

/// Whether `whole` is digits in groups of three, such as `-1,234,567`.
pub(super) fn is_grouped(whole: &str, mark: char) -> bool {
    let mut groups = whole.trim_start_matches(['-', '+']).split(mark);
    let digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    let lead = groups.next().is_some_and(|lead| {
        (1..=3).contains(&lead.len()) && digits(lead) && !lead.starts_with('0')
    });
    lead && whole.contains(mark) && groups.all(|group| group.len() == 3 && digits(group))
}

/// Whether some column shows that `mark` groups thousands: beside 2,940 stands a 992, which is larger
/// than any cell with the mark would be as a fraction.
fn groups_thousands(rows: &[Vec<String>], mark: char) -> bool {
    let width = rows.iter().map(Vec::len).max().unwrap_or(0);
    (0..width).any(|j| {
        let cells = || rows.iter().filter_map(|row| row.get(j));
        let size = |text: &str| text.parse::<i64>().ok().map(i64::unsigned_abs);
        let leads = cells()
            .filter(|cell| is_grouped(cell, mark))
            .filter_map(|cell| size(cell.split(mark).next()?));
        let plain = cells().filter_map(|cell| size(cell)).max();
        leads
            .max()
            .zip(plain)
            .is_some_and(|(lead, plain)| (100..1000).contains(&plain) && plain > lead + 1)
    })
}

impl Notation {
    /// The notation of the cells in `rows`, which `delimiter` separated, unless `columns` gives it.
    pub(super) fn new(rows: &[Vec<String>], delimiter: u8, columns: &Columns) -> Self {
        let mut notation = Self {
            dates: columns.dates,
            epoch: rows
                .iter()
                .flatten()
                .find_map(|cell| date(cell, columns.dates)),
            ..Self::default()
        };
        // The numbers that `mark` could be the decimal mark of.
        let marked = |mark: char| -> Vec<&String> {
            let reading = Self {
                decimal_comma: mark == ',',
                ..Self::default()
            };
            let cells = rows
                .iter()
                .flatten()
                .filter(|cell| cell.contains(mark) && !cell.contains(':'));
            cells
                .filter(|cell| reading.value(cell).is_some() && date(cell, None).is_none())
                .collect()
        };
        let commas = marked(',');
        let points = marked('.');
        let proofs = |cells: &[&String], mark: char| {
            cells.iter().filter(|cell| !is_grouped(cell, mark)).count()
        };
        let comma_proofs = proofs(&commas, ',');
        let point_proofs = proofs(&points, '.');
        notation.groups_by_points = columns.decimal.is_some() || groups_thousands(rows, '.');
        notation.decimal_comma = if let Some(mark) = columns.decimal {
            mark == DecimalMark::Comma
        } else if comma_proofs + point_proofs > 0 {
            comma_proofs > point_proofs
        } else if groups_thousands(rows, ',') {
            false
        } else if notation.groups_by_points {
            true
        } else {
            // Semicolons stand in for commas where those are the decimal mark.
            let is_open = points.is_empty() && delimiter != b';';
            notation.ambiguous = commas
                .first()
                .filter(|_| is_open)
                .map(|cell| (*cell).clone());
            points.is_empty() && !commas.is_empty()
        };
        notation
    }

    /// The finite value of a trimmed cell.
    #[inline]
    pub(super) fn value(&self, text: &str) -> Option<f64> {
        match text.parse::<f64>() {
            // Beside decimal commas, 1.234 could be either of two numbers.
            Ok(_) if self.decimal_comma && is_grouped(text, '.') => {
                self.respelled(text).filter(|_| self.groups_by_points)
            }
            Ok(x) => x.is_finite().then_some(x),
            Err(_) if text.len() > 64 || !text.bytes().any(|byte| byte.is_ascii_digit()) => None,
            Err(_) => self.respelled(text).or_else(|| clock(text)).or_else(|| {
                let instant = date(text, self.dates)?;
                Some(SignedDuration::as_secs_f64(
                    &instant.duration_since(self.epoch.unwrap_or(instant)),
                ))
            }),
        }
    }

    fn respelled(&self, text: &str) -> Option<f64> {
        let plain = |c: char| match c {
            '\u{2212}' | '\u{2013}' => '-',
            '\u{a0}' | '\u{202f}' | '\u{2009}' | '\u{2019}' => '\'',
            'D' | 'd' => 'e',
            other => other,
        };
        let text: String = text.chars().map(plain).collect();
        let (decimal, thousands) = if self.decimal_comma {
            (',', '.')
        } else {
            ('.', ',')
        };
        let (whole, fraction) = text
            .split_once(decimal)
            .map_or((text.as_str(), None), |(whole, fraction)| {
                (whole, Some(fraction))
            });
        let mark = [thousands, '\'']
            .into_iter()
            .find(|&mark| is_grouped(whole, mark));
        let whole = mark.map_or(whole.to_owned(), |mark| whole.replace(mark, ""));
        if fraction == Some("") {
            return None;
        }
        fraction
            .map_or(whole.clone(), |fraction| format!("{whole}.{fraction}"))
            .parse()
            .ok()
            .filter(|x: &f64| x.is_finite())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_are_read_or_refused() {
        let point = Notation {
            epoch: date("2024-03-01", None),
            ..Notation::default()
        };
        let comma = Notation {
            decimal_comma: true,
            ..point.clone()
        };
        let american = &Notation {
            dates: Some(DateOrder::Mdy),
            ..point.clone()
        };
        let (point, comma) = (&point, &comma);
        let cases = [
            (point, "1.5e+003", Some(1500.0)),
            (point, "\u{2212}1,234.5", Some(-1234.5)),
            (point, "2.5D-1", Some(0.25)),
            (point, "1,5", None),
            (point, "NaN", None),
            (point, "1e999", None),
            (comma, "-1.234,5", Some(-1234.5)),
            (comma, "1\u{a0}234,5", Some(1234.5)),
            (comma, "1.234", None),
            (comma, "01:02:03,5", Some(3723.5)),
            (point, "12:00:01 AM", Some(1.0)),
            (point, "10:30", None),
            (point, "2024-03-01T01:00:00.25+01:00", Some(0.25)),
            (point, "2024-03-02 00:00:01", Some(86_401.0)),
            (point, "A.D. 2024-Mar-02 00:00:00.0000", Some(86_400.0)),
            (point, "02.03.2024", Some(86_400.0)),
            (point, "02/03/2024", None),
            (point, "02/03/24 12:00:00", None),
            (point, "02.03.24", None),
            (point, "02-Mar-24 00:00", None),
            (point, "02-Mar-2024", Some(86_400.0)),
            (american, "3/2/24 12:00:01 AM", Some(86_401.0)),
            (point, "-0:00:01.5", Some(-1.5)),
        ];
        for (notation, text, expected) in cases {
            assert_eq!(notation.value(text), expected, "{text}");
        }
    }
}
