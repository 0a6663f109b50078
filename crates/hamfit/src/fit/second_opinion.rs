//! Tells a dictionary that lacks a term from data that no Hamiltonian explains better.
//!
//! Real instruments leave patterns in the residuals too, so a pattern alone proves nothing. It is
//! held against the formula only if a briefly trained network does much better.

use std::sync::atomic::AtomicBool;

use hamfit_core::States;
use hamfit_report::significant;
use hamfit_train::{Outcome, Task};

use super::Watcher;
use super::plan::{Method, Plan};
use crate::{Grade, ModelKind, Options};

/// The share of a full fit's work that the network gets.
const EFFORT: f64 = 0.1;
/// A misfit below this share of the motion is not worth a warning.
const NEGLIGIBLE: f64 = 1e-4;
/// A correlation between neighbouring residuals above this is a pattern.
const PATTERN: f64 = 0.1;

/// The forecast error of a network over that of the formula.
fn network_ratio(
    task: &Task<'_>,
    formula: &Outcome,
    options: &Options,
    sample: &States,
    stop: Option<&AtomicBool>,
) -> Option<f64> {
    let options = Options { model: ModelKind::Mlp, formula: Default::default(), ..options.clone() };
    let plan =
        Plan::new(&options, task.model.coordinates().clone(), task.model.scaling().clone(), sample, task.recording)
            .ok()?;
    let Method::GaussNewton(settings) = plan.method else { return None };
    tracing::debug!("the residuals show a pattern, so a network is fitted for comparison");
    let task = Task { model: plan.model, passes: None, effort: EFFORT * task.effort, resume: None, ..*task };
    let network = hamfit_train::gauss_newton(&task, settings, &mut Watcher { stop, ..Watcher::default() }).ok()?;
    Some(network.misfit?.held_out / formula.misfit.as_ref()?.held_out)
}

/// The warning that the dictionary does not explain the data, if it is due.
pub(super) fn on_formula(
    task: &Task<'_>,
    outcome: &Outcome,
    options: &Options,
    sample: &States,
    grade: Grade,
    stop: Option<&AtomicBool>,
) -> Option<String> {
    let misfit = outcome.misfit.as_ref().filter(|misfit| outcome.model.is_formula() && misfit.share > NEGLIGIBLE)?;
    if misfit.systematic < PATTERN && grade != Grade::Poor {
        return None;
    }
    let evidence = match network_ratio(task, outcome, options, sample, stop) {
        Some(ratio @ ..0.6) => format!("a network forecasts {} times better", significant(ratio.recip(), 2)),
        _ if grade == Grade::Poor => "its forecasts fail".to_owned(),
        _ if misfit.systematic > 0.5 && misfit.share > 0.05 => "its residuals are large and are not noise".to_owned(),
        _ => return None,
    };
    Some(format!(
        "The dictionary does not explain the data: {evidence}. Declare --angles or --particles, add formula.terms in a config, or use --model mlp."
    ))
}
