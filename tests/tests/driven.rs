//! Inputs, parameters of a run, written models and sensors, on systems whose law is known.

use hamfit::integrators::{Solver, by_name};
use hamfit::{Data, Fit, Grade, Model, Options};
use hamfit_tests::{Sheet, TripleJump, integrate, list, options};
use serde_json::Value;

const DT: f64 = 0.05;
const ROWS: usize = 600;
const NOISE: f64 = 1e-3;

fn tones(t: f64) -> f64 {
    (0.9 * t).sin() + 0.7 * (1.7 * t + 1.0).sin() + 0.5 * (3.1 * t).cos()
}

/// The columns x and u of a mass that `force`(x, v, u) accelerates.
fn driven(input: impl Fn(f64) -> f64, force: impl Fn(f64, f64, f64) -> f64) -> Sheet {
    let mut sheet = Sheet::new("x,u");
    let mut state = [0.3, 0.0];
    for n in 0..ROWS {
        let t = n as f64 * DT;
        let x = state[0] + sheet.noise(NOISE);
        sheet.row(1, t, &[x, input(t + 1e-9)]);
        // An input that jumps does so at a row.
        state = integrate(state, DT, 2, |s, [x, v]| {
            [v, force(x, v, input(t + s.clamp(1e-9, DT - 1e-9)))]
        })[1];
    }
    sheet
}

fn with_input(sheet: &Sheet) -> Data {
    sheet.read_with(|columns| {
        columns.q = list("x");
        columns.input = list("u");
    })
}

fn fit(data: &Data, options: &Options) -> Model {
    hamfit::fit(data, options).unwrap()
}

fn json(model: &Model) -> Value {
    serde_json::from_str(&model.to_json()).unwrap()
}

#[track_caller]
fn assert_terms(model: &Model, expected: &[(&str, f64)]) {
    let terms = model.terms();
    let summary = model.summary();
    assert!(
        summary.grade == Grade::Good && terms.len() == expected.len(),
        "{summary}"
    );
    for (term, (expression, coefficient)) in terms.iter().zip(expected) {
        assert_eq!(term.expression, *expression, "{summary}");
        let error = term.standard_error.unwrap();
        assert!(
            (term.coefficient - coefficient).abs() <= 4.0 * error
                && error < 0.02 * coefficient.abs(),
            "{summary}"
        );
    }
}

#[track_caller]
fn assert_constants(model: &Model, expected: &[(&str, f64)]) {
    let summary = model.summary();
    assert_eq!(summary.grade, Grade::Good, "{summary}");
    for (name, value) in expected {
        let constant = model
            .constants()
            .into_iter()
            .find(|constant| constant.name == *name)
            .unwrap();
        let error = constant
            .standard_error
            .unwrap_or_else(|| panic!("{summary}"));
        assert!(
            (constant.value - value).abs() < 4.0 * error && error < 0.02 * value.abs(),
            "{name}: {summary}"
        );
    }
}

#[test]
fn an_input_fixes_the_mass_and_its_hold_is_found() {
    let steps = |t: f64| tones(7.0 * (t / DT).floor() * DT) + tones((t / DT).floor() * DT);
    let inputs: [(&dyn Fn(f64) -> f64, &str); 2] = [(&tones, "smooth"), (&steps, "held")];
    for (input, hold) in inputs {
        let sheet = driven(input, |x, v, u| {
            (u - 8.0 * x - 6.0 * x.powi(3) - 0.5 * v) / 2.0
        });
        let model = fit(
            &with_input(&sheet),
            &options("model = 'formula'; damping = true"),
        );
        assert_terms(&model, &[("x_dot^2", 1.0), ("x^2", 4.0), ("x^4", 1.5)]);
        let json = json(&model);
        assert_eq!(json["hold"], hold);
        assert!((json["masses"]["x"]["value"].as_f64().unwrap() - 2.0).abs() < 0.01);
    }
}

