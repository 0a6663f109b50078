//! From a raw file to its law: the readings that the file allows are fitted, and the best is kept.

mod contest;

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use contest::{Entry, Standing};
use hamfit_data::{Dataset, Table};
use serde_json::Value;
use tracing::{Dispatch, Level, dispatcher};

use crate::fit::Reporter;
use crate::flags::{Flags, quoted};
use crate::output::checkpoint::Checkpoint;
use crate::reading::{Reading, Readings};
use crate::{Columns, Data, Error, Fit, Input, Model, ModelKind, Options, Progress};

/// The share of its limit on work with which a network, or a rival to a good law, is tried first.
const BRIEF_EFFORT: f64 = 0.1;

/// Finds the columns of `inputs` and their law. Whatever `columns` and `options` give is taken as known.
///
/// ```
/// use hamfit::{Cells, Columns, Input, Options};
///
/// let t: Vec<f64> = (0..400).map(|n| 0.05 * f64::from(n)).collect();
/// let x = t.iter().map(|t| (1e3 * (-0.1 * t).exp() * (2.0 * t).cos()).round()).collect();
/// let table = vec![("t".to_owned(), Cells::Numbers(t)), ("x".to_owned(), Cells::Numbers(x))];
/// let found = hamfit::discover(&[Input::Memory("spring".to_owned(), table)], &Columns::default(), &Options::default())?;
/// assert!((found.model.modes()[0].omega - 2.0).abs() < 0.01);
/// assert_eq!(found.flags, " --time t --q x --damping --model formula");
/// # Ok::<(), hamfit::Error>(())
/// ```
pub fn discover(
    inputs: &[Input],
    columns: &Columns,
    options: &Options,
) -> Result<Discovery, Error> {
    Discover::new(inputs, columns, options).run()
}

/// A law, and how its file was read.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Discovery {
    /// The best model.
    pub model: Model,
    /// The measurements, as they were read for it.
    pub data: Data,
    /// The flags of the `hamfit fit` that gives the same model, each after a space. Options that only a config
    /// can give are not among them.
    pub flags: String,
    /// For the Python package alone: the same as a JSON object, whose keys are fields of [`Columns`] and of [`Options`].
    #[doc(hidden)]
    pub keys: String,
    /// The evidence for each choice, and what could not be known.
    pub reasons: Vec<String>,
    /// The other readings that fit about as well.
    pub alternatives: Vec<Alternative>,
}

/// A reading of a file that its rows do not rule out.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Alternative {
    /// Its model.
    pub model: Model,
    /// The flags that give that model, as in [`Discovery`].
    pub flags: String,
    #[doc(hidden)]
    pub keys: String,
}

/// This `share` of an `effort`, without the stray last digits of the product. It is printed in commands.
fn share_of(effort: f64, share: f64) -> f64 {
    let product = effort * share;
    format!("{product:.12e}").parse().unwrap_or(product)
}

impl Discovery {
    /// For the command alone: the `hamfit fit` of `files` with these `flags`.
    pub(crate) fn command(
        flags: &str,
        files: &[impl AsRef<Path>],
        config: Option<&Path>,
        output: &Path,
    ) -> String {
        let word = |path: &Path| quoted(&path.display().to_string());
        let files: Vec<String> = files.iter().map(|path| word(path.as_ref())).collect();
        let config = config.map_or(String::new(), |path| format!(" --config {}", word(path)));
        format!(
            "hamfit fit {}{config}{flags} -o {}",
            files.join(" "),
            word(output)
        )
    }
}

/// A discovery with more than [`discover`] offers.
#[must_use]
pub struct Discover<'a> {
    inputs: &'a [Input],
    columns: &'a Columns,
    options: &'a Options,
    on_progress: Option<Reporter<'a>>,
    stop: Option<&'a AtomicBool>,
    /// The file for the state of the first fit, whether to go on from it, and whether it may replace another.
    checkpoint: Option<(&'a Path, bool, bool)>,
    written_checkpoint: Option<Checkpoint>,
}

impl<'a> Discover<'a> {
    /// One that has not started.
    pub fn new(inputs: &'a [Input], columns: &'a Columns, options: &'a Options) -> Self {
        Self {
            inputs,
            columns,
            options,
            on_progress: None,
            stop: None,
            checkpoint: None,
            written_checkpoint: None,
        }
    }

    /// Calls `report` after each iteration of each fit.
    pub fn on_progress(mut self, report: impl FnMut(&Progress) + Send + 'a) -> Self {
        self.on_progress = Some(Box::new(report));
        self
    }

