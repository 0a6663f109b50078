//! Networks that split, grow, go past the usual digits, or are too large for JᵀJ.

use std::sync::atomic::{AtomicBool, Ordering};

use hamfit::{Data, Fit, Grade, Model, fit};
use hamfit_tests::{Sheet, generated, integrate, list, mean_error, options};

fn split_note(model: &Model) -> Option<&String> {
    model
        .summary()
        .notes
        .iter()
        .find(|note| note.contains("is split"))
}

#[test]
fn two_bodies_are_found_to_feel_only_their_distance() {
    let model = fit(
        &generated("kepler", 2000, 2, 0.1, 0.0),
        &options("epochs = 24"),
    )
    .unwrap();
    assert!(
        split_note(&model)
            .unwrap()
            .contains("|(q3 − q1, q4 − q2)|, (p1), (p2)"),
        "{}",
        model.summary()
    );
    assert!(
        mean_error(&model, "kepler") < 1e-4,
        "{}",
        mean_error(&model, "kepler")
    );
}

#[test]
fn a_chain_is_found_to_be_springs_under_noise_too() {
    for (noise, limit) in [(0.0, 3e-3), (0.003, 3e-2)] {
        let model = fit(
            &generated("fput-5", 500, 8, 0.1, noise),
            &options("epochs = 24"),
        )
        .unwrap();
        assert!(
            split_note(&model).unwrap().contains("(q2 − q1), (q3 − q2)"),
            "{}",
            model.summary()
        );
        assert!(
            mean_error(&model, "fput-5") < limit,
            "{}",
            mean_error(&model, "fput-5")
        );
    }
}

#[test]
fn a_formula_for_a_chain_has_the_powers_of_its_springs() {
    let data = generated("fput-5", 100, 10, 0.1, 1e-3);
    let model = fit(&data, &options("model = 'formula'")).unwrap();
    let text = model.summary().to_string();
    for stretch in ["q2 - q1", "q3 - q2", "q4 - q3", "q5 - q4"] {
        assert!(text.contains(&format!("({stretch})^4")), "{text}");
    }
    assert_eq!(model.summary().grade, Grade::Good, "{text}");
    assert!(mean_error(&model, "fput-5") < 1e-3, "{text}");
}

#[test]
fn what_is_no_sum_or_is_to_stay_whole_is_not_split() {
    for (system, config) in [
        ("coupled-oscillator", "epochs = 6"),
        ("pendulum", "epochs = 6; structure = false"),
    ] {
        let model = fit(&generated(system, 1000, 1, 0.1, 0.0), &options(config)).unwrap();
        assert!(
            split_note(&model).is_none() && mean_error(&model, system) < 1e-3,
            "{}",
            model.summary()
        );
    }
}

#[test]
fn pieces_that_too_few_data_suggest_give_way_to_a_whole_network() {
    let data = generated("kepler", 400, 2, 0.1, 1e-5);
    let stop = AtomicBool::new(false);
    let settings = options("effort = 0.1");
    let early = Fit::new(&data, &settings)
        .stop_when(&stop)
        .on_progress(|_| stop.store(true, Ordering::Relaxed))
        .run()
        .unwrap();
    assert!(
        split_note(&early).unwrap().contains("(q3), (q4)"),
        "{}",
        early.summary()
    );
    let model = fit(&data, &settings).unwrap();
    assert!(split_note(&model).is_none(), "{}", model.summary());
    assert!(
        mean_error(&model, "kepler") < 0.03,
        "{}",
        mean_error(&model, "kepler")
    );
}

/// Too weak for secants to show.
const COUPLING: f64 = 0.002;

/// H = (q² + p²)/2 + COUPLING q² p².
fn weakly_coupled() -> Data {
    let mut sheet = Sheet::new("q,p");
    for run in 0..600 {
        let start = [sheet.noise(0.6), sheet.noise(0.6)];
        let path = integrate(start, 0.1, 2, |_, [q, p]| {
            [
                p + 2.0 * COUPLING * q * q * p,
                -q - 2.0 * COUPLING * q * p * p,
            ]
        });
        sheet.run(run, 0.1, &path, 0.0);
    }
    sheet.read_with(|columns| (columns.q, columns.p) = (list("q"), list("p")))
}

