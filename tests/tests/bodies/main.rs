//! Bodies that share a pair potential.

mod bath;
mod laws;
mod resume;
mod rig;

use std::fmt::Write;
use std::sync::atomic::AtomicBool;

use hamfit::integrators::{Solver, by_name};
use hamfit::{Columns, Data, Fit, Format, Grade, Model, Options};
use hamfit_tests::{TripleJump, options};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use rig::{MASSES, Rig, cloud, planets};

fn read(text: &str, columns: &Columns) -> Data {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    Data::read(&[file.path()], columns).unwrap()
}

fn formula(more: &str) -> Options {
    options(&format!("particles = 2\nmodel = 'formula'\n{more}"))
}

fn fit(text: &str, options: &Options) -> Model {
    hamfit::fit(&read(text, &options.columns(Columns::default())), options).unwrap()
}

fn expressions(model: &Model) -> Vec<String> {
    model
        .terms()
        .into_iter()
        .map(|term| term.expression)
        .collect()
}

#[track_caller]
fn assert_masses(model: &Model, masses: &[f64], tolerance: f64) {
    assert_eq!(model.summary().grade, Grade::Good, "{}", model.summary());
    assert_eq!(model.masses().len(), masses.len());
    for (found, mass) in model.masses().iter().zip(masses) {
        assert!(
            (found.value * masses[0] / mass - 1.0).abs() < tolerance,
            "{}",
            model.summary()
        );
    }
}

#[test]
fn planets_are_weighed_with_error_bars_that_hold() {
    let mut squares = Vec::new();
    for seed in 0..4 {
        let model = fit(&planets(MASSES).table(1e-6, seed, |_| {}), &formula(""));
        assert_eq!(expressions(&model), ["1/r"]);
        assert_masses(&model, &MASSES, 0.01);
        assert!(model.summary().to_string().contains("to its rows too"));
        squares.extend(
            model
                .masses()
                .iter()
                .zip(MASSES)
                .skip(1)
                .map(|(found, mass)| {
                    ((found.value - mass) / found.standard_error.unwrap()).powi(2)
                }),
        );
    }
    let deviation = (squares.iter().sum::<f64>() / squares.len() as f64).sqrt();
    assert!((0.4..1.7).contains(&deviation), "{deviation}");
}

#[test]
fn a_mass_below_the_noise_is_not_determined() {
    let model = fit(
        &planets([1.0, 3e-4, 1e-3, 1e-13, 5e-4]).table(1e-6, 0, |_| {}),
        &formula(""),
    );
    let open: Vec<bool> = model
        .masses()
        .iter()
        .map(|mass| mass.standard_error.is_none())
        .collect();
    assert_eq!(open, [false, false, false, true, false]);
    assert!(model.masses()[3].value > 0.0 && model.summary().advice[0].contains("`b3`"));
}

#[test]
fn other_units_a_moving_origin_and_bare_positions_give_the_same_masses() {
    let rig = planets(MASSES);
    let slower = fit(
        &rig.table(0.0, 0, |y| y[10..].iter_mut().for_each(|v| *v /= 86.4)),
        &formula(""),
    );
    assert_masses(&slower, &MASSES, 1e-4);
    assert!((slower.terms()[0].coefficient * 86.4f64.powi(2) + 1.0).abs() < 1e-6);
    let states = rig.states();
    let scaled = |n: usize| {
        states[n]
            .iter()
            .enumerate()
            .map(|(i, x)| if i < 10 { *x } else { x / 86.4 })
            .collect::<Vec<_>>()
    };
    let end = slower
        .simulate(&scaled(0), 10.0)
        .unwrap()
        .nth(2)
        .unwrap()
        .unwrap();
    assert!(
        end.iter()
            .zip(scaled(100))
            .all(|(a, b)| (a - b).abs() < 1e-5)
    );

    let from_star = |y: &mut Vec<f64>| *y = (0..10).map(|i| y[i] - y[i % 2]).collect();
    let model = fit(&rig.table(0.0, 0, from_star), &formula(""));
    assert_masses(&model, &MASSES, 1e-4);
    assert!(
        model
            .summary()
            .notes
            .iter()
            .any(|note| note.contains("origin moves with `b0`"))
    );
}

