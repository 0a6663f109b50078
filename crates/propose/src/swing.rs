//! Tracked points that swing about a pivot, or about each other.

use hamfit_data::Circle;

use crate::grid::Grid;
use crate::statistics::{deviation, explain};

/// The most columns among which points are sought.
const MOST_COLUMNS: usize = 40;
/// A link keeps its length to this share. A camera's perspective changes it by a few percent.
const RIGID: f64 = 0.06;
/// The circle must leave less than this share of what a straight line does, or the arc does not show its centre.
const CURVED: f64 = 0.5;
/// A tracked pivot is used if the length about it scatters by less than this share of that about a fixed one.
const STEADIER: f64 = 0.8;

/// The noise of one axis of a camera is less than this many times that of the other.
const UNLIKE_NOISE: f64 = 10.0;

/// A tracker loses less than this share of the points.
const MOST_LOST: f64 = 0.1;
/// A link that is shorter than this share of the next is the tremble of a pivot.
const TREMBLE: f64 = 0.1;

/// Points are named by the column of their x, which that of their y follows.
#[derive(Debug, Default)]
pub(crate) struct Chain {
    pub(crate) pivot: Option<usize>,
    pub(crate) points: Vec<usize>,
    /// The length of the first link.
    pub(crate) radius: f64,
}

/// The point `to`, as seen from the point `from` or from the origin.
fn arm(grid: &Grid, to: usize, from: Option<usize>) -> [Vec<f64>; 2] {
    [0, 1].map(|axis| {
        let base = |n: usize| from.map_or(0.0, |from| grid.columns[from + axis][n]);
        (0..grid.len())
            .map(|n| grid.columns[to + axis][n] - base(n))
            .collect()
    })
}

/// The circle of `to` about `from`, or about a fixed centre, if it keeps to one.
fn circle(grid: &Grid, to: usize, from: Option<usize>) -> Option<Circle> {
    let [x, y] = arm(grid, to, from);
    let points: Vec<[f64; 2]> = x.iter().zip(&y).map(|(&x, &y)| [x, y]).collect();
    let circle = if from.is_some() {
        Circle::about([0.0; 2], &points)
    } else {
        Circle::through(&points)
    };
    let (wide, narrow) = if deviation(&x) > deviation(&y) {
        (x, y)
    } else {
        (y, x)
    };
    let sweep = deviation(&wide);
    let line = explain(&narrow, &[wide])?.residual;
    // About a known centre the arc need not show its curve, but a straight line must not be clearly better.
    let is_flat_arc = CURVED * circle.scatter < line && circle.scatter < RIGID * sweep;
    let is_arc = circle.scatter < CURVED * line || (from.is_some() && is_flat_arc);
    (circle.lost < MOST_LOST
        && circle.scatter < RIGID * circle.radius
        && circle.scatter < 2.0 * RIGID * sweep
        && is_arc)
        .then_some(circle)
}

/// Of the two columns of the point `j`, that along which it moves more.
fn wider(grid: &Grid, j: usize) -> usize {
    j + usize::from(deviation(&grid.columns[j + 1]) > deviation(&grid.columns[j]))
}

/// Whether one camera may have seen the point `j` go round `circle`. If its two columns have unlike noise, and the finer
/// one shows the circle to be wrong, they are two quantities that only happen to trace an arc.
fn is_one_instrument(grid: &Grid, j: usize, circle: &Circle) -> bool {
    let [x, y] = [j, j + 1].map(|k| grid.noise(k));
    let limit = UNLIKE_NOISE * x.min(y);
    x.max(y) <= limit || circle.scatter <= limit
}

/// The longest chain of links among neighbouring columns. `is_point` tells whether two may be an x and a y,
/// and `moves` whether a column is a motion.
pub(crate) fn find(
    grid: &Grid,
    is_point: impl Fn(usize) -> bool,
    moves: impl Fn(usize) -> bool,
) -> Option<Chain> {
    let pairs: Vec<usize> = (0..grid.columns.len().min(MOST_COLUMNS).saturating_sub(1))
        .filter(|&j| is_point(j))
        .collect();
    let moving: Vec<usize> = pairs
        .iter()
        .copied()
        .filter(|&j| moves(wider(grid, j)))
        .collect();
    let extent = |j: usize| deviation(&grid.columns[j]).hypot(deviation(&grid.columns[j + 1]));
    let mut chains = Vec::new();
    for &first in &moving {
        let fixed = circle(grid, first, None).filter(|own| is_one_instrument(grid, first, own));
        // Of two points on one link, the pivot is that which does not itself go round a centre.
        let may_be_pivot = |&&j: &&usize| {
            j.abs_diff(first) > 1
                && circle(grid, j, None).is_none_or(|_| extent(j) < TREMBLE * extent(first))
                && extent(first) > TREMBLE * extent(j)
        };
        let tracked = pairs
            .iter()
            .filter(may_be_pivot)
            .filter_map(|&j| Some((j, circle(grid, first, Some(j))?)));
        let tracked = tracked.min_by(|(_, a), (_, b)| a.scatter.total_cmp(&b.scatter));
        let is_steadier =
            |own: &Circle| fixed.is_none_or(|fixed| own.scatter < STEADIER * fixed.scatter);
        let mut chain = match (tracked.filter(|(_, own)| is_steadier(own)), fixed) {
            (Some((pivot, own)), _) => Chain {
                pivot: Some(pivot),
                points: vec![first],
                radius: own.radius,
            },
            (None, Some(own)) => Chain {
                pivot: None,
                points: vec![first],
                radius: own.radius,
            },
            (None, None) => continue,
        };
        let mut last = first;
        loop {
            let is_free = |j: usize| {
                chain
                    .points
                    .iter()
                    .chain(&chain.pivot)
                    .all(|&used| used.abs_diff(j) > 1)
            };
            // A point that goes round the pivot itself lies on the same rigid body.
            let is_next = |&&j: &&usize| {
                is_free(j)
                    && extent(j) > TREMBLE * extent(last)
                    && circle(grid, j, Some(last)).is_some()
                    && circle(grid, j, chain.pivot).is_none()
            };
            let Some(&next) = moving.iter().find(is_next) else {
                break;
            };
            chain.points.push(next);
            last = next;
        }
        let next_link = chain
            .points
            .get(1)
            .and_then(|&next| circle(grid, next, Some(first)));
        if next_link.is_none_or(|next| chain.radius > TREMBLE * next.radius) {
            chains.push(chain);
        }
    }
    let reach = |chain: &Chain| chain.points.last().map_or(0.0, |&last| extent(last));
    let widest = chains.iter().map(reach).fold(0.0, f64::max);
    chains.retain(|chain| reach(chain) > TREMBLE * widest);
    let still = |chain: &Chain| chain.pivot.map_or(0.0, extent);
    chains.into_iter().rev().max_by(|a, b| {
        a.points
            .len()
            .cmp(&b.points.len())
            .then(still(b).total_cmp(&still(a)))
    })
}
