//! Problems from Moré, Garbow and Hillstrom, *Testing unconstrained optimization software*, ACM Transactions on
//! Mathematical Software 7 (1981), with their numbers, starts and least costs. Each is solved by each linear solver.

use std::f64::consts::TAU;

use faer::Mat;
use hamfit_core::Stop;
use hamfit_solve::{
    Budget, Damping, Factor, Limits, Normal, Preconditioner, Problem, RowSample, Rows, Step,
    Termination, conjugate_gradients, dot, minimize,
};

type Residuals = fn(&[f64]) -> Vec<f64>;

struct Case {
    name: &'static str,
    residuals: Residuals,
    start: &'static [f64],
    least: f64,
}

/// `f` at 1, 2, .., `count`.
fn each(count: u32, f: impl Fn(f64) -> f64) -> Vec<f64> {
    (1..=count).map(|i| f(i.into())).collect()
}

fn case(name: &'static str, start: &'static [f64], least: f64, residuals: Residuals) -> Case {
    Case {
        name,
        residuals,
        start,
        least,
    }
}

fn cases() -> Vec<Case> {
    vec![
        case("1, Rosenbrock", &[-1.2, 1.0], 0.0, |x| {
            vec![10.0 * (x[1] - x[0] * x[0]), 1.0 - x[0]]
        }),
        case(
            "2, Freudenstein and Roth: the local minimum",
            &[0.5, -2.0],
            48.9842,
            |x| {
                vec![
                    -13.0 + x[0] + ((5.0 - x[1]) * x[1] - 2.0) * x[1],
                    -29.0 + x[0] + ((x[1] + 1.0) * x[1] - 14.0) * x[1],
                ]
            },
        ),
        case("3, Powell badly scaled", &[0.0, 1.0], 0.0, |x| {
            vec![
                1e4 * x[0] * x[1] - 1.0,
                (-x[0]).exp() + (-x[1]).exp() - 1.0001,
            ]
        }),
        case("4, Brown badly scaled", &[1.0, 1.0], 0.0, |x| {
            vec![x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2.0]
        }),
        case("5, Beale", &[1.0, 1.0], 0.0, |x| {
            each(3, |i| {
                [1.5, 2.25, 2.625][i as usize - 1] - x[0] * (1.0 - x[1].powi(i as i32))
            })
        }),
        case("6, Jennrich and Sampson", &[0.3, 0.4], 124.362, |x| {
            each(10, |i| 2.0 + 2.0 * i - (i * x[0]).exp() - (i * x[1]).exp())
        }),
        case("7, helical valley", &[-1.0, 0.0, 0.0], 0.0, |x| {
            let theta = (x[1] / x[0]).atan() / TAU + if x[0] < 0.0 { 0.5 } else { 0.0 };
            vec![
                10.0 * (x[2] - 10.0 * theta),
                10.0 * (x[0].hypot(x[1]) - 1.0),
                x[2],
            ]
        }),
        case("8, Bard", &[1.0, 1.0, 1.0], 8.21487e-3, |x| {
            let y = [
                0.14, 0.18, 0.22, 0.25, 0.29, 0.32, 0.35, 0.39, 0.37, 0.58, 0.73, 0.96, 1.34, 2.10,
                4.39,
            ];
            each(15, |i| {
                y[i as usize - 1] - x[0] - i / ((16.0 - i) * x[1] + i.min(16.0 - i) * x[2])
            })
        }),
        case("10, Meyer", &[0.02, 4000.0, 250.0], 87.9458, |x| {
            let y = [
                34780, 28610, 23650, 19630, 16370, 13720, 11540, 9744, 8261, 7030, 6005, 5147,
                4427, 3820, 3307, 2872,
            ];
            each(16, |i| {
                x[0] * (x[1] / (45.0 + 5.0 * i + x[2])).exp() - f64::from(y[i as usize - 1])
            })
        }),
        case("12, Box", &[0.0, 10.0, 20.0], 0.0, |x| {
            each(10, |i| {
                (-0.1 * i * x[0]).exp()
                    - (-0.1 * i * x[1]).exp()
                    - x[2] * ((-0.1 * i).exp() - (-i).exp())
            })
        }),
        case("13, Powell singular", &[3.0, -1.0, 0.0, 1.0], 0.0, |x| {
            vec![
                x[0] + 10.0 * x[1],
                5f64.sqrt() * (x[2] - x[3]),
                (x[1] - 2.0 * x[2]).powi(2),
                10f64.sqrt() * (x[0] - x[3]).powi(2),
            ]
        }),
        case("14, Wood", &[-3.0, -1.0, -3.0, -1.0], 0.0, |x| {
            vec![
                10.0 * (x[1] - x[0] * x[0]),
                1.0 - x[0],
                90f64.sqrt() * (x[3] - x[2] * x[2]),
                1.0 - x[2],
                10f64.sqrt() * (x[1] + x[3] - 2.0),
                (x[1] - x[3]) / 10f64.sqrt(),
            ]
        }),
        case(
            "16, Brown and Dennis",
            &[25.0, 5.0, -5.0, -1.0],
            85822.2,
            |x| {
                each(20, |i| {
                    let t = i / 5.0;
                    (x[0] + t * x[1] - t.exp()).powi(2) + (x[2] + x[3] * t.sin() - t.cos()).powi(2)
                })
            },
        ),
        case("20, Watson", &[0.0; 9], 1.39976e-6, |x| {
            let mut residuals = each(29, |i| {
                let t = i / 29.0;
                let slope: f64 = (1..x.len())
                    .map(|j| j as f64 * x[j] * t.powi(j as i32 - 1))
                    .sum();
                let value: f64 = (0..x.len()).map(|j| x[j] * t.powi(j as i32)).sum();
                slope - value * value - 1.0
            });
            residuals.extend([x[0], x[1] - x[0] * x[0] - 1.0]);
            residuals
        }),
        case("27, Brown almost linear", &[0.5; 10], 0.0, |x| {
            let mut residuals = each(9, |i| x[i as usize - 1] + x.iter().sum::<f64>() - 11.0);
            residuals.push(x.iter().product::<f64>() - 1.0);
            residuals
        }),
    ]
}