/// Runs of a lopsided spring, each driven harder than the last, and read by a sensor with the next of these `zeros`.
fn rezeroed(zeros: &[f64]) -> Data {
    let mut sheet = Sheet::new("x,u");
    for (run, zero) in zeros.iter().enumerate() {
        let input = |t: f64| (0.3 + 0.2 * run as f64) * tones(t + 11.0 * run as f64);
        let rate = |t: f64, [x, v]: [f64; 2]| [v, input(t) - 4.0 * x - 0.9 * x * x - 0.3 * v];
        for (n, [x, _]) in integrate([0.3, 0.0], DT, ROWS, rate).iter().enumerate() {
            let reading = x + zero + sheet.noise(NOISE);
            sheet.row(run, n as f64 * DT, &[reading, input(n as f64 * DT)]);
        }
    }
    with_input(&sheet)
}

fn tells_of_zeros(model: &Model) -> bool {
    let notes = &model.summary().notes;
    notes
        .iter()
        .any(|note| note.contains("differs between runs"))
}

#[test]
fn a_lopsided_swing_is_not_taken_for_the_zeros_of_its_runs() {
    let settings = options("model = 'formula'; damping = true; hold = 'smooth'");
    let model = fit(&rezeroed(&[0.0; 5]), &settings);
    assert_terms(&model, &[("x_dot^2", 0.5), ("x^2", 2.0), ("x^3", 0.3)]);
    assert!(!tells_of_zeros(&model), "{}", model.summary());
}

#[test]
fn zeros_that_are_set_anew_for_each_run_are_no_terms_and_a_lead_gives_those_of_a_new_run() {
    const LEAD: usize = 60;
    let settings = options("model = 'formula'; damping = true; hold = 'smooth'");
    let model = fit(&rezeroed(&[0.02, -0.01, 0.0, -0.025, 0.015]), &settings);
    let summary = model.summary();
    let terms = model.terms();
    assert!(tells_of_zeros(&model) && terms.len() == 3, "{summary}");
    for (term, truth) in terms.iter().zip([0.5, 2.0, 0.3]) {
        assert!((term.coefficient / truth - 1.0).abs() < 0.01, "{summary}");
    }

    let unseen = rezeroed(&[0.03]);
    let followed = model.follow(&unseen, Some(LEAD)).unwrap();
    for (ours, (_, _, theirs)) in followed.iter().zip(unseen.rows()).skip(LEAD) {
        assert!(
            (ours.values[0] - theirs[0]).abs() < 6.0 * NOISE,
            "{summary}"
        );
    }
}

#[test]
fn a_free_mass_and_friction_that_varies_are_found() {
    let settings = options("model = 'formula'; damping = true; hold = 'smooth'");
    let model = fit(
        &with_input(&driven(tones, |_, v, u| (u - 0.6 * v) / 3.0)),
        &settings,
    );
    assert_terms(&model, &[("x_dot^2", 1.5)]);
    let model = fit(
        &with_input(&driven(tones, |x, v, u| {
            u - 3.0 * x - (0.1 + 0.8 * x * x) * v
        })),
        &settings,
    );
    assert_terms(&model, &[("x_dot^2", 0.5), ("x^2", 1.5)]);
    let friction = &json(&model)["friction"][1];
    assert!(
        friction["expression"] == "x'*x^2"
            && (friction["coefficient"].as_f64().unwrap() - 0.8).abs() < 0.01,
        "{friction}"
    );
}

