//! What a model says beyond its motion, against closed forms.

use std::f64::consts::{PI, TAU};
use std::sync::LazyLock;

use hamfit::{Data, Model};
use hamfit_tests::{Sheet, generated, integrate, list, options};

const DT: f64 = 0.04;
const FORMULA: &str = "model = 'formula'; angles = ['q']; damping = true";

fn drive(t: f64, seed: f64) -> f64 {
    [0.7, 1.9, 2.6, 3.3, 4.8]
        .iter()
        .map(|w| (w * t + seed * w * w).sin())
        .sum()
}

/// A recording of q'' = −9 sin q − 0.4 q' + 2 u.
fn recording(seed: f64) -> Data {
    recording_with(9.0, seed)
}

fn recording_with(gravity: f64, seed: f64) -> Data {
    let path = integrate([2.0, 0.0], DT, 700, |t, [q, v]| {
        [v, -gravity * q.sin() - 0.4 * v + 2.0 * 0.4 * drive(t, seed)]
    });
    let mut sheet = Sheet::new("q,u");
    for (n, [q, _]) in path.iter().enumerate() {
        let time = n as f64 * DT;
        let row = [q + sheet.noise(2e-3), 0.4 * drive(time, seed)];
        sheet.row(0, time, &row);
    }
    sheet.read_with(|columns| {
        columns.q = list("q");
        columns.input = list("u");
    })
}

static PENDULUM: LazyLock<Model> =
    LazyLock::new(|| hamfit::fit(&recording(1.0), &options(FORMULA)).unwrap());

/// Asserts that `truth` is within four errors of `value`, and that the error is below `most`.
#[track_caller]
fn assert_covers(value: f64, error: Option<f64>, truth: f64, most: f64) {
    let error = error.unwrap();
    assert!(
        (value - truth).abs() < 4.0 * error && error < most,
        "{value} ± {error}, not {truth}"
    );
}

#[test]
fn the_matrices_and_poles_are_those_of_the_pendulum_hanging_and_upright() {
    let hanging = PENDULUM.linearize(None).unwrap();
    let [a, b, ..] = hanging.standard_errors.clone().unwrap();
    assert_covers(hanging.a[1][0], Some(a[1][0]), -9.0, 0.01);
    assert_covers(hanging.b[1][0], Some(b[1][0]), 2.0, 0.01);
    assert_eq!(
        (hanging.outputs, hanging.c, hanging.d),
        (list("q"), vec![vec![1.0, 0.0]], vec![vec![0.0]])
    );
    assert_covers(
        hanging.poles[0].real,
        hanging.poles[0].real_error,
        -0.2,
        0.001,
    );
    assert_covers(
        hanging.poles[0].imag,
        hanging.poles[0].imag_error,
        8.96f64.sqrt(),
        0.001,
    );
    assert_eq!(PENDULUM.poles(), hanging.poles);

    let upright = PENDULUM.linearize(Some(&[PI, 0.0])).unwrap();
    assert_covers(
        upright.poles[0].real,
        upright.poles[0].real_error,
        9.04f64.sqrt() - 0.2,
        0.001,
    );
    let aside = PENDULUM.linearize(Some(&[1.0, 0.0])).unwrap();
    assert!(aside.notes[0].contains("no equilibrium"));
    assert!(PENDULUM.linearize(Some(&[1.0])).is_err());
}

#[test]
fn the_response_is_that_of_a_second_order_system() {
    for own in PENDULUM.response(None, &[0.5, 3.0, 8.0]).unwrap() {
        let [real, imag] = [9.0 - own.omega.powi(2), 0.4 * own.omega];
        assert_covers(
            own.gain,
            own.gain_error,
            2.0 / real.hypot(imag),
            0.01 * own.gain,
        );
        assert_covers(own.phase, own.phase_error, -imag.atan2(real), 0.01);
    }
}

#[test]
fn inverse_dynamics_gives_the_torque_and_equilibria_move_with_it() {
    let torque = PENDULUM.torque(&[0.7, -1.0], &[30.0]).unwrap()[0];
    assert!((torque / ((30.0 + 9.0 * 0.7f64.sin() - 0.4) / 2.0) - 1.0).abs() < 3e-3);
    let rests = PENDULUM.at(&[("u", 1.5)]).unwrap().equilibria().unwrap();
    let stable = rests.iter().find(|rest| rest.is_stable).unwrap();
    assert_covers(
        stable.state[0],
        stable.standard_errors[0],
        (1.0f64 / 3.0).asin(),
        0.001,
    );
}

