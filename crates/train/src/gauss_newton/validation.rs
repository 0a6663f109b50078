//! How an estimate does on the stretches that tune a fit.

use hamfit_prepare::Stretches;

use super::estimate::Estimate;
use super::schedule::Schedule;
use crate::{Fittable, Forecaster, Grid, Noise};

/// The most intervals in their windows. Their residual is then known to about 1%.
const VALIDATION_INTERVALS: usize = 4000;
/// Held-out forecasts have about this many intervals together, and their number lies in this range.
const FORECAST_INTERVALS: usize = 2000;
const FEWEST_FORECASTS: usize = 64;
const MOST_FORECASTS: usize = 512;
/// A forecast that misses by more than this many spreads is simply lost.
const LOST: f64 = 2.0;

impl<D: Fittable> Schedule<'_, D> {
    /// The residual of `estimate` in held-out windows like those of `grid`, relative to the spread. `None` if the flow fails. The
    /// fitted windows have the residual `training`.
    pub(crate) fn held_out_residual(
        &self,
        estimate: &Estimate,
        grid: Grid,
        training: f64,
    ) -> Option<f64> {
        let over = |sample: usize| {
            let mut problem = self
                .problem(&self.validation, estimate, Grid { sample, ..grid })
                .ok()?;
            problem.find_gross();
            Some(problem.statistics(&estimate.noise).relative)
        };
        // A fit that seems exact would end here, and can still be far off in rare states. Only many windows show those.
        if training >= self.task.tolerance && grid.sample < VALIDATION_INTERVALS {
            let residual = over(grid.sample)?;
            if residual >= self.task.tolerance {
                return Some(residual);
            }
        }
        over(VALIDATION_INTERVALS)
    }

    /// The mean error of its held-out forecasts, relative to the spread.
    pub(crate) fn forecast_error(&self, estimate: &Estimate, grid: Grid) -> f64 {
        let Stretches { series, rows, .. } = &self.validation;
        let model = &self.model(estimate);
        let forecaster = Forecaster {
            series,
            model,
            integrator: self.task.integrator,
            stepping: self.stepping(grid),
            horizon: self.task.recording.period(),
            noise: &Noise::white(model.spreads()),
            fits_start: false,
            history: &[],
            memory: 0,
        };
        let length = self.window.typical.min(self.window.longest).max(1);
        let mut sum = 0.0;
        let mut count = f64::MIN_POSITIVE;
        for forecast in forecaster.run(
            rows,
            (FORECAST_INTERVALS / length).clamp(FEWEST_FORECASTS, MOST_FORECASTS),
        ) {
            for i in 0..series.data.dim() {
                for (_, error) in forecast.misses(&series.data, i, model.coordinates().turn(i)) {
                    sum += (error / model.spreads()[i]).abs().min(LOST);
                    count += 1.0;
                }
            }
        }
        sum / count
    }
}
