//! Systems of three states, defined here and nowhere else, are fitted and graded through `Dynamics`.

use hamfit::integrators::{Solver, by_name};
use hamfit::{Grade, Progress};
use hamfit_assess::{Assessment, Subject};
use hamfit_core::{
    Column, Coordinates, Dynamics, ParameterSink, States, Stop, Trainable, Trajectories,
    VectorField,
};
use hamfit_prepare::{Measurements, Preparation, Prepared};
use hamfit_solve::{Budget, CORE_SECOND};
use hamfit_tests::{Sheet, integrate};
use hamfit_train::{Fittable, Observer, Task, gauss_newton};

/// The rates of three states, from those and an input, and three constants.
type Law = fn(&[f64], &[f64]) -> [f64; 3];

/// Rössler's chaotic flow. None of its states is a position.
fn roessler(x: &[f64], k: &[f64]) -> [f64; 3] {
    [
        -x[1] - x[2],
        x[0] + k[0] * x[1],
        k[1] + x[2] * (x[0] - k[2]),
    ]
}

/// A motor on a spring: its angle, its speed, and a current that lags behind the voltage.
fn motor(x: &[f64], k: &[f64]) -> [f64; 3] {
    [
        x[1],
        -k[0] * x[0] + x[2],
        k[1] * (x[3] - x[2]) - k[2] * x[1],
    ]
}

#[derive(Clone)]
struct System {
    law: Law,
    coordinates: Coordinates,
    constants: Vec<f64>,
}

/// The slopes of `f` in entry `j` of `at`. Central differences are exact for these laws, which are quadratic.
fn slopes(at: &[f64], j: usize, f: impl Fn(&[f64]) -> [f64; 3]) -> [f64; 3] {
    let [above, below] = [0.5, -0.5].map(|step| {
        let mut moved = at.to_vec();
        moved[j] += step;
        f(&moved)
    });
    [0, 1, 2].map(|i| above[i] - below[i])
}

impl VectorField for System {
    fn dim(&self) -> usize {
        3
    }

    fn eval(&self, x: &States, out: &mut States) {
        *out = States::from_fn(3, x.len(), |i, n| {
            (self.law)(&x.point(n), &self.constants)[i]
        });
    }

    /// Row by row. Where signals follow the state, they have no columns.
    fn jacobian(&self, x: &States, out: &mut States) {
        let rates = |x: &[f64]| (self.law)(x, &self.constants);
        *out = States::from_fn(9, x.len(), |entry, n| {
            slopes(&x.point(n), entry % 3, rates)[entry / 3]
        });
    }
}

impl Trainable for System {
    fn parameter_count(&self) -> usize {
        3
    }

    fn pull_back(&self, x: &States, mu: &States, mut sink: ParameterSink<'_>) {
        for n in 0..x.len() {
            for j in 0..3 {
                let slopes = slopes(&self.constants, j, |k| (self.law)(&x.point(n), k));
                let share: f64 = (0..3).map(|i| slopes[i] * mu.row(i)[n]).sum();
                match &mut sink {
                    ParameterSink::Sum(sum) => sum[j] += share,
                    ParameterSink::PerSample(each) => each[j * x.len() + n] += share,
                    _ => unreachable!(),
                }
            }
        }
    }
}

impl Dynamics for System {
    fn coordinates(&self) -> &Coordinates {
        &self.coordinates
    }

    fn spreads(&self) -> &[f64] {
        &[1.0; 3]
    }

    fn parameters(&self) -> &[f64] {
        &self.constants
    }

    fn flow(&self) -> Box<dyn Trainable + '_> {
        Box::new(self.clone())
    }

    fn cost(&self) -> f64 {
        100.0
    }
}

impl Fittable for System {
    fn with_parameters(&self, parameters: &[f64]) -> Self {
        Self {
            constants: parameters.to_vec(),
            ..self.clone()
        }
    }
}

struct Nobody;

