//! Steps of a field f(y, u) that depends on signals u(t), by a method that knows only f(y).
//!
//! The method sees the extended state (q, τ, p, 0), in which the time τ since the start of the step is one
//! more position, with dτ/dt = 1. Its momentum is the energy that the signals supply. Nothing depends on that,
//! so it is left at zero. Within a step, each signal is a cubic in τ.

use crate::{Integrator, Stages, States, StepError, VectorField};

/// The coefficients of a signal in a step. In a forcing, that of τᵏ in signal j is row `FORCING_TERMS * j + k`.
pub const FORCING_TERMS: usize = 4;

/// A field, a method, and the signals of one step.
#[derive(Clone, Copy)]
pub struct Stepper<'a> {
    /// The field. With a forcing, it is given states that are followed by the signals.
    pub field: &'a dyn VectorField,
    /// The method.
    pub integrator: &'a dyn Integrator,
    /// The signals of each state of the batch, if there are any.
    pub forcing: Option<&'a States>,
}

/// The field on the extended state.
struct Clocked<'a> {
    field: &'a dyn VectorField,
    forcing: &'a States,
    d: usize,
}

/// Sets `wide` to `y`, with a row after each block of `d`: `clock` after positions, and zero after momenta.
fn extend(y: &States, d: usize, clock: impl Fn(usize) -> f64, wide: &mut States) {
    let len = y.len();
    wide.reset(y.dim() / d * (d + 1), len);
    let blocks = wide
        .as_mut_slice()
        .chunks_mut((d + 1) * len)
        .zip(y.as_slice().chunks(d * len));
    for (n, (to, from)) in blocks.enumerate() {
        to[..d * len].copy_from_slice(from);
        if n % 2 == 0 {
            for (k, time) in to[d * len..].iter_mut().enumerate() {
                *time = clock(k);
            }
        }
    }
}

/// Undoes [`extend`], into the first values of `y`.
fn shrink(wide: &States, d: usize, y: &mut [f64]) {
    let len = wide.len();
    for (to, from) in y
        .chunks_mut(d * len)
        .zip(wide.as_slice().chunks((d + 1) * len))
    {
        to.copy_from_slice(&from[..d * len]);
    }
}

impl Clocked<'_> {
    /// The states of `wide`, followed by the signals at their times.
    fn point(&self, wide: &States) -> States {
        let d = self.d;
        let signals = self.forcing.dim() / FORCING_TERMS;
        let mut point = States::zeros(2 * d + signals, wide.len());
        shrink(wide, d, point.as_mut_slice());
        for j in 0..signals {
            let value = point.row_mut(2 * d + j);
            for power in (0..FORCING_TERMS).rev() {
                let terms = self
                    .forcing
                    .row(FORCING_TERMS * j + power)
                    .iter()
                    .zip(wide.row(d));
                for (value, (coefficient, time)) in value.iter_mut().zip(terms) {
                    *value = *value * time + coefficient;
                }
            }
        }
        point
    }
}

impl VectorField for Clocked<'_> {
    fn dim(&self) -> usize {
        2 * self.d + 2
    }

    fn eval(&self, wide: &States, out: &mut States) {
        let mut rate = States::default();
        self.field.eval(&self.point(wide), &mut rate);
        extend(&rate, self.d, |_| 1.0, out);
    }

    /// No derivative by τ is wanted, since τ depends on nothing. So its column is zero.
    fn jacobian(&self, wide: &States, out: &mut States) {
        let dim = 2 * self.d;
        let mut inner = States::default();
        self.field.jacobian(&self.point(wide), &mut inner);
        out.reset((dim + 2) * (dim + 2), wide.len());
        let place = |i: usize| i + i / self.d;
        for i in 0..dim {
            for j in 0..dim {
                out.row_mut(place(i) * (dim + 2) + place(j))
                    .copy_from_slice(inner.row(i * dim + j));
            }
        }
    }

    fn scale(&self, i: usize) -> f64 {
        let block = i / (self.d + 1);
        // The clock takes the scale of its neighbour. Its rate never changes, so no error is judged by it.
        self.field.scale((i - block).min((block + 1) * self.d - 1))
    }
}

impl<'a> Stepper<'a> {
    fn clocked(&self) -> Option<Clocked<'a>> {
        Some(Clocked {
            field: self.field,
            forcing: self.forcing?,
            d: self.field.dim() / 2,
        })
    }

    /// Does `work` on `y`, which is extended by the time `clock` if there are signals.
    #[inline]
    fn apply(
        &self,
        y: &mut States,
        clock: impl Fn(usize) -> f64,
        work: impl FnOnce(&dyn VectorField, &mut States) -> Result<(), StepError>,
    ) -> Result<(), StepError> {
        let Some(clocked) = self.clocked() else {
            return work(self.field, y);
        };
        let mut wide = States::default();
        extend(y, clocked.d, clock, &mut wide);
        work(&clocked, &mut wide)?;
        shrink(&wide, clocked.d, y.as_mut_slice());
        Ok(())
    }

    /// As [`Integrator::step`].
    #[inline]
    pub fn step(&self, h: &[f64], y: &mut States, stages: &mut Stages) -> Result<(), StepError> {
        self.apply(
            y,
            |_| 0.0,
            |field, y| self.integrator.step(field, h, y, stages),
        )
    }

    /// As [`Integrator::step_back`].
    pub fn step_back(
        &self,
        h: &[f64],
        y: &mut States,
        stages: &mut Stages,
    ) -> Result<(), StepError> {
        self.apply(
            y,
            |k| h[k],
            |field, y| self.integrator.step_back(field, h, y, stages),
        )
    }

    /// As [`Stages::linearize`].
    pub fn linearize(&self, stages: &mut Stages) {
        match self.clocked() {
            Some(clocked) => stages.linearize(&clocked),
            None => stages.linearize(self.field),
        }
    }

    /// As [`Integrator::lift`].
    #[inline]
    pub fn lift(
        &self,
        h: &[f64],
        lambda: &mut States,
        stages: &mut Stages,
    ) -> Result<(), StepError> {
        self.apply(
            lambda,
            |_| 0.0,
            |field, lambda| self.integrator.lift(field, h, lambda, stages),
        )
    }

    /// Calls `visit` with each point Yᵢ of a lifted step, as the field takes it, and with its cotangent μᵢ.
    #[inline]
    pub fn each_stage(&self, stages: &Stages, mut visit: impl FnMut(&States, &States)) {
        for (point, mu) in stages.points.iter().zip(&stages.cotangents) {
            let Some(clocked) = self.clocked() else {
                visit(point, mu);
                continue;
            };
            let mut own = States::zeros(2 * clocked.d, mu.len());
            shrink(mu, clocked.d, own.as_mut_slice());
            visit(&clocked.point(point), &own);
        }
    }
}
