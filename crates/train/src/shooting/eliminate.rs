//! Eliminates each window's initial state from its Jacobian rows.
//!
//! Rows (∂r/∂θ, ∂r/∂x, r) are rotated, as they come, against a triangle that holds the x part.
//! What is left of them has no x part, and its JᵀJ is the Schur complement. Rotating instead of
//! subtracting loses no digits, and needs no more than one observation's rows at a time.
//!
//! Where a sensor's zero drifts, its error b in the window is eliminated along with x, under the
//! prior (b/drift)².

use hamfit_adjoint::{Flow, Sensitivity, Steps};
use hamfit_core::{
    Hamiltonian, Integrator, ParameterSink, States, StepError, Trainable, VectorField,
};
use hamfit_model::Model;

use super::rotate::{rotate, set_weighted};
use super::tile::{Tile, Trial};

/// A faint prior on x, in inverse scales, for the windows that do not determine it.
const PRIOR: f64 = 1e-4;
/// The largest move of x in one go, in scales.
const STRIDE: f64 = 0.5;
/// The most moves of x. With full strides they cross the data.
const MOST_MOVES: usize = 8;
/// A move that lowers the cost by less than this factor was made in the linear range, and is the last.
const SETTLED: f64 = 1.1;

/// The cost of a tile around a move of x.
pub(super) struct Costs {
    before: f64,
    pub(super) after: f64,
}

/// Memory that one thread reuses from tile to tile.
#[derive(Default)]
pub(super) struct Workspace {
    sensitivity: Sensitivity,
    triangle: Vec<States>,
    row: States,
    observed_row: States,
    jacobian: States,
}

/// Receives rows whose entries are the derivatives by θ, then zeros for x and b, then the residual.
pub(super) type RowSink<'a> = &'a mut dyn FnMut(&States);

