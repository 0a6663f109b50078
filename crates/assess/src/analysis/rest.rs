//! Where nothing moves, and the inputs that make a motion.

use hamfit_core::{Error, short_way};
use hamfit_solve::newton;
use serde::Serialize;

use super::linear::{Pole, poles_of, with_errors};
use super::{Region, error_at, region_of};
use crate::Fitted;

/// Nothing moves if the state moves by less than this many spreads in a time scale.
const STILL: f64 = 1e-6;
/// A value below this many spreads is a zero that was rounded.
const ROUNDING: f64 = 1e-14;
/// A rest must lie within this many spreads of the data's range, or the model says nothing about it.
const NEAR: f64 = 0.5;
/// Equilibria are sought from this many starts, and are the same if they are within this many spreads.
const STARTS: usize = 100;
const SAME: f64 = 1e-4;

/// A state in which nothing moves.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Equilibrium {
    /// The state.
    pub state: Vec<f64>,
    /// The standard error of each of its entries.
    pub standard_errors: Vec<Option<f64>>,
    /// The poles there.
    pub poles: Vec<Pole>,
    /// Whether none of them grows.
    pub is_stable: bool,
}

/// The point near `start` whose rates in `rows` are nearest to `wanted`, if only its entries `free` may change; and
/// what is left of those rates, in spreads for each time scale.
fn solve(
    model: &dyn Fitted,
    region: &Region,
    start: &[f64],
    free: &[usize],
    rows: &[usize],
    wanted: &[f64],
) -> Option<(Vec<f64>, f64)> {
    let weight = |i: usize| model.time_scale() / region.spreads[i];
    let linearized = |point: &[f64]| {
        let rates = model.rates(point);
        let pairs = rows.iter().zip(wanted);
        let target = pairs.map(|(&i, wanted)| (wanted - rates[i]) * weight(i));
        let mut columns: Vec<Vec<f64>> = Vec::new();
        for (&j, slopes) in free.iter().zip(model.rate_slopes(point, free, region)) {
            let column: Vec<f64> = rows
                .iter()
                .map(|&i| slopes[i] * region.spreads[j] * weight(i))
                .collect();
            // Along a free coordinate the slopes are only rounding.
            let acts = column.iter().any(|slope| slope.abs() > STILL);
            columns.push(if acts { column } else { vec![0.0; rows.len()] });
        }
        (target.collect(), columns)
    };
    let sized: Vec<(usize, f64)> = free.iter().map(|&j| (j, region.spreads[j])).collect();
    let (mut point, left) = newton(start, &sized, linearized)?;
    for (j, spread) in sized {
        if point[j].abs() < ROUNDING * spread {
            point[j] = 0.0;
        }
    }
    Some((point, left))
}

/// The point of rest near `start`, if only its entries `free` may change.
fn rest_by(model: &dyn Fitted, region: &Region, start: &[f64], free: &[usize]) -> Option<Vec<f64>> {
    let rows: Vec<usize> = (0..model.columns().len()).collect();
    let (point, left) = solve(model, region, start, free, &rows, &vec![0.0; rows.len()])?;
    (left < STILL).then_some(point)
}

/// The point of rest near `start`, under its signals.
pub(crate) fn rest_near(model: &dyn Fitted, region: &Region, start: &[f64]) -> Option<Vec<f64>> {
    rest_by(model, region, start, &region.moving())
}

/// Whether no small motion about `point` grows.
pub(crate) fn is_stable(model: &dyn Fitted, region: &Region, point: &[f64]) -> bool {
    poles_of(model, region, point).is_some_and(|poles| poles.iter().all(|pole| pole.real <= 0.0))
}

/// Whether nothing moves at `point`.
pub(super) fn is_at_rest(model: &dyn Fitted, region: &Region, point: &[f64]) -> bool {
    /// A state that is typed has few digits.
    const TYPED: f64 = 1e-3;
    let rates = model.rates(point);
    rates
        .iter()
        .zip(&region.spreads)
        .all(|(rate, spread)| rate.abs() * model.time_scale() < TYPED * spread)
}

impl Region {
    /// Whether entry `i` is a velocity or a momentum.
    pub(super) fn is_speed(&self, i: usize) -> bool {
        (self.positions..2 * self.positions).contains(&i)
    }

    /// The entries of a state that are not pinned.
    pub(super) fn moving(&self) -> Vec<usize> {
        (0..self.center.len())
            .filter(|i| !self.pinned.contains(i))
            .collect()
    }

    fn is_near(&self, i: usize, value: f64) -> bool {
        let [low, high] = self.ranges[i];
        let margin = NEAR * self.spreads[i];
        self.is_speed(i) || (low - margin..=high + margin).contains(&value)
    }

    fn holds(&self, state: &[f64]) -> bool {
        state
            .iter()
            .enumerate()
            .all(|(i, &value)| self.is_near(i, value))
    }
}

