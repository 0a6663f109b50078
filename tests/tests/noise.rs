//! The noise that a fit finds, and what it makes of it: errors, bands, the filter and the verdict.

use hamfit::{Band, Data, Following, Grade, Model, fit};
use hamfit_tests::{Sheet, integrate, list, options};
use serde_json::Value;

const DT: f64 = 0.025;
const FORMULA: &str = "model = 'formula'; damping = true";

/// x″ = −kx − 0.2 x′ + u, as it is recorded.
#[derive(Clone, Copy)]
struct Rig {
    stiffness: f64,
    rows: usize,
    sensor: f64,
    proportional: f64,
    force: f64,
    drift: f64,
    /// The input, from the time and the last two readings. It is held until the next row.
    input: Option<fn(f64, [f64; 2]) -> f64>,
    /// The rows by which it acts late.
    delay: usize,
}

const PLAIN: Rig = Rig {
    stiffness: 9.0,
    rows: 1200,
    sensor: 0.004,
    proportional: 0.0,
    force: 0.0,
    drift: 0.0,
    input: None,
    delay: 0,
};

fn tones(t: f64) -> f64 {
    (1..9)
        .map(|k| (0.83 * f64::from(k) * t + f64::from(k * k)).sin())
        .sum::<f64>()
        / 2.0
}

impl Rig {
    /// The data of some `runs`, and the true state in each row.
    fn record(self, runs: usize) -> (Data, Vec<[f64; 2]>) {
        let mut sheet = Sheet::new("x,u");
        let mut truth = Vec::new();
        for run in 0..runs {
            let mut state = [if self.input.is_some() { 0.0 } else { 1.0 }, 0.0];
            let mut zero = 0.0;
            let mut readings = [state[0]; 2];
            let mut inputs = vec![0.0; self.delay];
            for n in 0..self.rows {
                let t = n as f64 * DT;
                let noise = sheet.noise(self.sensor.hypot(self.proportional * state[0]));
                readings = [readings[1], state[0] + zero + noise];
                inputs.push(self.input.map_or(0.0, |input| input(t, readings)));
                sheet.row(run, t, &[readings[1], inputs[n + self.delay]]);
                truth.push(state);
                let push = inputs[n] + sheet.noise(self.force / DT.sqrt());
                state = integrate(state, DT, 2, |_, [x, v]| {
                    [v, push - self.stiffness * x - 0.2 * v]
                })[1];
                zero += sheet.noise(self.drift * DT.sqrt());
            }
        }
        let data = sheet.read_with(|columns| {
            columns.q = list("x");
            columns.input = list(if self.input.is_some() { "u" } else { "" });
        });
        (data, truth)
    }

    fn fit(self, config: &str) -> Model {
        fit(&self.record(1).0, &options(config)).unwrap()
    }
}

fn json(model: &Model) -> Value {
    serde_json::from_str(&model.to_json()).unwrap()
}

/// That the mode of `model` is the rig's, within its errors.
#[track_caller]
fn assert_mode(model: &Model) {
    let mode = model.modes()[0];
    assert!(
        (mode.omega - 8.99f64.sqrt()).abs() < 3.0 * mode.omega_error.unwrap(),
        "{}",
        model.summary()
    );
    assert!(
        (mode.decay - 0.1).abs() < 3.0 * mode.decay_error.unwrap(),
        "{}",
        model.summary()
    );
}

#[track_caller]
fn assert_advised(model: &Model, words: &str) {
    assert!(
        model
            .summary()
            .advice
            .iter()
            .any(|advice| advice.contains(words)),
        "{}",
        model.summary()
    );
}

#[test]
fn each_kind_of_noise_is_found_with_its_size_and_no_other() {
    let rigs = [
        PLAIN,
        Rig {
            force: 0.05,
            ..PLAIN
        },
        Rig {
            drift: 0.005,
            ..PLAIN
        },
        Rig {
            proportional: 0.05,
            ..PLAIN
        },
    ];
    for (rig, config) in rigs
        .into_iter()
        .flat_map(|rig| [(rig, FORMULA), (rig, "damping = true")])
    {
        let model = rig.fit(config);
        // What a network lacks is a slight force too.
        let slack = |kind: &str| {
            if kind == "force" && config != FORMULA {
                0.003
            } else {
                0.0
            }
        };
        let found = &json(&model)["noise"]["x"];
        for (kind, size) in [
            ("sensor", rig.sensor),
            ("force", rig.force),
            ("drift", rig.drift),
            ("proportional", rig.proportional),
        ] {
            assert!(
                (found[kind].as_f64().unwrap() - size).abs() <= 0.3 * size + slack(kind),
                "{config}: {kind} in {found}"
            );
        }
        assert_mode(&model);
        // Where the noise is large, so are the errors of a network's many weights.
        let is_exempt = config != FORMULA && rig.proportional + rig.force > 0.0;
        let grade = model.summary().grade;
        assert!(
            grade == Grade::Good || (is_exempt && grade == Grade::Fair),
            "{}",
            model.summary()
        );
    }
}

