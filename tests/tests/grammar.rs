//! Laws that no dictionary holds are found, with their inner constants, and plain laws stay plain.

use std::f64::consts::PI;

use hamfit::{Data, Grade, Model, fit};
use hamfit_tests::{Sheet, integrate, list, options};

const FORMULA: &str = "model = 'formula'";
const DAMPED: &str = "model = 'formula'; damping = true";

/// Three releases of a mass with this `acceleration`.
fn released(reach: f64, acceleration: impl Fn(f64, f64) -> f64) -> Data {
    let mut sheet = Sheet::new("x,v");
    for (run, pull) in [0.5, 0.8, 1.0].into_iter().enumerate() {
        let path = integrate([pull * reach, 0.0], 0.1, 300, |_, [x, v]| {
            [v, acceleration(x, v)]
        });
        sheet.run(run, 0.1, &path, 0.002);
    }
    sheet.read("x", "v")
}

/// That `model` is good, and has the `acceleration` at these `states`.
#[track_caller]
fn assert_obeys(model: &Model, states: &[[f64; 2]], acceleration: impl Fn(f64, f64) -> f64) {
    assert_eq!(model.summary().grade, Grade::Good, "{}", model.summary());
    for &[x, v] in states {
        let gap = model.field(&[x, v]).unwrap()[1] / acceleration(x, v) - 1.0;
        assert!(gap.abs() < 0.01, "{gap} at {x}, {v}: {}", model.summary());
    }
}

#[test]
fn a_morse_well_holds_far_beyond_the_data_and_its_range_has_an_error() {
    let force = |x: f64, _| -1.68 * (1.0 - (-1.2 * x).exp()) * (-1.2 * x).exp();
    let data = released(1.0, force);
    let model = fit(&data, &options(FORMULA)).unwrap();
    assert_obeys(&model, &[[3.0, 0.0], [-1.2, 1.0]], force);
    let rate = &model.constants()[0];
    let error = rate.standard_error.unwrap();
    assert!(
        (rate.value + 1.2).abs() < 4.0 * error && error < 0.01,
        "{}",
        model.summary()
    );

    let stored = Model::from_bytes(&model.to_bytes().unwrap()).unwrap();
    assert_eq!(stored.to_json(), model.to_json());
    let plain = fit(
        &data,
        &options("model = 'formula'; formula.functions = false"),
    )
    .unwrap();
    assert!(plain.constants().is_empty(), "{}", plain.summary());
}

#[test]
fn a_spring_that_meets_a_stop_is_a_hinge() {
    let force = |x: f64, _| -x - 3.0 * (x - 0.4).max(0.0);
    let model = fit(&released(1.0, force), &options(FORMULA)).unwrap();
    assert_obeys(&model, &[[2.0, 0.0], [-2.5, 0.0]], force);
    assert!(
        model
            .terms()
            .iter()
            .any(|term| term.expression.starts_with("max("))
    );
}

#[test]
fn a_polynomial_is_not_written_as_a_power() {
    // The potential is (1 + x²)²/4, less a constant.
    let model = fit(&released(1.3, |x, _| -x - x * x * x), &options(FORMULA)).unwrap();
    let terms: Vec<String> = model
        .terms()
        .into_iter()
        .map(|term| term.expression)
        .collect();
    assert_eq!(terms, ["v^2", "x^2", "x^4"]);
}

#[test]
fn a_force_that_feeds_the_motion_is_named() {
    let force = |x: f64, v: f64| -x + 0.3 * (1.0 - x * x) * v;
    let model = fit(&released(1.0, force), &options(DAMPED)).unwrap();
    assert_obeys(&model, &[[3.0, 2.0], [0.0, 1.0]], force);
    assert!(
        model.summary().to_string().contains("feeds"),
        "{}",
        model.summary()
    );
}

