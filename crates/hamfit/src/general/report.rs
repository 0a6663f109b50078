//! The HTML report: the data, H, forecasts, energy, residuals and a verdict.

use std::ops::Range;

use hamfit_assess::{Assessment, Subject};

use hamfit_prepare::{Preparation, Prepared, Recording, Rows, Sample};
use hamfit_report::{Grid, Mark, Page, Plot, significant};
use hamfit_train::Forecast;

use super::General;
use super::balance::Balance;
use crate::figures::{BLACK, DOTS, GREY, Labels, NORMAL_95, draw};
use crate::fit::seen_rows;
use crate::simulate::Motion;
use crate::summary::{SCORE_HEADER, score_cells};
use crate::{Data, Error, Grade, Uncertain};

/// The most degrees of freedom that get figures.
const SHOWN: usize = 3;
/// The forecasts that are drawn, and the most rows of each. More hide each other.
const DRAWN_FORECASTS: usize = 3;
const DRAWN_ROWS: usize = 150;
/// The periods and the runs that a figure over time shows.
const DRAWN_PERIODS: f64 = 10.0;
const DRAWN_RUNS: usize = 6;
/// The points of a line of energies. More would only draw the noise.
const ENERGIES: usize = 400;
/// The intervals at which the width of a band is worked out.
const BAND_POINTS: usize = 60;
/// The periods over which the balance of energy is drawn.
const BALANCE_PERIODS: f64 = 8.0;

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
    /// The balance of energy in one stretch, if something drives the model.
    balance: Option<Balance>,
}

impl General {
    pub(crate) fn report(&self, data: &Data) -> Result<String, Error> {
        let model = &self.saved.model;
        let record = &self.saved.record;
        self.check_suits(data)?;
        let preparation = Preparation {
            clean: record.clean,
            validation: record.validation,
            tunes: false,
        };
        let prepared = Prepared::new(
            data.measurements(
                model.coordinates(),
                &model.equations(),
                record.has_derived_velocities,
            )?,
            model.coordinates(),
            preparation,
        );
        let Prepared {
            mut recording,
            test,
            ..
        } = prepared.map_err(|error| Error::data(error).within(&data.dataset.files))?;
        recording.series.hold = record.hold;
        let is_own = data.fingerprint() == record.fingerprint;
        let mut is_seen = seen_rows(data, &record.known);
        if is_own && record.known.is_empty() {
            for n in recording.training.iter().cloned().flatten() {
                is_seen[n] = true;
            }
        }
        let stretches = joined(&recording, &test);
        let seen = parts_where(&stretches, |n| is_seen[n]);
        let mut unseen = parts_where(&stretches, |n| !is_seen[n]);
        unseen.retain(|rows| rows.len() > recording.series.fewest_intervals());
        let integrator = self.integrator()?;
        let noise = self.noise();
        let subject = Subject {
            model,
            integrator: &*integrator,
            step: record.step,
            noise: &noise,
        };
        let forecasts = subject.forecasts(&recording, &unseen);
        let is_fed = model.coordinates().signals.is_driven() || model.has_written_forces();
        let longest = stretches
            .iter()
            .max_by_key(|rows| rows.len())
            .filter(|_| is_fed);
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
        let balance = path
            .filter(|path| !path.states.is_empty())
            .map(|path| Balance::new(model, self.saved.calibration.gain, &recording.series, &path));
        // Maps of H are drawn at the mean of the parameters.
        let model = &Self {
            has_parameters: true,
            ..self.clone()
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
        }
        .page(data)
    }
}

/// The stretches of motion, as they were before `test` was cut out of them.
fn joined(recording: &Recording, test: &[Rows]) -> Vec<Rows> {
    let mut pieces = [&recording.training, test].concat();
    pieces.sort_by_key(|rows| rows.start);
    let run_starts: Vec<usize> = recording.data().runs().map(|rows| rows.start).collect();
    let mut stretches: Vec<Rows> = Vec::new();
    for rows in pieces {
        let follows = |last: &Rows| {
            last.end == rows.start
                && run_starts.binary_search(&rows.start).is_err()
                && recording.series.span(&(last.end - 1..rows.start + 1)) < recording.time_scale()
        };
        match stretches.last_mut() {
            Some(last) if follows(last) => last.end = rows.end,
            _ => stretches.push(rows),
        }
    }
    stretches
}

