//! What both optimisers take and give.

use std::collections::BTreeMap;

use hamfit_core::{Integrator, States};
use hamfit_model::{Model, Precision};
use hamfit_prepare::{Recording, Rows};
use hamfit_solve::Budget;
use serde::{Deserialize, Serialize};

use crate::policy::{Substeps, Work};
use crate::{Fittable, Grid, Noise};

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

    /// Called wherever the fit could later be resumed. `state` makes the bytes to resume from.
    fn checkpoint(&mut self, state: &dyn Fn() -> Vec<u8>);
}

/// A fit to do.
pub struct Task<'a, D = Model> {
    /// The data.
    pub recording: &'a Recording,
    /// The stretches by which the fit chooses its windows and its end.
    pub tuning: &'a [Rows],
    /// The untrained model.
    pub model: D,
    /// The method that the model is fitted through.
    pub integrator: &'a dyn Integrator,
    /// The intervals in a window, if they are not to be chosen from the data.
    pub window: Option<usize>,
    /// The integrator's steps in an interval, likewise.
    pub substeps: Option<usize>,
    /// The most passes, in place of the limit on work.
    pub passes: Option<usize>,
    /// The work that it may do. Once the stop signal has come, it ends with the best model so far.
    pub budget: &'a Budget<'a>,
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

/// Why a fit ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    /// Nothing more was to be gained.
    Converged,
    /// It took as many passes as it was allowed.
    Passes,
    /// It reached the limit on work.
    Work,
    /// The same, in a search that has not tried all moves from the law that it ends with.
    WorkInSearch,
    /// The stop signal came.
    Stopped,
}

/// By how much the sensors' zeros of each run are known to be off.
pub type RunZeros = BTreeMap<usize, Vec<f64>>;

/// A finished fit.
#[derive(Debug)]
pub struct Outcome<D = Model> {
    /// The best model.
    pub model: D,
    /// The typical step of the integrator.
    pub step: f64,
    /// Every pass.
    pub history: Vec<Progress>,
    /// Why the fit ended.
    pub ending: Ending,
    /// How well the parameters are known.
    pub precision: Option<Precision>,
    /// What the model leaves unexplained.
    pub misfit: Option<Misfit>,
    /// The noise, as the fit allowed for it.
    pub noise: Noise,
    /// The zeros of the runs, if those differ. They were taken off the measurements.
    pub run_zeros: RunZeros,
    /// ln L of the fitted rows less Schwarz's price of the parameters, if the optimiser could tell.
    pub log_evidence: Option<f64>,
    /// The windows of its last pass, likewise.
    pub(crate) grid: Option<Grid>,
    /// The other laws that the data would allow.
    pub rivals: Vec<Rival<D>>,
    /// How the data was used.
    pub usage: Usage,
}

impl<D: Fittable> Outcome<D> {
    /// That of a fit which was stopped with no time left to examine its `model`.
    pub fn unexamined(model: D, step: f64, history: Vec<Progress>) -> Self {
        Self {
            noise: Noise::white(model.spreads()),
            model,
            step,
            history,
            ending: Ending::Stopped,
            precision: None,
            misfit: None,
            grid: None,
            log_evidence: None,
            run_zeros: RunZeros::new(),
            rivals: Vec::new(),
            usage: Usage::default(),
        }
    }
}

impl<D> Outcome<D> {
    /// The noise of a run whose zeros are not known. They scatter as those of the fitted runs do.
    pub fn noise_of_new_runs(&self) -> Noise {
        let mut noise = self.noise.clone();
        let freedom = (self.run_zeros.len().max(2) - 1) as f64;
        for (i, zero) in noise.zero.iter_mut().enumerate() {
            let known = self.run_zeros.values().filter_map(|zeros| zeros.get(i));
            *zero = zero.hypot((known.map(|zero| zero * zero).sum::<f64>() / freedom).sqrt());
        }
        noise
    }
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

impl<D: Fittable> Task<'_, D> {
    /// Some states of the training data.
    pub fn sample(&self) -> States {
        const STATES: usize = 128;
        self.recording
            .sample(&self.recording.training, STATES)
            .states
    }

    /// Whether the stop signal has come.
    pub fn is_stopped(&self) -> bool {
        self.budget.stop().is_set()
    }

    /// Why a fit ends that has taken these `passes`.
    pub(crate) fn ending(&self, passes: usize) -> Ending {
        match self.passes {
            _ if self.is_stopped() => Ending::Stopped,
            _ if self.fraction(passes) < 1.0 => Ending::Converged,
            Some(_) => Ending::Passes,
            None => Ending::Work,
        }
    }

    pub(crate) fn is_dense(&self, model: &D) -> bool {
        model.parameters().len() <= self.most_dense
    }

    /// Whether a network is to go on past the residual at which JᵀJ has no digits left to guide it.
    pub(crate) fn needs_digits(&self) -> bool {
        let traits = self.model.traits();
        let noise = self.recording.relative_noise().unwrap_or(0.0);
        traits.has_readout && self.tolerance.max(noise) < traits.exact_residual
    }

    /// The cost of Gauss–Newton on `model`.
    pub(crate) fn work(&self, model: &D) -> Work {
        match (self.is_dense(model), self.needs_digits()) {
            (false, _) => Work::by_products(model),
            (true, false) => Work::of(model),
            (true, true) => Work::of(model).keeping_digits(),
        }
    }

    /// The share of the limit that `passes` have used.
    pub(crate) fn fraction(&self, passes: usize) -> f64 {
        match self.passes {
            Some(most) => passes as f64 / most.max(1) as f64,
            None => self.budget.fraction(),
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
}

/// What is left when the model has been fitted to the training data.
#[derive(Debug, Clone, PartialEq)]
pub struct Misfit {
    /// The residual of each measured coordinate: its noise, if the model is right.
    pub noise: Vec<f64>,
    /// The share of the degrees of freedom that the random force takes up.
    pub forced: f64,

    /// The share of the innovations' variance that earlier ones foretell, if that is beyond chance; else zero.
    pub pattern: f64,
    /// Whether the sensors account for all of it.
    pub is_white: bool,
    /// The input that answers the noise, as under feedback.
    pub answering_input: Option<usize>,
    /// Whether the runs pull the parameters apart more than chance does.
    pub runs_differ: bool,
}

/// A law that the data cannot tell from the one that was chosen.
#[derive(Debug, Clone)]
pub struct Rival<D = Model> {
    /// The law.
    pub model: D,
    /// By how much its score is worse: −2 ln of its odds, with its plainness counted in.
    pub handicap: f64,
    /// Whether its energy has other terms, but no more of them.
    pub is_as_plain: bool,
}

impl<D> Rival<D> {
    /// Its odds against the law that was chosen.
    pub fn odds(&self) -> f64 {
        (-self.handicap.max(0.0) / 2.0).exp()
    }
}