#[test]
fn an_own_term_is_measured_between_the_pairs_that_it_names() {
    let force = |i: usize, j: usize, r: f64| {
        -MASSES[i] * MASSES[j] * (1.0 + f64::from(j == 0) * 2e-4 / r) / (r * r)
    };
    let table = Rig {
        force: Box::new(force),
        ..planets(MASSES)
    }
    .table(1e-8, 0, |_| {});
    let model = fit(
        &table,
        &formula("pair_terms = [{ term = '1/r^2', between = ['b0'] }]"),
    );
    assert_eq!(expressions(&model), ["1/r", "1/r^2"]);
    assert!((model.terms()[1].coefficient / -1e-4 - 1.0).abs() < 1e-3);
    let log_evidence = |model: &Model| {
        let json: serde_json::Value = serde_json::from_str(&model.to_json()).unwrap();
        json["log_evidence"].as_f64().unwrap()
    };
    assert!(
        log_evidence(&model)
            > log_evidence(&fit(
                &table,
                &formula("formula.built_in = false; formula.terms = ['1/r']")
            )) + 100.0
    );
    let wrong = formula("pair_terms = [{ term = '1/r^2', between = ['sun'] }]");
    let error = hamfit::fit(&read(&table, &wrong.columns(Columns::default())), &wrong).unwrap_err();
    assert!(
        error
            .to_string()
            .contains("no body or species `sun`; choose among b0")
    );
}

#[test]
fn positions_that_are_listed_keep_a_term_for_each_pair() {
    let mut columns = Columns::default();
    [columns.q, columns.v] = ["", "v"].map(|v| {
        (0..10)
            .map(|i| format!("b{}_{v}{}", i / 2, ["x", "y"][i % 2]))
            .collect()
    });
    let model = hamfit::fit(
        &read(&planets(MASSES).table(0.0, 0, |_| {}), &columns),
        &formula(""),
    )
    .unwrap();
    let terms = model.terms();
    assert_eq!(
        (
            terms.len(),
            terms[0].expression.as_str(),
            terms[0].coefficient
        ),
        (15, "(b0_vx^2 + b0_vy^2)", 0.5)
    );
    assert_eq!(
        terms[9].expression,
        "1/sqrt((b1_x - b2_x)^2 + (b1_y - b2_y)^2)"
    );
    assert!((terms[9].coefficient / -3e-7 - 1.0).abs() < 1e-4);
}

#[test]
fn charges_of_a_trap_and_springs_under_gravity_are_told_apart() {
    const CHARGES: [f64; 4] = [1.0, 2.0, 1.5, 0.5];
    let masses = [1.0, 0.5, 2.0, 3.0];
    let ions = cloud(
        &masses,
        Box::new(|i, j, r| CHARGES[i] * CHARGES[j] / (r * r)),
        |_, _, _| 0.0,
    );
    let model = fit(
        &Rig { rows: 80, ..ions }.table(1e-7, 0, |_| {}),
        &formula(""),
    );
    assert_eq!(expressions(&model), ["1/r"]);
    assert_masses(&model, &masses, 1e-3);
    assert!((model.pair_potential("b1", "b2", &[2.0]).unwrap()[0].force - 0.75).abs() < 1e-3);

    let springs = cloud(&masses, Box::new(|_, _, r| 4.0 - 2.0 * r), |axis, _, _| {
        -0.3 * axis as f64
    });
    let model = fit(&springs.table(1e-4, 0, |_| {}), &formula(""));
    assert_eq!(expressions(&model), ["r", "r^2", "y"]);
    assert_masses(&model, &masses, 1e-3);
    assert!((model.terms()[2].coefficient - 0.3).abs() < 1e-4);
}

