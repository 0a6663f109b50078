//! The search for terms, and what is printed of the law that it finds.

use hamfit::{Grade, Model, fit};
use hamfit_tests::{Sheet, integrate, options};

const FORMULA: &str = "model = 'formula'";

fn expressions(model: &Model) -> Vec<String> {
    model
        .terms()
        .into_iter()
        .map(|term| term.expression)
        .collect()
}

/// Two masses of 1 and 2 between three springs of 2, 1 and 3.
fn two_masses(dt: f64, rows: usize, friction: f64) -> Vec<[f64; 4]> {
    integrate([1.0, 0.4, 0.0, 0.0], dt, rows, |_, [x, y, u, w]| {
        [
            u,
            w,
            -3.0 * x + y - friction * u,
            (x - 4.0 * y) / 2.0 - friction * w,
        ]
    })
}

#[test]
fn one_run_of_two_masses_gives_diagonal_masses_and_the_modes_of_the_textbook() {
    let mut sheet = Sheet::new("x,y,u,w");
    sheet.run(0, 0.1, &two_masses(0.1, 500, 0.04), 0.003);
    let model = fit(
        &sheet.read("x,y", "u,w"),
        &options("model = 'formula'; damping = true"),
    )
    .unwrap();
    assert_eq!(
        expressions(&model),
        ["u^2", "w^2", "x^2", "x*y", "y^2"],
        "{}",
        model.summary()
    );
    // The eigenvalues of M⁻¹K are (5 ± √3)/2, and friction lowers each by its own rate squared.
    let modes = model.modes();
    assert_eq!(modes.len(), 2);
    for (mode, sign) in modes.iter().zip([-1.0, 1.0]) {
        let omega = ((5.0 + sign * 3f64.sqrt()) / 2.0 - 0.0004).sqrt();
        assert!(
            (mode.omega - omega).abs() < 4.0 * mode.omega_error.unwrap()
                && mode.omega_error < Some(1e-3)
        );
        assert!(
            (mode.decay - 0.02).abs() < 4.0 * mode.decay_error.unwrap()
                && mode.decay_error < Some(1e-3)
        );
    }
    assert_eq!(
        model.summary().to_string().matches("Friction on").count(),
        2,
        "{}",
        model.summary()
    );
}

#[test]
fn a_network_has_modes_too() {
    let mut sheet = Sheet::new("x,v");
    sheet.run(
        0,
        0.1,
        &integrate([1.0, 0.0], 0.1, 500, |_, [x, v]| [v, -2.0 * x - 0.1 * v]),
        0.002,
    );
    let mode = fit(
        &sheet.read("x", "v"),
        &options("hidden = [6]; damping = true"),
    )
    .unwrap()
    .modes()[0];
    assert!(
        (mode.omega - 1.9975f64.sqrt()).abs() < 4.0 * mode.omega_error.unwrap()
            && mode.omega_error < Some(0.02),
        "{mode:?}"
    );
    assert!((mode.decay - 0.05).abs() < 0.003, "{mode:?}");
}

#[test]
fn positions_alone_cannot_tell_coupled_springs_from_coupled_masses_and_the_summary_says_so() {
    let mut sheet = Sheet::new("x,y");
    for (n, [x, y, ..]) in two_masses(0.05, 1000, 0.0).into_iter().enumerate() {
        // The two are never measured in the same row.
        let mut values = [f64::NAN; 2];
        values[n % 2] = [x, y][n % 2] + sheet.noise(0.003);
        sheet.row(0, 0.05 * n as f64, &values);
    }
    let model = fit(&sheet.read("x,y", ""), &options(FORMULA)).unwrap();
    assert_eq!(
        expressions(&model),
        ["x_dot^2", "y_dot^2", "x^2", "x*y", "y^2"],
        "{}",
        model.summary()
    );
    let summary = model.summary();
    assert!(
        summary.grade == Grade::Good
            && summary.advice[0].contains("runner-up")
            && summary.advice[0].contains("x_dot*y_dot"),
        "{summary}"
    );
}

#[test]
fn an_origin_and_a_unit_change_only_the_printed_shift_and_scale() {
    let fitted = |origin: f64, unit: f64| {
        let mut sheet = Sheet::new("x");
        let path = integrate([1.2, 0.0], 0.1, 500, |_, [x, v]| {
            [v, -x - x * x * x - 0.05 * v]
        });
        sheet.run(
            0,
            0.1,
            &path
                .iter()
                .map(|[x, _]| [origin + unit * x])
                .collect::<Vec<_>>(),
            0.002 * unit,
        );
        fit(
            &sheet.read("x", ""),
            &options("model = 'formula'; damping = true"),
        )
        .unwrap()
    };
    assert_eq!(expressions(&fitted(0.0, 1.0)), ["x_dot^2", "x^2", "x^4"]);
    let [near, far] = [fitted(1.0, 1.0), fitted(-4000.0, 10.0)];
    assert!(
        expressions(&far)[1].starts_with("(x + ") && expressions(&far)[2].ends_with(")^4"),
        "{}",
        far.summary()
    );
    assert_eq!(far.terms().len(), 3);
    for ((near, far), scale) in near.terms().iter().zip(far.terms()).zip([1.0, 1.0, 100.0]) {
        assert!((scale * far.coefficient / near.coefficient - 1.0).abs() < 1e-5);
    }
}

