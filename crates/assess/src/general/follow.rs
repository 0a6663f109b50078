//! A free run under the inputs of a file, or the estimate of its state from all its rows.

use hamfit_core::{Error, ErrorKind, Integrator, Stop, Stoppable};
use hamfit_data::Dataset;
use hamfit_integrators::{Solver, by_name};
use hamfit_prepare::{Rows, Series, held_out_intervals};
use hamfit_train::{Estimates, Forecast, Forecaster, Noise, Stepping};
use rayon::prelude::*;

use super::General;
use crate::measurements::usual_interval;
use crate::motion::{run_diverged, short_lead};
use crate::{Band, Fitted, FittedNoise, Followed, Following, measurements};

/// Unless it is given, the lead spans this many time scales, or this many if a position is not measured.
const LEAD_SPAN: f64 = 1.0;
const HIDDEN_LEAD_SPAN: f64 = 8.0;
/// Steps in a free run are at most this many time scales long. The error of order six is then lost in rounding.
const LONGEST_STEP: f64 = 0.15;

/// The zeros of the `width` sensors in each row of `path`.
fn zeros_of(path: &Forecast, width: usize) -> Vec<f64> {
    let zero = |n: usize| path.zeros.get(n % width).copied().unwrap_or(0.0);
    (0..path.states.len()).map(zero).collect()
}

impl General {
    /// The outputs that a followed row holds. A sensor stands for a coordinate that has its name.
    pub(super) fn followed_outputs(&self) -> Vec<usize> {
        let coordinates = self.saved.model.coordinates();
        let is_kept = |&i: &usize| {
            i >= self.columns().len() || !coordinates.sensors.contains(&self.columns()[i])
        };
        (0..coordinates.width()).filter(is_kept).collect()
    }

    /// Refuses `data` whose columns are not of the kinds that the model was fitted to.
    pub(super) fn check_suits(&self, data: &Dataset) -> Result<(), Error> {
        let coordinates = self.saved.model.coordinates();
        let fitted = self.data_columns();
        let is_direct =
            coordinates.sensors.is_empty() && (!fitted.q.is_empty() || fitted.v.is_empty());
        let positions = if is_direct && !self.saved.model.is_written() {
            coordinates.d()
        } else {
            0
        };
        if data.suits(coordinates) && data.positions >= positions {
            return Ok(());
        }
        let names = [
            &coordinates.names[..],
            &coordinates.sensors,
            self.parameters(),
            self.inputs(),
        ]
        .concat();
        Err(Error::usage(format!(
            "the model was fitted to {}; choose columns that hold the same",
            names.join(", ")
        ))
        .within(&data.files))
    }

    /// The noise, as the fit saw it.
    pub(super) fn noise(&self) -> FittedNoise {
        let record = &self.saved.record;
        if let Some(noise) = &record.noise {
            return noise.clone();
        }
        // Earlier formats have only the residuals and the zeros. What the fit did not see has no weight in any start.
        let model = &self.saved.model;
        let mut noise = model.scaling().spread.clone();
        for score in &self.summary().scores {
            let output = (0..noise.len()).rfind(|&i| model.coordinates().output(i) == score.column);
            if let (Some(i), Some(residual)) = (output, score.noise.filter(|&noise| noise > 0.0)) {
                noise[i] = residual;
            }
        }
        let mut noise = Noise::white(&noise);
        for (zero, drift) in noise.zero.iter_mut().zip(&record.drift) {
            *zero = *drift;
        }
        FittedNoise::plain(noise)
    }

    /// The method of the fit, or an exact one if that is not built in.
    pub(super) fn integrator(&self) -> Result<Box<dyn Integrator>, Error> {
        let named = by_name(&self.saved.record.integrator, Solver::default());
        named
            .or_else(|_| by_name("gauss6", Solver::default()))
            .map_err(Error::usage)
    }

