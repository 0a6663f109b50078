//! A fit from beginning to end.

mod checkpoint;
mod coordinates;
mod plan;
mod second_opinion;

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use hamfit_core::Integrator;
use hamfit_model::{Calibration, Coverage, Restraint, Saved, Scaling};
use hamfit_prepare::{Preparation, Recording};
use hamfit_train::{Observer, Task};

use crate::model::Record;
use crate::{Data, Error, ErrorKind, Model, Options, Progress, Summary};
use checkpoint::Checkpoint;
use plan::{Method, Plan};

/// The states from which scales and coverage are measured.
const SAMPLE: usize = 8000;

/// Learns the Hamiltonian of `data`.
pub fn fit(data: &Data, options: &Options) -> Result<Model, Error> {
    Fit::new(data, options).run()
}

/// A fit with more than [`fit`] offers.
#[must_use]
pub struct Fit<'a> {
    data: &'a Data,
    options: &'a Options,
    integrator: Option<&'a dyn Integrator>,
    watcher: Watcher<'a>,
    checkpoint: Option<&'a Path>,
    resume: bool,
}

type Reporter<'a> = Box<dyn FnMut(&Progress) + Send + 'a>;

#[derive(Default)]
struct Watcher<'a> {
    on_progress: Option<Reporter<'a>>,
    stop: Option<&'a AtomicBool>,
    checkpoint: Option<Checkpoint<'a>>,
}

impl Observer for Watcher<'_> {
    fn progress(&mut self, progress: &Progress) {
        for report in self.on_progress.iter_mut() {
            report(progress);
        }
    }

    fn interrupted(&self) -> bool {
        self.stop.is_some_and(|stop| stop.load(Ordering::Relaxed))
    }

    fn checkpoint(&mut self, state: &dyn Fn() -> Vec<u8>) {
        for checkpoint in self.checkpoint.iter_mut() {
            checkpoint.offer(state);
        }
    }
}

impl<'a> Fit<'a> {
    /// A fit that has not started.
    pub fn new(data: &'a Data, options: &'a Options) -> Self {
        Self {
            data,
            options,
            integrator: None,
            watcher: Watcher::default(),
            checkpoint: None,
            resume: false,
        }
    }

    /// Fits through this integrator, in place of a built-in one.
    pub fn integrator(self, integrator: &'a dyn Integrator) -> Self {
        Self {
            integrator: Some(integrator),
            ..self
        }
    }

    /// Calls `report` after each epoch or iteration.
    pub fn on_progress(mut self, report: impl FnMut(&Progress) + Send + 'a) -> Self {
        self.watcher.on_progress = Some(Box::new(report));
        self
    }

    /// Ends the fit with the best model so far, soon after `flag` is set.
    pub fn stop_when(mut self, flag: &'a AtomicBool) -> Self {
        self.watcher.stop = Some(flag);
        self
    }

    /// Writes the state of the fit to `path` about once a second. With `resume`, the fit goes on from
    /// the state that is there, and ends with exactly the model of an unbroken run. The file is
    /// left for the caller to delete once the model is safe.
    pub fn checkpoint(self, path: &'a Path, resume: bool) -> Self {
        Self {
            checkpoint: Some(path),
            resume,
            ..self
        }
    }

    /// Does the fit.
    pub fn run(self) -> Result<Model, Error> {
        self.options.check()?;
        let files = &self.data.dataset.files;
        let pool = self
            .options
            .threads
            .map(|threads| rayon::ThreadPoolBuilder::new().num_threads(threads).build());
        let result = match pool.transpose().map_err(|error| {
            Error::usage(format!(
                "threads cannot be started ({error}); lower --threads"
            ))
        })? {
            Some(pool) => pool.install(|| self.run_here()),
            // Inside the pool, this thread works too, and no step waits for another to wake.
            None => rayon::scope(|_| self.run_here()),
        };
        result.map_err(|error| {
            if error.kind() == ErrorKind::File {
                error
            } else {
                error.within(files)
            }
        })
    }

