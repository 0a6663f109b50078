//! The multilayer perceptron u(x) = a · tanh(W_L ⋯ tanh(W₁ x + b₁) ⋯ + b_L).
//!
//! Its derivatives exist twice, in Candle and in the fused kernels, and tests hold the two
//! together. Batches are rows of `stride` values, one row for each coordinate.
//!
//! This crate is plumbing for `hamfit`, which is the supported interface.

#[cfg(feature = "candle")]
mod backprop;
#[cfg(feature = "candle")]
mod candle;
mod deep;
mod phased;
mod shallow;

use std::sync::OnceLock;

#[cfg(feature = "candle")]
pub use backprop::Backprop;
use hamfit_expr::simd::{LANES, Level};
use hamfit_expr::{Jet, Order};
use rand::Rng;
use rand_distr::StandardNormal;

/// The standard deviation of a hidden neuron's bias, and of its weighted inputs: most of the data
/// then falls where tanh is curved but not yet flat.
const INITIAL_DEVIATION: f64 = 0.7;

/// What computes a network's derivatives.
#[derive(Debug, Clone, Copy)]
pub enum Backend {
    /// SIMD kernels.
    Fused(Level),
    /// Candle's tensor operations: slow, and the reference for the kernels.
    #[cfg(feature = "candle")]
    Candle,
}

impl Default for Backend {
    fn default() -> Self {
        Self::Fused(Level::best())
    }
}

impl Backend {
    /// The instructions for all that is computed beside the network.
    #[inline]
    pub fn level(self) -> Level {
        match self {
            Self::Fused(level) => level,
            #[cfg(feature = "candle")]
            Self::Candle => Level::best(),
        }
    }
}

/// Where one layer lies in the flat weights: W row by row, then b.
#[derive(Debug, Clone, Copy)]
pub struct Layer {
    /// The columns of W.
    pub inputs: usize,
    /// Its rows.
    pub outputs: usize,
    offset: usize,
}

impl Layer {
    /// The place of W.
    pub fn matrix(&self) -> std::ops::Range<usize> {
        self.offset..self.offset + self.inputs * self.outputs
    }

    /// The place of b.
    pub fn bias(&self) -> std::ops::Range<usize> {
        self.matrix().end..self.matrix().end + self.outputs
    }
}

/// The layers of a network. The output weights a follow the last.
#[derive(Debug, Clone)]
pub struct Shape {
    /// The hidden layers.
    pub layers: Vec<Layer>,
}

impl Shape {
    /// `hidden` must not be empty.
    pub fn new(features: usize, hidden: &[usize]) -> Self {
        let mut layers: Vec<Layer> = Vec::new();
        for &outputs in hidden {
            let (inputs, offset) = layers
                .last()
                .map_or((features, 0), |last| (last.outputs, last.bias().end));
            layers.push(Layer {
                inputs,
                outputs,
                offset,
            });
        }
        Self { layers }
    }

    /// The length of x.
    pub fn features(&self) -> usize {
        self.layers[0].inputs
    }

    /// The place of a.
    pub fn output(&self) -> std::ops::Range<usize> {
        let last = self.layers[self.layers.len() - 1];
        last.bias().end..last.bias().end + last.outputs
    }

    /// The number of weights.
    pub fn weight_count(&self) -> usize {
        self.output().end
    }

    /// The standard deviation from which each weight is drawn, with `output_gain` on the last layer.
    fn deviations(&self, output_gain: f64) -> impl Iterator<Item = f64> {
        let hidden = self.layers.iter().flat_map(|layer| {
            let matrix = layer
                .matrix()
                .map(|_| INITIAL_DEVIATION / (layer.inputs as f64).sqrt());
            matrix.chain(layer.bias().map(|_| INITIAL_DEVIATION))
        });
        hidden.chain(
            self.output()
                .map(move |_| output_gain / (self.output().len() as f64).sqrt()),
        )
    }

    /// Random weights. They come from `rand` because Candle's generator cannot be seeded.
    pub fn draw(&self, output_gain: f64, rng: &mut impl Rng) -> Vec<f64> {
        self.deviations(output_gain)
            .map(|deviation| deviation * rng.sample::<f64, _>(StandardNormal))
            .collect()
    }
}

/// Weights, with the copies that each kernel lays out for itself when it first runs.
#[derive(Debug, Clone)]
pub struct Network {
    shape: Shape,
    weights: Vec<f64>,
    shallow: OnceLock<shallow::Tables>,
    single: OnceLock<shallow::Columns>,
    deep: OnceLock<deep::Tables>,
    #[cfg(feature = "candle")]
    candle: OnceLock<Option<candle::Mlp>>,
}

