//! A few windows that are integrated side by side.

use std::sync::Arc;

use hamfit_adjoint::{Flow, Steps, Sweep};
use hamfit_core::{
    Dynamics, Integrator, ParameterSink, Stages, States, StepError, Stepper, WarmStart, short_way,
};
use hamfit_prepare::{Rows, Series};

use super::filter::{Filter, take_jump};
use super::warm::WarmStarts;
use crate::Noise;
use crate::matrices::Matrices;

/// An interval gets a further step once it is longer than its steps by this share of one, so that
/// the jitter of a clock adds none.
const JITTER: f64 = 0.35;
/// The most steps in one interval, however long it is.
const MOST_STEPS: f64 = 1e4;
/// The steps that the adjoint remembers: any usual window, since friction makes stepping backward unstable.
const TAPE: usize = 1024;

/// How intervals are cut into steps.
#[derive(Debug, Clone, Copy)]
pub struct Stepping {
    /// The typical interval.
    pub interval: f64,
    /// Its steps. Longer intervals get more.
    pub substeps: usize,
}

impl Stepping {
    pub(crate) fn steps(&self, interval: f64) -> usize {
        (self.substeps as f64 * interval / self.interval - JITTER)
            .ceil()
            .clamp(1.0, MOST_STEPS) as usize
    }

    /// The typical step.
    pub fn step(&self) -> f64 {
        self.interval / self.substeps as f64
    }
}

/// Lists over observations run from the window's first row. A window that is shorter than the
/// others stands still after its end, as do lanes without a window.
#[derive(Debug, Clone)]
pub(crate) struct Tile {
    pub(crate) windows: Vec<Rows>,
    /// The step sizes before each observation.
    pub(super) h: Vec<Vec<f64>>,
    /// The number of steps up to each observation.
    pub(super) ends: Vec<usize>,
    /// The signals at each observation, and in each step. Empty if there are none.
    signals: Arc<[States]>,
    forcing: Arc<[States]>,
    /// The measured outputs: the state, then the sensors.
    targets: Vec<States>,
    /// The root of the number of measurements behind each value; zero where there is none.
    pub(super) root_counts: Vec<States>,
    pub(super) weights: Vec<States>,
    /// The initial states x, in observed coordinates.
    pub(crate) start: States,
    /// Their first guess, from the measurements alone.
    guess: States,
    /// `None` under white noise.
    pub(super) filter: Option<Filter>,
    /// With a filter, they are its innovations.
    pub(crate) residuals: Vec<States>,
    /// The rest is from the last linearisation. First, the canonical x there.
    pub(super) base: States,
    /// Each ∂r/∂x.
    pub(super) slopes: Vec<States>,
    /// The triangular factor R of the weighted ∂r/∂x.
    pub(super) factor: States,
    /// The degrees of freedom left in each coordinate.
    pub(super) freedom: Vec<f64>,
    pub(super) warm_starts: WarmStarts,
}

/// A tile under other parameters.
pub(super) struct Trial {
    pub(super) start: States,
    pub(super) residuals: Vec<States>,
    pub(super) cost: f64,
}

/// The motion of a tile.
pub(crate) struct Path {
    /// At each row the outputs, before the filter takes that row in and without the sensors' zeros.
    pub(crate) outputs: Vec<States>,
    pub(super) residuals: Vec<States>,
    /// The zeros at the end.
    pub(crate) zeros: States,
}

impl Steps for Tile {
    fn count(&self) -> usize {
        self.ends[self.ends.len() - 1]
    }

    fn sizes(&self, n: usize) -> &[f64] {
        &self.h[self.ends.partition_point(|&end| end <= n)]
    }

    fn forcing(&self, n: usize) -> Option<&States> {
        self.forcing.get(n)
    }

    fn warm_up(&self, n: usize, warm_start: &mut WarmStart) {
        self.warm_starts.get(n, warm_start);
    }

    fn jump(&self, n: usize) -> Option<&States> {
        let filter = self.filter.as_ref()?;
        filter.jumps.get(self.ends.binary_search(&(n + 1)).ok()?)
    }
}

