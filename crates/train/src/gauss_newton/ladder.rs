//! Chooses the sample, the window length and the substeps of each round.

use hamfit_core::StepError;
use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use serde::{Deserialize, Serialize};

use super::step::Estimate;
use crate::Task;
use crate::assess::{Outlook, forecasts_in};
use crate::prepare::STRETCH;
use crate::series::{Rows, Series, spread_out};
use crate::shooting::{Shooting, Stepping, Tile};

const MAX_SUBSTEPS: usize = 32;
/// A residual this small, relative to the spread, is as good as exact: for a network, and for a formula.
const EXACT: [f64; 2] = [5e-7, 1e-9];
/// The most numbers that the windows of a round may hold.
const MEMORY: usize = 6 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct Rung {
    /// The intervals in all windows of the sample together.
    sample: usize,
    /// The intervals in one window.
    window: usize,
    /// Whether longer windows were tried and did harm.
    capped: bool,
    substeps: usize,
}

impl Rung {
    /// The rung to go back to for good, if the windows of `later` are longer.
    pub(super) fn retreat_from(self, later: Self) -> Option<Self> {
        (later.window > self.window).then_some(Self { window: self.window, capped: true, ..later })
    }
}

impl std::fmt::Display for Rung {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "sample {}, window {}, substeps {}", self.sample, self.window, self.substeps)
    }
}

/// How a round went.
pub(super) struct Signs {
    /// The residual, relative to the spread.
    pub(super) training: f64,
    /// The same on the held-out data.
    pub(super) held_out: f64,
    /// The mean error of held-out forecasts, relative to the spread.
    pub(super) forecast: f64,
    /// The sample is too small for the model.
    pub(super) overfitted: bool,
    /// The residual fell by less than a tenth.
    pub(super) slow: bool,
    /// The parameters moved by much less than their uncertainty.
    pub(super) stalled: bool,
    /// The implicit equations often failed to converge.
    pub(super) hindered: bool,
    /// The integrator's error over the residual.
    pub(super) step_error: f64,
}

pub(super) struct Ladder<'a> {
    task: &'a Task<'a>,
    training: (Series, Vec<Rows>),
    validation: (Series, Vec<Rows>),
    interval: f64,
    /// The intervals in all training data, in a typical stretch of it, and in the longest useful window.
    total: usize,
    typical: usize,
    longest: usize,
}

impl<'a> Ladder<'a> {
    pub(super) fn new(task: &'a Task<'a>) -> Self {
        let recording = task.recording;
        let most = MEMORY / recording.series.dim;
        let (training, validation) = rayon::join(
            || recording.condensed(&recording.training, most / 2),
            || recording.condensed(&spread_out(&recording.validation, 2000), most / 100),
        );
        let interval = training.0.interval(&training.1);
        let lengths = || training.1.iter().map(|rows| rows.len() - 1);
        let mut sorted: Vec<usize> = lengths().collect();
        sorted.sort_unstable();
        let (typical, long) = (sorted[sorted.len() / 2], sorted[sorted.len() * 9 / 10]);
        let longest = ((STRETCH * recording.time_scale() / interval).ceil() as usize).min(long);
        Self { task, total: lengths().sum(), typical, longest, interval, training, validation }
    }

    pub(super) fn stepping(&self, rung: Rung) -> Stepping {
        Stepping { interval: self.interval, substeps: rung.substeps }
    }

    /// The time that a window spans.
    pub(super) fn span(&self, rung: Rung) -> f64 {
        rung.window.min(self.typical) as f64 * self.interval
    }

    /// The first windows are just long enough for the motion to stand out of the noise. Short
    /// windows make the problem nearly linear, so there is no wrong minimum to fall into.
    pub(super) fn first(&self) -> Rung {
        let (recording, series) = (self.task.recording, &self.training.0);
        let span = (10.0 * recording.relative_noise().unwrap_or(0.0))
            .clamp(if series.positions_only() { 0.5 } else { 0.05 }, 1.5);
        let window = ((span * recording.time_scale() / self.interval).ceil() as usize).min(self.longest);
        let given =
            self.task.window.map(|window| (window as f64 * recording.interval() / self.interval).round() as usize);
        let window = given.unwrap_or(window).max(series.fewest_intervals());
        let sample = (2 * self.task.model.parameters().len() / series.dim).max(128).max(32 * window);
        Rung {
            sample: sample.min(self.total),
            window,
            capped: false,
            substeps: self.task.initial_substeps(self.interval),
        }
    }

    /// The first rung, with the substeps of a later one.
    pub(super) fn beginning_of(&self, rung: Rung) -> Rung {
        Rung { substeps: rung.substeps, ..self.first() }
    }

    /// The multiply-adds of an iteration over `steps` steps, with `passes` further passes over them.
    pub(super) fn work(&self, steps: usize, passes: usize) -> f64 {
        let model = &self.task.model;
        let (count, dim) = (model.parameters().len() as f64, self.training.0.dim as f64);
        let flow = 26.0 * (model.cost() + 30.0 * dim);
        let rows = dim * count * (count / 2.0 + 15.0 * dim + 60.0) + dim * 4.0 * model.cost() + 150.0 * dim.powi(3);
        steps as f64 * (rows + (passes + 1) as f64 * flow) + 1.5 * count.powi(3)
    }

    /// The largest sample: one that memory holds, and that leaves work for enough iterations.
    fn most(&self, rung: Rung) -> usize {
        let dim = self.training.0.dim;
        let each = (self.work(rung.substeps * 1000, 4) - self.work(0, 4)) / 1000.0;
        self.total.min((self.task.budget() / (25.0 * each)) as usize).min(MEMORY / (dim * (dim + 5))).max(rung.sample)
    }

