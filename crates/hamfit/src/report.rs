//! The HTML report: the data, H, forecasts, energy, residuals and a verdict.

use std::ops::Range;

use hamfit_assess::Assessment;
use hamfit_integrators::{Solver, by_name};
use hamfit_prepare::{Preparation, Recording, Sample};
use hamfit_report::{Grid, Mark, Page, Plot, significant};
use hamfit_train::Forecast;

use crate::summary::{SCORE_HEADER, score_cells};
use crate::{Data, Error, Grade, Model};

/// The most degrees of freedom that get figures.
const SHOWN: usize = 3;
const DOTS: usize = 2500;
const GREY: usize = 7;

struct Report<'a> {
    model: &'a Model,
    recording: Recording,
    /// Whether this is the data of the fit. If not, all of it is unseen.
    fitted: bool,
    forecasts: Vec<Forecast>,
}

impl Model {
    /// One self-contained HTML page that sets the model against `data`.
    ///
    /// Given the data of the fit, it forecasts the stretches that were held out. Any other data is
    /// taken to be unseen throughout.
    pub fn report(&self, data: &Data) -> Result<String, Error> {
        let model = &self.saved.model;
        let record = &self.saved.record;
        let names = self.columns();
        let d = self.columns().len() / 2;
        let momenta = data.dataset.second == hamfit_data::Second::Momenta;
        if data.columns().len()
            != if data.dataset.second == hamfit_data::Second::Absent {
                d
            } else {
                2 * d
            }
            || momenta != model.coordinates().rates.is_none()
        {
            return Err(Error::usage(format!(
                "the model was fitted to {}; choose columns that hold the same",
                names.join(", ")
            ))
            .within(&data.dataset.files));
        }
        let preparation = Preparation {
            clean: record.clean,
            validation: record.validation,
        };
        let mut recording = Recording::new(
            data.dataset.trajectories.clone(),
            model.coordinates(),
            preparation,
        )
        .map_err(|error| Error::data(error).within(&data.dataset.files))?;
        let fitted = data.fingerprint() == record.fingerprint;
        if !fitted {
            recording.validation.append(&mut recording.training);
            recording.validation.sort_by_key(|rows| rows.start);
        }
        let integrator = by_name(&record.integrator, Solver::default())
            .or_else(|_| by_name("gauss6", Solver::default()))
            .map_err(Error::usage)?;
        let forecasts = hamfit_assess::forecasts(
            &recording,
            &recording.validation,
            model,
            &*integrator,
            record.step,
        );
        Report {
            model: self,
            recording,
            fitted,
            forecasts,
        }
        .page(data)
    }
}

fn draw(plots: impl IntoIterator<Item = Plot>) -> Result<Vec<String>, Error> {
    plots
        .into_iter()
        .map(|plot| plot.to_svg().map_err(Error::usage))
        .collect()
}

