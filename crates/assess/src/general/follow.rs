//! A free run under the inputs of a file.

use hamfit_core::{Error, ErrorKind, Integrator, Stop, Stoppable};
use hamfit_data::Dataset;
use hamfit_integrators::{Solver, by_name};
use hamfit_prepare::{Rows, Series};
use hamfit_train::{Forecast, Forecaster, Noise, Stepping};
use rayon::prelude::*;

use super::General;
use crate::{Fitted, Followed, measurements};

/// Unless it is given, the lead spans this many time scales, or this many if a position is not measured.
const LEAD_SPAN: f64 = 1.0;
const HIDDEN_LEAD_SPAN: f64 = 8.0;
/// Steps in a free run are at most this many time scales long. The error of order six is then lost in rounding.
const LONGEST_STEP: f64 = 0.15;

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
    pub fn check_suits(&self, data: &Dataset) -> Result<(), Error> {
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
    pub fn noise(&self) -> Noise {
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
        noise
    }

    /// The method of the fit, or an exact one if that is not built in.
    pub fn integrator(&self) -> Result<Box<dyn Integrator>, Error> {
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
        Ok(series)
    }

    pub(super) fn follow_runs(
        &self,
        data: &Dataset,
        lead: Option<usize>,
        stop: &Stop<'_>,
    ) -> Result<Vec<Followed>, Error> {
        self.check_suits(data)?;
        let model = &self.saved.model;
        let files = &data.files;
        let runs: Vec<Rows> = data.trajectories.runs().collect();
        let times = data.trajectories.times();
        let intervals = runs
            .iter()
            .flat_map(|rows| times[rows.clone()].array_windows().map(|[a, b]| b - a));
        let interval = hamfit_prepare::median(intervals.collect()).unwrap_or(1.0);
        let span = if data.positions < model.coordinates().d() {
            HIDDEN_LEAD_SPAN
        } else {
            LEAD_SPAN
        };
        let usual = ((span * model.scaling().time / interval) as usize)
            .clamp(2 * self.columns().len(), hamfit_prepare::LONGEST_WINDOW);
        let lead = lead.unwrap_or(usual).max(1);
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
            noise: &self.noise(),

            fits_start: true,
        };
        let paths: Vec<_> = runs
            .par_iter()
            .map(|rows| forecaster.follow(rows.clone(), lead))
            .collect();
        let mut followed = Vec::new();
        for (trajectory, path) in paths.into_iter().enumerate() {
            let place = format!("{files}, run {}", trajectory + 1);
            let path = path.ok_or_else(|| {
                Error::data(format!(
                    "its first {lead} row(s) do not show the whole state; raise --lead"
                ))
                .within(&place)
            })?;
            if path.states.is_empty() {
                let problem = "the simulation diverged: the motion runs off to infinity or into a singularity; \
                               check that the file's units and inputs are those of the fit";
                return Err(Error::new(ErrorKind::Diverged, problem).within(place));
            }
            followed.extend(self.rows_of(series, &path, trajectory)?);
        }
        Ok(followed)
    }

    /// What the sensors would read along `path`, with the energy of the state behind those readings.
    fn rows_of(
        &self,
        series: &Series,
        path: &Forecast,
        trajectory: usize,
    ) -> Result<Vec<Followed>, Error> {
        let rows = path.rows.clone();
        let outputs = path.states.chunks(series.width());
        let zero = |i: usize| path.zeros.get(i).copied().unwrap_or(0.0);
        let point =
            |(n, outputs): (usize, &[f64])| [&outputs[..series.dim], &series.signals(n)].concat();
        let energies = self.energy(
            &rows
                .clone()
                .zip(outputs.clone())
                .flat_map(point)
                .collect::<Vec<_>>(),
        );
        if !energies.iter().all(|energy| energy.is_finite()) {
            return Err(Error::usage(
                "the model is singular or undefined on this motion; stay near the data that it was fitted to",
            ));
        }
        let shown = self.followed_outputs();
        let mut followed = Vec::new();
        for ((n, outputs), energy) in rows.zip(outputs).zip(energies) {
            let mut values: Vec<f64> = shown.iter().map(|&i| outputs[i] + zero(i)).collect();
            values.extend(&series.signals(n)[..self.parameters().len() + self.inputs().len()]);
            values.push(energy);
            followed.push(Followed {
                trajectory,
                time: series.time(n),
                values,
            });
        }
        Ok(followed)
    }
}