    /// The rows of `data` with only the first `lead` of each run measured.
    fn leads(&self, data: &Dataset, lead: usize) -> Result<Series, Error> {
        let model = &self.saved.model;
        let mut leads = data.clone();
        let measured = &mut leads.trajectories;
        for n in data.trajectories.runs().flat_map(|rows| rows.skip(lead)) {
            measured.row_mut(n).fill(f64::NAN);
        }
        // A single row gives a start only with its velocities.
        let without_velocities = self.saved.record.has_derived_velocities && lead > 2;
        let mut measurements = measurements(
            &leads,
            model.coordinates(),
            &model.equations(),
            without_velocities,
        )?;
        hamfit_prepare::unwrap(&mut measurements.data, &model.coordinates().periods);
        let mut series = Series::new(measurements, model.coordinates(), model.scaling().time)
            .map_err(Error::data)?;
        series.hold = self.saved.record.hold;
        series.delays = self.input_delays();
        Ok(series)
    }

    pub(super) fn lead_for(&self, data: &Dataset) -> usize {
        let model = &self.saved.model;
        let span = if data.positions < model.coordinates().d() || self.hidden_states() > 0 {
            HIDDEN_LEAD_SPAN
        } else {
            LEAD_SPAN
        };
        let rows = (span * model.scaling().time / usual_interval(data)) as usize;
        rows.min(hamfit_prepare::LONGEST_WINDOW)
            .max(2 * self.columns().len())
    }

    pub(super) fn follow_runs(
        &self,
        data: &Dataset,
        following: Following,
        stop: &Stop<'_>,
    ) -> Result<Vec<Followed>, Error> {
        self.check_suits(data)?;
        let model = &self.saved.model;
        let files = &data.files;
        let runs: Vec<Rows> = data.trajectories.runs().collect();
        let interval = usual_interval(data);
        let lead = if following.filter {
            usize::MAX
        } else {
            following.lead.unwrap_or_else(|| self.lead_for(data)).max(1)
        };
        let series = &self
            .leads(data, lead)
            .map_err(|error| error.within(files))?;

        // A method of low order is part of the model, with its step. Any other only approximates the flow.
        let is_exact = self.correction().is_none();
        let integrator = if is_exact {
            by_name("gauss6", Solver::default()).map_err(Error::usage)?
        } else {
            self.integrator()?
        };
        let step = self.saved.record.step;
        let step = if is_exact {
            step.min(LONGEST_STEP * model.scaling().time)
        } else {
            step
        };
        let noise = &self.noise();
        let forecaster = Forecaster {
            series,
            model,
            integrator: &Stoppable {
                integrator: &*integrator,
                stop,
            },
            stepping: Stepping {
                interval,
                substeps: (interval / step).round().max(1.0) as usize,
            },
            horizon: 0.0,
            noise: &noise.weights,
            fits_start: true,
            history: &[],
            memory: held_out_intervals(model.scaling().time, interval),
        };
        if following.filter {
            return self
                .smoothed(forecaster, &runs, following.band, stop)
                .map_err(|error| error.within(files));
        }

        let paths: Vec<_> = runs
            .par_iter()
            .map(|rows| forecaster.follow(rows.clone(), lead))
            .collect();
        let mut followed = Vec::new();
        for (trajectory, path) in paths.into_iter().enumerate() {
            let place = format!("{files}, run {}", trajectory + 1);
            let path = path.ok_or_else(|| short_lead(lead).within(&place))?;
            if path.states.is_empty() {
                return Err(run_diverged().within(place));
            }
            let mut estimates = Estimates {
                rows: path.rows.clone(),
                zeros: zeros_of(&path, series.width()),
                states: path.states.clone(),
                variances: Vec::new(),
            };
            if following.band != Band::None {
                estimates.variances = self
                    .variances(forecaster, &path, following.band)
                    .map_err(|error| error.within(&place))?;
            }
            followed.extend(self.rows_of(series, &estimates, trajectory)?);
        }
        Ok(followed)
    }

