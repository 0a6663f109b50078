//! Least squares in square-root form: the triangle R of a QR factorisation, built a few rows at a time.
//!
//! Normal equations would square the condition number. That of a moon's start over years, or of a network's last
//! digits, leaves no room for that.

use pulp::{Simd, WithSimd};

use crate::Step;

/// The rows that are absorbed at once: whole vectors, and no power of two, whose columns would share lines of the cache.
const ROWS: usize = 56;
/// The least damping, relative to each column. A direction below it is lost in rounding.
const ROUNDING: f64 = 1e-13;

/// The length of a vector whose squares may be out of range.
pub fn norm(values: impl Iterator<Item = f64> + Clone) -> f64 {
    let largest = values.clone().fold(0.0, |most: f64, x| most.max(x.abs()));
    if largest < f64::MIN_POSITIVE {
        return 0.0;
    }
    largest * values.map(|x| (x / largest).powi(2)).sum::<f64>().sqrt()
}

/// R of the matrix (J, r), for the problem of making |J δ + r|² least.
#[derive(Debug, Clone)]
pub struct Triangle {
    size: usize,
    /// Row by row.
    entries: Vec<f64>,
}

/// A triangle that is still taking rows.
#[derive(Debug)]
pub struct Rows {
    triangle: Triangle,
    /// The rows that wait, column by column.
    waiting: Vec<[f64; ROWS]>,
    count: usize,
}

#[inline(always)]
fn dot<S: Simd>(simd: S, a: &[f64; ROWS], b: &[f64; ROWS]) -> f64 {
    let (a, b) = (S::as_simd_f64s(a).0, S::as_simd_f64s(b).0);
    let mut sums = [simd.splat_f64s(0.0); 2];
    for n in 0..ROWS / S::F64_LANES {
        sums[n % 2] = simd.mul_add_e_f64s(a[n], b[n], sums[n % 2]);
    }
    simd.reduce_sum_f64s(simd.add_f64s(sums[0], sums[1]))
}

/// For each column k, a Householder reflection I − τ u uᵀ with u = (1, v) clears what waits below Rₖₖ.
impl WithSimd for &mut Rows {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Rows {
            triangle: Triangle { size, entries },
            waiting,
            ..
        } = self;
        let mut along = vec![0.0; *size];
        for (k, row) in entries.chunks_mut(*size).enumerate() {
            let mut below = dot(simd, &waiting[k], &waiting[k]).sqrt();
            if !(1e-140..1e140).contains(&below) && !below.is_nan() {
                below = norm(waiting[k].iter().copied());
            }
            if below == 0.0 {
                continue;
            }
            let diagonal = -row[k].hypot(below).copysign(row[k]);
            let tau = (diagonal - row[k]) / diagonal;
            let inverse = 1.0 / (row[k] - diagonal);
            let mut v = waiting[k];
            for x in &mut v {
                *x *= inverse;
            }
            row[k] = diagonal;
            // In two loops, so that no column waits for the sum of the one before.
            for ((top, column), along) in row[k + 1..]
                .iter_mut()
                .zip(&waiting[k + 1..])
                .zip(&mut along)
            {
                *along = tau * (*top + dot(simd, &v, column));
                *top -= *along;
            }
            let v = S::as_simd_f64s(&v).0;
            for (column, &along) in waiting[k + 1..].iter_mut().zip(&along) {
                let column = S::as_mut_simd_f64s(column).0;
                for n in 0..ROWS / S::F64_LANES {
                    column[n] = simd.negate_mul_add_e_f64s(v[n], simd.splat_f64s(along), column[n]);
                }
            }
        }
    }
}

impl Rows {
    /// No rows yet.
    pub fn new(unknowns: usize) -> Self {
        let size = unknowns + 1;
        Self {
            triangle: Triangle {
                size,
                entries: vec![0.0; size * size],
            },
            waiting: vec![[0.0; ROWS]; size],
            count: 0,
        }
    }

    /// Adds the row that `parts` make up, times `weight`.
    #[inline]
    pub fn push(&mut self, weight: f64, parts: &[&[f64]]) {
        let mut first = 0;
        for part in parts {
            for (column, value) in self.waiting[first..].iter_mut().zip(*part) {
                column[self.count] = weight * value;
            }
            first += part.len();
        }
        self.count += 1;
        if self.count == ROWS {
            self.absorb();
        }
    }

    /// Adds all the rows that `other` stands for.
    pub fn merge(&mut self, other: &Triangle) {
        for i in 0..other.size {
            self.push(1.0, &[other.row(i)]);
        }
    }

    fn absorb(&mut self) {
        for column in self.waiting.iter_mut().filter(|_| self.count < ROWS) {
            column[self.count..].fill(0.0);
        }
        self.count = 0;
        pulp::Arch::new().dispatch(self);
    }

    /// The triangle of all rows.
    pub fn finish(mut self) -> Triangle {
        if self.count > 0 {
            self.absorb();
        }
        self.triangle
    }
}

