//! The errors that a random force and the parameters give forecasts of bodies.

use hamfit_bodies::{Forecast, Frames};
use hamfit_pairs::{Flow, Phase, Stepping, System};

use super::motion::parameter_errors;
use crate::grade::Allowance;

/// The errors of the forecasts may exceed those of the simulated courses by this many standard errors.
const CHANCE: f64 = 3.0;
/// The pace of a motion of which only the errors count.
const ROUGH_PACE: f64 = 1.0;

/// The weighted sum of the variances that the parameters give `forecast`. `None` if the flow fails.
fn by_parameters(
    system: &System,
    frames: &Frames,
    forecast: &Forecast,
    weights: &[f64],
) -> Option<f64> {
    let start = Phase::new(
        &forecast.states[forecast.lead - 1],
        system.errors.places.len(),
    );
    let stepping = Stepping {
        pace: ROUGH_PACE,
        ..Stepping::EXACT
    };
    let mut flow = Flow::new(&system.with_changes, stepping, start);
    let mut sum = 0.0;
    for n in forecast.frames.clone().skip(forecast.lead) {
        flow.advance(frames.times[n] - frames.times[n - 1]).ok()?;
        let errors = parameter_errors(system, flow.phase());
        for (error, weight) in errors.iter().zip(weights) {
            sum += weight * error * error;
        }
    }
    Some(sum)
}

/// What the noise allows `forecasts`, whose square errors are summed with these `weights` on the coordinates. The sensors add
/// `of_sensors` to that sum. `None` without a random force.
pub(super) fn allowance(
    system: &System,
    frames: &Frames,
    forecasts: &[Forecast],
    weights: &[f64],
    of_sensors: f64,
) -> Option<Allowance> {
    let first = forecasts.iter().find(|own| !own.kicked.is_empty())?;
    let mut expected = of_sensors;
    // The sums of the squares of each position's share tell how many of them count.
    let mut square_shares = 0.0;
    for forecast in forecasts {
        let d = weights.len() / 2;
        let mut shares = vec![0.0; d];
        for (kicked, state) in forecast
            .kicked
            .iter()
            .zip(forecast.states.iter().skip(forecast.lead))
        {
            for (i, weight) in weights.iter().enumerate() {
                shares[i % d] += weight * (kicked[i] - state[i]).powi(2);
            }
        }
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
