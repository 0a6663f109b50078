//! What long or wide motions do: Poincaré sections, Lyapunov exponents, and the frequency of a swing of finite size.

use std::f64::consts::TAU;

use hamfit_core::{Error, ErrorKind, Stop, short_way};
use serde::Serialize;

use super::linear::{OperatingPoint, balanced_jacobian};
use super::{Region, error_at, region_of};
use crate::{Band, Fitted};

/// A crossing is sought in steps of this many time scales, and given up after this many steps without one.
const STEP: f64 = 0.2;
const MOST_STEPS: usize = 5000;
/// It is found to this share of a step, in at most this many tries.
const FINE: f64 = 1e-11;
const TRIES: usize = 60;
/// Neighbouring orbits start this many spreads apart, and are brought back to that after this many time scales.
const APART: f64 = 1e-6;
const RENEWAL: f64 = 1.0;
/// The time scales for which they are followed unless that is given, the most that may be given, and the parts of
/// that time whose scatter gives the errors.
const USUAL_SPAN: f64 = 2000.0;
const LONGEST_SPAN: f64 = 1e6;
const PARTS: usize = 10;
/// The amplitudes at which each mode is released, and the steps in which such a swing must come back.
const AMPLITUDES: usize = 8;
const STEPS_OF_A_SWING: usize = 500;

/// A mean rate at which neighbouring orbits part.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Exponent {
    /// The rate, per unit of time.
    pub value: f64,
    /// Its standard error, from the scatter between parts of the orbit. The model is taken as exact.
    pub standard_error: f64,
}

/// One period of a free swing.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Swing {
    /// The number of the mode that it grows from, from 1.
    pub mode: usize,
    /// The column that moves most in that mode.
    pub column: String,
    /// How far from rest that column is released.
    pub amplitude: f64,
    /// 2π over the time until it is furthest out again.
    pub omega: f64,
    /// ln of the ratio of those two distances, over that time.
    pub decay: f64,
    /// Their standard errors.
    pub omega_error: Option<f64>,
    /// See `omega_error`.
    pub decay_error: Option<f64>,
}

/// The state a `time` after `state`.
fn flow(model: &dyn Fitted, state: &[f64], time: f64) -> Result<Vec<f64>, Error> {
    Ok(model
        .motion(state, Vec::new(), Band::None, None)?
        .advance_to(time, time)?
        .state)
}

fn steady_region(model: &dyn Fitted) -> Result<Region, Error> {
    let region = region_of(model)?;
    if region.has_time {
        return Err(Error::usage(
            "the model depends on the time, so its orbits are no curves in its states; sample `simulate` once in each period",
        ));
    }
    Ok(region)
}

fn check_running(stop: &Stop<'_>) -> Result<(), Error> {
    if stop.is_set() {
        return Err(Error::usage("it was stopped before it was complete"));
    }
    Ok(())
}

/// The time until `height` next rises through zero from the state `from`, and the state then. A rise by more than
/// `jump` in one step is an angle that wraps. `None` if there is none within `most` steps.
fn next_crossing(
    model: &dyn Fitted,
    from: &[f64],
    height: &dyn Fn(&[f64]) -> f64,
    jump: f64,
    most: usize,
) -> Result<Option<(f64, Vec<f64>)>, Error> {
    let step = STEP * model.time_scale();
    let mut motion = model.motion(from, Vec::new(), Band::None, None)?;
    let mut before = from.to_vec();
    for n in 1..=most {
        let mut after = motion.advance_to(n as f64 * step, step)?.state;
        let [mut below, mut above] = [height(&before), height(&after)];
        if below >= 0.0 || above < 0.0 || above - below > jump {
            before = after;
            continue;
        }
        // Regula falsi, in which the end that stays is halved, so that both ends close in (the Illinois rule).
        let [mut early, mut late] = [0.0, step];
        let mut was_above = None;
        for _ in 0..TRIES {
            if late - early < FINE * step {
                break;
            }
            // One end may reach the root long before the other. A trial just beside it then closes the bracket.
            let margin = FINE * step / 4.0;
            let time = early + (late - early) * below / (below - above);
            let time = time.clamp(early + margin, late - margin);
            let state = flow(model, &before, time)?;
            let own = height(&state);
            let kept = if was_above == Some(own >= 0.0) {
                0.5
            } else {
                1.0
            };
            was_above = Some(own >= 0.0);
            if own >= 0.0 {
                (late, above, after) = (time, own, state);
                below *= kept;
            } else {
                (early, below) = (time, own);
                above *= kept;
            }
        }
        return Ok(Some(((n - 1) as f64 * step + late, after)));
    }
    Ok(None)
}

