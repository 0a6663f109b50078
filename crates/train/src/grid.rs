//! The sizes of one problem of multiple shooting.

use serde::{Deserialize, Serialize};

/// How the data is cut for multiple shooting: into how many windows of what length, and into what steps.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Grid {
    /// The intervals in all windows of the sample together.
    pub(crate) sample: usize,
    /// The intervals in one window.
    pub(crate) window: usize,
    /// Whether longer windows were tried and did harm.
    pub(crate) is_capped: bool,
    /// Whether a window may be as long as a run.
    pub(crate) is_unbounded: bool,
    pub(crate) substeps: usize,
    /// The windows end by this time, if they are limited.
    pub(crate) until: Option<f64>,
}

impl Grid {
    /// The same grid, with only the windows that end by the time `until`.
    pub fn until(self, until: Option<f64>) -> Self {
        Self { until, ..self }
    }

    /// The same grid, with at least the sample of `other`.
    pub fn at_least(self, other: Self) -> Self {
        Self {
            sample: self.sample.max(other.sample),
            ..self
        }
    }

    /// The intervals in one window.
    pub(crate) fn intervals(self) -> usize {
        self.window
    }

    pub(crate) fn is_unbounded(self) -> bool {
        self.is_unbounded
    }

    /// Whether it tells more of the model. Longer windows do so only if the residuals are white noise, which they average.
    pub(crate) fn tells_more_than(self, earlier: Self, is_white: bool) -> bool {
        self.sample > earlier.sample || (is_white && self.window > earlier.window)
    }

    /// The grid to go back to for good, if the windows of `later` are longer.
    pub(crate) fn retreat_from(self, later: Self) -> Option<Self> {
        (later.window > self.window).then_some(Self {
            window: self.window,
            is_capped: true,
            ..later
        })
    }
}

impl std::fmt::Display for Grid {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "sample {}, window {}, substeps {}",
            self.sample, self.window, self.substeps
        )
    }
}
