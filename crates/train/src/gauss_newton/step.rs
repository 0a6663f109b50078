//! One Levenberg–Marquardt iteration on χ²/inflation + Σ αⱼ θⱼ².

use hamfit_core::StepError;
use hamfit_model::{Model, Role};
use serde::{Deserialize, Serialize};

use super::linear::Factor;
use crate::shooting::{Candidate, Normal, Shooting};

/// The least damping, relative to the mean curvature: about the rounding error of JᵀJ.
const LEAST_DAMPING: f64 = 1e-16;
/// The prior precision of a parameter of order one that is to be left to the data.
const VAGUE: f64 = 1e-4;
const MOST_BENDS: usize = 3;
/// The first iterations of a network, which solve for its output layer alone.
const LINEAR_START: usize = 2;
/// The iterations in which the mass matrix is held constant. Before there is a potential, a varying
/// mass would imitate the forces, and come so near to singular that the fit sticks.
const WARM_UP: usize = 4;
/// The least prior precision of a network's weights. Larger weights than it allows cancel each other,
/// and H would lose its last digits.
const WEAKEST_PRIOR: f64 = 1e-4;
/// No coordinate is trusted more than this many times another, relative to their spreads.
const MOST_CONTRAST: f64 = 100.0;

/// All that an iteration hands to the next.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Estimate {
    pub(super) parameters: Vec<f64>,
    /// Which parameters are fitted. Dropped terms of a formula are not, nor are
    /// hidden layers that are held still.
    pub(super) active: Vec<bool>,
    /// The noise of each coordinate, as it is used for weights.
    pub(super) noise: Vec<f64>,
    /// How many residuals it takes to make one independent one.
    pub(super) inflation: f64,
    /// The prior precision α of each group of network weights.
    pub(super) priors: Vec<f64>,
    /// The number of parameters that the data determines.
    pub(super) determined: f64,
    pub(super) damping: f64,
    pub(super) iterations: usize,
}

/// What an iteration did.
pub(super) struct Step {
    /// The fall of the objective.
    pub(super) gain: f64,
    /// The passes over the data besides the linearisation: a flow counts one, an adjoint two.
    pub(super) passes: usize,
    /// The trial steps whose flow failed.
    pub(super) failures: usize,
}

impl Estimate {
    pub(super) fn new(model: &Model) -> Self {
        let groups =
            model.roles().iter().filter_map(|role| if let Role::Weight(group) = role { Some(group + 1) } else { None });
        Self {
            parameters: model.parameters().to_vec(),
            active: vec![true; model.parameters().len()],
            noise: model.scaling().spread.clone(),
            inflation: 1.0,
            priors: vec![0.1; groups.max().unwrap_or(0)],
            determined: 1.0,
            iterations: 0,
            damping: 1e-2,
        }
    }

    pub(super) fn is_warming_up(&self) -> bool {
        self.iterations <= WARM_UP
    }

    pub(super) fn prior(&self, role: Role) -> f64 {
        if let Role::Weight(group) = role { self.priors[group] } else { VAGUE }
    }

    /// Re-estimates the noise from the residuals, and weighs the observations by it.
    pub(super) fn update_noise(&mut self, problem: &mut Shooting<'_>) {
        if !self.is_warming_up() {
            problem.find_gross();
        }
        let (statistics, spread) = (problem.statistics(&self.noise), &problem.model.scaling().spread);
        let freedom: f64 = statistics.freedom.iter().sum();
        let unfitted = (1.0 - self.determined / freedom).max(0.2);
        let relative = |i: usize| match statistics.freedom[i] {
            // With next to no freedom, a coordinate's residuals say nothing about its noise.
            few if few < 1e-3 * freedom => self.noise[i] / spread[i] * f64::from(few > 1e-9),
            own => (statistics.squares[i] / (own * unfitted)).sqrt() / spread[i],
        };
        let floor = (0..spread.len()).map(relative).fold(1e-12, f64::max) / MOST_CONTRAST;
        self.noise = (0..spread.len()).map(|i| relative(i).max(floor) * spread[i]).collect();
        self.inflation = (1.0 + statistics.correlation) / (1.0 - statistics.correlation).max(1e-3);
        problem.reweigh(&self.noise);
    }

