//! All columns at the same, evenly spaced times, with close rows averaged.

use std::f64::consts::TAU;

use hamfit_core::Trajectories;
use hamfit_prepare::{Rows, median, spread_out, tidy, wrapping_turn};

use crate::statistics::{deviation, map, mean, root_mean_square};

/// The most rows of the file that are read, and the most that are kept.
const MOST_READ: usize = 400_000;
const MOST_ROWS: usize = 12_000;
/// Of long runs, this many are kept.
const LONG_RUNS: usize = 12;
/// An interval of more than this many usual ones is a gap.
const GAP: f64 = 3.5;
/// Rows are averaged until a swing has about 26 of them: it moves by this share of its mean square
/// change within this many.
const VISIBLE_CHANGE: f64 = 0.25;
const ROWS_TO_CHANGE: usize = 3;
/// A change below this share is rounding.
const CONSTANT: f64 = 1e-9;
/// A reading with fewer values than this flickers between its last digits.
const FEWEST_VALUES: usize = 8;
/// A column is noise if no row up to this many before it is correlated with it by this much.
const NOISE_LAGS: usize = 8;
const CORRELATED: f64 = 0.5;
/// The steps of a count scatter by less than this share, which is the jitter of the clock.
const EVEN: f64 = 0.02;
/// A swing passes from this many deviations below the mean to as many above.
const SWING: f64 = 0.3;

/// Some rows without a gap.
#[derive(Debug, Clone)]
pub(crate) struct Piece {
    pub(crate) rows: Rows,
    pub(crate) step: f64,
}

pub(crate) struct Grid {
    /// Each column, with angles unwrapped. NaN where it was not measured.
    pub(crate) columns: Vec<Vec<f64>>,
    pub(crate) pieces: Vec<Piece>,
    /// The turn at which each column wraps, if it does.
    pub(crate) turns: Vec<Option<f64>>,
}

/// The measurements of one column in one stretch.
struct Samples {
    times: Vec<f64>,
    values: Vec<f64>,
    interval: f64,
}

impl Samples {
    fn new(data: &Trajectories, rows: &Rows, j: usize) -> Self {
        let known = rows.clone().filter(|&n| !data.row(n)[j].is_nan());
        let (times, values): (Vec<f64>, Vec<f64>) =
            known.map(|n| (data.times()[n], data.row(n)[j])).unzip();
        let interval = median(times.array_windows().map(|[a, b]| b - a).collect()).unwrap_or(0.0);
        Self {
            times,
            values,
            interval,
        }
    }

    /// The cubic through the nearest measurements.
    fn at(&self, time: f64) -> f64 {
        let count = self.times.len();
        if count < 2 {
            return f64::NAN;
        }
        let next = self
            .times
            .partition_point(|&t| t < time)
            .clamp(1, count - 1);
        let outside = (self.times[0] - time).max(time - self.times[count - 1]);
        if self.times[next] - self.times[next - 1] > GAP * self.interval || outside > self.interval
        {
            return f64::NAN;
        }
        let near = next.saturating_sub(2)..(next + 2).min(count);
        let base = self.values[next];
        let mut sum = 0.0;
        for k in near.clone() {
            let others = near.clone().filter(|&m| m != k);
            let weight: f64 = others
                .map(|m| (time - self.times[m]) / (self.times[k] - self.times[m]))
                .product();
            sum += weight * (self.values[k] - base);
        }
        base + sum
    }
}

/// The beginnings of some of `runs`, with at most about `most` rows together.
fn some_of(runs: &[Rows], most: usize) -> Vec<Rows> {
    let longest = runs.iter().map(Rows::len).max().unwrap_or(1).max(1);
    let runs = spread_out(runs, (most / longest).max(LONG_RUNS));
    let each = most / runs.len().max(1);
    runs.iter()
        .map(|rows| rows.start..rows.end.min(rows.start + each))
        .collect()
}

/// The turn at which each column of `data` wraps, if it does.
pub(crate) fn turns(data: &Trajectories) -> Vec<Option<f64>> {
    (0..data.dim()).map(|j| wrapping_turn(data, j)).collect()
}

