//! One Levenberg–Marquardt iteration on χ²/inflation + Σ αⱼ θⱼ².

use hamfit_core::StepError;
use hamfit_model::Model;

use super::estimate::Estimate;
use super::linear::Factor;
use crate::policy::Damping;
use crate::shooting::{Candidate, Normal, Shooting};
use crate::vector::dot;

/// The most that the priors change in one iteration, so that the objective holds nearly still.
const PRIOR_CHANGE: f64 = 1.5;
/// A promise below this share of the objective is lost in the tolerance of the implicit steps.
const LEAST_PROMISE: f64 = 1e-8;
/// A step is bent unless it gains this share of its promise.
const KEPT_PROMISE: f64 = 0.9;
/// After this many bends a new Jacobian gains more for its cost.
const MOST_BENDS: usize = 3;
/// An adjoint costs as much as this many flows.
const ADJOINT_PASSES: usize = 2;

/// What an iteration did.
#[derive(Debug, Default)]
pub(crate) struct Step {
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
}

impl Estimate {
    pub(crate) fn iterate(&mut self, problem: &mut Shooting<'_>) -> Result<Step, StepError> {
        self.update_noise(problem);
        if !problem.is_dense {
            return self.iterate_by_products(problem);
        }
        if self.is_linear
            && let Some(step) = self.iterate_linearly(problem)?
        {
            return Ok(step);
        }
        let normal = problem.linearize(&self.active)?;
        let mut free = self.free(&problem.model, &normal);
        self.iterations += 1;
        if self.is_warming_up() {
            free.retain(|&j| !problem.model.varies_mass(j));
        }
        let priors: Vec<f64> = problem
            .model
            .roles()
            .iter()
            .map(|&role| self.prior(role))
            .collect();
        let mut search = Search {
            problem,
            normal: &normal,
            priors: &priors,
            step: Step::default(),
        };
        // The step keeps the old priors, so that both factorisations can run side by side.
        let mut damping = self.damping;
        let model = &problem.model;
        let (found, promise) = rayon::join(
            || search.run(&free, &mut damping),
            || {
                let posterior = self.posterior(model, &normal, &free)?;
                let promise = self.promise(model, &normal, &posterior);
                self.update_priors(model, &posterior, PRIOR_CHANGE);
                Some(promise)
            },
        );
        self.damping = damping;
        let mut step = search.step;
        step.promise = promise.unwrap_or(0.0);
        step.gain /= self.inflation;
        if let Some(candidate) = found {
            self.parameters
                .copy_from_slice(candidate.model.parameters());
            problem.accept(candidate);
        }
        if self.held == 1 {
            self.active.fill(true);
        }
        self.held = self.held.saturating_sub(1);
        Ok(step)
    }
}

/// `from` + `delta`, with each parameter kept within its bounds.
pub(super) fn moved(model: &Model, from: &[f64], delta: &[f64]) -> Vec<f64> {
    let mut parameters = from.to_vec();
    for (x, delta) in parameters.iter_mut().zip(delta) {
        *x += delta;
    }
    model.confine(&mut parameters);
    parameters
}

/// Parameters that were tried.
struct Point {
    candidate: Candidate,
    /// The cost and the penalty of the priors.
    objective: f64,
}

/// The search for a step from one linearisation.
struct Search<'a, 'b> {
    problem: &'a Shooting<'b>,
    normal: &'a Normal,
    priors: &'a [f64],
    step: Step,
}

impl Search<'_, '_> {
    fn penalty(&self, parameters: &[f64]) -> f64 {
        parameters
            .iter()
            .zip(self.priors)
            .map(|(x, prior)| prior * x * x)
            .sum()
    }

    fn evaluate(&mut self, parameters: &[f64]) -> Option<Point> {
        self.step.passes += 1;
        let Some(candidate) = self.problem.try_parameters(parameters) else {
            self.step.failures += 1;
            return None;
        };
        let objective = candidate.cost + self.penalty(parameters);
        Some(Point {
            candidate,
            objective,
        })
    }

    /// Solves (JᵀJ + α + λ) δ = −Jᵀr − αθ with ever more damping λ, until the objective falls.
    fn run(&mut self, free: &[usize], damping: &mut Damping) -> Option<Candidate> {
        let Normal {
            matrix,
            gradient,
            cost,
            ..
        } = self.normal;
        damping.raise_to(self.normal.rounding());
        let origin = self.problem.model.parameters();
        let start = cost + self.penalty(origin);
        let curvature =
            free.iter().map(|&j| matrix[(j, j)]).sum::<f64>() / free.len().max(1) as f64;
        for attempt in 0..Damping::ATTEMPTS {
            self.problem.stop.check().ok()?;
            let lambda = damping.shift(curvature);
            let Some(factor) = Factor::of(self.normal, free, |j| self.priors[j] + lambda) else {
                damping.step_rejected(attempt);
                continue;
            };
            let solution = factor.solve(|j| -gradient[j] - self.priors[j] * origin[j]);
            let parameters = moved(&self.problem.model, origin, &solution);
            let delta: Vec<f64> = parameters
                .iter()
                .zip(origin)
                .map(|(to, from)| to - from)
                .collect();
            let promise = start - (self.normal.cost_after(&delta) + self.penalty(&parameters));
            if promise.abs() < LEAST_PROMISE * start {
                damping.step_vanished();
                self.step.has_vanished = true;
                return None;
            }
            if let Some(mut point) = self.evaluate(&parameters) {
                for _ in 0..MOST_BENDS {
                    if start - point.objective > KEPT_PROMISE * promise {
                        break;
                    }
                    let Some(better) = self.bend(&point, &factor, lambda, &delta) else {
                        break;
                    };
                    point = better;
                }
                if point.objective < start {
                    self.step.gain = start - point.objective;
                    damping.step_accepted(self.step.gain / promise.abs());
                    return Some(point.candidate);
                }
            }
            damping.step_rejected(attempt);
        }
        None
    }

    /// Bends the step `delta` along the valley, if that leads lower than `point`.
    ///
    /// A bend solves the same equations again with the residuals at the step's end. The first is
    /// geodesic acceleration; each costs a flow and an adjoint, far less than a new JᵀJ.
    fn bend(
        &mut self,
        point: &Point,
        factor: &Factor,
        lambda: f64,
        delta: &[f64],
    ) -> Option<Point> {
        self.step.passes += ADJOINT_PASSES;
        let gradient = self.problem.pull_back(Some(&point.candidate)).ok()?;
        let origin = self.problem.model.parameters();
        let theta = point.candidate.model.parameters();
        let bend = factor
            .solve(|j| -gradient[j] - self.priors[j] * theta[j] - lambda * (theta[j] - origin[j]));
        if dot(&bend, &bend) > dot(delta, delta) {
            return None;
        }
        let bent = self.evaluate(&moved(&self.problem.model, theta, &bend))?;
        (bent.objective < point.objective).then_some(bent)
    }
}
