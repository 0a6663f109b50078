//! Adam on random windows, with the rate cut on plateaus, early stopping and the best weights kept.

mod batch;
mod moments;
mod objective;

pub use batch::{Batch, Evaluation, Loss};
use hamfit_core::StepError;
use hamfit_prepare::spread_out;
use moments::Moments;
use objective::{Objective, Window};
use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use serde::{Deserialize, Serialize};

use crate::fittable::confine;
use crate::policy::Plateau;
use crate::{Error, Fittable, Observer, Outcome, Progress, Task};

/// Small data is drawn from repeatedly, so that an epoch is long enough to judge a plateau by.
const FEWEST_BATCHES: usize = 16;
/// With this many windows the validation loss is known to under 1%.
const MOST_VALIDATION_WINDOWS: usize = 16_384;
/// The rate falls to zero over the last one of this many parts of the work, so that a fit that runs
/// out of it before a plateau still ends on small steps.
const CLOSING_PARTS: f64 = 3.0;
/// However few windows are held out, weights that are worse by this share are not kept.
const MOST_TOLERANCE: f64 = 0.03;
/// 2⁶⁴ over the golden ratio. It moves neighbouring seeds far apart, so their epochs differ.
const SEED_SPACING: u64 = 0x9E37_79B9_7F4A_7C15;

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
    plateau: Plateau,
    /// The least validation loss, and the latest parameters that came near it.
    least_loss: f64,
    best: Vec<f64>,
    history: Vec<Progress>,
}

impl State {
    fn new(model: &impl Fittable, patience: usize) -> Self {
        Self {
            parameters: model.parameters().to_vec(),
            moments: Moments::new(model.parameters().len()),
            plateau: Plateau::new(patience),
            least_loss: f64::MAX,
            best: model.parameters().to_vec(),
            history: Vec::new(),
        }
    }

    fn is_over(&self) -> bool {
        self.plateau.is_over() || self.history.last().is_some_and(|last| last.fraction >= 1.0)
    }

    /// Answers an epoch whose steps made the flow diverge: back to the best parameters, at half the rate.
    fn reject(&mut self) {
        self.parameters.clone_from(&self.best);
        self.moments = Moments::new(self.best.len());
        self.plateau.cut();
    }

    /// Records a validation `loss`, which is a mean of this many square `residuals`.
    ///
    /// The least of many noisy losses marks luck, not the best weights. Later weights have had
    /// smaller steps, so they are kept unless they are worse by more than one standard error.
    fn record(&mut self, loss: f64, residuals: usize) {
        let tolerance = (2.0 / residuals as f64).sqrt().min(MOST_TOLERANCE);
        if loss <= self.least_loss * (1.0 + tolerance) {
            self.least_loss = loss.min(self.least_loss);
            self.best.clone_from(&self.parameters);
        }
        self.plateau.record(loss);
    }
}

struct Fit<'a, D> {
    task: &'a Task<'a, D>,
    settings: Adam,
    objective: Objective<'a, D>,
    model: D,
    state: State,
}

impl<D: Fittable> Fit<'_, D> {
    /// One step for each batch of `windows`. Returns the mean loss.
    fn epoch(&mut self, windows: &[Window]) -> Result<f64, StepError> {
        let Self {
            task,
            settings,
            objective,
            model,
            state,
        } = self;
        let closing = match task.passes {
            Some(_) => 1.0,
            None => (CLOSING_PARTS * (1.0 - task.budget.fraction())).min(1.0),
        };
        let rate = state.plateau.rate(closing * settings.learning_rate);
        let gauge = task.model.gauge();
        let mut mean = 0.0;
        for batch in windows.chunks(settings.batch) {
            task.budget.spend(objective.work() * batch.len() as f64);
            let Evaluation { loss, mut gradient } = objective.evaluate(model, batch, true)?;
            if let Some(j) = gauge {
                gradient[j] = 0.0;
            }
            state.moments.step(&mut state.parameters, &gradient, rate);
            confine(model, &mut state.parameters);
            *model = model.with_parameters(&state.parameters);
            mean += loss * batch.len() as f64 / windows.len() as f64;
            if task.is_stopped() || (task.passes.is_none() && task.budget.is_over()) {
                break;
            }
        }
        Ok(mean)
    }
}

/// Fits the task's model.
pub fn adam<D: Fittable>(
    task: &Task<'_, D>,
    settings: Adam,
    observer: &mut dyn Observer,
) -> Result<Outcome<D>, Error> {
    let recording = task.recording;
    let objective = Objective::new(task, settings);
    let draw_once = |stretches| objective.draw(stretches, 1, &mut StdRng::seed_from_u64(task.seed));
    let held_out = spread_out(&draw_once(task.tuning), MOST_VALIDATION_WINDOWS);
    let available = draw_once(&recording.training).len();
    if held_out.is_empty() || available == 0 {
        return Err(Error::Data(
            "Adam needs rows in which every column is measured, and there are too few; use \
             --optimizer gauss-newton"
                .to_owned(),
        ));
    }
    let repeats = (FEWEST_BATCHES * settings.batch.min(available)).div_ceil(available);

    let state: State = crate::resumed(task.resume, task.budget)?
        .unwrap_or_else(|| State::new(&task.model, settings.patience));
    let model = task.model.with_parameters(&state.parameters);
    let mut fit = Fit {
        task,
        settings,
        objective,
        model,
        state,
    };
    let mut failure = None;
    while !task.is_stopped() && !fit.state.is_over() {
        crate::offer_checkpoint(observer, task.budget, &fit.state);
        let pass = fit.state.history.len() + 1;
        let mut rng = StdRng::seed_from_u64(
            task.seed
                .wrapping_mul(SEED_SPACING)
                .wrapping_add(pass as u64),
        );
        let mut windows = fit.objective.draw(&recording.training, repeats, &mut rng);
        windows.shuffle(&mut rng);
        let losses = fit.epoch(&windows).and_then(|training| {
            let validation = fit.objective.evaluate(&fit.model, &held_out, false)?;
            Ok((training, validation.loss))
        });
        let (training, validation) = match losses {
            Ok(losses) => losses,
            Err(error) => {
                tracing::debug!("epoch {pass} is rejected: {error}");
                fit.state.reject();
                fit.model = fit.model.with_parameters(&fit.state.parameters);
                failure = Some(error);
                continue;
            }
        };
        fit.state
            .record(validation, held_out.len() * recording.series.dim);

        let fraction = task.fraction(pass).min(1.0);
        let progress = Progress {
            pass,
            fraction,
            training,
            validation: Some(validation),
        };
        fit.state.history.push(progress);
        observer.progress(&progress);
    }
    if let Some(failure) = failure.filter(|_| fit.state.history.is_empty() && !task.is_stopped()) {
        return Err(failure.into());
    }
    let mut model = task.model.with_parameters(&fit.state.best);
    model.fix_gauge();
    let model = model.scaled_by_input(&task.sample()).unwrap_or(model);
    Ok(Outcome {
        model,
        step: fit.objective.step(),
        ending: task.ending(fit.state.history.len()),
        history: fit.state.history,
        precision: None,
        misfit: None,
        noise: crate::Noise::white(task.model.spreads()),
        grid: None,
        log_evidence: None,
        run_zeros: crate::RunZeros::new(),
        rivals: Vec::new(),
        usage: fit.objective.usage(),
    })
}
