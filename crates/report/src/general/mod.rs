//! The report of a model of the whole state: the data, H, forecasts, energy, residuals and a verdict.

mod innovations;
mod law;
mod plots;

use hamfit_assess::{
    Assessment, Balance, Band, Fitted, General, Subject, Trial, measurements, seen_rows,
};
use hamfit_core::{Error, listed, significant};
use hamfit_data::Dataset;
use hamfit_prepare::{Preparation, Prepared, Recording, Rows, count_rows};
use hamfit_train::{Forecast, Forecaster, Innovations};
use plots::DRAWN_RUNS;

use crate::figures::{DOTS, Labels, draw};
use crate::outline::{Outline, Seen, parts_where};
use crate::statement::Energy;
use crate::{Mark, Page, Plot};

/// The most degrees of freedom that get figures.
const SHOWN: usize = 3;
/// The points of a line of energies. More would only draw the noise.
const ENERGIES: usize = 400;
/// The periods over which the balance of energy is drawn.
const BALANCE_PERIODS: f64 = 8.0;
/// The forecasts that are drawn.
const DRAWN_FORECASTS: usize = 3;

/// One of those, with the variance of a new measurement of each of its values, if the model has errors.
struct Drawn {
    forecast: Forecast,
    variances: Option<Vec<f64>>,
}

struct Report<'a> {
    model: &'a General,
    labels: Labels<'a>,
    recording: Recording,
    /// Whether this is the very data of the fit.
    is_own: bool,
    /// The stretches of motion.
    stretches: Vec<Rows>,
    /// The stretches that the fit may have used, and those that it cannot have.
    seen: Vec<Rows>,
    unseen: Vec<Rows>,
    forecasts: Vec<Forecast>,
    drawn: Vec<Drawn>,
    /// Those of each output in the unseen rows. Empty if there are none, or the flow fails.
    innovations: Vec<Innovations>,
    /// The balance of energy in one stretch, if something drives the model.
    balance: Option<Balance>,
}

/// The report of a network, a formula or a written model on `data`.
pub fn general_report(general: &General, data: &Dataset) -> Result<String, Error> {
    let model = &general.saved.model;
    let record = &general.saved.record;
    general.check_suits(data)?;
    let preparation = Preparation {
        clean: record.clean,
        validation: record.validation,
        tunes: false,
    };
    let prepared = Prepared::new(
        measurements(
            data,
            model.coordinates(),
            &model.equations(),
            record.has_derived_velocities,
        )?,
        model.coordinates(),
        preparation,
    );
    let Prepared {
        mut recording,
        stretches,
        ..
    } = prepared.map_err(|error| Error::data(error).within(&data.files))?;
    recording.series.hold = record.hold;
    recording.series.delays = general.input_delays();
    let is_own = data.fingerprint() == record.fingerprint;
    let mut is_seen = seen_rows(data, &record.known);
    if is_own && record.known.is_empty() {
        for n in recording.training.iter().cloned().flatten() {
            is_seen[n] = true;
        }
    }
    let seen = parts_where(&stretches, |n| is_seen[n]);
    let mut unseen = parts_where(&stretches, |n| !is_seen[n]);
    unseen.retain(|rows| rows.len() > recording.series.fewest_intervals());
    let integrator = general.integrator()?;
    let noise = general.noise();
    let subject = Subject {
        model,
        integrator: &*integrator,
        step: record.step,
        noise: &noise,
        precision: general.saved.precision.as_ref(),
    };
    let Trial {
        forecasts,
        assessment,
        ..
    } = subject.test(&recording, &unseen, &stretches, &[]);
    let banded = |forecast: Forecast| Drawn {
        variances: general
            .variances(subject.forecaster(&recording), &forecast, Band::Scatter)
            .ok(),
        forecast,
    };
    let drawn = hamfit_prepare::spread_out(&forecasts, DRAWN_FORECASTS)
        .into_iter()
        .map(banded)
        .collect();
    let filter = Forecaster {
        noise: noise.best(),
        ..subject.forecaster(&recording)
    };
    let innovations = filter
        .innovations(&unseen, recording.time_scale())
        .unwrap_or_default();
    let is_fed = model.coordinates().signals.is_driven()
        || model.has_written_forces()
        || model.is_self_excited();
    let longest = stretches
        .iter()
        .max_by_key(|rows| rows.len())
        .filter(|_| is_fed && general.has_energy());
    let path = longest.and_then(|rows| {
        let period = (recording.period() / recording.interval()).ceil();
        let end = rows
            .end
            .min(rows.start + (BALANCE_PERIODS * period) as usize);
        subject.forecaster(&recording).follow(
            rows.start..end,
            (period as usize / 2).clamp(2, hamfit_prepare::LONGEST_WINDOW),
        )
    });
    let balance = path.filter(|path| !path.states.is_empty()).map(|path| {
        Balance::new(
            model,
            general.saved.calibration.gain,
            &recording.series,
            &path,
        )
    });
    // Maps of H are drawn at the mean of the parameters.
    let model = &General {
        has_parameters: true,
        ..general.clone()
    };
    Report {
        model,
        labels: Labels(data),
        balance,
        recording,
        is_own,
        stretches,
        seen,
        unseen,
        forecasts,
        drawn,
        innovations,
    }
    .page(data, assessment)
}

