//! What a step needs if JᵀJ is not formed: products with it, and a sample of the rows of J.

use faer::Mat;
use hamfit_core::{States, StepError};
use hamfit_solve::RowSample;
use rayon::prelude::*;

use super::eliminate::{RowSink, Workspace};
use super::{Failure, Shooting, Tile};
use crate::Fittable;

/// J v is a central difference over a move of this length, where parameters are of order one. Its error is the square
/// of that, or the tolerance of the implicit steps over it.
const MOVE: f64 = 1e-3;

impl<D: Fittable> Shooting<'_, D> {
    /// Linearises by the initial states alone. Returns the cost.
    pub(crate) fn relinearize(&mut self) -> Result<f64, StepError> {
        let linearize = |(n, tile): (usize, &mut Tile)| {
            let costs = tile.linearize(
                &self.model,
                self.integrator,
                &mut Workspace::default(),
                None,
            );
            costs
                .map(|costs| costs.after)
                .map_err(|error| Failure { tile: n, error })
        };
        let results: Vec<Result<f64, Failure>> = self
            .tiles
            .par_iter_mut()
            .enumerate()
            .map(linearize)
            .collect();
        let cost = results.iter().flatten().sum();
        self.drop_tiles(results.into_iter().filter_map(Result::err).collect())?;
        Ok(cost)
    }

    /// JᵀJ `v`, at the point of the last linearisation. `None` if the flow fails.
    pub(crate) fn curvature_times(&self, v: &[f64]) -> Option<Vec<f64>> {
        let step = MOVE / v.iter().map(|x| x * x).sum::<f64>().sqrt();
        let moved = |step: f64| {
            let parameters: Vec<f64> = self
                .model
                .parameters()
                .iter()
                .zip(v)
                .map(|(x, v)| x + step * v)
                .collect();
            self.try_parameters(&parameters)
        };
        let mut difference = moved(step)?;
        for (above, below) in difference.trials.iter_mut().zip(moved(-step)?.trials) {
            for (above, below) in above.residuals.iter_mut().zip(&below.residuals) {
                above.add_scaled(-1.0, below);
            }
        }
        let pulled = self.pull_back(Some(&difference)).ok()?;
        Some(pulled.iter().map(|x| x / (2.0 * step)).collect())
    }

    /// At most `most` rows, from as few tiles as hold that many.
    pub(crate) fn sample_rows(&self, most: usize) -> Result<RowSample, StepError> {
        let count = self.model.parameters().len();
        let freedom = |tile: &Tile| tile.freedom.iter().sum::<f64>();
        let all: f64 = self.tiles.iter().map(freedom).sum();
        let wanted = (most as f64 / all * self.tiles.len() as f64).ceil() as usize;
        let tiles: Vec<&Tile> = self.some_tiles(wanted.max(1)).collect();
        let share = (most as f64 / tiles.iter().copied().map(freedom).sum::<f64>()).min(1.0);

        let columns: &Vec<usize> = &(0..count).collect();
        let rows_of = |tile: &&Tile| {
            let mut rows: Vec<Vec<f64>> = Vec::new();
            let mut due = 1.0;
            let mut sink = |_, block: &States| {
                for k in 0..tile.windows.len() {
                    due += share;
                    if due >= 1.0 {
                        due -= 1.0;
                        rows.push((0..count).map(|j| block.row(j)[k]).collect());
                    }
                }
            };
            let mut tile = (*tile).clone();
            tile.linearize(
                &self.model,
                self.integrator,
                &mut Workspace::default(),
                Some(RowSink {
                    columns,
                    take: &mut sink,
                }),
            )?;
            Ok(rows)
        };
        let rows: Vec<Vec<Vec<f64>>> = tiles
            .par_iter()
            .map(rows_of)
            .collect::<Result<_, StepError>>()?;
        let rows: Vec<Vec<f64>> = rows.into_iter().flatten().take(most).collect();
        Ok(RowSample {
            transposed: Mat::from_fn(count, rows.len(), |j, n| rows[n][j]),
            all,
        })
    }
}
