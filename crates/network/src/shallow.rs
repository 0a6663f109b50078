//! The hottest kernels: those for one hidden layer and few features, whose sums stay in registers.
//!
//! u = Σⱼ aⱼ tⱼ and ∇u = Σⱼ aⱼ wⱼ (1 − tⱼ²), where tⱼ = tanh(wⱼ·x + bⱼ).

use hamfit_expr::simd::{Activations, LANES, Level, TANH_RATE, V, pipeline};
use pulp::{Simd, WithSimd};

use super::{Jet, Network, Order, phased};

/// The most features for which the state and the gradient stay in registers.
pub(super) const MAX_FEATURES: usize = 8;
/// The same for the Hessian.
pub(super) const MAX_HESSIAN_FEATURES: usize = 4;

/// With narrow vectors, the fused loop runs out of registers above this many features. Phases then pay from this width on.
const FUSED_FEATURES: usize = 4;
const PHASED_WIDTH: usize = 32;

/// Entry `row` of neuron `j`: b and w times [`TANH_RATE`], then a, then a w. Zero past the last neuron.
fn entry(network: &Network, j: usize, row: usize) -> f64 {
    let layer = network.shape.layers[0];
    let weights = &network.weights;
    if j >= layer.outputs {
        return 0.0;
    }
    let w = &weights[j * layer.inputs..];
    let a = weights[network.shape.output().start + j];
    match row.checked_sub(layer.inputs + 1) {
        None if row == 0 => TANH_RATE * weights[layer.bias().start + j],
        None => TANH_RATE * w[row - 1],
        Some(0) => a,
        Some(i) => a * w[i - 1],
    }
}

/// The entries of every neuron, for `size` neurons side by side at a time.
fn interleaved(network: &Network, size: usize) -> Vec<f64> {
    let rows = 2 * network.shape.features() + 2;
    let groups = network
        .shape
        .output()
        .len()
        .next_multiple_of(phased::GROUP)
        .div_ceil(size);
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

/// Calls `$run` with the constant `$F` set to `$features`.
macro_rules! with_features {
    ($features:expr, $F:ident => $run:expr) => {
        with_features!($features, $F => $run, 1 2 3 4 5 6 7 8)
    };
    ($features:expr, $F:ident => $run:expr, $($count:literal)*) => {
        match $features {
            $($count => {
                const $F: usize = $count;
                $run
            })*
            _ => unreachable!("the caller checks MAX_FEATURES"),
        }
    };
}

impl Tables {
    pub(super) fn new(network: &Network) -> Self {
        Self(interleaved(network, 2))
    }

    pub(super) fn jet(
        &self,
        level: Level,
        order: Order,
        x: &[f64],
        stride: usize,
        out: &mut [f64],
    ) {
        let table = &self.0;
        let is_phased =
            level.lanes() < LANES && table.len() >= PHASED_WIDTH * (2 * x.len() / stride + 2);
        with_features!(x.len() / stride, F => match order {
            Order::Gradient if F > FUSED_FEATURES && is_phased => level.0.dispatch(phased::Gradient::<F> { table, x, out }),
            Order::Gradient => level.0.dispatch(Batch::<F, false, false> { table, x, out }),
            Order::Value => level.0.dispatch(Batch::<F, true, false> { table, x, out }),
            Order::Hessian => level.0.dispatch(Batch::<F, true, true> { table, x, out }),
        });
    }

    /// Adds ∂(ω u + v·∇u)/∂weights, summed over the batch, to `sink`. The rows of `seeds` are ω and then v.
    pub(super) fn pull_back(
        &self,
        level: Level,
        network: &Network,
        x: &[f64],
        seeds: &[f64],
        sink: &mut [f64],
    ) {
        with_features!(network.shape.features(), F => level.0.dispatch(PullBack::<F> { table: &self.0, network, x, seeds, sink }));
    }
}

/// One vector of states on its way through the neurons, which come in pairs.
struct Sums<'a, S: Simd, const F: usize, const VALUE: bool, const HESSIAN: bool> {
    table: &'a [[f64; 2]],
    x: [V<S>; F],
    value: V<S>,
    gradient: [V<S>; F],
    /// Σ a wᵢ wⱼ t (1 − t²), times [`TANH_RATE`].
    curvature: [[V<S>; F]; F],
}

