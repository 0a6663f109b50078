//! How far a fitted model can be trusted: where it has seen data, and the errors of its energy.

use hamfit_core::{
    Coordinates, Dynamics, ParameterSink, States, Trainable, VectorField, short_way,
};
use hamfit_solve::norm;
use serde::{Deserialize, Serialize};

use crate::{Model, Normalisation, Precision};

/// The states that stand for the data in a model file.
const LANDMARKS: usize = 512;
/// The states whose distance to the nearest landmark is measured.
const PROBES: usize = 1500;
/// The radius is this many times the largest such distance, since the probes are only a sample, and
/// at least this many spreads.
const RADIUS_MARGIN: f64 = 1.5;
const LEAST_RADIUS: f64 = 0.5;
/// The box is wider than the data by this share at either side, so that its own edge lies within.
const BOX_MARGIN: f64 = 0.05;
/// The states whose errors are worked out together. Their slopes stay in the cache.
const BATCH: usize = 64;

/// The region that the training data covered: a box, and within it the surroundings of a sample.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Coverage {
    low: Vec<f64>,
    high: Vec<f64>,
    /// A distance, in spreads, within which every training state has a landmark.
    radius: f64,
    /// Observed states with their signals, one after another. The model file stores them as a tensor.
    #[serde(skip)]
    pub(crate) landmarks: Vec<f64>,
}

/// The square distance in `spreads` between two states with these `coordinates`. Angles take the short way round.
fn square_distance(coordinates: &Coordinates, spreads: &[f64], a: &[f64], b: &[f64]) -> f64 {
    let gap = |i: usize| short_way(a[i] - b[i], coordinates.turn(i));
    (0..coordinates.dim())
        .map(|i| (gap(i) / spreads[i]).powi(2))
        .sum()
}

impl Coverage {
    /// The region of the observed states `sample`, of which there must be some.
    pub fn new(model: &dyn Dynamics, sample: &States) -> Self {
        let (coordinates, spreads) = (model.coordinates(), model.spreads());
        let bound = |pick: fn(f64, f64) -> f64| {
            (0..sample.dim())
                .map(|i| sample.row(i).iter().copied().fold(sample.row(i)[0], pick))
                .collect()
        };
        let count = LANDMARKS.min(sample.len());
        let landmarks = (0..count)
            .flat_map(|n| sample.point(n * sample.len() / count))
            .collect();
        let mut coverage = Self {
            low: bound(f64::min),
            high: bound(f64::max),
            radius: 0.0,
            landmarks,
        };
        let probes = (0..sample.len())
            .rev()
            .step_by(sample.len().div_ceil(PROBES) | 1);
        let nearest = |k: usize| {
            let point = sample.point(k);
            coverage
                .landmarks
                .chunks(sample.dim())
                .map(|mark| square_distance(coordinates, spreads, mark, &point))
                .fold(f64::MAX, f64::min)
        };
        coverage.radius =
            (RADIUS_MARGIN * probes.map(nearest).fold(0.0, f64::max).sqrt()).max(LEAST_RADIUS);
        coverage
    }

    /// A sample of the training states.
    pub fn landmarks(&self) -> States {
        States::from_points(self.low.len(), &self.landmarks)
    }

    /// States in which each coordinate ranges as in the data, but independently of the others. A law claims to hold there too.
    pub fn mixed_states(&self) -> States {
        /// The multiples of the golden ratio spread evenly, and in no step with the data's order.
        const GOLDEN: f64 = 0.618_033_988_749_895;
        let marks = self.landmarks();
        let count = marks.len();
        let pick =
            |i: usize, k: usize| ((k * (i * i + 1) + i) as f64 * GOLDEN).fract() * count as f64;
        States::from_fn(marks.dim(), count, |i, k| marks.row(i)[pick(i, k) as usize])
    }

    /// The lowest and highest value of coordinate `i` in the data.
    pub fn range(&self, i: usize) -> (f64, f64) {
        (self.low[i], self.high[i])
    }

    /// Whether the observed state `y` lies in the region, and its parameters do if they follow it.
    pub fn contains(&self, model: &Model, y: &[f64]) -> bool {
        let dim = model.coordinates().names.len();
        let spread = |i: usize| {
            if i < dim {
                model.scaling().spread[i]
            } else {
                0.0
            }
        };
        let count = y
            .len()
            .min(dim + model.coordinates().signals.parameters.len());
        let within = |i: usize| {
            let margin = BOX_MARGIN * (self.high[i] - self.low[i]).max(spread(i));
            let above = y[i] - self.low[i] + margin;
            let period = model.coordinates().turn(i);
            (0.0..=self.high[i] - self.low[i] + 2.0 * margin)
                .contains(&period.map_or(above, |period| above.rem_euclid(period)))
        };
        (0..count).all(within)
            && self.landmarks.chunks(self.low.len()).any(|mark| {
                square_distance(model.coordinates(), model.spreads(), mark, y)
                    <= self.radius.powi(2)
            })
    }

    pub(crate) fn fits(&self, dim: usize) -> bool {
        (self.low.len(), self.high.len()) == (dim, dim)
            && !self.landmarks.is_empty()
            && self.landmarks.len().is_multiple_of(dim)
    }
}

/// Fixes what the motion leaves free: the reported energy is `gain` × H − `offset`.
///
/// A formula is reported as it is. A network's energy has mean zero over the data and, given
/// velocities and nothing that fixes its scale, a mean inertia ∂²H/∂v₁² of one.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Calibration {
    /// The factor on H.
    pub gain: f64,
    /// What is then subtracted.
    pub offset: f64,
}

