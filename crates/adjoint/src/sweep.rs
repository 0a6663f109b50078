//! The backward sweep.

use hamfit_core::{ParameterSink, Stages, States, StepError, WarmStart};

use crate::Flow;

/// The steps of a batch of windows.
pub trait Steps {
    /// How many there are.
    fn count(&self) -> usize;

    /// The size of step `n` in each window.
    fn sizes(&self, n: usize) -> &[f64];

    /// The signals during step `n`, if the field has any.
    fn forcing(&self, _n: usize) -> Option<&States> {
        None
    }

    /// What is added to the state after step `n`, as a filter does. It counts as a constant.
    fn jump(&self, _n: usize) -> Option<&States> {
        None
    }

    /// An estimate of the state after step `n`, for an implicit method to start from.
    fn guess(&self, _n: usize) -> Option<States> {
        None
    }

    /// Sets what an earlier pass found of step `n`, if there was one.
    #[doc(hidden)]
    fn warm_up(&self, _n: usize, _warm_start: &mut WarmStart) {}
}

/// Equal steps within each window.
#[derive(Debug, Clone, Copy)]
pub struct UniformSteps<'a> {
    h: &'a [f64],
    count: usize,
}

impl<'a> UniformSteps<'a> {
    /// `count` steps, of size `h[k]` in window `k`.
    pub fn new(h: &'a [f64], count: usize) -> Self {
        Self { h, count }
    }
}

impl Steps for UniformSteps<'_> {
    fn count(&self) -> usize {
        self.count
    }

    fn sizes(&self, _n: usize) -> &[f64] {
        self.h
    }
}

/// The discrete adjoint, with the memory that it reuses from call to call.
///
/// It remembers a fixed number of the last steps and rebuilds earlier ones by stepping backward,
/// so its memory does not grow with the number of steps. Rebuilding amplifies rounding errors at
/// the rate at which the reversed flow separates neighbours; a longer tape avoids that.
#[derive(Debug)]
pub struct Sweep {
    capacity: usize,
    /// The state before each remembered step, and the step's stages.
    tape: Vec<(States, Stages)>,
    y: States,
    lambda: States,
}

impl Default for Sweep {
    fn default() -> Self {
        Self::with_tape(4)
    }
}

impl Sweep {
    /// A sweep that remembers up to `steps` steps.
    pub fn with_tape(steps: usize) -> Self {
        Self {
            capacity: steps.max(1),
            tape: Vec::new(),
            y: States::default(),
            lambda: States::default(),
        }
    }

    /// Adds dL/dθ to `gradient` and returns dL/dy₀, for a loss L = Σₙ ℓₙ(yₙ).
    ///
    /// `loss(n, yₙ, λ)` must add ∂ℓₙ/∂yₙ to λ. It is called once for each n, from the last state
    /// down to n = 0. It sees all the copies of the state that the integrator carries.
    pub fn gradient(
        &mut self,
        flow: Flow<'_>,
        start: &States,
        steps: &dyn Steps,
        loss: &mut dyn FnMut(usize, &States, &mut States),
        gradient: &mut [f64],
    ) -> Result<States, StepError> {
        let Flow { field, copies, .. } = flow;
        let count = steps.count();
        // No step back undoes a landing.
        let slots = if field.contacts() > 0 {
            count
        } else {
            self.capacity.min(count)
        };
        if self.tape.len() < slots {
            self.tape.resize_with(slots, Default::default);
        }
        let Self {
            tape, y, lambda, ..
        } = self;

        y.set_stacked(start, copies);
        for n in 0..count {
            let (before, stages) = &mut tape[n % slots];
            before.clone_from(y);
            stages.guess = steps.guess(n);
            steps.warm_up(n, &mut stages.warm_start);
            flow.stepper(steps.forcing(n))
                .step(steps.sizes(n), y, stages)?;
            if let Some(jump) = steps.jump(n) {
                y.add_to_copies(1.0, jump);
            }
        }
        lambda.reset(y.dim(), y.len());
        loss(count, y, lambda);
        for n in (0..count).rev() {
            let h = steps.sizes(n);
            let stepper = flow.stepper(steps.forcing(n));
            let (before, stages) = &mut tape[n % slots];
            if n + slots < count {
                if let Some(jump) = steps.jump(n) {
                    y.add_to_copies(-1.0, jump);
                }
                stepper.step_back(h, y, stages)?;
                before.clone_from(y);
                stepper.step(h, y, stages)?;
            }
            std::mem::swap(y, before);
            stepper.linearize(stages);
            stepper.lift(h, lambda, stages)?;
            stepper.each_stage(stages, |source, point, mu| {
                field.pull_back_through(source, point, mu, ParameterSink::Sum(gradient))
            });
            loss(n, y, lambda);
        }
        let dim = start.dim();
        Ok(States::from_fn(dim, start.len(), |i, k| {
            (0..copies).map(|c| lambda.row(c * dim + i)[k]).sum()
        }))
    }
}
