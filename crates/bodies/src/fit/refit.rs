//! The last fit of a law's constants: to all frames, once it has its grade.

use hamfit_pairs::{Errors, Law, Stepping};
use hamfit_prepare::median;
use hamfit_train::Observer;

use super::{Outcome, Task, Wanted, affordable, forbid_negative_masses};
use crate::Frames;
use crate::fitter::Fitter;
use crate::monitor::Monitor;
use crate::weights::Weights;
use crate::windows::{MOST_STEPS, Method};

/// A few more frames move a parameter by less than its error. A move of this many errors shows that the fit has lost its way.
const ASTRAY: f64 = 4.0;
/// Nor do they widen the typical error by this factor, unless the longer windows pile up a misfit or the error of the steps.
const WIDER: f64 = 2.0;

/// How the last pass of a fit saw its frames.
#[derive(Debug)]
pub(super) struct LastPass {
    pub(super) method: Method,
    pub(super) pace: f64,
    /// A first guess of a velocity comes from the frames up to this far away.
    pub(super) reach: usize,
    pub(super) weights: Weights,
}

/// A copy of all `frames` that show a force, unless they are more than this `effort` pays for.
pub fn frames_to_refit(frames: &Frames, effort: f64) -> Option<Frames> {
    affordable(frames, effort)
        .is_none()
        .then(|| frames.part(&frames.usable_stretches()))
}

/// The law of the `earlier` fit of `task` and its errors, fitted anew to `all` frames. `None` if that fails, or the work does not
/// allow it. A spline could follow the noise of new frames, so it stays as it is.
pub fn refit(
    task: &Task<'_>,
    all: &Frames,
    earlier: &Outcome,
    observer: &mut dyn Observer,
) -> Option<(Law, Errors)> {
    if matches!(task.wanted, Wanted::Spline) || task.budget.is_over() {
        return None;
    }
    let Outcome { law, last, .. } = earlier;
    let fitter = Fitter {
        frames: all,
        method: last.method,
        windows: Vec::new(),
        stepping: Stepping {
            pace: last.pace,
            integrator: task.integrator,
            most_steps: MOST_STEPS,
            budget: Some(task.budget),
        },
        ignores_gross: task.ignores_gross,
        is_patient: false,
        monitor: &Monitor::after(observer, earlier.passes, earlier.unexplained),
        budget: task.budget,
    };
    let weights = last.weights.without_outliers();
    let (mut fitter, starts) =
        fitter.with_windows(all.windows(earlier.window), law, &weights, last.reach)?;
    let mut fitted = fitter.settle_at_pace(law.clone(), &weights, &starts)?;
    let errors = fitter.errors(&fitted)?;
    forbid_negative_masses(&fitter, &mut fitted, &errors);

    let [old, new] = [law, &fitted.law].map(Law::parameters);
    let allowed = earlier.errors.of(law, Law::parameters);
    let has_stayed = (0..old.len()).all(|j| (new[j] - old[j]).abs() <= ASTRAY * allowed[j]);
    let widened = errors.of(&fitted.law, Law::parameters);
    let ratios = errors.places.iter().map(|&j| widened[j] / allowed[j]);
    let is_as_sure = median(ratios.collect()).is_some_and(|ratio| ratio < WIDER);
    let has_lost = fitted.pass.windows.iter().any(|window| window.is_lost);
    (has_stayed && is_as_sure && !has_lost && !task.budget.is_over())
        .then_some((fitted.law, errors))
}
