//! Laws that no dictionary holds are found, with their inner constants, and plain laws stay plain.

use hamfit::{Data, Grade, Model, fit};
use hamfit_tests::{Sheet, integrate, options};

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
