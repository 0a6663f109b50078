//! Friction, written energies and modes.

use hamfit::{Grade, Model};
use hamfit_tests::options;

use crate::{MASSES, Rig, assert_masses, cloud, expressions, fit, formula, planets};

#[test]
fn friction_has_a_coefficient_for_each_species() {
    let masses = [1.0, 0.5, 2.0, 3.0];
    let rig = Rig {
        rows: 150,
        ..cloud(&masses, Box::new(|_, _, r| 4.0 - 2.0 * r), |_, _, v| {
            -0.2 * v
        })
    };
    for columns in [16, 8] {
        let table = rig.table(1e-5, 0, |y| y.truncate(columns));
        let model = fit(&table, &formula("damping = true\nshared = true"));
        let model = Model::from_bytes(&model.to_bytes().unwrap()).unwrap();
        assert_eq!(expressions(&model), ["r", "r^2"]);
        assert_masses(&model, &masses, 1e-3);
        let result: serde_json::Value = serde_json::from_str(&model.to_json()).unwrap();
        for (body, mass) in masses.iter().enumerate() {
            let part = &result["friction"][body];
            let [value, error] =
                ["coefficient", "standard_error"].map(|key| part[key].as_f64().unwrap());
            assert_eq!(part["contact"], format!("b{body}"));
            assert!(
                (value - 0.2 * mass).abs() < 4.0 * error && error < 1e-3,
                "{part}"
            );
        }
        let field = model.field(&rig.start).unwrap();
        assert!(
            field
                .iter()
                .zip(rig.rates(&rig.start))
                .all(|(a, b)| (a - b).abs() < 1e-3)
        );
        let kept = |model: &Model| {
            let end = model
                .simulate(&rig.start, 5.0)
                .unwrap()
                .nth(1)
                .unwrap()
                .unwrap();
            model.energy(&end).unwrap()[0] - model.energy(&rig.start).unwrap()[0]
        };
        assert!(kept(&model) < -0.1 && kept(&model.without_damping()).abs() < 1e-8);
    }
}

#[test]
fn friction_that_is_absent_is_not_invented() {
    let rig = Rig {
        rows: 100,
        ..cloud(&[1.0; 4], Box::new(|_, _, r| 4.0 - 2.0 * r), |_, _, _| 0.0)
    };
    let model = fit(
        &rig.table(1e-5, 0, |_| {}),
        &formula("damping = true\nshared = true"),
    );
    assert_masses(&model, &[1.0; 4], 1e-3);
    let result: serde_json::Value = serde_json::from_str(&model.to_json()).unwrap();
    for part in result["friction"].as_array().unwrap() {
        let [value, error] =
            ["coefficient", "standard_error"].map(|key| part[key].as_f64().unwrap());
        assert!(0.0 < value && value < 4.0 * error, "{part}");
    }
}

/// Three bodies near the corners of a triangle, bound by Morse's potential with D = 2, a = 1.3 and r₀ = 1.5.
pub(crate) fn morse_trimer(masses: [f64; 3]) -> Rig {
    let force = |_, _, r: f64| {
        let decay = (-1.3 * (r - 1.5)).exp();
        -2.0 * 2.0 * 1.3 * (1.0 - decay) * decay
    };
    Rig {
        masses: masses.to_vec(),
        force: Box::new(force),
        extra: |_, _, _| 0.0,
        side: None,
        start: vec![0.0, 0.0, 1.9, 0.0, 0.7, 1.2, 0.1, -0.2, 0.0, 0.3, -0.2, 0.0],
        dt: 0.05,
        rows: 300,
    }
}

#[test]
fn a_written_pair_energy_gives_its_constants_from_starts_that_are_far_off() {
    let masses = [1.0, 2.0, 0.7];
    let table = morse_trimer(masses).table(1e-4, 0, |_| {});
    let written = |energy: &str, constants: &str| {
        let options = options(&format!(
            "particles = 2\nenergy = '{energy}'\nconstants = {{ {constants} }}"
        ));
        let model = fit(&table, &options);
        Model::from_bytes(&model.to_bytes().unwrap()).unwrap()
    };
    let morse = "D*(1 - exp(-a*(r - r0)))^2";
    let model = written(morse, "D = 5, a = 0.5, r0 = 3");
    assert_masses(&model, &masses, 1e-3);
    for (constant, truth) in model.constants().iter().zip([2.0, 1.3, 1.5]) {
        let error = constant.standard_error.unwrap();
        assert!(
            (constant.value - truth).abs() < 4.0 * error && error < 0.01,
            "{constant:?}"
        );
    }

    let bounded = written(
        morse,
        "D = { start = 1, max = 1.5 }, a = 1, r0 = { value = 1.5 }",
    );
    let constants = bounded.constants();
    assert!(constants[0].is_at_bound && constants[0].value == 1.5);
    assert_eq!(
        (constants[2].value, constants[2].standard_error),
        (1.5, Some(0.0))
    );
    assert_ne!(bounded.summary().grade, Grade::Good);

    let tied = written("D*E*(1 - exp(-1.3*(r - 1.5)))^2", "D = 1, E = 1");
    assert!(tied.summary().advice[0].contains("cannot separate the constants `D`, `E`"));
    assert_ne!(
        written("k*(r - r0)^2", "k = 1, r0 = 1").summary().grade,
        Grade::Good
    );
}

