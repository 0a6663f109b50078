//! Columns that follow from others, and so add no way for the system to move.

use std::f64::consts::PI;

use crate::Channels;
use crate::grid::Grid;
use crate::statistics::{deviation, explain, map, product, standard};

/// A column follows from others if they leave less than this share of it, noise aside. A second mode that
/// is so small is lost among a tracker's errors.
const FOLLOWS: f64 = 0.02;
/// The noise may be this many times its estimate.
const NOISE_MARGIN: f64 = 1.5;
/// A bob hardly moves along its string. That axis follows from the other if this share of it is left,
/// and that is no more than [`FOLLOWS`] of the other's motion.
const MOSTLY: f64 = 0.5;
/// The highest power of one column, and of two together.
const DEGREE_OF_ONE: i32 = 5;
const DEGREE_OF_TWO: i32 = 3;
/// The most positions of which pairs and products are tried.
const FEW: usize = 4;
/// A column needs two others if either alone leaves this many times more.
const NEEDS_BOTH: f64 = 3.0;
/// A wave explains a column as well as a parabola does if it leaves less than this many times as much.
const AS_WELL: f64 = 1.02;
/// The radii in x = r sin θ and y = r cos θ agree to this factor.
const SAME_RADIUS: f64 = 1.25;

/// Tests on the columns of one grid.
#[derive(Clone, Copy)]
pub(crate) struct Dependence<'a> {
    pub(crate) channels: Channels<'a>,
    pub(crate) grid: &'a Grid,
}

