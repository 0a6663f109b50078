//! Tells a dictionary that lacks a term from data that no Hamiltonian explains better.
//!
//! Real instruments leave patterns in the residuals too, so a pattern alone proves nothing. It is
//! held against the formula only if a briefly trained network does much better.

use hamfit_core::significant;
use hamfit_model::Restraint;
use hamfit_train::Outcome;

use super::jumps::Jumps;
use super::{Case, Finding};
use crate::Grade;

/// A misfit below this share of the motion is not worth a warning.
const NEGLIGIBLE: f64 = 1e-4;
/// A network does much better if its error is below this share of the formula's.
const MUCH_BETTER: f64 = 0.6;
/// Below this share of the spread, a network also learns the flaws of a good instrument. There it
/// must do far better.
const SLIGHT: f64 = 2e-3;
const FAR_BETTER: f64 = 0.15;
/// Residuals speak for themselves if most of them follows from the state, and they are this share of the motion.
const MOSTLY_PATTERN: f64 = 0.5;
const LARGE: f64 = 0.05;
/// A missing term that is half of the residual gives at least this correlation.
const SOME_PATTERN: f64 = 0.2;

pub(super) fn shortfall(
    case: &Case<'_>,
    jumps: [&Jumps; 2],
    network: impl FnOnce() -> Option<Outcome>,
) -> Option<Finding> {
    let model = &case.outcome.model;
    let misfit = case
        .outcome
        .misfit
        .as_ref()
        .filter(|_| model.traits().restraint == Restraint::FewTerms)?;
    if misfit.is_white && case.assessment.grade != Grade::Poor {
        return None;
    }
    let spread = &model.scaling().spread;
    let residual = |outcome: &Outcome| {
        case.residuals(outcome, case.test)
            .iter()
            .zip(spread)
            .map(|(r, spread)| r / spread)
            .sum::<f64>()
    };
    let own = residual(case.outcome);
    let share = own / case.assessment.scores.len() as f64;
    if share <= NEGLIGIBLE {
        return None;
    }
    // No model fits better than the noise allows.
    let noise: f64 = (0..misfit.noise.len())
        .map(|i| case.recording.white_noise(i).unwrap_or(0.0) / spread[i])
        .sum();
    let is_slight = share < SLIGHT;
    let enough = if is_slight { FAR_BETTER } else { MUCH_BETTER };
    // Nor can a network explain what does not follow from the state.
    let pattern = jumps
        .iter()
        .filter_map(|jumps| jumps.neighbour_correlation(case))
        .reduce(f64::max);
    let is_unpatterned = match pattern {
        Some(pattern) if is_slight => pattern < MOSTLY_PATTERN,
        Some(pattern) => pattern < SOME_PATTERN && case.assessment.grade == Grade::Good,
        None => is_slight,
    };
    if enough * own < noise || is_unpatterned {
        return None;
    }
    let evidence = match network().map(|network| residual(&network) / own) {
        Some(ratio) if ratio < enough => format!(
            "a network fits it {} times better",
            significant(ratio.recip(), 2)
        ),
        _ if share > LARGE && pattern > Some(MOSTLY_PATTERN) => {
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
    if model.equations().has_energy() {
        let text = format!(
            "The written model does not explain the data: {evidence}. Add --model formula to find what it lacks."
        );
        return Some(Finding {
            text,
            ceiling: Grade::Fair,
        });
    }
    let text = format!(
        "The dictionary does not explain the data: {evidence}. {declare} formula.terms \
         in a config, or use --model mlp."
    );
    Some(Finding {
        text,
        ceiling: Grade::Fair,
    })
}
