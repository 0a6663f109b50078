//! Bodies beside the runs of a file.
//!
//! Their start is fitted without a Jacobian, so its error is found by a parametric bootstrap: the lead is disturbed by noise
//! of the size that the fit saw, and the run is made again.

use hamfit_bodies::{Frames, Smoothed, cut_evenly};
use hamfit_core::{Error, Trajectories};
use hamfit_data::Dataset;
use hamfit_prepare::Rows;
use hamfit_solve::Budget;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use rayon::prelude::*;

use super::motion::{DRAWS, frames_of, motion};
use crate::motion::{run_diverged, short_lead};
use crate::{Band, Bodies, Followed, Following, Motion};

/// Unless it is given, the lead spans a time scale, within these many rows.
const LEADS: [usize; 2] = [3, 1000];

/// A free run over `rows` of `data`, from a start that is fitted to the first `lead` of them.
struct Run<'a> {
    bodies: &'a Bodies,
    data: &'a Dataset,
    rows: Rows,
    lead: usize,
    budget: &'a Budget<'a>,
}

impl Run<'_> {
    /// The times of its rows, as the law counts them.
    fn times(&self) -> Vec<f64> {
        let rate = self.bodies.system.record.rate;
        let times = &self.data.trajectories.times()[self.rows.clone()];
        times.iter().map(|time| rate * time).collect()
    }

    /// The frames of the lead, and the last stretch of them that shows a state. With a `draw`, they have noise added.
    fn lead(&self, draw: Option<u64>) -> Result<(Frames, Rows), Error> {
        let all = &self.data.trajectories;
        let noise = draw.map(|_| self.bodies.noise()).unwrap_or_default();
        let mut rng = StdRng::seed_from_u64(draw.unwrap_or(0));
        let mut measured = Trajectories::new(all.dim());
        for n in self.rows.clone().take(self.lead) {
            let mut row = all.row(n).to_vec();
            for (value, noise) in row.iter_mut().zip(&noise) {
                *value += if rng.random() { *noise } else { -noise };
            }
            measured.push(all.times()[n], &row);
        }
        let frames = frames_of(&self.bodies.system, self.data, &measured)?;
        let last = frames
            .stretches
            .iter()
            .rfind(|rows| frames.shows_state(rows));
        let last = last
            .cloned()
            .ok_or_else(|| short_lead(self.lead.min(self.rows.len())))?;
        Ok((frames, last))
    }

    /// The whole state in each row. With a `draw`, the lead has noise added.
    fn states(&self, draw: Option<u64>) -> Result<Vec<Vec<f64>>, Error> {
        let (frames, last) = self.lead(draw)?;
        let record = &self.bodies.system.record;
        hamfit_bodies::follow(record, &frames, &last, &self.times(), self.budget)
            .map_err(|_| run_diverged())
    }

    /// The standard errors of `states` for this `band`: those of the start, and after the lead those of the parameters.
    fn errors(&self, states: &[Vec<f64>], band: Band) -> Result<Vec<Vec<f64>>, Error> {
        let law = &self.bodies.system.record.law;
        let mut variances = vec![vec![0.0; states[0].len()]; states.len()];
        for draw in 0..DRAWS {
            for ((variances, own), other) in variances
                .iter_mut()
                .zip(states)
                .zip(self.states(Some(draw))?)
            {
                for (i, variance) in variances.iter_mut().enumerate() {
                    *variance += (other[i] - own[i]).powi(2) / DRAWS as f64;
                }
            }
        }
        let times = &self.data.trajectories.times()[self.rows.clone()];
        let last = self.lead.min(states.len()) - 1;
        let mut moving = motion(
            self.bodies,
            &law.trimmed(&states[last]),
            band,
            Some(self.budget),
        );
        let mut errors = Vec::new();
        for (n, variances) in variances.iter().enumerate() {
            let dt = if n > last {
                times[n] - times[n - 1]
            } else {
                0.0
            };
            let own = moving
                .advance_to(times[n.max(last)] - times[last], dt)?
                .standard_errors;
            let both = own
                .iter()
                .zip(law.trimmed(variances))
                .map(|(error, variance)| error.hypot(variance.sqrt()));
            errors.push(both.collect());
        }
        Ok(errors)
    }

    /// The state in each row and its standard errors, where a random force acts and all rows are the lead.
    fn smoothed(&self, band: Band) -> Result<[Vec<Vec<f64>>; 2], Error> {
        let record = &self.bodies.system.record;
        let (frames, _) = self.lead(None)?;
        let smoothed = hamfit_bodies::smooth(record, &frames, &self.times(), self.budget);
        let noise = self.bodies.noise();
        let mut states = Vec::new();
        let mut errors = Vec::new();
        for Smoothed { state, variances } in smoothed.map_err(|_| run_diverged())? {
            let own = record.law.trimmed(&variances).into_iter().map(f64::sqrt);
            errors.push(match band {
                Band::None => Vec::new(),
                Band::Scatter => own
                    .zip(&noise)
                    .map(|(error, noise)| error.hypot(*noise))
                    .collect(),
                _ => own.collect(),
            });
            states.push(state);
        }
        Ok([states, errors])
    }

    fn followed(&self, trajectory: usize, band: Band) -> Result<Vec<Followed>, Error> {
        let system = &self.bodies.system;
        let [states, errors] =
            if self.lead >= self.rows.len() && !system.record.random_force.is_empty() {
                self.smoothed(band)?
            } else {
                let states = self.states(None)?;
                let errors = match band {
                    Band::None => vec![Vec::new(); states.len()],
                    _ => self.errors(&states, band)?,
                };
                [states, errors]
            };
        let row = |((n, state), standard_errors): ((usize, Vec<f64>), Vec<f64>)| Followed {
            trajectory,
            time: self.data.trajectories.times()[n],
            values: [
                system.record.law.trimmed(&state),
                vec![system.energy.at_velocities(&state)],
            ]
            .concat(),
            standard_errors,
        };
        Ok(self.rows.clone().zip(states).zip(errors).map(row).collect())
    }
}

