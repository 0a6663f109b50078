//! A fit from beginning to end.

mod bodies;
mod contradictions;
mod coordinates;
mod hold;
mod judge;
mod networks;
mod plan;
mod second_opinion;
mod usage;
mod written;

use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use bodies::{Attempt, Tried};
use coordinates::Meaning;
use hamfit_assess::{General, measurements};
use hamfit_core::{Integrator, Stop, Stoppable};
use hamfit_model::{Coordinates, Equations, Scaling};
use hamfit_prepare::{Preparation, Prepared, Recording, Rows, Sample};
use hamfit_solve::Budget;
use hamfit_train::Observer;
use judge::Done;
use plan::{Plan, Setting};

use crate::model::Kind;
use crate::output::checkpoint::Checkpoint;
use crate::output::{Content, Output};
use crate::{Data, Error, ErrorKind, Model, ModelKind, Options, Progress};

/// The states from which scales and coverage are measured.
const SAMPLE: usize = 8000;
/// The width of the network by which readings of the inputs are compared.
const PILOT_WIDTH: usize = 6;
/// The share of the work that a fit before the main one may take.
const PRELIMINARY_SHARE: f64 = 0.3;
/// After the stop signal, a fit has this long to give its best model error bars and forecasts.
const GRACE: Duration = Duration::from_millis(2500);

/// Learns the Hamiltonian of `data`.
pub fn fit(data: &Data, options: &Options) -> Result<Model, Error> {
    Fit::new(data, options).run()
}

/// A model of the whole state, with its verdict.
struct Judged {
    model: General,
    /// Whether it forecasts the rows that it was fitted to. That is asked only where another model could take its place.
    follows_training: bool,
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
}

type Reporter<'a> = Box<dyn FnMut(&Progress) + Send + 'a>;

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
            Some(pool) => {
                let log = tracing::dispatcher::get_default(Clone::clone);
                pool.install(|| tracing::dispatcher::with_default(&log, || self.run_here()))
            }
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

    /// The user's integrator or else that of `plan`, which obeys the stop signal.
    fn integrator_of<'b>(&self, plan: &'b Plan, budget: &Budget<'b>) -> Stoppable<'b>
    where
        'a: 'b,
    {
        Stoppable {
            integrator: self.integrator.unwrap_or(&*plan.integrator),
            stop: budget.stop(),
        }
    }

    /// Settles what the inputs do between rows. Returns a note if that took a choice.
    fn settle_hold(
        &self,
        recording: &mut Recording,
        setting: &Setting<'_>,
        equations: &Equations,
        budget: &Budget<'_>,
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
        let integrator = self.integrator_of(&plan, budget);
        let budget = budget.part(PRELIMINARY_SHARE);
        Ok(Some(hold::choose(recording, |recording, earlier| {
            let task = plan.task(&options, recording, &[], &integrator, &budget);
            hamfit_train::pilot(&task, earlier)
        })))
    }

    /// `equations` with fitted constants as their starts. A network that is added to them could else take their place.
    fn fit_alone(
        &self,
        recording: &Recording,
        setting: &Setting<'_>,
        equations: Equations,
        budget: &Budget<'_>,
    ) -> Result<Equations, Error> {
        let options = Options {
            add_network: false,
            optimizer: None,
            ..self.options.clone()
        };
        let plan = Plan::new(&options, setting, equations, recording)?;
        let integrator = self.integrator_of(&plan, budget);
        let budget = budget.part(PRELIMINARY_SHARE);
        let task = plan.task(
            &options,
            recording,
            &recording.training,
            &integrator,
            &budget,
        );
        let outcome = plan.run(&options, &task, &mut Watcher::default())?;
        Ok(outcome.model.equations())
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
        let kind = match (shared, attempt) {
            (Some(bodies), None) => Kind::Bodies(bodies),
            (None, attempt) => Kind::General(Box::new(self.fit_general(attempt, &stop)?.model)),
            (Some(bodies), attempt) => match self.fit_general(attempt, &stop) {
                Ok(general) if general.follows_training => Kind::General(Box::new(general.model)),
                _ => Kind::Bodies(bodies),
            },
        };
        Ok(Model { kind })
    }

    /// Fits a network or a formula of the whole state, perhaps after an `attempt` at a shared potential.
    fn fit_general(&mut self, attempt: Option<Attempt>, stop: &Stop<'_>) -> Result<Judged, Error> {
        let is_second = attempt.is_some();
        let (note, test): (Option<String>, Vec<Rows>) = attempt
            .map_or((None, Vec::new()), |attempt| {
                (Some(attempt.note), attempt.test)
            });
        let options = &self.options.for_data(&self.data.dataset)?;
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
            let measurements = measurements(
                &data.dataset,
                coordinates,
                &equations,
                meaning.has_derived_velocities,
            )?;
            Prepared::with_test(measurements, coordinates, preparation, &test).map_err(Error::data)
        };
        let (prepared, fingerprint) = rayon::join(prepare, || data.dataset.fingerprint());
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
            rows: &sample.rows,
        };
        let limit = hamfit_train::work_limit(coordinates, options.damping, options.effort);
        let budget = &Budget::new(limit, stop);
        meaning
            .notes
            .extend(self.settle_hold(recording, &setting, &equations, budget)?);
        if options.has_network() && equations.has_energy() {
            equations = self.fit_alone(recording, &setting, equations, budget)?;
        }

        let plan = Plan::new(options, &setting, equations, recording)?;
        let integrator = &self.integrator_of(&plan, budget);
        let state = self.open_checkpoint(data, fingerprint)?;
        let mut task = plan.task(
            options,
            &prepared.recording,
            &prepared.tuning,
            integrator,
            budget,
        );
        task.resume = state
            .as_deref()
            .filter(|state| !hamfit_bodies::is_checkpoint(state));
        // A network starts without forces, and only forces show a position that is not measured.
        if options.has_network()
            && options.energy.is_none()
            && let Some(guessed) = prepared.recording.guessed()
        {
            let budget = budget.part(PRELIMINARY_SHARE);
            let pilot = hamfit_train::pilot(
                &plan.task(options, &guessed, &[], integrator, &budget),
                None,
            );
            task.model = pilot.map_or(task.model, |pilot| pilot.model);
        }
        let outcome = plan.run(options, &task, &mut self.watcher)?;
        let done = Done {
            options,
            data,
            meaning: &meaning,
            prepared: &prepared,
            setting: &setting,
            plan: &plan,
            task: &task,
            fingerprint,
        };
        Ok(Judged {
            follows_training: !is_second || done.follows_training(&outcome),
            model: done.judge(outcome),
        })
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
