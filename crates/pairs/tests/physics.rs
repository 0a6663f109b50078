//! Forces, their changes and the flow, against finite differences and closed forms.

use hamfit_core::{Canonical, Cell, Hamiltonian, Stages, States};
use hamfit_expr::simd::Level;
use hamfit_integrators::{Solver, Splitting, by_name};
use hamfit_pairs::{
    Constant, Cutoff, Edge, Energy, FieldShape, FieldTerm, Flow, Forces, Form, Law, Neighbours,
    Pairs, Phase, Potential, Scale, Shape, Spline, Stepping, Term,
};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

fn formula(terms: &[(f64, &str)], cutoff: Option<(f64, Edge)>) -> Potential {
    let term = |&(coefficient, text): &(f64, &str)| Term {
        coefficient,
        ..Term::new(Shape::try_from(text.to_owned()).unwrap(), 1.3)
    };
    Potential {
        pairs: Pairs::All,
        form: Form::Formula(terms.iter().map(term).collect()),
        cutoff: cutoff.map(|(radius, edge)| Cutoff {
            radius,
            edge,
            is_given: false,
        }),
        is_own: false,
    }
}

/// Eight charged bodies in a box, with every kind of potential and of field, and a state of them.
fn medley() -> (Law, Vec<f64>) {
    let mut random = StdRng::seed_from_u64(3);
    let cell = Cell {
        edges: [[5.0, 0.0, 0.0], [1.0, 5.0, 0.0], [0.0, -1.0, 5.0]],
        is_periodic: [true; 3],
    };
    let mut law = Law::free_bodies(3, vec![0, 1, 0, 1, 0, 1, 0, 1], Some(cell))
        .with_classes(vec![0, 1, 2, 0, 1, 2, 0, 1], Scale::Charge);
    law.responses = vec![1.0, -0.7, 1.6];
    law.sources = vec![1.0, -1.2, 0.5];
    let spline = Spline {
        low: 1.7,
        high: 2.2,
        coefficients: (0..7)
            .map(|k| 0.05 * f64::from(k - 5).powi(2) + random.random_range(0.0..0.003))
            .collect(),
    };
    let sharp = formula(&[], Some((2.3, Edge::Sharp)));
    law.potentials = vec![
        formula(
            &[(0.4, "1/r^2"), (-0.9, "exp(-s*r)/r")],
            Some((2.2, Edge::Shifted)),
        ),
        Potential {
            pairs: Pairs::Between(vec![0], vec![1]),
            form: Form::Spline(spline),
            ..sharp
        },
    ];
    // Two terms share the constant `b`.
    let constants =
        [("a", 0.8, false), ("b", 1.7, false), ("c", 2.0, true)].map(|(name, value, is_fixed)| {
            Constant {
                name: name.to_owned(),
                value,
                min: None,
                max: None,
                is_fixed,
            }
        });
    for (text, is_whole) in [("a*exp(-b*r)", true), ("(b/r)^c", false)] {
        let term = Term {
            coefficient: 0.1,
            is_whole,
            ..Term::parse(text, &constants).unwrap()
        };
        law.potentials.push(Potential {
            form: Form::Formula(vec![term]),
            ..formula(&[], Some((2.1, Edge::Shifted)))
        });
    }
    for (shape, is_weight) in [
        (FieldShape::Linear(2), true),
        (FieldShape::Square(0), false),
        (FieldShape::Round, false),
        (FieldShape::Central, true),
    ] {
        law.field.push(FieldTerm {
            shape,
            is_weight,
            coefficient: 0.1,
        });
    }
    let mut state: Vec<f64> = (0..24)
        .map(|i| 1.0 + 1.4 * f64::from(((i / 3) >> (i % 3)) & 1) + random.random_range(-0.1..0.1))
        .collect();
    state[0] += 5.0;
    state.extend((0..24).map(|_| random.random_range(-0.3..0.3)));
    (law, state)
}

fn gap(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    a.iter()
        .zip(b)
        .map(|(a, b)| (a - b).powi(2))
        .sum::<f64>()
        .sqrt()
}

