//! The forces of one potential on a list of pairs, a batch at a time.
//!
//! With d = xᵢ − xⱼ and r = |d|, body i gains −wᵢ g d and body j gains wⱼ g d, where g = U′/r and wᵢ is the response of
//! i times the source of j. A change δd and a change δθ make that
//!
//! δ(g d) = g δd + (b (d · δd) + (∂U′/∂θ) δθ / r) d, with b = (U″ − g)/r².
//!
//! The values of U are vectorised across pairs, and the changes across their columns.

use std::ops::Range;

use hamfit_core::{Images, Vector};
use hamfit_expr::simd::V;
use pulp::{Simd, WithSimd};

use crate::batch::{BATCH, Batch, CURVATURE, FIRST_SOURCE, Lane, Pair, SLOPE};
use crate::radial::Radial;

/// What a body brings to its pairs.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Member {
    pub(crate) response: f64,
    pub(crate) source: f64,
    /// The columns of the changes by those two, if they are wanted.
    pub(crate) response_column: Option<usize>,
    pub(crate) source_column: Option<usize>,
}

/// Memory that one kernel after another reuses.
#[derive(Default)]
pub(crate) struct Scratch {
    pub(crate) batch: Box<Batch>,
    /// For each pair of the batch, (∂U′/∂θ)/r in the columns of the changes.
    sources: Vec<f64>,
}

/// One potential's part of the accelerations, and of their changes.
pub(crate) struct Kernel<'a> {
    pub(crate) radial: &'a Radial,
    pub(crate) pairs: &'a [Pair],
    pub(crate) images: Option<Images>,
    pub(crate) members: &'a [Member],
    /// Whether any of them has a column.
    pub(crate) has_member_columns: bool,
    /// The column of each of the potential's parameters, if it is wanted.
    pub(crate) columns: &'a [Option<usize>],
    pub(crate) x: &'a [Vector],
    /// For each coordinate, `width` changes. Empty if they are all zero.
    pub(crate) dx: &'a [f64],
    pub(crate) width: usize,
    pub(crate) a: &'a mut [Vector],
    pub(crate) da: &'a mut [f64],
    pub(crate) scratch: &'a mut Scratch,
}

/// The factors of each pair of a batch.
struct Factors {
    /// 1/r.
    inverse: Lane,
    g: Lane,
    b: Lane,
    /// wᵢ and wⱼ.
    weights: [Lane; 2],
}

