//! The windows of each round. The policies choose a grid, and the schedule builds its problem.

use std::cell::RefCell;
use std::collections::HashMap;

use hamfit_core::StepError;
use hamfit_model::Growth;
use hamfit_prepare::{
    HELD_OUT_SPAN, LONGEST_WINDOW, Rows, Stretches, count_rows, held_out_intervals, median,
    spread_out,
};
use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;

use super::estimate::Estimate;
use crate::policy::{SampleSize, Signs, Substeps, WindowLength, noisy_span};
use crate::shooting::{NARROW, Shooting, Stepping, Tile};
use crate::{Fittable, Grid, Noise, Task, Usage};

/// The most numbers that the windows of a round may hold: 50 MB.
const MEMORY: usize = 6 << 20;
/// Beside its slopes, an observation holds this many states.
const STATES_PER_ROW: usize = 5;
/// The condensed training rows take one part in this many of that memory, and the held-out rows this.
const TRAINING_PARTS: usize = 2;
const VALIDATION_PARTS: usize = 100;
/// The most held-out stretches.
const VALIDATION_STRETCHES: usize = 2000;
/// The shortest first windows, in time scales. Positions alone must curve visibly.
const SHORTEST_SPAN: f64 = 0.05;
const SHORTEST_CURVED_SPAN: f64 = 0.5;
/// A position that is not measured must show in how the others turn back.
const SHORTEST_HIDDEN_SPAN: f64 = 2.5;
/// Windows are no longer than the stretch at this many tenths of the sorted lengths.
const LONG_TENTHS: usize = 9;
/// The largest sample leaves work for this many iterations.
const ITERATIONS_LEFT: f64 = 25.0;
/// The tiles in which the integrator's error is measured.
const STEP_ERROR_TILES: usize = 8;
/// The most intervals in a window of the last fit, which bounds its memory.
pub(crate) const LONGEST_RUN: usize = 10_000;

/// The length of the stretch that the median row lies in, among those of these sorted `lengths`.
fn typical_length(lengths: &[usize]) -> usize {
    let total: usize = lengths.iter().sum();
    let mut sum = 0;
    let is_past_half = |&&length: &&usize| {
        sum += length;
        2 * sum > total
    };
    lengths.iter().find(is_past_half).copied().unwrap_or(0)
}

/// The grids that suit the data of a task.
pub struct Schedule<'a, D> {
    pub(crate) task: &'a Task<'a, D>,
    pub(super) training: Stretches,
    pub(super) validation: Stretches,
    interval: f64,
    /// The intervals in all training data.
    total: usize,
    /// The rows of the file in them.
    rows: usize,
    pub(super) window: WindowLength,
    substeps: Substeps,
    /// The untrained model after each series of growths, kept so that its programs are compiled once.
    grown: RefCell<HashMap<Vec<Growth>, D>>,
}

impl<'a, D: Fittable> Schedule<'a, D> {
    /// That of `task`.
    pub fn new(task: &'a Task<'a, D>) -> Self {
        Self::over(task, &task.recording.training)
    }

    /// The same, with other `stretches` to fit.
    pub(crate) fn over(task: &'a Task<'a, D>, stretches: &[Rows]) -> Self {
        let recording = task.recording;
        let most = MEMORY / recording.series.dim;
        let held_out = spread_out(task.tuning, VALIDATION_STRETCHES);
        let (training, validation) = rayon::join(
            || recording.condensed(stretches, most / TRAINING_PARTS),
            || recording.condensed(&held_out, most / VALIDATION_PARTS),
        );
        let interval = training.series.interval(&training.rows);
        let mut lengths: Vec<usize> = training.rows.iter().map(|rows| rows.len() - 1).collect();
        lengths.sort_unstable();

        let intervals_in = |span: f64| (span * recording.time_scale() / interval).ceil() as usize;
        let shortest = if training.series.has_hidden_position() {
            SHORTEST_HIDDEN_SPAN
        } else if training.series.positions_only() {
            SHORTEST_CURVED_SPAN
        } else {
            SHORTEST_SPAN
        };
        let window = WindowLength {
            given: task
                .window
                .map(|window| (window as f64 * recording.interval() / interval).round() as usize),
            fewest: training.series.fewest_intervals(),
            visible: intervals_in(noisy_span(recording.relative_noise(), shortest)),
            longest: intervals_in(HELD_OUT_SPAN).min(lengths[lengths.len() * LONG_TENTHS / 10]),
            typical: typical_length(&lengths),
            is_noisy: recording.relative_noise().is_some(),
        };
        let substeps = task.substeps_in(interval);
        Self {
            task,
            training,
            validation,
            interval,
            total: lengths.iter().sum(),
            rows: count_rows(stretches),
            window,
            substeps,
            grown: RefCell::default(),
        }
    }

