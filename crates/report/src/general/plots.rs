//! The report's plots of the data, forecasts and residuals.

use std::ops::Range;

use hamfit_assess::BandedForecast;
use hamfit_prepare::{Rows, Sample};
use hamfit_train::Forecast;

use super::{Report, SHOWN};
use crate::figures::{BLACK, DOTS, GREY, NORMAL_95};
use crate::{Mark, Plot};

const DRAWN_ROWS: usize = 150;
/// The periods and the runs that a figure over time shows.
const DRAWN_PERIODS: f64 = 10.0;
pub(super) const DRAWN_RUNS: usize = 6;

impl Report<'_> {
    /// The name of coordinate `i` on an axis of the data.
    fn axis(&self, i: usize) -> String {
        let is_guessed = self.examined.recording.series.has_hidden_position()
            && self.examined.recording.series.is_hidden(i);
        if is_guessed {
            format!("{} (first guess)", self.name(i))
        } else {
            self.label(i)
        }
    }

    /// The name of output `i`, with its unit.
    pub(super) fn label(&self, i: usize) -> String {
        self.labels.like(self.name(i), self.name(i))
    }

    /// The coordinates that get figures, each with the one that it is drawn against: its velocity or momentum, or the next state.
    pub(super) fn shown(&self) -> Vec<(usize, usize)> {
        let series = &self.examined.recording.series;
        let partner = |i: usize| {
            if i < series.positions {
                series.positions + i
            } else {
                (i + 1) % series.dim
            }
        };
        series
            .primary()
            .take(SHOWN)
            .map(|i| (i, partner(i)))
            .collect()
    }

    /// The fitted and the held-out rows as dots at `place(state)`.
    fn scatter(&self, mut plot: Plot, place: impl Fn(&[f64]) -> (f64, f64)) -> Plot {
        let total = hamfit_prepare::count_rows(&self.examined.seen)
            + hamfit_prepare::count_rows(&self.examined.unseen);
        let parts = [
            ("fitted", 0, &self.examined.seen),
            ("unseen", 1, &self.examined.unseen),
        ];
        for (label, colour, stretches) in parts {
            if stretches.is_empty() {
                continue;
            }
            let Sample { states, .. } = self.examined.recording.sample(
                stretches,
                1 + DOTS * hamfit_prepare::count_rows(stretches) / total,
            );
            let points = (0..states.len()).map(|k| place(&states.point(k)));
            plot = plot.series(label, Mark::Dots, colour, points.collect());
        }
        plot
    }

    /// The fitted and the held-out rows within `stretches` as lines of `value(state)` over time, in at most `most` points.
    pub(super) fn lines(
        &self,
        mut plot: Plot,
        stretches: &[Rows],
        most: usize,
        value: impl Fn(&[f64]) -> f64,
    ) -> Plot {
        let times = self.examined.recording.data().times();
        let total = hamfit_prepare::count_rows(stretches);
        for (label, colour, parts) in [
            ("fitted", 0, &self.examined.seen),
            ("unseen", 1, &self.examined.unseen),
        ] {
            let overlaps = stretches.iter().flat_map(|rows| {
                parts
                    .iter()
                    .map(move |part| part.start.max(rows.start)..part.end.min(rows.end))
            });
            let mut points = Vec::new();
            for part in overlaps.filter(|part| !part.is_empty()) {
                let Sample { rows, states } = self
                    .examined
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
        let rows = ((DRAWN_PERIODS * self.examined.recording.period()
            / self.examined.recording.interval()) as usize)
            .max(2);
        let longest = self
            .examined
            .stretches
            .iter()
            .map(Range::len)
            .max()
            .unwrap_or(1);
        let count = (rows / longest).clamp(1, DRAWN_RUNS);
        let long: Vec<Rows> = self
            .examined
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

    pub(super) fn data_plots(&self) -> Vec<Plot> {
        let title = if self.examined.model.energy().is_some() {
            "The first swings"
        } else {
            "The motion"
        };
        let mut plots = Vec::new();
        for (i, other) in self.shown() {
            let over_time = Plot::new(title, &self.labels.timed("time"), &self.axis(i));
            plots.push(self.lines(over_time, &self.drawn_stretches(), DOTS, |y| y[i]));
            // Two states have one plane between them.
            if i != other && (i < other || self.examined.recording.series.dim > 2) {
                let plane = Plot::new("Phase plane", &self.axis(i), &self.axis(other));
                plots.push(self.scatter(plane, |y| (y[i], y[other])));
            }
        }
        plots
    }

    /// A few forecasts of position `i`, with the measurements, against the time since their start.
    pub(super) fn forecast_plot(&self, i: usize) -> Plot {
        let data = self.examined.recording.data();
        let dim = self.examined.recording.series.width();
        let mut plot = Plot::new(
            "Held-out forecasts",
            &self.labels.timed("time since the start"),
            &self.label(i),
        );
        for (
            k,
            BandedForecast {
                forecast,
                variances,
            },
        ) in self.examined.banded.iter().enumerate()
        {
            let Forecast {
                rows, lead, states, ..
            } = forecast;
            let first = lead - 1;
            let time = |n: usize| data.times()[rows.start + n] - data.times()[rows.start + first];
            let drawn =
                |count: usize| (first..count).step_by((rows.len() - first).div_ceil(DRAWN_ROWS));
            let predicted = || drawn(states.len() / dim);
            let value = |n: usize| states[n * dim + i] + forecast.zeros.get(i).unwrap_or(&0.0);
            if let Some(variances) = variances {
                let edge = |n: usize, side: f64| {
                    (
                        time(n),
                        value(n) + side * NORMAL_95 * variances[n * dim + i].sqrt(),
                    )
                };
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
                predicted().map(|n| (time(n), value(n))).collect(),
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

    pub(super) fn residual_plot(&self, i: usize) -> Plot {
        let data = self.examined.recording.data();
        let dim = self.examined.recording.series.width();
        let residuals = self.examined.forecasts.iter().flat_map(|forecast| {
            let rows = forecast
                .rows
                .clone()
                .zip(forecast.states.chunks(dim))
                .skip(forecast.lead);
            rows.map(|(n, y)| {
                (
                    data.times()[n] - data.times()[forecast.rows.start + forecast.lead - 1],
                    y[i] + forecast.zeros.get(i).unwrap_or(&0.0) - data.row(n)[i],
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
}
