//! Jacobian rows of a flow.

use hamfit_core::{
    ParameterSink, Source, Stages, States, StepError, Stepper, UnitLifts, WarmStart, combine,
};

use crate::Flow;

/// A state together with its derivatives Sₙ = ∂yₙ/∂(θ, y₀).
///
/// Lifting each unit cotangent through one step gives the rows of M = ∂Φ/∂y and B = ∂Φ/∂θ, and
/// Sₙ₊₁ = M Sₙ + (B, 0). The cost is thus linear in the number of steps, however many of them
/// are observed.
#[derive(Debug, Default)]
pub struct Sensitivity {
    y: States,
    rows: Vec<States>,
    next: Vec<States>,
    parameters: usize,
    stages: Stages,
    lambda: States,
    lifts: UnitLifts,
    /// Where the rows of M are lifted one by one: for each, the source, the point and the cotangent of each stage.
    pulls: Vec<Vec<(Source, States, States)>>,
    fresh: bool,
    /// The derivatives by the state at the last mark, and room for the next ones. Empty without a mark.
    transition: Vec<States>,
    next_transition: Vec<States>,
}

impl Sensitivity {
    /// Starts at `start`. Without `with_parameters` the rows hold ∂/∂y₀ only.
    pub fn start(&mut self, flow: Flow<'_>, start: &States, with_parameters: bool) {
        let dim = start.dim();
        self.parameters = if with_parameters {
            flow.field.parameter_count()
        } else {
            0
        };
        self.y.set_stacked(start, flow.copies);
        self.rows.resize_with(self.y.dim(), States::default);
        self.next.resize_with(self.y.dim(), States::default);
        for (i, row) in self.rows.iter_mut().enumerate() {
            row.reset(self.parameters + dim, start.len());
            row.row_mut(self.parameters + i % dim).fill(1.0);
        }
        self.fresh = true;
        self.transition.clear();
    }

    /// From here on, also follows the derivatives by the present state, which has `dim` coordinates.
    pub fn mark(&mut self, dim: usize) {
        self.transition.resize_with(self.y.dim(), States::default);
        self.next_transition
            .resize_with(self.y.dim(), States::default);
        for (i, row) in self.transition.iter_mut().enumerate() {
            row.reset(dim, self.y.len());
            row.row_mut(i % dim).fill(1.0);
        }
    }

    /// Those derivatives, row by row.
    pub fn transition(&self) -> &[States] {
        &self.transition
    }

    /// Adds `change` to coordinate `i` of the `dim`, in all its copies, and `slopes` to its derivatives.
    pub fn shift(&mut self, i: usize, dim: usize, change: &[f64], slopes: &[f64]) {
        for copy in (i..self.y.dim()).step_by(dim) {
            for (y, change) in self.y.row_mut(copy).iter_mut().zip(change) {
                *y += change;
            }
            for (s, slope) in self.rows[copy].as_mut_slice().iter_mut().zip(slopes) {
                *s += slope;
            }
        }
        self.fresh = false;
    }

    /// Lifts one unit cotangent after another, which any method can do.
    fn lift_each(&mut self, stepper: Stepper<'_>, h: &[f64]) -> Result<(), StepError> {
        let dim = self.y.dim();
        let len = self.y.len();
        self.lifts.matrix.reshape(dim * dim, len);
        self.pulls.resize_with(dim, Vec::new);
        for (i, pulls) in self.pulls.iter_mut().enumerate() {
            self.lambda.reset(dim, len);
            self.lambda.row_mut(i).fill(1.0);
            stepper.lift(h, &mut self.lambda, &mut self.stages)?;
            self.lifts.matrix.as_mut_slice()[i * dim * len..][..dim * len]
                .copy_from_slice(self.lambda.as_slice());
            let mut count = 0;
            if self.parameters > 0 {
                stepper.each_stage(&self.stages, |source, point, mu| {
                    pulls.resize_with(pulls.len().max(count + 1), Default::default);
                    pulls[count].0 = source;
                    pulls[count].1.clone_from(point);
                    pulls[count].2.clone_from(mu);
                    count += 1;
                });
            }
            pulls.truncate(count);
        }
        Ok(())
    }

    /// Takes one step, of size `h[k]` in window `k`, under the `forcing` if the field has signals.
    pub fn advance(
        &mut self,
        flow: Flow<'_>,
        h: &[f64],
        forcing: Option<&States>,
    ) -> Result<(), StepError> {
        let field = flow.field;
        let stepper = flow.stepper(forcing);
        let dim = self.y.dim();
        let len = self.y.len();
        stepper.step(h, &mut self.y, &mut self.stages)?;
        stepper.linearize(&mut self.stages);
        let is_at_once = stepper.lift_units(h, &self.stages, &mut self.lifts);
        if !is_at_once {
            self.lift_each(stepper, h)?;
        }
        if self.fresh {
            // S₀ is a unit matrix, so the product is a copy.
            for (i, row) in self.next.iter_mut().enumerate() {
                row.reset(self.parameters + field.dim(), len);
                for j in 0..dim {
                    let column = row.row_mut(self.parameters + j % field.dim());
                    for (s, m) in column.iter_mut().zip(self.lifts.matrix.row(i * dim + j)) {
                        *s += m;
                    }
                }
            }
        } else {
            combine(&mut self.next, &self.lifts.matrix, &self.rows);
        }
        for (i, row) in self
            .next
            .iter_mut()
            .enumerate()
            .filter(|_| self.parameters > 0)
        {
            let row = &mut row.as_mut_slice()[..self.parameters * len];
            if is_at_once {
                for (point, mu) in self.stages.points.iter().zip(&self.lifts.cotangents[i]) {
                    field.pull_back(point, mu, ParameterSink::PerSample(row));
                }
            } else {
                for (source, point, mu) in &self.pulls[i] {
                    field.pull_back_through(*source, point, mu, ParameterSink::PerSample(row));
                }
            }
        }
        std::mem::swap(&mut self.rows, &mut self.next);
        if !self.transition.is_empty() {
            combine(
                &mut self.next_transition,
                &self.lifts.matrix,
                &self.transition,
            );
            std::mem::swap(&mut self.transition, &mut self.next_transition);
        }
        self.fresh = false;
        Ok(())
    }

    /// What the next step starts from, or what the last one found.
    #[doc(hidden)]
    pub fn warm_start(&mut self) -> &mut WarmStart {
        &mut self.stages.warm_start
    }

    /// The current state, with all the copies that the integrator carries.
    pub fn state(&self) -> &States {
        &self.y
    }

    /// The same as [`row`](Self::row), for the first `count` coordinates.
    pub fn rows(&self, count: usize) -> &[States] {
        &self.rows[..count]
    }

    /// The derivatives of coordinate `i`: by each parameter, then by each coordinate of y₀.
    pub fn row(&self, i: usize) -> &States {
        &self.rows[i]
    }
}