#[test]
fn on_a_new_recording_the_right_law_scores_its_noise_and_wins() {
    let other = recording(2.0);
    let card = PENDULUM.score(&other, Some(30)).unwrap();
    assert!(
        (card.scores[0].error / 2e-3 - 1.0).abs() < 0.3
            && card.rows == 670
            && card.notes.is_empty(),
        "{card:?}"
    );
    assert!(
        !PENDULUM
            .score(&recording(1.0), None)
            .unwrap()
            .notes
            .is_empty()
    );

    let spring = "coordinates = ['q']; energy = 'q_dot^2/2 + k*q^2'; forces = { q = 'g*u - c*q_dot' }; constants = { k = 4, g = 1, c = 0.3 }";
    let spring = hamfit::fit(&recording(1.0), &options(spring)).unwrap();
    let cards = hamfit::compare(&[(&spring, &other), (&PENDULUM, &other)], None).unwrap();
    assert!(
        cards[0].odds < Some(1e-6) && cards[1].odds == Some(1.0),
        "{cards:?}"
    );
    let twins = hamfit::compare(&[(&PENDULUM, &other), (&PENDULUM, &other)], None).unwrap();
    assert_eq!([twins[0].odds, twins[1].odds], [Some(1.0); 2]);
}

fn exact(system: &str, config: &str) -> Model {
    hamfit::fit(&generated(system, 60, 10, 0.1, 0.0), &options(config)).unwrap()
}

#[test]
fn a_double_well_has_two_stable_rests_and_a_saddle_and_no_response() {
    let model = exact("double-well", "model = 'formula'");
    let rests = model.equilibria().unwrap();
    let found: Vec<(f64, bool)> = rests
        .iter()
        .map(|rest| ((rest.state[0] * 1e5).round() / 1e5, rest.is_stable))
        .collect();
    assert_eq!(found, [(-1.0, true), (0.0, false), (1.0, true)]);
    assert!(
        model
            .response(None, &[])
            .unwrap_err()
            .to_string()
            .contains("has no input")
    );
}

/// The period of a pendulum with ω = 1 that is released at `angle`, by the arithmetic-geometric mean.
fn period(angle: f64) -> f64 {
    let (mut a, mut b) = (1.0, (angle / 2.0).cos());
    for _ in 0..8 {
        (a, b) = ((a + b) / 2.0, f64::sqrt(a * b));
    }
    TAU / a
}

#[test]
fn the_backbone_and_the_section_of_a_pendulum_have_its_elliptic_period() {
    let model = exact("pendulum", "model = 'formula'; angles = ['q1']");
    let swings = model.backbone().unwrap();
    assert!(swings.len() > 4);
    for swing in swings {
        assert!(
            (swing.omega * period(swing.amplitude) / TAU - 1.0).abs() < 1e-5
                && swing.decay.abs() < 1e-6,
            "{swing:?}"
        );
    }
    for (n, (time, state)) in model
        .section(&[1.0, 0.0], "q1", 0.0, 3)
        .unwrap()
        .iter()
        .enumerate()
    {
        assert!(
            (time / period(1.0) - n as f64 - 0.75).abs() < 1e-5,
            "{time}"
        );
        assert!(state[0].abs() < 1e-9 && (state[1] - 2.0 * 0.5f64.sin()).abs() < 1e-5);
    }
    // Rounding decides from which side each root is reached.
    for n in 1..=40 {
        for (_, state) in model
            .section(&[0.05 * f64::from(n), 0.0], "q1", 0.0, 5)
            .unwrap()
        {
            assert!(state[0].abs() < 1e-9, "{state:?} from start {n}");
        }
    }
    assert!(model.section(&[1.0, 0.0], "q1", 2.0, 1).is_err());
}

