//! The models that a physicist would write down, which hamfit must forecast as well as.

use anyhow::Result;
use hamfit_solve::Regression;

use super::runs::{FORECAST_ROWS, INTERVAL, Run, forecast_errors};

/// The steps of the explicit midpoint rule in one interval. They err by about 1e-6 rad in a second.
const SUBSTEPS: usize = 100;

/// One second of dy/dt = `rate`(y).
fn flow<const N: usize>(from: &[f64], rate: impl Fn(&[f64]) -> [f64; N]) -> Vec<Vec<f64>> {
    let h = INTERVAL / SUBSTEPS as f64;
    let moved = |y: &[f64; N], h: f64, at: &[f64; N]| {
        let rate = rate(at);
        std::array::from_fn(|i| y[i] + h * rate[i])
    };
    let mut y: [f64; N] = std::array::from_fn(|i| from[i]);
    let mut path = Vec::new();
    for _ in 0..FORECAST_ROWS {
        path.push(y.to_vec());
        for _ in 0..SUBSTEPS {
            y = moved(&y, h, &moved(&y, h / 2.0, &y));
        }
    }
    path
}

/// θ″ = `gravity` sin θ − `friction` θ′.
#[derive(Clone, Copy)]
pub(super) struct SinglePendulum {
    gravity: f64,
    friction: f64,
}

impl SinglePendulum {
    pub(super) fn flow(self, from: &[f64]) -> Vec<Vec<f64>> {
        flow(from, |y| {
            [y[1], self.gravity * y[0].sin() - self.friction * y[1]]
        })
    }

    /// The constants with the least error in forecasts of one second, by Gauss–Newton.
    pub(super) fn fit(runs: &[Run]) -> Result<Self> {
        const ITERATIONS: usize = 5;
        const NUDGE: f64 = 1e-5;
        const STRIDE: usize = 17;
        let errors = |model: Self| forecast_errors(runs, STRIDE, |from| Ok(model.flow(from)));
        let mut model = Self {
            gravity: 64.0,
            friction: 0.0,
        };
        for _ in 0..ITERATIONS {
            let now = errors(model)?;
            let mut slopes: Vec<Vec<f64>> = Vec::new();
            for nudged in [
                Self {
                    gravity: model.gravity + NUDGE,
                    ..model
                },
                Self {
                    friction: model.friction + NUDGE,
                    ..model
                },
            ] {
                slopes.push(
                    errors(nudged)?
                        .iter()
                        .zip(&now)
                        .map(|(a, b)| (a - b) / NUDGE)
                        .collect(),
                );
            }
            let step = Regression::new(&slopes, &now).coefficients;
            model.gravity -= step[0];
            model.friction -= step[1];
        }
        Ok(model)
    }
}

/// The coefficients of ω₁²/2, ω₂²/2, ω₁ω₂ cos(θ₁ − θ₂), cos θ₁ and cos θ₂ that Kaheman et al. fitted.
pub(super) fn double_pendulum() -> [f64; 5] {
    let m1 = 0.093844;
    let m2 = 0.137596;
    let a1 = 0.108565;
    let a2 = 0.116779;
    let length = 0.172719;
    let g = 9.80858;
    [
        4.37529e-4 + m1 * a1 * a1 + m2 * length * length,
        1.268829e-3 + m2 * a2 * a2,
        m2 * length * a2,
        g * (m1 * a1 + m2 * length),
        g * m2 * a2,
    ]
}

/// One second of their model, with its joint friction.
pub(super) fn double_pendulum_flow(from: &[f64]) -> Vec<Vec<f64>> {
    let [a, b, c, g1, g2] = double_pendulum();
    let rate = |y: &[f64]| {
        let (sin, cos) = (y[0] - y[1]).sin_cos();
        let joint = 1e-5 * (y[2] - y[3]);
        let force = [
            g1 * y[0].sin() - c * sin * y[3] * y[3] - 2.3714e-4 * y[2] - joint,
            g2 * y[1].sin() + c * sin * y[2] * y[2] + joint,
        ];
        let det = a * b - (c * cos).powi(2);
        [
            y[2],
            y[3],
            (b * force[0] - c * cos * force[1]) / det,
            (a * force[1] - c * cos * force[0]) / det,
        ]
    };
    flow(from, rate)
}
