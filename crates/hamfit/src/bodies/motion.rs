//! The energy, the rates and the motion of the bodies, in the user's columns.

use hamfit_bodies::Frames;
use hamfit_core::States;
use hamfit_pairs::{Energy, Flow, Phase, Stepping, distances_within};
use hamfit_solve::Budget;
use rayon::prelude::*;

use super::{Bodies, Cast, Record};
use crate::motion::{Motion, diverged};
use crate::summary::listed;
use crate::{Data, Error, ErrorKind, Followed, Uncertain};

/// A distance is covered by the data up to this factor beyond those in them.
const MARGIN: f64 = 1.05;
/// Unless it is given, the lead spans a time scale, within these many rows.
const LEADS: [usize; 2] = [3, 1000];

struct Moving<'a> {
    bodies: &'a Bodies,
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

impl Bodies {
    pub(crate) fn energy(&self, state: &[f64]) -> f64 {
        self.energy.at_velocities(&self.record.law.padded(state))
    }

    pub(crate) fn energy_errors(&self, states: &[f64]) -> Vec<f64> {
        let Record {
            law, unit, columns, ..
        } = &self.record;
        self.errors.of(law, |law| {
            let energy = Energy::new(law, *unit);
            states
                .chunks(columns.len())
                .map(|state| energy.at_velocities(&law.padded(state)))
                .collect()
        })
    }

    pub(crate) fn rates(&self, state: &[f64]) -> Vec<f64> {
        let Record { law, rate, .. } = &self.record;
        let rates = law.trimmed(&self.energy.forces().rates(&law.padded(state)));
        rates.iter().map(|value| rate * value).collect()
    }

    /// Whether every pair is at a distance that the data showed for its potentials.
    pub(crate) fn covers(&self, state: &[f64]) -> bool {
        self.covers_positions(&self.record.law.padded(&state[..state.len() / 2]))
    }

    /// The same for positions `x` with three entries each.
    pub(super) fn covers_positions(&self, x: &[f64]) -> bool {
        let Record { law, extents, .. } = &self.record;
        let mut is_covered = true;
        for (potential, extent) in law.potentials.iter().zip(extents) {
            let [low, high] = extent.unwrap_or([f64::INFINITY, 0.0]);
            distances_within(x, law.cell.as_ref(), potential.range(), |i, j, r| {
                is_covered &= !potential.pairs.holds(law.species[i], law.species[j])
                    || (low / MARGIN..=high * MARGIN).contains(&r);
            });
        }
        is_covered
    }

    /// The motion from `from`, with or without its standard errors.
    pub(crate) fn motion<'a>(
        &'a self,
        from: &[f64],
        has_errors: bool,
        budget: Option<&'a Budget<'a>>,
    ) -> impl Motion + use<'a> {
        let count = has_errors.then_some(self.errors.places.len());
        let phase = Phase::new(&self.record.law.padded(from), count.unwrap_or(0));
        Moving {
            bodies: self,
            flow: Flow::new(
                &self.with_changes,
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
    pub(super) fn frames_of(
        &self,
        data: &Data,
        measured: &hamfit_core::Trajectories,
    ) -> Result<Frames, Error> {
        let Record {
            law,
            cast,
            rate,
            has_velocities,
            ..
        } = &self.record;
        let dataset = &data.dataset;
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

    pub(crate) fn follow(
        &self,
        data: &Data,
        lead: Option<usize>,
        budget: &Budget<'_>,
    ) -> Result<Vec<Followed>, Error> {
        let Record {
            law,
            residuals,
            rate,
            time_scale,
            ..
        } = &self.record;
        let all = &data.dataset.trajectories;
        let intervals = all
            .runs()
            .flat_map(|rows| all.times()[rows].array_windows().map(|[a, b]| b - a));
        let usual =
            (time_scale / hamfit_prepare::median(intervals.collect()).unwrap_or(1.0)) as usize;
        let lead = lead.unwrap_or(usual.clamp(LEADS[0], LEADS[1])).max(1);
        let follow_run = |(trajectory, rows): (usize, std::ops::Range<usize>)| {
            let place = format!("{}, run {}", data.dataset.files, trajectory + 1);
            let mut measured = hamfit_core::Trajectories::new(all.dim());
            for n in rows.clone().take(lead) {
                measured.push(all.times()[n], all.row(n));
            }
            let frames = self.frames_of(data, &measured)?;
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
                values: [law.trimmed(&state), vec![self.energy.at_velocities(&state)]].concat(),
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
}
