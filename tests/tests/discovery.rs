//! From raw files to their laws, with no flag.

use std::fmt::Write;

use hamfit::{Columns, Data, Discovery, Grade, Input, Options};
use hamfit_tests::{Sheet, integrate, options};

const DT: f64 = 0.02;

/// The angle of a pendulum with ω = 5 and a decay of 0.05, in each row.
fn swing(start: f64, rows: usize) -> Vec<f64> {
    let path = integrate([start, 0.0], DT, rows, |_, [q, v]| {
        [v, -25.0 * q.sin() - 0.1 * v]
    });
    let mut sheet = Sheet::new("");
    path.iter().map(|[q, _]| q + sheet.noise(1e-3)).collect()
}

/// `header`, and then a `row` for each of `values`.
fn table(header: &str, values: &[f64], row: impl Fn(f64, f64) -> String) -> String {
    let mut text = header.to_owned();
    for (n, &value) in values.iter().enumerate() {
        writeln!(text, "{}", row(n as f64, value)).unwrap();
    }
    text
}

fn saved(text: &str) -> tempfile::NamedTempFile {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(file.path(), text).unwrap();
    file
}

fn discover_with(
    text: &str,
    columns: &Columns,
    options: &Options,
) -> Result<Discovery, hamfit::Error> {
    hamfit::discover(
        &[Input::File(saved(text).path().to_owned())],
        columns,
        options,
    )
}

fn discover(text: &str) -> Discovery {
    discover_with(text, &Columns::default(), &Options::default()).unwrap()
}

#[track_caller]
fn assert_mode(found: &Discovery, omega: f64, decay: f64) {
    let summary = found.model.summary();
    let mode = found.model.modes()[0];
    assert_eq!(summary.grade, Grade::Good, "{}\n{summary}", found.flags);
    assert!(
        (mode.omega / omega - 1.0).abs() < 3e-3,
        "{}\n{summary}",
        found.flags
    );
    assert!(
        (mode.decay / decay - 1.0).abs() < 0.1,
        "{}\n{summary}",
        found.flags
    );
}

#[track_caller]
fn assert_note(found: &Discovery, words: &str) {
    let notes = &found.model.summary().notes;
    assert!(notes.iter().any(|note| note.contains(words)), "{notes:?}");
}

#[test]
fn each_kind_of_clock_gives_the_frequency_in_seconds() {
    let angles = swing(0.8, 800);
    let twice = [swing(0.8, 400), swing(-0.5, 400)].concat();
    let overflowing = |n: f64| (2e4 * n + 4.29e9) % 2f64.powi(32);
    let stamp = |n: f64| format!("14:07:{:06.3}", (n * DT / 0.033).floor() * 0.033);
    let cases = [
        (
            table("micros,angle\n", &angles, |n, q| {
                format!("{},{q}", overflowing(n))
            }),
            "overflows",
        ),
        (
            table("t,angle\n", &twice, |n, q| {
                format!("{},{q}", n % 400.0 * DT)
            }),
            "starts again",
        ),
        (
            table("t,angle\n", &angles, |n, q| {
                format!("{},{q}", (n * DT / 0.25).floor() * 0.25)
            }),
            "ticks less often",
        ),
        (
            table("", &angles, |n, q| {
                format!("{} -> time:{},angle:{q}", stamp(n), 1200.0 + 20.0 * n)
            }),
            "from ms to s",
        ),
        (
            table("t,angle\n", &angles, |n, q| {
                format!("'0:0:{:.2},{q}", n * DT)
            }),
            "only positions",
        ),
    ];
    for (text, note) in cases {
        let found = discover(&text);
        assert_mode(&found, 5.0, 0.05);
        assert_note(&found, note);
    }
}

#[test]
fn without_a_clock_time_counts_in_rows_and_that_is_said() {
    let text = table("x = [", &swing(0.8, 600), |n, q| format!(" {n} {q};")) + "];";
    let found = discover(&text);
    assert_mode(&found, 5.0 * DT, 0.05 * DT);
    assert!(
        found.flags.starts_with(" --dt 1.0 --q 2"),
        "{}",
        found.flags
    );
    assert!(
        found
            .reasons
            .iter()
            .any(|reason| reason.contains("counts in rows"))
    );
}

