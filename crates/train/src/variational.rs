//! How the residuals answer a small change of the vector field, along a path that stays near the data.
//!
//! If the rate of the observed state changes by g(t), the path changes by δx, where dδx/dt = (∂f/∂x) δx + g. Between rows that is
//!
//! δxₙ₊₁ = Φₙ (δxₙ + h gₙ/2) + h gₙ₊₁/2
//!
//! with the transition matrix Φₙ of the path. So a whole new term can be tried for the price of evaluating it once at each row,
//! without integrating anything. Neighbouring rows are averaged, and what the start of each window can take up is projected out.

use std::ops::Range;

use hamfit_adjoint::{Flow, Sensitivity, Steps};
use hamfit_core::{Dynamics, States, StepError};
use hamfit_prepare::{HELD_OUT_SPAN, spread_out};
use hamfit_solve::Regression;

use crate::covariance::readings;
use crate::shooting::Tile;
use crate::{Fittable, Grid, Noise, RunZeros, Schedule, Source, Start};

/// The most intervals on a path, and about the most averages that they are reduced to.
const SAMPLE: usize = 1200;
const AVERAGES: usize = 600;
/// An average spans at most this many time scales, and a window has at least this many for each entry of its start.
const LONGEST_AVERAGE: f64 = 0.6;
const AVERAGES_PER_ENTRY: usize = 3;
/// The trapezoidal rule on rows without noise is trusted to this share of the spread.
const QUADRATURE: f64 = 1e-3;

/// One row of a path.
struct Row {
    /// The observed state with its signals, and its rate of change.
    point: Vec<f64>,
    rate: Vec<f64>,
    /// The time since the row before, and Φ from there, row by row.
    interval: f64,
    transition: Vec<f64>,
    /// The path less the measurement, and one over the variance of that. It is zero for what was not measured.
    residual: Vec<f64>,
    precision: Vec<f64>,
}

struct Window {
    rows: Range<usize>,
    averages: Range<usize>,
    /// On the changes of those by the start.
    start: Regression,
}

/// The variational equation along some windows.
pub struct Variational {
    /// The observed state at each row, with its signals.
    pub points: States,
    /// Its rate of change there.
    pub rates: States,
    /// The weighted averages of the residuals.
    pub residuals: Vec<f64>,
    dim: usize,
    /// For each row: half the interval before it, Φ, its first average, and the weight of each measured output in its average.
    half_intervals: Vec<f64>,
    transitions: Vec<f64>,
    slots: Vec<usize>,
    weights: Vec<f64>,
    measured: Vec<usize>,
    windows: Vec<Window>,
}

/// G B⁻¹ for square matrices that are given row by row.
fn divided(g: &[f64], b: &[f64], dim: usize) -> Vec<f64> {
    let rows: Vec<&[f64]> = b.chunks(dim).collect();
    g.chunks(dim)
        .flat_map(|row| Regression::new(&rows, row).coefficients)
        .collect()
}

impl Variational {
    /// Along `windows`, with each average over at most `most` rows.
    fn new(windows: &[Vec<Row>], most: usize) -> Option<Self> {
        let rows = || windows.iter().flatten();
        let dim = rows().next()?.rate.len();
        let measured: Vec<usize> = (0..dim)
            .filter(|&i| rows().any(|row| row.precision[i] > 0.0))
            .collect();
        let wanted = (rows().count() * measured.len())
            .div_ceil(AVERAGES)
            .min(most);
        let flat =
            |part: fn(&Row) -> &Vec<f64>| rows().flat_map(part).copied().collect::<Vec<f64>>();
        let mut path = Self {
            points: States::from_points(rows().next()?.point.len(), &flat(|row| &row.point)),
            rates: States::from_points(dim, &flat(|row| &row.rate)),
            residuals: Vec::new(),
            dim,
            half_intervals: rows().map(|row| row.interval / 2.0).collect(),
            transitions: flat(|row| &row.transition),
            slots: Vec::new(),
            weights: Vec::new(),
            measured,
            windows: Vec::new(),
        };
        for window in windows {
            let length =
                wanted.min(window.len() * path.measured.len() / (AVERAGES_PER_ENTRY * dim));
            path.add_window(window, length.max(1));
        }
        path.residuals.iter().all(|x| x.is_finite()).then_some(path)
    }

