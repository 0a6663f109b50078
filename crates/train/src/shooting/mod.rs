//! Multiple shooting: every observation of a window counts, and its initial state is unknown.
//!
//! The cost is Σ ‖w ∘ (g(Φₖ(x; θ)) − zₖ)‖² over windows and their observations zₖ, where g gives the
//! observed coordinates and w is one over the noise. Each window's x is eliminated, so to an
//! optimiser this is a least-squares problem in θ alone.

mod eliminate;
mod normal;
mod tile;

use hamfit_core::{Integrator, States, StepError};
use hamfit_model::Model;
use rayon::prelude::*;

pub(crate) use normal::Normal;
pub(crate) use tile::{Stepping, Tile};

use crate::series::{Rows, Series, median};
use tile::Trial;

/// Residuals beyond this many standard deviations count linearly (Huber's loss).
const HUBER: f64 = 4.0;

/// A residual is gross, and all but ignored, beyond this many times the median and this share of the spread.
const GROSS: (f64, f64) = (30.0, 0.05);

/// What the residuals say about the noise.
#[derive(Debug, Clone)]
pub(crate) struct Statistics {
    /// For each coordinate: the sum of squares with outliers clipped, and the degrees of freedom.
    pub(crate) squares: Vec<f64>,
    pub(crate) freedom: Vec<f64>,
    /// The root mean square residual relative to the spread, of all that are not gross.
    pub(crate) relative: f64,
    /// The correlation of each residual with the next. It is about zero for white noise.
    pub(crate) correlation: f64,
}

/// The windows of a problem, for one model.
pub(crate) struct Shooting<'a> {
    pub(crate) model: Model,
    pub(crate) integrator: &'a dyn Integrator,
    pub(crate) tiles: Vec<Tile>,
    /// The size from which a residual of each coordinate is gross.
    gross: Vec<f64>,
}

/// Other parameters, and how they fit.
pub(crate) struct Candidate {
    pub(crate) model: Model,
    pub(crate) cost: f64,
    trials: Vec<Trial>,
}

impl<'a> Shooting<'a> {
    pub(crate) fn new(
        model: Model,
        integrator: &'a dyn Integrator,
        series: &Series,
        windows: &[Rows],
        stepping: Stepping,
    ) -> Self {
        let mut windows = windows.to_vec();
        windows.sort_by_key(Rows::len);
        // Wide tiles spread the cost of each call; narrow ones stay in cache and keep all cores busy.
        let lanes = if windows.len() < 128 || series.dim * model.parameters().len() > 3000 { 8 } else { 16 };
        let tiles =
            windows.par_chunks(lanes).filter_map(|windows| Tile::new(series, windows, lanes, stepping)).collect();
        Self { model, integrator, tiles, gross: vec![f64::INFINITY; series.dim] }
    }

    /// Fits each window's initial state.
    pub(crate) fn settle(&mut self, noise: &[f64]) -> Result<(), StepError> {
        let (model, integrator) = (&self.model, self.integrator);
        let failure = |(n, tile): (usize, &mut Tile)| Some((n, tile.settle(model, integrator, noise).err()?));
        let failures = self.tiles.par_iter_mut().enumerate().filter_map(failure).collect();
        self.drop_tiles(failures)
    }

    /// Goes on without the tiles in which the flow failed, unless they are more than a quarter.
    fn drop_tiles(&mut self, mut failures: Vec<(usize, StepError)>) -> Result<(), StepError> {
        if let Some((_, error)) = failures.get(self.tiles.len() / 4) {
            return Err(error.clone());
        }
        failures.sort_by_key(|failure| failure.0);
        failures.iter().rev().for_each(|(n, _)| drop(self.tiles.remove(*n)));
        Ok(())
    }

    /// Sets the limits for gross residuals from the current ones.
    pub(crate) fn find_gross(&mut self) {
        for (i, spread) in self.model.scaling().spread.iter().enumerate() {
            let some = self.tiles.iter().step_by(self.tiles.len().div_ceil(64).max(1));
            let observations = some.flat_map(|tile| tile.residuals.iter().zip(&tile.root_counts));
            let sizes = observations.flat_map(|(residuals, counts)| {
                residuals.row(i).iter().zip(counts.row(i)).filter(|(_, count)| **count > 0.0)
            });
            self.gross[i] =
                (GROSS.0 * median(sizes.map(|(r, _)| r.abs()).collect()).unwrap_or(0.0)).max(GROSS.1 * spread);
        }
    }

