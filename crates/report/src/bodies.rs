//! The HTML report of bodies: the potentials with their bands, the masses, the paths and the forecasts.

use hamfit_assess::bodies::{assess, frames_of, inverse_text, value_text};
use hamfit_assess::{Bodies, Seen, is_all_of, parts_where, seen_rows};
use hamfit_bodies::{Forecast, Frames, forecasts};
use hamfit_core::{Error, significant};
use hamfit_data::Dataset;
use hamfit_pairs::{Form, PairValue, Record, Scale, System};
use hamfit_prepare::spread_out;

use crate::figures::{DOTS, GREY, Labels, NORMAL_95, draw};
use crate::outline::Outline;
use crate::{Mark, Page, Plot};

/// The distances at which a curve is drawn, and the most curves and paths in a figure.
const POINTS: usize = 300;
const CURVES: usize = 6;
const PATHS: usize = 12;
/// Distances that span more than this factor get logarithmic axes.
const WIDE: f64 = 30.0;
/// A well is drawn with its wall up to this many times its depth.
const WALL: f64 = 2.0;
/// The frames whose energy is drawn.
const ENERGIES: usize = 200;

/// The interaction of one kind of pair.
struct Curve {
    label: String,
    distances: Vec<f64>,
    values: Vec<PairValue>,
}

/// The quantity that `pick` gives, with its error, for each of `curves`.
fn curve_plot(
    title: &str,
    across: &str,
    label: &str,
    curves: &[Curve],
    pick: fn(&PairValue) -> (f64, f64),
) -> Plot {
    let is_wide = curves
        .iter()
        .any(|curve| curve.distances[POINTS - 1] > WIDE * curve.distances[0]);
    let values = || {
        curves
            .iter()
            .flat_map(|curve| &curve.values)
            .map(|value| pick(value).0)
    };
    let depth = -values().fold(0.0, f64::min);
    let has_wall = !is_wide
        && depth > 0.0
        && values().filter(|&value| value < 0.0).count() > values().count() / 4;
    let mut plot = if is_wide {
        Plot::new(title, across, &format!("size of the {label}"))
            .log_x()
            .log_y()
    } else {
        Plot::new(title, across, label)
    };
    for (
        k,
        Curve {
            label,
            distances,
            values,
        },
    ) in curves.iter().enumerate()
    {
        let shown: Vec<(f64, (f64, f64))> = distances
            .iter()
            .copied()
            .zip(values.iter().map(pick))
            .filter(|(_, (value, _))| !has_wall || *value <= WALL * depth)
            .collect();
        let edge = |side: f64| {
            shown.iter().map(move |&(r, (value, error))| {
                (
                    r,
                    if is_wide { value.abs() } else { value } + side * NORMAL_95 * error,
                )
            })
        };
        plot = plot.series(
            if k == 0 { "95% band" } else { "" },
            Mark::Area,
            k,
            edge(1.0).chain(edge(-1.0).rev()).collect(),
        );
        plot = plot.series(label, Mark::Line, k, edge(0.0).collect());
    }
    plot
}

/// One curve for each kind of pair. Where sources scale one potential, that of two bodies like the unit one.
fn curves(system: &System) -> Vec<Curve> {
    let Record {
        law, extents, unit, ..
    } = &system.record;
    let first_of = |species: &[usize]| {
        law.species
            .iter()
            .position(|own| species.contains(own))
            .unwrap_or(0)
    };
    let mut curves = Vec::new();
    for (p, potential) in law
        .potentials
        .iter()
        .enumerate()
        .filter(|(p, potential)| *p == 0 || !potential.is_own)
        .take(CURVES)
    {
        let Some([low, high]) = extents[p] else {
            continue;
        };
        let [a, b] = match &potential.pairs {
            hamfit_pairs::Pairs::Between(first, second) => [first_of(first), first_of(second)],
            hamfit_pairs::Pairs::All => [*unit; 2],
        };
        let distances: Vec<f64> = (0..POINTS)
            .map(|k| (low * (high / low).powf(k as f64 / (POINTS - 1) as f64)).min(high))
            .collect();
        let label = if law.scale == Scale::Plain {
            system.pairs_text(p).replace("all", "all pairs")
        } else {
            format!("two like {}", system.unit_name())
        };
        curves.push(Curve {
            label,
            values: system.pair_values(a, b, &distances),
            distances,
        });
    }
    curves
}

fn add_potentials(system: &System, page: &mut Page, labels: &Labels<'_>) -> Result<(), Error> {
    let across = &labels.like("distance r", &system.record.columns[0]);
    let curves = curves(system);
    let is_spline = system
        .record
        .law
        .potentials
        .iter()
        .any(|potential| matches!(potential.form, Form::Spline(_)));
    page.heading("The pair potential").paragraph(&format!(
            "It is drawn over the distances that the data show. A band that is too thin to see has its width in the last figure. {}",
            if is_spline { "" } else { "The band takes the terms of the formula for granted." }
        ));
    let mut errors = Plot::new("Standard error of the force", across, "error").log_y();
    for (k, curve) in curves.iter().enumerate() {
        errors = errors.series(
            &curve.label,
            Mark::Line,
            k,
            curve
                .distances
                .iter()
                .copied()
                .zip(curve.values.iter().map(|value| value.force_error))
                .collect(),
        );
        if curve.distances[POINTS - 1] > WIDE * curve.distances[0] {
            errors = errors.log_x();
        }
    }
    let energy = curve_plot("Pair potential", across, "energy U", &curves, |value| {
        (value.energy, value.energy_error)
    });
    let force = curve_plot("Pair force", across, "force", &curves, |value| {
        (value.force, value.force_error)
    });
    page.figures(&draw([energy, force, errors])?);
    Ok(())
}

