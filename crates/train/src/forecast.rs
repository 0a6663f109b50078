//! Forecasts of measured rows from the measurements at their beginning.

use hamfit_core::{Dynamics, Integrator, Trajectories, short_way};
use hamfit_prepare::{Rows, Series, spread_out};
use rayon::prelude::*;

use crate::Noise;
use crate::shooting::{NARROW, Path, Stepping, Tile};

/// The most intervals in one forecast, and in all of them together. They bound time and memory.
const LONGEST: usize = 20_000;
const MOST_INTERVALS: usize = 200_000;
/// A fitted start takes one part in this many of a forecast's length: a time scale in a period.
const LEAD_PARTS: usize = 6;
/// It has enough rows for a cubic, and no more than a window may hold.
const FEWEST_LEAD_ROWS: usize = 4;
const MOST_LEAD_ROWS: usize = 400;
/// Starts can be fitted if some stretch has more rows than this and than half a forecast.
const FITTABLE_ROWS: usize = 12;
/// Forecasts start at most this many times within one length. Closer ones tell nothing new.
const STARTS_PER_LENGTH: usize = 30;

/// A forecast of some rows from the measurements at their beginning.
#[derive(Debug, Clone)]
pub struct Forecast {
    /// The rows.
    pub rows: Rows,
    /// How many of them gave the initial state: one, or more if it was fitted.
    pub lead: usize,
    /// How many of those lie before the stretch that is forecast.
    pub history: usize,
    /// The outputs at each row, one after another: the observed state, then the sensors. Empty if the simulation failed.
    pub states: Vec<f64>,
    /// By how much the zero of each output's sensor is off, as the lead shows. Empty if no zero wanders.
    pub zeros: Vec<f64>,
}

impl Forecast {
    /// For each value of `column` that was measured after the lead, its row within the forecast, and the forecast less that value.
    /// An angle has a `turn`. The misses are infinite if the forecast failed.
    pub fn misses(
        &self,
        data: &Trajectories,
        column: usize,
        turn: Option<f64>,
    ) -> impl Iterator<Item = (usize, f64)> {
        let width = self.states.len() / self.rows.len();
        let zero = self.zeros.get(column).copied().unwrap_or(0.0);
        let miss = move |n: usize| {
            let measured = data.row(self.rows.start + n)[column];
            let error = match self.states.get(n * width + column) {
                Some(forecast) => short_way(forecast + zero - measured, turn),
                None => f64::INFINITY,
            };
            (!measured.is_nan()).then_some((n, error))
        };
        (self.lead..self.rows.len()).filter_map(miss)
    }
}

/// Makes forecasts of a series.
#[derive(Clone, Copy)]
pub struct Forecaster<'a> {
    /// The measurements.
    pub series: &'a Series,
    /// The model.
    pub model: &'a dyn Dynamics,
    /// The method that integrates it.
    pub integrator: &'a dyn Integrator,
    /// Its steps.
    pub stepping: Stepping,
    /// The time that a forecast spans, where its stretch is long enough.
    pub horizon: f64,
    /// The noise, by which the state and the sensors' zeros at the end of a lead are estimated.
    pub noise: &'a Noise,
    /// Whether a start is fitted wherever there is room, and not only where one row does not give it.
    pub fits_start: bool,
    /// The stretches in which a lead may reach back before the rows that are forecast. That suits a noise that is known.
    pub history: &'a [Rows],
    /// The most rows that it reaches back by.
    pub memory: usize,
}

/// How forecasts begin.
#[derive(Clone, Copy)]
enum Start {
    /// From the first row, as it was measured.
    Measured,
    /// From a state that is fitted to some rows: half of a short stretch, within these limits.
    Fitted { fewest: usize, most: usize },
}

/// A forecast to make. A lead of one row is taken as it was measured.
struct Plan {
    rows: Rows,
    lead: usize,
    history: usize,
}

impl Plan {
    fn new(rows: Rows, lead: usize) -> Self {
        Self {
            rows,
            lead,
            history: 0,
        }
    }

