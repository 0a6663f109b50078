//! Impacts, against the closed form of a bouncing ball and against differences.

use hamfit::{Data, ErrorKind, Grade, fit};
use hamfit_adjoint::{Flow, Sensitivity, Sweep, UniformSteps};
use hamfit_core::{Coordinates, Dynamics, States};
use hamfit_integrators::{Solver, by_name};
use hamfit_model::{Constant, Design, Dictionary, Draft, Family, Model, Scaling};
use hamfit_tests::{Sheet, options};

const G: f64 = 9.81;
const FLOOR: f64 = 0.1;
const RESTITUTION: f64 = 0.85;
const WRITTEN: &str = "energy = 'z_dot^2/2 + g*z'; impacts = [{ gap = 'z - r', restitution = 'e' }]; constants = { g = 8, r = 0.07, e = 0.7 }";

/// The height at `time` of a ball that starts from `z` with the velocity `v`.
fn height([g, floor, e]: [f64; 3], [mut z, mut v]: [f64; 2], mut time: f64) -> f64 {
    for _ in 0..500 {
        let speed = (v * v + 2.0 * g * (z - floor)).sqrt();
        let flight = (v + speed) / g;
        if flight > time {
            return z + v * time - g * time * time / 2.0;
        }
        (z, v, time) = (floor, e * speed, time - flight);
    }
    floor
}

fn drops() -> Data {
    let mut sheet = Sheet::new("z");
    for (run, start) in [[1.2, 0.0], [0.6, 2.0], [1.5, -1.0]]
        .into_iter()
        .enumerate()
    {
        let at = |n: i32| [height([G, FLOOR, RESTITUTION], start, 0.02 * f64::from(n))];
        sheet.run(run, 0.02, &(0..150).map(at).collect::<Vec<_>>(), 0.001);
    }
    sheet.read("z", "")
}

#[test]
fn a_written_or_a_found_wall_gives_its_place_and_its_restitution() {
    let names = [
        (WRITTEN, ["r", "e"]),
        (
            "model = 'formula'; effort = 0.3",
            ["z_wall", "z_restitution"],
        ),
    ];
    for (config, names) in names {
        let model = fit(&drops(), &options(config)).unwrap();
        assert_eq!(model.summary().grade, Grade::Good, "{}", model.summary());
        for (name, truth) in names.into_iter().zip([FLOOR, RESTITUTION]) {
            let found = model
                .constants()
                .into_iter()
                .find(|own| own.name == name)
                .unwrap();
            let error = found.standard_error.unwrap();
            assert!(
                (found.value - truth).abs() < 4.0 * error && error < 1e-3,
                "{}",
                model.summary()
            );
        }
        assert!((model.field(&[0.5, 1.0]).unwrap()[1] + G).abs() < 0.01);
    }
}

#[test]
fn a_ball_follows_the_closed_form_and_comes_to_rest() {
    let model = fit(&drops(), &options(WRITTEN)).unwrap();
    let model = hamfit::Model::from_bytes(&model.to_bytes().unwrap()).unwrap();
    let constants = ["g", "r", "e"].map(|name| {
        model
            .constants()
            .iter()
            .find(|own| own.name == name)
            .unwrap()
            .value
    });
    let path: Vec<Vec<f64>> = model
        .simulate(&[1.0, 0.0], 0.37)
        .unwrap()
        .take(30)
        .map(Result::unwrap)
        .collect();
    for (n, state) in path.iter().enumerate() {
        assert!(
            (state[0] - height(constants, [1.0, 0.0], 0.37 * n as f64)).abs() < 1e-8,
            "{n}: {state:?}"
        );
    }
    assert_eq!(path[29][1], 0.0);
    let backward = model.simulate(&[1.0, 0.0], -0.1).unwrap().nth(1).unwrap();
    assert!(
        backward
            .unwrap_err()
            .to_string()
            .contains("cannot run backward")
    );
}

#[test]
fn a_gap_that_is_no_function_of_the_positions_is_refused() {
    for gap in ["z_dot", "1", "z - t"] {
        let config = format!(
            "energy = 'z_dot^2/2 + z'; impacts = [{{ gap = '{gap}', restitution = '0.5' }}]"
        );
        let error = fit(&drops(), &options(&config)).unwrap_err();
        assert!(
            error.kind() == ErrorKind::Equations && error.to_string().contains("a gap"),
            "{error}"
        );
    }
}