impl Tile {
    /// `None` if some coordinate is measured nowhere in any of the windows.
    pub(crate) fn new(
        series: &Series,
        windows: &[Rows],
        lanes: usize,
        stepping: Stepping,
    ) -> Option<Self> {
        let usable = windows
            .iter()
            .filter_map(|rows| Some((rows.clone(), series.state(rows.start, rows)?)));
        let (windows, starts): (Vec<Rows>, Vec<Vec<f64>>) = usable.unzip();
        let dim = series.dim;
        let width = series.width();
        let length = windows.iter().map(Rows::len).max()?;
        let lane = |k: usize| k.min(windows.len() - 1);
        let row = |k: usize, n: usize| (windows[lane(k)].start + n).min(windows[lane(k)].end - 1);

        let mut h = vec![Vec::new()];
        let mut ends = vec![0];
        let has_signals = series.signal_count() > 0;
        let gather = |values: &dyn Fn(usize) -> Vec<f64>| {
            let values: Vec<Vec<f64>> = (0..windows.len()).map(values).collect();
            States::from_fn(values[0].len(), lanes, |j, k| values[lane(k)][j])
        };
        let signals = (0..length)
            .filter(|_| has_signals)
            .map(|n| gather(&|k| series.signals(row(k, n))))
            .collect();
        let mut forcing = Vec::new();
        for n in 1..length {
            let intervals: Vec<f64> = (0..lanes)
                .map(|k| {
                    if k < windows.len() {
                        series.time(row(k, n)) - series.time(row(k, n - 1))
                    } else {
                        0.0
                    }
                })
                .collect();
            let steps = stepping.steps(intervals.iter().copied().fold(0.0, f64::max));
            h.push(
                intervals
                    .iter()
                    .map(|interval| interval / steps as f64)
                    .collect(),
            );
            ends.push(ends[n - 1] + steps);
            for step in (0..steps).filter(|_| has_signals) {
                let time = |k: usize, step: usize| {
                    series.time(row(k, n - 1)) + intervals[k] * step as f64 / steps as f64
                };
                forcing.push(gather(&|k| {
                    series.forcing(row(k, n), time(k, step), time(k, step + 1))
                }));
            }
        }
        let measured = |n: usize, i: usize, k: usize| {
            windows
                .get(k)
                .filter(|rows| n < rows.len())
                .map(|_| series.value(row(k, n), i))
                .filter(|x| !x.is_nan())
        };
        let table = |entry: &dyn Fn(usize, usize, usize) -> f64| -> Vec<States> {
            (0..length)
                .map(|n| States::from_fn(width, lanes, |i, k| entry(n, i, k)))
                .collect()
        };
        let root_counts =
            table(&|n, i, k| measured(n, i, k).map_or(0.0, |_| series.count(row(k, n)).sqrt()));
        let guess = States::from_fn(dim, lanes, |i, k| starts[lane(k)][i]);
        Some(Self {
            h,
            ends,
            signals,
            forcing: forcing.into(),
            targets: table(&|n, i, k| measured(n, i, k).unwrap_or(0.0)),
            weights: root_counts.clone(),
            root_counts,
            start: guess.clone(),
            guess,
            filter: None,
            residuals: table(&|_, _, _| 0.0),
            base: States::default(),
            slopes: Vec::new(),
            factor: States::default(),
            freedom: vec![0.0; width],
            warm_starts: WarmStarts::default(),
            windows,
        })
    }

    /// The same windows, cut off after `length` rows. They have not been linearised.
    pub(super) fn leading(&self, length: usize) -> Self {
        Self {
            windows: self.windows.clone(),
            h: self.h[..length].to_vec(),
            ends: self.ends[..length].to_vec(),
            signals: self.signals.clone(),
            forcing: self.forcing.clone(),
            targets: self.targets[..length].to_vec(),
            root_counts: self.root_counts[..length].to_vec(),
            weights: self.weights[..length].to_vec(),
            start: self.start.clone(),
            guess: self.guess.clone(),
            filter: None,
            residuals: self.residuals[..length].to_vec(),
            base: States::default(),
            slopes: Vec::new(),
            factor: States::default(),
            freedom: self.freedom.clone(),
            warm_starts: self.warm_starts.clone(),
        }
    }

    /// Takes the start and the filter of `other`, whose windows begin like its own.
    pub(crate) fn begin_like(&mut self, other: &Self) {
        self.start.clone_from(&other.start);
        self.filter.clone_from(&other.filter);
    }

    /// The signals at row `n`. There must be some.
    pub(super) fn signals(&self, n: usize) -> &States {
        &self.signals[n]
    }

    /// What was measured at row `n`, or else zero.
    pub(crate) fn target(&self, n: usize) -> &States {
        &self.targets[n]
    }

