//! A few windows that are integrated side by side.

use hamfit_adjoint::{Flow, Steps, Sweep};
use hamfit_core::{Integrator, ParameterSink, Stages, States, StepError, Trainable, VectorField};
use hamfit_model::Model;

use super::HUBER;
use crate::series::{Rows, Series};

/// How intervals are cut into steps.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Stepping {
    /// The typical interval.
    pub(crate) interval: f64,
    /// Its steps. Longer intervals get more.
    pub(crate) substeps: usize,
}

impl Stepping {
    pub(crate) fn steps(&self, interval: f64) -> usize {
        (self.substeps as f64 * interval / self.interval - 0.35).ceil().clamp(1.0, 1e4) as usize
    }

    pub(crate) fn step(&self) -> f64 {
        self.interval / self.substeps as f64
    }
}

/// Lists over observations run from the window's first row. A window that is shorter than the
/// others stands still after its end, and lanes without a window have no weight.
#[derive(Debug, Clone)]
pub(crate) struct Tile {
    pub(crate) windows: Vec<Rows>,
    /// The step sizes before each observation.
    pub(super) h: Vec<Vec<f64>>,
    /// The number of steps up to each observation.
    pub(super) ends: Vec<usize>,
    targets: Vec<States>,
    /// The root of the number of measurements behind each value; zero where there is none.
    pub(super) root_counts: Vec<States>,
    pub(super) weights: Vec<States>,
    /// The initial states x, in observed coordinates.
    pub(crate) start: States,
    pub(crate) residuals: Vec<States>,
    /// From the last linearisation: the canonical x there, each ∂r/∂x, the triangular factor R of
    /// the weighted ∂r/∂x, and the degrees of freedom left in each coordinate.
    pub(super) base: States,
    pub(super) slopes: Vec<States>,
    pub(super) factor: States,
    pub(super) freedom: Vec<f64>,
}

/// A tile under other parameters.
pub(super) struct Trial {
    pub(super) start: States,
    pub(super) residuals: Vec<States>,
    pub(super) cost: f64,
}

impl Steps for Tile {
    fn count(&self) -> usize {
        self.ends[self.ends.len() - 1]
    }

    fn sizes(&self, n: usize) -> &[f64] {
        &self.h[self.ends.partition_point(|&end| end <= n)]
    }
}

impl Tile {
    /// `None` if some coordinate is measured nowhere in any of the windows.
    pub(crate) fn new(series: &Series, windows: &[Rows], lanes: usize, stepping: Stepping) -> Option<Self> {
        let usable = windows.iter().filter_map(|rows| Some((rows.clone(), series.state(rows.start, rows)?)));
        let (windows, starts): (Vec<Rows>, Vec<Vec<f64>>) = usable.unzip();
        let (dim, length) = (series.dim, windows.iter().map(Rows::len).max()?);
        let lane = |k: usize| k.min(windows.len() - 1);
        let row = |k: usize, n: usize| (windows[lane(k)].start + n).min(windows[lane(k)].end - 1);

        let (mut h, mut ends) = (vec![Vec::new()], vec![0]);
        for n in 1..length {
            let intervals: Vec<f64> = (0..lanes).map(|k| series.time(row(k, n)) - series.time(row(k, n - 1))).collect();
            let steps = stepping.steps(intervals.iter().copied().fold(0.0, f64::max));
            h.push(intervals.iter().map(|interval| interval / steps as f64).collect());
            ends.push(ends[n - 1] + steps);
        }
        let measured = |n: usize, i: usize, k: usize| {
            windows.get(k).filter(|rows| n < rows.len()).map(|_| series.value(row(k, n), i)).filter(|x| !x.is_nan())
        };
        let table = |entry: &dyn Fn(usize, usize, usize) -> f64| -> Vec<States> {
            (0..length).map(|n| States::from_fn(dim, lanes, |i, k| entry(n, i, k))).collect()
        };
        let root_counts = table(&|n, i, k| {
            measured(n, i, k).map_or(0.0, |_| series.counts.get(row(k, n)).map_or(1.0, |count| count.sqrt()))
        });
        Some(Self {
            h,
            ends,
            targets: table(&|n, i, k| measured(n, i, k).unwrap_or(0.0)),
            weights: root_counts.clone(),
            root_counts,
            start: States::from_fn(dim, lanes, |i, k| starts[lane(k)][i]),
            residuals: table(&|_, _, _| 0.0),
            base: States::default(),
            slopes: Vec::new(),
            factor: States::default(),
            freedom: vec![0.0; dim],
            windows,
        })
    }

