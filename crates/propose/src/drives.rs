//! Columns that push the system, and are not pushed back.
//!
//! The acceleration of a position follows from the state and the inputs. That of an input does not, or does
//! without the state.

use crate::angles::{MOST_POSITIONS, forces, pushes, rates};
use crate::grid::Grid;
use crate::motion::Motion;
use crate::statistics::{deviation, explain, map, mean, standard};

/// A column matters to an acceleration if the residual is this many times larger without it, and by this much in
/// −2 ln of the odds.
const MATTERS: f64 = 1.15;
const DECISIVE: f64 = 50.0;
/// An equation holds if it leaves less than this many times the share that the best one does, or less than this share.
const AS_WELL: f64 = 2.5;
const CLOSELY: f64 = 0.03;

/// A column swings by itself if its own state leaves less than this share of its acceleration.
const OWN_SWING: f64 = 0.4;
/// The mean fourth power of a tone or a sweep of unit variance is 3/2. Beats and decay raise it beyond this.
const ONE_AMPLITUDE: f64 = 1.6;

/// How well the acceleration of one position is explained.
#[derive(Clone, Copy)]
struct Equation {
    share: f64,
    /// −2 ln of the odds for it, against a residual that is e times larger.
    weight: f64,
}

impl Equation {
    /// That of `positions[i]`, under `inputs`.
    fn new(grid: &Grid, positions: &[usize], i: usize, inputs: &[usize]) -> Option<Self> {
        let motion = Motion::new(grid, positions, &[]);
        let mut columns = forces(&motion, i, &rates(&motion, &vec![None; positions.len()]));
        columns.push(motion.force(&map(&standard(&motion.q[i]), |x| x.powi(3))));
        columns.extend(inputs.iter().flat_map(|&input| pushes(&motion, input)));
        let fit = explain(&motion.smooth(&motion.a[i]), &columns)?;
        Some(Self {
            share: fit.share,
            weight: motion.evidence(std::f64::consts::E, fit.rows),
        })
    }

    fn is_better_than(self, other: Self, ratio: f64) -> bool {
        other.share > ratio * self.share && self.weight * (other.share / self.share).ln() > DECISIVE
    }
}

/// Whether column `j` swings about a frequency of its own, with an amplitude that changes: as a body does,
/// however noisy its sensor, and neither a tone nor a broad signal.
fn swings_freely(grid: &Grid, j: usize) -> bool {
    let kurtosis = mean(&map(&standard(&grid.columns[j]), |x| x.powi(4)));
    kurtosis > ONE_AMPLITUDE
        && Equation::new(grid, &[j], 0, &[]).is_some_and(|free| free.share < OWN_SWING)
}

fn without(columns: &[usize], j: usize) -> Vec<usize> {
    columns
        .iter()
        .copied()
        .filter(|&other| other != j)
        .collect()
}

/// The inputs among `moving`, which might be positions, and among `others`, which cannot be. `has_rate` tells
/// whether the velocity of a column is in the file, as that of an input is not.
pub(crate) fn find(
    grid: &Grid,
    moving: &[usize],
    others: &[usize],
    has_rate: impl Fn(usize) -> bool,
) -> Vec<usize> {
    let others: Vec<usize> = others
        .iter()
        .copied()
        .filter(|&j| deviation(&grid.columns[j]).is_normal())
        .collect();
    let all = [moving, &others].concat();
    if all.len() > 2 * MOST_POSITIONS {
        return Vec::new();
    }
    let alone = |j: usize, inputs: &[usize]| Equation::new(grid, &[j], 0, inputs);
    let own: Vec<Option<Equation>> = moving
        .iter()
        .map(|&j| alone(j, &without(&all, j)))
        .collect();
    let best = own
        .iter()
        .flatten()
        .map(|equation| equation.share)
        .fold(f64::INFINITY, f64::min);
    let is_pushed = |n: usize| {
        let (own, free) = own[n].zip(alone(moving[n], &[]))?;
        Some(own.share < CLOSELY.max(AS_WELL * best) && own.is_better_than(free, MATTERS))
    };
    let has_rates = moving.iter().any(|&j| has_rate(j));
    let positions: Vec<usize> = (0..moving.len())
        .filter(|&n| has_rate(moving[n]) || (is_pushed(n) == Some(true) && !has_rates))
        .map(|n| moving[n])
        .collect();
    if positions.is_empty() || positions.len() > MOST_POSITIONS {
        return Vec::new();
    }
    // Inputs are taken one by one, so that a copy of one does not hide it.
    let mut inputs = Vec::new();
    for &j in all.iter().filter(|j| !positions.contains(j)) {
        let pushes = |i: usize| {
            let with = Equation::new(grid, &positions, i, &[&inputs[..], &[j]].concat())?;
            // Beside whole states, a column that moves by no law of its own is most likely a drive.
            let ratio = if has_rates && moving.contains(&j) {
                1.0
            } else {
                MATTERS
            };
            Some(with.is_better_than(Equation::new(grid, &positions, i, &inputs)?, ratio))
        };
        let is_position = moving.iter().position(|&k| k == j).is_some_and(|n| {
            if has_rates {
                is_pushed(n) == Some(true) && own[n].is_some_and(|own| own.share < CLOSELY)
            } else {
                swings_freely(grid, j)
            }
        });
        if !is_position && (0..positions.len()).any(|i| pushes(i) == Some(true)) {
            inputs.push(j);
        }
    }
    inputs.sort_unstable();
    inputs
}