#[test]
fn a_magnetic_force_is_found_from_positions_by_a_formula_and_by_a_network() {
    let mut sheet = Sheet::new("x,y");
    let flow = |_, [x, y, u, v]: [f64; 4]| [u, v, -x + 0.4 * v, -2.0 * y - 0.4 * u];
    let starts = [
        [1.0, 0.0, 0.0, 0.2],
        [0.1, 0.8, 0.5, 0.0],
        [-0.5, 0.3, 0.1, -0.6],
    ];
    for (run, start) in starts.into_iter().enumerate() {
        let path: Vec<[f64; 2]> = integrate(start, 0.15, 300, flow)
            .iter()
            .map(|y| [y[0], y[1]])
            .collect();
        sheet.run(run, 0.15, &path, 0.001);
    }
    for config in [FORMULA, "effort = 0.3"] {
        let model = fit(&sheet.read("x,y", ""), &options(config)).unwrap();
        assert_eq!(model.summary().grade, Grade::Good, "{}", model.summary());
        let state = [0.3, -0.2, 0.4, 0.5];
        for (found, truth) in model.field(&state).unwrap().iter().zip(flow(0.0, state)) {
            assert!((found - truth).abs() < 0.005, "{}", model.summary());
        }
        // The force does no work.
        let end = model
            .simulate(&state, 50.0)
            .unwrap()
            .nth(1)
            .unwrap()
            .unwrap();
        let energies = model.energy(&[&state[..], &end].concat()).unwrap();
        assert!((energies[1] - energies[0]).abs() < 1e-8);
    }
}

#[test]
fn dry_friction_that_sticks_is_found_and_holds_a_body_where_it_stops() {
    // Under x″ = −x − c sign x′, each half period is a swing about ±c, until one ends within ±c.
    let c = 0.11;
    let position = |mut turn: f64, mut t: f64| loop {
        let centre = c * turn.signum();
        if turn.abs() <= c {
            return turn;
        } else if t < PI {
            return centre + (turn - centre) * t.cos();
        }
        (turn, t) = (2.0 * centre - turn, t - PI);
    };
    let mut sheet = Sheet::new("x");
    for (run, pull) in [1.0, -1.4, 0.7].into_iter().enumerate() {
        let path: Vec<[f64; 1]> = (0..250)
            .map(|n| [position(pull, 0.1 * f64::from(n))])
            .collect();
        sheet.run(run, 0.1, &path, 0.001);
    }
    let model = fit(&sheet.read("x", ""), &options(DAMPED)).unwrap();
    let model = Model::from_bytes(&model.to_bytes().unwrap()).unwrap();
    assert_obeys(&model, &[[2.0, 1.0], [0.5, -0.4]], |x, v| {
        -x - c * v.signum()
    });
    let states = model
        .states_at(&[0.52, 0.0], &[0.0, 20.0, 200.0], &[], false)
        .unwrap();
    let poles = model.linearize(None).unwrap().poles;
    assert!(
        poles
            .iter()
            .all(|pole| pole.real.hypot(pole.imag.abs() - 1.0) < 0.002),
        "{poles:?}"
    );
    let [early, late] = [1, 2].map(|n| states[n].state[0]);
    assert!(
        (early - 0.08).abs() < 0.002 && (late - early).abs() < 1e-9,
        "{early}, {late}"
    );
}

#[test]
fn a_flattened_centre_gives_its_quadrupole() {
    // V = −1/r + j (3z²/r² − 1)/r³.
    let j = 0.004;
    let flow = |_, [x, y, z, u, v, w]: [f64; 6]| {
        let square = x * x + y * y + z * z;
        let fifth = square.powf(2.5);
        let pull = (square - 3.0 * j * (5.0 * z * z / square - 1.0)) / fifth;
        [u, v, w, -pull * x, -pull * y, -(pull + 6.0 * j / fifth) * z]
    };
    let mut sheet = Sheet::new("x,y,z,u,v,w");
    let starts = [
        [1.0, 0.0, 0.0, 0.0, 0.5, 0.8],
        [0.0, 1.2, 0.3, -0.9, 0.0, 0.3],
    ];
    for (run, start) in starts.into_iter().enumerate() {
        sheet.run(run, 0.1, &integrate(start, 0.1, 300, flow), 1e-4);
    }
    let config = format!("{FORMULA}; particles = 3; formula.functions = false");
    let model = fit(&sheet.read("x,y,z", "u,v,w"), &options(&config)).unwrap();
    let state = [0.3, 0.1, 0.5, 0.2, 0.2, 0.2];
    for (found, truth) in model.field(&state).unwrap().iter().zip(flow(0.0, state)) {
        assert!((found / truth - 1.0).abs() < 1e-3, "{}", model.summary());
    }
}

