//! Tests of a model against measurements.

use std::ops::Range;

use hamfit_core::{Hamiltonian, Integrator, States, Trajectories};
use hamfit_model::Model;
use rayon::prelude::*;

use crate::Recording;
use crate::series::{Rows, Series, spread_out};
use crate::shooting::{Shooting, Stepping, Tile};

const LANES: usize = 8;

/// A forecast of some rows from the measurements at their beginning.
#[derive(Debug, Clone)]
pub struct Forecast {
    /// The rows.
    pub rows: Range<usize>,
    /// How many of them gave the initial state: one, or more if velocities are missing or the noise is strong.
    pub lead: usize,
    /// The observed state at each row, one after another. Empty if the simulation failed.
    pub states: Vec<f64>,
}

impl Forecast {
    /// The column and the error of every measured value after the lead. A failed forecast has
    /// infinite errors.
    pub fn errors<'a>(&'a self, data: &'a Trajectories, model: &'a Model) -> impl Iterator<Item = (usize, f64)> + 'a {
        let periods = &model.coordinates().periods;
        let cells = (self.lead..self.rows.len()).flat_map(|n| (0..data.dim()).map(move |i| (n, i)));
        let error = move |(n, i): (usize, usize)| {
            let error =
                self.states.get(n * model.dim() + i).unwrap_or(&f64::INFINITY) - data.row(self.rows.start + n)[i];
            let turn = periods.get(i).copied().flatten().filter(|_| error.is_finite());
            (i, turn.map_or(error, |turn| error - turn * (error / turn).round()))
        };
        cells.map(error).filter(|(_, error)| !error.is_nan())
    }
}

/// Up to `most` forecasts within `stretches`, each over about one period, with integrator steps of about `step`.
pub fn forecasts(
    recording: &Recording,
    stretches: &[Range<usize>],
    model: &Model,
    integrator: &dyn Integrator,
    step: f64,
    most: usize,
) -> Vec<Forecast> {
    let (series, interval) = (&recording.series, recording.series.interval(stretches));
    let stepping = Stepping { interval, substeps: (interval / step).round().max(1.0) as usize };
    let noisy = recording.relative_noise().is_some_and(|noise| noise > 0.01);
    forecasts_in(
        series,
        stretches,
        model,
        integrator,
        stepping,
        Outlook { horizon: std::f64::consts::TAU * recording.time_scale(), most, noisy },
    )
}

/// Which forecasts to make.
pub(crate) struct Outlook {
    /// The time that each spans, where its stretch is long enough.
    pub(crate) horizon: f64,
    pub(crate) most: usize,
    /// Whether one row is too noisy to start from.
    pub(crate) noisy: bool,
}

pub(crate) fn forecasts_in(
    series: &Series,
    stretches: &[Rows],
    model: &Model,
    integrator: &dyn Integrator,
    stepping: Stepping,
    Outlook { horizon, most, noisy }: Outlook,
) -> Vec<Forecast> {
    let length = ((horizon / stepping.interval).ceil() as usize).clamp(1, 20_000);
    let fitted_start =
        series.positions_only() || (noisy && stretches.iter().any(|rows| rows.len() > length.max(24) / 2));
    let lead = |rows: &Rows| {
        if fitted_start { (length / 6).clamp(4, 400).min(rows.len() / 2).max(2) } else { 1 }
    };
    let complete = |n: usize| !series.data.row(n).iter().any(|x| x.is_nan());
    let mut windows: Vec<Rows> = Vec::new();
    for rows in spread_out(stretches, most) {
        let reach = (length + lead(&rows)).min(rows.len());
        let starts = (rows.start..rows.end - 1)
            .filter(|&n| complete(n))
            .enumerate()
            .take_while(|&(k, n)| k == 0 || n + reach <= rows.end);
        windows.extend(starts.step_by((length / 30).max(1)).map(|(_, n)| n..(n + reach).min(rows.end)));
    }
    let mut windows = spread_out(&windows, most.min(200_000 / length));
    windows.retain(|rows| rows.len() > lead(rows));
    windows.sort_by_key(Rows::len);

    let predict = |windows: &[Rows]| -> Option<Vec<States>> {
        let tile = Tile::new(series, windows, LANES, stepping)?;
        let mut start = tile.start.clone();
        if fitted_start {
            let leads: Vec<Rows> = windows.iter().map(|rows| rows.start..rows.start + lead(rows)).collect();
            let mut problem = Shooting::new(model.clone(), integrator, series, &leads, stepping);
            problem.settle(&model.scaling().spread).ok()?;
            start = problem.tiles.pop()?.start;
        }
        tile.predict(model, integrator, &model.canonical(&start)).ok()
    };
    let group = |windows: &[Rows]| {
        let together = predict(windows);
        let forecast = |(k, rows): (usize, &Rows)| {
            let lane = |states: &[States], k: usize| states[..rows.len()].iter().flat_map(|y| y.point(k)).collect();
            // One failure must not count against the windows that share its tile.
            let alone = || predict(std::slice::from_ref(rows)).map_or(Vec::new(), |states| lane(&states, 0));
            Forecast {
                rows: rows.clone(),
                lead: lead(rows),
                states: together.as_ref().map_or_else(alone, |states| lane(states, k)),
            }
        };
        windows.iter().enumerate().map(forecast).collect::<Vec<_>>()
    };
    windows.par_chunks(LANES).flat_map_iter(group).collect()
}

/// The energy that the measurements lose over one period, as a share of the range of their energy,
/// if the loss is clear beyond their scatter.
pub fn energy_loss(recording: &Recording, model: &Model) -> Option<f64> {
    let series = &recording.series;
    let period = std::f64::consts::TAU * recording.time_scale();
    let windows =
        spread_out(&series.windows(&recording.training, (4.0 * period / recording.interval()) as usize), 2000);
    let ends = |rows: &Rows| {
        Some(([series.state(rows.start, rows)?, series.state(rows.end - 1, rows)?].concat(), series.span(rows)))
    };
    let (states, spans): (Vec<Vec<f64>>, Vec<f64>) = windows.iter().filter_map(ends).unzip();
    let energies = model.value(&model.canonical(&States::from_points(series.dim, &states.concat())));
    let losses: Vec<f64> = energies.chunks(2).zip(&spans).map(|(h, span)| (h[0] - h[1]) / span * period).collect();
    let count = losses.len() as f64;
    let mean = losses.iter().sum::<f64>() / count;
    let error = (losses.iter().map(|loss| (loss - mean).powi(2)).sum::<f64>() / (count * (count - 1.0))).sqrt();
    let range = energies.iter().copied().fold(f64::MIN, f64::max) - energies.iter().copied().fold(f64::MAX, f64::min);
    let steady = count >= 3.0 && losses.iter().all(|&loss| loss > 0.0) && mean > 2.0 * error;
    ((mean > 3.5 * error || steady) && mean > 5e-4 * range).then_some(mean / range)
}
