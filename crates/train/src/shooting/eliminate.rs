//! Eliminates each window's initial state from its Jacobian rows.
//!
//! Rows (∂r/∂θ, ∂r/∂x, r) are rotated, as they come, against a triangle that holds the x part.
//! What is left of them has no x part, and its JᵀJ is the Schur complement. Rotating instead of
//! subtracting loses no digits, and needs no more than one observation's rows at a time.

use hamfit_adjoint::{Flow, Sensitivity};
use hamfit_core::{Hamiltonian, Integrator, ParameterSink, States, StepError, Trainable, VectorField};
use hamfit_model::Model;

use super::tile::{Tile, Trial};

/// A faint prior on x, in inverse scales, for the windows that do not determine it.
const PRIOR: f64 = 1e-4;
/// The largest move of x in one go, in scales.
const STRIDE: f64 = 0.5;

/// Memory that one thread reuses from tile to tile.
#[derive(Default)]
pub(super) struct Workspace {
    sensitivity: Sensitivity,
    triangle: Vec<States>,
    row: States,
    observed_row: States,
    jacobian: States,
}

/// Sets each `out` to its `factors` times `x`, lane by lane.
fn set_weighted(out: &mut [f64], factors: &[f64], x: &[f64]) {
    pulp::Arch::new().dispatch(
        #[inline(always)]
        || {
            for (out, x) in out.chunks_exact_mut(factors.len()).zip(x.chunks_exact(factors.len())) {
                for ((out, x), factor) in out.iter_mut().zip(x).zip(factors) {
                    *out = factor * x;
                }
            }
        },
    );
}

/// The Givens rotation of `top` and `row` that clears entry `pivot` of `row`, lane by lane.
fn rotate(top: &mut States, row: &mut States, pivot: usize) {
    const LANES: usize = 8;
    if row.row(pivot).iter().all(|&b| b == 0.0) {
        return;
    }
    let groups = top.len() / LANES;
    pulp::Arch::new().dispatch(
        #[inline(always)]
        || {
            for group in 0..groups {
                let (mut cos, mut sin) = ([0.0; LANES], [0.0; LANES]);
                for k in 0..LANES {
                    let (a, b) = (top.row(pivot)[group * LANES + k], row.row(pivot)[group * LANES + k]);
                    let radius = (a * a + b * b).sqrt();
                    (cos[k], sin[k]) = (a / radius, b / radius);
                }
                let (top, row) =
                    (top.as_mut_slice().as_chunks_mut::<LANES>().0, row.as_mut_slice().as_chunks_mut::<LANES>().0);
                for (top, row) in top.chunks_exact_mut(groups).zip(row.chunks_exact_mut(groups)) {
                    let (a, b) = (top[group], row[group]);
                    for k in 0..LANES {
                        top[group][k] = cos[k] * a[k] + sin[k] * b[k];
                        row[group][k] = cos[k] * b[k] - sin[k] * a[k];
                    }
                }
            }
        },
    );
}

/// Receives rows whose entries are the derivatives by θ, then zeros for x, then the residual.
pub(super) type RowSink<'a> = &'a mut dyn FnMut(&States);

impl Tile {
    /// Linearises about the current state and moves x to its best value. With a `sink`, that gets
    /// the rows for θ. Returns the cost before and after the move.
    pub(super) fn linearize(
        &mut self,
        model: &Model,
        integrator: &dyn Integrator,
        work: &mut Workspace,
        mut sink: Option<RowSink<'_>>,
    ) -> Result<(f64, f64), StepError> {
        let Workspace { sensitivity, triangle, row, observed_row, jacobian } = work;
        let (field, observation) = (model.field(), model.observation());
        let flow = Flow::new(&field, integrator);
        let (dim, lanes) = (self.start.dim(), self.start.len());
        let count = if sink.is_some() { model.parameters().len() } else { 0 };

        self.base = model.canonical(&self.start);
        sensitivity.start(flow, &self.base, sink.is_some());
        triangle.resize_with(dim, States::default);
        for (j, top) in triangle.iter_mut().enumerate() {
            top.reset(count + dim + 1, lanes);
            top.row_mut(count + j).fill(PRIOR / model.scale(j));
        }
        row.reshape(count + dim + 1, lanes);
        self.slopes.resize_with(self.h.len(), States::default);

        let (mut residuals, mut before) = (Vec::new(), 0.0);
        for n in 0..self.h.len() {
            for _ in self.ends[n.saturating_sub(1)]..self.ends[n] {
                sensitivity.advance(flow, &self.h[n])?;
            }
            let y = sensitivity.state().leading(dim);
            let mut residual = model.observed(&y);
            self.subtract_target(model, n, &mut residual);
            observation.inspect(|observation| observation.jacobian(&y, jacobian));
            self.slopes[n].reset(dim * dim, lanes);
            for i in (0..dim).filter(|&i| self.weights[n].row(i).iter().any(|&w| w > 0.0)) {
                let mut slopes = sensitivity.row(i);
                if let Some(observation) = observation.filter(|_| i >= dim / 2) {
                    observed_row.reset(count + dim, lanes);
                    (0..dim).for_each(|j| observed_row.add_weighted(jacobian.row(i * dim + j), sensitivity.row(j)));
                    if count > 0 {
                        let unit = States::from_fn(dim, lanes, |j, _| f64::from(i == j));
                        observation.pull_back(
                            &y,
                            &unit,
                            ParameterSink::PerSample(&mut observed_row.as_mut_slice()[..count * lanes]),
                        );
                    }
                    slopes = observed_row;
                }
                self.slopes[n].as_mut_slice()[i * dim * lanes..][..dim * lanes]
                    .copy_from_slice(&slopes.as_slice()[count * lanes..]);
                set_weighted(row.as_mut_slice(), self.weights[n].row(i), slopes.as_slice());
                set_weighted(row.row_mut(count + dim), self.weights[n].row(i), residual.row(i));
                before += row.row(count + dim).iter().map(|r| r * r).sum::<f64>();
                triangle.iter_mut().enumerate().for_each(|(j, top)| rotate(top, row, count + j));
                // The rows of the first observation go into the triangle whole.
                if let Some(sink) = sink.as_mut().filter(|_| n > 0) {
                    sink(row);
                }
            }
            residuals.push(residual);
        }
        self.factor = States::from_fn(dim * dim, lanes, |entry, k| triangle[entry / dim].row(count + entry % dim)[k]);
        self.count_freedom();
        let Trial { start, residuals, cost } = self.project(model, self.base.clone(), residuals);
        if !cost.is_finite() {
            return Err(StepError::diverged(self.h.last().map_or(&[], Vec::as_slice)));
        }
        (self.start, self.residuals) = (start, residuals);
        Ok((before, cost))
    }

