//! A first law, from the weak form.

use std::ops::Range;

use hamfit_pairs::{Cutoff, Edge, Stepping};
use hamfit_prepare::median;
use hamfit_solve::norm;
use hamfit_train::Error;

use super::{Task, Wanted};
use crate::fitter::{Fitted, Fitter};
use crate::frames::FEWEST;
use crate::monitor::Monitor;
use crate::search::{Dictionary, Wishes, searched};
use crate::survey::neighbour_distance;
use crate::weights::Weights;
use crate::windows::{Method, Stencil, weak_signal};
use crate::{Frames, spread};

/// The residuals that the weak form uses, and the fewest windows.
const RESIDUALS: usize = 12_000;
const LEAST_WINDOWS: usize = 6;
/// Windows widen until noise is this share of the accelerations that they show. They stop short of that where fewer than
/// this many residuals would be left, unless noise is still above the larger share.
const QUIET: f64 = 0.01;
const FEW_RESIDUALS: usize = 1000;
const LOUD: f64 = 0.2;
/// Forces are first sought among this many neighbours, which is thrice those within a usual cutoff in a liquid.
const NEIGHBOURS: usize = 200;
/// A force that ends beyond this share of the distance that was searched may well go on. Then eight times the neighbours are taken.
const AT_THE_END: f64 = 0.9;

/// Windows of this `length`. Their weights fall off so fast that they may overlap by half.
fn overlapping(frames: &Frames, length: usize) -> Vec<Range<usize>> {
    let firsts = frames.stretches.iter().flat_map(|rows| {
        (rows.start..(rows.end + 1).saturating_sub(length)).step_by(length.div_ceil(2))
    });
    let all: Vec<Range<usize>> = firsts.map(|first| first..first + length).collect();
    spread(&all, (2 * RESIDUALS / frames.dim()).max(LEAST_WINDOWS))
}

/// The share of the accelerations in `windows` that is noise, in the typical channel.
fn noise_share(frames: &Frames, windows: &[Range<usize>], noise: &[f64]) -> f64 {
    let gain = norm(
        Stencil::new(&frames.times[windows[0].clone()])
            .positions
            .iter()
            .copied(),
    );
    let shares = weak_signal(frames, windows)
        .into_iter()
        .zip(noise)
        .step_by(2)
        .map(|(signal, noise)| gain * noise / signal);
    median(shares.filter(|share| share.is_finite()).collect()).unwrap_or(0.0)
}

/// Windows in which the accelerations stand out from the `noise`.
fn weak_windows(frames: &Frames, noise: &[f64]) -> Vec<Range<usize>> {
    let mut windows = overlapping(frames, FEWEST);
    loop {
        let share = noise_share(frames, &windows, noise);
        let wider = overlapping(frames, 2 * windows[0].len() - 1);
        let are_few = wider.len() * frames.bodies.space * frames.bodies.bodies() < FEW_RESIDUALS;
        if share < QUIET || wider.len() < LEAST_WINDOWS {
            return windows;
        }
        // Where noise is all that is seen, its share stays near one however far it falls.
        if share < LOUD && (are_few || noise_share(frames, &wider, noise) > share) {
            return windows;
        }
        windows = wider;
    }
}

/// What is shared, with the cutoffs. Returns the distance that was searched, too.
fn shared(task: &Task<'_>, fitter: &Fitter<'_>, signal: &Weights) -> Option<(Fitted, f64)> {
    let frames = fitter.frames;
    let limit = frames
        .bodies
        .cell
        .map_or(f64::INFINITY, |cell| cell.reach());
    let mut neighbours = NEIGHBOURS;
    loop {
        let reach = task
            .cutoff
            .unwrap_or(neighbour_distance(frames, neighbours).min(limit));
        let cutoff = reach.is_finite().then_some(Cutoff {
            radius: reach,
            edge: Edge::Sharp,
            is_given: task.cutoff.is_some(),
        });
        let mut own = task.own.to_vec();
        for potential in &mut own {
            potential.cutoff = cutoff.map(|cutoff| Cutoff {
                is_given: true,
                ..cutoff
            });
        }
        let wishes = Wishes {
            cutoff,
            own: &own,
            is_one_potential: matches!(task.wanted, Wanted::Written { .. }),
            has_friction: task.has_friction,
        };
        let mut fitted = fitter.choose_sharing(&wishes, signal)?;
        fitter.choose_field(&mut fitted);
        for p in searched(&fitted.law) {
            fitter.choose_cutoff(&mut fitted, p, reach);
        }
        let goes_on = searched(&fitted.law)
            .into_iter()
            .any(|p| fitted.law.potentials[p].range() > AT_THE_END * reach);
        if !goes_on || reach >= limit || task.cutoff.is_some() || fitter.budget.is_over() {
            return Some((fitted, reach));
        }
        neighbours *= 8;
    }
}

/// The weak form of `frames`, the best law by it, and the distance within which forces were sought.
pub(super) fn first_law<'a>(
    task: &Task<'a>,
    frames: &'a Frames,
    noise: &[f64],
    dictionary: &Dictionary,
    monitor: &'a Monitor<'a>,
) -> Result<(Fitter<'a>, Fitted, f64), Error> {
    let windows = weak_windows(frames, noise);
    let signal = Weights::new(weak_signal(frames, &windows));
    tracing::debug!(
        "the weak form has {} windows of {} frames",
        windows.len(),
        windows[0].len()
    );
    let fitter = Fitter {
        frames,
        method: Method::Weak,
        windows,
        stepping: Stepping {
            integrator: task.integrator,
            budget: Some(task.budget),
            ..Stepping::EXACT
        },
        budget: task.budget,
        ignores_gross: task.ignores_gross,
        is_patient: false,
        monitor,
    };
    let no_law = || {
        Error::Data("no force between the bodies can be computed; check that no two stand in one place, and your own terms".to_owned())
    };
    let (mut fitted, reach) = shared(task, &fitter, &signal).ok_or_else(no_law)?;
    monitor.reached(0.15, fitted.weights.typical_ratio_to(&signal).sqrt());

    match task.wanted {
        Wanted::Formula => {
            for is_first in [true, false] {
                for p in searched(&fitted.law) {
                    if is_first {
                        fitter.first_terms(&mut fitted, p, dictionary);
                    } else {
                        fitter.choose_terms(&mut fitted, p, dictionary);
                    }
                    if fitted.law.potentials[p].cutoff.is_some() && is_first {
                        fitter.choose_cutoff(&mut fitted, p, reach);
                    }
                    if reach.is_infinite() {
                        fitter.try_without_cutoff(&mut fitted, p);
                    }
                }
                fitter.choose_field(&mut fitted);
            }
        }
        Wanted::Spline => fitter.choose_knots(&mut fitted, true),
        Wanted::Written { energy, unit } => {
            let undefined = || {
                Error::Data("the written `energy` is infinite or undefined at some distances in the data; check it, and the start values of its constants".to_owned())
            };
            fitted = fitter
                .with_energy(&fitted, energy, unit)
                .ok_or_else(undefined)?;
            if fitted.law.potentials[0].cutoff.is_some() {
                fitter.choose_cutoff(&mut fitted, 0, reach);
            }
            if reach.is_infinite() {
                fitter.try_without_cutoff(&mut fitted, 0);
            }
            fitter.choose_field(&mut fitted);
        }
    }
    monitor.reached(0.3, fitted.weights.typical_ratio_to(&signal).sqrt());
    tracing::debug!("the weak form gives {}", fitted.law.outline());
    Ok((fitter, fitted, reach))
}
