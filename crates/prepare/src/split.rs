//! Divides the stretches of motion between the fit and its checks.

use crate::{Rows, Series};

/// How to prepare a recording.
#[derive(Debug, Clone, Copy)]
pub struct Preparation {
    /// Whether outliers and stretches at rest are left out.
    pub clean: bool,
    /// The share of the data that is held out.
    pub validation: f64,
    /// Whether the fit needs half of that, to choose its windows and its end by.
    pub tunes: bool,
}

/// A held-out stretch lasts this many time scales: a little over one period.
pub const HELD_OUT_SPAN: f64 = 8.0;

/// The number of `interval`s in that span.
pub fn held_out_intervals(time_scale: f64, interval: f64) -> usize {
    (HELD_OUT_SPAN * time_scale / interval).ceil() as usize
}

/// Short data is cut into at least this many pieces, so that the usual share is two of them.
const FEWEST_PIECES: f64 = 12.0;
/// A piece has this many rows more than the fewest intervals of a window.
const SPARE_ROWS: usize = 2;

pub(crate) struct Split {
    pub(crate) training: Vec<Rows>,
    pub(crate) tuning: Vec<Rows>,
    pub(crate) test: Vec<Rows>,
}

/// A part of a stretch, which is held out whole or not at all.
struct Piece {
    stretch: usize,
    rows: Rows,
}

fn pieces(series: &Series, stretches: &[Rows], time_scale: f64) -> Vec<Piece> {
    let total: f64 = stretches.iter().map(|rows| series.span(rows)).sum();
    let length = (HELD_OUT_SPAN * time_scale).min(total / FEWEST_PIECES);
    let mut pieces = Vec::new();
    for (stretch, rows) in stretches.iter().enumerate() {
        let most = rows.len() / (series.fewest_intervals() + SPARE_ROWS);
        let count = ((series.span(rows) / length) as usize).min(most).max(1);
        let edge = |k: usize| rows.start + k * rows.len() / count;
        for k in 0..count {
            pieces.push(Piece {
                stretch,
                rows: edge(k)..edge(k + 1),
            });
        }
    }
    pieces
}

/// The parts of `stretches` that lie outside all of the sorted `ranges`, and those inside, as far as they can hold a window.
fn divided(series: &Series, stretches: &[Rows], ranges: &[Rows]) -> [Vec<Rows>; 2] {
    let [mut outside, mut inside] = [Vec::new(), Vec::new()];
    for rows in stretches {
        let mut start = rows.start;
        for range in ranges
            .iter()
            .filter(|range| range.start < rows.end && range.end > rows.start)
        {
            outside.push(start..range.start.max(start));
            start = range.end.min(rows.end);
            inside.push(range.start.max(rows.start)..start);
        }
        outside.push(start..rows.end);
    }
    [outside, inside].map(|mut parts| {
        parts.retain(|rows| rows.len() > series.fewest_intervals());
        parts
    })
}

/// Divides `stretches`. The test data are the rows `given`, unless that leaves none to test or to fit.
pub(crate) fn split(
    series: &Series,
    stretches: &[Rows],
    time_scale: f64,
    preparation: Preparation,
    given: &[Rows],
) -> Split {
    let [rest, test] = divided(series, stretches, given);
    if rest.is_empty() || test.is_empty() {
        return split_evenly(series, stretches, time_scale, preparation);
    }
    if !preparation.tunes {
        return Split {
            training: rest,
            tuning: Vec::new(),
            test,
        };
    }
    let for_tuning = Preparation {
        validation: preparation.validation / 2.0,
        tunes: false,
        ..preparation
    };
    let inner = split_evenly(series, &rest, time_scale, for_tuning);
    Split {
        training: if inner.training.is_empty() {
            rest
        } else {
            inner.training
        },
        tuning: inner.test,
        test,
    }
}

/// Holds out evenly spaced pieces: whole runs if they are short, else stretches of them. The first
/// piece is kept for training, since a damped motion is at its widest there.
fn split_evenly(
    series: &Series,
    stretches: &[Rows],
    time_scale: f64,
    preparation: Preparation,
) -> Split {
    let pieces = pieces(series, stretches, time_scale);
    let count = pieces.len();
    let fewest = if preparation.tunes { 2 } else { 1 };
    let held = ((preparation.validation * count as f64).round() as usize)
        .max(fewest)
        .min((count / 2).max(1));
    let mut training: Vec<Rows> = Vec::new();
    let mut held_out = Vec::new();
    let mut previous = None;
    for (n, Piece { stretch, rows }) in pieces.into_iter().enumerate() {
        if n == (2 * held_out.len() + 1) * count / (2 * held) {
            held_out.push(rows);
            continue;
        }
        match training.last_mut() {
            Some(last) if previous == Some(stretch) && last.end == rows.start => {
                last.end = rows.end
            }
            _ => training.push(rows),
        }
        previous = Some(stretch);
    }
    if !preparation.tunes {
        return Split {
            training,
            tuning: Vec::new(),
            test: held_out,
        };
    }
    // The test data gets the first piece, in which a damped motion has faded least.
    let test = held_out.iter().step_by(2).cloned().collect();
    let mut tuning: Vec<Rows> = held_out.into_iter().skip(1).step_by(2).collect();
    if tuning.is_empty() {
        tuning.clone_from(&training);
    }
    Split {
        training,
        tuning,
        test,
    }
}
