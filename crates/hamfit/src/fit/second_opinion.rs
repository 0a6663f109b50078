//! A briefly trained network, for a formula to be compared with.

use std::sync::atomic::AtomicBool;

use hamfit_core::States;
use hamfit_train::Task;

use super::Watcher;
use super::plan::{Method, Plan};
use crate::{ModelKind, Options};

/// The share of a full fit's work that the network gets.
const EFFORT: f64 = 0.1;

/// The error of the held-out forecasts of a network, fitted to the data of `task`.
pub(super) fn network_error(
    task: &Task<'_>,
    options: &Options,
    sample: &States,
    stop: Option<&AtomicBool>,
) -> Option<f64> {
    let options = Options {
        model: ModelKind::Mlp,
        formula: Default::default(),
        ..options.clone()
    };
    let coordinates = task.model.coordinates().clone();
    let plan = Plan::new(
        &options,
        coordinates,
        task.model.scaling().clone(),
        sample,
        task.recording,
    )
    .ok()?;
    let Method::GaussNewton(settings) = plan.method else {
        return None;
    };
    tracing::debug!("the residuals show a pattern, so a network is fitted for comparison");
    let task = Task {
        model: plan.model,
        passes: None,
        effort: EFFORT * task.effort,
        resume: None,
        ..*task
    };
    let network = hamfit_train::gauss_newton(
        &task,
        settings,
        &mut Watcher {
            stop,
            ..Watcher::default()
        },
    )
    .ok()?;
    Some(network.misfit?.held_out)
}
