//! Gauss–Newton with Levenberg–Marquardt damping, on multiple shooting.
//!
//! A fit is a series of rounds, each a few iterations on one set of windows. Between rounds it
//! climbs a ladder: more windows, longer windows, more substeps, fewer terms. A round depends only
//! on the [`State`] before it, which is what makes a checkpoint exact.

mod estimate;
mod finish;
mod ladder;
mod linear;
mod readout;
mod round;
mod select;
mod step;

use hamfit_core::StepError;
use hamfit_model::{Restraint, Role};
use serde::{Deserialize, Serialize};

pub use finish::Misfit;

use crate::policy::Stopping;
use crate::task::offer_checkpoint;
use crate::{Error, Observer, Outcome, Progress, Task};
use estimate::Estimate;
use ladder::{Ladder, Rung};

/// The most parameters: the work of an iteration grows with their square.
pub const MAX_PARAMETERS: usize = 4000;
/// Selections can go round in a circle, so there are no more than this.
const MAX_SELECTIONS: usize = 16;
/// The share of the work after which selection begins, so that some is left for it.
const SELECTION_BEGINS: f64 = 0.6;
/// Below this inflation, residuals are white enough for χ² + 2γ to estimate the risk.
const WHITE_INFLATION: f64 = 1.5;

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

/// The estimate that the fit would end with, and the rung that it was fitted on.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct Best {
    estimate: Estimate,
    rung: Rung,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct State {
    estimate: Estimate,
    rung: Rung,
    phase: Phase,
    /// The multiply-adds so far.
    spent: f64,
    history: Vec<Progress>,
    best: Option<Best>,
    stopping: Stopping,
}

struct Fit<'a> {
    task: &'a Task<'a>,
    ladder: Ladder<'a>,
    observer: &'a mut dyn Observer,
    state: State,
    selects: bool,
    interrupted: bool,
}

/// Fits the task's model.
pub fn gauss_newton(
    task: &Task<'_>,
    settings: GaussNewton,
    observer: &mut dyn Observer,
) -> Result<Outcome, Error> {
    let ladder = Ladder::new(task);
    let selects = settings.select && task.model.traits().restraint == Restraint::FewTerms;
    // However small its coefficient, a singular term wrecks the orbits that pass near its pole. A
    // dictionary that has any is therefore not fitted whole: its terms come in as they are needed.
    let is_sparse = selects && task.model.has_singular_terms();
    let mut estimate = Estimate::new(&task.model);
    for (j, active) in estimate.active.iter_mut().enumerate() {
        let is_idle = task.model.roles()[j] == Role::Term && task.model.parameters()[j] == 0.0;
        *active = !(is_sparse && is_idle);
    }
    let fresh = State {
        estimate,
        rung: ladder.first(),
        phase: Phase::Climbing,
        spent: 0.0,
        history: Vec::new(),
        best: None,
        stopping: Stopping::default(),
    };
    let state = task.resumed()?.unwrap_or(fresh);
    let mut fit = Fit {
        task,
        ladder,
        observer,
        state,
        selects,
        interrupted: false,
    };
    while fit.state.phase != Phase::Done && !fit.interrupted {
        offer_checkpoint(fit.observer, &fit.state);
        if let Err(error) = fit.advance(is_sparse) {
            fit.recover(error)?;
        }
    }
    fit.finish()
}

impl Fit<'_> {
    fn advance(&mut self, is_sparse: bool) -> Result<(), StepError> {
        match self.state.phase {
            Phase::Climbing => {
                if is_sparse {
                    self.reselect()?;
                }
                self.climb()?;
            }
            Phase::Selecting(count) => self.select(count)?,
            Phase::Smoothing => {
                self.smooth()?;
                self.state.phase = Phase::Done;
            }
            Phase::Done => {}
        }
        Ok(())
    }

    /// The share of the work limit that is used.
    fn fraction(&self) -> f64 {
        self.task
            .fraction(self.state.history.len(), self.state.spent)
    }

    /// Answers a flow that fails at parameters that were accepted on other windows.
    fn recover(&mut self, source: StepError) -> Result<(), Error> {
        tracing::debug!("a round failed: {source}");
        let state = &mut self.state;
        let is_climbing = state.phase == Phase::Climbing;
        if is_climbing && let Some(finer) = self.ladder.refined(state.rung) {
            state.rung = finer;
            return Ok(());
        }
        let pass = state.history.len() + 1;
        let best = state.best.clone().ok_or(Error::Step { pass, source })?;
        state.estimate = best.estimate;
        state.rung = best.rung;
        state.phase = if is_climbing && self.selects {
            Phase::Selecting(0)
        } else {
            Phase::Done
        };
        Ok(())
    }

    /// Runs a round, and chooses the rung of the next.
    fn climb(&mut self) -> Result<(), StepError> {
        let best = self.state.best.clone();
        let stopping = self.state.stopping;
        let signs = self.round(true)?;
        // Over long windows a chaotic system, or a poor first guess, can lead to a wrong minimum.
        if stopping.is_ruined(signs.forecast)
            && let Some(mut best) = best
            && let Some(retreat) = best.rung.retreat_from(self.state.rung)
        {
            best.rung = retreat;
            self.state.estimate = best.estimate.clone();
            self.state.rung = retreat;
            self.state.best = Some(best);
            self.state.stopping.reset_least(stopping.least());
            if self.fraction() < 1.0 {
                return Ok(());
            }
        }
        let has_work_left = self.fraction() < if self.selects { SELECTION_BEGINS } else { 1.0 };
        match self.ladder.next(self.state.rung, &signs, self.fraction()) {
            Some(next) if has_work_left && next != self.state.rung => {
                self.state.rung = next;
                self.state.stopping.renew_patience();
            }
            Some(_) if has_work_left && self.state.stopping.is_patient() => {}
            _ => self.state.phase = self.phase_after_climbing(),
        }
        Ok(())
    }

    fn phase_after_climbing(&self) -> Phase {
        let Task {
            model,
            recording,
            passes,
            ..
        } = self.task;
        let is_white =
            self.state.estimate.inflation < WHITE_INFLATION && recording.relative_noise().is_some();
        // With velocities, H is not linear in the output layers.
        let has_rivals = model.traits().has_readout && model.observation().is_none();
        if self.selects {
            Phase::Selecting(0)
        } else if is_white && has_rivals && passes.is_none() {
            Phase::Smoothing
        } else {
            Phase::Done
        }
    }

    /// Chooses the terms anew, and tells whether they changed.
    fn reselect(&mut self) -> Result<bool, StepError> {
        let mut current = self.state.estimate.clone();
        let mut problem = self.ladder.training(&current, self.state.rung)?;
        current.update_noise(&mut problem);
        let normal = problem.linearize(&vec![true; current.active.len()])?;
        let mut next = select::choose(&current, &problem.model, &normal);
        let kept = next.active.iter().filter(|&&active| active).count();
        tracing::debug!("selected {kept} of {} parameters", next.active.len());
        if next.active == current.active {
            return Ok(false);
        }
        if problem.try_parameters(&next.parameters).is_none() {
            for (j, x) in next.parameters.iter_mut().enumerate() {
                *x = current.parameters[j] * f64::from(next.active[j]);
            }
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
        self.round(false)?;
        Ok(())
    }
}