    /// Doubles the substeps, if they are free to change.
    pub(super) fn refine(&self, rung: &mut Rung) -> bool {
        let possible = self.task.substeps.is_none() && rung.substeps < MAX_SUBSTEPS;
        rung.substeps *= if possible { 2 } else { 1 };
        possible
    }

    /// The rung for the next round, or `None` if the fit is complete. `used` is the share of the work done.
    pub(super) fn next(&self, rung: Rung, signs: &Signs, used: f64) -> Option<Rung> {
        let (mut next, exact) = (rung, EXACT[usize::from(self.task.model.is_formula())]);
        let order = f64::from(self.task.integrator.properties().order);
        if self.task.substeps.is_none() && signs.step_error > 0.1 && signs.step_error * signs.training > 1e-3 * exact {
            let factor = (signs.step_error / 0.05).powf(1.0 / order).min(4.0);
            next.substeps = ((rung.substeps as f64 * factor).ceil() as usize).min(MAX_SUBSTEPS).max(rung.substeps);
        }
        if signs.hindered
            && next == rung
            && self.interval / rung.substeps as f64 > 0.1 * self.task.recording.time_scale()
        {
            self.refine(&mut next);
        }
        let exact = signs.training < exact;
        let settled = signs.stalled || exact;
        let noisy = self.task.recording.relative_noise().is_some();
        let most = self.most(next);

        // Noiseless runs that are short say most as pairs, drawn from as many runs as can be afforded.
        let worth_lengthening = noisy || self.typical >= self.longest.max(16) / 2 || (settled && rung.sample >= most);
        if self.task.window.is_none()
            && rung.window < self.longest
            && worth_lengthening
            && !exact
            && !rung.capped
            && (signs.slow || settled)
        {
            next.window = (4 * rung.window).min(self.longest);
            next.sample = rung.sample.max(32 * next.window).min(most);
        }
        if signs.overfitted && !(exact && signs.held_out < 2.0 * signs.training) {
            next.sample = (2 * next.sample).min(most);
        } else if next.window == rung.window && !exact && (settled || (noisy && (signs.slow || used > 0.4))) {
            next.sample = (4 * next.sample).min(most);
        }
        if 4 * next.sample > 3 * most {
            next.sample = most;
        }
        (next != rung || !settled).then_some(next)
    }

    fn problem(
        &self,
        (series, stretches): &(Series, Vec<Rows>),
        estimate: &Estimate,
        rung: Rung,
    ) -> Result<Shooting<'a>, StepError> {
        let mut windows = series.windows(stretches, rung.window);
        let intervals: usize = windows.iter().map(|rows| rows.len() - 1).sum();
        let count = (windows.len() * rung.sample).div_ceil(intervals.max(1));
        if count < windows.len() {
            windows = windows.partial_shuffle(&mut StdRng::seed_from_u64(self.task.seed), count).0.to_vec();
        }
        let model = self.task.model.with_parameters(&estimate.parameters);
        let mut problem = Shooting::new(model, self.task.integrator, series, &windows, self.stepping(rung));
        problem.settle(&estimate.noise)?;
        Ok(problem)
    }

    /// The training windows of a rung, with their initial states fitted.
    pub(super) fn training(&self, estimate: &Estimate, rung: Rung) -> Result<Shooting<'a>, StepError> {
        self.problem(&self.training, estimate, rung)
    }

    /// On the held-out data: the residual in windows like the rung's, and the error of forecasts.
    pub(super) fn validate(&self, estimate: &Estimate, rung: Rung) -> (Option<f64>, f64) {
        let problem = self.problem(&self.validation, estimate, Rung { sample: rung.sample.min(4000), ..rung });
        let residual = problem.ok().map(|mut problem| {
            problem.find_gross();
            problem.statistics(&estimate.noise).relative
        });
        let (series, stretches) = &self.validation;
        let model = self.task.model.with_parameters(&estimate.parameters);
        let horizon = std::f64::consts::TAU * self.task.recording.time_scale();
        let count = (2000 / self.typical.min(self.longest).max(1)).clamp(64, 512);
        let forecasts = forecasts_in(
            series,
            stretches,
            &model,
            self.task.integrator,
            self.stepping(rung),
            Outlook { horizon, most: count, noisy: false },
        );
        let spread = &model.scaling().spread;
        let errors = forecasts.iter().flat_map(|forecast| forecast.errors(&series.data, &model));
        let (sum, count) = errors
            .fold((0.0, 1e-300), |(sum, count), (i, error)| (sum + (error / spread[i]).abs().min(2.0), count + 1.0));
        (residual, sum / count)
    }

    /// The error of the integrator, from halving its step in some windows, in units of the noise.
    pub(super) fn step_error(&self, problem: &Shooting<'_>, rung: Rung, noise: &[f64]) -> f64 {
        let (model, series) = (&problem.model, &self.training.0);
        let finer = self.stepping(Rung { substeps: 2 * rung.substeps, ..rung });
        let (mut sum, mut count) = (0.0, 1e-300);
        for tile in problem.tiles.iter().step_by(problem.tiles.len().div_ceil(8).max(1)) {
            let start = model.canonical(&tile.start);
            let predict = |tile: &Tile| tile.predict(model, problem.integrator, &start).ok();
            let fine = Tile::new(series, &tile.windows, start.len(), finer).and_then(|fine| predict(&fine));
            for (coarse, fine) in predict(tile).into_iter().flatten().zip(fine.into_iter().flatten()).skip(1) {
                for i in 0..series.data.dim() {
                    sum +=
                        coarse.row(i).iter().zip(fine.row(i)).map(|(a, b)| ((a - b) / noise[i]).powi(2)).sum::<f64>();
                    count += start.len() as f64;
                }
            }
        }
        (sum / count).sqrt()
    }
}
