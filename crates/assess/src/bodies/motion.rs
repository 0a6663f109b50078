//! The motion of the bodies, in the user's columns.

use hamfit_bodies::Frames;
use hamfit_core::{Error, ErrorKind, States, listed};
use hamfit_data::Dataset;
use hamfit_pairs::{Cast, Flow, Phase, Record, Stepping, System};
use hamfit_solve::Budget;
use rayon::prelude::*;

use crate::motion::{Motion, diverged};
use crate::{Followed, Uncertain};

/// Unless it is given, the lead spans a time scale, within these many rows.
const LEADS: [usize; 2] = [3, 1000];

struct Moving<'a> {
    bodies: &'a System,
    flow: Flow<'a>,
    /// The number of parameters whose changes it carries, if errors are wanted.
    count: Option<usize>,
}

impl Motion for Moving<'_> {
    fn advance_to(&mut self, time: f64, dt: f64) -> Result<Uncertain, Error> {
        let Record { law, rate, .. } = &self.bodies.record;
        let before = law.trimmed(&self.flow.phase().state);
        self.flow
            .advance(rate * dt)
            .map_err(|_| diverged(time - dt, &before))?;
        let phase = self.flow.phase();
        let slopes =
            |count: usize| States::from_fn(count, phase.state.len(), |j, i| phase.changes_of(i)[j]);
        let deviations = self
            .count
            .map(|count| self.bodies.errors.along(slopes(count)))
            .unwrap_or_default();
        Ok(Uncertain {
            state: law.trimmed(&phase.state),
            standard_errors: law.trimmed(&deviations),
        })
    }
}

/// The motion from `from`, with or without its standard errors.
pub(super) fn motion<'a>(
    system: &'a System,
    from: &[f64],
    has_errors: bool,
    budget: Option<&'a Budget<'a>>,
) -> impl Motion + use<'a> {
    let count = has_errors.then_some(system.errors.places.len());
    let phase = Phase::new(&system.record.law.padded(from), count.unwrap_or(0));
    Moving {
        bodies: system,
        flow: Flow::new(
            &system.with_changes,
            Stepping {
                budget,
                ..Stepping::EXACT
            },
            phase,
        ),
        count,
    }
}

/// The frames of `data`, which must hold the bodies of the fit.
pub fn frames_of(
    system: &System,
    data: &Dataset,
    measured: &hamfit_core::Trajectories,
) -> Result<Frames, Error> {
    let Record {
        law,
        cast,
        rate,
        has_velocities,
        ..
    } = &system.record;
    let dataset = data;
    let is_alike = |own: Cast| own.space == cast.space && own.species == cast.species;
    let cell = dataset.atoms.as_ref().and_then(|atoms| atoms.cell);
    let has_other_box = cell
        .zip(law.cell)
        .is_some_and(|(a, b)| (a.reach() / b.reach() - 1.0).abs() > f64::EPSILON.sqrt());
    if !Cast::new(dataset, Some(cast.space)).is_some_and(is_alike)
        || has_other_box
        || dataset.second == hamfit_data::Second::Momenta
    {
        let problem = format!(
            "the model was fitted to {}; give a file of the same bodies, in the same order and box",
            listed(&cast.names)
        );
        return Err(Error::usage(problem).within(&dataset.files));
    }
    let columns = if *has_velocities {
        dataset.positions + dataset.seconds
    } else {
        dataset.positions
    };
    Ok(Frames::of_law(&measured.leading(columns), law, *rate))
}

pub(super) fn follow(
    system: &System,
    data: &Dataset,
    lead: Option<usize>,
    budget: &Budget<'_>,
) -> Result<Vec<Followed>, Error> {
    let Record {
        law,
        residuals,
        rate,
        time_scale,
        ..
    } = &system.record;
    let all = &data.trajectories;
    let intervals = all
        .runs()
        .flat_map(|rows| all.times()[rows].array_windows().map(|[a, b]| b - a));
    let usual = (time_scale / hamfit_prepare::median(intervals.collect()).unwrap_or(1.0)) as usize;
    let lead = lead.unwrap_or(usual.clamp(LEADS[0], LEADS[1])).max(1);
    let follow_run = |(trajectory, rows): (usize, std::ops::Range<usize>)| {
        let place = format!("{}, run {}", data.files, trajectory + 1);
        let mut measured = hamfit_core::Trajectories::new(all.dim());
        for n in rows.clone().take(lead) {
            measured.push(all.times()[n], all.row(n));
        }
        let frames = frames_of(system, data, &measured)?;
        let shows_state = |rows: &&std::ops::Range<usize>| {
            rows.len() > 1 || frames.state(rows.start).iter().all(|x| x.is_finite())
        };
        let first = frames.stretches.iter().rfind(shows_state);
        let first = first.ok_or_else(|| {
            Error::data(format!(
                "its first {lead} row(s) do not show the whole state; raise --lead"
            ))
            .within(&place)
        })?;
        let times: Vec<f64> = all.times()[rows.clone()]
            .iter()
            .map(|time| rate * time)
            .collect();
        let states = hamfit_bodies::follow(law, residuals, &frames, first, &times, budget).map_err(|_| {
                let problem = "the simulation diverged: the motion runs off to infinity or into a singularity; check that the file's units are those of the fit";
                Error::new(ErrorKind::Diverged, problem).within(&place)
            })?;
        let row = |(n, state): (usize, Vec<f64>)| Followed {
            trajectory,
            time: all.times()[n],
            values: [
                law.trimmed(&state),
                vec![system.energy.at_velocities(&state)],
            ]
            .concat(),
        };
        Ok(rows.zip(states).map(row).collect::<Vec<_>>())
    };
    let runs: Result<Vec<Vec<Followed>>, Error> = all
        .runs()
        .enumerate()
        .collect::<Vec<_>>()
        .into_par_iter()
        .map(follow_run)
        .collect();
    Ok(runs?.into_iter().flatten().collect())
}
