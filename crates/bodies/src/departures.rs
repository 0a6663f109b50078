//! What the law leaves of the measured motion, as a problem for the likelihood of every other fit.
//!
//! A measurement less the filter's uncorrected path is the sensor's noise, and the free flight of a particle that only the random
//! force moves. Each coordinate in each window is one run of that particle.

use hamfit_core::{
    Coordinates, Dynamics, Integrator, ParameterSink, States, Stop, Trainable, Trajectories,
    VectorField,
};
use hamfit_integrators::{Solver, by_name};
use hamfit_prepare::{Rows, Series};
use hamfit_solve::Budget;
use hamfit_train::{Estimates, Fittable, Forecaster, Noise, Source, Stepping, Whiteness};

use crate::Frames;
use crate::solved::Solved;
use crate::weights::Weights;

/// The spread of a departure, in innovations. A start is moved by less at a time.
const SPREAD: f64 = 100.0;

/// dx/dt = v, dv/dt = 0.
#[derive(Clone)]
struct FreeParticle {
    coordinates: Coordinates,
    spreads: [f64; 2],
}

impl VectorField for FreeParticle {
    fn dim(&self) -> usize {
        2
    }

    fn eval(&self, y: &States, out: &mut States) {
        out.reset(2, y.len());
        out.row_mut(0).copy_from_slice(y.row(1));
    }

    fn jacobian(&self, y: &States, out: &mut States) {
        out.reset(4, y.len());
        out.row_mut(1).fill(1.0);
    }

    fn scale(&self, i: usize) -> f64 {
        self.spreads[i]
    }
}

impl Trainable for FreeParticle {
    fn parameter_count(&self) -> usize {
        0
    }

    fn pull_back(&self, _: &States, _: &States, _: ParameterSink<'_>) {}
}

impl Dynamics for FreeParticle {
    fn coordinates(&self) -> &Coordinates {
        &self.coordinates
    }

    fn spreads(&self) -> &[f64] {
        &self.spreads
    }

    fn parameters(&self) -> &[f64] {
        &[]
    }

    fn flow(&self) -> Box<dyn Trainable + '_> {
        Box::new(self.clone())
    }

    fn cost(&self) -> f64 {
        1.0
    }
}

impl Fittable for FreeParticle {
    fn with_parameters(&self, _: &[f64]) -> Self {
        self.clone()
    }
}

/// A weighted sum of positions, each given by its place in a state.
pub(crate) type Combination = Vec<(usize, f64)>;

/// The departures of some combinations in some windows.
pub(crate) struct Departures {
    particle: FreeParticle,
    integrator: Box<dyn Integrator>,
    series: Series,
    runs: Vec<Rows>,
    guess: Noise,
    interval: f64,
    time_scale: f64,
}

impl Departures {
    /// Those of each of the `combinations` in one of the filtered `windows` after another, without the outliers of `weights`. Their
    /// noise is about that of the `guess`, and the bodies have this `time_scale`.
    pub(crate) fn new(
        frames: &Frames,
        windows: &[Solved],
        weights: &Weights,
        combinations: &[Combination],
        guess: &Noise,
        time_scale: f64,
    ) -> Option<Self> {
        let dim = frames.dim();
        let mut data = Trajectories::new(1 + usize::from(frames.has_velocities));
        for window in windows {
            for combination in combinations {
                data.start_run();
                for (n, uncorrected) in window.frames.clone().zip(window.uncorrected.chunks(dim)) {
                    let departure = |i: usize| {
                        if weights.is_ignored(n * dim + i) {
                            f64::NAN
                        } else {
                            frames.state(n)[i] - uncorrected[i]
                        }
                    };
                    let sum = |offset: usize| {
                        let parts = combination.iter();
                        parts
                            .map(|&(i, weight)| weight * departure(offset + i))
                            .sum::<f64>()
                    };
                    data.push(frames.times[n], &[0, dim / 2].map(sum)[..data.dim()]);
                }
            }
        }
        let particle = FreeParticle {
            coordinates: Coordinates {
                rates: Some(vec![1.0]),
                ..Coordinates::canonical(1)
            },
            spreads: [0, 1].map(|k| SPREAD * guess.residual[k]),
        };
        Some(Self {
            runs: data.runs().collect(),
            series: Series::new(data.into(), &particle.coordinates, time_scale).ok()?,
            particle,
            integrator: by_name("rk2", Solver::default()).ok()?,
            guess: guess.clone(),
            interval: frames.interval(),
            time_scale,
        })
    }

    fn forecaster(&self) -> Forecaster<'_> {
        Forecaster {
            series: &self.series,
            model: &self.particle,
            integrator: &*self.integrator,
            stepping: Stepping {
                interval: self.interval,
                substeps: 1,
            },
            horizon: self.time_scale,
            noise: &self.guess,
            fits_start: true,
            history: &[],
            memory: 0,
        }
    }

    /// Their likeliest noise, and the test of its innovations. `None` unless the evidence calls for a random force.
    pub(crate) fn noise(&self, budget: &Budget<'_>) -> Option<(Noise, Whiteness)> {
        let sources = &[Source::Force];
        self.forecaster()
            .likeliest_noise(&self.particle, &self.runs, self.time_scale, sources, budget)
            .filter(|(noise, _)| noise.has(Source::Force))
    }

    /// What the random force has done in each row, as all rows show it.
    pub(crate) fn smoothed(&self, stop: &Stop<'_>) -> Option<Vec<Estimates>> {
        let forecaster = self.forecaster();
        let (estimates, _) =
            forecaster.smooth(&self.particle, &self.runs, self.time_scale, stop)?;
        Some(estimates)
    }
}

/// The positions of the bodies in `group`, each on its own.
pub(crate) fn members(frames: &Frames, group: usize) -> Vec<Combination> {
    let places = (0..frames.dim() / 2).filter(|&i| frames.channels[i] == Some(2 * group));
    places.map(|i| vec![(i, 1.0)]).collect()
}