impl Network {
    /// The network of this `shape`, with these flat `weights`.
    pub fn new(shape: &Shape, weights: &[f64]) -> Self {
        let network = Self {
            shape: shape.clone(),
            weights: weights.to_vec(),
            shallow: OnceLock::new(),
            single: OnceLock::new(),
            deep: OnceLock::new(),
            #[cfg(feature = "candle")]
            candle: OnceLock::new(),
        };
        // Threads would otherwise wait for whichever of them needs these first.
        if network.is_shallow(shallow::MAX_FEATURES) {
            network.shallow();
        }
        if !network.is_shallow(shallow::MAX_HESSIAN_FEATURES)
            && shape.features() <= 2 * shallow::MAX_FEATURES
        {
            network.deep().products(&network);
        }
        network
    }

    /// Its layers.
    pub fn shape(&self) -> &Shape {
        &self.shape
    }

    /// The flat weights.
    pub fn weights(&self) -> &[f64] {
        &self.weights
    }

    fn is_shallow(&self, features: usize) -> bool {
        self.shape.layers.len() == 1 && self.shape.features() <= features
    }

    fn shallow(&self) -> &shallow::Tables {
        self.shallow.get_or_init(|| shallow::Tables::new(self))
    }

    fn deep(&self) -> &deep::Tables {
        self.deep.get_or_init(|| deep::Tables::new(self))
    }

    /// Runs `work` on the Candle module. Shapes are right by construction, so it cannot fail; if
    /// it did, the NaN written to `out` would end the step with an error.
    #[cfg(feature = "candle")]
    fn with_candle(
        &self,
        out: &mut [f64],
        work: impl FnOnce(&candle::Mlp, &mut [f64]) -> candle_core::Result<()>,
    ) {
        let mlp = self
            .candle
            .get_or_init(|| candle::Mlp::from_weights(&self.shape, &self.weights).ok());
        if mlp.as_ref().is_none_or(|mlp| work(mlp, out).is_err()) {
            out.fill(f64::NAN);
        }
    }

    /// Writes the jet at `x`. `stride` is 1 or a multiple of [`LANES`].
    #[inline]
    pub fn jet(&self, backend: Backend, order: Order, x: &[f64], stride: usize, out: &mut [f64]) {
        #[cfg(feature = "candle")]
        if matches!(backend, Backend::Candle) {
            return self.with_candle(out, |mlp, out| mlp.write_jet(order, x, stride, out));
        }
        let level = backend.level();
        let most = if order == Order::Hessian {
            shallow::MAX_HESSIAN_FEATURES
        } else {
            shallow::MAX_FEATURES
        };
        if self.is_shallow(most) && stride > 1 {
            self.shallow().jet(level, order, x, stride, out);
        } else if self.is_shallow(most) && order < Order::Hessian {
            self.single
                .get_or_init(|| shallow::Columns::new(self, level))
                .jet(level, x, out);
        } else if stride == 1 {
            let mut wide = vec![0.0; out.len() * LANES];
            self.deep()
                .jet(level, self, order, &padded(x, 1), LANES, &mut wide);
            for (out, row) in out.iter_mut().zip(wide.chunks(LANES)) {
                *out = row[0];
            }
        } else {
            self.deep().jet(level, self, order, x, stride, out);
        }
    }

    /// Adds ∂(ω u + v·∇u)/∂weights to `sink`, where the rows of `seeds` are ω and then v. The sink
    /// holds one entry for each weight if `summed`, else one row.
    pub fn pull_back(
        &self,
        backend: Backend,
        x: &[f64],
        seeds: &[f64],
        sink: &mut [f64],
        summed: bool,
    ) {
        let len = x.len() / self.shape.features();
        #[cfg(feature = "candle")]
        if matches!(backend, Backend::Candle) {
            return self.with_candle(sink, |mlp, sink| {
                mlp.add_pull_back(x, seeds, len, sink, summed)
            });
        }
        let level = backend.level();
        let stride = len.next_multiple_of(LANES);
        if self.is_shallow(shallow::MAX_FEATURES) && summed && stride == len && len > 0 {
            self.shallow().pull_back(level, self, x, seeds, sink);
        } else if stride == len {
            self.deep().pull_back(level, self, x, seeds, sink, summed);
        } else if summed {
            self.deep().pull_back(
                level,
                self,
                &padded(x, len),
                &padded(seeds, len),
                sink,
                true,
            );
        } else {
            let mut wide = vec![0.0; self.weights.len() * stride];
            self.deep().pull_back(
                level,
                self,
                &padded(x, len),
                &padded(seeds, len),
                &mut wide,
                false,
            );
            for (sink, row) in sink.chunks_mut(len).zip(wide.chunks(stride)) {
                for (sink, share) in sink.iter_mut().zip(row) {
                    *sink += share;
                }
            }
        }
    }
}

/// Rows of `len` values, each filled up with zeros to whole vectors.
fn padded(rows: &[f64], len: usize) -> Vec<f64> {
    let zeros = std::iter::repeat_n(0.0, len.next_multiple_of(LANES) - len);
    rows.chunks(len)
        .flat_map(|row| row.iter().copied().chain(zeros.clone()))
        .collect()
}
