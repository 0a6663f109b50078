//! What became of one window.

use std::ops::Range;

/// What became of one window.
#[derive(Debug, Clone, Default)]
pub(crate) struct Solved {
    pub(crate) frames: Range<usize>,
    /// The model less the data, frame by frame. In the weak form there is one for each position. A filter has its innovations here.
    pub(crate) residuals: Vec<f64>,
    /// The state of the model in each frame. The weak form has none.
    pub(crate) path: Vec<f64>,
    /// The path of a filter, less its corrections as they would go on in free flight. The other methods have none.
    pub(crate) uncorrected: Vec<f64>,
    /// For each free parameter, how the start follows it, if that is known.
    pub(crate) drifts: Vec<Vec<f64>>,
    /// Whether the search for the start gave up.
    pub(crate) is_lost: bool,
}

/// The frame from which a window is shot both ways. From there an error has half as long to grow.
pub(crate) fn middle(window: &Range<usize>) -> usize {
    window.start + (window.len() - 1) / 2
}

impl Solved {
    /// The state in frame `n`.
    pub(crate) fn state(&self, n: usize) -> &[f64] {
        let dim = self.path.len() / self.frames.len();
        &self.path[(n - self.frames.start) * dim..][..dim]
    }

    /// The start to expect after these `changes` of the free parameters.
    pub(crate) fn start_after(&self, changes: &[f64]) -> Vec<f64> {
        let mut start = self.state(middle(&self.frames)).to_vec();
        for (drift, change) in self.drifts.iter().zip(changes) {
            for (value, drift) in start.iter_mut().zip(drift) {
                *value += change * drift;
            }
        }
        start
    }
}
