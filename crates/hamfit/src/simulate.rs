//! The exact flow of a fitted model, at any output interval.

use hamfit_assess::{Band, Motion, Uncertain, Waveform};
use hamfit_core::{Stop, tidy};
use hamfit_solve::Budget;

use crate::{Error, ErrorKind, Hold, Model};

/// The longest output interval, in time scales.
const LONGEST_INTERVAL: f64 = 1e6;

/// The endless states of a trajectory, from its start. After an error it ends.
pub struct Simulation<'a>(Forecasts<'a>);

/// A [`Simulation`] with standard errors.
pub struct Forecasts<'a> {
    /// It is gone after an error.
    motion: Option<Box<dyn Motion + 'a>>,
    start: Vec<f64>,
    dt: f64,
    rows: u64,
}

/// The values of an input over time.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Signal {
    /// The input's name.
    pub name: String,
    /// Increasing times. Beyond them the input keeps its value.
    pub times: Vec<f64>,
    /// The value at each.
    pub values: Vec<f64>,
    /// What it does between them, if not what the fit's inputs did.
    pub hold: Option<Hold>,
}

impl Signal {
    /// The input `name`, with these `values` at these `times`.
    pub fn new(name: &str, times: Vec<f64>, values: Vec<f64>) -> Self {
        Self {
            name: name.to_owned(),
            times,
            values,
            hold: None,
        }
    }
}

/// The next row of `motion`. One at the start has exactly the state `start`.
fn row(motion: &mut dyn Motion, start: &[f64], time: f64, dt: f64) -> Result<Uncertain, Error> {
    let mut row = motion.advance_to(time, dt)?;
    if !row.standard_errors.iter().all(|error| error.is_finite()) {
        let time = tidy(time);
        let message = format!(
            "the standard errors grew beyond all bounds by t = {time}; simulate a shorter time"
        );
        return Err(Error::new(ErrorKind::Diverged, message));
    }
    if time == 0.0 && dt == 0.0 {
        row.state = start.to_vec();
    }
    Ok(row)
}

