//! Free runs from a start that is fitted to a few frames. Forecasts and courses have an entry for each axis of the space, as the
//! user's columns do.

use std::f64::consts::TAU;
use std::ops::Range;

use hamfit_pairs::{Diverged, Law, Phase, Record, Stepping};
use hamfit_prepare::count_rows;
use hamfit_solve::{Budget, Rows};
use hamfit_train::{E_FOLDINGS, Forecast};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use rayon::prelude::*;

use crate::frames::{FEWEST, cut_evenly};
use crate::kalman::Covariance;
use crate::solved::middle;
use crate::windows::{Finished, MOST_STEPS, Method, Trial, shoot};
use crate::{Frames, Kicked, spread};

/// The most forecasts.
const MOST_FORECASTS: usize = 24;
/// The frames that give a forecast its start span this share of its own time.
const LEAD_SHARE: f64 = 1.0 / 6.0;

/// The steps of a forecast that is only scored. Their error is below a millionth.
fn scoring<'a>(budget: Option<&'a Budget<'a>>) -> Stepping<'a> {
    const PACE: f64 = 0.5;
    Stepping {
        pace: PACE,
        most_steps: MOST_STEPS,
        budget,
        ..Stepping::EXACT
    }
}

/// The states in the frames of a forecast after its lead, one after another.
pub type Course = Vec<f64>;

/// The most frames, up to those `wanted`, that a start under `law` can be fitted to.
pub fn longest_lead(law: &Law, wanted: usize) -> usize {
    match Method::for_positions(law.space * law.bodies()) {
        Method::Local => FEWEST,
        _ => wanted,
    }
}

/// The state at each of `times`, which hold those of the frames `lead`. It goes on from what those frames show.
fn run(trial: &Trial<'_>, lead: &Range<usize>, times: &[f64]) -> Result<Vec<Vec<f64>>, Diverged> {
    let frames = trial.frames;
    let place = |n: usize| times.partition_point(|&time| time < frames.times[n]);
    let from = |n: usize, state: &[f64]| {
        let mut states = vec![Vec::new(); times.len()];
        let keep = |k: usize, phase: &Phase| states[k].clone_from(&phase.state);
        let start = Phase::new(state, 0);
        shoot(trial.forces, trial.stepping, &start, times, place(n), keep)?;
        Ok(states)
    };
    if !trial.weights.noise.is_empty() {
        let filtered = trial.solve(Method::Filtered, lead, &[], &mut Rows::new(0))?;
        let mut states = from(lead.end - 1, filtered.state(lead.end - 1))?;
        for n in lead.clone() {
            states[place(n)] = filtered.state(n).to_vec();
        }
        return Ok(states);
    }
    let method = Method::shooting(frames);
    let lead = if method == Method::Local {
        lead.end - lead.len().min(FEWEST)..lead.end
    } else {
        lead.clone()
    };
    from(middle(&lead), &trial.start(method, &lead, 1)?)
}

/// The state at each of `times`, from a start that is fitted to the frames `lead`, whose times are among them.
pub fn follow(
    record: &Record,
    frames: &Frames,
    lead: &Range<usize>,
    times: &[f64],
    budget: &Budget<'_>,
) -> Result<Vec<Vec<f64>>, Diverged> {
    let stepping = Stepping {
        budget: Some(budget),
        ..Stepping::EXACT
    };
    run(
        &Finished::new(record, frames).trial(frames, stepping),
        lead,
        times,
    )
}

