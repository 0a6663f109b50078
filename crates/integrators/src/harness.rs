//! One set of checks for every integrator, built in or not.

use hamfit_core::{Canonical, Hamiltonian, Integrator, Stages, States, StepError, VectorField};

use crate::Modified;

/// A claim that a method does not live up to.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Failure {
    /// A measured figure is past its limit.
    #[error("{check} is {measured:.3e}, above the limit of {limit:.1e}")]
    Exceeds {
        /// What was measured.
        check: &'static str,
        /// The figure.
        measured: f64,
        /// The most that it may be.
        limit: f64,
    },
    /// A step failed.
    #[error(transparent)]
    Step(#[from] StepError),
}

/// Tests `method` against its [`Properties`](hamfit_core::Properties) on a non-separable system
/// with two degrees of freedom. An implicit method must solve its equations to rounding.
///
/// | for | check |
/// |---|---|
/// | all | the measured order is within 0.1 of the declared one |
/// | all | `lift` matches central differences, in the state and in a parameter, to 1e-8 |
/// | all | `step_back` undoes `step` to 1e-12 |
/// | symmetric | 100 steps of −h undo 100 steps of h to 1e-12 |
/// | symplectic | MᵀJM = J to 1e-12; the energy error does not grow over 10⁵ steps |
/// | with a correction | H̃ is kept at least one order better than the h² terms |
pub fn check(method: &dyn Integrator) -> Result<(), Failure> {
    let claims = method.properties();
    let start = stacked(method, &START);
    at_most(
        "the gap between measured and declared order",
        order_gap(method)?,
        0.1,
    )?;
    let (jacobian, lift_error) = lifted_jacobian(method, &start)?;
    at_most(
        "the gap between the lift and central differences",
        lift_error,
        1e-8,
    )?;

    let mut y = run(method, &PROBE, &start, 0.1, 1)?;
    method.step_back(&Canonical(&PROBE), &[0.1], &mut y, &mut Stages::default())?;
    at_most("the error of step_back", gap(&y, &start), 1e-12)?;
    if claims.symmetric {
        let back = run(
            method,
            &PROBE,
            &run(method, &PROBE, &start, 0.05, 100)?,
            -0.05,
            100,
        )?;
        at_most("the error of time reversal", gap(&back, &start), 1e-12)?;
    }
    if claims.symplectic {
        at_most(
            "the largest entry of MᵀJM − J",
            symplectic_defect(&jacobian),
            1e-12,
        )?;
        at_most(
            "the late energy error over the early one",
            energy_growth(method)?,
            1.5,
        )?;
    }
    if let Some(correction) = claims.correction {
        let error = |h: f64| -> Result<f64, StepError> {
            let modified = Modified::new(&PROBE, correction, h);
            let end = run(method, &PROBE, &start, h, (1.0 / h) as usize)?.leading(4);
            Ok((modified.value(&end)[0] - modified.value(&start.leading(4))[0]).abs())
        };
        at_most(
            "the fall of the error in H̃ as h is halved",
            error(1.0 / 256.0)? / error(1.0 / 128.0)?,
            0.15,
        )?;
    }
    Ok(())
}

fn at_most(check: &'static str, measured: f64, limit: f64) -> Result<(), Failure> {
    if measured <= limit {
        Ok(())
    } else {
        Err(Failure::Exceeds {
            check,
            measured,
            limit,
        })
    }
}

/// H = s + s² c + (q₁ p₂)² / 4 + q₁ p₁ / 5 with s = ‖y‖² / 2.
struct Probe {
    c: f64,
}

const PROBE: Probe = Probe { c: 0.25 };
const START: [f64; 4] = [0.6, -0.2, 0.1, 0.5];

impl Hamiltonian for Probe {
    fn dim(&self) -> usize {
        4
    }

    fn value(&self, y: &States) -> Vec<f64> {
        let value = |y: &[f64], s: f64, _| {
            s + self.c * s * s + (y[0] * y[3]).powi(2) / 4.0 + y[0] * y[2] / 5.0
        };
        pointwise(1, y, value).row(0).to_vec()
    }

    fn gradient(&self, y: &States, out: &mut States) {
        *out = pointwise(4, y, |y, s, i| {
            let extra = [
                y[0] * y[3] * y[3] / 2.0 + y[2] / 5.0,
                0.0,
                y[0] / 5.0,
                y[0] * y[0] * y[3] / 2.0,
            ];
            (1.0 + 2.0 * self.c * s) * y[i] + extra[i]
        });
    }

    fn hessian(&self, y: &States, out: &mut States) {
        *out = pointwise(16, y, |y, s, n| {
            let i = (n / 4).min(n % 4);
            let j = (n / 4).max(n % 4);
            let extra = match (i, j) {
                (0, 0) => y[3] * y[3] / 2.0,
                (0, 2) => 0.2,
                (0, 3) => y[0] * y[3],
                (3, 3) => y[0] * y[0] / 2.0,
                _ => 0.0,
            };
            f64::from(i == j) * (1.0 + 2.0 * self.c * s) + 2.0 * self.c * y[i] * y[j] + extra
        });
    }
}

