//! What the motion of any kind of model gives.

use hamfit_core::{Error, ErrorKind, tidy};
use hamfit_prepare::{Hold, Knots};

/// A motion under way, of any kind of model.
pub trait Motion: Send + Sync {
    /// Moves on by `dt`, to `time` since the start.
    fn advance_to(&mut self, time: f64, dt: f64) -> Result<Uncertain, Error>;
}

/// A forecast state, with the standard error that the parameters give each of its coordinates.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Uncertain {
    /// The state.
    pub state: Vec<f64>,
    /// The standard errors.
    pub standard_errors: Vec<f64>,
}

/// One row of a run that a model followed.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Followed {
    /// The number of its trajectory, from 0.
    pub trajectory: usize,
    /// Its time.
    pub time: f64,
    /// The values of the model's `followed_columns`.
    pub values: Vec<f64>,
}

/// Enough of `state` to recognise it by.
pub fn shown(state: &[f64]) -> String {
    const MOST: usize = 16;
    let more = if state.len() > MOST { " and more" } else { "" };
    format!("{:?}{more}", &state[..state.len().min(MOST)])
}

pub(crate) fn diverged(time: f64, state: &[f64]) -> Error {
    let time = tidy(time);
    let message = format!(
        "the simulation diverged at t = {time}, from the state {}: the orbit runs off to infinity or into a \
         singularity; start nearer the data or simulate a shorter time",
        shown(state)
    );
    Error::new(ErrorKind::Diverged, message)
}

/// An input that changes, with times counted from the start.
pub struct Waveform {
    /// Its place among the signals.
    pub signal: usize,
    /// Its values.
    pub knots: Knots,
    /// What it does between them.
    pub hold: Hold,
}
