//! Fits of what a laboratory records: velocities or bare positions, friction, and untidy time.

use std::f64::consts::{PI, TAU};

use hamfit::{Columns, Data, Grade, Model, fit};
use hamfit_tests::{generated, options};
use rand::{Rng, SeedableRng};

fn empty(q: &[&str], v: &[&str]) -> Data {
    let mut columns = Columns::default();
    [columns.q, columns.v] =
        [q, v].map(|names| names.iter().map(|name| (*name).to_owned()).collect());
    Data::new(&columns).unwrap()
}

/// θ″ = −9 sin θ − `friction` θ′ at `times`, in tiny steps of the explicit midpoint rule.
fn pendulum(mut y: [f64; 2], friction: f64, times: &[f64]) -> Vec<[f64; 2]> {
    let rate = |y: [f64; 2]| [y[1], -9.0 * y[0].sin() - friction * y[1]];
    let moved =
        |y: [f64; 2], h: f64, at: [f64; 2]| [y[0] + h * rate(at)[0], y[1] + h * rate(at)[1]];
    let mut path = vec![y];
    for pair in times.windows(2) {
        let h = (pair[1] - pair[0]) / 200.0;
        for _ in 0..200 {
            y = moved(y, h, moved(y, h / 2.0, y));
        }
        path.push(y);
    }
    path
}

fn even(count: usize) -> Vec<f64> {
    (0..count).map(|n| 0.04 * n as f64).collect()
}

/// The largest error of the angle, over two seconds from a state inside the data.
fn forecast_error(model: &Model, friction: f64, degrees: f64) -> f64 {
    let path = model
        .simulate(&[degrees, 0.0], 0.04)
        .unwrap()
        .map(Result::unwrap);
    path.zip(pendulum([1.0, 0.0], friction, &even(50)))
        .map(|(y, truth)| (y[0] / degrees - truth[0]).abs())
        .fold(0.0, f64::max)
}

#[test]
fn a_wrapped_angle_alone_with_jitter_gaps_outliers_and_rest_gives_the_law() {
    let mut rng = rand::rngs::StdRng::seed_from_u64(1);
    let mut times: Vec<f64> = even(1000)
        .iter()
        .map(|t| t + rng.random_range(-0.01..0.01))
        .collect();
    let mut angles: Vec<f64> = pendulum([0.0, 7.0], 0.1, &times)
        .iter()
        .map(|y| y[0].rem_euclid(TAU) + rng.random_range(-0.003..0.003))
        .collect();
    angles[100] += 1.0;
    angles[333] = f64::NAN;
    angles[334] = f64::NAN;
    angles[700] = 999.0;
    angles[450] += 0.3;
    angles[451] += 0.3;
    times.drain(600..640);
    angles.drain(600..640);
    times.extend(even(100).iter().map(|t| t + 40.0));
    angles.extend([0.4; 100]);
    let mut data = empty(&["theta"], &[]);
    data.push(&times, &angles).unwrap();

    for kind in ["mlp", "formula"] {
        let model = fit(
            &data,
            &options(&format!(
                "angles = ['theta']; damping = true; model = '{kind}'"
            )),
        )
        .unwrap();
        assert_eq!(model.columns(), ["theta", "theta_dot"]);
        assert!(
            forecast_error(&model, 0.1, 1.0) < 0.01,
            "{}",
            model.summary()
        );
        assert!(forecast_error(&model.without_damping(), 0.0, 1.0) < 0.01);
        assert!(
            model.summary().notes.concat().contains("at rest")
                && model.summary().notes.concat().contains("outlying")
        );
        let energies: Vec<f64> = model
            .simulate(&[2.0, 0.0], 0.1)
            .unwrap()
            .take(100)
            .map(|y| model.energy(&y.unwrap()).unwrap()[0])
            .collect();
        assert!(energies.windows(2).all(|pair| pair[1] < pair[0]));
    }
}

