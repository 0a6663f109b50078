//! The spread, noise and time scale of the data, measured without a model.

use hamfit_core::Trajectories;
use hamfit_model::Coordinates;
use rayon::prelude::*;

use crate::Error;
use crate::series::{Rows, median, some_rows};

/// The most places at which a statistic is taken.
const PLACES: usize = 8000;
/// The median of the absolute value of a standard normal variable.
pub(super) const NORMAL_MEDIAN: f64 = 0.6745;

#[derive(Debug)]
pub(crate) struct Survey {
    /// The standard deviation of each measured column, at most one radian for an angle.
    pub(crate) spread: Vec<f64>,
    /// An upper bound on the noise of each, from its high differences. Zero if runs are too short.
    pub(crate) roughness: Vec<f64>,
    /// Whether that bound is met: differences of higher order no longer lower it.
    pub(crate) white: Vec<bool>,
    pub(crate) time: f64,
}

pub(super) fn spread(data: &Trajectories, runs: &[Rows], i: usize) -> Option<f64> {
    let values: Vec<f64> = some_rows(runs, 0, PLACES).map(|(n, _)| data.row(n)[i]).filter(|x| !x.is_nan()).collect();
    let first = *values.first()?;
    let mean = first + values.iter().map(|x| x - first).sum::<f64>() / values.len() as f64;
    Some((values.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / values.len() as f64).sqrt())
}

/// The weights of the divided difference over `times`, which is zero for any polynomial of lower order.
pub(super) fn difference_weight(times: &[f64], k: usize) -> f64 {
    let unit = (times[times.len() - 1] - times[0]).recip();
    times.iter().enumerate().filter(|&(m, _)| m != k).map(|(_, t)| (times[k] - t) * unit).product::<f64>().recip()
}

/// The noise that would explain the differences of this order in column `i`.
fn roughness(data: &Trajectories, runs: &[Rows], i: usize, order: usize) -> Option<f64> {
    let size = |(n, _): (usize, &Rows)| {
        let times = &data.times()[n..=n + order];
        let (sum, norm) = (1..=order).fold((0.0, difference_weight(times, 0).powi(2)), |(sum, norm), k| {
            let weight = difference_weight(times, k);
            (sum + weight * (data.row(n + k)[i] - data.row(n)[i]), norm + weight * weight)
        });
        // A reading that does not change at all says nothing about the noise.
        Some(sum.abs() / norm.sqrt()).filter(|size| *size > 0.0)
    };
    median(some_rows(runs, order, PLACES / 2).filter_map(size).collect()).map(|size| size / NORMAL_MEDIAN)
}

/// The mean square change of column `i` over `lag` rows, and the mean square time that it takes.
fn change(data: &Trajectories, runs: &[Rows], i: usize, lag: usize, longest: f64) -> Option<(f64, f64)> {
    let pair =
        |(n, _): (usize, &Rows)| (data.row(n + lag)[i] - data.row(n)[i], data.times()[n + lag] - data.times()[n]);
    let pairs =
        some_rows(runs, lag, 4 * PLACES).map(pair).filter(|(dy, dt)| !dy.is_nan() && *dt <= longest * lag as f64);
    let (count, dy, dt) =
        pairs.fold((0.0, 0.0, 0.0), |(count, y, t), (dy, dt)| (count + 1.0, y + dy * dy, t + dt * dt));
    (count > 0.0).then(|| (dy / count, dt / count))
}

