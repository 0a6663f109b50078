//! One small matrix in each lane of a batch.
//!
//! A vector is a slice that holds all lanes of its first entry, then of its second, and so on. A number is a vector
//! with one entry.

use hamfit_core::States;

/// The lanes of a narrow and of a wide tile. The compiler unrolls loops of a length that it knows.
const NARROW: usize = 8;
const WIDE: usize = 16;

/// Runs `work` with the widest instructions. All that it calls must be inlined to get them.
#[inline(always)]
fn vectorized(work: impl FnOnce()) {
    pulp::Arch::new().dispatch(work);
}

/// The same as [`add_product`], for `N` lanes.
#[inline(always)]
fn add_in_lanes<const N: usize>(out: &mut [f64], scale: f64, number: [f64; N], vector: &[f64]) {
    if number.iter().fold(true, |is_zero, &x| is_zero & (x == 0.0)) {
        return;
    }
    let factors: [f64; N] = std::array::from_fn(|k| scale * number[k]);
    for (out, entry) in out
        .as_chunks_mut::<N>()
        .0
        .iter_mut()
        .zip(vector.as_chunks::<N>().0)
    {
        let (sum, entry) = (*out, *entry);
        *out = std::array::from_fn(|k| sum[k] + factors[k] * entry[k]);
    }
}

/// `out` += `scale` × `number` × `vector`.
#[inline(always)]
pub(crate) fn add_product(out: &mut [f64], scale: f64, number: &[f64], vector: &[f64]) {
    if let Ok(number) = number.try_into() {
        return add_in_lanes::<NARROW>(out, scale, number, vector);
    }
    if let Ok(number) = number.try_into() {
        return add_in_lanes::<WIDE>(out, scale, number, vector);
    }
    if number.iter().all(|&x| x == 0.0) {
        return;
    }
    let entries = vector.chunks_exact(number.len());
    for (out, entry) in out.chunks_exact_mut(number.len()).zip(entries) {
        for ((out, x), factor) in out.iter_mut().zip(entry).zip(number) {
            *out += scale * factor * x;
        }
    }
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
        vectorized(
            #[inline(always)]
            || {
                for (i, number) in v.chunks_exact(self.lanes()).enumerate() {
                    add_product(out, scale, number, self.row(i));
                }
            },
        );
    }

    /// vᵀA.
    pub(crate) fn combination(&self, v: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; self.columns * self.lanes()];
        self.add_combination(&mut out, 1.0, v);
        out
    }

    /// A += `scale` × a bᵀ. Short vectors count as ending in zeros.
    pub(crate) fn add_outer(&mut self, scale: f64, a: &[f64], b: &[f64]) {
        vectorized(
            #[inline(always)]
            || {
                for (i, number) in a.chunks_exact(self.lanes()).enumerate() {
                    add_product(self.row_mut(i), scale, number, b);
                }
            },
        );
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
