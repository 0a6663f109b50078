//! Fused kernels for any depth and any derivative. They take one vector of states through the
//! whole network at a time, so every intermediate value stays in the first-level cache.
//!
//! Layer l has zₗ = Wₗ tₗ₋₁ + bₗ, tₗ = tanh zₗ and sₗ = 1 − tₗ², with t₀ = x. Going backward,
//! dₗ = ∂u/∂zₗ = sₗ ∘ Wₗ₊₁ᵀ dₗ₊₁, and ∇u = W₁ᵀ d₁.

use std::cell::Cell;

use hamfit_expr::simd::{Activations, LANES, Level, TANH_RATE, V, aligned, pipeline};
use pulp::{Simd, WithSimd};

use super::{Layer, Network, Order};

thread_local! {
    static SCRATCH: Cell<Vec<f64>> = const { Cell::new(Vec::new()) };
}

/// A matrix, stored in the order in which [`Matrix::apply`] reads it: in blocks of rows, each
/// block column by column.
#[derive(Debug, Clone)]
pub(super) struct Matrix(Vec<f64>);

/// The height of the next block, when `rows` rows are left.
#[inline(always)]
fn block_height(rows: usize) -> usize {
    1 << rows.ilog2().min(3)
}

impl Matrix {
    fn new(rows: usize, columns: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let mut data = Vec::with_capacity(rows * columns);
        let mut first = 0;
        while first < rows {
            let height = block_height(rows - first);
            for j in 0..columns {
                data.extend((first..first + height).map(|i| entry(i, j)));
            }
            first += height;
        }
        Self(data)
    }

    /// out = M x.
    #[inline(always)]
    fn apply<S: Simd>(&self, simd: S, x: &[S::f64s], out: &mut [S::f64s]) {
        let mut first = 0;
        while first < out.len() {
            let height = block_height(out.len() - first);
            let block = &self.0[first * x.len()..][..height * x.len()];
            let out = &mut out[first..][..height];
            match height {
                8 => multiply::<S, 8>(simd, block, x, out),
                4 => multiply::<S, 4>(simd, block, x, out),
                2 => multiply::<S, 2>(simd, block, x, out),
                _ => multiply::<S, 1>(simd, block, x, out),
            }
            first += height;
        }
    }
}

#[inline(always)]
fn multiply<S: Simd, const N: usize>(simd: S, block: &[f64], x: &[S::f64s], out: &mut [S::f64s]) {
    let mut sums = [V::splat(simd, 0.0); N];
    for (column, &x) in block.chunks_exact(N).zip(x) {
        for i in 0..N {
            sums[i] = V(simd, x).fma(V::splat(simd, column[i]), sums[i]);
        }
    }
    for i in 0..N {
        out[i] = sums[i].1;
    }
}

struct InPlace<'a, S: Simd>(S, &'a mut [[S::f64s; 2]], &'a [[f64; 2]]);

impl<S: Simd> Activations<S> for InPlace<'_, S> {
    #[inline(always)]
    fn arguments(&mut self, n: usize) -> [V<S>; 2] {
        let [z0, z1] = self.1[n];
        let [b0, b1] = self.2[n];
        let rate = V::splat(self.0, TANH_RATE);
        [
            (V(self.0, z0) + rate.of(b0)) * rate,
            (V(self.0, z1) + rate.of(b1)) * rate,
        ]
    }

    #[inline(always)]
    fn take(&mut self, n: usize, [t0, t1]: [V<S>; 2]) {
        self.1[n] = [t0.1, t1.1];
    }
}

/// z ← tanh(z + b).
#[inline(always)]
fn activate<S: Simd>(simd: S, z: &mut [S::f64s], bias: &[f64]) {
    let (pairs, odd) = z.as_chunks_mut();
    let (biases, last) = bias.as_chunks();
    if !biases.is_empty() {
        pipeline(&mut InPlace(simd, pairs, biases), biases.len());
    }
    if let ([z], &[b]) = (odd, last) {
        *z = (V(simd, *z) + V::splat(simd, b)).tanh().1;
    }
}

#[derive(Debug, Clone)]
pub(super) struct Tables {
    forward: Vec<Matrix>,
    backward: Vec<Matrix>,
    /// Row (i, j) holds −2 wᵢ wⱼ for each neuron of the first layer.
    products: std::sync::OnceLock<Matrix>,
}

