//! Gauss–Newton with Levenberg–Marquardt damping, on multiple shooting.
//!
//! A fit is a series of rounds, each a few iterations on one set of windows. Between rounds it
//! climbs a ladder: more windows, longer windows, more substeps, fewer terms. A round depends only
//! on the [`State`] before it, which is what makes a checkpoint exact.

mod finish;
mod ladder;
mod linear;
mod readout;
mod select;
mod step;

use hamfit_core::StepError;
use hamfit_model::Role;
use serde::{Deserialize, Serialize};

pub use finish::Misfit;

use crate::run::offer_checkpoint;
use crate::{Error, Observer, Outcome, Progress, Task};
use ladder::{Ladder, Rung, Signs};
use step::Estimate;

/// The most parameters: the work of an iteration grows with their square.
pub const MAX_PARAMETERS: usize = 4000;
const ROUND: usize = 8;
/// The rounds without a better forecast after which a fit on the top rung ends.
const PATIENCE: usize = 6;
const MAX_SELECTIONS: usize = 16;

/// The settings that only Gauss–Newton has.
#[derive(Debug, Clone, Copy)]
pub struct GaussNewton {
    /// Whether a formula keeps only the terms that the data calls for.
    pub select: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Phase {
    Climbing,
    /// With the number of selections so far.
    Selecting(usize),
    Smoothing,
    Done,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct State {
    estimate: Estimate,
    rung: Rung,
    phase: Phase,
    /// The multiply-adds so far.
    spent: f64,
    history: Vec<Progress>,
    /// The latest estimate that forecast about as well as any, and the least error of all. Of a
    /// formula it is simply the latest, since the selection of terms does that job.
    best: Option<(Estimate, Rung, f64)>,
    /// The rounds since `best` was replaced.
    stale: usize,
}

struct Fit<'a> {
    task: &'a Task<'a>,
    ladder: Ladder<'a>,
    observer: &'a mut dyn Observer,
    state: State,
    interrupted: bool,
}

/// Fits the task's model.
pub fn gauss_newton(task: &Task<'_>, settings: GaussNewton, observer: &mut dyn Observer) -> Result<Outcome, Error> {
    let (ladder, select) = (Ladder::new(task), settings.select && task.model.is_formula());
    // However small its coefficient, a singular term wrecks the orbits that pass near its pole. A
    // dictionary that has any is therefore not fitted whole: its terms come in as they are needed.
    let sparse = select && task.model.has_singular_terms();
    let fresh = || {
        let (mut estimate, rung) = (Estimate::new(&task.model), ladder.first());
        let is_idle = |j: usize| task.model.roles()[j] == Role::Term && task.model.parameters()[j] == 0.0;
        (0..estimate.active.len()).for_each(|j| estimate.active[j] = !(sparse && is_idle(j)));
        State { estimate, rung, phase: Phase::Climbing, spent: 0.0, history: Vec::new(), best: None, stale: 0 }
    };
    let state = task.resumed()?.unwrap_or_else(fresh);
    let mut fit = Fit { task, ladder, observer, state, interrupted: false };
    while fit.state.phase != Phase::Done && !fit.interrupted {
        offer_checkpoint(fit.observer, &fit.state);
        let result = match fit.state.phase {
            Phase::Selecting(count) => fit.select(count),
            Phase::Smoothing => fit.smooth().map(|()| fit.state.phase = Phase::Done),
            _ if sparse => fit.reselect().and_then(|_| fit.climb(select)),
            _ => fit.climb(select),
        };
        result.or_else(|error| fit.recover(error, select))?;
    }
    fit.finish()
}

impl Fit<'_> {
    fn fraction(&self) -> f64 {
        match self.task.passes {
            Some(most) => self.state.history.len() as f64 / most.max(1) as f64,
            None => self.state.spent / self.task.budget(),
        }
    }

    /// Answers a flow that fails at parameters that were accepted on other windows.
    fn recover(&mut self, source: StepError, select: bool) -> Result<(), Error> {
        tracing::debug!("a round failed: {source}");
        let state = &mut self.state;
        if state.phase == Phase::Climbing && self.ladder.refine(&mut state.rung) {
            return Ok(());
        }
        let pass = state.history.len() + 1;
        let (estimate, rung, _) = state.best.clone().ok_or(Error::Step { pass, source })?;
        let selectable = state.phase == Phase::Climbing && select;
        (state.estimate, state.rung, state.phase) =
            (estimate, rung, if selectable { Phase::Selecting(0) } else { Phase::Done });
        Ok(())
    }

