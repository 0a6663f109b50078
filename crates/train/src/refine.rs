//! The last fit of a law's constants: to all rows, in windows as long as the runs.
//!
//! A window forgets what came before it. Under white noise the error of a frequency falls with the windows' length, so
//! only whole runs give all that the rows can tell.

use hamfit_core::StepError;
use hamfit_prepare::{Prepared, Rows};

use crate::{Fittable, Grid, Noise, Outcome, RunZeros, Schedule, Source, Start, Task};

/// The most iterations, before and after the kinds of noise are chosen.
const ITERATIONS: usize = 12;
/// A filter has forgotten its start once the random force has taken up this many degrees of freedom.
const FORGOTTEN: f64 = 100.0;

/// `None` if the windows of `grid` are too long for the model to follow.
fn fit<'a, D: Fittable>(
    schedule: &Schedule<'a, D>,
    grid: Grid,
    earlier: &Outcome<D>,
    is_free: &[bool],
) -> Result<Option<Outcome<D>>, StepError> {
    let set_up = |grid: Grid, noise: &Noise| {
        let start = Start::Moved(grid, noise);
        schedule.set_up(earlier.model.clone(), is_free, start, &earlier.run_zeros)
    };
    let mut noise = earlier.noise.clone();
    let mut estimation = set_up(grid, &noise)?;
    if !estimation.follows(&earlier.noise) && grid.is_unbounded() && !noise.has(Source::Force) {
        // Chaos parts a long path from its rows. A random force holds it to them, and fades as the constants settle.
        noise = noise.guiding(&earlier.model, schedule.task.recording.time_scale());
        estimation = set_up(grid, &noise)?;
    }
    if !estimation.follows(&earlier.noise) {
        return Ok(None);
    }
    let finer = estimation.accurate(schedule, grid);
    if finer != grid {
        estimation = set_up(finer, &noise)?;
    }
    let goes_on = |_| !schedule.task.budget.is_over();
    estimation.converge(ITERATIONS, f64::INFINITY, goes_on)?;
    // A force that stood in for an error of the constants is seen to be idle only once they have converged.
    for _ in 0..2 {
        if !grid.is_unbounded() || !estimation.choose_noise(&Source::OPTIONAL) {
            break;
        }
        estimation.converge(ITERATIONS, f64::INFINITY, goes_on)?;
    }
    if grid.is_unbounded() && estimation.weigh_weak_force() {
        estimation.converge(ITERATIONS, f64::INFINITY, goes_on)?;
    }
    if !estimation.is_as_close_as(&earlier.noise)
        || (grid.is_unbounded() && estimation.leaves_pattern())
    {
        return Ok(None);
    }
    let (review, _) = estimation.review(schedule)?;
    estimation
        .finish(schedule, finer, review, earlier.history.clone())
        .map(Some)
}

/// The model of the `earlier` fit of `task`, fitted anew to all rows of `prepared`. `None` if that fails, or no work is left for it.
pub fn refine<D: Fittable>(
    task: &Task<'_, D>,
    prepared: &Prepared,
    earlier: &Outcome<D>,
) -> Option<Outcome<D>> {
    let precision = earlier.precision.as_ref()?;
    let count = earlier.model.parameters().len();
    let is_free: Vec<bool> = (0..count).map(|j| !precision.is_held(j)).collect();
    // Longer windows would pile up a pattern. Then the windows stay as they were, and the held-out rows get their own.
    let misfit = earlier.misfit.as_ref()?;
    let is_explained = misfit.pattern == 0.0;
    let mut pieces = [
        &prepared.recording.training[..],
        &prepared.tuning,
        &prepared.test,
    ]
    .concat();
    pieces.sort_by_key(|rows| rows.start);
    pieces.dedup();
    let schedule = Schedule::over(
        task,
        if is_explained {
            &prepared.stretches
        } else {
            &pieces
        },
    );
    let useful = if is_explained {
        (FORGOTTEN / misfit.forced) as usize
    } else {
        0
    };
    let work = (task.budget.limit() - task.budget.spent()) / (2 * ITERATIONS) as f64;
    for grid in schedule.whole_grids(earlier.grid?, &earlier.model, useful, work) {
        if task.budget.is_over() {
            break;
        }
        match fit(&schedule, grid, earlier, &is_free) {
            Ok(Some(mut outcome)) if !task.budget.is_over() => {
                tracing::debug!("all rows are fitted with {grid}: {}", outcome.noise);
                let spreads = precision.law_spreads().to_vec();
                outcome.precision = outcome.precision.map(|own| own.with_law_spreads(spreads));
                outcome.run_zeros.clone_from(&earlier.run_zeros);
                return Some(outcome);
            }
            _ => tracing::debug!("all rows cannot be fitted with {grid}"),
        }
    }
    None
}

/// The noise that best describes what `outcome` leaves of `stretches`, whether or not it is the true one. `None` if the runs
/// are too short to show its kinds, or the flow fails.
pub fn likeliest_noise<D: Fittable>(
    task: &Task<'_, D>,
    stretches: &[Rows],
    outcome: &Outcome<D>,
) -> Option<Noise> {
    let schedule = Schedule::over(task, stretches);
    let grid = Schedule::<D>::sampled(outcome.grid?);
    let is_free = vec![false; outcome.model.parameters().len()];
    let zeros = RunZeros::new();
    let noise = &outcome.noise_of_new_runs();
    let start = Start::Moved(grid, noise);
    let fitted = schedule
        .set_up(outcome.model.clone(), &is_free, start, &zeros)
        .ok()?;
    let long = Schedule::<D>::sampled(schedule.for_noise(grid, &outcome.model));
    let shows_noise = schedule.shows_noise(long, &fitted.estimate, &fitted.shooting);
    let guided = shows_noise.then(|| fitted.guided(&schedule, long, &zeros))??;
    Some(guided.estimate.noise)
}
