//! The spread, noise and time scale of the data, measured without a model.

use std::f64::consts::TAU;

use hamfit_core::{Coordinates, NORMAL_MEDIAN, Trajectories};
use rayon::prelude::*;

use crate::polynomial::difference_weight;
use crate::sampling::{median_interval, some_rows, some_values};
use crate::{Error, Rows, median};

/// The most places at which a statistic is taken. It is then right to about 1%.
const PLACES: usize = 8000;
/// Half as many do for the noise, which is dear. The rate of change is a difference of two
/// statistics, and needs more.
const NOISE_PLACES: usize = PLACES / 2;
const CHANGE_PLACES: usize = 4 * PLACES;
/// The orders of difference from which noise is estimated, the highest that the runs allow first.
const ORDERS: [usize; 5] = [6, 4, 3, 2, 1];
/// Differences of white noise give the same estimate at every order. Those of smooth motion fall
/// below this share from one order to the next.
const WHITE_RATIO: f64 = 0.6;
/// Roughness above this share of the spread leaves no motion to tell noise from.
const MOST_NOISE: f64 = 0.8;
/// With rows more than this many time scales apart, the motion itself is rough.
const COARSE_INTERVAL: f64 = 0.6;
/// A lag that takes more than this many usual intervals a row spans a gap.
const GAP_INTERVALS: f64 = 3.0;
/// Motion stands out of the noise once the mean square change has grown by this factor.
const CLEAR_GROWTH: f64 = 2.5;
/// Unrelated rows differ by twice the variance, to within this share.
const UNRELATED_TOLERANCE: f64 = 0.2;
/// Without visible motion the time scale is this many of the longest runs; and at most this many.
const STILL_TIME: f64 = 10.0;
const LONGEST_TIME: f64 = 1e6;

/// At the end of n rows, the slope of a cubic has this over n³ times the variance of their noise, in units of the interval.
const CUBIC_SLOPE_VARIANCE: f64 = 1200.0;
/// A first guess of a rate may be off by this share of its size, so that it keeps its sign. A cubic follows a swing that well
/// for this many time scales.
const GUESS_ERROR: f64 = 0.2;
const LONGEST_GUESS: f64 = 1.5;

