//! Eliminates each window's initial state from its Jacobian rows.
//!
//! Rows (∂r/∂θ, ∂r/∂x, r) are rotated, as they come, against a triangle that holds the x part.
//! What is left of them has no x part, and its JᵀJ is the Schur complement. Rotating instead of
//! subtracting loses no digits, and needs no more than one observation's rows at a time.

use hamfit_adjoint::{Flow, Steps};
use hamfit_core::{Dynamics, Integrator, States, StepError};

use super::NARROW;
use super::pass::Pass;
use super::rotate::{Rotations, Source, set_weighted};
use super::tile::{Tile, Trial};

/// A faint prior on x, in inverse scales, for the windows that do not determine it.
const PRIOR: f64 = 1e-4;
/// The largest move of x in one go, in scales.
const STRIDE: f64 = 0.5;

/// The cost of a tile around a move of x.
pub(super) struct Costs {
    pub(super) before: f64,
    pub(super) after: f64,
}

/// Memory that one thread reuses from tile to tile.
#[derive(Default)]
pub(super) struct Workspace {
    pass: Pass,
    /// The rows of the triangle: their entries for x and the residual, and those for θ.
    triangle: Vec<States>,
    tops: Vec<f64>,
    rotations: Rotations,
    row: States,
    /// What is left of the rows of one observation.
    results: Vec<States>,
}

/// Takes the rows for some parameters.
pub(super) struct RowSink<'a> {
    pub(super) columns: &'a [usize],
    /// Receives the number of an observation, and a row of it in each lane: the derivatives by those parameters, then the residual.
    pub(super) take: &'a mut dyn FnMut(usize, &States),
}

impl Tile {
    /// Sets the triangle to the prior on x, with room for these `columns` of θ.
    fn begin_triangle(&self, model: &dyn Dynamics, work: &mut Workspace, columns: usize) {
        let dim = self.start.dim();
        let lanes = self.start.len();
        let field = model.flow();
        work.triangle.resize_with(dim, States::default);
        for (j, top) in work.triangle.iter_mut().enumerate() {
            top.reset(dim + 1, lanes);
            top.row_mut(j).fill(PRIOR / field.scale(j));
        }
        work.row.reshape(dim + 1, lanes);
        work.tops.clear();
        work.tops
            .resize(Rotations::size_of_tops(dim, columns, lanes), 0.0);
    }

    /// Takes the rows of observation `n`, which has this `residual`, into the triangle.
    fn absorb(
        &mut self,
        n: usize,
        residual: &States,
        work: &mut Workspace,
        sink: Option<&mut RowSink<'_>>,
    ) {
        let Workspace {
            pass,
            triangle,
            tops,
            rotations,
            row,
            results,
        } = work;
        let dim = self.start.dim();
        let lanes = self.start.len();
        let width = self.freedom.len();
        let columns = sink.as_ref().map_or(&[][..], |sink| sink.columns);
        let weights = &self.weights[n];
        let measured: Vec<usize> = (0..width)
            .filter(|&i| weights.row(i).iter().any(|&w| w > 0.0))
            .collect();
        results.resize_with(width, States::default);
        self.slopes[n].reset(width * dim, lanes);
        // A smoother needs the slopes of what was not measured too.
        for i in (0..width).filter(|i| self.filter.is_some() || measured.contains(i)) {
            let slopes = pass.slopes(i, width);
            self.slopes[n].as_mut_slice()[i * dim * lanes..][..dim * lanes]
                .copy_from_slice(&slopes.as_slice()[(slopes.dim() - dim) * lanes..]);
        }
        rotations.clear();
        let mut sources = Vec::new();
        for (&i, result) in measured.iter().zip(results.iter_mut()) {
            let slopes = pass.slopes(i, width);
            let by_start = &slopes.as_slice()[(slopes.dim() - dim) * lanes..];
            set_weighted(row.as_mut_slice(), weights.row(i), by_start);

            set_weighted(row.row_mut(triangle.len()), weights.row(i), residual.row(i));
            rotations.record(triangle, row);
            result.reshape(columns.len() + 1, lanes);
            result
                .row_mut(columns.len())
                .copy_from_slice(row.row(triangle.len()));
            sources.push(Source {
                slopes,
                weights: weights.row(i),
            });
        }
        // The first state depends on θ only through what is observed of it.
        let Some(sink) = sink.filter(|_| n > 0 || !pass.is_direct()) else {
            return;
        };
        rotations.replay(&sources, columns, tops, results);
        // Its rows go into the triangle whole.
        for (_, result) in measured
            .iter()
            .zip(results.iter())
            .filter(|&(&i, _)| n > 0 || i >= dim)
        {
            (sink.take)(n, result);
        }
    }

