//! Everything that judges a finished model.
//!
//! This crate is plumbing for `hamfit`, which is the supported interface.

mod dictionary;
mod energy;
mod grade;

pub use dictionary::dictionary_shortfall;
pub use energy::energy_loss;
pub use grade::{Assessment, Grade, Score, forecasts};

/// A share as a percentage, to two digits.
pub fn percent(share: f64) -> String {
    format!("{}%", hamfit_report::significant(100.0 * share, 2))
}