/// The mean energy over `states`, followed by its derivative by each parameter.
fn mean_energy(model: &Model, states: &States) -> Vec<f64> {
    let (energy, slopes) = model.energy_with_slopes(states);
    let rows = energy
        .as_slice()
        .chunks(states.len())
        .chain(slopes.as_slice().chunks(states.len()));
    rows.map(|row| row.iter().sum::<f64>() / states.len() as f64)
        .collect()
}

/// The mean of ∂²H/∂v₁² over `states` with its derivatives likewise, if that is what fixes the scale.
fn mean_inertia(model: &Model, states: &States) -> Option<Vec<f64>> {
    model
        .coordinates()
        .rates
        .as_ref()
        .filter(|_| !model.has_own_scale())?;
    let d = model.coordinates().d();
    let speed = model.scaling().spread[d];
    let at = |v: f64| {
        mean_energy(
            model,
            &States::from_fn(states.dim(), states.len(), |i, k| {
                if i < d || i >= 2 * d {
                    states.row(i)[k]
                } else {
                    v * f64::from(i == d)
                }
            }),
        )
    };
    Some(
        at(speed)
            .iter()
            .zip(at(0.0))
            .map(|(moving, still)| 2.0 * (moving - still) / (speed * speed))
            .collect(),
    )
}

impl Calibration {
    /// The calibration of `model` on the data of `coverage`.
    pub fn new(model: &Model, coverage: &Coverage) -> Self {
        if model.traits().normalisation == Normalisation::AsWritten {
            return Self {
                gain: 1.0,
                offset: 0.0,
            };
        }
        let states = coverage.landmarks();
        let gain = mean_inertia(model, &states).map_or(1.0, |inertia| 1.0 / inertia[0]);
        let energies = hamfit_core::Hamiltonian::value(model, &model.canonical(&states));
        Self {
            gain,
            offset: gain * energies.iter().sum::<f64>() / states.len() as f64,
        }
    }

    /// The standard error of the reported energy at observed states, each followed by its signals.
    pub fn errors(
        &self,
        model: &Model,
        coverage: &Coverage,
        precision: &Precision,
        points: &[f64],
    ) -> Vec<f64> {
        let states = coverage.landmarks();
        let (mean, inertia) = match model.traits().normalisation {
            Normalisation::AsWritten => (vec![0.0; model.parameters().len() + 1], None),
            Normalisation::OverData => (mean_energy(model, &states), mean_inertia(model, &states)),
        };
        let batch = |points: &[f64]| {
            let (energy, slopes) =
                model.energy_with_slopes(&States::from_points(states.dim(), points));
            let by_scale = |j: usize, k: usize| {
                inertia
                    .as_ref()
                    .map_or(0.0, |m| (energy.row(0)[k] - mean[0]) * m[1 + j] / m[0])
            };
            precision.errors(States::from_fn(slopes.dim(), slopes.len(), |j, k| {
                self.gain * (slopes.row(j)[k] - mean[1 + j] - by_scale(j, k))
            }))
        };
        points
            .chunks(BATCH * states.dim())
            .flat_map(batch)
            .collect()
    }
}

impl Model {
    /// The root mean square error of the rate of state `i` over the observed `states`, as a share of that rate.
    fn rate_error(&self, i: usize, precision: &Precision, states: &States) -> f64 {
        let y = self.canonical(states);
        let mut rates = States::default();
        self.field().eval(&y, &mut rates);
        let mut slopes = States::zeros(self.parameters().len(), y.len());
        let unit = States::from_fn(rates.dim(), y.len(), |j, _| f64::from(i == j));
        self.field()
            .pull_back(&y, &unit, ParameterSink::PerSample(slopes.as_mut_slice()));
        let size = norm(rates.row(i).iter().copied());
        if size == 0.0 {
            0.0
        } else {
            norm(precision.errors(slopes).into_iter()) / size
        }
    }

    /// The root mean square error of H over the observed `states`, as a share of its variation there. Its zero and scale do not
    /// count. Without an energy it is the largest such share among the rates. It is NaN if the model is undefined there.
    pub fn shape_error(&self, precision: &Precision, states: &States) -> f64 {
        if self.coordinates().d() == 0 {
            let errors =
                (0..self.coordinates().dim()).map(|i| self.rate_error(i, precision, states).abs());
            return errors.max_by(f64::total_cmp).unwrap_or(0.0);
        }
        let (mut energy, mut slopes) = self.energy_with_slopes(states);
        let centre = |row: &mut [f64]| {
            let mean = row.iter().sum::<f64>() / row.len() as f64;
            for x in row {
                *x -= mean;
            }
        };
        centre(energy.row_mut(0));
        let energy = energy.row(0);
        let variation: f64 = energy.iter().map(|h| h * h).sum();
        for j in 0..slopes.dim() {
            let row = slopes.row_mut(j);
            centre(row);
            let along = row
                .iter()
                .zip(energy)
                .map(|(slope, h)| slope * h)
                .sum::<f64>()
                / variation;
            for (slope, h) in row.iter_mut().zip(energy) {
                *slope -= along * h;
            }
        }
        (precision
            .errors(slopes)
            .iter()
            .map(|error| error * error)
            .sum::<f64>()
            / variation)
            .sqrt()
    }
}
