//! The normal equations, kept apart for blocks of rows that are neighbours in time.

use faer::Mat;
use hamfit_core::{States, StepError};
use hamfit_prepare::{Rows, Stretches};
use hamfit_solve::{Factor, Influence};
use rayon::prelude::*;

use super::eliminate::{RowSink, Workspace};
use super::{Shooting, Tile};
use crate::Fittable;

/// The most blocks. Their scatter gives an error bar to 15%, and more of them would be short beside
/// a drift.
const MOST_BLOCKS: usize = 24;
/// With more runs than this, a block is made of whole runs.
const MANY_RUNS: usize = MOST_BLOCKS / 2;
/// The most parameters for which each block gets its own JᵀJ. The work grows with their square.
const MOST_CURVATURES: usize = 100;
/// The most partial sums: enough to share out among threads.
const PARTS: usize = 8;

/// The share of some rows in the normal equations.
#[derive(Debug, Clone)]
struct Block {
    /// The run that they lie in, or the first of them.
    run: usize,
    /// Jᵀr.
    gradient: Vec<f64>,
    /// JᵀJ, unless the parameters are too many.
    matrix: Option<Mat<f64>>,
}

impl Block {
    fn add(&mut self, other: &Self) {
        for (sum, share) in self.gradient.iter_mut().zip(&other.gradient) {
            *sum += share;
        }
        if let (Some(sum), Some(share)) = (&mut self.matrix, &other.matrix) {
            *sum += share;
        }
    }

    /// Adds the row in lane `k` of `rows`.
    fn push(&mut self, rows: &States, k: usize) {
        let row: Vec<f64> = (0..rows.dim() - 1).map(|j| rows.row(j)[k]).collect();
        let residual = rows.row(rows.dim() - 1)[k];
        for (j, slope) in row.iter().enumerate() {
            self.gradient[j] += slope * residual;
            if let Some(matrix) = &mut self.matrix {
                for (entry, other) in matrix.col_as_slice_mut(j).iter_mut().zip(&row) {
                    *entry += slope * other;
                }
            }
        }
    }
}

/// The first row of each block, for parts that start at `starts`, in order.
fn block_starts(starts: &[usize], data: &Stretches) -> Vec<usize> {
    let runs: Vec<&[usize]> = starts
        .chunk_by(|&a, &b| data.run_of(a) == data.run_of(b))
        .collect();
    if runs.len() > MANY_RUNS {
        return hamfit_prepare::spread_out(&runs, MOST_BLOCKS)
            .iter()
            .map(|run| run[0])
            .collect();
    }
    let share = |run: &[usize]| (MOST_BLOCKS * run.len()).div_ceil(starts.len());
    runs.iter()
        .flat_map(|run| hamfit_prepare::spread_out(run, share(run)))
        .collect()
}

impl<D: Fittable> Shooting<'_, D> {
    /// The blocks of the windows, which were cut from `data`, for the parameters of the fit's `factor`. If
    /// the innovations are white, the parts of one window are independent too, and a few windows are cut up.
    pub(crate) fn blocks(
        &mut self,
        data: &Stretches,
        factor: &Factor,
        is_white: bool,
    ) -> Result<Vec<Influence>, StepError> {
        let columns = factor.free();

        let windows = || self.tiles.iter().flat_map(|tile| &tile.windows);
        let total: usize = windows().map(Rows::len).sum();
        let length = if is_white {
            (total / MOST_BLOCKS).max(self.reach / 2)
        } else {
            usize::MAX
        };
        let parts = |rows: &Rows| {
            let count = (rows.len() / length).max(1);
            let rows = rows.clone();
            (0..count).map(move |part| rows.start + part * rows.len() / count)
        };
        let mut starts: Vec<usize> = windows().flat_map(parts).collect();
        starts.sort_unstable();
        let starts = block_starts(&starts, data);
        let count = columns.len();
        let empty = |&row: &usize| Block {
            run: data.run_of(row),
            gradient: vec![0.0; count],
            matrix: (count <= MOST_CURVATURES).then(|| Mat::zeros(count, count)),
        };
        let mut blocks: Vec<Block> = starts.iter().map(empty).collect();

        let part = |tiles: &mut [Tile]| {
            let mut blocks = blocks.clone();
            let mut work = Workspace::default();
            for tile in tiles {
                let windows = tile.windows.clone();
                let mut sink = |n: usize, rows: &States| {
                    for (k, window) in windows.iter().enumerate().filter(|(_, own)| n < own.len()) {
                        // The last row is shared with the next window.
                        let row = window.start + n.min(window.len() - 2);
                        blocks[starts.partition_point(|&start| start <= row) - 1].push(rows, k);
                    }
                };
                tile.linearize(
                    &self.model,
                    self.integrator,
                    &mut work,
                    Some(RowSink {
                        columns,
                        take: &mut sink,
                    }),
                )?;
            }
            Ok(blocks)
        };
        let size = self.tiles.len().div_ceil(PARTS).max(1);
        let parts: Vec<Vec<Block>> = self
            .tiles
            .par_chunks_mut(size)
            .map(part)
            .collect::<Result<_, StepError>>()?;
        for part in parts {
            for (block, share) in blocks.iter_mut().zip(&part) {
                block.add(share);
            }
        }
        let influence = |block: &Block| {
            Influence::new(block.run, &block.gradient, block.matrix.as_ref(), factor)
        };
        Ok(blocks.iter().map(influence).collect())
    }
}
