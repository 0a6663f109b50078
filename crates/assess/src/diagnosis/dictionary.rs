//! Tells a dictionary that lacks a term from data that no Hamiltonian explains better.
//!
//! Real instruments leave patterns in the residuals too, so a pattern alone proves nothing. It is
//! held against the formula only if a briefly trained network does much better.

use hamfit_core::{listed, significant};
use hamfit_prepare::count_rows;
use hamfit_train::Outcome;

use super::jumps::Jumps;
use super::statistics::SIGNIFICANT;
use super::{Case, Finding};
use crate::{Assessable, Grade};

/// A misfit below this share of the motion is not worth a warning.
const NEGLIGIBLE: f64 = 1e-4;
/// A network does much better if its error beyond the noise is below this share of the formula's.
const MUCH_BETTER: f64 = 0.6;
/// Below this share of the spread, a network also learns the flaws of a good instrument. There it
/// must do far better.
const SLIGHT: f64 = 2e-3;
const FAR_BETTER: f64 = 0.15;
/// Residuals speak for themselves if most of them follows from the state, and they are this share of the motion.
pub(super) const MOSTLY_PATTERN: f64 = 0.5;
const LARGE: f64 = 0.05;
/// A missing term that is half of the residual gives at least this correlation.
const SOME_PATTERN: f64 = 0.2;

/// The range in which a law that lacks something was tested.
fn approximation(case: &Case<'_, impl Assessable>) -> String {
    let range = |i: usize| {
        let (low, high) = case.coverage.range(i);
        format!(
            "`{}` from {} to {}",
            case.name(i),
            significant(low, 3),
            significant(high, 3)
        )
    };
    let ranges: Vec<String> = case.recording.series.primary().map(range).collect();
    format!(
        "It is only an approximation, and at best for {}.",
        listed(&ranges)
    )
}

pub(super) fn shortfall<M: Assessable>(
    case: &Case<'_, M>,
    jumps: [&Jumps; 2],
    network: impl FnOnce() -> Option<Outcome<M>>,
) -> Option<Finding> {
    let model = &case.outcome.model;
    let misfit = case
        .outcome
        .misfit
        .as_ref()
        .filter(|_| case.composition().is_law)?;
    if misfit.is_white && case.assessment.grade != Grade::Poor {
        return None;
    }
    let spread = model.spreads();
    let residual = |outcome: &Outcome<M>| {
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
    // What the network gains must be beyond chance in the test rows.
    let chance = SIGNIFICANT / count_rows(case.test) as f64;
    let excess = |residual: f64| (residual * residual - noise * noise).max(0.0);
    if excess(own) < chance * noise * noise || is_unpatterned {
        return None;
    }
    let evidence = match network().map(|network| residual(&network)) {
        Some(other)
            if excess(other) < enough * enough * excess(own)
                && own * own > (1.0 + chance) * other * other =>
        {
            format!(
                "a network fits it {} times better",
                significant(own / other, 2)
            )
        }
        _ if share > LARGE && pattern > Some(MOSTLY_PATTERN) => {
            "its residuals are large, and follow from the state".to_owned()
        }
        _ => return None,
    };
    let coordinates = model.coordinates();
    let is_plain = coordinates.angles().is_empty() && coordinates.particles.is_none();
    let declare = match coordinates.d() {
        0 => "Add",
        1 if is_plain => "Declare an angle with --angles, add",
        _ if is_plain => "Declare --angles or --particles, add",
        _ => "Add",
    };
    let approximation = approximation(case);
    if case.composition().has_written_law {
        let text = format!(
            "The written model does not explain the data: {evidence}. {approximation} Add --model formula to find what it lacks."
        );
        return Some(Finding {
            text,
            ceiling: Grade::Fair,
        });
    }
    let text = format!(
        "The dictionary does not explain the data: {evidence}. {approximation} {declare} formula.terms \
         in a config, or use --model mlp."
    );
    Some(Finding {
        text,
        ceiling: Grade::Fair,
    })
}
