//! Eliminates each window's initial state from its Jacobian rows.
//!
//! Rows (∂r/∂θ, ∂r/∂x, r) are rotated, as they come, against a triangle that holds the x part.
//! What is left of them has no x part, and its JᵀJ is the Schur complement. Rotating instead of
//! subtracting loses no digits, and needs no more than one observation's rows at a time.
//!
//! Where a sensor's zero drifts, its error b in the window is eliminated along with x, under the
//! prior (b/drift)².

use hamfit_adjoint::{Flow, Sensitivity, Steps};
use hamfit_core::{Dynamics, Integrator, ParameterSink, States, StepError, combine};

use super::NARROW;
use super::rotate::{Rotations, Source, set_weighted};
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
    /// The rows of the triangle: their entries for x, b and the residual, and those for θ.
    triangle: Vec<States>,
    tops: Vec<f64>,
    rotations: Rotations,
    row: States,
    /// What is left of the rows of one observation.
    results: Vec<States>,
    /// The derivatives of the outputs after the positions, if those are not the momenta.
    observed: Vec<States>,
    jacobian: States,
}

/// Takes the rows for some parameters.
pub(super) struct RowSink<'a> {
    pub(super) columns: &'a [usize],
    /// Receives a row in each lane: the derivatives by those parameters, then the residual.
    pub(super) take: &'a mut dyn FnMut(&States),
}

impl Workspace {
    /// Works out the derivatives of the outputs at the state `y`, by `count` parameters and then by x.
    fn observe(&mut self, model: &dyn Dynamics, y: &States, count: usize) {
        let Some(readout) = model.reading() else {
            self.observed.clear();
            return;
        };
        let dim = model.coordinates().dim();
        let positions = model.coordinates().d();
        readout.jacobian(y, &mut self.jacobian);
        let width = self.jacobian.dim() / dim;
        self.observed
            .resize_with(width - positions, States::default);
        combine(
            &mut self.observed,
            &self.jacobian.trailing(positions * dim),
            self.sensitivity.rows(dim),
        );
        for (i, slopes) in (positions..).zip(&mut self.observed).filter(|_| count > 0) {
            let unit = States::from_fn(width, y.len(), |j, _| f64::from(i == j));
            readout.pull_back(
                y,
                &unit,
                ParameterSink::PerSample(&mut slopes.as_mut_slice()[..count * y.len()]),
            );
        }
    }
}

impl Tile {
    /// Sets the triangle to the priors on x and b, with room for these `columns` of θ.
    fn begin_triangle(&self, model: &dyn Dynamics, work: &mut Workspace, columns: usize) {
        let dim = self.start.dim();
        let lanes = self.start.len();
        let unknowns = dim + self.drift.len();
        let field = model.flow();
        work.triangle.resize_with(unknowns, States::default);
        for (j, top) in work.triangle.iter_mut().enumerate() {
            top.reset(unknowns + 1, lanes);
            top.row_mut(j).fill(if j < dim {
                PRIOR / field.scale(j)
            } else {
                self.drift[j - dim].recip()
            });
        }
        work.row.reshape(unknowns + 1, lanes);
        work.tops.clear();
        work.tops
            .resize(Rotations::size_of_tops(unknowns, columns, lanes), 0.0);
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
            sensitivity,
            triangle,
            tops,
            rotations,
            row,
            results,
            observed,
            ..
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
        rotations.clear();
        let mut sources = Vec::new();
        for (&i, result) in measured.iter().zip(results.iter_mut()) {
            let slopes = i
                .checked_sub(width - observed.len())
                .and_then(|i| observed.get(i))
                .unwrap_or_else(|| sensitivity.row(i));
            let by_start = &slopes.as_slice()[(slopes.dim() - dim) * lanes..];
            self.slopes[n].as_mut_slice()[i * dim * lanes..][..dim * lanes]
                .copy_from_slice(by_start);
            set_weighted(row.as_mut_slice(), weights.row(i), by_start);
            self.set_offset_slopes(&mut row.as_mut_slice()[dim * lanes..], weights.row(i), i);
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
        let Some(sink) = sink.filter(|_| n > 0 || !observed.is_empty()) else {
            return;
        };
        rotations.replay(&sources, columns, tops, results);
        // Its rows go into the triangle whole.
        for (_, result) in measured
            .iter()
            .zip(results.iter())
            .filter(|&(&i, _)| n > 0 || i >= dim)
        {
            (sink.take)(result);
        }
    }

    /// The cost of `residual`, that of observation `n`, with the offsets as they are.
    fn cost_of(&self, n: usize, residual: &States) -> f64 {
        let offset = |entry: usize| self.offsets.as_slice().get(entry).copied().unwrap_or(0.0);
        let entries = residual
            .as_slice()
            .iter()
            .zip(self.weights[n].as_slice())
            .enumerate();
        entries
            .filter(|(_, (_, w))| **w > 0.0)
            .map(|(entry, (r, w))| (w * (r + offset(entry))).powi(2))
            .sum()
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
        let count = sink.as_ref().map_or(0, |_| model.parameters().len());
        self.base = self.canonical(model, &self.start);
        work.sensitivity.start(flow, &self.base, sink.is_some());
        self.begin_triangle(
            model,
            work,
            sink.as_ref().map_or(0, |sink| sink.columns.len()),
        );
        self.slopes.resize_with(self.h.len(), States::default);

        let mut residuals = Vec::new();
        let mut before: f64 = (0..self.freedom.len())
            .map(|i| self.penalty(&self.offsets, i))
            .sum();
        for n in 0..self.h.len() {
            for step in self.ends[n.saturating_sub(1)]..self.ends[n] {
                work.sensitivity
                    .advance(flow, &self.h[n], self.forcing(step))?;
            }
            let y = self.at(n, work.sensitivity.state());
            let mut residual = model.outputs(&y);
            self.subtract_target(model, n, &mut residual);
            work.observe(model, &y, count);
            self.absorb(n, &residual, work, sink.as_mut());
            before += self.cost_of(n, &residual);
            residuals.push(residual);
        }
        let unknowns = work.triangle.len();
        self.factor = States::from_fn(unknowns * unknowns, self.start.len(), |entry, k| {
            work.triangle[entry / unknowns].row(entry % unknowns)[k]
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
        model: &dyn Dynamics,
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
        model: &dyn Dynamics,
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
        let field = model.flow();
        for k in 0..lanes {
            let size = (0..dim)
                .map(|i| delta.row(i)[k].abs() / field.scale(i))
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
