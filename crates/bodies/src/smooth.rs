//! The state of bodies under a random force, from all frames.

use std::ops::Range;

use hamfit_pairs::{Diverged, Flow, Phase, Record, Stepping};
use hamfit_solve::{Budget, Rows};

use crate::Frames;
use crate::departures::{Departures, members};
use crate::kalman::Covariance;
use crate::windows::{Finished, Method, Trial};

/// The estimate at one time.
#[derive(Debug, Clone)]
pub struct Smoothed {
    /// The positions, then the velocities.
    pub state: Vec<f64>,
    /// The variance of each.
    pub variances: Vec<f64>,
}

/// The estimate in each frame of `stretch`. In one that is too short to be smoothed, it is the filter's.
fn in_stretch(
    trial: &Trial<'_>,
    stretch: &Range<usize>,
    time_scale: f64,
    budget: &Budget<'_>,
) -> Result<Vec<Smoothed>, Diverged> {
    let frames = trial.frames;
    let dim = frames.dim();
    let windows = [trial.solve(Method::Filtered, stretch, &[], &mut Rows::new(0))?];
    let filtered = |n: usize| Smoothed {
        state: windows[0].state(n).to_vec(),
        variances: vec![0.0; dim],
    };
    let mut smoothed: Vec<Smoothed> = stretch.clone().map(filtered).collect();
    for (group, noise) in trial.weights.noise.iter().enumerate() {
        let members = members(frames, group);
        let places = |member: usize| [0, dim / 2].map(|offset| offset + members[member][0].0);
        let deviations = Covariance::after(stretch.len(), noise, frames).deviations();
        for own in &mut smoothed {
            for (i, deviation) in
                (0..members.len()).flat_map(|k| places(k).into_iter().zip(deviations))
            {
                own.variances[i] = deviation * deviation;
            }
        }
        let departures =
            Departures::new(frames, &windows, trial.weights, &members, noise, time_scale);
        let estimates = departures.and_then(|own| own.smoothed(budget.stop()));
        for estimates in estimates.iter().flatten() {
            for (k, row) in estimates.rows.clone().enumerate() {
                let (member, n) = (row / stretch.len(), row % stretch.len());
                for (j, i) in places(member).into_iter().enumerate() {
                    let uncorrected = windows[0].uncorrected[n * dim + i];
                    smoothed[n].state[i] = uncorrected + estimates.states[2 * k + j];
                    smoothed[n].variances[i] = estimates.variances[2 * k + j];
                }
            }
        }
    }
    Ok(smoothed)
}

/// The estimate after `time` more, in which nothing was measured.
fn carried_on(trial: &Trial<'_>, known: &Smoothed, time: f64) -> Result<Smoothed, Diverged> {
    let mut flow = Flow::new(trial.forces, trial.stepping, Phase::new(&known.state, 0));
    flow.advance(time)?;
    let d = known.state.len() / 2;
    let mut variances = known.variances.clone();
    for i in 0..d {
        if let Some(channel) = trial.frames.channels[i] {
            let growth = trial.weights.noise[channel / 2].force[1].powi(2) * time.abs();
            variances[i] += time * time * (variances[d + i] + growth / 3.0);
            variances[d + i] += growth;
        }
    }
    Ok(Smoothed {
        state: flow.phase().state.clone(),
        variances,
    })
}

/// The estimate at each of `times`, from the `frames` of one run of the bodies of `record`. Those must have a random force. A time
/// without a frame is reached from the nearest.
pub fn smooth(
    record: &Record,
    frames: &Frames,
    times: &[f64],
    budget: &Budget<'_>,
) -> Result<Vec<Smoothed>, Diverged> {
    let stepping = Stepping {
        budget: Some(budget),
        ..Stepping::EXACT
    };
    let finished = Finished::new(record, frames);
    let trial = &finished.trial(frames, stepping);
    let mut known = Vec::new();
    for stretch in frames
        .stretches
        .iter()
        .filter(|rows| frames.shows_state(rows))
    {
        let own = in_stretch(trial, stretch, record.time_scale * record.rate, budget)?;
        known.extend(frames.times[stretch.clone()].iter().zip(own));
    }
    let at = |&time: &f64| {
        let after = known.partition_point(|&(&own, _)| own < time);
        let near = known.iter().skip(after.saturating_sub(1)).take(2);
        let gaps = near.map(|(own, estimate)| (time - **own, estimate));
        let nearest = gaps.min_by(|a, b| a.0.abs().total_cmp(&b.0.abs()));
        let (gap, estimate) = nearest.ok_or(Diverged)?;
        carried_on(trial, estimate, gap)
    };
    times.iter().map(at).collect()
}
