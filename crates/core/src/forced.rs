//! Steps of a field f(y, u) that depends on signals u(t), by a method that knows only f(y).
//!
//! The method sees the extended state (q, τ, p, 0), in which the time τ since the start of the step is one
//! more position, with dτ/dt = 1. Its momentum is the energy that the signals supply. Nothing depends on that,
//! so it is left at zero. Within a step, each signal is a cubic in τ. A state without such halves is extended at the same
//! places, which a method that suits it does not tell apart.
//!
//! A Runge–Kutta method knows τ at each stage beforehand. It takes the same step without the clock, at less cost.

use crate::{Integrator, Source, Stages, States, StepError, UnitLifts, VectorField};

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

/// Sets the last rows of `point` to the signals of `forcing`, at `factor` times `times` since the start of the step.
#[doc(hidden)]
#[inline(always)]
pub fn set_signals(point: &mut States, forcing: &States, factor: f64, times: &[f64]) {
    let signals = forcing.dim() / FORCING_TERMS;
    let first = point.dim() - signals;
    for j in 0..signals {
        let values = point.row_mut(first + j);
        values.copy_from_slice(forcing.row(FORCING_TERMS * (j + 1) - 1));
        for power in (0..FORCING_TERMS - 1).rev() {
            let terms = forcing.row(FORCING_TERMS * j + power).iter().zip(times);
            for (value, (coefficient, time)) in values.iter_mut().zip(terms) {
                *value = *value * (factor * time) + coefficient;
            }
        }
    }
}

impl Clocked<'_> {
    /// The states of `wide`, followed by the signals at their times.
    fn point(&self, wide: &States) -> States {
        let dim = self.dim;
        let signals = self.forcing.dim() / FORCING_TERMS;
        let mut point = States::zeros(dim + signals, wide.len());
        shrink(wide, dim, &mut point);
        set_signals(&mut point, self.forcing, 1.0, wide.row(dim / 2));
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
    /// The field on the extended state, if that is what `stages` record.
    fn clocked(&self, stages: &Stages) -> Option<Clocked<'a>> {
        Some(Clocked {
            field: self.field,
            forcing: self.forcing.filter(|_| stages.is_clocked)?,
            dim: self.field.dim(),
        })
    }

    /// Does `work` on `y`, which is extended by the time `clock` if the `stages` have one.
    #[inline]
    fn apply(
        &self,
        y: &mut States,
        stages: &mut Stages,
        clock: impl Fn(usize) -> f64,
        work: impl FnOnce(&dyn VectorField, &mut States, &mut Stages) -> Result<(), StepError>,
    ) -> Result<(), StepError> {
        let Some(clocked) = self.clocked(stages) else {
            return work(self.field, y, stages);
        };
        let mut wide = States::default();
        extend(y, clocked.dim, clock, &mut wide);
        work(&clocked, &mut wide, stages)?;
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
        let forced = |forcing| {
            self.integrator
                .forced_step(self.field, h, forcing, y, stages)
        };
        let result = self.forcing.and_then(forced);
        stages.is_clocked = self.forcing.is_some() && result.is_none();
        if let Some(result) = result {
            return result;
        }
        self.apply(
            y,
            stages,
            |_| 0.0,
            |field, y, stages| self.integrator.step(field, h, y, stages),
        )
    }

    /// As [`Integrator::step_back`]. It knows nothing of impacts.
    pub fn step_back(
        &self,
        h: &[f64],
        y: &mut States,
        stages: &mut Stages,
    ) -> Result<(), StepError> {
        stages.is_clocked = self.forcing.is_some();
        self.apply(
            y,
            stages,
            |k| h[k],
            |field, y, stages| self.integrator.step_back(field, h, y, stages),
        )
    }

    /// As [`Stages::linearize`].
    pub fn linearize(&self, stages: &mut Stages) {
        match self.clocked(stages) {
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
            stages,
            |_| 0.0,
            |field, lambda, stages| self.integrator.lift(field, h, lambda, stages),
        )
    }

    /// As [`Integrator::lift_units`]. The cotangents go with `stages.points`.
    #[doc(hidden)]
    #[inline]
    pub fn lift_units(&self, h: &[f64], stages: &Stages, lifts: &mut UnitLifts) -> bool {
        !stages.is_clocked
            && stages.broken.is_empty()
            && self.integrator.lift_units(self.field, h, stages, lifts)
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
            let Some(clocked) = self.clocked(stages) else {
                visit(point, mu);
                continue;
            };
            let mut own = States::zeros(clocked.dim, mu.len());
            shrink(mu, clocked.dim, &mut own);
            visit(&clocked.point(point), &own);
        }
    }
}
