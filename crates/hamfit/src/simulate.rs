//! The exact flow of a fitted model, at any output interval.

use hamfit_core::{Canonical, Hamiltonian, Integrator, Stages, States, StepError, VectorField};
use hamfit_integrators::{Modified, Solver, by_name};

use crate::{Error, ErrorKind, Model};

/// The longest step, in time scales. Most orbits never need a shorter one, and at a constant step
/// the method is symplectic.
const LONGEST_STEP: f64 = 0.1;
/// The error that one step may make, in scales.
const TOLERANCE: f64 = 1e-10;
/// A state that is far out is known to no better than that tolerance times this share of its size.
const FAR_OUT: f64 = 1e-3;
/// At order six, two half steps err by one part in 2⁶ − 1 of their difference from a whole one.
const RICHARDSON: f64 = 63.0;
/// Implicit steps are solved to rounding, so that they stay symplectic.
const SOLVER: Solver = Solver::Tolerance(1e-14);
/// An orbit that needs more halvings of the step than this is at a singularity.
const MAX_HALVINGS: usize = 14;
/// The longest output interval, in time scales.
const LONGEST_INTERVAL: f64 = 1e6;

/// The field whose exact flow matches the data: that of the corrected H, plus friction.
pub(crate) struct Dynamics<'a> {
    pub(crate) model: &'a Model,
}

impl Dynamics<'_> {
    fn corrected(
        &self,
        y: &States,
        out: &mut States,
        part: fn(&dyn VectorField, &States, &mut States),
    ) {
        let model = &self.model.saved.model;
        part(&model.field(), y, out);
        if let Some((correction, h)) = self.model.correction() {
            let mut other = States::default();
            for (sign, energy) in [
                (-1.0, model as &dyn Hamiltonian),
                (1.0, &Modified::new(model, correction, h)),
            ] {
                part(&Canonical(energy), y, &mut other);
                out.add_scaled(sign, &other);
            }
        }
    }
}

impl VectorField for Dynamics<'_> {
    fn dim(&self) -> usize {
        self.model.columns().len()
    }

    fn eval(&self, y: &States, out: &mut States) {
        self.corrected(y, out, |field, y, out| field.eval(y, out));
    }

    fn jacobian(&self, y: &States, out: &mut States) {
        self.corrected(y, out, |field, y, out| field.jacobian(y, out));
    }

    fn scale(&self, i: usize) -> f64 {
        self.model.saved.model.scale(i)
    }
}

/// The endless states of a trajectory, from its start. After an error it ends.
pub struct Simulation<'a> {
    dynamics: Dynamics<'a>,
    method: Box<dyn Integrator>,
    stages: Stages,
    /// The observed start, until it has been given.
    start: Option<Vec<f64>>,
    /// The canonical state, until a step fails.
    state: Option<States>,
    dt: f64,
    rows: u64,
}

impl Model {
    /// The states at times 0, `dt`, 2 `dt` and so on. `dt` may be negative.
    ///
    /// It integrates the corrected model by sixth-order Gauss–Legendre, in steps that it chooses
    /// itself, so the result does not depend on `dt` or on the step used in training.
    pub fn simulate(&self, from: &[f64], dt: f64) -> Result<Simulation<'_>, Error> {
        let names = self.columns();
        if from.len() != names.len() {
            return Err(Error::usage(format!(
                "the start needs {} values ({}), not {}",
                names.len(),
                names.join(", "),
                from.len()
            )));
        }
        self.energy(from)?;
        let longest = LONGEST_INTERVAL * self.saved.model.scaling().time;
        if !(dt != 0.0 && dt.abs() <= longest) {
            return Err(Error::usage(format!(
                "dt is {dt}; give a number other than zero, of size at most {longest:.1e}"
            )));
        }
        let state = Some(
            self.saved
                .model
                .canonical(&States::from_points(from.len(), from)),
        );
        let method = by_name("gauss6", SOLVER).map_err(Error::usage)?;
        Ok(Simulation {
            dynamics: Dynamics { model: self },
            method,
            stages: Stages::default(),
            start: Some(from.to_vec()),
            state,
            dt,
            rows: 0,
        })
    }
}

impl Simulation<'_> {
    fn step(&mut self, y: &States, h: f64) -> Result<States, StepError> {
        let mut next = y.clone();
        self.method
            .step(&self.dynamics, &[h], &mut next, &mut self.stages)
            .map(|()| next)
    }

    /// Two half steps, if they agree with a whole one; else each half is done in this way.
    fn advance(&mut self, y: &States, h: f64, halvings: usize) -> Result<States, StepError> {
        let halves = self
            .step(y, h / 2.0)
            .and_then(|middle| self.step(&middle, h / 2.0));
        if let (Ok(whole), Ok(halves)) = (self.step(y, h), halves) {
            let close = |i: usize| {
                (whole.row(i)[0] - halves.row(i)[0]).abs()
                    <= RICHARDSON
                        * TOLERANCE
                        * self.dynamics.scale(i).max(FAR_OUT * y.row(i)[0].abs())
            };
            if (0..y.dim()).all(close) {
                return Ok(halves);
            }
        }
        if halvings == MAX_HALVINGS {
            return Err(StepError::diverged(&[h]));
        }
        let middle = self.advance(y, h / 2.0, halvings + 1)?;
        self.advance(&middle, h / 2.0, halvings + 1)
    }
}

impl Iterator for Simulation<'_> {
    type Item = Result<Vec<f64>, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        if let Some(start) = self.start.take() {
            return Some(Ok(start));
        }
        let mut y = self.state.take()?;
        let model = &self.dynamics.model.saved.model;
        let steps = (self.dt.abs() / (LONGEST_STEP * model.scaling().time))
            .ceil()
            .max(1.0);
        for n in 0..steps as u64 {
            let Ok(next) = self.advance(&y, self.dt / steps, 0) else {
                let time = (self.rows as f64 + n as f64 / steps) * self.dt;
                let state = model.observed(&y).point(0);
                let message = format!(
                    "the simulation diverged at t = {time}, from the state {state:?}: the orbit runs off to infinity or into a singularity; start nearer the data or simulate a shorter time"
                );
                return Some(Err(Error::new(ErrorKind::Diverged, message)));
            };
            y = next;
        }
        self.rows += 1;
        let observed = model.observed(&y).point(0);
        self.state = Some(y);
        Some(Ok(observed))
    }
}
