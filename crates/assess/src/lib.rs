//! Everything that judges a finished model: forecasts and their grade, diagnoses, modes and bands.
//!
//! This crate is plumbing for `hamfit`, which is the supported interface.

mod band;
mod corrected;
mod diagnosis;
mod grade;
mod modes;

pub use band::Band;
pub use corrected::CorrectedField;
pub use diagnosis::{Alias, Case, Finding, constant_findings};
pub use grade::{Assessment, Grade, Score, Subject};
pub use modes::{Mode, modes, swings};

/// A share as a percentage, to two digits.
pub fn percent(share: f64) -> String {
    format!("{}%", hamfit_report::significant(100.0 * share, 2))
}