/// The likeliest point of rest within the data: a stable one if there is one. Where the inputs as they are allow none,
/// as for a magnet that must be held up, it is a rest under other inputs.
pub(super) fn likeliest_rest(model: &dyn Fitted, region: &Region) -> Option<Vec<f64>> {
    let dim = model.columns().len();
    let starts = || {
        region
            .starts
            .iter()
            .map(|state| [&state[..], &region.settings].concat())
    };
    let is_covered = |point: &Vec<f64>| region.holds(&point[..dim]);
    let rests: Vec<Vec<f64>> = starts()
        .filter_map(|start| rest_near(model, region, &start))
        .filter(is_covered)
        .collect();
    let stable = rests.iter().find(|point| is_stable(model, region, point));
    if let Some(rest) = stable.or(rests.first()) {
        return Some(rest.clone());
    }
    // Such a plant is held in the midst of its data.
    let mut middle: Vec<f64> = starts().next().filter(|_| !region.inputs.is_empty())?;
    let inputs = || region.inputs.iter().map(|input| input.place);
    for j in (0..dim).filter(|&i| !region.is_speed(i)).chain(inputs()) {
        middle[j] = (region.ranges[j][0] + region.ranges[j][1]) / 2.0;
    }
    let free: Vec<usize> = inputs().chain(0..dim).collect();
    rest_by(model, region, &middle, &free).filter(is_covered)
}

/// A stride for each of `count` entries. Being irrational, their multiples spread points evenly over a box.
pub(super) fn strides(count: usize) -> Vec<f64> {
    let primes = (2..).filter(|n: &usize| (2..*n).all(|k| !n.is_multiple_of(k)));
    primes
        .take(count)
        .map(|prime| (prime as f64).sqrt())
        .collect()
}

/// The equilibria of `model` within the range of its data, in the order of their states. Of a line of equilibria,
/// as a free cart has, one is given.
pub fn equilibria(model: &dyn Fitted) -> Result<Vec<Equilibrium>, Error> {
    let sliding = model.without_sticking();
    let model = sliding.as_deref().unwrap_or(model);
    let region = &region_of(model)?;
    if region.has_time {
        return Err(Error::usage(
            "the model depends on the time, so it has no equilibria",
        ));
    }
    let dim = model.columns().len();
    let mut starts = region.starts.clone();
    let strides = strides(dim);
    for k in 0..STARTS * usize::from(!starts.is_empty()) {
        let entry = |i: usize| {
            let [low, high] = region.ranges[i];
            if region.is_speed(i) || region.pinned.contains(&i) {
                region.starts[0][i]
            } else {
                low + (high - low) * (k as f64 * strides[i]).fract()
            }
        };
        starts.push((0..dim).map(entry).collect());
    }
    let mut points: Vec<Vec<f64>> = Vec::new();
    for start in starts {
        let Some(point) = rest_near(model, region, &[&start[..], &region.settings].concat()) else {
            continue;
        };
        let is_known = |other: &Vec<f64>| {
            let gap = |i: usize| short_way(point[i] - other[i], region.turns[i]);
            // Between two points of one line of equilibria, nothing moves either.
            let between = (0..point.len()).map(|i| {
                if i < dim {
                    other[i] + gap(i) / std::f64::consts::E
                } else {
                    other[i]
                }
            });
            let rates = model.rates(&between.collect::<Vec<_>>());
            (0..dim).all(|i| gap(i).abs() < SAME * region.spreads[i])
                || (0..dim).all(|i| rates[i].abs() * model.time_scale() < STILL * region.spreads[i])
        };
        if region.holds(&point[..dim]) && !points.iter().any(is_known) {
            points.push(point);
        }
    }
    points.sort_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
    let mut found = Vec::new();
    for point in points {
        let place = |other: &dyn Fitted| rest_near(other, region, &point);
        let Some(poles) = poles_of(model, region, &point) else {
            continue;
        };
        let errors = model.errors_of(
            &|other| place(other).unwrap_or_else(|| vec![f64::NAN; point.len()]),
            dim,
        );
        found.push(Equilibrium {
            state: point[..dim].to_vec(),
            standard_errors: (0..dim).map(|i| error_at(&errors, i)).collect(),
            is_stable: poles.iter().all(|pole| pole.real <= 0.0),
            poles: with_errors(model, region, poles, &place),
        });
    }
    Ok(found)
}

/// The inputs under which the velocities of `state` change at the rates `accelerations`: inverse dynamics. With fewer
/// inputs than positions they are the nearest in the sense of least squares.
pub fn inputs_for(
    model: &dyn Fitted,
    state: &[f64],
    accelerations: &[f64],
) -> Result<Vec<f64>, Error> {
    let region = &region_of(model)?;
    if region.inputs.is_empty() || region.positions == 0 {
        return Err(Error::usage(
            "inverse dynamics needs positions and an input, whose unit is that of the torque; fit with --q and --input",
        ));
    }
    if accelerations.len() != region.positions {
        return Err(Error::usage(format!(
            "give {} acceleration(s), one for each position",
            region.positions
        )));
    }
    let free: Vec<usize> = region.inputs.iter().map(|input| input.place).collect();
    let rows: Vec<usize> = (region.positions..2 * region.positions).collect();
    let point = [state, &region.settings].concat();
    let slopes = model.rate_slopes(&point, &free, region);
    let acts = slopes
        .iter()
        .any(|slopes| rows.iter().any(|&i| slopes[i] != 0.0));
    // A large input is many strides away.
    let mut wide = region.clone();
    let rates = model.rates(&point);
    let sizes = rows
        .iter()
        .zip(accelerations)
        .map(|(&i, wanted)| (wanted - rates[i]).abs() * model.time_scale() / region.spreads[i]);
    let size = sizes.fold(1.0, f64::max);
    for &j in &free {
        wide.spreads[j] *= size;
    }
    let solved = solve(model, &wide, &point, &free, &rows, accelerations).filter(|_| acts);
    let (point, _) = solved.ok_or_else(|| {
        Error::usage(
            "no input gives those accelerations at once: it saturates, or acts only through a lag",
        )
    })?;
    Ok(free.iter().map(|&j| point[j]).collect())
}
