//! The gain and the phase from each input to each output: C (iω − A)⁻¹ B + D, and the input's delay.

use faer::Mat;
use hamfit_core::{Error, short_way};
use serde::Serialize;

use super::linear::{Matrices, OperatingPoint, Pole};
use super::{error_at, region_of};
use crate::Fitted;

/// The frequencies of a response, unless they are given: this many, reaching this factor beyond the poles.
const FREQUENCIES: usize = 200;
const REACH: f64 = 10.0;

/// The steady answer of one output to a small sine in one input.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Gain {
    /// The input's name.
    pub input: String,
    /// The output's name.
    pub output: String,
    /// The frequency, in radians per unit of time.
    pub omega: f64,
    /// The output's amplitude over the input's.
    pub gain: f64,
    /// Its lead in radians, with any delay. It has no jumps by whole turns from one frequency to the next.
    pub phase: f64,
    /// Their standard errors.
    pub gain_error: Option<f64>,
    /// See `gain_error`.
    pub phase_error: Option<f64>,
}

/// Frequencies in even ratios, around those of `poles` and the model's time scale.
fn frequencies(model: &dyn Fitted, poles: &[Pole]) -> Vec<f64> {
    let own = model.time_scale().recip();
    let sizes = poles.iter().map(|pole| pole.real.hypot(pole.imag));
    // A pole far from the motion's own frequency is that of a steep friction.
    let sizes = || {
        sizes
            .clone()
            .filter(|size| (own / REACH..own * REACH).contains(size))
    };
    let low = sizes().fold(own, f64::min) / REACH;
    let high = sizes().fold(own, f64::max) * REACH;
    (0..FREQUENCIES)
        .map(|k| low * (high / low).powf(k as f64 / (FREQUENCIES - 1) as f64))
        .collect()
}

/// The response about the state `at` or about rest, for each input, output and frequency in that order; and what to
/// know about it. Without `omegas`, they span the poles.
pub fn response(
    model: &dyn Fitted,
    at: Option<&[f64]>,
    omegas: &[f64],
) -> Result<(Vec<Gain>, Vec<String>), Error> {
    if region_of(model)?.inputs.is_empty() {
        return Err(Error::usage(
            "the model has no input, so it has no response; fit it with --input, or see its poles with `linearize`",
        ));
    }
    if let Some(omega) = omegas
        .iter()
        .find(|omega| !(omega.is_finite() && **omega >= 0.0))
    {
        return Err(Error::usage(format!(
            "a frequency is {omega}; give numbers of zero or more"
        )));
    }
    let sliding = model.without_sticking();
    let model = sliding.as_deref().unwrap_or(model);
    let place = OperatingPoint::new(model, at)?;
    let OperatingPoint { region, point, .. } = &place;
    let poles = place.poles(model)?;
    let omegas = if omegas.is_empty() {
        frequencies(model, &poles)
    } else {
        omegas.to_vec()
    };
    let outputs = model.outputs();
    // The gain and the phase, for each input, output and frequency.
    let polar =
        |matrices: &Matrices| {
            let transfers: Vec<[Mat<f64>; 2]> = omegas
                .iter()
                .map(|&omega| matrices.transfer(omega))
                .collect();
            let mut values = Vec::new();
            for j in 0..region.inputs.len() {
                for k in 0..outputs.len() {
                    values.extend(transfers.iter().map(|[re, im]| {
                        [re[(k, j)].hypot(im[(k, j)]), im[(k, j)].atan2(re[(k, j)])]
                    }));
                }
            }
            values
        };
    let values = polar(&Matrices::new(model, region, point));
    if let Some(n) = values.iter().position(|[gain, _]| !gain.is_finite()) {
        let omega = omegas[n % omegas.len()];
        return Err(Error::usage(format!(
            "the gain at ω = {omega} is infinite, since a pole lies there; give other frequencies"
        )));
    }
    let turn = Some(std::f64::consts::TAU);
    let changes = |other: &dyn Fitted| {
        let Some(point) = place.of(other) else {
            return vec![f64::NAN; 2 * values.len()];
        };
        let theirs = polar(&Matrices::new(other, region, &point));
        theirs
            .iter()
            .zip(&values)
            .flat_map(|(new, old)| [new[0] - old[0], short_way(new[1] - old[1], turn)])
            .collect()
    };
    let errors = model.errors_of(&changes, poles.len());
    let mut gains = Vec::new();
    let mut before = 0.0;
    for (n, [gain, phase]) in values.iter().enumerate() {
        let input = &region.inputs[n / omegas.len() / outputs.len()];
        let omega = omegas[n % omegas.len()];
        before = if n % omegas.len() == 0 {
            *phase
        } else {
            before + short_way(phase - before, turn)
        };
        gains.push(Gain {
            input: input.name.clone(),
            output: outputs[n / omegas.len() % outputs.len()].clone(),
            omega,
            gain: *gain,
            phase: before - omega * input.delay,
            gain_error: error_at(&errors, 2 * n),
            phase_error: error_at(&errors, 2 * n + 1)
                .map(|error| error.hypot(omega * input.delay_error)),
        });
    }
    let mut notes = place.notes(model, sliding.is_some());
    if poles.iter().any(|pole| pole.real > 0.0) {
        notes.push(
            "The model is unstable here, so it shows this response only under feedback.".to_owned(),
        );
    }
    Ok((gains, notes))
}
