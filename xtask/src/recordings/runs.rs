//! Measured runs, and what can be read off them without a model.

use anyhow::{Result, ensure};
use hamfit::{Columns, Data};

/// The interval of the two encoder recordings, and the rows in a forecast of one second.
pub(super) const INTERVAL: f64 = 0.01;
pub(super) const FORECAST_ROWS: usize = 101;
/// The seconds at the end of each of their runs that are kept from the fit.
const UNSEEN: f64 = 1.6;
/// A forecast starts from one row in this many.
const STRIDE: usize = 3;

#[derive(Debug, Clone)]
pub(super) struct Row {
    pub(super) time: f64,
    pub(super) values: Vec<f64>,
}

pub(super) type Run = Vec<Row>;

pub(super) fn runs(data: &Data) -> Vec<Run> {
    let mut runs: Vec<Run> = Vec::new();
    for (run, time, values) in data.rows() {
        runs.resize_with(run + 1, Vec::new);
        runs[run].push(Row {
            time,
            values: values.to_vec(),
        });
    }
    runs
}

/// `runs` as data, with as many of their leading values as `columns` names.
pub(super) fn select(runs: &[Run], columns: &Columns) -> Result<Data> {
    let mut data = Data::new(columns)?;
    let count = data.columns().len();
    for run in runs {
        let times: Vec<f64> = run.iter().map(|row| row.time).collect();
        let values: Vec<f64> = run
            .iter()
            .flat_map(|row| &row.values[..count])
            .copied()
            .collect();
        data.push(&times, &values)?;
    }
    Ok(data)
}

/// The beginning and the end of every run.
pub(super) fn hold_out(runs: &[Run]) -> (Vec<Run>, Vec<Run>) {
    let split = |run: &Run| {
        let end = run[run.len() - 1].time - UNSEEN;
        let (seen, unseen) = run.split_at(run.partition_point(|row| row.time < end));
        (seen.to_vec(), unseen.to_vec())
    };
    runs.iter().map(split).unzip()
}

/// The errors of the angles over one second, from one state of `runs` in every `stride`.
pub(super) fn forecast_errors(
    runs: &[Run],
    stride: usize,
    flow: impl Fn(&[f64]) -> Result<Vec<Vec<f64>>>,
) -> Result<Vec<f64>> {
    let mut errors = Vec::new();
    for window in runs
        .iter()
        .flat_map(|run| run.windows(FORECAST_ROWS).step_by(stride))
    {
        for (state, row) in flow(&window[0].values)?.iter().zip(window).skip(1) {
            errors.extend((0..state.len() / 2).map(|i| state[i] - row.values[i]));
        }
    }
    Ok(errors)
}

/// Their root mean square.
pub(super) fn forecast_error(
    runs: &[Run],
    flow: impl Fn(&[f64]) -> Result<Vec<Vec<f64>>>,
) -> Result<f64> {
    let errors = forecast_errors(runs, STRIDE, flow)?;
    Ok((errors.iter().map(|error| error * error).sum::<f64>() / errors.len() as f64).sqrt())
}

/// The mean period of a swing of the first value, from its upward crossings of its middle.
pub(super) fn period(rows: &[Row]) -> Result<f64> {
    let angles = || rows.iter().map(|row| row.values[0]);
    let middle = (angles().fold(f64::MAX, f64::min) + angles().fold(f64::MIN, f64::max)) / 2.0;
    let mut crossings = Vec::new();
    for [a, b] in rows.array_windows() {
        if a.values[0] < middle && b.values[0] >= middle {
            let share = (middle - a.values[0]) / (b.values[0] - a.values[0]);
            crossings.push(a.time + share * (b.time - a.time));
        }
    }
    ensure!(crossings.len() > 1, "the motion does not swing");
    Ok((crossings[crossings.len() - 1] - crossings[0]) / (crossings.len() - 1) as f64)
}