impl Tile {
    /// Linearises about the current state and moves x to its best value. With a `sink`, that gets
    /// the rows for θ.
    pub(super) fn linearize(
        &mut self,
        model: &Model,
        integrator: &dyn Integrator,
        work: &mut Workspace,
        mut sink: Option<RowSink<'_>>,
    ) -> Result<Costs, StepError> {
        let Workspace {
            sensitivity,
            triangle,
            row,
            observed_row,
            jacobian,
        } = work;
        let field = model.field();
        let observation = model.readout();
        let width = self.freedom.len();
        let flow = Flow::new(&field, integrator);
        let dim = self.start.dim();
        let lanes = self.start.len();
        let count = if sink.is_some() {
            model.parameters().len()
        } else {
            0
        };

        self.base = self.canonical(model, &self.start);
        sensitivity.start(flow, &self.base, sink.is_some());
        let unknowns = dim + self.drift.len();
        let last = count + unknowns;
        triangle.resize_with(unknowns, States::default);
        for (j, top) in triangle.iter_mut().enumerate() {
            top.reset(last + 1, lanes);
            top.row_mut(count + j).fill(if j < dim {
                PRIOR / model.scale(j)
            } else {
                self.drift[j - dim].recip()
            });
        }
        row.reshape(last + 1, lanes);
        self.slopes.resize_with(self.h.len(), States::default);

        let mut residuals = Vec::new();
        let mut before: f64 = (0..width).map(|i| self.penalty(&self.offsets, i)).sum();
        for n in 0..self.h.len() {
            for step in self.ends[n.saturating_sub(1)]..self.ends[n] {
                sensitivity.advance(flow, &self.h[n], self.forcing(step))?;
            }
            let y = self.at(n, sensitivity.state());
            let mut residual = model.outputs(&y);
            self.subtract_target(model, n, &mut residual);
            if let Some(observation) = observation {
                observation.jacobian(&y, jacobian);
            }
            self.slopes[n].reset(width * dim, lanes);
            for i in (0..width).filter(|&i| self.weights[n].row(i).iter().any(|&w| w > 0.0)) {
                let mut slopes = sensitivity.row(i.min(dim - 1));
                if let Some(observation) = observation.filter(|_| i >= dim / 2) {
                    observed_row.reset(count + dim, lanes);
                    for j in 0..dim {
                        observed_row.add_weighted(jacobian.row(i * dim + j), sensitivity.row(j));
                    }
                    if count > 0 {
                        let unit = States::from_fn(width, lanes, |j, _| f64::from(i == j));
                        observation.pull_back(
                            &y,
                            &unit,
                            ParameterSink::PerSample(
                                &mut observed_row.as_mut_slice()[..count * lanes],
                            ),
                        );
                    }
                    slopes = observed_row;
                }
                self.slopes[n].as_mut_slice()[i * dim * lanes..][..dim * lanes]
                    .copy_from_slice(&slopes.as_slice()[count * lanes..]);
                set_weighted(
                    row.as_mut_slice(),
                    self.weights[n].row(i),
                    slopes.as_slice(),
                );
                self.set_offset_slopes(
                    &mut row.as_mut_slice()[(count + dim) * lanes..],
                    self.weights[n].row(i),
                    i,
                );
                set_weighted(row.row_mut(last), self.weights[n].row(i), residual.row(i));
                for (k, r) in row.row(last).iter().enumerate() {
                    let offset = if self.drift.is_empty() {
                        0.0
                    } else {
                        self.offsets.row(i)[k]
                    };
                    before += (r + self.weights[n].row(i)[k] * offset).powi(2);
                }
                for (j, top) in triangle.iter_mut().enumerate() {
                    rotate(top, row, count + j);
                }
                // The rows of the first state go into the triangle whole.
                if let Some(sink) = sink.as_mut().filter(|_| n > 0 || i >= dim) {
                    sink(row);
                }
            }
            residuals.push(residual);
        }
        self.factor = States::from_fn(unknowns * unknowns, lanes, |entry, k| {
            triangle[entry / unknowns].row(count + entry % unknowns)[k]
        });
        self.count_freedom();
        let Trial {
            offsets,
            start,
            residuals,
            cost,
        } = self.project(model, self.base.clone(), residuals);
        if !cost.is_finite() {
            return Err(StepError::diverged(
                self.h.last().map_or(&[], Vec::as_slice),
            ));
        }
        self.start = start;
        self.offsets = offsets;
        self.residuals = residuals;
        Ok(Costs {
            before,
            after: cost,
        })
    }

    /// Writes the weighted ∂r/∂b of coordinate `i` at the start of `out`.
    fn set_offset_slopes(&self, out: &mut [f64], weights: &[f64], i: usize) {
        for (j, slopes) in out
            .chunks_mut(weights.len())
            .take(self.drift.len())
            .enumerate()
        {
            if j == i {
                slopes.copy_from_slice(weights);
            } else {
                slopes.fill(0.0);
            }
        }
    }

    /// Repeats the move of x until it no longer matters. Only then are outliers weighed down: until
    /// then every residual looks like one.
    pub(crate) fn settle(
        &mut self,
        model: &Model,
        integrator: &dyn Integrator,
        noise: &[f64],
    ) -> Result<(), StepError> {
        let mut work = Workspace::default();
        let unlimited = vec![f64::INFINITY; noise.len()];
        self.reweigh(noise, &unlimited);
        for _ in 0..MOST_MOVES {
            let Costs { before, after } = self.linearize(model, integrator, &mut work, None)?;
            if before < SETTLED * after || self.h.len() == 2 {
                break;
            }
        }
        let plain = self.weights.clone();
        self.reweigh(noise, &unlimited);
        if self.h.len() > 2 && self.weights != plain {
            self.linearize(model, integrator, &mut work, None)?;
        }
        Ok(())
    }