#[test]
fn the_header_gives_the_unit_of_an_angle() {
    for (name, turn) in [("angle_deg", 360.0), ("Position (rotations)", 1.0)] {
        let row = |n: f64, q: f64| format!("{},{}", n * DT, q * turn / std::f64::consts::TAU);
        let found = discover(&table(&format!("t,{name}\n"), &swing(1.5, 600), row));
        assert_mode(&found, 5.0, 0.05);
        assert_eq!(found.model.terms().len(), 2, "{}", found.model.summary());
        assert!(found.flags.contains("--angles"));
    }
}

#[test]
fn topics_that_fill_different_rows_are_read() {
    let path = integrate([0.8, 0.0], DT / 2.0, 1200, |_, [q, v]| {
        [v, -25.0 * q.sin() - 0.1 * v]
    });
    let mut text = "__time,/joint/position,/joint/velocity\n".to_owned();
    for (n, [q, v]) in path.iter().enumerate() {
        let cells = if n % 2 == 0 {
            format!("{q:.4},")
        } else {
            format!(",{v:.3}")
        };
        writeln!(text, "{:.4},{cells}", 1.7e9 + n as f64 * DT / 2.0).unwrap();
    }
    let found = discover(&text);
    assert!(found.flags.contains("--q 2 --v 3"), "{}", found.flags);
    assert_mode(&found, 5.0, 0.05);
}

#[test]
fn faults_of_a_recording_are_named_and_left_out() {
    let angles = swing(0.8, 1000);
    let clipped: Vec<f64> = angles.iter().map(|q| q.clamp(-0.6, 0.6)).collect();
    let kept = angles.iter().enumerate().filter(|(n, _)| n % 173 != 100);
    let dropped: Vec<f64> = kept.map(|(_, q)| *q).collect();
    // A hand lifts the pendulum, holds it, lets it swing and catches it at the bottom.
    let mut handled = Vec::new();
    for height in [0.8, 0.5, -0.7] {
        let lift = |n: i32| height * (f64::from(n - 200) / 50.0).clamp(0.0, 1.0);
        let free = swing(height, 450);
        let bottom = (400..450).find(|&n| free[n] * free[n - 1] < 0.0).unwrap();
        handled.extend((0..280).map(lift).chain(free[..bottom].iter().copied()));
    }
    for (values, note) in [
        (clipped, "clips at 0.6"),
        (dropped, "a frame is dropped"),
        (handled, "lifts, strikes or catches"),
    ] {
        let found = discover(&table("t,angle\n", &values, |n, q| {
            format!("{},{q}", n * DT)
        }));
        assert_mode(&found, 5.0, 0.05);
        assert_note(&found, note);
    }
}

#[test]
fn a_pivot_that_trembles_is_no_link() {
    let row = |n: f64, q: f64| {
        let pivot = [
            320.0 + 3.0 * (0.31 * n).sin(),
            60.0 + 3.0 * (0.31 * n).cos(),
        ];
        let bob = [pivot[0] + 300.0 * q.sin(), pivot[1] + 300.0 * q.cos()];
        format!(
            "{},{:.1},{:.1},{:.1},{:.1}",
            n * DT,
            pivot[0],
            pivot[1],
            bob[0],
            bob[1]
        )
    };
    let found = discover(&table("t,px,py,bx,by\n", &swing(0.8, 600), row));
    assert!(
        found.flags.contains("--swing bx,by --pivot px,py"),
        "{}",
        found.flags
    );
    assert_mode(&found, 5.0, 0.05);
}

/// The columns `a` and `b`, of which the second drives the first.
fn driven(drive: impl Fn(f64) -> f64, skipped: usize) -> String {
    let path = integrate([0.0; 2], DT, 1000 + skipped, |t, [q, v]| {
        [v, -25.0 * q - 1.0 * v + drive(t)]
    });
    let mut sheet = Sheet::new("");
    let positions: Vec<f64> = path[skipped..]
        .iter()
        .map(|[q, _]| q + sheet.noise(3e-3))
        .collect();
    table("t,a,b\n", &positions, |n, q| {
        format!("{},{q},{}", n * DT, 3.7 * drive((n + skipped as f64) * DT))
    })
}