impl Triangle {
    /// The triangle of the rows of all `parts`.
    pub fn merged<'a>(unknowns: usize, parts: impl IntoIterator<Item = &'a Self>) -> Self {
        let mut rows = Rows::new(unknowns);
        for part in parts {
            rows.merge(part);
        }
        rows.finish()
    }

    /// The columns of J.
    pub fn unknowns(&self) -> usize {
        self.size - 1
    }

    /// Row `i` of R, which ends with its residual.
    pub fn row(&self, i: usize) -> &[f64] {
        &self.entries[i * self.size..][..self.size]
    }

    /// Column `j`. The last is that of the residuals.
    pub fn column(&self, j: usize) -> Vec<f64> {
        (0..self.size).map(|i| self.row(i)[j]).collect()
    }

    /// Whether no entry is infinite or NaN.
    pub fn is_finite(&self) -> bool {
        self.entries.iter().all(|x| x.is_finite())
    }

    /// |r|².
    pub fn cost(&self) -> f64 {
        self.column(self.size - 1).iter().map(|z| z * z).sum()
    }

    /// The problem that is left if the unknowns before `first` always take their best values.
    pub fn trailing(&self, first: usize) -> Self {
        Self {
            size: self.size - first,
            entries: (first..self.size)
                .flat_map(|i| &self.row(i)[first..])
                .copied()
                .collect(),
        }
    }

    /// The problem in which |δⱼ| also costs `weight(j)`. An unknown that nothing depends on stays where it is.
    pub fn with_prior(&self, weight: impl Fn(usize) -> f64) -> Self {
        let mut rows = Rows {
            triangle: self.clone(),
            ..Rows::new(self.unknowns())
        };
        let mut row = vec![0.0; self.size];
        for j in 0..self.unknowns() {
            row[j] = weight(j)
                .max(ROUNDING * self.column_norm(j))
                .max(f64::MIN_POSITIVE.sqrt());
            rows.push(1.0, &[&row]);
            row[j] = 0.0;
        }
        rows.finish()
    }

    /// The problem in which nothing depends on these `unknowns`, so that a [`step`](Self::step) leaves them as they are.
    pub fn holding(&self, unknowns: &[usize]) -> Self {
        if unknowns.is_empty() {
            return self.clone();
        }
        let mut rows = Rows::new(self.unknowns());
        for i in 0..self.size {
            let mut row = self.row(i).to_vec();
            for &j in unknowns {
                row[j] = 0.0;
            }
            rows.push(1.0, &[&row]);
        }
        rows.finish()
    }

    fn column_norm(&self, j: usize) -> f64 {
        norm((0..=j).map(|i| self.row(i)[j]))
    }

    /// Solves R x = `right`, with as many leading unknowns as that has entries.
    pub fn solve(&self, mut right: Vec<f64>) -> Vec<f64> {
        for i in (0..right.len()).rev() {
            let row = self.row(i);
            let known: f64 = (i + 1..right.len()).map(|j| row[j] * right[j]).sum();
            right[i] = if row[i] == 0.0 {
                0.0
            } else {
                (right[i] - known) / row[i]
            };
        }
        right
    }

    /// The best change of the first `count` unknowns, with the others held.
    pub fn step_of_first(&self, count: usize) -> Step {
        let right: Vec<f64> = (0..count).map(|i| -self.row(i)[self.size - 1]).collect();
        Step {
            gain: right.iter().map(|z| z * z).sum(),
            changes: self.solve(right),
        }
    }

    /// The δ with (JᵀJ + λ D) δ = −Jᵀr, where λ is the `damping` and D the diagonal of JᵀJ.
    pub fn step(&self, damping: f64) -> Step {
        self.with_prior(|j| damping.sqrt() * self.column_norm(j))
            .step_of_first(self.unknowns())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_polynomial_is_recovered_beyond_the_reach_of_normal_equations() {
        // On this interval the powers up to the fifth have a condition number of 10¹⁰. The last column is empty.
        let sizes = [1e150, 1.0, 1e-100, 1.0, 1.0, 1.0, 0.0];
        let mut parts = [Rows::new(7), Rows::new(7)];
        for n in 0..300 {
            let x = 1.0 + n as f64 / 3000.0;
            let row: Vec<f64> = (0..7).map(|k| sizes[k] * x.powi(k as i32)).collect();
            let value: f64 = (0..6).map(|k| f64::from(k + 1) * x.powi(k)).sum();
            parts[n % 2].push(2.0, &[&row, &[-value]]);
        }
        let triangle = Triangle::merged(7, &parts.map(Rows::finish));
        let Step { changes, gain } = triangle.step(0.0);
        for k in 0..6 {
            assert!(
                (changes[k] * sizes[k] - (k + 1) as f64).abs() < 1e-3,
                "{changes:?}"
            );
        }
        assert_eq!(changes[6], 0.0);
        assert!((gain / triangle.cost() - 1.0).abs() < 1e-12);
    }
}
