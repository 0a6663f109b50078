//! A law as a [`Hamiltonian`] of positions and momenta, for any integrator.

use hamfit_core::{Hamiltonian, States};

use crate::{Forces, Law, Neighbours, Phase};

/// H of the bodies in an inertial frame, with none pinned. A state has as many entries for each body as space has axes.
#[derive(Debug)]
pub struct Energy {
    forces: Forces,
    /// The mass that counts as one.
    unit: f64,
}

impl Law {
    /// Vectors with an entry for each axis of its space, as vectors of three.
    pub fn padded(&self, values: &[f64]) -> Vec<f64> {
        let pad = |vector: &[f64]| [0, 1, 2].map(|axis| vector.get(axis).copied().unwrap_or(0.0));
        values.chunks(self.space).flat_map(pad).collect()
    }

    /// The reverse of [`padded`](Self::padded).
    pub fn trimmed(&self, values: &[f64]) -> Vec<f64> {
        values
            .chunks(3)
            .flat_map(|vector| &vector[..self.space])
            .copied()
            .collect()
    }

    /// Σ m v²/2. If the origin moves, v is taken relative to the centre of mass.
    pub fn kinetic_energy(&self, v: &[f64]) -> f64 {
        let mut energy = 0.0;
        let mut momentum = [0.0; 3];
        for (i, v) in v.iter().enumerate() {
            energy += self.mass(i / 3) * v * v / 2.0;
            momentum[i % 3] += self.mass(i / 3) * v;
        }
        if self.has_moving_origin {
            let mass: f64 = (0..self.bodies()).map(|body| self.mass(body)).sum();
            energy -= hamfit_core::dot(momentum, momentum) / (2.0 * mass);
        }
        energy
    }
}

impl Energy {
    /// H of `law`, in units in which the mass of `body` is one.
    pub fn new(law: &Law, body: usize) -> Self {
        Self {
            forces: Forces::new(law, &[]),
            unit: law.mass(body),
        }
    }

    /// The forces of its law.
    pub fn forces(&self) -> &Forces {
        &self.forces
    }

    /// H at a `state` of positions and velocities, with three entries each.
    pub fn at_velocities(&self, state: &[f64]) -> f64 {
        let (x, v) = state.split_at(state.len() / 2);
        (self.forces.law().kinetic_energy(v)
            + self.forces.potential_energy(x, &mut Neighbours::default()))
            / self.unit
    }

    /// The mass that goes with position `i` of a state.
    fn mass(&self, i: usize) -> f64 {
        let law = self.forces.law();
        law.mass(i / law.space) / self.unit
    }

    /// (−m a, p/m), for the accelerations `a` with three entries each.
    fn slopes(&self, a: &[f64], p: &[f64]) -> Vec<f64> {
        let a = self.forces.law().trimmed(a);
        let by_position = a.iter().enumerate().map(|(i, a)| -self.mass(i) * a);
        by_position
            .chain(p.iter().enumerate().map(|(i, p)| p / self.mass(i)))
            .collect()
    }

    /// ∇H at `y`, and ∇²H u.
    fn derivatives(&self, y: &[f64], u: Option<&[f64]>) -> [Vec<f64>; 2] {
        let law = self.forces.law();
        let d = y.len() / 2;
        let mut positions = Phase::new(&law.padded(&y[..d]), usize::from(u.is_some()));
        let mut pull = positions.clone();
        for (i, change) in u
            .map(|u| law.padded(&u[..d]))
            .into_iter()
            .flatten()
            .enumerate()
        {
            positions.changes_of_mut(i)[0] = change;
        }
        self.forces.accelerate_freely(
            &positions.state,
            &positions.changes,
            &mut Neighbours::default(),
            &mut pull.state,
            &mut pull.changes,
        );
        let product = u.map(|u| {
            let changes: Vec<f64> = pull.changes.iter().step_by(pull.width()).copied().collect();
            self.slopes(&changes, &u[d..])
        });
        [
            self.slopes(&pull.state, &y[d..]),
            product.unwrap_or_default(),
        ]
    }
}

/// The batch of what `each` gives for the numbers up to `len`.
fn collected(dim: usize, len: usize, each: impl Fn(usize) -> Vec<f64>) -> States {
    States::from_points(dim, &(0..len).flat_map(each).collect::<Vec<_>>())
}

impl Hamiltonian for Energy {
    fn dim(&self) -> usize {
        2 * self.forces.law().space * self.forces.law().bodies()
    }

    fn value(&self, y: &States) -> Vec<f64> {
        let value = |k: usize| {
            let y = y.point(k);
            let (q, p) = y.split_at(y.len() / 2);
            let kinetic: f64 = p
                .iter()
                .enumerate()
                .map(|(i, p)| p * p / (2.0 * self.mass(i)))
                .sum();
            kinetic
                + self
                    .forces
                    .potential_energy(&self.forces.law().padded(q), &mut Neighbours::default())
                    / self.unit
        };
        (0..y.len()).map(value).collect()
    }

    fn gradient(&self, y: &States, out: &mut States) {
        *out = collected(y.dim(), y.len(), |k| {
            let [gradient, _] = self.derivatives(&y.point(k), None);
            gradient
        });
    }

    fn hessian(&self, y: &States, out: &mut States) {
        let dim = y.dim();
        let row = |k: usize, i: usize| {
            let unit: Vec<f64> = (0..dim).map(|j| f64::from(i == j)).collect();
            let [_, product] = self.derivatives(&y.point(k), Some(&unit));
            product
        };
        *out = collected(dim * dim, y.len(), |k| {
            (0..dim).flat_map(|i| row(k, i)).collect()
        });
    }

    fn hessian_product(&self, y: &States, u: &States, out: &mut States) {
        *out = collected(y.dim(), y.len(), |k| {
            let [_, product] = self.derivatives(&y.point(k), Some(&u.point(k)));
            product
        });
    }
}
