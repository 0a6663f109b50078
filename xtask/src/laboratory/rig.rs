//! Mechanical systems with a known energy, integrated without any of hamfit's code.

use std::f64::consts::TAU;

use rand::Rng;
use rand::rngs::StdRng;
use rand_distr::StandardNormal;

/// The step of the differences that give forces. They are then right to about 1e-10.
const NUDGE: f64 = 1e-5;
/// The longest step of the integration. No law here swings faster than three radians in a unit of time.
const LONGEST_STEP: f64 = 0.02;

/// E(q, v; k), quadratic in v, at rest at q = 0. The constants k are near one.
type Energy = fn(&[f64], &[f64], &[f64]) -> f64;

pub(super) struct Law {
    pub(super) name: &'static str,
    energy: Energy,
    /// How far each position is pulled.
    pub(super) reach: &'static [f64],
    /// The positions that are angles.
    pub(super) angles: &'static [usize],
}

pub(super) const LAWS: [Law; 10] = [
    Law {
        name: "spring",
        energy: |q, v, k| (v[0] * v[0] + k[0] * q[0] * q[0]) / 2.0,
        reach: &[1.0],
        angles: &[],
    },
    Law {
        name: "pendulum",
        energy: |q, v, k| v[0] * v[0] / 2.0 - k[0] * q[0].cos(),
        reach: &[1.8],
        angles: &[0],
    },
    Law {
        name: "duffing",
        energy: |q, v, k| (v[0] * v[0] + k[0] * q[0] * q[0]) / 2.0 + k[1] * q[0].powi(4) / 4.0,
        reach: &[1.3],
        angles: &[],
    },
    Law {
        name: "two-wells",
        energy: |q, v, k| v[0] * v[0] / 2.0 + k[0] * ((q[0] + 1.0).powi(2) - 1.0).powi(2) / 4.0,
        reach: &[0.8],
        angles: &[],
    },
    Law {
        name: "bead-on-a-hoop",
        energy: |q, v, k| {
            v[0] * v[0] / 2.0 - 1.5 * k[0] * q[0].cos() + 0.15 * k[1] * (2.0 * q[0]).cos()
        },
        reach: &[2.0],
        angles: &[0],
    },
    Law {
        name: "henon-heiles",
        energy: |q, v, k| {
            (v[0] * v[0] + v[1] * v[1] + k[0] * q[0] * q[0] + 1.5 * k[1] * q[1] * q[1]) / 2.0
                + q[0] * q[0] * q[1]
                - q[1].powi(3) / 3.0
        },
        reach: &[0.35, 0.35],
        angles: &[],
    },
    Law {
        name: "coupled-duffing",
        energy: |q, v, k| {
            (v[0] * v[0]
                + 1.7 * k[0] * v[1] * v[1]
                + k[1] * q[0] * q[0]
                + q[1] * q[1]
                + k[2] * (q[0] - q[1]).powi(2))
                / 2.0
                + k[3] * q[0].powi(4) / 4.0
        },
        reach: &[1.2, 1.2],
        angles: &[],
    },
    Law {
        name: "three-masses",
        energy: |q, v, k| {
            let kinetic = v[0] * v[0] + 1.5 * k[0] * v[1] * v[1] + 0.7 * k[1] * v[2] * v[2];
            (kinetic
                + k[2] * q[0] * q[0]
                + (q[0] - q[1]).powi(2)
                + k[3] * (q[1] - q[2]).powi(2)
                + q[2] * q[2])
                / 2.0
        },
        reach: &[1.0, 1.0, 1.0],
        angles: &[],
    },
    Law {
        name: "sprung-cart",
        energy: |q, v, k| {
            v[0] * v[0]
                + k[0] * v[1] * v[1] / 2.0
                + 0.7 * k[1] * v[0] * v[1] * q[1].cos()
                + 1.5 * k[2] * q[0] * q[0]
                - k[3] * q[1].cos()
        },
        reach: &[0.7, 1.2],
        angles: &[1],
    },
    Law {
        name: "two-link-arm",
        energy: |q, v, k| {
            let outer = v[0] + v[1];
            let kinetic =
                v[0] * v[0] + 0.5 * k[0] * outer * outer + 0.8 * k[1] * v[0] * outer * q[1].cos();
            kinetic / 2.0 - k[2] * q[0].cos() - 0.4 * k[3] * (q[0] + q[1]).cos()
        },
        reach: &[1.0, 1.0],
        angles: &[0, 1],
    },
];

/// One build of a law.
pub(super) struct Rig {
    pub(super) law: &'static Law,
    pub(super) constants: [f64; 4],
    /// The force on each position is minus this times its velocity.
    pub(super) friction: f64,
}

