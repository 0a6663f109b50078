//! The backward pass of the filter: what all rows of a window say about each of them, and about the noise.
//!
//! It carries r, the weighted sum of the later innovations, and its covariance N (Durbin and Koopman, chapters 4 to 6):
//!
//! u = (ε − (Ph)ᵀr)/s,   r ← r + h u,   N ← h hᵀ/s + Lᵀ N L with L = 1 − Ph hᵀ/s,   and between rows r ← Mᵀr, N ← MᵀN M.
//!
//! Noise of variance ψ that acts along g then changes −2 ln L at the rate Σ gᵀN g − Σ (gᵀr)². Further columns of r follow
//! the innovations' derivatives by the start, in units of its errors. They take out of N what the fitted start has used.

use hamfit_core::States;
use rayon::prelude::*;

use super::filter::{Filter, Update};
use super::tile::Trial;
use super::{Shooting, Tile};
use crate::matrices::{Matrices, add_product, dot, product};
use crate::{Fittable, Noise, Source};

/// The largest change of a parameter by which a derivative is taken.
const NUDGE: f64 = 1e-4;

/// The two sums for one size of the noise. At its most likely value they are equal.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Score {
    /// Σ (gᵀr)².
    pub(crate) found: f64,
    /// Σ gᵀN g. Times ψ, it is the degrees of freedom that this noise takes up.
    pub(crate) expected: f64,
}

/// For each source of noise, the score of each output.
#[derive(Debug, Clone)]
pub(crate) struct Scores([Vec<Score>; Source::ALL.len()]);

impl Scores {
    fn new(width: usize) -> Self {
        Self(Source::ALL.map(|_| vec![Score::default(); width]))
    }

    pub(crate) fn of(&self, source: Source, i: usize) -> Score {
        self.0[source as usize][i]
    }

    /// Adds a direction with these columns of gᵀr and this gᵀN g, times a `factor` for each lane.
    fn add(&mut self, source: Source, i: usize, pulls: &[f64], variance: &[f64], factor: &[f64]) {
        let score = &mut self.0[source as usize][i];
        let (own, by_start) = pulls.split_at(variance.len());
        let used = dot(by_start, by_start, variance.len());
        for (k, factor) in factor.iter().enumerate() {
            score.found += factor * own[k].powi(2);
            score.expected += factor * (variance[k] - used[k]);
        }
    }
}

/// What all rows of a tile say about one of them.
pub(crate) struct Smoothed {
    /// The outputs with their zeros, less what was measured or else less nothing.
    pub(crate) errors: States,
    pub(crate) variances: States,
    /// The change of the zeros since the row before, or from nothing.
    pub(crate) zero_changes: States,
}

/// The pass under way.
struct Backward<'a> {
    tile: &'a Tile,
    filter: &'a Filter,
    residuals: &'a [States],
    r: Matrices,
    n: Matrices,
    scores: Scores,
}