/// The first `count` times and states at which the orbit from `from` has `column` rise through `level`.
pub fn section(
    model: &dyn Fitted,
    from: &[f64],
    column: &str,
    level: f64,
    count: usize,
    stop: &Stop<'_>,
) -> Result<Vec<(f64, Vec<f64>)>, Error> {
    let region = steady_region(model)?;
    let names = model.columns();
    let i = names
        .iter()
        .position(|name| name == column)
        .ok_or_else(|| {
            Error::usage(format!(
                "`{column}` is no column of the model, which has {}",
                hamfit_core::listed(names)
            ))
        })?;
    let height = |state: &[f64]| short_way(state[i] - level, region.turns[i]);
    let jump = region.turns[i].map_or(f64::INFINITY, |turn| turn / 2.0);
    let mut points = Vec::new();
    let mut last = (0.0, from.to_vec());
    while points.len() < count {
        check_running(stop)?;
        let Some((time, state)) = next_crossing(model, &last.1, &height, jump, MOST_STEPS)? else {
            break;
        };
        last = (last.0 + time, state);
        points.push(last.clone());
    }
    if points.is_empty() && count > 0 {
        return Err(Error::usage(format!(
            "on that orbit `{column}` never rises through {level}; give another level or start"
        )));
    }
    Ok(points)
}

/// All Lyapunov exponents of the orbit from `from` over this `time`, the largest first (Benettin's method). A first
/// tenth of that time only turns the neighbours into the directions in which they part.
pub fn lyapunov_exponents(
    model: &dyn Fitted,
    from: &[f64],
    time: Option<f64>,
    stop: &Stop<'_>,
) -> Result<Vec<Exponent>, Error> {
    let region = steady_region(model)?;
    let scale = model.time_scale();
    let time = time.unwrap_or(USUAL_SPAN * scale);
    if !(time > 0.0 && time <= LONGEST_SPAN * scale) {
        return Err(Error::usage(format!(
            "the time is {time}; give one above zero, and of at most {:.1e}",
            LONGEST_SPAN * scale
        )));
    }
    let dim = from.len();
    let renewals = (time / (PARTS as f64 * RENEWAL * scale)).ceil() as usize;
    let interval = time / (PARTS * renewals) as f64;
    let mut state = from.to_vec();
    let mut directions: Vec<Vec<f64>> = (0..dim)
        .map(|j| (0..dim).map(|i| f64::from(i == j)).collect())
        .collect();
    let mut rates = vec![vec![0.0; PARTS + 1]; dim];
    for n in 0..(PARTS + 1) * renewals {
        check_running(stop)?;
        let next = flow(model, &state, interval)?;
        for j in 0..dim {
            let neighbour: Vec<f64> = (0..dim)
                .map(|i| state[i] + APART * region.spreads[i] * directions[j][i])
                .collect();
            let moved = flow(model, &neighbour, interval)?;
            let mut gap: Vec<f64> = (0..dim)
                .map(|i| {
                    short_way(moved[i] - next[i], region.turns[i]) / (APART * region.spreads[i])
                })
                .collect();
            for earlier in &directions[..j] {
                let along: f64 = gap.iter().zip(earlier).map(|(a, b)| a * b).sum();
                for i in 0..dim {
                    gap[i] -= along * earlier[i];
                }
            }
            let length = gap.iter().map(|x| x * x).sum::<f64>().sqrt();
            if !length.is_normal() {
                let problem = "neighbouring orbits merge, as where dry friction holds the system, so the exponents have no finite value";
                return Err(Error::new(ErrorKind::Diverged, problem));
            }
            rates[j][n / renewals] += length.ln() / (renewals as f64 * interval);
            directions[j] = gap.iter().map(|x| x / length).collect();
        }
        state = next;
    }
    let mut exponents = Vec::new();
    for rates in &rates {
        let value = rates[1..].iter().sum::<f64>() / PARTS as f64;
        let squares: f64 = rates[1..].iter().map(|rate| (rate - value).powi(2)).sum();
        exponents.push(Exponent {
            value,
            standard_error: (squares / (PARTS * (PARTS - 1)) as f64).sqrt(),
        });
    }
    exponents.sort_by(|a, b| b.value.total_cmp(&a.value));
    Ok(exponents)
}

