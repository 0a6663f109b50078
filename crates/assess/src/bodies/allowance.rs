//! The errors that the noise and the parameters give forecasts of bodies.

use hamfit_bodies::{Course, Frames};
use hamfit_pairs::{Flow, Phase, Stepping, System};
use hamfit_train::Forecast;

use super::motion::{ROUGH_PACE, parameter_errors};
use crate::grade::Allowance;

/// The errors of the forecasts may exceed those of the simulated courses by this many standard errors.
const CHANCE: f64 = 3.0;

/// The weighted sum of the variances that the parameters give `forecast`. `None` if the flow fails.
fn by_parameters(
    system: &System,
    frames: &Frames,
    forecast: &Forecast,
    weights: &[f64],
) -> Option<f64> {
    let law = &system.record.law;
    let start = forecast
        .states
        .chunks(weights.len())
        .nth(forecast.lead - 1)?;
    let start = Phase::new(&law.padded(start), system.errors.places.len());
    let stepping = Stepping {
        pace: ROUGH_PACE,
        ..Stepping::EXACT
    };
    let mut flow = Flow::new(&system.with_changes, stepping, start);
    let mut sum = 0.0;
    for n in forecast.rows.clone().skip(forecast.lead) {
        flow.advance(frames.times[n] - frames.times[n - 1]).ok()?;
        let errors = law.trimmed(&parameter_errors(system, flow.phase()));
        for (error, weight) in errors.iter().zip(weights) {
            sum += weight * error * error;
        }
    }
    Some(sum)
}

/// For each position, the weighted squares by which it and its velocity depart from `forecast` along another `course`.
fn departures(forecast: &Forecast, course: &Course, weights: &[f64]) -> Vec<f64> {
    let d = weights.len() / 2;
    let mut squares = vec![0.0; d];
    let states = forecast.states.iter().skip(forecast.lead * 2 * d);
    for (k, (other, own)) in course.iter().zip(states).enumerate() {
        squares[k % d] += weights[k % (2 * d)] * (other - own).powi(2);
    }
    squares
}

/// What the noise in their leads allows `forecasts`, from the other `courses` that it gives each. Square errors are summed with these
/// `weights` on the coordinates, and the sensors add `of_sensors` to that sum. The size of that noise may hold a misfit too, so it is not
/// certain.
pub(super) fn of_sensors(
    forecasts: &[Forecast],
    courses: &[Vec<Course>],
    weights: &[f64],
    of_sensors: f64,
) -> Allowance {
    let mut expected = of_sensors;
    let mut variance = 0.0;
    for (forecast, courses) in forecasts.iter().zip(courses) {
        let squares = courses
            .iter()
            .flat_map(|own| departures(forecast, own, weights));
        let mean = squares.sum::<f64>() / courses.len().max(1) as f64;
        expected += mean;
        // The error of a start grows mostly in one direction, so it counts as one normal variable.
        variance += 2.0 * mean * mean;
    }
    Allowance {
        expected,
        most: expected + CHANCE * f64::sqrt(variance),
        of_parameters: 0.0,
        under_input: 0.0,
        is_certain: false,
    }
}

/// The same for a random force, which gives each one of the `courses`. `None` without one.
pub(super) fn of_random_force(
    system: &System,
    frames: &Frames,
    forecasts: &[Forecast],
    courses: &[Course],
    weights: &[f64],
    of_sensors: f64,
) -> Option<Allowance> {
    let first = &forecasts[courses.iter().position(|own| !own.is_empty())?];
    let mut expected = of_sensors;
    // The sums of the squares of each position's share tell how many of them count.
    let mut square_shares = 0.0;
    for (forecast, course) in forecasts.iter().zip(courses) {
        let shares = departures(forecast, course, weights);
        expected += shares.iter().sum::<f64>();
        square_shares += shares.iter().map(|share| share * share).sum::<f64>();
    }
    // The square of a normal variable has twice its squared mean as its variance, which is 2/3 of its mean square. Both the real
    // course and the simulated one scatter so.
    let scatter = (2.0 * 2.0 / 3.0 * square_shares).sqrt();
    let of_first = by_parameters(system, frames, first, weights).unwrap_or(f64::INFINITY);
    Some(Allowance {
        expected,
        most: expected + CHANCE * scatter,
        of_parameters: of_first * forecasts.len() as f64,
        under_input: 0.0,
        is_certain: true,
    })
}
