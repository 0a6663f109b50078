//! Whether the measurements gain or lose energy that the model does not, and how many levels they cover.

use hamfit_core::{States, percent, short_way};
use hamfit_prepare::Rows;

use super::jumps::{Jump, Jumps};
use super::statistics::MUCH;
use super::{Case, Finding};
use crate::{Assessable, Grade};

/// A mean change is clear beyond this many standard errors, as this many batches of jumps give them.
/// Chance gets there once in 500 times.
const CLEAR: f64 = 4.0;
const BATCHES: usize = 12;
/// The fewest jumps from which their scatter is taken.
const FEWEST_JUMPS: usize = 4;
/// A change below this share of the swing's energy in each period does no harm to a fit.
const NEGLIGIBLE: f64 = 1e-3;
/// With friction in the model, only a change of this share is held against it. Its laws are never exact.
pub(super) const BEYOND_FRICTION: f64 = 0.02;
/// A change lowers the grade if it causes this share of the forecasts' square error beyond the noise.
/// Every real rig has some that is smaller than its other flaws.
const WEIGHTY: f64 = 1.0 / 3.0;
/// Energies that scatter by less than this share of the swing's are one level.
const ONE_LEVEL: f64 = 0.05;
/// A swing has built up if it began within this share of the least distance from the centre that it
/// has in the second half of its run, leaving aside one row in this many.
const BUILT_UP: f64 = 0.6;
const LEAST_ONE_IN: usize = 10;
/// The rows at which that distance or a swing's energy is taken, and the most runs that are looked at.
const ROWS: usize = 200;
const RUNS: usize = 20;

/// The typical energy of the motion in `states`: the mean of (p − p̄)·∂H/∂p, twice the kinetic energy.
fn swing_energy(case: &Case<'_, impl Assessable>, states: &States) -> f64 {
    let model = &case.outcome.model;
    let Some(energy) = model.energy() else {
        return 0.0;
    };
    let d = model.coordinates().d();
    let mut gradient = States::default();
    energy.gradient(states, &mut gradient);
    let mut sum = 0.0;
    for i in d..2 * d {
        let products = states.row(i).iter().zip(gradient.row(i));
        sum += products
            .map(|(p, rate)| (p - model.center(i)) * rate)
            .sum::<f64>();
    }
    (sum / states.len() as f64).abs()
}

