//! Dates and clock times.

use jiff::civil::{Date, DateTime};
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};

use crate::DateOrder;

const MONTHS: [&str; 12] = [
    "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec",
];
/// A year of two digits lies in the hundred from this one on, as in POSIX.
const FIRST_SHORT_YEAR: i16 = 1969;

/// A day in three fields. Without an `order`, only forms that can mean nothing else are read.
fn day(text: &str, order: Option<DateOrder>) -> Option<Date> {
    let fields: Vec<&str> = text.split(['-', '/', '.']).collect();
    let [a, b, c] = fields[..] else { return None };
    let named = MONTHS
        .iter()
        .position(|month| b.eq_ignore_ascii_case(month));
    let [year, month, day] = match order {
        _ if a.len() == 4 => [a, b, c],
        Some(DateOrder::Ymd) => [a, b, c],
        Some(DateOrder::Dmy) => [c, b, a],
        Some(DateOrder::Mdy) => [c, a, b],
        None if c.len() == 4 && (named.is_some() || text.contains('.')) => [c, b, a],
        None => return None,
    };
    let year = match (year.len(), year.parse::<i16>().ok()?) {
        (4, year) => year,
        (2, short) => FIRST_SHORT_YEAR + (short - FIRST_SHORT_YEAR).rem_euclid(100),
        _ => return None,
    };
    let month = named.map(|n| n as i8 + 1).or_else(|| month.parse().ok())?;
    Date::new(year, month, day.parse().ok()?).ok()
}

/// A date, with or without a time of day.
pub(crate) fn date(text: &str, order: Option<DateOrder>) -> Option<Timestamp> {
    let text = text
        .strip_prefix("A.D. ")
        .unwrap_or(text)
        .trim_end_matches(" UTC");
    if text.len() < 6
        || !text.starts_with(|c: char| c.is_ascii_digit())
        || !text.contains(['-', '/', '.'])
    {
        return None;
    }
    let in_utc = |local: DateTime| TimeZone::UTC.to_timestamp(local).ok();
    if text.as_bytes()[4] == b'-'
        && let Some(instant) = text.parse().ok().or_else(|| in_utc(text.parse().ok()?))
    {
        return Some(instant);
    }
    let (first, time) = text.split_once(' ').unwrap_or((text, "0:00"));
    let seconds = clock(time.trim()).or_else(|| clock(&format!("{}:00", time.trim())))?;
    let midnight = in_utc(day(first, order)?.into())?;
    midnight
        .checked_add(SignedDuration::try_from_secs_f64(seconds).ok()?)
        .ok()
}

/// Whether `text` is a date in some order of day, month and year.
pub(crate) fn is_any_date(text: &str) -> bool {
    [DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd]
        .into_iter()
        .any(|order| date(text, Some(order)).is_some())
}

/// The seconds in `h:mm:ss.f`, with AM or PM if any, or in `m:ss.f`. Without the fraction the last
/// could as well be hours and minutes, and is not read.
pub(crate) fn clock(text: &str) -> Option<f64> {
    // An apostrophe keeps a spreadsheet from rounding the time.
    let text = text.strip_prefix('\'').unwrap_or(text);
    if let Some(rest) = text.strip_prefix('-').filter(|rest| !rest.starts_with('-')) {
        return clock(rest).map(|seconds| -seconds);
    }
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

/// Turns dates into seconds since the first, and clock times into seconds since midnight.
#[derive(Debug, Default)]
pub(crate) struct Calendar {
    order: Option<DateOrder>,
    epoch: Option<Timestamp>,
}

impl Calendar {
    pub(crate) fn new(order: Option<DateOrder>) -> Self {
        Self { order, epoch: None }
    }

    pub(crate) fn seconds(&mut self, text: &str) -> Option<f64> {
        clock(text).or_else(|| {
            let instant = date(text, self.order)?;
            let epoch = *self.epoch.get_or_insert(instant);
            Some(instant.duration_since(epoch).as_secs_f64())
        })
    }
}
