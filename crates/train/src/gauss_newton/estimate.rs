//! What a fit believes so far: the parameters, the noise, and the priors on the weights.

use std::ops::RangeInclusive;

use hamfit_model::{Growth, Role};
use hamfit_prepare::median;
use hamfit_solve::{Damping, Factor, Normal, dot};
use serde::{Deserialize, Serialize};

use crate::shooting::{Shooting, Statistics};
use crate::{Fittable, Noise};

/// The prior precision of a parameter of order one that is to be left to the data.
const VAGUE: f64 = 1e-4;
/// The prior precision of a network's weights at first: they are of order three.
const FIRST_PRIOR: f64 = 0.1;
/// Its range. Larger weights than the weakest allows cancel each other, and H would lose its last
/// digits. Under the strongest a group is already shut off.
pub(crate) const PRIORS: RangeInclusive<f64> = 1e-4..=1e4;
/// The iterations in which the mass matrix is held constant. Before there is a potential, a varying
/// mass would imitate the forces, and come so near to singular that the fit sticks.
const WARM_UP: usize = 4;
/// No coordinate is trusted more than this many times another, relative to their spreads.
const MOST_CONTRAST: f64 = 100.0;
/// The noisiest coordinate has at least this noise, relative to its spread: the rounding of a flow.
const LEAST_NOISE: f64 = 1e-12;
/// At least this share of the freedom is taken to be left by the parameters. Less is not known well.
const LEAST_UNFITTED: f64 = 0.2;
/// With less than this share of the freedom, a coordinate's residuals say nothing about its noise.
pub(super) const TELLING_FREEDOM: f64 = 1e-3;
/// With less than this freedom it is not measured at all.
const ROUNDING_FREEDOM: f64 = 1e-9;
/// The least of 1 − ρ, for the correlation ρ of successive residuals. No window is longer than its inverse.
const LEAST_DECORRELATION: f64 = 1e-3;

/// How the sizes of a noise that is not white are found.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum Sizes {
    /// With the parameters taken as known.
    Fitted,
    /// With the parameters integrated out. That costs a pass for each, and matters only for a weak noise.
    Restricted,
    /// They stay as they are.
    Held,
}

/// All that an iteration hands to the next.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Estimate {
    /// How the task's model has grown.
    pub(crate) growths: Vec<Growth>,
    pub(crate) parameters: Vec<f64>,
    /// Which parameters are fitted. Dropped terms of a formula are not, nor are hidden layers that
    /// are held still.
    pub(crate) active: Vec<bool>,
    pub(crate) noise: Noise,
    pub(crate) sizes: Sizes,
    /// How many residuals it takes to make one independent one.
    pub(crate) inflation: f64,
    /// The prior precision α of each group of network weights.
    pub(crate) priors: Vec<f64>,
    /// The number of parameters that the data determines.
    pub(crate) determined: f64,
    pub(crate) damping: Damping,
    pub(crate) iterations: usize,
    /// Whether it still solves for the output layer alone.
    pub(crate) is_linear: bool,
    /// The iterations after which all parameters become active, if that is to happen.
    pub(crate) held: usize,
}

fn group_of(role: Role) -> Option<usize> {
    match role {
        Role::Weight(group) => Some(group),
        _ => None,
    }
}

fn roles(model: &impl Fittable) -> impl Iterator<Item = Role> {
    (0..model.parameters().len()).map(|j| model.role(j))
}

/// Raises each of `sizes` until it is not too small beside the largest, relative to their `spreads`.
pub(super) fn limit_contrast(sizes: &mut [f64], spreads: &[f64]) {
    let relative = sizes
        .iter()
        .zip(spreads)
        .map(|(size, spread)| size / spread);
    let floor = relative.fold(LEAST_NOISE, f64::max) / MOST_CONTRAST;
    for (size, spread) in sizes.iter_mut().zip(spreads) {
        *size = size.max(floor * spread);
    }
}

