//! The real fit of one law.

use hamfit_core::StepError;
use hamfit_model::{Law, Model, Written};

use super::Search;
use super::archive::{Evidence, Fitted};
use crate::gauss_newton::{Estimate, Review, Rung};
use crate::policy::Work;
use crate::shooting::Shooting;
use crate::{Error, Progress};
use hamfit_solve::Damping;

/// The most iterations from a start that knows nothing, and from one that a quadratic model gave. A
/// law that needs more is too far off to be the next step.
pub(super) const COLD_ITERATIONS: usize = 30;
pub(super) const WARM_ITERATIONS: usize = 12;
/// A fit has converged when a full step promises less than this in χ²: far less than any price.
const CONVERGED: f64 = 0.05;
/// Where the residuals are a pattern, so small a share of them does as well.
const CONVERGED_SHARE: f64 = 1e-3;
/// A law is given up if even a full step would leave this many times its rival's residual.
const HOPELESS: f64 = 2.0;

/// A law on its windows.
pub(super) struct Bench<'a> {
    pub(super) written: Written,
    pub(super) estimate: Estimate,
    pub(super) problem: Shooting<'a, Model>,
}

impl Bench<'_> {
    /// The residual, relative to the spread.
    pub(super) fn residual(&self) -> f64 {
        self.problem.statistics(&self.estimate.noise).relative
    }
}

/// A converged [`Bench`].
pub(super) struct Refit<'a> {
    pub(super) bench: Bench<'a>,
    pub(super) review: Review,
    pub(super) fitted: Fitted,
}

/// Where a fit begins.
#[derive(Clone, Copy)]
pub(super) enum Start<'a, 'b> {
    /// Nothing is known, on the windows of this rung.
    Cold(Rung),
    /// The law was fitted before, with this noise, but not to the windows of this rung.
    Moved(Rung, &'b [f64]),
    /// On the windows of a similar law, from its initial states.
    Beside(&'b Bench<'a>),
}

/// Why a law has no fit.
pub(super) enum Failure {
    /// Its flow fails, which is no reason to end the search.
    Flow(StepError),
    Fatal(Error),
}

impl From<StepError> for Failure {
    fn from(error: StepError) -> Self {
        Self::Flow(error)
    }
}

impl From<hamfit_model::Error> for Failure {
    fn from(error: hamfit_model::Error) -> Self {
        Self::Fatal(error.into())
    }
}

impl<'a> Search<'a> {
    /// `model` on the windows of `rung`, with the zero of each one's run taken off its measurements.
    fn shooting(&self, model: Model, rung: Rung) -> Shooting<'a, Model> {
        let mut problem = self.ladder.shooting(model, rung);
        for tile in &mut problem.tiles {
            for lane in 0..tile.windows.len() {
                let run = self.ladder.run_of(&tile.windows[lane]);
                tile.subtract_zeros(lane, self.state.zeros.of(run));
            }
        }
        problem
    }