impl Dependence<'_> {
    fn relative_noise(&self, j: usize) -> f64 {
        self.grid.noise(j) / deviation(&self.grid.columns[j])
    }

    /// The share of column `j` that noise in it and in its `parents` leaves unexplained.
    fn allowance(&self, j: usize, parents: &[usize]) -> f64 {
        let inherited = parents
            .iter()
            .map(|&parent| self.relative_noise(parent))
            .fold(0.0, f64::max);
        FOLLOWS
            .hypot(NOISE_MARGIN * self.relative_noise(j).hypot(inherited))
            .min(MOSTLY)
    }

    fn is_explained(&self, j: usize, parents: &[usize], columns: &[Vec<f64>]) -> bool {
        explain(&self.grid.columns[j], columns)
            .is_some_and(|fit| fit.share < self.allowance(j, parents))
    }

    fn waves(&self, j: usize, radians: f64) -> [Vec<f64>; 2] {
        [f64::sin, f64::cos].map(|wave| map(&self.grid.columns[j], |x| wave(radians * x)))
    }

    /// Whether `j` is `parent` in other units, or about another zero.
    pub(crate) fn is_copy(&self, j: usize, parent: usize) -> bool {
        self.is_explained(
            j,
            &[parent],
            std::slice::from_ref(&self.grid.columns[parent]),
        )
    }

    /// Whether `j` is a function of `parent`.
    pub(crate) fn follows(&self, j: usize, parent: usize) -> bool {
        let x = standard(&self.grid.columns[parent]);
        let mut columns: Vec<Vec<f64>> = (1..=DEGREE_OF_ONE)
            .map(|power| map(&x, |x| x.powi(power)))
            .collect();
        columns.extend(self.waves(parent, 1.0));
        let Some(fit) = explain(&self.grid.columns[j], &columns) else {
            return false;
        };
        let linear = explain(&self.grid.columns[j], &columns[..1]).map_or(0.0, |line| line.share);
        let is_slight = self.channels.units[j] == self.channels.units[parent]
            && fit.residual < FOLLOWS * deviation(&self.grid.columns[parent]);
        fit.share < self.allowance(j, &[parent]) || (is_slight && fit.share < MOSTLY * linear)
    }

    /// The `positions` of which `j` is a function, if there are such.
    pub(crate) fn parents(&self, j: usize, positions: &[usize]) -> Option<Vec<usize>> {
        if let Some(&parent) = positions.iter().find(|&&parent| self.follows(j, parent)) {
            return Some(vec![parent]);
        }
        for (n, &a) in positions.iter().enumerate().take(FEW) {
            for &b in &positions[..n] {
                let [x, y] = [a, b].map(|parent| standard(&self.grid.columns[parent]));
                let mut columns = [self.waves(a, 1.0), self.waves(b, 1.0)].concat();
                for degree in 1..=DEGREE_OF_TWO {
                    for k in 0..=degree {
                        columns.push(product(
                            &map(&x, |x| x.powi(k)),
                            &map(&y, |y| y.powi(degree - k)),
                        ));
                    }
                }
                if self.is_explained(j, &[a, b], &columns) {
                    return Some(vec![b, a]);
                }
            }
        }
        None
    }

    /// Whether `j` or its square is a quadratic in `positions` and their rates, as an energy, a distance or a speed is.
    pub(crate) fn follows_from_state(&self, j: usize, positions: &[usize]) -> bool {
        let mut state = Vec::new();
        for &i in positions {
            state.push(standard(&self.grid.columns[i]));
            state.push(standard(&self.grid.rate(&self.grid.columns[i])));
        }
        let mut columns = state.clone();
        if positions.len() <= FEW {
            for (n, a) in state.iter().enumerate() {
                columns.extend(state[..=n].iter().map(|b| product(a, b)));
            }
            columns.extend(positions.iter().flat_map(|&i| self.waves(i, 1.0)));
        }
        let square = map(&self.grid.columns[j], |x| x * x);
        let squares: Vec<Vec<f64>> = positions
            .iter()
            .map(|&i| map(&self.grid.columns[i], |x| x * x))
            .collect();
        let explains_square = |columns| {
            explain(&square, columns).is_some_and(|fit| fit.share < self.allowance(j, positions))
        };
        self.is_explained(j, positions, &columns)
            || explains_square(&columns)
            || explains_square(&squares)
    }

    /// Whether `j` is a sum of a position and its rate, and neither alone: the mark of a steady drive.
    pub(crate) fn is_out_of_phase(&self, j: usize, positions: &[usize]) -> bool {
        let &[q] = positions else { return false };
        let state = [
            self.grid.columns[q].clone(),
            self.grid.rate(&self.grid.columns[q]),
        ];
        let share = |columns: &[Vec<f64>]| {
            explain(&self.grid.columns[j], columns).map_or(f64::NAN, |fit| fit.share)
        };
        let both = share(&state);
        self.is_explained(j, positions, &state)
            && share(&state[..1]).min(share(&state[1..])) > NEEDS_BOTH * both.max(FOLLOWS)
    }

    /// The turn of `angle`, and the two of `others` that are a point which goes round a circle by it, if there are such.
    pub(crate) fn turn_of_circle(
        &self,
        angle: usize,
        others: &[usize],
    ) -> Option<(f64, [usize; 2])> {
        [1.0, PI / 180.0].into_iter().find_map(|radians| {
            let waves = self.waves(angle, radians);
            // On a short arc, a side of the circle passes for the angle of the other two. But it bends the wrong way.
            let line = std::slice::from_ref(&self.grid.columns[angle]);
            let arm = |&j: &usize| {
                let fit = explain(&self.grid.columns[j], &waves)?;
                let straight = explain(&self.grid.columns[j], line)?;
                let bent = explain(
                    &self.grid.columns[j],
                    &[line[0].clone(), product(&line[0], &line[0])],
                )?;
                (fit.share < MOSTLY && fit.share < AS_WELL * bent.share).then_some((
                    j,
                    fit.factors,
                    fit.share < MOSTLY * straight.share,
                ))
            };
            let arms: Vec<(usize, Vec<f64>, bool)> = others
                .iter()
                .filter(|&&j| j != angle)
                .filter_map(arm)
                .collect();
            // The arm along one axis is that along the other, turned by a right angle.
            let is_square = |a: &Vec<f64>, b: &Vec<f64>| {
                let area = (a[0] * b[1] - a[1] * b[0]).abs();
                SAME_RADIUS * area > a[0].hypot(a[1]).max(b[0].hypot(b[1])).powi(2)
            };
            // Two copies of the angle are no point: one of the two must bend.
            let mut bending = arms.iter().filter(|(.., bends)| *bends);
            bending.find_map(|(j, a, _)| {
                let (k, ..) = arms.iter().find(|(_, b, _)| is_square(a, b))?;
                Some((2.0 * PI / radians, [*j, *k]))
            })
        })
    }
}
