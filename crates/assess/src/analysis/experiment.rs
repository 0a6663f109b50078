//! What to record next: the release or the drive whose outcome the model is least sure of.
//!
//! To first order, the information that a recording adds about the parameters grows with the variance of its forecast
//! over that of the noise. That variance holds the spread among rival laws too.

use hamfit_core::Error;
use hamfit_prepare::{Hold, Knots};
use serde::Serialize;

use super::Region;
use super::linear::OperatingPoint;
use crate::{Band, Fitted, Waveform};

/// The releases and the frequencies that are tried.
const RELEASES: usize = 24;
const TONES: usize = 16;
/// Those reach this factor to either side of the motion's own frequency.
const REACH: f64 = 4.0;
/// Each is forecast for this many time scales, three periods, in this many rows; its drive has this many knots to a row.
const SPAN: f64 = 19.0;
const ROWS: usize = 40;
const KNOTS: usize = 10;
/// A release may go this share of the data's range beyond it. The model cannot vouch for more.
const BEYOND: f64 = 0.1;

/// A recording that could be made.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Experiment {
    /// The state to start from, in which nothing moves yet.
    pub start: Vec<f64>,
    /// The input to drive with a sine, if any.
    pub input: Option<String>,
    /// The amplitude of that sine about the input's value at rest, and its frequency in radians per unit of time.
    pub amplitude: f64,
    /// See `amplitude`.
    pub omega: f64,
    /// The root mean square of the forecast's standard errors over the noise. The larger it is, the more is learned.
    pub surprise: f64,
    /// The median of that among all that were tried.
    pub usual_surprise: f64,
}

/// The surprise of `experiment`, whose input has the value `base` at rest. `None` if its motion leaves the data far behind.
fn surprise(
    model: &dyn Fitted,
    region: &Region,
    experiment: &Experiment,
    base: &[f64],
) -> Result<Option<f64>, Error> {
    let dim = model.columns().len();
    let step = SPAN * model.time_scale() / ROWS as f64;
    let mut waveforms = Vec::new();
    for input in &region.inputs {
        let amplitude = if experiment.input.as_ref() == Some(&input.name) {
            experiment.amplitude
        } else {
            0.0
        };
        let times: Vec<f64> = (0..=ROWS * KNOTS)
            .map(|k| k as f64 * step / KNOTS as f64)
            .collect();
        let values = times
            .iter()
            .map(|time| base[input.place] + amplitude * (experiment.omega * time).sin())
            .collect();
        waveforms.push(Waveform {
            signal: input.place - dim,
            knots: Knots::new(times, values),
            hold: Hold::Smooth,
        });
    }
    let scores = &model.summary().scores;
    let noise = |name: &String| {
        scores
            .iter()
            .find(|score| score.column == *name)?
            .noise
            .filter(|&noise| noise > 0.0)
    };
    let mut noises: Vec<(usize, f64)> = model
        .columns()
        .iter()
        .enumerate()
        .filter_map(|(i, name)| Some((i, noise(name)?)))
        .collect();
    if noises.is_empty() {
        // Only sensors were measured. They are taken to show each entry to a hundredth of its spread.
        noises = (0..dim).map(|i| (i, region.spreads[i] / 100.0)).collect();
    }
    let mut motion = model.motion(&experiment.start, waveforms, Band::Uncertainty, None)?;
    let mut squares = 0.0;
    for n in 1..=ROWS {
        let Ok(row) = motion.advance_to(n as f64 * step, step) else {
            return Ok(None);
        };
        let is_far = |i: usize| {
            let [low, high] = region.ranges[i];
            !region.is_speed(i) && (row.state[i] - (low + high) / 2.0).abs() > high - low
        };
        if (0..dim).any(is_far) {
            return Ok(None);
        }
        squares += noises
            .iter()
            .map(|&(i, noise)| (row.standard_errors[i] / noise).powi(2))
            .sum::<f64>();
    }
    Ok(Some((squares / (ROWS * noises.len()) as f64).sqrt())
        .filter(|surprise| surprise.is_finite()))
}

/// The release or the drive, within about the range of the data, that would tell most about `model`.
pub fn next_experiment(model: &dyn Fitted) -> Result<Experiment, Error> {
    let OperatingPoint { region, point, .. } = &OperatingPoint::new(model, None).map_err(|_| {
        Error::usage("the model has no rest within the range of its data, so no release or drive can be named; record other orbits")
    })?;
    let dim = model.columns().len();
    let at_rest = Experiment {
        start: point[..dim].to_vec(),
        input: None,
        amplitude: 0.0,
        omega: 0.0,
        surprise: 0.0,
        usual_surprise: 0.0,
    };
    let mut candidates = Vec::new();
    for k in 0..RELEASES {
        let mut release = at_rest.clone();
        let movable = (0..dim).filter(|&i| i < region.positions || region.positions == 0);
        for (i, stride) in movable.zip(super::rest::strides(dim)) {
            let [low, high] = region.ranges[i];
            // The first two are at the ends of the range.
            let share = if k < 2 {
                k as f64
            } else {
                (k as f64 * stride).fract()
            };
            release.start[i] = low + (high - low) * ((1.0 + 2.0 * BEYOND) * share - BEYOND);
        }
        candidates.push(release);
    }
    for input in &region.inputs {
        let [low, high] = region.ranges[input.place];
        for k in 0..TONES {
            candidates.push(Experiment {
                input: Some(input.name.clone()),
                amplitude: (high - low) / 2.0,
                omega: REACH.powf(2.0 * k as f64 / (TONES - 1) as f64 - 1.0) / model.time_scale(),
                ..at_rest.clone()
            });
        }
    }
    let mut tried = Vec::new();
    for candidate in candidates {
        if let Some(surprise) = surprise(model, region, &candidate, point)? {
            tried.push(Experiment {
                surprise,
                ..candidate
            });
        }
    }
    tried.sort_by(|a, b| a.surprise.total_cmp(&b.surprise));
    let usual_surprise = tried
        .get(tried.len() / 2)
        .map_or(0.0, |usual| usual.surprise);
    let best = tried.pop().ok_or_else(|| {
        Error::usage("every release and drive leaves the range of the data, as for an unstable plant; record it under feedback")
    })?;
    Ok(Experiment {
        usual_surprise,
        ..best
    })
}