/// The values are 0.906, 0 and −14.572 (Sprott, *Chaos and Time-Series Analysis*), and their sum is the trace.
#[test]
fn the_exponents_of_the_lorenz_system_are_the_published_ones() {
    let lorenz =
        |_, [x, y, z]: [f64; 3]| [10.0 * (y - x), x * (28.0 - z) - y, x * y - 8.0 / 3.0 * z];
    let mut sheet = Sheet::new("x,y,z");
    sheet.run(
        0,
        0.01,
        &integrate([-8.0, 7.0, 27.0], 0.01, 1000, lorenz),
        1e-3,
    );
    let data = sheet.read_with(|columns| columns.x = list("x,y,z"));
    let model = hamfit::fit(&data, &options("model = 'formula'")).unwrap();
    let found = model.lyapunov(&[-8.0, 7.0, 27.0], Some(400.0)).unwrap();
    for (own, truth) in found.iter().zip([0.906, 0.0, -14.572]) {
        assert_covers(own.value, Some(own.standard_error), truth, 0.05);
    }
    assert!((found.iter().map(|own| own.value).sum::<f64>() + 41.0 / 3.0).abs() < 0.01);
}

#[test]
fn the_suggested_release_settles_a_constant_better_than_a_random_one() {
    let release = |start: f64| {
        integrate([start, 0.0], 0.1, 200, |_, [q, v]| {
            [v, -q - 0.3 * q.powi(3) - 0.1 * v]
        })
    };
    let law = options(
        "coordinates = ['q']; energy = 'q_dot^2/2 + k*q^2 + b*q^4'; forces = { q = '-c*q_dot' }; constants = { k = 0.5, b = 0.1, c = 0.1 }",
    );
    let fitted = |starts: &[f64]| {
        let mut sheet = Sheet::new("q");
        for (run, &start) in starts.iter().enumerate() {
            sheet.run(
                run,
                0.1,
                &release(start)
                    .into_iter()
                    .map(|[q, _]| [q])
                    .collect::<Vec<_>>(),
                0.01,
            );
        }
        hamfit::fit(&sheet.read("q", ""), &law).unwrap()
    };
    let error = |start: f64| {
        fitted(&[0.8, start])
            .constants()
            .iter()
            .find(|own| own.name == "b")
            .unwrap()
            .standard_error
            .unwrap()
    };
    let suggested = error(fitted(&[0.8]).suggest().unwrap().start[0]);
    let draws = (1..=6).map(|k| -0.7 + 1.5 * (f64::from(k) * 0.618).fract());
    let usual = draws.map(error).sum::<f64>() / 6.0;
    assert!(suggested < 0.7 * usual, "{suggested} against {usual}");
}

#[test]
fn bodies_that_share_a_potential_are_linearized_and_scored_too() {
    let model = Model::load("fixtures/v4-morse-friction.safetensors").unwrap();
    let poles = model.linearize(None).unwrap().poles;
    let fastest = *model.modes().last().unwrap();
    let pole = poles
        .iter()
        .max_by(|a, b| a.imag.total_cmp(&b.imag))
        .unwrap();
    assert!((pole.imag / fastest.omega - 1.0).abs() < 1e-7 && pole.imag_error.is_some());
    assert!(
        poles
            .iter()
            .any(|pole| pole.real == 0.0 && pole.imag == 0.0)
    );
    let data = Data::read(&["fixtures/morse.txt"], &model.follow_columns()).unwrap();
    assert!(!model.score(&data, None).unwrap().scores.is_empty());
}

/// The size and the correlation of the innovations, as the report of `model` on `data` gives them.
fn innovations(model: &Model, data: &Data) -> Vec<f64> {
    let page = model.report(data).unwrap();
    let table = page.split("correlation with the next row").nth(1).unwrap();
    let cells = table.split("</table>").next().unwrap().split(['<', '>']);
    cells.filter_map(|cell| cell.parse().ok()).collect()
}

#[test]
fn the_innovations_of_the_right_law_are_white_and_those_of_a_wrong_one_are_not() {
    let other = recording(2.0);
    let right = innovations(&PENDULUM, &other);
    assert!(
        (right[0] - 1.0).abs() < 0.15 && right[1].abs() < 0.15,
        "{right:?}"
    );
    let wrong = innovations(&PENDULUM, &recording_with(9.2, 2.0));
    assert!(wrong[1] > 0.5, "{wrong:?}");
}

#[test]
fn the_pole_of_a_network_is_known_about_as_well_as_its_mode() {
    let model = hamfit::fit(&generated("tao", 300, 10, 0.1, 0.0), &options("")).unwrap();
    let pole = &model.linearize(None).unwrap().poles[0];
    let ratio = pole.imag_error.unwrap() / model.modes()[0].omega_error.unwrap();
    assert!((0.2..5.0).contains(&ratio), "{ratio}");
}
