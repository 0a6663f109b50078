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

impl Measured {
    /// For the crates of this workspace alone.
    #[doc(hidden)]
    pub fn new(name: String, value: f64, standard_error: Option<f64>) -> Self {
        Self {
            name,
            value,
            standard_error,
        }
    }
}
