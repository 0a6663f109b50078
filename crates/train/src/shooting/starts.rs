//! Fits the initial state x of each window, with the model held.

use hamfit_core::{Dynamics, Integrator, StepError};

use super::Tile;
use super::eliminate::{Costs, Workspace};
use crate::Noise;

/// The most moves of x. With full strides they cross the data.
const MOST_MOVES: usize = 8;
/// A move that lowers the cost by less than this factor was made in the linear range, and is the last.
const SETTLED: f64 = 1.1;
/// The same for a move after outliers were weighed down. Those pull on it less each time, but they are most of the cost.
const REWEIGHED: f64 = 1.005;
/// A start that was fitted to some rows holds for this many times more.
const LONGER: usize = 4;

impl Tile {
    /// Repeats the move of x until it no longer matters.
    pub(crate) fn move_start(
        &mut self,
        model: &dyn Dynamics,
        integrator: &dyn Integrator,
    ) -> Result<(), StepError> {
        let mut work = Workspace::default();
        for _ in 0..MOST_MOVES {
            let Costs { before, after } = self.linearize(model, integrator, &mut work, None)?;
            if before < SETTLED * after || self.h.len() == 2 {
                break;
            }
        }
        Ok(())
    }

    /// Fits x under `noise`. Only then are outliers weighed down: until then every residual looks like one.
    pub(crate) fn settle(
        &mut self,
        model: &dyn Dynamics,
        integrator: &dyn Integrator,
        noise: &Noise,
    ) -> Result<(), StepError> {
        let unlimited = vec![f64::INFINITY; noise.width()];
        self.reweigh(noise, &unlimited);
        self.move_start(model, integrator)?;
        let mut work = Workspace::default();
        for _ in 0..MOST_MOVES {
            if !self.reweigh(noise, &unlimited) || self.h.len() == 2 {
                break;
            }
            let Costs { before, after } = self.linearize(model, integrator, &mut work, None)?;
            if before < REWEIGHED * after {
                break;
            }
        }
        Ok(())
    }

    /// The same from a first guess that holds for about `reach` rows. Ever more rows are taken in.
    pub(crate) fn settle_from_guess(
        &mut self,
        model: &dyn Dynamics,
        integrator: &dyn Integrator,
        noise: &Noise,
        reach: usize,
    ) -> Result<(), StepError> {
        let length = self.h.len() / LONGER;
        if length >= reach.max(2) {
            let mut leading = self.leading(length);
            leading.settle_from_guess(model, integrator, noise, reach)?;
            self.start = leading.start;
        }
        self.settle(model, integrator, noise)
    }
}