    /// How many leading coordinates were measured in the first row of window `k`.
    pub(crate) fn measured_at_start(&self, k: usize) -> usize {
        self.root_counts[0].point(k).iter().take_while(|&&count| count > 0.0).count()
    }

    pub(super) fn steps(&self) -> usize {
        self.count() * self.start.len()
    }

    /// Sets w from the noise of each coordinate, lowered for residuals that look like outliers.
    pub(super) fn reweigh(&mut self, noise: &[f64], gross: &[f64]) {
        for ((weights, counts), residuals) in self.weights.iter_mut().zip(&self.root_counts).zip(&self.residuals) {
            for (i, noise) in noise.iter().enumerate() {
                for ((w, count), r) in weights.row_mut(i).iter_mut().zip(counts.row(i)).zip(residuals.row(i)) {
                    let excess = (r * count).abs() / (HUBER * noise);
                    *w = count
                        / noise
                        / if excess > 1.0 { excess.sqrt() * (r.abs() / gross[i]).max(1.0).powi(2) } else { 1.0 };
                }
            }
        }
    }

    /// The observed coordinates at each observation, from the canonical states `start`.
    pub(crate) fn predict(
        &self,
        model: &Model,
        integrator: &dyn Integrator,
        start: &States,
    ) -> Result<Vec<States>, StepError> {
        let (field, mut y, mut stages) = (model.field(), States::default(), Stages::default());
        y.set_stacked(start, integrator.properties().copies);
        let mut predictions = vec![model.observed(start)];
        for n in 1..self.h.len() {
            for _ in self.ends[n - 1]..self.ends[n] {
                integrator.step(&field, &self.h[n], &mut y, &mut stages)?;
            }
            predictions.push(model.observed(&y.leading(start.dim())));
        }
        Ok(predictions)
    }

    /// Turns the prediction of observation `n` into its residual. Whole turns of an angle do not count.
    pub(super) fn subtract_target(&self, model: &Model, n: usize, prediction: &mut States) {
        prediction.add_scaled(-1.0, &self.targets[n]);
        for (i, turn) in model.coordinates().periods.iter().enumerate() {
            if let Some(turn) = turn {
                prediction
                    .row_mut(i)
                    .iter_mut()
                    .filter(|r| r.abs() > turn / 2.0)
                    .for_each(|r| *r -= turn * (*r / turn).round());
            }
        }
    }

    pub(super) fn trial(&self, model: &Model, integrator: &dyn Integrator) -> Result<Trial, StepError> {
        let start = model.canonical(&self.start);
        let mut residuals = self.predict(model, integrator, &start)?;
        residuals.iter_mut().enumerate().for_each(|(n, prediction)| self.subtract_target(model, n, prediction));
        Ok(self.project(model, start, residuals))
    }

    /// Adds (∂r/∂θ)ᵀ w² `residuals` to `sum`, at the point of the last linearisation.
    pub(super) fn pull_back(
        &self,
        model: &Model,
        integrator: &dyn Integrator,
        residuals: &[States],
        sum: &mut [f64],
    ) -> Result<(), StepError> {
        let (field, observation, dim) = (model.field(), model.observation(), self.base.dim());
        let mut direct = vec![0.0; sum.len()];
        let (mut jacobian, mut pulled) = (States::default(), States::default());
        let mut loss = |n: usize, y: &States, lambda: &mut States| {
            let Ok(n) = self.ends.binary_search(&n) else { return };
            let mut seed =
                States::from_fn(dim, y.len(), |i, k| self.weights[n].row(i)[k].powi(2) * residuals[n].row(i)[k]);
            if let Some(observation) = observation {
                let y = y.leading(dim);
                observation.pull_back(&y, &seed, ParameterSink::Sum(&mut direct));
                observation.jacobian(&y, &mut jacobian);
                pulled.set_transposed_product(&jacobian, &seed);
                std::mem::swap(&mut seed, &mut pulled);
            }
            lambda.as_mut_slice().iter_mut().zip(seed.as_slice()).for_each(|(lambda, seed)| *lambda += seed);
        };
        // Friction makes stepping backward unstable, so the tape holds any usual window.
        Sweep::with_tape(1024).gradient(Flow::new(&field, integrator), &self.base, self, &mut loss, sum)?;
        sum.iter_mut().zip(direct).for_each(|(sum, direct)| *sum += direct);
        Ok(())
    }
}
