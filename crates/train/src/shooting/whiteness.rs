//! Whether anything is left in the innovations. Under the right model and noise, none can be foretold from earlier ones.
//!
//! This is the test of Box and Pierce: Σ cₖ²/var cₖ over the lags k, where cₖ = Σ zₙ zₙ₊ₖ for the innovations z in units of
//! their standard deviations. It is also the χ² that a better model of their past could remove.

use hamfit_core::States;
use rayon::prelude::*;

use super::rotate::set_weighted;
use super::{HUBER, Shooting, Tile};
use crate::matrices::dot;
use crate::{Fittable, Noise};

/// The most lags, and the most tiles that are looked at.
const MOST_LAGS: usize = 48;
const MOST_TILES: usize = 16;
/// A sum is beyond chance by this many of its standard deviations.
const SIGNIFICANT: f64 = 3.5;
/// The rows within which an input may answer, and the standard deviations by which it must. Several are tried.
const DELAYS: [usize; 3] = [1, 3, 9];
const ANSWERS: f64 = 4.5;

/// cₖ, and its variance.
#[derive(Clone, Copy, Default)]
struct Lag {
    sum: f64,
    variance: f64,
}

impl Lag {
    fn add(&mut self, product: f64) {
        self.sum += product;
        self.variance += product * product;
    }
}

/// The sums of the test. Those of independent innovations can be joined, so that many looks give no more false alarms than one.
#[derive(Debug, Clone, Copy, Default)]
pub struct Whiteness {
    /// Σ cₖ²/var cₖ, and the number of its terms.
    statistic: f64,
    terms: f64,
    /// The degrees of freedom of the innovations.
    freedom: f64,
}

impl Whiteness {
    /// Takes in the sums of `other` innovations.
    pub fn join(&mut self, other: Self) {
        self.statistic += other.statistic;
        self.terms += other.terms;
        self.freedom += other.freedom;
    }

    /// The share of the innovations' variance that earlier ones foretell, if that is beyond chance; else zero.
    pub fn foretold(&self) -> f64 {
        let excess = self.statistic - self.terms;
        if excess > SIGNIFICANT * (2.0 * self.terms).sqrt() {
            (excess / self.freedom).min(1.0)
        } else {
            0.0
        }
    }
}

impl Tile {
    /// The sums of output `i`, for the lags from one on.
    fn lags(&self, i: usize, count: usize, noise: &Noise) -> Vec<Lag> {
        let dim = self.start.dim();
        let lanes = self.start.len();
        let mut innovations = Vec::new();
        let mut leverages = Vec::new();
        for (n, residuals) in self.residuals.iter().enumerate() {
            let scaled = residuals
                .row(i)
                .iter()
                .zip(self.precisions(n, i, noise))
                .map(|(r, precision)| r * precision);
            let without_outliers = scaled.map(|z| if z.abs() < HUBER { z } else { 0.0 });
            innovations.push(without_outliers.collect::<Vec<_>>());
            let mut by_start = States::zeros(dim, lanes);
            let slopes = &self.slopes[n].as_slice()[i * dim * lanes..];
            set_weighted(by_start.as_mut_slice(), self.weights[n].row(i), slopes);
            self.solve(&mut by_start, true);
            leverages.push(by_start);
        }
        let mut lags = vec![Lag::default(); count];
        for (k, lag) in (1..).zip(&mut lags) {
            for n in k..innovations.len() {
                for (now, earlier) in innovations[n].iter().zip(&innovations[n - k]) {
                    lag.add(now * earlier);
                }
                // A fitted start makes even white noise correlated, by minus this much.
                lag.sum += dot(leverages[n].as_slice(), leverages[n - k].as_slice(), 1)[0];
            }
        }
        lags
    }
}

impl<D: Fittable> Shooting<'_, D> {
    /// The largest share of an output's square residuals that lies in their means over the windows.
    pub(crate) fn share_of_means(&self, noise: &Noise) -> f64 {
        let share = |i: usize| {
            let mut of_means = 0.0;
            let mut all = f64::MIN_POSITIVE;
            for tile in &self.tiles {
                let mut sums = vec![0.0; tile.start.len()];
                let mut weights = vec![f64::MIN_POSITIVE; tile.start.len()];
                for (n, residuals) in tile.residuals.iter().enumerate() {
                    for (k, precision) in tile.precisions(n, i, noise).enumerate() {
                        let scaled = (residuals.row(i)[k] * precision).clamp(-HUBER, HUBER);
                        sums[k] += scaled * precision;
                        weights[k] += precision * precision;
                        all += scaled * scaled;
                    }
                }
                of_means += sums
                    .iter()
                    .zip(weights)
                    .map(|(sum, weight)| sum * sum / weight)
                    .sum::<f64>();
            }
            of_means / all
        };
        (0..noise.width()).map(share).fold(0.0, f64::max)
    }

    /// The input that answers the innovations, if any does. Only feedback lets an input know of them.
    pub(crate) fn answering_input(&self, noise: &Noise) -> Option<usize> {
        let signals = &self.model.coordinates().signals;
        let first = signals.parameters.len();
        let answers = |input: usize, i: usize, delay: usize| {
            let mut lag = Lag::default();
            for tile in self.some_tiles(MOST_TILES) {
                for n in 0..tile.residuals.len().saturating_sub(delay + 1) {
                    // Inputs up to the next row may have acted on this one, by what they do between rows.
                    let [before, after] =
                        [n + 1, n + 1 + delay].map(|m| tile.signals(m).row(first + input));
                    let values = tile.residuals[n]
                        .row(i)
                        .iter()
                        .zip(tile.precisions(n, i, noise));
                    for (k, (r, precision)) in values.enumerate() {
                        lag.add((r * precision).clamp(-HUBER, HUBER) * (after[k] - before[k]));
                    }
                }
            }
            lag.sum.powi(2) > ANSWERS.powi(2) * lag.variance
        };
        let is_answering = |&input: &usize| {
            (0..noise.width()).any(|i| DELAYS.iter().any(|&delay| answers(input, i, delay)))
        };
        (0..signals.inputs.len()).find(is_answering)
    }

    /// The test of its innovations under `noise`.
    pub(crate) fn whiteness(&self, noise: &Noise) -> Whiteness {
        let tiles: Vec<&Tile> = self.some_tiles(MOST_TILES).collect();
        let longest = tiles.iter().map(|tile| tile.residuals.len()).max();
        let count = (longest.unwrap_or(0) / 2).min(self.reach).min(MOST_LAGS);
        let mut test = Whiteness::default();
        for i in 0..noise.width() {
            let own: f64 = tiles.iter().map(|tile| tile.freedom[i]).sum();
            if own < 1.0 {
                continue;
            }
            test.freedom += own;
            let parts: Vec<Vec<Lag>> = tiles
                .par_iter()
                .map(|tile| tile.lags(i, count, noise))
                .collect();
            for k in 0..count {
                let sum: f64 = parts.iter().map(|part| part[k].sum).sum();
                let variance: f64 = parts.iter().map(|part| part[k].variance).sum();
                if variance > 0.0 {
                    test.statistic += sum * sum / variance;
                    test.terms += 1.0;
                }
            }
        }
        test
    }
}
