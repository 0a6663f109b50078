//! Fits of the output layer alone, on hidden layers that keep their random weights.
//!
//! That is a linear problem, in which the evidence is exact. It gives a network its start. It also
//! gives noisy data a smoother rival to the trained network: with small first-layer weights the
//! features are nearly polynomials of low degree, and few of them are left to follow the noise.

use hamfit_core::StepError;
use hamfit_model::Model;

use super::Fit;
use super::ladder::Rung;
use super::step::Estimate;
use crate::shooting::Shooting;

/// The factors on the first layer that are tried for a smoother model, from the least smooth on.
const SHARPNESS: [f64; 4] = [0.35, 0.2, 0.12, 0.07];

impl Estimate {
    /// The same estimate with random features of this sharpness, and no output yet.
    pub(super) fn on_random_features(&self, untrained: &Model, sharpness: f64) -> Self {
        let (parameters, active) = untrained.random_features(sharpness);
        Self { parameters, active, ..self.clone() }
    }

    /// One undamped step, to the minimum of the quadratic model under the priors that the evidence
    /// picks for it. Returns χ² there, or `None` and leaves `problem` as it was if the flow fails or
    /// χ² is above `limit`.
    pub(super) fn solve_linear(
        &mut self,
        problem: &mut Shooting<'_>,
        updates: usize,
        limit: f64,
    ) -> Result<Option<f64>, StepError> {
        let normal = problem.linearize(&self.active)?;
        let (model, origin) = (problem.model.clone(), self.parameters.clone());
        let free = self.free(&model, &normal);
        for update in 0..=updates {
            if update > 0 {
                self.update_priors(&model, &normal, &free, 100.0);
            }
            let Some(factor) = self.posterior(&model, &normal, &free) else { return Ok(None) };
            let delta =
                factor.solve(|j| -normal.gradient[j] - self.inflation * self.prior(model.roles()[j]) * origin[j]);
            self.parameters = super::step::moved(&model, &origin, &delta);
        }
        Ok(problem.try_parameters(&self.parameters).filter(|candidate| candidate.cost <= limit).map(|candidate| {
            let cost = candidate.cost;
            problem.accept(candidate);
            cost
        }))
    }
}

impl Fit<'_> {
    /// χ² plus twice the number of determined parameters: an unbiased estimate of the χ² of new
    /// data. On equal data it tells models apart that are too close for the held-out data to.
    fn risk(&self, estimate: &Estimate, problem: &Shooting<'_>) -> f64 {
        problem.chi_square(&estimate.noise) + 2.0 * estimate.determined
    }

    fn smooth_rival(&self, trained: &Estimate, rung: Rung, sharpness: f64) -> Option<(Estimate, f64)> {
        let mut rival = trained.on_random_features(&self.task.model, sharpness);
        rival.priors.fill(1e-2);
        let mut problem = self.ladder.training(&rival, self.ladder.beginning_of(rung)).ok()?;
        for _ in 0..3 {
            rival.solve_linear(&mut problem, 6, f64::MAX).ok()??;
        }
        problem = self.ladder.training(&rival, rung).ok()?;
        for _ in 0..2 {
            problem.reweigh(&rival.noise);
            rival.solve_linear(&mut problem, 12, f64::MAX).ok()??;
        }
        let risk = self.risk(&rival, &problem);
        Some((rival, risk))
    }

    /// Replaces the best network by a smoother one, if that explains the data as well.
    pub(super) fn smooth(&mut self) -> Result<(), StepError> {
        let Some((trained, rung, score)) = self.state.best.clone() else { return Ok(()) };
        let mut least = self.risk(&trained, &self.ladder.training(&trained, rung)?);
        let mut previous = f64::INFINITY;
        for sharpness in SHARPNESS {
            self.interrupted |= self.observer.interrupted();
            let rival = (!self.interrupted).then(|| self.smooth_rival(&trained, rung, sharpness)).flatten();
            let Some((rival, risk)) = rival.filter(|(_, risk)| *risk < previous) else { break };
            tracing::debug!(
                "sharpness {sharpness}: {:.0} parameters determined, risk {:+.1}",
                rival.determined,
                risk - least
            );
            previous = risk;
            if risk < least && self.ladder.validate(&rival, rung).1 <= 1.05 * score {
                (least, self.state.best) = (risk, Some((rival, rung, score)));
            }
        }
        Ok(())
    }
}