    /// Ends with the best model so far, within a few seconds of `flag` being set.
    pub fn stop_when(mut self, flag: &'a AtomicBool) -> Self {
        self.stop = Some(flag);
        self
    }

    /// Keeps the state of the first fit at `path`, as [`Fit::checkpoint`] does.
    pub(crate) fn checkpoint(mut self, path: &'a Path, resume: bool, is_forced: bool) -> Self {
        self.checkpoint = Some((path, resume, is_forced));
        self
    }

    pub(crate) fn discard_checkpoint(&self) {
        if let Some(checkpoint) = &self.written_checkpoint {
            checkpoint.discard();
        }
    }

    fn is_stopped(&self) -> bool {
        self.stop.is_some_and(|flag| flag.load(Ordering::Relaxed))
    }

    /// The readings of the first table. The others are read like it.
    fn readings(&self) -> Result<Readings, Error> {
        let first = self
            .inputs
            .first()
            .ok_or_else(|| Error::usage("no file was given; name at least one"))?;
        let columns = self.options.columns(self.columns.clone());
        let table = Table::of(first, &columns).map_err(Error::file)?;
        if table.atoms.is_some() {
            let mut dataset = Dataset::new(&table, &columns).map_err(Error::file)?;
            crate::frames::settle_clock(&mut dataset);
            return Ok(Readings {
                best: Reading::as_given(dataset, &columns),
                rivals: Vec::new(),
                reasons: Vec::new(),
                is_timed: true,
                is_still: false,
            });
        }
        let layout = table.layout(&columns).map_err(Error::file)?;
        let mut readings = Readings::of(&table, &layout).map_err(Error::file)?;
        if readings.is_still {
            return Err(Error::file(format!(
                "{}: no column shows a motion, only noise, constants or counts; if one does, name it with --q",
                table.file
            )));
        }
        readings.reasons.splice(0..0, layout.reasons);
        if !readings.is_timed {
            for reading in std::iter::once(&mut readings.best).chain(&mut readings.rivals) {
                reading.columns.dt = Some(1.0);
            }
            readings.reasons.push(
                "--dt 1: the file does not tell the interval between rows, so time counts in rows and frequencies are in radians \
                 per row. Give --dt to have them in your unit"
                    .to_owned(),
            );
        }
        Ok(readings)
    }

    /// Whether the user leaves the kind of model open.
    fn is_free(&self) -> bool {
        let options = self.options;
        options.has_network()
            && !options.add_network
            && options.hidden.is_none()
            && options.optimizer.is_none()
    }

    /// The options for `reading`. A formula is offered friction, since its search drops what the rows do not need.
    fn options_for(&self, reading: &Reading) -> Options {
        if self.options.expressions().next().is_some() {
            return self.options.clone();
        }
        let mut options = reading.options(self.options);
        if self.is_free() {
            options.model = ModelKind::Formula;
        }
        let dataset = &reading.dataset;
        let has_bodies = options.particles.is_some() || dataset.atoms.is_some();
        options.damping |=
            options.model == ModelKind::Formula && !has_bodies && dataset.columns.x.is_empty();
        options
    }

    /// Fits `reading` with this `share` of the effort.
    fn enter(&mut self, reading: &Reading, share: f64) -> Result<Entry, Error> {
        let mut options = self.options_for(reading);
        options.effort = share_of(options.effort, share);
        let data = if self.inputs.len() > 1 {
            without_notes(|| Data::of(self.inputs, &reading.columns))?
        } else {
            Data {
                dataset: reading.dataset.clone(),
            }
        };
        self.fit(data, reading.columns.clone(), options)
    }

    fn fit(&mut self, data: Data, columns: Columns, options: Options) -> Result<Entry, Error> {
        let mut flags = Flags::of_columns(&columns);
        flags.add_options(&options);
        tracing::info!("trying{}", flags.line);
        let mut fit = Fit::new(&data, &options).with_rivals();
        if let Some(flag) = self.stop {
            fit = fit.stop_when(flag);
        }
        if let Some(report) = &mut self.on_progress {
            fit = fit.on_progress(report);
        }
        if let Some((path, resume, is_forced)) = self.checkpoint.take() {
            fit = fit.checkpoint(path, resume).force(is_forced);
        }
        let model = without_notes(|| fit.run_in_place());
        let bodies_lack_force = fit.bodies_lack_force();
        let (training, checkpoint) = fit.into_remains();
        self.written_checkpoint = self.written_checkpoint.take().or(checkpoint);
        Ok(Entry {
            model: model?,
            training,
            bodies_lack_force,
            data,
            columns,
            options,
            flags,
        })
    }