impl Estimate {
    pub(crate) fn new<D: Fittable>(model: &D) -> Self {
        let last_group = roles(model).filter_map(group_of).max();
        Self {
            parameters: model.parameters().to_vec(),
            active: vec![true; model.parameters().len()],
            noise: Noise::white(model.spreads()),
            sizes: Sizes::Fitted,
            inflation: 1.0,
            priors: vec![FIRST_PRIOR; last_group.map_or(0, |last| last + 1)],
            determined: 1.0,
            iterations: 0,
            growths: Vec::new(),
            is_linear: model.traits().has_readout,
            held: 0,
            damping: Damping::default(),
        }
    }

    /// Skips the warm-up, for parameters that were fitted before with this `noise`.
    pub(crate) fn resume(&mut self, noise: &Noise, damping: Damping) {
        self.noise = noise.clone();
        self.damping = damping;
        self.iterations = WARM_UP + 1;
        self.is_linear = false;
    }

    pub(crate) fn is_warming_up(&self) -> bool {
        self.iterations <= WARM_UP
    }

    /// The prior precision of a parameter, in the units of χ².
    pub(crate) fn prior(&self, role: Role) -> f64 {
        self.inflation * group_of(role).map_or(VAGUE, |group| self.priors[group])
    }

    /// The same for each parameter of `model`.
    pub(super) fn prior_of_each<D: Fittable>(&self, model: &D) -> Vec<f64> {
        roles(model).map(|role| self.prior(role)).collect()
    }

    /// How strongly each parameter of `model` is damped. A weight may move in proportion to its expected size, where that is more than
    /// the usual one. Output weights are often a hundred times those of a hidden layer, and must follow them along the valley.
    pub(super) fn damping_scales<D: Fittable>(&self, model: &D) -> Vec<f64> {
        let priors = || roles(model).map(|role| group_of(role).map(|group| self.priors[group]));
        let usual = median(priors().flatten().collect()).unwrap_or(1.0);
        let scale = |prior: Option<f64>| prior.map_or(1.0, |prior| (prior / usual).min(1.0));
        priors().map(scale).collect()
    }

    /// The share of `freedom` that the parameters leave.
    pub(super) fn unfitted(&self, freedom: f64) -> f64 {
        (1.0 - self.determined / freedom).max(LEAST_UNFITTED)
    }

    /// The white noise that would give residuals with these `statistics`.
    pub(super) fn white_noise(&self, statistics: &Statistics, spreads: &[f64]) -> Noise {
        let freedom = statistics.total_freedom();
        let mut sizes = vec![0.0; spreads.len()];
        for (i, &own) in statistics.freedom.iter().enumerate() {
            if own >= TELLING_FREEDOM * freedom {
                let mean_square = statistics.squares[i] / (own * self.unfitted(freedom));
                sizes[i] = statistics.deviations[i] * mean_square.sqrt();
            } else if own > ROUNDING_FREEDOM {
                sizes[i] = self.noise.residual[i];
            }
        }
        limit_contrast(&mut sizes, spreads);
        Noise::white(&sizes)
    }

    /// Brings the typical residuals of a noise that is not white up to date.
    pub(super) fn measure_residuals<D: Fittable>(&mut self, problem: &Shooting<'_, D>) {
        if self.noise.is_white() {
            self.noise.residual.clone_from(&self.noise.sensor);
        } else {
            let statistics = problem.statistics(&self.noise);
            self.noise.residual = self
                .white_noise(&statistics, problem.model.spreads())
                .residual;
        }
    }

    /// Weighs the observations anew. White noise is first estimated from the residuals; any other needs [`Self::fit_noise`].
    pub(crate) fn update_noise<D: Fittable>(&mut self, problem: &mut Shooting<'_, D>) {
        if !self.is_warming_up() {
            problem.find_gross();
        }
        let statistics = problem.statistics(&self.noise);
        if self.noise.is_white() {
            self.noise = self.white_noise(&statistics, problem.model.spreads());
        }
        // The variance of a mean of AR(1) noise is (1 + ρ)/(1 − ρ) times that of white noise.
        let rho = statistics.correlation;
        self.inflation = (1.0 + rho) / (1.0 - rho).max(LEAST_DECORRELATION);
        problem.reweigh(&self.noise);
    }

