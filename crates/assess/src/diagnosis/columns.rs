//! Columns of the file that were not fitted, but may act on the system.

use hamfit_core::{Column, percent};
use hamfit_prepare::{Rows, spread_out};
use hamfit_solve::Regression;

use super::jumps::{Jump, Jumps};
use super::statistics::{MUCH, SIGNIFICANT, is_linear, left_by, powers, variation};
use super::{Case, Finding};
use crate::{Assessable, Grade};

/// A force below this share of those in the model changes nothing that a user reads.
const NEGLIGIBLE: f64 = 1e-3;
/// A column of which an acceleration leaves less than this share is that acceleration. It holds the
/// missing force because it holds all forces.
const COPY: f64 = 0.05;
/// A column keeps in step with the motion if the state leaves less than this share of its variance.
const IN_STEP: f64 = 0.05;
/// It needs both halves of the state if either alone leaves this many times more.
const NEEDS_BOTH: f64 = 5.0;
/// An input is locked to the state if that leaves less than this share of its variance.
const LOCKED: f64 = 0.01;
/// The most rows that this is tested on, and the fewest for each column that could explain it.
const MOST_ROWS: usize = 2000;
const ROWS_PER_COLUMN: usize = 10;
/// A constant is known well enough despite that if its error is below this share of it.
const SETTLED: f64 = 0.05;
/// The highest power of a coordinate by which a column may follow from it.
const DEGREE: i32 = 5;

/// The mean of `column` around a jump, weighted as a force is in it: most at the meeting.
fn around(column: &Column, jump: &Jump) -> f64 {
    let mut sum = 0.0;
    let mut total = 0.0;
    for n in jump.rows.clone().filter(|&n| !column.values[n].is_nan()) {
        let weight = 1.0 - n.abs_diff(jump.row) as f64 / (jump.rows.len() as f64 / 2.0).max(2.0);
        sum += weight.max(0.0) * column.values[n];
        total += weight.max(0.0);
    }
    sum / total
}

/// The jumps at which `value` is known, and that value.
fn known(jumps: &Jumps, value: impl Fn(&Jump) -> f64) -> (Vec<&Jump>, Vec<f64>) {
    jumps
        .0
        .iter()
        .map(|jump| (jump, value(jump)))
        .filter(|(_, value)| value.is_finite())
        .unzip()
}

/// Whether `column` is the acceleration of some position.
fn is_acceleration(case: &Case<'_, impl Assessable>, jumps: &Jumps, column: &Column) -> bool {
    let series = &case.recording.series;
    (0..series.positions).any(|i| {
        // The second difference of a position is its acceleration, weighted just as `around` does.
        let acceleration = |jump: &Jump| {
            let slope = |a: usize, b: usize| {
                (series.value(b, i) - series.value(a, i)) / (series.time(b) - series.time(a))
            };
            (slope(jump.row, jump.rows.end - 1) - slope(jump.rows.start, jump.row))
                / series.span(&jump.rows)
        };
        let (jumps, values) = known(jumps, |jump| {
            around(column, jump) + 0.0 * acceleration(jump)
        });
        let columns = [
            vec![1.0; jumps.len()],
            jumps.iter().map(|jump| acceleration(jump)).collect(),
        ];
        Regression::new(&columns, &values).squares() < COPY * variation(&values)
    })
}

/// The largest share of the missing force on some position that `column` explains, if that counts.
fn explained(case: &Case<'_, impl Assessable>, jumps: &Jumps, column: &Column) -> Option<f64> {
    let dim = case.recording.series.dim;
    let (jumps, values) = known(jumps, |jump| around(column, jump));
    // The fit has already used whatever follows linearly from the state.
    let state = powers(case, &jumps, 0..dim, 1);
    let with_column = [state.clone(), vec![values]].concat();
    let freedom = jumps.len() as f64 - with_column.len() as f64;
    let time_scales: f64 = jumps
        .iter()
        .map(|jump| (jump.span / case.recording.time_scale()).powi(2))
        .sum();
    let share = |i: usize| {
        let [before, after] = left_by(case, &jumps, i, [&state, &with_column]);
        let gain = before - after;
        let counts = gain > MUCH * before
            && gain * freedom > SIGNIFICANT * after
            && gain > NEGLIGIBLE.powi(2) * time_scales;
        counts.then_some(gain / before)
    };
    (case.recording.series.positions..dim)
        .filter_map(share)
        .reduce(f64::max)
}