    /// Takes the rows of the window in `lane` as not measured, from row `first` on.
    pub(crate) fn hide(&mut self, lane: usize, first: usize) {
        for counts in &mut self.root_counts[first..] {
            for i in 0..counts.dim() {
                counts.row_mut(i)[lane] = 0.0;
            }
        }
    }

    /// The steps that lead to row `n`.
    pub(crate) fn steps_before(&self, n: usize) -> std::ops::Range<usize> {
        self.ends[n.saturating_sub(1)]..self.ends[n]
    }

    /// The length of the interval before row `n`, in each window.
    pub(crate) fn interval(&self, n: usize) -> Vec<f64> {
        let steps = (self.ends[n] - self.ends[n - 1]) as f64;
        self.h[n].iter().map(|h| steps * h).collect()
    }

    /// Takes `zeros` off the leading coordinates of the window in `lane`, before its start is fitted.
    pub(crate) fn subtract_zeros(&mut self, lane: usize, zeros: &[f64]) {
        for (i, zero) in zeros.iter().enumerate() {
            for states in self
                .targets
                .iter_mut()
                .chain([&mut self.start, &mut self.guess])
            {
                states.row_mut(i)[lane] -= zero;
            }
        }
    }

    /// How many leading coordinates were measured in the first row of window `k`.
    pub(crate) fn measured_at_start(&self, k: usize) -> usize {
        self.root_counts[0]
            .point(k)
            .iter()
            .take_while(|&&count| count > 0.0)
            .count()
    }

    pub(super) fn steps(&self) -> usize {
        self.count() * self.start.len()
    }

    /// The state in `y`, followed by the signals at observation `n`.
    pub(crate) fn at(&self, n: usize, y: &States) -> States {
        let state = y.leading(self.start.dim());
        match self.signals.get(n) {
            Some(signals) => state.followed_by(signals),
            None => state,
        }
    }

    /// The canonical form of the observed initial states `start`.
    pub(crate) fn canonical(&self, model: &dyn Dynamics, start: &States) -> States {
        model.canonical(&self.at(0, start)).leading(start.dim())
    }

    /// The motion from the canonical states `start`. A filter keeps the gains of its last pass, for as many rows as that had.
    pub(crate) fn predict(
        &self,
        model: &dyn Dynamics,
        integrator: &dyn Integrator,
        start: &States,
    ) -> Result<Path, StepError> {
        let field = &*model.flow();
        let dim = start.dim();
        let lanes = start.len();
        let mut y = States::default();
        let mut stages = Stages::default();
        y.set_stacked(start, integrator.properties().copies);
        let updates = self.filter.as_ref().map_or(&[][..], |own| &own.updates);
        let size = updates.first().map_or(dim, |own| own.readings.columns());
        let mut change = Matrices::zeros(size, 1, lanes);
        let mut jump = States::zeros(dim, lanes);
        let mut outputs = Vec::new();
        let mut residuals = Vec::new();
        for n in 0..self.h.len() {
            for step in self.steps_before(n) {
                let forcing = self.forcing(step);
                let stepper = Stepper {
                    field,
                    integrator,
                    forcing,
                };
                self.warm_up(step, &mut stages.warm_start);
                stepper.step(&self.h[n], &mut y, &mut stages)?;
            }
            outputs.push(model.outputs(&self.at(n, &y)));
            let mut residual = outputs[n].clone();
            self.subtract_target(model, n, &mut residual);
            if let Some(update) = updates.get(n) {
                let mut errors = Matrices::new(1, residual);
                update.innovate(&mut errors, &mut change);
                residual = errors.into_entries();
                take_jump(&mut change, dim, |j, own| {
                    jump.row_mut(j).copy_from_slice(own)
                });
                y.add_to_copies(1.0, &jump);
            }
            residuals.push(residual);
        }
        Ok(Path {
            outputs,
            residuals,
            zeros: change.into_entries().trailing(dim),
        })
    }

    /// Turns the prediction of observation `n` into its residual. Whole turns of an angle do not count.
    pub(crate) fn subtract_target(&self, model: &dyn Dynamics, n: usize, prediction: &mut States) {
        prediction.add_scaled(-1.0, &self.targets[n]);
        for (i, turn) in model.coordinates().periods.iter().enumerate() {
            if turn.is_some() {
                for r in prediction.row_mut(i) {
                    *r = short_way(*r, *turn);
                }
            }
        }
    }