#[test]
fn under_white_noise_a_frequency_is_known_to_the_bound_of_cramer_and_rao() {
    let mut sheet = Sheet::new("x");
    let path: Vec<[f64; 1]> = (0..2000)
        .map(|n| [(3.0 * f64::from(n) * DT).cos()])
        .collect();
    sheet.run(0, DT, &path, 0.01);
    let mode = fit(&sheet.read("x", ""), &options("model = 'formula'"))
        .unwrap()
        .modes()[0];
    // For N rows of a sine of amplitude A over the time T, the variance is 24 σ²/(A² N T²).
    let bound = (24.0 / 2000f64).sqrt() * 0.01 / (2000.0 * DT);
    assert!(
        (0.9..1.4).contains(&(mode.omega_error.unwrap() / bound)),
        "{mode:?} for {bound}"
    );
    assert!((mode.omega - 3.0).abs() < 3.0 * bound);
}

#[test]
fn feedback_is_named_and_does_not_bias_the_plant() {
    let rig = Rig {
        force: 0.05,
        rows: 4000,
        input: Some(|t, [before, now]| 3.0 * tones(t) - 6.0 * now - 2.0 * (now - before) / DT),
        ..PLAIN
    };
    let model = rig.fit(&format!("{FORMULA}; hold = 'held'"));
    assert_mode(&model);
    assert_advised(&model, "`u` is feedback");
    let open = Rig {
        input: Some(|t, _| tones(t)),
        ..rig
    }
    .fit(&format!("{FORMULA}; hold = 'held'"));
    assert!(
        !open.summary().to_string().contains("feedback"),
        "{}",
        open.summary()
    );
}

#[test]
fn an_unstable_plant_is_judged_by_short_forecasts() {
    let rig = Rig {
        stiffness: -25.0,
        force: 0.01,
        sensor: 0.001,
        input: Some(|t, [before, now]| 3.0 * tones(t) - 40.0 * now - 4.0 * (now - before) / DT),
        ..PLAIN
    };
    let model = rig.fit(&format!("{FORMULA}; hold = 'held'"));
    assert_eq!(model.summary().grade, Grade::Good, "{}", model.summary());
    assert!(model.summary().horizon < 3.0 / 5.0);
    assert_advised(&model, "unstable plant");
    let rate = model.field(&[0.1, 0.0]).unwrap()[1];
    assert!((rate - 2.5).abs() < 0.02, "{rate}");
}

#[test]
fn a_late_input_is_named_with_its_delay() {
    let rig = Rig {
        input: Some(|t, _| tones(t)),
        delay: 4,
        sensor: 0.001,
        ..PLAIN
    };
    let free = rig.fit(FORMULA);
    assert_eq!(json(&free)["hold"], "held");
    assert!(
        (free.delays()[0].value / DT - 4.0).abs() < 0.02,
        "{}",
        free.summary()
    );
    let model = rig.fit(&format!("{FORMULA}; hold = 'held'; delays.u = 0"));
    assert_ne!(model.summary().grade, Grade::Good);
    assert_advised(&model, "`u` acts late");
    let text = model.summary().to_string();
    let rows: f64 = text
        .split(" rows) explains")
        .next()
        .unwrap()
        .rsplit('(')
        .next()
        .unwrap()
        .parse()
        .unwrap();
    assert!(
        (rows - 4.0).abs() < 1.5 && !text.contains("friction follows"),
        "{text}"
    );
}

