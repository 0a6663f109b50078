//! The exact flow of a fitted model, at any output interval.

use crate::model::Kind;
use crate::{Error, ErrorKind, Model};

/// The longest output interval, in time scales.
const LONGEST_INTERVAL: f64 = 1e6;

type Endless<'a, T> = Box<dyn Iterator<Item = Result<T, Error>> + Send + Sync + 'a>;

/// The endless states of a trajectory, from its start. After an error it ends.
pub struct Simulation<'a>(Endless<'a, Vec<f64>>);

/// A [`Simulation`] with standard errors.
pub struct Forecasts<'a>(Endless<'a, Uncertain>);

/// A forecast state, with the standard error that the parameters give each of its coordinates.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Uncertain {
    /// The state.
    pub state: Vec<f64>,
    /// The standard errors.
    pub standard_errors: Vec<f64>,
}

pub(crate) fn diverged(time: f64, state: &[f64]) -> Error {
    let message = format!(
        "the simulation diverged at t = {time}, from the state {}: the orbit runs off to infinity or into a \
         singularity; start nearer the data or simulate a shorter time",
        crate::points::shown(state)
    );
    Error::new(ErrorKind::Diverged, message)
}

impl Model {
    fn check_start(&self, from: &[f64], dt: f64) -> Result<(), Error> {
        let names = self.columns();
        if from.len() != names.len() {
            return Err(Error::usage(format!(
                "the start needs {} values ({}), not {}",
                names.len(),
                crate::summary::listed(names),
                from.len()
            )));
        }
        self.energy(from)?;
        let longest = LONGEST_INTERVAL * self.time_scale();
        if !(dt != 0.0 && dt.abs() <= longest) {
            return Err(Error::usage(format!(
                "dt is {dt}; give a number other than zero, of size at most {longest:.1e}"
            )));
        }
        Ok(())
    }

    /// The states at times 0, `dt`, 2 `dt` and so on. `dt` may be negative.
    ///
    /// It integrates the corrected model by a symplectic method of order six, in steps that it chooses
    /// itself, so the result does not depend on `dt` or on the step used in training.
    pub fn simulate(&self, from: &[f64], dt: f64) -> Result<Simulation<'_>, Error> {
        self.check_start(from, dt)?;
        Ok(Simulation(match &self.kind {
            Kind::General(general) => Box::new(general.simulate(from, dt)?),
            Kind::Bodies(bodies) => Box::new(
                bodies
                    .simulate(from, dt, false)
                    .map(|row| row.map(|row| row.state)),
            ),
        }))
    }

    /// The states of [`simulate`](Self::simulate), with standard errors. They take the start as exact
    /// and the form of the model for granted, and hold while they are small beside the motion.
    pub fn simulate_with_uncertainty(&self, from: &[f64], dt: f64) -> Result<Forecasts<'_>, Error> {
        self.check_start(from, dt)?;
        Ok(Forecasts(match &self.kind {
            Kind::General(general) => Box::new(general.simulate_with_uncertainty(from, dt)?),
            Kind::Bodies(bodies) => Box::new(bodies.simulate(from, dt, true)),
        }))
    }
}

impl Iterator for Simulation<'_> {
    type Item = Result<Vec<f64>, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.next()
    }
}

impl Iterator for Forecasts<'_> {
    type Item = Result<Uncertain, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.next()
    }
}
