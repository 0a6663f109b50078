//! Observations as the optimisers see them, and the windows cut from them.

use std::sync::Arc;

use hamfit_core::{Column, Coordinates, Trajectories};

use crate::drive::Drive;
use crate::polynomial::{Basis, Tangent};
use crate::sampling::{median, median_interval, some_rows};
use crate::{Error, Hold, Rows, reckon};

/// The most rows in a window, which bounds the memory that one window takes.
pub const LONGEST_WINDOW: usize = 400;
/// The rows from which the typical interval is taken.
const INTERVAL_ROWS: usize = 5000;
/// A first guess looks this many times as far as it needs rows, in case most cells are empty.
const GUESS_SEARCH: usize = 4;
/// The degree of the polynomial behind a first guess: the lowest that follows a turning point and
/// the change of its curvature.
const GUESS_DEGREE: usize = 3;

/// Rows of measurements, each of which may stand for several.
#[derive(Debug)]
pub struct Series {
    /// Positions alone, or whole states, or those and the sensors.
    pub data: Trajectories,
    /// How many measurements each row stands for. Empty if each is one.
    pub(crate) counts: Vec<f64>,
    /// The dimension of the state.
    pub dim: usize,
    /// How many of those are positions. As many momenta or velocities follow them.
    pub positions: usize,
    /// That, and the sensors.
    pub(crate) width: usize,
    /// dq/dt over v, if velocities follow the positions.
    pub rates: Option<Vec<f64>>,
    /// How many neighbours a first guess is made from.
    pub(crate) reach: usize,
    /// For each column, the time that they must span for its noise to leave a usable slope. It may be empty.
    pub(crate) guess_spans: Vec<f64>,
    pub(crate) fewest: usize,
    /// Whether each column is measured nowhere. Empty if none is.
    pub(crate) hidden: Vec<bool>,
    /// A first guess of the state in each row of the file, if it does not follow from the columns alone.
    pub(crate) guesses: Option<Arc<Trajectories>>,
    pub(crate) drive: Arc<Drive>,
    /// What the inputs do between rows.
    pub hold: Hold,
    /// The time by which each input acts late. It may be empty if none does.
    pub delays: Vec<f64>,
    /// The nearest row of the file to each row. Empty if they are the same.
    pub(crate) sources: Vec<usize>,
}

/// All that is known of each row of a file.
#[derive(Debug)]
pub struct Measurements {
    /// Positions alone, or whole states, or those and the sensors. Columns may be empty if there are `clues`.
    pub data: Trajectories,
    /// The parameters, then the inputs.
    pub signals: Vec<Column>,
    /// The positions, their rates, their accelerations and the states without inertia, as far as the columns show them.
    pub clues: Option<Trajectories>,
}

impl From<Trajectories> for Measurements {
    fn from(data: Trajectories) -> Self {
        Self {
            data,
            signals: Vec::new(),
            clues: None,
        }
    }
}

impl Measurements {
    /// Whether each column is measured nowhere. Empty if none may be.
    pub(crate) fn hidden(&self) -> Vec<bool> {
        let data = &self.data;
        let is_hidden = |i: usize| (0..data.times().len()).all(|n| data.row(n)[i].is_nan());
        (0..data.dim())
            .filter(|_| self.clues.is_some())
            .map(is_hidden)
            .collect()
    }
}

/// A first guess is made from the rows in this many time scales, over which a cubic follows a swing.
const GUESS_SPAN: f64 = 0.5;
/// They are at least as many as a cubic needs, and not so many that a guess is slow.
const GUESS_ROWS: std::ops::RangeInclusive<usize> = 4..=100;

/// A series, and the unbroken stretches of which it is made.
#[derive(Debug)]
pub struct Stretches {
    /// The measurements.
    pub series: Series,
    /// The rows of each stretch.
    pub rows: Vec<Rows>,
    /// The run of each.
    pub(crate) runs: Vec<usize>,
}

impl Stretches {
    /// The run that row `n` came from.
    pub fn run_of(&self, n: usize) -> usize {
        self.runs[self.rows.partition_point(|rows| rows.start <= n) - 1]
    }
}

/// The fewest intervals in which a window says more than its own initial state of `dim` numbers: those
/// that hold twice as many values.
pub(crate) fn fewest_intervals(data: &Trajectories, runs: &[Rows], dim: usize) -> usize {
    let values = some_rows(runs, 0, INTERVAL_ROWS)
        .map(|(n, _)| data.row(n).iter().filter(|x| !x.is_nan()).count() as f64);
    let usual = median(values.filter(|&count| count > 0.0).collect()).unwrap_or(1.0);
    (2 * dim).div_ceil(usual as usize) - 1
}