    /// The χ² of each window from the observed states `start`. It is infinite if the flow fails.
    fn costs(
        &self,
        model: &dyn Dynamics,
        integrator: &dyn Integrator,
        start: &States,
        noise: &Noise,
    ) -> Vec<f64> {
        let Ok(path) = self.predict(model, integrator, &self.canonical(model, start)) else {
            return vec![f64::INFINITY; start.len()];
        };
        let mut costs = vec![0.0; start.len()];
        for (n, residual) in path.residuals.iter().enumerate() {
            for i in 0..noise.width() {
                let precisions = self.precisions(n, i, noise);
                for ((cost, r), precision) in costs.iter_mut().zip(residual.row(i)).zip(precisions)
                {
                    *cost += (r * precision).powi(2);
                }
            }
        }
        costs
    }

    pub(super) fn choose_starts(
        &mut self,
        model: &dyn Dynamics,
        integrator: &dyn Integrator,
        noise: &Noise,
    ) {
        let costs = |start: &States| self.costs(model, integrator, start, noise);
        let (fitted, guessed) = rayon::join(|| costs(&self.start), || costs(&self.guess));
        for k in (0..self.start.len()).filter(|&k| guessed[k] < fitted[k]) {
            for i in 0..self.start.dim() {
                self.start.row_mut(i)[k] = self.guess.row(i)[k];
            }
        }
    }

    pub(super) fn trial(
        &self,
        model: &dyn Dynamics,
        integrator: &dyn Integrator,
    ) -> Result<Trial, StepError> {
        let start = self.canonical(model, &self.start);
        let path = self.predict(model, integrator, &start)?;
        Ok(self.project(model, start, path.residuals))
    }

    /// The cotangent of the outputs at row `n`, for this `residual`. A filter also passes on that of the state, `lambda`, and
    /// that of the zeros, which it keeps at the end of `r`.
    fn seed(&self, n: usize, residual: &States, lambda: &States, r: &mut Matrices) -> States {
        let Some(filter) = &self.filter else {
            return States::from_fn(residual.dim(), residual.len(), |i, k| {
                self.weights[n].row(i)[k].powi(2) * residual.row(i)[k]
            });
        };
        let dim = self.start.dim();
        take_jump(r, dim, |_, _| {});
        for j in 0..lambda.dim() {
            for (sum, share) in r.row_mut(j % dim).iter_mut().zip(lambda.row(j)) {
                *sum += share;
            }
        }
        let mut seed = residual.clone();
        for i in (0..seed.dim()).rev() {
            let u = filter.updates[n].pull_back(i, seed.row_mut(i), r);
            seed.row_mut(i).copy_from_slice(&u);
        }
        seed
    }

    /// Adds (∂r/∂θ)ᵀ w² `residuals` to `sum`, at the point of the last linearisation.
    pub(super) fn pull_back(
        &self,
        model: &dyn Dynamics,
        integrator: &dyn Integrator,
        residuals: &[States],
        sum: &mut [f64],
    ) -> Result<(), StepError> {
        let field = model.flow();
        let observation = model.reading();
        let mut direct = vec![0.0; sum.len()];
        let mut jacobian = States::default();
        let mut pulled = States::default();
        let size = self
            .filter
            .as_ref()
            .map_or(0, |own| own.updates[0].readings.columns());
        let mut r = Matrices::zeros(size, 1, self.start.len());
        let mut loss = |n: usize, y: &States, lambda: &mut States| {
            let Ok(n) = self.ends.binary_search(&n) else {
                return;
            };
            let mut seed = self.seed(n, &residuals[n], lambda, &mut r);
            if let Some(observation) = &observation {
                let mut y = y.leading(self.start.dim());
                if let Some(filter) = &self.filter {
                    y.add_scaled(-1.0, &filter.jumps[n]);
                }
                let y = self.at(n, &y);
                observation.pull_back(&y, &seed, ParameterSink::Sum(&mut direct));
                observation.jacobian(&y, &mut jacobian);
                pulled.set_transposed_product(&jacobian, &seed);
                std::mem::swap(&mut seed, &mut pulled);
            }
            for (lambda, seed) in lambda.as_mut_slice().iter_mut().zip(seed.as_slice()) {
                *lambda += seed;
            }
        };
        Sweep::with_tape(TAPE).gradient(
            Flow::new(&*field, integrator),
            &self.base,
            self,
            &mut loss,
            sum,
        )?;
        for (sum, direct) in sum.iter_mut().zip(direct) {
            *sum += direct;
        }
        Ok(())
    }
}