    /// The task's model after these `growths`.
    pub(crate) fn untrained(&self, growths: &[Growth]) -> D {
        let Some((&last, earlier)) = growths.split_last() else {
            return self.task.model.clone();
        };
        let smaller = self.untrained(earlier);
        let grow = || {
            smaller
                .grown(last, self.task.seed)
                .map_or(smaller, |grown| grown.model)
        };
        self.grown
            .borrow_mut()
            .entry(growths.to_vec())
            .or_insert_with(grow)
            .clone()
    }

    /// The model of `estimate`.
    pub(crate) fn model(&self, estimate: &Estimate) -> D {
        self.untrained(&estimate.growths)
            .with_parameters(&estimate.parameters)
    }

    /// The steps of `grid`.
    pub fn stepping(&self, grid: Grid) -> Stepping {
        Stepping {
            interval: self.interval,
            substeps: grid.substeps,
        }
    }

    /// The condensed training data.
    pub(crate) fn data(&self) -> &Stretches {
        &self.training
    }

    /// The time scales that a window spans.
    pub fn time_scales(&self, grid: Grid) -> f64 {
        grid.window.min(self.window.typical) as f64 * self.interval
            / self.task.recording.time_scale()
    }

    /// The intervals in a little over a period.
    pub(super) fn reach(&self) -> usize {
        held_out_intervals(self.task.recording.time_scale(), self.interval)
    }

    /// Whether the windows of `grid` span a period, or as much of one as they can or may.
    pub(crate) fn spans_period(&self, grid: Grid) -> bool {
        grid.window >= self.window.longest.min(LONGEST_WINDOW) || self.window.given.is_some()
    }

    /// `grid` with windows of at least `time_scales`, as far as those are useful and free to choose, and
    /// with at most about `sample` intervals.
    pub fn spanning(&self, time_scales: f64, sample: usize, grid: Grid) -> Grid {
        let wanted =
            (time_scales * self.task.recording.time_scale() / self.interval).ceil() as usize;
        let window = if self.window.given.is_some() {
            grid.window
        } else {
            wanted.min(self.window.longest).max(grid.window)
        };
        Grid {
            window,
            sample: sample.max(grid.sample).min(self.total),
            ..grid
        }
    }

    /// `grid` with windows of at most `time_scales`, and with about `sample` intervals in them.
    pub(crate) fn within(&self, grid: Grid, time_scales: f64, sample: usize) -> Grid {
        let longest =
            (time_scales * self.task.recording.time_scale() / self.interval).ceil() as usize;
        Grid {
            window: grid.window.min(longest.max(self.window.first())),
            sample,
            ..grid
        }
    }

    /// `grid` with windows that are `factor` times longer, if the data hold at least `fewest` of them.
    pub fn lengthened(&self, grid: Grid, factor: usize, fewest: usize) -> Option<Grid> {
        let window = factor * grid.window;
        let fits =
            window <= self.window.typical.min(LONGEST_WINDOW) && fewest * window <= grid.sample;
        (fits && self.window.given.is_none()).then_some(Grid { window, ..grid })
    }

    /// `grid` with as many substeps as `model` needs for the integrator's error to be lost in `noise`.
    pub fn accurate(&self, grid: Grid, model: &D, noise: &Noise) -> Grid {
        let mut problem = self.shooting(model.clone(), grid);
        problem.tiles = problem.some_tiles(STEP_ERROR_TILES).cloned().collect();
        if problem.settle(noise).is_err() {
            return grid;
        }
        self.accurate_for(grid, &problem, noise)
    }