    /// Linearises about the current state and moves x to its best value. With a `sink`, that gets
    /// the rows for θ.
    pub(super) fn linearize(
        &mut self,
        model: &dyn Dynamics,
        integrator: &dyn Integrator,
        work: &mut Workspace,
        mut sink: Option<RowSink<'_>>,
    ) -> Result<Costs, StepError> {
        let field = model.flow();
        let flow = Flow::new(&*field, integrator);
        self.begin_pass(&mut work.pass, model, flow, sink.is_some());
        self.begin_triangle(
            model,
            work,
            sink.as_ref().map_or(0, |sink| sink.columns.len()),
        );
        self.slopes.resize_with(self.h.len(), States::default);

        let mut residuals = Vec::new();
        let mut before = 0.0;
        for n in 0..self.h.len() {
            let residual = self.pass_row(&mut work.pass, model, flow, n)?;
            self.absorb(n, &residual, work, sink.as_mut());
            let entries = residual.as_slice().iter().zip(self.weights[n].as_slice());
            before += entries
                .filter(|(_, w)| **w > 0.0)
                .map(|(r, w)| (w * r).powi(2))
                .sum::<f64>();
            residuals.push(residual);
        }
        let dim = self.start.dim();
        self.factor = States::from_fn(dim * dim, self.start.len(), |entry, k| {
            work.triangle[entry / dim].row(entry % dim)[k]
        });
        self.count_freedom();
        let Trial {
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
        self.residuals = residuals;
        if let Some(slopes) = work.pass.stage_slopes.take() {
            self.warm_starts.keep(slopes, self.count());
        }
        Ok(Costs {
            before,
            after: cost,
        })
    }

    /// Replaces `x` by R⁻ᵀ x, or by R⁻¹ x.
    pub(super) fn solve(&self, x: &mut States, transposed: bool) {
        let dim = x.dim();
        let groups = x.len() / NARROW;
        let factor = self.factor.as_slice().as_chunks::<NARROW>().0;
        let x = x.as_mut_slice().as_chunks_mut::<NARROW>().0;
        for group in 0..groups {
            for step in 0..dim {
                let i = if transposed { step } else { dim - 1 - step };
                let mut rest = x[i * groups + group];
                for j in if transposed { 0..i } else { i + 1..dim } {
                    let entry = &factor
                        [if transposed { j * dim + i } else { i * dim + j } * groups + group];
                    let known = &x[j * groups + group];
                    for k in 0..NARROW {
                        rest[k] -= entry[k] * known[k];
                    }
                }
                let pivot = &factor[(i * dim + i) * groups + group];
                x[i * groups + group] = std::array::from_fn(|k| rest[k] / pivot[k]);
            }
        }
    }

    /// Each observation has one degree of freedom, less its leverage on x.
    fn count_freedom(&mut self) {
        let dim = self.start.dim();
        let lanes = self.start.len();
        let mut freedom = vec![0.0; self.freedom.len()];
        let mut row = States::zeros(dim, lanes);
        for (slopes, weights) in self.slopes.iter().zip(&self.weights) {
            for (i, freedom) in freedom.iter_mut().enumerate() {
                set_weighted(
                    row.as_mut_slice(),
                    weights.row(i),
                    &slopes.as_slice()[i * dim * lanes..],
                );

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
        model: &dyn Dynamics,
        mut start: States,
        mut residuals: Vec<States>,
    ) -> Trial {
        let dim = start.dim();
        let lanes = start.len();
        let mut delta = States::zeros(dim, lanes);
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
            delta.add_scaled(-1.0, &pulled);
        }
        self.solve(&mut delta, true);
        self.solve(&mut delta, false);
        let field = model.flow();
        for k in 0..lanes {
            let size = (0..dim)
                .map(|i| delta.row(i)[k].abs() / field.scale(i))
                .fold(STRIDE, f64::max);
            for i in 0..delta.dim() {
                delta.row_mut(i)[k] *= STRIDE / size;
            }
        }

        let mut cost = 0.0;
        for ((slopes, weights), residual) in
            self.slopes.iter().zip(&self.weights).zip(&mut residuals)
        {
            for entry in 0..width * dim {
                let moves = slopes.row(entry).iter().zip(delta.row(entry % dim));
                for (r, (slope, delta)) in residual.row_mut(entry / dim).iter_mut().zip(moves) {
                    *r += slope * delta;
                }
            }

            cost += residual
                .as_slice()
                .iter()
                .zip(weights.as_slice())
                .map(|(r, w)| (r * w).powi(2))
                .sum::<f64>();
        }
        start.add_scaled(1.0, &delta);
        Trial {
            start: model.observed(&self.at(0, &start)).leading(dim),
            residuals,
            cost,
        }
    }
}