#[test]
fn a_network_and_an_outside_integrator_learn_a_driven_system_and_a_steady_drive_is_not_called_good()
{
    let data = with_input(&driven(tones, |x, v, u| (u - 8.0 * x - 0.5 * v) / 2.0));
    let outside = TripleJump(by_name("midpoint", Solver::default()).unwrap());
    let settings = options("damping = true; hidden = [4]; hold = 'smooth'; effort = 0.05");
    let model = Fit::new(&data, &settings)
        .integrator(&outside)
        .run()
        .unwrap();
    let rate = model.at(&[("u", 1.0)]).unwrap().field(&[0.2, 0.4]).unwrap()[1];
    let energy = model.energy(&[0.0, 0.0, 0.0, 0.5]).unwrap();
    assert!(
        (rate + 0.4).abs() < 0.01 && (energy[1] - energy[0] - 0.25).abs() < 0.005,
        "{}",
        model.summary()
    );

    let mut steady = Sheet::new("x,u");
    let swing: Vec<[f64; 2]> = (0..ROWS)
        .map(|n| 1.3 * DT * n as f64)
        .map(|phase| [phase.cos(), 2.0 * (phase + 0.2).cos()])
        .collect();
    steady.run(1, DT, &swing, NOISE);
    let model = fit(
        &with_input(&steady),
        &options("model = 'formula'; damping = true; hold = 'smooth'"),
    );
    assert!(
        model.summary().grade == Grade::Unconfirmed
            && model.summary().advice[0].contains("one frequency")
    );
}

#[test]
fn a_parameter_of_the_run_enters_the_formula() {
    let mut sheet = Sheet::new("q,L");
    for (run, length) in [0.5, 0.8, 1.3, 2.0].into_iter().enumerate() {
        for (n, [q, _]) in integrate([1.0, 0.0], DT, 150, |_, [q, v]| {
            [v, -9.81 / length * q.sin()]
        })
        .into_iter()
        .enumerate()
        {
            let q = q + sheet.noise(NOISE);
            sheet.row(run, n as f64 * DT, &[q, length]);
        }
    }
    let data = sheet.read_with(|columns| {
        columns.q = list("q");
        columns.parameter = list("L");
    });
    let model = fit(&data, &options("model = 'formula'; angles = ['q']"));
    let terms = model.terms();
    assert!(
        terms.len() == 2
            && terms[1].expression == "cos(q)/L"
            && (terms[1].coefficient + 9.81).abs() < 0.01,
        "{}",
        model.summary()
    );
    assert!((model.at(&[("L", 1.0)]).unwrap().modes()[0].omega - 9.81f64.sqrt()).abs() < 1e-3);
}

fn free(
    force: impl Fn(f64, f64, f64) -> f64,
    cells: impl Fn([f64; 2]) -> [f64; 2],
    header: &str,
) -> Sheet {
    let mut sheet = Sheet::new(header);
    for (run, start) in [0.4, 1.1].into_iter().enumerate() {
        let path = integrate([start, 0.0], DT, ROWS / 2, |t, [x, v]| [v, force(t, x, v)]);
        sheet.run(
            run,
            DT,
            &path.into_iter().map(&cells).collect::<Vec<_>>(),
            NOISE,
        );
    }
    sheet
}

#[test]
fn constants_are_found_from_afar_in_exponents_and_phases_and_open_ones_are_named() {
    let power = free(|_, x, _| -5.0 * x * x.abs().sqrt(), |y| y, "x,v").read("x", "v");
    let written = "energy = 'm*v^2/2 + k*abs(x)^n'; constants.k = 0.8; constants.n = { start = 6, min = 2.1 }";
    assert_constants(
        &fit(
            &power,
            &options(&format!("{written}; constants.m = {{ value = 1 }}")),
        ),
        &[("k", 2.0), ("n", 2.5)],
    );
    let open = fit(&power, &options(&format!("{written}; constants.m = 1")));
    assert!(
        open.summary()
            .advice
            .join("\n")
            .contains("cannot separate the constants `k`, `m`"),
        "{}",
        open.summary()
    );
    assert_constants(&open, &[("n", 2.5)]);

    let shaken = free(
        |t, x, v| -4.0 * x - 0.2 * v + 0.8 * (2.9 * t).cos(),
        |y| y,
        "x,v",
    )
    .read("x", "v");
    let timed = "energy = 'v^2/2 + k*x^2/2'; forces.x = 'F*cos(w*t) - c*v'; constants = { k = 9, F = 0.3, w = 1.1, c = 0.5 }";
    let model = fit(&shaken, &options(timed));
    assert_constants(&model, &[("k", 4.0), ("F", 0.8), ("w", 2.9), ("c", 0.2)]);
    let truth = [0.4, 0.0];
    let end = model
        .simulate(&truth, 0.1)
        .unwrap()
        .nth(30)
        .unwrap()
        .unwrap();
    let exact = integrate(truth, 0.1, 31, |t, [x, v]| {
        [v, -4.0 * x - 0.2 * v + 0.8 * (2.9 * t).cos()]
    })[30];
    assert!((end[0] - exact[0]).abs() < 1e-3);
}

