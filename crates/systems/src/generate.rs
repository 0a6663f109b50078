//! The data generator.

use hamfit_core::{
    Canonical, Hamiltonian, Integrator, Stages, States, Stop, Stoppable, Trajectories,
};
use hamfit_integrators::{Solver, by_name};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rayon::prelude::*;

use crate::{Error, System};

/// The longest step of the generator. A longer sampling interval is cut into equal steps.
const LONGEST_STEP: f64 = 0.01;
/// Trajectories that are integrated together, and share one random stream.
const GROUP: usize = 32;
const MAX_DRAWS: usize = 200;
const MAX_VALUES: f64 = 2e9;
const MAX_STEPS: f64 = 1e10;

/// What data to make.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Recipe {
    /// The number of trajectories.
    pub trajectories: usize,
    /// The number of intervals in each, one fewer than its rows.
    pub steps: usize,
    /// The sampling interval.
    pub dt: f64,
    /// The standard deviation of the Gaussian noise on every value.
    pub noise: f64,
    /// The same seed gives the same motion at any noise level and thread count.
    pub seed: u64,
}

impl Default for Recipe {
    fn default() -> Self {
        Self {
            trajectories: 1000,
            steps: 10,
            dt: 0.1,
            noise: 0.0,
            seed: 0,
        }
    }
}

impl Recipe {
    fn check(&self, dim: usize) -> Result<(), Error> {
        let rows = self.trajectories as f64 * (self.steps as f64 + 1.0);
        let problem = if self.trajectories == 0 {
            "the number of trajectories must be at least 1"
        } else if !(self.dt > 0.0 && self.dt.is_finite()) {
            "dt must be a positive number"
        } else if !(0.0..=1e100).contains(&self.noise) {
            "the noise is a standard deviation and must be zero or positive"
        } else if rows * dim as f64 > MAX_VALUES || rows * self.dt / LONGEST_STEP > MAX_STEPS {
            "that is more than the limit of 2e9 values or 1e10 integrator steps; ask for fewer or shorter trajectories"
        } else {
            return Ok(());
        };
        Err(Error::Setting(problem))
    }
}

impl System {
    /// Integrates random initial states by two-stage Gauss–Legendre, which is symplectic and of
    /// order four for any H. An orbit that escapes, or whose bodies come closer than 1/2, is redrawn.
    pub fn generate(&self, recipe: &Recipe) -> Result<Trajectories, Error> {
        self.generate_until(recipe, Stop::never())
    }

    /// For the Python package alone: the same, or an error once `stop` is overdue.
    #[doc(hidden)]
    pub fn generate_until(&self, recipe: &Recipe, stop: &Stop<'_>) -> Result<Trajectories, Error> {
        recipe.check(self.dim())?;
        let method = by_name("gauss4", Solver::default())
            .map_err(|_| Error::Setting("gauss4 is not built in"))?;
        let method = Stoppable {
            integrator: &*method,
            stop,
        };
        let mut seeds = StdRng::seed_from_u64(recipe.seed);
        let groups: Vec<(usize, u64)> = (0..recipe.trajectories)
            .step_by(GROUP)
            .map(|k| (GROUP.min(recipe.trajectories - k), seeds.random()))
            .collect();
        let mut data = Trajectories::new(self.dim());
        for wave in groups.chunks(256) {
            let made: Result<Vec<_>, _> = wave
                .par_iter()
                .map(|&(count, seed)| self.group(&method, recipe, count, seed))
                .collect();
            for path in made?.iter().flatten() {
                data.start_run();
                for (n, row) in path.chunks(self.dim()).enumerate() {
                    data.push(n as f64 * recipe.dt, row);
                }
            }
        }
        Ok(data)
    }

    fn group(
        &self,
        method: &Stoppable<'_>,
        recipe: &Recipe,
        count: usize,
        seed: u64,
    ) -> Result<Vec<Vec<f64>>, Error> {
        let mut rng = StdRng::seed_from_u64(seed);
        let mut paths = Vec::new();
        for _ in 0..MAX_DRAWS {
            method.stop.check().map_err(|_| Error::Stopped)?;
            let starts: Vec<f64> = (paths.len()..count)
                .flat_map(|_| self.sample(&mut rng))
                .collect();
            paths.extend(self.integrate(method, recipe, &starts));
            if paths.len() == count {
                for y in paths.iter_mut().flatten() {
                    *y += recipe.noise * rng.sample::<f64, _>(StandardNormal);
                }
                return Ok(paths);
            }
        }
        Err(Error::Escaped(self.name().to_owned()))
    }

    /// The paths from `starts` that stay regular.
    fn integrate(&self, method: &dyn Integrator, recipe: &Recipe, starts: &[f64]) -> Vec<Vec<f64>> {
        let substeps = (recipe.dt / LONGEST_STEP - 1e-9).ceil().max(1.0);
        let mut y = States::from_points(self.dim(), starts);
        let mut stages = Stages::default();
        // A path that is given up stands still from then on.
        let mut h = vec![recipe.dt / substeps; y.len()];
        let mut paths: Vec<Vec<f64>> = starts.chunks(self.dim()).map(<[f64]>::to_vec).collect();
        let mut point = vec![0.0; self.dim()];
        for _ in 0..recipe.steps {
            for substep in (0..substeps as usize).rev() {
                if method
                    .step(&Canonical(self), &h, &mut y, &mut stages)
                    .is_err()
                {
                    return Vec::new();
                }
                for (k, path) in paths.iter_mut().enumerate() {
                    for i in 0..self.dim() {
                        point[i] = y.row(i)[k];
                    }
                    if !self.is_regular(&point) {
                        h[k] = 0.0;
                    } else if substep == 0 {
                        path.extend_from_slice(&point);
                    }
                }
            }
        }
        paths
            .into_iter()
            .zip(h)
            .filter(|(_, h)| *h > 0.0)
            .map(|(path, _)| path)
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_oscillator_follows_its_closed_form_and_noise_is_a_standard_deviation() {
        let system: System = "harmonic-oscillator".parse().unwrap();
        let clean = system.generate(&Recipe::default()).unwrap();
        for run in clean.runs() {
            let start = clean.row(run.start);
            let end = clean.row(run.end - 1);
            assert!((end[0] - start[0] * 1f64.cos() - start[1] * 1f64.sin()).abs() < 1e-10);
        }
        let noisy = system
            .generate(&Recipe {
                noise: 0.01,
                ..Recipe::default()
            })
            .unwrap();
        let variance = (0..11_000)
            .map(|n| (noisy.row(n)[0] - clean.row(n)[0]).powi(2))
            .sum::<f64>()
            / 11_000.0;
        assert!((variance.sqrt() - 0.01).abs() < 3e-4);
    }

    #[test]
    fn every_system_keeps_its_energy() {
        for system in System::names().map(|name| name.parse::<System>().unwrap()) {
            let data = system
                .generate(&Recipe {
                    trajectories: 70,
                    ..Recipe::default()
                })
                .unwrap();
            assert_eq!(
                data.runs().map(|run| run.len()).collect::<Vec<_>>(),
                [11; 70]
            );
            for run in data.runs() {
                let h = system.value(&States::from_points(
                    data.dim(),
                    &[data.row(run.start), data.row(run.end - 1)].concat(),
                ));
                assert!((h[0] - h[1]).abs() < 1e-6, "{}", system.name());
            }
        }
    }
}
