//! Both kinds of derivative against central differences, for every built-in integrator.

use hamfit_adjoint::{Flow, Sensitivity, Sweep, UniformSteps};
use hamfit_core::{Integrator, ParameterSink, Stages, States, Trainable, VectorField};
use hamfit_integrators::{Solver, by_name, names};

/// A damped pendulum: f = (p, −θ₀ sin q − θ₁ p).
struct Pendulum([f64; 2]);

impl VectorField for Pendulum {
    fn dim(&self) -> usize {
        2
    }

    fn eval(&self, y: &States, out: &mut States) {
        let q = y.row(0)[0];
        let p = y.row(1)[0];
        *out = States::from_points(2, &[p, -self.0[0] * q.sin() - self.0[1] * p]);
    }

    fn jacobian(&self, y: &States, out: &mut States) {
        *out = States::from_points(4, &[0.0, 1.0, -self.0[0] * y.row(0)[0].cos(), -self.0[1]]);
    }
}

impl Trainable for Pendulum {
    fn parameter_count(&self) -> usize {
        2
    }

    fn pull_back(&self, y: &States, mu: &States, sink: ParameterSink<'_>) {
        let (ParameterSink::Sum(out) | ParameterSink::PerSample(out)) = sink else {
            unreachable!()
        };
        out[0] -= y.row(0)[0].sin() * mu.row(1)[0];
        out[1] -= y.row(1)[0] * mu.row(1)[0];
    }
}

const STEPS: usize = 20;
const H: [f64; 1] = [0.05];
/// θ, then y₀.
const INPUTS: [f64; 4] = [1.3, 0.1, 0.9, -0.4];

/// The loss Σₙ n qₙ.
fn loss(method: &dyn Integrator, x: [f64; 4]) -> f64 {
    let mut y = States::from_fn(2 * method.properties().copies, 1, |i, _| x[2 + i % 2]);
    let term = |n: usize| {
        method
            .step(&Pendulum([x[0], x[1]]), &H, &mut y, &mut Stages::default())
            .unwrap();
        n as f64 * y.row(0)[0]
    };
    (1..=STEPS).map(term).sum()
}

#[test]
fn the_sweep_and_the_rows_match_central_differences() {
    for name in names() {
        let method = by_name(name, Solver::default()).unwrap();
        let field = Pendulum([INPUTS[0], INPUTS[1]]);
        let flow = Flow::new(&field, &*method);
        let start = States::from_points(2, &INPUTS[2..]);

        let mut swept = vec![0.0; 2];
        let mut seed = |n: usize, _: &States, lambda: &mut States| lambda.row_mut(0)[0] += n as f64;
        let by_start = Sweep::default().gradient(
            flow,
            &start,
            &UniformSteps::new(&H, STEPS),
            &mut seed,
            &mut swept,
        );
        swept.extend(by_start.unwrap().point(0));

        let mut sensitivity = Sensitivity::default();
        let mut summed = States::zeros(4, 1);
        sensitivity.start(flow, &start, true);
        for n in 1..=STEPS {
            sensitivity.advance(flow, &H, None).unwrap();
            summed.add_scaled(n as f64, sensitivity.row(0));
        }
        for j in 0..4 {
            let moved = |eps: f64| {
                loss(
                    &*method,
                    std::array::from_fn(|i| INPUTS[i] + eps * f64::from(i == j)),
                )
            };
            let expected = (moved(1e-5) - moved(-1e-5)) / 2e-5;
            assert!(
                (swept[j] / expected - 1.0).abs() < 1e-7,
                "{name}: {swept:?}, {expected}"
            );
            assert!(
                (summed.row(j)[0] / swept[j] - 1.0).abs() < 1e-11,
                "{name}: {swept:?}, {summed:?}"
            );
        }
    }
}
