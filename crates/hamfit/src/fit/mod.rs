//! A fit from beginning to end.

mod checkpoint;
mod contradictions;
mod coordinates;
mod judge;
mod plan;
mod provenance;
mod second_opinion;
mod usage;

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use hamfit_core::Integrator;
use hamfit_model::Scaling;
use hamfit_prepare::{Preparation, Prepared};
use hamfit_train::{Observer, Task};

use crate::{Data, Error, ErrorKind, Model, Options, Progress};
use checkpoint::Checkpoint;
use coordinates::Meaning;
use judge::Done;
use plan::{Method, Plan};
pub(crate) use provenance::{Known, seen_rows};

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

    /// Writes the state of the fit to `path` after each of its rounds, but at most once a second. With `resume`, the fit goes on from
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
        let Self { data, options, .. } = self;
        let mut meaning = Meaning::new(&data.dataset, options)?;
        let mut doubts = contradictions::of_columns(&data.dataset, &meaning.coordinates);
        doubts.extend(contradictions::of_files(
            &data.dataset,
            &meaning.coordinates,
        )?);
        for doubt in &doubts {
            tracing::warn!("{doubt}");
        }
        let preparation = Preparation {
            clean: options.clean,
            validation: options.validation,
            tunes: !options.searches(),
        };
        let (prepared, fingerprint) = rayon::join(
            || {
                Prepared::new(
                    data.measurements(meaning.has_derived_velocities),
                    &meaning.coordinates,
                    preparation,
                )
            },
            || data.fingerprint(),
        );
        let prepared = prepared.map_err(Error::data)?;
        let recording = &prepared.recording;
        for note in meaning.notes.iter().chain(&recording.notes) {
            tracing::info!("{note}");
        }

        meaning.notes.extend(doubts);
        let sample = recording.sample(&recording.training, SAMPLE).states;
        if sample.is_empty() {
            return Err(Error::data(
                "no stretch of the data has values in every column; check the columns",
            ));
        }
        let scaling = Scaling::measure(&meaning.coordinates, &sample, recording.time_scale())
            .map_err(Error::data)?;
        let plan = Plan::new(
            options,
            meaning.coordinates.clone(),
            scaling,
            &sample,
            recording,
        )?;
        let integrator = self.integrator.unwrap_or(&*plan.integrator);

        let mut state = None;
        if let Some(path) = self.checkpoint {
            let settings = Options {
                threads: None,
                ..options.clone()
            };
            let identity = format!(
                "{fingerprint} {:?} {settings:?} {:?}",
                meaning.coordinates,
                integrator.properties()
            );
            let checkpoint = Checkpoint::new(path, &identity);
            if self.resume {
                state = checkpoint.read()?;
            }
            self.watcher.checkpoint = Some(checkpoint);
        }
        let task = Task {
            recording,
            tuning: &prepared.tuning,
            model: plan.model.clone(),
            integrator,
            window: options.window,
            substeps: options.substeps,
            passes: options.epochs,
            effort: options.effort,
            seed: options.seed,
            ignores_gross: options.clean,
            resume: state.as_deref(),
        };
        let outcome = match &plan.method {
            Method::GaussNewton => hamfit_train::gauss_newton(&task, &mut self.watcher),
            Method::Search(lexicon) => hamfit_train::search(&task, lexicon, &mut self.watcher),
            Method::Adam(settings) => hamfit_train::adam(&task, *settings, &mut self.watcher),
        };
        let outcome = outcome.map_err(Error::training)?;
        let done = Done {
            fit: &self,
            meaning: &meaning,
            prepared: &prepared,
            sample: &sample,
            plan: &plan,
            task: &task,
            fingerprint,
        };
        Ok(done.judge(outcome))
    }
}
