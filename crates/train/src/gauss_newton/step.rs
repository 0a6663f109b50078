//! One Levenberg–Marquardt iteration on χ²/inflation + Σ αⱼ θⱼ².

use hamfit_core::StepError;
use hamfit_solve::{Factor, Limits, Normal, Problem, Step, Termination, iterate};

use super::estimate::{Estimate, Sizes};
use super::noise::FILTER_PASSES;
use crate::Fittable;
use crate::fittable::confine;
use crate::policy::{ADJOINT_PASSES, Work};
use crate::shooting::{Candidate, Shooting};

/// The most that the priors change in one iteration. Their update is exact only at a minimum.
const PRIOR_CHANGE: f64 = 3.0;
/// A promise below this share of the objective is lost in the tolerance of the implicit steps.
const LEAST_PROMISE: f64 = 1e-7;
/// Only a far longer step can then tell more, so the damping is multiplied by this.
const AFTER_SMALL_GAIN: f64 = 0.01;
/// The most steps that one iteration tries. They raise the damping by a factor of 1e25.
pub(super) const ATTEMPTS: i32 = 12;
/// A step is bent unless it gains this share of its promise.
const KEPT_PROMISE: f64 = 0.9;
/// The most updates of the noise after each step. The next step changes it again.
const NOISE_UPDATES: usize = 4;

/// What an iteration did.
#[derive(Debug, Default)]
pub(crate) struct Iteration {
    /// The fall of the objective.
    pub(crate) gain: f64,
    /// The flows over the data besides the linearisation.
    pub(crate) passes: usize,
    /// The trial steps whose flow failed.
    pub(crate) failures: usize,
    /// What an undamped step promised to gain.
    pub(crate) promise: f64,
    /// Whether the damped step was too short to be tried.
    pub(crate) has_vanished: bool,
    /// Whether the sizes of the noise have yet to converge.
    pub(crate) is_noise_moving: bool,
}

/// Σ αⱼ θⱼ².
pub(super) fn penalty(priors: &[f64], parameters: &[f64]) -> f64 {
    parameters
        .iter()
        .zip(priors)
        .map(|(x, prior)| prior * x * x)
        .sum()
}

impl Iteration {
    /// χ² + Σ αⱼ θⱼ² at other `parameters`, unless their flow fails. The pass is counted.
    pub(super) fn evaluate<D: Fittable>(
        &mut self,
        shooting: &Shooting<'_, D>,
        priors: &[f64],
        parameters: &[f64],
    ) -> Option<(f64, Candidate<D>)> {
        self.passes += 1;
        let Some(candidate) = shooting.try_parameters(parameters) else {
            self.failures += 1;
            return None;
        };
        Some((candidate.cost + penalty(priors, parameters), candidate))
    }
}

impl Estimate {
    pub(crate) fn iterate<D: Fittable>(
        &mut self,
        problem: &mut Shooting<'_, D>,
    ) -> Result<Iteration, StepError> {
        self.update_noise(problem);
        if !problem.is_dense {
            return self.iterate_by_products(problem);
        }
        if self.is_linear
            && let Some(step) = self.iterate_linearly(problem, f64::INFINITY)?
        {
            return Ok(step);
        }
        let normal = problem.linearize(&self.active)?;
        let mut free = self.free(&problem.model, &normal);
        self.iterations += 1;
        if self.is_warming_up() {
            free.retain(|&j| !problem.model.is_held_at_first(j));
        }
        let mut dense = Dense {
            shooting: problem,
            normal: &normal,
            priors: self.prior_of_each(&problem.model),
            scales: self.damping_scales(&problem.model),
            free: &free,
            latest: None,
            accepted: None,
            iteration: Iteration::default(),
        };
        let limits = Limits {
            absolute_gain: 0.0,
            relative_gain: LEAST_PROMISE,
            attempts: ATTEMPTS,
        };
        // The step keeps the old priors, so that both factorisations can run side by side.
        let mut damping = self.damping;
        damping.raise_to(normal.rounding());
        let model = &problem.model;
        let (gain, promise) = rayon::join(
            || {
                iterate(&mut dense, &mut damping, limits, || {
                    problem.stop.is_overdue()
                })
            },
            || {
                let posterior = self.posterior(model, &normal, &free)?;
                let promise = self.promise(model, &normal, &posterior);
                self.update_priors(model, &posterior, PRIOR_CHANGE);
                Some(promise)
            },
        );
        let mut iteration = Iteration {
            gain: gain.unwrap_or(0.0) / self.inflation,
            promise: promise.unwrap_or(0.0),
            has_vanished: gain == Err(Termination::SmallGain),
            ..dense.iteration
        };
        self.damping = damping;
        if iteration.has_vanished {
            self.damping.scale(AFTER_SMALL_GAIN);
        }
        if let Some(candidate) = dense.accepted {
            self.parameters
                .copy_from_slice(candidate.model.parameters());
            problem.accept(candidate);
        }
        if !self.noise.is_white() && self.sizes != Sizes::Held {
            let updated = self.fit_noise(problem, NOISE_UPDATES, f64::INFINITY);
            iteration.passes += FILTER_PASSES * updated.passes;
            iteration.is_noise_moving = !updated.is_settled;
        }
        if self.held == 1 {
            self.active.fill(true);
        }
        self.held = self.held.saturating_sub(1);
        Ok(iteration)
    }
}