#[test]
fn a_lag_that_the_model_holds_is_not_taken_for_a_delay() {
    let mut sheet = Sheet::new("x,u");
    let rates = |t: f64, [x, v, z]: [f64; 3]| [v, z - x - 0.15 * v, 5.0 * (tones(t / 3.0) - z)];
    for (n, [x, ..]) in integrate([0.0; 3], 0.12, 1500, rates)
        .into_iter()
        .enumerate()
    {
        let t = 0.12 * n as f64;
        let reading = x + sheet.noise(0.01);
        sheet.row(0, t, &[reading, tones(t / 3.0)]);
    }
    let data = sheet.read_with(|columns| {
        columns.q = list("x");
        columns.input = list("u");
    });
    let written = "energy = 'x_dot^2/2 + k*x^2/2 + z_dot^2/2'; coordinates = ['z']; forces.x = 'z_dot - c*x_dot'; \
                   forces.z = 'r*(u - z_dot)'; constants = { k = 1.1, c = 0.1, r = 4 }";
    let model = fit(&data, &options(written)).unwrap();
    assert_eq!(model.summary().grade, Grade::Good, "{}", model.summary());
}

/// The share of `misses` within 1.96 of their standard errors.
fn held(misses: impl Iterator<Item = [f64; 2]>) -> f64 {
    let held: Vec<f64> = misses
        .map(|[miss, error]| f64::from(miss.abs() < 1.96 * error))
        .collect();
    held.iter().sum::<f64>() / held.len() as f64
}

#[test]
fn bands_hold_new_measurements_and_the_filter_finds_the_state() {
    let rig = Rig {
        force: 0.05,
        ..PLAIN
    };
    let model =
        Model::from_bytes(&Rig { rows: 3000, ..rig }.fit(FORMULA).to_bytes().unwrap()).unwrap();
    let (data, truth) = Rig { rows: 300, ..rig }.record(40);
    let follow = |band: Band, filter: bool| {
        let mut following = Following::default();
        following.band = band;
        following.filter = filter;
        model.follow_with(&data, following).unwrap()
    };
    let scattered = follow(Band::Scatter, false);
    let share = held(
        scattered
            .iter()
            .zip(data.rows())
            .map(|(row, measured)| [row.values[0] - measured.2[0], row.standard_errors[0]]),
    );
    assert!((0.9..0.99).contains(&share), "{share}");
    assert!(
        follow(Band::Uncertainty, false)[299].standard_errors[0]
            < 0.9 * scattered[299].standard_errors[0]
    );

    let filtered = follow(Band::Uncertainty, true);
    assert_eq!(filtered.len(), truth.len());
    for i in 0..2 {
        let share = held(
            filtered
                .iter()
                .zip(&truth)
                .map(|(row, state)| [row.values[i] - state[i], row.standard_errors[i]]),
        );
        assert!((0.92..0.98).contains(&share), "{share}");
    }
    assert!(filtered[150].standard_errors[0] < rig.sensor / 2.0);

    // In the end a random force gives the variance q²/(2ck), for the friction c and the stiffness k.
    let last = model
        .simulate_with_scatter(&[0.0, 0.0], 10.0)
        .unwrap()
        .nth(4)
        .unwrap()
        .unwrap();
    assert!(
        (last.standard_errors[0] / (0.05 / 3.6f64.sqrt()) - 1.0).abs() < 0.2,
        "{last:?}"
    );
}

#[test]
fn bursts_of_outliers_and_coarse_steps_do_not_condemn_a_right_law() {
    let path = integrate([1.0, 0.0], DT, 1200, |_, [x, v]| [v, -9.0 * x - 0.2 * v]);
    let faults: [fn(usize, f64) -> f64; 2] = [
        |n, x| {
            if n % 61 < n % 5 {
                x + 0.2 + (n / 61 % 4) as f64 / 5.0
            } else {
                x
            }
        },
        |_, x| (20.0 * x).round() / 20.0,
    ];
    for fault in faults {
        let mut sheet = Sheet::new("x");
        for (n, [x, _]) in path.iter().enumerate() {
            let reading = x + sheet.noise(0.01);
            sheet.row(0, n as f64 * DT, &[fault(n, reading)]);
        }
        let model = fit(&sheet.read("x", ""), &options(FORMULA)).unwrap();
        assert_eq!(model.summary().grade, Grade::Good, "{}", model.summary());
        assert_mode(&model);
    }
}

