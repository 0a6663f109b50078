//! The motion under a law, together with its changes.
//!
//! The changes obey the linearised equations, and take the very same steps as the state. So they are the exact
//! derivatives of the computed motion.

use hamfit_core::{Integrator, Stages, States};
use hamfit_integrators::Splitting;
use hamfit_solve::Budget;

use crate::Forces;
use crate::variational::Variational;

/// A step that is this share of the time to cover is lost in its rounding. An orbit that needs one is at a singularity.
const SHORTEST: f64 = 1e-12;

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
    /// The columns of changes that are in use.
    directions: usize,
}

impl Phase {
    /// `state`, with room for changes in `count` directions, all zero.
    pub fn new(state: &[f64], count: usize) -> Self {
        Self {
            state: state.to_vec(),
            changes: vec![0.0; state.len() * Forces::width(count)],
            directions: count,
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

    /// The changes, followed by the state, as one batch. Its length suits the kernels.
    fn to_batch(&self) -> States {
        let count = self.directions;
        let len = if count == 0 {
            1
        } else {
            Forces::width(count + 1)
        };
        let mut batch = States::zeros(self.state.len(), len);
        for (i, &value) in self.state.iter().enumerate() {
            batch.row_mut(i)[..count].copy_from_slice(&self.changes_of(i)[..count]);
            batch.row_mut(i)[count] = value;
        }
        batch
    }

    /// Undoes [`to_batch`](Self::to_batch).
    fn set_from(&mut self, batch: &States) {
        let count = self.directions;
        for i in 0..self.state.len() {
            self.changes_of_mut(i)[..count].copy_from_slice(&batch.row(i)[..count]);
            self.state[i] = batch.row(i)[count];
        }
    }
}

/// How time is stepped.
#[derive(Clone, Copy)]
pub struct Stepping<'a> {
    /// A step is at most this long, in units of the shortest time scale at its start.
    pub pace: f64,
    /// The method.
    pub integrator: &'a dyn Integrator,
    /// A motion that needs more steps than this in one call counts as diverged.
    pub most_steps: usize,
    /// What each step draws on. Once that is spent or the stop signal is overdue, the motion counts as diverged too.
    pub budget: Option<&'a Budget<'a>>,
}

impl Stepping<'_> {
    /// The splitting, at a pace at which its error is near that of rounding.
    pub const EXACT: Self = Self {
        pace: 0.1,
        integrator: &Splitting,
        most_steps: 100_000_000,
        budget: None,
    };
}

/// A motion under way.
pub struct Flow<'a> {
    field: Variational<'a>,
    stepping: Stepping<'a>,
    /// Where the last call left it.
    phase: Phase,
    /// The same as the method takes it.
    batch: States,
    stages: Stages,
}

impl<'a> Flow<'a> {
    /// The motion from `phase`.
    pub fn new(forces: &'a Forces, stepping: Stepping<'a>, phase: Phase) -> Self {
        let mut batch = States::default();
        batch.set_stacked(&phase.to_batch(), stepping.integrator.properties().copies);
        Self {
            field: Variational::new(forces, phase.directions),
            stepping,
            phase,
            batch,
            stages: Stages::default(),
        }
    }

    /// Where it is now.
    pub fn phase(&self) -> &Phase {
        &self.phase
    }

    /// Lets `jump` change the phase at once, as a kick or the update of a filter does.
    pub fn jump(&mut self, jump: impl FnOnce(&mut Phase)) {
        jump(&mut self.phase);
        let copies = self.stepping.integrator.properties().copies;
        self.batch.set_stacked(&self.phase.to_batch(), copies);
        self.field.forget_pull();
    }

    /// Moves on by `time`, which may be negative.
    pub fn advance(&mut self, time: f64) -> Result<(), Diverged> {
        let Stepping {
            pace,
            integrator,
            most_steps,
            budget,
        } = self.stepping;
        let mut left = time;
        for _ in 0..most_steps {
            if left == 0.0 {
                break;
            }
            let rate = self.field.begin_step(&self.batch);
            if pace < SHORTEST * time.abs() * rate {
                return Err(Diverged);
            }
            let h = left / (left.abs() * rate / pace).ceil().max(1.0);
            let sizes = vec![h; self.batch.len()];
            integrator
                .step(&self.field, &sizes, &mut self.batch, &mut self.stages)
                .map_err(|_| Diverged)?;
            left -= h;
            if let Some(budget) = budget {
                budget.spend(self.field.take_work());
                if budget.is_overdrawn() {
                    return Err(Diverged);
                }
            }
        }
        self.phase.set_from(&self.batch);
        let is_finite = self.phase.state.iter().all(|x| x.is_finite());
        if left == 0.0 && is_finite {
            Ok(())
        } else {
            Err(Diverged)
        }
    }
}
