//! A fit from beginning to end.

mod bodies;
mod contradictions;
mod coordinates;
mod hold;
mod judge;
mod networks;
mod plan;
mod provenance;
mod second_opinion;
mod usage;
mod written;

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use hamfit_core::Integrator;
use hamfit_model::{Coordinates, Equations, Scaling};
use hamfit_prepare::{Preparation, Prepared, Recording, Sample};
use hamfit_train::Observer;

use crate::general::General;
use crate::model::Kind;
use crate::output::checkpoint::Checkpoint;
use crate::output::{Content, Output};
use crate::{Data, Error, ErrorKind, Grade, Model, ModelKind, Options, Progress};
use coordinates::Meaning;
use judge::Done;
use plan::{Plan, Setting};
pub(crate) use provenance::{Known, remember, seen_rows};

/// The states from which scales and coverage are measured.
const SAMPLE: usize = 8000;
/// The width of the network by which readings of the inputs are compared.
const PILOT_WIDTH: usize = 6;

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
    is_forced: bool,
}

type Reporter<'a> = Box<dyn FnMut(&Progress) + Send + 'a>;

#[derive(Default)]
struct Watcher<'a> {
    on_progress: Option<Reporter<'a>>,
    stop: Option<&'a AtomicBool>,
    checkpoint: Option<Checkpoint>,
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
            is_forced: false,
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
            if matches!(error.kind(), ErrorKind::File | ErrorKind::Equations) {
                error
            } else {
                error.within(files)
            }
        })
    }

    /// Settles what the inputs do between rows. Returns a note if that took a choice.
    fn settle_hold(
        &self,
        recording: &mut Recording,
        setting: &Setting<'_>,
        equations: &Equations,
    ) -> Result<Option<String>, Error> {
        if self.options.hold.is_some() || setting.coordinates.signals.inputs.is_empty() {
            return Ok(None);
        }
        let options = Options {
            model: ModelKind::Mlp,
            add_network: false,
            hidden: Some(vec![PILOT_WIDTH]),
            formula: Default::default(),
            damping: self.options.damping || !equations.has_dynamics(),
            varying_friction: Some(false),
            optimizer: Some(crate::Optimizer::GaussNewton),
            backend: Default::default(),
            batch: Options::default().batch,
            ..self.options.clone()
        };
        let plan = Plan::new(&options, setting, equations.clone(), recording)?;
        let integrator = self.integrator.unwrap_or(&*plan.integrator);
        Ok(Some(hold::choose(recording, |recording, earlier| {
            let task = plan.task(&options, recording, &[], integrator);
            hamfit_train::pilot(&task, earlier).filter(|_| !self.watcher.interrupted())
        })))
    }

    /// `equations` with fitted constants as their starts. A network that is added to them could else take their place.
    fn fit_alone(
        &self,
        recording: &Recording,
        setting: &Setting<'_>,
        equations: Equations,
    ) -> Result<Equations, Error> {
        let options = Options {
            add_network: false,
            optimizer: None,
            ..self.options.clone()
        };
        let plan = Plan::new(&options, setting, equations, recording)?;
        let task = plan.task(
            &options,
            recording,
            &recording.training,
            self.integrator.unwrap_or(&*plan.integrator),
        );
        let outcome = plan.run(
            &task,
            &mut Watcher {
                stop: self.watcher.stop,
                ..Watcher::default()
            },
        )?;
        Ok(outcome.model.equations())
    }

    /// Sets up the checkpoint, and returns the state to resume from.
    fn open_checkpoint(
        &mut self,
        fingerprint: u32,
        coordinates: &Coordinates,
        integrator: &dyn Integrator,
    ) -> Result<Option<Vec<u8>>, Error> {
        let Some(path) = self.checkpoint else {
            return Ok(None);
        };
        let settings = Options {
            threads: None,
            ..self.options.clone()
        };
        let identity = format!(
            "{fingerprint} {coordinates:?} {settings:?} {:?}",
            integrator.properties()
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
        Ok(state)
    }

    fn run_here(&mut self) -> Result<Model, Error> {
        let kind = match self.fit_bodies()? {
            bodies::Tried::Shared(bodies) => Kind::Bodies(bodies),
            bodies::Tried::Separate(note) => Kind::General(Box::new(self.fit_general(note)?)),
            bodies::Tried::Doubtful(bodies, note) => match self.fit_general(Some(note)) {
                Ok(general)
                    if general.summary().grade != Grade::Poor || general.summary().interrupted =>
                {
                    Kind::General(Box::new(general))
                }
                _ => Kind::Bodies(bodies),
            },
        };
        Ok(Model { kind })
    }

    /// Fits a network or a formula of the whole state. A `note` says why, if that took a choice.
    fn fit_general(&mut self, note: Option<String>) -> Result<General, Error> {
        let options = self.options;
        let completed = written::with_mentioned_columns(self.data, options);
        let data = completed.as_ref().unwrap_or(self.data);
        let mut meaning = Meaning::new(&data.dataset, options)?;
        meaning.notes.extend(note);
        let coordinates = &meaning.coordinates.clone();
        let mut equations = written::equations(data, coordinates, options)
            .map_err(|error| Error::new(ErrorKind::Equations, error))?;
        let mut doubts = contradictions::of_columns(&data.dataset, coordinates);
        doubts.extend(contradictions::of_files(&data.dataset, coordinates)?);
        for doubt in &doubts {
            tracing::warn!("{doubt}");
        }

        let preparation = Preparation {
            clean: options.clean,
            validation: options.validation,
            tunes: !options.searches(),
        };
        let prepare = || {
            let measurements =
                data.measurements(coordinates, &equations, meaning.has_derived_velocities)?;
            Prepared::new(measurements, coordinates, preparation).map_err(Error::data)
        };
        let (prepared, fingerprint) = rayon::join(prepare, || data.fingerprint());
        let mut prepared = prepared?;
        let recording = &mut prepared.recording;
        recording.series.hold = options.hold.unwrap_or_default();
        for note in meaning.notes.iter().chain(&recording.notes) {
            tracing::info!("{note}");
        }
        meaning.notes.extend(doubts);

        let sample = recording.sample(&recording.training, SAMPLE);
        let scaling = &scaling(recording, coordinates, &sample)?;
        let setting = Setting {
            coordinates,
            scaling,
            sample: &sample.states,
        };
        meaning
            .notes
            .extend(self.settle_hold(recording, &setting, &equations)?);
        if options.has_network() && equations.has_energy() {
            equations = self.fit_alone(recording, &setting, equations)?;
        }

        let plan = Plan::new(options, &setting, equations, recording)?;
        let integrator = self.integrator.unwrap_or(&*plan.integrator);
        let state = self.open_checkpoint(fingerprint, coordinates, integrator)?;
        let mut task = plan.task(options, &prepared.recording, &prepared.tuning, integrator);
        task.resume = state.as_deref();
        // A network starts without forces, and only forces show a position that is not measured.
        if options.has_network()
            && options.energy.is_none()
            && let Some(guessed) = prepared.recording.guessed()
        {
            let pilot = hamfit_train::pilot(&plan.task(options, &guessed, &[], integrator), None);
            task.model = pilot.map_or(task.model, |pilot| pilot.model);
        }
        let outcome = plan.run(&task, &mut self.watcher)?;
        let done = Done {
            fit: self,
            data,
            meaning: &meaning,
            prepared: &prepared,
            setting: &setting,
            plan: &plan,
            task: &task,
            fingerprint,
        };
        Ok(done.judge(outcome))
    }
}

/// The typical sizes in `sample`.
fn scaling(
    recording: &Recording,
    coordinates: &Coordinates,
    sample: &Sample,
) -> Result<Scaling, Error> {
    if sample.rows.is_empty() {
        return Err(Error::data(
            "no stretch of the data has values in every column; check the columns",
        ));
    }
    let series = &recording.series;
    let values = |i: usize| {
        recording
            .training
            .iter()
            .cloned()
            .flatten()
            .map(|n| series.value(n, i))
            .filter(|x| !x.is_nan())
            .collect()
    };
    let readings: Vec<Vec<f64>> = (series.dim..series.width()).map(values).collect();
    Scaling::with_sensors(
        coordinates,
        &sample.states,
        &readings,
        recording.time_scale(),
    )
    .map_err(Error::data)
}
