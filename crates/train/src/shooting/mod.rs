//! Multiple shooting: every observation of a window counts, and its initial state is unknown.
//!
//! The cost is Σ ‖w ∘ (g(Φₖ(x; θ)) − zₖ)‖² over windows and their observations zₖ, where g gives the
//! observed coordinates and w is one over the noise. If the noise is more than white, a Kalman filter turns these
//! residuals into innovations first. Each window's x is eliminated, so to an optimiser this is a least-squares problem
//! in θ alone.

mod blocks;
mod eliminate;
mod filter;
#[cfg(test)]
mod gaussian_tests;
mod normal;
mod pass;
mod products;
mod residuals;
mod rotate;
mod smoother;
mod starts;
#[cfg(test)]
mod tests;
mod tile;
mod warm;
mod whiteness;

use std::collections::HashSet;

use hamfit_core::{Integrator, StepError, Stop};
use hamfit_prepare::{Rows, Series};
use rayon::prelude::*;
pub use tile::Stepping;
use tile::Trial;
pub(crate) use tile::{Path, Tile};
pub use whiteness::Whiteness;

use crate::{Fittable, Noise};
pub(crate) use residuals::{HUBER, Statistics};
pub(crate) use smoother::Scores;

/// The lanes of a tile. Wide tiles spread the cost of each call; narrow ones stay in the cache and
/// keep all cores busy.
pub(crate) const NARROW: usize = 8;
const WIDE: usize = 16;
/// Tiles are wide from this many windows, and up to this many derivatives of the state.
const WIDE_WINDOWS: usize = 64;
const WIDE_DERIVATIVES: usize = 3000;
/// The flow may fail in one tile of this many. More failures are the model's fault, not the data's.
const FAILURES_ONE_IN: usize = 4;
/// The most partial sums of a gradient: enough to share out among threads.
const GRADIENT_PARTS: usize = 32;

/// The windows of a problem, for one model.
pub(crate) struct Shooting<'a, D> {
    pub(crate) model: D,
    pub(crate) integrator: &'a dyn Integrator,
    pub(crate) stop: &'a Stop<'a>,
    pub(crate) tiles: Vec<Tile>,
    /// The size from which a residual of each coordinate is gross.
    gross: Vec<f64>,
    /// Whether there is such a size at all.
    pub(crate) ignores_gross: bool,
    /// Whether J is also reduced by reflections, which keeps twice the digits of JᵀJ at several times the work.
    pub(crate) keeps_digits: bool,
    /// Whether the data show no noise, so that the residual of a right model would vanish.
    pub(crate) is_noiseless: bool,
    /// Whether JᵀJ is small enough to be formed.
    pub(crate) is_dense: bool,
    /// The rows over which the first guess of a start holds.
    pub(crate) reach: usize,
    /// The tiles in which the flow failed.
    failed: Vec<Tile>,
    /// The windows in which some coordinate is measured nowhere.
    blind: Vec<Rows>,
}

/// Other parameters, and how they fit.
pub(crate) struct Candidate<D> {
    pub(crate) model: D,
    pub(crate) cost: f64,
    trials: Vec<Trial>,
}

/// A tile in which the flow failed.
#[derive(Clone)]
struct Failure {
    tile: usize,
    error: StepError,
}

impl<'a, D: Fittable> Shooting<'a, D> {
    pub(crate) fn new(
        model: D,
        integrator: &'a dyn Integrator,
        series: &Series,
        windows: &[Rows],
        stepping: Stepping,
    ) -> Self {
        let mut windows = windows.to_vec();
        windows.sort_by_key(Rows::len);
        let is_wide = windows.len() >= WIDE_WINDOWS
            && series.dim * model.parameters().len() <= WIDE_DERIVATIVES;
        let lanes = if is_wide { WIDE } else { NARROW };
        let tiles: Vec<Tile> = windows
            .par_chunks(lanes)
            .filter_map(|windows| Tile::new(series, windows, lanes, stepping))
            .collect();
        let used: HashSet<&Rows> = tiles.iter().flat_map(|tile| &tile.windows).collect();
        windows.retain(|rows| !used.contains(rows));
        Self {
            model,
            integrator,
            stop: Stop::never(),
            tiles,
            blind: windows,
            gross: vec![f64::INFINITY; series.width()],
            ignores_gross: true,
            keeps_digits: false,
            is_noiseless: false,
            is_dense: true,
            reach: usize::MAX,
            failed: Vec::new(),
        }
    }

