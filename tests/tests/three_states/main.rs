//! Systems of three states, defined here and nowhere else, are fitted by both optimisers, graded and diagnosed through
//! `Dynamics`, and searched for through `Parts`.

mod report;

use hamfit::integrators::{Solver, by_name};
use hamfit::{Grade, Progress};
use hamfit_assess::{Assessable, Assessment, Case, Examination, Finding, FittedNoise, Subject};
use hamfit_core::{
    Column, Coordinates, Dynamics, ParameterSink, States, Stop, Trainable, Trajectories,
    VectorField,
};
use hamfit_model::{Coverage, Error, Law, LawModel};
use hamfit_prepare::{Measurements, Preparation, Prepared};
use hamfit_search::{Parts, search};
use hamfit_solve::{Budget, CORE_SECOND};
use hamfit_tests::{Sheet, integrate};
use hamfit_train::{Adam, Fittable, Loss, Observer, Outcome, Task, adam, gauss_newton};

/// The rates of three states, from those and an input, and from some constants.
type Rates = fn(&[f64], &[f64]) -> [f64; 3];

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

#[derive(Debug, Clone)]
struct System {
    law: Rates,
    coordinates: Coordinates,
    constants: Vec<f64>,
    /// The constants that are parameters.
    places: Vec<usize>,
    parameters: Vec<f64>,
}

impl System {
    fn new(law: Rates, coordinates: Coordinates, constants: Vec<f64>, places: Vec<usize>) -> Self {
        let parameters = places.iter().map(|&place| constants[place]).collect();
        Self {
            law,
            coordinates,
            constants,
            places,
            parameters,
        }
    }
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
        self.places.len()
    }

    fn pull_back(&self, x: &States, mu: &States, mut sink: ParameterSink<'_>) {
        for n in 0..x.len() {
            for (j, &place) in self.places.iter().enumerate() {
                let slopes = slopes(&self.constants, place, |k| (self.law)(&x.point(n), k));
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
        &self.parameters
    }

    fn flow(&self) -> Box<dyn Trainable + '_> {
        Box::new(self.clone())
    }

    fn cost(&self) -> f64 {
        1000.0
    }
}

impl Fittable for System {
    fn with_parameters(&self, parameters: &[f64]) -> Self {
        let mut constants = self.constants.clone();
        for (&place, &value) in self.places.iter().zip(parameters) {
            constants[place] = value;
        }
        System::new(
            self.law,
            self.coordinates.clone(),
            constants,
            self.places.clone(),
        )
    }
}

impl Assessable for System {}

struct Nobody;

impl Observer for Nobody {
    fn progress(&mut self, _: &Progress) {}

    fn checkpoint(&mut self, _: &dyn Fn() -> Vec<u8>) {}
}

fn voltage(t: f64) -> f64 {
    (0.7 * t).sin() + (1.9 * t).cos()
}

struct Judged {
    grade: Grade,
    assessment: Assessment,
    findings: Vec<Finding>,
    landmarks: States,
    outcome: Outcome<System>,
    /// For each column, the innovations that a report would draw, in units of their standard deviation.
    innovations: Vec<Vec<f64>>,
}