impl Model {
    fn motion<'a>(
        &'a self,
        from: &[f64],
        waveforms: Vec<Waveform>,
        band: Band,
        budget: Option<&'a Budget<'a>>,
    ) -> Result<Box<dyn Motion + 'a>, Error> {
        let names = self.columns();
        if from.len() != names.len() {
            return Err(Error::usage(format!(
                "the start needs {} values ({}), not {}",
                names.len(),
                hamfit_core::listed(names),
                from.len()
            )));
        }
        if self.has_energy() {
            self.energy(from)?
        } else {
            self.field(from)?
        };
        self.fitted().motion(from, waveforms, band, budget)
    }

    fn evenly(&self, from: &[f64], dt: f64, band: Band) -> Result<Forecasts<'_>, Error> {
        let from = &self.whole_state(from);
        let motion = Some(self.motion(from, Vec::new(), band, None)?);
        let longest = LONGEST_INTERVAL * self.time_scale();
        if !(dt != 0.0 && dt.abs() <= longest) {
            return Err(Error::usage(format!(
                "dt is {dt}; give a number other than zero, of size at most {longest:.1e}"
            )));
        }
        Ok(Forecasts {
            motion,
            start: from.to_vec(),
            dt,
            rows: 0,
        })
    }

    /// The states at times 0, `dt`, 2 `dt` and so on. `dt` may be negative.
    ///
    /// It integrates the corrected model by a symplectic method of order six, in steps that it chooses
    /// itself, so the result does not depend on `dt` or on the step used in training.
    pub fn simulate(&self, from: &[f64], dt: f64) -> Result<Simulation<'_>, Error> {
        self.evenly(from, dt, Band::None).map(Simulation)
    }

    /// The states of [`simulate`](Self::simulate), with standard errors. They take the start as exact
    /// and the form of the model for granted, and hold while they are small beside the motion.
    pub fn simulate_with_uncertainty(&self, from: &[f64], dt: f64) -> Result<Forecasts<'_>, Error> {
        self.evenly(from, dt, Band::Uncertainty)
    }

    /// The same with the standard errors of new measurements: random forces and the noise of the sensors count too.
    pub fn simulate_with_scatter(&self, from: &[f64], dt: f64) -> Result<Forecasts<'_>, Error> {
        self.evenly(from, dt, Band::Scatter)
    }

    /// `signal`, with its times counted from `origin`.
    fn waveform(&self, signal: &Signal, origin: f64) -> Result<Waveform, Error> {
        let Signal {
            name,
            times,
            values,
            hold,
        } = signal;
        let Some(place) = self.inputs().iter().position(|input| input == name) else {
            let known = if self.inputs().is_empty() {
                "none".to_owned()
            } else {
                self.inputs().join(", ")
            };
            return Err(Error::usage(format!(
                "`{name}` is no input of the model, which has {known}"
            )));
        };
        if times.is_empty()
            || times.len() != values.len()
            || !times.iter().chain(values).all(|x| x.is_finite())
            || !times.is_sorted_by(|a, b| a < b)
        {
            return Err(Error::usage(format!(
                "the input `{name}` has {} values at {} times; give one finite value for each of increasing times",
                values.len(),
                times.len()
            )));
        }
        let delay = self.delays().into_iter().find(|delay| delay.name == *name);
        let delay = delay.map_or(0.0, |delay| delay.value);
        let knots = hamfit_prepare::Knots::new(
            times.iter().map(|time| time - origin + delay).collect(),
            values.clone(),
        );
        Ok(Waveform {
            signal: self.parameters().len() + place,
            knots,
            hold: hold.unwrap_or(self.fitted().hold()),
        })
    }

    /// The state at each of `times`, which is `from` at the first, under these `inputs`. Standard errors are left empty
    /// unless they are asked for. Without inputs the times may run backward.
    pub fn states_at(
        &self,
        from: &[f64],
        times: &[f64],
        inputs: &[Signal],
        with_uncertainty: bool,
    ) -> Result<Vec<Uncertain>, Error> {
        let band = if with_uncertainty {
            Band::Uncertainty
        } else {
            Band::None
        };
        self.states_with(from, times, inputs, band)
    }

    /// The same with the standard errors of any `band`.
    pub fn states_with(
        &self,
        from: &[f64],
        times: &[f64],
        inputs: &[Signal],
        band: Band,
    ) -> Result<Vec<Uncertain>, Error> {
        self.states_until(from, times, inputs, band, Stop::never())
    }

    /// For the Python package alone: the same, or an error once `stop` is overdue.
    #[doc(hidden)]
    pub fn states_until(
        &self,
        from: &[f64],
        times: &[f64],
        inputs: &[Signal],
        band: Band,
        stop: &Stop<'_>,
    ) -> Result<Vec<Uncertain>, Error> {
        let from = &self.whole_state(from);
        let longest = LONGEST_INTERVAL * self.time_scale();
        let is_sound =
            |&[a, b]: &[f64; 2]| (b - a).abs() <= longest && (b >= a || inputs.is_empty());
        let Some(&origin) = times
            .first()
            .filter(|first| first.is_finite() && times.array_windows().all(is_sound))
        else {
            return Err(Error::usage(format!(
                "give one or more finite times, at most {longest:.1e} apart; under inputs they must increase"
            )));
        };
        let waveforms: Vec<Waveform> = inputs
            .iter()
            .map(|signal| self.waveform(signal, origin))
            .collect::<Result<_, _>>()?;
        let names = self.signals();
        let mut settings: Vec<(&str, f64)> = waveforms
            .iter()
            .map(|own| (names[own.signal].as_str(), own.knots.at(0.0, own.hold)))
            .collect();
        if names.len() > self.parameters().len() + self.inputs().len() {
            settings.push(("t", origin));
        }
        let model = self.at(&settings)?;
        let budget = Budget::new(f64::INFINITY, stop);
        let mut motion = model.motion(from, waveforms, band, Some(&budget))?;
        let earlier = [origin].into_iter().chain(times.iter().copied());
        let rows: Vec<Uncertain> = times
            .iter()
            .zip(earlier)
            .map(|(time, earlier)| row(&mut *motion, from, time - origin, time - earlier))
            .collect::<Result<_, _>>()?;
        if let Some(n) = rows.iter().position(|row| !model.covers(&row.state)) {
            tracing::warn!(
                "at t = {} the state is outside the region that the data covered; from there the forecast is extrapolated",
                tidy(times[n])
            );
        }
        Ok(rows)
    }
}

impl Iterator for Simulation<'_> {
    type Item = Result<Vec<f64>, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(self.0.next()?.map(|row| row.state))
    }
}

impl Iterator for Forecasts<'_> {
    type Item = Result<Uncertain, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        let dt = if self.rows == 0 { 0.0 } else { self.dt };
        let row = row(
            &mut **self.motion.as_mut()?,
            &self.start,
            self.rows as f64 * self.dt,
            dt,
        );
        self.rows += 1;
        if row.is_err() {
            self.motion = None;
        }
        Some(row)
    }
}
