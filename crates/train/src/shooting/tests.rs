//! The shooting problem against differences and dense linear algebra.

use faer::Mat;
use faer::linalg::solvers::Solve;
use hamfit_core::{Column, Coordinates, Integrator, States, Trajectories};
use hamfit_integrators::{Solver, by_name};
use hamfit_model::{Constant, Design, Draft, Family, Model, Scaling};
use hamfit_prepare::{Measurements, Preparation, Prepared, Recording, Rows};
use hamfit_solve::Normal;

use super::*;

const NOISE: [f64; 3] = [0.3, 0.5, 0.4];
const STEPPING: Stepping = Stepping {
    interval: 0.1,
    substeps: 2,
};
/// Of unequal lengths, and more than one tile holds.
const WINDOWS: [Rows; 10] = [
    0..5,
    4..9,
    8..14,
    13..17,
    20..26,
    25..30,
    30..34,
    35..41,
    41..46,
    50..56,
];

/// A small network with friction, and a swing with uneven times and gaps that it does not explain.
struct Case {
    recording: Recording,
    model: Model,
    integrator: Box<dyn Integrator>,
    /// Whether it has every kind of noise.
    is_filtered: bool,
}

impl Case {
    fn new(columns: usize, rates: Option<Vec<f64>>) -> Self {
        let mut data = Trajectories::new(columns);
        for n in 0..60 {
            let t = 0.1 * f64::from(n) + 0.01 * f64::from(n).sin();
            let row = [t.cos(), if n % 7 == 3 { f64::NAN } else { -t.sin() }];
            data.push(t, &row[..columns]);
        }
        let coordinates = Coordinates {
            rates,
            ..Coordinates::canonical(1)
        };
        let recording = Prepared::new(
            data,
            &coordinates,
            Preparation {
                clean: false,
                validation: 0.1,
                tunes: false,
            },
        )
        .unwrap()
        .recording;
        let sample = recording.sample(&recording.training, 100).states;
        let scaling = Scaling::measure(&coordinates, &sample, 1.0).unwrap();
        let design = Design {
            damping: true,
            seed: 1,
            ..Design::new(coordinates, Family::Network(vec![3]))
        };
        let model = Model::new(&design, scaling, &sample).unwrap();
        let parameters: Vec<f64> = model.parameters().iter().map(|x| x + 0.05).collect();
        let integrator = by_name("gauss4", Solver::Tolerance(1e-15)).unwrap();
        Self {
            recording,
            model: model.with_parameters(&parameters),
            integrator,
            is_filtered: false,
        }
    }

    /// An input, a parameter, the time, written forces, and a sensor that sees the acceleration in place of the position.
    fn driven(integrator: &str) -> Self {
        let plain = Self::new(2, Some(vec![1.0])).recording;
        let times = plain.data().times();
        let data = plain.data().with_values(3, |n, i| {
            [f64::NAN, plain.data().row(n)[1], (1.1 * times[n]).cos()][i]
        });
        let column = |name: &str, value: fn(&f64) -> f64| Column {
            name: name.to_owned(),
            values: times.iter().map(value).collect(),
        };
        let signals = vec![column("m", |_| 1.5), column("u", |t| (3.0 * t).sin())];
        let mut coordinates = Coordinates {
            rates: Some(vec![1.0]),
            sensors: vec!["s".to_owned()],
            ..Coordinates::canonical(1)
        };
        coordinates.signals.parameters.push("m".to_owned());
        coordinates.signals.inputs.push("u".to_owned());
        coordinates.signals.has_time = true;
        let constant = |name: &str| Constant {
            name: name.to_owned(),
            start: 1.2,
            unit: 1.0,
            is_sizeless: false,
            min: None,
            max: None,
            is_fixed: false,
        };
        let draft = Draft {
            rates: Vec::new(),
            energy: Some("m*(1 + 0.1*t)*p1^2/2 + (1 + q1^2)^a".to_owned()),
            forces: vec![(0, "b*cos(t) - 0.1*p1*abs(q1)^a".to_owned())],
            impacts: Vec::new(),
            sensors: vec!["b*q1 + 0.3*q1_ddot".to_owned()],
            constants: vec![constant("a"), constant("b")],
        };
        let equations = draft.read(&coordinates).unwrap();
        let clues = Some(equations.clues(&coordinates, &data, &signals).unwrap());
        let preparation = Preparation {
            clean: false,
            validation: 0.1,
            tunes: false,
        };
        let recording = Prepared::new(
            Measurements {
                data,
                signals,
                clues,
            },
            &coordinates,
            preparation,
        )
        .unwrap()
        .recording;
        let sample = recording.sample(&recording.training, 100).states;
        let scaling =
            Scaling::with_sensors(&coordinates, &sample, &[vec![-1.0, 1.0]], 1.0).unwrap();
        let design = Design {
            equations,
            damping: true,
            varying_friction: true,
            ..Design::new(coordinates, Family::Network(vec![3]))
        };
        let model = Model::new(&design, scaling, &sample).unwrap();
        let parameters: Vec<f64> = model.parameters().iter().map(|x| x + 0.02).collect();
        let integrator = by_name(integrator, Solver::Tolerance(1e-15)).unwrap();
        Self {
            recording,
            model: model.with_parameters(&parameters),
            integrator,
            is_filtered: false,
        }
    }