    /// The same for the `problem` of that grid, whose starts are fitted.
    pub(crate) fn accurate_for(
        &self,
        grid: Grid,
        problem: &Shooting<'_, D>,
        noise: &Noise,
    ) -> Grid {
        let signs = Signs {
            training: problem.statistics(noise).relative,
            step_error: self.step_error(problem, grid, noise),
            ..Signs::default()
        };
        Grid {
            substeps: self.substeps.next(grid.substeps, &signs),
            ..grid
        }
    }

    /// `grid` with as many windows as can be afforded for `model`.
    pub fn filled(&self, grid: Grid, model: &D) -> Grid {
        Grid {
            sample: self.most(grid, model),
            ..grid
        }
    }

    /// `grid` with no more windows than `work` pays for, in a usual iteration on `model`.
    pub fn thinned(&self, grid: Grid, model: &D, work: f64) -> Grid {
        let affordable = (work / self.task.work(model).usual(grid.substeps)) as usize;
        Grid {
            sample: grid.sample.min(affordable.max(NARROW * grid.window)),
            ..grid
        }
    }

    /// What `problem` makes of the training rows.
    pub(crate) fn usage(&self, problem: &Shooting<'_, D>, noise: &Noise) -> Usage {
        let recording = self.task.recording;
        let series = &self.training.series;
        // Neighbouring windows share a row, and a condensed row stands for several.
        let weight = |windows: Vec<&Rows>| {
            let mut rows: Vec<usize> = windows.into_iter().cloned().flatten().collect();
            rows.sort_unstable();
            rows.dedup();
            rows.iter().map(|&n| series.count(n)).sum::<f64>().round() as usize
        };
        let windows = || problem.tiles.iter().flat_map(|tile| &tile.windows);
        let span = median(windows().map(|rows| series.span(rows)).collect()).unwrap_or(0.0);
        Usage {
            fitted: weight(windows().collect()).min(self.rows),
            failed: weight(problem.lost()),
            gross: problem.statistics(noise).gross,
            window: (span / recording.interval()).round() as usize,
        }
    }

    /// The grid that a fit begins with.
    pub fn first(&self) -> Grid {
        let window = self.window.first();
        let size = SampleSize {
            most: self.total,
            is_noisy: self.window.is_noisy,
        };
        Grid {
            sample: size.first(
                self.task.model.parameters().len(),
                self.training.series.dim,
                window,
            ),
            window,
            is_capped: false,
            is_unbounded: false,
            until: None,
            substeps: self.substeps.first(),
        }
    }

    /// The first grid, with the substeps of a later one.
    pub fn beginning_of(&self, grid: Grid) -> Grid {
        Grid {
            substeps: grid.substeps,
            ..self.first()
        }
    }

    /// The same grid with twice the substeps, if they are free to change.
    pub fn refined(&self, grid: Grid) -> Option<Grid> {
        Some(Grid {
            substeps: self.substeps.doubled(grid.substeps)?,
            ..grid
        })
    }

    /// The same grid, with shorter steps if a flow may have failed for their length.
    pub fn unhindered(&self, grid: Grid) -> Grid {
        let signs = Signs {
            is_hindered: true,
            ..Signs::default()
        };
        Grid {
            substeps: self.substeps.next(grid.substeps, &signs),
            ..grid
        }
    }

    /// The largest sample: one that memory holds, and that leaves work for enough iterations.
    pub(super) fn most(&self, grid: Grid, model: &D) -> usize {
        let dim = self.training.series.dim;
        let each = self.task.work(model).usual(grid.substeps);
        let affordable = (self.task.budget.limit() / (ITERATIONS_LEFT * each)) as usize;
        self.total
            .min(affordable)
            .min(MEMORY / (dim * (dim + STATES_PER_ROW)))
            .max(grid.sample)
    }

    /// The grid for the next round, or `None` if the fit is complete. `used` is the share of the work done.
    pub(crate) fn next(&self, grid: Grid, model: &D, signs: &Signs, used: f64) -> Option<Grid> {
        let mut next = grid;
        next.substeps = self.substeps.next(grid.substeps, signs);
        let size = SampleSize {
            most: self.most(next, model),
            is_noisy: self.window.is_noisy,
        };
        let longer = if grid.is_capped {
            None
        } else {
            self.window
                .longer(grid.window, signs, grid.sample >= size.most)
        };
        next.window = longer.unwrap_or(grid.window);
        next.sample = size.next(grid.sample, longer, signs, used);
        (next != grid || !signs.is_settled()).then_some(next)
    }