fn half_square(y: &[f64]) -> f64 {
    y.iter().map(|y| y * y / 2.0).sum()
}

/// The batch whose row `n` is `entry(y, s, n)` at each state y.
fn pointwise(rows: usize, states: &States, entry: impl Fn(&[f64], f64, usize) -> f64) -> States {
    States::from_fn(rows, states.len(), |n, k| {
        let y = [0, 1, 2, 3].map(|i| states.row(i)[k]);
        entry(&y, half_square(&y), n)
    })
}

fn stacked(method: &dyn Integrator, point: &[f64]) -> States {
    States::from_fn(4 * method.properties().copies, 1, |i, _| point[i % 4])
}

fn run(
    method: &dyn Integrator,
    system: &Probe,
    start: &States,
    h: f64,
    steps: usize,
) -> Result<States, StepError> {
    let mut y = start.clone();
    let mut stages = Stages::default();
    for _ in 0..steps {
        method.step(&Canonical(system), &[h], &mut y, &mut stages)?;
    }
    Ok(y)
}

fn gap(a: &States, b: &States) -> f64 {
    a.as_slice()
        .iter()
        .zip(b.as_slice())
        .map(|(a, b)| (a - b).powi(2))
        .sum::<f64>()
        .sqrt()
}

/// Measures the order against an exact solution: 2¹² steps of the classical Runge–Kutta method,
/// written out here so that it shares no code with the methods under test.
fn order_gap(method: &dyn Integrator) -> Result<f64, StepError> {
    let order = method.properties().order;
    let mut exact = States::from_points(4, &START);
    let h = 2.0 / 4096.0;
    for _ in 0..4096 {
        let start = exact.clone();
        let mut slope = States::zeros(4, 1);
        for (node, weight) in [(0.0, 1.0), (0.5, 2.0), (0.5, 2.0), (1.0, 1.0)] {
            let mut point = start.clone();
            point.add_scaled(node * h, &slope);
            Canonical(&PROBE).eval(&point, &mut slope);
            exact.add_scaled(weight * h / 6.0, &slope);
        }
    }
    // Small enough for the leading error term to rule, large enough to stay clear of rounding.
    let steps = (4096 >> (3 * order / 2).min(12)).max(if order > 6 { 4 } else { 16 });
    let error = |steps: usize| {
        run(
            method,
            &PROBE,
            &stacked(method, &START),
            2.0 / steps as f64,
            steps,
        )
        .map(|y| gap(&y.leading(4), &exact))
    };
    Ok(((error(steps)? / error(2 * steps)?).log2() - f64::from(order)).abs())
}

/// The rows of M = ∂Φ/∂y from `lift`, and the largest gap between the lift and differences.
fn lifted_jacobian(
    method: &dyn Integrator,
    start: &States,
) -> Result<(Vec<States>, f64), StepError> {
    let f = Canonical(&PROBE);
    let n = start.dim();
    let h = 0.1;
    let eps = 1e-5;
    let unit = |r: usize| States::from_fn(n, 1, |i, _| f64::from(i == r));
    let mut stages = Stages::default();
    method.step(&f, &[h], &mut start.clone(), &mut stages)?;
    stages.linearize(&f);

    // Column n is the derivative with respect to the parameter c.
    let moved = |j: usize, eps: f64| {
        let mut y = start.clone();
        y.add_scaled(eps, &unit(j));
        run(
            method,
            &Probe {
                c: PROBE.c + eps * f64::from(j == n),
            },
            &y,
            h,
            1,
        )
    };
    let mut rows = Vec::new();
    let mut error = 0.0;
    for r in 0..n {
        let mut row = unit(r);
        method.lift(&f, &[h], &mut row, &mut stages)?;
        let by_parameter = stages.points.iter().zip(&stages.cotangents).map(|(y, mu)| {
            let s = half_square(y.as_slice());
            let y = y.as_slice();
            let mu = mu.as_slice();
            2.0 * s * (y[2] * mu[0] + y[3] * mu[1] - y[0] * mu[2] - y[1] * mu[3])
        });
        for (j, lifted) in row
            .as_slice()
            .iter()
            .copied()
            .chain([by_parameter.sum()])
            .enumerate()
        {
            error += (lifted
                - (moved(j, eps)?.row(r)[0] - moved(j, -eps)?.row(r)[0]) / (2.0 * eps))
                .powi(2);
        }
        rows.push(row);
    }
    Ok((rows, f64::sqrt(error)))
}