pub(super) fn follow(
    bodies: &Bodies,
    data: &Dataset,
    following: Following,
    budget: &Budget<'_>,
) -> Result<Vec<Followed>, Error> {
    let all = &data.trajectories;
    let usual = usual_lead(bodies, data);
    let mut runs = Vec::new();
    for (trajectory, rows) in all.runs().enumerate() {
        let run = |rows: Rows, lead: usize| {
            (
                trajectory,
                Run {
                    bodies,
                    data,
                    rows,
                    lead,
                    budget,
                },
            )
        };
        if following.filter && !bodies.system.record.random_force.is_empty() {
            runs.push(run(rows, usize::MAX));
        } else if following.filter {
            // Without a random force, the estimate in a stretch is the free run that fits all of it.
            let length = hamfit_bodies::longest_lead(&bodies.system.record.law, usual);
            let parts = cut_evenly(std::slice::from_ref(&rows), length);
            runs.extend(parts.into_iter().map(|part| run(part, usize::MAX)));
        } else {
            runs.push(run(rows, following.lead.unwrap_or(usual).max(1)));
        }
    }
    let follow_run = |(trajectory, run): (usize, Run<'_>)| {
        let place = format!("{}, run {}", data.files, trajectory + 1);
        run.followed(trajectory, following.band)
            .map_err(|error| error.within(place))
    };
    let runs: Result<Vec<Vec<Followed>>, Error> = runs.into_par_iter().map(follow_run).collect();
    Ok(runs?.into_iter().flatten().collect())
}

/// The rows that set a start, unless another number is given.
pub(super) fn usual_lead(bodies: &Bodies, data: &Dataset) -> usize {
    let interval = crate::measurements::usual_interval(data);
    ((bodies.system.record.time_scale / interval) as usize).clamp(LEADS[0], LEADS[1])
}
