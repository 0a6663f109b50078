//! The machine's peak rate of fused multiply-adds.

use std::hint::black_box;

use anyhow::Result;
use pulp::{Arch, Simd, WithSimd};

/// Enough independent sums to fill every pipeline.
const CHAINS: usize = 12;
const ROUNDS: usize = 5_000_000;

struct Burn;

impl WithSimd for Burn {
    /// The multiply-adds done.
    type Output = usize;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> usize {
        let (a, b) = black_box((simd.splat_f64s(0.5), simd.splat_f64s(1.0)));
        let mut sums = black_box([b; CHAINS]);
        for _ in 0..ROUNDS {
            for sum in &mut sums {
                *sum = simd.mul_add_e_f64s(*sum, a, b);
            }
        }
        black_box(sums);
        ROUNDS * CHAINS * S::F64_LANES
    }
}

/// In multiply-adds a second, on all cores together.
pub(super) fn multiply_adds() -> Result<f64> {
    let burn = || {
        rayon::broadcast(|_| Arch::new().dispatch(Burn))
            .iter()
            .sum::<usize>()
    };
    Ok(burn() as f64 / super::seconds(|| Ok(burn()))?)
}