#[test]
fn growth_that_never_swings_is_not_good_and_its_rivals_widen_the_errors() {
    let mut sheet = Sheet::new("x");
    sheet.run(
        0,
        0.02,
        &integrate([0.1], 0.02, 500, |_, [x]| [0.8 * x * (1.0 - x)]),
        1e-6,
    );
    let model = fit(&sheet.read("x", ""), &options(FORMULA)).unwrap();
    assert_eq!(model.summary().grade, Grade::Unconfirmed);
    assert_advised(&model, "never swings");
    let rivals = json(&model)["rivals"].clone();
    assert!(
        rivals[0]["odds"].as_f64().unwrap() > 0.01 && rivals[0]["equations"]["x"] == "x_dot",
        "{rivals}"
    );
    let is_open =
        |term: &hamfit::Term| term.standard_error.unwrap() > 0.05 * term.coefficient.abs();
    assert!(model.terms().iter().any(is_open), "{}", model.summary());
}

#[test]
fn growth_that_never_swings_is_not_good_under_a_force_that_feeds_it_either() {
    let mut sheet = Sheet::new("x");
    let path = integrate([4.0, 1.3], 0.02, 500, |_, [_, v]| [v, 0.3 * (v - 1.0)]);
    let positions: Vec<[f64; 1]> = path.iter().map(|&[x, _]| [x]).collect();
    sheet.run(0, 0.02, &positions, 1e-3);
    let model = fit(&sheet.read("x", ""), &options(FORMULA)).unwrap();
    assert_ne!(json(&model)["forces"], serde_json::json!([]));
    assert_eq!(model.summary().grade, Grade::Unconfirmed);
    assert_advised(&model, "never swings");
}

#[test]
fn a_coriolis_force_is_named_though_forecasts_miss_by_little() {
    let mut sheet = Sheet::new("x,y");
    let flow = |_, [x, y, u, v]: [f64; 4]| [u, v, -x + 0.02 * v, -y - 0.02 * u];
    for (run, start) in [
        [1.0, 0.0, 0.0, 0.2],
        [0.1, 0.8, 0.5, 0.0],
        [-0.5, 0.3, 0.1, -0.6],
    ]
    .into_iter()
    .enumerate()
    {
        let path: Vec<[f64; 2]> = integrate(start, 0.15, 500, flow)
            .iter()
            .map(|y| [y[0], y[1]])
            .collect();
        sheet.run(run, 0.15, &path, 0.001);
    }
    let written =
        "energy = '(x_dot^2 + y_dot^2 + k*x^2 + s*y^2)/2'; constants = { k = 1.2, s = 0.8 }";
    let model = fit(&sheet.read("x,y", ""), &options(written)).unwrap();
    assert_ne!(model.summary().grade, Grade::Good, "{}", model.summary());
    assert_advised(&model, "Coriolis");
    let model = fit(&sheet.read("x,y", ""), &options("model = 'formula'")).unwrap();
    let term = &json(&model)["gyroscopic"][0];
    assert!(
        (term["coefficient"].as_f64().unwrap() - 0.02).abs() < 1e-4,
        "{term}"
    );
}

/// The swing does not tell the sense of the turn, so a start that begins with the wrong one stays with it.
#[test]
fn a_noisy_angle_keeps_the_sense_of_its_turn() {
    let flow = |_, [th, _, w, turn]: [f64; 4]| {
        let pull = th.sin() * (th.cos() * turn * turn - 1.05);
        [w, turn, pull, -2.0 * w * turn / th.tan()]
    };
    let mut sheet = Sheet::new("th,ph");
    for (run, [th, turn]) in [[0.75, 1.05], [1.1, 1.4], [0.8, 1.45]]
        .into_iter()
        .enumerate()
    {
        for (n, [th, ph, ..]) in integrate([th, 0.0, 0.0, turn], 0.08, 700, flow)
            .into_iter()
            .enumerate()
        {
            let row = [th + sheet.noise(0.002), ph + sheet.noise(0.02)];
            sheet.row(run, 0.08 * n as f64, &row);
        }
    }
    let written = "angles = ['th', 'ph']; energy = 'th_dot^2/2 + j*sin(th)^2*ph_dot^2/2 - g*cos(th)'; constants = {g = 0.8, j = 1.3}";
    let model = fit(&sheet.read("th,ph", ""), &options(written)).unwrap();
    assert_eq!(model.summary().grade, Grade::Good, "{}", model.summary());
    assert!(
        (model.constants()[0].value / 1.05 - 1.0).abs() < 0.005,
        "{}",
        model.summary()
    );
}
