//! `inspect` reads the roles of columns off their values. No name here gives one away.

use std::f64::consts::{PI, TAU};

use hamfit::Columns;
use hamfit_tests::{Sheet, integrate, options};

const DT: f64 = 0.04;

/// The flags that are proposed after the time and the runs.
fn proposal(sheet: &Sheet) -> String {
    let file = sheet.save();
    let text = hamfit::inspect(file.path(), &Columns::default()).unwrap();
    let command = text
        .lines()
        .find(|line| line.contains("hamfit fit"))
        .unwrap_or_else(|| panic!("{text}"));
    command
        .split_once("--time t ")
        .unwrap()
        .1
        .replace(" -o model.safetensors", "")
}

fn swing(start: f64, friction: f64, force: fn(f64) -> f64) -> Vec<[f64; 2]> {
    integrate([start, 0.0], DT, 500, |_, [x, v]| {
        [v, force(x) - friction * v]
    })
}

fn recorded<const N: usize, const M: usize>(
    header: &str,
    path: &[[f64; N]],
    cells: impl Fn([f64; N]) -> [f64; M],
) -> Sheet {
    let mut sheet = Sheet::new(header);
    sheet.run(
        1,
        DT,
        &path.iter().copied().map(cells).collect::<Vec<_>>(),
        1e-3,
    );
    sheet
}

#[test]
fn angles_and_friction_need_evidence() {
    let wheel = swing(4.0, 0.2, |x| -9.0 * x);
    assert_eq!(
        proposal(&recorded("theta (rad)", &wheel, |[x, _]| [x])),
        "--q theta --damping"
    );
    let pendulum = swing(1.5, 0.0, |x| -9.0 * x.sin());
    assert_eq!(
        proposal(&recorded("a", &pendulum, |[x, _]| [x + PI])),
        "--q a --angles a"
    );
    assert_eq!(
        proposal(&recorded("a", &pendulum, |[x, _]| [x.to_degrees()])),
        "--q a --angles a --degrees"
    );
    let rotor = integrate([0.0, 7.0], DT, 500, |_, [x, v]| [v, -9.0 * x.sin()]);
    assert_eq!(
        proposal(&recorded("a", &rotor, |[x, _]| [x.rem_euclid(TAU)])),
        "--q a --angles a"
    );
}

#[test]
fn copies_derivatives_and_fixed_points_are_left_out() {
    let path = swing(0.3, 0.0, |x| -9.0 * x - 20.0 * x.powi(3));
    let cells = |[x, v]: [f64; 2]| {
        [
            0.4,
            -9.0 * x - 20.0 * x.powi(3),
            100.0 * v,
            x,
            3.0 - 2.0 * x,
            v * v,
        ]
    };
    assert_eq!(
        proposal(&recorded("a,b,c,d,e,f", &path, cells)),
        "--q d --v c"
    );
    let bob = swing(0.4, 0.0, |x| -9.0 * x.sin());
    let tracked = |[x, _]: [f64; 2]| [-x.cos(), x.sin(), x];
    assert_eq!(
        proposal(&recorded("a,b,c", &bob, tracked)),
        "--q c --angles c"
    );
}

#[test]
fn an_orbit_is_a_body_and_two_coupled_swings_are_not() {
    let orbit = integrate([1.0, 0.0, 0.0, 2.4], DT, 500, |_, [x, y, u, v]| {
        let pull = -4.0 / x.hypot(y).powi(3);
        [u, v, pull * x, pull * y]
    });
    assert_eq!(
        proposal(&recorded("a,b,c,d", &orbit, |y| y)),
        "--q a,b --v c,d --particles 2"
    );
    let beats = integrate([1.0, 0.0, 0.0, 0.0], DT, 1500, |_, [x, y, u, v]| {
        [u, v, -9.0 * x + 0.3 * y, -9.0 * y + 0.3 * x]
    });
    assert_eq!(
        proposal(&recorded("x,y", &beats, |[x, y, ..]| [x, y])),
        "--q x,y"
    );
    // A poor sensor does not make a body an input.
    let mut sheet = Sheet::new("x,y");
    for (n, [x, y, ..]) in beats.into_iter().enumerate() {
        let cells = [x + sheet.noise(0.02), y + sheet.noise(1e-3)];
        sheet.row(1, n as f64 * DT, &cells);
    }
    assert_eq!(proposal(&sheet), "--q x,y");
}

