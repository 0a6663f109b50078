//! The sums and norms of a step, on blocks of `N` states. With `N` known to the compiler, the inner loops are gone.

use hamfit_core::States;

/// The states that a fit steps side by side.
pub(crate) const BLOCK: usize = 8;

/// Runs `work` with the widest instructions. All that it calls must be inlined to get them.
#[inline(always)]
pub(crate) fn vectorized<T>(work: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(work)
}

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

/// Sets the state in `out` to y + h Σⱼ cⱼ `terms[j]`, where cⱼ is `factor(0, j)` for positions and `factor(1, j)` for momenta. A term
/// whose factor is zero is not read. Without `y`, `out` has no rows but the state's.
#[inline(always)]
pub(crate) fn set_sum<const N: usize>(
    out: &mut States,
    y: Option<&States>,
    h: &[f64],
    factor: impl Fn(usize, usize) -> f64,
    terms: &[States],
) {
    let dim = y.map_or(out.dim(), States::dim);
    let h = h.as_chunks::<N>().0;
    let out = out.as_mut_slice().as_chunks_mut::<N>().0;
    let start = y.map(|y| y.as_slice().as_chunks::<N>().0);
    for i in 0..dim {
        let half = usize::from(i >= dim / 2);
        for (block, &h) in h
            .iter()
            .enumerate()
            .map(|(block, own)| (i * h.len() + block, own))
        {
            let mut sum = [0.0; N];
            for (j, term) in terms.iter().enumerate() {
                let c = factor(half, j);
                if c != 0.0 {
                    let x = term.as_slice().as_chunks::<N>().0[block];
                    sum = std::array::from_fn(|k| sum[k] + c * x[k]);
                }
            }
            let start = start.map_or([0.0; N], |start| start[block]);
            out[block] = std::array::from_fn(|k| start[k] + h[k] * sum[k]);
        }
    }
}

/// The largest value of `weights[i]` |aᵢ − bᵢ| in the batch. NaN does not count.
#[inline(always)]
pub(crate) fn distance<const N: usize>(a: &States, b: &States, weights: &[f64]) -> f64 {
    let mut most = [0.0; N];
    for (i, weight) in weights.iter().enumerate() {
        let (a, b) = (a.row(i).as_chunks::<N>().0, b.row(i).as_chunks::<N>().0);
        for (a, b) in a.iter().zip(b) {
            for k in 0..N {
                let gap = weight * (a[k] - b[k]).abs();
                most[k] = if gap > most[k] { gap } else { most[k] };
            }
        }
    }
    let mut width = N / 2;
    while width > 0 {
        for k in 0..width {
            most[k] = if most[k + width] > most[k] {
                most[k + width]
            } else {
                most[k]
            };
        }
        width /= 2;
    }
    most[0]
}