impl Tables {
    pub(super) fn new(network: &Network) -> Self {
        let entry = |layer: &Layer, i: usize, j: usize| {
            network.weights[layer.offset + i * layer.inputs + j]
        };
        let layers = network.shape.layers.iter();
        Self {
            forward: layers
                .clone()
                .map(|l| Matrix::new(l.outputs, l.inputs, |i, j| entry(l, i, j)))
                .collect(),
            backward: layers
                .map(|l| Matrix::new(l.inputs, l.outputs, |i, j| entry(l, j, i)))
                .collect(),
            products: Default::default(),
        }
    }

    pub(super) fn products(&self, network: &Network) -> &Matrix {
        self.products.get_or_init(|| {
            let Layer {
                inputs, outputs, ..
            } = network.shape.layers[0];
            let pairs: Vec<_> = (0..inputs)
                .flat_map(|i| (0..=i).map(move |j| (i, j)))
                .collect();
            let w = |neuron: usize, i: usize| network.weights[neuron * inputs + i];
            Matrix::new(pairs.len(), outputs, |row, n| {
                -2.0 * w(n, pairs[row].0) * w(n, pairs[row].1)
            })
        })
    }

    pub(super) fn jet(
        &self,
        level: Level,
        network: &Network,
        order: Order,
        x: &[f64],
        stride: usize,
        out: &mut [f64],
    ) {
        let products = (order == Order::Hessian).then(|| self.products(network));
        level.0.dispatch(JetKernel {
            pass: Pass::new(self, network),
            products,
            x,
            stride,
            out,
        });
    }

    pub(super) fn pull_back(
        &self,
        level: Level,
        network: &Network,
        x: &[f64],
        seeds: &[f64],
        sink: &mut [f64],
        summed: bool,
    ) {
        level.0.dispatch(PullBackKernel {
            pass: Pass::new(self, network),
            x,
            seeds,
            sink,
            summed,
        });
    }
}

/// The forward and backward pass that both kernels start with. Arrays over all layers hold layer
/// l from `l * width`, with the input as layer 0.
#[derive(Clone, Copy)]
struct Pass<'a> {
    tables: &'a Tables,
    network: &'a Network,
    width: usize,
    /// The length of an array over all layers.
    span: usize,
}

impl<'a> Pass<'a> {
    fn new(tables: &'a Tables, network: &'a Network) -> Self {
        let layers = &network.shape.layers;
        let width = layers
            .iter()
            .map(|layer| layer.inputs.max(layer.outputs))
            .max()
            .unwrap_or(0);
        Self {
            tables,
            network,
            width,
            span: width * (layers.len() + 1),
        }
    }

    /// The parts of an array over all layers that belong to the input and the output of layer `l`.
    #[inline(always)]
    fn ends<'b, T>(&self, array: &'b mut [T], l: usize) -> (&'b mut [T], &'b mut [T]) {
        let layer = &self.network.shape.layers[l];
        let (below, above) = array[l * self.width..].split_at_mut(self.width);
        (&mut below[..layer.inputs], &mut above[..layer.outputs])
    }

    /// Fills `t` and `d` from the input in `t`, and returns u. Layer 0 of `d` is ∇u, if it is asked for.
    #[inline(always)]
    fn run<S: Simd>(
        &self,
        simd: S,
        t: &mut [S::f64s],
        d: &mut [S::f64s],
        with_gradient: bool,
    ) -> V<S> {
        let Network { shape, weights, .. } = self.network;
        let depth = shape.layers.len();
        for (l, layer) in shape.layers.iter().enumerate() {
            let (input, output) = self.ends(t, l);
            self.tables.forward[l].apply(simd, input, output);
            activate(simd, output, &weights[layer.bias()]);
        }
        let mut value = V::splat(simd, 0.0);
        let last = self
            .ends(t, depth - 1)
            .1
            .iter()
            .zip(self.ends(d, depth - 1).1);
        for ((&t, d), &a) in last.zip(&weights[shape.output()]) {
            value = V(simd, t).fma(value.of(a), value);
            *d = (V(simd, t).slope() * value.of(a)).1;
        }
        for l in (usize::from(!with_gradient)..depth).rev() {
            let (input, output) = self.ends(d, l);
            self.tables.backward[l].apply(simd, output, input);
            if l > 0 {
                for (d, &t) in input.iter_mut().zip(self.ends(t, l).0.iter()) {
                    *d = (V(simd, *d) * V(simd, t).slope()).1;
                }
            }
        }
        value
    }
}

struct JetKernel<'a> {
    pass: Pass<'a>,
    /// Present if the Hessian is wanted.
    products: Option<&'a Matrix>,
    x: &'a [f64],
    stride: usize,
    out: &'a mut [f64],
}