    /// A network in place of the formula `best`, if a brief fit shows that it is clearly better.
    fn network_for(&mut self, best: &Entry) -> Option<Entry> {
        let mut options = best.options.clone();
        options.model = ModelKind::Mlp;
        let mut brief = options.clone();
        brief.effort = share_of(brief.effort, BRIEF_EFFORT);
        let brief = self
            .fit(best.data.clone(), best.columns.clone(), brief)
            .ok()?;
        if !brief.forecasts_better_than(best) || self.is_stopped() {
            return None;
        }
        let whole = self.fit(brief.data, brief.columns, options).ok()?;
        whole.forecasts_better_than(best).then_some(whole)
    }

    /// The bodies of `best` with friction, if their shared potential leaves a misfit and that removes it.
    fn friction_for(&mut self, best: &Entry) -> Option<Entry> {
        let mut options = best.options.clone();
        let had_friction = std::mem::replace(&mut options.damping, true);
        if had_friction || !best.bodies_lack_force || self.is_stopped() {
            return None;
        }
        let damped = self.fit(best.data.clone(), best.columns.clone(), options);
        damped
            .ok()
            .filter(|damped| !damped.bodies_lack_force && !self.is_stopped())
    }

    /// Does the fits.
    pub fn run(mut self) -> Result<Discovery, Error> {
        self.run_in_place()
    }

    pub(crate) fn run_in_place(&mut self) -> Result<Discovery, Error> {
        self.options.check()?;
        let Readings {
            best,
            rivals,
            mut reasons,
            ..
        } = self.readings()?;
        let mut tried = vec![(best.columns.clone(), self.options_for(&best))];
        let mut best = self.enter(&best, 1.0);
        let mut equals = Vec::new();
        for reading in rivals {
            let settings = (reading.columns.clone(), self.options_for(&reading));
            let is_needless = best.as_ref().is_ok_and(|best| {
                if reading.is_last_resort {
                    !best.misses_its_rows()
                } else {
                    best.has_angles_of(&settings.0, &settings.1)
                        || best.is_poor_general_case(&settings.0, &settings.1)
                }
            });
            if tried.contains(&settings) || is_needless || self.is_stopped() {
                continue;
            }
            let difference = &reading.difference;
            if let Ok(best) = &best
                && best.is_good_special_case(&settings.0, &settings.1)
            {
                if best.leaves_only_noise() {
                    continue;
                }
                let brief = self.enter(&reading, BRIEF_EFFORT);
                if !brief.is_ok_and(|brief| brief.is_promising_beside(best)) {
                    reasons.push(format!("A brief fit with {difference} is no better"));
                    continue;
                }
            }
            tried.push(settings);
            let Some(rival) = self
                .enter(&reading, 1.0)
                .ok()
                .filter(|_| !self.is_stopped())
            else {
                continue;
            };
            if reading.is_last_resort && rival.is_poor() && best.is_ok() {
                continue;
            }
            match best
                .as_ref()
                .map_or(Standing::Better, |best| rival.standing_beside(best))
            {
                Standing::Better => {
                    reasons.push(format!("But a fit with {difference} is clearly better"));
                    equals.clear();
                    best = Ok(rival);
                }
                Standing::Equal => equals.push(rival),
                Standing::Worse => reasons.push(format!("A fit with {difference} is worse")),
            }
        }
        let mut best = best?;
        if let Some(damped) = self.friction_for(&best) {
            reasons.push("--damping: without friction, the bodies' law leaves a misfit".to_owned());
            equals.clear();
            best = damped;
        }
        if self.is_free()
            && best.misses_its_rows()
            && !self.is_stopped()
            && let Some(network) = self.network_for(&best)
        {
            reasons.push(
                "No formula was found that forecasts nearly as well as a network does".to_owned(),
            );
            equals.clear();
            best = network;
        }
        let alternative = |entry: Entry| Alternative {
            model: entry.model,
            flags: entry.flags.line,
            keys: Value::Object(entry.flags.keys).to_string(),
        };
        Ok(Discovery {
            model: best.model,
            data: best.data,
            flags: best.flags.line,
            keys: Value::Object(best.flags.keys).to_string(),
            reasons,
            alternatives: equals.into_iter().map(alternative).collect(),
        })
    }
}

/// Does `work` without logging, unless details are wanted. The summary of the model that wins has its notes.
fn without_notes<T>(work: impl FnOnce() -> T) -> T {
    if tracing::enabled!(Level::DEBUG) {
        work()
    } else {
        dispatcher::with_default(&Dispatch::none(), work)
    }
}
