//! Turns an estimate into a model, with its errors and an account of what it misses.

use hamfit_core::StepError;
use hamfit_model::{Precision, Restraint};
use hamfit_prepare::spread_out;
use hamfit_solve::{Factor, Normal, Scatter};

use super::estimate::Estimate;
use super::schedule::Schedule;
use crate::shooting::{HUBER, Shooting};
use crate::{Ending, Fittable, Grid, Misfit, Noise, Outcome, Progress, RunZeros};

/// The windows whose residuals are compared. The work grows with their square.
const COMPARED_WINDOWS: usize = 500;

/// A correlation of more than this many standard errors is not that of white noise.
const SIGNIFICANT: f64 = 3.5;

/// The beginning of a window.
struct Beginning {
    /// The state, in spreads.
    state: Vec<f64>,
    /// The residual, in units of the noise.
    residual: Vec<f64>,
}

/// A correlation of residuals, and how many pairs it was taken from.
#[derive(Debug, Clone, Copy)]
struct Correlation {
    value: f64,
    pairs: f64,
}

impl Correlation {
    fn significant(self) -> Option<f64> {
        (self.value * self.pairs.sqrt() > SIGNIFICANT).then_some(self.value)
    }
}

/// The correlation between the residuals of windows that start close together. Noise gives zero, and
/// a missing term of the energy nearly one.
fn neighbour_correlation<D: Fittable>(problem: &Shooting<'_, D>, noise: &Noise) -> Correlation {
    let spread = problem.model.spreads();
    let places: Vec<_> = problem
        .tiles
        .iter()
        .flat_map(|tile| (0..tile.windows.len()).map(move |k| (tile, k)))
        .collect();
    let mut beginnings = Vec::new();
    for (tile, k) in spread_out(&places, COMPARED_WINDOWS) {
        let residual = |i: usize| {
            let precision = tile.precisions(0, i, noise).nth(k).unwrap_or(0.0);
            (tile.residuals[0].row(i)[k] * precision).clamp(-HUBER, HUBER)
        };
        beginnings.push(Beginning {
            state: (0..tile.start.dim())
                .map(|i| tile.start.row(i)[k] / spread[i])
                .collect(),
            residual: (0..tile.measured_at_start(k)).map(residual).collect(),
        });
    }
    let mut product = 0.0;
    let mut norm = f64::MIN_POSITIVE;
    for (n, own) in beginnings.iter().enumerate() {
        let distance = |m: usize| {
            own.state
                .iter()
                .zip(&beginnings[m].state)
                .map(|(a, b)| (a - b).powi(2))
                .sum::<f64>()
        };
        let others = (0..beginnings.len())
            .filter(|&m| m != n)
            .map(|m| (distance(m), m));
        let Some((_, nearest)) = others.min_by(|(a, _), (b, _)| a.total_cmp(b)) else {
            continue;
        };
        for (a, b) in own.residual.iter().zip(&beginnings[nearest].residual) {
            product += a * b;
            norm += (a * a + b * b) / 2.0;
        }
    }
    // Neighbours are often mutual, so each pair counts twice.
    Correlation {
        value: product / norm,
        pairs: beginnings.len() as f64 / 2.0,
    }
}

/// A converged fit, looked at closely.
pub struct Review {
    /// Its normal equations.
    pub normal: Normal,
    /// The factor of the posterior precision under white noise, unless its size or rounding prevents it.
    factor: Option<Factor>,
    /// The scatter between parts of its data.
    pub scatter: Scatter,
    /// What its long parts add to the errors.
    long_parts: Vec<Vec<f64>>,
    /// The share of the innovations' variance that is pattern: in time, or in the state.
    pub(crate) pattern: f64,
    /// The share of the degrees of freedom that the random force takes up.
    pub(crate) forced: f64,

    /// −2 ln L.
    pub(crate) deviance: f64,
    /// The correlation of each residual with the next, if that is beyond chance; else zero.
    serial: f64,
}

impl Review {
    pub(crate) fn new<D: Fittable>(
        schedule: &Schedule<'_, D>,
        estimate: &mut Estimate,
        problem: &mut Shooting<'_, D>,
    ) -> Result<Self, StepError> {
        estimate.update_noise(problem);
        let normal = if problem.is_dense {
            problem.linearize(&estimate.active)?
        } else {
            Normal::empty()
        };
        let statistics = problem.statistics(&estimate.noise);
        let serial = Correlation {
            value: statistics.correlation,
            pairs: statistics.total_freedom(),
        }
        .significant();
        let neighbours = neighbour_correlation(problem, &estimate.noise);

        let free = estimate.free_of(&problem.model, |_| 0.0);
        let factor = problem
            .is_dense
            .then(|| estimate.posterior(&problem.model, &normal, &free))
            .flatten();
        let mut scatter = Scatter::default();
        let mut long_parts = Vec::new();
        if let Some(factor) = &factor {
            let blocks = problem.blocks(schedule.data(), factor, serial.is_none())?;
            let determined = estimate
                .determined_shares(&problem.model, factor)
                .iter()
                .sum();
            scatter = Scatter::new(&blocks, factor, determined, serial.is_some());
            if !scatter.runs_differ && (serial.is_some() || scatter.excess.is_some()) {
                long_parts = Scatter::of_long_parts(&blocks, factor, determined);
            }
        }
        let serial = serial.unwrap_or(0.0);
        let pattern = neighbours.significant().unwrap_or(0.0).max(serial);

        Ok(Self {
            forced: problem.forced(&estimate.noise),
            deviance: problem.deviance(&estimate.noise),
            normal,
            factor,
            scatter,
            long_parts,
            pattern,
            serial,
        })
    }

