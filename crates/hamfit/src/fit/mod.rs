//! A fit from beginning to end.

mod backbone;
mod bodies;
mod contradictions;
mod coordinates;
mod delays;
mod elements;
mod extensions;
mod general;
mod hold;
mod judge;
mod networks;
mod plan;
mod second_opinion;
mod setup;
mod usage;
mod written;

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use bodies::Tried;
use hamfit_assess::General;
use hamfit_core::{Integrator, Stop};
use hamfit_train::Observer;
pub(crate) use judge::Training;

use crate::output::checkpoint::Checkpoint;
use crate::output::{Content, Output};
use crate::{Data, Error, ErrorKind, Model, Options, Progress};

/// After the stop signal, a fit has this long to give its best model error bars and forecasts.
const GRACE: Duration = Duration::from_millis(2500);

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
    stop: Option<&'a AtomicBool>,
    checkpoint: Option<&'a Path>,
    resume: bool,
    is_forced: bool,
    /// Whether other fits compete with it, and then how its model does on the rows that it was fitted to.
    has_rivals: bool,
    training: Option<Training>,
    /// Whether a shared potential was fitted, and leaves a misfit that friction could cause.
    bodies_lack_force: bool,
}

pub(crate) type Reporter<'a> = Box<dyn FnMut(&Progress) + Send + 'a>;

#[derive(Default)]
struct Watcher<'a> {
    on_progress: Option<Reporter<'a>>,
    checkpoint: Option<Checkpoint>,
    /// The state that was there to resume from.
    resumed: Option<Vec<u8>>,
    /// Whether no checkpoint is to be written for now.
    is_muted: bool,
}

impl Observer for Watcher<'_> {
    fn progress(&mut self, progress: &Progress) {
        for report in self.on_progress.iter_mut() {
            report(progress);
        }
    }

    fn checkpoint(&mut self, state: &dyn Fn() -> Vec<u8>) {
        for checkpoint in self.checkpoint.iter_mut().filter(|_| !self.is_muted) {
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
            stop: None,
            checkpoint: None,
            resume: false,
            is_forced: false,
            has_rivals: false,
            training: None,
            bodies_lack_force: false,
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

    /// Ends the fit with the best model so far, within a few seconds of `flag` being set.
    pub fn stop_when(mut self, flag: &'a AtomicBool) -> Self {
        self.stop = Some(flag);
        self
    }

    /// Writes the state of the fit to `path` after each of its rounds, but at most once a second. With `resume`, the fit goes on from
    /// the state that is there, and ends with exactly the model of an unbroken run. The file is
    /// left for the caller to delete once the model is safe.
    ///
    /// A file at `path` that is no checkpoint is an error. The checkpoint of another fit is moved aside, with a warning.
    pub fn checkpoint(self, path: &'a Path, resume: bool) -> Self {
        Self {
            checkpoint: Some(path),
            resume,
            ..self
        }
    }

    /// Whether the [checkpoint](Self::checkpoint) may replace a file that is none.
    pub fn force(self, is_forced: bool) -> Self {
        Self { is_forced, ..self }
    }

    /// Has the model forecast the rows that it is fitted to, for [`into_remains`](Self::into_remains).
    pub(crate) fn with_rivals(mut self) -> Self {
        self.has_rivals = true;
        self
    }

    /// What `run_in_place` leaves beside its model.
    pub(crate) fn into_remains(self) -> (Option<Training>, Option<Checkpoint>) {
        (self.training, self.watcher.checkpoint)
    }

    /// Whether a shared potential was fitted, and leaves a misfit that friction could cause.
    pub(crate) fn bodies_lack_force(&self) -> bool {
        self.bodies_lack_force
    }

    /// Does the fit.
    pub fn run(mut self) -> Result<Model, Error> {
        self.run_in_place()
    }

    /// For the command alone: deletes the checkpoint of the fit that `run_in_place` did.
    #[doc(hidden)]
    pub fn discard_checkpoint(&self) {
        if let Some(checkpoint) = &self.watcher.checkpoint {
            checkpoint.discard();
        }
    }

    /// For the command alone: does the fit.
    #[doc(hidden)]
    pub fn run_in_place(&mut self) -> Result<Model, Error> {
        self.options.check()?;
        let files = &self.data.dataset.files;
        let pool = self
            .options
            .threads
            .map(|threads| rayon::ThreadPoolBuilder::new().num_threads(threads).build());
        let log = tracing::dispatcher::get_default(Clone::clone);
        let mut run = || tracing::dispatcher::with_default(&log, || self.run_here());
        let result = match pool.transpose().map_err(|error| {
            Error::usage(format!(
                "threads cannot be started ({error}); lower --threads"
            ))
        })? {
            Some(pool) => pool.install(run),
            // Inside the pool, this thread works too, and no step waits for another to wake.
            None => rayon::scope(|_| run()),
        };
        result.map_err(|error| {
            if matches!(error.kind(), ErrorKind::File | ErrorKind::Equations) {
                error
            } else {
                error.within(files)
            }
        })
    }

    /// Sets up the checkpoint, unless an earlier part of the fit did, and returns the state to resume from.
    fn open_checkpoint(&mut self, data: &Data, fingerprint: u32) -> Result<Option<Vec<u8>>, Error> {
        let Some(path) = self
            .checkpoint
            .filter(|_| self.watcher.checkpoint.is_none())
        else {
            return Ok(self.watcher.resumed.clone());
        };
        let settings = Options {
            threads: None,
            ..self.options.clone()
        };
        let identity = format!(
            "{fingerprint} {:?} {:?} {:?} {settings:?} {:?}",
            data.dataset.names,
            data.dataset.columns,
            data.dataset
                .atoms
                .as_ref()
                .map(|atoms| (&atoms.species, atoms.cell)),
            self.integrator.map(Integrator::properties)
        );
        let output = Output::new(path, Content::Checkpoint, self.is_forced)?;
        let checkpoint = Checkpoint::new(output, &identity);
        let state = if self.resume {
            checkpoint.read()?
        } else {
            checkpoint.announce_fresh_start();
            None
        };
        self.watcher.checkpoint = Some(checkpoint);
        self.watcher.resumed.clone_from(&state);
        Ok(state)
    }

    fn run_here(&mut self) -> Result<Model, Error> {
        let stop = Stop::new(self.stop, GRACE);
        let Tried { shared, attempt } = self.fit_bodies(&stop)?;
        let general = |general: General| Model::new(Arc::new(general));
        Ok(match (shared, attempt) {
            (Some(bodies), None) => Model::new(bodies),
            (None, attempt) => general(self.fit_general(attempt, &stop)?.0),
            (Some(bodies), attempt) => match self.fit_general(attempt, &stop) {
                Ok((own, true)) => general(own),
                _ => Model::new(bodies),
            },
        })
    }
}