    /// Replaces `x` by R⁻ᵀ x, or by R⁻¹ x.
    fn solve(&self, x: &mut States, transposed: bool) {
        let dim = x.dim();
        let lanes = x.len();
        let x = x.as_mut_slice();
        for step in 0..dim {
            let i = if transposed { step } else { dim - 1 - step };
            let known = if transposed { 0..i } else { i + 1..dim };
            for j in known {
                let entry = self
                    .factor
                    .row(if transposed { j * dim + i } else { i * dim + j });
                for k in 0..lanes {
                    x[i * lanes + k] -= entry[k] * x[j * lanes + k];
                }
            }
            for (x, pivot) in x[i * lanes..].iter_mut().zip(self.factor.row(i * dim + i)) {
                *x /= pivot;
            }
        }
    }

    /// Each observation has one degree of freedom, less its leverage on x.
    fn count_freedom(&mut self) {
        let dim = self.start.dim();
        let lanes = self.start.len();
        let mut freedom = vec![0.0; self.freedom.len()];
        let mut row = States::zeros(dim + self.drift.len(), lanes);
        for (slopes, weights) in self.slopes.iter().zip(&self.weights) {
            for (i, freedom) in freedom.iter_mut().enumerate() {
                let (by_start, by_offset) = row.as_mut_slice().split_at_mut(dim * lanes);
                set_weighted(
                    by_start,
                    weights.row(i),
                    &slopes.as_slice()[i * dim * lanes..],
                );
                self.set_offset_slopes(by_offset, weights.row(i), i);
                self.solve(&mut row, true);
                *freedom += weights.row(i).iter().filter(|&&w| w > 0.0).count() as f64
                    - row.as_slice().iter().map(|x| x * x).sum::<f64>();
            }
        }
        self.freedom = freedom;
    }

    /// Moves the canonical `start` by δ = −(RᵀR)⁻¹ (∂r/∂x)ᵀ w² r, and the residuals with it to first order.
    pub(super) fn project(
        &self,
        model: &Model,
        mut start: States,
        mut residuals: Vec<States>,
    ) -> Trial {
        let dim = start.dim();
        let lanes = start.len();
        let mut delta = States::zeros(dim + self.drift.len(), lanes);
        let width = self.freedom.len();
        let mut weighted = States::zeros(width, lanes);
        let mut pulled = States::default();
        for ((slopes, weights), residual) in self.slopes.iter().zip(&self.weights).zip(&residuals) {
            let entries = weighted
                .as_mut_slice()
                .iter_mut()
                .zip(weights.as_slice())
                .zip(residual.as_slice());
            for ((weighted, w), r) in entries {
                *weighted = w * w * r;
            }
            pulled.set_transposed_product(slopes, &weighted);
            for (delta, pull) in delta
                .as_mut_slice()
                .iter_mut()
                .zip(pulled.as_slice().iter().chain(weighted.as_slice()))
            {
                *delta -= pull;
            }
        }
        self.solve(&mut delta, true);
        self.solve(&mut delta, false);
        for k in 0..lanes {
            let size = (0..dim)
                .map(|i| delta.row(i)[k].abs() / model.scale(i))
                .fold(STRIDE, f64::max);
            for i in 0..delta.dim() {
                delta.row_mut(i)[k] *= STRIDE / size;
            }
        }

        let offsets = States::from_fn(self.drift.len(), lanes, |i, k| delta.row(dim + i)[k]);
        let mut cost: f64 = (0..width).map(|i| self.penalty(&offsets, i)).sum();
        for ((slopes, weights), residual) in
            self.slopes.iter().zip(&self.weights).zip(&mut residuals)
        {
            for entry in 0..width * dim {
                let moves = slopes.row(entry).iter().zip(delta.row(entry % dim));
                for (r, (slope, delta)) in residual.row_mut(entry / dim).iter_mut().zip(moves) {
                    *r += slope * delta;
                }
            }
            for (r, offset) in residual.as_mut_slice().iter_mut().zip(offsets.as_slice()) {
                *r += offset;
            }
            cost += residual
                .as_slice()
                .iter()
                .zip(weights.as_slice())
                .map(|(r, w)| (r * w).powi(2))
                .sum::<f64>();
        }
        start.add_scaled(1.0, &delta.leading(dim));
        Trial {
            offsets,
            start: model.observed(&self.at(0, &start)).leading(dim),
            residuals,
            cost,
        }
    }
}
