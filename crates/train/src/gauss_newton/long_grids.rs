//! The grids with the longest windows: those that show the kinds of noise, and those of the last fit.

use hamfit_prepare::LONGEST_WINDOW;

use super::estimate::Estimate;
use super::schedule::{LONGEST_RUN, Schedule};
use crate::Fittable;
use crate::Grid;
use crate::shooting::{NARROW, Shooting};

/// Windows tell kinds of noise apart if they are this many times as long as the shortest.
const NOISE_WINDOW: usize = 4;
/// In so many periods, and so many intervals in all, they also tell a random force from a slow fault of the sensor.
const NOISE_PERIODS: usize = 8;
const NOISE_SAMPLE: usize = 4000;
/// Each further try of the last fit has windows that are this many times shorter.
const SHORTER: usize = 4;

impl<D: Fittable> Schedule<'_, D> {
    /// `grid` with windows in which a slow noise shows, and with enough of them, as far as `model` can afford them.
    pub(crate) fn for_noise(&self, grid: Grid, model: &D) -> Grid {
        let window = match self.window.given {
            Some(_) => grid.window,
            None => (NOISE_PERIODS * self.reach())
                .min(LONGEST_WINDOW)
                .max(grid.window),
        };
        let sample = grid.sample.max(NOISE_SAMPLE.min(self.most(grid, model)));
        Grid {
            window,
            sample,
            ..grid
        }
    }

    /// Whether the windows of `grid` can tell kinds of noise apart, and `estimate` leaves any in its `problem`.
    pub(crate) fn shows_noise(
        &self,
        grid: Grid,
        estimate: &Estimate,
        problem: &Shooting<'_, D>,
    ) -> bool {
        let window = grid.window.min(self.window.typical);
        problem.is_dense
            && !estimate.is_linear
            && window >= NOISE_WINDOW * self.window.fewest
            && problem.statistics(&estimate.noise).relative >= self.task.tolerance
    }

    /// Grids of all the data for `model`, with windows from whole runs down to those of `earlier`. They have at most
    /// `useful` intervals, and `work` pays for an iteration on each.
    pub(crate) fn whole_grids(
        &self,
        earlier: Grid,
        model: &D,
        useful: usize,
        work: f64,
    ) -> Vec<Grid> {
        let grid = self.thinned(self.filled(earlier, model), model, work);
        let affordable = (work / self.task.work(model).usual(grid.substeps)) as usize / NARROW;
        let runs = self.training.rows.iter().map(|rows| rows.len() - 1).max();
        let mut window = runs
            .unwrap_or(0)
            .min(affordable)
            .min(useful)
            .min(LONGEST_RUN);
        let mut grids = Vec::new();
        while self.window.is_noisy && self.window.given.is_none() && window > earlier.window {
            grids.push(Grid {
                window,
                is_unbounded: true,
                ..grid
            });
            window /= SHORTER;
        }
        grids.push(grid);
        grids
    }

    /// `grid` with no more windows than it takes to measure the noise.
    pub(crate) fn sampled(grid: Grid) -> Grid {
        Grid {
            sample: grid.sample.min(NOISE_SAMPLE),
            ..grid
        }
    }
}
