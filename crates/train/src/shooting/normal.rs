//! The normal equations, accumulated in blocks so that no Jacobian is ever stored.

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::{Accum, Mat, Par};
use hamfit_core::{States, StepError};
use hamfit_solve::{Normal, Root, Rows};
use rayon::prelude::*;

use super::eliminate::{RowSink, Workspace};
use super::{Failure, NARROW, Shooting, Tile};
use crate::Fittable;

/// The rows in a block: enough for the product to run at full speed.
const BLOCK: usize = 240;
/// The most memory for partial sums, in entries.
const PARTIAL_SUMS: usize = 16 << 20;
/// Each partial sum has to be cleared and added, which is cheap only if it gets this many rows for
/// each of its columns.
const ROWS_PER_COLUMN: usize = 8;
/// Partial sums come in pairs, so that two cores share them evenly, and there are at most this many.
const MOST_PAIRS: usize = 16;

/// The lower triangle of (J, r)ᵀ (J, r).
struct Accumulator<'a> {
    /// The parameters whose columns are in J.
    columns: &'a [usize],
    sum: Mat<f64>,
    block: Mat<f64>,
    used: usize,
    root: Option<Rows>,
    /// The cost of the tiles so far.
    cost: f64,
    failures: Vec<Failure>,
}

impl Accumulator<'_> {
    fn push(&mut self, rows: &States) {
        if self.used + rows.len() > BLOCK {
            self.flush();
        }
        for j in 0..rows.dim() {
            // Copies whose length the compiler knows need no call.
            let block = self.block.col_as_slice_mut(j)[self.used..]
                .as_chunks_mut::<NARROW>()
                .0;
            for (to, from) in block.iter_mut().zip(rows.row(j).as_chunks().0) {
                *to = *from;
            }
        }
        self.used += rows.len();
    }

    fn flush(&mut self) {
        let block = self.block.subrows(0, self.used);
        if let Some(root) = &mut self.root {
            for row in block.row_iter() {
                root.push(1.0, &[&row.iter().copied().collect::<Vec<_>>()]);
            }
        }
        let full = BlockStructure::Rectangular;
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

    fn add(&mut self, other: Self) {
        self.cost += other.cost;
        if let (Some(root), Some(part)) = (&mut self.root, other.root) {
            root.merge(&part.finish());
        }
        for j in 0..self.columns.len() {
            for (sum, part) in self.sum.col_as_slice_mut(j)[j..]
                .iter_mut()
                .zip(&other.sum.col_as_slice(j)[j..])
            {
                *sum += part;
            }
        }
    }

    /// The equations over all `count` parameters.
    fn into_normal(self, count: usize) -> Normal {
        let mut normal = Normal {
            matrix: Mat::zeros(count, count),
            gradient: vec![0.0; count],
            cost: self.cost,
            root: self.root.map(|rows| Root {
                columns: self.columns.to_vec(),
                triangle: rows.finish(),
            }),
        };
        for (j, &column) in self.columns.iter().enumerate() {
            let entries = normal.matrix.col_as_slice_mut(column);
            let own = self.sum.col_as_slice(j);
            for (i, &row) in self.columns.iter().enumerate() {
                entries[row] = if i < j { self.sum[(j, i)] } else { own[i] };
            }
            normal.gradient[column] = own[self.columns.len()];
        }
        normal
    }
}

impl<D: Fittable> Shooting<'_, D> {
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

    fn accumulate(&mut self, wanted: &[bool]) -> Result<Normal, Vec<Failure>> {
        let columns: &Vec<usize> = &(0..wanted.len()).filter(|&j| wanted[j]).collect();
        let count = columns.len();
        let rows = self.steps() * self.model.spreads().len();
        let worthwhile = rows / (ROWS_PER_COLUMN * count.max(BLOCK));
        let affordable = PARTIAL_SUMS / (2 * count * count + 1);
        let parts = 2 * worthwhile.min(affordable).clamp(1, MOST_PAIRS);
        let mut groups: Vec<Vec<(usize, &mut Tile)>> = (0..parts).map(|_| Vec::new()).collect();
        for (n, tile) in self.tiles.iter_mut().enumerate() {
            groups[n % parts].push((n, tile));
        }

        let part = |tiles: Vec<(usize, &mut Tile)>| {
            let mut sums = Accumulator {
                columns,
                sum: Mat::zeros(count + 1, count + 1),
                block: Mat::zeros(BLOCK, count + 1),
                used: 0,
                root: self.keeps_digits.then(|| Rows::new(count)),
                cost: 0.0,
                failures: Vec::new(),
            };
            let mut work = Workspace::default();
            for (n, tile) in tiles {
                match tile.linearize(
                    &self.model,
                    self.integrator,
                    &mut work,
                    Some(RowSink {
                        columns,
                        take: &mut |_, rows| sums.push(rows),
                    }),
                ) {
                    Ok(costs) => sums.cost += costs.after,
                    Err(error) => sums.failures.push(Failure { tile: n, error }),
                }
            }
            sums.flush();
            sums.block = Mat::new();
            sums
        };
        let mut parts: Vec<Accumulator<'_>> = groups.into_par_iter().map(part).collect();
        let failures: Vec<Failure> = parts
            .iter()
            .flat_map(|part| part.failures.clone())
            .collect();
        if !failures.is_empty() {
            return Err(failures);
        }
        let mut whole = parts.swap_remove(0);
        for part in parts {
            whole.add(part);
        }
        Ok(whole.into_normal(wanted.len()))
    }
}
