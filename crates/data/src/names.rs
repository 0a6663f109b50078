//! What the name of a column says: its unit, whether it is a time, and which run it belongs to.

/// Words for the time, in the languages of common laboratory software.
const TIMES: [&str; 16] = [
    "t",
    "time",
    "times",
    "tout",
    "zeit",
    "temps",
    "tiempo",
    "tempo",
    "tijd",
    "timestamp",
    "date",
    "datetime",
    "seconds",
    "elapsed",
    "jdtdb",
    "jdut",
];
/// Words that come before the number of a run.
const RUNS: [&str; 11] = [
    "run",
    "trial",
    "set",
    "dataset",
    "latest",
    "messreihe",
    "messung",
    "lauf",
    "versuch",
    "série",
    "serie",
];
/// A spreadsheet takes a cell that begins with one of these for a formula.
const FORMULA_STARTS: [char; 4] = ['=', '+', '-', '@'];

/// Splits `angle (rad)`, `angle [rad]` or `angle / rad`.
pub(crate) fn split_unit(name: &str) -> (&str, &str) {
    let bracketed = name
        .strip_suffix([')', ']'])
        .and_then(|rest| rest.split_once(['(', '[']));
    let parts = bracketed
        .or_else(|| name.split_once(" / "))
        .or_else(|| name.split_once('/'))
        .filter(|(bare, _)| !bare.trim().is_empty());
    parts.map_or((name, ""), |(bare, unit)| (bare.trim(), unit.trim()))
}

/// The seconds in a unit of time.
pub(crate) fn seconds_in(unit: &str) -> Option<f64> {
    Some(match unit.to_lowercase().as_str() {
        "ns" => 1e-9,
        "us" | "µs" | "μs" | "micros" | "microseconds" => 1e-6,
        "ms" | "msec" | "millis" | "milliseconds" => 1e-3,
        "s" | "sec" | "secs" | "second" | "seconds" => 1.0,
        "min" | "minutes" => 60.0,
        "h" | "hr" | "hours" => 3600.0,
        "d" | "day" | "days" => 86_400.0,
        "yr" | "year" | "years" => 365.25 * 86_400.0,
        _ => return None,
    })
}

/// A whole turn in the unit of an angle or of its rate. That is `unit`, or else the end of a `name` such as `angle_deg`.
pub fn turn_in(name: &str, unit: &str) -> Option<f64> {
    let words = words(split_unit(name).0);
    let suffix = words.last().map_or("", String::as_str);
    let numerator = unit.split('/').next().unwrap_or(unit).trim().to_lowercase();
    match if unit.is_empty() { suffix } else { &numerator } {
        "rad" | "radian" | "radians" => Some(std::f64::consts::TAU),
        "°" | "deg" | "degs" | "degree" | "degrees" | "grad" | "grados" | "gradi" => Some(360.0),
        "rev" | "revs" | "revolutions" | "rotations" | "turns" => Some(1.0),
        "rot" if !unit.is_empty() => Some(1.0),
        _ => None,
    }
}

/// The runs of letters in `name`, in lower case.
pub fn words(name: &str) -> Vec<String> {
    let words = name
        .split(|c: char| !c.is_alphabetic())
        .filter(|word| !word.is_empty());
    words.map(str::to_lowercase).collect()
}

/// What instruments call the interval, and its inverse, without spaces or signs.
const INTERVALS: [&str; 12] = [
    "increment",
    "xincrement",
    "interval",
    "sampleinterval",
    "samplinginterval",
    "sampleperiod",
    "samplingperiod",
    "timestep",
    "dt",
    "deltat",
    "deltax",
    "tinc",
];
const RATES: [&str; 8] = [
    "rate",
    "samplerate",
    "samplingrate",
    "samplefrequency",
    "samplingfrequency",
    "fs",
    "framerate",
    "abtastrate",
];

/// How a setting tells the pace of the rows.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Pace {
    Interval,
    Rate,
}

impl Pace {
    /// That of the setting with this `name`, which has no unit.
    pub(crate) fn named(name: &str) -> Option<Self> {
        let letters: String = name.chars().filter(|c| c.is_alphabetic()).collect();
        let word = letters.to_lowercase();
        if INTERVALS.contains(&word.as_str()) {
            return Some(Self::Interval);
        }
        RATES.contains(&word.as_str()).then_some(Self::Rate)
    }
}

/// Whether `name` is only a word for the time, with or without a unit.
pub(crate) fn is_time_name(name: &str) -> bool {
    TIMES.contains(&split_unit(name).0.to_lowercase().as_str())
}

/// Whether one of the words in `name` is such a word, as in `t_x` and `Time B`.
pub(crate) fn mentions_time(name: &str) -> bool {
    words(split_unit(name).0)
        .iter()
        .any(|word| TIMES.contains(&word.as_str()))
}

