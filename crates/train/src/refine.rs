//! The last fit of a law's constants: to all rows, in windows as long as the runs.
//!
//! A window forgets what came before it. Under white noise the error of a frequency falls with the windows' length, so
//! only whole runs give all that the rows can tell.

use hamfit_core::StepError;
use hamfit_prepare::Rows;

use crate::{Fittable, Grid, Outcome, RunZeros, Schedule, Start, Task};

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
    let set_up = |grid: Grid| {
        let start = Start::Moved(grid, &earlier.noise);
        schedule.set_up(earlier.model.clone(), is_free, start, &RunZeros::new())
    };
    let mut estimation = set_up(grid)?;
    if !estimation.follows(&earlier.noise) {
        return Ok(None);
    }
    let finer = estimation.accurate(schedule, grid);
    if finer != grid {
        estimation = set_up(finer)?;
    }
    let goes_on = |_| !schedule.task.budget.is_over();
    estimation.converge(ITERATIONS, f64::INFINITY, goes_on)?;
    // A force that stood in for an error of the constants is seen to be idle only once they have converged.
    for _ in 0..2 {
        if !estimation.choose_noise(schedule, finer) {
            break;
        }
        estimation.converge(ITERATIONS, f64::INFINITY, goes_on)?;
    }
    if !estimation.is_as_close_as(&earlier.noise) {
        return Ok(None);
    }
    let (review, _) = estimation.review(schedule)?;
    estimation
        .finish(schedule, finer, review, earlier.history.clone())
        .map(Some)
}

/// The model of the `earlier` fit of `task`, fitted anew to all of `stretches`. `None` if that fails, or no work is left for it.
pub fn refine<D: Fittable>(
    task: &Task<'_, D>,
    stretches: &[Rows],
    earlier: &Outcome<D>,
) -> Option<Outcome<D>> {
    let precision = earlier.precision.as_ref()?;
    let count = earlier.model.parameters().len();
    let is_free: Vec<bool> = (0..count).map(|j| !precision.is_held(j)).collect();
    let schedule = Schedule::over(task, stretches);
    let useful = (FORGOTTEN / earlier.misfit.as_ref()?.forced) as usize;
    let work = (task.budget.limit() - task.budget.spent()) / (2 * ITERATIONS) as f64;
    for grid in schedule.whole_grids(earlier.grid?, &earlier.model, useful, work) {
        if task.budget.is_over() {
            break;
        }
        match fit(&schedule, grid, earlier, &is_free) {
            Ok(Some(outcome)) if !task.budget.is_over() => {
                tracing::debug!("all rows are fitted with {grid}: {:.2?}", outcome.noise);
                return Some(outcome);
            }
            _ => tracing::debug!("all rows cannot be fitted with {grid}"),
        }
    }
    None
}
