//! `hamfit fit`: options, the progress bar, signals and the checkpoint.

use std::io::{IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use indicatif::{ProgressBar, ProgressStyle};

use super::destination::Destination;
use super::{Failure, arguments, log};
use crate::{
    Columns, Content, Data, Error, ErrorKind, Fit, Model, ModelKind, Options, Output, Progress,
};

/// The exit status of a fit that was stopped: what shells give after Ctrl-C.
pub(crate) const INTERRUPTED: u8 = 130;

/// The steps of the progress bar.
const BAR_STEPS: u64 = 1000;

/// A flag that Ctrl-C and SIGTERM set. Only a second Ctrl-C quits at once: a scheduler may send its signal twice.
pub(super) fn stop_flag() -> Arc<AtomicBool> {
    let stop = Arc::new(AtomicBool::new(false));
    let flag = Arc::clone(&stop);
    let on_interrupt = move || {
        if flag.swap(true, Ordering::Relaxed) {
            std::process::exit(INTERRUPTED.into());
        }
    };
    if let Err(error) = ctrlc::set_handler(on_interrupt) {
        tracing::warn!("Ctrl-C will not save the model: {error}");
    }
    // `ctrlc` could catch SIGTERM too, but only along with SIGHUP, which would undo `nohup`.
    if let Err(error) = signal_hook::flag::register(signal_hook::consts::SIGTERM, Arc::clone(&stop))
    {
        tracing::warn!("SIGTERM will not save the model: {error}");
    }
    stop
}

pub(super) fn options(arguments: &arguments::Fitting) -> Result<Options, Failure> {
    let mut options = arguments
        .config
        .as_ref()
        .map_or(Ok(Options::default()), Options::read)?;
    let knowledge = &arguments.knowledge;
    let method = &arguments.method;
    if !knowledge.angles.is_empty() {
        options.angles.clone_from(&knowledge.angles);
    }
    if !knowledge.velocity_factors.is_empty() {
        options
            .velocity_factors
            .clone_from(&knowledge.velocity_factors);
    }
    options.trust_velocities |= knowledge.trust_velocities;
    options.degrees |= knowledge.degrees;
    options.damping |= knowledge.damping;
    options.particles = knowledge.particles.or(options.particles);
    options.cutoff = knowledge.cutoff.or(options.cutoff);
    if !knowledge.periodic_box.is_empty() {
        options.periodic_box.clone_from(&knowledge.periodic_box);
    }
    options.hold = knowledge.hold.or(options.hold);
    options.add_network |= method.model == Some(ModelKind::Mlp);
    options.model = method.model.unwrap_or(options.model);
    options.hidden = method.hidden.clone().or(options.hidden);
    options.integrator = method.integrator.clone().or(options.integrator);
    options.optimizer = method.optimizer.or(options.optimizer);
    options.epochs = method.epochs.or(options.epochs);
    options.effort = method.effort.unwrap_or(options.effort);
    options.tolerance = method.tolerance.or(options.tolerance);
    options.batch = method.batch.unwrap_or(options.batch);
    options.window = method.window.or(options.window);
    options.iterations = method.iterations.or(options.iterations);
    options.backend = method.backend.unwrap_or(options.backend);
    options.threads = method.threads.or(options.threads);
    options.seed = method.seed.unwrap_or(options.seed);
    if let Some(threads @ 1..=1024) = options.threads {
        // Reading is parallel too. If this fails, the fit says why.
        _ = rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .build_global();
    }
    Ok(options)
}

/// It shows only on a terminal, and not beside quiet or verbose logs.
pub(super) fn progress_bar() -> ProgressBar {
    let style = ProgressStyle::with_template("{elapsed:>4} [{bar:30}] {msg}")
        .map(|style| style.progress_chars("=> "));
    match style {
        Ok(style)
            if tracing::enabled!(tracing::Level::INFO)
                && !tracing::enabled!(tracing::Level::DEBUG) =>
        {
            ProgressBar::new(BAR_STEPS).with_style(style)
        }
        _ => ProgressBar::hidden(),
    }
}

pub(super) fn show_progress(bar: &ProgressBar, progress: &Progress) {
    let held_out = progress
        .validation
        .map_or(String::new(), |error| format!(", held out {error:.2e}"));
    bar.set_position((BAR_STEPS as f64 * progress.fraction) as u64);
    bar.set_message(format!(
        "pass {}: error {:.2e}{held_out}",
        progress.pass, progress.training
    ));
}

/// `error` of a fit, with the name of the config if its equations are at fault.
pub(super) fn failure(arguments: &arguments::Fitting, error: Error) -> Failure {
    match &arguments.config {
        Some(config) if error.kind() == ErrorKind::Equations => {
            Failure::Message(format!("{}: {error}", config.display()))
        }
        _ => error.into(),
    }
}

/// Where a model goes, checked before it is fitted.
pub(super) struct ModelPlace {
    path: PathBuf,
    destination: Destination,
    /// The file for the state of the fit, unless the model goes to a stream.
    pub(super) checkpoint: Option<PathBuf>,
}

impl ModelPlace {
    pub(super) fn new(path: &Path, arguments: &arguments::Fitting) -> Result<Self, Failure> {
        let inputs: Vec<_> = arguments.data.iter().chain(&arguments.config).collect();
        let destination = Destination::new(Some(path), Content::Model, arguments.force, &inputs)?;
        let checkpoint = destination
            .file()
            .map(|_| path.with_added_extension("checkpoint"));
        if let Some(checkpoint) = &checkpoint {
            Output::check_apart(checkpoint, &inputs)?;
        }
        let place = Self {
            path: path.to_owned(),
            destination,
            checkpoint,
        };
        if place.takes_standard() && std::io::stdout().is_terminal() {
            return Err(Failure::Message(
                "a model is binary; send standard output to a file or a pipe, or name a file after -o"
                    .to_owned(),
            ));
        }
        Ok(place)
    }

    pub(super) fn takes_standard(&self) -> bool {
        matches!(self.destination, Destination::Standard)
    }

    /// Writes `model`, and tells where: an unfinished one does not replace a finished one.
    pub(super) fn save(&self, model: &Model, out: &mut dyn Write) -> Result<PathBuf, Failure> {
        let bytes = model.to_bytes()?;
        let Some(file) = self.destination.file() else {
            self.destination.write(out, |out| out.write_all(&bytes))?;
            return Ok(self.path.clone());
        };
        let safe = file.for_model(model.summary().interrupted);
        safe.write(|out| out.write_all(&bytes))?;
        if safe.path() != self.path {
            tracing::warn!(
                "{} is kept as it is, and this model is saved as {}",
                self.path.display(),
                safe.path().display()
            );
        }
        Ok(safe.path().to_owned())
    }
}

pub(crate) fn run(command: &arguments::Fit, out: &mut dyn Write) -> Result<(), Failure> {
    let arguments = &command.fitting;
    let options = options(arguments)?;
    let place = ModelPlace::new(&command.output, arguments)?;
    let data = Data::read(
        &arguments.data,
        &options.columns(arguments.columns.over(Columns::default())),
    )?;

    let stop = stop_flag();
    let bar = progress_bar();
    let mut fit = Fit::new(&data, &options)
        .stop_when(&stop)
        .force(arguments.force)
        .on_progress(|progress| show_progress(&bar, progress));
    if let Some(checkpoint) = &place.checkpoint {
        fit = fit.checkpoint(checkpoint, arguments.resume);
    }
    let model = fit.run_in_place();
    bar.finish_and_clear();
    let model = model.map_err(|error| failure(arguments, error))?;

    let is_interrupted = model.summary().interrupted;
    let written = place.save(&model, out)?;
    if !is_interrupted {
        fit.discard_checkpoint();
    }
    let mut errors = std::io::stderr();
    let out: &mut dyn Write = if place.takes_standard() {
        &mut errors
    } else {
        out
    };
    if arguments.json {
        writeln!(out, "{}", model.to_json())?;
    } else {
        let mut summary = model.summary().clone();
        if place.takes_standard() || log::shares_standard_output() {
            summary.notes.retain(|note| !log::has_printed(note));
        }
        writeln!(out, "{summary}\nWrote {}.", written.display())?;
    }
    if is_interrupted {
        Err(Failure::Interrupted)
    } else {
        Ok(())
    }
}