#[test]
fn the_drive_is_told_from_the_response_and_the_flags_give_the_same_model() {
    let text = driven(
        |t| {
            [1.3, 3.1, 4.4, 6.2, 7.9, 9.4]
                .iter()
                .map(|w| (w * t + w * w).sin())
                .sum()
        },
        0,
    );
    let found = discover(&text);
    assert!(found.flags.contains("--q a --input b"), "{}", found.flags);
    assert_mode(&found, 24.75f64.sqrt(), 0.5);

    let mut keys: serde_json::Map<String, serde_json::Value> =
        serde_json::from_str(&found.keys).unwrap();
    let columns = ["time", "q", "input"].map(|key| (key.to_owned(), keys.remove(key).unwrap()));
    let columns: Columns =
        serde_json::from_value(serde_json::Map::from_iter(columns).into()).unwrap();
    let options = Options::default()
        .with_json(&serde_json::Value::from(keys).to_string())
        .unwrap();
    let again = hamfit::fit(
        &Data::read(&[saved(&text).path()], &columns).unwrap(),
        &options,
    )
    .unwrap();
    assert_eq!(again.terms(), found.model.terms());
}

#[test]
fn an_accelerometer_on_a_shaker_is_the_response() {
    let drive = |t: f64| (t + 0.25 * t * t).sin();
    let acceleration = |t: f64, [q, v]: [f64; 2]| -25.0 * q - 1.0 * v + drive(t);
    let path = integrate([0.0; 2], DT, 1000, |t, y| [y[1], acceleration(t, y)]);
    let mut sheet = Sheet::new("");
    let measured: Vec<f64> = (0..path.len())
        .map(|n| acceleration(n as f64 * DT, path[n]) + sheet.noise(1e-2))
        .collect();
    let found = discover(&table("t,top (m/s2),force (N)\n", &measured, |n, a| {
        format!("{},{a},{}", n * DT, drive(n * DT))
    }));
    assert!(
        found.flags.contains("--a top --input force"),
        "{}",
        found.flags
    );
    assert_mode(&found, 24.75f64.sqrt(), 0.5);
}

#[test]
fn a_step_up_and_down_is_no_steady_drive() {
    let step = |t: f64| if t < 9.99 { 25.0 } else { 0.0 };
    let path = integrate([0.0; 2], DT, 1000, |t, [q, v]| {
        [v, -25.0 * q - 1.2 * v + step(t)]
    });
    let mut sheet = Sheet::new("");
    let positions: Vec<f64> = path.iter().map(|[q, _]| q + sheet.noise(3e-3)).collect();
    let found = discover(&table("t,x,force\n", &positions, |n, q| {
        format!("{},{q},{}", n * DT, step(n * DT))
    }));
    assert_mode(&found, 24.64f64.sqrt(), 0.6);
}

#[test]
fn an_encoder_that_wraps_gives_its_turn() {
    let found = discover(&table("t,counts\n", &swing(0.8, 600), |n, q| {
        let counts = (q / std::f64::consts::TAU * 4096.0).round();
        format!("{},{}", n * DT, counts.rem_euclid(4096.0))
    }));
    assert_mode(&found, 5.0, 0.05);
    assert_note(&found, "wraps at 4096");
}

#[test]
fn of_an_inertial_unit_the_gyroscope_shows_the_swing() {
    let path = integrate([0.6, 0.0], DT, 900, |_, [q, v]| {
        [v, -25.0 * q.sin() - 0.1 * v]
    });
    let mut sheet = Sheet::new("");
    let mut text = String::from("t,accX,accY,gyroZ,temp\n");
    for (n, [q, v]) in path.into_iter().enumerate() {
        let [x, y, z] =
            [0.4 * q.sin(), q.cos() + 0.02 * v * v, v].map(|own| own + sheet.noise(3e-3));
        let temperature = 25.0 + (n / 200) as f64 / 10.0;
        writeln!(text, "{},{x},{y},{z},{temperature}", n as f64 * DT).unwrap();
    }
    let found = discover(&text);
    assert!(
        found.flags.contains("--v gyroZ --damping"),
        "{}",
        found.flags
    );
    assert!((found.model.modes()[0].omega - 5.0).abs() < 0.02);
}

