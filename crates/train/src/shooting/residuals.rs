//! What the residuals say about the noise, the weights that follow from it, and the likelihood.

use std::f64::consts::TAU;

use faer::Mat;
use hamfit_adjoint::Steps;
use hamfit_core::{Dynamics, States, StepError};
use hamfit_prepare::median;
use rayon::prelude::*;

use super::filter::Filter;
use super::{Shooting, Tile};
use crate::covariance::readings;
use crate::{Fittable, Noise};

/// Residuals beyond this many standard deviations count linearly (Huber's loss). Normal noise gets
/// there once in 16,000 values, so it loses no precision.
pub(crate) const HUBER: f64 = 4.0;
/// A residual is gross, and all but ignored, beyond this many times the median, which is 20 standard
/// deviations, and this share of the spread, which a nearly exact model does not miss by.
const GROSS_MEDIANS: f64 = 30.0;
const GROSS_SHARE: f64 = 0.05;
/// The tiles from which that median is taken.
const MEDIAN_TILES: usize = 64;

#[derive(Debug, Clone)]
pub(crate) struct Statistics {
    /// For each output, the sum of the squares of its residuals over their standard deviations, with outliers clipped.
    pub(crate) squares: Vec<f64>,
    /// For each output, the typical standard deviation of a residual.
    pub(crate) deviations: Vec<f64>,
    /// The number of gross residuals.
    pub(crate) gross: usize,
    /// For each output, the degrees of freedom that the initial states leave.
    pub(crate) freedom: Vec<f64>,
    /// The root mean square residual relative to the spread, of all that are not gross.
    pub(crate) relative: f64,
    /// The correlation of each residual with the next. It is about zero for white noise.
    pub(crate) correlation: f64,
}

impl Statistics {
    pub(crate) fn total_freedom(&self) -> f64 {
        self.freedom.iter().sum()
    }
}

/// The factor on the weight of a `residual` with this `precision`.
fn trust(residual: f64, precision: f64, gross: f64) -> f64 {
    let excess = (residual * precision).abs() / HUBER;
    if excess > 1.0 {
        (excess.sqrt() * (residual.abs() / gross).max(1.0).powi(2)).recip()
    } else {
        1.0
    }
}

impl Tile {
    /// One over the standard deviation of the residual of output `i` at row `n`, in each window. It is zero for what was not
    /// measured. A filter has its own, from the noise of its last pass.
    pub(crate) fn precisions(
        &self,
        n: usize,
        i: usize,
        noise: &Noise,
    ) -> impl Iterator<Item = f64> {
        let (values, factor) = match &self.filter {
            Some(filter) => (filter.precisions[n].row(i), 1.0),
            None => (self.root_counts[n].row(i), noise.sensor[i].recip()),
        };
        values.iter().map(move |value| factor * value)
    }

    /// The same, lowered for the residuals that look like outliers.
    pub(crate) fn trusted_precisions(&self, n: usize, i: usize, noise: &Noise) -> Vec<f64> {
        let Some(filter) = &self.filter else {
            return self.weights[n].row(i).to_vec();
        };
        let trusts = filter.trust[n].row(i);
        self.precisions(n, i, noise)
            .zip(trusts)
            .map(|(precision, trust)| precision * trust)
            .collect()
    }

    /// Gives it a filter for `noise`, even if that is white.
    pub(crate) fn use_filter(&mut self, noise: &Noise) {
        if let Some(filter) = &mut self.filter {
            return filter.noise.clone_from(noise);
        }
        let mut precisions = Vec::new();
        let mut trusts = Vec::new();
        for (counts, residuals) in self.root_counts.iter().zip(&self.residuals) {
            let precision = |i: usize, k: usize| counts.row(i)[k] / noise.residual[i];
            let trust =
                |i: usize, k: usize| trust(residuals.row(i)[k], precision(i, k), f64::INFINITY);
            precisions.push(States::from_fn(counts.dim(), counts.len(), precision));
            trusts.push(States::from_fn(counts.dim(), counts.len(), trust));
        }
        self.filter = Some(Filter {
            noise: noise.clone(),
            precisions,
            trust: trusts,
            calm_from: usize::MAX,
            updates: Vec::new(),
            jumps: Vec::new(),
        });
    }

