//! A model that lacks something is not called good, and the summary names what it lacks.

use hamfit::{Data, Grade, Model, Summary, fit};
use hamfit_tests::{Sheet, integrate, options};

const FORMULA: &str = "model = 'formula'";

#[track_caller]
fn faulted(data: &Data, config: &str, expected: &[&str]) -> Model {
    let model = fit(data, &options(config)).unwrap();
    let summary = model.summary();
    assert_ne!(summary.grade, Grade::Good, "{summary}");
    assert!(
        expected
            .iter()
            .all(|words| summary.advice[0].contains(words)),
        "{summary}"
    );
    model
}

/// x″ = −3x − 0.4v + u, long after its start, with the drive and an idle column beside the state.
fn driven(drive: impl Fn(f64) -> f64) -> Data {
    let mut sheet = Sheet::new("x,v,idle,u");
    let path = integrate([0.0; 2], 0.1, 1100, |t, [x, v]| {
        [v, -3.0 * x - 0.4 * v + drive(t)]
    });
    let row = |n: usize| {
        [
            path[n][0],
            path[n][1],
            (0.07 * n as f64).sin(),
            drive(0.1 * n as f64),
        ]
    };
    sheet.run(0, 0.1, &(600..1100).map(row).collect::<Vec<_>>(), 0.003);
    sheet.read("x", "v")
}

#[test]
fn a_drive_is_named_whether_or_not_it_leaves_a_residual() {
    for config in [
        "model = 'formula'; damping = true",
        "hidden = [6]; damping = true",
    ] {
        faulted(&driven(|t| (1.2 * t).cos()), config, &["`u`", "drive"]);
        faulted(
            &driven(|t| (1.2 * t).cos() + 0.3 * (2.9 * t).sin() + 0.3 * (0.5 * t).sin()),
            config,
            &["`u`", "drive"],
        );
    }
}

#[test]
fn columns_that_follow_from_the_motion_are_no_drives_and_one_level_is_noted() {
    let mut sheet = Sheet::new("x,v,a,height");
    let path = integrate([1.0, 0.0], 0.1, 400, |_, [x, v]| [v, -3.0 * x]);
    sheet.run(
        0,
        0.1,
        &path
            .iter()
            .map(|&[x, v]| [x, v, -3.0 * x, x * x])
            .collect::<Vec<_>>(),
        0.003,
    );
    let model = fit(&sheet.read("x", "v"), &options(FORMULA)).unwrap();
    let summary = model.summary();
    assert!(
        summary.grade == Grade::Good && model.terms().len() == 2,
        "{summary}"
    );
    assert!(
        summary.advice.len() == 1 && summary.advice[0].contains("one energy level"),
        "{summary}"
    );
}

#[test]
fn runs_that_differ_are_named_with_the_column_that_does() {
    let mut sheet = Sheet::new("x,v,mass");
    for (run, mass) in [1.0, 1.03, 0.98, 1.01].into_iter().enumerate() {
        for (n, [x, v]) in integrate([1.0, 0.0], 0.1, 200, |_, [x, v]| [v, -3.0 * x / mass])
            .into_iter()
            .enumerate()
        {
            let values = [x + sheet.noise(0.003), v + sheet.noise(0.003), mass];
            sheet.row(run, 0.1 * n as f64, &values);
        }
    }
    for config in [FORMULA, "hidden = [6]"] {
        faulted(&sheet.read("x", "v"), config, &["runs differ", "`mass`"]);
    }
}

#[test]
fn a_second_mode_is_named_with_both_frequencies() {
    let mut sheet = Sheet::new("x");
    let beats: Vec<[f64; 1]> = (0..900)
        .map(|n| 0.1 * f64::from(n))
        .map(|t| [(1.5 * t).cos() + 0.2 * (1.9 * t).cos()])
        .collect();
    sheet.run(0, 0.1, &beats, 0.002);
    faulted(
        &sheet.read("x", ""),
        "model = 'formula'; formula.states = false",
        &["second mode", "1.500 and 1.900"],
    );
}

#[test]
fn energy_that_grows_or_decays_is_named() {
    let run = |start: f64, force: fn(f64, f64) -> f64| {
        let mut sheet = Sheet::new("x,v");
        sheet.run(
            0,
            0.1,
            &integrate([start, 0.0], 0.1, 700, |_, [x, v]| [v, force(x, v)]),
            0.002,
        );
        sheet.read("x", "v")
    };
    let config = "hidden = [6]; damping = true";
    faulted(
        &run(0.3, |x, v| -x + 0.5 * (1.0 - v * v) * v),
        config,
        &["grows"],
    );
    faulted(&run(1.0, |x, v| -x + 0.004 * v), config, &["grows"]);
    faulted(
        &run(1.0, |x, v| -x - 0.004 * v),
        FORMULA,
        &["decays", "--damping"],
    );
    // Six periods, over which all but a fiftieth of the energy is lost.
    let mut sheet = Sheet::new("x");
    let path = integrate([1.0, 0.0], 0.05, 400, |_, [x, v]| [v, -4.0 * x - 0.2 * v]);
    let positions: Vec<[f64; 1]> = path.iter().map(|&[x, _]| [x]).collect();
    sheet.run(0, 0.05, &positions, 0.003);
    faulted(&sheet.read("x", ""), FORMULA, &["decays", "--damping"]);
}

