//! The energy, field and sampler of each built-in system.

use std::f64::consts::{PI, TAU};
use std::str::FromStr;

use hamfit_core::{Hamiltonian, MAX_DIM, States};
use rand::Rng;
use rand_distr::StandardNormal;

use crate::Error;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Kind {
    DoubleWell,
    CoupledOscillator,
    HenonHeiles,
    Kepler,
    Harmonic,
    Pendulum,
    DoublePendulum,
    ChargedParticle,
    Tao,
    Lattice,
    Fput,
}

/// Name, kind and phase-space dimension.
const SYSTEMS: [(&str, Kind, usize); 11] = [
    ("double-well", Kind::DoubleWell, 2),
    ("coupled-oscillator", Kind::CoupledOscillator, 2),
    ("henon-heiles", Kind::HenonHeiles, 4),
    ("kepler", Kind::Kepler, 8),
    ("harmonic-oscillator", Kind::Harmonic, 2),
    ("pendulum", Kind::Pendulum, 2),
    ("double-pendulum", Kind::DoublePendulum, 4),
    ("charged-particle", Kind::ChargedParticle, 4),
    ("tao", Kind::Tao, 2),
    ("schroedinger-lattice", Kind::Lattice, 8),
    ("fput", Kind::Fput, 8),
];

/// The separations from which Kepler orbits start.
const SEPARATIONS: std::ops::RangeInclusive<f64> = 1.0..=9.0;

/// A built-in system. Parse it from its name.
///
/// | name | H |
/// |---|---|
/// | `double-well` | p²/2 + q⁴/4 − q²/2 |
/// | `coupled-oscillator` | p²/2 + q²/2 + qp/2 |
/// | `henon-heiles` | ‖y‖²/2 + q₁²q₂ − q₂³/3 |
/// | `kepler` | ‖p‖²/2 − 1/r, two bodies in a plane |
/// | `harmonic-oscillator` | p²/2 + q²/2 |
/// | `pendulum` | p²/2 − cos q |
/// | `double-pendulum` | (p₁² + 2p₂² − 2p₁p₂ cos Δ) / (2 + 2 sin²Δ) − 2 cos q₁ − cos q₂, Δ = q₁ − q₂ |
/// | `charged-particle` | ‖p − A‖²/2, A = (1/2 + ‖q‖²/4)(−q₂, q₁) |
/// | `tao` | (q² + 1)(p² + 1)/2, the example of Tao (2016) |
/// | `schroedinger-lattice` | Σ ((qᵢ² + pᵢ²)²/4 − qᵢqᵢ₊₁ − pᵢpᵢ₊₁) over a ring of four sites |
/// | `fput`, `fput-N` | ‖p‖²/2 + Σ (s²/2 + s⁴/4) over the stretches s of a chain with fixed ends |
#[derive(Debug, Clone, PartialEq)]
pub struct System {
    name: String,
    kind: Kind,
    dim: usize,
}

impl FromStr for System {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let masses = name
            .strip_prefix("fput-")
            .and_then(|n| n.parse::<usize>().ok());
        let chain = masses
            .filter(|n| (1..=MAX_DIM / 2).contains(n))
            .map(|n| (Kind::Fput, 2 * n));
        let listed = SYSTEMS
            .iter()
            .find(|(known, ..)| *known == name)
            .map(|&(_, kind, dim)| (kind, dim));
        let (kind, dim) = listed
            .or(chain)
            .ok_or_else(|| Error::UnknownName(name.to_owned()))?;
        Ok(Self {
            name: name.to_owned(),
            kind,
            dim,
        })
    }
}

fn separation(y: &[f64]) -> f64 {
    ((y[0] - y[2]).powi(2) + (y[1] - y[3]).powi(2)).sqrt()
}

