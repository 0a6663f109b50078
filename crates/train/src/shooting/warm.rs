//! What one pass over a tile leaves for the next, whose implicit steps are nearly the same.

use std::sync::Arc;

use hamfit_core::WarmStart;

/// The errors of all steps of a window may add up to this share of its residuals. That moves χ² by about a thousandth.
const HARMLESS: f64 = 1e-4;
/// The slopes are kept if a row has at most this many steps. They then take about as much memory as the rest of the tile.
const MOST_STEPS_IN_ROW: usize = 4;

/// The slopes of the stages in each step of a tile, and the error that its noise hides.
#[derive(Debug, Clone, Default)]
pub(super) struct WarmStarts {
    /// One step after another. Copies of a tile share them.
    slopes: Arc<Vec<f64>>,
    /// The values in one step.
    size: usize,
    tolerance: f64,
}

impl WarmStarts {
    /// Sets `next` for this `step`.
    pub(super) fn get(&self, step: usize, next: &mut WarmStart) {
        let slopes = self.slopes.get(step * self.size..(step + 1) * self.size);
        next.set(slopes.unwrap_or_default(), self.tolerance);
    }

    /// Whether the slopes of so many `steps` over so many `rows` are worth their memory.
    pub(super) fn are_affordable(steps: usize, rows: usize) -> bool {
        steps <= MOST_STEPS_IN_ROW * rows
    }

    /// Keeps the `slopes` that a pass found in so many `steps`.
    pub(super) fn keep(&mut self, slopes: Vec<f64>, steps: usize) {
        self.size = slopes.len() / steps.max(1);
        self.slopes = Arc::new(slopes);
    }

    /// Allows for the errors that a window of so many `steps` hides, if its residuals are this `share` of the spread.
    pub(super) fn allow_for(&mut self, share: f64, steps: usize) {
        self.tolerance = HARMLESS * share.min(1.0) / steps.max(1) as f64;
    }
}
