//! Positions with their velocities and accelerations, for regressions of the one on the others.
//!
//! Differences amplify noise, so both sides of such a regression are smoothed alike. A second difference is
//! itself a mean of the acceleration, with the weights (1, 10, 1)/12 of Numerov's method, so a force gets those too.

use crate::grid::Grid;
use crate::rates::Link;
use crate::statistics::{deviation, map, root_mean_square};

/// Pieces with fewer rows than this have no second differences to speak of.
const FEWEST_ROWS: usize = 7;
/// The smoothing reaches this many time scales to either side, and at most this many rows.
const SMOOTHING: f64 = 0.6;
const WIDEST: usize = 6;

pub(crate) struct Motion<'a> {
    pub(crate) grid: &'a Grid,
    pub(crate) q: Vec<Vec<f64>>,
    pub(crate) v: Vec<Vec<f64>>,
    pub(crate) a: Vec<Vec<f64>>,
    /// Whether the accelerations come from measured velocities in short runs.
    is_short: bool,
    /// The rows on either side over which values are smoothed.
    reach: usize,
}

impl<'a> Motion<'a> {
    /// `links` holds the measured velocities of `positions`, if they all have one.
    pub(crate) fn new(grid: &'a Grid, positions: &[usize], links: &[Link]) -> Self {
        let q: Vec<Vec<f64>> = positions.iter().map(|&j| grid.columns[j].clone()).collect();
        let in_long: usize = grid
            .pieces
            .iter()
            .map(|piece| piece.rows.len())
            .filter(|&rows| rows >= FEWEST_ROWS)
            .sum();
        let is_short = 2 * in_long < grid.len() && !links.is_empty();
        let v: Vec<Vec<f64>> = if is_short {
            links
                .iter()
                .map(|link| map(&grid.columns[link.v], |v| link.factor * v))
                .collect()
        } else {
            q.iter().map(|x| grid.rate(x)).collect()
        };
        let a = if is_short {
            v.iter()
                .map(|v| grid.local(0, 1, |n, h| (v[n + 1] - v[n]) / h))
                .collect()
        } else {
            q.iter().map(|x| grid.curvature(x)).collect()
        };
        let rows_per_scale = |x: &Vec<f64>| {
            let step = grid.changes(x, 1);
            deviation(&step) / root_mean_square(&grid.changes(&step, 2)) * 2.0
        };
        let rows = q.iter().map(rows_per_scale).fold(f64::INFINITY, f64::min);
        let reach = if is_short {
            0
        } else {
            ((SMOOTHING * rows).round() as usize).min(WIDEST)
        };
        Self {
            grid,
            q,
            v,
            a,
            is_short,
            reach,
        }
    }

    pub(crate) fn count(&self) -> usize {
        self.q.len()
    }

    /// An acceleration, or a product with one, smoothed.
    pub(crate) fn smooth(&self, x: &[f64]) -> Vec<f64> {
        let reach = self.reach;
        let weight = |n: usize, m: usize| {
            (reach + 1 - n.abs_diff(m)) as f64 / ((reach + 1) * (reach + 1)) as f64
        };
        self.grid.local(reach, reach, |n, _| {
            (n - reach..=n + reach).map(|m| weight(n, m) * x[m]).sum()
        })
    }

    /// A function of the state, averaged just as a smoothed acceleration is.
    pub(crate) fn force(&self, x: &[f64]) -> Vec<f64> {
        if self.is_short {
            return self.grid.local(0, 1, |n, _| (x[n] + x[n + 1]) / 2.0);
        }
        self.smooth(
            &self
                .grid
                .local(1, 1, |n, _| (x[n - 1] + 10.0 * x[n] + x[n + 1]) / 12.0),
        )
    }

    /// −2 ln of the odds for a regression of `rows` smoothed rows, against one whose residual is `ratio` times larger.
    pub(crate) fn evidence(&self, ratio: f64, rows: usize) -> f64 {
        let independent = rows.min(self.grid.len() / (self.reach + 1));
        2.0 * independent as f64 * ratio.ln()
    }
}
