//! Steps of a field f(y, u) that depends on signals u(t), by a method that knows only f(y).
//!
//! The method sees the extended state (q, τ, p, 0), in which the time τ since the start of the step is one
//! more position, with dτ/dt = 1. Its momentum is the energy that the signals supply. Nothing depends on that,
//! so it is left at zero. Within a step, each signal is a cubic in τ. A state without such halves is extended at the same
//! places, which a method that suits it does not tell apart.

use crate::{Integrator, Source, Stages, States, StepError, VectorField};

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
    /// Of the field's own state.
    dim: usize,
}

/// Where entry `i` of a state of `dim` entries stands in the extended state. A method may hold several copies of the state.
fn place(i: usize, dim: usize) -> usize {
    let (copy, entry) = (i / dim, i % dim);
    copy * (dim + 2) + entry + usize::from(entry >= dim / 2)
}

/// Sets `wide` to `y`, with `clock` after the first half of each copy of the state, and zero after the second.
fn extend(y: &States, dim: usize, clock: impl Fn(usize) -> f64, wide: &mut States) {
    let copies = y.dim() / dim;
    wide.reset(copies * (dim + 2), y.len());
    for i in 0..y.dim() {
        wide.row_mut(place(i, dim)).copy_from_slice(y.row(i));
    }
    for copy in 0..copies {
        for (k, time) in wide
            .row_mut(copy * (dim + 2) + dim / 2)
            .iter_mut()
            .enumerate()
        {
            *time = clock(k);
        }
    }
}

/// Undoes [`extend`], into the first rows of `y`.
fn shrink(wide: &States, dim: usize, y: &mut States) {
    for i in 0..wide.dim() / (dim + 2) * dim {
        y.row_mut(i).copy_from_slice(wide.row(place(i, dim)));
    }
}

impl Clocked<'_> {
    /// The states of `wide`, followed by the signals at their times.
    fn point(&self, wide: &States) -> States {
        let dim = self.dim;
        let signals = self.forcing.dim() / FORCING_TERMS;
        let mut point = States::zeros(dim + signals, wide.len());
        shrink(wide, dim, &mut point);
        for j in 0..signals {
            let value = point.row_mut(dim + j);
            for power in (0..FORCING_TERMS).rev() {
                let terms = self
                    .forcing
                    .row(FORCING_TERMS * j + power)
                    .iter()
                    .zip(wide.row(dim / 2));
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
        self.dim + 2
    }

    fn eval(&self, wide: &States, out: &mut States) {
        let mut rate = States::default();
        self.field.eval(&self.point(wide), &mut rate);
        extend(&rate, self.dim, |_| 1.0, out);
    }

    /// No derivative by τ is wanted, since τ depends on nothing. So its column is zero.
    fn jacobian(&self, wide: &States, out: &mut States) {
        let dim = self.dim;
        let mut inner = States::default();
        self.field.jacobian(&self.point(wide), &mut inner);
        out.reset((dim + 2) * (dim + 2), wide.len());

        for i in 0..dim {
            for j in 0..dim {
                out.row_mut(place(i, dim) * (dim + 2) + place(j, dim))
                    .copy_from_slice(inner.row(i * dim + j));
            }
        }
    }

    fn may_be_stiff(&self) -> bool {
        self.field.may_be_stiff()
    }

    fn scale(&self, i: usize) -> f64 {
        // The clock takes the scale of its neighbour. Its rate never changes, so no error is judged by it.
        let own = (0..self.dim).rfind(|&j| place(j, self.dim) <= i);
        self.field.scale(own.unwrap_or(0))
    }
}

impl<'a> Stepper<'a> {
    fn clocked(&self) -> Option<Clocked<'a>> {
        Some(Clocked {
            field: self.field,
            forcing: self.forcing?,
            dim: self.field.dim(),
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
        extend(y, clocked.dim, clock, &mut wide);
        work(&clocked, &mut wide)?;
        shrink(&wide, clocked.dim, y);
        Ok(())
    }

    /// As [`Integrator::step`].
    #[inline]
    pub fn step(&self, h: &[f64], y: &mut States, stages: &mut Stages) -> Result<(), StepError> {
        if self.field.contacts() > 0 {
            return self.step_with_impacts(h, y, stages);
        }
        self.smooth_step(h, y, stages)
    }

    /// The same, as if the field had no contacts.
    #[inline]
    pub(crate) fn smooth_step(
        &self,
        h: &[f64],
        y: &mut States,
        stages: &mut Stages,
    ) -> Result<(), StepError> {
        self.apply(
            y,
            |_| 0.0,
            |field, y| self.integrator.step(field, h, y, stages),
        )
    }

    /// As [`Integrator::step_back`]. It knows nothing of impacts.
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
        if stages.broken.is_empty() {
            return self.smooth_lift(h, lambda, stages);
        }
        self.lift_with_impacts(h, lambda, stages)
    }

    /// The same, for a step without impacts.
    #[inline]
    pub(crate) fn smooth_lift(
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

    /// Calls `visit` with each point Yᵢ of a lifted step, as its source takes it, and with its cotangent μᵢ.
    #[inline]
    pub fn each_stage(&self, stages: &Stages, mut visit: impl FnMut(Source, &States, &States)) {
        self.each_smooth_stage(stages, |point, mu| visit(None, point, mu));
        if let Some(batch) = stages.points.first().filter(|_| !stages.broken.is_empty()) {
            self.each_broken_stage(stages, batch.len(), &mut visit);
        }
    }

    /// The same, for a step without impacts.
    #[inline]
    pub(crate) fn each_smooth_stage(
        &self,
        stages: &Stages,
        mut visit: impl FnMut(&States, &States),
    ) {
        for (point, mu) in stages.points.iter().zip(&stages.cotangents) {
            let Some(clocked) = self.clocked() else {
                visit(point, mu);
                continue;
            };
            let mut own = States::zeros(clocked.dim, mu.len());
            shrink(mu, clocked.dim, &mut own);
            visit(&clocked.point(point), &own);
        }
    }
}