/// A particle with unequal masses in a bowl, whose restitution falls with its speed.
fn bowl() -> Model {
    let coordinates = Coordinates {
        rates: Some(vec![1.0; 2]),
        ..Coordinates::canonical(2)
    };
    let sample = States::from_fn(4, 9, |i, k| ((1 + i * i + 3 * k * (i + 1)) as f64).sin());
    let constant = |(name, start): (&str, f64)| Constant {
        name: name.to_owned(),
        start,
        unit: 1.0,
        is_sizeless: false,
        min: None,
        max: None,
        is_fixed: false,
    };
    let draft = Draft {
        energy: Some("p1^2/2 + m*p2^2/2 + g*q2".to_owned()),
        impacts: vec![["q2 - a*q1^2".to_owned(), "e/(1 + p1^2/10)".to_owned()]],
        constants: [("m", 1.3), ("g", 2.0), ("a", 0.4), ("e", 0.5)]
            .map(constant)
            .into(),
        ..Draft::default()
    };
    let nothing = Dictionary {
        built_in: false,
        ..Dictionary::default()
    };
    let design = Design {
        equations: draft.read(&coordinates).unwrap(),
        ..Design::new(coordinates.clone(), Family::Formula(nothing))
    };
    Model::new(
        &design,
        Scaling::measure(&coordinates, &sample, 1.0).unwrap(),
        &sample,
    )
    .unwrap()
}

#[test]
fn derivatives_through_rebounds_and_a_landing_are_those_of_differences() {
    const STEPS: usize = 120;
    let h = [0.02; 3];
    // The first bounces, the second lands and slides, and the third never gets down.
    let start = States::from_points(
        4,
        &[0.5, 3.0, 0.3, 0.0, 0.6, 0.2, 0.0, 0.0, 0.0, 9.0, 0.1, 0.0],
    );
    let integrator = by_name("gauss6", Solver::Tolerance(1e-15)).unwrap();
    let run = |model: &Model, start: &States| {
        let mut sensitivity = Sensitivity::default();
        let field = model.flow();
        let flow = Flow::new(&*field, &*integrator);
        sensitivity.start(flow, start, true);
        for _ in 0..STEPS {
            sensitivity.advance(flow, &h, None).unwrap();
        }
        sensitivity
    };
    let model = bowl();
    let count = model.parameters().len();
    let exact = run(&model, &start);
    let gap = |k: usize| exact.state().row(1)[k] - 0.4 * exact.state().row(0)[k].powi(2);
    let gaps = [0, 1, 2].map(gap);
    assert!(
        gaps[0] > 1e-3 && gaps[1].abs() < 1e-9 && gaps[2] > 1.0,
        "{gaps:?}"
    );
    for j in 0..count + 4 {
        let [after, before] = [1e-7, -1e-7].map(|nudge| {
            let (mut model, mut start) = (model.clone(), start.clone());
            let mut parameters = model.parameters().to_vec();
            match parameters.get_mut(j) {
                Some(parameter) => *parameter += nudge,
                None => start
                    .row_mut(j - count)
                    .iter_mut()
                    .for_each(|x| *x += nudge),
            }
            model.set_parameters(&parameters);
            run(&model, &start)
        });
        for (i, k) in (0..4).flat_map(|i| (0..3).map(move |k| (i, k))) {
            let difference = (after.state().row(i)[k] - before.state().row(i)[k]) / 2e-7;
            let slope = exact.row(i).row(j)[k];
            assert!(
                (slope - difference).abs() < 1e-5,
                "{i}, {j}, {k}: {slope} for {difference}"
            );
        }
    }

    let mut gradient = vec![0.0; count];
    let mut loss = |n: usize, _: &States, lambda: &mut States| {
        if n == STEPS {
            lambda.row_mut(0).fill(1.0);
        }
    };
    let field = model.flow();
    let steps = UniformSteps::new(&h, STEPS);
    Sweep::default()
        .gradient(
            Flow::new(&*field, &*integrator),
            &start,
            &steps,
            &mut loss,
            &mut gradient,
        )
        .unwrap();
    for (j, slope) in gradient.iter().enumerate() {
        assert!((slope - exact.row(0).row(j).iter().sum::<f64>()).abs() < 1e-9);
    }
}
