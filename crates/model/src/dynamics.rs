//! A network, a formula or a written model, as a flow with a reading.

use hamfit_core::{Coordinates, Dynamics, Hamiltonian, States, Trainable};

use crate::Model;

impl Dynamics for Model {
    fn coordinates(&self) -> &Coordinates {
        self.coordinates()
    }

    fn spreads(&self) -> &[f64] {
        &self.scaling().spread
    }

    fn parameters(&self) -> &[f64] {
        self.parameters()
    }

    fn flow(&self) -> Box<dyn Trainable + '_> {
        Box::new(self.field())
    }

    fn cost(&self) -> f64 {
        self.cost()
    }

    fn center(&self, i: usize) -> f64 {
        self.scaling().center[i]
    }

    fn energy(&self) -> Option<&dyn Hamiltonian> {
        (self.coordinates().d() > 0).then_some(self)
    }

    fn reading(&self) -> Option<Box<dyn Trainable + '_>> {
        Some(Box::new(self.readout()?))
    }

    fn outputs(&self, x: &States) -> States {
        self.outputs(x)
    }

    fn canonical(&self, observed: &States) -> States {
        self.canonical(observed)
    }

    fn observed(&self, x: &States) -> States {
        self.observed(x)
    }
}