#[test]
fn what_is_not_shared_or_not_conservative_is_not_called_good() {
    let unequal = |i: usize, j: usize, r: f64| (1.0 + ((i + 2 * j) % 3) as f64) * (2.0 - r);
    let rubbing = cloud(&[1.0; 4], Box::new(|_, _, r| 4.0 - 2.0 * r), |_, _, v| {
        -0.2 * v
    });
    for rig in [cloud(&[1.0; 4], Box::new(unequal), |_, _, _| 0.0), rubbing] {
        let model = fit(
            &Rig { rows: 120, ..rig }.table(1e-6, 0, |_| {}),
            &formula("shared = true"),
        );
        assert!(
            model.summary().grade != Grade::Good
                && model.summary().advice[0].contains("unexplained"),
            "{}",
            model.summary()
        );
    }
}

fn lennard_jones(r: f64) -> f64 {
    48.0 * r.powi(-13) - 24.0 * r.powi(-7)
}

/// 36 atoms in a periodic square, as a dump of wrapped positions.
fn liquid() -> String {
    const SIDE: f64 = 6.9;
    let mut random = StdRng::seed_from_u64(2);
    let mut start: Vec<f64> = (0..72)
        .map(|i| SIDE / 6.0 * f64::from(if i % 2 == 0 { i / 2 % 6 } else { i / 12 }))
        .collect();
    start.extend((0..72).map(|_| random.random_range(-1.8..1.8)));
    let force = |_, _, r: f64| {
        if r < 2.5 {
            lennard_jones(r) - lennard_jones(2.5)
        } else {
            0.0
        }
    };
    let rig = Rig {
        masses: vec![1.0; 36],
        force: Box::new(force),
        extra: |_, _, _| 0.0,
        side: Some(SIDE),
        start,
        dt: 0.02,
        rows: 100,
    };
    let mut text = String::new();
    for (n, y) in rig.states().iter().enumerate() {
        let bounds = format!("ITEM: BOX BOUNDS pp pp pp\n0 {SIDE}\n0 {SIDE}\n-0.5 0.5");
        writeln!(text, "ITEM: TIMESTEP\n{}\nITEM: NUMBER OF ATOMS\n36\n{bounds}\nITEM: ATOMS id type x y z vx vy vz", 10 * n).unwrap();
        for k in (0..36).rev() {
            writeln!(
                text,
                "{} 1 {:.9} {:.9} 0 {:.9} {:.9} 0",
                k + 1,
                y[2 * k].rem_euclid(SIDE),
                y[2 * k + 1].rem_euclid(SIDE),
                y[72 + 2 * k],
                y[73 + 2 * k]
            )
            .unwrap();
        }
    }
    text
}

#[test]
fn the_force_in_a_periodic_liquid_is_found_as_a_spline_and_as_a_formula() {
    let data = read(&liquid(), &Columns::default());
    let distances: Vec<f64> = (0..300).map(|k| 0.97 + 0.006 * f64::from(k)).collect();
    for config in ["", "model = 'formula'"] {
        let model = hamfit::fit(&data, &options(config)).unwrap();
        let model = Model::from_bytes(&model.to_bytes().unwrap()).unwrap();
        assert_eq!(model.summary().grade, Grade::Good, "{}", model.summary());
        for (r, value) in distances
            .iter()
            .zip(model.pair_potential("1", "1", &distances).unwrap())
        {
            assert!(
                (value.force - f64::from(*r < 2.5) * (lennard_jones(*r) - lennard_jones(2.5)))
                    .abs()
                    < 3e-3,
                "{r}: {value:?}"
            );
        }
        assert_eq!(
            expressions(&model),
            if config.is_empty() {
                vec![]
            } else {
                vec!["1/r^12", "1/r^6"]
            }
        );
        let followed = model.follow(&data, Some(1)).unwrap();
        let (_, _, recorded) = data.rows().nth(20).unwrap();
        assert!(
            followed[20].values[72..144]
                .iter()
                .zip(&recorded[72..])
                .all(|(a, b)| (a - b).abs() < 5e-3)
        );
        assert!(
            (followed[20].time - 0.4).abs() < 1e-12
                && (followed[20].values[144] / followed[0].values[144] - 1.0).abs() < 1e-5
        );
        assert!(
            model
                .export(Format::Lammps)
                .unwrap()
                .contains("\nPAIR_1_1\nN 4000 R ")
        );
        assert!(model.report(&data).unwrap().contains("95% band"));
    }
}

