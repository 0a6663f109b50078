//! Brief linear fits: how well the past of some columns foretells the future of one (Granger's test).

use crate::grid::Grid;
use crate::statistics::explain;

/// The rows of its own past from which a column is foretold, enough for four modes, and those of each other column.
const OWN_ROWS: usize = 8;
const OTHER_ROWS: usize = 4;
/// The rows ahead at which it is foretold: an eighth of a swing. Over one row, noise would hide the forces.
const AHEAD: usize = 3;
/// Below this share, what is left of an exact signal is rounding.
const ROUNDING: f64 = 1e-6;
/// A filter leaves less than this share of its output unexplained: a twentieth of the variance.
const FILTERED: f64 = 0.22;

/// ln of the error with which column `j` is foretold by its own past, that of `others`, and `inputs` up to that row.
fn log_error(grid: &Grid, j: usize, others: &[usize], inputs: &[usize]) -> Option<f64> {
    let earlier = |k: usize, lag: usize| {
        grid.local(OWN_ROWS - 1, AHEAD, |n, _| grid.columns[k][n + AHEAD - lag])
    };
    let mut known: Vec<Vec<f64>> = (AHEAD..AHEAD + OWN_ROWS)
        .map(|lag| earlier(j, lag))
        .collect();
    for &k in others {
        known.extend((AHEAD..AHEAD + OTHER_ROWS).map(|lag| earlier(k, lag)));
    }
    for &k in inputs {
        known.extend((0..AHEAD + OTHER_ROWS).map(|lag| earlier(k, lag)));
    }
    Some(explain(&earlier(j, 0), &known)?.share.max(ROUNDING).ln())
}

/// What the past of `added` tells about column `j` beyond its own, that of `others`, and `inputs`: the gain in ln
/// likelihood of each row. It is zero if the runs are too short to tell.
pub(crate) fn gain(
    grid: &Grid,
    j: usize,
    others: &[usize],
    inputs: &[usize],
    added: &[usize],
) -> f64 {
    let without = log_error(grid, j, others, inputs);
    let with = log_error(grid, j, &[others, added].concat(), inputs);
    without
        .zip(with)
        .map_or(0.0, |(without, with)| (without - with).max(0.0))
}

/// The same for what `input` tells up to the very row that is foretold. An acceleration answers a force at once.
pub(crate) fn gain_at_once(grid: &Grid, j: usize, input: usize) -> f64 {
    let both = log_error(grid, j, &[], &[]).zip(log_error(grid, j, &[], &[input]));
    both.map_or(0.0, |(without, with)| (without - with).max(0.0))
}

/// Whether column `j` is only `source` after a filter, as a coil's current is its voltage.
pub(crate) fn is_filtered(grid: &Grid, j: usize, source: usize) -> bool {
    let earlier = |k: usize, lag: usize| grid.local(OTHER_ROWS, 0, |n, _| grid.columns[k][n - lag]);
    let known: Vec<Vec<f64>> = (0..OTHER_ROWS).map(|lag| earlier(source, lag)).collect();
    explain(&earlier(j, 0), &known).is_some_and(|fit| fit.share < FILTERED)
}
