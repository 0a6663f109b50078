//! What the motion of any kind of model gives.

use hamfit_core::{Error, ErrorKind, tidy};
use hamfit_prepare::{Hold, Knots};

/// A motion under way, of any kind of model.
pub trait Motion: Send + Sync {
    /// Moves on by `dt`, to `time` since the start.
    fn advance_to(&mut self, time: f64, dt: f64) -> Result<Uncertain, Error>;
}

/// What the standard errors of a forecast stand for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Band {
    /// There are none.
    #[default]
    None,
    /// The model's own motion, which is uncertain as its parameters are, and as a start is that was fitted.
    Uncertainty,
    /// A new measurement, which has random forces and the noise of its sensor too.
    Scatter,
}

impl Band {
    /// For the command and the Python package alone: the band that these two switches ask for.
    #[doc(hidden)]
    pub fn of_switches(uncertainty: bool, scatter: bool) -> Self {
        match (scatter, uncertainty) {
            (true, _) => Self::Scatter,
            (false, true) => Self::Uncertainty,
            (false, false) => Self::None,
        }
    }
}

/// How to follow the runs of a file.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Following {
    /// The rows at the start of each run that its initial state is fitted to. The default is a sixth of a period.
    pub lead: Option<usize>,
    /// The standard errors that are wanted.
    pub band: Band,
    /// Whether each row is estimated from all measurements of its run, in place of a free run. The model is then taken as exact.
    pub filter: bool,
}

/// A forecast state, with the standard error of each of its coordinates.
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
    /// The standard errors of the leading values, those of the state and of the sensors. Empty unless they were asked for.
    pub standard_errors: Vec<f64>,
}

/// Enough of `state` to recognise it by.
pub fn shown(state: &[f64]) -> String {
    const MOST: usize = 16;
    let more = if state.len() > MOST { " and more" } else { "" };
    format!("{:?}{more}", &state[..state.len().min(MOST)])
}

/// The error of a simulation that failed at this `time`, in a step from this `state`.
pub(crate) fn diverged(time: f64, state: &[f64]) -> Error {
    let time = tidy(time);
    let message = format!(
        "the simulation diverged at t = {time}, from the state {}: the orbit runs off to infinity or into a \
         singularity; start nearer the data or simulate a shorter time",
        shown(state)
    );
    Error::new(ErrorKind::Diverged, message)
}

/// The same for a run beside a file.
pub(crate) fn run_diverged() -> Error {
    let problem = "the simulation diverged: the motion runs off to infinity or into a singularity; check that the file's units and \
                   inputs are those of the fit";
    Error::new(ErrorKind::Diverged, problem)
}

/// The error of a run whose `lead` gives no start.
pub(crate) fn short_lead(lead: usize) -> Error {
    Error::data(format!(
        "its first {lead} row(s) do not show the whole state; raise --lead"
    ))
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
