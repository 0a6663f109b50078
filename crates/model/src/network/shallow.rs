//! The hottest kernels: u and ∇u for one hidden layer, with nothing but weights read from memory.
//!
//! u = Σⱼ aⱼ tⱼ and ∇u = Σⱼ aⱼ wⱼ (1 − tⱼ²), where tⱼ = tanh(wⱼ·x + bⱼ).

use pulp::{Simd, WithSimd};

use super::{Network, Order};
use crate::simd::{LANES, Level, TANH_RATE, V};

/// The most features for which the state and the gradient stay in registers.
pub(super) const MAX_FEATURES: usize = 8;
/// Neurons in flight together, to cover the latency of tanh.
const GROUP: usize = 4;

/// Entry `row` of neuron `j`: b and w scaled for `tanh_parts`, then a, then a w. Zero past the last neuron.
fn entry(network: &Network, j: usize, row: usize) -> f64 {
    let (layer, weights) = (network.shape.layers[0], &network.weights);
    if j >= layer.outputs {
        return 0.0;
    }
    let (w, a) = (&weights[j * layer.inputs..], weights[network.shape.output().start + j]);
    match row.checked_sub(layer.inputs + 1) {
        None if row == 0 => TANH_RATE * weights[layer.bias().start + j],
        None => TANH_RATE * w[row - 1],
        Some(0) => a,
        Some(i) => a * w[i - 1],
    }
}

/// The entries of every neuron, for `size` neurons side by side at a time.
fn interleaved(network: &Network, size: usize) -> Vec<f64> {
    let (rows, groups) = (2 * network.shape.features() + 2, network.shape.output().len().div_ceil(size));
    let mut table = Vec::with_capacity(groups * rows * size);
    for group in 0..groups {
        for row in 0..rows {
            table.extend((0..size).map(|k| entry(network, group * size + k, row)));
        }
    }
    table
}

/// Weights laid out for states across the lanes.
#[derive(Debug, Clone)]
pub(super) struct Tables(Vec<f64>);

impl Tables {
    pub(super) fn new(network: &Network) -> Self {
        Self(interleaved(network, GROUP))
    }

    pub(super) fn jet(&self, level: Level, order: Order, x: &[f64], stride: usize, out: &mut [f64]) {
        macro_rules! by_features {
            ($($f:literal)*) => {
                match (x.len() / stride, order) {
                    $(($f, Order::Gradient) => level.0.dispatch(Batch::<$f, false> { table: &self.0, x, out }),
                    ($f, _) => level.0.dispatch(Batch::<$f, true> { table: &self.0, x, out }),)*
                    _ => unreachable!("the caller checks MAX_FEATURES"),
                }
            };
        }
        by_features!(1 2 3 4 5 6 7 8);
    }
}

struct Batch<'a, const F: usize, const VALUE: bool> {
    table: &'a [f64],
    x: &'a [f64],
    out: &'a mut [f64],
}

impl<const F: usize, const VALUE: bool> WithSimd for Batch<'_, F, VALUE> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (xs, out) = (S::as_simd_f64s(self.x).0, S::as_mut_simd_f64s(self.out).0);
        let (n, zero) = (xs.len() / F, V::splat(simd, 0.0));
        for l in 0..n {
            let mut x = [zero; F];
            for i in 0..F {
                x[i] = V(simd, xs[i * n + l]);
            }
            let (mut value, mut gradient) = (zero, [zero; F]);
            for group in self.table.chunks_exact(GROUP * (2 * F + 2)) {
                let mut t = [zero; GROUP];
                for k in 0..GROUP {
                    let mut z = zero.of(group[k]);
                    for i in 0..F {
                        z = x[i].fma(zero.of(group[(1 + i) * GROUP + k]), z);
                    }
                    let (above, below) = z.tanh_parts();
                    t[k] = above / below;
                }
                for k in 0..GROUP {
                    if VALUE {
                        value = t[k].fma(zero.of(group[(1 + F) * GROUP + k]), value);
                    }
                    let slope = t[k].slope();
                    for i in 0..F {
                        gradient[i] = slope.fma(zero.of(group[(2 + F + i) * GROUP + k]), gradient[i]);
                    }
                }
            }
            out[l] = value.1;
            for i in 0..F {
                out[(1 + i) * n + l] = gradient[i].1;
            }
        }
    }
}

/// Weights laid out for neurons across the lanes, which keeps the lanes full for a single state.
#[derive(Debug, Clone)]
pub(super) struct Columns(Vec<f64>);

/// Neurons whose tanh is computed before any is used, so that their latencies overlap.
const BLOCK: usize = 4 * LANES;

impl Columns {
    pub(super) fn new(network: &Network) -> Self {
        Self(interleaved(network, BLOCK))
    }

    #[inline]
    pub(super) fn jet(&self, level: Level, x: &[f64], out: &mut [f64]) {
        level.0.dispatch(Single { table: &self.0, x, out });
    }
}

struct Single<'a> {
    table: &'a [f64],
    x: &'a [f64],
    out: &'a mut [f64],
}

impl WithSimd for Single<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (features, n, zero) = (self.x.len(), BLOCK / S::F64_LANES, V::splat(simd, 0.0));
        self.out.fill(0.0);
        for block in S::as_simd_f64s(self.table).0.chunks_exact(n * (2 * features + 2)) {
            let (inner, outer) = block.split_at(n * (features + 1));
            let mut t = [zero; BLOCK];
            for k in 0..n {
                t[k] = V(simd, inner[k]);
            }
            for (x, w) in self.x.iter().zip(inner[n..].chunks_exact(n)) {
                for k in 0..n {
                    t[k] = V(simd, w[k]).fma(zero.of(*x), t[k]);
                }
            }
            for k in 0..n {
                let (above, below) = t[k].tanh_parts();
                t[k] = above / below;
            }
            for (row, (out, w)) in self.out.iter_mut().zip(outer.chunks_exact(n)).enumerate() {
                let mut sum = zero;
                for k in 0..n {
                    sum = V(simd, w[k]).fma(if row == 0 { t[k] } else { t[k].slope() }, sum);
                }
                *out += sum.sum();
            }
        }
    }
}