    /// Repeats the move of x until it no longer matters. Only then are outliers weighed down: until
    /// then every residual looks like one.
    pub(super) fn settle(
        &mut self,
        model: &Model,
        integrator: &dyn Integrator,
        noise: &[f64],
    ) -> Result<(), StepError> {
        let (mut work, unlimited) = (Workspace::default(), vec![f64::INFINITY; noise.len()]);
        self.reweigh(noise, &unlimited);
        for _ in 0..8 {
            let (before, after) = self.linearize(model, integrator, &mut work, None)?;
            if before < 1.1 * after || self.h.len() == 2 {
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
        let (dim, lanes) = (x.dim(), x.len());
        let x = x.as_mut_slice();
        for step in 0..dim {
            let (i, known) = if transposed { (step, 0..step) } else { (dim - 1 - step, dim - step..dim) };
            for j in known {
                let entry = self.factor.row(if transposed { j * dim + i } else { i * dim + j });
                (0..lanes).for_each(|k| x[i * lanes + k] -= entry[k] * x[j * lanes + k]);
            }
            x[i * lanes..].iter_mut().zip(self.factor.row(i * dim + i)).for_each(|(x, pivot)| *x /= pivot);
        }
    }

    /// Each observation has one degree of freedom, less its leverage on x.
    fn count_freedom(&mut self) {
        let (dim, lanes) = (self.start.dim(), self.start.len());
        let (mut freedom, mut row) = (vec![0.0; dim], States::zeros(dim, lanes));
        for (slopes, weights) in self.slopes.iter().zip(&self.weights) {
            for (i, freedom) in freedom.iter_mut().enumerate() {
                set_weighted(row.as_mut_slice(), weights.row(i), &slopes.as_slice()[i * dim * lanes..]);
                self.solve(&mut row, true);
                *freedom += weights.row(i).iter().filter(|&&w| w > 0.0).count() as f64
                    - row.as_slice().iter().map(|x| x * x).sum::<f64>();
            }
        }
        self.freedom = freedom;
    }

    /// Moves the canonical `start` by δ = −(RᵀR)⁻¹ (∂r/∂x)ᵀ w² r, and the residuals with it to first order.
    pub(super) fn project(&self, model: &Model, mut start: States, mut residuals: Vec<States>) -> Trial {
        let (dim, lanes) = (start.dim(), start.len());
        let (mut delta, mut weighted, mut pulled) =
            (States::zeros(dim, lanes), States::zeros(dim, lanes), States::default());
        for ((slopes, weights), residual) in self.slopes.iter().zip(&self.weights).zip(&residuals) {
            let entries = weighted.as_mut_slice().iter_mut().zip(weights.as_slice()).zip(residual.as_slice());
            entries.for_each(|((weighted, w), r)| *weighted = w * w * r);
            pulled.set_transposed_product(slopes, &weighted);
            delta.add_scaled(-1.0, &pulled);
        }
        self.solve(&mut delta, true);
        self.solve(&mut delta, false);
        for k in 0..lanes {
            let size = (0..dim).map(|i| delta.row(i)[k].abs() / model.scale(i)).fold(STRIDE, f64::max);
            (0..dim).for_each(|i| delta.row_mut(i)[k] *= STRIDE / size);
        }

        let mut cost = 0.0;
        for ((slopes, weights), residual) in self.slopes.iter().zip(&self.weights).zip(&mut residuals) {
            for entry in 0..dim * dim {
                let moves = slopes.row(entry).iter().zip(delta.row(entry % dim));
                residual.row_mut(entry / dim).iter_mut().zip(moves).for_each(|(r, (slope, delta))| *r += slope * delta);
            }
            cost += residual.as_slice().iter().zip(weights.as_slice()).map(|(r, w)| (r * w).powi(2)).sum::<f64>();
        }
        start.add_scaled(1.0, &delta);
        Trial { start: model.observed(&start), residuals, cost }
    }
}