    fn noise(&self) -> Noise {
        let mut noise = Noise::white(&NOISE[..self.recording.series.width()]);
        if self.is_filtered {
            noise.force[1] = 0.7;
            noise.drift.fill(0.4);
            noise.zero.fill(0.2);
            noise.proportional[1] = 0.3;
        }
        noise
    }

    fn filtered(self) -> Self {
        Self {
            is_filtered: true,
            ..self
        }
    }

    /// Momenta, velocities, positions alone, every kind of noise, and signals under an implicit and an explicit method.
    fn all() -> [Self; 9] {
        [
            Self::driven("gauss4"),
            Self::driven("tao"),
            Self::driven("gauss4").filtered(),
            Self::driven("tao").filtered(),
            Self::new(2, None).filtered(),
            Self::new(1, Some(vec![1.0])).filtered(),
            Self::new(2, None),
            Self::new(2, Some(vec![1.0])),
            Self::new(1, Some(vec![1.0])),
        ]
    }

    /// The problem, linearised at its best initial states, with plain weights.
    fn linearized(&self) -> (Shooting<'_, Model>, Normal) {
        let mut problem = Shooting::new(
            self.model.clone(),
            &*self.integrator,
            &self.recording.series,
            &WINDOWS,
            STEPPING,
        );
        problem.reweigh(&self.noise());
        // Differences need every digit of the steps.
        for tile in &mut problem.tiles {
            tile.warm_starts.allow_for(0.0, 1);
        }
        let wanted = vec![true; self.model.parameters().len()];
        for _ in 0..20 {
            problem.linearize(&wanted).unwrap();
        }
        let normal = problem.linearize(&wanted).unwrap();
        (problem, normal)
    }

    /// The weighted residuals of all windows, for `unknowns`: θ, then each window's canonical start.
    fn residuals(&self, problem: &Shooting<'_, Model>, unknowns: &[f64]) -> Vec<f64> {
        let (theta, starts) = unknowns.split_at(self.model.parameters().len());
        let model = self.model.with_parameters(theta);
        let mut starts = starts.chunks(2);
        let mut residuals = Vec::new();
        for tile in &problem.tiles {
            for (k, rows) in tile.windows.iter().enumerate() {
                let start = starts.next().unwrap();
                let lanes = States::from_fn(2, NARROW, |i, _| start[i]);
                let path = tile.predict(&model, &*self.integrator, &lanes).unwrap();
                for (residual, weights) in path.residuals[..rows.len()].iter().zip(&tile.weights) {
                    let values = residual.point(k).into_iter().zip(weights.point(k));
                    residuals.extend(values.filter(|(_, w)| *w > 0.0).map(|(r, w)| r * w));
                }
            }
        }
        residuals
    }

    /// The Jacobian of the whole problem by central differences, and its residuals.
    fn dense(&self, problem: &Shooting<'_, Model>) -> (Mat<f64>, Mat<f64>) {
        let mut unknowns = self.model.parameters().to_vec();
        for tile in &problem.tiles {
            unknowns.extend((0..tile.windows.len()).flat_map(|k| tile.base.point(k)));
        }
        let residuals = self.residuals(problem, &unknowns);
        let mut jacobian = Mat::zeros(residuals.len(), unknowns.len());
        for j in 0..unknowns.len() {
            let [above, below] = [1e-5, -1e-5].map(|step| {
                let mut moved = unknowns.clone();
                moved[j] += step;
                self.residuals(problem, &moved)
            });
            for n in 0..residuals.len() {
                jacobian[(n, j)] = (above[n] - below[n]) / 2e-5;
            }
        }
        (
            jacobian,
            Mat::from_fn(residuals.len(), 1, |n, _| residuals[n]),
        )
    }
}

