//! The normal equations, accumulated in blocks so that no Jacobian is ever stored.

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::{Accum, Mat, MatMut, Par};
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
/// So few columns are added or copied sooner than another thread wakes.
const ONE_THREAD: usize = 128;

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

    /// Takes in the sums of `others`.
    fn add(&mut self, others: Vec<Self>) {
        let sums: Vec<&Mat<f64>> = others.iter().map(|other| &other.sum).collect();
        let add_column = |(j, column): (usize, &mut [f64])| {
            for sum in &sums {
                for (total, part) in column[j..].iter_mut().zip(&sum.col_as_slice(j)[j..]) {
                    *total += part;
                }
            }
        };
        let columns = self
            .sum
            .col_iter_mut()
            .filter_map(|column| column.try_as_col_major_mut());
        let columns: Vec<&mut [f64]> = columns.map(|column| column.as_slice_mut()).collect();
        columns
            .into_par_iter()
            .enumerate()
            .with_min_len(ONE_THREAD)
            .for_each(add_column);
        for other in others {
            self.cost += other.cost;
            if let (Some(root), Some(part)) = (&mut self.root, other.root) {
                root.merge(&part.finish());
            }
        }
    }

    /// The equations over all `count` parameters.
    fn into_normal(self, count: usize) -> Normal {
        let own = self.columns.len();
        let mut gradient = vec![0.0; count];
        for (j, &column) in self.columns.iter().enumerate() {
            gradient[column] = self.sum[(own, j)];
        }
        let mut matrix = self.sum;
        matrix.truncate(own, own);
        mirror(matrix.as_mut());
        if own < count {
            let part = std::mem::replace(&mut matrix, Mat::zeros(count, count));
            for (j, &column) in self.columns.iter().enumerate() {
                let entries = matrix.col_as_slice_mut(column);
                for (&row, &entry) in self.columns.iter().zip(part.col_as_slice(j)) {
                    entries[row] = entry;
                }
            }
        }
        Normal {
            matrix,
            gradient,
            cost: self.cost,
            root: self.root.map(|rows| Root {
                columns: self.columns.to_vec(),
                triangle: rows.finish(),
            }),
        }
    }
}

/// Copies the lower triangle of a square `matrix` to the upper one.
fn mirror(mut matrix: MatMut<'_, f64>) {
    let size = matrix.nrows();
    if size <= ONE_THREAD {
        for j in 0..size {
            for i in 0..j {
                matrix[(i, j)] = matrix[(j, i)];
            }
        }
        return;
    }
    let (first, mut upper, lower, last) = matrix.split_at_mut(size / 2, size / 2);
    rayon::join(
        || upper.copy_from(lower.transpose()),
        || rayon::join(|| mirror(first), || mirror(last)),
    );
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
        whole.add(parts);
        Ok(whole.into_normal(wanted.len()))
    }
}