/// The first runs of `data` that are looked at, with only the `columns` given.
pub(crate) fn excerpt(data: &Trajectories, columns: &[usize], most: usize) -> Trajectories {
    let mut part = Trajectories::new(columns.len());
    for rows in some_of(&data.runs().collect::<Vec<_>>(), most.min(MOST_READ)) {
        part.start_run();
        for n in rows {
            part.push(
                data.times()[n],
                &columns.iter().map(|&j| data.row(n)[j]).collect::<Vec<_>>(),
            );
        }
    }
    part
}

impl Grid {
    /// The `stretches` of `data`, without outliers.
    pub(crate) fn new(mut data: Trajectories, stretches: &[Rows]) -> Self {
        let turns = turns(&data);
        tidy(&mut data, &turns);
        let mut fine = Self {
            columns: vec![Vec::new(); data.dim()],
            pieces: Vec::new(),
            turns,
        };
        let times = data.times();
        for rows in stretches.iter().filter(|rows| rows.len() > 1) {
            let samples: Vec<Samples> = (0..data.dim())
                .map(|j| Samples::new(&data, rows, j))
                .collect();
            let intervals = samples
                .iter()
                .map(|samples| samples.interval)
                .filter(|&interval| interval > 0.0);
            let Some(interval) = median(intervals.collect()) else {
                continue;
            };
            let mut first = rows.start;
            for n in rows.clone() {
                if n + 1 == rows.end || times[n + 1] - times[n] > GAP * interval {
                    fine.add(&samples, times[first], times[n], interval);
                    first = n + 1;
                }
            }
        }
        fine.averaged()
    }

    /// The whole of `data`, or as much as is read.
    pub(crate) fn of(data: &Trajectories, most: usize) -> Self {
        let part = excerpt(data, &(0..data.dim()).collect::<Vec<_>>(), most);
        let runs: Vec<Rows> = part.runs().collect();
        Self::new(part, &runs)
    }

    fn add(&mut self, samples: &[Samples], from: f64, to: f64, interval: f64) {
        let steps = ((to - from) / interval).round() as usize;
        if steps == 0 {
            return;
        }
        let step = (to - from) / steps as f64;
        let first = self.len();
        for (column, samples) in self.columns.iter_mut().zip(samples) {
            column.extend((0..=steps).map(|n| samples.at(from + n as f64 * step)));
        }
        self.pieces.push(Piece {
            rows: first..self.len(),
            step,
        });
    }

    fn averaged(self) -> Self {
        // An angle that winds on changes by little of its range in a turn, but its sine does.
        let lags = self.columns.iter().zip(&self.turns).flat_map(|(x, turn)| {
            let radians = TAU / turn.unwrap_or(TAU);
            [
                self.lag_of_change(x),
                self.lag_of_change(&map(x, |x| (radians * x).sin())),
            ]
            .into_iter()
            .flatten()
        });
        let stride = lags.min().map_or(1, |lag| (lag / ROWS_TO_CHANGE).max(1));
        let mut grid = Self {
            columns: vec![Vec::new(); self.columns.len()],
            pieces: Vec::new(),
            turns: self.turns,
        };
        let all: Vec<Rows> = self.pieces.iter().map(|piece| piece.rows.clone()).collect();
        for rows in some_of(&all, MOST_ROWS * stride)
            .into_iter()
            .filter(|rows| rows.len() >= 2 * stride)
        {
            let first = grid.len();
            for (column, fine) in grid.columns.iter_mut().zip(&self.columns) {
                column.extend(fine[rows.clone()].chunks_exact(stride).map(mean));
            }
            let step = self.pieces[all.partition_point(|other| other.start < rows.start)].step;
            grid.pieces.push(Piece {
                rows: first..grid.len(),
                step: step * stride as f64,
            });
        }
        grid
    }

    pub(crate) fn len(&self) -> usize {
        self.columns[0].len()
    }

    /// `value(n, step)` at each row n that has `before` and `after` rows around it in its piece; else NaN.
    pub(crate) fn local(
        &self,
        before: usize,
        after: usize,
        value: impl Fn(usize, f64) -> f64,
    ) -> Vec<f64> {
        let mut values = vec![f64::NAN; self.len()];
        for Piece { rows, step } in &self.pieces {
            for n in rows.start + before..rows.end.saturating_sub(after) {
                values[n] = value(n, *step);
            }
        }
        values
    }