    /// The same windows for another model, from the same observed initial states.
    pub(crate) fn with_model(&self, model: D) -> Self {
        Self {
            model,
            tiles: [&self.tiles[..], &self.failed].concat(),
            gross: self.gross.clone(),
            blind: self.blind.clone(),
            failed: Vec::new(),
            ..*self
        }
    }

    /// The windows that are left out, for want of a first guess or because the flow failed in their tile.
    pub(crate) fn lost(&self) -> Vec<&Rows> {
        self.failed
            .iter()
            .flat_map(|tile| &tile.windows)
            .chain(&self.blind)
            .collect()
    }

    /// Puts each window back to its first guess, where that suits the model better than its fitted start.
    pub(crate) fn choose_starts(&mut self, noise: &Noise) {
        self.tiles
            .par_iter_mut()
            .for_each(|tile| tile.choose_starts(&self.model, self.integrator, noise));
    }

    /// Fits each window's initial state.
    pub(crate) fn settle(&mut self, noise: &Noise) -> Result<(), StepError> {
        self.loosen_steps(noise);
        let settle = |(n, tile): (usize, &mut Tile)| {
            let settled = if tile.base.is_empty() {
                tile.settle_from_guess(&self.model, self.integrator, noise, self.reach)
            } else {
                tile.settle(&self.model, self.integrator, noise)
            };
            let error = settled.err()?;
            Some(Failure { tile: n, error })
        };
        let failures = self
            .tiles
            .par_iter_mut()
            .enumerate()
            .filter_map(settle)
            .collect();
        self.drop_tiles(failures)
    }

    /// Goes on without the tiles in which the flow failed, unless they are too many.
    fn drop_tiles(&mut self, mut failures: Vec<Failure>) -> Result<(), StepError> {
        self.stop.check()?;
        if let Some(failure) = failures.get(self.tiles.len() / FAILURES_ONE_IN) {
            return Err(failure.error.clone());
        }
        failures.sort_by_key(|failure| failure.tile);
        for failure in failures.iter().rev() {
            self.failed.push(self.tiles.remove(failure.tile));
        }
        Ok(())
    }

    /// The cost at other parameters, or `None` if the flow fails there.
    pub(crate) fn try_parameters(&self, parameters: &[f64]) -> Option<Candidate<D>> {
        let model = self.model.with_parameters(parameters);
        let trials = self
            .tiles
            .par_iter()
            .map(|tile| tile.trial(&model, self.integrator).ok());
        let trials: Vec<Trial> = trials.collect::<Option<_>>()?;
        let cost: f64 = trials.iter().map(|trial| trial.cost).sum();
        cost.is_finite().then_some(Candidate {
            model,
            cost,
            trials,
        })
    }

    /// Jᵀr by the adjoint, with the Jacobian of the current model and the residuals of `candidate`,
    /// or else the current ones.
    pub(crate) fn pull_back(
        &self,
        candidate: Option<&Candidate<D>>,
    ) -> Result<Vec<f64>, StepError> {
        let count = self.model.parameters().len();
        let group = self.tiles.len().div_ceil(GRADIENT_PARTS).max(1);
        let part = |(number, tiles): (usize, &[Tile])| {
            let mut sum = vec![0.0; count];
            for (n, tile) in tiles.iter().enumerate() {
                let residuals = match candidate {
                    Some(candidate) => &candidate.trials[number * group + n].residuals,
                    None => &tile.residuals,
                };
                tile.pull_back(&self.model, self.integrator, residuals, &mut sum)?;
            }
            Ok(sum)
        };
        let parts: Vec<Vec<f64>> = self
            .tiles
            .par_chunks(group)
            .enumerate()
            .map(part)
            .collect::<Result<_, StepError>>()?;
        Ok((0..count)
            .map(|j| parts.iter().map(|part| part[j]).sum())
            .collect())
    }

    pub(crate) fn accept(&mut self, candidate: Candidate<D>) {
        self.model = candidate.model;
        for (tile, trial) in self.tiles.iter_mut().zip(candidate.trials) {
            tile.start = trial.start;

            tile.residuals = trial.residuals;
        }
    }

    /// The number of integrator steps in all windows.
    pub(crate) fn steps(&self) -> usize {
        self.tiles.iter().map(Tile::steps).sum()
    }

    /// At most about `most` of the tiles, evenly spread.
    pub(crate) fn some_tiles(&self, most: usize) -> impl Iterator<Item = &Tile> {
        self.tiles
            .iter()
            .step_by(self.tiles.len().div_ceil(most).max(1))
    }
}
