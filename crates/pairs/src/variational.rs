//! The field dx/dt = v, dv/dt = a(x) − γ v, on a batch that holds a state and its changes.
//!
//! The changes obey the linearised equations. A method that combines values of the field linearly, as every Runge–Kutta
//! method and every splitting does, then differentiates itself.

use std::sync::{Mutex, MutexGuard};

use hamfit_core::{Part, States, VectorField};

use crate::{Forces, Neighbours};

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

/// What one evaluation leaves for the next.
#[derive(Default)]
struct Workspace {
    neighbours: Neighbours,
    x: Vec<f64>,
    a: Vec<f64>,
    /// The accelerations, laid out as the positions of the batch are.
    pull: Vec<f64>,
    /// Whether `pull` is that of the present positions. The last kick of a step then serves the first of the next.
    is_current: bool,
}

pub(crate) struct Variational<'a> {
    forces: &'a Forces,
    /// The place of the state in the batch. The changes come before it.
    lane: usize,
    /// Of the positions and of the velocities.
    scales: [f64; 2],
    workspace: Mutex<Workspace>,
}

impl<'a> Variational<'a> {
    pub(crate) fn new(forces: &'a Forces, lane: usize) -> Self {
        Self {
            forces,
            lane,
            scales: [1.0; 2],
            workspace: Mutex::default(),
        }
    }

    fn workspace(&self) -> MutexGuard<'_, Workspace> {
        self.workspace
            .lock()
            .unwrap_or_else(|poisoned| poisoned.into_inner())
    }

    /// Forgets the last accelerations, since the positions have been changed.
    pub(crate) fn forget_pull(&self) {
        self.workspace().is_current = false;
    }

    /// The multiply-adds since this was last asked.
    pub(crate) fn take_work(&self) -> f64 {
        self.workspace().neighbours.take_work()
    }

    /// Sets the scales for a step from `y`. Returns the fastest rate at which a force changes there.
    pub(crate) fn begin_step(&mut self, y: &States) -> f64 {
        let state = y.point(self.lane);
        let (x, v) = state[..self.dim()].split_at(self.dim() / 2);
        let rate = self.forces.rate(x, v, &mut self.workspace().neighbours);
        let largest = |values: &[f64]| {
            values
                .iter()
                .fold(f64::MIN_POSITIVE, |most, x| x.abs().max(most))
        };
        // Bodies at rest would give the velocities no scale.
        self.scales = [
            largest(x),
            largest(v).max(f64::EPSILON.sqrt() * rate * largest(x)),
        ];
        rate
    }

    /// Sets the `pull` of `work` to the accelerations at the positions of `y`, and their changes.
    fn accelerate(&self, y: &States, work: &mut Workspace) {
        let d = self.dim() / 2;
        let len = y.len();
        let positions = &y.as_slice()[..d * len];
        let Workspace {
            neighbours,
            x,
            a,
            pull,
            ..
        } = work;
        pull.resize(d * len, 0.0);
        if len == 1 {
            return self
                .forces
                .accelerate(positions, &[], neighbours, pull, &mut []);
        }
        x.clear();
        x.extend(positions[self.lane..].iter().step_by(len));
        a.resize(d, 0.0);
        self.forces.accelerate(x, positions, neighbours, a, pull);
        for (i, &a) in a.iter().enumerate() {
            pull[i * len + self.lane] = a;
        }
    }

    /// The exact motion over the time `t` under friction alone: x ← x + v (1 − e^(−γt))/γ and v ← v e^(−γt). That is linear
    /// in v, as free flight is, so a Nyström splitting keeps its order.
    fn drift(&self, t: f64, y: &mut States) {
        let len = y.len();
        let half = self.dim() / 2 * len;
        let (x, v) = y.as_mut_slice().split_at_mut(half);
        if self.forces.law().friction.is_empty() {
            return add_scaled(x, t, v);
        }
        let bodies = x.chunks_mut(3 * len).zip(v.chunks_mut(3 * len));
        for (body, (x, v)) in bodies.enumerate() {
            let (gamma, column) = self.forces.friction_of(body);
            let decay = (-gamma * t).exp();
            let [mean_decay, its_slope] = mean_decay(gamma * t);
            for (x, v) in x.chunks_mut(len).zip(v.chunks_mut(len)) {
                let speed = v[self.lane];
                for k in 0..len {
                    x[k] += t * mean_decay * v[k];
                    v[k] *= decay;
                }
                if let Some(column) = column.filter(|&column| column < self.lane) {
                    x[column] += t * t * its_slope * speed;
                    v[column] -= t * decay * speed;
                }
            }
        }
    }
}

/// (1 − e^(−z))/z and its derivative.
fn mean_decay(z: f64) -> [f64; 2] {
    // Below this the closed form loses more digits than the series does.
    const SMALL: f64 = 1e-3;
    if z.abs() < SMALL {
        let value = 1.0 - z * (1.0 / 2.0 - z * (1.0 / 6.0 - z * (1.0 / 24.0 - z / 120.0)));
        return [
            value,
            -1.0 / 2.0 + z * (1.0 / 3.0 - z * (1.0 / 8.0 - z / 30.0)),
        ];
    }
    let value = -(-z).exp_m1() / z;
    [value, ((-z).exp() - value) / z]
}

impl VectorField for Variational<'_> {
    fn dim(&self) -> usize {
        6 * self.forces.law().bodies()
    }

    fn eval(&self, y: &States, out: &mut States) {
        let len = y.len();
        let half = self.dim() / 2 * len;
        let velocities = &y.as_slice()[half..][..half];
        let work = &mut *self.workspace();
        self.accelerate(y, work);
        work.is_current = false;
        out.reshape(self.dim(), len);
        let (x_rates, v_rates) = out.as_mut_slice().split_at_mut(half);
        x_rates.copy_from_slice(velocities);
        v_rates.copy_from_slice(&work.pull);
        for (i, (rates, v)) in v_rates
            .chunks_mut(len)
            .zip(velocities.chunks(len))
            .enumerate()
        {
            let (gamma, column) = self.forces.friction_of(i / 3);
            for k in 0..len {
                rates[k] -= gamma * v[k];
            }
            if let Some(column) = column.filter(|&column| column < self.lane) {
                rates[column] -= v[self.lane];
            }
        }
    }

    fn jacobian(&self, y: &States, out: &mut States) {
        let dim = self.dim();
        let matrix = self.forces.jacobian(&y.point(self.lane)[..dim / 2]);
        *out = States::from_fn(dim * dim, y.len(), |entry, _| matrix[entry]);
    }

    fn scale(&self, i: usize) -> f64 {
        self.scales[usize::from(2 * i >= self.dim())]
    }

    /// All lanes take the same step.
    fn follow_part(&self, part: Part, weight: f64, h: &[f64], y: &mut States) -> bool {
        let work = &mut *self.workspace();
        match part {
            Part::Drift => self.drift(weight * h[0], y),
            Part::Kick => {
                if !work.is_current {
                    self.accelerate(y, work);
                }
                add_scaled(
                    &mut y.as_mut_slice()[work.pull.len()..],
                    weight * h[0],
                    &work.pull,
                );
            }
        }
        work.is_current = part == Part::Kick;
        true
    }
}
