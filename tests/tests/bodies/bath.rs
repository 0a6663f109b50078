//! Bodies in a bath: friction, and a random force on each.

use hamfit::{Band, Columns, Data, Following, Grade, Input, Model};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;

use crate::{Rig, cloud, fit, formula, read};

const MASSES: [f64; 3] = [1.0, 0.5, 2.0];
const FORCE: f64 = 0.05;
const FRICTION: f64 = 0.2;
const WRITTEN: &str = "particles = 2; energy = 'k*(r - a)^2'; constants = { k = 2, a = 1.5 }";

fn rig() -> Rig {
    let springs = cloud(&MASSES, Box::new(|_, _, r| 4.0 - 2.0 * r), |_, _, v| {
        -FRICTION * v
    });
    Rig {
        rows: 600,
        ..springs
    }
}

/// Heun's steps with kicks between them. If those `are_internal`, they leave the total momentum as it is.
fn states(seed: u64, are_internal: bool) -> Vec<Vec<f64>> {
    const STEPS: usize = 40;
    let rig = rig();
    let h = rig.dt / STEPS as f64;
    let mut random = StdRng::seed_from_u64(seed);
    let mut y = rig.start.clone();
    let mut states = Vec::new();
    for _ in 0..rig.rows {
        states.push(y.clone());
        for _ in 0..STEPS {
            let first = rig.rates(&y);
            let ahead: Vec<f64> = y.iter().zip(&first).map(|(y, k)| y + h * k).collect();
            for (i, second) in rig.rates(&ahead).into_iter().enumerate() {
                y[i] += h * (first[i] + second) / 2.0;
            }
            for axis in 0..2 {
                let kicks =
                    MASSES.map(|_| FORCE * h.sqrt() * random.sample::<f64, _>(StandardNormal));
                let momentum: f64 = kicks
                    .iter()
                    .zip(MASSES)
                    .map(|(kick, mass)| kick * mass)
                    .sum();
                let common = f64::from(are_internal) * momentum / MASSES.iter().sum::<f64>();
                for (body, kick) in kicks.into_iter().enumerate() {
                    y[6 + 2 * body + axis] += kick - common;
                }
            }
        }
    }
    states
}

fn positions(seed: u64, noise: f64) -> String {
    rig().table_of(states(seed, false), noise, seed, |y| y.truncate(6))
}

fn data(table: &str) -> Data {
    read(table, &formula("").columns(Columns::default()))
}

fn written(table: &str, more: &str) -> Model {
    fit(table, &hamfit_tests::options(&format!("{WRITTEN}; {more}")))
}

fn json(model: &Model) -> serde_json::Value {
    serde_json::from_str(&model.to_json()).unwrap()
}

#[test]
fn the_law_the_friction_and_the_force_are_found_with_errors_that_hold() {
    let mut deviations = Vec::new();
    let mut good = 0;
    for seed in 0..6 {
        let width = if seed % 2 == 0 { 6 } else { 12 };
        let table = rig().table_of(states(seed, false), 1e-4, seed, |y| y.truncate(width));
        let model = written(&table, "damping = true");
        let grade = model.summary().grade;
        assert!(
            [Grade::Good, Grade::Unconfirmed].contains(&grade),
            "{}",
            model.summary()
        );
        good += usize::from(grade == Grade::Good);
        let result = json(&model);
        for body in ["b0_x", "b1_y", "b2_x"] {
            let force = result["noise"][body]["force"].as_f64().unwrap();
            assert!((force / FORCE - 1.0).abs() < 0.12, "{}", model.summary());
        }
        let mut compare = |found: &serde_json::Value, key: &str, truth: f64| {
            let [value, error] = [key, "standard_error"].map(|key| found[key].as_f64().unwrap());
            deviations.push((value - truth) / error);
        };
        compare(&result["constants"]["k"], "value", 1.0);
        compare(&result["constants"]["a"], "value", 2.0);
        compare(&result["masses"]["b2"], "value", 2.0);
        compare(&result["friction"][0], "coefficient", FRICTION);
    }
    let size = (deviations.iter().map(|z| z * z).sum::<f64>() / deviations.len() as f64).sqrt();
    assert!((0.5..1.5).contains(&size) && good > 0, "{deviations:?}");
}

