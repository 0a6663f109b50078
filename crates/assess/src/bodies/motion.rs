//! The motion of the bodies, in the user's columns.

use hamfit_bodies::{Frames, Kicked};
use hamfit_core::{Error, States, listed};
use hamfit_data::Dataset;
use hamfit_pairs::{Cast, Flow, Phase, Record, Stepping, System};
use hamfit_solve::Budget;

use crate::motion::{Motion, diverged};
use crate::{Band, Bodies, Uncertain};

/// The runs from which a band is found where no derivative gives it. They give an error to 14%.
pub(super) const DRAWS: u64 = 24;
/// The pace of a motion of which only the errors count.
pub(super) const ROUGH_PACE: f64 = 1.0;

struct Moving<'a> {
    bodies: &'a System,
    flow: Flow<'a>,
    has_errors: bool,
    /// The noise of each coordinate, and some courses under the random force, if a new measurement is meant.
    noise: Vec<f64>,
    courses: Vec<Kicked<'a>>,
}

/// The standard error that the parameters give each entry of `phase`, which carries its changes by them.
pub(super) fn parameter_errors(system: &System, phase: &Phase) -> Vec<f64> {
    let count = system.errors.places.len();
    let slopes = States::from_fn(count, phase.state.len(), |j, i| phase.changes_of(i)[j]);
    system.errors.along(slopes)
}

impl Motion for Moving<'_> {
    fn advance_to(&mut self, time: f64, dt: f64) -> Result<Uncertain, Error> {
        let Record { law, rate, .. } = &self.bodies.record;
        let before = law.trimmed(&self.flow.phase().state);
        let failure = |_| diverged(time - dt, &before);
        self.flow.advance(rate * dt).map_err(failure)?;
        let phase = self.flow.phase();
        let mut deviations = Vec::new();
        if self.has_errors {
            deviations = parameter_errors(self.bodies, phase);
        }
        for course in &mut self.courses {
            course.advance(rate * dt).map_err(failure)?;
            for (i, deviation) in deviations.iter_mut().enumerate() {
                let gap = course.state()[i] - phase.state[i];
                *deviation = deviation.hypot(gap / (DRAWS as f64).sqrt());
            }
        }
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
    let has_errors = band != Band::None;
    let count = if has_errors {
        system.errors.places.len()
    } else {
        0
    };
    let start = system.record.law.padded(from);
    let exact = Stepping {
        budget,
        ..Stepping::EXACT
    };
    let mut moving = Moving {
        bodies: system,
        flow: Flow::new(&system.with_changes, exact, Phase::new(&start, count)),
        has_errors,
        noise: Vec::new(),
        courses: Vec::new(),
    };
    if band == Band::Scatter {
        let rough = Stepping {
            pace: ROUGH_PACE,
            ..exact
        };
        let course =
            |seed: u64| Kicked::new(&system.record, &system.with_changes, rough, &start, seed);
        moving.noise = bodies.noise();
        moving.courses = (0..DRAWS).filter_map(course).collect();
    }
    moving
}

/// The frames of `data`, which must hold the bodies of the fit.
pub(super) fn frames_of(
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
