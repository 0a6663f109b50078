//! Puts a finished model of any kind to work: its equilibria, its linear behaviour, its orbits, and its forecasts of
//! other recordings. All of it asks only what [`Fitted`] offers.

mod curves;
mod experiment;
mod linear;
mod orbits;
mod response;
mod rest;
mod score;

pub use curves::{ForceCurve, force_curves};
pub use experiment::{Experiment, next_experiment};
use hamfit_core::Error;
pub use linear::{Linearization, Pole, linearize, poles_at_rest};
pub use orbits::{Exponent, Swing, backbone, lyapunov_exponents, section};
pub use response::{Gain, response};
pub use rest::{Equilibrium, equilibria, inputs_for};
pub(crate) use rest::{is_stable, rest_near};
pub use score::{Scorecard, compare, score};

use crate::Fitted;
use crate::region::slopes;
pub use crate::region::{InputPort, Region};

/// The most entries in a state that is analysed.
const MOST_STATES: usize = 256;

/// The region of `model`, unless it has too many states to be analysed.
fn region_of(model: &dyn Fitted) -> Result<Region, Error> {
    let count = model.columns().len();
    if count > MOST_STATES {
        return Err(Error::usage(format!(
            "the model has {count} states, and this works for at most {MOST_STATES}; use `simulate`"
        )));
    }
    model.region()
}

/// `errors[k]`, if there are errors and that one is finite.
fn error_at(errors: &Option<Vec<f64>>, k: usize) -> Option<f64> {
    errors
        .as_ref()?
        .get(k)
        .copied()
        .filter(|error| error.is_finite())
}
