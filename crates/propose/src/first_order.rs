//! Whether columns are the states of a first-order system.
//!
//! The rate of a position is a state of its own, which the positions leave open. The rate of a state without inertia follows from
//! the states.

use crate::grid::Grid;
use crate::motion::Motion;
use crate::statistics::{explain, product, standard};

/// With more columns, their products would explain anything.
const MOST_STATES: usize = 6;
/// A rate follows from the states if their powers and products leave less than this share of it.
const LEFT: f64 = 0.2;

/// Whether the rate of each of `columns` follows from their values, by a polynomial of the second degree.
pub(crate) fn holds(grid: &Grid, columns: &[usize]) -> bool {
    if !(1..=MOST_STATES).contains(&columns.len()) {
        return false;
    }
    let motion = Motion::new(grid, columns, &[]);
    let states: Vec<Vec<f64>> = motion.q.iter().map(|x| standard(x)).collect();
    let mut terms = states.clone();
    for (n, first) in states.iter().enumerate() {
        terms.extend(states[n..].iter().map(|second| product(first, second)));
    }
    let terms: Vec<Vec<f64>> = terms.iter().map(|term| motion.force(term)).collect();
    let follows =
        |rate: &Vec<f64>| explain(&motion.smooth(rate), &terms).is_some_and(|fit| fit.share < LEFT);
    motion.v.iter().all(follows)
}
