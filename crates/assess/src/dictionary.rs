//! Tells a dictionary that lacks a term from data that no Hamiltonian explains better.
//!
//! Real instruments leave patterns in the residuals too, so a pattern alone proves nothing. It is
//! held against the formula only if a briefly trained network does much better.

use hamfit_report::significant;
use hamfit_train::Misfit;

use crate::Grade;

/// A misfit below this share of the motion is not worth a warning.
const NEGLIGIBLE: f64 = 1e-4;
/// A correlation between neighbouring residuals above this is a pattern.
const PATTERN: f64 = 0.1;
/// A network does much better if its error is below this share of the formula's.
const MUCH_BETTER: f64 = 0.6;
/// Residuals speak for themselves if most of them is pattern, and they are this share of the motion.
const MOSTLY_PATTERN: f64 = 0.5;
const LARGE: f64 = 0.05;

/// The warning that the dictionary does not explain the data, if it is due. `network` fits one, and
/// gives the error of its held-out forecasts.
pub fn dictionary_shortfall(
    misfit: &Misfit,
    grade: Grade,
    network: impl FnOnce() -> Option<f64>,
) -> Option<String> {
    if misfit.share <= NEGLIGIBLE || (misfit.systematic < PATTERN && grade != Grade::Poor) {
        return None;
    }
    let evidence = match network().map(|error| error / misfit.held_out) {
        Some(ratio @ ..MUCH_BETTER) => format!(
            "a network forecasts {} times better",
            significant(ratio.recip(), 2)
        ),
        _ if grade == Grade::Poor => "its forecasts fail".to_owned(),
        _ if misfit.systematic > MOSTLY_PATTERN && misfit.share > LARGE => {
            "its residuals are large and are not noise".to_owned()
        }
        _ => return None,
    };
    Some(format!(
        "The dictionary does not explain the data: {evidence}. Declare --angles or --particles, add \
         formula.terms in a config, or use --model mlp."
    ))
}
