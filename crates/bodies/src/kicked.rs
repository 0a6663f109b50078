//! One course of the bodies under their random force.

use hamfit_pairs::{Diverged, Flow, Forces, Phase, Record, Stepping};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

/// The force acts as kicks: so many in a time scale, and at least so many in one call. Two give a position 15/16 of its variance.
const KICKS_PER_TIME_SCALE: f64 = 4.0;
const FEWEST_KICKS: f64 = 2.0;

/// A motion under way, which a seeded random force disturbs.
pub struct Kicked<'a> {
    record: &'a Record,
    flow: Flow<'a>,
    random: StdRng,
}

impl<'a> Kicked<'a> {
    /// The motion from `state` under the `forces` of `record`. `None` if that has no random force.
    pub fn new(
        record: &'a Record,
        forces: &'a Forces,
        stepping: Stepping<'a>,
        state: &[f64],
        seed: u64,
    ) -> Option<Self> {
        (!record.random_force.is_empty()).then(|| Self {
            record,
            flow: Flow::new(forces, stepping, Phase::new(state, 0)),
            random: StdRng::seed_from_u64(seed),
        })
    }

    /// Where it is now.
    pub fn state(&self) -> &[f64] {
        &self.flow.phase().state
    }

    /// Moves each entry `i` of the state by `size(i)`, to either side.
    pub(crate) fn scatter(&mut self, size: impl Fn(usize) -> f64) {
        self.flow.jump(|phase| {
            for (i, value) in phase.state.iter_mut().enumerate() {
                *value += if self.random.random() {
                    size(i)
                } else {
                    -size(i)
                };
            }
        });
    }

    /// Moves on by `time`.
    pub fn advance(&mut self, time: f64) -> Result<(), Diverged> {
        let Record {
            law,
            random_force,
            time_scale,
            rate,
            ..
        } = self.record;
        let wanted = KICKS_PER_TIME_SCALE * (time / (rate * time_scale)).abs();
        let kicks = wanted.ceil().max(FEWEST_KICKS);
        let between = time / kicks;
        let size = |i: usize| match i.checked_sub(3 * law.bodies()) {
            Some(j) if j % 3 < law.space => random_force[j / 3] * between.abs().sqrt(),
            _ => 0.0,
        };
        for _ in 0..kicks as usize {
            self.flow.advance(between / 2.0)?;
            self.scatter(size);
            self.flow.advance(between / 2.0)?;
        }
        Ok(())
    }
}
