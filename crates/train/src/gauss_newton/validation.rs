//! How an estimate does on the stretches that tune a fit.

use hamfit_prepare::Stretches;

use super::estimate::Estimate;
use super::grid::Grid;
use super::schedule::Schedule;
use crate::{Fittable, Forecaster, Miss, Noise};

/// The most intervals in their windows. Their residual is then known to about 1%.
const VALIDATION_INTERVALS: usize = 4000;
/// Held-out forecasts have about this many intervals together, and their number lies in this range.
const FORECAST_INTERVALS: usize = 2000;
const FEWEST_FORECASTS: usize = 64;
const MOST_FORECASTS: usize = 512;
/// A forecast that misses by more than this many spreads is simply lost.
const LOST: f64 = 2.0;

/// How an estimate does on the held-out data, relative to the spread.
pub(crate) struct Validation {
    /// The residual in windows like the grid's, unless the flow fails.
    pub(crate) residual: Option<f64>,
    /// The mean error of forecasts.
    pub(crate) forecast: f64,
}

impl<D: Fittable> Schedule<'_, D> {
    pub(crate) fn validate(&self, estimate: &Estimate, grid: Grid) -> Validation {
        let smaller = Grid {
            sample: grid.sample.min(VALIDATION_INTERVALS),
            ..grid
        };
        let mut residual = None;
        if let Ok(mut problem) = self.problem(&self.validation, estimate, smaller) {
            problem.find_gross();
            residual = Some(problem.statistics(&estimate.noise).relative);
        }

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
            for Miss { column, error, .. } in forecast.misses(&series.data, model) {
                sum += (error / model.spreads()[column]).abs().min(LOST);
                count += 1.0;
            }
        }
        Validation {
            residual,
            forecast: sum / count,
        }
    }
}