impl WithSimd for JetKernel<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { pass, products, .. } = self;
        let xs = S::as_simd_f64s(self.x).0;
        let out = S::as_mut_simd_f64s(self.out).0;
        let n = self.stride / S::F64_LANES;
        let features = pass.network.shape.features();
        let pairs = out.len() / n - 1 - features;

        let mut buffer = SCRATCH.take();
        let scratch = aligned(
            &mut buffer,
            (2 * pass.span + pairs + (features + 1) * pass.width) * LANES,
        );
        let (t, rest) = S::as_mut_simd_f64s(scratch).0.split_at_mut(pass.span);
        let (d, rest) = rest.split_at_mut(pass.span);
        let (hessian, rest) = rest.split_at_mut(pairs);
        for l in 0..n {
            for i in 0..features {
                t[i] = xs[i * n + l];
            }
            out[l] = pass.run(simd, t, d, true).1;
            if let Some(products) = products {
                second_derivatives(simd, pass, products, t, d, hessian, rest);
            }
            for (row, &entry) in d[..features].iter().chain(hessian.iter()).enumerate() {
                out[(1 + row) * n + l] = entry;
            }
        }
        SCRATCH.set(buffer);
    }
}

/// ∇²u = Σₗ Zₗᵀ diag(−2 tₗ ∘ dₗ) Zₗ, where Zₗ = ∂zₗ/∂x = Wₗ diag(sₗ₋₁) Zₗ₋₁ and Z₁ = W₁.
#[inline(always)]
fn second_derivatives<S: Simd>(
    simd: S,
    pass: Pass<'_>,
    products: &Matrix,
    t: &mut [S::f64s],
    d: &mut [S::f64s],
    hessian: &mut [S::f64s],
    scratch: &mut [S::f64s],
) {
    let Network { shape, weights, .. } = pass.network;
    let features = shape.features();
    let width = pass.width;
    let zero = V::splat(simd, 0.0);
    let (row, z) = scratch.split_at_mut(width);
    for (l, layer) in shape.layers.iter().enumerate() {
        let (below, t) = pass.ends(t, l);
        let curvature = pass.ends(d, l).1;
        for (c, &t) in curvature.iter_mut().zip(t.iter()) {
            *c = (V(simd, *c) * V(simd, t)).1;
        }
        if l == 0 {
            products.apply(simd, curvature, hessian);
            continue;
        }
        for i in 0..features {
            for (j, &t) in below.iter().enumerate() {
                let earlier = if l == 1 {
                    zero.of(weights[j * features + i])
                } else {
                    V(simd, z[i * width + j])
                };
                row[j] = (V(simd, t).slope() * earlier).1;
            }
            pass.tables.forward[l].apply(
                simd,
                &row[..layer.inputs],
                &mut z[i * width..][..layer.outputs],
            );
            for j in 0..=i {
                let mut sum = zero;
                for ((&c, &a), &b) in curvature.iter().zip(&z[i * width..]).zip(&z[j * width..]) {
                    sum = (V(simd, c) * V(simd, a)).fma(V(simd, b), sum);
                }
                let entry = &mut hessian[i * (i + 1) / 2 + j];
                *entry = sum.fma(zero.of(-2.0), V(simd, *entry)).1;
            }
        }
    }
}

struct PullBackKernel<'a> {
    pass: Pass<'a>,
    x: &'a [f64],
    seeds: &'a [f64],
    sink: &'a mut [f64],
    summed: bool,
}