/// A chain of three unit masses, with one damper on the rate `lever` · v.
fn damped_chain(lever: [f64; 3]) -> Data {
    let mut sheet = Sheet::new("x,y,z,u,v,w");
    let starts = [
        [1.0, -0.3, 0.2, 0.0, 0.8, -0.5],
        [-0.4, 0.9, 0.7, 1.1, 0.0, 0.3],
        [0.3, 0.5, -1.0, -0.6, -0.7, 0.4],
    ];
    for (run, start) in starts.into_iter().enumerate() {
        let path = integrate(start, 0.1, 400, |_, [x, y, z, u, v, w]| {
            let drag = 0.04 * (lever[0] * u + lever[1] * v + lever[2] * w);
            [
                u,
                v,
                w,
                y - 3.0 * x - lever[0] * drag,
                x - 3.0 * y + z - lever[1] * drag,
                y - 2.0 * z - lever[2] * drag,
            ]
        });
        sheet.run(run, 0.1, &path, 0.003);
    }
    sheet.read("x,y,z", "u,v,w")
}

#[test]
fn friction_at_a_contact_that_the_model_lacks_is_named() {
    let config = "model = 'formula'; damping = true";
    for between_two in [[1.0, -1.0, 0.0], [1.0, 0.0, -1.0]] {
        let model = fit(&damped_chain(between_two), &options(config)).unwrap();
        assert_eq!(model.summary().grade, Grade::Good);
    }
    faulted(&damped_chain([1.0, 1.0, 0.0]), config, &["friction"]);
}

#[test]
fn slight_friction_that_only_coupled_masses_can_imitate_puts_h_in_doubt() {
    // The second sensor faces the other way, so the damper between the masses acts on x + y.
    let mut sheet = Sheet::new("x,y,u,v");
    let starts = [
        [1.0, -0.3, 0.0, 0.8],
        [-0.4, 0.9, 1.1, 0.0],
        [0.6, 0.8, -0.6, 0.4],
    ];
    for (run, start) in starts.into_iter().enumerate() {
        let path = integrate(start, 0.1, 400, |_, [x, y, u, v]| {
            let drag = 0.03 * (u + v);
            [u, v, y - 3.0 * x - drag, x - 2.0 * y - drag]
        });
        sheet.run(run, 0.1, &path, 0.002);
    }
    faulted(
        &sheet.read("x,y", "u,v"),
        "model = 'formula'; damping = true",
        &["friction", "H may be wrong"],
    );
}

#[test]
fn slow_sampling_is_not_taken_for_a_change_of_units_unless_the_user_says_so() {
    let mut sheet = Sheet::new("x,v");
    sheet.run(
        0,
        1.0,
        &integrate([1.0, 0.0], 1.0, 200, |_, [x, v]| [v, -0.5 * x])
            .iter()
            .map(|&[x, v]| [x, v * 9.886])
            .collect::<Vec<_>>(),
        0.002,
    );
    faulted(
        &sheet.read("x", "v"),
        FORMULA,
        &["sampled too slowly", "period is 0.899"],
    );
    let model = fit(
        &sheet.read("x", "v"),
        &options("model = 'formula'; velocity_factors = [0.101153]"),
    )
    .unwrap();
    assert_eq!(model.summary().grade, Grade::Good, "{}", model.summary());
}

#[test]
fn a_report_forecasts_only_rows_that_the_fit_never_saw() {
    let sheet = |runs: &[usize]| {
        let mut sheet = Sheet::new("x,v");
        for &run in runs {
            sheet.run(
                run,
                0.1,
                &integrate([1.0 + run as f64, 0.0], 0.1, 300, |_, [x, v]| [v, -x]),
                0.0,
            );
        }
        sheet.read("x", "v")
    };
    let model = fit(&sheet(&[0, 1]), &options(FORMULA)).unwrap();
    assert!(
        model
            .summary()
            .to_string()
            .contains("Rows: 500 fitted, 100 to test it."),
        "{}",
        model.summary()
    );
    assert!(
        model
            .report(&sheet(&[1]))
            .unwrap()
            .contains("250 of these rows were known to the fit")
    );
    assert!(
        model
            .report(&sheet(&[2]))
            .unwrap()
            .contains("None of these runs was fitted")
    );
}

