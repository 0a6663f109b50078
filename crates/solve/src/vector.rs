//! Sums over long vectors.

use hamfit_core::lanes::vectorized;

/// The partial sums, which let the compiler use vector instructions.
const PARTS: usize = 8;

/// From this length on, wider instructions pay for the call that chooses them. They give the same bits.
const LONG: usize = 32;

#[inline(always)]
fn vectorized_if_long<T>(length: usize, work: impl FnOnce() -> T) -> T {
    if length < LONG {
        work()
    } else {
        vectorized(work)
    }
}

/// y ← y + `factor` x.
pub(crate) fn add_scaled(y: &mut [f64], factor: f64, x: &[f64]) {
    vectorized_if_long(
        y.len(),
        #[inline(always)]
        || {
            for (y, x) in y.iter_mut().zip(x) {
                *y += factor * x;
            }
        },
    );
}

/// a · b.
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    vectorized_if_long(
        a.len(),
        #[inline(always)]
        || sum_of_products(a, b),
    )
}

#[inline(always)]
fn sum_of_products(a: &[f64], b: &[f64]) -> f64 {
    let (a_blocks, a_rest) = a.as_chunks::<PARTS>();
    let (b_blocks, b_rest) = b[..a.len()].as_chunks::<PARTS>();
    let mut sums = [0.0; PARTS];
    for (a, b) in a_blocks.iter().zip(b_blocks) {
        for k in 0..PARTS {
            sums[k] += a[k] * b[k];
        }
    }
    sums.iter().sum::<f64>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>()
}