    /// Takes this `noise`, and lowers the weights of residuals that look like outliers. Tells whether any of those changed.
    pub(super) fn reweigh(&mut self, noise: &Noise, gross: &[f64]) -> bool {
        if noise.is_white() {
            self.filter = None;
        } else {
            self.use_filter(noise);
        }
        let mut has_changed = false;
        for (n, residuals) in self.residuals.iter().enumerate() {
            for (i, &gross) in gross.iter().enumerate() {
                let white = noise.sensor[i].recip();
                for (k, &residual) in residuals.row(i).iter().enumerate() {
                    let (slot, value) = match &mut self.filter {
                        Some(filter) => {
                            let precision = filter.precisions[n].row(i)[k];
                            (&mut filter.trust[n], trust(residual, precision, gross))
                        }
                        None => {
                            let precision = white * self.root_counts[n].row(i)[k];
                            (
                                &mut self.weights[n],
                                precision * trust(residual, precision, gross),
                            )
                        }
                    };
                    has_changed |= std::mem::replace(&mut slot.row_mut(i)[k], value) != value;
                }
            }
        }
        has_changed
    }

    /// Σ [ρ(ε/√s) + ln 2πs] over its values, where ρ is Huber's loss, up to the size at which a residual is `gross`.
    fn deviance(&self, noise: &Noise, gross: &[f64]) -> f64 {
        let mut sum = 0.0;
        for (n, residuals) in self.residuals.iter().enumerate() {
            for (i, &gross) in gross.iter().enumerate() {
                let values = residuals.row(i).iter().zip(self.precisions(n, i, noise));
                for (r, precision) in values.filter(|&(_, precision)| precision > 0.0) {
                    let size = r.abs().min(gross) * precision;
                    let beyond = (size - HUBER).max(0.0);
                    sum += size * size - beyond * beyond + TAU.ln() - 2.0 * precision.ln();
                }
            }
        }
        sum
    }

    /// What its unknown starts add to that: for each window ln det RᵀR, by the observed state in units of its spreads.
    /// A start is known to within those spreads before any row. Without that, a law would gain by hiding its state from the sensors.
    fn deviance_of_starts(&self, model: &dyn Dynamics) -> f64 {
        let dim = self.start.dim();
        let spreads: f64 = model.spreads()[..dim].iter().map(|x| x.ln()).sum();
        let observation = model
            .reading()
            .map(|_| readings(model, &self.at(0, &self.base), dim));
        let mut sum = 0.0;
        for k in 0..self.windows.len() {
            sum += spreads;
            for j in 0..dim {
                let pivot = self.factor.row(j * dim + j)[k];
                let slope = observation.as_ref().map_or(1.0, |h| h.entry(j, j)[k].abs());
                sum += pivot.max(slope / model.spreads()[j]).ln();
            }
            if let Some(h) = &observation {
                let factors = Mat::from_fn(dim, dim, |i, j| h.entry(i, j)[k]).partial_piv_lu();
                let pivots = (0..dim).map(|j| factors.U()[(j, j)].abs().max(f64::MIN_POSITIVE));
                sum -= pivots.map(f64::ln).sum::<f64>();
            }
        }
        2.0 * sum
    }
}

