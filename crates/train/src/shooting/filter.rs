//! The Kalman filter of a window, from a start that is taken as known.
//!
//! Outputs are taken in one by one. With the derivative h of an output by (x, b), and its error ε so far,
//!
//! s = hᵀPh + var e,   (x, b) ← (x, b) − Ph ε/s,   P ← P − Ph hᵀP/s.
//!
//! These ε, the innovations, are independent, so they take the place of the residuals. Their derivatives by θ and by the
//! start go through the same steps, and the start is then eliminated as under white noise: de Jong's diffuse filter.
//!
//! The gains Ph/s count as constants. An innovation is then compared only with what was known before it, so neither a
//! random force nor feedback biases the fit.

use faer::Mat;
use hamfit_core::States;

use super::Tile;
use crate::Noise;
use crate::covariance::{Covariance, Interval};
use crate::matrices::{Matrices, dot, product};

/// What the filter does at one row.
#[derive(Debug, Clone, Default)]
pub(super) struct Update {
    /// The interval before the row. The first has none.
    pub(super) interval: Option<Interval>,
    /// For each output h, and Ph.
    pub(super) readings: Matrices,
    pub(super) covariances: Matrices,
    /// 1/s, lowered for outliers. It is zero for what was not measured.
    pub(super) information: States,
    /// The outputs, as they were predicted.
    pub(super) values: States,
}

/// What the filter did in the last pass over a tile.
#[derive(Debug, Clone)]
pub(super) struct Filter {
    pub(super) noise: Noise,
    /// The row from which no force acts and no zero wanders.
    pub(super) calm_from: usize,
    /// At each row 1/√s, and the factor by which an outlier's weight is lower than that.
    pub(super) precisions: Vec<States>,
    pub(super) trust: Vec<States>,
    pub(super) updates: Vec<Update>,
    /// The change of x at each row.
    pub(super) jumps: Vec<States>,
}

impl Update {
    /// Takes a row into `covariance`. Its values stand for `root_counts`² measurements each. Sets their `precisions`.
    pub(super) fn weigh(
        &mut self,
        covariance: &mut Covariance,
        noise: &Noise,
        root_counts: &States,
        trust: &States,
        precisions: &mut States,
    ) {
        if let Some(interval) = &self.interval {
            covariance.predict(interval, noise);
        }
        let lanes = root_counts.len();
        self.covariances = Matrices::zeros(noise.width(), covariance.size(), lanes);
        self.information = States::zeros(noise.width(), lanes);
        for i in 0..noise.width() {
            let h = self.readings.row(i);
            let ph = self.covariances.row_mut(i);
            covariance.matrix.add_combination(ph, 1.0, h);
            let predicted = dot(h, ph, lanes);
            for (k, predicted) in predicted.iter().enumerate() {
                let root_count = root_counts.row(i)[k];
                let own = noise.variance(i, self.values.row(i)[k]);
                let precision = root_count / (root_count.powi(2) * predicted.max(0.0) + own).sqrt();
                precisions.row_mut(i)[k] = precision;
                self.information.row_mut(i)[k] = (precision * trust.row(i)[k]).powi(2);
            }
            let gain = product(self.information.row(i), ph);
            covariance.matrix.add_outer(-1.0, &gain, ph);
        }
    }

    /// Turns the `errors` of the outputs into innovations, column by column. `change` holds zeros for x and the values
    /// of b, and ends with the change of x and the new b.
    pub(super) fn innovate(&self, errors: &mut Matrices, change: &mut Matrices) {
        for i in 0..errors.rows() {
            change.add_combination(errors.row_mut(i), 1.0, self.readings.row(i));
            let gain = product(self.information.row(i), self.covariances.row(i));
            change.add_outer(-1.0, &gain, errors.row(i));
        }
    }

    /// The reverse of that for output `i`. With the cotangent r of (x, b), its innovation ε becomes the error that all later
    /// rows leave of it, ε − (Ph)ᵀr. Returns u, which is that over s, after r ← r + h u.
    pub(super) fn pull_back(&self, i: usize, error: &mut [f64], r: &mut Matrices) -> Vec<f64> {
        r.add_combination(error, -1.0, self.covariances.row(i));
        let u = product(self.information.row(i), error);
        r.add_outer(1.0, self.readings.row(i), &u);
        u
    }
}

/// Takes the change of x out of `change`, and leaves zeros in its place. Each of its `dim` rows is given to `apply`.
pub(super) fn take_jump(change: &mut Matrices, dim: usize, mut apply: impl FnMut(usize, &[f64])) {
    for j in 0..dim {
        apply(j, change.row(j));
        change.row_mut(j).fill(0.0);
    }
}

impl Tile {
    /// Lets its filter take the force and the drift as ended from row `first` on.
    pub(crate) fn calm(&mut self, first: usize) {
        if let Some(filter) = &mut self.filter {
            filter.calm_from = first;
        }
    }

    /// For each window, the rate at which neighbouring motions part along the path of the filter: ln ρ over the time, where ρ
    /// is the spectral radius of the flow's derivative.
    pub(crate) fn growth_rates(&self) -> Vec<f64> {
        let dim = self.start.dim();
        let updates = self.filter.iter().flat_map(|filter| &filter.updates);
        let intervals: Vec<&Interval> = updates.filter_map(|own| own.interval.as_ref()).collect();
        let rate = |lane: usize| {
            let mut whole = Mat::identity(dim, dim);
            let mut time = 0.0;
            for interval in &intervals {
                whole =
                    Mat::from_fn(dim, dim, |i, j| interval.transition.entry(i, j)[lane]) * whole;
                time += interval.length[lane];
            }
            let whole = Some(whole).filter(|whole| whole.is_all_finite())?;
            let eigenvalues = hamfit_solve::eigenvalues(&whole)?;
            let radius = eigenvalues.iter().map(|x| x.norm()).fold(0.0, f64::max);
            Some(radius.ln() / time).filter(|rate| rate.is_finite())
        };
        (0..self.windows.len()).filter_map(rate).collect()
    }
}
