//! What Adam minimises: the mean loss over windows with random starts.

use hamfit_core::StepError;
use hamfit_prepare::{Rows, Series};
use rand::Rng;
use rand::rngs::StdRng;

use super::batch::{Evaluation, Source};
use super::{Adam, Batch, Loss};
use crate::policy::noisy_span;
use crate::shooting::{Shooting, Stepping};
use crate::{Fittable, Task, Usage};

/// The shortest windows, in time scales. Positions alone must curve well beyond the noise of a
/// small batch.
const SHORTEST_SPAN: f64 = 0.15;
const SHORTEST_CURVED_SPAN: f64 = 1.0;
/// The most intervals in a window that is not given. Only its last row counts, so longer ones waste data.
const LONGEST_WINDOW: usize = 64;
/// The longest window whose steps the adjoint remembers.
const REMEMBERED_WINDOW: usize = 4;
/// The evaluations of the field for the gradient of one step: if it is remembered, if it has to be
/// rebuilt, and if the window's start has to be fitted first.
const REMEMBERED_EVALUATIONS: f64 = 30.0;
const REBUILT_EVALUATIONS: f64 = 70.0;
const FITTED_EVALUATIONS: f64 = 120.0;
/// The same for a whole secant.
const SECANT_EVALUATIONS: f64 = 8.0;

/// The rows of a window, in half the memory of a range. An epoch shuffles millions of them.
#[derive(Debug, Clone, Copy)]
pub(super) struct Window {
    start: u32,
    length: u32,
}

impl Window {
    fn rows(&self) -> Rows {
        self.start as usize..(self.start + self.length) as usize
    }
}

/// Whether a window can start from its first row, as in the paper. That takes momenta, and no signals.
fn starts_from_measurements(series: &Series) -> bool {
    series.rates.is_none() && series.signal_count() == 0
}

pub(super) struct Objective<'a, D> {
    task: &'a Task<'a, D>,
    settings: Adam,
    window: usize,
    stepping: Stepping,
    /// The typical change of each coordinate over a window.
    motion: Vec<f64>,
    /// Whether any row can start or end a window, so that none has to be looked at.
    is_all_usable: bool,
    batch: Batch,
}

impl<'a, D: Fittable> Objective<'a, D> {
    pub(super) fn new(task: &'a Task<'a, D>, settings: Adam) -> Self {
        let series = &task.recording.series;
        let time_scale = task.recording.time_scale();
        let interval = task.recording.interval();
        let shortest = if series.positions_only() {
            SHORTEST_CURVED_SPAN
        } else {
            SHORTEST_SPAN
        };
        let span = noisy_span(task.recording.relative_noise(), shortest);
        let automatic = ((span * time_scale / interval).ceil() as usize).min(LONGEST_WINDOW);
        let window = task
            .window
            .unwrap_or(automatic)
            .max(series.fewest_intervals());
        let duration = match settings.loss {
            Loss::MidpointResidual => 1.0,
            _ => (window as f64 * interval).min(time_scale),
        };
        let motion: Vec<f64> = task
            .model
            .spreads()
            .iter()
            .map(|spread| spread * duration / time_scale)
            .collect();
        let weights = motion
            .iter()
            .map(|motion| {
                if settings.scaled_loss {
                    motion.recip()
                } else {
                    1.0
                }
            })
            .collect();
        Self {
            task,
            settings,
            window,
            stepping: Stepping {
                interval,
                substeps: task.substeps_in(interval).first(),
            },
            motion,
            is_all_usable: series.rates.is_some()
                || (0..series.data.times().len()).all(|n| series.is_complete(n)),
            batch: Batch::empty(settings.loss, weights, settings.whole_batches),
        }
    }

    /// Windows with random starts, `repeats` times over.
    pub(super) fn draw(&self, stretches: &[Rows], repeats: usize, rng: &mut StdRng) -> Vec<Window> {
        let is_usable = |n: usize| self.is_all_usable || self.task.recording.series.is_complete(n);
        let mut windows = Vec::new();
        for rows in stretches {
            let intervals = self.window.min(rows.len() - 1);
            let count = self
                .settings
                .windows_per_trajectory
                .unwrap_or((rows.len() - 1) / intervals);
            for _ in 0..repeats * count {
                let start = rng.random_range(rows.start..rows.end - intervals);
                if is_usable(start) && is_usable(start + intervals) {
                    windows.push(Window {
                        start: start as u32,
                        length: intervals as u32 + 1,
                    });
                }
            }
        }
        windows
    }

    /// The mean loss over `windows`, and its gradient if that is asked for.
    pub(super) fn evaluate(
        &mut self,
        model: &D,
        windows: &[Window],
        differentiate: bool,
    ) -> Result<Evaluation, StepError> {
        let series = &self.task.recording.series;
        let integrator = self.task.integrator;
        let windows: Vec<Rows> = windows.iter().map(Window::rows).collect();
        if starts_from_measurements(series) {
            let source = Source {
                series,
                windows: &windows,
                substeps: self.stepping.substeps,
                from_observed: self.settings.from_observed,
            };
            return self.batch.run_on(source, model, integrator, differentiate);
        }
        // Each window's initial state is fitted first. At that
        // optimum the gradient by θ alone is the whole gradient.
        let mut problem = Shooting::new(model.clone(), integrator, series, &windows, self.stepping);
        let noise = crate::Noise::white(&self.motion);
        problem.settle(&noise)?;
        let gradient = if differentiate {
            problem.pull_back(None)?
        } else {
            Vec::new()
        };
        let count = windows.len() as f64;
        Ok(Evaluation {
            loss: problem.chi_square(&noise) / count,
            gradient: gradient.iter().map(|g| 2.0 * g / count).collect(),
        })
    }

    /// Every row may be drawn.
    pub(super) fn usage(&self) -> Usage {
        let training = &self.task.recording.training;
        let longest = training
            .iter()
            .map(|rows| rows.len() - 1)
            .max()
            .unwrap_or(0);
        Usage {
            fitted: hamfit_prepare::count_rows(training),
            window: self.window.min(longest),
            ..Usage::default()
        }
    }

    fn is_secant(&self) -> bool {
        self.settings.loss == Loss::MidpointResidual
            && starts_from_measurements(&self.task.recording.series)
    }

    /// The step that the backward-error correction is for. The midpoint residual takes one step of the
    /// midpoint rule over the whole window, whatever the integrator.
    pub(super) fn step(&self) -> f64 {
        if self.is_secant() {
            self.usage().window as f64 * self.stepping.interval
        } else {
            self.stepping.step()
        }
    }

    /// The multiply-adds of the gradient of one window.
    pub(super) fn work(&self) -> f64 {
        let model = &self.task.model;
        let series = &self.task.recording.series;
        if self.is_secant() {
            return SECANT_EVALUATIONS * model.cost();
        }
        let evaluations = if !starts_from_measurements(series) {
            FITTED_EVALUATIONS
        } else if self.window > REMEMBERED_WINDOW {
            REBUILT_EVALUATIONS
        } else {
            REMEMBERED_EVALUATIONS
        };
        let step = evaluations * model.cost() + series.dim as f64 * model.parameters().len() as f64;
        (self.window * self.stepping.substeps) as f64 * step
    }
}
