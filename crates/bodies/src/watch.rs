//! Progress.

/// Watches a fit.
pub trait Watch: Sync {
    /// Called after each pass over the data.
    fn passed(&self);

    /// Called when about this `fraction` of the work is done, and this share of the motion is left `unexplained`.
    fn reached(&self, fraction: f64, unexplained: f64);
}