impl<S: Simd, const F: usize, const VALUE: bool, const HESSIAN: bool> Activations<S>
    for Sums<'_, S, F, VALUE, HESSIAN>
{
    #[inline(always)]
    fn arguments(&mut self, n: usize) -> [V<S>; 2] {
        let rows = &self.table[n * (2 * F + 2)..][..1 + F];
        let mut z = [self.value.of(rows[0][0]), self.value.of(rows[0][1])];
        for k in 0..2 {
            for i in 0..F {
                z[k] = self.x[i].fma(z[k].of(rows[1 + i][k]), z[k]);
            }
        }
        z
    }

    #[inline(always)]
    fn take(&mut self, n: usize, values: [V<S>; 2]) {
        let rows = &self.table[n * (2 * F + 2)..][..2 * F + 2];
        for k in 0..2 {
            let t = values[k];
            let slope = values[k].slope();
            if VALUE {
                self.value = t.fma(t.of(rows[1 + F][k]), self.value);
            }
            for i in 0..F {
                self.gradient[i] = slope.fma(t.of(rows[2 + F + i][k]), self.gradient[i]);
                if HESSIAN {
                    let bend = slope * t * t.of(rows[2 + F + i][k]);
                    for j in 0..=i {
                        self.curvature[i][j] = bend.fma(t.of(rows[1 + j][k]), self.curvature[i][j]);
                    }
                }
            }
        }
    }
}

struct Batch<'a, const F: usize, const VALUE: bool, const HESSIAN: bool> {
    table: &'a [f64],
    x: &'a [f64],
    out: &'a mut [f64],
}

impl<const F: usize, const VALUE: bool, const HESSIAN: bool> WithSimd
    for Batch<'_, F, VALUE, HESSIAN>
{
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let xs = S::as_simd_f64s(self.x).0;
        let out = S::as_mut_simd_f64s(self.out).0;
        let n = xs.len() / F;
        let zero = V::splat(simd, 0.0);
        let table = self.table.as_chunks().0;
        for l in 0..n {
            let mut sums = Sums::<S, F, VALUE, HESSIAN> {
                table,
                x: [zero; F],
                value: zero,
                gradient: [zero; F],
                curvature: [[zero; F]; F],
            };
            for i in 0..F {
                sums.x[i] = V(simd, xs[i * n + l]);
            }
            pipeline(&mut sums, table.len() / (2 * F + 2));
            out[l] = sums.value.1;
            for i in 0..F {
                out[(1 + i) * n + l] = sums.gradient[i].1;
                for j in 0..if HESSIAN { i + 1 } else { 0 } {
                    out[Jet::Hessian(i, j).row(F) * n + l] =
                        (sums.curvature[i][j] * zero.of(-2.0 / TANH_RATE)).1;
                }
            }
        }
    }
}

/// x, v and ω for one vector of states.
type Seeded<S, const F: usize> = ([V<S>; F], [V<S>; F], V<S>);

/// One pair of neurons on its way through the states. With s = 1 − t² and ż = w·v, the sums are of
/// g = s (ω − 2 t ż) for ∂/∂b, of g x + s v for ∂/∂w, both still to be multiplied by a, and of
/// ω t + s ż for ∂/∂a.
struct Shares<'a, S: Simd, const F: usize> {
    /// The pair's b and w, times [`TANH_RATE`].
    rows: &'a [[f64; 2]],
    states: &'a [Seeded<S, F>],
    by_bias: [V<S>; 2],
    by_weight: [[V<S>; F]; 2],
    by_output: [V<S>; 2],
}

impl<S: Simd, const F: usize> Activations<S> for Shares<'_, S, F> {
    #[inline(always)]
    fn arguments(&mut self, n: usize) -> [V<S>; 2] {
        let (x, _, omega) = &self.states[n];
        let mut z = [omega.of(self.rows[0][0]), omega.of(self.rows[0][1])];
        for k in 0..2 {
            for i in 0..F {
                z[k] = x[i].fma(omega.of(self.rows[1 + i][k]), z[k]);
            }
        }
        z
    }

    #[inline(always)]
    fn take(&mut self, n: usize, values: [V<S>; 2]) {
        let (x, v, omega) = &self.states[n];
        for k in 0..2 {
            let t = values[k];
            let slope = values[k].slope();
            let mut z_dot = v[0] * t.of(self.rows[1][k]);
            for i in 1..F {
                z_dot = v[i].fma(t.of(self.rows[1 + i][k]), z_dot);
            }
            z_dot = z_dot * t.of(1.0 / TANH_RATE);
            let g = slope * (t + t).fnma(z_dot, *omega);
            self.by_bias[k] = self.by_bias[k] + g;
            self.by_output[k] = self.by_output[k] + omega.fma(t, slope * z_dot);
            for i in 0..F {
                self.by_weight[k][i] = g.fma(x[i], slope.fma(v[i], self.by_weight[k][i]));
            }
        }
    }
}