impl Backward<'_> {
    /// Takes in output `i` of `row`.
    fn output(&mut self, row: usize, i: usize, smoothed: Option<&mut Smoothed>) {
        let Tile {
            slopes,
            root_counts,
            start,
            ..
        } = self.tile;
        let update = &self.filter.updates[row];
        let lanes = start.len();
        let information = update.information.row(i);
        if smoothed.is_none() && information.iter().all(|&x| x == 0.0) {
            return;
        }
        let mut by_start = States::zeros(start.dim(), lanes);
        let size = start.dim() * lanes;
        by_start
            .as_mut_slice()
            .copy_from_slice(&slopes[row].as_slice()[i * size..][..size]);
        self.tile.solve(&mut by_start, true);
        let mut error = [self.residuals[row].row(i), by_start.as_slice()].concat();
        let u = update.pull_back(i, &mut error, &mut self.r);

        let h = update.readings.row(i);
        let ph = update.covariances.row(i);
        let gain = product(information, ph);
        let pulled = self.n.combination(&gain);
        let mut variance = dot(&gain, &pulled, lanes);
        for (variance, information) in variance.iter_mut().zip(information) {
            *variance += information;
        }
        self.n.add_outer(-1.0, h, &pulled);
        self.n.add_outer(-1.0, &pulled, h);
        self.n.add_outer(1.0, &product(&variance, h), h);

        let share = |root: &f64| if *root > 0.0 { root.powi(-2) } else { 0.0 };
        let shares: Vec<f64> = root_counts[row].row(i).iter().map(share).collect();
        let values = update.values.row(i);
        let growing = product(values, &product(values, &shares));
        self.scores.add(Source::Sensor, i, &u, &variance, &shares);
        self.scores
            .add(Source::Proportional, i, &u, &variance, &growing);

        if let Some(smoothed) = smoothed {
            self.describe(update, i, row, &by_start, smoothed);
        }
    }

    /// The smoothed output is ε − (Ph)ᵀr, and its variance hᵀPh − (Ph)ᵀN Ph with what the start adds. Both hold once r
    /// and N have taken that output in.
    fn describe(
        &self,
        update: &Update,
        i: usize,
        row: usize,
        by_start: &States,
        smoothed: &mut Smoothed,
    ) {
        let lanes = by_start.len();
        let ph = update.covariances.row(i);
        let mut error = [self.residuals[row].row(i), by_start.as_slice()].concat();
        self.r.add_combination(&mut error, -1.0, ph);
        let (own, by_start) = error.split_at(lanes);
        smoothed.errors.row_mut(i).copy_from_slice(own);
        let predicted = dot(update.readings.row(i), ph, lanes);
        let learned = dot(ph, &self.n.combination(ph), lanes);
        let added = dot(by_start, by_start, lanes);
        for (k, variance) in smoothed.variances.row_mut(i).iter_mut().enumerate() {
            *variance = (predicted[k] - learned[k]).max(0.0) + added[k];
        }
    }

    /// Scores the noise that acts just before `row`, and steps back over it. The force acts on the entries from `first` on.
    fn interval(&mut self, row: usize, first: usize, smoothed: Option<&mut Smoothed>) {
        let dim = self.tile.start.dim();
        let lanes = self.tile.start.len();
        let interval = self.filter.updates[row].interval.as_ref();
        let ones = vec![1.0; lanes];
        let (source, length) =
            interval.map_or((Source::Zero, &ones), |own| (Source::Drift, &own.length));
        let zeros = 0..self.r.rows() - dim;
        for i in zeros.clone() {
            let variance = self.n.entry(dim + i, dim + i);
            self.scores
                .add(source, i, self.r.row(dim + i), variance, length);
        }
        if let Some(smoothed) = smoothed {
            for i in zeros {
                let scale = -self.filter.noise[source][i].powi(2);
                let out = smoothed.zero_changes.row_mut(i);
                add_product(out, scale, length, self.r.entry(dim + i, 0));
            }
        }
        let Some(interval) = interval else {
            return;
        };
        for j in first..dim {
            for kick in interval.kicks(j) {
                let variance = dot(&kick, &self.n.combination(&kick), lanes);
                let pulls = self.r.combination(&kick);
                self.scores.add(Source::Force, j, &pulls, &variance, &ones);
            }
        }
        let backward = interval.transition.transposed();
        self.r.multiply_by(&backward);
        self.n.transform_by(&backward);
    }
}