    pub(crate) fn reweigh(&mut self, noise: &[f64]) {
        self.tiles.par_iter_mut().for_each(|tile| tile.reweigh(noise, &self.gross));
    }

    /// The cost at other parameters, or `None` if the flow fails there.
    pub(crate) fn try_parameters(&self, parameters: &[f64]) -> Option<Candidate> {
        let model = self.model.with_parameters(parameters);
        let trials: Vec<Trial> =
            self.tiles.par_iter().map(|tile| tile.trial(&model, self.integrator).ok()).collect::<Option<_>>()?;
        let cost: f64 = trials.iter().map(|trial| trial.cost).sum();
        cost.is_finite().then_some(Candidate { model, cost, trials })
    }

    /// Jᵀr by the adjoint, with the Jacobian of the current model and the residuals of `candidate`,
    /// or else the current ones.
    pub(crate) fn pull_back(&self, candidate: Option<&Candidate>) -> Result<Vec<f64>, StepError> {
        let count = self.model.parameters().len();
        let group = self.tiles.len().div_ceil(32).max(1);
        let part = |(first, tiles): (usize, &[Tile])| {
            let mut sum = vec![0.0; count];
            for (n, tile) in tiles.iter().enumerate() {
                let residuals =
                    candidate.map_or(&tile.residuals, |candidate| &candidate.trials[first * group + n].residuals);
                tile.pull_back(&self.model, self.integrator, residuals, &mut sum)?;
            }
            Ok(sum)
        };
        let parts: Vec<Vec<f64>> =
            self.tiles.par_chunks(group).enumerate().map(part).collect::<Result<_, StepError>>()?;
        Ok((0..count).map(|j| parts.iter().map(|part| part[j]).sum()).collect())
    }

    pub(crate) fn accept(&mut self, candidate: Candidate) {
        self.model = candidate.model;
        for (tile, trial) in self.tiles.iter_mut().zip(candidate.trials) {
            (tile.start, tile.residuals) = (trial.start, trial.residuals);
        }
    }

    /// The number of integrator steps in all windows.
    pub(crate) fn steps(&self) -> usize {
        self.tiles.iter().map(Tile::steps).sum()
    }

    /// The sum of square residuals in units of `noise`, with outliers clipped.
    pub(crate) fn chi_square(&self, noise: &[f64]) -> f64 {
        self.statistics(noise).squares.iter().zip(noise).map(|(sum, noise)| sum / (noise * noise)).sum()
    }

    pub(crate) fn statistics(&self, noise: &[f64]) -> Statistics {
        let (dim, spread) = (noise.len(), &self.model.scaling().spread);
        let (mut squares, mut freedom) = (vec![0.0; dim], vec![0.0; dim]);
        let (mut relative, mut product, mut norm) = (0.0, 0.0, f64::MIN_POSITIVE);
        for tile in &self.tiles {
            for (i, share) in tile.freedom.iter().enumerate() {
                freedom[i] += share;
                let mut previous = States::zeros(1, tile.start.len());
                for (residuals, counts) in tile.residuals.iter().zip(&tile.root_counts) {
                    for ((r, count), previous) in residuals.row(i).iter().zip(counts.row(i)).zip(previous.row_mut(0)) {
                        if r.abs() > self.gross[i] {
                            continue;
                        }
                        let clipped = (r * count / noise[i]).clamp(-HUBER, HUBER);
                        squares[i] += (clipped * noise[i]).powi(2);
                        relative += (r * count / spread[i]).powi(2);
                        (product, norm) = (product + clipped * *previous, norm + clipped * clipped);
                        *previous = clipped;
                    }
                }
            }
        }
        let relative = (relative / freedom.iter().sum::<f64>().max(1.0)).sqrt();
        Statistics { squares, freedom, relative, correlation: (product / norm).max(0.0) }
    }
}
