//! The motion of the bodies, in the user's columns.

use hamfit_bodies::Frames;
use hamfit_core::{Error, States, listed};
use hamfit_data::Dataset;
use hamfit_pairs::{Cast, Flow, Phase, Record, Stepping, System};
use hamfit_solve::Budget;

use crate::motion::{Motion, diverged};
use crate::{Band, Bodies, Uncertain};

struct Moving<'a> {
    bodies: &'a System,
    flow: Flow<'a>,
    /// The number of parameters whose changes it carries, if errors are wanted.
    count: Option<usize>,
    /// The noise of each coordinate, if a new measurement is meant.
    noise: Vec<f64>,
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
        let mut standard_errors = law.trimmed(&deviations);
        for (error, noise) in standard_errors.iter_mut().zip(&self.noise) {
            *error = error.hypot(*noise);
        }
        Ok(Uncertain {
            state: law.trimmed(&phase.state),
            standard_errors,
        })
    }
}

/// The motion from `from`, with the standard errors of this `band`.
pub(super) fn motion<'a>(
    bodies: &'a Bodies,
    from: &[f64],
    band: Band,
    budget: Option<&'a Budget<'a>>,
) -> impl Motion + use<'a> {
    let system = &bodies.system;
    let count = (band != Band::None).then_some(system.errors.places.len());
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
        noise: if band == Band::Scatter {
            bodies.noise()
        } else {
            Vec::new()
        },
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