/// The mean square rate of change of column `i`, or `None` if it looks like noise alone.
///
/// Noise adds the same amount to the mean square change at every lag, so it cancels between two.
fn square_rate(data: &Trajectories, runs: &[Rows], i: usize, variance: f64, interval: f64) -> Option<f64> {
    let longest = median(runs.iter().map(|rows| rows.len() as f64 - 1.0).collect())? as usize;
    let lags = (0..usize::BITS).map(|k| 1 << k).take_while(|&lag| lag < longest).chain([longest.max(1)]);
    let mut changes = lags.filter_map(|lag| change(data, runs, i, lag, 3.0 * interval));
    let (first, first_time) = changes.next()?;
    let mut later: Vec<(f64, f64)> = Vec::new();
    for change in changes {
        later.push(change);
        if change.0 >= 2.5 * first || (first > variance && later.len() == 2) {
            break;
        }
    }
    let unrelated = |change: f64| (change / (2.0 * variance) - 1.0).abs() < 0.2;
    match later.iter().max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some(_) if unrelated(first) && later.iter().all(|change| unrelated(change.0)) => None,
        Some(&(change, time)) if first <= variance => Some(((change - first) / (time - first_time)).max(0.0)),
        _ => Some(first / first_time),
    }
}

impl Survey {
    pub(super) fn new(data: &Trajectories, runs: &[Rows], coordinates: &Coordinates) -> Result<Self, Error> {
        let times = data.times();
        let interval =
            median(some_rows(runs, 1, PLACES).map(|(n, _)| times[n + 1] - times[n]).collect()).unwrap_or(1.0);
        let measure = |i: usize| {
            let name = &coordinates.names[i];
            let whole = spread(data, runs, i)
                .ok_or_else(|| Error::Data(format!("column `{name}` holds no values; choose another")))?;
            let radian = coordinates
                .periods
                .get(i)
                .copied()
                .flatten()
                .map_or(f64::INFINITY, |turn| turn / std::f64::consts::TAU);
            let mut by_order = [6, 4, 3, 2, 1].into_iter().filter_map(|order| roughness(data, runs, i, order));
            let (roughness, white) = by_order
                .next()
                .zip(by_order.next())
                .map_or((0.0, false), |(highest, lower)| (highest, highest > 0.6 * lower));
            let spread = whole.min(radian);
            let rate = (whole > 0.0)
                .then(|| square_rate(data, runs, i, whole * whole, interval).map(|rate| rate / (spread * spread)));
            Ok((spread, roughness, white && roughness < 0.8 * whole, rate))
        };
        let columns: Vec<Result<_, Error>> = (0..data.dim()).into_par_iter().map(measure).collect();
        let (spread, roughness, white, rates): (_, _, _, Vec<_>) = columns.into_iter().collect::<Result<_, _>>()?;
        let mut survey = Self { spread, roughness, white, time: 0.0 };
        let rates: Vec<Option<f64>> = rates.into_iter().flatten().collect();
        if rates.is_empty() {
            return Err(Error::Data(
                "no column ever changes, so there is no motion to learn from; check the columns".to_owned(),
            ));
        }
        // The motion of particles may lie in a plane.
        if let Some(i) =
            survey.spread.iter().position(|&spread| spread == 0.0).filter(|_| coordinates.particles.is_none())
        {
            let name = &coordinates.names[i];
            return Err(Error::Data(format!(
                "column `{name}` never changes, so nothing can be learned from it; leave it and its partner out"
            )));
        }
        let moving: Vec<f64> = rates.into_iter().flatten().collect();
        if moving.is_empty() {
            return Err(Error::Data(
                "each row is unrelated to the one before it, so the data is noise or is sampled far too slowly; check the \
                 columns and --trajectory, or sample faster"
                    .to_owned(),
            ));
        }
        let longest = runs.iter().map(|rows| times[rows.end - 1] - times[rows.start]).fold(interval, f64::max);
        survey.time = (moving.iter().sum::<f64>() / moving.len() as f64).sqrt().recip().min(1e6 * longest);
        if moving.iter().all(|&rate| rate == 0.0) {
            survey.time = 10.0 * longest;
        }
        // In coarsely sampled data the motion itself is rough.
        survey.white.iter_mut().for_each(|white| *white &= interval < 0.6 * survey.time);
        Ok(survey)
    }

    pub(crate) fn relative_noise(&self) -> Option<f64> {
        (0..self.spread.len()).filter(|&i| self.white[i]).map(|i| self.roughness[i] / self.spread[i]).reduce(f64::min)
    }
}