#[test]
fn a_coupling_that_the_split_misses_is_found_in_the_residuals_and_a_resumed_fit_agrees() {
    let data = weakly_coupled();
    let options = options("hidden = [24]; epochs = 60");
    let folder = tempfile::tempdir().unwrap();
    let checkpoint = folder.path().join("checkpoint");
    let stop = AtomicBool::new(false);
    let early = Fit::new(&data, &options)
        .stop_when(&stop)
        .checkpoint(&checkpoint, false);
    let early = early
        .on_progress(|progress| stop.store(progress.pass >= 3, Ordering::Relaxed))
        .run()
        .unwrap();
    assert!(split_note(&early).is_some(), "{}", early.summary());

    let model = fit(&data, &options).unwrap();
    let h = model
        .energy(&[1.0, 1.0, 1.0, 0.0, 0.0, 1.0, 0.0, 0.0])
        .unwrap();
    let found = h[0] - h[1] - h[2] + h[3];
    assert!(
        split_note(&model).is_none() && (found / COUPLING - 1.0).abs() < 0.02,
        "{found}: {}",
        model.summary()
    );
    let resumed = Fit::new(&data, &options)
        .checkpoint(&checkpoint, true)
        .run()
        .unwrap();
    assert!(resumed.to_bytes().unwrap() == model.to_bytes().unwrap());
}

#[test]
fn a_tolerance_takes_a_noiseless_fit_past_the_digits_of_the_normal_equations() {
    for system in ["pendulum", "coupled-oscillator"] {
        let model = fit(
            &generated(system, 1000, 1, 0.1, 0.0),
            &options("tolerance = 1e-10; epochs = 24"),
        )
        .unwrap();
        assert!(
            mean_error(&model, system) < 1e-9,
            "{system}: {}",
            mean_error(&model, system)
        );
    }
    let data = generated("pendulum", 100, 1, 0.1, 0.0);
    assert!(
        fit(&data, &options("tolerance = 0"))
            .unwrap_err()
            .to_string()
            .contains("`tolerance` is 0")
    );
}

#[test]
fn second_order_steps_go_on_where_the_normal_equations_are_too_large() {
    let data = generated("pendulum", 300, 1, 0.1, 0.0);
    let model = fit(&data, &options("hidden = [44, 44]; epochs = 20")).unwrap();
    assert!(model.summary().to_string().contains("Gauss–Newton"));
    assert!(
        mean_error(&model, "pendulum") < 1e-3,
        "{}",
        mean_error(&model, "pendulum")
    );
}

/// Solves a small positive definite system by sweeps of Gauss and Seidel.
fn solve<const N: usize>(matrix: [[f64; N]; N], right: [f64; N]) -> [f64; N] {
    let mut x = [0.0; N];
    for i in (0..N).cycle().take(200 * N) {
        x[i] += (right[i] - (0..N).map(|j| matrix[i][j] * x[j]).sum::<f64>()) / matrix[i][i];
    }
    x
}

#[test]
fn a_chain_of_five_links_is_graded_good_as_a_network() {
    const N: usize = 5;
    let below = |i: usize, j: usize| (N - i.max(j)) as f64 + f64::from(i == j);
    let mut sheet = Sheet::new("a1,a2,a3,a4,a5,w1,w2,w3,w4,w5");
    for run in 0..12 {
        // The starts are bounded, so that the runs which are held out lie within the range of the others.
        let start: [f64; 2 * N] = std::array::from_fn(|i| {
            if i < N {
                0.4 * sheet.noise(1.0).tanh()
            } else {
                0.0
            }
        });
        let path = integrate(start, 0.04, 60, |_, y| {
            let masses =
                std::array::from_fn(|i| std::array::from_fn(|j| below(i, j) * (y[i] - y[j]).cos()));
            let force = |i: usize| {
                let swing: f64 = (0..N)
                    .map(|j| below(i, j) * (y[i] - y[j]).sin() * y[N + j].powi(2))
                    .sum();
                -9.81 * (N - i) as f64 * y[i].sin() - swing
            };
            let accelerations: [f64; N] = solve(masses, std::array::from_fn(force));
            std::array::from_fn(|i| {
                if i < N {
                    y[N + i]
                } else {
                    accelerations[i - N]
                }
            })
        });
        sheet.run(run, 0.04, &path, 1e-3);
    }
    let data = sheet.read("a1,a2,a3,a4,a5", "w1,w2,w3,w4,w5");
    let model = fit(
        &data,
        &options("angles = ['a1', 'a2', 'a3', 'a4', 'a5']; epochs = 48"),
    )
    .unwrap();
    assert_eq!(model.summary().grade, Grade::Good, "{}", model.summary());
}

#[test]
fn a_whole_network_descends_its_valley_in_few_passes() {
    let data = generated("henon-heiles", 2000, 2, 0.1, 0.0);
    let model = fit(&data, &options("epochs = 12; structure = false")).unwrap();
    let error = mean_error(&model, "henon-heiles");
    assert!(error < 1e-6, "{error}");
}

#[test]
fn three_solves_for_the_output_layer_give_five_digits_of_a_smooth_energy() {
    let data = generated("tao", 2000, 1, 0.1, 0.0);
    let model = fit(&data, &options("epochs = 3; structure = false")).unwrap();
    let error = mean_error(&model, "tao");
    assert!(error < 1e-5, "{error}");
}