    /// The parameters that may move: not dropped, not fixing the scale, and not pressed against
    /// a bound.
    pub(crate) fn free<D: Fittable>(&self, model: &D, normal: &Normal) -> Vec<usize> {
        self.free_of(model, |j| normal.gradient[j])
    }

    /// The same, for this `slope` of the cost. Where it is zero, a parameter at its bound stays there.
    pub(crate) fn free_of<D: Fittable>(
        &self,
        model: &D,
        slope: impl Fn(usize) -> f64,
    ) -> Vec<usize> {
        let is_pressed = |j: usize| {
            let [least, most] = model.bounds(j);
            (self.parameters[j] <= least && slope(j) >= 0.0)
                || (self.parameters[j] >= most && slope(j) <= 0.0)
        };
        let gauge = model.gauge();
        (0..self.active.len())
            .filter(|&j| self.active[j] && Some(j) != gauge && !is_pressed(j))
            .collect()
    }

    /// The factor of the posterior precision times the inflation.
    pub(crate) fn posterior<D: Fittable>(
        &self,
        model: &D,
        normal: &Normal,
        free: &[usize],
    ) -> Option<Factor> {
        Factor::robust(normal, free, |j| self.prior(model.role(j)))
    }

    /// What an undamped step promises to gain, over the parameters of the `posterior`.
    pub(crate) fn promise<D: Fittable>(
        &self,
        model: &D,
        normal: &Normal,
        posterior: &Factor,
    ) -> f64 {
        let slope =
            |&j: &usize| normal.gradient[j] + self.prior(model.role(j)) * self.parameters[j];
        let whitened = posterior.whiten(&posterior.free().iter().map(slope).collect::<Vec<_>>());
        dot(&whitened, &whitened)
    }

    /// Weakens each prior that its weights are too large for.
    pub(crate) fn widen_priors<D: Fittable>(&mut self, model: &D) {
        let mut counts = vec![0.0; self.priors.len()];
        let mut squares = vec![0.0; self.priors.len()];
        for (role, x) in roles(model).zip(&self.parameters) {
            if let Some(group) = group_of(role) {
                counts[group] += 1.0;
                squares[group] += x * x;
            }
        }
        for (group, alpha) in self.priors.iter_mut().enumerate() {
            *alpha = alpha
                .min(counts[group] / squares[group])
                .max(*PRIORS.start());
        }
    }

    /// For each parameter 1 − α var θⱼ: the share of it that the data determines, and not the prior.
    pub(crate) fn determined_shares<D: Fittable>(&self, model: &D, posterior: &Factor) -> Vec<f64> {
        let mut shares = posterior.variances();
        for &j in posterior.free() {
            shares[j] = (1.0 - self.prior(model.role(j)) * shares[j]).max(0.0);
        }
        shares
    }

    /// MacKay's evidence update α ← γ/‖θ‖² for each group, where γ = Σ (1 − α var θⱼ) counts the
    /// weights that the data determines. It moves by at most the factor `most`, because it is exact
    /// only at a minimum.
    pub(crate) fn update_priors<D: Fittable>(&mut self, model: &D, posterior: &Factor, most: f64) {
        let shares = self.determined_shares(model, posterior);
        let mut gamma = vec![0.0; self.priors.len()];
        let mut square = vec![0.0; self.priors.len()];
        self.determined = 0.0;
        for &j in posterior.free() {
            let role = model.role(j);
            let share = shares[j];
            self.determined += share;
            if let Some(group) = group_of(role) {
                gamma[group] += share;
                square[group] += self.parameters[j].powi(2);
            }
        }
        for (group, alpha) in self.priors.iter_mut().enumerate() {
            if square[group] > 0.0 {
                let limited = (gamma[group] / square[group]).clamp(*alpha / most, *alpha * most);
                *alpha = limited.clamp(*PRIORS.start(), *PRIORS.end());
            }
        }
    }
}