fn add_masses(system: &System, page: &mut Page) {
    let charges = system.charges();
    let mut rows = Vec::new();
    for (k, mass) in system.masses().iter().enumerate() {
        let last = charges
            .get(k)
            .map(value_text)
            .or_else(|| inverse_text(mass));
        rows.push(vec![
            mass.name.clone(),
            value_text(mass),
            last.unwrap_or_default(),
        ]);
    }
    page.heading("Masses").paragraph(&format!(
        "They are relative to {}, with one standard error.",
        system.unit_name()
    ));
    page.table(
        &[
            "body or species",
            "mass",
            if charges.is_empty() { "" } else { "charge" },
        ],
        &rows,
    );
}

fn paths(system: &System, frames: &Frames, labels: &Labels<'_>) -> Plot {
    let Record { law, cast, .. } = &system.record;
    let mut plot = Plot::new(
        "Paths",
        &labels.like("x", &system.record.columns[0]),
        &labels.like("y", &system.record.columns[1]),
    );
    let bodies = spread_out(&(0..law.bodies()).collect::<Vec<_>>(), PATHS);
    for (k, &body) in bodies.iter().enumerate() {
        let rows = frames
            .stretches
            .iter()
            .flat_map(|rows| rows.clone().take(DOTS / 2).map(Some).chain([None]))
            .take(DOTS);
        let points = rows.map(|n| {
            n.map_or((f64::NAN, f64::NAN), |n| {
                (frames.state(n)[3 * body], frames.state(n)[3 * body + 1])
            })
        });
        plot = plot.series(
            if bodies.len() <= CURVES {
                &cast.names[body]
            } else {
                ""
            },
            Mark::Line,
            k,
            points.collect(),
        );
    }
    plot
}

fn forecast_errors(
    system: &System,
    labels: &Labels<'_>,
    frames: &Frames,
    forecasts: &[Forecast],
) -> Plot {
    let mut plot = Plot::new(
        "Held-out forecasts",
        &labels.timed("time since the start"),
        &labels.like("root mean square distance", &system.record.columns[0]),
    )
    .log_y();
    for (
        k,
        Forecast {
            frames: rows,
            lead,
            states,
            ..
        },
    ) in forecasts.iter().take(CURVES).enumerate()
    {
        let last = rows.start + lead - 1;
        let distance = |n: usize, other: &[f64]| {
            let square: f64 = frames
                .positions(n)
                .iter()
                .zip(other)
                .map(|(a, b)| (a - b).powi(2))
                .sum();
            (
                (frames.times[n] - frames.times[last]) / system.record.rate,
                (square / system.record.law.bodies() as f64).sqrt(),
            )
        };
        let moved = (last + 1..rows.end).map(|n| distance(n, frames.positions(last)));
        plot = plot.series(
            if k == 0 { "moved" } else { "" },
            Mark::Line,
            GREY,
            moved.collect(),
        );
        let missed = rows
            .clone()
            .zip(states)
            .skip(*lead)
            .map(|(n, state)| distance(n, state));
        plot = plot.series(
            if k == 0 { "missed" } else { "" },
            Mark::Line,
            1,
            missed.collect(),
        );
    }
    plot
}

fn energies(system: &System, frames: &Frames, labels: &Labels<'_>) -> Plot {
    let all = spread_out(&(0..frames.times.len()).collect::<Vec<_>>(), ENERGIES);
    let first = system.energy.at_velocities(frames.state(0));
    let points = all.iter().map(|&n| {
        (
            frames.times[n] / system.record.rate,
            system.energy.at_velocities(frames.state(n)) - first,
        )
    });
    Plot::new(
        "Energy over time",
        &labels.timed("time"),
        &format!("H less its first value, {}", significant(first, 4)),
    )
    .series("", Mark::Line, 0, points.collect())
}

/// The report of `bodies` on `data`.
pub fn bodies_report(bodies: &Bodies, data: &Dataset) -> Result<String, Error> {
    let Bodies { system, history } = bodies;
    let frames = frames_of(system, data, &data.trajectories)?;
    if frames.times.is_empty() {
        return Err(Error::data("no row has every position; check the columns").within(&data.files));
    }
    let is_seen = seen_rows(data, &history.known);
    let unseen = frames.part(&parts_where(&frames.stretches, |n| {
        !is_seen[frames.rows[n]]
    }));
    let forecasts = forecasts(&system.record, &unseen, None);
    let known = is_seen.iter().filter(|&&is_seen| is_seen).count();
    let is_own = is_all_of(data, &history.known);
    let outline = Outline {
        summary: &history.summary,
        data,
        seen: if is_own { Seen::Own } else { Seen::Rows(known) },
        assessment: &assess(system, &unseen, &forecasts, &[], &[], None),
    };

    let labels = &Labels(data);
    let title = format!("The forces between {} bodies", system.record.law.bodies());
    let mut page = outline.begin(&title, bodies);
    let energies = frames
        .has_velocities
        .then(|| energies(system, &frames, labels));
    page.figures(&draw(
        [paths(system, &frames, labels)].into_iter().chain(energies),
    )?);
    add_potentials(system, &mut page, labels)?;
    add_masses(system, &mut page);
    if !forecasts.is_empty() {
        outline.add_scores(
            &mut page,
            "The figure sets the miss beside the distance that the bodies move.",
        );
        page.figures(&draw([forecast_errors(
            system, labels, &unseen, &forecasts,
        )])?);
    }
    Ok(page.finish())
}