fn typical_energy(case: &Case<'_, impl Assessable>) -> f64 {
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

/// The energies of the windows, in rising order.
fn energies(case: &Case<'_, impl Assessable>, jumps: &Jumps) -> Vec<f64> {
    let Some(energy) = case.outcome.model.energy() else {
        return Vec::new();
    };
    let mut energies = energy.value(&jumps.canonical(case, |jump| &jump.after));
    energies.sort_by(f64::total_cmp);
    energies
}

fn are_one_level(case: &Case<'_, impl Assessable>, energies: &[f64]) -> bool {
    energies.len() >= FEWEST_JUMPS && mean(energies).deviation < ONE_LEVEL * typical_energy(case)
}

pub(super) fn is_one_level(case: &Case<'_, impl Assessable>, jumps: &Jumps) -> bool {
    are_one_level(case, &energies(case, jumps))
}

/// Which entries (i, j) of ∇²H change along the data. `None` unless the search chose H as a function of momenta.
fn varying_curvature(case: &Case<'_, impl Assessable>) -> Option<Vec<(usize, usize)>> {
    let model = &case.outcome.model;
    let dim = model.coordinates().dim();
    let is_chosen = case.composition().terms > 0 && !case.composition().is_written;
    if !is_chosen || model.coordinates().rates.is_some() {
        return None;
    }
    let mut hessians = States::default();
    model
        .energy()?
        .hessian(&case.coverage.landmarks(), &mut hessians);
    let varies = |&n: &usize| hessians.row(n).iter().any(|&x| x != hessians.row(n)[0]);
    let varying = (0..dim * dim).filter(varies);
    Some(varying.map(|n| (n / dim, n % dim)).collect())
}

/// Whether the search chose an H of momenta whose ∂²H/∂q∂p changes along the data.
fn has_varying_coupling(case: &Case<'_, impl Assessable>) -> bool {
    let d = case.outcome.model.coordinates().d();
    let is_coupling = |&(i, j): &(usize, usize)| i < d && (d..2 * d).contains(&j);
    varying_curvature(case).is_some_and(|entries| entries.iter().any(is_coupling))
}

/// On the level H = E, the motion stays the same if (H − E)² g is added to H, for any g. A sum of a kinetic and a potential
/// energy is the only one of its kind among those, and the shape of its orbit vouches for it. Any other law is just one of many.
/// So is the quadratic of a single ellipse, which is the orbit of every law with that symmetry.
pub(super) fn one_level(case: &Case<'_, impl Assessable>) -> Finding {
    let is_quadratic = varying_curvature(case).is_some_and(|entries| entries.is_empty());
    let is_ellipse = is_quadratic && case.outcome.model.coordinates().d() == 1;
    if is_ellipse || has_varying_coupling(case) {
        let text = "Only one energy level was seen. Many laws that mix positions and momenta give this very motion, and \
            differ at every other amplitude. Record runs of other amplitudes to decide.";
        return Finding {
            text: text.to_owned(),
            ceiling: Grade::Unconfirmed,
        };
    }
    let text = "Only one energy level was seen, so at other amplitudes H is an extrapolation. \
        Record runs of other amplitudes to test it.";
    Finding {
        text: text.to_owned(),
        ceiling: Grade::Good,
    }
}

/// With one position, a level shows only the shape and the pace of one orbit. Any function of H with a free constant can give two
/// orbits their paces, so a third is the first that tests it.
pub(super) fn two_levels(case: &Case<'_, impl Assessable>, jumps: &Jumps) -> Option<Finding> {
    if case.outcome.model.coordinates().d() != 1 || !has_varying_coupling(case) {
        return None;
    }
    let energies = energies(case, jumps);
    let gap = |n: &usize| energies[*n] - energies[n - 1];
    let widest = (1..energies.len()).max_by(|a, b| gap(a).total_cmp(&gap(b)))?;
    let (lower, upper) = energies.split_at(widest);
    let text = "Only two energy levels were seen. Many laws that mix the position and the momentum give both motions, and differ \
        at other amplitudes. Record a run of a third amplitude to decide.";
    (are_one_level(case, lower) && are_one_level(case, upper)).then(|| Finding {
        text: text.to_owned(),
        ceiling: Grade::Unconfirmed,
    })
}

/// Whether some run starts with a small swing that grows to a steady one. It needs no model, which
/// may be far off for such a run.
fn builds_up(case: &Case<'_, impl Assessable>) -> bool {
    let recording = case.recording;
    let model = &case.outcome.model;
    let distances = |stretches: &[Rows], most: usize| {
        let states = recording.sample(stretches, most).states;
        let square = |i: usize, k: usize| {
            (short_way(
                states.row(i)[k] - model.center(i),
                model.coordinates().turn(i),
            ) / model.spreads()[i])
                .powi(2)
        };
        (0..states.len())
            .map(|k| {
                (0..recording.series.dim)
                    .map(|i| square(i, k))
                    .sum::<f64>()
                    .sqrt()
            })
            .collect::<Vec<_>>()
    };
    let is_long =
        |run: &Rows| recording.series.span(run) > FEWEST_JUMPS as f64 * recording.period();
    recording
        .data()
        .runs()
        .filter(is_long)
        .take(RUNS)
        .any(|run| {
            let own: Vec<Rows> = recording
                .training
                .iter()
                .filter(|rows| run.contains(&rows.start))
                .cloned()
                .collect();
            let mut all = distances(&own, ROWS);
            let mut later = all.split_off(all.len() / 2);
            later.sort_by(f64::total_cmp);
            all.first()
                .is_some_and(|&first| first < BUILT_UP * later[later.len() / LEAST_ONE_IN])
        })
}

/// The energy of the swing around `jumps`.
fn level(case: &Case<'_, impl Assessable>, jumps: &[Jump]) -> f64 {
    let stretches: Vec<Rows> = jumps.iter().map(|jump| jump.rows.clone()).collect();
    let sample = case.recording.sample(&stretches, ROWS);
    swing_energy(case, &case.outcome.model.canonical(&sample.states))
}

/// The scatter of `gains` about a multiple of `levels`. Friction takes more from a larger swing, which is no noise.
fn deviation_from_proportion(gains: &[f64], levels: &[f64]) -> f64 {
    let ratio = mean(gains).value / mean(levels).value;
    let residuals: Vec<f64> = gains
        .iter()
        .zip(levels)
        .map(|(gain, level)| gain - ratio * level)
        .collect();
    mean(&residuals).deviation
}

/// The share of the squares of `jumps` that is due to a steady `gain`, as a share of the swing's energy in each period.
fn explained(case: &Case<'_, impl Assessable>, jumps: &Jumps, gain: f64) -> f64 {
    let dim = case.outcome.model.coordinates().dim();
    let mut steady = 0.0;
    let mut all = f64::MIN_POSITIVE;
    for jump in &jumps.0 {
        // The amplitude changes by half the energy's share, and each coordinate is one spread from the centre.
        steady += dim as f64 * (gain / 2.0 * jump.span / case.recording.period()).powi(2);
        all += (0..dim).map(|i| jump.size(case, i).powi(2)).sum::<f64>();
    }
    steady / all
}

/// Energy that grows or decays in the data, and not in the model.
pub(super) fn trend(case: &Case<'_, impl Assessable>, jumps: &Jumps) -> Option<Finding> {
    const FED: &str = "Something feeds the motion, which neither H nor friction can describe. Give it with --input, search for it with --damping --model formula, or write `forces` in a config.";
    let energy = case.outcome.model.energy()?;
    if case.assessment.grade != Grade::Good && !case.composition().may_be_fed && builds_up(case) {
        let text = format!("The energy grows at small amplitude, until the swing is steady. {FED}");
        return Some(Finding {
            text,
            ceiling: Grade::Fair,
        });
    }
    let before = energy.value(&jumps.canonical(case, |jump| &jump.before));
    let after = energy.value(&jumps.canonical(case, |jump| &jump.after));
    let unit = typical_energy(case) / case.recording.period();
    let gains: Vec<f64> = (0..jumps.0.len())
        .map(|k| (after[k] - before[k]) / (jumps.0[k].span * unit))
        .collect();
    // The noise of one window enters two jumps with opposite signs, so it cancels in a batch of them.
    let size = gains.len().div_ceil(BATCHES).max(1);
    let batches: Vec<f64> = gains.chunks(size).map(|batch| mean(batch).value).collect();
    let gain = mean(&batches);
    let levels: Vec<f64> = jumps
        .0
        .chunks(size)
        .map(|batch| level(case, batch))
        .collect();
    let deviation = gain
        .deviation
        .min(deviation_from_proportion(&batches, &levels));
    let is_clear = batches.len() >= FEWEST_JUMPS
        && gain.value.abs() * (batches.len() as f64).sqrt() > CLEAR * deviation;
    let least =
        if case.composition().may_be_fed || (case.composition().has_friction && gain.value < 0.0) {
            BEYOND_FRICTION
        } else {
            NEGLIGIBLE
        };
    if !is_clear || gain.value.abs() < least {
        return None;
    }
    // A model with friction has had its say on the energy. A trend is held against it only if it is much of what is left.
    if case.composition().has_friction && explained(case, jumps, gain.value) < MUCH {
        return None;
    }
    let rate = percent(gain.value.abs());
    let text = match (gain.value > 0.0, case.composition().has_friction) {
        (true, true) if case.composition().is_damped && gain.value < BEYOND_FRICTION => {
            return None;
        }
        (true, _) => format!(
            "The measured energy grows beyond the model's, by about {rate} in each period. {FED}"
        ),
        (false, false) => {
            format!("The measured energy decays, by about {rate} in each period. Add --damping.")
        }
        (false, true) => format!(
            "The measured energy decays faster than the model's, by about {rate} in \
             each period. The friction follows another law."
        ),
    };
    // The amplitude errs by half that share after a period, and by 1/√3 of this on average.
    let miss = gain.value.abs() / (2.0 * 3f64.sqrt());
    let is_weighty = miss.powi(2) > WEIGHTY * case.assessment.excess.powi(2)
        || case.assessment.grade != Grade::Good;
    Some(Finding {
        text,
        ceiling: if is_weighty { Grade::Fair } else { Grade::Good },
    })
}
