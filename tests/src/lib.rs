//! What the tests that cross crates share. It also holds an integrator that is written outside
//! `hamfit-integrators`, against the public interface alone.

use hamfit::integrators::{Integrator, Properties, Stages, States, StepError, VectorField};
use hamfit::{Data, Options, Recipe};

/// Yoshida's triple jump: three steps of a symmetric method of order two make one of order four.
pub struct TripleJump(pub Box<dyn Integrator>);

fn fractions() -> [f64; 3] {
    let outer = 1.0 / (2.0 - 2f64.cbrt());
    [outer, 1.0 - 2.0 * outer, outer]
}

fn scaled(h: &[f64], fraction: f64) -> Vec<f64> {
    h.iter().map(|h| fraction * h).collect()
}

impl Integrator for TripleJump {
    fn properties(&self) -> Properties {
        let mut properties = Properties::new("triple-jump", 4);
        properties.symplectic = true;
        properties.symmetric = true;
        properties
    }

    fn step(
        &self,
        f: &dyn VectorField,
        h: &[f64],
        y: &mut States,
        stages: &mut Stages,
    ) -> Result<(), StepError> {
        stages.points.clear();
        for fraction in fractions() {
            let mut inner = Stages::default();
            self.0.step(f, &scaled(h, fraction), y, &mut inner)?;
            stages.points.append(&mut inner.points);
        }
        Ok(())
    }

    fn lift(
        &self,
        f: &dyn VectorField,
        h: &[f64],
        lambda: &mut States,
        stages: &mut Stages,
    ) -> Result<(), StepError> {
        stages.cotangents.clear();
        for (fraction, jacobians) in fractions()
            .into_iter()
            .zip(stages.jacobians.chunks(stages.jacobians.len() / 3))
            .rev()
        {
            let mut inner = Stages::default();
            inner.jacobians = jacobians.to_vec();
            self.0.lift(f, &scaled(h, fraction), lambda, &mut inner)?;
            stages.cotangents.splice(0..0, inner.cotangents);
        }
        Ok(())
    }
}

/// Seeded data of a built-in system.
///
/// # Panics
/// If there is no such system.
pub fn generated(system: &str, trajectories: usize, steps: usize, dt: f64, noise: f64) -> Data {
    let mut recipe = Recipe::default();
    recipe.trajectories = trajectories;
    recipe.steps = steps;
    recipe.dt = dt;
    recipe.noise = noise;
    Data::generate(&system.parse().expect("a built-in system"), &recipe).expect("a sound recipe")
}

/// The options that a config file with this text gives.
///
/// # Panics
/// If the text is not valid.
pub fn options(config: &str) -> Options {
    toml::from_str(&config.replace("; ", "\n")).expect("a valid config")
}