#[test]
fn drives_rates_and_tracked_points_are_proposed() {
    let drive = |t: f64| (0.9 * t).sin() + (2.3 * t).cos() + (4.1 * t).sin();
    let driven = integrate([0.0; 3], DT, 800, |t, [x, v, _]| {
        [v, drive(t) - 9.0 * x - 0.4 * v, 1.0]
    });
    assert_eq!(
        proposal(&recorded("a,b", &driven, |[x, _, t]| [drive(t), x])),
        "--q b --input a --damping"
    );
    let path = swing(1.0, 0.1, |x| -9.0 * x.sin());
    assert_eq!(
        proposal(&recorded("a (rad/s),b (rad/s)", &path, |[_, v]| [
            0.1 * v,
            v
        ])),
        "--v b --damping"
    );
    assert_eq!(
        proposal(&recorded(
            "a (m/s^2)",
            &path,
            |[x, _]| [9.8 - 9.0 * x.sin()]
        )),
        "--a a --damping"
    );
    let bob = |x: f64| [2.0 + x.sin(), 1.0 - x.cos()];
    assert_eq!(
        proposal(&recorded("a,b", &path, |[x, _]| bob(x))),
        "--swing a,b --damping"
    );
    // The camera shakes, and so the pivot with it.
    let mut shaken = Sheet::new("a,b,c,d");
    for (n, [x, _]) in path.iter().enumerate() {
        let [dx, dy] = [shaken.noise(0.01), shaken.noise(0.01)];
        shaken.row(
            1,
            n as f64 * DT,
            &[2.0 + dx, 1.0 + dy, bob(*x)[0] + dx, bob(*x)[1] + dy],
        );
    }
    assert_eq!(proposal(&shaken), "--swing c,d --pivot a,b --damping");
}

#[test]
fn a_fit_names_columns_that_contradict_the_data() {
    let sheet = recorded("x,v,copy", &swing(4.0, 0.2, |x| -9.0 * x), |[x, v]| {
        [x, v, 2.0 * x]
    });
    let cases = [
        ("x", "v", "angles = ['x']", "does not repeat with each turn"),
        ("x", "copy", "", "but `v` is"),
        ("v", "x", "", "swap them"),
        ("x,v", "", "", "move it from --q to --v"),
        ("x,copy", "", "", "`copy` follows from `x`"),
    ];
    for (q, v, config, expected) in cases {
        let model = hamfit::fit(
            &sheet.read(q, v),
            &options(&format!("epochs = 1; hidden = [2]; {config}")),
        )
        .unwrap();
        assert!(
            model.summary().notes.join("\n").contains(expected),
            "{}",
            model.summary()
        );
    }
}

#[test]
fn a_pull_by_hand_is_left_out_and_a_free_start_is_not() {
    let free = swing(2.0, 0.2, |x| -9.0 * x);
    let pull = (0..40).map(|n| [1.0 - (f64::from(n) * PI / 40.0).cos(), 0.0]);
    let pulled: Vec<[f64; 2]> = pull.chain(free.iter().copied()).collect();
    for (path, is_pulled) in [
        (&pulled[..], true),
        (&free[..], false),
        (&free[13..], false),
    ] {
        let data = recorded("x", path, |[x, _]| [x]).read("x", "");
        let model = hamfit::fit(&data, &options("model = 'formula'; damping = true")).unwrap();
        let summary = model.summary();
        assert_eq!(
            summary.notes.join("\n").contains("pull by hand"),
            is_pulled,
            "{summary}"
        );
        assert!(
            (model.modes()[0].omega - 8.99f64.sqrt()).abs() < 1e-3 && model.terms().len() == 2,
            "{summary}"
        );
    }
}