impl Series {
    /// `measurements` as they are, of a motion with this `time_scale`.
    pub fn new(
        measurements: Measurements,
        coordinates: &Coordinates,
        time_scale: f64,
    ) -> Result<Self, Error> {
        let hidden = measurements.hidden();
        let Measurements {
            data,
            signals,
            clues,
        } = measurements;
        let runs: Vec<Rows> = data.runs().collect();
        let reach = (GUESS_SPAN * time_scale / median_interval(data.times(), &runs, INTERVAL_ROWS))
            as usize;
        let rates = coordinates
            .rates
            .clone()
            .unwrap_or_else(|| vec![1.0; coordinates.d()]);
        let guesses = clues.map(|clues| reckon::states(&clues, &rates, time_scale));
        Ok(Self {
            counts: Vec::new(),
            dim: coordinates.dim(),
            positions: coordinates.d(),
            width: coordinates.width(),
            rates: coordinates.rates.clone(),
            reach: reach.clamp(*GUESS_ROWS.start(), *GUESS_ROWS.end()),
            guess_spans: Vec::new(),
            fewest: fewest_intervals(&data, &runs, coordinates.dim()),
            hidden,
            guesses: guesses.map(Arc::new),
            drive: Arc::new(Drive::new(&data, &coordinates.signals, &signals)?),
            hold: Hold::default(),
            delays: Vec::new(),
            sources: Vec::new(),
            data,
        })
    }

    /// No rows, of the same system.
    pub(crate) fn emptied(&self, reach: usize) -> Self {
        Self {
            data: Trajectories::new(self.data.dim()),
            counts: Vec::new(),
            rates: self.rates.clone(),
            reach,
            guess_spans: self.guess_spans.clone(),
            hidden: self.hidden.clone(),
            guesses: self.guesses.clone(),
            drive: self.drive.clone(),
            delays: self.delays.clone(),
            sources: Vec::new(),
            ..*self
        }
    }

    fn source(&self, n: usize) -> usize {
        self.sources.get(n).copied().unwrap_or(n)
    }

    /// The outputs of a model: the state, then the sensors.
    pub fn width(&self) -> usize {
        self.width
    }

    /// Whether output `i` is measured nowhere.
    #[inline]
    pub fn is_hidden(&self, i: usize) -> bool {
        i >= self.data.dim() || self.hidden.get(i) == Some(&true)
    }

    /// The coordinates whose values do not follow from the others' changes: the positions, and states without inertia.
    pub fn primary(&self) -> impl Iterator<Item = usize> + use<> {
        (0..self.positions).chain(2 * self.positions..self.dim)
    }

    /// Whether one of those is measured nowhere.
    pub fn has_hidden_position(&self) -> bool {
        self.primary().any(|i| self.is_hidden(i))
    }

    /// The number of signals.
    pub fn signal_count(&self) -> usize {
        self.drive.count()
    }

    /// The signals at row `n`, as they were recorded.
    pub fn recorded_signals(&self, n: usize) -> Vec<f64> {
        self.drive.at(self.source(n), self.time(n), self.hold, &[])
    }

    /// The signals that act at row `n`.
    pub fn signals(&self, n: usize) -> Vec<f64> {
        self.drive
            .at(self.source(n), self.time(n), self.hold, &self.delays)
    }

    /// Their cubics from the time `from` until `to`, in the run of row `n`.
    pub fn forcing(&self, n: usize, from: f64, to: f64) -> Vec<f64> {
        self.drive
            .forcing(self.source(n), from, to, self.hold, &self.delays)
    }

    /// Coordinate `i` in row `n`; NaN if it was not measured.
    #[inline]
    pub fn value(&self, n: usize, i: usize) -> f64 {
        self.data.row(n).get(i).copied().unwrap_or(f64::NAN)
    }

    /// The time of row `n`.
    #[inline]
    pub fn time(&self, n: usize) -> f64 {
        self.data.times()[n]
    }

    /// How many measurements row `n` stands for.
    #[inline]
    pub fn count(&self, n: usize) -> f64 {
        self.counts.get(n).copied().unwrap_or(1.0)
    }

    /// Whether row `n` has a value in every column that is measured at all.
    #[inline]
    pub fn is_complete(&self, n: usize) -> bool {
        self.data
            .row(n)
            .iter()
            .enumerate()
            .all(|(i, x)| !x.is_nan() || self.is_hidden(i))
    }

    /// The time from the first of `rows` to the last.
    pub fn span(&self, rows: &Rows) -> f64 {
        self.time(rows.end - 1) - self.time(rows.start)
    }