    /// The factor by which χ² overstates the evidence for a typical parameter.
    pub(crate) fn dispersion(&self, estimate: &Estimate) -> f64 {
        if self.scatter.deviations.is_empty() {
            estimate.inflation
        } else {
            self.scatter.excess.unwrap_or(1.0)
        }
    }

    /// For each parameter, its variance under white noise.
    pub fn white_variances(&self) -> Vec<f64> {
        self.factor
            .as_ref()
            .map_or(vec![0.0; self.normal.gradient.len()], Factor::variances)
    }

    fn misfit<D: Fittable>(
        &self,
        schedule: &Schedule<'_, D>,
        estimate: &Estimate,
        problem: &Shooting<'_, D>,
    ) -> Misfit {
        let statistics = problem.statistics(&estimate.noise);
        let noise = |i: usize| {
            statistics.deviations[i]
                * (statistics.squares[i] / statistics.freedom[i].max(1.0)).sqrt()
        };
        let pattern = problem.whiteness(&estimate.noise).foretold();
        Misfit {
            noise: (0..schedule.data().series.data.dim()).map(noise).collect(),
            forced: self.forced,
            pattern,

            is_white: pattern == 0.0
                && self.pattern == 0.0
                && self.forced == 0.0
                && self.scatter.excess.is_none(),
            answering_input: (pattern == 0.0)
                .then(|| problem.answering_input(&estimate.noise))
                .flatten(),
            runs_differ: self.scatter.runs_differ,
        }
    }

    /// An error is the larger of two: that from the scatter, and one that assumes a kind of noise.
    fn into_precision(self, estimate: &Estimate, restraint: Restraint) -> Option<Precision> {
        let inflation = if restraint == Restraint::Priors || self.scatter.deviations.is_empty() {
            // The scatter does not show what the priors add to a network's error.
            estimate.inflation
        } else {
            // Correlated noise disturbs a parameter at least as much as its white part does.
            (1.0 - self.serial).max(f64::EPSILON)
        };
        let factor = self.factor?;
        let entry = factor.entries();
        let precision = Precision::from_fn(estimate.parameters.len(), |i, j| {
            entry(i, j) / inflation.sqrt()
        });
        Some(
            precision.with_deviations([self.scatter.deviations, self.long_parts].concat().concat()),
        )
    }
}

impl<'a, D: Fittable> Schedule<'a, D> {
    /// Scales the energy of `problem` so that its input is the force, where that scale is free. Tells whether it did.
    pub(crate) fn scale_by_input(
        &self,
        estimate: &mut Estimate,
        problem: &mut Shooting<'a, D>,
    ) -> Result<bool, StepError> {
        if problem.model.coordinates().signals.inputs.is_empty() {
            return Ok(false);
        }
        let Some(scaled) = problem.model.scaled_by_input(&self.task.sample()) else {
            return Ok(false);
        };
        if let Some(mass) = problem.model.gauge() {
            estimate.active[mass] = true;
        }
        estimate.parameters.copy_from_slice(scaled.parameters());
        *problem = problem.with_model(scaled);
        problem.settle(&estimate.noise)?;
        Ok(true)
    }

    /// The outcome of a fit that has converged on `problem`, the windows of `grid`.
    pub(crate) fn outcome(
        &self,
        grid: Grid,
        estimate: &Estimate,
        problem: Shooting<'_, D>,
        review: Review,
        history: Vec<Progress>,
    ) -> Outcome<D> {
        let count = problem.statistics(&estimate.noise).total_freedom().max(1.0);
        Outcome {
            step: self.stepping(grid).step(),
            history,
            ending: Ending::Converged,
            log_evidence: Some(-(review.deviance + estimate.determined * count.ln()) / 2.0),
            misfit: Some(review.misfit(self, estimate, &problem)),
            precision: review.into_precision(estimate, problem.model.traits().restraint),
            noise: estimate.noise.clone(),
            grid: Some(grid),
            run_zeros: RunZeros::new(),
            rivals: Vec::new(),
            usage: self.usage(&problem, &estimate.noise),
            model: problem.model,
        }
    }
}
