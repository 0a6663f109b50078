//! What both optimisers take and give.

use hamfit_core::{Integrator, States};
use hamfit_model::{Model, Precision};
use hamfit_prepare::{Recording, Rows};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::policy::{Substeps, Work, budget};
use crate::{Error, Misfit, Rival};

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

impl Progress {
    /// For the crates of this workspace alone.
    #[doc(hidden)]
    pub fn new(pass: usize, fraction: f64, training: f64) -> Self {
        Self {
            pass,
            fraction,
            training,
            validation: None,
        }
    }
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
    /// The stretches by which the fit chooses its windows and its end.
    pub tuning: &'a [Rows],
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
    /// The residual, relative to the spread, that is as good as exact.
    pub tolerance: f64,
    /// The most parameters for which Gauss–Newton forms JᵀJ.
    pub most_dense: usize,
    /// Whether networks may get wider than they start.
    pub may_widen: bool,
    /// The seed of all random choices.
    pub seed: u64,
    /// Whether gross residuals are all but ignored.
    pub ignores_gross: bool,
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
    /// The noise of each coordinate, as the fit weighed them.
    pub noise: Vec<f64>,
    /// How far the zero of each coordinate was seen to wander. Empty if none was.
    pub drift: Vec<f64>,
    /// The other laws that the data would allow.
    pub rivals: Vec<Rival>,
    /// How the data was used.
    pub usage: Usage,
}

/// What became of the training rows in the last pass.
#[derive(Debug, Clone, Copy, Default)]
pub struct Usage {
    /// The rows that were fitted.
    pub fitted: usize,
    /// The rows in windows over which the model could not be integrated.
    pub failed: usize,
    /// The values that were all but ignored for their gross residuals.
    pub gross: usize,
    /// The intervals between rows in a typical window.
    pub window: usize,
}

impl Task<'_> {
    /// Some states of the training data.
    pub(crate) fn sample(&self) -> States {
        const STATES: usize = 128;
        self.recording
            .sample(&self.recording.training, STATES)
            .states
    }

    /// The work that the fit may do, in multiply-adds.
    pub(crate) fn budget(&self) -> f64 {
        budget(&self.model, self.effort)
    }

    pub(crate) fn is_dense(&self, model: &Model) -> bool {
        model.parameters().len() <= self.most_dense
    }

    /// Whether H is linear in the output layers. With velocities it is not.
    pub(crate) fn has_linear_readout(&self) -> bool {
        self.model.traits().has_readout
            && self.model.observation().is_none()
            && !self.model.is_written()
    }

    /// Whether a network is to go on past the residual at which JᵀJ has no digits left to guide it.
    pub(crate) fn needs_digits(&self) -> bool {
        let traits = self.model.traits();
        let noise = self.recording.relative_noise().unwrap_or(0.0);
        traits.has_readout && self.tolerance.max(noise) < traits.exact_residual
    }

    /// The cost of Gauss–Newton on `model`.
    pub(crate) fn work(&self, model: &Model) -> Work {
        match (self.is_dense(model), self.needs_digits()) {
            (false, _) => Work::by_products(model),
            (true, false) => Work::of(model),
            (true, true) => Work::of(model).keeping_digits(),
        }
    }

    /// The share of the limit that `passes` have used, which `spent` this work.
    pub(crate) fn fraction(&self, passes: usize, spent: f64) -> f64 {
        match self.passes {
            Some(most) => passes as f64 / most.max(1) as f64,
            None => spent / self.budget(),
        }
    }

    /// The policy for rows that are `interval` apart.
    pub(crate) fn substeps_in(&self, interval: f64) -> Substeps {
        Substeps {
            given: self.substeps,
            interval,
            time_scale: self.recording.time_scale(),
            order: self.integrator.properties().order,
            exact_residual: self.tolerance,
        }
    }

    pub(crate) fn resumed<S: DeserializeOwned>(&self) -> Result<Option<S>, Error> {
        self.resume
            .map(|bytes| serde_json::from_slice(bytes).map_err(|_| Error::Checkpoint))
            .transpose()
    }
}

/// Offers `state` to the observer. JSON holds every finite `f64` exactly.
pub(crate) fn offer_checkpoint(observer: &mut dyn Observer, state: &impl Serialize) {
    observer.checkpoint(&|| serde_json::to_vec(state).unwrap_or_default());
}
