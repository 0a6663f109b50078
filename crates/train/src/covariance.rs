//! The covariance P that noise gives a state x, followed by the zeros b of the sensors.

use hamfit_core::{Dynamics, States};

use crate::Noise;
use crate::matrices::{Matrices, dot, product};

/// What happens between two rows.
#[derive(Debug, Clone, Default)]
pub(crate) struct Interval {
    /// M, the derivative of x at its end by x at its start.
    pub(crate) transition: Matrices,
    /// Its length dt.
    pub(crate) length: Vec<f64>,
    /// For each entry j of x, the change of it that changes output j by one.
    gains: States,
}

impl Interval {
    /// `readings` are those at its end.
    pub(crate) fn new(transition: Matrices, length: Vec<f64>, readings: &Matrices) -> Self {
        let gain = |j: usize, k: usize| match readings.entry(j, j)[k] {
            0.0 => 0.0,
            slope => slope.recip(),
        };
        Self {
            gains: States::from_fn(transition.rows(), transition.lanes(), gain),
            transition,
            length,
        }
    }

    /// Two vectors g whose Σ ggᵀ is the covariance that a unit force on entry `j` adds to x.
    ///
    /// A kick at the start has the effect MG, and one at the end G. Between them the effect is taken to be linear in the
    /// time, which is exact in free flight. Its mean square is then that of the mean, and a twelfth of that of the range.
    pub(crate) fn kicks(&self, j: usize) -> [Vec<f64>; 2] {
        let lanes = self.length.len();
        let entries = (0..self.transition.rows()).map(|i| self.transition.entry(i, j));
        let mut mean = entries.collect::<Vec<_>>().concat();
        let mut range = mean.clone();
        for k in j * lanes..(j + 1) * lanes {
            mean[k] += 1.0;
            range[k] -= 1.0;
        }
        let factors = |share: f64| -> Vec<f64> {
            let lanes = self.length.iter().zip(self.gains.row(j));
            lanes.map(|(dt, g)| g * (share * dt.abs()).sqrt()).collect()
        };
        [
            product(&factors(1.0 / 4.0), &mean),
            product(&factors(1.0 / 12.0), &range),
        ]
    }
}

/// For each output its derivative h by (x, b), which has `size` entries. `y` holds x and the signals.
pub(crate) fn readings(model: &dyn Dynamics, y: &States, size: usize) -> Matrices {
    let dim = model.coordinates().dim();
    let width = model.coordinates().width();
    let mut jacobian = States::default();
    if let Some(reading) = model.reading() {
        reading.jacobian(y, &mut jacobian);
    }
    let mut readings = Matrices::zeros(width, size, y.len());
    for i in 0..width {
        if jacobian.is_empty() {
            readings.entry_mut(i, i).fill(1.0);
        } else {
            let slopes = &jacobian.as_slice()[i * dim * y.len()..][..dim * y.len()];
            readings.row_mut(i)[..slopes.len()].copy_from_slice(slopes);
        }
        if size > dim {
            readings.entry_mut(i, dim + i).fill(1.0);
        }
    }
    readings
}

/// It has entries for b only if the noise has zeros.
#[derive(Debug, Clone, Default)]
pub struct Covariance {
    pub(crate) matrix: Matrices,
    dim: usize,
}

impl Covariance {
    /// That at the start, where the `dim` entries of x are known.
    pub fn new(noise: &Noise, dim: usize, lanes: usize) -> Self {
        let zeros = if noise.has_zeros() { noise.width() } else { 0 };
        let mut matrix = Matrices::zeros(dim + zeros, dim + zeros, lanes);
        for i in 0..zeros {
            matrix
                .entry_mut(dim + i, dim + i)
                .fill(noise.zero[i].powi(2));
        }
        Self { matrix, dim }
    }

    /// The entries of (x, b).
    pub(crate) fn size(&self) -> usize {
        self.matrix.rows()
    }

    /// P ← M P Mᵀ + Q.
    pub(crate) fn predict(&mut self, interval: &Interval, noise: &Noise) {
        self.matrix.transform_by(&interval.transition);
        for j in (0..self.dim).filter(|&j| noise.force[j] > 0.0) {
            for kick in interval.kicks(j) {
                self.matrix.add_outer(noise.force[j].powi(2), &kick, &kick);
            }
        }
        for i in 0..self.size() - self.dim {
            let variances = self.matrix.entry_mut(self.dim + i, self.dim + i);
            for (variance, dt) in variances.iter_mut().zip(&interval.length) {
                *variance += noise.drift[i].powi(2) * dt.abs();
            }
        }
    }

    /// Follows one state of `model` through a step of length `dt`, which ends at `y` and has these rows of M.
    pub fn advance(
        &mut self,
        model: &dyn Dynamics,
        noise: &Noise,
        y: &States,
        transition: &[States],
        dt: f64,
    ) {
        let transition = Matrices::of_rows(transition, self.dim);
        let readings = readings(model, y, self.size());
        self.predict(&Interval::new(transition, vec![dt], &readings), noise);
    }

    /// The variance of a new measurement of each output, at the one state `y`.
    pub fn scatter(&self, model: &dyn Dynamics, noise: &Noise, y: &States) -> Vec<f64> {
        let readings = readings(model, y, self.size());
        let values = model.outputs(y).point(0);
        let variance = |i: usize| {
            let h = readings.row(i);
            dot(h, &self.matrix.combination(h), 1)[0] + noise.variance(i, values[i])
        };
        (0..noise.width()).map(variance).collect()
    }
}
