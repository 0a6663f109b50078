//! Givens rotations on all lanes of a tile at once.
//!
//! The rotations follow from the few columns of the initial state. They are recorded, and then played over the many
//! columns of the parameters, a few at a time, so that each entry is loaded once.

use hamfit_core::States;
use pulp::{Simd, WithSimd};

/// The columns that stay in registers.
const COLUMNS: usize = 4;

/// Sets each `out` to its `factors` times `x`, lane by lane.
pub(super) fn set_weighted(out: &mut [f64], factors: &[f64], x: &[f64]) {
    for (out, x) in out
        .chunks_exact_mut(factors.len())
        .zip(x.chunks_exact(factors.len()))
    {
        for ((out, x), factor) in out.iter_mut().zip(x).zip(factors) {
            *out = factor * x;
        }
    }
}

/// The rotations that took some rows into a triangle.
#[derive(Debug, Default)]
pub(super) struct Rotations {
    /// For each row and each row of the triangle, the cosine in every lane and then the sine.
    angles: Vec<f64>,
}

struct Clearing<'a> {
    triangle: &'a mut [States],
    row: &'a mut States,
    angles: &'a mut [f64],
}

impl WithSimd for Clearing<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let vectors = self.row.len() / S::F64_LANES;
        let row = S::as_mut_simd_f64s(self.row.as_mut_slice()).0;
        let angles = S::as_mut_simd_f64s(self.angles)
            .0
            .chunks_exact_mut(2 * vectors);
        for (pivot, (top, angles)) in self.triangle.iter_mut().zip(angles).enumerate() {
            let top = S::as_mut_simd_f64s(top.as_mut_slice()).0;
            for l in 0..vectors {
                let first = pivot * vectors + l;
                let (a, b) = (top[first], row[first]);
                let radius = simd.sqrt_f64s(simd.mul_add_e_f64s(a, a, simd.mul_f64s(b, b)));
                let (cos, sin) = (simd.div_f64s(a, radius), simd.div_f64s(b, radius));
                angles[l] = cos;
                angles[vectors + l] = sin;
                for n in (first..row.len()).step_by(vectors) {
                    turn(simd, cos, sin, &mut top[n], &mut row[n]);
                }
            }
        }
    }
}

#[inline(always)]
fn turn<S: Simd>(simd: S, cos: S::f64s, sin: S::f64s, top: &mut S::f64s, entry: &mut S::f64s) {
    let (a, b) = (*top, *entry);
    *top = simd.mul_add_e_f64s(cos, a, simd.mul_f64s(sin, b));
    *entry = simd.mul_add_e_f64s(cos, b, simd.neg_f64s(simd.mul_f64s(sin, a)));
}

/// A row that was rotated.
pub(super) struct Source<'a> {
    /// Its entries for all parameters, ..
    pub(super) slopes: &'a States,
    /// .. which are yet to be multiplied by this in each lane.
    pub(super) weights: &'a [f64],
}

struct Replay<'a> {
    angles: &'a [f64],
    sources: &'a [Source<'a>],
    columns: &'a [usize],
    tops: &'a mut [f64],
    results: &'a mut [States],
}

impl WithSimd for Replay<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let vectors = self.sources[0].weights.len() / S::F64_LANES;
        let angles = S::as_simd_f64s(self.angles).0;
        let pivots = angles.len() / (2 * vectors * self.sources.len());
        let mut tops = S::as_mut_simd_f64s(self.tops)
            .0
            .as_chunks_mut::<COLUMNS>()
            .0
            .chunks_exact_mut(pivots);
        for l in 0..vectors {
            for (group, (columns, tops)) in self.columns.chunks(COLUMNS).zip(&mut tops).enumerate()
            {
                let rows = self
                    .sources
                    .iter()
                    .zip(angles.chunks_exact(2 * vectors * pivots));
                for ((source, angles), result) in rows.zip(self.results.iter_mut()) {
                    let weight = S::as_simd_f64s(source.weights).0[l];
                    let slopes = S::as_simd_f64s(source.slopes.as_slice()).0;
                    let mut entries = [weight; COLUMNS];
                    for c in 0..COLUMNS {
                        entries[c] = simd.mul_f64s(
                            weight,
                            slopes[columns[c.min(columns.len() - 1)] * vectors + l],
                        );
                    }
                    for (top, angles) in tops.iter_mut().zip(angles.chunks_exact(2 * vectors)) {
                        for c in 0..COLUMNS {
                            turn(
                                simd,
                                angles[l],
                                angles[vectors + l],
                                &mut top[c],
                                &mut entries[c],
                            );
                        }
                    }
                    let result = S::as_mut_simd_f64s(result.as_mut_slice()).0;
                    for c in (0..COLUMNS).filter(|&c| c < columns.len()) {
                        result[(group * COLUMNS + c) * vectors + l] = entries[c];
                    }
                }
            }
        }
    }
}

impl Rotations {
    /// The size of the parameters' part of a triangle with this many `rows`.
    pub(super) fn size_of_tops(rows: usize, columns: usize, lanes: usize) -> usize {
        rows * columns.next_multiple_of(COLUMNS) * lanes
    }

    pub(super) fn clear(&mut self) {
        self.angles.clear();
    }

    /// Rotates `row` against each row of `triangle`, which clears as many of its first entries.
    pub(super) fn record(&mut self, triangle: &mut [States], row: &mut States) {
        let first = self.angles.len();
        self.angles
            .resize(first + 2 * triangle.len() * row.len(), 0.0);
        pulp::Arch::new().dispatch(Clearing {
            triangle,
            row,
            angles: &mut self.angles[first..],
        });
    }

    /// Rotates these `columns` of the recorded rows against `tops`, their part of the triangle. What is left of each
    /// row begins its entry of `results`.
    pub(super) fn replay(
        &self,
        sources: &[Source<'_>],
        columns: &[usize],
        tops: &mut [f64],
        results: &mut [States],
    ) {
        if !sources.is_empty() {
            pulp::Arch::new().dispatch(Replay {
                angles: &self.angles,
                sources,
                columns,
                tops,
                results,
            });
        }
    }
}