    /// Whether neither velocities nor momenta are measured.
    pub fn positions_only(&self) -> bool {
        self.data.dim() < self.dim
    }

    /// The fewest intervals in which a window says more than its own initial state.
    pub fn fewest_intervals(&self) -> usize {
        self.fewest
    }

    /// The median interval between rows.
    pub fn interval(&self, stretches: &[Rows]) -> f64 {
        median_interval(self.data.times(), stretches, INTERVAL_ROWS)
    }

    /// At row `n`, a polynomial through the nearest measurements of coordinate `i`.
    fn interpolate(&self, n: usize, i: usize, within: &Rows) -> Option<Tangent> {
        let span = self.guess_spans.get(i).unwrap_or(&0.0);
        let spanning = span / self.span(within) * (within.len() - 1) as f64;
        let reach = (spanning as usize).min(*GUESS_ROWS.end()).max(self.reach);
        let distance = GUESS_SEARCH * reach;
        let around = n.saturating_sub(distance).max(within.start)..(n + distance).min(within.end);
        let mut rows: Vec<usize> = around.filter(|&m| !self.value(m, i).is_nan()).collect();
        rows.sort_by_key(|m| m.abs_diff(n));
        rows.truncate(reach);
        rows.sort_unstable();
        if rows.is_empty() {
            return None;
        }
        let times: Vec<f64> = rows.iter().map(|&m| self.time(m)).collect();
        let basis = Basis::new(&times, GUESS_DEGREE);
        let polynomial = basis.fit(&times, |k| self.value(rows[k], i));
        Some(basis.eval(&polynomial, self.time(n)))
    }

    /// Coordinate `i` of the state at row `n`. If it was not measured, it is a first guess from the rows `within`.
    pub fn coordinate(&self, n: usize, i: usize, within: &Rows) -> Option<f64> {
        let d = self.positions;
        match (self.value(n, i), &self.rates) {
            (value, _) if !value.is_nan() => Some(value),
            _ if let Some(guesses) = &self.guesses => {
                Some(guesses.row(self.source(n))[i]).filter(|x| !x.is_nan())
            }
            (_, Some(rates)) if (d..2 * d).contains(&i) => {
                let from_positions = self
                    .interpolate(n, i - d, within)
                    .map(|tangent| tangent.slope / rates[i - d]);
                from_positions.or_else(|| Some(self.interpolate(n, i, within)?.value))
            }
            _ => Some(self.interpolate(n, i, within)?.value),
        }
    }

    /// Whether such a guess has as many of the rows `within` on either side as it uses. At their ends it is far rougher.
    pub fn is_interior(&self, n: usize, within: &Rows) -> bool {
        n >= within.start + self.reach / 2 && n + self.reach / 2 < within.end
    }

    /// The state at row `n`, likewise.
    pub fn state(&self, n: usize, within: &Rows) -> Option<Vec<f64>> {
        (0..self.dim)
            .map(|i| self.coordinate(n, i, within))
            .collect()
    }

    /// Cuts each stretch into equal windows of about `intervals`. Neighbours share their end rows.
    pub fn windows(&self, stretches: &[Rows], intervals: usize) -> Vec<Rows> {
        self.long_windows(stretches, intervals.min(LONGEST_WINDOW))
    }

    /// The same, without a limit on their length.
    pub fn long_windows(&self, stretches: &[Rows], intervals: usize) -> Vec<Rows> {
        let fewest = self.fewest_intervals();
        let intervals = intervals.max(fewest);
        let mut windows = Vec::new();
        for rows in stretches {
            let total = rows.len() - 1;
            let count = total.div_ceil(intervals).min(total / fewest);
            let edge = |k: usize| rows.start + k * total / count;
            for k in 0..count {
                windows.push(edge(k)..edge(k + 1) + 1);
            }
        }
        windows
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn windows_cover_each_interval_once_and_velocities_are_guessed() {
        let mut data = Trajectories::new(1);
        for n in 0..11 {
            data.push(
                f64::from(n),
                &[if n == 1 { f64::NAN } else { f64::from(n * n) }],
            );
        }
        let coordinates = Coordinates {
            rates: Some(vec![2.0]),
            ..Coordinates::canonical(1)
        };
        let series = Series {
            reach: 5,
            fewest: 3,
            ..Series::new(data.into(), &coordinates, 1.0).unwrap()
        };
        assert_eq!(series.windows(&[0..11, 3..5], 4), [0..4, 3..7, 6..11]);
        let state = series.state(1, &(0..11)).unwrap();
        assert!((state[0] - 1.0).abs() < 1e-12 && (state[1] - 1.0).abs() < 1e-12);
    }
}