impl Kernel<'_> {
    #[inline(always)]
    fn separation(&self, n: usize) -> Vector {
        let [dx, dy, dz] = &self.scratch.batch.separations;
        [dx[n], dy[n], dz[n]]
    }

    #[inline(always)]
    fn bodies(&self, n: usize) -> (usize, usize) {
        let [i, j] = self.scratch.batch.pairs[n];
        (i as usize, j as usize)
    }

    #[inline(always)]
    fn add_accelerations(&mut self, count: usize, factors: &mut Factors) {
        let Batch {
            distances, table, ..
        } = &*self.scratch.batch;
        let (r, slopes) = (
            &distances.as_slice()[..count],
            &table.rows.row(SLOPE)[..count],
        );
        for n in 0..count {
            factors.inverse[n] = 1.0 / r[n];
            factors.g[n] = slopes[n] * factors.inverse[n];
        }
        for n in 0..count {
            let (i, j) = self.bodies(n);
            let d = self.separation(n);
            let (first, second) = (&self.members[i], &self.members[j]);
            factors.weights[0][n] = first.response * second.source;
            factors.weights[1][n] = second.response * first.source;
            for (body, factor) in [(i, -factors.weights[0][n]), (j, factors.weights[1][n])] {
                let a = &mut self.a[body];
                for axis in 0..3 {
                    a[axis] += factor * factors.g[n] * d[axis];
                }
            }
        }
    }

    /// The changes by the responses and the sources of the two bodies.
    #[inline(always)]
    fn add_member_changes(&mut self, n: usize, g: f64) {
        let (i, j) = self.bodies(n);
        let d = self.separation(n);
        for (body, other, push) in [(i, j, -g), (j, i, g)] {
            let (own, other) = (&self.members[body], &self.members[other]);
            for (column, factor) in [
                (own.response_column, other.source),
                (other.source_column, own.response),
            ] {
                if let Some(column) = column {
                    for axis in 0..3 {
                        self.da[(3 * body + axis) * self.width + column] += push * factor * d[axis];
                    }
                }
            }
        }
    }

    /// Spreads the derivatives by the potential's own parameters over their columns.
    #[inline(always)]
    fn spread_sources(&mut self, count: usize, inverse: &Lane) {
        let Scratch { batch, sources } = &mut *self.scratch;
        sources.clear();
        sources.resize(count * self.width, 0.0);
        for row in FIRST_SOURCE..batch.table.rows.dim() {
            let values = batch
                .table
                .rows
                .row(row)
                .iter()
                .zip(inverse)
                .zip(&batch.table.offsets);
            for (own, ((value, inverse), offset)) in
                sources.chunks_exact_mut(self.width).zip(values)
            {
                if let Some(column) = self.columns[offset + row - FIRST_SOURCE] {
                    own[column] += value * inverse;
                }
            }
        }
    }

    /// The vectors of columns in which the parameters from `offset` on can have their sources.
    #[inline(always)]
    fn source_vectors(&self, offset: usize, lanes: usize) -> Range<usize> {
        let count = self.scratch.batch.table.rows.dim() - FIRST_SOURCE;
        let mut first = usize::MAX;
        let mut end = 0;
        for column in self.columns[offset..][..count].iter().flatten() {
            first = first.min(column / lanes);
            end = end.max(column / lanes + 1);
        }
        first..end
    }

    /// Adds δ(g d) for pair `n` in these `vectors` of columns, from the positions if it `MOVES` and from the sources.
    #[inline(always)]
    fn add_changes<S: Simd, const MOVES: bool>(
        &mut self,
        simd: S,
        n: usize,
        factors: &Factors,
        vectors: Range<usize>,
        has_sources: bool,
    ) {
        let (i, j) = self.bodies(n);
        let count = self.width / S::F64_LANES;
        let [g, b] = [V::splat(simd, factors.g[n]), V::splat(simd, factors.b[n])];
        let [w_i, w_j] = [g.of(factors.weights[0][n]), g.of(factors.weights[1][n])];
        let d = self.separation(n);
        let d = [g.of(d[0]), g.of(d[1]), g.of(d[2])];
        let sources = S::as_simd_f64s(&self.scratch.sources).0;
        let dx = S::as_simd_f64s(self.dx).0;
        let da = S::as_mut_simd_f64s(self.da).0;
        let Ok([to_i, to_j]) = da.get_disjoint_mut([
            3 * i * count..3 * (i + 1) * count,
            3 * j * count..3 * (j + 1) * count,
        ]) else {
            return;
        };
        let (to_i, to_j) = (by_axis_mut(to_i, count), by_axis_mut(to_j, count));
        let (of_i, of_j) = if MOVES {
            (
                by_axis(&dx[3 * i * count..], count),
                by_axis(&dx[3 * j * count..], count),
            )
        } else {
            ([dx; 3], [dx; 3])
        };
        for k in vectors.start..vectors.end.min(count) {
            let mut along = if has_sources {
                V(simd, sources[n * count + k])
            } else {
                g.of(0.0)
            };
            let mut change = [g; 3];
            if MOVES {
                for axis in 0..3 {
                    change[axis] = V(simd, of_i[axis][k]) - V(simd, of_j[axis][k]);
                }
                along = b.fma(
                    d[0].fma(change[0], d[1].fma(change[1], d[2] * change[2])),
                    along,
                );
            }
            for axis in 0..3 {
                let force = if MOVES {
                    along.fma(d[axis], g * change[axis])
                } else {
                    along * d[axis]
                };
                to_i[axis][k] = force.fnma(w_i, V(simd, to_i[axis][k])).1;
                to_j[axis][k] = force.fma(w_j, V(simd, to_j[axis][k])).1;
            }
        }
    }
}

#[inline(always)]
fn by_axis<T>(values: &[T], count: usize) -> [&[T]; 3] {
    [
        &values[..count],
        &values[count..][..count],
        &values[2 * count..][..count],
    ]
}

#[inline(always)]
fn by_axis_mut<T>(values: &mut [T], count: usize) -> [&mut [T]; 3] {
    let (x, rest) = values.split_at_mut(count);
    let (y, z) = rest.split_at_mut(count);
    [x, y, &mut z[..count]]
}

impl WithSimd for Kernel<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let has_sources = self.columns.iter().any(Option::is_some);
        let moves = !self.dx.is_empty();
        let mut factors = Factors {
            inverse: [0.0; BATCH],
            g: [0.0; BATCH],
            b: [0.0; BATCH],
            weights: [[0.0; BATCH]; 2],
        };
        for pairs in self.pairs.chunks(BATCH) {
            let batch = &mut *self.scratch.batch;
            batch.gather(pairs, self.x, self.images, self.radial.range);
            self.radial
                .tabulate(&batch.distances, has_sources, &mut batch.table);
            let count = batch.distances.len().min(BATCH);
            self.add_accelerations(count, &mut factors);
            if has_sources {
                self.spread_sources(count, &factors.inverse);
            }
            if moves {
                let curvatures = &self.scratch.batch.table.rows.row(CURVATURE)[..count];
                for n in 0..count {
                    factors.b[n] =
                        (curvatures[n] - factors.g[n]) * factors.inverse[n] * factors.inverse[n];
                }
                for n in 0..count {
                    self.add_changes::<S, true>(simd, n, &factors, 0..usize::MAX, has_sources);
                }
            } else if has_sources {
                let mut known = (usize::MAX, 0..0);
                for n in 0..count {
                    let offset = self.scratch.batch.table.offsets[n];
                    if offset != known.0 {
                        known = (offset, self.source_vectors(offset, S::F64_LANES));
                    }
                    self.add_changes::<S, false>(simd, n, &factors, known.1.clone(), true);
                }
            }
            if self.has_member_columns {
                for n in 0..count {
                    self.add_member_changes(n, factors.g[n]);
                }
            }
        }
    }
}
