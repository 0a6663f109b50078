//! Results with their errors.

/// A named value from a fit.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Measured {
    /// What it belongs to.
    pub name: String,
    /// Its value.
    pub value: f64,
    /// Its standard error, if the data determine it. It is zero for the value that sets the unit.
    pub standard_error: Option<f64>,
}

/// The interaction of two bodies at one distance.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct PairValue {
    /// Their potential energy.
    pub energy: f64,
    /// Its standard error.
    pub energy_error: f64,
    /// The force between them. A positive one repels.
    pub force: f64,
    /// Its standard error.
    pub force_error: f64,
}