    /// The parameters that may move: not dropped, not fixing the scale, and not friction that is
    /// pressed against zero.
    pub(super) fn free(&self, model: &Model, normal: &Normal) -> Vec<usize> {
        let pressed =
            |j: usize| model.roles()[j] == Role::Friction && self.parameters[j] <= 0.0 && normal.gradient[j] >= 0.0;
        let gauge = model.gauge();
        (0..self.active.len()).filter(|&j| self.active[j] && Some(j) != gauge && !pressed(j)).collect()
    }

    /// The factor of the posterior precision times the inflation.
    pub(super) fn posterior(&self, model: &Model, normal: &Normal, free: &[usize]) -> Option<Factor> {
        Factor::robust(&normal.matrix, free, |j| self.inflation * self.prior(model.roles()[j]), 1e-15)
    }

    /// MacKay's evidence update α ← γ/‖θ‖² for each group, where γ = Σ (1 − α var θⱼ) counts the
    /// weights that the data determines. It moves by at most the factor `most`, because it is exact only at
    /// a minimum.
    pub(super) fn update_priors(&mut self, model: &Model, normal: &Normal, free: &[usize], most: f64) {
        let Some(variances) = self.posterior(model, normal, free).map(|factor| factor.variances()) else {
            return;
        };
        let mut sums = vec![(0.0, 0.0); self.priors.len()];
        self.determined = 0.0;
        for &j in free {
            let share = (1.0 - self.inflation * self.prior(model.roles()[j]) * variances[j]).max(0.0);
            self.determined += share;
            if let Role::Weight(group) = model.roles()[j] {
                sums[group] = (sums[group].0 + share, sums[group].1 + self.parameters[j].powi(2));
            }
        }
        for (prior, (determined, square)) in self.priors.iter_mut().zip(sums).filter(|(_, sum)| sum.1 > 0.0) {
            *prior = (determined / square).clamp(*prior / most, *prior * most).clamp(WEAKEST_PRIOR, 1e4);
        }
    }

    pub(super) fn iterate(&mut self, problem: &mut Shooting<'_>) -> Result<Step, StepError> {
        self.update_noise(problem);
        if self.iterations < LINEAR_START && !problem.model.is_formula() {
            self.iterations += 1;
            let before = problem.chi_square(&self.noise);
            let mut linear = Self { active: problem.model.random_features(1.0).1, ..self.clone() };
            linear.priors.fill(10.0 * WEAKEST_PRIOR);
            (0..linear.active.len()).filter(|&j| problem.model.varies_mass(j)).for_each(|j| linear.active[j] = false);
            if let Some(after) = linear.solve_linear(problem, 0, before)? {
                self.parameters = linear.parameters;
                return Ok(Step { gain: before - after, passes: 1, failures: 0 });
            }
        }
        let normal = problem.linearize(&self.active)?;
        let mut free = self.free(&problem.model, &normal);
        self.iterations += 1;
        free.retain(|&j| !(self.is_warming_up() && problem.model.varies_mass(j)));
        self.update_priors(&problem.model, &normal, &free, 1.5);
        let priors: Vec<f64> = problem.model.roles().iter().map(|&role| self.inflation * self.prior(role)).collect();
        let curvature = free.iter().map(|&j| normal.matrix[(j, j)]).sum::<f64>() / free.len().max(1) as f64;

        let mut search = Search { problem, normal: &normal, priors: &priors, passes: 0, failures: 0 };
        let mut found = None;
        for attempt in 0..12 {
            let damping = self.damping * curvature;
            let factor = Factor::new(&normal.matrix, &free, |j| priors[j] + damping);
            match factor.map_or(Verdict::Failed, |factor| search.run(&factor, damping)) {
                Verdict::Accepted { candidate, gain, ratio } => {
                    let change = if ratio > 0.9 {
                        0.2
                    } else if ratio > 0.6 {
                        0.5
                    } else if ratio > 0.3 {
                        1.0
                    } else {
                        2.0
                    };
                    self.damping = (self.damping * change).max(LEAST_DAMPING);
                    found = Some((candidate, gain));
                    break;
                }
                Verdict::Converged => {
                    self.damping = (self.damping * 0.01).max(LEAST_DAMPING);
                    break;
                }
                Verdict::Failed => self.damping = (self.damping * f64::from(3 << attempt.min(4))).min(1e4),
            }
        }
        let mut step = Step { gain: 0.0, passes: search.passes, failures: search.failures };
        if let Some((candidate, gain)) = found {
            step.gain = gain / self.inflation;
            self.parameters.copy_from_slice(candidate.model.parameters());
            problem.accept(*candidate);
        }
        Ok(step)
    }
}