/// What is known of one measured column.
#[derive(Debug, Clone)]
pub(crate) struct Column {
    /// The standard deviation, at most one radian for an angle.
    pub(crate) spread: f64,
    /// An upper bound on the noise, from high differences. Zero if runs are too short.
    pub(crate) roughness: f64,
    /// Whether that bound is met: differences of higher order no longer lower it.
    pub(crate) is_white: bool,
    motion: Motion,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Motion {
    /// It is measured nowhere, and need not be.
    Hidden,
    Constant,
    /// Each row is unrelated to the one before.
    Noise,
    /// The mean square rate of change, in spreads.
    SquareRate(f64),
}

#[derive(Debug, Clone)]
pub(crate) struct Survey {
    pub(crate) columns: Vec<Column>,
    /// The time in which the state moves by its spread.
    pub(crate) time: f64,
}

/// Mean squares over some lag.
#[derive(Clone, Copy)]
struct Change {
    value: f64,
    time: f64,
}

/// The standard deviation of column `i`, if it has values.
pub(crate) fn spread(data: &Trajectories, runs: &[Rows], i: usize) -> Option<f64> {
    let values = some_values(data, runs, i, PLACES);
    let count = values.len() as f64;
    let first = *values.first()?;
    let mean = first + values.iter().map(|x| x - first).sum::<f64>() / count;
    Some((values.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / count).sqrt())
}

/// The noise that would explain the differences of this order in column `i`.
pub(crate) fn roughness(data: &Trajectories, runs: &[Rows], i: usize, order: usize) -> Option<f64> {
    let mut sizes = Vec::new();
    for (n, _) in some_rows(runs, order, NOISE_PLACES) {
        let times = &data.times()[n..=n + order];
        let mut sum = 0.0;
        let mut norm = difference_weight(times, 0).powi(2);
        for k in 1..=order {
            let weight = difference_weight(times, k);
            sum += weight * (data.row(n + k)[i] - data.row(n)[i]);
            norm += weight * weight;
        }
        let size = sum.abs() / norm.sqrt();
        // A reading that does not change at all says nothing about the noise.
        if size > 0.0 {
            sizes.push(size);
        }
    }
    median(sizes).map(|size| size / NORMAL_MEDIAN)
}

/// The change of column `i` over `lag` rows.
fn change(
    data: &Trajectories,
    runs: &[Rows],
    i: usize,
    lag: usize,
    interval: f64,
) -> Option<Change> {
    let mut sum = Change {
        value: 0.0,
        time: 0.0,
    };
    let mut count = 0.0;
    for (n, _) in some_rows(runs, lag, CHANGE_PLACES) {
        let dy = data.row(n + lag)[i] - data.row(n)[i];
        let dt = data.times()[n + lag] - data.times()[n];
        if !dy.is_nan() && dt <= GAP_INTERVALS * interval * lag as f64 {
            sum.value += dy * dy;
            sum.time += dt * dt;
            count += 1.0;
        }
    }
    (count > 0.0).then(|| Change {
        value: sum.value / count,
        time: sum.time / count,
    })
}

/// The mean square rate of change of column `i`, or `None` if it looks like noise alone.
///
/// Noise adds the same amount to the mean square change at every lag, so it cancels between two.
fn square_rate(
    data: &Trajectories,
    runs: &[Rows],
    i: usize,
    variance: f64,
    interval: f64,
) -> Option<f64> {
    let longest = median(runs.iter().map(|rows| rows.len() as f64 - 1.0).collect())? as usize;
    let lags = (0..usize::BITS)
        .map(|k| 1 << k)
        .take_while(|&lag| lag < longest)
        .chain([longest.max(1)]);
    let mut changes = lags.filter_map(|lag| change(data, runs, i, lag, interval));
    let first = changes.next()?;
    let is_coarse = first.value > variance;
    let mut later: Vec<Change> = Vec::new();
    for change in changes {
        later.push(change);
        if change.value >= CLEAR_GROWTH * first.value || (is_coarse && later.len() == 2) {
            break;
        }
    }
    let is_unrelated =
        |change: &Change| (change.value / (2.0 * variance) - 1.0).abs() < UNRELATED_TOLERANCE;
    match later.iter().max_by(|a, b| a.value.total_cmp(&b.value)) {
        Some(_) if is_unrelated(&first) && later.iter().all(is_unrelated) => None,
        Some(largest) if !is_coarse => {
            Some(((largest.value - first.value) / (largest.time - first.time)).max(0.0))
        }
        _ => Some(first.value / first.time),
    }
}

impl Column {
    /// `None` if column `i` holds no values. `turn` is its period, if it is an angle.
    fn new(
        data: &Trajectories,
        runs: &[Rows],
        i: usize,
        turn: Option<f64>,
        interval: f64,
    ) -> Option<Self> {
        let whole = spread(data, runs, i)?;
        let spread = whole.min(turn.map_or(f64::INFINITY, |turn| turn / TAU));
        let mut column = Self {
            spread,
            roughness: 0.0,
            is_white: false,
            motion: Motion::Constant,
        };
        let mut by_order = ORDERS
            .into_iter()
            .filter_map(|order| roughness(data, runs, i, order));
        if let (Some(highest), Some(lower)) = (by_order.next(), by_order.next()) {
            column.roughness = highest;
            column.is_white = highest > WHITE_RATIO * lower && highest < MOST_NOISE * whole;
        }
        if whole > 0.0 {
            column.motion = match square_rate(data, runs, i, whole * whole, interval) {
                Some(rate) => Motion::SquareRate(rate / (spread * spread)),
                None => Motion::Noise,
            };
        }
        Some(column)
    }
}

impl Survey {
    /// For each angle, the time over which a cubic must be fitted for its noise to leave a usable slope; zero for other columns. A
    /// start that turns in the wrong sense is a minimum of its own. Rows are this `interval` apart.
    pub(crate) fn guess_spans(&self, coordinates: &Coordinates, interval: f64) -> Vec<f64> {
        let span = |(i, column): (usize, &Column)| match column.motion {
            Motion::SquareRate(square) if column.is_white && coordinates.turn(i).is_some() => {
                let allowed = GUESS_ERROR * column.spread * square.sqrt() * interval;
                let rows = (CUBIC_SLOPE_VARIANCE * (column.roughness / allowed).powi(2)).cbrt();
                (rows * interval).min(LONGEST_GUESS * self.time)
            }
            _ => 0.0,
        };
        self.columns.iter().enumerate().map(span).collect()
    }

