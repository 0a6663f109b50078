//! Fits of the output layer alone, on hidden layers that keep their random weights.
//!
//! That is a linear problem, in which the evidence is exact. It gives a network its start. It also
//! gives noisy data a smoother rival to the trained network: with small first-layer weights the
//! features are nearly polynomials of low degree, and few of them are left to follow the noise.

use hamfit_core::StepError;
use hamfit_model::RandomFeatures;
use hamfit_solve::{Budget, Damping, Normal};

use super::estimate::{Estimate, PRIORS};
use super::step::{Iteration, moved};
use super::{Best, Fit};
use crate::Fittable;
use crate::policy::Work;
use crate::shooting::Shooting;

/// A fit solves for the output layer at least this often, and goes on while each solve leaves less than this share of χ².
const LINEAR_START: usize = 2;
const WELL_SOLVED: f64 = 0.25;
/// The quadratic model is not trusted to tell a χ² below this share of the present one.
const LEAST_PREDICTED: f64 = 1e-4;
/// Without noise, features are made gentler by this factor for as long as that solves the data better.
const GENTLER: f64 = 0.5;
/// A start is held this many times more tightly than the weakest prior, to leave the fit room.
const START_RESTRAINT: f64 = 10.0;
/// The factors on the first layer that are tried for a smoother model, from the least smooth on.
const SHARPNESS: [f64; 4] = [0.35, 0.2, 0.12, 0.07];
/// The share of the work that the rivals get, also if the rounds have used all of it.
const SMOOTHING_SHARE: f64 = 0.25;
/// The first prior of a rival, whose gentle features need weights of order ten.
const RIVAL_PRIOR: f64 = 1e-2;
/// The most that a prior changes in one update. The evidence is exact here, so it may be a lot.
const PRIOR_CHANGE: f64 = 100.0;

/// How often a rival is linearised on some windows, and its priors updated each time.
struct Stage {
    solves: usize,
    updates: usize,
}

/// On short windows the flow has to be found. On the last ones the priors have to converge.
const SHORT_WINDOWS: Stage = Stage {
    solves: 3,
    updates: 6,
};
const LAST_WINDOWS: Stage = Stage {
    solves: 2,
    updates: 12,
};

impl Estimate {
    /// Solves for the output layer and the constant masses. `None` if a full iteration is due in its place. The weights are restrained
    /// as if the residual were at most this `aim`, relative to the spread. That saves solves, where it is known what they can reach.
    pub(super) fn iterate_linearly<D: Fittable>(
        &mut self,
        problem: &mut Shooting<'_, D>,
        aim: f64,
    ) -> Result<Option<Iteration>, StepError> {
        self.iterations += 1;
        let is_extra = self.iterations > LINEAR_START;
        let before = problem.chi_square(&self.noise);
        let ahead = (aim / self.noise.relative(problem.model.spreads())).min(1.0);
        let after = self.solve_for_readout(problem, START_RESTRAINT * ahead * ahead, before)?;
        let share = after.map_or(1.0, |after| after / before);
        self.is_linear = self.iterations < LINEAR_START || share < WELL_SOLVED;
        // Full iterations will start near a minimum, from the weights that it needs.
        if is_extra {
            self.widen_priors(&problem.model);
        }
        // Only without noise does the residual tell how near that is.
        if problem.is_noiseless {
            self.damping = Damping::at_residual(problem.statistics(&self.noise).relative);
        } else if is_extra {
            self.damping.scale(share);
        }
        let gain = before * (1.0 - share);
        Ok((is_extra || after.is_some()).then_some(Iteration {
            gain,
            passes: 1,
            promise: gain,
            ..Iteration::default()
        }))
    }