/// The largest entry of MᵀJM − J, where J pairs q and p within each copy of the state.
fn symplectic_defect(m: &[States]) -> f64 {
    let pairs = || (0..m.len()).filter(|i| i % 4 < 2).map(|q| (q, q + 2));
    let entry = |i: usize, j: usize| -> f64 {
        let form = |(q, p): (usize, usize)| {
            m[q].row(i)[0] * m[p].row(j)[0]
                - m[p].row(i)[0] * m[q].row(j)[0]
                - f64::from((i, j) == (q, p))
                + f64::from((i, j) == (p, q))
        };
        pairs().map(form).sum()
    };
    (0..m.len() * m.len())
        .map(|n| entry(n / m.len(), n % m.len()).abs())
        .fold(0.0, f64::max)
}

/// The largest energy error in the last tenth of 10⁵ steps over that in the first tenth. A drift
/// gives about 10. Errors at the level of summed rounding do not count.
fn energy_growth(method: &dyn Integrator) -> Result<f64, StepError> {
    let mut y = stacked(method, &START);
    let mut stages = Stages::default();
    let energy = PROBE.value(&y.leading(4))[0];
    let mut errors = [1e-12f64; 10];
    for n in 0..100_000 {
        method.step(&Canonical(&PROBE), &[0.05], &mut y, &mut stages)?;
        errors[n / 10_000] = errors[n / 10_000].max((PROBE.value(&y.leading(4))[0] - energy).abs());
    }
    Ok(errors[9] / errors[0])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{RungeKutta, Solver, Tableau, by_name, names};

    #[test]
    fn every_built_in_method_passes() {
        for name in names() {
            assert_eq!(
                check(&*by_name(name, Solver::default()).unwrap()),
                Ok(()),
                "{name}"
            );
        }
    }

    #[test]
    fn tableaux_are_classified_as_the_textbooks_do() {
        let having = |flag: fn(&hamfit_core::Properties) -> bool| -> Vec<_> {
            names()
                .filter(|name| !flag(&by_name(name, Solver::default()).unwrap().properties()))
                .collect()
        };
        assert_eq!(having(|p| p.symplectic), ["rk2", "rk4"]);
        assert_eq!(having(|p| p.symmetric), ["symplectic-euler", "rk2", "rk4"]);
    }

    #[test]
    fn false_claims_are_caught() {
        let midpoint = || Tableau::new(&[&[0.5]], &[1.0]).unwrap();
        assert!(check(&RungeKutta::new("boastful", 3, midpoint())).is_err());
        let wrong = hamfit_core::Correction::new(0.0, [-1.0 / 24.0, 0.0, -1.0 / 24.0]);
        assert!(
            check(&RungeKutta::new("miscorrected", 2, midpoint()).with_correction(wrong)).is_err()
        );
        let rk4 = by_name("rk4", Solver::default()).unwrap();
        assert!(energy_growth(&*rk4).unwrap() > 3.0);
        assert!(
            symplectic_defect(&lifted_jacobian(&*rk4, &stacked(&*rk4, &START)).unwrap().0) > 1e-9
        );
    }

    #[test]
    fn a_diverging_iteration_is_an_error() {
        for solver in [Solver::default(), Solver::Iterations(5)] {
            let method = by_name("midpoint", solver).unwrap();
            assert!(run(&*method, &PROBE, &stacked(&*method, &START), 3.0, 1).is_err());
        }
    }

    #[test]
    fn a_guess_leads_to_the_same_step() {
        let method = by_name("midpoint", Solver::Iterations(1)).unwrap();
        let start = stacked(&*method, &START);
        let exact = run(
            &*by_name("midpoint", Solver::default()).unwrap(),
            &PROBE,
            &start,
            0.1,
            1,
        )
        .unwrap();
        let mut y = start.clone();
        let mut stages = Stages::default();
        stages.guess = Some(exact.clone());
        method
            .step(&Canonical(&PROBE), &[0.1], &mut y, &mut stages)
            .unwrap();
        assert!(gap(&y, &exact) < 1e-15);
        assert!(gap(&run(&*method, &PROBE, &start, 0.1, 1).unwrap(), &exact) > 1e-8);
    }

    #[test]
    fn the_modified_hamiltonian_of_an_oscillator_has_its_closed_form_derivatives() {
        // For c = 0 and y = (0, q₂, 0, 0) the probe is a unit oscillator: H̃ = (1 − h²/12) H.
        let correction = by_name("midpoint", Solver::default())
            .unwrap()
            .properties()
            .correction
            .unwrap();
        let modified = Modified::new(&Probe { c: 0.0 }, correction, 0.3);
        let y = States::from_points(4, &[0.0, 0.7, 0.0, 0.0]);
        let mut out = States::default();
        let factor = 1.0 - 0.09 / 12.0;
        assert!((modified.value(&y)[0] - factor * 0.245).abs() < 1e-15);
        modified.gradient(&y, &mut out);
        assert!((out.row(1)[0] - factor * 0.7).abs() < 1e-11);
        modified.hessian(&y, &mut out);
        assert!((out.row(5)[0] - factor).abs() < 1e-9);
    }
}