/// Solves `matrix` x = `rhs` for a positive definite matrix.
fn solve(mut matrix: Vec<Vec<f64>>, mut rhs: Vec<f64>) -> Vec<f64> {
    for j in 0..rhs.len() {
        for i in (0..rhs.len()).filter(|&i| i != j) {
            let factor = matrix[i][j] / matrix[j][j];
            for k in 0..rhs.len() {
                matrix[i][k] -= factor * matrix[j][k];
            }
            rhs[i] -= factor * rhs[j];
        }
    }
    (0..rhs.len()).map(|i| rhs[i] / matrix[i][i]).collect()
}

fn moved(y: &[f64], by: f64, direction: &[f64]) -> Vec<f64> {
    y.iter()
        .zip(direction)
        .map(|(y, direction)| y + by * direction)
        .collect()
}

impl Rig {
    pub(super) fn d(&self) -> usize {
        self.law.reach.len()
    }

    /// The energy of the state (q, v).
    pub(super) fn energy(&self, y: &[f64]) -> f64 {
        let (q, v) = y.split_at(self.d());
        (self.law.energy)(q, v, &self.constants)
    }

    /// Lagrange's equations: M a = ∂L/∂q − (∂p/∂q) v + friction.
    fn rate(&self, y: &[f64]) -> Vec<f64> {
        let d = self.d();
        let (q, v) = y.split_at(d);
        let energy = |q: &[f64], v: &[f64]| (self.law.energy)(q, v, &self.constants);
        let still = vec![0.0; d];
        let unit = |i: usize| (0..d).map(|j| f64::from(i == j)).collect::<Vec<_>>();
        let lagrangian = |q: &[f64]| energy(q, v) - 2.0 * energy(q, &still);
        // A central difference of any width is exact for a quadratic form.
        let momentum = |q: &[f64], v: &[f64], i: usize| {
            (energy(q, &moved(v, 1.0, &unit(i))) - energy(q, &moved(v, -1.0, &unit(i)))) / 2.0
        };
        let force = |i: usize| {
            let pull =
                lagrangian(&moved(q, NUDGE, &unit(i))) - lagrangian(&moved(q, -NUDGE, &unit(i)));
            let turn = momentum(&moved(q, NUDGE, v), v, i) - momentum(&moved(q, -NUDGE, v), v, i);
            (pull - turn) / (2.0 * NUDGE) - self.friction * v[i]
        };
        let masses = (0..d)
            .map(|i| (0..d).map(|j| momentum(q, &unit(j), i)).collect())
            .collect();
        [v.to_vec(), solve(masses, (0..d).map(force).collect())].concat()
    }

    /// The state after a time `dt`, by the classical Runge–Kutta method.
    fn advance(&self, mut y: Vec<f64>, dt: f64) -> Vec<f64> {
        let steps = (dt / LONGEST_STEP).ceil();
        let h = dt / steps;
        for _ in 0..steps as usize {
            let k1 = self.rate(&y);
            let k2 = self.rate(&moved(&y, h / 2.0, &k1));
            let k3 = self.rate(&moved(&y, h / 2.0, &k2));
            let k4 = self.rate(&moved(&y, h, &k3));
            for i in 0..y.len() {
                y[i] += h / 6.0 * (k1[i] + 2.0 * (k2[i] + k3[i]) + k4[i]);
            }
        }
        y
    }

    /// `rows` states from `start`, `dt` apart. Random kicks change each velocity by `kicks` in a period of 2π.
    pub(super) fn path(
        &self,
        start: Vec<f64>,
        dt: f64,
        rows: usize,
        kicks: f64,
        rng: &mut StdRng,
    ) -> Vec<Vec<f64>> {
        let mut path = vec![start];
        for n in 1..rows {
            let mut y = self.advance(path[n - 1].clone(), dt);
            for v in &mut y[self.d()..] {
                *v += kicks * (dt / TAU).sqrt() * rng.sample::<f64, _>(StandardNormal);
            }
            path.push(y);
        }
        path
    }

    /// A start from rest, at about `share` of the reach. Each position is pulled by another amount, so
    /// that every mode moves.
    pub(super) fn release(&self, share: f64, rng: &mut StdRng) -> Vec<f64> {
        const PULLS: [f64; 3] = [1.0, -0.45, 0.3];
        let first = rng.random_range(0..self.d());
        let mut start = vec![0.0; 2 * self.d()];
        for (i, reach) in self.law.reach.iter().enumerate() {
            start[i] = share * reach * PULLS[(first + i) % self.d()] * rng.random_range(0.75..1.0);
        }
        start
    }
}