impl System {
    /// The names of the built-in systems.
    pub fn names() -> impl Iterator<Item = &'static str> {
        SYSTEMS.iter().map(|&(name, ..)| name)
    }

    /// This system's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Coordinate `i` of every initial state lies within plus or minus this.
    pub fn half_width(&self, i: usize) -> f64 {
        let (q, p) = match self.kind {
            Kind::DoubleWell | Kind::CoupledOscillator | Kind::Harmonic => (2.0, 2.0),
            Kind::HenonHeiles => (0.3, 0.3),
            Kind::Kepler => (1.0 + SEPARATIONS.end() / 2.0, 0.5),
            Kind::Pendulum => (PI, 2.0),
            Kind::DoublePendulum => (PI, 1.0),
            Kind::ChargedParticle | Kind::Tao => (1.0, 1.0),
            Kind::Fput | Kind::Lattice => (0.5, 0.5),
        };
        if i < self.dim / 2 { q } else { p }
    }

    /// False for the Kepler states whose separation is outside [1, 9], from which no orbit starts.
    pub fn is_in_range(&self, y: &[f64]) -> bool {
        y.len() == self.dim && (self.kind != Kind::Kepler || SEPARATIONS.contains(&separation(y)))
    }

    /// Whether a trajectory may pass through `y`: it has not come near a collision.
    pub(crate) fn is_regular(&self, y: &[f64]) -> bool {
        self.kind != Kind::Kepler || separation(y) >= SEPARATIONS.start() / 2.0
    }

    /// Draws an initial state: uniform on the box, except for Kepler, whose separation is
    /// N(4, 2.5²) within [1, 9], in any direction, about a centre in [−1, 1]².
    pub(crate) fn sample(&self, rng: &mut impl Rng) -> Vec<f64> {
        let mut y: Vec<f64> = (0..self.dim)
            .map(|i| self.half_width(i) * rng.random_range(-1.0..1.0))
            .collect();
        if self.kind == Kind::Kepler {
            let r = loop {
                let r = 4.0 + 2.5 * rng.sample::<f64, _>(StandardNormal);
                if SEPARATIONS.contains(&r) {
                    break r;
                }
            };
            let (sin, cos) = rng.random_range(0.0..TAU).sin_cos();
            for (i, direction) in [cos, sin].into_iter().enumerate() {
                let centre = rng.random_range(-1.0..1.0);
                y[i] = centre + r / 2.0 * direction;
                y[i + 2] = centre - r / 2.0 * direction;
            }
        }
        y
    }

    /// Returns H at `y` and writes ∇H to `g`.
    fn energy(&self, y: &[f64], g: &mut [f64]) -> f64 {
        let d = self.dim / 2;
        let (q, p) = y.split_at(d);
        let kinetic = p.iter().map(|p| p * p / 2.0).sum::<f64>();
        g[d..].copy_from_slice(p);
        match self.kind {
            Kind::DoubleWell => {
                g[0] = q[0].powi(3) - q[0];
                kinetic + q[0].powi(4) / 4.0 - q[0] * q[0] / 2.0
            }
            Kind::CoupledOscillator | Kind::Harmonic => {
                let alpha = if self.kind == Kind::Harmonic {
                    0.0
                } else {
                    0.5
                };
                g[0] = q[0] + alpha * p[0];
                g[1] = p[0] + alpha * q[0];
                kinetic + q[0] * q[0] / 2.0 + alpha * q[0] * p[0]
            }
            Kind::HenonHeiles => {
                g[0] = q[0] + 2.0 * q[0] * q[1];
                g[1] = q[1] + q[0] * q[0] - q[1] * q[1];
                kinetic + (q[0] * q[0] + q[1] * q[1]) / 2.0 + q[0] * q[0] * q[1]
                    - q[1].powi(3) / 3.0
            }
            Kind::Kepler => {
                let r = separation(y);
                for i in 0..2 {
                    g[i] = (q[i] - q[i + 2]) / r.powi(3);
                    g[i + 2] = -g[i];
                }
                kinetic - 1.0 / r
            }
            Kind::Pendulum => {
                g[0] = q[0].sin();
                kinetic - q[0].cos()
            }
            Kind::DoublePendulum => {
                let (sin, cos) = (q[0] - q[1]).sin_cos();
                let det = 1.0 + sin * sin;
                let kinetic =
                    (p[0] * p[0] + 2.0 * p[1] * p[1] - 2.0 * p[0] * p[1] * cos) / (2.0 * det);
                let by_delta = sin * (p[0] * p[1] - 2.0 * cos * kinetic) / det;
                g[0] = 2.0 * q[0].sin() + by_delta;
                g[1] = q[1].sin() - by_delta;
                g[2] = (p[0] - p[1] * cos) / det;
                g[3] = (2.0 * p[1] - p[0] * cos) / det;
                kinetic - 2.0 * q[0].cos() - q[1].cos()
            }
            Kind::ChargedParticle => {
                let a = 0.5 + (q[0] * q[0] + q[1] * q[1]) / 4.0;
                let v = [p[0] + a * q[1], p[1] - a * q[0]];
                let by_a = v[0] * q[1] - v[1] * q[0];
                g.copy_from_slice(&[
                    by_a * q[0] / 2.0 - a * v[1],
                    by_a * q[1] / 2.0 + a * v[0],
                    v[0],
                    v[1],
                ]);
                (v[0] * v[0] + v[1] * v[1]) / 2.0
            }
            Kind::Tao => {
                g[0] = q[0] * (p[0] * p[0] + 1.0);
                g[1] = p[0] * (q[0] * q[0] + 1.0);
                (q[0] * q[0] + 1.0) * (p[0] * p[0] + 1.0) / 2.0
            }
            Kind::Lattice => {
                let mut energy = 0.0;
                for i in 0..d {
                    let (before, after) = ((i + d - 1) % d, (i + 1) % d);
                    let density = q[i] * q[i] + p[i] * p[i];
                    g[i] = density * q[i] - q[before] - q[after];
                    g[d + i] = density * p[i] - p[before] - p[after];
                    energy += density * density / 4.0 - q[i] * q[after] - p[i] * p[after];
                }
                energy
            }
            Kind::Fput => {
                let stretch =
                    |i: usize| q.get(i).unwrap_or(&0.0) - if i == 0 { 0.0 } else { q[i - 1] };
                let tension = |i: usize| stretch(i) + stretch(i).powi(3);
                for i in 0..d {
                    g[i] = tension(i) - tension(i + 1);
                }
                kinetic
                    + (0..=d)
                        .map(|i| stretch(i).powi(2) / 2.0 + stretch(i).powi(4) / 4.0)
                        .sum::<f64>()
            }
        }
    }
}