/// The shapes of the modes of small swings about `place`, slowest first, each with the position that moves most and
/// by one. They are those without friction, which are real: the eigenvectors of M⁻¹K.
fn shapes(model: &dyn Fitted, place: &OperatingPoint) -> Option<Vec<(usize, Vec<f64>)>> {
    let d = place.region.positions;
    let spreads = &place.region.spreads;
    let a = balanced_jacobian(model, &place.region, &place.point)?;
    let stiffness = faer::Mat::from_fn(d, d, |i, j| {
        -(d..2 * d).map(|k| a[(i, k)] * a[(k, j)]).sum::<f64>()
    });
    let (values, vectors) = hamfit_solve::eigenvectors(&stiffness)?;
    let square = |k: usize| values[k].re;
    let mut order: Vec<usize> = (0..d)
        .filter(|&k| square(k) * model.time_scale().powi(2) > 1e-6)
        .collect();
    order.sort_by(|&a, &b| square(a).total_cmp(&square(b)));
    let shape = |k: usize| {
        let entry = |i: usize| vectors[(i, k)];
        let most = (0..d).max_by(|&a, &b| entry(a).norm().total_cmp(&entry(b).norm()))?;
        Some((
            most,
            (0..d)
                .map(|i| (entry(i) / entry(most)).re * spreads[i] / spreads[most])
                .collect(),
        ))
    };
    order.into_iter().map(shape).collect()
}

/// The frequency and the decay of the swing of position `i`, from `rest` moved by `pull`.
fn swing(
    model: &dyn Fitted,
    region: &Region,
    rest: &[f64],
    i: usize,
    pull: &[f64],
) -> Option<[f64; 2]> {
    let mut start = rest[..model.columns().len()].to_vec();
    for (position, pull) in start.iter_mut().zip(pull) {
        *position += pull;
    }
    let side = pull[i].signum();
    let speed = |state: &[f64]| side * model.rates(&[state, &region.settings].concat())[i];
    let turn = |from: &[f64], sign: f64| {
        next_crossing(
            model,
            from,
            &|state| sign * speed(state),
            f64::INFINITY,
            STEPS_OF_A_SWING,
        )
        .ok()?
    };
    let (out, far) = turn(&start, 1.0).filter(|(_, far)| side * (far[i] - rest[i]) < 0.0)?;
    let (back, end) = turn(&far, -1.0)?;
    let ratio = pull[i] / (end[i] - rest[i]);
    (ratio > 0.0).then(|| [TAU / (out + back), ratio.ln() / (out + back)])
}

/// How the frequency and the decay of each mode change with its amplitude, as far as the data reach. A swing that
/// does not come back, because it sticks or goes over the top, is left out.
pub fn backbone(model: &dyn Fitted) -> Result<Vec<Swing>, Error> {
    steady_region(model)?;
    let sliding = model.without_sticking();
    let smooth = sliding.as_deref().unwrap_or(model);
    let place = OperatingPoint::new(smooth, None)?;
    let OperatingPoint { region, point, .. } = &place;
    let mut swings = Vec::new();
    for (mode, (i, shape)) in shapes(smooth, &place)
        .unwrap_or_default()
        .into_iter()
        .enumerate()
    {
        let [low, high] = region.ranges[i].map(|end| end - point[i]);
        let reach = if high >= -low { high } else { low };
        let reach = region.turns[i].map_or(reach, |turn| reach.clamp(-0.45 * turn, 0.45 * turn));
        for k in 1..=AMPLITUDES {
            let amplitude = reach * k as f64 / AMPLITUDES as f64;
            let pull: Vec<f64> = shape.iter().map(|share| share * amplitude).collect();
            let Some([omega, decay]) = swing(model, region, point, i, &pull) else {
                continue;
            };
            let of = |other: &dyn Fitted| {
                let sliding = other.without_sticking();
                let own = place
                    .of(sliding.as_deref().unwrap_or(other))
                    .and_then(|rest| swing(other, region, &rest, i, &pull));
                own.unwrap_or([f64::NAN; 2]).to_vec()
            };
            let errors = model.errors_of(&of, AMPLITUDES * STEPS_OF_A_SWING);
            swings.push(Swing {
                mode: mode + 1,
                column: model.columns()[i].clone(),
                amplitude: amplitude.abs(),
                omega,
                decay,
                omega_error: error_at(&errors, 0),
                decay_error: error_at(&errors, 1),
            });
        }
    }
    if swings.is_empty() {
        return Err(Error::usage(
            "the model does not swing about its rest, so it has no backbone; see its poles with `linearize`",
        ));
    }
    Ok(swings)
}
