//! What both optimisers take and give.

use hamfit_core::Integrator;
use hamfit_model::{Model, Precision};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::{Error, Misfit, Recording};

/// The state of a fit after one pass: an epoch of Adam or an iteration of Gauss–Newton.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Progress {
    /// The number of passes so far.
    pub pass: usize,
    /// The share of the work limit that is used. Most fits converge before it reaches one.
    pub fraction: f64,
    /// Adam's loss, or Gauss–Newton's root mean square residual relative to the data's spread.
    pub training: f64,
    /// The same measure on the held-out data, when it was last taken.
    pub validation: Option<f64>,
}

/// Watches a fit.
pub trait Observer: Send {
    /// Called after each pass.
    fn progress(&mut self, progress: &Progress);

    /// Asked often. Once it is true, the fit ends with the best model so far.
    fn interrupted(&self) -> bool;

    /// Called wherever the fit could later be resumed. `state` makes the bytes to resume from.
    fn checkpoint(&mut self, state: &dyn Fn() -> Vec<u8>);
}

/// A fit to do.
pub struct Task<'a> {
    /// The data.
    pub recording: &'a Recording,
    /// The untrained model.
    pub model: Model,
    /// The method that the model is fitted through.
    pub integrator: &'a dyn Integrator,
    /// The intervals in a window, if they are not to be chosen from the data.
    pub window: Option<usize>,
    /// The integrator's steps in an interval, likewise.
    pub substeps: Option<usize>,
    /// The most passes, in place of the limit on work.
    pub passes: Option<usize>,
    /// A factor on the limit on work.
    pub effort: f64,
    /// The seed of all random choices.
    pub seed: u64,
    /// A state that an [`Observer`] was given by the same task.
    pub resume: Option<&'a [u8]>,
}

/// A finished fit.
#[derive(Debug)]
pub struct Outcome {
    /// The best model.
    pub model: Model,
    /// The typical step of the integrator.
    pub step: f64,
    /// Every pass.
    pub history: Vec<Progress>,
    /// Whether the observer ended the fit.
    pub interrupted: bool,
    /// How well the parameters are known.
    pub precision: Option<Precision>,
    /// What the model leaves unexplained.
    pub misfit: Option<Misfit>,
}

impl Task<'_> {
    /// The work that the fit may do, in multiply-adds. A core does about 2e10 a second. Larger
    /// systems get more, and so do those whose friction or masses have to be learned.
    pub(crate) fn budget(&self) -> f64 {
        let coordinates = self.model.coordinates();
        let richer = if coordinates.rates.is_some() || self.model.has_friction() { 1.5 } else { 1.0 };
        self.effort * 2e10 * (34.0 * richer * (coordinates.d() as f64).powf(1.6)).min(170.0)
    }

    /// The substeps to start with: enough for the implicit equations to contract.
    pub(crate) fn initial_substeps(&self, interval: f64) -> usize {
        self.substeps.unwrap_or((interval / (0.6 * self.recording.time_scale())).ceil() as usize).max(1)
    }

    pub(crate) fn resumed<S: DeserializeOwned>(&self) -> Result<Option<S>, Error> {
        self.resume.map(|bytes| serde_json::from_slice(bytes).map_err(|_| Error::Checkpoint)).transpose()
    }
}

/// Offers `state` to the observer. JSON holds every finite `f64` exactly.
pub(crate) fn offer_checkpoint(observer: &mut dyn Observer, state: &impl Serialize) {
    observer.checkpoint(&|| serde_json::to_vec(state).unwrap_or_default());
}
