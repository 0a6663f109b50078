//! The gradient of one hidden layer on processors with 16 vector registers.
//!
//! The fused loop of `shallow` needs more than that. Here the first product, the tanh and the second product each get
//! a loop of their own, over a block of neurons and two vectors of states.

use hamfit_expr::simd::{Activations, V, pipeline};
use pulp::{Simd, WithSimd};

/// The neurons in a block, and those whose sums are formed together.
const BLOCK: usize = 112;
pub(super) const GROUP: usize = 4;
/// The entries of the gradient whose sums are formed together.
const ENTRIES: usize = 4;

/// Replaces each z by tanh′ z.
struct Slopes<'a, S: Simd>(&'a mut [[V<S>; 2]]);

impl<S: Simd> Activations<S> for Slopes<'_, S> {
    #[inline(always)]
    fn arguments(&mut self, n: usize) -> [V<S>; 2] {
        self.0[n]
    }

    #[inline(always)]
    fn take(&mut self, n: usize, [first, second]: [V<S>; 2]) {
        self.0[n] = [first.slope(), second.slope()];
    }
}

/// Adds the share of some neurons, which have these `slopes`, to the entries of `gradient` from `FIRST` on.
#[inline(always)]
fn add_entries<S: Simd, const F: usize, const FIRST: usize>(
    slopes: &[[V<S>; 2]],
    table: &[[f64; 2]],
    gradient: &mut [[V<S>; 2]; F],
) {
    for (slopes, table) in slopes
        .as_chunks::<2>()
        .0
        .iter()
        .zip(table.chunks_exact(2 * F + 2))
    {
        for (k, [first, second]) in slopes.iter().enumerate() {
            for i in FIRST..F.min(FIRST + ENTRIES) {
                let w = first.of(table[2 + F + i][k]);
                gradient[i] = [first.fma(w, gradient[i][0]), second.fma(w, gradient[i][1])];
            }
        }
    }
}

/// `table` is that of `shallow`, for whole groups of neurons. The rows of `x` hold an even number of vectors.
pub(super) struct Gradient<'a, const F: usize> {
    pub(super) table: &'a [f64],
    pub(super) x: &'a [f64],
    pub(super) out: &'a mut [f64],
}

impl<const F: usize> WithSimd for Gradient<'_, F> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let xs = S::as_simd_f64s(self.x).0.as_chunks::<2>().0;
        let out = S::as_mut_simd_f64s(self.out).0.as_chunks_mut::<2>().0;
        let n = xs.len() / F;
        let zero = V::splat(simd, 0.0);
        let rows = 2 * F + 2;
        let mut buffer = [[zero; 2]; BLOCK];
        for l in 0..n {
            let mut x = [[zero; 2]; F];
            for i in 0..F {
                x[i] = [V(simd, xs[i * n + l][0]), V(simd, xs[i * n + l][1])];
            }
            let mut gradient = [[zero; 2]; F];
            for table in self.table.as_chunks::<2>().0.chunks(BLOCK / 2 * rows) {
                let z = &mut buffer[..2 * table.len() / rows];
                for (z, table) in z
                    .as_chunks_mut::<GROUP>()
                    .0
                    .iter_mut()
                    .zip(table.chunks_exact(GROUP / 2 * rows))
                {
                    let mut sums = [[zero; 2]; GROUP];
                    for k in 0..GROUP {
                        sums[k] = [zero.of(table[k / 2 * rows][k % 2]); 2];
                    }
                    for i in 0..F {
                        for k in 0..GROUP {
                            let w = zero.of(table[k / 2 * rows + 1 + i][k % 2]);
                            sums[k] = [x[i][0].fma(w, sums[k][0]), x[i][1].fma(w, sums[k][1])];
                        }
                    }
                    *z = sums;
                }
                let count = z.len();
                pipeline(&mut Slopes(z), count);
                add_entries::<S, F, 0>(z, table, &mut gradient);
                add_entries::<S, F, ENTRIES>(z, table, &mut gradient);
            }
            for i in 0..F {
                out[(1 + i) * n + l] = [gradient[i][0].1, gradient[i][1].1];
            }
        }
    }
}
