//! Free runs from a start that is fitted to a few frames.

use std::ops::Range;

use hamfit_pairs::{Diverged, Forces, Law, Phase, Stepping};
use hamfit_solve::Budget;
use rayon::prelude::*;

use crate::frames::FEWEST;
use crate::solved::middle;
use crate::weights::Weights;
use crate::windows::{MOST_STEPS, Method, Trial, shoot};
use crate::{Frames, spread};

/// The most forecasts.
const MOST_FORECASTS: usize = 24;
/// The frames that give a forecast its start span this share of its own time.
const LEAD_SHARE: f64 = 1.0 / 6.0;
/// The pace of a forecast that is only scored. Its error is then below a millionth.
const SCORING_PACE: f64 = 0.5;

/// A free run over some frames.
#[derive(Debug)]
pub struct Forecast {
    /// Those frames.
    pub frames: Range<usize>,
    /// How many of them gave the start.
    pub lead: usize,
    /// The state in each. There is none if the run diverged.
    pub states: Vec<Vec<f64>>,
}

/// The most frames, up to those `wanted`, that a start under `law` can be fitted to.
pub fn longest_lead(law: &Law, wanted: usize) -> usize {
    match Method::for_positions(law.space * law.bodies()) {
        Method::Local => FEWEST,
        _ => wanted,
    }
}

/// A frame of `lead`, and the state in it that fits the lead best.
fn start(
    forces: &Forces,
    residuals: &[f64],
    frames: &Frames,
    lead: &Range<usize>,
    stepping: Stepping<'_>,
) -> Result<(usize, Vec<f64>), Diverged> {
    let method = Method::shooting(frames);
    let lead = if method == Method::Local {
        lead.end - lead.len().min(FEWEST)..lead.end
    } else {
        lead.clone()
    };
    let mut residuals = residuals.to_vec();
    residuals.resize(frames.channel_count(), f64::INFINITY);
    let trial = Trial {
        frames,
        forces,
        free: 0,
        weights: &Weights::new(residuals),
        stepping,
    };
    Ok((middle(&lead), trial.start(method, &lead, 1)?))
}

fn run(
    forces: &Forces,
    residuals: &[f64],
    frames: &Frames,
    lead: &Range<usize>,
    times: &[f64],
    stepping: Stepping<'_>,
) -> Result<Vec<Vec<f64>>, Diverged> {
    let (centre, state) = start(forces, residuals, frames, lead, stepping)?;
    let from = times.partition_point(|&time| time < frames.times[centre]);
    let mut states = vec![Vec::new(); times.len()];
    shoot(
        forces,
        stepping,
        &Phase::new(&state, 0),
        times,
        from,
        |n, phase| states[n].clone_from(&phase.state),
    )?;
    Ok(states)
}

/// The state at each of `times`, from a start that is fitted to the frames `lead`, whose times are among them.
/// `residuals` are those of the fit.
pub fn follow(
    law: &Law,
    residuals: &[f64],
    frames: &Frames,
    lead: &Range<usize>,
    times: &[f64],
    budget: &Budget<'_>,
) -> Result<Vec<Vec<f64>>, Diverged> {
    run(
        &Forces::new(law, &[]),
        residuals,
        frames,
        lead,
        times,
        Stepping {
            budget: Some(budget),
            ..Stepping::EXACT
        },
    )
}

/// Forecasts within the stretches of `frames`, each over the time `horizon` if there is room. There are none if
/// they overdraw the `budget`.
pub fn forecasts(
    law: &Law,
    residuals: &[f64],
    frames: &Frames,
    horizon: f64,
    budget: Option<&Budget<'_>>,
) -> Vec<Forecast> {
    let ahead = (horizon / frames.interval()).clamp(1.0, frames.times.len().max(1) as f64);
    let lead_of = |ahead: f64| match Method::shooting(frames) {
        Method::FreeStart => ((LEAD_SHARE * ahead) as usize).max(FEWEST),
        _ => FEWEST,
    };
    let mut windows = frames.windows(lead_of(ahead) + ahead as usize);
    windows.retain(|window| window.len() > FEWEST);
    let forces = Forces::new(law, &[]);
    let forecast = |window: Range<usize>| {
        let lead = lead_of(ahead.min(window.len() as f64));
        let rows = window.start..window.end.min(window.start + lead + ahead as usize);
        let stepping = Stepping {
            pace: SCORING_PACE,
            most_steps: MOST_STEPS,
            budget,
            ..Stepping::EXACT
        };
        let states = run(
            &forces,
            residuals,
            frames,
            &(rows.start..rows.start + lead),
            &frames.times[rows.clone()],
            stepping,
        );
        Forecast {
            frames: rows,
            lead,
            states: states.unwrap_or_default(),
        }
    };
    let forecasts = spread(&windows, MOST_FORECASTS)
        .into_par_iter()
        .map(forecast)
        .collect();
    if budget.is_some_and(Budget::is_overdrawn) {
        return Vec::new();
    }
    forecasts
}
