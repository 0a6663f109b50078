//! A small matrix times a tall one, with another pair in each lane of a batch.

use pulp::{Simd, WithSimd};

use crate::States;

/// The coordinates whose sums stay in registers, for each of two results.
const COLUMNS: usize = 4;

struct Combination<'a> {
    factors: &'a States,
    terms: &'a [States],
    results: &'a mut [States],
}

impl Combination<'_> {
    /// `R` results from `first_result` on, in `C` coordinates from `first` on.
    #[inline(always)]
    fn block<S: Simd, const R: usize, const C: usize>(
        &mut self,
        simd: S,
        first_result: usize,
        first: usize,
    ) {
        let vectors = self.factors.len() / S::F64_LANES;
        let count = self.terms.len();
        let factors = &S::as_simd_f64s(self.factors.as_slice()).0[first_result * count * vectors..]
            [..R * count * vectors];
        for l in 0..vectors {
            let mut sums = [[simd.splat_f64s(0.0); C]; R];
            for (j, term) in self.terms.iter().enumerate() {
                let term = &S::as_simd_f64s(term.as_slice()).0[first * vectors..][..C * vectors];
                for (r, sums) in sums.iter_mut().enumerate() {
                    let factor = factors[(r * count + j) * vectors + l];
                    for c in 0..C {
                        sums[c] = simd.mul_add_e_f64s(factor, term[c * vectors + l], sums[c]);
                    }
                }
            }
            for (result, sums) in self.results[first_result..].iter_mut().zip(sums) {
                let result = &mut S::as_mut_simd_f64s(result.as_mut_slice()).0[first * vectors..]
                    [..C * vectors];
                for c in 0..C {
                    result[c * vectors + l] = sums[c];
                }
            }
        }
    }

    #[inline(always)]
    fn columns<S: Simd, const C: usize>(&mut self, simd: S, first: usize) {
        let count = self.results.len();
        for pair in 0..count / 2 {
            self.block::<S, 2, C>(simd, 2 * pair, first);
        }
        if count % 2 == 1 {
            self.block::<S, 1, C>(simd, count - 1, first);
        }
    }
}

impl WithSimd for Combination<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let dim = self.terms[0].dim();
        let whole = dim / COLUMNS * COLUMNS;
        for first in (0..whole).step_by(COLUMNS) {
            self.columns::<S, COLUMNS>(simd, first);
        }
        for first in whole..dim {
            self.columns::<S, 1>(simd, first);
        }
    }
}

/// Sets `results[i]` to Σⱼ Aᵢⱼ `terms[j]` in each state, where `factors` holds the matrices A.
#[doc(hidden)]
pub fn combine(results: &mut [States], factors: &States, terms: &[States]) {
    assert_eq!(factors.dim(), results.len() * terms.len());
    for result in results.iter_mut() {
        result.reshape(terms[0].dim(), factors.len());
    }
    let combination = Combination {
        factors,
        terms,
        results,
    };
    crate::lanes::across(factors.len(), combination);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_shape_gives_the_plain_sums() {
        for (len, dim, count) in [(1, 3, 2), (8, 9, 3), (16, 4, 1), (5, 6, 4)] {
            let terms =
                [0, 1, 2].map(|j| States::from_fn(dim, len, |c, k| (7 * j + 3 * c + k) as f64));
            let factors = States::from_fn(3 * count, len, |entry, k| entry as f64 - k as f64);
            let mut results = vec![States::default(); count];
            combine(&mut results, &factors, &terms);
            for (i, result) in results.iter().enumerate() {
                let sum = |c: usize, k: usize| {
                    (0..3)
                        .map(|j| factors.row(3 * i + j)[k] * terms[j].row(c)[k])
                        .sum()
                };
                assert_eq!(*result, States::from_fn(dim, len, sum));
            }
        }
    }
}
