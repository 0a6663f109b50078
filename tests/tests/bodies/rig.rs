//! Bodies whose motion comes from plain Runge–Kutta steps, written here.

use std::fmt::Write;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;

/// Bodies in a plane.
pub(crate) struct Rig {
    pub(crate) masses: Vec<f64>,
    /// The repulsion of two bodies at a distance.
    pub(crate) force: Box<dyn Fn(usize, usize, f64) -> f64>,
    /// The further acceleration of a body along an axis, from its position and velocity along that.
    pub(crate) extra: fn(usize, f64, f64) -> f64,
    pub(crate) side: Option<f64>,
    pub(crate) start: Vec<f64>,
    pub(crate) dt: f64,
    pub(crate) rows: usize,
}

impl Rig {
    pub(crate) fn rates(&self, y: &[f64]) -> Vec<f64> {
        let d = y.len() / 2;
        let mut a: Vec<f64> = (0..d)
            .map(|i| (self.extra)(i % 2, y[i], y[d + i]))
            .collect();
        for (i, j) in (0..d / 2).flat_map(|i| (0..i).map(move |j| (i, j))) {
            let apart = [0, 1].map(|axis| y[2 * i + axis] - y[2 * j + axis]);
            let apart = apart.map(|x| self.side.map_or(x, |side| x - side * (x / side).round()));
            let r = apart[0].hypot(apart[1]);
            let force = (self.force)(i, j, r);
            for axis in 0..2 {
                a[2 * i + axis] += force * apart[axis] / r / self.masses[i];
                a[2 * j + axis] -= force * apart[axis] / r / self.masses[j];
            }
        }
        [&y[d..], &a].concat()
    }

    pub(crate) fn states(&self) -> Vec<Vec<f64>> {
        const STEPS: usize = 20;
        let h = self.dt / STEPS as f64;
        let ahead = |y: &[f64], h: f64, k: &[f64]| {
            y.iter().zip(k).map(|(y, k)| y + h * k).collect::<Vec<_>>()
        };
        let mut y = self.start.clone();
        let mut states = Vec::new();
        for _ in 0..self.rows {
            states.push(y.clone());
            for _ in 0..STEPS {
                let k1 = self.rates(&y);
                let k2 = self.rates(&ahead(&y, h / 2.0, &k1));
                let k3 = self.rates(&ahead(&y, h / 2.0, &k2));
                let k4 = self.rates(&ahead(&y, h, &k3));
                for (weight, k) in [(1.0, k1), (2.0, k2), (2.0, k3), (1.0, k4)] {
                    y = ahead(&y, weight * h / 6.0, &k);
                }
            }
        }
        states
    }

    /// A table with columns `b0_x` and so on, whose states have gone through `change`.
    pub(crate) fn table(&self, noise: f64, seed: u64, change: impl Fn(&mut Vec<f64>)) -> String {
        self.table_of(self.states(), noise, seed, change)
    }

    /// The same for other `states` than its own.
    pub(crate) fn table_of(
        &self,
        states: Vec<Vec<f64>>,
        noise: f64,
        seed: u64,
        change: impl Fn(&mut Vec<f64>),
    ) -> String {
        let mut random = StdRng::seed_from_u64(seed);
        let mut text = "t".to_owned();
        for (n, mut state) in states.into_iter().enumerate() {
            state
                .iter_mut()
                .for_each(|x| *x += noise * random.sample::<f64, _>(StandardNormal));
            change(&mut state);
            for i in (0..state.len()).filter(|_| n == 0) {
                let count = self.masses.len();
                write!(
                    text,
                    ",b{}_{}{}",
                    i / 2 % count,
                    ["", "v"][i / 2 / count],
                    ["x", "y"][i % 2]
                )
                .unwrap();
            }
            write!(text, "\n{}", n as f64 * self.dt).unwrap();
            state.iter().for_each(|x| write!(text, ",{x:e}").unwrap());
        }
        text
    }
}

/// A star and four planets on slightly eccentric orbits.
pub(crate) fn planets(masses: [f64; 5]) -> Rig {
    let mut start = vec![0.0; 20];
    for k in 1..5 {
        let (r, (sin, cos)) = (1.6f64.powi(k as i32 - 1), (2.4 * k as f64).sin_cos());
        let speed = 1.04 / r.sqrt();
        start[2 * k..][..2].copy_from_slice(&[r * cos, r * sin]);
        start[10 + 2 * k..][..2].copy_from_slice(&[-speed * sin, speed * cos]);
    }
    Rig {
        masses: masses.to_vec(),
        force: Box::new(move |i, j, r| -masses[i] * masses[j] / (r * r)),
        extra: |_, _, _| 0.0,
        side: None,
        start,
        dt: 0.2,
        rows: 300,
    }
}

pub(crate) const MASSES: [f64; 5] = [1.0, 3e-4, 1e-3, 2e-5, 5e-4];

pub(crate) fn cloud(
    masses: &[f64],
    force: Box<dyn Fn(usize, usize, f64) -> f64>,
    extra: fn(usize, f64, f64) -> f64,
) -> Rig {
    let mut random = StdRng::seed_from_u64(7);
    let count = masses.len();
    let mut start: Vec<f64> = (0..2 * count)
        .map(|i| {
            (1.4 + 0.1 * i as f64)
                * (6.3 * (i / 2) as f64 / count as f64 + 1.57 * (i % 2) as f64).cos()
        })
        .collect();
    start.extend((0..2 * count).map(|_| random.random_range(-0.4..0.4)));
    Rig {
        masses: masses.to_vec(),
        force,
        extra,
        side: None,
        start,
        dt: 0.08,
        rows: 300,
    }
}