/// One course under the random force of `record`, through the frames of `forecast` after its lead. It begins as far off that
/// `start` as the lead leaves open. `None` without such a force, or if the course diverges.
fn kicked(
    record: &Record,
    trial: &Trial<'_>,
    forecast: &Forecast,
    start: &[f64],
) -> Option<Course> {
    let frames = trial.frames;
    let seed = forecast.rows.start as u64;
    let mut course = Kicked::new(record, trial.forces, trial.stepping, start, seed)?;
    let noise = trial.weights.noise.iter();
    let known: Vec<[f64; 2]> = noise
        .map(|own| Covariance::after(forecast.lead, own, frames).deviations())
        .collect();
    course.scatter(|i| {
        frames.channels[i % (frames.dim() / 2)]
            .map_or(0.0, |channel| known[channel / 2][2 * i / frames.dim()])
    });
    let mut states = Vec::new();
    for n in forecast.rows.clone().skip(forecast.lead) {
        course.advance(frames.times[n] - frames.times[n - 1]).ok()?;
        states.extend(record.law.trimmed(course.state()));
    }
    Some(states)
}

/// For each of `forecasts` of `frames`, a few other courses after its lead. Each starts from that lead with this `noise` added to its
/// coordinates. A course that diverges is left out, and all are if they overdraw the `budget`.
pub fn from_noisy_leads(
    record: &Record,
    frames: &Frames,
    forecasts: &[Forecast],
    noise: &[f64],
    budget: &Budget<'_>,
) -> Vec<Vec<Course>> {
    let finished = Finished::new(record, frames);
    let noise = record.law.padded(noise);
    let courses = |forecast: &Forecast| {
        let mut random = StdRng::seed_from_u64(forecast.rows.start as u64);
        let mut courses = Vec::new();
        for _ in 0..MOST_FORECASTS.div_ceil(forecasts.len()) {
            let mut part = frames.part(std::slice::from_ref(&forecast.rows));
            part.disturb(|i| if random.random() { noise[i] } else { -noise[i] });
            let trial = finished.trial(&part, scoring(Some(budget)));
            let states = run(&trial, &(0..forecast.lead), &part.times);
            courses
                .extend(states.map(|states| record.law.trimmed(&states[forecast.lead..].concat())));
        }
        courses
    };
    let mut all: Vec<Vec<Course>> = forecasts.par_iter().map(courses).collect();
    all.retain(|_| !budget.is_overdrawn());
    all
}

/// Forecasts within these `stretches` of `frames`. Each spans the period of a typical body if there is room, but only a few time scales
/// under a random force. Under that, each comes with one other course that the bodies might take. There are none if they overdraw
/// the `budget`.
pub fn forecasts(
    record: &Record,
    frames: &Frames,
    stretches: &[Range<usize>],
    budget: Option<&Budget<'_>>,
) -> (Vec<Forecast>, Vec<Course>) {
    let time_scales = if record.random_force.is_empty() {
        TAU
    } else {
        E_FOLDINGS
    };
    let horizon = time_scales * record.time_scale * record.rate;
    let ahead = (horizon / frames.interval()).clamp(1.0, count_rows(stretches).max(1) as f64);
    let lead_of = |ahead: f64| match Method::shooting(frames) {
        Method::FreeStart => ((LEAD_SHARE * ahead) as usize).max(FEWEST),
        _ => FEWEST,
    };
    let mut windows = cut_evenly(stretches, lead_of(ahead) + ahead as usize);
    windows.retain(|window| window.len() > FEWEST);
    let finished = Finished::new(record, frames);
    let trial = &finished.trial(frames, scoring(budget));
    let forecast = |window: Range<usize>| {
        let lead = lead_of(ahead.min(window.len() as f64));
        let rows = window.start..window.end.min(window.start + lead + ahead as usize);
        let first = rows.start..rows.start + lead;
        let states = run(trial, &first, &frames.times[rows.clone()]).unwrap_or_default();
        let forecast = Forecast {
            rows,
            lead,
            history: lead - 1,
            states: states.iter().flat_map(|y| record.law.trimmed(y)).collect(),
            zeros: Vec::new(),
        };
        let start = states.get(lead - 1);
        let course = start.and_then(|start| kicked(record, trial, &forecast, start));
        (forecast, course.unwrap_or_default())
    };
    let windows = spread(&windows, MOST_FORECASTS);
    let forecasts = windows.into_par_iter().map(forecast).unzip();
    if budget.is_some_and(Budget::is_overdrawn) {
        return Default::default();
    }
    forecasts
}
