//! What the residuals say about the noise, and the weights that follow from it.

use hamfit_prepare::median;
use rayon::prelude::*;

use super::{Shooting, Tile};
use crate::Fittable;

/// Residuals beyond this many standard deviations count linearly (Huber's loss). Normal noise gets
/// there once in 16,000 values, so it loses no precision.
const HUBER: f64 = 4.0;
/// A residual is gross, and all but ignored, beyond this many times the median, which is 20 standard
/// deviations, and this share of the spread, which a nearly exact model does not miss by.
const GROSS_MEDIANS: f64 = 30.0;
const GROSS_SHARE: f64 = 0.05;
/// The tiles from which that median is taken.
const MEDIAN_TILES: usize = 64;
/// A zero wanders if the means of the windows hold this share of the square residual, and this many
/// times what white noise puts there.
const WANDER_SHARE: f64 = 0.1;
const WANDER_RATIO: f64 = 4.0;

#[derive(Debug, Clone)]
pub(crate) struct Statistics {
    /// For each coordinate, the sum of squares with outliers clipped.
    pub(crate) squares: Vec<f64>,
    /// The same by the loss that is minimised, in which outliers count linearly until they are gross.
    pub(crate) losses: Vec<f64>,
    /// The number of gross residuals.
    pub(crate) gross: usize,
    /// For each coordinate, the degrees of freedom that the initial states leave.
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

impl Tile {
    /// Sets w from the noise of each coordinate, lowered for residuals that look like outliers.
    pub(super) fn reweigh(&mut self, noise: &[f64], gross: &[f64]) {
        for (n, weights) in self.weights.iter_mut().enumerate() {
            for (i, noise) in noise.iter().enumerate() {
                let counts = self.root_counts[n].row(i);
                let residuals = self.residuals[n].row(i);
                for (k, weight) in weights.row_mut(i).iter_mut().enumerate() {
                    *weight = counts[k] / noise;
                    let excess = (residuals[k] * counts[k]).abs() / (HUBER * noise);
                    if excess > 1.0 {
                        let grossness = (residuals[k].abs() / gross[i]).max(1.0);
                        *weight /= excess.sqrt() * grossness.powi(2);
                    }
                }
            }
        }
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

    pub(crate) fn reweigh(&mut self, noise: &[f64]) {
        self.tiles
            .par_iter_mut()
            .for_each(|tile| tile.reweigh(noise, &self.gross));
    }

    /// For each coordinate, the root mean square over the windows of its mean residual in one, if that is
    /// a large part of the residual and more than noise gives. Else zero.
    pub(crate) fn wander(&self, noise: &[f64]) -> Vec<f64> {
        let mut wander = vec![0.0; noise.len()];
        for (i, noise) in noise.iter().enumerate() {
            let mut squares = 0.0;
            let mut total = 0.0;
            let mut windows = 0.0;
            for tile in &self.tiles {
                for k in 0..tile.windows.len() {
                    let count = |n: usize| tile.root_counts[n].row(i)[k].powi(2);
                    let rows: f64 = (0..tile.residuals.len()).map(count).sum();
                    let sum: f64 = (0..tile.residuals.len())
                        .map(|n| count(n) * tile.residuals[n].row(i)[k])
                        .sum();
                    squares += sum * sum / rows.max(1.0);
                    total += rows;
                    windows += 1.0;
                }
            }
            if squares > noise * noise * (WANDER_SHARE * total).max(WANDER_RATIO * windows) {
                wander[i] = (squares / total).sqrt();
            }
        }
        wander
    }

    /// The sum of square residuals in units of `noise`, with outliers clipped.
    pub(crate) fn chi_square(&self, noise: &[f64]) -> f64 {
        let squares = self.statistics(noise).squares;
        squares
            .iter()
            .zip(noise)
            .map(|(sum, noise)| sum / (noise * noise))
            .sum()
    }

    pub(crate) fn statistics(&self, noise: &[f64]) -> Statistics {
        let spread = self.model.spreads();
        let mut squares = vec![0.0; noise.len()];
        let mut freedom = vec![0.0; noise.len()];
        let mut losses = vec![0.0; noise.len()];
        let mut gross = 0;
        let mut relative = 0.0;
        let mut product = 0.0;
        let mut norm = f64::MIN_POSITIVE;
        for tile in &self.tiles {
            for i in 0..noise.len() {
                freedom[i] += tile.freedom[i];
                losses[i] += tile.penalty(&tile.offsets, i) * noise[i].powi(2);
                let mut previous = vec![0.0; tile.start.len()];
                for (residuals, counts) in tile.residuals.iter().zip(&tile.root_counts) {
                    for ((r, count), previous) in residuals
                        .row(i)
                        .iter()
                        .zip(counts.row(i))
                        .zip(&mut previous)
                    {
                        let size = r.abs().min(self.gross[i]) * count;
                        let beyond = (size - HUBER * noise[i]).max(0.0);
                        losses[i] += size * size - beyond * beyond;
                        if r.abs() > self.gross[i] {
                            gross += usize::from(*count > 0.0);
                            continue;
                        }
                        let clipped = (r * count / noise[i]).clamp(-HUBER, HUBER);
                        squares[i] += (clipped * noise[i]).powi(2);
                        relative += (r * count / spread[i]).powi(2);
                        product += clipped * *previous;
                        norm += clipped * clipped;
                        *previous = clipped;
                    }
                }
            }
        }
        let relative = (relative / freedom.iter().sum::<f64>().max(1.0)).sqrt();
        Statistics {
            squares,
            losses,
            gross,
            freedom,
            relative,
            correlation: (product / norm).max(0.0),
        }
    }
}
