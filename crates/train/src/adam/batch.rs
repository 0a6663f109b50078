//! The loss and gradient of one minibatch of windows that start from measured states.

use hamfit_adjoint::{Flow, Steps, Sweep};
use hamfit_core::{Dynamics, Integrator, ParameterSink, Stages, States, StepError};
use hamfit_prepare::{Rows, Series};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

/// The windows that one thread takes at a time: few enough to stay in the first-level cache.
const CHUNK: usize = 64;

/// What Adam minimises over windows that start from a measured state y₀ and end at a measured z.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Loss {
    /// ‖Φ(y₀) − z‖².
    #[default]
    End,
    /// ‖Φ(y₀) − z‖₁, summed over every copy of the state that the integrator carries (NSSNN).
    EndL1,
    /// ‖(z − y₀)/h − f((y₀ + z)/2)‖², which needs no solve (SHNN).
    MidpointResidual,
}

/// A mean loss over windows.
#[derive(Debug, Clone)]
pub struct Evaluation {
    /// Its value.
    pub loss: f64,
    /// Its gradient, if that was asked for.
    pub gradient: Vec<f64>,
}

#[derive(Debug, Default)]
struct Chunk {
    start: States,
    /// NaN where nothing was measured.
    target: States,
    /// The step sizes in each interval, and the steps in one.
    h: States,
    substeps: usize,
    /// The measured state after each step, if the solver is to start from it.
    guesses: Vec<States>,
    sweep: Sweep,
    gradient: Vec<f64>,
}

struct StepSizes<'a> {
    h: &'a States,
    substeps: usize,
    guesses: &'a [States],
}

impl Steps for StepSizes<'_> {
    fn count(&self) -> usize {
        self.h.dim() * self.substeps
    }

    fn sizes(&self, n: usize) -> &[f64] {
        self.h.row(n / self.substeps)
    }

    fn guess(&self, n: usize) -> Option<States> {
        self.guesses
            .get(n)
            .filter(|guess| guess.is_finite())
            .cloned()
    }
}

/// Adds the derivative of the loss at `y` to `lambda`, and returns the loss.
fn compare(loss: Loss, weights: &[f64], y: &States, target: &States, lambda: &mut States) -> f64 {
    let dim = target.dim();
    let mut sum = 0.0;
    for i in 0..if loss == Loss::EndL1 { y.dim() } else { dim } {
        let weight = weights[i % dim];
        for ((y, z), lambda) in y
            .row(i)
            .iter()
            .zip(target.row(i % dim))
            .zip(lambda.row_mut(i))
        {
            let r = if z.is_nan() { 0.0 } else { weight * (y - z) };
            let (value, slope) = if loss == Loss::EndL1 {
                (r.abs(), r.signum() * f64::from(r != 0.0))
            } else {
                (r * r, 2.0 * r)
            };
            sum += value;
            *lambda += weight * slope;
        }
    }
    sum
}

/// Windows of a recording.
#[derive(Clone, Copy)]
pub(super) struct Source<'a> {
    pub(super) series: &'a Series,
    pub(super) windows: &'a [Rows],
    pub(super) substeps: usize,
    pub(super) from_observed: bool,
}

impl Chunk {
    /// Windows that are shorter than the longest stand still after their end.
    fn load(
        &mut self,
        Source {
            series,
            windows,
            substeps,
            from_observed,
        }: Source<'_>,
    ) {
        let intervals = windows.iter().map(|rows| rows.len() - 1).max().unwrap_or(0);
        let row = |k: usize, n: usize| (windows[k].start + n).min(windows[k].end - 1);
        let states = |n: usize| {
            States::from_fn(series.dim, windows.len(), |i, k| series.value(row(k, n), i))
        };
        let step = |n: usize, k: usize| {
            (series.time(row(k, n + 1)) - series.time(row(k, n))) / substeps as f64
        };
        self.start = states(0);
        self.target = states(intervals);
        self.substeps = substeps;
        self.h = States::from_fn(intervals, windows.len(), step);
        self.guesses = (1..=intervals)
            .filter(|_| from_observed && substeps == 1)
            .map(states)
            .collect();
    }

