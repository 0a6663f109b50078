//! The real fit of one law.

use hamfit_core::StepError;
use hamfit_model::{Law, LawModel};
use hamfit_train::{Error, Estimation, Noise, Progress, Review, Start};

use crate::state::Search;
use crate::{Fitted, Parts, Walk};

/// The most iterations from a start that knows nothing, and from one that a quadratic model gave. A
/// law that needs more is too far off to be the next step.
pub(super) const COLD_ITERATIONS: usize = 30;
pub(super) const WARM_ITERATIONS: usize = 12;

/// A law on its windows.
pub(super) struct Candidate<'a, D> {
    pub(super) built: LawModel<D>,
    pub(super) estimation: Estimation<'a, D>,
}

/// A converged [`Candidate`].
pub(super) struct Refit<'a, D> {
    pub(super) candidate: Candidate<'a, D>,
    pub(super) review: Review,
    pub(super) fitted: Fitted,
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

impl<'a, S: Parts> Search<'a, S> {
    /// Sets `built` on its windows, with their initial states fitted.
    pub(super) fn set_up(
        &self,
        built: LawModel<S::Model>,
        start: Start<'a, '_, S::Model>,
    ) -> Result<Candidate<'a, S::Model>, StepError> {
        let zeros = &self.state.zeros.of_run;
        let estimation = self
            .schedule
            .set_up(built.model.clone(), &built.is_free, start, zeros)?;
        Ok(Candidate { built, estimation })
    }

    /// As [`Estimation::converge`], while the stage has work left.
    pub(super) fn converge(
        &mut self,
        candidate: &mut Candidate<'a, S::Model>,
        most: usize,
        rival: f64,
    ) -> Result<(), StepError> {
        candidate.estimation.converge(most, rival, |residual| {
            let pass = self.state.history.len() + 1;
            let progress = Progress::new(pass, self.task.budget.fraction().min(1.0), residual);
            self.state.history.push(progress);
            self.observer.progress(&progress);
            self.has_work_left()
        })
    }

    /// The noise to go on with from the `white` noise of the shortest windows: that of the closest law, if it is of other kinds.
    pub(super) fn noise_after(&self, white: &Noise) -> Noise {
        let archive = &self.state.archive;
        let known = (!archive.laws.is_empty()).then(|| &archive.reference().noise);
        known
            .filter(|noise| !noise.is_white())
            .unwrap_or(white)
            .clone()
    }

    /// Fits `law` in the shortest windows first, where its values may be far off.
    pub(super) fn refit_from_afar(&mut self, law: &Law) -> Result<Refit<'a, S::Model>, Failure> {
        let start = Start::Cold(self.schedule.beginning_of(self.state.grid));
        let mut candidate = self.set_up(self.space.build(law)?, start)?;
        self.converge(&mut candidate, COLD_ITERATIONS, f64::INFINITY)?;
        let mut nearer = candidate.built.law(candidate.estimation.parameters());
        for &k in law.coefficients.keys() {
            nearer.coefficients.entry(k).or_insert(0.0);
        }
        let noise = self.noise_after(candidate.estimation.noise());
        self.refit(&nearer, Start::Moved(self.state.grid, &noise))
    }

    pub(super) fn refit(
        &mut self,
        law: &Law,
        start: Start<'a, '_, S::Model>,
    ) -> Result<Refit<'a, S::Model>, Failure> {
        let candidate = self.set_up(self.space.build(law)?, start)?;
        self.complete(candidate, start)
    }

    /// Fits a `candidate` that was set up from `start`.
    pub(super) fn complete(
        &mut self,
        mut candidate: Candidate<'a, S::Model>,
        start: Start<'a, '_, S::Model>,
    ) -> Result<Refit<'a, S::Model>, Failure> {
        match start {
            Start::Beside(other) => {
                self.converge(&mut candidate, WARM_ITERATIONS, other.residual())?
            }
            _ => self.converge(&mut candidate, COLD_ITERATIONS, f64::INFINITY)?,
        }
        self.review(candidate)
    }

    pub(super) fn review(
        &mut self,
        mut candidate: Candidate<'a, S::Model>,
    ) -> Result<Refit<'a, S::Model>, Failure> {
        let Candidate { built, estimation } = &mut candidate;
        let (review, evidence) = estimation.review(&self.schedule)?;
        built.model = estimation.model().clone();
        let fitted = Fitted {
            law: built.law(estimation.parameters()),
            evidence,
            lost: estimation.lost(),
        };
        tracing::debug!(
            "pass {}, {:.1}% of the work: residual {:.4e}, λ {:.1}, {} lost, {}, {}",
            self.state.history.len(),
            100.0 * self.task.budget.fraction(),
            estimation.residual(),
            fitted.evidence.lambda(),
            fitted.lost,
            self.space.outline(&built.model),
            fitted.evidence.noise,
        );
        Ok(Refit {
            candidate,
            review,
            fitted,
        })
    }
}
