//! The Levenberg–Marquardt iteration of a model whose JᵀJ is too large to form.
//!
//! Conjugate gradients solve (JᵀJ + α + λ) δ = −Jᵀr − αθ, from products with J and Jᵀ.

use faer::Mat;
use hamfit_core::StepError;
use hamfit_solve::{
    Limits, Preconditioner, Problem, RowSample, Step, conjugate_gradients, dot, iterate,
};

use super::estimate::Estimate;
use super::step::{ATTEMPTS, Iteration, moved, penalty};
use crate::Fittable;
use crate::policy::{PRODUCT_PASSES, sampled_rows};
use crate::shooting::{Candidate, Shooting};

/// Products come from differences, which hide curvature below this share of the mean.
const LEAST_DAMPING: f64 = 1e-11;

/// χ² + Σ αⱼ θⱼ², known by its gradient and by products with JᵀJ.
struct MatrixFree<'a, 'b, D> {
    shooting: &'a mut Shooting<'b, D>,
    cost: f64,
    priors: Vec<f64>,
    /// One for each parameter that may move, and else zero.
    mask: Vec<f64>,
    /// −Jᵀr − αθ.
    descent: Vec<f64>,
    sample: RowSample,
    gram: Mat<f64>,
    iteration: Iteration,
}

impl<D: Fittable> MatrixFree<'_, '_, D> {
    fn masked(&self, v: Vec<f64>) -> Vec<f64> {
        v.iter().zip(&self.mask).map(|(v, mask)| v * mask).collect()
    }
}

impl<D: Fittable> Problem for MatrixFree<'_, '_, D> {
    type Trial = Candidate<D>;

    fn cost(&self) -> f64 {
        self.cost
    }

    fn solve(&mut self, damping: f64) -> Option<Step> {
        let count = self.priors.len();
        let trace: f64 = (0..self.gram.nrows()).map(|n| self.gram[(n, n)]).sum();
        let lambda = damping * (self.sample.scale() * trace / count as f64);
        let shift = lambda + self.priors.iter().sum::<f64>() / count as f64;
        let preconditioner = Preconditioner::new(&self.sample, &self.gram, shift)?;
        let product = |v: &[f64]| {
            let mut image = self.shooting.curvature_times(v)?;
            for j in 0..count {
                image[j] += (self.priors[j] + lambda) * v[j];
            }
            Some(self.masked(image))
        };
        let precondition = |g: &[f64]| self.masked(preconditioner.apply(g));
        let (changes, products) = conjugate_gradients(&self.descent, product, precondition);
        let gain = dot(&changes, &self.descent) + lambda * dot(&changes, &changes);
        self.iteration.passes += PRODUCT_PASSES * products;
        self.iteration.promise = gain;
        Some(Step { changes, gain })
    }

    fn try_step(&mut self, step: &Step) -> Option<(f64, Candidate<D>)> {
        let model = &self.shooting.model;
        let parameters = moved(model, model.parameters(), &step.changes);
        self.iteration
            .evaluate(self.shooting, &self.priors, &parameters)
    }

    fn accept(&mut self, candidate: Candidate<D>) {
        self.shooting.accept(candidate);
    }
}

impl Estimate {
    /// One iteration. The priors stay as they are, since the evidence needs the inverse of JᵀJ.
    pub(super) fn iterate_by_products<D: Fittable>(
        &mut self,
        shooting: &mut Shooting<'_, D>,
    ) -> Result<Iteration, StepError> {
        self.iterations += 1;
        let count = self.parameters.len();
        let chi_square = shooting.relinearize()?;
        let gradient = shooting.pull_back(None)?;
        let sample = shooting.sample_rows(sampled_rows(count))?;
        let model = &shooting.model;
        let priors = self.prior_of_each(model);
        let mut mask = vec![0.0; count];
        for j in self.free_of(model, |j| gradient[j]) {
            mask[j] = f64::from(!(self.is_warming_up() && model.is_held_at_first(j)));
        }
        let theta = model.parameters();
        let descent = (0..count).map(|j| (-gradient[j] - priors[j] * theta[j]) * mask[j]);
        let stop = shooting.stop;
        let mut problem = MatrixFree {
            cost: chi_square + penalty(&priors, theta),
            descent: descent.collect(),
            gram: sample.gram(),
            iteration: Iteration::default(),
            shooting,
            priors,
            mask,
            sample,
        };
        let limits = Limits {
            absolute_gain: 0.0,
            relative_gain: 0.0,
            attempts: ATTEMPTS,
        };
        self.damping.raise_to(LEAST_DAMPING);
        let gain = iterate(&mut problem, &mut self.damping, limits, || {
            stop.is_overdue()
        });
        self.parameters
            .copy_from_slice(problem.shooting.model.parameters());
        Ok(Iteration {
            gain: gain.unwrap_or(0.0) / self.inflation,
            ..problem.iteration
        })
    }
}