    /// Solves anew with a gentler first layer, and goes on from there if that is much better. Tells whether it was, and
    /// counts the solves.
    pub(super) fn try_gentler<'a, D: Fittable>(
        &mut self,
        problem: &mut Shooting<'a, D>,
        solves: &mut usize,
    ) -> Result<bool, StepError> {
        let parameters = problem.model.random_features(GENTLER).parameters;
        let mut other = problem.with_model(problem.model.with_parameters(&parameters));
        let mut gentler = Self::new(&other.model);
        gentler.growths.clone_from(&self.growths);
        other.settle(&gentler.noise)?;
        let aim = problem.statistics(&self.noise).relative;
        while gentler.is_linear {
            gentler.update_noise(&mut other);
            gentler.iterate_linearly(&mut other, aim)?;
            *solves += 1;
        }
        let is_better = other.statistics(&gentler.noise).relative.powi(2)
            < WELL_SOLVED * problem.statistics(&self.noise).relative.powi(2);
        if is_better {
            *self = gentler;
            *problem = other;
        }
        Ok(is_better)
    }

    /// Returns χ², if it is below `limit`.
    fn solve_for_readout<D: Fittable>(
        &mut self,
        problem: &mut Shooting<'_, D>,
        restraint: f64,
        limit: f64,
    ) -> Result<Option<f64>, StepError> {
        let mut linear = self.clone();
        linear.priors.fill(restraint * PRIORS.start());
        linear.active = problem.model.random_features(1.0).is_linear;
        for (j, active) in linear.active.iter_mut().enumerate() {
            *active &= !problem.model.is_held_at_first(j);
        }
        let normal = problem.linearize(&linear.active)?;
        // The first solve starts from no motion at all, so the quadratic model does not hold to its end.
        let step = if problem.is_noiseless && self.iterations > 1 {
            linear.relaxed_step(&problem.model, &normal)
        } else {
            let free = linear.free(&problem.model, &normal);
            linear.linear_step(&problem.model, &normal, &free, &self.parameters)
        };
        problem.stop.check()?;
        let parameters = step.map(|step| moved(&problem.model, &self.parameters, &step));
        Ok(parameters.and_then(|parameters| self.move_to(problem, parameters, limit)))
    }

    /// Returns χ² at these `parameters`. If the flow fails there or χ² is above `limit`, nothing moves.
    fn move_to<D: Fittable>(
        &mut self,
        problem: &mut Shooting<'_, D>,
        parameters: Vec<f64>,
        limit: f64,
    ) -> Option<f64> {
        let candidate = problem.try_parameters(&parameters)?;
        let cost = candidate.cost;
        if cost > limit {
            return None;
        }
        self.parameters = parameters;
        problem.accept(candidate);
        Some(cost)
    }

    /// The undamped step from `origin` in the `free` parameters, by its `normal` equations.
    fn linear_step<D: Fittable>(
        &self,
        model: &D,
        normal: &Normal,
        free: &[usize],
        origin: &[f64],
    ) -> Option<Vec<f64>> {
        let factor = self.posterior(model, normal, free)?;
        Some(factor.solve(|j| -normal.gradient[j] - self.prior(model.role(j)) * origin[j]))
    }

    /// That step, with the priors weighed against the χ² that it will leave, and not against the present one, since neither is
    /// noise. A weaker prior leaves less again. The `normal` equations give that fixed point for far less work than a
    /// linearisation for each turn.
    fn relaxed_step<D: Fittable>(&mut self, model: &D, normal: &Normal) -> Option<Vec<f64>> {
        let free = self.free(model, normal);
        let mut share = 1.0;
        loop {
            let step = self.linear_step(model, normal, &free, &self.parameters)?;
            let left = (normal.cost_after(&step) / normal.cost).max(LEAST_PREDICTED);
            if left >= WELL_SOLVED * share {
                return Some(step);
            }
            for prior in &mut self.priors {
                *prior *= left / share;
            }
            share = left;
        }
    }

    /// One undamped step, to the minimum of its `normal` equations under the priors that the evidence
    /// picks for it. `None` if the flow fails there, or the fit is stopped.
    fn solve_linear<D: Fittable>(
        &mut self,
        problem: &mut Shooting<'_, D>,
        normal: &Normal,
        updates: usize,
    ) -> Option<()> {
        let model = &problem.model;
        let origin = self.parameters.clone();
        let free = self.free(model, normal);
        for update in 0..=updates {
            problem.stop.check().ok()?;
            if update > 0
                && let Some(posterior) = self.posterior(model, normal, &free)
            {
                self.update_priors(model, &posterior, PRIOR_CHANGE);
            }
            let delta = self.linear_step(model, normal, &free, &origin)?;
            self.parameters = moved(model, &origin, &delta);
        }
        self.move_to(problem, self.parameters.clone(), f64::MAX)?;
        Some(())
    }

    /// χ² plus twice the number of determined parameters: an unbiased estimate of the χ² of new
    /// data. On equal data it tells models apart that are too close for the held-out data to.
    fn risk<D: Fittable>(&self, problem: &Shooting<'_, D>) -> f64 {
        problem.chi_square(&self.noise) + 2.0 * self.determined
    }
}