struct PullBack<'a, const F: usize> {
    table: &'a [f64],
    network: &'a Network,
    x: &'a [f64],
    seeds: &'a [f64],
    sink: &'a mut [f64],
}

impl<const F: usize> WithSimd for PullBack<'_, F> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let xs = S::as_simd_f64s(self.x).0;
        let seeds = S::as_simd_f64s(self.seeds).0;
        let n = xs.len() / F;
        let zero = V::splat(simd, 0.0);
        let mut states = vec![([zero; F], [zero; F], zero); n];
        for (l, (x, v, omega)) in states.iter_mut().enumerate() {
            omega.1 = seeds[l];
            for i in 0..F {
                x[i].1 = xs[i * n + l];
                v[i].1 = seeds[(1 + i) * n + l];
            }
        }
        let layer = self.network.shape.layers[0];
        let output = self.network.shape.output().start;
        for (pair, rows) in self.table.as_chunks().0.chunks_exact(2 * F + 2).enumerate() {
            let mut shares = Shares {
                rows,
                states: &states,
                by_bias: [zero; 2],
                by_weight: [[zero; F]; 2],
                by_output: [zero; 2],
            };
            pipeline(&mut shares, n);
            for k in 0..layer.outputs.saturating_sub(2 * pair).min(2) {
                let j = 2 * pair + k;
                let a = rows[1 + F][k];
                self.sink[layer.bias().start + j] += a * shares.by_bias[k].sum();
                self.sink[output + j] += shares.by_output[k].sum();
                for i in 0..F {
                    self.sink[j * F + i] += a * shares.by_weight[k][i].sum();
                }
            }
        }
    }
}

/// Weights laid out for neurons across the lanes, which keeps the lanes full for a single state.
#[derive(Debug, Clone)]
pub(super) struct Columns(Vec<f64>);

impl Columns {
    pub(super) fn new(network: &Network, level: Level) -> Self {
        Self(interleaved(network, 2 * level.lanes()))
    }

    /// `level` must be the one that the table was made for.
    #[inline]
    pub(super) fn jet(&self, level: Level, x: &[f64], out: &mut [f64]) {
        with_features!(x.len(), F => level.0.dispatch(Single::<F> { table: &self.0, x, out }));
    }
}

/// One state on its way through pairs of vectors of neurons.
struct Across<'a, S: Simd, const F: usize> {
    table: &'a [[S::f64s; 2]],
    x: [V<S>; F],
    value: V<S>,
    gradient: [V<S>; F],
}

impl<S: Simd, const F: usize> Activations<S> for Across<'_, S, F> {
    #[inline(always)]
    fn arguments(&mut self, n: usize) -> [V<S>; 2] {
        let rows = &self.table[n * (2 * F + 2)..][..1 + F];
        let simd = self.value.0;
        let mut z = [V(simd, rows[0][0]), V(simd, rows[0][1])];
        for k in 0..2 {
            for i in 0..F {
                z[k] = self.x[i].fma(V(simd, rows[1 + i][k]), z[k]);
            }
        }
        z
    }

    #[inline(always)]
    fn take(&mut self, n: usize, values: [V<S>; 2]) {
        let rows = &self.table[n * (2 * F + 2) + 1 + F..][..1 + F];
        let simd = self.value.0;
        for k in 0..2 {
            self.value = values[k].fma(V(simd, rows[0][k]), self.value);
            for i in 0..F {
                self.gradient[i] = values[k]
                    .slope()
                    .fma(V(simd, rows[1 + i][k]), self.gradient[i]);
            }
        }
    }
}

struct Single<'a, const F: usize> {
    table: &'a [f64],
    x: &'a [f64],
    out: &'a mut [f64],
}

impl<const F: usize> WithSimd for Single<'_, F> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let table = S::as_simd_f64s(self.table).0.as_chunks().0;
        let zero = V::splat(simd, 0.0);
        let mut sums = Across {
            table,
            x: [zero; F],
            value: zero,
            gradient: [zero; F],
        };
        for i in 0..F {
            sums.x[i] = zero.of(self.x[i]);
        }
        pipeline(&mut sums, table.len() / (2 * F + 2));
        self.out[0] = sums.value.sum();
        for i in 0..F {
            self.out[1 + i] = sums.gradient[i].sum();
        }
    }
}
