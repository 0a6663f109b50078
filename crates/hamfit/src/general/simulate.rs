//! The exact flow of a network or a formula, at any output interval.

use hamfit_assess::{Band, Dynamics};
use hamfit_core::{FORCING_TERMS, Integrator, Stages, States, StepError, Stepper, VectorField};
use hamfit_integrators::{Solver, by_name};

use super::General;
use crate::simulate::diverged;
use crate::{Error, ErrorKind, Uncertain};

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

/// The endless states of a trajectory, from its start. After an error it ends.
pub(crate) struct Simulation<'a> {
    dynamics: Dynamics<'a>,
    method: Box<dyn Integrator>,
    stages: Stages,
    /// The observed start, until it has been given.
    start: Option<Vec<f64>>,
    /// The canonical state, until a step fails.
    state: Option<States>,
    dt: f64,
    rows: u64,
    /// The time since the start at which the next step begins.
    clock: f64,
    /// The beginning and the size of each step since the last row, if they are wanted.
    steps: Option<Vec<[f64; 2]>>,
}

/// A [`Simulation`] with standard errors.
pub(crate) struct Forecasts<'a> {
    simulation: Simulation<'a>,
    band: Band<'a>,
}

impl General {
    pub(crate) fn simulate(&self, from: &[f64], dt: f64) -> Result<Simulation<'_>, Error> {
        let state = Some(
            self.saved
                .model
                .canonical(&States::from_points(from.len(), from)),
        );
        let method = by_name("gauss6", SOLVER).map_err(Error::usage)?;
        Ok(Simulation {
            dynamics: self.dynamics(),
            method,
            stages: Stages::default(),
            start: Some(from.to_vec()),
            state,
            dt,
            rows: 0,
            clock: 0.0,
            steps: None,
        })
    }

    pub(crate) fn simulate_with_uncertainty(
        &self,
        from: &[f64],
        dt: f64,
    ) -> Result<Forecasts<'_>, Error> {
        let mut simulation = self.simulate(from, dt)?;
        simulation.steps = Some(Vec::new());
        Ok(Forecasts {
            simulation,
            band: Band::new(&self.saved.model, self.precision()?, from),
        })
    }
}

impl Simulation<'_> {
    /// The signals from `time` on, if there are any. They keep their values, but for the time itself.
    fn forcing(&self, time: f64) -> Option<States> {
        let model = self.dynamics.model;
        let mut cubics: Vec<[f64; FORCING_TERMS]> = model
            .settings()
            .iter()
            .map(|&value| [value, 0.0, 0.0, 0.0])
            .collect();
        let last = cubics.last_mut()?;
        if model.coordinates().signals.has_time {
            last[0] += time;
            last[1] = 1.0;
        }
        Some(States::from_points(
            FORCING_TERMS * cubics.len(),
            cubics.as_flattened(),
        ))
    }

    /// The observed form of the canonical state `y`, at the time of the clock.
    fn observed(&self, y: &States) -> Vec<f64> {
        let signals = self.forcing(self.clock).unwrap_or_default();
        let point: Vec<f64> = y
            .as_slice()
            .iter()
            .chain(signals.as_slice().iter().step_by(FORCING_TERMS))
            .copied()
            .collect();
        self.dynamics
            .model
            .observed(&States::from_points(point.len(), &point))
            .leading(y.dim())
            .point(0)
    }

    fn step(&mut self, y: &States, time: f64, h: f64) -> Result<States, StepError> {
        let mut next = y.clone();
        let forcing = self.forcing(time);
        let stepper = Stepper {
            field: &self.dynamics,
            integrator: &*self.method,
            forcing: forcing.as_ref(),
        };
        stepper
            .step(&[h], &mut next, &mut self.stages)
            .map(|()| next)
    }

    /// Two half steps, if they agree with a whole one; else each half is done in this way.
    fn advance(&mut self, y: &States, h: f64, halvings: usize) -> Result<States, StepError> {
        let time = self.clock;
        let halves = self
            .step(y, time, h / 2.0)
            .and_then(|middle| self.step(&middle, time + h / 2.0, h / 2.0));
        if let (Ok(whole), Ok(halves)) = (self.step(y, time, h), halves) {
            let close = |i: usize| {
                (whole.row(i)[0] - halves.row(i)[0]).abs()
                    <= RICHARDSON
                        * TOLERANCE
                        * self.dynamics.scale(i).max(FAR_OUT * y.row(i)[0].abs())
            };
            if (0..y.dim()).all(close) {
                if let Some(steps) = &mut self.steps {
                    steps.push([time, h]);
                }
                self.clock += h;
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
        let model = self.dynamics.model;
        let steps = (self.dt.abs() / (LONGEST_STEP * model.scaling().time))
            .ceil()
            .max(1.0);
        for n in 0..steps as u64 {
            let Ok(next) = self.advance(&y, self.dt / steps, 0) else {
                let time = (self.rows as f64 + n as f64 / steps) * self.dt;
                return Some(Err(diverged(time, &self.observed(&y))));
            };
            y = next;
        }
        self.rows += 1;
        self.clock = self.rows as f64 * self.dt;
        let observed = self.observed(&y);
        self.state = Some(y);
        Some(Ok(observed))
    }
}

impl Iterator for Forecasts<'_> {
    type Item = Result<Uncertain, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        let state = match self.simulation.next()? {
            Ok(state) => state,
            Err(error) => return Some(Err(error)),
        };
        let steps = self
            .simulation
            .steps
            .replace(Vec::new())
            .unwrap_or_default();
        let simulation = &self.simulation;
        let follow = |[time, h]: [f64; 2]| {
            self.band
                .advance(&*simulation.method, h, simulation.forcing(time).as_ref())
                .is_ok()
        };
        let is_followed = steps.into_iter().all(follow);
        let standard_errors = self.band.errors();
        if is_followed && standard_errors.iter().all(|error| error.is_finite()) {
            return Some(Ok(Uncertain {
                state,
                standard_errors,
            }));
        }
        self.simulation.state = None;
        let time = self.simulation.rows as f64 * self.simulation.dt;
        let message = format!(
            "the standard errors grew beyond all bounds by t = {time}; simulate a shorter time"
        );
        Some(Err(Error::new(ErrorKind::Diverged, message)))
    }
}
