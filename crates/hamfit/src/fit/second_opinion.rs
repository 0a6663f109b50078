//! A briefly trained network, for a formula to be compared with.

use std::sync::atomic::AtomicBool;

use hamfit_core::States;
use hamfit_prepare::Rows;
use hamfit_train::{Outcome, Task};

use super::Watcher;
use super::plan::{Method, Plan};
use crate::{ModelKind, Options};

/// The share of a full fit's work that the network gets.
const EFFORT: f64 = 0.05;

/// A network that is fitted to the data of `task`, and stops by the stretches `test`. It only ever lowers
/// the grade of the formula, so it may see them.
pub(super) fn network(
    task: &Task<'_>,
    test: &[Rows],
    options: &Options,
    sample: &States,
    stop: Option<&AtomicBool>,
) -> Option<Outcome> {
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
    let Method::GaussNewton = plan.method else {
        return None;
    };
    tracing::debug!("the residuals show a pattern, so a network is fitted for comparison");
    let task = Task {
        model: plan.model,
        tuning: test,
        passes: None,
        effort: EFFORT * task.effort,
        resume: None,
        ..*task
    };
    let network = hamfit_train::gauss_newton(
        &task,
        &mut Watcher {
            stop,
            ..Watcher::default()
        },
    )
    .ok()?;
    (!network.interrupted).then_some(network)
}