fn add_balance(page: &mut Page, balance: &Balance, labels: &Labels<'_>) -> Result<(), Error> {
    page.heading("The balance of energy").paragraph(
        "The model in a free run under the recorded inputs, with each energy counted from the start. What the inputs \
         supply is either stored in H or dissipated by the other forces.",
    );
    let parts = [
        ("supplied", &balance.supplied),
        ("dissipated", &balance.dissipated),
        ("stored", &balance.stored),
    ];
    let mut plot = Plot::new("Balance of energy", &labels.timed("time"), "energy");
    let mut totals = Vec::new();
    for (colour, (label, values)) in parts.into_iter().enumerate() {
        let points = balance.times.iter().copied().zip(values.iter().copied());
        plot = plot.series(
            label,
            Mark::Line,
            colour,
            points.step_by(values.len().div_ceil(DOTS)).collect(),
        );
        totals.push(significant(values[values.len() - 1], 3));
    }
    page.table(&parts.map(|(label, _)| label), &[totals]);
    page.figures(&draw([plot])?);
    Ok(())
}

impl Report<'_> {
    fn name(&self, i: usize) -> &str {
        self.model.saved.model.coordinates().output(i)
    }

    /// The outputs whose forecasts are drawn: the positions or, if those are not measured, what is.
    fn forecast_outputs(&self) -> Vec<usize> {
        let series = &self.recording.series;
        let mut outputs: Vec<usize> = series.primary().collect();
        if series.has_hidden_position() {
            outputs = (0..series.width()).collect();
        }
        outputs.retain(|&i| !series.is_hidden(i));
        outputs.truncate(SHOWN);
        outputs
    }

    /// The maps of H, or of the rates if there is no energy.
    fn add_law(&self, page: &mut Page) -> Result<(), Error> {
        let d = self.recording.series.positions;
        if d == 0 {
            page.heading("The rates of change").paragraph(
            "The law is known only near the dots. States that a figure does not show are held at one measured state.",
        );
            page.figures(&draw(
                self.shown()
                    .into_iter()
                    .map(|(i, other)| self.rate_plot(i, other)),
            )?);
            return Ok(());
        }
        page.heading("The energy function").paragraph(
        "H is known only near the dots. Coordinates that a map does not show are held at one measured state.",
    );
        let planes = (0..d.min(SHOWN))
            .map(|i| (i, d + i))
            .chain((d > 1).then_some((0, 1)));
        page.figures(&draw(planes.map(|(a, b)| self.energy_plot(a, b)))?);
        Ok(())
    }

    fn page(&self, data: &Dataset, assessment: Assessment) -> Result<String, Error> {
        let d = self.recording.series.positions;
        let seen = if self.is_own {
            Seen::Own
        } else if self.model.saved.record.known.is_empty() {
            Seen::Unknown
        } else {
            Seen::Rows(count_rows(&self.seen))
        };
        let outline = Outline {
            summary: self.model.summary(),
            data,
            seen,
            assessment,
        };
        let columns = self.model.columns();
        let title = format!(
            "The law of {}",
            listed(if d == 0 { columns } else { &columns[..d] })
        );
        let own = &self.model.saved.model;
        let is_formula = own.architecture().is_none() && !own.equations().has_energy();
        let energy = if is_formula {
            Energy::Whole(self.model.terms(), own.force_texts())
        } else {
            Energy::Other
        };
        let mut page = outline.begin(&title, self.model, energy);
        page.figures(&draw(self.data_plots())?);
        self.add_law(&mut page)?;
        crate::behaviour::add(&mut page, self.model, &self.labels)?;
        if !self.forecasts.is_empty() {
            outline.add_scores(&mut page, "Residuals grow with time; a bend in their cloud shows something that the model lacks.");
            page.figures(&draw(
                self.forecast_outputs()
                    .into_iter()
                    .flat_map(|i| [self.forecast_plot(i), self.residual_plot(i)]),
            )?);
        }
        self.add_innovations(&mut page)?;

        if let Some(balance) = &self.balance {
            add_balance(&mut page, balance, &self.labels)?;
            return Ok(page.finish());
        }
        if d == 0 {
            return Ok(page.finish());
        }
        page.heading("Energy over time").paragraph(
            "H of each measured state. Within a run it should stay level, or fall \
             steadily if there is friction.",
        );
        let plot = Plot::new("Energy over time", &self.labels.timed("time"), "H");
        let runs = hamfit_prepare::spread_out(&self.stretches, DRAWN_RUNS);
        page.figures(&draw([
            self.lines(plot, &runs, ENERGIES, |y| self.model.energy(y)[0])
        ])?);
        Ok(page.finish())
    }
}