struct Rival {
    estimate: Estimate,
    risk: f64,
}

impl<D: Fittable> Fit<'_, D> {
    fn smooth_rival(&self, trained: &Best, sharpness: f64, budget: &Budget<'_>) -> Option<Rival> {
        let RandomFeatures {
            parameters,
            is_linear,
        } = self
            .schedule
            .untrained(&trained.estimate.growths)
            .random_features(sharpness);
        let mut estimate = Estimate {
            parameters,
            active: is_linear,
            ..trained.estimate.clone()
        };
        estimate.priors.fill(RIVAL_PRIOR);
        let mut problem = self
            .schedule
            .training(&estimate, self.schedule.beginning_of(trained.grid))
            .ok()?;
        for _ in 0..SHORT_WINDOWS.solves {
            let normal = problem.linearize(&estimate.active).ok()?;
            estimate.solve_linear(&mut problem, &normal, SHORT_WINDOWS.updates)?;
        }
        problem = self.schedule.training(&estimate, trained.grid).ok()?;
        let columns = estimate.active.iter().filter(|&&active| active).count();
        let each = Work::of_columns(&problem.model, columns).iteration(problem.steps(), 1);
        budget.spend(
            Work::setting_up(&problem.model, problem.steps()) + LAST_WINDOWS.solves as f64 * each,
        );
        for _ in 0..LAST_WINDOWS.solves {
            problem.reweigh(&estimate.noise);
            let normal = problem.linearize(&estimate.active).ok()?;
            estimate.solve_linear(&mut problem, &normal, LAST_WINDOWS.updates)?;
        }
        let risk = estimate.risk(&problem);
        Some(Rival { estimate, risk })
    }

    /// Replaces the best network by a smoother one, if that explains the data as well.
    pub(super) fn smooth(&mut self) -> Result<(), StepError> {
        let Some(trained) = self.state.best.clone() else {
            return Ok(());
        };
        let grid = trained.grid;
        let mut least = trained
            .estimate
            .risk(&self.schedule.training(&trained.estimate, grid)?);
        let mut previous = f64::INFINITY;
        let budget = self.task.budget.part(SMOOTHING_SHARE);
        for sharpness in SHARPNESS {
            if budget.is_over() {
                break;
            }
            let rival = self.smooth_rival(&trained, sharpness, &budget);
            let Some(Rival { estimate, risk }) = rival.filter(|rival| rival.risk < previous) else {
                break;
            };
            tracing::debug!(
                "sharpness {sharpness}: {:.0} parameters determined, risk {:+.1}",
                estimate.determined,
                risk - least
            );
            previous = risk;
            if risk >= least {
                continue;
            }
            // The risk comes from all fitted rows, so only a forecast that is worse beyond chance overrules it.
            let forecast = self.schedule.forecast_error(&estimate, grid);
            let mut stopping = self.state.stopping;
            stopping.allow_for_luck(forecast, self.task.tuning.len());
            if stopping.accepts(forecast) {
                least = risk;
                self.state.best = Some(Best { estimate, grid });
            }
        }
        Ok(())
    }
}
