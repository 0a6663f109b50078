//! The network as a Candle module, with its derivatives as tensor operations.
//!
//! Every derivative is written in closed form, with the letters of [`super::deep`]. Candle's
//! autograd must never be applied twice: it returns wrong second derivatives without an error.

use candle_core::{Device, Result, Tensor};
use candle_nn::{Linear, Module};

use super::{Order, Shape};

/// Tensors have one row for each state.
#[derive(Debug, Clone)]
pub(super) struct Mlp {
    layers: Vec<Linear>,
    /// a, as one row.
    output: Tensor,
}

/// u(x), as one column.
impl Module for Mlp {
    fn forward(&self, x: &Tensor) -> Result<Tensor> {
        let last = self
            .layers
            .iter()
            .try_fold(x.clone(), |t, layer| layer.forward(&t)?.tanh())?;
        last.matmul(&self.output.t()?)
    }
}

/// 1 − t².
fn slope(t: &Tensor) -> Result<Tensor> {
    t.sqr()?.affine(-1.0, 1.0)
}

/// The tensor whose columns are `rows`.
pub(super) fn from_rows(rows: &[f64], len: usize) -> Result<Tensor> {
    Tensor::from_slice(rows, (rows.len() / len, len), &Device::Cpu)?
        .t()?
        .contiguous()
}

fn to_rows(columns: &Tensor) -> Result<Vec<f64>> {
    columns.t()?.flatten_all()?.to_vec1()
}

impl Mlp {
    /// The module whose weights are views of the flat tensor `weights`.
    pub(super) fn new(shape: &Shape, weights: &Tensor) -> Result<Self> {
        let part = |range: std::ops::Range<usize>| weights.narrow(0, range.start, range.len());
        let linear = |layer: &super::Layer| {
            Ok(Linear::new(
                part(layer.matrix())?.reshape((layer.outputs, layer.inputs))?,
                Some(part(layer.bias())?),
            ))
        };
        let layers = shape.layers.iter().map(linear).collect::<Result<_>>()?;
        Ok(Self {
            layers,
            output: part(shape.output())?.unsqueeze(0)?,
        })
    }

    pub(super) fn from_weights(shape: &Shape, weights: &[f64]) -> Result<Self> {
        Self::new(
            shape,
            &Tensor::from_slice(weights, weights.len(), &Device::Cpu)?,
        )
    }

    /// tₗ and dₗ for every layer, from layer 0, where they are x and ∇u.
    fn pass(&self, x: &Tensor) -> Result<(Vec<Tensor>, Vec<Tensor>)> {
        let mut t = vec![x.clone()];
        for (l, layer) in self.layers.iter().enumerate() {
            t.push(layer.forward(&t[l])?.tanh()?);
        }
        let mut d = Vec::new();
        let mut pulled = self.output.clone();
        for (l, layer) in self.layers.iter().enumerate().rev() {
            let here = slope(&t[l + 1])?.broadcast_mul(&pulled)?;
            pulled = here.matmul(layer.weight())?;
            d.push(here);
        }
        d.push(pulled);
        d.reverse();
        Ok((t, d))
    }

    /// ∇u.
    pub(super) fn gradient(&self, x: &Tensor) -> Result<Tensor> {
        Ok(self.pass(x)?.1.swap_remove(0))
    }

    /// ṫₗ and gₗ for L = ω u + v·∇u. Layer 0 of g is ω ∇u + ∇²u v.
    fn second_pass(
        &self,
        t: &[Tensor],
        d: &[Tensor],
        omega: &Tensor,
        v: &Tensor,
    ) -> Result<(Vec<Tensor>, Vec<Tensor>)> {
        let mut tangent = vec![v.clone()];
        let mut bend = Vec::new();
        for (l, layer) in self.layers.iter().enumerate() {
            let z_dot = tangent[l].matmul(&layer.weight().t()?)?;
            bend.push((&t[l + 1] * &d[l + 1])?.mul(&z_dot)?.affine(-2.0, 0.0)?);
            tangent.push((slope(&t[l + 1])? * z_dot)?);
        }
        let mut g = Vec::new();
        let mut pulled = omega.broadcast_mul(&self.output)?;
        for (l, layer) in self.layers.iter().enumerate().rev() {
            let here = ((slope(&t[l + 1])? * pulled)? + &bend[l])?;
            pulled = here.matmul(layer.weight())?;
            g.push(here);
        }
        g.push(pulled);
        g.reverse();
        Ok((tangent, g))
    }

    pub(super) fn write_jet(
        &self,
        order: Order,
        x: &[f64],
        len: usize,
        out: &mut [f64],
    ) -> Result<()> {
        let x = from_rows(x, len)?;
        let (t, d) = self.pass(&x)?;
        let zeros = x.narrow(1, 0, 1)?.zeros_like()?;
        let mut columns = vec![
            if order == Order::Gradient {
                zeros.clone()
            } else {
                self.forward(&x)?
            },
            d[0].clone(),
        ];
        if order == Order::Hessian {
            let units = Tensor::eye(x.dim(1)?, x.dtype(), x.device())?;
            for i in 0..x.dim(1)? {
                let v = units.narrow(0, i, 1)?.repeat((len, 1))?;
                columns.push(self.second_pass(&t, &d, &zeros, &v)?.1[0].narrow(1, 0, i + 1)?);
            }
        }
        out.copy_from_slice(&to_rows(&Tensor::cat(&columns, 1)?)?);
        Ok(())
    }

    pub(super) fn add_pull_back(
        &self,
        x: &[f64],
        seeds: &[f64],
        len: usize,
        sink: &mut [f64],
        summed: bool,
    ) -> Result<()> {
        let omega = from_rows(&seeds[..len], len)?;
        let v = from_rows(&seeds[len..], len)?;
        let (t, d) = self.pass(&from_rows(x, len)?)?;
        let (tangent, g) = self.second_pass(&t, &d, &omega, &v)?;
        let outer = |a: &Tensor, b: &Tensor| match summed {
            true => a.t()?.matmul(b)?.flatten_all()?.unsqueeze(0),
            false => a
                .unsqueeze(2)?
                .broadcast_mul(&b.unsqueeze(1)?)?
                .flatten_from(1),
        };
        let plain = |a: &Tensor| {
            if summed {
                a.sum_keepdim(0)
            } else {
                Ok(a.clone())
            }
        };
        let depth = self.layers.len();
        let mut columns = Vec::new();
        for l in 0..depth {
            columns.push((outer(&g[l + 1], &t[l])? + outer(&d[l + 1], &tangent[l])?)?);
            columns.push(plain(&g[l + 1])?);
        }
        columns.push(plain(
            &(t[depth].broadcast_mul(&omega)? + &tangent[depth])?,
        )?);
        for (sink, share) in sink.iter_mut().zip(to_rows(&Tensor::cat(&columns, 1)?)?) {
            *sink += share;
        }
        Ok(())
    }
}