/// The parts of `stretches` whose rows are `wanted`.
fn parts_where(stretches: &[Rows], wanted: impl Fn(usize) -> bool) -> Vec<Rows> {
    let mut parts: Vec<Rows> = Vec::new();
    for rows in stretches {
        for n in rows.clone().filter(|&n| wanted(n)) {
            match parts.last_mut() {
                Some(last) if last.end == n && n > rows.start => last.end += 1,
                _ => parts.push(n..n + 1),
            }
        }
    }
    parts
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
        let last = if series.has_hidden_position() {
            series.width()
        } else {
            series.dim / 2
        };
        (0..last)
            .filter(|&i| !series.is_hidden(i))
            .take(SHOWN)
            .collect()
    }

    /// The name of coordinate `i` on an axis of the data.
    fn axis(&self, i: usize) -> String {
        let is_guessed =
            self.recording.series.has_hidden_position() && self.recording.series.is_hidden(i);
        if is_guessed {
            format!("{} (first guess)", self.name(i))
        } else {
            self.label(i)
        }
    }

    /// The name of output `i`, with its unit.
    fn label(&self, i: usize) -> String {
        self.labels.like(self.name(i), self.name(i))
    }

    fn shown(&self) -> Range<usize> {
        0..(self.model.columns().len() / 2).min(SHOWN)
    }

    /// The fitted and the held-out rows as dots at `place(state)`.
    fn scatter(&self, mut plot: Plot, place: impl Fn(&[f64]) -> (f64, f64)) -> Plot {
        let total =
            hamfit_prepare::count_rows(&self.seen) + hamfit_prepare::count_rows(&self.unseen);
        let parts = [("fitted", 0, &self.seen), ("unseen", 1, &self.unseen)];
        for (label, colour, stretches) in parts {
            if stretches.is_empty() {
                continue;
            }
            let Sample { states, .. } = self.recording.sample(
                stretches,
                1 + DOTS * hamfit_prepare::count_rows(stretches) / total,
            );
            let points = (0..states.len()).map(|k| place(&states.point(k)));
            plot = plot.series(label, Mark::Dots, colour, points.collect());
        }
        plot
    }

    /// The fitted and the held-out rows within `stretches` as lines of `value(state)` over time, in at most `most` points.
    fn lines(
        &self,
        mut plot: Plot,
        stretches: &[Rows],
        most: usize,
        value: impl Fn(&[f64]) -> f64,
    ) -> Plot {
        let times = self.recording.data().times();
        let total = hamfit_prepare::count_rows(stretches);
        for (label, colour, parts) in [("fitted", 0, &self.seen), ("unseen", 1, &self.unseen)] {
            let overlaps = stretches.iter().flat_map(|rows| {
                parts
                    .iter()
                    .map(move |part| part.start.max(rows.start)..part.end.min(rows.end))
            });
            let mut points = Vec::new();
            for part in overlaps.filter(|part| !part.is_empty()) {
                let Sample { rows, states } = self
                    .recording
                    .sample(std::slice::from_ref(&part), 2 + most * part.len() / total);
                let mut line: Vec<(f64, f64)> = rows
                    .iter()
                    .enumerate()
                    .map(|(k, &n)| (times[n], value(&states.point(k))))
                    .collect();
                line.sort_by(|a, b| a.0.total_cmp(&b.0));
                points.extend(line.into_iter().chain([(f64::NAN, f64::NAN)]));
            }
            if !points.is_empty() {
                plot = plot.series(label, Mark::Line, colour, points);
            }
        }
        plot
    }

    /// The stretches that are drawn over time: as many as make up the periods that a reader can tell apart.
    fn drawn_stretches(&self) -> Vec<Rows> {
        let rows =
            ((DRAWN_PERIODS * self.recording.period() / self.recording.interval()) as usize).max(2);
        let longest = self.stretches.iter().map(Range::len).max().unwrap_or(1);
        let count = (rows / longest).clamp(1, DRAWN_RUNS);
        let long: Vec<Rows> = self
            .stretches
            .iter()
            .filter(|rows| 2 * rows.len() >= longest)
            .cloned()
            .collect();
        hamfit_prepare::spread_out(&long, count)
            .iter()
            .map(|own| own.start..own.end.min(own.start + rows))
            .collect()
    }

    fn data_plots(&self) -> impl Iterator<Item = Plot> {
        let d = self.model.columns().len() / 2;
        self.shown().flat_map(move |i| {
            let over_time = Plot::new(
                "The first swings",
                &self.labels.timed("time"),
                &self.axis(i),
            );
            let plane = Plot::new("Phase plane", &self.axis(i), &self.axis(d + i));
            [
                self.lines(over_time, &self.drawn_stretches(), DOTS, |y| y[i]),
                self.scatter(plane, |y| (y[i], y[d + i])),
            ]
        })
    }

    /// H over two coordinates, with the others as in the measured state nearest the middle of the data.
    fn contours(&self, a: usize, b: usize) -> Plot {
        let coverage = &self.model.saved.coverage;
        let model = &self.model.saved.model;
        let landmarks = coverage.landmarks();
        let scaling = model.scaling();
        let dim = self.model.columns().len();
        let others = || (0..dim).filter(|&i| i != a && i != b);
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
        state.truncate(dim);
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
            values.push(self.model.energy(&state).unwrap_or(f64::NAN));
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
        let plot = Plot::new("Contours of H", &self.label(a), &self.label(b)).map(
            "H",
            false,
            Grid::new(range(a), range(b), values),
            10,
        );
        plot.series("fitted states", Mark::Dots, 1, seen)
    }

    /// Where 95% of the measurements of position `i` should lie about `forecast`, by the errors of the
    /// parameters and the noise.
    fn band(&self, forecast: &Forecast, i: usize) -> Option<Vec<f64>> {
        let times = &self.recording.data().times()[forecast.rows.clone()];
        let series = &self.recording.series;
        let start = forecast
            .states
            .get(..series.dim)
            .filter(|_| i < series.dim && self.model.inputs().is_empty())?;
        let mut model = self.model.clone();
        model.set_signals(
            &series
                .signals(forecast.rows.start)
                .into_iter()
                .enumerate()
                .collect::<Vec<_>>(),
        );
        let dt = (times[times.len() - 1] - times[0]) / BAND_POINTS as f64;
        let mut motion = model.motion(start, Vec::new(), true).ok()?;
        let row = |k: usize| motion.advance_to(k as f64 * dt, if k == 0 { 0.0 } else { dt });
        let path: Vec<Uncertain> = (0..=BAND_POINTS).map(row).collect::<Result<_, _>>().ok()?;
        let noise = self
            .model
            .summary()
            .scores
            .iter()
            .find(|score| score.column == self.name(i))?
            .noise?;
        let width = |time: &f64| {
            NORMAL_95
                * noise.hypot(path[((time - times[0]) / dt).round() as usize].standard_errors[i])
        };
        Some(times.iter().map(width).collect())
    }

    /// A few forecasts of position `i`, with the measurements, against the time since their start.
    fn forecast_plot(&self, i: usize) -> Plot {
        let data = self.recording.data();
        let dim = self.recording.series.width();
        let mut plot = Plot::new(
            "Held-out forecasts",
            &self.labels.timed("time since the start"),
            &self.label(i),
        );
        for (k, forecast) in hamfit_prepare::spread_out(&self.forecasts, DRAWN_FORECASTS)
            .iter()
            .enumerate()
        {
            let Forecast { rows, states, .. } = forecast;
            let time = |n: usize| data.times()[rows.start + n] - data.times()[rows.start];
            let drawn = |count: usize| (0..count).step_by(rows.len().div_ceil(DRAWN_ROWS));
            let predicted = || drawn(states.len() / dim);
            if let Some(widths) = self.band(forecast, i) {
                let edge = |n: usize, side: f64| (time(n), states[n * dim + i] + side * widths[n]);
                let outline = predicted()
                    .map(|n| edge(n, 1.0))
                    .chain(predicted().rev().map(|n| edge(n, -1.0)));
                plot = plot.series(
                    if k == 0 { "95% band" } else { "" },
                    Mark::Area,
                    k,
                    outline.collect(),
                );
            }
            plot = plot.series(
                &format!("forecast {}", k + 1),
                Mark::Line,
                k,
                predicted()
                    .map(|n| (time(n), states[n * dim + i]))
                    .collect(),
            );
            let measured = drawn(rows.len()).map(|n| (time(n), data.row(rows.start + n)[i]));
            plot = plot.series(
                if k == 0 { "measured" } else { "" },
                Mark::Dots,
                BLACK,
                measured.collect(),
            );
        }
        plot
    }

    fn residual_plot(&self, i: usize) -> Plot {
        let data = self.recording.data();
        let dim = self.recording.series.width();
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
            &self.labels.timed("time since the start"),
            &format!("error in {}", self.label(i)),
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
            &[],
        );
        for (score, fitted) in assessment.scores.iter_mut().zip(&summary.scores) {
            score.noise = fitted.noise;
        }

        let mut page = Page::new(&format!(
            "The energy function of {}",
            crate::summary::listed(&self.model.columns()[..d])
        ));
        // What was found wrong with the model holds on any data.
        let (grade, mut verdict) =
            assessment.verdict([summary.grade].into_iter().filter(|_| summary.is_faulted));
        if self.is_own {
            verdict.clone_from(&summary.verdict);
        }
        page.verdict(
            &verdict,
            if self.is_own { summary.grade } else { grade } != Grade::Good,
        );
        for advice in &summary.advice {
            page.verdict(advice, true);
        }
        if !self.is_own {
            let seen = hamfit_prepare::count_rows(&self.seen);
            page.paragraph(&match seen {
_ if self.model.saved.record.known.is_empty() => "This is not the data that the model was fitted to as a whole, so all of it is taken \
    to be unseen. The model's file is too old to tell whether it is a part of that data.".to_owned(),
0 => "None of these runs was fitted, so all of them are unseen.".to_owned(),
_ => format!("{seen} of these rows were known to the fit. Only the others are forecast."),
});
            if grade != Grade::Good && summary.grade == Grade::Good && !self.forecasts.is_empty() {
                page.verdict(
                    "The model did well on its own data. Check that this file has the same \
                     units and system, or fit both files together.",
                    true,
                );
            }
        }
        page.paragraph(&summary.heading);
        if !summary.equations.is_empty() {
            page.code(&summary.equations);
        }

        page.heading("The data")
            .paragraph(&format!("{}.", self.labels.source()));
        for note in (if self.is_own {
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
            "H is known only near the dots. Coordinates that a map does not show are \
             held at one measured state.",
        );
        let planes = self
            .shown()
            .map(|i| (i, d + i))
            .chain((d > 1).then_some((0, 1)));
        page.figures(&draw(planes.map(|(a, b)| self.contours(a, b)))?);

        if !self.forecasts.is_empty() {
            page.heading("Held-out forecasts and their residuals");
            page.paragraph(&format!(
                "Each starts from measurements that the fit never saw and runs for a time \
                 of {}. Residuals grow with time; a bend in their cloud shows something \
                 that the model lacks.",
                significant(assessment.horizon, 3)
            ));
            page.table(
                &SCORE_HEADER,
                &assessment
                    .scores
                    .iter()
                    .map(score_cells)
                    .collect::<Vec<_>>(),
            );
            page.figures(&draw(
                self.forecast_outputs()
                    .into_iter()
                    .flat_map(|i| [self.forecast_plot(i), self.residual_plot(i)]),
            )?);
        }

        if let Some(balance) = &self.balance {
            add_balance(&mut page, balance, &self.labels)?;
            return Ok(page.finish());
        }
        page.heading("Energy over time").paragraph(
            "H of each measured state. Within a run it should stay level, or fall \
             steadily if there is friction.",
        );
        let plot = Plot::new("Energy over time", &self.labels.timed("time"), "H");
        let runs = hamfit_prepare::spread_out(&self.stretches, DRAWN_RUNS);
        page.figures(&draw([
            self.lines(plot, &runs, ENERGIES, |y| self.model.energies(y)[0])
        ])?);
        Ok(page.finish())
    }
}