    /// The windows of a grid for `model`, with their initial states not yet fitted.
    pub(crate) fn shooting(&self, model: D, grid: Grid) -> Shooting<'a, D> {
        self.windows(&self.training, model, grid)
    }

    /// The run that a window of the training data came from.
    pub(crate) fn run_of(&self, window: &Rows) -> usize {
        self.training.run_of(window.start)
    }

    fn windows(&self, data: &Stretches, model: D, grid: Grid) -> Shooting<'a, D> {
        let longest = if grid.is_unbounded {
            LONGEST_RUN
        } else {
            LONGEST_WINDOW
        };
        let mut windows = data
            .series
            .long_windows(&data.rows, grid.window.min(longest));
        let is_early = |rows: &Rows| {
            grid.until
                .is_none_or(|until| data.series.time(rows.end - 1) <= until)
        };
        if windows.iter().any(is_early) {
            windows.retain(is_early);
        }
        let intervals: usize = windows.iter().map(|rows| rows.len() - 1).sum();
        let count = (windows.len() * grid.sample).div_ceil(intervals.max(1));
        if count < windows.len() {
            let (chosen, _) =
                windows.partial_shuffle(&mut StdRng::seed_from_u64(self.task.seed), count);
            windows = chosen.to_vec();
        }
        let mut problem = Shooting::new(
            model,
            self.task.integrator,
            &data.series,
            &windows,
            self.stepping(grid),
        );
        problem.reach = self.reach();
        problem.stop = self.task.budget.stop();
        problem.is_noiseless = self.task.recording.relative_noise().is_none();
        problem.ignores_gross = self.task.ignores_gross;
        problem.keeps_digits = self.task.needs_digits();
        problem.is_dense = self.task.is_dense(&problem.model);
        problem
    }

    pub(super) fn problem(
        &self,
        data: &Stretches,
        estimate: &Estimate,
        grid: Grid,
    ) -> Result<Shooting<'a, D>, StepError> {
        let mut problem = self.windows(data, self.model(estimate), grid);
        problem.settle(&estimate.noise)?;
        Ok(problem)
    }

    /// The training windows of a grid, with their initial states fitted.
    pub(crate) fn training(
        &self,
        estimate: &Estimate,
        grid: Grid,
    ) -> Result<Shooting<'a, D>, StepError> {
        self.problem(&self.training, estimate, grid)
    }

    /// The error of the integrator, from halving its step in some windows, in units of the noise.
    pub(crate) fn step_error(&self, problem: &Shooting<'_, D>, grid: Grid, noise: &Noise) -> f64 {
        let series = &self.training.series;
        let finer = self.stepping(Grid {
            substeps: 2 * grid.substeps,
            ..grid
        });
        let mut sum = 0.0;
        let mut count = f64::MIN_POSITIVE;
        for tile in problem.some_tiles(STEP_ERROR_TILES) {
            let start = tile.canonical(&problem.model, &tile.start);
            let predict = |tile: &Tile| {
                let path = tile.predict(&problem.model, problem.integrator, &start);
                path.ok().map(|path| path.outputs)
            };
            let in_halves = || {
                let mut fine = Tile::new(series, &tile.windows, start.len(), finer)?;
                fine.begin_like(tile);
                predict(&fine)
            };
            let (Some(coarse), Some(fine)) = rayon::join(|| predict(tile), in_halves) else {
                continue;
            };
            for (coarse, fine) in coarse.iter().zip(&fine).skip(1) {
                for i in (0..series.width()).filter(|&i| !series.is_hidden(i)) {
                    let gaps = coarse
                        .row(i)
                        .iter()
                        .zip(fine.row(i))
                        .map(|(a, b)| (a - b) / noise.residual[i]);
                    sum += gaps.map(|gap| gap.powi(2)).sum::<f64>();
                    count += tile.windows.len() as f64;
                }
            }
        }
        (sum / count).sqrt()
    }
}