fn after(forces: &Forces, stepping: Stepping<'_>, phase: Phase, time: f64) -> Phase {
    let mut flow = Flow::new(forces, stepping, phase);
    flow.advance(time).unwrap();
    flow.phase().clone()
}

#[test]
fn forces_are_the_slopes_of_the_energy_however_it_is_normalised() {
    let (mut law, state) = medley();
    let x = &state[..24];
    let before = Forces::new(&law, &[]).accelerations(x, &mut Neighbours::default());
    law.normalise();
    assert_eq!((law.reference, law.mass(1)), (1, 1.0));
    let forces = Forces::new(&law, &[]);
    let energy = |i: usize, step: f64| {
        let mut x = x.to_vec();
        x[i] += step;
        forces.potential_energy(&x, &mut Neighbours::default())
    };
    let slopes: Vec<f64> = (0..24)
        .map(|i| (energy(i, -1e-6) - energy(i, 1e-6)) / 2e-6 / law.mass(i / 3))
        .collect();
    assert!(gap(&slopes, &before) < 1e-7 * gap(&before, &[0.0; 24]));
}

#[test]
fn changes_are_the_derivatives_of_the_motion_on_every_instruction_set_and_through_any_integrator() {
    let (mut law, state) = medley();
    law.still = vec![3];
    law.has_moving_origin = true;
    law.friction = vec![0.01, 3.0];
    let free = law.free();
    let gauss = by_name("gauss6", Solver::default()).unwrap();
    let by_gauss = Stepping {
        pace: 0.1,
        integrator: &*gauss,
        ..Stepping::EXACT
    };
    let cases = Level::available()
        .into_iter()
        .map(|level| (level, Stepping::EXACT));
    for (level, stepping) in cases.chain([(Level::best(), by_gauss)]) {
        let mut start = Phase::new(&state, free.len() + 1);
        start.changes_of_mut(7)[free.len()] = 1.0;
        let end = after(&Forces::new(&law, &free).on(level), stepping, start, 0.02);
        for column in 0..=free.len() {
            let moved = |step: f64| {
                let mut state = state.clone();
                state[7] += if column == free.len() { step } else { 0.0 };
                let law = law.moved(&free[column..], &[step]);
                after(
                    &Forces::new(&law, &[]),
                    Stepping::EXACT,
                    Phase::new(&state, 0),
                    0.02,
                )
                .state
            };
            let slopes: Vec<f64> = moved(1e-6)
                .iter()
                .zip(moved(-1e-6))
                .map(|(a, b)| (a - b) / 2e-6)
                .collect();
            let changes: Vec<f64> = (0..48).map(|i| end.changes_of(i)[column]).collect();
            assert!(
                gap(&slopes, &changes) < 1e-8 + 1e-6 * gap(&slopes, &[0.0; 48]),
                "column {column}"
            );
        }
    }
}

#[test]
fn a_circular_binary_returns_with_an_error_of_order_six() {
    let mut law = Law::free_bodies(2, vec![0, 1], None).with_classes(vec![0, 1], Scale::Mass);
    law.sources[1] = 3.0;
    law.potentials.push(formula(&[(-0.25, "1/r")], None));
    let state = law.padded(&[0.75, 0.0, -0.25, 0.0, 0.0, 0.75, 0.0, -0.25]);
    let error = |steps: u32| {
        let forces = Forces::new(&law, &[]);
        let mut flow = Flow::new(
            &forces,
            Stepping {
                pace: 10.0,
                ..Stepping::EXACT
            },
            Phase::new(&state, 0),
        );
        for _ in 0..steps {
            flow.advance(std::f64::consts::TAU / f64::from(steps))
                .unwrap();
        }
        gap(&flow.phase().state, &state)
    };
    let order = (error(16) / error(32)).log2();
    assert!((order - 6.0).abs() < 0.1, "{order}, {}", error(32));
}

