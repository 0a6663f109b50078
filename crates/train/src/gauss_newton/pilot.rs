//! A brief fit, by which two readings of the same data can be compared.

use hamfit_model::Model;
use hamfit_solve::Damping;

use super::{Estimate, Schedule};
use crate::policy::Work;
use crate::shooting::Shooting;
use crate::{Fittable, Noise, Task};

/// The time scales in a window, and the intervals in all of them: enough to tell residuals a few percent apart.
const SPAN: f64 = 2.0;
const SAMPLE: usize = 1000;
/// The iterations on the shortest windows and then on those, and from a start that is near.
const COLD_ITERATIONS: usize = 8;
const WARM_ITERATIONS: usize = 5;

/// A model after a brief fit.
#[derive(Debug, Clone)]
pub struct Pilot<D = Model> {
    /// The model.
    pub model: D,
    /// The residual of each output.
    pub noise: Vec<f64>,
    /// The degrees of freedom in each output, and how many residuals make one independent one.
    freedom: Vec<f64>,
    inflation: f64,
}

impl<D> Pilot<D> {
    /// The degrees of freedom and the residual of each output that is measured.
    fn measured(&self) -> impl Iterator<Item = (f64, f64)> {
        let all = self.freedom.iter().copied().zip(self.noise.iter().copied());
        all.filter(|&(freedom, _)| freedom > 0.0)
    }

    /// The number of independent residuals.
    pub fn independent(&self) -> f64 {
        self.measured().map(|(freedom, _)| freedom).sum::<f64>() / self.inflation
    }

    /// The variance of its residuals over that of `other`, as a geometric mean over the outputs.
    pub fn variance_ratio(&self, other: &Self) -> f64 {
        let (mut sum, mut count) = (0.0, 0.0);
        for ((freedom, own), (_, others)) in self.measured().zip(other.measured()) {
            sum += 2.0 * freedom * (own / others).ln();
            count += freedom;
        }
        (sum / count).exp()
    }

    /// −2 ln of the odds against it, beside `other`.
    pub fn handicap(&self, other: &Self) -> f64 {
        let independent = self.independent() * self.inflation / self.inflation.min(other.inflation);
        independent * self.variance_ratio(other).ln()
    }
}

/// Iterates `count` times. `None` if the flow fails or the work runs out, since only whole pilots can be compared.
fn iterate<D: Fittable>(
    task: &Task<'_, D>,
    estimate: &mut Estimate,
    problem: &mut Shooting<'_, D>,
    count: usize,
) -> Option<()> {
    let work = Work::of(&problem.model);
    for _ in 0..count {
        if task.budget.is_over() {
            return None;
        }
        let step = estimate.iterate(problem).ok()?;
        task.budget
            .spend(work.iteration(problem.steps(), step.passes));
    }
    Some(())
}

/// Fits the task's model briefly, or goes on from an `earlier` pilot. `None` if the flow fails or the work runs out.
pub fn pilot<D: Fittable>(task: &Task<'_, D>, earlier: Option<&Pilot<D>>) -> Option<Pilot<D>> {
    let schedule = Schedule::new(task);
    let mut estimate = Estimate::new(earlier.map_or(&task.model, |earlier| &earlier.model));
    let mut iterations = WARM_ITERATIONS;
    match earlier {
        Some(earlier) => estimate.resume(&Noise::white(&earlier.noise), Damping::SLIGHT),
        None => {
            iterations = COLD_ITERATIONS;
            let mut problem = schedule.training(&estimate, schedule.first()).ok()?;
            iterate(task, &mut estimate, &mut problem, iterations)?;
        }
    }
    let mut problem = schedule
        .training(&estimate, schedule.spanning(SPAN, SAMPLE, schedule.first()))
        .ok()?;
    iterate(task, &mut estimate, &mut problem, iterations)?;
    estimate.update_noise(&mut problem);
    Some(Pilot {
        freedom: problem.statistics(&estimate.noise).freedom,
        inflation: estimate.inflation,
        noise: estimate.noise.residual,
        model: problem.model,
    })
}
