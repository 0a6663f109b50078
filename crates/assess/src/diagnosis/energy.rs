//! Whether the measurements gain or lose energy that the model does not, and how many levels they cover.

use hamfit_core::{Hamiltonian, States};
use hamfit_prepare::median;

use super::jumps::Jumps;
use super::{Case, Finding};
use crate::{Grade, percent};

/// A mean change is clear beyond this many standard errors.
const CLEAR: f64 = 3.5;
/// The fewest jumps from which their scatter is taken.
const FEWEST_JUMPS: usize = 4;
/// A change below this share of the swing's energy in each period does no harm to a fit.
const NEGLIGIBLE: f64 = 1e-3;
/// With friction in the model, only a change of this share is held against it. Its laws are never exact.
const BEYOND_FRICTION: f64 = 0.02;
/// Energies that scatter by less than this share of the swing's are one level.
const ONE_LEVEL: f64 = 0.05;
/// A swing has built up if it began below this share of its later size, and keeps that size to
/// within the same share.
const BUILT_UP: f64 = 0.7;

/// The typical energy of the motion in `states`: the mean of (p − p̄)·∂H/∂p, twice the kinetic energy.
fn swing_energy(case: &Case<'_>, states: &States) -> f64 {
    let model = &case.outcome.model;
    let d = model.coordinates().d();
    let mut gradient = States::default();
    model.gradient(states, &mut gradient);
    let mut sum = 0.0;
    for i in d..2 * d {
        let products = states.row(i).iter().zip(gradient.row(i));
        sum += products
            .map(|(p, rate)| (p - model.scaling().center[i]) * rate)
            .sum::<f64>();
    }
    (sum / states.len() as f64).abs()
}

fn typical_energy(case: &Case<'_>) -> f64 {
    swing_energy(
        case,
        &case.outcome.model.canonical(&case.coverage.landmarks()),
    )
}

struct Mean {
    value: f64,
    deviation: f64,
}

fn mean(values: &[f64]) -> Mean {
    let count = values.len() as f64;
    let value = values.iter().sum::<f64>() / count;
    Mean {
        value,
        deviation: (values.iter().map(|x| (x - value).powi(2)).sum::<f64>() / (count - 1.0)).sqrt(),
    }
}

pub(super) fn is_one_level(case: &Case<'_>, jumps: &Jumps) -> bool {
    let energies = case
        .outcome
        .model
        .value(&jumps.canonical(case, |jump| &jump.after));
    energies.len() >= FEWEST_JUMPS && mean(&energies).deviation < ONE_LEVEL * typical_energy(case)
}

pub(super) fn one_level() -> Finding {
    let text = "Only one energy level was seen, so at other amplitudes H is an extrapolation. Record runs of other amplitudes to test it.";
    Finding {
        text: text.to_owned(),
        ceiling: Grade::Good,
    }
}

/// Whether some run starts with a small swing that grows to a steady one. It needs no model, which
/// may be far off for such a run.
fn builds_up(case: &Case<'_>) -> bool {
    let recording = case.recording;
    let series = &recording.series;
    let scaling = case.outcome.model.scaling();
    let intervals = (recording.period() / recording.interval()).ceil() as usize;
    let size = |rows: &std::ops::Range<usize>| {
        let reach = |i: usize| {
            let values = || rows.clone().map(|n| series.value(n, i));
            (values().fold(f64::NAN, f64::max) - values().fold(f64::NAN, f64::min))
                / scaling.spread[i]
        };
        (0..series.dim / 2)
            .map(|i| reach(i).powi(2))
            .sum::<f64>()
            .sqrt()
    };
    let moving = |run: std::ops::Range<usize>| {
        let first = recording
            .training
            .iter()
            .find(|rows| run.contains(&rows.start))?;
        let last = recording
            .training
            .iter()
            .rfind(|rows| run.contains(&rows.start))?;
        Some(first.start..last.end)
    };
    series
        .data
        .runs()
        .filter(|run| run.len() > FEWEST_JUMPS * intervals)
        .filter_map(moving)
        .any(|rows| {
            let starts = rows
                .clone()
                .step_by(intervals)
                .filter(|start| start + intervals < rows.end);
            let sizes: Vec<f64> = starts
                .map(|start| size(&(start..start + intervals + 1)))
                .collect();
            let later = &sizes[sizes.len() / 2..];
            median(later.to_vec()).is_some_and(|steady| {
                sizes[0] < BUILT_UP * steady && later.iter().all(|&size| size > BUILT_UP * steady)
            })
        })
}

/// Energy that grows or decays in the data, and not in the model.
pub(super) fn trend(case: &Case<'_>, jumps: &Jumps) -> Option<Finding> {
    const FED: &str = "Something feeds the motion, which neither H nor friction can describe.";
    let model = &case.outcome.model;
    if case.assessment.grade != Grade::Good && builds_up(case) {
        let text = format!("The energy grows at small amplitude, until the swing is steady. {FED}");
        return Some(Finding {
            text,
            ceiling: Grade::Fair,
        });
    }
    let before = model.value(&jumps.canonical(case, |jump| &jump.before));
    let after = model.value(&jumps.canonical(case, |jump| &jump.after));
    let unit = typical_energy(case) / case.recording.period();
    let gains: Vec<f64> = (0..jumps.0.len())
        .map(|k| (after[k] - before[k]) / (jumps.0[k].span * unit))
        .collect();
    let gain = mean(&gains);
    let is_clear = gains.len() >= FEWEST_JUMPS
        && gain.value.abs() * (gains.len() as f64).sqrt() > CLEAR * gain.deviation;
    let least = if model.has_friction() && gain.value < 0.0 {
        BEYOND_FRICTION
    } else {
        NEGLIGIBLE
    };
    if !is_clear || gain.value.abs() < least {
        return None;
    }
    let rate = percent(gain.value.abs());
    let text = match (gain.value > 0.0, model.has_friction()) {
        (true, true) if !model.friction(1.0, None).is_empty() && gain.value < BEYOND_FRICTION => {
            return None;
        }
        (true, _) => format!(
            "The measured energy grows beyond the model's, by about {rate} in each period. {FED}"
        ),
        (false, false) => {
            format!("The measured energy decays, by about {rate} in each period. Add --damping.")
        }
        (false, true) => format!(
            "The measured energy decays faster than the model's, by about {rate} in each period. The friction follows another law."
        ),
    };
    Some(Finding {
        text,
        ceiling: Grade::Fair,
    })
}
