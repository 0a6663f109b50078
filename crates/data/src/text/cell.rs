//! Numbers, dates and clock times in a cell.

use jiff::civil::{Date, DateTime};
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};

/// How a file writes its values.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Notation {
    pub(super) decimal_comma: bool,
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

/// A date, with or without a time of day. Forms in which day and month could be swapped are not read.
pub(super) fn date(text: &str) -> Option<Timestamp> {
    if text.len() < 10
        || !(text.starts_with(|c: char| c.is_ascii_digit()) || text.starts_with("A.D. "))
        || !text.contains(['-', '/', '.'])
    {
        return None;
    }
    let in_utc = |local: DateTime| TimeZone::UTC.to_timestamp(local).ok();
    let patterns = [
        "%Y/%m/%d %H:%M:%S%.f",
        "%d.%m.%Y %H:%M:%S%.f",
        "%d.%m.%Y %H:%M",
        "A.D. %Y-%b-%d %H:%M:%S%.f",
        "%Y-%b-%d %H:%M:%S%.f",
        "%Y-%b-%d %H:%M",
    ];
    let days = ["%Y/%m/%d", "%d.%m.%Y"];
    let iso = text.as_bytes()[4] == b'-';
    let instant = || {
        text.trim_end_matches(" UTC")
            .parse::<DateTime>()
            .ok()
            .and_then(in_utc)
    };
    iso.then(|| text.parse::<Timestamp>().ok().or_else(instant))
        .flatten()
        .or_else(|| {
            patterns
                .iter()
                .find_map(|pattern| in_utc(DateTime::strptime(pattern, text).ok()?))
        })
        .or_else(|| {
            days.iter()
                .find_map(|pattern| in_utc(Date::strptime(pattern, text).ok()?.into()))
        })
}

/// The seconds in `h:mm:ss.f`, with AM or PM if any, or in `m:ss.f`. Without the fraction the last
/// could as well be hours and minutes, and is not read.
pub(super) fn clock(text: &str) -> Option<f64> {
    let (text, half) = match text.split_once(' ') {
        Some((text, half)) => (
            text,
            Some(
                ["am", "pm"]
                    .iter()
                    .position(|name| half.eq_ignore_ascii_case(name))? as u64,
            ),
        ),
        None => (text, None),
    };
    let (whole, fraction) = text.split_once(['.', ',']).unwrap_or((text, ""));
    let parts: Vec<u64> = whole
        .split(':')
        .map(|part| part.parse::<u32>().ok().map(u64::from))
        .collect::<Option<_>>()?;
    let seconds = match parts[..] {
        [h, m @ ..60, s @ ..=60] => half.map_or(h, |half| h % 12 + 12 * half) * 3600 + 60 * m + s,
        [m, s @ ..=60] if !fraction.is_empty() => 60 * m + s,
        _ => return None,
    };
    format!("{seconds}.{fraction}")
        .parse()
        .ok()
        .filter(|x: &f64| x.is_finite())
}

impl Notation {
    /// The finite value of a trimmed cell.
    #[inline]
    pub(super) fn value(&self, text: &str) -> Option<f64> {
        match text.parse::<f64>() {
            // Beside decimal commas, 1.234 could be either of two numbers.
            Ok(x) => (x.is_finite() && !(self.decimal_comma && is_grouped(text, '.'))).then_some(x),
            Err(_) if text.len() > 64 || !text.bytes().any(|byte| byte.is_ascii_digit()) => None,
            Err(_) => self.respelled(text).or_else(|| clock(text)).or_else(|| {
                let instant = date(text)?;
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
            decimal_comma: false,
            epoch: date("2024-03-01"),
        };
        let comma = Notation {
            decimal_comma: true,
            ..point
        };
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
        ];
        for (notation, text, expected) in cases {
            assert_eq!(notation.value(text), expected, "{text}");
        }
    }
}
