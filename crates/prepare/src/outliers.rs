//! Finds values that cannot be measurements of the motion, and blanks them.

use hamfit_core::{NORMAL_MEDIAN, Trajectories};
use rayon::prelude::*;

use crate::polynomial::{Basis, difference_weight};
use crate::sampling::{some_rows, trimmed_range};
use crate::survey::spread;
use crate::{Rows, median};

/// The usual range of a column leaves out one value in this many at either end, more than are wild.
const TRIMMED_ONE_IN: usize = 30;
/// A wild value lies this many usual ranges outside the usual range. No decaying swing does.
const WILD_DISTANCE: f64 = 5.0;
/// The most wild values in a row. More are taken for motion.
const LONGEST_BURST: usize = 3;
/// A wild value is this share of the allowed range away from its neighbours. A swing that grows so
/// large passes through the values between.
const WILD_JUMP: f64 = 0.3;

/// The rows on either side through which the curve at a row is drawn: enough for a cubic.
const SIDE: usize = 2;
/// The rows from which the usual departure from that curve is taken.
const DEPARTURE_ROWS: usize = 2000;
/// A spike departs by this many standard deviations, which noise never does, and by this share of
/// the column's spread, which rounding never does.
const SPIKE_DEVIATIONS: f64 = 8.0;
const SPIKE_SHARE: f64 = 0.02;
/// Once a spike is mended, its neighbours depart by less than this share of it. Those of a sharp
/// turn of the motion still do.
const MENDED_SHARE: f64 = 0.2;
/// The most spikes in a row, and the rows on either side of them through which the curve is then drawn.
const LONGEST_SPIKES: usize = 5;
const BURST_SIDE: usize = 4;
/// Each of them departs by this share of the largest. A bump in the motion begins gently.
const ABRUPT: f64 = 0.5;

/// One value of the data. Cells are ordered by row.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Cell {
    pub(crate) row: usize,
    pub(crate) column: usize,
}

fn blank(data: &mut Trajectories, cells: &[Cell]) {
    for cell in cells {
        data.row_mut(cell.row)[cell.column] = f64::NAN;
    }
}

fn wild_values(data: &Trajectories, runs: &[Rows], column: usize) -> Vec<Cell> {
    let mut cells = Vec::new();
    let Some(usual) =
        trimmed_range(data, runs, column, TRIMMED_ONE_IN).filter(|range| !range.is_empty())
    else {
        return cells;
    };
    let margin = WILD_DISTANCE * (usual.end - usual.start);
    let low = usual.start - margin;
    let high = usual.end + margin;
    let value = |n: usize| data.row(n)[column];
    let is_outside = |n: usize| value(n) < low || value(n) > high;
    for rows in runs {
        for row in rows.clone().filter(|&n| is_outside(n)) {
            let near = row.saturating_sub(LONGEST_BURST).max(rows.start)
                ..(row + LONGEST_BURST + 1).min(rows.end);
            let burst = near.clone().filter(|&m| is_outside(m)).count();
            let jump = near
                .filter(|&m| !is_outside(m))
                .map(|m| (value(m) - value(row)).abs())
                .reduce(f64::min);
            if burst <= LONGEST_BURST && jump > Some(WILD_JUMP * (high - low)) {
                cells.push(Cell { row, column });
            }
        }
    }
    cells
}

/// Blanks values far outside the range of their column, such as a logger's 9999.
pub(crate) fn remove_wild_values(data: &mut Trajectories, runs: &[Rows]) -> Vec<Cell> {
    let cells: Vec<Cell> = (0..data.dim())
        .flat_map(|column| wild_values(data, runs, column))
        .collect();
    blank(data, &cells);
    cells
}

/// How far row `n` lies from the curve through the rows on either side.
fn departure(times: &[f64], value: impl Fn(usize) -> f64, n: usize) -> f64 {
    let times = &times[n - SIDE..=n + SIDE];
    let share = |k: usize| difference_weight(times, k) * (value(n + k - SIDE) - value(n));
    (0..times.len()).map(share).sum::<f64>() / difference_weight(times, SIDE)
}

/// Whether the rows `burst` of a `run` all lie more than `limit` off a cubic that the rows on both sides follow closely. The
/// motion itself does not leave such a curve at once, nor come back to it.
fn is_burst(data: &Trajectories, column: usize, burst: &Rows, run: &Rows, limit: f64) -> bool {
    if burst.start < run.start + BURST_SIDE || burst.end + BURST_SIDE > run.end {
        return false;
    }
    let value = |n: usize| data.row(n)[column];
    if burst.clone().any(|n| value(n).is_nan()) {
        return false;
    }
    let sides: Vec<usize> = (burst.start - BURST_SIDE..burst.start)
        .chain(burst.end..burst.end + BURST_SIDE)
        .collect();
    let times: Vec<f64> = sides.iter().map(|&n| data.times()[n]).collect();
    let basis = Basis::new(&times, 3);
    let cubic = basis.fit(&times, |k| value(sides[k]));
    let departure = |n: usize| (value(n) - basis.eval(&cubic, data.times()[n]).value).abs();
    let least = burst.clone().map(departure).fold(f64::INFINITY, f64::min);
    let most = burst.clone().map(departure).fold(0.0, f64::max);
    least > limit.max(ABRUPT * most)
        && sides
            .iter()
            .all(|&n| departure(n) < MENDED_SHARE.powi(2) * least + limit / SPIKE_DEVIATIONS)
}

fn spikes(data: &Trajectories, runs: &[Rows], column: usize) -> Vec<Cell> {
    let times = data.times();
    let value = |n: usize| data.row(n)[column];
    let sizes = some_rows(runs, 2 * SIDE, DEPARTURE_ROWS)
        .map(|(n, _)| departure(times, value, n + SIDE).abs());
    let usual = median(sizes.filter(|size| *size > 0.0).collect()).unwrap_or(0.0) / NORMAL_MEDIAN;
    let limit =
        (SPIKE_DEVIATIONS * usual).max(SPIKE_SHARE * spread(data, runs, column).unwrap_or(0.0));

    let mut cells = Vec::new();
    for rows in runs.iter().filter(|rows| rows.len() > 2 * SIDE + 1) {
        let inner = rows.start + SIDE..rows.end - SIDE;
        for row in inner.clone() {
            // The second difference is a cheap first test.
            if (value(row - 1) + value(row + 1) - 2.0 * value(row)).abs() <= limit {
                continue;
            }
            let size = departure(times, value, row);
            let mended = |m: usize| {
                if m == row {
                    value(row) - size
                } else {
                    value(m)
                }
            };
            let is_smooth =
                |m: usize| departure(times, mended, m).abs() < MENDED_SHARE * size.abs();
            let mut neighbours = [row - 1, row + 1].into_iter().filter(|m| inner.contains(m));
            if size.abs() > limit && neighbours.all(is_smooth) {
                cells.push(Cell { row, column });
            } else if cells.last().is_none_or(|last| last.row < row)
                && let Some(burst) = (2..=LONGEST_SPIKES)
                    .map(|count| row..row + count)
                    .find(|burst| is_burst(data, column, burst, rows, limit))
            {
                cells.extend(burst.map(|row| Cell { row, column }));
            }
        }
    }
    cells.dedup();
    cells
}

/// Blanks values that stand far off the curve through their neighbours, singly or a few in a row.
pub(crate) fn remove_spikes(data: &mut Trajectories, runs: &[Rows]) -> Vec<Cell> {
    let cells: Vec<Cell> = (0..data.dim())
        .into_par_iter()
        .flat_map(|column| spikes(data, runs, column))
        .collect();
    blank(data, &cells);
    cells
}