#[test]
fn many_atoms_keep_their_energy_while_their_neighbours_change() {
    const SIDE: usize = 11;
    let mut random = StdRng::seed_from_u64(5);
    let count = SIDE.pow(3);
    let mut law = Law::free_bodies(
        3,
        vec![0; count],
        Some(Cell::rectangular(&[1.08 * SIDE as f64; 3])),
    );
    law.potentials.push(formula(
        &[(4.0, "1/r^12"), (-4.0, "1/r^6")],
        Some((2.5, Edge::Shifted)),
    ));
    let mut state: Vec<f64> = (0..3 * count)
        .map(|i| 1.08 * (i / 3 / SIDE.pow(i as u32 % 3) % SIDE) as f64)
        .collect();
    state.extend((0..3 * count).map(|_| random.random_range(-2.0..2.0)));
    let energy = Energy::new(&law, 0);
    let end = after(
        energy.forces(),
        Stepping {
            pace: 0.5,
            ..Stepping::EXACT
        },
        Phase::new(&state, 0),
        0.3,
    )
    .state;
    let kinetic = law.kinetic_energy(&state[3 * count..]);
    assert!((law.kinetic_energy(&end[3 * count..]) - kinetic).abs() > 0.1 * kinetic);
    assert!((energy.at_velocities(&end) - energy.at_velocities(&state)).abs() < 1e-6 * kinetic);
}

#[test]
fn an_adjoint_by_products_is_the_derivative_of_the_step_and_that_by_matrices() {
    check_adjoint(&*by_name("gauss4", Solver::default()).unwrap());
    check_adjoint(&Splitting);
}

fn check_adjoint(method: &dyn hamfit_core::Integrator) {
    let (law, state) = medley();
    let energy = Energy::new(&law, 0);
    let field = Canonical(&energy);
    let weights: Vec<f64> = (0..48).map(|i| f64::from(i).sin()).collect();
    let mut stages = Stages::default();
    let mut loss = |i: usize, change: f64| {
        let mut y = States::from_points(48, &state);
        y.row_mut(i)[0] += change;
        method.step(&field, &[0.02], &mut y, &mut stages).unwrap();
        assert!(
            (energy.value(&y)[0] - energy.value(&States::from_points(48, &state))[0]).abs() < 1e-4
        );
        y.as_slice()
            .iter()
            .zip(&weights)
            .map(|(y, w)| y * w)
            .sum::<f64>()
    };
    let slopes: Vec<f64> = (0..48)
        .map(|i| (loss(i, 1e-6) - loss(i, -1e-6)) / 2e-6)
        .collect();
    loss(0, 0.0);
    for has_matrices in [false, true] {
        if has_matrices {
            stages.linearize(&field);
        }
        let mut lambda = States::from_points(48, &weights);
        method
            .lift(&field, &[0.02], &mut lambda, &mut stages)
            .unwrap();
        assert!(gap(lambda.as_slice(), &slopes) < 1e-7);
    }
}

#[test]
fn a_damped_spring_keeps_the_order_six() {
    let mut law = Law::free_bodies(2, vec![0, 0], None);
    law.potentials.push(formula(&[(0.25, "r^2")], None));
    law.friction = vec![0.6];
    let state = law.padded(&[1.0, 0.0, -1.0, 0.0, 0.0, 0.7, 0.0, -0.7]);
    let forces = Forces::new(&law, &[]);
    // y″ = −y − 0.6 y′.
    let omega = 0.91f64.sqrt();
    let exact = 0.7 / omega * (-0.3f64 * 4.0).exp() * (4.0 * omega).sin();
    let error = |steps: u32| {
        let stepping = Stepping {
            pace: 100.0,
            ..Stepping::EXACT
        };
        let mut flow = Flow::new(&forces, stepping, Phase::new(&state, 0));
        for _ in 0..steps {
            flow.advance(4.0 / f64::from(steps)).unwrap();
        }
        (flow.phase().state[1] - exact).abs()
    };
    let order = (error(8) / error(16)).log2();
    assert!(
        (order - 6.0).abs() < 0.3 && error(16) < 1e-9,
        "{order}, {}",
        error(16)
    );
}
