//! Friction that acts where the model has none: between distant positions, or through a lever.
//!
//! A network has the same contacts as a formula, so comparing the two does not show it. The jumps do:
//! they follow the velocities, which those of a missing term of the energy do not.

use hamfit_core::{States, percent};

use super::energy::BEYOND_FRICTION;
use super::jumps::{Jump, Jumps};
use super::statistics::{MUCH, SIGNIFICANT, is_linear, left_by, powers};
use super::{Case, Finding};
use crate::{Assessable, Grade};

/// A relation is linear if a line leaves less than this share of its variance: 2% of its size.
const LINEAR: f64 = 0.02 * 0.02;

/// The part of the missing force on one position that follows the velocities.
struct Pattern {
    position: usize,
    /// Its share of the jumps' variance.
    share: f64,
    /// The share of the swing's energy that it takes or gives in a period.
    energy: f64,
}

/// The patterns that chance does not give.
fn patterns(case: &Case<'_, impl Assessable>, jumps: &Jumps) -> Vec<Pattern> {
    let d = case.outcome.model.coordinates().d();
    let jumps: Vec<&Jump> = jumps.0.iter().collect();
    let positions = powers(case, &jumps, 0..d, 1);
    let state = powers(case, &jumps, 0..2 * d, 1);
    let freedom = jumps.len() as f64 - state.len() as f64;
    let square_periods: f64 = jumps
        .iter()
        .map(|jump| (jump.span / case.recording.period()).powi(2))
        .sum();
    let mut patterns = Vec::new();
    for position in 0..d {
        let [before, after] = left_by(case, &jumps, d + position, [&positions, &state]);
        let gain = before - after;
        // Twice the logarithm of the likelihood ratio, less Akaike's price for the velocities.
        let evidence = freedom * (before / after).ln() - 2.0 * d as f64;
        if gain > MUCH * before && evidence > SIGNIFICANT {
            let amplitude = (gain / square_periods).sqrt();
            patterns.push(Pattern {
                position,
                share: gain / before,
                energy: 2.0 * amplitude,
            });
        }
    }
    patterns
}

/// Whether the friction alone chose H. Any weighting of a linear system's modes moves alike, so a fit
/// couples the masses until the friction that it has passes for the friction that there is.
fn rests_on_friction(case: &Case<'_, impl Assessable>) -> bool {
    let model = &case.outcome.model;
    let is_chosen = !case.composition().may_be_fed && !case.composition().has_written_law;
    let Some(energy) = model.energy().filter(|_| is_chosen) else {
        return false;
    };
    let d = model.coordinates().d();
    let observed = case.coverage.landmarks();
    let canonical = model.canonical(&observed);
    let mut gradient = States::default();
    energy.gradient(&canonical, &mut gradient);
    let state: Vec<&[f64]> = (0..2 * d).map(|i| canonical.row(i)).collect();
    let is_quadratic = (0..2 * d).all(|i| is_linear(gradient.row(i), &state, LINEAR));
    let has_own_masses =
        (d..2 * d).all(|i| is_linear(canonical.row(i), &[observed.row(i)], LINEAR));
    is_quadratic && !has_own_masses
}

/// Friction or another force of the velocities that the model lacks, if there is much of it or H depends on it.
pub(super) fn misplaced(case: &Case<'_, impl Assessable>, jumps: &Jumps) -> Option<Finding> {
    let model = &case.outcome.model;
    if model.coordinates().d() < 2 {
        return None;
    }
    let pattern = patterns(case, jumps)
        .into_iter()
        .max_by(|a, b| a.energy.total_cmp(&b.energy))?;
    if !case.composition().has_friction {
        let text = format!(
            "The velocities explain {} of the force that `{}` lacks, as with a Coriolis force or a magnetic one. \
             Write it as `forces` in a config.",
            percent(pattern.share),
            model.coordinates().names[pattern.position]
        );
        return (pattern.energy > BEYOND_FRICTION).then_some(Finding {
            text,
            ceiling: Grade::Fair,
        });
    }
    let consequence = if rests_on_friction(case) {
        " The masses may be coupled only to make up for it, so H may be wrong too."
    } else if pattern.energy > BEYOND_FRICTION {
        ""
    } else {
        return None;
    };
    let text = format!(
        "The friction is not the model's: the velocities explain {} of the force that `{}` lacks.{consequence} \
         --damping acts on each position and between two of them, which must share a unit and a direction. A network has only \
         neighbours in --q. Reorder or convert them, or write other friction as `forces` in a config.",
        percent(pattern.share),
        model.coordinates().names[pattern.position]
    );
    Some(Finding {
        text,
        ceiling: Grade::Fair,
    })
}
