//! One small matrix in each lane of a batch.
//!
//! A vector is a slice that holds all lanes of its first entry, then of its second, and so on. A number is a vector
//! with one entry.

use hamfit_core::States;
use hamfit_core::lanes::across;
use pulp::{Simd, WithSimd};

/// Sums of products, one for each entry i of `numbers`: the `length` values of `out` from i × `out_stride` on gain `scale` × that
/// entry × the values of `vectors` from i × `vector_stride` on.
struct Products<'a> {
    out: &'a mut [f64],
    out_stride: usize,
    scale: f64,
    numbers: &'a [f64],
    vectors: &'a [f64],
    vector_stride: usize,
    length: usize,
    lanes: usize,
}

impl WithSimd for Products<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let step = self.lanes / S::F64_LANES;
        for (i, number) in self.numbers.chunks_exact(self.lanes).enumerate() {
            if number.iter().all(|&x| x == 0.0) {
                continue;
            }
            let out = S::as_mut_simd_f64s(&mut self.out[i * self.out_stride..][..self.length]).0;
            let vector = S::as_simd_f64s(&self.vectors[i * self.vector_stride..][..self.length]).0;
            for (mut n, &x) in S::as_simd_f64s(number).0.iter().enumerate() {
                let factor = simd.mul_f64s(simd.splat_f64s(self.scale), x);
                while n < out.len() {
                    out[n] = simd.mul_add_e_f64s(factor, vector[n], out[n]);
                    n += step;
                }
            }
        }
    }
}

/// `out` += `scale` × `number` × `vector`.
pub(crate) fn add_product(out: &mut [f64], scale: f64, number: &[f64], vector: &[f64]) {
    let products = Products {
        length: out.len().min(vector.len()),
        out,
        out_stride: 0,
        scale,
        numbers: number,
        vectors: vector,
        vector_stride: 0,
        lanes: number.len(),
    };
    across(number.len(), products);
}

/// aᵀb, over the entries that both have.
#[inline]
pub(crate) fn dot(a: &[f64], b: &[f64], lanes: usize) -> Vec<f64> {
    let mut sums = vec![0.0; lanes];
    for (a, b) in a.chunks_exact(lanes).zip(b.chunks_exact(lanes)) {
        for ((sum, a), b) in sums.iter_mut().zip(a).zip(b) {
            *sum += a * b;
        }
    }
    sums
}

/// `number` × `vector`.
pub(crate) fn product(number: &[f64], vector: &[f64]) -> Vec<f64> {
    let mut out = vec![0.0; vector.len()];
    add_product(&mut out, 1.0, number, vector);
    out
}

/// They are stored row by row.
#[derive(Debug, Clone, Default)]
pub(crate) struct Matrices {
    columns: usize,
    entries: States,
}

impl Matrices {
    pub(crate) fn zeros(rows: usize, columns: usize, lanes: usize) -> Self {
        Self::new(columns, States::zeros(rows * columns, lanes))
    }

    pub(crate) fn new(columns: usize, entries: States) -> Self {
        Self { columns, entries }
    }

    /// Those whose rows are the first `count` of `rows`.
    pub(crate) fn of_rows(rows: &[States], count: usize) -> Self {
        let mut matrices = Self::zeros(count, rows[0].dim(), rows[0].len());
        for (i, row) in rows[..count].iter().enumerate() {
            matrices.row_mut(i).copy_from_slice(row.as_slice());
        }
        matrices
    }

    pub(crate) fn into_entries(self) -> States {
        self.entries
    }

    pub(crate) fn rows(&self) -> usize {
        self.entries.dim() / self.columns.max(1)
    }

    pub(crate) fn columns(&self) -> usize {
        self.columns
    }

    pub(crate) fn lanes(&self) -> usize {
        self.entries.len()
    }

    #[inline]
    pub(crate) fn row(&self, i: usize) -> &[f64] {
        let size = self.columns * self.lanes();
        &self.entries.as_slice()[i * size..][..size]
    }

    #[inline]
    pub(crate) fn row_mut(&mut self, i: usize) -> &mut [f64] {
        let size = self.columns * self.lanes();
        &mut self.entries.as_mut_slice()[i * size..][..size]
    }

    #[inline]
    pub(crate) fn entry(&self, i: usize, j: usize) -> &[f64] {
        self.entries.row(i * self.columns + j)
    }

    #[inline]
    pub(crate) fn entry_mut(&mut self, i: usize, j: usize) -> &mut [f64] {
        self.entries.row_mut(i * self.columns + j)
    }

    /// `out` += `scale` × vᵀA. A short v counts as ending in zeros.
    pub(crate) fn add_combination(&self, out: &mut [f64], scale: f64, v: &[f64]) {
        let size = self.columns * self.lanes();
        let products = Products {
            length: out.len().min(size),
            out,
            out_stride: 0,
            scale,
            numbers: v,
            vectors: self.entries.as_slice(),
            vector_stride: size,
            lanes: self.lanes(),
        };
        across(self.lanes(), products);
    }

    /// vᵀA.
    pub(crate) fn combination(&self, v: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; self.columns * self.lanes()];
        self.add_combination(&mut out, 1.0, v);
        out
    }

    /// A += `scale` × a bᵀ. Short vectors count as ending in zeros.
    pub(crate) fn add_outer(&mut self, scale: f64, a: &[f64], b: &[f64]) {
        let lanes = self.lanes();
        let size = self.columns * lanes;
        let products = Products {
            length: b.len().min(size),
            out: self.entries.as_mut_slice(),
            out_stride: size,
            scale,
            numbers: a,
            vectors: b,
            vector_stride: 0,
            lanes,
        };
        across(lanes, products);
    }

    pub(crate) fn transposed(&self) -> Self {
        let mut transposed = Self::zeros(self.columns, self.rows(), self.lanes());
        for i in 0..self.rows() {
            for j in 0..self.columns {
                transposed.entry_mut(j, i).copy_from_slice(self.entry(i, j));
            }
        }
        transposed
    }

    /// A ← M A, for a square M that is continued by the unit matrix if it is smaller.
    pub(crate) fn multiply_by(&mut self, m: &Self) {
        let before = self.clone();
        for i in 0..m.rows() {
            self.row_mut(i).fill(0.0);
            before.add_combination(self.row_mut(i), 1.0, m.row(i));
        }
    }

    /// A ← M A Mᵀ for a symmetric A, likewise. It stays exactly symmetric, since an unstable M would magnify what is not.
    pub(crate) fn transform_by(&mut self, m: &Self) {
        self.multiply_by(m);
        *self = self.transposed();
        self.multiply_by(m);
        let lanes = self.lanes();
        for i in 0..self.columns {
            for j in 0..i {
                let from = (i * self.columns + j) * lanes;
                let to = (j * self.columns + i) * lanes;
                let entries = self.entries.as_mut_slice();
                entries.copy_within(from..from + lanes, to);
            }
        }
    }
}
