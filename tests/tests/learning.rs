//! Fits of systems whose H is known.

use hamfit::integrators::{Solver, by_name, harness};
use hamfit::{Columns, Data, Fit, Grade, Model, fit};
use hamfit_tests::{TripleJump, errors, generated, mean_error, options, test_points};

fn bytes(model: &Model) -> Vec<u8> {
    let file = tempfile::NamedTempFile::new().unwrap();
    model.save(file.path()).unwrap();
    std::fs::read(file.path()).unwrap()
}

#[test]
fn the_default_fit_is_accurate_at_fine_and_coarse_sampling() {
    for (trajectories, steps, dt) in [(600, 1, 0.1), (300, 3, 1.0), (120, 1000, 0.001)] {
        let model = fit(
            &generated("pendulum", trajectories, steps, dt, 0.0),
            &options("hidden = [24]; effort = 0.05"),
        )
        .unwrap();
        assert!(
            mean_error(&model, "pendulum") < 3e-4,
            "dt = {dt}: {}",
            mean_error(&model, "pendulum")
        );
        assert_eq!(model.summary().grade, Grade::Good);
    }
}

#[test]
fn an_integrator_from_another_crate_passes_the_harness_and_trains_a_model() {
    let method = TripleJump(by_name("midpoint", Solver::default()).unwrap());
    assert_eq!(harness::check(&method), Ok(()));
    let data = generated("double-well", 300, 2, 0.1, 0.0);
    for (config, limit) in [
        ("hidden = [20]; epochs = 40", 1e-3),
        (
            "optimizer = 'adam'; model = 'formula'; batch = 64; epochs = 300",
            1e-2,
        ),
    ] {
        let model = Fit::new(&data, &options(config))
            .integrator(&method)
            .run()
            .unwrap();
        assert!(
            mean_error(&model, "double-well") < limit,
            "{config}: {}",
            mean_error(&model, "double-well")
        );
        assert!(model.summary().to_string().contains("triple-jump"));
    }
}

#[test]
fn the_correction_removes_the_midpoint_bias_and_simulate_is_right_at_any_step() {
    let config = "model = 'formula'; integrator = 'midpoint'; substeps = 1; formula = { degree = 2, select = false }";
    let model = fit(
        &generated("harmonic-oscillator", 100, 2, 0.1, 0.0),
        &options(config),
    )
    .unwrap();
    let learned = model
        .without_correction()
        .energy(&[1.0, 0.0, 0.0, 1.0])
        .unwrap();
    assert!(
        learned
            .iter()
            .all(|c| (c - 0.05f64.tan() / 0.1).abs() < 1e-9),
        "{learned:?}"
    );
    assert!(
        model
            .energy(&[1.0, 0.0, 0.0, 1.0])
            .unwrap()
            .iter()
            .all(|c| (c - 0.5).abs() < 1e-6)
    );
    for (dt, steps) in [(0.001, 10_000), (0.1, 100), (10.0, 1), (-2.5, 4)] {
        let end = model
            .simulate(&[1.0, 0.0], dt)
            .unwrap()
            .nth(steps)
            .unwrap()
            .unwrap();
        let t = dt * steps as f64;
        assert!(
            (end[0] - t.cos()).abs() < 2e-5 && (end[1] + t.sin()).abs() < 2e-5,
            "dt = {dt}: {end:?}"
        );
    }
}

#[test]
fn the_midpoint_residual_is_corrected_for_the_span_of_its_secant() {
    let data = generated("harmonic-oscillator", 300, 4, 0.1, 0.0);
    for (window, integrator) in [(1, "midpoint"), (2, "midpoint"), (2, "gauss4")] {
        let config = format!(
            "model = 'formula'; formula = {{ degree = 2 }}; optimizer = 'adam'; loss = 'midpoint-residual'; window = {window}; integrator = '{integrator}'; batch = 64"
        );
        let model = fit(&data, &options(&config)).unwrap();
        let half_span = 0.05 * f64::from(window);
        let rise = |model: &Model| {
            model.energy(&[1.0, 0.0]).unwrap()[0] - model.energy(&[0.0, 0.0]).unwrap()[0]
        };
        assert!(
            (rise(&model.without_correction()) - 0.5 * half_span.tan() / half_span).abs() < 2e-5
        );
        assert!(
            (rise(&model) - 0.5).abs() < 3e-5,
            "{config}: {}",
            rise(&model)
        );
    }
}