#[test]
fn a_friction_of_fitted_sharpness_counts_by_the_energy_that_it_takes() {
    let path = integrate([1.0, 0.0], DT / 20.0, 10_000, |_, [q, v]| {
        [v, -25.0 * q - 0.6 * (v / 0.4).tanh()]
    });
    let mut sheet = Sheet::new("");
    let positions: Vec<f64> = path
        .iter()
        .step_by(20)
        .map(|[q, _]| q + sheet.noise(2e-4))
        .collect();
    let found = discover(&table("t,x\n", &positions, |n, q| {
        format!("{},{q}", n * DT)
    }));
    let summary = found.model.summary().to_string();
    assert!(summary.contains("sharpness"), "{summary}");
    // The decay is 2 F/(π V), for the speed V = √2 v_rms of a typical swing.
    let speed = (2.0 * path.iter().map(|[_, v]| v * v).sum::<f64>() / path.len() as f64).sqrt();
    assert_mode(&found, 5.0, 2.0 * 0.6 / (std::f64::consts::PI * speed));
}

#[test]
fn energies_beside_a_motion_are_no_positions() {
    let path = integrate([0.5, 0.0], DT, 1500, |_, [q, v]| {
        [v, -25.0 * q.sin() - 0.04 * v]
    });
    let mut sheet = Sheet::new("");
    let mut text = String::from("t,theta,omega,KE,E\n");
    for (n, [q, v]) in path.into_iter().enumerate() {
        let (kinetic, potential) = (v * v / 2.0, 25.0 * (1.0 - q.cos()));
        let (q, v) = (q + sheet.noise(1e-3), v + sheet.noise(5e-3));
        writeln!(
            text,
            "{},{q},{v},{kinetic},{}",
            n as f64 * DT,
            kinetic + potential
        )
        .unwrap();
    }
    let found = discover(&text);
    assert!(
        found.flags.contains("--q theta --v omega"),
        "{}",
        found.flags
    );
    assert_mode(&found, 5.0, 0.02);
}

#[test]
fn a_counter_and_a_drift_are_no_tracked_point() {
    let found = discover(&table(
        "t,sample,temperature,x\n",
        &swing(0.3, 500),
        |n, q| format!("{},{n},{},{q}", n * DT, 21.0 + 1e-6 * (n - 200.0).powi(2)),
    ));
    assert!(
        found.flags.contains("--q x") && !found.flags.contains("--swing"),
        "{}",
        found.flags
    );
}

#[test]
fn one_steady_tone_confirms_nothing() {
    let found = discover(&driven(|t| (5.1 * t).sin(), 2000));
    assert!(found.flags.contains("--q a --input b"), "{}", found.flags);
    assert_eq!(found.model.summary().grade, Grade::Unconfirmed);
}

#[test]
fn what_is_given_stands() {
    let text = table("t,angle\n", &swing(0.8, 400), |n, q| {
        format!("{},{q}", n * DT)
    });
    let mut columns = Columns::default();
    columns.dt = Some(2.0 * DT);
    columns.q = vec!["angle".to_owned()];
    let found = discover_with(
        &text,
        &columns,
        &options("add_network = true; hidden = [6]"),
    )
    .unwrap();
    assert!(found.model.terms().is_empty() && found.flags.contains("--model mlp --hidden 6"));
    assert!((found.model.modes()[0].omega - 2.5).abs() < 0.1);
}

#[test]
fn a_file_without_motion_is_refused_in_one_sentence() {
    let mut sheet = Sheet::new("");
    let noise: Vec<f64> = (0..500).map(|_| sheet.noise(1.0)).collect();
    let text = table("t,sample,gain,x\n", &noise, |n, x| {
        format!("{},{n},4,{x}", n * DT)
    });
    let error = discover_with(&text, &Columns::default(), &Options::default()).unwrap_err();
    assert!(
        error.to_string().contains("no column shows a motion"),
        "{error}"
    );
}

#[test]
fn an_unstable_arm_under_a_digital_controller_gives_its_poles() {
    let file = concat!(env!("CARGO_MANIFEST_DIR"), "/../data/motor.csv");
    let inputs = [Input::File(file.into())];
    let found = hamfit::discover(&inputs, &Columns::default(), &Options::default()).unwrap();
    let json: serde_json::Value = serde_json::from_str(&found.model.to_json()).unwrap();
    assert!(json["hold"] == "held" && json["grade"] == "good", "{json}");
    assert_eq!(json["delays"], serde_json::json!({}));
    // The roots of s² + 1.5 s − 20.
    let root = 20.5625f64.sqrt();
    for (n, pole) in [root - 0.75, -root - 0.75].into_iter().enumerate() {
        let own = json["poles"][n]["real"].as_f64().unwrap();
        assert!((own - pole).abs() < 1e-3, "{json}");
    }
}