#[test]
fn degrees_against_radians_are_reconciled_and_decay_suggests_damping() {
    let mut data = empty(&["theta"], &["omega"]);
    let times = even(600);
    data.push(
        &times,
        &pendulum([2.0, 0.0], 0.05, &times)
            .iter()
            .flat_map(|y| [y[0].to_degrees(), y[1]])
            .collect::<Vec<_>>(),
    )
    .unwrap();
    let plain = fit(&data, &options("angles = ['theta']; model = 'formula'")).unwrap();
    assert!(
        plain.summary().to_string().contains("Add --damping"),
        "{}",
        plain.summary()
    );
    assert!(plain.summary().notes.concat().contains("57.296 times"));
    let damped = fit(
        &data,
        &options("angles = ['theta']; model = 'formula'; damping = true"),
    )
    .unwrap();
    assert!(
        forecast_error(&damped, 0.05, 180.0 / PI) < 1e-5 && damped.summary().advice.is_empty(),
        "{}",
        damped.summary()
    );
    let adam = fit(
        &data,
        &options("angles = ['theta']; hidden = [8]; damping = true; optimizer = 'adam'; batch = 32; epochs = 100"),
    )
    .unwrap();
    assert!(
        forecast_error(&adam, 0.05, 180.0 / PI) < 0.05,
        "{}",
        adam.summary()
    );
}

#[test]
fn velocities_of_a_double_pendulum_give_its_varying_mass_matrix() {
    let mut data = empty(&["a", "b"], &["u", "w"]);
    let source = generated("double-pendulum", 150, 6, 0.1, 0.0);
    for run in source.rows().collect::<Vec<_>>().chunks(7) {
        let velocities = |y: &[f64]| {
            let cos = (y[0] - y[1]).cos();
            let det = 2.0 - (y[0] - y[1]).cos().powi(2);
            [
                y[0],
                y[1],
                (y[2] - y[3] * cos) / det,
                (2.0 * y[3] - y[2] * cos) / det,
            ]
        };
        data.push(
            &run.iter().map(|row| row.1).collect::<Vec<_>>(),
            &run.iter()
                .flat_map(|row| velocities(row.2))
                .collect::<Vec<_>>(),
        )
        .unwrap();
    }
    // The energy is u² + w²/2 + u w cos(a − b) − 2 cos a − cos b, which is halved to give u unit inertia.
    let formula = fit(&data, &options("angles = ['a', 'b']; model = 'formula'")).unwrap();
    let truth = [
        ("u^2", 0.5),
        ("w^2", 0.25),
        ("cos(a)", -1.0),
        ("cos(b)", -0.5),
        ("u*w*cos(a - b)", 0.5),
    ];
    assert_eq!(formula.terms().len(), truth.len(), "{}", formula.summary());
    for (term, (expression, value)) in formula.terms().iter().zip(truth) {
        assert!(
            term.expression == expression && (term.coefficient - value).abs() < 1e-6,
            "{}",
            formula.summary()
        );
    }
    let network = fit(
        &data,
        &options("angles = ['a', 'b']; hidden = [12]; epochs = 50"),
    )
    .unwrap();
    let states = [0.3, -1.0, 0.5, -0.4, 2.0, 0.5, -0.3, 0.8];
    let rise = |model: &Model| model.energy(&states).map(|h| h[1] - h[0]).unwrap();
    assert!(
        (rise(&network) / rise(&formula) - 1.0).abs() < 0.01,
        "{} {}",
        rise(&network),
        rise(&formula)
    );
}

#[test]
fn data_that_cannot_be_fitted_gets_a_reason_or_a_poor_grade() {
    let refusal = |times: &[f64], values: Vec<f64>| {
        let mut data = empty(&["x"], &["v"]);
        data.push(times, &values).unwrap();
        fit(&data, &options("")).unwrap_err().to_string()
    };
    let mut rng = rand::rngs::StdRng::seed_from_u64(2);
    let times = even(400);
    assert!(refusal(&[0.0, 1.0], vec![0.0, 1.0, 1.0, 0.0]).contains("too little data"));
    assert!(refusal(&times, vec![1.5; 800]).contains("no column ever changes"));
    assert!(
        refusal(&times, times.iter().flat_map(|t| [2.0, t.cos()]).collect())
            .contains("`x` never changes")
    );
    assert!(refusal(&times, (0..800).map(|_| rng.random()).collect()).contains("noise"));

    // One coordinate of a system that has two is not a state.
    let mut beats = empty(&["x"], &[]);
    beats
        .push(
            &times,
            &times
                .iter()
                .map(|t| (4.0 * t).sin() + (9.3 * t).sin())
                .collect::<Vec<_>>(),
        )
        .unwrap();
    let model = fit(&beats, &options("effort = 0.1")).unwrap();
    assert_eq!(model.summary().grade, Grade::Poor);
    assert!(model.report(&beats).unwrap().contains("The fit is poor"));
}