#[test]
fn each_of_adams_losses_learns() {
    let data = generated("coupled-oscillator", 1000, 2, 0.05, 0.0);
    let methods = [
        "from_observed = true; integrator = 'midpoint'; iterations = 3",
        "loss = 'midpoint-residual'",
        "loss = 'end-l1'; integrator = 'tao'",
    ];
    for method in methods {
        let model = fit(
            &data,
            &options(&format!(
                "optimizer = 'adam'; hidden = [16]; batch = 128; epochs = 150; {method}"
            )),
        )
        .unwrap();
        assert!(
            mean_error(&model, "coupled-oscillator") < 1e-2,
            "{method}: {}",
            mean_error(&model, "coupled-oscillator")
        );
    }
}

#[test]
fn the_thread_count_does_not_change_the_model_and_the_seed_does() {
    let data = generated("henon-heiles", 400, 6, 0.1, 0.001);
    let formula = |threads: usize| {
        bytes(
            &fit(
                &data,
                &options(&format!("model = 'formula'; threads = {threads}")),
            )
            .unwrap(),
        )
    };
    assert!(formula(1) == formula(5));
    for optimizer in ["adam", "gauss-newton"] {
        let run = |more: &str| {
            bytes(
                &fit(
                    &data,
                    &options(&format!(
                        "optimizer = '{optimizer}'; hidden = [9]; epochs = 20; {more}"
                    )),
                )
                .unwrap(),
            )
        };
        assert!(run("threads = 1") == run("threads = 5"), "{optimizer}");
        assert!(run("seed = 0") != run("seed = 1"));
    }
}

#[test]
fn formulas_hold_exactly_the_true_terms_within_their_error_bars() {
    let henon_heiles = [
        ("q1^2", 0.5),
        ("q2^2", 0.5),
        ("p1^2", 0.5),
        ("p2^2", 0.5),
        ("q1^2*q2", 1.0),
        ("q2^3", -1.0 / 3.0),
    ];
    let kepler = [
        ("1/sqrt((q1 - q3)^2 + (q2 - q4)^2)", -1.0),
        ("p1^2", 0.5),
        ("p2^2", 0.5),
        ("p3^2", 0.5),
        ("p4^2", 0.5),
    ];
    let pendulum = [("cos(q1)", -1.0), ("p1^2", 0.5)];
    for (system, known, truth) in [
        ("henon-heiles", "", &henon_heiles[..]),
        ("kepler", "particles = 2", &kepler),
        ("pendulum", "angles = ['q1']", &pendulum),
    ] {
        for noise in [0.0, 0.01] {
            let model = fit(
                &generated(system, 300, 10, 0.1, noise),
                &options(&format!("model = 'formula'; {known}")),
            )
            .unwrap();
            assert_eq!(model.terms().len(), truth.len(), "{}", model.summary());
            for (term, (expression, value)) in model.terms().iter().zip(truth) {
                let limit = if noise == 0.0 {
                    1e-6
                } else {
                    4.0 * term.standard_error.unwrap()
                };
                assert!(
                    term.expression == *expression
                        && (term.coefficient - value).abs() < limit
                        && limit < 0.2,
                    "{}",
                    model.summary()
                );
            }
            assert!(
                model
                    .summary()
                    .scores
                    .iter()
                    .all(|score| (score.noise.unwrap() - noise).abs() < 1e-8 + 0.1 * noise)
            );
            assert!(!model.summary().to_string().contains("dictionary"));
        }
    }
}

