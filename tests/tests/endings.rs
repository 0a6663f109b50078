//! Every fit ends: within its budget, at a signal, and whatever its trial steps do.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use hamfit::integrators::{
    Integrator, Properties, Solver, Stages, States, StepError, VectorField, by_name,
};
use hamfit::{Data, Error, Fit, Grade, Model, Options};
use hamfit_tests::{Sheet, generated, integrate, list, options};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

/// Counts the states that it steps, and gives the stop signal at a limit.
struct Counter {
    method: Box<dyn Integrator>,
    steps: AtomicU64,
    limit: u64,
    stop: AtomicBool,
}

impl Counter {
    fn new(limit: u64) -> Self {
        Self {
            method: by_name("gauss4", Solver::default()).unwrap(),
            steps: AtomicU64::new(0),
            limit,
            stop: AtomicBool::new(false),
        }
    }

    fn fit(&self, data: &Data, options: &Options) -> Result<Model, Error> {
        Fit::new(data, options)
            .integrator(self)
            .stop_when(&self.stop)
            .run()
    }
}

impl Integrator for Counter {
    fn properties(&self) -> Properties {
        self.method.properties()
    }

    fn step(
        &self,
        f: &dyn VectorField,
        h: &[f64],
        y: &mut States,
        stages: &mut Stages,
    ) -> Result<(), StepError> {
        if self.steps.fetch_add(h.len() as u64, Ordering::Relaxed) > self.limit {
            self.stop.store(true, Ordering::Relaxed);
        }
        self.method.step(f, h, y, stages)
    }

    fn lift(
        &self,
        f: &dyn VectorField,
        h: &[f64],
        lambda: &mut States,
        stages: &mut Stages,
    ) -> Result<(), StepError> {
        self.method.lift(f, h, lambda, stages)
    }
}

/// A small table of three columns, which may or may not follow any mechanics.
fn random_sheet(random: &mut StdRng) -> Sheet {
    let mut sheet = Sheet::new("a,b,c");
    let kind = random.random_range(0..6);
    let k: [f64; 3] = std::array::from_fn(|_| random.random_range(0.2..3.0));
    let dt = random.random_range(0.02..0.4);
    let noise = [0.0, 1e-3, 0.05][random.random_range(0..3)];
    for run in 0..random.random_range(1..4) {
        let start = std::array::from_fn(|_| random.random_range(-1.5..1.5));
        let rate = |t: f64, [a, b, c]: [f64; 3]| match kind {
            0 => [b, -k[0] * a.sin() - 0.1 * k[1] * b, (k[2] * t).cos()],
            1 => [b, -k[0] * a - k[1] * a.powi(3) + c, (k[2] * t).cos()],
            2 => [b, k[0] * (1.0 - a * a) * b - a, -c],
            3 => [-b - c, a + 0.2 * b, 0.2 + c * (a - 5.7)],
            4 => [k[0] * a * (1.0 - a.abs()), k[1] * a, -k[2] * c],
            _ => [0.0; 3],
        };
        let path = integrate(start, dt, random.random_range(15..150), rate);
        sheet.run(run, dt, &path, if kind == 5 { 1.0 } else { noise });
    }
    sheet
}

#[test]
fn random_tables_under_random_flags_end_within_their_budget() {
    const EFFORT: f64 = 0.01;
    // An implicit step costs more multiply-adds than this, even if the model itself costs none.
    const CHEAPEST_STEP: f64 = 1500.0;
    let mut fitted = 0;
    for seed in 0..60 {
        let random = &mut StdRng::seed_from_u64(seed);
        let sheet = random_sheet(random);
        let roles = random.random_range(0..5);
        let has_input = random.random_bool(0.3);
        let data = sheet.read_with(|columns| {
            columns.q = list(["a", "a", "a", "a,b", ""][roles]);
            columns.v = list(["", "b", "", "", "b"][roles]);
            columns.p = list(["", "", "b", "", ""][roles]);
            columns.input = list(if has_input { "c" } else { "" });
        });
        let mut config = format!("effort = {EFFORT}");
        for (flag, chance) in [
            ("model = 'formula'", 0.7),
            ("damping = true", 0.5),
            ("angles = ['a']", if roles < 4 { 0.3 } else { 0.0 }),
            ("clean = false", 0.2),
            ("window = 12", 0.15),
        ] {
            if random.random_bool(chance) {
                config += &format!("; {flag}");
            }
        }
        let options = options(&config);
        let d = if roles == 3 { 2 } else { 1 };
        let limit =
            hamfit_train::work_limit(&hamfit_model::Coordinates::canonical(d), true, EFFORT);
        let counter = Counter::new((limit / CHEAPEST_STEP) as u64);
        let result = counter.fit(&data, &options);
        assert!(
            !counter.stop.load(Ordering::Relaxed),
            "seed {seed}: {config}"
        );
        if let Ok(model) = result {
            assert!(!model.summary().to_string().contains("NaN"), "seed {seed}");
            fitted += 1;
        }
    }
    assert!(fitted >= 45, "{fitted}");
}

#[test]
fn a_signal_at_any_point_of_a_search_gives_a_model_that_is_not_called_good() {
    let data = generated("henon-heiles", 60, 10, 0.1, 1e-3);
    let options = options("model = 'formula'");
    let whole = Counter::new(u64::MAX);
    assert_eq!(
        whole.fit(&data, &options).unwrap().summary().grade,
        Grade::Good
    );
    let steps = whole.steps.into_inner();
    for limit in [0, steps / 100, steps / 10, steps / 2] {
        let model = Counter::new(limit).fit(&data, &options).unwrap();
        assert!(model.summary().interrupted && model.summary().grade != Grade::Good);
        assert!(model.energy(&[0.1; 4]).unwrap()[0].is_finite());
    }
}

#[test]
fn a_search_that_runs_out_of_work_says_what_would_help() {
    let data = generated("fput-4", 100, 10, 0.1, 1e-3);
    let model = hamfit::fit(&data, &options("model = 'formula'; effort = 0.0001")).unwrap();
    let advice = model.summary().advice.join(" ");
    assert!(
        advice.contains("ran out of work") && advice.contains("--effort"),
        "{advice}"
    );
    assert!(!advice.contains("--epochs") && model.summary().grade != Grade::Good);
}

#[test]
fn steps_that_diverge_are_rejected() {
    let data = generated("double-well", 100, 5, 0.1, 0.0);
    let options = options("optimizer = 'adam'; learning_rate = 50; substeps = 1; epochs = 30");
    let model = hamfit::fit(&data, &options).unwrap();
    assert!(model.energy(&[1.0, 0.0]).unwrap()[0].is_finite());
}
