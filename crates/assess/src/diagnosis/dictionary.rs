//! Tells a dictionary that lacks a term from data that no Hamiltonian explains better.
//!
//! Real instruments leave patterns in the residuals too, so a pattern alone proves nothing. It is
//! held against the formula only if a briefly trained network does much better.

use hamfit_model::Restraint;
use hamfit_prepare::{HELD_OUT_SPAN, spread_out};
use hamfit_report::significant;
use hamfit_train::{Miss, Outcome};

use super::{Case, Finding};
use crate::{Grade, Subject};

/// A misfit below this share of the motion is not worth a warning.
const NEGLIGIBLE: f64 = 1e-4;
/// A network does much better if its error is below this share of the formula's.
const MUCH_BETTER: f64 = 0.6;
/// Residuals speak for themselves if most of them follows from the state, and they are this share of the motion.
const MOSTLY_PATTERN: f64 = 0.5;
const LARGE: f64 = 0.05;
/// The most windows in which the two are compared.
const WINDOWS: usize = 400;

/// The mean residual in windows of the test data, in spreads. Unlike a forecast's error it holds no
/// noise of the start.
fn test_residual(case: &Case<'_>, outcome: &Outcome) -> f64 {
    let recording = case.recording;
    let intervals = (HELD_OUT_SPAN * recording.time_scale() / recording.interval()).ceil() as usize;
    let windows = spread_out(&recording.series.windows(case.test, intervals), WINDOWS);
    let mut sum = 0.0;
    let mut count = 0.0;
    for path in Subject::new(outcome, case.integrator)
        .forecaster(recording)
        .fit(&windows)
    {
        for Miss { column, error } in path.misses(recording.data(), &outcome.model) {
            sum += (error / outcome.model.scaling().spread[column])
                .abs()
                .min(1.0);
            count += 1.0;
        }
    }
    sum / count
}

pub(super) fn shortfall(
    case: &Case<'_>,
    network: impl FnOnce() -> Option<Outcome>,
) -> Option<Finding> {
    let model = &case.outcome.model;
    let misfit = case
        .outcome
        .misfit
        .as_ref()
        .filter(|_| model.traits().restraint == Restraint::FewTerms)?;
    if misfit.share <= NEGLIGIBLE || (misfit.is_white && case.assessment.grade != Grade::Poor) {
        return None;
    }
    let evidence = match network()
        .map(|network| test_residual(case, &network) / test_residual(case, case.outcome))
    {
        Some(ratio @ ..MUCH_BETTER) => format!(
            "a network fits it {} times better",
            significant(ratio.recip(), 2)
        ),
        _ if misfit.systematic > MOSTLY_PATTERN && misfit.share > LARGE => {
            "its residuals are large, and follow from the state".to_owned()
        }
        _ => return None,
    };
    let coordinates = model.coordinates();
    let is_plain = coordinates.angles().is_empty() && coordinates.particles.is_none();
    let declare = match coordinates.d() {
        1 if is_plain => "Declare an angle with --angles, add",
        _ if is_plain => "Declare --angles or --particles, add",
        _ => "Add",
    };
    let text = format!(
        "The dictionary does not explain the data: {evidence}. {declare} formula.terms in a config, or use --model mlp."
    );
    Some(Finding {
        text,
        ceiling: Grade::Fair,
    })
}
