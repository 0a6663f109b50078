//! The sums and norms of a step, in vectors across the states of a batch.

use hamfit_core::States;
use pulp::Simd;

/// The largest of `values` in size, or NaN. Sizes order as their bits do, and the largest of some
/// integers is a loop that the compiler can vectorise.
#[inline(always)]
pub(crate) fn largest(values: &[f64]) -> f64 {
    let mut most = 0;
    for x in values {
        most = x.abs().to_bits().max(most);
    }
    f64::from_bits(most)
}

/// Sets the first rows of `out` to y + h Σⱼ cⱼ Kⱼ. The `factors` cⱼ are those for positions, and those for momenta. `terms` holds
/// one Kⱼ after another. Without `y`, the sum starts from zero.
#[inline(always)]
pub(crate) fn set_sum<S: Simd>(
    simd: S,
    out: &mut States,
    y: Option<&States>,
    h: &[f64],
    factors: [&[f64]; 2],
    terms: &[f64],
) {
    let dim = y.map_or(out.dim(), States::dim);
    let h = S::as_simd_f64s(h).0;
    let size = dim * h.len();
    let first_momentum = dim / 2 * h.len();
    let out = &mut S::as_mut_simd_f64s(out.as_mut_slice()).0[..size];
    let terms = S::as_simd_f64s(terms).0;
    let start = S::as_simd_f64s(y.map_or(&[], States::as_slice)).0;
    let zero = simd.splat_f64s(0.0);
    let mut lane = 0;
    for (n, out) in out.iter_mut().enumerate() {
        let mut sum = zero;
        let mut place = n;
        for &c in factors[usize::from(n >= first_momentum)] {
            sum = simd.add_f64s(sum, simd.mul_f64s(simd.splat_f64s(c), terms[place]));
            place += size;
        }
        *out = simd.add_f64s(*start.get(n).unwrap_or(&zero), simd.mul_f64s(h[lane], sum));
        lane = if lane + 1 == h.len() { 0 } else { lane + 1 };
    }
}

/// Replaces `old` by `new`, and raises `change` to `weights[i]` |newᵢ − oldᵢ| in each lane. NaN does not count.
#[inline(always)]
pub(crate) fn replace<S: Simd>(
    simd: S,
    old: &mut [f64],
    new: &States,
    weights: &[f64],
    change: &mut S::f64s,
) {
    let vectors = new.len() / S::F64_LANES;
    let new = S::as_simd_f64s(new.as_slice()).0;
    let old = &mut S::as_mut_simd_f64s(old).0[..new.len()];
    for (i, &weight) in weights.iter().enumerate() {
        for n in i * vectors..(i + 1) * vectors {
            let gap = simd.abs_f64s(simd.sub_f64s(new[n], old[n]));
            let gap = simd.mul_f64s(simd.splat_f64s(weight), gap);
            *change = simd.select_f64s(simd.greater_than_f64s(gap, *change), gap, *change);
            old[n] = new[n];
        }
    }
}
