//! A shaken frame of which only accelerations are measured, from its raw file to its modes.

use std::f64::consts::PI;

use hamfit::{Columns, Grade, fit};
use hamfit_tests::{Sheet, integrate, list, options};

const DT: f64 = 0.2;

fn force(t: f64) -> f64 {
    let tone = |k: i32| (0.093 * f64::from(k) * t + f64::from(k * k)).sin() / f64::from(k + 3);
    (1..60).map(tone).sum()
}

/// Three unit masses on springs of stiffness 4, with the force on the top one.
fn flow(t: f64, [x, y, z, u, v, w]: [f64; 6]) -> [f64; 6] {
    let [low, middle, top] = [x, y - x, z - y].map(|stretch| 4.0 * stretch);
    [
        u,
        v,
        w,
        middle - low - 0.1 * u,
        top - middle - 0.1 * v,
        force(t) - top - 0.1 * w,
    ]
}

fn recording(header: &str, cells: impl Fn([f64; 6], [f64; 6]) -> [f64; 3]) -> Sheet {
    let mut sheet = Sheet::new(header);
    for (n, &state) in integrate([0.0; 6], DT, 1000, flow).iter().enumerate() {
        let t = DT * n as f64;
        let [a, b, c] = cells(state, flow(t, state)).map(|x| x + sheet.noise(0.03));
        sheet.row(0, t, &[force(t), a, b, c]);
    }
    sheet
}

fn accelerations() -> Sheet {
    recording("shaker,a1,a2,a3", |_, [.., a, b, c]| [a, b, c])
}

#[test]
fn the_symbol_of_an_acceleration_counts_only_where_the_values_agree() {
    let proposal =
        |sheet: Sheet| hamfit::inspect(sheet.save().path(), &Columns::default()).unwrap();
    let text = proposal(accelerations());
    assert!(text.contains(" --a a1,a2,a3 --input shaker "), "{text}");
    let text = proposal(recording("shaker,a1,a2,a3", |[x, y, z, ..], _| [x, y, z]));
    assert!(!text.contains("--a "), "{text}");
}

#[test]
fn a_formula_finds_every_mode() {
    let data =
        accelerations().read_with(|own| (own.a, own.input) = (list("a1,a2,a3"), list("shaker")));
    let config = "model = 'formula'; damping = true; formula.functions = false; effort = 0.3";
    let model = fit(&data, &options(config)).unwrap();
    let modes = model.modes();
    assert!(
        modes.len() == 3 && model.summary().grade == Grade::Good,
        "{}",
        model.summary()
    );
    for (mode, odd) in modes.iter().zip([1.0, 3.0, 5.0]) {
        let omega = 4.0 * (odd * PI / 14.0).sin();
        assert!(
            (mode.omega / omega - 1.0).abs() < 0.005,
            "{}",
            model.summary()
        );
    }

    // Far above all modes, the force only accelerates the mass that it acts on.
    let gains = model.response(None, &[1e3]).unwrap();
    for (gain, truth) in gains.iter().zip([0.0, 0.0, 1.0]) {
        assert!((gain.gain - truth).abs() < 0.05, "{gains:?}");
    }
    assert!(gains.len() == 3 && model.report(&data).is_ok());
}
