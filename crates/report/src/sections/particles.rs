//! The figures that particles have beside those of any model: their paths, their pair potentials, and how far forecasts miss them.

use hamfit_assess::PairCurve;
use hamfit_core::Error;
use hamfit_prepare::spread_out;
use hamfit_train::Forecast;

use super::Report;
use super::plots::DRAWN_RUNS;
use crate::figures::{DOTS, GREY, banded, draw};
use crate::{Mark, Page, Plot};

/// The most paths in a figure, and the most lines that can be told apart by their colours.
const PATHS: usize = 12;
const COLOURS: usize = 6;
/// Distances that span more than this factor get logarithmic axes.
const WIDE: f64 = 30.0;
/// A well is drawn with its wall up to this many times its depth.
const WALL: f64 = 2.0;

/// Each distance, with a value there and its standard error.
type Points = [(f64, f64, Option<f64>)];

fn is_wide(curves: &[PairCurve]) -> bool {
    let spans = |points: &Points| points[points.len() - 1].0 > WIDE * points[0].0;
    curves.iter().any(|curve| spans(&curve.force))
}

/// The quantity that `pick` gives, with its band, for each of `curves`.
fn curve_plot(
    title: &str,
    across: &str,
    label: &str,
    curves: &[PairCurve],
    pick: fn(&PairCurve) -> &Points,
) -> Plot {
    let is_wide = is_wide(curves);
    let values = || curves.iter().flat_map(pick).map(|&(_, value, _)| value);
    let depth = -values().fold(0.0, f64::min);
    let has_wall = !is_wide && values().filter(|&value| value < 0.0).count() > values().count() / 4;
    let mut plot = if is_wide {
        Plot::new(title, across, &format!("size of the {label}"))
            .log_x()
            .log_y()
    } else {
        Plot::new(title, across, label)
    };
    for (k, curve) in curves.iter().enumerate() {
        let mut points = Vec::new();
        for &(r, value, error) in pick(curve) {
            if !has_wall || value <= WALL * depth {
                points.push((r, if is_wide { value.abs() } else { value }, error));
            }
        }
        plot = banded(plot, &curve.label, k, &points);
    }
    plot
}

impl Report<'_> {
    /// The dimension of space, if the positions are those of particles in a plane or more.
    pub(super) fn space(&self) -> Option<usize> {
        self.model
            .coordinates()
            .particles
            .filter(|&space| space > 1)
    }

    /// Whether output `i` was measured, and always the same.
    pub(super) fn is_constant(&self, i: usize) -> bool {
        let series = &self.examined.series;
        let values = (0..series.data.times().len()).map(|n| series.value(n, i));
        let mut values = values.filter(|value| !value.is_nan());
        let first = values.next();
        first.is_some_and(|first| values.all(|value| value == first))
    }

    pub(super) fn add_pair_curves(&self, page: &mut Page) -> Result<(), Error> {
        let curves = self.model.pair_curves();
        if curves.is_empty() {
            return Ok(());
        }
        let is_formula = curves.iter().all(|curve| curve.is_formula);
        page.heading("The pair potential").paragraph(&format!(
            "It is drawn over the distances that the data show, with a 95% band. One that is too thin to see has its width in the last figure. {}",
            if is_formula { "The band takes the terms of the formula for granted." } else { "" }
        ));
        let across = &self.labels.like("distance r", self.name(0));
        let mut errors = Plot::new("Standard error of the force", across, "error").log_y();
        if is_wide(&curves) {
            errors = errors.log_x();
        }
        for (k, curve) in curves.iter().enumerate() {
            let points = curve
                .force
                .iter()
                .filter_map(|&(r, _, error)| Some((r, error?)));
            errors = errors.series(&curve.label, Mark::Line, k, points.collect());
        }
        let energy = curve_plot("Pair potential", across, "energy U", &curves, |curve| {
            &curve.energy
        });
        let force = curve_plot("Pair force", across, "force", &curves, |curve| &curve.force);
        page.figures(&draw([energy, force, errors])?);
        Ok(())
    }

    /// The beginning of the paths of some particles in some runs, seen along the last axis.
    pub(super) fn paths(&self) -> Option<Plot> {
        let space = self.space()?;
        let series = &self.examined.series;
        let [across, up] =
            [("x", 0), ("y", 1)].map(|(axis, i)| self.labels.like(axis, self.name(i)));
        let mut plot = Plot::new("Paths", &across, &up);
        let firsts: Vec<usize> = (0..series.positions).step_by(space).collect();
        let runs = spread_out(&self.examined.stretches, DRAWN_RUNS);
        for (k, i) in spread_out(&firsts, PATHS).into_iter().enumerate() {
            let mut points = Vec::new();
            for rows in &runs {
                for n in rows.clone().take(DOTS / 2 / runs.len()) {
                    points.extend(series.coordinate(n, i, rows).zip(series.coordinate(
                        n,
                        i + 1,
                        rows,
                    )));
                }
                points.push((f64::NAN, f64::NAN));
            }
            let body = self
                .name(i)
                .strip_suffix("_x")
                .filter(|_| firsts.len() <= COLOURS);
            plot = plot.series(body.unwrap_or(""), Mark::Line, k, points);
        }
        Some(plot)
    }

    /// For the first forecasts, by how far they miss the particles, and how far those have moved.
    pub(super) fn distances_missed(&self) -> Option<Plot> {
        let series = &self.examined.series;
        let space = self.space().filter(|_| !series.has_hidden_position())?;
        let mut plot = Plot::new(
            "Misses of all particles",
            &self.labels.timed("time since the start"),
            &self.labels.like("root mean square distance", self.name(0)),
        )
        .log_y();
        for (k, forecast) in self.examined.forecasts.iter().take(COLOURS).enumerate() {
            let Forecast {
                rows,
                lead,
                states,
                zeros,
                ..
            } = forecast;
            let last = rows.start + lead - 1;
            let mut moved = Vec::new();
            let mut missed = Vec::new();
            for (n, state) in rows.clone().zip(states.chunks(series.width())).skip(*lead) {
                let mut squares = [0.0; 2];
                for (i, position) in state[..series.positions].iter().enumerate() {
                    squares[0] += (series.value(last, i) - series.value(n, i)).powi(2);
                    squares[1] +=
                        (position + zeros.get(i).unwrap_or(&0.0) - series.value(n, i)).powi(2);
                }
                let sizes =
                    squares.map(|square| (square / (series.positions / space) as f64).sqrt());
                let time = series.time(n) - series.time(last);
                moved.push((time, sizes[0]));
                missed.push((time, sizes[1]));
            }
            let [first, second] = if k == 0 { ["moved", "missed"] } else { [""; 2] };
            plot =
                plot.series(first, Mark::Line, GREY, moved)
                    .series(second, Mark::Line, 1, missed);
        }
        Some(plot)
    }
}