#[test]
fn a_triangle_has_the_modes_of_its_springs() {
    let table = morse_trimer([1.0; 3]).table(1e-5, 0, |_| {});
    let model = fit(&table, &options("particles = 2"));
    // U″ = 2 D a² at rest. The triangle breathes at ω² = 3 U″/m, and has two modes at half of that.
    let stiffness: f64 = 2.0 * 2.0 * 1.3 * 1.3;
    assert_eq!(model.modes().len(), 3, "{}", model.summary());
    for (mode, factor) in model.modes().iter().zip([1.5, 1.5, 3.0]) {
        let error = mode.omega_error.unwrap();
        assert!(
            (mode.omega - (factor * stiffness).sqrt()).abs() < 4.0 * error && error < 1e-3,
            "{mode:?}"
        );
    }
    let orbits = Rig {
        rows: 60,
        ..planets(MASSES)
    };
    assert!(
        fit(&orbits.table(1e-7, 0, |_| {}), &formula(""))
            .modes()
            .is_empty()
    );
}

#[test]
fn a_body_between_two_that_are_held_has_just_its_own_modes_and_poles() {
    let mut rig = morse_trimer([1e30, 1e30, 1.0]);
    rig.start = vec![1.0, 1.0, 2.5, 1.0, 1.9, 2.4, 0.0, 0.0, 0.0, 0.0, -0.2, 0.4];
    let held = |y: &mut Vec<f64>| {
        for i in [0, 1, 2, 3, 6, 7, 8, 9] {
            y[i] = rig.start[i];
        }
    };
    let model = fit(&rig.table(1e-5, 0, held), &options("particles = 2"));
    // Two springs of stiffness U″ stand at 30° to either side of the vertical.
    let stiffness: f64 = 2.0 * 2.0 * 1.3 * 1.3;
    assert_eq!(
        (model.modes().len(), model.poles().len()),
        (2, 4),
        "{}",
        model.summary()
    );
    for (mode, factor) in model.modes().iter().zip([0.5, 1.5]) {
        assert!(
            (mode.omega - (factor * stiffness).sqrt()).abs() < 1e-3,
            "{mode:?}"
        );
    }
}

#[test]
fn outliers_neither_condemn_a_right_law_nor_widen_its_distances() {
    let rig = morse_trimer([1.0; 3]);
    let mut states = rig.states();
    for n in (3..states.len()).step_by(11) {
        states[n][n % 12] += 0.8;
    }
    let [clean, model] = [rig.states(), states].map(|states| {
        fit(
            &rig.table_of(states, 1e-4, 0, |_| {}),
            &options("particles = 2"),
        )
    });
    let summary = model.summary();
    assert_eq!(summary.grade, Grade::Good, "{summary}");
    assert!(
        summary.notes[0].starts_with("left out 27 value(s)"),
        "{summary}"
    );
    let distances = |model: &hamfit::Model| {
        let json: serde_json::Value = serde_json::from_str(&model.to_json()).unwrap();
        [0, 1].map(|end| json["potentials"][0]["distances"][end].as_f64().unwrap())
    };
    for (own, wanted) in distances(&model).into_iter().zip(distances(&clean)) {
        assert!((own - wanted).abs() < 1e-3, "{summary}");
    }
}

#[test]
fn two_exponentials_are_not_imitated_by_more_terms() {
    let model = fit(
        &morse_trimer([1.0, 2.0, 0.7]).table(1e-4, 0, |_| {}),
        &formula(""),
    );
    let terms = expressions(&model);
    assert!(
        terms.len() == 2
            && terms
                .iter()
                .all(|term| term.starts_with("exp(") && term.ends_with("*r)")),
        "{terms:?}"
    );
}

#[test]
fn a_run_that_comes_to_rest_is_graded_by_its_motion() {
    let rig = Rig {
        extra: |_, _, v| -1.5 * v,
        rows: 600,
        ..morse_trimer([1.0, 2.0, 0.7])
    };
    let config = "particles = 2\ndamping = true\nenergy = 'D*(1 - exp(-a*(r - r0)))^2'\nconstants = { D = 1, a = 1, r0 = 1 }";
    let model = fit(&rig.table(1e-5, 0, |_| {}), &options(config));
    assert_masses(&model, &rig.masses, 1e-2);
    assert!(
        model
            .summary()
            .notes
            .iter()
            .any(|note| note.contains("nothing moves"))
    );
}

#[test]
fn noise_that_spoils_the_starts_of_forecasts_does_not_make_a_right_law_poor() {
    // The star moves by little more than the noise, so its forecasts miss by much of that motion.
    let table = planets(MASSES).table(1e-3, 0, |state| state.truncate(10));
    let model = fit(&table, &formula(""));
    assert_eq!(expressions(&model), ["1/r"]);
    let summary = model.summary();
    assert_eq!(summary.grade, Grade::Unconfirmed, "{summary}");
}
