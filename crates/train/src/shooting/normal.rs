//! The normal equations, accumulated in blocks so that no Jacobian is ever stored.

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::{Accum, Mat, Par};
use hamfit_core::{States, StepError};
use rayon::prelude::*;

use super::eliminate::Workspace;
use super::{Shooting, Tile};

/// The rows in a block: enough for the product to run at full speed.
const BLOCK: usize = 240;
/// The most memory for partial sums, in entries.
const PARTIAL_SUMS: usize = 16 << 20;

/// The cost near θ: cost + 2 gradientᵀδ + δᵀ matrix δ.
#[derive(Debug, Clone)]
pub(crate) struct Normal {
    /// JᵀJ.
    pub(crate) matrix: Mat<f64>,
    /// Jᵀr.
    pub(crate) gradient: Vec<f64>,
    pub(crate) cost: f64,
}

/// The lower triangle of (J, r)ᵀ (J, r).
struct Accumulator<'a> {
    /// The parameters whose columns are in J.
    columns: &'a [usize],
    sum: Mat<f64>,
    block: Mat<f64>,
    used: usize,
}

impl Accumulator<'_> {
    fn push(&mut self, rows: &States) {
        if self.used + rows.len() > BLOCK {
            self.flush();
        }
        for (j, &column) in self.columns.iter().chain([&(rows.dim() - 1)]).enumerate() {
            let entries = rows.row(column);
            self.block.col_as_slice_mut(j)[self.used..][..rows.len()].copy_from_slice(entries);
        }
        self.used += rows.len();
    }

    fn flush(&mut self) {
        let (block, full) = (self.block.subrows(0, self.used), BlockStructure::Rectangular);
        matmul(
            &mut self.sum,
            BlockStructure::TriangularLower,
            Accum::Add,
            block.transpose(),
            full,
            block,
            full,
            1.0,
            Par::Seq,
        );
        self.used = 0;
    }
}

impl Shooting<'_> {
    /// The normal equations for the `wanted` parameters. Entries for the others are zero.
    pub(crate) fn linearize(&mut self, wanted: &[bool]) -> Result<Normal, StepError> {
        loop {
            // A tile that fails has left some of its rows in the sums, so they are formed anew.
            match self.accumulate(wanted) {
                Ok(normal) => return Ok(normal),
                Err(failures) => self.drop_tiles(failures)?,
            }
        }
    }

    fn accumulate(&mut self, wanted: &[bool]) -> Result<Normal, Vec<(usize, StepError)>> {
        let (model, integrator) = (&self.model, self.integrator);
        let columns: &Vec<usize> = &(0..wanted.len()).filter(|&j| wanted[j]).collect();
        let count = columns.len();
        let rows = self.steps() * model.scaling().spread.len();
        // Each partial sum has to be cleared and added, which must stay cheap beside filling it.
        let parts = 2 * (rows / (8 * count.max(BLOCK))).min(PARTIAL_SUMS / (2 * count * count + 1)).clamp(1, 16);
        let mut groups: Vec<Vec<(usize, &mut Tile)>> = (0..parts).map(|_| Vec::new()).collect();
        self.tiles.iter_mut().enumerate().for_each(|(n, tile)| groups[n % parts].push((n, tile)));

        let part = |tiles: Vec<(usize, &mut Tile)>| {
            let mut sums = Accumulator {
                columns,
                sum: Mat::zeros(count + 1, count + 1),
                block: Mat::zeros(BLOCK, count + 1),
                used: 0,
            };
            let (mut work, mut cost, mut failures) = (Workspace::default(), 0.0, Vec::new());
            for (n, tile) in tiles {
                match tile.linearize(model, integrator, &mut work, Some(&mut |rows| sums.push(rows))) {
                    Ok((_, after)) => cost += after,
                    Err(error) => failures.push((n, error)),
                }
            }
            sums.flush();
            ((sums.sum, cost), failures)
        };
        let (mut parts, failures): (Vec<_>, Vec<_>) = groups.into_par_iter().map(part).unzip();
        if failures.iter().any(|failures| !failures.is_empty()) {
            return Err(failures.concat());
        }
        let (mut sum, mut cost) = parts.swap_remove(0);
        for (part, part_cost) in &parts {
            cost += part_cost;
            for j in 0..count {
                sum.col_as_slice_mut(j)[j..]
                    .iter_mut()
                    .zip(&part.col_as_slice(j)[j..])
                    .for_each(|(sum, part)| *sum += part);
            }
        }
        let mut normal =
            Normal { matrix: Mat::zeros(wanted.len(), wanted.len()), gradient: vec![0.0; wanted.len()], cost };
        for (j, &column) in columns.iter().enumerate() {
            let (entries, own) = (normal.matrix.col_as_slice_mut(column), sum.col_as_slice(j));
            columns.iter().enumerate().for_each(|(i, &row)| entries[row] = if i < j { sum[(j, i)] } else { own[i] });
            normal.gradient[column] = own[count];
        }
        Ok(normal)
    }
}
