//! Adam on random windows, with the rate cut on plateaus, early stopping and the best weights kept.

mod batch;
mod moments;

use hamfit_core::StepError;
use hamfit_model::{Model, Role};
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use serde::{Deserialize, Serialize};

pub use batch::{Batch, Loss};

use crate::run::offer_checkpoint;
use crate::series::{Rows, spread_out};
use crate::shooting::{Shooting, Stepping};
use crate::{Error, Observer, Outcome, Progress, Task};
use batch::Source;
use moments::Moments;

/// The fall of the validation loss that counts as progress.
const THRESHOLD: f64 = 1e-4;
/// A fit ends when its rate has been halved this many times.
const CUTS: u32 = 10;
/// Small data is drawn from repeatedly, so that an epoch is long enough to judge a plateau by.
const FEWEST_BATCHES: usize = 16;
const MOST_VALIDATION_WINDOWS: usize = 16_384;

/// The settings that only Adam has.
#[derive(Debug, Clone, Copy)]
pub struct Adam {
    /// The windows in a minibatch.
    pub batch: usize,
    /// The initial learning rate.
    pub learning_rate: f64,
    /// The epochs without progress after which the rate is halved.
    pub patience: usize,
    /// The loss, for data with momenta. Velocities and bare positions use that of Gauss–Newton.
    pub loss: Loss,
    /// Whether residuals are measured against the data's motion, or in the data's own units.
    pub scaled_loss: bool,
    /// The windows that an epoch draws from each trajectory, if not as many as cover it.
    pub windows_per_trajectory: Option<usize>,
    /// Whether an implicit step starts from the observed next state, in place of the predictor.
    pub from_observed: bool,
    /// Whether each batch is one piece of work, as Candle needs.
    pub whole_batches: bool,
}

#[derive(Debug, Serialize, Deserialize)]
struct State {
    parameters: Vec<f64>,
    moments: Moments,
    cuts: u32,
    /// The validation loss at the last progress, and the epochs since then or since the last cut.
    plateau: (f64, usize),
    best: (f64, Vec<f64>),
    spent: f64,
    history: Vec<Progress>,
}

struct Objective<'a> {
    task: &'a Task<'a>,
    settings: Adam,
    window: usize,
    stepping: Stepping,
    /// The typical change of each coordinate over a window.
    motion: Vec<f64>,
    /// Whether any row can start or end a window, so that none has to be looked at.
    all_usable: bool,
    batch: Batch,
}

impl<'a> Objective<'a> {
    fn new(task: &'a Task<'a>, settings: Adam) -> Self {
        let (recording, scaling) = (task.recording, task.model.scaling());
        let interval = recording.interval();
        let span = (10.0 * recording.relative_noise().unwrap_or(0.0))
            .clamp(if recording.series.positions_only() { 1.0 } else { 0.15 }, 1.5);
        let automatic = ((span * scaling.time / interval).ceil() as usize).min(64);
        let window = task.window.unwrap_or(automatic).max(recording.series.fewest_intervals());
        let duration =
            if settings.loss == Loss::MidpointResidual { 1.0 } else { (window as f64 * interval).min(scaling.time) };
        let motion: Vec<f64> = scaling.spread.iter().map(|spread| spread * duration / scaling.time).collect();
        let weights = motion.iter().map(|motion| if settings.scaled_loss { motion.recip() } else { 1.0 }).collect();
        let series = &recording.series;
        let all_usable = series.rates.is_some()
            || (0..series.data.times().len()).all(|n| !series.data.row(n).iter().any(|x| x.is_nan()));
        let stepping = Stepping { interval, substeps: task.initial_substeps(interval) };
        Self {
            task,
            settings,
            window,
            stepping,
            motion,
            all_usable,
            batch: Batch::empty(settings.loss, weights, settings.whole_batches),
        }
    }

    /// The first rows and lengths of windows with random starts, `repeats` times over.
    fn draw(&self, stretches: &[Rows], repeats: usize, rng: &mut StdRng) -> Vec<(u32, u32)> {
        let series = &self.task.recording.series;
        let complete = |n: usize| self.all_usable || !series.data.row(n).iter().any(|x| x.is_nan());
        let mut windows = Vec::new();
        for rows in stretches {
            let intervals = self.window.min(rows.len() - 1);
            for _ in 0..repeats * self.settings.windows_per_trajectory.unwrap_or((rows.len() - 1) / intervals) {
                let start = rng.random_range(rows.start..rows.end - intervals);
                if complete(start) && complete(start + intervals) {
                    windows.push((start as u32, intervals as u32 + 1));
                }
            }
        }
        windows
    }

    /// The mean loss over `windows`, and its gradient if that is asked for.
    fn evaluate(
        &mut self,
        model: &Model,
        windows: &[(u32, u32)],
        differentiate: bool,
    ) -> Result<(f64, Vec<f64>), StepError> {
        let (series, integrator) = (&self.task.recording.series, self.task.integrator);
        let windows: Vec<Rows> =
            windows.iter().map(|&(start, length)| start as usize..(start + length) as usize).collect();
        if series.rates.is_none() {
            let source = Source {
                series,
                windows: &windows,
                substeps: self.stepping.substeps,
                from_observed: self.settings.from_observed,
            };
            return self.batch.run_on(source, model, integrator, differentiate);
        }
        // Momenta are not measured, so each window's initial state is fitted first. At that
        // optimum the gradient by θ alone is the whole gradient.
        let mut problem = Shooting::new(model.clone(), integrator, series, &windows, self.stepping);
        problem.settle(&self.motion)?;
        let loss = problem.chi_square(&self.motion);
        let gradient = if differentiate { problem.pull_back(None)? } else { Vec::new() };
        let count = windows.len() as f64;
        Ok((loss / count, gradient.iter().map(|g| 2.0 * g / count).collect()))
    }