/// Has `fitter` fit `system` to noisy rows of `truth`, and judges its outcome. The file also holds the voltage, as an input or not.
fn fit_by(
    system: System,
    law: Rates,
    truth: [f64; 3],
    fitter: impl Fn(&Task<'_, System>) -> Outcome<System>,
) -> Judged {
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
    let unused = Vec::from_iter(
        system
            .coordinates
            .signals
            .inputs
            .is_empty()
            .then(|| input(&"voltage".to_owned())),
    );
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
    let prepared = Prepared::new(measurements, &system.coordinates, preparation).unwrap();
    let Prepared {
        recording,
        tuning,
        test,
        stretches,
    } = &prepared;
    let integrator = &*by_name("gauss4", Solver::default()).unwrap();
    let task = Task {
        recording,
        tuning,
        model: system,
        integrator,
        window: None,
        substeps: None,
        passes: None,
        budget: &Budget::new(10.0 * CORE_SECOND, Stop::never()),
        tolerance: 1e-9,
        most_dense: usize::MAX,
        may_widen: false,
        seed: 0,
        ignores_gross: false,
        resume: None,
    };
    let outcome = fitter(&task);
    let noise = FittedNoise::new(&outcome);
    let subject = Subject::new(&outcome, &noise, integrator);
    let trial = subject.test(recording, test, stretches, &[]);
    let coverage = &Coverage::new(&outcome.model, &task.sample());
    let case = Case {
        recording,
        test,
        others: &unused,
        aliases: &[],
        tied: None,
        outcome: &outcome,
        integrator,
        coverage,
        assessment: &trial.assessment,
        growth_rate: trial.growth_rate,
    };
    let findings = case.diagnose(|| None);
    let is_seen: Vec<bool> = (0..path.len())
        .map(|n| !test.iter().any(|rows| rows.contains(&n)))
        .collect();
    let examined = Examination::new(&outcome.model, subject, 1.0, prepared, &is_seen);
    Judged {
        grade: trial.assessment.grade,
        assessment: trial.assessment,
        findings,
        landmarks: coverage.landmarks(),
        innovations: examined
            .innovations
            .iter()
            .map(|windows| windows.concat())
            .collect(),
        outcome,
    }
}

/// The grade of a plain fit, and each constant's miss and standard error.
fn fit(system: System, law: Rates, truth: [f64; 3]) -> (Grade, Vec<[f64; 2]>) {
    let Judged { grade, outcome, .. } = fit_by(system, law, truth, |task| {
        gauss_newton(task, &mut Nobody).unwrap()
    });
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
    let system = |law: Rates| {
        System::new(
            law,
            Coordinates::first_order(&["x", "y", "z"]),
            vec![0.1, 0.5, 4.0],
            vec![0, 1, 2],
        )
    };
    let truth = [0.2, 0.2, 5.7];
    assert_found(fit(system(roessler), roessler, truth));
    let linear: Rates = |x, k| [-x[1] - x[2], x[0] + k[0] * x[1], k[1] - k[2] * x[2]];
    assert_eq!(fit(system(linear), roessler, truth).0, Grade::Poor);
}

#[test]
fn a_driven_position_with_a_lagging_state_gives_its_constants() {
    let mut coordinates = Coordinates::canonical(1);
    coordinates.names.push("current".to_owned());
    coordinates.signals.inputs.push("voltage".to_owned());
    assert_found(fit(
        System::new(motor, coordinates, vec![1.0; 3], vec![0, 1, 2]),
        motor,
        [2.0, 3.0, 0.8],
    ));
}

#[test]
fn the_innovations_for_a_report_of_such_a_flow_are_its_noise() {
    let coordinates = Coordinates::first_order(&["x", "y", "z"]);
    let system = System::new(roessler, coordinates, vec![0.1, 0.5, 4.0], vec![0, 1, 2]);
    let judged = fit_by(system, roessler, [0.2, 0.2, 5.7], |task| {
        gauss_newton(task, &mut Nobody).unwrap()
    });
    assert_eq!(judged.innovations.len(), 3);
    for column in judged.innovations {
        let count = column.len() as f64;
        let mean_square = column.iter().map(|z| z * z).sum::<f64>() / count;
        assert!(
            count > 100.0 && (mean_square - 1.0).abs() < 4.0 * (2.0 / count).sqrt(),
            "{mean_square} of {count}"
        );
    }
}

#[test]
fn adam_gives_the_constants_too_and_nothing_is_held_against_the_right_law() {
    let coordinates = Coordinates::first_order(&["x", "y", "z"]);
    let system = System::new(roessler, coordinates, vec![0.1, 0.5, 4.0], vec![0, 1, 2]);
    let settings = Adam {
        batch: 64,
        learning_rate: 0.05,
        patience: 3,
        loss: Loss::End,
        scaled_loss: true,
        windows_per_trajectory: None,
        from_observed: false,
        whole_batches: false,
    };
    let truth = [0.2, 0.2, 5.7];
    let judged = fit_by(system, roessler, truth, |task| {
        let task = Task {
            model: task.model.clone(),
            passes: Some(40),
            ..*task
        };
        adam(&task, settings, &mut Nobody).unwrap()
    });
    for (found, truth) in judged.outcome.model.parameters.iter().zip(truth) {
        assert!((found - truth).abs() < 0.02, "{found}");
    }
    assert_eq!(judged.grade, Grade::Good);
    assert_eq!(judged.findings, []);
}

#[test]
fn a_column_that_drives_a_flow_is_named_if_the_flow_lacks_it() {
    let undriven: Rates = |x, k| motor(&[x[0], x[1], x[2], 0.0], k);
    let coordinates = Coordinates::first_order(&["angle", "speed", "current"]);
    let system = System::new(undriven, coordinates, vec![1.0; 3], vec![0, 1, 2]);
    let judged = fit_by(system, motor, [2.0, 3.0, 0.8], |task| {
        gauss_newton(task, &mut Nobody).unwrap()
    });
    let cause = &judged.findings[0];
    assert!(
        cause.text.starts_with("The column `voltage` explains"),
        "{}",
        cause.text
    );
    assert_ne!(cause.ceiling, Grade::Good);
}

/// Each rate is a sum of the ten monomials up to the second degree.
fn quadratic(x: &[f64], k: &[f64]) -> [f64; 3] {
    let [x, y, z] = [x[0], x[1], x[2]];
    let monomials = [1.0, x, y, z, x * x, x * y, x * z, y * y, y * z, z * z];
    [0, 1, 2].map(|i| (0..10).map(|n| k[10 * i + n] * monomials[n]).sum())
}

/// The laws that a few of those thirty coefficients make.
struct Polynomials;

impl Polynomials {
    fn with_parts(law: &Law, numbers: Vec<usize>) -> LawModel<System> {
        let constants = (0..30).map(|k| law.coefficients.get(&k).copied().unwrap_or(0.0));
        let coordinates = Coordinates::first_order(&["x", "y", "z"]);
        let system = System::new(quadratic, coordinates, constants.collect(), numbers.clone());
        LawModel::of_coefficients(law, system, &numbers)
    }
}

impl Parts for Polynomials {
    type Model = System;

    /// The linear law alone, so that the search has to find the product.
    fn seeds(&self) -> Vec<Law> {
        let coefficients = (0..30).filter(|k| k % 10 < 4).map(|k| (k, 0.0)).collect();
        vec![Law {
            inner: Default::default(),
            coefficients,
            ..Law::default()
        }]
    }

    fn penalties(&self) -> Vec<f64> {
        vec![2.0 * 30f64.ln(); 30]
    }

    fn build(&self, law: &Law) -> Result<LawModel<System>, Error> {
        Ok(Self::with_parts(
            law,
            law.coefficients.keys().copied().collect(),
        ))
    }

    fn build_in_full(&self, law: &Law, _: bool) -> Result<LawModel<System>, Error> {
        Ok(Self::with_parts(law, (0..30).collect()))
    }
}

#[test]
fn a_search_among_polynomials_finds_just_the_terms_of_roesslers_flow() {
    let whole = Polynomials
        .build_in_full(&Law::default(), true)
        .unwrap()
        .model;
    let Judged { grade, outcome, .. } = fit_by(whole, roessler, [0.2, 0.2, 5.7], |task| {
        search(task, &Polynomials, &mut Nobody).unwrap()
    });
    assert_eq!(grade, Grade::Good);
    assert_eq!(outcome.model.places, [2, 3, 11, 12, 20, 23, 26]);
    for (found, truth) in outcome
        .model
        .parameters
        .iter()
        .zip([-1.0, -1.0, 1.0, 0.2, 0.2, -5.7, 1.0])
    {
        assert!((found - truth).abs() < 0.01, "{found}");
    }
}