    /// Sets `written` on its windows, with their initial states fitted.
    pub(super) fn bench(
        &self,
        written: Written,
        start: Start<'a, '_>,
    ) -> Result<Bench<'a>, StepError> {
        let mut estimate = Estimate::new(&written.model);
        estimate.active.clone_from(&written.is_free);
        let model = written.model.clone();
        let mut problem = match start {
            Start::Cold(rung) => self.shooting(model, rung),
            Start::Moved(rung, noise) => {
                estimate.resume(noise, Damping::default());
                let mut problem = self.shooting(model, rung);
                problem.allow_drift(&self.state.drift);
                problem
            }
            Start::Beside(other) => {
                estimate.resume(&other.estimate.noise, Damping::SLIGHT);
                let mut problem = other.problem.with_model(model);
                problem.choose_starts(&estimate.noise);
                problem
            }
        };
        self.task
            .budget
            .spend(Work::setting_up(&problem.model, problem.steps()));
        problem.settle(&estimate.noise)?;
        Ok(Bench {
            written,
            estimate,
            problem,
        })
    }

    /// Iterates until the fit has converged, at most `most` times. It gives up once it cannot come near
    /// the relative residual `rival`.
    pub(super) fn converge(
        &mut self,
        bench: &mut Bench<'a>,
        most: usize,
        rival: f64,
    ) -> Result<(), StepError> {
        let Bench {
            estimate, problem, ..
        } = bench;
        let work = Work::of(&problem.model);
        for iteration in 0..most.min(self.task.passes.unwrap_or(usize::MAX)) {
            let step = estimate.iterate(problem)?;
            self.task
                .budget
                .spend(work.iteration(problem.steps(), step.passes));
            let statistics = problem.statistics(&estimate.noise);
            let pass = self.state.history.len() + 1;
            let progress = Progress {
                pass,
                fraction: self.task.budget.fraction().min(1.0),
                training: statistics.relative,
                validation: None,
            };
            self.state.history.push(progress);
            self.observer.progress(&progress);
            let enough = CONVERGED
                .max(CONVERGED_SHARE * statistics.correlation * statistics.total_freedom());
            let is_stuck = step.gain == 0.0 && !step.has_vanished;
            let reachable = statistics.relative
                * (1.0 - step.promise / statistics.total_freedom())
                    .max(0.0)
                    .sqrt();
            let is_hopeless = iteration > 0 && reachable > HOPELESS * rival;
            if !self.has_work_left()
                || is_hopeless
                || (!estimate.is_warming_up() && (step.promise < enough || is_stuck))
            {
                break;
            }
        }
        Ok(())
    }

    /// Fits `law` in the shortest windows first, where its values may be far off.
    pub(super) fn refit_from_afar(&mut self, law: &Law) -> Result<Refit<'a>, Failure> {
        let start = Start::Cold(self.ladder.beginning_of(self.state.rung));
        let mut bench = self.bench(self.lexicon.write(law)?, start)?;
        self.converge(&mut bench, COLD_ITERATIONS, f64::INFINITY)?;
        let mut nearer = bench.written.law(&bench.estimate.parameters);
        for &k in law.coefficients.keys() {
            nearer.coefficients.entry(k).or_insert(0.0);
        }
        self.refit(
            &nearer,
            Start::Moved(self.state.rung, &bench.estimate.noise),
        )
    }

    pub(super) fn refit(&mut self, law: &Law, start: Start<'a, '_>) -> Result<Refit<'a>, Failure> {
        let bench = self.bench(self.lexicon.write(law)?, start)?;
        self.complete(bench, start)
    }

    /// Fits a `bench` that was set up from `start`.
    pub(super) fn complete(
        &mut self,
        mut bench: Bench<'a>,
        start: Start<'a, '_>,
    ) -> Result<Refit<'a>, Failure> {
        match start {
            Start::Beside(other) => self.converge(&mut bench, WARM_ITERATIONS, other.residual())?,
            _ => self.converge(&mut bench, COLD_ITERATIONS, f64::INFINITY)?,
        }
        self.review(bench)
    }

    pub(super) fn review(&mut self, mut bench: Bench<'a>) -> Result<Refit<'a>, Failure> {
        let Bench {
            written,
            estimate,
            problem,
        } = &mut bench;
        let review = Review::new(&self.ladder, estimate, problem)?;
        self.task
            .budget
            .spend(2.0 * Work::of(&problem.model).iteration(problem.steps(), 0));
        written.model = problem.model.clone();
        let statistics = problem.statistics(&estimate.noise);
        let theta = &estimate.parameters;
        let spread = &problem.model.scaling().spread;
        let signal = (0..spread.len())
            .map(|i| statistics.freedom[i] * (spread[i] / estimate.noise[i]).powi(2))
            .sum();
        let evidence = Evidence {
            noise: estimate.noise.clone(),
            losses: statistics.losses,
            freedom: statistics.freedom,
            dispersion: review.dispersion(estimate),
            pattern: review.pattern,
            signal,
        };
        let fitted = Fitted {
            law: written.law(theta),
            evidence,
            lost: problem.lost().len(),
        };
        tracing::debug!(
            "pass {}, {:.1}% of the work: residual {:.4e}, λ {:.1}, {} lost, {}",
            self.state.history.len(),
            100.0 * self.task.budget.fraction(),
            statistics.relative,
            fitted.evidence.lambda(),
            fitted.lost,
            problem.model.outline(),
        );
        Ok(Refit {
            bench,
            review,
            fitted,
        })
    }
}