#[test]
fn the_model_is_the_same_on_any_threads_and_through_another_integrator() {
    let rig = Rig {
        rows: 100,
        ..planets(MASSES)
    };
    let data = read(
        &rig.table(1e-7, 0, |_| {}),
        &formula("").columns(Columns::default()),
    );
    let [one, three] = [1, 3]
        .map(|threads| hamfit::fit(&data, &formula(&format!("threads = {threads}"))).unwrap());
    assert!(one.to_bytes().unwrap() == three.to_bytes().unwrap());

    let method = TripleJump(by_name("midpoint", Solver::default()).unwrap());
    let shared = formula("shared = true");
    let other = Fit::new(&data, &shared).integrator(&method).run().unwrap();
    assert!(other.summary().to_string().contains("triple-jump"));
    assert_masses(&other, &MASSES, 0.01);

    let stopped = Fit::new(&data, &shared)
        .stop_when(&AtomicBool::new(true))
        .run();
    assert!(
        stopped
            .is_ok_and(|model| model.summary().interrupted && model.summary().grade != Grade::Good)
    );
}

#[test]
fn bands_hold_the_measured_bodies_and_the_filter_is_nearer_to_the_truth() {
    let rig = planets(MASSES);
    let table = rig.table(1e-4, 1, |_| {});
    let columns = formula("").columns(Columns::default());
    let data = read(&table, &columns);
    let exact = read(&rig.table(0.0, 1, |_| {}), &columns);
    let model = fit(&table, &formula(""));
    let mut following = hamfit::Following::default();
    following.band = hamfit::Band::Scatter;
    let mut held = Vec::new();
    for (row, (_, _, measured)) in model
        .follow_with(&data, following)
        .unwrap()
        .iter()
        .zip(data.rows())
    {
        held.extend(
            (0..measured.len())
                .map(|i| (row.values[i] - measured[i]).abs() < 1.96 * row.standard_errors[i]),
        );
    }
    assert!(held.iter().filter(|&&is_held| is_held).count() * 10 > 8 * held.len());

    let mut following = hamfit::Following::default();
    following.filter = true;
    let smoothed = model.follow_with(&data, following).unwrap();
    let squares = |values: Vec<f64>| {
        values
            .iter()
            .zip(exact.rows())
            .map(|(x, row)| (x - row.2[0]).powi(2))
            .sum::<f64>()
    };
    assert!(
        squares(smoothed.iter().map(|row| row.values[0]).collect())
            < 0.7 * squares(data.rows().map(|row| row.2[0]).collect())
    );
}

#[test]
fn a_band_follows_from_the_masses_errors() {
    let rig = planets(MASSES);
    let model = fit(&rig.table(1e-5, 1, |_| {}), &formula(""));
    let row = model
        .simulate_with_uncertainty(&rig.start, 30.0)
        .unwrap()
        .nth(1)
        .unwrap()
        .unwrap();
    let states = rig.states();
    let ratios = row
        .state
        .iter()
        .zip(&states[150])
        .zip(&row.standard_errors)
        .map(|((found, truth), error)| ((found - truth) / error).abs());
    let worst = ratios.fold(0.0, f64::max);
    assert!((0.1..4.0).contains(&worst), "{worst}");
}