    /// The summed loss. With `differentiate`, its gradient is left in `self.gradient`.
    fn run(
        &mut self,
        model: &dyn Dynamics,
        integrator: &dyn Integrator,
        loss: Loss,
        weights: &[f64],
        differentiate: bool,
    ) -> Result<f64, StepError> {
        let Self {
            start,
            target,
            h,
            substeps,
            guesses,
            sweep,
            gradient,
        } = self;
        let field = &*model.flow();
        let dim = start.dim();
        let len = start.len();
        let steps = StepSizes {
            h,
            substeps: *substeps,
            guesses,
        };
        gradient.clear();
        gradient.resize(model.parameters().len(), 0.0);
        if loss == Loss::MidpointResidual {
            let span: Vec<f64> = (0..len)
                .map(|k| h.point(k).iter().sum::<f64>() * *substeps as f64)
                .collect();
            let middle =
                States::from_fn(dim, len, |i, k| (start.row(i)[k] + target.row(i)[k]) / 2.0);
            let secant = States::from_fn(dim, len, |i, k| {
                (target.row(i)[k] - start.row(i)[k]) / span[k]
            });
            let mut slope = States::default();
            let mut mu = States::zeros(dim, len);
            field.eval(&middle, &mut slope);
            StepError::check_finite(&slope, &span)?;
            let sum = compare(loss, weights, &slope, &secant, &mut mu);
            if differentiate {
                field.pull_back(&middle, &mu, ParameterSink::Sum(gradient));
            }
            return Ok(sum);
        }
        let mut sum = 0.0;
        if differentiate {
            let mut seed = |n: usize, y: &States, lambda: &mut States| {
                if n == steps.count() {
                    sum = compare(loss, weights, y, target, lambda);
                }
            };
            sweep.gradient(
                Flow::new(field, integrator),
                start,
                &steps,
                &mut seed,
                gradient,
            )?;
        } else {
            let mut y = States::default();
            let mut stages = Stages::default();
            y.set_stacked(start, integrator.properties().copies);
            for n in 0..steps.count() {
                stages.guess = steps.guess(n);
                integrator.step(field, steps.sizes(n), &mut y, &mut stages)?;
            }
            sum = compare(loss, weights, &y, target, &mut States::zeros(y.dim(), len));
        }
        Ok(sum)
    }
}

/// Windows, with the memory that their gradient needs.
#[derive(Debug)]
pub struct Batch {
    chunks: Vec<Chunk>,
    chunk: usize,
    loss: Loss,
    /// The factor on the residual of each coordinate.
    weights: Vec<f64>,
}

impl Batch {
    /// With `whole`, the windows are not shared out among threads; that suits Candle.
    pub(super) fn empty(loss: Loss, weights: Vec<f64>, whole: bool) -> Self {
        Self {
            chunks: Vec::new(),
            chunk: if whole { usize::MAX } else { CHUNK },
            loss,
            weights,
        }
    }

    /// Windows of `steps` steps of size `h`, under the loss ‖Φ(start) − target‖². With `whole`, they
    /// are not shared out among threads.
    pub fn uniform(start: &States, target: &States, h: f64, steps: usize, whole: bool) -> Self {
        let mut batch = Self::empty(Loss::End, vec![1.0; start.dim()], whole);
        for first in (0..start.len()).step_by(batch.chunk) {
            let len = batch.chunk.min(start.len() - first);
            let part = |y: &States| States::from_fn(y.dim(), len, |i, k| y.row(i)[first + k]);
            let h = States::from_fn(1, len, |_, _| h);
            batch.chunks.push(Chunk {
                start: part(start),
                target: part(target),
                h,
                substeps: steps,
                ..Chunk::default()
            });
        }
        batch
    }

    /// The mean loss of new windows, and its gradient if that is asked for. Each thread loads its
    /// own windows, so that none falls asleep between loading and work.
    pub(super) fn run_on(
        &mut self,
        source: Source<'_>,
        model: &dyn Dynamics,
        integrator: &dyn Integrator,
        differentiate: bool,
    ) -> Result<Evaluation, StepError> {
        let parts: Vec<&[Rows]> = source.windows.chunks(self.chunk).collect();
        self.chunks.resize_with(parts.len(), Chunk::default);
        self.run(model, integrator, differentiate, |n, chunk| {
            chunk.load(Source {
                windows: parts[n],
                ..source
            })
        })
    }

    fn run(
        &mut self,
        model: &dyn Dynamics,
        integrator: &dyn Integrator,
        differentiate: bool,
        prepare: impl Fn(usize, &mut Chunk) + Sync,
    ) -> Result<Evaluation, StepError> {
        let loss = self.loss;
        let weights = &self.weights;
        let run = |(n, chunk): (usize, &mut Chunk)| {
            prepare(n, chunk);
            chunk.run(model, integrator, loss, weights, differentiate)
        };
        let sums: Vec<_> = self.chunks.par_iter_mut().enumerate().map(run).collect();
        let mut gradient = vec![
            0.0;
            if differentiate {
                model.parameters().len()
            } else {
                0
            }
        ];
        let share = self.len().recip();
        for chunk in &self.chunks {
            for (sum, part) in gradient.iter_mut().zip(&chunk.gradient) {
                *sum += share * part;
            }
        }
        let sum: f64 = sums.into_iter().sum::<Result<_, _>>()?;
        Ok(Evaluation {
            loss: sum / self.len(),
            gradient,
        })
    }

    fn len(&self) -> f64 {
        self.chunks
            .iter()
            .map(|chunk| chunk.start.len())
            .sum::<usize>() as f64
    }

    /// The mean loss.
    pub fn loss(
        &mut self,
        model: &dyn Dynamics,
        integrator: &dyn Integrator,
    ) -> Result<f64, StepError> {
        Ok(self.run(model, integrator, false, |_, _| {})?.loss)
    }

    /// The mean loss and its gradient.
    pub fn gradient(
        &mut self,
        model: &dyn Dynamics,
        integrator: &dyn Integrator,
    ) -> Result<Evaluation, StepError> {
        self.run(model, integrator, true, |_, _| {})
    }
}
