//! Finds the stretches of free motion, between gaps and rest.

use crate::survey::Survey;
use crate::{Rows, Series};

/// A gap is longer than this many intervals, so that a dropped frame or two is none.
const GAP_INTERVALS: f64 = 3.0;
/// Rest lasts this many time scales, a quarter of a period. A turning point is shorter.
const REST_SPAN: f64 = 1.5;
/// It has at least this many rows, since fewer can agree by chance.
const REST_ROWS: usize = 5;
/// A position has moved once it has changed by this many times its noise.
const MOVE_DEVIATIONS: f64 = 6.0;
/// That is kept between these shares of its spread: a held body trembles, and noise can be large.
const LEAST_MOVE: f64 = 0.005;
const MOST_MOVE: f64 = 0.1;
/// After a pause that is too short, the search goes on from one part in this many of it.
const PAUSE_PARTS: usize = 4;

/// Cuts runs wherever nothing is measured for longer than the `time_scale`, and drops empty rows at
/// the ends. `interval` is the usual one between rows.
pub(crate) fn split_at_gaps(
    series: &Series,
    runs: &[Rows],
    interval: f64,
    time_scale: f64,
) -> Vec<Rows> {
    let gap = (GAP_INTERVALS * interval).max(time_scale);
    let mut stretches: Vec<Rows> = Vec::new();
    for rows in runs {
        let mut previous = f64::NEG_INFINITY;
        for n in rows
            .clone()
            .filter(|&n| series.data.row(n).iter().any(|x| !x.is_nan()))
        {
            match stretches.last_mut() {
                Some(last) if series.time(n) - previous <= gap => last.end = n + 1,
                _ => stretches.push(n..n + 1),
            }
            previous = series.time(n);
        }
    }
    stretches
}

/// Leaves out stretches in which no position moves. A body that is held, or stuck by friction, does
/// not follow its Hamiltonian.
pub(crate) fn without_rest(series: &Series, stretches: &[Rows], survey: &Survey) -> Vec<Rows> {
    // Where a position is not measured, every column that is stands in for it.
    let watched: Vec<usize> = if series.has_hidden_position() {
        (0..series.data.dim())
            .filter(|&i| !series.is_hidden(i))
            .collect()
    } else {
        series.primary().collect()
    };
    let columns = watched.iter().map(|&i| &survey.columns[i]);
    let sizes: Vec<[f64; 2]> = columns
        .map(|column| [column.roughness, column.spread])
        .collect();
    let time_scales = |rows: Rows| series.span(&rows) / survey.time;
    in_motion(
        stretches,
        &sizes,
        |n, i| series.value(n, watched[i]),
        time_scales,
    )
}

/// The parts of `stretches` in which some position moves. `sizes` holds the noise and the spread of each position,
/// `value(n, i)` is position `i` in row `n`, and `time_scales` tells how many of those some rows span.
pub fn in_motion(
    stretches: &[Rows],
    sizes: &[[f64; 2]],
    value: impl Fn(usize, usize) -> f64,
    time_scales: impl Fn(Rows) -> f64,
) -> Vec<Rows> {
    let d = sizes.len();
    let value = &value;
    let tolerance = |&[noise, spread]: &[f64; 2]| {
        (MOVE_DEVIATIONS * noise).clamp(LEAST_MOVE * spread, MOST_MOVE * spread)
    };
    let tolerances: Vec<f64> = sizes.iter().map(tolerance).collect();
    let is_long = |rows: Rows| time_scales(rows) >= REST_SPAN;

    let mut kept = Vec::new();
    for rows in stretches {
        let mut start = rows.start;
        let mut n = rows.start;
        while n < rows.end && is_long(n..rows.end) {
            // The channels may never be sampled together.
            let first = |i: usize| {
                (n..rows.end)
                    .take(REST_ROWS)
                    .map(|m| value(m, i))
                    .find(|x| !x.is_nan())
            };
            let Some(place) = (0..d).map(first).collect::<Option<Vec<f64>>>() else {
                n += 1;
                continue;
            };
            let has_moved =
                |m: usize| (0..d).any(|i| (value(m, i) - place[i]).abs() > tolerances[i]);
            let end = (n + 1..rows.end)
                .find(|&m| has_moved(m))
                .unwrap_or(rows.end);
            // Only rows that hold the positions show that they have not moved.
            let witnesses = |i: usize| (n..end).filter(move |&m| !value(m, i).is_nan());
            let is_seen = |i: usize| {
                witnesses(i).count() >= REST_ROWS
                    && witnesses(i)
                        .next_back()
                        .is_some_and(|last| is_long(n..last + 1))
            };
            if (0..d).all(is_seen) {
                kept.push(start..n);
                start = end;
                n = end;
            } else {
                n += (end - n).div_ceil(PAUSE_PARTS);
            }
        }
        kept.push(start..rows.end);
    }
    kept.retain(|rows| !rows.is_empty());
    kept
}