impl<D: Fittable> Shooting<'_, D> {
    /// Sets the limits for gross residuals from the current ones.
    pub(crate) fn find_gross(&mut self) {
        if !self.ignores_gross {
            return;
        }
        for (i, spread) in self.model.spreads().iter().enumerate() {
            let mut sizes = Vec::new();
            for tile in self.some_tiles(MEDIAN_TILES) {
                for (residuals, counts) in tile.residuals.iter().zip(&tile.root_counts) {
                    let measured = residuals
                        .row(i)
                        .iter()
                        .zip(counts.row(i))
                        .filter(|(_, count)| **count > 0.0);
                    sizes.extend(measured.map(|(r, _)| r.abs()));
                }
            }
            self.gross[i] =
                (GROSS_MEDIANS * median(sizes).unwrap_or(0.0)).max(GROSS_SHARE * spread);
        }
    }

    /// Lets the steps err by as much as `noise` hides in the most exact column. Differences of the flow need all its digits.
    pub(super) fn loosen_steps(&mut self, noise: &Noise) {
        let spreads = self.model.spreads();
        for tile in self.tiles.iter_mut().filter(|_| self.is_dense) {
            let is_measured = |&i: &usize| {
                let mut counts = tile.root_counts.iter().flat_map(|counts| counts.row(i));
                counts.any(|&count| count > 0.0)
            };
            let measured = (0..noise.width()).filter(is_measured);
            let shares = measured.map(|i| noise.residual[i] / spreads[i]);
            let least = shares.fold(f64::INFINITY, f64::min);
            tile.warm_starts.allow_for(least, tile.count());
        }
    }

    pub(crate) fn reweigh(&mut self, noise: &Noise) {
        self.loosen_steps(noise);
        self.tiles
            .par_iter_mut()
            .for_each(|tile| _ = tile.reweigh(noise, &self.gross));
    }

    /// Takes another `noise`, and fits the starts to it. The same values count as outliers, where both have a filter.
    pub(crate) fn change_noise(&mut self, noise: &Noise) -> Result<(), StepError> {
        let change = |tile: &mut Tile| {
            if tile.filter.is_some() && !noise.is_white() {
                tile.use_filter(noise);
            } else {
                tile.reweigh(noise, &self.gross);
            }
            tile.move_start(&self.model, self.integrator)
        };
        let results: Vec<_> = self.tiles.par_iter_mut().map(change).collect();
        results.into_iter().collect()
    }

    /// −2 ln L: the likelihood of the measurements under the model and `noise`, with the starts integrated out.
    pub(crate) fn deviance(&self, noise: &Noise) -> f64 {
        let of_tile =
            |tile: &Tile| tile.deviance(noise, &self.gross) + tile.deviance_of_starts(&self.model);
        let parts: Vec<f64> = self.tiles.par_iter().map(of_tile).collect();
        parts.iter().sum()
    }

    /// The sum of square residuals in units of `noise`, with outliers clipped.
    pub(crate) fn chi_square(&self, noise: &Noise) -> f64 {
        self.statistics(noise).squares.iter().sum()
    }

    pub(crate) fn statistics(&self, noise: &Noise) -> Statistics {
        let spread = self.model.spreads();
        let mut squares = vec![0.0; noise.width()];
        let mut freedom = vec![0.0; noise.width()];
        let mut deviations = noise.residual.clone();
        let mut gross = 0;
        let mut relative = 0.0;
        let mut product = 0.0;
        let mut norm = f64::MIN_POSITIVE;
        for i in 0..noise.width() {
            let mut unclipped = 0.0;
            let mut precision_sum = 0.0;
            let mut root_count_sum = 0.0;
            for tile in &self.tiles {
                freedom[i] += tile.freedom[i];
                let mut previous = vec![0.0; tile.start.len()];
                for (n, residuals) in tile.residuals.iter().enumerate() {
                    root_count_sum += tile.root_counts[n].row(i).iter().sum::<f64>();
                    let values = residuals.row(i).iter().zip(tile.precisions(n, i, noise));
                    for ((r, precision), previous) in values.zip(&mut previous) {
                        precision_sum += precision;
                        if r.abs() > self.gross[i] {
                            gross += usize::from(precision > 0.0);
                            continue;
                        }
                        let clipped = (r * precision).clamp(-HUBER, HUBER);
                        squares[i] += clipped * clipped;
                        unclipped += (r * precision).powi(2);
                        product += clipped * *previous;
                        norm += clipped * clipped;
                        *previous = clipped;
                    }
                }
            }
            if precision_sum > 0.0 {
                deviations[i] = root_count_sum / precision_sum;
            }
            relative += unclipped * (deviations[i] / spread[i]).powi(2);
        }
        Statistics {
            relative: (relative / freedom.iter().sum::<f64>().max(1.0)).sqrt(),
            squares,
            deviations,
            gross,
            freedom,
            correlation: (product / norm).max(0.0),
        }
    }
}