#[derive(Debug, Clone, Copy)]
enum Solver {
    Cholesky,
    Reflections,
    ConjugateGradients,
}

struct Fit {
    residuals: Residuals,
    solver: Solver,
    x: Vec<f64>,
}

impl Fit {
    fn new(case: &Case, solver: Solver) -> Self {
        Self {
            residuals: case.residuals,
            solver,
            x: case.start.to_vec(),
        }
    }

    /// J, by central differences.
    fn jacobian(&self) -> Mat<f64> {
        let entry = |i: usize, j: usize| {
            let h = 1e-6 * self.x[j].abs().max(1e-3);
            let [above, below] = [h, -h].map(|h| {
                let mut x = self.x.clone();
                x[j] += h;
                (self.residuals)(&x)[i]
            });
            (above - below) / (2.0 * h)
        };
        Mat::from_fn((self.residuals)(&self.x).len(), self.x.len(), entry)
    }
}

impl Problem for Fit {
    type Trial = Vec<f64>;

    fn cost(&self) -> f64 {
        let r = (self.residuals)(&self.x);
        dot(&r, &r)
    }

    fn solve(&mut self, damping: f64) -> Option<Step> {
        let (r, jacobian) = ((self.residuals)(&self.x), self.jacobian());
        let all: Vec<usize> = (0..self.x.len()).collect();
        let normal = Normal {
            matrix: jacobian.transpose() * &jacobian,
            gradient: all
                .iter()
                .map(|&j| dot(jacobian.col_as_slice(j), &r))
                .collect(),
            cost: self.cost(),
            root: None,
        };
        let lambda =
            damping * all.iter().map(|&j| normal.matrix[(j, j)]).sum::<f64>() / all.len() as f64;
        let descent: Vec<f64> = normal.gradient.iter().map(|g| -g).collect();
        let changes = match self.solver {
            Solver::Cholesky => Factor::of(&normal, &all, |_| lambda)?.solve(|j| descent[j]),
            Solver::Reflections => {
                let mut rows = Rows::new(all.len());
                for (row, residual) in jacobian.row_iter().zip(&r) {
                    rows.push(
                        1.0,
                        &[&row.iter().copied().collect::<Vec<_>>(), &[*residual]],
                    );
                }
                let damped = rows.finish().with_prior(|_| lambda.sqrt());
                damped.step_of_first(all.len()).changes
            }
            Solver::ConjugateGradients => {
                let sample = RowSample {
                    transposed: jacobian.transpose().to_owned(),
                    all: r.len() as f64,
                };
                let preconditioner = Preconditioner::new(&sample, &sample.gram(), lambda)?;
                let product = |v: &[f64]| {
                    Some(
                        all.iter()
                            .map(|&j| dot(normal.matrix.col_as_slice(j), v) + lambda * v[j])
                            .collect(),
                    )
                };
                conjugate_gradients(&descent, product, |g| preconditioner.apply(g)).0
            }
        };
        Some(Step {
            gain: normal.cost - normal.cost_after(&changes),
            changes,
        })
    }