/// A column that explains the forces which the model lacks.
pub(super) fn force(case: &Case<'_, impl Assessable>, jumps: &Jumps) -> Option<Finding> {
    let shares = case
        .others
        .iter()
        .filter_map(|column| Some((column, explained(case, jumps, column)?)));
    let causes = shares.filter(|(column, _)| !is_acceleration(case, jumps, column));
    let (column, share) = causes.max_by(|(_, a), (_, b)| a.total_cmp(b))?;
    let text = format!(
        "The column `{}` explains {} of the force that the model lacks, so it is likely a drive or a \
         further position. If it is a position, add it to --q. If it is a drive, give it with --input.",
        column.name,
        percent(share)
    );
    Some(Finding {
        text,
        ceiling: Grade::Fair,
    })
}

/// A column that swings with a steady motion, but out of phase. A steady drive leaves no residual:
/// the motion is that of a free system with another stiffness and no friction.
pub(super) fn steady_drive(case: &Case<'_, impl Assessable>, jumps: &Jumps) -> Option<Finding> {
    let dim = case.recording.series.dim;
    let is_drive = |column: &&Column| {
        let (jumps, values) = known(jumps, |jump| column.values[jump.row]);
        let left = |which, degree| {
            Regression::new(&powers(case, &jumps, which, degree), &values).squares()
        };
        let by_state = left(0..dim, 1);
        let d = case.recording.series.positions;
        let by_half = left(0..d, DEGREE).min(left(d..dim, DEGREE));
        let variation = variation(&values);
        by_state < IN_STEP * variation
            && by_half > NEEDS_BOTH * by_state
            && by_half > NEGLIGIBLE.powi(2) * variation
    };
    let column = case.others.iter().find(is_drive)?;
    let text = format!(
        "The column `{}` swings with the motion but out of phase, so it is likely a drive. A steady \
         drive passes for another stiffness and hides the friction. Give it with --input, and record several frequencies or the start.",
        column.name
    );
    Some(Finding {
        text,
        ceiling: Grade::Unconfirmed,
    })
}

/// Whether `signal` is a sum of the measured columns and of their changes over a time scale. Those stand in for
/// velocities that were not measured, and have far less noise than a first guess of them.
fn follows_measurements(case: &Case<'_, impl Assessable>, signal: usize) -> bool {
    let recording = case.recording;
    let series = &recording.series;
    let reach = (recording.time_scale() / recording.interval() / 2.0).ceil() as usize;
    let inner = |rows: &Rows| rows.start + reach..rows.end.saturating_sub(reach);
    let measured: Vec<usize> = (0..series.data.dim())
        .filter(|&i| !series.is_hidden(i))
        .collect();
    let is_known = |&n: &usize| {
        measured.iter().all(|&i| {
            [n - reach, n, n + reach]
                .iter()
                .all(|&m| series.value(m, i).is_finite())
        })
    };
    let rows: Vec<usize> = recording
        .training
        .iter()
        .flat_map(inner)
        .filter(is_known)
        .collect();
    let rows = spread_out(&rows, MOST_ROWS);
    let mut columns: Vec<Vec<f64>> = Vec::new();
    for &i in &measured {
        let change = |&n: &usize| series.value(n + reach, i) - series.value(n - reach, i);
        columns.push(rows.iter().map(|&n| series.value(n, i)).collect());
        columns.push(rows.iter().map(change).collect());
    }
    let values: Vec<f64> = rows.iter().map(|&n| series.signals(n)[signal]).collect();
    let columns: Vec<&[f64]> = columns.iter().map(Vec::as_slice).collect();
    series.positions_only()
        && rows.len() > ROWS_PER_COLUMN * columns.len()
        && is_linear(&values, &columns, LOCKED)
}

/// An input that keeps in step with the state. Its force then cannot be told from the system's own.
pub(super) fn steady_input(case: &Case<'_, impl Assessable>) -> Option<Finding> {
    let coordinates = case.outcome.model.coordinates();
    let marks = case.coverage.landmarks();
    let dim = coordinates.names.len();
    let state: Vec<&[f64]> = (0..dim).map(|i| marks.row(i)).collect();
    let inputs = (dim + coordinates.signals.parameters.len()..).zip(&coordinates.signals.inputs);
    let is_in_step = |&(i, _): &(usize, &String)| {
        is_linear(marks.row(i), &state, LOCKED) || follows_measurements(case, i - dim)
    };
    let (_, name) = inputs.into_iter().find(is_in_step)?;
    // Written constants have errors that show what is open, and some may be fixed.
    let is_settled = case.composition().is_written
        && case
            .outcome
            .model
            .constants(case.outcome.precision.as_ref())
            .iter()
            .all(|constant| {
                constant
                    .standard_error
                    .is_some_and(|error| error <= SETTLED * constant.value.abs())
            });
    let text = format!(
        "The input `{name}` is constant or keeps in step with the motion, as a steady drive of one frequency does. \
         That cannot fix the stiffness, the friction and the gain of the input all at once. Record several \
         frequencies, or the start of the motion."
    );
    (!is_settled).then_some(Finding {
        text,
        ceiling: Grade::Unconfirmed,
    })
}
