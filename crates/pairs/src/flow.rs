//! The motion under a law, together with its changes.
//!
//! The changes obey the linearised equations, and take the very same steps as the state. So they are the exact
//! derivatives of the computed motion.

use std::sync::Mutex;

use hamfit_core::{Integrator, Stages, States, VectorField};
use hamfit_solve::Budget;

use crate::{Forces, Neighbours};

/// A step that is this share of the time to cover is lost in its rounding. An orbit that needs one is at a singularity.
const SHORTEST: f64 = 1e-12;

/// The symmetric Runge–Kutta–Nyström splitting SRKN₁₁ᵇ of order six (Blanes and Moan, 2002): the first half of its kicks
/// and drifts, less the middle ones, which make each sum one.
const KICKS: [f64; 5] = [
    0.041_464_998_518_262_4,
    0.198_128_671_918_067,
    -0.040_006_192_104_153_3,
    0.075_253_984_301_580_7,
    -0.011_511_387_420_687_9,
];
const DRIFTS: [f64; 5] = [
    0.123_229_775_946_271,
    0.290_553_797_799_558,
    -0.127_049_212_625_417,
    -0.246_331_761_062_075,
    0.357_208_872_795_928,
];
const STAGES: usize = 2 * DRIFTS.len() + 1;

fn kick(stage: usize) -> f64 {
    let middle = || 0.5 - KICKS.iter().sum::<f64>();
    KICKS
        .get(stage.min(STAGES - stage))
        .copied()
        .unwrap_or_else(middle)
}

fn drift(stage: usize) -> f64 {
    let middle = || 1.0 - 2.0 * DRIFTS.iter().sum::<f64>();
    DRIFTS
        .get(stage.min(STAGES - 1 - stage))
        .copied()
        .unwrap_or_else(middle)
}

/// y ← y + a x.
fn add_scaled(y: &mut [f64], a: f64, x: &[f64]) {
    crate::vectorised(
        #[inline(always)]
        move || {
            for (y, x) in y.iter_mut().zip(x) {
                *y += a * x;
            }
        },
    );
}

/// The motion ran into a singularity, or off to infinity.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Diverged;

/// A state and its changes.
#[derive(Debug, Clone, Default)]
pub struct Phase {
    /// The positions, then the velocities.
    pub state: Vec<f64>,
    /// For each of those, a [`Forces::width`] of changes.
    pub changes: Vec<f64>,
}

impl Phase {
    /// `state`, with room for changes in `count` directions, all zero.
    pub fn new(state: &[f64], count: usize) -> Self {
        Self {
            state: state.to_vec(),
            changes: vec![0.0; state.len() * Forces::width(count)],
        }
    }

    /// The number of columns of changes.
    #[inline]
    pub fn width(&self) -> usize {
        self.changes.len() / self.state.len()
    }

    /// The changes of coordinate `i`.
    #[inline]
    pub fn changes_of(&self, i: usize) -> &[f64] {
        let width = self.width();
        &self.changes[i * width..][..width]
    }

    /// The same, to write.
    #[inline]
    pub fn changes_of_mut(&mut self, i: usize) -> &mut [f64] {
        let width = self.width();
        &mut self.changes[i * width..][..width]
    }

    /// The state, followed by its changes, as one batch.
    fn to_batch(&self) -> States {
        States::from_fn(self.state.len(), 1 + self.width(), |i, k| {
            if k == 0 {
                self.state[i]
            } else {
                self.changes_of(i)[k - 1]
            }
        })
    }

    fn from_batch(batch: &States, dim: usize) -> Self {
        Self {
            state: (0..dim).map(|i| batch.row(i)[0]).collect(),
            changes: (0..dim).flat_map(|i| &batch.row(i)[1..]).copied().collect(),
        }
    }
}

/// How time is stepped.
#[derive(Clone, Copy)]
pub struct Stepping<'a> {
    /// A step is at most this long, in units of the shortest time scale at its start.
    pub pace: f64,
    /// A method in place of the built-in one.
    pub integrator: Option<&'a dyn Integrator>,
    /// A motion that needs more steps than this in one call counts as diverged.
    pub most_steps: usize,
    /// What each step draws on. Once that is spent or the stop signal is overdue, the motion counts as diverged too.
    pub budget: Option<&'a Budget<'a>>,
}

impl Stepping<'_> {
    /// The built-in method, at a pace at which its error is near that of rounding.
    pub const EXACT: Self = Self {
        pace: 0.1,
        integrator: None,
        most_steps: 100_000_000,
        budget: None,
    };
}

/// A motion under way.
pub struct Flow<'a> {
    forces: &'a Forces,
    stepping: Stepping<'a>,
    phase: Phase,
    /// The accelerations at its positions, and their changes.
    pull: Phase,
    neighbours: Neighbours,
}

