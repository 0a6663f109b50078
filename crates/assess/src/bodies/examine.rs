//! Sets bodies against frames that their fit never saw.

use std::f64::consts::TAU;

use hamfit_bodies::{Frames, Outcome, forecasts, from_noisy_leads, remove_outliers};
use hamfit_core::{Error, Trajectories};
use hamfit_data::Dataset;
use hamfit_pairs::{AXES, MOST_SEPARATE, Record, System};
use hamfit_prepare::{Rows, Series, count_rows};
use hamfit_solve::{Budget, norm};

use super::motion::frames_of;
use super::{Bodies, allowance};
use crate::examination::parts_where;
use crate::provenance::{is_all_of, seen_rows};
use crate::scoring::Scored;
use crate::{Assessment, BandedForecast, Examination, Grade, Seen, Trial};

/// The name of each score, and the columns that count for it. Many bodies have one for each axis.
pub(super) fn pooled_columns(record: &Record) -> Vec<(String, Vec<usize>)> {
    let Record { law, columns, .. } = record;
    if law.bodies() <= MOST_SEPARATE {
        let alone = |i: usize| (columns[i].clone(), vec![i]);
        return (0..columns.len()).map(alone).collect();
    }
    let d = columns.len() / 2;
    let mut pools = Vec::new();
    for (prefix, first) in [("", 0), ("v", d)] {
        for (k, axis) in AXES[..law.space].iter().enumerate() {
            let members = (first + k..first + d).step_by(law.space);
            pools.push((format!("{prefix}{axis}"), members.collect()));
        }
    }
    pools
}

/// The root mean square of the `size` of each of `columns`.
pub(super) fn pooled(columns: &[usize], size: impl Fn(usize) -> f64) -> f64 {
    norm(columns.iter().map(|&i| size(i))) / (columns.len() as f64).sqrt()
}

/// What is scored in `data`, with the residuals and the noise of the `fit` if that is at hand.
fn scored(record: &Record, data: &Trajectories, fit: Option<&Outcome>) -> Vec<Scored> {
    let is_measured =
        |&i: &usize| i < data.dim() && (0..data.times().len()).any(|n| !data.row(n)[i].is_nan());
    let mut scored = Vec::new();
    for (name, columns) in pooled_columns(record) {
        let of_all = |sizes: &[f64]| pooled(&columns, |i| sizes[i]);
        if columns.iter().any(is_measured) {
            let residual = fit.map(|fit| of_all(&fit.residual_by_column));
            scored.push(Scored {
                name,
                turn: None,
                spread: None,
                residual: residual.filter(|&size| size > 0.0),
                noise: fit.map_or(0.0, |fit| of_all(&fit.noise_by_column)),
                columns,
            });
        }
    }
    scored
}

/// Forecasts within `stretches` of `frames`, which hold `data`, and their grade. Just after the `fit`, a poor grade is checked against
/// what its noise does to the starts, as far as that budget goes.
pub(super) fn test(
    system: &System,
    frames: &Frames,
    data: &Trajectories,
    stretches: &[Rows],
    fit: Option<(&Outcome, &Budget<'_>)>,
) -> Trial {
    let record = &system.record;
    let (outcome, budget) = fit.unzip();
    let (forecasts, kicked) = forecasts(record, frames, stretches, budget);
    let scored = scored(record, data, outcome);
    let rows_in_period = TAU * record.time_scale * record.rate / frames.interval();
    let mut assessment = Assessment::of(&scored, data, &forecasts, rows_in_period);

    // With these weights, a sum of square errors is in the units of the assessment.
    let rows: usize = forecasts.iter().map(|own| own.rows.len() - own.lead).sum();
    let mut weights = vec![0.0; record.columns.len()];
    let mut of_sensors = 0.0;
    for (own, score) in scored.iter().zip(&assessment.scores) {
        let unit = own.unit(score);
        if unit > 0.0 {
            for &i in &own.columns {
                weights[i] = 1.0 / (unit * unit * (rows * own.columns.len()) as f64);
            }
            of_sensors += (own.noise / unit).powi(2);
        }
    }
    let by_force =
        allowance::of_random_force(system, frames, &forecasts, &kicked, &weights, of_sensors);
    if let Some(allowance) = by_force {
        assessment.allow(allowance);
    } else if let Some((outcome, budget)) = fit.filter(|_| assessment.grade == Grade::Poor) {
        let courses =
            from_noisy_leads(record, frames, &forecasts, &outcome.noise_by_column, budget);
        assessment.allow(allowance::of_sensors(
            &forecasts, &courses, &weights, of_sensors,
        ));
    }
    Trial {
        forecasts,
        assessment,
        growth_rate: None,
    }
}

/// How `bodies` do on `data`.
pub(super) fn examine(bodies: &Bodies, data: &Dataset) -> Result<Examination, Error> {
    let Bodies {
        system,
        history,
        coordinates,
    } = bodies;
    let record = &system.record;
    let mut frames = frames_of(system, data, &data.trajectories)?;
    if frames.times.is_empty() {
        return Err(Error::data("no row has every position; check the columns").within(&data.files));
    }
    if history.clean {
        remove_outliers(&mut frames);
    }
    let is_seen = seen_rows(data, &history.known);
    let stretches = &frames.stretches;
    let seen = parts_where(stretches, |n| is_seen[frames.rows[n]]);
    let unseen = parts_where(stretches, |n| !is_seen[frames.rows[n]]);
    let measured = frames.measured(record.rate);
    let trial = test(system, &frames, &measured, &unseen, None);
    Ok(Examination {
        series: Series::new(measured.into(), coordinates, record.time_scale)
            .map_err(Error::data)?,
        period: TAU * record.time_scale,
        known: if is_all_of(data, &history.known) {
            Seen::Own
        } else {
            Seen::Rows(count_rows(&seen))
        },
        stretches: frames.stretches,
        seen,
        unseen,
        banded: BandedForecast::some_of(&trial.forecasts, |_| None),
        forecasts: trial.forecasts,
        assessment: trial.assessment,
        innovations: Vec::new(),
        balance: None,
    })
}