    /// Adds the averages of `window`, each over `length` rows.
    fn add_window(&mut self, window: &[Row], length: usize) {
        let rows = self.slots.len()..self.slots.len() + window.len();
        let first = self.residuals.len();
        for group in window.chunks(length) {
            let slot = self.residuals.len();
            self.residuals.resize(slot + self.measured.len(), 0.0);
            for row in group {
                self.slots.push(slot);
                for (n, &i) in self.measured.iter().enumerate() {
                    let total: f64 = group.iter().map(|row| row.precision[i]).sum();
                    let weight = row.precision[i] / total.sqrt().max(f64::MIN_POSITIVE);
                    self.weights.push(weight);
                    self.residuals[slot + n] += weight * row.residual[i];
                }
            }
        }
        let averages = first..self.residuals.len();
        let none = States::zeros(self.dim, self.points.len());
        let by_start = |j: usize| {
            let mut changes = vec![0.0; averages.end];
            let start: Vec<f64> = (0..self.dim).map(|i| f64::from(i == j)).collect();
            self.propagate(self.dim, &rows, start, &none, &mut changes);
            changes.split_off(first)
        };
        let columns: Vec<Vec<f64>> = (0..self.dim).map(by_start).collect();
        let start = Regression::new(&columns, &self.residuals[averages.clone()]);
        self.residuals[averages.clone()].copy_from_slice(&start.residuals);
        self.windows.push(Window {
            rows,
            averages,
            start,
        });
    }

    /// Adds the change of the path over `rows` to the `averages`, from this change `x` of its start. `dim` is the path's own.
    #[inline(always)]
    fn propagate(
        &self,
        dim: usize,
        rows: &Range<usize>,
        mut x: Vec<f64>,
        g: &States,
        averages: &mut [f64],
    ) {
        let count = self.measured.len();
        let (g, len) = (g.as_slice(), g.len());
        let x = &mut x[..dim];
        let mut kicked = vec![0.0; dim];
        for n in rows.clone() {
            if n > rows.start {
                let half = self.half_intervals[n];
                let transition = &self.transitions[n * dim * dim..][..dim * dim];
                for j in 0..dim {
                    kicked[j] = x[j] + half * g[j * len + n - 1];
                }
                for i in 0..dim {
                    x[i] = half * g[i * len + n];
                    for j in 0..dim {
                        x[i] += transition[i * dim + j] * kicked[j];
                    }
                }
            }
            let weights = &self.weights[n * count..][..count];
            for ((average, weight), &i) in averages[self.slots[n]..]
                .iter_mut()
                .zip(weights)
                .zip(&self.measured)
            {
                *average += weight * x[i];
            }
        }
    }

    /// The change of the [`residuals`](Self::residuals) if the rates change by `g`.
    pub fn response(&self, g: &States) -> Vec<f64> {
        let mut changes = vec![0.0; self.residuals.len()];
        for Window {
            rows,
            averages,
            start,
        } in &self.windows
        {
            let x = vec![0.0; self.dim];
            // Known to the compiler, a small dimension removes the inner loops.
            match self.dim {
                1 => self.propagate(1, rows, x, g, &mut changes),
                2 => self.propagate(2, rows, x, g, &mut changes),
                3 => self.propagate(3, rows, x, g, &mut changes),
                4 => self.propagate(4, rows, x, g, &mut changes),
                dim => self.propagate(dim, rows, x, g, &mut changes),
            }
            start.project(&mut changes[averages.clone()]);
        }
        changes
    }

    /// The degrees of freedom in the residuals.
    pub fn freedom(&self) -> usize {
        self.residuals
            .len()
            .saturating_sub(self.dim * self.windows.len())
    }
}

impl Tile {
    /// The rows of each window, along the path of `model` from its fitted start.
    fn rows_of_path(
        &self,
        model: &dyn Dynamics,
        flow: Flow<'_>,
        noise: &Noise,
    ) -> Result<Vec<Vec<Row>>, StepError> {
        let dim = self.start.dim();
        let mut sensitivity = Sensitivity::default();
        sensitivity.start(flow, &self.canonical(model, &self.start), false);
        let mut windows: Vec<Vec<Row>> = self.windows.iter().map(|_| Vec::new()).collect();
        let mut earlier: Vec<Vec<f64>> = Vec::new();
        for n in 0..self.residuals.len() {
            sensitivity.mark(dim);
            for step in self.steps_before(n) {
                sensitivity.advance(flow, self.sizes(step), self.forcing(step))?;
            }
            let y = self.at(n, sensitivity.state());
            let observed = model.observed(&y);
            let mut rates = States::default();
            model.flow().eval(&y, &mut rates);
            let mut residuals = model.outputs(&y);
            self.subtract_target(model, n, &mut residuals);
            let slopes = readings(model, &y, dim);
            let intervals = if n > 0 {
                self.interval(n)
            } else {
                vec![0.0; y.len()]
            };
            let precisions: Vec<Vec<f64>> = (0..dim)
                .map(|i| self.trusted_precisions(n, i, noise))
                .collect();
            let mut now = Vec::new();
            for (k, window) in windows.iter_mut().enumerate() {
                // With G = ∂(observed)/∂x, the observed state has the rate G f and the transition Gₙ₊₁ M Gₙ⁻¹.
                let g: Vec<f64> = (0..dim * dim)
                    .map(|entry| slopes.entry(entry / dim, entry % dim)[k])
                    .collect();
                let times_g = |i: usize, x: &dyn Fn(usize) -> f64| {
                    (0..dim).map(|j| g[i * dim + j] * x(j)).sum::<f64>()
                };
                let moved = |entry: usize| {
                    times_g(entry / dim, &|j| {
                        sensitivity.transition()[j].row(entry % dim)[k]
                    })
                };
                let moved: Vec<f64> = (0..dim * dim).map(moved).collect();
                if n < self.windows[k].len() {
                    window.push(Row {
                        point: observed.point(k),
                        rate: (0..dim).map(|i| times_g(i, &|j| rates.row(j)[k])).collect(),
                        interval: intervals[k],
                        transition: divided(&moved, earlier.get(k).unwrap_or(&g), dim),
                        residual: residuals.point(k),
                        precision: precisions.iter().map(|own| own[k].powi(2)).collect(),
                    });
                }
                now.push(g);
            }
            earlier = now;
        }
        Ok(windows)
    }
}