    fn run_here(mut self) -> Result<Model, Error> {
        let data = self.data;
        let options = self.options;
        let (coordinates, mut notes) = coordinates::describe(data, options)?;
        let preparation = Preparation {
            clean: options.clean,
            validation: options.validation,
        };
        let (recording, fingerprint) = rayon::join(
            || Recording::new(data.dataset.trajectories.clone(), &coordinates, preparation),
            || data.fingerprint(),
        );
        let recording = recording.map_err(Error::data)?;
        notes.extend(recording.notes.iter().cloned());
        for note in notes.iter() {
            tracing::info!("{note}");
        }

        let sample = recording.sample(&recording.training, SAMPLE).states;
        if sample.is_empty() {
            return Err(Error::new(
                ErrorKind::Data,
                "no stretch of the data has values in every column; check the columns",
            ));
        }
        let scaling = Scaling::measure(&coordinates, &sample, recording.time_scale())
            .map_err(|error| Error::new(ErrorKind::Data, error))?;
        let Plan {
            model,
            method,
            integrator,
            description,
        } = Plan::new(options, coordinates, scaling, &sample, &recording)?;
        let integrator = self.integrator.unwrap_or(&*integrator);
        let properties = integrator.properties();

        let mut state = None;
        if let Some(path) = self.checkpoint {
            let settings = Options {
                threads: None,
                ..options.clone()
            };
            let checkpoint = Checkpoint::new(
                path,
                &format!(
                    "{fingerprint} {:?} {settings:?} {properties:?}",
                    model.coordinates()
                ),
            );
            state = if self.resume {
                checkpoint.read()?
            } else {
                None
            };
            self.watcher.checkpoint = Some(checkpoint);
        }
        let Options {
            window,
            substeps,
            epochs: passes,
            effort,
            seed,
            ..
        } = *options;
        let task = Task {
            recording: &recording,
            model,
            integrator,
            window,
            substeps,
            passes,
            effort,
            seed,
            resume: state.as_deref(),
        };
        let outcome = match method {
            Method::GaussNewton(settings) => {
                hamfit_train::gauss_newton(&task, settings, &mut self.watcher)
            }
            Method::Adam(settings) => hamfit_train::adam(&task, settings, &mut self.watcher),
        };
        let outcome = outcome.map_err(Error::training)?;

        let (forecasts, coverage) = rayon::join(
            || {
                hamfit_assess::forecasts(
                    &recording,
                    &recording.validation,
                    &outcome.model,
                    integrator,
                    outcome.step,
                )
            },
            || Coverage::new(&outcome.model, &sample),
        );
        let calibration = Calibration::new(&outcome.model, &coverage);
        let heading = format!(
            "Fitted {description} to {}: {} passes of {} through {}.",
            data.describe(),
            outcome.history.len(),
            method.name(),
            properties.name
        );
        let mut summary = Summary::new(
            heading,
            &recording,
            &outcome,
            calibration,
            &forecasts,
            [data.notes(), &notes].concat(),
        );
        if !outcome.interrupted
            && outcome.model.traits().restraint == Restraint::FewTerms
            && let Some(misfit) = &outcome.misfit
        {
            let network =
                || second_opinion::network_error(&task, options, &sample, self.watcher.stop);
            summary.advice.extend(hamfit_assess::dictionary_shortfall(
                misfit,
                summary.grade,
                network,
            ));
        }
        let record = Record {
            integrator: properties.name,
            step: outcome.step,
            correction: properties.correction.map(|c| (c.first, c.second)),
            fingerprint,
            clean: options.clean,
            validation: options.validation,
            columns: data.dataset.columns.clone().into(),
            summary,
        };
        Ok(Model {
            saved: Saved {
                model: outcome.model,
                calibration,
                coverage,
                precision: outcome.precision,
                record,
            },
        })
    }
}