#[test]
fn a_dictionary_that_lacks_a_term_is_called_out_and_a_users_term_mends_it() {
    let data = generated("pendulum", 300, 3, 0.1, 0.0);
    assert!(
        fit(
            &data,
            &options("model = 'formula'; formula.functions = false")
        )
        .unwrap()
        .summary()
        .to_string()
        .contains("does not explain")
    );
    let model = fit(
        &data,
        &options("model = 'formula'; formula = { functions = false, terms = ['sin(q1/2)^2'] }"),
    )
    .unwrap();
    assert!(
        model.summary().advice.is_empty() && (model.terms()[1].coefficient - 2.0).abs() < 1e-7,
        "{}",
        model.summary()
    );
}

#[test]
fn the_standard_error_of_a_network_is_of_the_size_of_its_error_and_grows_outside_the_data() {
    let model = fit(
        &generated("double-well", 300, 10, 0.1, 0.01),
        &options("hidden = [24]"),
    )
    .unwrap();
    let standard = model.uncertainty(&test_points("double-well")).unwrap();
    let ratio = (errors(&model, "double-well")
        .iter()
        .zip(&standard)
        .map(|(error, se)| (error / se).powi(2))
        .sum::<f64>()
        / 300.0)
        .sqrt();
    assert!((0.4..2.5).contains(&ratio), "{ratio}");
    let [inside, outside] = model.uncertainty(&[0.5, 0.5, 4.0, 5.0]).unwrap()[..] else {
        unreachable!()
    };
    assert!(outside > 20.0 * inside && model.covers(&[0.5, 0.5]) && !model.covers(&[4.0, 5.0]));
}

#[test]
fn units_change_a_forecast_only_by_their_scale() {
    let data = generated("double-well", 60, 10, 0.1, 0.002);
    let forecast = |config: &str, [time, q, p]: [f64; 3]| {
        let mut columns = Columns::default();
        columns.q = vec!["q".to_owned()];
        columns.p = vec!["p".to_owned()];
        let mut scaled = Data::new(&columns).unwrap();
        let rows = data.rows().collect::<Vec<_>>();
        for run in rows.chunks(11) {
            let (times, values): (Vec<f64>, Vec<[f64; 2]>) = run
                .iter()
                .map(|(_, t, y)| (time * t, [q * y[0], p * y[1]]))
                .unzip();
            scaled.push(&times, values.as_flattened()).unwrap();
        }
        let end = fit(&scaled, &options(config))
            .unwrap()
            .simulate(&[q, 0.5 * p], time)
            .unwrap()
            .nth(2)
            .unwrap()
            .unwrap();
        [end[0] / q, end[1] / p]
    };
    for config in [
        "hidden = [12]; epochs = 24",
        "model = 'formula'",
        "hidden = [12]; optimizer = 'adam'; epochs = 5",
    ] {
        let plain = forecast(config, [1.0; 3]);
        for units in [[1e-12, 1e12, 1e-12], [3600.0, 1e-12, 7e11]] {
            let scaled = forecast(config, units);
            assert!(
                (0..2).all(|i| (scaled[i] - plain[i]).abs() < 1e-6),
                "{config}: {plain:?} {scaled:?}"
            );
        }
    }
}

/// A few noisy runs, drawn from `seed`.
fn few_runs(system: &str, runs: usize, steps: usize, noise: f64, seed: u64) -> Data {
    let mut recipe = hamfit::Recipe::default();
    recipe.trajectories = runs;
    recipe.steps = steps;
    recipe.noise = noise;
    recipe.seed = seed;
    Data::generate(&system.parse().unwrap(), &recipe).unwrap()
}

#[test]
fn an_overfitted_network_does_not_lose_its_way_in_long_windows() {
    let model = fit(&few_runs("henon-heiles", 8, 100, 0.02, 3), &options("")).unwrap();
    assert_eq!(model.summary().grade, Grade::Fair, "{}", model.summary());
}

#[test]
fn a_lucky_forecast_of_one_run_does_not_keep_a_rough_network() {
    let data = few_runs("coupled-oscillator", 20, 30, 0.01, 2);
    let model = fit(&data, &options("")).unwrap();
    let error = mean_error(&model, "coupled-oscillator");
    assert!(error < 5e-3, "{error}");
}
