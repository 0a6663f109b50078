//! A batch of states, stored so that SIMD lanes run across the batch.

use crate::lanes::{BLOCK, vectorized};

/// A matrix with more columns than this is read row by row, since its columns would crowd the cache.
const NARROW_MATRIX: usize = 12;

/// `len` vectors of `dim` numbers each, stored coordinate by coordinate.
///
/// A batch of d × d matrices is a `States` with `dim` = d², entry (i, j) in row `i * d + j`.
///
/// Methods that take two batches panic if the shapes do not match, as slice indexing does.
#[derive(Debug, Default, PartialEq)]
pub struct States {
    dim: usize,
    len: usize,
    data: Vec<f64>,
}

impl Clone for States {
    fn clone(&self) -> Self {
        Self {
            dim: self.dim,
            len: self.len,
            data: self.data.clone(),
        }
    }

    fn clone_from(&mut self, source: &Self) {
        self.dim = source.dim;
        self.len = source.len;
        self.data.clone_from(&source.data);
    }
}

impl States {
    /// A batch of zeros.
    pub fn zeros(dim: usize, len: usize) -> Self {
        Self {
            dim,
            len,
            data: vec![0.0; dim * len],
        }
    }

    /// The batch whose coordinate `i` of state `k` is `entry(i, k)`.
    pub fn from_fn(dim: usize, len: usize, mut entry: impl FnMut(usize, usize) -> f64) -> Self {
        let mut data = Vec::with_capacity(dim * len);
        for i in 0..dim {
            data.extend((0..len).map(|k| entry(i, k)));
        }
        Self { dim, len, data }
    }

    /// A batch from states that are stored one after another.
    pub fn from_points(dim: usize, points: &[f64]) -> Self {
        Self::from_fn(dim, points.len() / dim.max(1), |i, k| points[k * dim + i])
    }

    /// The number of coordinates in each state.
    #[inline]
    pub fn dim(&self) -> usize {
        self.dim
    }

    /// The number of states.
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether the batch holds no state.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Coordinate `i` of every state.
    #[inline]
    pub fn row(&self, i: usize) -> &[f64] {
        &self.data[i * self.len..][..self.len]
    }

    /// Coordinate `i` of every state, to write.
    #[inline]
    pub fn row_mut(&mut self, i: usize) -> &mut [f64] {
        &mut self.data[i * self.len..][..self.len]
    }

    /// A copy of state `k`.
    pub fn point(&self, k: usize) -> Vec<f64> {
        (0..self.dim).map(|i| self.row(i)[k]).collect()
    }

    /// All rows, one after another.
    #[inline]
    pub fn as_slice(&self) -> &[f64] {
        &self.data
    }

    /// All rows, one after another, to write.
    #[inline]
    pub fn as_mut_slice(&mut self) -> &mut [f64] {
        &mut self.data
    }

    /// Changes the shape and keeps the allocation. The contents are then unspecified.
    #[inline]
    pub fn reshape(&mut self, dim: usize, len: usize) {
        self.dim = dim;
        self.len = len;
        self.data.resize(dim * len, 0.0);
    }

    /// Changes the shape and sets every entry to zero.
    pub fn reset(&mut self, dim: usize, len: usize) {
        self.reshape(dim, len);
        self.data.fill(0.0);
    }

    /// Whether no entry is infinite or NaN.
    #[inline]
    pub fn is_finite(&self) -> bool {
        self.data
            .iter()
            .fold(true, |finite, x| finite & x.is_finite())
    }

    /// y ← y + a x.
    pub fn add_scaled(&mut self, a: f64, x: &Self) {
        assert_eq!(self.data.len(), x.data.len());
        for (y, x) in self.data.iter_mut().zip(&x.data) {
            *y += a * x;
        }
    }

    /// y ← y + a x, for each of the copies of a state that are stacked in y.
    pub fn add_to_copies(&mut self, a: f64, x: &Self) {
        assert_eq!(self.len, x.len);
        for (y, x) in self.data.iter_mut().zip(x.data.iter().cycle()) {
            *y += a * x;
        }
    }

    /// yₖ ← yₖ + aₖ xₖ, with one factor for each state.
    pub fn add_weighted(&mut self, a: &[f64], x: &Self) {
        assert_eq!((self.dim, self.len, self.len), (x.dim, x.len, a.len()));
        let len = self.len.max(1);
        vectorized(
            #[inline(always)]
            || {
                for (y, x) in self
                    .data
                    .chunks_exact_mut(len)
                    .zip(x.data.chunks_exact(len))
                {
                    for ((y, x), a) in y.iter_mut().zip(x).zip(a) {
                        *y += a * x;
                    }
                }
            },
        );
    }