    /// The change of `x` over the next `lag` rows.
    pub(crate) fn changes(&self, x: &[f64], lag: usize) -> Vec<f64> {
        self.local(0, lag, |n, _| x[n + lag] - x[n])
    }

    /// The rate of change of `x`, and the rate of that.
    pub(crate) fn rate(&self, x: &[f64]) -> Vec<f64> {
        self.local(1, 1, |n, h| (x[n + 1] - x[n - 1]) / (2.0 * h))
    }

    pub(crate) fn curvature(&self, x: &[f64]) -> Vec<f64> {
        self.local(1, 1, |n, h| (x[n + 1] - 2.0 * x[n] + x[n - 1]) / (h * h))
    }

    /// One less the correlation of `x` with itself `lag` rows on.
    pub(crate) fn decorrelation(&self, x: &[f64], lag: usize) -> f64 {
        (root_mean_square(&self.changes(x, lag)) / deviation(x)).powi(2) / 2.0
    }

    /// About the fewest rows in which `x` moves visibly, noise aside.
    fn lag_of_change(&self, x: &[f64]) -> Option<usize> {
        let noise = self.decorrelation(x, 1);
        let longest = median(
            self.pieces
                .iter()
                .map(|piece| piece.rows.len() as f64)
                .collect(),
        )? as usize;
        let lags = std::iter::successors(Some(2), |lag| Some(lag + 1 + lag / 2));
        let mut lags = lags.take_while(|lag| 2 * lag < longest);
        lags.find(|&lag| {
            self.decorrelation(x, lag) - noise > VISIBLE_CHANGE * (1.0 - noise).max(CORRELATED)
        })
    }

    /// The noise of column `j`, from its fourth differences, or zero if no piece is long enough.
    pub(crate) fn noise(&self, j: usize) -> f64 {
        /// The root of the sum of the square weights.
        const GAIN: f64 = 8.3666;
        let x = &self.columns[j];
        let rough = self.local(2, 2, |n, _| {
            x[n - 2] - 4.0 * x[n - 1] + 6.0 * x[n] - 4.0 * x[n + 1] + x[n + 2]
        });
        (root_mean_square(&rough) / GAIN).max(0.0)
    }

    /// Why column `j` shows no motion, if it does not.
    pub(crate) fn idleness(&self, j: usize) -> Option<&'static str> {
        let x = &self.columns[j];
        if !deviation(x).is_normal() {
            return Some("it does not change");
        }
        if self
            .pieces
            .iter()
            .all(|piece| deviation(&x[piece.rows.clone()]) <= CONSTANT * deviation(x))
        {
            return Some(
                "it is constant in each run; if it is a setting that matters, give it with --parameter",
            );
        }
        let mut values: Vec<f64> = x.iter().copied().filter(|x| x.is_finite()).collect();
        values.sort_by(f64::total_cmp);
        values.dedup();
        let lags = 1..=NOISE_LAGS;
        let is_correlated = lags
            .into_iter()
            .any(|lag| (1.0 - self.decorrelation(x, lag)).abs() > CORRELATED);
        (!is_correlated || values.len() < FEWEST_VALUES).then_some("it holds only noise")
    }

    /// Whether column `j` rises evenly, as a number of the row or a date does.
    pub(crate) fn is_count(&self, j: usize) -> bool {
        let steps = self.changes(&self.columns[j], 1);
        deviation(&steps) < EVEN * mean(&steps)
    }

    /// How often column `j` passes its mean.
    pub(crate) fn swings(&self, j: usize) -> usize {
        let x = &self.columns[j];
        let mean = mean(x);
        let margin = SWING * deviation(x);
        let sides = map(x, |x| {
            if (x - mean).abs() > margin {
                (x - mean).signum()
            } else {
                f64::NAN
            }
        });
        let in_piece = |piece: &Piece| {
            let mut sides: Vec<f64> = sides[piece.rows.clone()]
                .iter()
                .copied()
                .filter(|side| !side.is_nan())
                .collect();
            sides.dedup();
            sides.len().saturating_sub(1)
        };
        self.pieces.iter().map(in_piece).sum()
    }
}