/// Splits `Run 2: x (m)`, `Run 2 x` or `x (m) Run #2` into the name without its run, and the run.
pub(crate) fn split_run(name: &str) -> Option<(&str, &str)> {
    let is_run = |tag: &str| {
        words(tag)
            .last()
            .is_some_and(|word| RUNS.contains(&word.as_str()))
    };
    if let Some((tag, rest)) = name.split_once(':').filter(|(tag, _)| is_run(tag)) {
        return Some((rest.trim(), tag.trim()));
    }
    let is_separator = |c: char| c == ' ' || c == '_';
    for (at, _) in name.match_indices(is_separator) {
        let (before, after) = (&name[..at], &name[at + 1..]);
        let is_tag = |tag: &str| tag.ends_with(|c: char| c.is_ascii_digit()) && is_run(tag);
        let is_numbered = after
            .split_once(" #")
            .is_some_and(|(_, number)| number.parse::<u32>().is_ok());
        if words(after).len() == 1 && (is_tag(after) || is_numbered) {
            return Some((before.trim(), after));
        }
        if is_tag(before) && words(before).len() <= 2 && !after.is_empty() {
            return Some((after.trim(), before));
        }
    }
    None
}

/// A list that was cut at its commas, with each name that holds a comma put together again.
pub fn whole_names(pieces: &[String], is_name: impl Fn(&str) -> bool) -> Vec<String> {
    /// The most commas in a name.
    const COMMAS: usize = 8;
    let mut names = Vec::new();
    let mut rest = pieces;
    while !rest.is_empty() {
        let is_whole = |&count: &usize| {
            !rest[..count].iter().all(|piece| is_name(piece)) && is_name(&rest[..count].join(","))
        };
        let count = (2..=rest.len().min(COMMAS + 1))
            .rfind(is_whole)
            .unwrap_or(1);
        names.push(rest[..count].join(","));
        rest = &rest[count..];
    }
    names
}

/// `name` as a cell that a spreadsheet shows, and does not work out.
pub fn as_spreadsheet_text(name: &str) -> String {
    if name.trim_start_matches('\'').starts_with(FORMULA_STARTS) {
        format!("'{name}")
    } else {
        name.to_owned()
    }
}

/// Undoes [`as_spreadsheet_text`].
pub(crate) fn from_spreadsheet_text(cell: &str) -> &str {
    let name = cell.strip_prefix('\'');
    name.filter(|name| name.trim_start_matches('\'').starts_with(FORMULA_STARTS))
        .unwrap_or(cell)
}

/// Renames those of `names` that an earlier one has, or that hamfit gives to a column of its own. The
/// first `positions` get a velocity `NAME_dot`. Returns a note for each.
pub(crate) fn make_unique(names: &mut [String], positions: usize) -> Vec<String> {
    let mut notes = Vec::new();
    for n in 0..names.len() {
        let is_taken = |name: &str| {
            let follows = |suffix: &str, others: &[String]| {
                name.strip_suffix(suffix)
                    .is_some_and(|stem| others.iter().any(|other| other == stem))
            };
            ["t", "H", "H_se"].contains(&name)
                || names[..n].iter().any(|other| other == name)
                || follows("_dot", &names[..positions])
                || follows("_se", names)
        };
        if is_taken(&names[n]) {
            let mut numbered = (2..).map(|k| format!("{}_{k}", names[n]));
            let free = numbered
                .find(|name| !names.contains(name))
                .unwrap_or_default();
            notes.push(format!(
                "the name `{}` is taken, so that column is called `{free}`",
                names[n]
            ));
            names[n] = free;
        }
    }
    notes
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_run_is_found_in_the_names_of_common_loggers() {
        let cases = [
            (
                "Angle, Ch 1+2 (rad) Run #10",
                Some(("Angle, Ch 1+2 (rad)", "Run #10")),
            ),
            ("Zeit (s) Aufnahme #2", Some(("Zeit (s)", "Aufnahme #2"))),
            ("Latest: Time (s)", Some(("Time (s)", "Latest"))),
            (
                "Data Set 2:Position(m)",
                Some(("Position(m)", "Data Set 2")),
            ),
            ("Run 1 x", Some(("x", "Run 1"))),
            ("x_trial3", Some(("x", "trial3"))),
            ("Position 2 (m)", None),
            ("run", None),
        ];
        for (name, expected) in cases {
            assert_eq!(split_run(name), expected, "{name}");
        }
    }

    #[test]
    fn a_name_comes_back_from_a_spreadsheet_as_it_was() {
        for name in ["=1+1", "-x", "@v", "+q", "'=x", "x'", "'x"] {
            let cell = as_spreadsheet_text(name);
            assert!(!cell.starts_with(FORMULA_STARTS));
            assert_eq!(from_spreadsheet_text(&cell), name);
        }
    }
}