#[test]
fn outliers_do_not_hide_the_force() {
    let mut states = states(3, false);
    for n in [50, 170, 171, 333, 420] {
        states[n][n % 6] += 0.5;
    }
    let model = written(
        &rig().table_of(states, 1e-4, 3, |y| y.truncate(6)),
        "damping = true",
    );
    let force = json(&model)["noise"]["b1_x"]["force"].as_f64().unwrap();
    assert!((force / FORCE - 1.0).abs() < 0.12, "{}", model.summary());
}

#[test]
fn a_formula_that_the_force_leaves_open_is_listed_as_a_rival() {
    // Near rest, many wells are alike.
    let table = rig().table_of(states(4, false)[300..].to_vec(), 1e-4, 4, |_| {});
    let model = fit(&table, &formula("damping = true; shared = true"));
    let rival = &json(&model)["rivals"][0];
    assert!(rival["energy"].is_string(), "{}", model.summary());
    assert!((0.01..=1.0).contains(&rival["odds"].as_f64().unwrap()));
    assert_eq!(model.summary().grade, Grade::Unconfirmed);
}

#[test]
fn a_force_that_the_centre_of_mass_does_not_feel_is_a_misfit() {
    let table = rig().table_of(states(0, true), 1e-4, 0, |_| {});
    let model = written(&table, "damping = true");
    assert_ne!(model.summary().grade, Grade::Good, "{}", model.summary());
    assert_eq!(json(&model)["noise"]["b0_x"]["force"], 0.0);
}

#[test]
fn friction_that_was_not_asked_for_is_named_and_discover_adds_it() {
    let table = positions(1, 1e-4);
    let model = written(&table, "");
    let summary = model.summary();
    assert!(
        summary.grade != Grade::Good && summary.advice[0].contains("--damping"),
        "{summary}"
    );

    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, table).unwrap();
    let options = formula("shared = true");
    let found = hamfit::discover(
        &[Input::File(file.path().to_owned())],
        &Columns::default(),
        &options,
    );
    let flags = found.unwrap().flags;
    assert!(flags.contains("--damping"), "{flags}");
}

#[test]
fn bands_hold_new_runs_and_the_smoothed_state_is_within_its_errors() {
    let model = written(&positions(0, 1e-3), "damping = true");
    let model = Model::from_bytes(&model.to_bytes().unwrap()).unwrap();
    let mut following = Following::default();
    following.band = Band::Scatter;
    following.lead = Some(10);
    let mut misses = Vec::new();
    for seed in 1..13 {
        let new = data(
            &rig().table_of(states(seed, false)[..40].to_vec(), 1e-3, seed, |y| {
                y.truncate(6)
            }),
        );
        let followed = model.follow_with(&new, following).unwrap();
        for (row, (_, _, measured)) in followed.iter().zip(new.rows()).skip(10) {
            misses.extend(
                (0..6).map(|i| (row.values[i] - measured[i]).abs() / row.standard_errors[i]),
            );
        }
    }
    let held = misses.iter().filter(|&&miss| miss < 1.96).count() as f64 / misses.len() as f64;
    assert!((0.85..0.99).contains(&held), "{held}");

    let mut following = Following::default();
    following.filter = true;
    following.band = Band::Uncertainty;
    let smoothed = model
        .follow_with(&data(&positions(20, 1e-3)), following)
        .unwrap();
    for entries in [0..6, 6..12] {
        let [mut squares, mut variances] = [0.0; 2];
        for (row, truth) in smoothed.iter().zip(states(20, false)) {
            for i in entries.clone() {
                squares += (row.values[i] - truth[i]).powi(2);
                variances += row.standard_errors[i].powi(2);
            }
        }
        assert!(
            (0.75..1.3).contains(&(squares / variances)),
            "{squares} {variances}"
        );
        assert!(
            entries.start > 0 || squares < 0.6 * 1e-6 * 3600.0,
            "{squares}"
        );
    }
}

#[test]
fn the_model_is_the_same_on_any_threads() {
    let table = positions(2, 1e-4);
    let [one, three] =
        [1, 3].map(|threads| written(&table, &format!("damping = true; threads = {threads}")));
    assert!(one.to_bytes().unwrap() == three.to_bytes().unwrap());
}