    /// Sets each state to Aᵀμ, for a batch of matrices A with a row for each coordinate of μ.
    pub fn set_transposed_product(&mut self, a: &Self, mu: &Self) {
        let dim = a.dim / mu.dim;
        assert_eq!((a.dim, a.len), (mu.dim * dim, mu.len));
        if dim > NARROW_MATRIX && mu.len.is_multiple_of(BLOCK) {
            return self.set_product_by_rows(a, mu);
        }
        self.reshape(dim, mu.len);
        let whole = mu.len / BLOCK * BLOCK;
        vectorized(
            #[inline(always)]
            || {
                for first in (0..whole).step_by(BLOCK) {
                    self.set_product_block::<BLOCK>(a, mu, first);
                }
                for first in whole..mu.len {
                    self.set_product_block::<1>(a, mu, first);
                }
            },
        );
    }

    /// The same as a sum of the rows of A. In a chain most of them have no weight.
    fn set_product_by_rows(&mut self, a: &Self, mu: &Self) {
        self.reset(a.dim / mu.dim, mu.len);
        let blocks = mu.len / BLOCK;
        let sums = self.data.as_chunks_mut::<BLOCK>().0;
        vectorized(
            #[inline(always)]
            || {
                let rows = a
                    .data
                    .as_chunks::<BLOCK>()
                    .0
                    .chunks_exact(sums.len().max(1));
                for (row, weights) in
                    rows.zip(mu.data.as_chunks::<BLOCK>().0.chunks_exact(blocks.max(1)))
                {
                    for (block, &weights) in weights.iter().enumerate() {
                        if weights == [0.0; BLOCK] {
                            continue;
                        }
                        for n in (block..sums.len()).step_by(blocks) {
                            let (sum, entry) = (sums[n], row[n]);
                            sums[n] = std::array::from_fn(|k| sum[k] + weights[k] * entry[k]);
                        }
                    }
                }
            },
        );
    }

    /// The same for `N` states from `first` on, whose sums stay in registers.
    #[inline(always)]
    fn set_product_block<const N: usize>(&mut self, a: &Self, mu: &Self, first: usize) {
        let dim = self.dim;
        let len = mu.len;
        for j in 0..dim {
            let mut sum = [0.0; N];
            for i in 0..mu.dim {
                let a = &a.data[(i * dim + j) * len + first..][..N];
                let mu = &mu.data[i * len + first..][..N];
                for k in 0..N {
                    sum[k] += a[k] * mu[k];
                }
            }
            self.data[j * len + first..][..N].copy_from_slice(&sum);
        }
    }

    /// Sets the batch to `copies` copies of `y`, stacked along the coordinates.
    pub fn set_stacked(&mut self, y: &Self, copies: usize) {
        self.dim = y.dim * copies;
        self.len = y.len;
        self.data.clear();
        for _ in 0..copies {
            self.data.extend_from_slice(&y.data);
        }
    }

    /// Every state, followed by the coordinates of the same state of `more`.
    pub fn followed_by(&self, more: &Self) -> Self {
        assert_eq!(self.len, more.len);
        Self {
            dim: self.dim + more.dim,
            len: self.len,
            data: [&self.data[..], &more.data].concat(),
        }
    }

    /// The coordinates of every state from `first` on.
    pub fn trailing(&self, first: usize) -> Self {
        Self {
            dim: self.dim - first,
            len: self.len,
            data: self.data[first * self.len..].to_vec(),
        }
    }

    /// The first `dim` coordinates of every state.
    pub fn leading(&self, dim: usize) -> Self {
        Self {
            dim,
            len: self.len,
            data: self.data[..dim * self.len].to_vec(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn narrow_and_wide_matrices_give_the_plain_transposed_product() {
        for (dim, len) in [(3, 11), (20, 5), (20, 16)] {
            let a = States::from_fn(4 * dim, len, |entry, k| (entry % 7) as f64 - k as f64);
            let mu = States::from_fn(4, len, |i, k| (i * (k / 8 + i % 2)) as f64);
            let mut product = States::default();
            product.set_transposed_product(&a, &mu);
            let sum =
                |j: usize, k: usize| (0..4).map(|i| a.row(i * dim + j)[k] * mu.row(i)[k]).sum();
            assert_eq!(product, States::from_fn(dim, len, sum));
        }
    }

    #[test]
    fn points_are_stored_by_coordinate() {
        let y = States::from_points(2, &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0]);
        assert_eq!(y.row(1), [2.0, 4.0, 6.0]);
        assert_eq!(y.point(1), [3.0, 4.0]);
    }

    #[test]
    fn the_transposed_product_matches_a_hand_calculation() {
        let a = States::from_points(4, &[1.0, 2.0, 3.0, 4.0]);
        let mut out = States::default();
        out.set_transposed_product(&a, &States::from_points(2, &[10.0, 1.0]));
        assert_eq!(out.point(0), [13.0, 24.0]);
    }
}
