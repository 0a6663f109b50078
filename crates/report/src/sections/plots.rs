//! The report's plots of the data, forecasts and residuals.

use std::ops::Range;

use hamfit_assess::BandedForecast;
use hamfit_prepare::{Rows, count_rows, some_rows, spread_out};
use hamfit_train::Forecast;

use super::Report;
use crate::figures::{BLACK, DOTS, GREY, NORMAL_95};
use crate::{Mark, Plot};

const DRAWN_ROWS: usize = 150;
/// The periods and the runs that a figure over time shows.
const DRAWN_PERIODS: f64 = 10.0;
pub(super) const DRAWN_RUNS: usize = 6;

impl Report<'_> {
    /// The name of coordinate `i` on an axis of the data.
    fn axis(&self, i: usize) -> String {
        let is_guessed =
            self.examined.series.has_hidden_position() && self.examined.series.is_hidden(i);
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
        let series = &self.examined.series;
        let partner = |i: usize| {
            if i < series.positions {
                series.positions + i
            } else {
                (i + 1) % series.dim
            }
        };
        self.some_of(series.primary().collect())
            .into_iter()
            .map(|i| (i, partner(i)))
            .collect()
    }

    /// The fitted and the held-out rows as dots in the plane of the coordinates `a` and `b`.
    fn phase_plane(&self, a: usize, b: usize) -> Plot {
        let series = &self.examined.series;
        let place = |(n, within): (usize, &Rows)| {
            series
                .coordinate(n, a, within)
                .zip(series.coordinate(n, b, within))
        };
        let mut plot = Plot::new("Phase plane", &self.axis(a), &self.axis(b));
        let total = count_rows(&self.examined.seen) + count_rows(&self.examined.unseen);
        let parts = [
            ("fitted", 0, &self.examined.seen),
            ("unseen", 1, &self.examined.unseen),
        ];
        for (label, colour, stretches) in parts {
            if stretches.is_empty() {
                continue;
            }
            let most = 1 + DOTS * count_rows(stretches) / total;
            let points = some_rows(stretches, 0, most).filter_map(place);
            plot = plot.series(label, Mark::Dots, colour, points.collect());
        }
        plot
    }

    /// The fitted and the held-out rows within `stretches` as lines of `value(row, within)` over time, in at most `most` points.
    pub(super) fn lines(
        &self,
        mut plot: Plot,
        stretches: &[Rows],
        most: usize,
        value: impl Fn(usize, &Rows) -> Option<f64>,
    ) -> Plot {
        let times = self.examined.series.data.times();
        let total = count_rows(stretches);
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
                let most = 2 + most * part.len() / total;
                for (n, within) in some_rows(std::slice::from_ref(&part), 0, most) {
                    points.extend(value(n, within).map(|value| (times[n], value)));
                }
                points.push((f64::NAN, f64::NAN));
            }
            if !points.is_empty() {
                plot = plot.series(label, Mark::Line, colour, points);
            }
        }
        plot
    }

    /// The stretches that are drawn over time: as many as make up the periods that a reader can tell apart.
    fn drawn_stretches(&self) -> Vec<Rows> {
        let rows = ((DRAWN_PERIODS * self.examined.period
            / self.examined.series.interval(&self.examined.stretches))
            as usize)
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
        spread_out(&long, count)
            .iter()
            .map(|own| own.start..own.end.min(own.start + rows))
            .collect()
    }

    pub(super) fn data_plots(&self) -> Vec<Plot> {
        let title = if self.examined.series.positions > 0 {
            "The first swings"
        } else {
            "The motion"
        };
        let series = &self.examined.series;
        let stretches = self.drawn_stretches();
        let mut plots = Vec::from_iter(self.paths());
        for (i, other) in self.shown() {
            let over_time = Plot::new(title, &self.labels.timed("time"), &self.axis(i));
            let value = |n: usize, within: &Rows| series.coordinate(n, i, within);
            plots.push(self.lines(over_time, &stretches, DOTS, value));
            // Two states have one plane between them, and particles have their paths.
            if i != other && (i < other || series.dim > 2) && self.space().is_none() {
                plots.push(self.phase_plane(i, other));
            }
        }
        plots
    }

    /// A few forecasts of position `i`, with the measurements, against the time since their start.
    pub(super) fn forecast_plot(&self, i: usize) -> Plot {
        let data = &self.examined.series.data;
        let dim = self.examined.series.width();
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
        let data = &self.examined.series.data;
        let dim = self.examined.series.width();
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
