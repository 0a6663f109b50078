//! The time of each frame.

use hamfit_core::tidy;

use super::Motion;
use crate::oversights::agrees;

/// Printing can make even intervals look uneven only if an interval spans more than this many units of the last digit.
const FEWEST_UNITS: f64 = 4.0;

pub(super) struct Clock {
    pub(super) times: Vec<f64>,
    pub(super) notes: Vec<String>,
}

/// The usual interval between `readings`, if they ever move on.
fn median_gap(readings: &[f64]) -> Option<f64> {
    let mut gaps: Vec<f64> = readings
        .array_windows()
        .map(|[a, b]| b - a)
        .filter(|&gap| gap > 0.0)
        .collect();
    gaps.sort_by(f64::total_cmp);
    gaps.get(gaps.len() / 2).copied()
}

/// The unit of the last decimal that any of `times` has.
fn last_digit(times: &[f64]) -> f64 {
    let decimals = |time: &f64| {
        time.to_string()
            .split_once('.')
            .map_or(0, |(_, digits)| digits.len())
    };
    10f64.powi(-(times.iter().map(decimals).max().unwrap_or(0) as i32))
}

/// The number of intervals `gap` up to each of `readings`. One that is whole but for a `rounding` of the readings is whole.
fn counts(readings: &[f64], gap: f64, rounding: f64) -> Vec<f64> {
    let rounding = if FEWEST_UNITS * rounding < gap {
        rounding
    } else {
        0.0
    };
    let mut counts = vec![0.0];
    let mut count = 0.0;
    for [before, after] in readings.array_windows() {
        let intervals = (after - before) / gap;
        let whole = intervals.round();
        let slack = 1.5 * whole.abs() * rounding / gap + f64::EPSILON.sqrt();
        count += if (intervals - whole).abs() <= slack {
            whole
        } else {
            intervals
        };
        counts.push(count);
    }
    counts
}

impl Clock {
    /// The file's times, or else its steps, or else the numbers of its frames. With `dt`, the usual interval is that long.
    pub(super) fn new(motion: &Motion, dt: Option<f64>) -> Self {
        let Motion { times, steps, .. } = motion;
        let numbers: Vec<f64> = (0..motion.rows.len()).map(|n| n as f64).collect();
        let mut notes = Vec::new();
        let Some(dt) = dt else {
            let given = [times, steps].into_iter().find(|own| !own.is_empty());
            let times = given.cloned().unwrap_or(numbers);
            return Self { times, notes };
        };
        let by_steps = median_gap(steps).map(|gap| counts(steps, gap, 0.0));
        let by_times = median_gap(times).map(|gap| counts(times, gap, last_digit(times)));
        // Steps are exact, but they tell the time only while their length stays the same.
        let counts = match (by_steps, by_times) {
            (Some(steps), Some(times))
                if !agrees(steps[steps.len() - 1], times[times.len() - 1]) =>
            {
                times
            }
            (steps, times) => steps.or(times).unwrap_or(numbers),
        };
        if counts.iter().any(|count| count.fract() != 0.0) {
            notes.push(
                "the frames are unevenly spaced, and --dt is taken for their most usual interval"
                    .to_owned(),
            );
        }
        if let Some(gap) = median_gap(times).filter(|&gap| !agrees(gap, dt)) {
            notes.push(format!(
                "--dt puts the frames {} apart, but the file says {}; leave out --dt to go by that",
                tidy(dt),
                tidy(gap)
            ));
        }
        let times = counts.iter().map(|count| dt * count).collect();
        Self { times, notes }
    }
}