impl Observer for Nobody {
    fn progress(&mut self, _: &Progress) {}

    fn checkpoint(&mut self, _: &dyn Fn() -> Vec<u8>) {}
}

fn voltage(t: f64) -> f64 {
    (0.7 * t).sin() + (1.9 * t).cos()
}

/// Fits `system` to noisy rows of `truth`. Returns its grade, and each constant's miss and standard error.
fn fit(system: System, law: Law, truth: [f64; 3]) -> (Grade, Vec<[f64; 2]>) {
    const INTERVAL: f64 = 0.05;
    let path = integrate([1.0, 0.0, 0.1], INTERVAL, 2000, |t, [a, b, c]| {
        law(&[a, b, c, voltage(t)], &truth)
    });
    let mut noise = Sheet::new("");
    let mut data = Trajectories::new(3);
    for (n, state) in path.iter().enumerate() {
        data.push(n as f64 * INTERVAL, &state.map(|x| x + noise.noise(0.005)));
    }
    let input = |name: &String| Column {
        name: name.clone(),
        values: data.times().iter().map(|&t| voltage(t)).collect(),
    };
    let signals = system
        .coordinates
        .signals
        .inputs
        .iter()
        .map(input)
        .collect();
    let measurements = Measurements {
        data,
        signals,
        clues: None,
    };
    let preparation = Preparation {
        clean: false,
        validation: 0.15,
        tunes: true,
    };
    let Prepared {
        recording,
        tuning,
        test,
    } = &Prepared::new(measurements, &system.coordinates, preparation).unwrap();
    let integrator = &*by_name("gauss4", Solver::default()).unwrap();
    let task = Task {
        recording,
        tuning,
        model: system,
        integrator,
        window: None,
        substeps: None,
        passes: None,
        budget: &Budget::new(CORE_SECOND, Stop::never()),
        tolerance: 1e-9,
        most_dense: usize::MAX,
        may_widen: false,
        seed: 0,
        ignores_gross: false,
        resume: None,
    };
    let outcome = gauss_newton(&task, &mut Nobody).unwrap();
    let forecasts = Subject::new(&outcome, integrator).forecasts(recording, test);
    let grade = Assessment::new(recording, &outcome.model, &forecasts, &[]).grade;
    let errors = outcome
        .precision
        .unwrap()
        .errors(States::from_fn(3, 3, |i, j| f64::from(i == j)));
    let results = (0..3).map(|j| [outcome.model.constants[j] - truth[j], errors[j]]);
    (grade, results.collect())
}

#[track_caller]
fn assert_found((grade, results): (Grade, Vec<[f64; 2]>)) {
    assert_eq!(grade, Grade::Good);
    assert!(
        results
            .iter()
            .all(|[miss, error]| miss.abs() < 4.0 * error && *error < 0.01),
        "{results:?}"
    );
}

#[test]
fn a_flow_without_positions_gives_its_constants_and_a_wrong_law_is_not_good() {
    let system = |law: Law| System {
        law,
        coordinates: Coordinates::first_order(&["x", "y", "z"]),
        constants: vec![0.1, 0.5, 4.0],
    };
    let truth = [0.2, 0.2, 5.7];
    assert_found(fit(system(roessler), roessler, truth));
    let linear: Law = |x, k| [-x[1] - x[2], x[0] + k[0] * x[1], k[1] - k[2] * x[2]];
    assert_eq!(fit(system(linear), roessler, truth).0, Grade::Poor);
}

#[test]
fn a_driven_position_with_a_lagging_state_gives_its_constants() {
    let mut coordinates = Coordinates::canonical(1);
    coordinates.names.push("current".to_owned());
    coordinates.signals.inputs.push("voltage".to_owned());
    assert_found(fit(
        System {
            law: motor,
            coordinates,
            constants: vec![1.0; 3],
        },
        motor,
        [2.0, 3.0, 0.8],
    ));
}