/// `from` + `delta`, with friction kept from going negative.
pub(super) fn moved(model: &Model, from: &[f64], delta: &[f64]) -> Vec<f64> {
    let bounded =
        |((x, dx), role): ((&f64, &f64), &Role)| if *role == Role::Friction { (x + dx).max(0.0) } else { x + dx };
    from.iter().zip(delta).zip(model.roles()).map(bounded).collect()
}

enum Verdict {
    /// `ratio` is the gain over that which the quadratic model promised.
    Accepted {
        candidate: Box<Candidate>,
        gain: f64,
        ratio: f64,
    },
    /// The promised gain is lost in rounding.
    Converged,
    Failed,
}

struct Search<'a, 'b> {
    problem: &'a Shooting<'b>,
    normal: &'a Normal,
    priors: &'a [f64],
    passes: usize,
    failures: usize,
}

impl Search<'_, '_> {
    fn penalty(&self, parameters: &[f64]) -> f64 {
        parameters.iter().zip(self.priors).map(|(x, prior)| prior * x * x).sum()
    }

    fn evaluate(&mut self, parameters: &[f64]) -> Option<(Candidate, f64)> {
        self.passes += 1;
        let candidate = self.problem.try_parameters(parameters);
        self.failures += usize::from(candidate.is_none());
        let candidate = candidate?;
        let objective = candidate.cost + self.penalty(parameters);
        Some((candidate, objective))
    }

    /// Takes the damped step, and bends it along the valley if it falls short of its promise.
    ///
    /// A bend solves the same equations again with the residuals at the step's end. The first is
    /// geodesic acceleration; each costs a flow and an adjoint, far less than a new JᵀJ.
    fn run(&mut self, factor: &Factor, damping: f64) -> Verdict {
        let (origin, normal) = (self.problem.model.parameters(), self.normal);
        let start = normal.cost + self.penalty(origin);
        let mut parameters =
            moved(&self.problem.model, origin, &factor.solve(|j| -normal.gradient[j] - self.priors[j] * origin[j]));
        let delta: Vec<f64> = parameters.iter().zip(origin).map(|(to, from)| to - from).collect();
        let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        let change: f64 = (0..delta.len())
            .map(|j| delta[j] * (2.0 * normal.gradient[j] + dot(normal.matrix.col_as_slice(j), &delta)))
            .sum();
        let promise = start - (normal.cost + change + self.penalty(&parameters));
        if promise.abs() < 1e-8 * start {
            return Verdict::Converged;
        }

        let Some((mut candidate, mut objective)) = self.evaluate(&parameters) else {
            return Verdict::Failed;
        };
        for _ in 0..MOST_BENDS {
            if start - objective > 0.9 * promise {
                break;
            }
            self.passes += 2;
            let Ok(gradient) = self.problem.pull_back(Some(&candidate)) else { break };
            let bend =
                factor.solve(|j| -gradient[j] - self.priors[j] * parameters[j] - damping * (parameters[j] - origin[j]));
            if dot(&bend, &bend) > dot(&delta, &delta) {
                break;
            }
            let bent = moved(&self.problem.model, &parameters, &bend);
            match self.evaluate(&bent) {
                Some(better) if better.1 < objective => ((candidate, objective), parameters) = (better, bent),
                _ => break,
            }
        }
        let gain = start - objective;
        if gain > 0.0 {
            Verdict::Accepted { candidate: Box::new(candidate), gain, ratio: gain / promise.abs() }
        } else {
            Verdict::Failed
        }
    }
}