#[test]
fn the_dictionary_finds_what_a_written_energy_lacks() {
    let data = free(|_, x, _| -4.0 * x - 2.0 * x.powi(3), |y| y, "x,v").read("x", "v");
    let written = "energy = 'v^2/2 + k*x^2/2'; constants.k = 2";
    assert_ne!(fit(&data, &options(written)).summary().grade, Grade::Good);
    let model = fit(&data, &options(&format!("{written}; model = 'formula'")));
    assert_constants(&model, &[("k", 4.0)]);
    assert_terms(&model, &[("x^4", 0.5)]);
}

#[test]
fn a_pendulum_is_learned_from_whatever_a_sensor_sees_of_it() {
    let force = |_, x: f64, v: f64| -9.0 * x.sin() - 0.1 * v;
    let sensors = free(force, |[x, v]| [v, 9.8 + force(0.0, x, v)], "w,a");
    let camera = free(force, |[x, _]| [0.3 + 2.0 * x.sin(), -2.0 * x.cos()], "x,y");
    let settings = options("model = 'formula'; damping = true");
    let seen = [
        sensors.read_with(|columns| columns.v = list("w")),
        sensors.read_with(|columns| columns.a = list("a")),
        camera.read_with(|columns| columns.swing = list("x,y")),
    ];
    for data in seen {
        let model = fit(&data, &settings);
        assert!(
            model.summary().grade == Grade::Good && (model.modes()[0].omega - 3.0).abs() < 0.005,
            "{}",
            model.summary()
        );
    }
    let written = options(
        "coordinates = ['th']; energy = 'L^2*th_dot^2/2 - g*L*cos(th)'; forces.th = '-c*th_dot'; \
         observe = { x = 'x0 + L*sin(th)', y = '-L*cos(th)' }; constants = { g = 7, L = 0.8, x0 = 0, c = 1 }",
    );
    let model = fit(
        &camera.read_with(|columns| *columns = written.columns(columns.clone())),
        &written,
    );
    assert_constants(&model, &[("g", 18.0), ("L", 2.0), ("x0", 0.3), ("c", 0.4)]);
    let linear = model.linearize(None).unwrap();
    assert_eq!(linear.outputs, ["x", "y"]);
    for (found, truth) in linear.c.concat().into_iter().zip([2.0, 0.0, 0.0, 0.0]) {
        assert!((found - truth).abs() < 0.02, "{linear:?}");
    }
}

#[test]
fn a_mass_that_is_not_measured_shows_in_the_other() {
    let path = integrate([1.0, 0.0, 0.0, 0.0], 0.1, ROWS, |_, [x, y, u, v]| {
        [u, v, -4.0 * x - 0.8 * (x - y), -4.0 * y - 0.8 * (y - x)]
    });
    let mut sheet = Sheet::new("x");
    sheet.run(
        1,
        0.1,
        &path.iter().map(|state| [state[0]]).collect::<Vec<_>>(),
        NOISE,
    );
    let written = "coordinates = ['y']; constants = { k = 9, c = 0.3 }; \
                   energy = '(x_dot^2 + y_dot^2)/2 + k*(x^2 + y^2)/2 + c*(x - y)^2/2'";
    assert_constants(
        &fit(&sheet.read("x", ""), &options(written)),
        &[("k", 4.0), ("c", 0.8)],
    );
}