/// `from` + `delta`, with each parameter kept within its bounds.
pub(super) fn moved<D: Fittable>(model: &D, from: &[f64], delta: &[f64]) -> Vec<f64> {
    let mut parameters = from.to_vec();
    for (x, delta) in parameters.iter_mut().zip(delta) {
        *x += delta;
    }
    confine(model, &mut parameters);
    parameters
}

/// A damped solve, which a bend uses again.
struct Solve {
    /// λD.
    shifts: Vec<f64>,
    /// Of JᵀJ + α + λD.
    factor: Factor,
    /// Where its step ends.
    parameters: Vec<f64>,
}

/// χ² + Σ αⱼ θⱼ², known by its normal equations.
struct Dense<'a, 'b, D> {
    shooting: &'a Shooting<'b, D>,
    normal: &'a Normal,
    priors: Vec<f64>,
    /// The diagonal D of the damping.
    scales: Vec<f64>,
    /// The parameters that may move.
    free: &'a [usize],
    latest: Option<Solve>,
    accepted: Option<Candidate<D>>,
    iteration: Iteration,
}

impl<D: Fittable> Problem for Dense<'_, '_, D> {
    type Trial = Candidate<D>;

    fn cost(&self) -> f64 {
        self.normal.cost + penalty(&self.priors, self.shooting.model.parameters())
    }

    /// (JᵀJ + α + λD) δ = −Jᵀr − αθ, with λ relative to the mean diagonal entry of JᵀJ.
    fn solve(&mut self, damping: f64) -> Option<Step> {
        let Normal {
            matrix, gradient, ..
        } = self.normal;
        let model = &self.shooting.model;
        let origin = model.parameters();
        let trace: f64 = self.free.iter().map(|&j| matrix[(j, j)]).sum();
        let mean = trace / self.free.len().max(1) as f64;
        let shift = |scale: &f64| mean * (damping * scale).max(self.normal.rounding());
        let shifts: Vec<f64> = self.scales.iter().map(shift).collect();
        self.latest = None;
        let factor = Factor::of(self.normal, self.free, |j| self.priors[j] + shifts[j])?;
        let solution = factor.solve(|j| -gradient[j] - self.priors[j] * origin[j]);
        let parameters = moved(model, origin, &solution);
        let changes: Vec<f64> = parameters
            .iter()
            .zip(origin)
            .map(|(to, from)| to - from)
            .collect();
        let predicted = self.normal.cost_after(&changes) + penalty(&self.priors, &parameters);
        self.latest = Some(Solve {
            shifts,
            factor,
            parameters,
        });
        Some(Step {
            changes,
            gain: self.cost() - predicted,
        })
    }

    fn try_step(&mut self, step: &Step) -> Option<(f64, Candidate<D>)> {
        let solve = self.latest.take()?;
        let (mut cost, mut candidate) =
            self.iteration
                .evaluate(self.shooting, &self.priors, &solve.parameters)?;
        for _ in 0..Work::of(&self.shooting.model).most_bends(self.shooting.steps()) {
            if self.cost() - cost > KEPT_PROMISE * step.gain {
                break;
            }
            match self.bend(&candidate, &solve, step) {
                Some(bent) if bent.0 < cost => (cost, candidate) = bent,
                _ => break,
            }
        }
        Some((cost, candidate))
    }

    fn accept(&mut self, candidate: Candidate<D>) {
        self.accepted = Some(candidate);
    }
}

impl<D: Fittable> Dense<'_, '_, D> {
    /// Bends the `step` that ended at `candidate` along the valley.
    ///
    /// A bend solves the same equations again with the residuals at the step's end. The first is
    /// geodesic acceleration; each costs a flow and an adjoint, far less than a new JᵀJ.
    fn bend(
        &mut self,
        candidate: &Candidate<D>,
        solve: &Solve,
        step: &Step,
    ) -> Option<(f64, Candidate<D>)> {
        self.iteration.passes += ADJOINT_PASSES;
        let gradient = self.shooting.pull_back(Some(candidate)).ok()?;
        let model = &self.shooting.model;
        let origin = model.parameters();
        let theta = candidate.model.parameters();
        let bend = solve.factor.solve(|j| {
            -gradient[j] - self.priors[j] * theta[j] - solve.shifts[j] * (theta[j] - origin[j])
        });
        if penalty(&self.scales, &bend) > penalty(&self.scales, &step.changes) {
            return None;
        }
        self.iteration
            .evaluate(self.shooting, &self.priors, &moved(model, theta, &bend))
    }
}
