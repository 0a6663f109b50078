//! The small swings of a few bodies about a stable rest.

use hamfit_bodies::Frames;
use hamfit_core::{States, VectorField};
use hamfit_pairs::{Forces, Law, MOST_SEPARATE, Neighbours, Record, System};
use hamfit_prepare::spread_out;

use crate::{Mode, swings};

/// Rest is sought downhill from this many frames: those of the lowest potential, among so many.
const STARTS: usize = 4;
const FRAMES: usize = 500;
/// A force changes much over this share of the closest distance.
const REACH: f64 = 0.2;

/// The field of the coordinates that move, in the data's unit of time. The others stay as they are in `base`.
struct Moving<'a> {
    forces: Forces,
    base: &'a [f64],
    /// Their places in a whole state.
    places: Vec<usize>,
    rate: f64,
    /// Of the positions and of the velocities.
    scales: [f64; 2],
}

impl Moving<'_> {
    /// The whole state, for the one state `y`.
    fn whole(&self, y: &States) -> Vec<f64> {
        let mut state = self.base.to_vec();
        state.resize(2 * self.base.len(), 0.0);
        for (i, &place) in self.places.iter().enumerate() {
            state[place] = y.row(i)[0];
        }
        state
    }
}

impl VectorField for Moving<'_> {
    fn dim(&self) -> usize {
        self.places.len()
    }

    fn eval(&self, y: &States, out: &mut States) {
        let rates = self.forces.rates(&self.whole(y));
        *out = States::from_fn(self.dim(), 1, |i, _| self.rate * rates[self.places[i]]);
    }

    fn jacobian(&self, y: &States, out: &mut States) {
        let d = self.base.len();
        let matrix = self.forces.jacobian(&self.whole(y)[..d]);
        let dim = self.dim();
        *out = States::from_fn(dim * dim, 1, |n, _| {
            self.rate * matrix[self.places[n / dim] * 2 * d + self.places[n % dim]]
        });
    }

    fn scale(&self, i: usize) -> f64 {
        self.scales[2 * i / self.dim()]
    }
}

/// The length over which a force changes much.
pub(super) fn reach(record: &Record) -> Option<f64> {
    let closest = record
        .extents
        .iter()
        .flatten()
        .map(|[low, _]| *low)
        .reduce(f64::min)?;
    Some(REACH * closest)
}

/// The swings under `law` about the stable rest near the positions `start`, and the positions there.
fn swings_near(system: &System, law: &Law, start: &[f64]) -> Option<(Vec<Mode>, Vec<f64>)> {
    let record = &system.record;
    let d = start.len();
    let moves = |&i: &usize| i % 3 < law.space && !law.still.contains(&(i % d / 3));
    let length = reach(record)?;
    let field = Moving {
        forces: Forces::new(law, &[]),
        base: start,
        places: (0..2 * d).filter(moves).collect(),
        rate: record.rate,
        scales: [length, length / (record.rate * record.time_scale)],
    };
    let y = States::from_fn(field.dim(), 1, |i, _| {
        start.get(field.places[i]).copied().unwrap_or(0.0)
    });
    let is_damped = law.friction.iter().any(|&gamma| gamma != 0.0);
    let (modes, rest) = swings(&field, y, record.time_scale, is_damped)?;
    Some((modes, field.whole(&rest)[..d].to_vec()))
}

/// The positions at the lowest stable rest near `frames`, at distances that those show. There are none for orbits, for
/// many bodies and in a box.
pub(super) fn find_rest(system: &System, frames: &Frames) -> Vec<f64> {
    let law = &system.record.law;
    if law.cell.is_some() || law.bodies() > MOST_SEPARATE {
        return Vec::new();
    }
    let energy = |x: &[f64]| {
        system
            .energy
            .forces()
            .potential_energy(x, &mut Neighbours::default())
    };
    let all: Vec<usize> = (0..frames.times.len()).collect();
    let mut starts: Vec<(f64, &[f64])> = spread_out(&all, FRAMES)
        .into_iter()
        .map(|n| frames.positions(n))
        .map(|x| (energy(x), x))
        .collect();
    starts.sort_by(|a, b| a.0.total_cmp(&b.0));
    let found = starts
        .iter()
        .take(STARTS)
        .filter_map(|(_, x)| swings_near(system, law, &system.energy.downhill(x)));
    let mut rests = found.map(|(_, rest)| rest);
    rests
        .find(|rest| system.covers_positions(rest))
        .unwrap_or_default()
}

/// The modes about that rest, slowest first.
pub(super) fn modes(system: &System) -> Vec<Mode> {
    let record = &system.record;
    let modes_of = |law: &Law| swings_near(system, law, &record.rest).map(|(modes, _)| modes);
    let Some(mut modes) = (!record.rest.is_empty())
        .then(|| modes_of(&record.law))
        .flatten()
    else {
        return Vec::new();
    };
    let count = modes.len();
    let errors = system.errors.of(&record.law, |law| {
        match modes_of(law).filter(|own| own.len() == count) {
            Some(own) => own
                .iter()
                .flat_map(|mode| [mode.omega, mode.decay])
                .collect(),
            None => vec![f64::NAN; 2 * count],
        }
    });
    for (mode, errors) in modes.iter_mut().zip(errors.chunks(2)) {
        mode.omega_error = Some(errors[0]).filter(|error| error.is_finite());
        mode.decay_error = Some(errors[1]).filter(|error| error.is_finite());
    }
    modes
}