impl<'a> Flow<'a> {
    /// The motion from `phase`.
    pub fn new(forces: &'a Forces, stepping: Stepping<'a>, phase: Phase) -> Self {
        let pull = Phase::new(&phase.state[..phase.state.len() / 2], phase.width());
        let mut flow = Self {
            forces,
            stepping,
            phase,
            pull,
            neighbours: Neighbours::default(),
        };
        flow.accelerate();
        flow
    }

    /// Where it is now.
    pub fn phase(&self) -> &Phase {
        &self.phase
    }

    fn accelerate(&mut self) {
        let Phase { state, changes } = &self.phase;
        let x = &state[..state.len() / 2];
        let dx = &changes[..changes.len() / 2];
        self.forces.accelerate(
            x,
            dx,
            &mut self.neighbours,
            &mut self.pull.state,
            &mut self.pull.changes,
        );
    }

    fn split(&mut self, h: f64) {
        for stage in 0..=STAGES {
            let Phase { state, changes } = &mut self.phase;
            for (values, pull) in [(state, &self.pull.state), (changes, &self.pull.changes)] {
                let (x, v) = values.split_at_mut(pull.len());
                add_scaled(v, kick(stage) * h, pull);
                if stage < STAGES {
                    add_scaled(x, drift(stage) * h, v);
                }
            }
            if stage < STAGES {
                self.accelerate();
            }
        }
    }

    fn step_by(&mut self, integrator: &dyn Integrator, h: f64) -> Result<(), Diverged> {
        let dim = self.phase.state.len();
        let largest = |values: &[f64]| {
            values
                .iter()
                .fold(f64::MIN_POSITIVE, |most, x| x.abs().max(most))
        };
        let (x, v) = self.phase.state.split_at(dim / 2);
        let field = Variational {
            forces: self.forces,
            neighbours: Mutex::new(std::mem::take(&mut self.neighbours)),
            scales: [
                largest(x),
                largest(v).max(largest(&self.pull.state) * h.abs()),
            ],
        };
        let mut batch = States::default();
        batch.set_stacked(&self.phase.to_batch(), integrator.properties().copies);
        integrator
            .step(
                &field,
                &vec![h; batch.len()],
                &mut batch,
                &mut Stages::default(),
            )
            .map_err(|_| Diverged)?;
        self.neighbours = field.neighbours.into_inner().unwrap_or_default();
        self.phase = Phase::from_batch(&batch, dim);
        Ok(())
    }

    /// Moves on by `time`, which may be negative.
    pub fn advance(&mut self, time: f64) -> Result<(), Diverged> {
        let mut left = time;
        for _ in 0..self.stepping.most_steps {
            if left == 0.0 {
                return Ok(());
            }
            let (x, v) = self.phase.state.split_at(self.pull.state.len());
            let rate = self.forces.rate(x, v, &mut self.neighbours);
            if self.stepping.pace < SHORTEST * time.abs() * rate {
                return Err(Diverged);
            }
            let h = left / (left.abs() * rate / self.stepping.pace).ceil().max(1.0);
            match self.stepping.integrator {
                Some(integrator) => self.step_by(integrator, h)?,
                None => self.split(h),
            }
            if !self.phase.state.iter().all(|x| x.is_finite()) {
                return Err(Diverged);
            }
            left -= h;
            if let Some(budget) = self.stepping.budget {
                budget.spend(self.neighbours.take_work());
                if budget.is_overdrawn() {
                    return Err(Diverged);
                }
            }
        }
        if left == 0.0 { Ok(()) } else { Err(Diverged) }
    }
}

/// The field of a batch whose first state is the motion, and whose others are its changes. A method that combines
/// values of the field linearly, as every Runge–Kutta method does, then differentiates itself.
struct Variational<'a> {
    forces: &'a Forces,
    neighbours: Mutex<Neighbours>,
    /// Of the positions and of the velocities.
    scales: [f64; 2],
}

impl VectorField for Variational<'_> {
    fn dim(&self) -> usize {
        6 * self.forces.law().bodies()
    }

    fn eval(&self, y: &States, out: &mut States) {
        let d = self.dim() / 2;
        let positions = Phase::from_batch(y, d);
        let mut pull = positions.clone();
        let mut neighbours = self
            .neighbours
            .lock()
            .unwrap_or_else(|poisoned| poisoned.into_inner());
        self.forces.accelerate(
            &positions.state,
            &positions.changes,
            &mut neighbours,
            &mut pull.state,
            &mut pull.changes,
        );
        *out = y.trailing(d).followed_by(&pull.to_batch());
    }

    fn jacobian(&self, y: &States, out: &mut States) {
        let d = self.dim() / 2;
        let stiffness = self.forces.stiffness(&y.point(0)[..d]);
        let entry = |i: usize, j: usize| match (i.checked_sub(d), j < d) {
            (Some(row), true) => stiffness[row * Forces::width(d) + j],
            _ => f64::from(j == i + d),
        };
        *out = States::from_fn(4 * d * d, y.len(), |n, _| entry(n / (2 * d), n % (2 * d)));
    }

    fn scale(&self, i: usize) -> f64 {
        self.scales[usize::from(2 * i >= self.dim())]
    }
}