impl<D: Fittable> Schedule<'_, D> {
    /// The most rows in an average.
    fn rows_in_average(&self, grid: Grid) -> usize {
        (LONGEST_AVERAGE * self.task.recording.time_scale() / self.stepping(grid).interval) as usize
    }

    /// The variational equation about `model`, which was fitted on `grid` under this `noise`. `None` if its flow fails, or if it has
    /// sensors, which a change of the field may reach directly.
    pub fn variational(
        &self,
        model: &D,
        grid: Grid,
        noise: &Noise,
        zeros: &RunZeros,
    ) -> Option<Variational> {
        if !model.coordinates().sensors.is_empty() {
            return None;
        }
        // A filter would correct the path, so only the noise of the sensors is kept.
        let mut of_sensors = noise
            .without(Source::Force)
            .without(Source::Drift)
            .without(Source::Zero);
        if of_sensors != *noise {
            of_sensors = Noise::white(&noise.residual);
        }
        let span = if noise.has(Source::Force) {
            HELD_OUT_SPAN / 2.0
        } else {
            HELD_OUT_SPAN
        };
        let grid = self.within(grid, span, SAMPLE);
        let is_free = vec![false; model.parameters().len()];
        let fitted = self.set_up(
            model.clone(),
            &is_free,
            Start::Moved(grid, &of_sensors),
            zeros,
        );
        let mut shooting = fitted.ok()?.shooting;
        shooting.find_gross();
        shooting.reweigh(&of_sensors);
        let field = model.flow();
        let mut windows = Vec::new();
        for tile in &shooting.tiles {
            windows.extend(
                tile.rows_of_path(model, Flow::new(&*field, self.task.integrator), &of_sensors)
                    .ok()?,
            );
        }
        Variational::new(&windows, self.rows_in_average(grid))
    }

    /// The same along the measurements themselves, which needs no law to start from: the change of each state is set against the
    /// integral of its rate. `None` unless all states are without inertia, and are measured.
    pub fn variational_of_data(&self, model: &D, grid: Grid) -> Option<Variational> {
        let recording = self.task.recording;
        let series = &self.data().series;
        let dim = series.dim;
        if series.positions > 0 || series.has_hidden_position() || series.width() > dim {
            return None;
        }
        let deviation = |i: usize| {
            recording
                .white_noise(i)
                .unwrap_or(0.0)
                .hypot(QUADRATURE * model.spreads()[i])
        };
        let intervals = self
            .within(
                self.spanning(f64::INFINITY, SAMPLE, grid),
                HELD_OUT_SPAN / 2.0,
                SAMPLE,
            )
            .intervals();
        let all = series.windows(&self.data().rows, intervals);
        let mut windows = Vec::new();
        for rows in spread_out(&all, SAMPLE.div_ceil(intervals)) {
            let mut window: Vec<Row> = Vec::new();
            let mut integral = vec![0.0; dim];
            for n in rows.clone() {
                let point = [series.state(n, &rows)?, series.signals(n)].concat();
                let mut rate = States::default();
                model
                    .flow()
                    .eval(&States::from_points(point.len(), &point), &mut rate);
                let rate = rate.point(0);
                let interval = series.time(n) - series.time(n.saturating_sub(1).max(rows.start));
                for (i, before) in window
                    .last()
                    .iter()
                    .flat_map(|row| row.rate.iter().enumerate())
                {
                    integral[i] += interval * (before + rate[i]) / 2.0;
                }
                let precision = |i: usize| {
                    f64::from(!series.value(n, i).is_nan()) * series.count(n) / deviation(i).powi(2)
                };
                window.push(Row {
                    residual: (0..dim).map(|i| integral[i] - point[i]).collect(),
                    precision: (0..dim).map(precision).collect(),
                    transition: (0..dim * dim)
                        .map(|entry| f64::from(entry % (dim + 1) == 0))
                        .collect(),
                    point,
                    rate,
                    interval,
                });
            }
            windows.push(window);
        }
        Variational::new(&windows, self.rows_in_average(grid))
    }
}
