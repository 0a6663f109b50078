//! Backpropagation through the midpoint solver: what the adjoint is checked and measured against.

use candle_core::{Device, Error, Result, Tensor, Var};
use hamfit_core::States;

use super::candle::{Mlp, from_rows};
use crate::Network;

/// A plain network model whose flow Candle records operation by operation. It shares no code with
/// the integrators, the adjoint or the expression graph.
#[derive(Debug)]
pub struct Backprop {
    weights: Var,
    mlp: Mlp,
    center: Tensor,
    spread: Tensor,
    /// Maps ∇u to f.
    to_field: Tensor,
}

impl Backprop {
    /// The comparator for H(y) = `energy` · u((y − `center`)/`spread`), where u is the `network`.
    pub fn new(network: &Network, center: &[f64], spread: &[f64], energy: f64) -> Result<Self> {
        let dim = spread.len();
        let row = |values: &[f64]| Tensor::from_slice(values, (1, dim), &Device::Cpu);
        let entry = |n: usize| match (n / dim, n % dim) {
            (i, j) if i == j + dim / 2 => energy / spread[i],
            (i, j) if j == i + dim / 2 => -energy / spread[i],
            _ => 0.0,
        };
        let weights = Var::from_slice(network.weights(), network.weights().len(), &Device::Cpu)?;
        Ok(Self {
            mlp: Mlp::new(network.shape(), weights.as_tensor())?,
            weights,
            center: row(center)?,
            spread: row(spread)?,
            to_field: Tensor::from_iter((0..dim * dim).map(entry), &Device::Cpu)?
                .reshape((dim, dim))?,
        })
    }

    /// y + h f((y + z)/2).
    fn correct(&self, y: &Tensor, z: &Tensor, h: f64) -> Result<Tensor> {
        let x = ((y + z)? * 0.5)?
            .broadcast_sub(&self.center)?
            .broadcast_div(&self.spread)?;
        y + (self.mlp.gradient(&x)?.matmul(&self.to_field)? * h)?
    }

    /// The gradient of the mean of ‖y_N − target‖², after `steps` midpoint steps that each start
    /// from RK2 and make `iterations` corrections.
    pub fn gradient(
        &self,
        start: &States,
        target: &States,
        h: f64,
        steps: usize,
        iterations: usize,
    ) -> Result<Vec<f64>> {
        let mut y = from_rows(start.as_slice(), start.len())?;
        for _ in 0..steps {
            // From z = y, the first two rounds are the Euler step and RK2.
            y = (0..iterations + 2).try_fold(y.clone(), |z, _| self.correct(&y, &z, h))?;
        }
        let loss = ((y - from_rows(target.as_slice(), target.len())?)?
            .sqr()?
            .sum_all()?
            / start.len() as f64)?;
        let gradients = loss.backward()?;
        let gradient = gradients
            .get(&self.weights)
            .ok_or_else(|| Error::msg("no step was taken"))?;
        gradient.to_vec1()
    }
}
