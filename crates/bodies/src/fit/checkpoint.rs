//! A fit between two stages. Its last pass is large, so only what makes that pass again is kept.

use std::ops::Range;

use hamfit_pairs::{Law, Stepping};
use hamfit_solve::Budget;
use hamfit_train::{Error, offer_checkpoint, resumed};
use serde::{Deserialize, Serialize};

use super::Task;
use super::continuation::{Continuation, State};
use crate::Frames;
use crate::fitter::{Fitted, Fitter};
use crate::monitor::Monitor;
use crate::weights::Weights;
use crate::windows::{MOST_STEPS, Method};

#[derive(Serialize, Deserialize)]
struct Checkpoint {
    continuation: State,
    passes: usize,
    method: Method,
    windows: Vec<Range<usize>>,
    pace: f64,
    law: Law,
    /// Those that the residuals call for, and those of the pass.
    weights: [Weights; 2],
    guesses: Vec<Vec<f64>>,
}

/// Whether `state` is that of a fit of bodies.
pub fn is_checkpoint(state: &[u8]) -> bool {
    resumed::<Checkpoint>(
        Some(state),
        &Budget::new(f64::INFINITY, hamfit_core::Stop::never()),
    )
    .is_ok()
}

impl Continuation<'_> {
    /// Offers the observer all that the later stages depend on. A stage that ran out of work may have left none.
    pub(super) fn offer_checkpoint(&self) {
        let Self {
            task,
            fitter,
            fitted,
            ..
        } = self;
        if task.budget.is_over() {
            return;
        }
        fitter.monitor.with(|observer, progress| {
            let checkpoint = Checkpoint {
                continuation: self.state.clone(),
                passes: progress.pass,
                method: fitter.method,
                windows: fitter.windows.clone(),
                pace: fitter.stepping.pace,
                law: fitted.law.clone(),
                weights: [fitted.weights.clone(), fitted.pass.weights.clone()],
                guesses: fitted.pass.guesses.clone(),
            };
            offer_checkpoint(observer, task.budget, &checkpoint);
        });
    }
}

/// The fit that `task` is to go on from, if there is one.
pub(super) fn resume<'a>(
    task: &Task<'a>,
    frames: &'a Frames,
    monitor: &'a Monitor<'a>,
) -> Result<Option<(Fitter<'a>, Fitted, State)>, Error> {
    let Some(checkpoint) = resumed::<Checkpoint>(task.resume, task.budget)? else {
        return Ok(None);
    };
    let Checkpoint {
        continuation,
        passes,
        method,
        windows,
        pace,
        law,
        weights: [weights, earlier],
        guesses,
    } = checkpoint;
    let mut fitter = Fitter {
        frames,
        method,
        windows,
        // This pass was paid for before, so no limit cuts it short.
        stepping: Stepping {
            pace,
            integrator: task.integrator,
            most_steps: MOST_STEPS,
            budget: None,
        },
        ignores_gross: task.ignores_gross,
        is_patient: false,
        monitor,
        budget: task.budget,
    };
    let spent = task.budget.spent();
    let pass = fitter
        .pass(&law, &law.free(), &earlier, &guesses)
        .ok_or(Error::Checkpoint)?;
    task.budget.resume(spent);
    monitor.with(|_, progress| progress.pass = passes);
    fitter.stepping.budget = Some(task.budget);
    Ok(Some((fitter, Fitted { law, weights, pass }, continuation)))
}