impl Hamiltonian for System {
    fn dim(&self) -> usize {
        self.dim
    }

    fn value(&self, y: &States) -> Vec<f64> {
        let mut unused = vec![0.0; self.dim];
        (0..y.len())
            .map(|k| self.energy(&y.point(k), &mut unused))
            .collect()
    }

    fn gradient(&self, y: &States, out: &mut States) {
        out.reshape(self.dim, y.len());
        let mut point = vec![0.0; self.dim];
        let mut g = vec![0.0; self.dim];
        for k in 0..y.len() {
            for i in 0..self.dim {
                point[i] = y.row(i)[k];
            }
            self.energy(&point, &mut g);
            for i in 0..self.dim {
                out.row_mut(i)[k] = g[i];
            }
        }
    }

    /// By central differences of the exact gradient, good to about 1e-9.
    fn hessian(&self, y: &States, out: &mut States) {
        const STEP: f64 = 1e-5;
        out.reset(self.dim * self.dim, y.len());
        let mut g = States::default();
        for (j, step) in (0..self.dim).flat_map(|j| [(j, STEP), (j, -STEP)]) {
            self.gradient(
                &States::from_fn(self.dim, y.len(), |i, k| {
                    y.row(i)[k] + step * f64::from(i == j)
                }),
                &mut g,
            );
            for i in 0..self.dim {
                for (out, g) in out.row_mut(i * self.dim + j).iter_mut().zip(g.row(i)) {
                    *out += g / (2.0 * step);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn gradients_match_differences_of_the_energy() {
        let mut rng = rand::rngs::StdRng::seed_from_u64(1);
        for system in System::names()
            .chain(["fput-7"])
            .map(|name| name.parse::<System>().unwrap())
        {
            let y = system.sample(&mut rng);
            let dim = system.dim;
            assert!(system.is_in_range(&y) && (0..dim).all(|i| y[i].abs() <= system.half_width(i)));
            let mut g = States::default();
            system.gradient(&States::from_points(dim, &y), &mut g);
            for j in 0..dim {
                let h = system.value(&States::from_fn(dim, 2, |i, k| {
                    y[i] + [1e-6, -1e-6][k] * f64::from(i == j)
                }));
                assert!(
                    (g.row(j)[0] - (h[0] - h[1]) / 2e-6).abs() < 1e-8,
                    "{} {j}",
                    system.name
                );
            }
        }
    }

    #[test]
    fn the_hessian_of_the_oscillator_is_its_constant_matrix() {
        let mut out = States::default();
        "coupled-oscillator"
            .parse::<System>()
            .unwrap()
            .hessian(&States::from_points(2, &[0.3, 1.0]), &mut out);
        assert!(
            out.as_slice()
                .iter()
                .zip([1.0, 0.5, 0.5, 1.0])
                .all(|(a, b)| (a - b).abs() < 1e-9)
        );
    }
}