    pub(crate) fn new(
        data: &Trajectories,
        runs: &[Rows],
        coordinates: &Coordinates,
        hidden: &[bool],
    ) -> Result<Self, Error> {
        let times = data.times();
        let interval = median_interval(times, runs, PLACES);
        let measured: Vec<Option<Column>> = (0..data.dim())
            .into_par_iter()
            .map(|i| Column::new(data, runs, i, coordinates.turn(i), interval))
            .collect();
        let mut columns = Vec::new();
        for (i, column) in measured.into_iter().enumerate() {
            let unmeasured = Column {
                spread: f64::NAN,
                roughness: 0.0,
                is_white: false,
                motion: Motion::Hidden,
            };
            let column = column.or((hidden.get(i) == Some(&true)).then_some(unmeasured));
            columns.push(column.ok_or_else(|| {
                Error(format!(
                    "column `{}` holds no values; choose another",
                    coordinates.output(i)
                ))
            })?);
        }
        let rates = square_rates(&columns, coordinates)?;
        let longest = runs
            .iter()
            .map(|rows| times[rows.end - 1] - times[rows.start])
            .fold(interval, f64::max);
        let time = if rates.iter().all(|&rate| rate == 0.0) {
            STILL_TIME * longest
        } else {
            let mean = rates.iter().sum::<f64>() / rates.len() as f64;
            mean.sqrt().recip().min(LONGEST_TIME * longest)
        };
        for column in &mut columns {
            column.is_white &= interval < COARSE_INTERVAL * time;
        }
        Ok(Self { columns, time })
    }

    pub(crate) fn relative_noise(&self) -> Option<f64> {
        let white = self.columns.iter().filter(|column| column.is_white);
        white
            .map(|column| column.roughness / column.spread)
            .reduce(f64::min)
    }
}

/// The mean square rates of the columns that move, or the reason why the data shows no motion.
fn square_rates(columns: &[Column], coordinates: &Coordinates) -> Result<Vec<f64>, Error> {
    if columns
        .iter()
        .all(|column| matches!(column.motion, Motion::Constant | Motion::Hidden))
    {
        return Err(Error(
            "no column ever changes, so there is no motion to learn from; check the columns"
                .to_owned(),
        ));
    }
    let mut rates = Vec::new();
    for (i, column) in columns.iter().enumerate() {
        let name = coordinates.output(i);
        match column.motion {
            Motion::SquareRate(rate) => rates.push(rate),
            // The motion of particles may lie in a plane.
            Motion::Constant if coordinates.particles.is_none() => {
                return Err(Error(format!(
                    "column `{name}` never changes, so nothing can be learned from it; leave it and \
                     its partner out"
                )));
            }
            Motion::Constant | Motion::Noise | Motion::Hidden => {}
        }
    }
    if rates.is_empty() {
        return Err(Error(
            "each row is unrelated to the one before it, so the data is noise or is sampled far \
             too slowly; check the columns and --trajectory, or sample faster"
                .to_owned(),
        ));
    }
    Ok(rates)
}