    fn try_step(&mut self, step: &Step) -> Option<(f64, Vec<f64>)> {
        let x: Vec<f64> = self
            .x
            .iter()
            .zip(&step.changes)
            .map(|(x, change)| x + change)
            .collect();
        let r = (self.residuals)(&x);
        Some((dot(&r, &r), x)).filter(|(cost, _)| cost.is_finite())
    }

    fn accept(&mut self, x: Vec<f64>) {
        self.x = x;
    }

    fn least_useful_damping(&self) -> f64 {
        f64::EPSILON
    }
}

const LIMITS: Limits = Limits {
    absolute_gain: 1e-24,
    relative_gain: 1e-14,
    attempts: 12,
};

#[test]
fn every_solver_reaches_the_published_minima() {
    let budget = Budget::new(1.0, Stop::never());
    let mut misses = Vec::new();
    for case in cases() {
        for solver in [
            Solver::Cholesky,
            Solver::Reflections,
            Solver::ConjugateGradients,
        ] {
            let mut fit = Fit::new(&case, solver);
            let termination = minimize(&mut fit, Damping::default(), LIMITS, 5000, &budget);
            // The minima are given to six digits.
            if (fit.cost() - case.least).abs() > 1e-5 * case.least + 1e-18
                || termination == Termination::Iterations
            {
                misses.push(format!(
                    "{} by {solver:?}: {}, {termination:?}",
                    case.name,
                    fit.cost()
                ));
            }
        }
    }
    assert!(misses.is_empty(), "{misses:#?}");
}

#[test]
fn each_reason_for_stopping_is_told() {
    let run = |case: &Case, iterations: usize, work_done: f64| {
        let budget = Budget::new(1.0, Stop::never());
        budget.spend(work_done);
        minimize(
            &mut Fit::new(case, Solver::Cholesky),
            Damping::default(),
            LIMITS,
            iterations,
            &budget,
        )
    };
    let rosenbrock = &cases()[0];
    assert_eq!(run(rosenbrock, 100, 0.0), Termination::SmallGain);
    assert_eq!(run(rosenbrock, 2, 0.0), Termination::Iterations);
    assert_eq!(run(rosenbrock, 100, 1.0), Termination::Interrupted);
    let cliff = case("undefined downhill", &[0.0], 0.0, |x| {
        vec![if x[0] < -1e-8 { f64::NAN } else { 1.0 + x[0] }]
    });
    assert_eq!(run(&cliff, 100, 0.0), Termination::NoDescent);
}
