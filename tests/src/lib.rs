//! What the tests that cross crates share. It also holds an integrator that is written outside
//! `hamfit-integrators`, against the public interface alone.

use hamfit::integrators::{
    Hamiltonian, Integrator, Properties, Stages, States, StepError, VectorField,
};
use hamfit::{Columns, Data, Model, Options, Recipe, System};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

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

/// 300 states that no fit has seen, one after another.
///
/// # Panics
/// If there is no such system.
pub fn test_points(system: &str) -> Vec<f64> {
    let mut recipe = hamfit::Recipe::default();
    recipe.trajectories = 300;
    recipe.steps = 0;
    recipe.seed = 99;
    Data::generate(&system.parse().expect("a built-in system"), &recipe)
        .expect("a built-in system")
        .rows()
        .flat_map(|row| row.2.to_vec())
        .collect()
}

/// H_model − H_true at unseen states, less its mean.
///
/// # Panics
/// If there is no such system.
pub fn errors(model: &Model, name: &str) -> Vec<f64> {
    let (system, points): (System, _) =
        (name.parse().expect("a built-in system"), test_points(name));
    let truth = system.value(&States::from_points(system.dim(), &points));
    let gaps: Vec<f64> = model
        .energy(&points)
        .expect("a built-in system")
        .iter()
        .zip(truth)
        .map(|(h, truth)| h - truth)
        .collect();
    let offset = gaps.iter().sum::<f64>() / gaps.len() as f64;
    gaps.iter().map(|gap| gap - offset).collect()
}

/// The mean size of those errors.
pub fn mean_error(model: &Model, system: &str) -> f64 {
    errors(model, system)
        .iter()
        .map(|error| error.abs() / 300.0)
        .sum()
}

/// The options that a config file with this text gives.
///
/// # Panics
/// If the text is not valid.
pub fn options(config: &str) -> Options {
    toml::from_str(&config.replace("; ", "\n")).expect("a valid config")
}

/// `rows` states of dy/dt = `rate`(t, y), `dt` apart, by the classical Runge–Kutta method.
pub fn integrate<const N: usize>(
    mut y: [f64; N],
    dt: f64,
    rows: usize,
    rate: impl Fn(f64, [f64; N]) -> [f64; N],
) -> Vec<[f64; N]> {
    const SUBSTEPS: usize = 20;
    let h = dt / SUBSTEPS as f64;
    let moved = |y: [f64; N], h: f64, k: [f64; N]| std::array::from_fn(|i| y[i] + h * k[i]);
    let mut path = Vec::new();
    for n in 0..rows * SUBSTEPS {
        if n % SUBSTEPS == 0 {
            path.push(y);
        }
        let t = n as f64 * h;
        let k1 = rate(t, y);
        let k2 = rate(t + h / 2.0, moved(y, h / 2.0, k1));
        let k3 = rate(t + h / 2.0, moved(y, h / 2.0, k2));
        let k4 = rate(t + h, moved(y, h, k3));
        y = std::array::from_fn(|i| y[i] + h / 6.0 * (k1[i] + 2.0 * (k2[i] + k3[i]) + k4[i]));
    }
    path
}

/// A CSV file in the making, whose first columns are `run` and `t`.
pub struct Sheet {
    text: String,
    rng: StdRng,
}

impl Sheet {
    /// With these further columns.
    pub fn new(header: &str) -> Self {
        Self {
            text: format!("run,t,{header}\n"),
            rng: StdRng::seed_from_u64(1),
        }
    }

    /// Seeded normal noise of this size.
    pub fn noise(&mut self, size: f64) -> f64 {
        size * self.rng.sample::<f64, _>(rand_distr::StandardNormal)
    }

    /// Adds a row. NaN leaves its cell empty.
    pub fn row(&mut self, run: usize, time: f64, values: &[f64]) {
        let cells: Vec<String> = values
            .iter()
            .map(|x| {
                if x.is_nan() {
                    String::new()
                } else {
                    x.to_string()
                }
            })
            .collect();
        self.text += &format!("{run},{time},{}\n", cells.join(","));
    }

    /// Adds a run whose rows are `dt` apart, with `noise` on every value.
    pub fn run<const N: usize>(&mut self, run: usize, dt: f64, path: &[[f64; N]], noise: f64) {
        for (n, state) in path.iter().enumerate() {
            let values = state.map(|x| x + self.noise(noise));
            self.row(run, n as f64 * dt, &values);
        }
    }

    /// Writes the file.
    ///
    /// # Panics
    /// If that fails.
    pub fn save(&self) -> tempfile::NamedTempFile {
        let file = tempfile::NamedTempFile::new().expect("a temporary file");
        std::fs::write(file.path(), &self.text).expect("room for it");
        file
    }

    /// Reads the file with the columns that `choose` names.
    ///
    /// # Panics
    /// If that fails.
    pub fn read_with(&self, choose: impl FnOnce(&mut Columns)) -> Data {
        let mut columns = Columns::default();
        columns.trajectory = Some("run".to_owned());
        choose(&mut columns);
        Data::read(&[self.save().path()], &columns).expect("a readable file")
    }

    /// Reads the file with these positions and velocities, each a list with commas.
    ///
    /// # Panics
    /// If that fails.
    pub fn read(&self, q: &str, v: &str) -> Data {
        self.read_with(|columns| {
            columns.q = list(q);
            columns.v = list(v);
        })
    }
}

/// The names in a list with commas.
pub fn list(names: &str) -> Vec<String> {
    names.split_terminator(',').map(str::to_owned).collect()
}
