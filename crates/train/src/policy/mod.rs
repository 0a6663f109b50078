//! The decisions of a fit. Each is a small type that sees only numbers, and is tested alone.

mod sample;
mod stopping;
mod substeps;
mod window;
mod work;

pub(crate) use sample::{SampleSize, is_overfitted};
pub(crate) use stopping::{Lull, Plateau, Stopping};
pub(crate) use substeps::Substeps;
pub(crate) use window::{WindowLength, noisy_span};
pub use work::work_limit;
pub(crate) use work::{ADJOINT_PASSES, PRODUCT_PASSES, Work, sampled_rows};

/// How a round of Gauss–Newton went.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Signs {
    /// The residual, relative to the spread.
    pub(crate) training: f64,
    /// The mean error of held-out forecasts, relative to the spread.
    pub(crate) forecast: f64,
    /// The integrator's error over the residual.
    pub(crate) step_error: f64,
    /// The residual is as small as the model's family can make it.
    pub(crate) is_exact: bool,
    /// The sample is too small for the model.
    pub(crate) is_overfitted: bool,
    /// The residual fell by less than a tenth.
    pub(crate) is_slow: bool,
    /// The parameters moved by much less than their uncertainty.
    pub(crate) is_stalled: bool,
    /// The implicit equations often failed to converge.
    pub(crate) is_hindered: bool,
}

impl Signs {
    /// Whether more rounds on the same windows would gain nothing.
    pub(crate) fn is_settled(&self) -> bool {
        self.is_stalled || self.is_exact
    }
}