    fn failed(&self) -> Forecast {
        Forecast {
            rows: self.rows.clone(),
            lead: self.lead,
            history: self.history,
            states: Vec::new(),
            zeros: Vec::new(),
        }
    }
}

impl Path {
    fn forecast(&self, lane: usize, plan: &Plan) -> Forecast {
        let outputs = &self.outputs[..plan.rows.len()];
        Forecast {
            states: outputs.iter().flat_map(|y| y.point(lane)).collect(),
            zeros: self.zeros.point(lane),
            ..plan.failed()
        }
    }
}

impl Start {
    /// The rows that give the initial state.
    fn lead(self, rows: &Rows) -> usize {
        match self {
            Self::Measured => 1,
            Self::Fitted { fewest, most } => most.min(rows.len() / 2).max(fewest),
        }
    }
}

impl Forecaster<'_> {
    /// Up to `most` forecasts within `stretches`.
    pub fn run(&self, stretches: &[Rows], most: usize) -> Vec<Forecast> {
        self.run_for(stretches, self.horizon, most)
    }

    /// The same for forecasts that go on for this `time`, from the same leads.
    pub fn run_for(&self, stretches: &[Rows], time: f64, most: usize) -> Vec<Forecast> {
        let intervals =
            |time: f64| ((time / self.stepping.interval).ceil() as usize).clamp(1, LONGEST);
        let length = intervals(self.horizon);
        let has_room = stretches
            .iter()
            .any(|rows| rows.len() > (length / 2).max(FITTABLE_ROWS));
        let fewest = self.series.fewest_intervals();
        let start =
            if fewest > 1 || self.series.has_hidden_position() || (self.fits_start && has_room) {
                Start::Fitted {
                    fewest: fewest + 1,
                    // A position that is not measured shows only in how the others move.
                    most: (length
                        / if self.series.has_hidden_position() {
                            1
                        } else {
                            LEAD_PARTS
                        })
                    .clamp(FEWEST_LEAD_ROWS, MOST_LEAD_ROWS),
                }
            } else {
                Start::Measured
            };
        let length = intervals(time);
        let windows = self.windows(&spread_out(stretches, most), length, start);
        let mut windows = spread_out(&windows, most.min(MOST_INTERVALS / length));
        // A lead that lacks a coordinate is the data's fault, and must not count as a failed forecast.
        let lead = |rows: &Rows| rows.start..rows.start + start.lead(rows);
        windows.retain(|rows| rows.len() > start.lead(rows) && self.shows_state(&lead(rows)));
        let plan = |rows: Rows| match start {
            Start::Measured => Plan::new(rows, 1),
            _ => {
                let history = self.rows_before(rows.start);
                let lead = (history + 1).max(start.lead(&rows));
                Plan {
                    lead,
                    history,
                    rows: rows.start - history..rows.end.min(rows.start - history + lead + length),
                }
            }
        };
        let mut plans: Vec<Plan> = windows.into_iter().map(plan).collect();
        plans.sort_by_key(|plan| plan.rows.len());
        plans
            .par_chunks(NARROW)
            .flat_map_iter(|plans| self.forecast(plans))
            .collect()
    }

    /// In each of `windows`, the path of the model alone that fits it best. All its rows count as forecast.
    pub fn fit(&self, windows: &[Rows]) -> Vec<Forecast> {
        let plain = Forecaster {
            noise: &Noise::white(&self.noise.residual),
            ..*self
        };
        let whole = |rows: &Rows| Plan::new(rows.clone(), rows.len());
        let plans: Vec<Plan> = windows.iter().map(whole).collect();
        let paths = plans
            .par_chunks(NARROW)
            .flat_map_iter(|plans| plain.forecast(plans));
        paths.map(|path| Forecast { lead: 0, ..path }).collect()
    }

    /// The free run over all `rows`, from the state that fits the first `lead` of them best. `None` if those do
    /// not show a state.
    pub fn follow(&self, rows: Rows, lead: usize) -> Option<Forecast> {
        let lead = lead.min(rows.len());
        let is_shown = self.shows_state(&(rows.start..rows.start + lead));
        is_shown.then(|| self.forecast(&[Plan::new(rows, lead)]).remove(0))
    }

    /// Whether `rows` can fix a state: they hold two values of each position, or one and its velocity or momentum,
    /// and one of each other state.
    fn shows_state(&self, rows: &Rows) -> bool {
        let Series {
            dim, positions: d, ..
        } = *self.series;
        let count = |i: usize| {
            rows.clone()
                .filter(|&n| !self.series.value(n, i).is_nan())
                .count()
        };
        if self.series.has_hidden_position() {
            return (0..self.series.width()).map(count).sum::<usize>() >= dim;
        }
        let shows_rate =
            |i: usize| count(d + i) > 0 || (count(i) > 1 && self.series.rates.is_some());
        self.series.primary().all(|i| count(i) > 0) && (0..d).all(shows_rate)
    }

    /// Overlapping windows of a lead and `length` more rows. A shorter stretch gives one.
    fn windows(&self, stretches: &[Rows], length: usize, start: Start) -> Vec<Rows> {
        let stride = (length / STARTS_PER_LENGTH).max(1);
        let mut windows = Vec::new();
        for rows in stretches {
            let reach = (length + start.lead(rows)).min(rows.len());
            let firsts = (rows.start..rows.end - 1)
                .filter(|&n| self.series.is_complete(n) || matches!(start, Start::Fitted { .. }));
            for (k, n) in firsts.step_by(stride).enumerate() {
                if k > 0 && n + reach > rows.end {
                    break;
                }
                windows.push(n..(n + reach).min(rows.end));
            }
        }
        windows
    }

    /// How many rows of the history lie before `row`, and within its memory.
    fn rows_before(&self, row: usize) -> usize {
        let stretch = self
            .history
            .get(self.history.partition_point(|rows| rows.end <= row));
        stretch.map_or(0, |rows| row.saturating_sub(rows.start).min(self.memory))
    }

    fn predict(&self, plans: &[Plan]) -> Option<Path> {
        let windows: Vec<Rows> = plans.iter().map(|plan| plan.rows.clone()).collect();
        let mut tile = self.tile(&windows)?;
        if plans.iter().any(|plan| plan.lead > 1) {
            let lead = |plan: &Plan| plan.rows.start..plan.rows.start + plan.lead;
            tile.begin_like(&self.settled(&plans.iter().map(lead).collect::<Vec<_>>())?);
        }
        let first = tile.canonical(self.model, &tile.start);
        tile.predict(self.model, self.integrator, &first).ok()
    }

    fn forecast(&self, plans: &[Plan]) -> Vec<Forecast> {
        let together = self.predict(plans);
        let mut forecasts = Vec::new();
        for (k, plan) in plans.iter().enumerate() {
            let forecast = match &together {
                Some(path) => Some(path.forecast(k, plan)),
                // One failure must not count against the windows that share its tile.
                None => self
                    .predict(&plans[k..=k])
                    .map(|path| path.forecast(0, plan)),
            };
            forecasts.push(forecast.unwrap_or_else(|| plan.failed()));
        }
        forecasts
    }

    /// The tile of `windows`, unless one of them lacks a coordinate.
    pub(crate) fn tile(&self, windows: &[Rows]) -> Option<Tile> {
        Tile::new(self.series, windows, NARROW, self.stepping)
            .filter(|tile| tile.windows == windows)
    }

    /// The tile of `leads`, with its starts fitted.
    pub(crate) fn settled(&self, leads: &[Rows]) -> Option<Tile> {
        let mut tile = self.tile(leads)?;
        let reach = if self.memory > 0 {
            (self.memory / LEAD_PARTS).max(FEWEST_LEAD_ROWS)
        } else {
            usize::MAX
        };
        tile.settle_from_guess(self.model, self.integrator, self.noise, reach)
            .ok()?;
        Some(tile)
    }
}