/// The number after `start` in `line`.
fn number_after(line: &str, start: &str) -> f64 {
    let (_, rest) = line.split_once(start).unwrap();
    rest.split([' ', ')']).next().unwrap().parse().unwrap()
}

#[test]
fn the_printed_digits_reproduce_simulate_and_an_encoders_zero_is_no_term() {
    let mut sheet = Sheet::new("theta");
    let path = integrate([1.5, 0.0], 0.05, 600, |_, [x, v]| {
        [v, -9.81 * x.sin() - 0.1 * v]
    });
    sheet.run(
        0,
        0.05,
        &path.iter().map(|[x, _]| [x + 0.013]).collect::<Vec<_>>(),
        0.01,
    );
    let model = fit(
        &sheet.read("theta", ""),
        &options("model = 'formula'; damping = true; angles = ['theta']"),
    )
    .unwrap();
    assert_eq!(model.terms().len(), 2, "{}", model.summary());
    let text = model.summary().to_string();
    let gravity = number_after(&text, "    - (");
    let zero = number_after(&text, "cos(theta - ");
    let friction = number_after(&text, "Friction on theta: -(");
    assert!((zero - 0.013).abs() < 0.002);
    let printed = integrate([1.0, 0.5], 0.05, 200, |_, [x, v]| {
        [v, -gravity * (x - zero).sin() - friction * v]
    });
    for (state, printed) in model.simulate(&[1.0, 0.5], 0.05).unwrap().zip(printed) {
        assert!((state.unwrap()[0] - printed[0]).abs() < 2e-4);
    }
    assert!(
        model
            .export(hamfit::Format::Latex)
            .unwrap()
            .contains("F_{\\theta} = - 0.")
    );
}

#[test]
fn derived_velocities_give_the_model_of_the_positions_alone() {
    let mut sheet = Sheet::new("x,v");
    let path = integrate([1.0, 0.0], 0.2, 300, |_, [x, v]| [v, -2.0 * x]);
    let x: Vec<f64> = path.iter().map(|[x, _]| x + sheet.noise(0.003)).collect();
    sheet.run(
        0,
        0.2,
        &x.windows(3)
            .map(|x| [x[1], (x[2] - x[0]) / 0.4])
            .collect::<Vec<_>>(),
        0.0,
    );
    let [with, without] = ["v", ""].map(|v| fit(&sheet.read("x", v), &options(FORMULA)).unwrap());
    assert!(
        with.summary().notes.concat().contains("derived") && with.summary().grade == Grade::Good
    );
    assert_eq!(with.terms()[1], without.terms()[1]);
}

#[test]
fn the_band_of_a_spring_grows_as_its_phase_error_does() {
    let mut sheet = Sheet::new("x,v");
    sheet.run(
        0,
        0.1,
        &integrate([1.0, 0.0], 0.1, 300, |_, [x, v]| [v, -2.0 * x]),
        0.01,
    );
    let model = fit(&sheet.read("x", "v"), &options(FORMULA)).unwrap();
    let mode = model.modes()[0];
    for (n, row) in model
        .simulate_with_uncertainty(&[1.0, 0.0], 0.7)
        .unwrap()
        .take(30)
        .enumerate()
    {
        let t = 0.7 * n as f64;
        let (sin, cos) = (mode.omega * t).sin_cos();
        let expected = [t * sin, sin + mode.omega * t * cos]
            .map(|slope| slope.abs() * mode.omega_error.unwrap());
        for (found, expected) in row.unwrap().standard_errors.iter().zip(expected) {
            assert!(
                (found - expected).abs() <= 1e-4 * expected + 1e-10,
                "{found} {expected}"
            );
        }
    }
}

#[test]
fn parts_that_do_not_interact_each_get_unit_inertia() {
    let mut sheet = Sheet::new("x,y");
    let swing = |t: f64| [t.cos(), 3.0 * (1.7 * t).sin()];
    sheet.run(
        0,
        0.1,
        &(0..500)
            .map(|n| swing(0.1 * f64::from(n)))
            .collect::<Vec<_>>(),
        0.003,
    );
    let model = fit(&sheet.read("x,y", ""), &options(FORMULA)).unwrap();
    assert_eq!(model.terms().len(), 4, "{}", model.summary());
    for (term, expected) in model.terms().iter().zip([0.5, 0.5, 0.5, 1.445]) {
        assert!(
            (term.coefficient - expected).abs() < 1e-3,
            "{}",
            model.summary()
        );
    }
}