    /// The variance of each value of a `forecast` by `forecaster`, for this `band`.
    fn variances(
        &self,
        forecaster: Forecaster<'_>,
        forecast: &Forecast,
        band: Band,
    ) -> Result<Vec<f64>, Error> {
        let precision = self.precision()?;
        self.noise().variances(forecaster, forecast, precision, band).ok_or_else(|| {
            let problem = "the standard errors grew beyond all bounds; follow a shorter time with --end, or use --filter";
            Error::new(ErrorKind::Diverged, problem)
        })
    }

    /// The rows of `runs`, each estimated from all measurements.
    fn smoothed(
        &self,
        forecaster: Forecaster<'_>,
        runs: &[Rows],
        band: Band,
        stop: &Stop<'_>,
    ) -> Result<Vec<Followed>, Error> {
        let model = &self.saved.model;
        let series = forecaster.series;
        let fewest = series.fewest_intervals() + 1;
        if let Some(short) = runs.iter().position(|rows| rows.len() < fewest) {
            return Err(Error::data(format!(
                "run {} has fewer than {fewest} rows, too few for --filter; leave it out",
                short + 1
            )));
        }
        let own = self.noise();
        let filter = Forecaster {
            noise: own.best(),
            ..forecaster
        };
        let (parts, noise) = filter.smooth(model, runs, model.scaling().time, stop).ok_or_else(|| {
            let problem = "no filter can keep the model near these measurements; check that the file's units and inputs are those of the fit";
            Error::new(ErrorKind::Diverged, problem)
        })?;
        if noise != *own.best() {
            tracing::info!(
                "the file has more noise than the fit saw, so the filter has fitted its own"
            );
        }
        let mut followed = Vec::new();
        let mut done = 0;
        for mut part in parts {
            match band {
                Band::None => part.variances.clear(),
                Band::Uncertainty => {}
                Band::Scatter => part.variances = part.scatter(&noise),
            }
            let trajectory = runs.partition_point(|rows| rows.end <= part.rows.start);
            // Neighbouring parts share a row.
            let shared = usize::from(part.rows.start < done);
            done = part.rows.end;
            followed.extend(
                self.rows_of(series, &part, trajectory)?
                    .into_iter()
                    .skip(shared),
            );
        }
        Ok(followed)
    }

    /// What the sensors would read by these `estimates`, with the energy of the state behind those readings.
    fn rows_of(
        &self,
        series: &Series,
        estimates: &Estimates,
        trajectory: usize,
    ) -> Result<Vec<Followed>, Error> {
        let width = series.width();
        let rows = estimates.rows.clone();
        let point =
            |(n, outputs): (usize, &[f64])| [&outputs[..series.dim], &series.signals(n)].concat();
        let points = rows
            .clone()
            .zip(estimates.states.chunks(width))
            .flat_map(point);
        let energies = self.energy(&points.collect::<Vec<_>>());
        if !energies.iter().all(|energy| energy.is_finite()) {
            return Err(Error::usage(
                "the model is singular or undefined on this motion; stay near the data that it was fitted to",
            ));
        }
        let shown = self.followed_outputs();
        let mut followed = Vec::new();
        for (k, (n, energy)) in rows.zip(energies).enumerate() {
            let places = || shown.iter().map(|i| k * width + i);
            let mut values: Vec<f64> = places()
                .map(|m| estimates.states[m] + estimates.zeros[m])
                .collect();
            values.extend(
                &series.recorded_signals(n)[..self.parameters().len() + self.inputs().len()],
            );
            values.extend(self.has_energy().then_some(energy));
            let variances = places().filter_map(|m| estimates.variances.get(m));
            followed.push(Followed {
                trajectory,
                time: series.time(n),
                values,
                standard_errors: variances.map(|x| x.sqrt()).collect(),
            });
        }
        Ok(followed)
    }
}