    /// The multiply-adds of the gradient of one window.
    fn work(&self) -> f64 {
        let (model, series) = (&self.task.model, &self.task.recording.series);
        let passes = if series.rates.is_some() {
            120.0
        } else if self.window > 4 {
            70.0
        } else {
            30.0
        };
        (self.window * self.stepping.substeps) as f64
            * (passes * model.cost() + series.dim as f64 * model.parameters().len() as f64)
    }
}

/// Fits the task's model.
pub fn adam(task: &Task<'_>, settings: Adam, observer: &mut dyn Observer) -> Result<Outcome, Error> {
    let (recording, mut model) = (task.recording, task.model.clone());
    let mut objective = Objective::new(task, settings);
    let held_out = spread_out(
        &objective.draw(&recording.validation, 1, &mut StdRng::seed_from_u64(task.seed)),
        MOST_VALIDATION_WINDOWS,
    );
    let available = objective.draw(&recording.training, 1, &mut StdRng::seed_from_u64(task.seed)).len();
    if held_out.is_empty() || available == 0 {
        return Err(Error::Data(
            "Adam needs rows in which every column is measured, and there are too few; use --optimizer gauss-newton"
                .to_owned(),
        ));
    }
    let repeats = (FEWEST_BATCHES * settings.batch.min(available)).div_ceil(available);
    let gauge = model.gauge();

    let mut state = task.resumed()?.unwrap_or_else(|| State {
        parameters: model.parameters().to_vec(),
        moments: Moments::new(model.parameters().len()),
        cuts: 0,
        plateau: (f64::MAX, 0),
        best: (f64::MAX, model.parameters().to_vec()),
        spent: 0.0,
        history: Vec::new(),
    });
    let mut interrupted = false;
    while !interrupted && state.cuts < CUTS && state.history.last().is_none_or(|last| last.fraction < 1.0) {
        offer_checkpoint(observer, &state);
        let pass = state.history.len() + 1;
        let failed = |source| Error::Step { pass, source };
        let mut rng = StdRng::seed_from_u64(task.seed.wrapping_mul(0x9E37_79B9_7F4A_7C15).wrapping_add(pass as u64));
        let mut windows = objective.draw(&recording.training, repeats, &mut rng);
        windows.shuffle(&mut rng);

        // A fit that will run out of work before it reaches a plateau still ends on small steps.
        let used = state.spent / task.budget();
        let closing = if task.passes.is_none() { (3.0 * (1.0 - used)).min(1.0) } else { 1.0 };
        let rate = closing * settings.learning_rate / f64::from(1 << state.cuts);
        let mut training = 0.0;
        for (n, batch) in windows.chunks(settings.batch).enumerate() {
            model.set_parameters(&state.parameters);
            let (loss, mut gradient) = objective.evaluate(&model, batch, true).map_err(failed)?;
            gauge.inspect(|&j| gradient[j] = 0.0);
            state.moments.step(&mut state.parameters, &gradient, rate);
            let friction = state.parameters.iter_mut().zip(model.roles()).filter(|(_, role)| **role == Role::Friction);
            friction.for_each(|(x, _)| *x = x.max(0.0));
            training += loss * batch.len() as f64 / windows.len() as f64;
            if n % 64 == 63 && observer.interrupted() {
                break;
            }
        }
        model.set_parameters(&state.parameters);
        let validation = objective.evaluate(&model, &held_out, false).map_err(failed)?.0;

        // The least of many noisy losses marks luck, not the best weights. Later weights have had
        // smaller steps, so they are kept unless they are worse by more than one standard error.
        if validation <= state.best.0 * (1.0 + (2.0 / (held_out.len() * recording.series.dim) as f64).sqrt().min(0.03))
        {
            state.best = (validation.min(state.best.0), state.parameters.clone());
        }
        state.plateau = if validation < (1.0 - THRESHOLD) * state.plateau.0 {
            (validation, 0)
        } else {
            (state.plateau.0, state.plateau.1 + 1)
        };
        if state.plateau.1 > settings.patience {
            (state.cuts, state.plateau.1) = (state.cuts + 1, 0);
        }
        state.spent += objective.work() * windows.len() as f64;
        let fraction = task.passes.map_or(state.spent / task.budget(), |most| pass as f64 / most as f64).min(1.0);
        state.history.push(Progress { pass, fraction, training, validation: Some(validation) });
        observer.progress(&state.history[pass - 1]);
        interrupted = observer.interrupted();
    }
    model.set_parameters(&state.best.1);
    model.fix_gauge();
    Ok(Outcome {
        model,
        step: objective.stepping.step(),
        history: state.history,
        interrupted,
        precision: None,
        misfit: None,
    })
}