#[test]
fn one_orbit_does_not_confirm_a_law_that_mixes_positions_and_momenta() {
    // H = 0.35 r² + 0.1 r⁴ + 0.2 q p, with r² = q² + p².
    let flow = |_, [q, p]: [f64; 2]| {
        let omega = 0.7 + 0.4 * (q * q + p * p);
        [omega * p + 0.2 * q, -omega * q - 0.2 * p]
    };
    for (pulls, grade) in [
        (&[1.2][..], Grade::Unconfirmed),
        (&[1.2, 0.9, 0.6], Grade::Good),
    ] {
        let mut sheet = Sheet::new("q,p");
        for (run, &pull) in pulls.iter().enumerate() {
            sheet.run(run, 0.1, &integrate([pull, 0.0], 0.1, 600, flow), 0.003);
        }
        let data = sheet.read_with(|own| (own.q, own.p) = (list("q"), list("p")));
        let model = fit(&data, &options(FORMULA)).unwrap();
        assert_eq!(model.summary().grade, grade, "{}", model.summary());
    }
}

#[test]
fn a_position_that_only_follows_another_leaves_the_law_unconfirmed() {
    let mut sheet = Sheet::new("x,y");
    // The second spring has no mass that could act back on the first.
    let flow = |_, [x, y, u, v]: [f64; 4]| [u, v, -x, 3.0 * (x - y)];
    let path: Vec<[f64; 2]> = integrate([1.0, 0.2, 0.0, 0.0], 0.1, 400, flow)
        .iter()
        .map(|state| [state[0], state[1]])
        .collect();
    sheet.run(0, 0.1, &path, 0.005);
    let model = fit(&sheet.read("x,y", ""), &options(FORMULA)).unwrap();
    let advice = model.summary().advice.concat();
    assert!(advice.contains("`y` has a mass"), "{}", model.summary());
}

#[test]
fn one_gyration_is_not_taken_for_a_swing_in_a_potential() {
    let field = |x: f64| 1.0 + 0.15 * x;
    let flow = |_, [x, _, u, v]: [f64; 4]| [u, v, field(x) * v, -field(x) * u];
    let mut sheet = Sheet::new("x,y,u,v");
    sheet.run(
        0,
        0.14,
        &integrate([0.45, 0.0, -0.4, 0.5], 0.14, 548, flow),
        0.001,
    );
    let model = fit(&sheet.read("x,y", ""), &options(FORMULA)).unwrap();
    let state = [0.9, 1.0, 0.2, -0.3];
    for (found, truth) in model.field(&state).unwrap().iter().zip(flow(0.0, state)) {
        assert!((found - truth).abs() < 0.005, "{}", model.summary());
    }
}

#[test]
fn a_fast_gyration_about_a_slow_drift_is_not_taken_for_noise() {
    let flow = |_, [x, y, u, v]: [f64; 4]| [u, v, 0.5 * x + 2.2 * v, 0.5 * y - 2.2 * u];
    let mut sheet = Sheet::new("x,y,u,v");
    for (run, start) in [[-0.6, 0.4, 0.5, 0.0], [0.9, 0.5, -0.3, 0.0]]
        .into_iter()
        .enumerate()
    {
        sheet.run(run, 0.24, &integrate(start, 0.24, 750, flow), 0.002);
    }
    let model = fit(&sheet.read("x,y", ""), &options(FORMULA)).unwrap();
    let state = [0.5, -0.4, 0.2, -0.3];
    for (found, truth) in model.field(&state).unwrap().iter().zip(flow(0.0, state)) {
        assert!((found - truth).abs() < 0.005, "{}", model.summary());
    }
}
