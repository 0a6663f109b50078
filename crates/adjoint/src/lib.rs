//! Exact derivatives of a discrete flow, for any integrator.
//!
//! Both tools are built from the integrator's cotangent lift. [`Sweep`] gives the gradient of one
//! loss; [`Sensitivity`] gives whole Jacobian rows, for Gauss–Newton.

mod sensitivity;
mod sweep;

pub use sensitivity::Sensitivity;
pub use sweep::{Steps, Sweep, UniformSteps};

use hamfit_core::{Integrator, States, Stepper, Trainable};

/// A field and the method that integrates it.
#[derive(Clone, Copy)]
pub struct Flow<'a> {
    field: &'a dyn Trainable,
    integrator: &'a dyn Integrator,
    copies: usize,
}

impl<'a> Flow<'a> {
    /// The flow of `field` under `integrator`.
    pub fn new(field: &'a dyn Trainable, integrator: &'a dyn Integrator) -> Self {
        Self {
            field,
            integrator,
            copies: integrator.properties().copies,
        }
    }

    fn stepper<'b>(self, forcing: Option<&'b States>) -> Stepper<'b>
    where
        'a: 'b,
    {
        Stepper {
            field: self.field,
            integrator: self.integrator,
            forcing,
        }
    }
}
