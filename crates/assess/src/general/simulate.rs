//! The exact flow of a network or a formula, at any output interval.

use hamfit_core::{
    Error, FORCING_TERMS, Integrator, Stages, States, StepError, Stepper, Stop, VectorField,
};
use hamfit_integrators::{Solver, by_name};

use super::General;
use crate::band::Variances;
use crate::motion::{Motion, diverged};
use crate::{Band, CorrectedField, Uncertain, Waveform};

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

/// A motion under way.
pub(crate) struct Simulation<'a> {
    dynamics: CorrectedField<'a>,
    method: Box<dyn Integrator>,
    stages: Stages,
    waveforms: Vec<Waveform>,
    /// The canonical state.
    state: States,
    /// The time since the start at which the next step begins.
    clock: f64,
    /// What follows the standard errors, if they are wanted.
    band: Option<Variances<'a>>,
    stop: &'a Stop<'a>,
}

impl General {
    pub(super) fn simulation<'a>(
        &'a self,
        from: &[f64],
        waveforms: Vec<Waveform>,
        band: Band,
        stop: &'a Stop<'a>,
    ) -> Result<Simulation<'a>, Error> {
        let model = &self.saved.model;
        Ok(Simulation {
            dynamics: self.dynamics(),
            method: by_name("gauss6", SOLVER).map_err(Error::usage)?,
            stages: Stages::default(),
            waveforms,
            state: model.canonical(&States::from_points(from.len(), from)),
            clock: 0.0,
            stop,
            band: match band {
                Band::None => None,
                Band::Uncertainty => Some(Variances::new(model, self.precision()?, None, from)),
                Band::Scatter => Some(Variances::new(
                    model,
                    self.precision()?,
                    Some(self.noise()),
                    from,
                )),
            },
        })
    }
}

impl Simulation<'_> {
    /// The signals during a step of `h` from `time`, if there are any. They keep their values, but for the waveforms and
    /// the time itself.
    fn forcing(&self, time: f64, h: f64) -> Option<States> {
        let model = self.dynamics.model;
        let mut cubics: Vec<[f64; FORCING_TERMS]> = model
            .settings()
            .iter()
            .map(|&value| [value, 0.0, 0.0, 0.0])
            .collect();
        for Waveform {
            signal,
            knots,
            hold,
        } in &self.waveforms
        {
            cubics[*signal] = knots.cubic(time, time + h, *hold);
        }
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
        let signals = self.forcing(self.clock, 0.0).unwrap_or_default();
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
        let forcing = self.forcing(time, h);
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
        self.stop.check()?;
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
                let forcing = self.band.as_ref().and_then(|_| self.forcing(time, h));
                if let Some(band) = &mut self.band {
                    band.advance(&*self.method, h, forcing.as_ref())?;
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

impl Motion for Simulation<'_> {
    fn advance_to(&mut self, time: f64, dt: f64) -> Result<Uncertain, Error> {
        if dt < 0.0 && self.dynamics.model.has_impacts() {
            return Err(Error::usage(
                "a model with impacts cannot run backward, since nothing undoes a landing; give a positive --dt",
            ));
        }
        let steps = (dt.abs() / (LONGEST_STEP * self.dynamics.model.scaling().time)).ceil();
        for _ in 0..steps as u64 {
            let y = self.state.clone();
            let before = self.clock;
            self.state = self
                .advance(&y, dt / steps, 0)
                .map_err(|_| diverged(before, &self.observed(&y)))?;
        }
        self.clock = time;
        Ok(Uncertain {
            state: self.observed(&self.state),
            standard_errors: self
                .band
                .as_ref()
                .map(Variances::errors)
                .unwrap_or_default(),
        })
    }
}