    /// Runs one round from the current estimate, and scores the result on the held-out data.
    fn round(&mut self, limited: bool) -> Result<Signs, StepError> {
        let rung = self.state.rung;
        let mut estimate = self.state.estimate.clone();
        let mut problem = self.ladder.training(&estimate, rung)?;
        let (mut gain, mut quiet, mut failures) = (0.0, 0, 0);
        let freedom: f64 = problem.statistics(&estimate.noise).freedom.iter().sum();
        for _ in 0..ROUND {
            let step = estimate.iterate(&mut problem)?;
            self.state.spent += self.ladder.work(problem.steps(), step.passes);
            (gain, failures) = (gain + step.gain, failures + step.failures);
            let validation = self.state.history.last().and_then(|last| last.validation);
            let training = problem.statistics(&estimate.noise).relative;
            self.state.history.push(Progress {
                pass: self.state.history.len() + 1,
                fraction: 0.0,
                training,
                validation,
            });
            let (fraction, last) = (self.fraction(), self.state.history.len() - 1);
            self.state.history[last].fraction = fraction.min(1.0);
            self.observer.progress(&self.state.history[last]);
            self.interrupted = self.observer.interrupted();
            quiet = if step.gain < 0.005 * estimate.determined && !estimate.is_warming_up() { quiet + 1 } else { 0 };
            if self.interrupted || quiet >= 2 || (limited && fraction >= 1.0) {
                break;
            }
        }
        let training = problem.statistics(&estimate.noise).relative;
        let (validation, forecast) = self.ladder.validate(&estimate, rung);
        self.state.spent += self.ladder.work(problem.steps(), 6) - self.ladder.work(problem.steps(), 0);
        self.state.history.last_mut().into_iter().for_each(|last| last.validation = validation);
        let signs = Signs {
            training,
            held_out: validation.unwrap_or(f64::INFINITY),
            forecast,
            overfitted: validation.is_none_or(|validation| validation > 1.3 * training)
                || freedom < 4.0 * estimate.determined,
            slow: gain * estimate.inflation < 0.2 * freedom,
            hindered: failures >= ROUND,
            stalled: gain < 0.1 * estimate.determined || quiet >= 2,
            step_error: self.ladder.step_error(&problem, rung, &estimate.noise),
        };
        tracing::debug!(
            "pass {}, {rung}: residual {training:.2e}, held out {:.2e}, forecast {forecast:.2e}, {:.0} parameters determined, {:.0}% of the work",
            self.state.history.len(),
            validation.unwrap_or(f64::INFINITY),
            estimate.determined,
            100.0 * self.fraction(),
        );

        let least = self
            .state
            .best
            .as_ref()
            .filter(|_| !self.task.model.is_formula())
            .map_or(forecast, |best| best.2.min(forecast));
        self.state.stale += 1;
        // Held-out scores are noisy, so a later estimate is preferred unless it is clearly worse.
        if forecast <= 1.05 * least {
            (self.state.best, self.state.stale) = (Some((estimate.clone(), rung, least)), 0);
        }
        self.state.estimate = estimate;
        Ok(signs)
    }

    fn climb(&mut self, select: bool) -> Result<(), StepError> {
        let before = self.state.best.clone();
        let signs = self.round(true)?;
        // Over long windows a chaotic system, or a poor first guess, can lead to a wrong minimum.
        if let Some((estimate, rung, least)) = before.filter(|best| signs.forecast > 3.0 * best.2)
            && let Some(retreat) = rung.retreat_from(self.state.rung)
        {
            self.state.best = Some((estimate.clone(), retreat, least));
            (self.state.estimate, self.state.rung) = (estimate, retreat);
            if self.fraction() < 1.0 {
                return Ok(());
            }
        }
        let out_of_work = self.fraction() >= if select { 0.6 } else { 1.0 };
        let next = self.ladder.next(self.state.rung, &signs, self.fraction());
        match next.filter(|&next| !out_of_work && (next != self.state.rung || self.state.stale < PATIENCE)) {
            Some(next) if next != self.state.rung => (self.state.rung, self.state.stale) = (next, 0),
            Some(_) => {}
            None if select => self.state.phase = Phase::Selecting(0),
            None => {
                let white = self.state.estimate.inflation < 1.5 && self.task.recording.relative_noise().is_some();
                let smooth = white
                    && self.task.passes.is_none()
                    && !self.task.model.is_formula()
                    && self.task.model.observation().is_none();
                self.state.phase = if smooth { Phase::Smoothing } else { Phase::Done };
            }
        }
        Ok(())
    }

    /// Chooses the terms anew, and tells whether they changed.
    fn reselect(&mut self) -> Result<bool, StepError> {
        let (mut current, rung) = (self.state.estimate.clone(), self.state.rung);
        let mut problem = self.ladder.training(&current, rung)?;
        current.update_noise(&mut problem);
        let mut next =
            select::choose(&current, &problem.model.clone(), &problem.linearize(&vec![true; current.active.len()])?);
        tracing::debug!(
            "selected {} of {} parameters",
            next.active.iter().filter(|&&active| active).count(),
            next.active.len()
        );
        if next.active == current.active {
            return Ok(false);
        }
        if problem.try_parameters(&next.parameters).is_none() {
            next.parameters =
                current.parameters.iter().zip(&next.active).map(|(x, &active)| x * f64::from(active)).collect();
        }
        self.state.estimate = next;
        Ok(true)
    }

    fn select(&mut self, count: usize) -> Result<(), StepError> {
        if count >= MAX_SELECTIONS || !self.reselect()? {
            self.state.phase = Phase::Done;
            return Ok(());
        }
        self.state.phase = Phase::Selecting(count + 1);
        self.round(false).map(drop)
    }
}
