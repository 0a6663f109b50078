//! Row operations on all lanes of a tile at once.

use hamfit_core::States;

use super::NARROW as LANES;

/// Sets each `out` to its `factors` times `x`, lane by lane.
pub(super) fn set_weighted(out: &mut [f64], factors: &[f64], x: &[f64]) {
    pulp::Arch::new().dispatch(
        #[inline(always)]
        || {
            for (out, x) in out
                .chunks_exact_mut(factors.len())
                .zip(x.chunks_exact(factors.len()))
            {
                for ((out, x), factor) in out.iter_mut().zip(x).zip(factors) {
                    *out = factor * x;
                }
            }
        },
    );
}

/// The Givens rotation of `top` and `row` that clears entry `pivot` of `row`, lane by lane.
pub(super) fn rotate(top: &mut States, row: &mut States, pivot: usize) {
    if row.row(pivot).iter().all(|&b| b == 0.0) {
        return;
    }
    let groups = top.len() / LANES;
    pulp::Arch::new().dispatch(
        #[inline(always)]
        || {
            for group in 0..groups {
                let mut cos = [0.0; LANES];
                let mut sin = [0.0; LANES];
                for k in 0..LANES {
                    let a = top.row(pivot)[group * LANES + k];
                    let b = row.row(pivot)[group * LANES + k];
                    let radius = (a * a + b * b).sqrt();
                    cos[k] = a / radius;
                    sin[k] = b / radius;
                }
                let top = top.as_mut_slice().as_chunks_mut::<LANES>().0;
                let row = row.as_mut_slice().as_chunks_mut::<LANES>().0;
                for (top, row) in top
                    .chunks_exact_mut(groups)
                    .zip(row.chunks_exact_mut(groups))
                {
                    let a = top[group];
                    let b = row[group];
                    for k in 0..LANES {
                        top[group][k] = cos[k] * a[k] + sin[k] * b[k];
                        row[group][k] = cos[k] * b[k] - sin[k] * a[k];
                    }
                }
            }
        },
    );
}