/// Differentiates L = ω u + v·∇u. The tangent along v is żₗ = Wₗ ṫₗ₋₁, ṫₗ = sₗ ∘ żₗ with ṫ₀ = v, and
/// gₗ = ∂L/∂zₗ = sₗ ∘ Wₗ₊₁ᵀ gₗ₊₁ − 2 tₗ ∘ dₗ ∘ żₗ. Then ∂L/∂Wₗ = gₗ tₗ₋₁ᵀ + dₗ ṫₗ₋₁ᵀ, ∂L/∂bₗ = gₗ and
/// ∂L/∂a = ω t + ṫ at the last layer.
impl WithSimd for PullBackKernel<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self {
            pass, sink, summed, ..
        } = self;
        let Network { shape, weights, .. } = pass.network;
        let xs = S::as_simd_f64s(self.x).0;
        let seeds = S::as_simd_f64s(self.seeds).0;
        let features = shape.features();
        let depth = shape.layers.len();
        let zero = V::splat(simd, 0.0);
        let n = xs.len() / features;

        // A sum is formed for each weight over the whole batch at once, so the four arrays of every
        // vector of states are kept: t, d, ṫ, g.
        let mut buffer = SCRATCH.take();
        let size = 4 * pass.span + 1;
        let scratch =
            &mut S::as_mut_simd_f64s(aligned(&mut buffer, (size * n + pass.width) * LANES)).0;
        let (pulled, all) = scratch.split_at_mut(pass.width);
        for (k, arrays) in all.chunks_exact_mut(size).take(n).enumerate() {
            let (t, rest) = arrays.split_at_mut(pass.span);
            let (d, rest) = rest.split_at_mut(pass.span);
            let (tangent, g) = rest.split_at_mut(pass.span);
            for i in 0..features {
                t[i] = xs[i * n + k];
                tangent[i] = seeds[(1 + i) * n + k];
            }
            pass.run(simd, t, d, false);
            for l in 0..depth {
                let (below, above) = pass.ends(tangent, l);
                pass.tables.forward[l].apply(simd, below, above);
                let layer = above
                    .iter_mut()
                    .zip(pass.ends(g, l).1)
                    .zip(pass.ends(t, l).1)
                    .zip(pass.ends(d, l).1);
                for (((dot, g), &mut t), &mut d) in layer {
                    let t = V(simd, t);
                    let z_dot = V(simd, *dot);
                    *g = (t * V(simd, d) * z_dot * zero.of(-2.0)).1;
                    *dot = (t.slope() * z_dot).1;
                }
            }
            let omega = V(simd, seeds[k]);
            let last = depth - 1;
            let top = pass
                .ends(tangent, last)
                .1
                .iter_mut()
                .zip(pass.ends(g, last).1);
            for (((dot, g), &mut t), &mut d) in
                top.zip(pass.ends(t, last).1).zip(pass.ends(d, last).1)
            {
                *g = omega.fma(V(simd, d), V(simd, *g)).1;
                *dot = omega.fma(V(simd, t), V(simd, *dot)).1;
            }
            for l in (1..depth).rev() {
                let (below, above) = pass.ends(g, l);
                pass.tables.backward[l].apply(simd, above, &mut pulled[..below.len()]);
                for ((g, &e), &mut t) in below.iter_mut().zip(pulled.iter()).zip(pass.ends(t, l).0)
                {
                    *g = V(simd, t).slope().fma(V(simd, e), V(simd, *g)).1;
                }
            }
        }

        let all = &all[..size * n];
        let t = 0;
        let d = pass.span;
        let tangent = 2 * pass.span;
        let g = 3 * pass.span;
        /// Adds `$share`, a function of the arrays `$a` of one vector of states, to weight `$index`.
        macro_rules! add {
            ($index:expr, |$a:ident| $share:expr) => {
                if summed {
                    let mut sum = zero;
                    for $a in all.chunks_exact(size) {
                        sum = sum + $share;
                    }
                    sink[$index] += sum.sum();
                } else {
                    let row = &mut S::as_mut_simd_f64s(sink).0[$index * n..][..n];
                    for (entry, $a) in row.iter_mut().zip(all.chunks_exact(size)) {
                        *entry = (V(simd, *entry) + $share).1;
                    }
                }
            };
        }
        for (l, layer) in shape.layers.iter().enumerate() {
            for j in 0..layer.outputs {
                let above = (l + 1) * pass.width + j;
                // Four sums at a time share the loads of g and d.
                let blocked = if summed { layer.inputs / 4 * 4 } else { 0 };
                for i in (0..blocked).step_by(4) {
                    let below = l * pass.width + i;
                    let mut sums = [zero; 4];
                    for a in all.chunks_exact(size) {
                        let g = V(simd, a[g + above]);
                        let d = V(simd, a[d + above]);
                        let t = &a[t + below..][..4];
                        let tangent = &a[tangent + below..][..4];
                        for k in 0..4 {
                            sums[k] = sums[k] + g.fma(V(simd, t[k]), d * V(simd, tangent[k]));
                        }
                    }
                    for (entry, sum) in sink[layer.offset + j * layer.inputs + i..]
                        .iter_mut()
                        .zip(sums)
                    {
                        *entry += sum.sum();
                    }
                }
                for i in blocked..layer.inputs {
                    let below = l * pass.width + i;
                    add!(layer.offset + j * layer.inputs + i, |a| V(
                        simd,
                        a[g + above]
                    )
                    .fma(
                        V(simd, a[t + below]),
                        V(simd, a[d + above]) * V(simd, a[tangent + below])
                    ));
                }
                add!(layer.bias().start + j, |a| V(simd, a[g + above]));
            }
        }
        for (j, index) in (shape.output().start..weights.len()).enumerate() {
            add!(index, |a| V(simd, a[tangent + depth * pass.width + j]));
        }
        SCRATCH.set(buffer);
    }
}