impl Report<'_> {
    fn name(&self, i: usize) -> &str {
        &self.model.columns()[i]
    }

    fn shown(&self) -> Range<usize> {
        0..(self.model.columns().len() / 2).min(SHOWN)
    }

    /// The fitted and the held-out rows as dots at `place(row, state)`.
    fn scatter(&self, mut plot: Plot, place: impl Fn(usize, &[f64]) -> (f64, f64)) -> Plot {
        let held_out = if self.fitted { "held out" } else { "measured" };
        let total: usize = self
            .recording
            .training
            .iter()
            .chain(&self.recording.validation)
            .map(Range::len)
            .sum();
        let parts = [
            ("fitted", 0, &self.recording.training),
            (held_out, 1, &self.recording.validation),
        ];
        for (label, colour, stretches) in parts {
            if stretches.is_empty() {
                continue;
            }
            let Sample { rows, states } = self.recording.sample(
                stretches,
                1 + DOTS * hamfit_prepare::count_rows(stretches) / total,
            );
            let points = rows
                .iter()
                .enumerate()
                .map(|(k, &n)| place(n, &states.point(k)));
            plot = plot.series(label, Mark::Dots, colour, points.collect());
        }
        plot
    }

    fn data_plots(&self) -> impl Iterator<Item = Plot> {
        let times = self.recording.data().times();
        let d = self.model.columns().len() / 2;
        self.shown().flat_map(move |i| {
            let over_time = self.scatter(
                Plot::new("Position over time", "time", self.name(i)),
                |n, y| (times[n], y[i]),
            );
            [
                over_time,
                self.scatter(
                    Plot::new("Phase plane", self.name(i), self.name(d + i)),
                    |_, y| (y[i], y[d + i]),
                ),
            ]
        })
    }

    /// H over two coordinates, with the others as in the measured state nearest the middle of the data.
    fn contours(&self, a: usize, b: usize) -> Plot {
        let coverage = &self.model.saved.coverage;
        let model = &self.model.saved.model;
        let landmarks = coverage.landmarks();
        let scaling = model.scaling();
        let others = || (0..landmarks.dim()).filter(|&i| i != a && i != b);
        let distance = |k: &usize| {
            others()
                .map(|i| ((landmarks.row(i)[*k] - scaling.center[i]) / scaling.spread[i]).powi(2))
                .sum::<f64>()
        };
        let mut state = landmarks.point(
            (0..landmarks.len())
                .min_by(|a, b| distance(a).total_cmp(&distance(b)))
                .unwrap_or(0),
        );
        let range = |i: usize| match (coverage.range(i), model.coordinates().periods.get(i)) {
            ((low, high), Some(&Some(turn))) if high - low > turn => (
                scaling.center[i] - turn / 2.0,
                scaling.center[i] + turn / 2.0,
            ),
            ((low, high), _) if high > low => (low, high),
            ((low, _), _) => (low - scaling.spread[i], low + scaling.spread[i]),
        };
        let mut values: Vec<f64> = Vec::new();
        for (x, y) in Grid::points(range(a), range(b), 48) {
            state[a] = x;
            state[b] = y;
            values.push(self.model.energy(&state).map_or(f64::NAN, |h| h[0]));
        }
        // A singularity would use up the whole colour scale.
        let mut sorted: Vec<f64> = values.iter().copied().filter(|h| h.is_finite()).collect();
        sorted.sort_by(f64::total_cmp);
        let floor = sorted
            .get(sorted.len() / 100)
            .map_or(f64::MIN, |low| low - 0.2 * (sorted[sorted.len() / 2] - low));
        for h in values.iter_mut().filter(|h| **h < floor) {
            *h = floor;
        }
        let seen = (0..landmarks.len())
            .map(|k| (landmarks.row(a)[k], landmarks.row(b)[k]))
            .collect();
        let plot = Plot::new("Contours of H", self.name(a), self.name(b)).map(
            "H",
            false,
            Grid::new(range(a), range(b), values),
            10,
        );
        plot.series("fitted states", Mark::Dots, 1, seen)
    }

    /// A few forecasts of position `i`, with the measurements, against the time since their start.
    fn forecast_plot(&self, i: usize) -> Plot {
        let data = self.recording.data();
        let dim = self.model.columns().len();
        let plot = Plot::new("Held-out forecasts", "time since the start", self.name(i));
        self.forecasts
            .iter()
            .step_by(self.forecasts.len().div_ceil(3).max(1))
            .enumerate()
            .fold(plot, |plot, (k, forecast)| {
                let time = |n: usize| data.times()[n] - data.times()[forecast.rows.start];
                let thinning = forecast.rows.len().div_ceil(150);
                let measured = forecast
                    .rows
                    .clone()
                    .step_by(thinning)
                    .map(|n| (time(n), data.row(n)[i]))
                    .collect();
                let predicted = forecast
                    .rows
                    .clone()
                    .zip(forecast.states.chunks(dim))
                    .step_by(thinning)
                    .map(|(n, y)| (time(n), y[i]))
                    .collect();
                let plot = plot.series(&format!("forecast {}", k + 1), Mark::Line, k, predicted);
                plot.series(
                    if k == 0 { "measured" } else { "" },
                    Mark::Dots,
                    6,
                    measured,
                )
            })
    }

    fn residual_plot(&self, i: usize) -> Plot {
        let data = self.recording.data();
        let dim = self.model.columns().len();
        let residuals = self.forecasts.iter().flat_map(|forecast| {
            let rows = forecast
                .rows
                .clone()
                .zip(forecast.states.chunks(dim))
                .skip(forecast.lead);
            rows.map(|(n, y)| {
                (
                    data.times()[n] - data.times()[forecast.rows.start],
                    y[i] - data.row(n)[i],
                )
            })
        });
        let residuals: Vec<(f64, f64)> = residuals.collect();
        let longest = residuals.iter().map(|(time, _)| *time).fold(0.0, f64::max);
        // Steps of the golden ratio do not fall in with the length of a forecast.
        let pick = |n: usize| {
            residuals[((n as f64 * 0.618_033_988_75).fract() * residuals.len() as f64) as usize]
        };
        let thinned = (0..DOTS.min(2 * residuals.len())).map(pick).collect();
        let plot = Plot::new(
            "Residuals of all forecasts",
            "time since the start",
            &format!("error in {}", self.name(i)),
        );
        plot.series("", Mark::Line, GREY, vec![(0.0, 0.0), (longest, 0.0)])
            .series("", Mark::Dots, 0, thinned)
    }

    fn page(&self, data: &Data) -> Result<String, Error> {
        let summary = self.model.summary();
        let d = self.model.columns().len() / 2;
        let mut assessment = Assessment::new(
            &self.recording,
            &self.model.saved.model,
            &self.forecasts,
            None,
        );
        for (score, fitted) in assessment.scores.iter_mut().zip(&summary.scores) {
            score.noise = fitted.noise;
        }

        let mut page = Page::new(&format!("hamfit report: {}", data.dataset.files));
        page.verdict(&assessment.verdict, assessment.grade != Grade::Good);
        for advice in summary.advice.iter() {
            page.verdict(advice, true);
        }
        if !self.fitted {
            page.paragraph("This is not the data that the model was fitted to, so all of it is taken to be unseen.");
            if assessment.grade != Grade::Good && summary.grade == Grade::Good {
                page.verdict("The model did well on its own data. Check that this file has the same units and system, or fit both files together.", true);
            }
        }
        page.paragraph(&summary.heading);
        if !summary.equations.is_empty() {
            page.code(&summary.equations);
        }

        page.heading("The data")
            .paragraph(&format!("{}.", data.describe()));
        for note in (if self.fitted {
            &summary.notes
        } else {
            data.notes()
        })
        .iter()
        {
            page.paragraph(&format!("Note: {note}."));
        }
        page.figures(&draw(self.data_plots())?);

        page.heading("The energy function").paragraph(
            "H is known only near the dots. Coordinates that a map does not show are held at one measured state.",
        );
        let planes = self
            .shown()
            .map(|i| (i, d + i))
            .chain((d > 1).then_some((0, 1)));
        page.figures(&draw(planes.map(|(a, b)| self.contours(a, b)))?);

        page.heading("Held-out forecasts and their residuals");
        page.paragraph(&format!("Each starts from measurements that the fit never saw and runs for a time of {}. Residuals grow with time; a bend in their cloud shows something that the model lacks.", significant(assessment.horizon, 3)));
        page.table(
            &SCORE_HEADER,
            &assessment
                .scores
                .iter()
                .map(score_cells)
                .collect::<Vec<_>>(),
        );
        page.figures(&draw(
            self.shown()
                .flat_map(|i| [self.forecast_plot(i), self.residual_plot(i)]),
        )?);

        page.heading("Energy over time").paragraph(
            "H of each measured state. Within a run it should stay level, or fall steadily if there is friction.",
        );
        let energy = |n: usize, y: &[f64]| {
            (
                self.recording.data().times()[n],
                self.model.energy(y).map_or(f64::NAN, |h| h[0]),
            )
        };
        page.figures(&draw([
            self.scatter(Plot::new("Energy over time", "time", "H"), energy)
        ])?);
        Ok(page.finish())
    }
}