impl Tile {
    /// The backward pass over these `residuals`, after a linearisation through the filter. The state has these `positions`. If `rows` is given, it
    /// gets what is known of each row, the last first.
    pub(crate) fn smooth(
        &self,
        residuals: &[States],
        positions: usize,
        mut rows: Option<&mut Vec<Smoothed>>,
    ) -> Scores {
        let width = self.freedom.len();
        let lanes = self.start.len();
        let Some(filter) = &self.filter else {
            return Scores::new(width);
        };
        let size = filter.updates[0].readings.columns();
        let mut pass = Backward {
            tile: self,
            filter,
            residuals,
            r: Matrices::zeros(size, 1 + self.start.dim(), lanes),
            n: Matrices::zeros(size, size, lanes),
            scores: Scores::new(width),
        };
        for row in (0..filter.updates.len()).rev() {
            let mut smoothed = rows.as_ref().map(|_| Smoothed {
                errors: States::zeros(width, lanes),
                variances: States::zeros(width, lanes),
                zero_changes: States::zeros(width, lanes),
            });
            for i in (0..width).rev() {
                pass.output(row, i, smoothed.as_mut());
            }
            pass.interval(row, positions, smoothed.as_mut());
            if let Some(rows) = &mut rows {
                rows.extend(smoothed);
            }
        }
        pass.scores
    }
}

impl<D: Fittable> Shooting<'_, D> {
    /// The share of the degrees of freedom that the random force of `noise` takes up.
    pub(crate) fn forced(&self, noise: &Noise) -> f64 {
        if !noise.has(Source::Force) {
            return 0.0;
        }
        let scores = self.scores();
        let freedom: f64 = self.tiles.iter().flat_map(|tile| &tile.freedom).sum();
        let taken = |(j, size): (usize, &f64)| size * size * scores.of(Source::Force, j).expected;
        noise.force.iter().enumerate().map(taken).sum::<f64>() / freedom.max(1.0)
    }

    /// The scores of all windows. Under white noise, which needs no filter, they are zero.
    pub(crate) fn scores(&self) -> Scores {
        self.scores_of(
            &self
                .tiles
                .iter()
                .map(|tile| &tile.residuals[..])
                .collect::<Vec<_>>(),
        )
    }

    /// The same once the parameters are fitted too, by this `step`, and have taken up their part of the noise. That part is
    /// what the innovations' derivatives along the `errors` of the parameters would score. `None` if the flow fails.
    pub(crate) fn restricted_scores(&self, step: &[f64], errors: &[Vec<f64>]) -> Option<Scores> {
        let moved = |factor: f64, change: &[f64]| {
            let theta = self.model.parameters().iter().zip(change);
            self.try_parameters(
                &theta
                    .map(|(x, change)| x + factor * change)
                    .collect::<Vec<_>>(),
            )
        };
        let scores = |trials: &[Trial]| {
            self.scores_of(
                &trials
                    .iter()
                    .map(|own| &own.residuals[..])
                    .collect::<Vec<_>>(),
            )
        };
        let (whole, origin) = rayon::join(
            || moved(1.0, step).map(|fitted| scores(&fitted.trials)),
            || moved(0.0, step),
        );
        let (mut whole, origin) = (whole?, origin?.trials);
        let along = |error: &Vec<f64>| {
            let factor = NUDGE / error.iter().fold(NUDGE, |most, x| x.abs().max(most));
            let mut slopes = moved(factor, error)?.trials;
            for (after, before) in slopes.iter_mut().zip(&origin) {
                for (after, before) in after.residuals.iter_mut().zip(&before.residuals) {
                    after.add_scaled(-1.0, before);
                }
            }
            Some((factor, scores(&slopes)))
        };
        let parts: Vec<(f64, Scores)> = errors.par_iter().map(along).collect::<Option<_>>()?;
        for (factor, part) in parts {
            for (sum, part) in whole.0.iter_mut().flatten().zip(part.0.iter().flatten()) {
                sum.expected -= part.found / (factor * factor);
            }
        }
        Some(whole)
    }

    fn scores_of(&self, residuals: &[&[States]]) -> Scores {
        let positions = self.model.coordinates().d();
        let parts: Vec<Scores> = self
            .tiles
            .par_iter()
            .zip(residuals)
            .map(|(tile, residuals)| tile.smooth(residuals, positions, None))
            .collect();
        let mut whole = Scores::new(self.model.spreads().len());
        for part in &parts {
            for (sum, share) in whole.0.iter_mut().flatten().zip(part.0.iter().flatten()) {
                sum.found += share.found;
                sum.expected += share.expected;
            }
        }
        whole
    }
}