fn column(values: &[f64]) -> Mat<f64> {
    Mat::from_fn(values.len(), 1, |n, _| values[n])
}

#[test]
fn the_eliminated_equations_give_the_step_of_a_dense_solve_of_the_whole_problem() {
    for case in Case::all() {
        let (problem, normal) = case.linearized();
        let (jacobian, residuals) = case.dense(&problem);
        let count = normal.gradient.len();
        // Undamped, idle weights would magnify the error of the differences.
        let damped = |mut matrix: Mat<f64>| {
            for j in 0..count {
                matrix[(j, j)] += 0.1;
            }
            matrix.llt(faer::Side::Lower).unwrap()
        };
        let whole =
            damped(jacobian.transpose() * &jacobian).solve(jacobian.transpose() * &residuals);
        let eliminated = damped(normal.matrix.clone()).solve(column(&normal.gradient));
        let gap = (whole.subrows(0, count) - &eliminated).norm_l2() / eliminated.norm_l2();
        assert!(gap < 1e-5, "{gap}");
        assert!((residuals.squared_norm_l2() / normal.cost - 1.0).abs() < 1e-9);
        let freedom = problem.statistics(&case.noise()).total_freedom();
        assert!((freedom - (residuals.nrows() - 2 * WINDOWS.len()) as f64).abs() < 1e-5);
    }
}

#[test]
fn the_errors_of_loosened_steps_are_lost_in_the_noise() {
    for case in Case::all() {
        let (mut problem, exact) = case.linearized();
        problem.loosen_steps(&case.noise());
        let nudged: Vec<f64> = case.model.parameters().iter().map(|x| x + 1e-3).collect();
        let loose = problem.try_parameters(&nudged).unwrap().cost;
        let tight = case.linearized().0.try_parameters(&nudged).unwrap().cost;
        assert!((loose - tight).abs() < 1e-4 * exact.cost, "{loose} {tight}");
    }
}

#[test]
fn the_rows_and_the_adjoint_match_differences() {
    for case in Case::all() {
        let (problem, normal) = case.linearized();
        let (jacobian, residuals) = case.dense(&problem);
        let count = normal.gradient.len();
        // The rows for θ are what is left of ∂r/∂θ outside the span of ∂r/∂x.
        let (by_theta, by_start) = jacobian.as_ref().split_at_col(count);
        let gram = (by_start.transpose() * by_start)
            .llt(faer::Side::Lower)
            .unwrap();
        let rows = by_theta - by_start * gram.solve(by_start.transpose() * by_theta);
        assert!(
            (rows.transpose() * &rows - &normal.matrix).norm_l2() < 1e-6 * normal.matrix.norm_l2()
        );
        let gradient = by_theta.transpose() * &residuals;
        for found in [normal.gradient.clone(), problem.pull_back(None).unwrap()] {
            assert!((column(&found) - &gradient).norm_l2() < 1e-6 * gradient.norm_l2());
        }
    }
}

#[test]
fn a_trial_of_nearby_parameters_costs_what_the_quadratic_model_says() {
    for case in Case::all() {
        let (problem, normal) = case.linearized();
        let delta = vec![1e-4; normal.gradient.len()];
        let parameters: Vec<f64> = case.model.parameters().iter().map(|x| x + 1e-4).collect();
        let change = problem.try_parameters(&parameters).unwrap().cost - normal.cost;
        assert!((change / (normal.cost_after(&delta) - normal.cost) - 1.0).abs() < 0.01);
    }
}

#[test]
fn products_sampled_rows_and_reflections_give_the_same_curvature() {
    for case in Case::all() {
        let (mut problem, normal) = case.linearized();
        let count = normal.gradient.len();
        let v: Vec<f64> = (0..count).map(|j| (j as f64).sin()).collect();
        let expected = &normal.matrix * column(&v);
        assert!((problem.relinearize().unwrap() / normal.cost - 1.0).abs() < 1e-9);
        let product = column(&problem.curvature_times(&v).unwrap());
        assert!((product - &expected).norm_l2() < 1e-4 * expected.norm_l2());
        let rows = problem.sample_rows(10_000).unwrap().transposed;
        assert!(
            (&rows * rows.transpose() - &normal.matrix).norm_l2() < 1e-6 * normal.matrix.norm_l2()
        );
        problem.keeps_digits = true;
        let precise = problem.linearize(&vec![true; count]).unwrap();
        assert!(
            precise.root.is_some()
                && (precise.cost_after(&v) / normal.cost_after(&v) - 1.0).abs() < 1e-6
        );
    }
}