#[test]
fn the_test_rows_do_not_shape_the_model() {
    // Of twelve equal runs, the fourth is held out for the test, and the tenth for tuning.
    let fitted = |sign: f64| {
        let mut sheet = Sheet::new("x,v");
        for run in 0..12 {
            let mut path = integrate([1.0 + 0.1 * run as f64, 0.0], 0.1, 60, |_, [x, v]| [v, -x]);
            // Played backward, a run has the same spread and noise, but breaks the law.
            if run == 3 && sign < 0.0 {
                path.reverse();
            }
            sheet.run(run, 0.1, &path, 0.0);
        }
        fit(
            &sheet.read("x", "v"),
            &options("hidden = [6]; velocity_factors = [1]; trust_velocities = true; epochs = 30"),
        )
        .unwrap()
    };
    let [sound, spoilt] = [1.0, -1.0].map(fitted);
    assert_eq!(
        [sound.summary().grade, spoilt.summary().grade],
        [Grade::Good, Grade::Poor]
    );
    let [a, b] = [sound, spoilt].map(|model| model.field(&[1.5, 0.3]).unwrap()[1]);
    assert!((a - b).abs() < 1e-5, "{a} {b}");
}

#[test]
fn what_is_dropped_or_changed_is_noted() {
    let mut sheet = Sheet::new("x,v");
    let mut path = integrate([1.0, 0.0], 0.1, 400, |_, [x, v]| [v, -x]);
    for state in &mut path[40..47] {
        state[0] += 0.5;
    }
    sheet.run(0, 0.1, &path, 0.001);
    let notes = |config: &str| {
        fit(
            &sheet.read("x", "v"),
            &options(&format!("{FORMULA}; {config}")),
        )
        .unwrap()
        .summary()
        .notes
        .concat()
    };
    assert!(notes("").contains("all but ignored 7 value(s)"));
    assert_eq!(notes("clean = false; window = 10"), "");
    let changed = notes("window = 1000; epochs = 8");
    assert!(
        changed.contains("not the 1000 of --window") && changed.contains("--epochs 8"),
        "{changed}"
    );
}

#[test]
fn a_law_of_two_positions_that_move_as_one_is_not_good() {
    let flow = |_, [x, y, u, v]: [f64; 4]| [u, v, y - 3.0 * x, x - 3.0 * y];
    let run = |start: [f64; 4]| {
        let mut sheet = Sheet::new("x,y,u,v");
        sheet.run(0, 0.1, &integrate(start, 0.1, 400, flow), 0.002);
        fit(&sheet.read("x,y", "u,v"), &options(FORMULA)).unwrap()
    };
    let is_tied = |model: &Model| {
        let advice = &model.summary().advice;
        advice.iter().any(|text| text.contains("along one curve"))
    };
    let one_mode = run([1.0, 1.0, 0.0, 0.0]);
    let summary = one_mode.summary();
    assert!(
        is_tied(&one_mode) && summary.grade != Grade::Good,
        "{summary}"
    );
    let both = run([1.0, 0.2, 0.0, 0.3]);
    let summary = both.summary();
    assert!(!is_tied(&both) && summary.grade == Grade::Good, "{summary}");
}

#[test]
fn a_rival_with_the_same_energy_but_another_motion_leaves_the_law_open() {
    // One narrow gyration does not show how the field grows beyond it.
    let flow = |_, [x, _, u, v]: [f64; 4]| [u, v, (1.0 + 0.15 * x) * v, -(1.0 + 0.15 * x) * u];
    let path = integrate([0.45, 0.0, -0.4, 0.5], 0.14, 548, flow);
    let is_open = |noise: f64| {
        let mut sheet = Sheet::new("x,y,u,v");
        sheet.run(0, 0.14, &path, noise);
        let model = fit(&sheet.read("x,y", ""), &options(FORMULA)).unwrap();
        let Summary { advice, grade, .. } = model.summary();
        let is_named = advice.iter().any(|text| text.contains("Under a rival law"));
        assert_eq!(is_named, *grade != Grade::Good, "{}", model.summary());
        is_named
    };
    assert!(is_open(0.02) && !is_open(0.001));
}

#[test]
fn a_law_that_mixes_position_and_momentum_needs_a_third_energy_level() {
    let flow = |_, [x, p]: [f64; 2]| {
        let pace = 0.7 + 0.4 * (x * x + p * p);
        [pace * p, -pace * x]
    };
    for (amplitudes, grade) in [
        (&[0.9][..], Grade::Unconfirmed),
        (&[0.6, 1.2], Grade::Unconfirmed),
        (&[0.5, 0.9, 1.3], Grade::Good),
    ] {
        let mut sheet = Sheet::new("x,p");
        for (run, &amplitude) in amplitudes.iter().enumerate() {
            sheet.run(
                run,
                0.1,
                &integrate([amplitude, 0.0], 0.1, 500, flow),
                0.002,
            );
        }
        let data = sheet.read_with(|columns| {
            columns.q = vec!["x".to_owned()];
            columns.p = vec!["p".to_owned()];
        });
        let model = fit(&data, &options(FORMULA)).unwrap();
        assert_eq!(model.summary().grade, grade, "{}", model.summary());
    }
}
