//! The interface through which a model is integrated and set against measurements.

use crate::{Coordinates, Hamiltonian, States, Trainable};

/// A flow dx/dt = f(x, u; θ) with a reading y = h(x, u; θ), for a state x of any dimension.
///
/// The outputs y are the state as it is measured, and then the sensors. In mechanics x holds momenta where velocities are
/// measured; without such a difference, only the methods without a default are needed. A state that is passed in is
/// followed by its signals u, if there are any.
pub trait Dynamics: Sync {
    /// What each entry of the state is, and the signals and sensors.
    fn coordinates(&self) -> &Coordinates;

    /// The typical variation of each output.
    fn spreads(&self) -> &[f64];

    /// θ. Each should be of order one.
    fn parameters(&self) -> &[f64];

    /// f.
    fn flow(&self) -> Box<dyn Trainable + '_>;

    /// The multiply-adds of f at one state, roughly. A fit plans its work by them.
    fn cost(&self) -> f64;

    /// The typical value of output `i`.
    fn center(&self, _i: usize) -> f64 {
        0.0
    }

    /// H(x), if the flow has an energy.
    fn energy(&self) -> Option<&dyn Hamiltonian> {
        None
    }

    /// h, unless the outputs are the state itself. It must leave the positions as they are.
    fn reading(&self) -> Option<Box<dyn Trainable + '_>> {
        None
    }

    /// The outputs at the states `x`.
    fn outputs(&self, x: &States) -> States {
        let Some(reading) = self.reading() else {
            return x.leading(self.coordinates().dim());
        };
        let mut outputs = States::default();
        reading.eval(x, &mut outputs);
        outputs
    }

    /// The states x that are measured as `observed`. Signals stay behind them.
    fn canonical(&self, observed: &States) -> States {
        observed.clone()
    }

    /// The states `x` as they are measured, likewise.
    fn observed(&self, x: &States) -> States {
        x.clone()
    }
}
