//! States without inertia, measured or not; inputs that act late; and what a law conserves.

use hamfit::{Columns, Data, ErrorKind, Grade, Model, Signal, fit};
use hamfit_tests::{Sheet, integrate, list, options};

const FORMULA: &str = "model = 'formula'";
const DAMPED: &str = "model = 'formula'; damping = true";

fn runs<const N: usize>(
    names: &str,
    starts: &[[f64; N]],
    dt: f64,
    flow: impl Fn(f64, [f64; N]) -> [f64; N],
) -> Sheet {
    let mut sheet = Sheet::new(names);
    for (run, &start) in starts.iter().enumerate() {
        sheet.run(run, dt, &integrate(start, dt, 300, &flow), 0.002);
    }
    sheet
}

fn states(sheet: &Sheet, names: &str) -> Data {
    sheet.read_with(|columns| columns.x = list(names))
}

#[track_caller]
fn assert_constant(model: &Model, name: &str, truth: f64) {
    let found = model.constants().into_iter().find(|own| own.name == name);
    let found = found.unwrap_or_else(|| panic!("{}", model.summary()));
    let error = found.standard_error.unwrap();
    assert!(
        (found.value - truth).abs() < 4.0 * error && error < 0.05 * truth,
        "{}",
        model.summary()
    );
}

#[track_caller]
fn assert_rates<const N: usize>(model: &Model, state: [f64; N], rates: [f64; N], share: f64) {
    for (found, truth) in model.field(&state).unwrap().iter().zip(rates) {
        assert!(
            (found / truth - 1.0).abs() < share,
            "{found} for {truth}: {}",
            model.summary()
        );
    }
}

/// The value of each invariant of `model` at `state`.
fn invariants(model: &Model, state: &[f64]) -> Vec<f64> {
    let value = |text: &String| {
        let mut graph = hamfit_expr::Graph::default();
        let variables: Vec<_> = state.iter().map(|&x| graph.constant(x)).collect();
        let value = hamfit_expr::Expr::parse(text, model.columns())
            .unwrap()
            .lower(&mut graph, &variables);
        graph.value(value).unwrap()
    };
    model.invariants().iter().map(value).collect()
}

/// That `model` has `count` invariants, which the true `flow` keeps from `start`.
#[track_caller]
fn assert_conserved<const N: usize>(
    model: &Model,
    count: usize,
    start: [f64; N],
    flow: impl Fn(f64, [f64; N]) -> [f64; N],
) {
    let first = invariants(model, &start);
    assert_eq!(first.len(), count, "{}", model.summary());
    for state in integrate(start, 0.3, 20, flow) {
        for (now, first) in invariants(model, &state).iter().zip(&first) {
            assert!((now / first - 1.0).abs() < 0.005, "{}", model.summary());
        }
    }
}

#[test]
fn predators_and_prey_have_their_law_and_its_invariant_but_no_energy() {
    let flow = |_, [x, y]: [f64; 2]| [x * (1.1 - 0.4 * y), y * (0.3 * x - 0.7)];
    let sheet = runs("x,y", &[[4.0, 2.0], [1.0, 1.5]], 0.1, flow);
    let model = fit(&states(&sheet, "x,y"), &options(FORMULA)).unwrap();
    assert_eq!(model.summary().grade, Grade::Good);
    assert_rates(&model, [20.0, 15.0], flow(0.0, [20.0, 15.0]), 0.002);
    assert_conserved(&model, 1, [6.0, 1.0], flow);
    assert!(
        model
            .energy(&[1.0, 1.0])
            .unwrap_err()
            .to_string()
            .contains("no energy")
    );
    let stored = Model::from_bytes(&model.to_bytes().unwrap()).unwrap();
    assert_eq!(stored.to_json(), model.to_json());

    let network = fit(&states(&sheet, "x,y"), &options("effort = 0.1")).unwrap();
    assert_rates(&network, [4.0, 2.0], flow(0.0, [4.0, 2.0]), 0.02);
    let proposal = hamfit::inspect(sheet.save().path(), &Columns::default()).unwrap();
    assert!(proposal.contains(" --x x,y "), "{proposal}");
}

#[test]
fn a_transient_of_one_state_gives_a_ratio_and_conserves_nothing() {
    let flow = |_, [s]: [f64; 1]| [-1.3 * s / (0.6 + s)];
    let model = fit(
        &states(&runs("s", &[[4.0]], 0.02, flow), "s"),
        &options(FORMULA),
    )
    .unwrap();
    assert_rates(&model, [30.0], flow(0.0, [30.0]), 0.01);
    assert!(model.invariants().is_empty());
}

#[test]
fn an_epidemic_keeps_its_total_exactly_unless_that_is_forbidden_or_untrue() {
    let total_rate = |loss: f64, config: &str| {
        let flow =
            |_, [s, i, _]: [f64; 3]| [-0.9 * s * i, 0.9 * s * i - 0.25 * i, (0.25 - loss) * i];
        let starts = [[0.95, 0.05, 0.0], [0.6, 0.2, 0.1], [1.3, 0.02, 0.0]];
        let sheet = runs("s,i,r", &starts, 0.1, flow);
        let model = fit(&states(&sheet, "s,i,r"), &options(config)).unwrap();
        model.field(&[2.0, 1.0, 0.5]).unwrap().iter().sum::<f64>()
    };
    assert!(total_rate(0.0, FORMULA).abs() < 1e-10);
    assert!(total_rate(0.0, &format!("{FORMULA}; formula.conserve = false")).abs() > 1e-6);
    assert!((total_rate(0.02, FORMULA) + 0.02).abs() < 0.002);
}

#[test]
fn a_spinning_body_gives_its_moments_in_any_axes_and_its_forecasts_keep_both_invariants() {
    let [a, b, c] = [1.0, 1.7, 2.3];
    // The sensor is turned about two of the principal axes in turn.
    let turned = |mut w: [f64; 3], turns: [(usize, f64); 2]| {
        for (i, angle) in turns {
            let (sin, cos) = angle.sin_cos();
            (w[i], w[i + 1]) = (cos * w[i] - sin * w[i + 1], sin * w[i] + cos * w[i + 1]);
        }
        w
    };
    let flow = |_, sensed: [f64; 3]| {
        let [x, y, z] = turned(sensed, [(0, 0.5), (1, 0.7)]);
        let rates = [
            (b - c) / a * y * z,
            (c - a) / b * z * x,
            (a - b) / c * x * y,
        ];
        turned(rates, [(1, -0.7), (0, -0.5)])
    };
    let sheet = runs(
        "wx,wy,wz",
        &[[1.0, 1.5, 0.2], [0.3, -1.0, 1.2], [-1.5, 0.2, -0.6]],
        0.1,
        flow,
    );
    let model = fit(&states(&sheet, "wx,wy,wz"), &options(FORMULA)).unwrap();
    let start = [0.7, 2.0, 0.4];
    assert_conserved(&model, 2, start, flow);
    let end = model.states_at(&start, &[0.0, 500.0], &[], false).unwrap();
    for (first, last) in invariants(&model, &start)
        .iter()
        .zip(invariants(&model, &end[1].state))
    {
        assert!((last / first - 1.0).abs() < 1e-7, "{}", model.summary());
    }
    let text = model.summary().to_string();
    let moments = text
        .lines()
        .filter_map(|line| line.trim().split_once(" about (")?.0.parse::<f64>().ok());
    let gaps: Vec<f64> = moments
        .zip([a, b, c])
        .map(|(found, truth)| (found - truth).abs())
        .collect();
    assert!(
        gaps.len() == 3 && gaps.iter().all(|&gap| gap < 0.005),
        "{text}"
    );
}

#[test]
fn a_central_force_conserves_the_angular_momentum_unless_there_is_friction() {
    for (drag, count) in [(0.0, 2), (0.01, 0)] {
        let flow = |_, [x, y, u, v]: [f64; 4]| {
            let pull = 1.0 + 0.5 * (x * x + y * y);
            [u, v, -pull * x - drag * u, -pull * y - drag * v]
        };
        let sheet = runs(
            "x,y,u,v",
            &[[1.0, 0.0, 0.0, 0.5], [0.2, -1.2, 0.9, 0.3]],
            0.1,
            flow,
        );
        let model = fit(&sheet.read("x,y", "u,v"), &options(DAMPED)).unwrap();
        assert_conserved(&model, count, [0.7, 0.1, 0.0, 0.9], flow);
    }
}

#[test]
fn a_stiff_hidden_state_is_fitted_from_its_written_rate() {
    // The fast state relaxes a thousand times in one row, so it keeps to x².
    let sheet = runs("x", &[[2.0]], 0.05, |_, [x]| [-0.8 * x * x]);
    let config = "rates = { x = '-k*y', y = '20000*(x^2 - y)' }; constants.k = 0.5";
    assert_constant(
        &fit(&states(&sheet, "x"), &options(config)).unwrap(),
        "k",
        0.8,
    );
}

fn tones(t: f64) -> f64 {
    (1..9)
        .map(|k| (0.41 * f64::from(k) * t + f64::from(k * k)).sin())
        .sum::<f64>()
        / 4.0
}

/// A driven mass with one more state, whose `flow` gives the acceleration and the rate of that state.
fn driven(flow: impl Fn(f64, [f64; 3]) -> [f64; 2]) -> Data {
    let path = integrate([0.0; 3], 0.1, 900, |t, y| {
        let [acceleration, rate] = flow(t, y);
        [y[1], acceleration, rate]
    });
    let mut sheet = Sheet::new("x,u");
    for (n, state) in path.iter().enumerate() {
        let (t, noise) = (0.1 * n as f64, sheet.noise(0.001));
        sheet.row(0, t, &[state[0] + noise, tones(t)]);
    }
    sheet.read_with(|columns| (columns.q, columns.input) = (list("x"), list("u")))
}

fn late(delay: f64) -> Data {
    driven(|t, [x, v, _]| [2.0 * tones(t - delay) - 2.0 * x - 0.3 * v, 0.0])
}

#[test]
fn a_delay_of_a_fraction_of_a_row_is_found_and_simulated_and_none_is_invented() {
    assert!(
        fit(&late(0.0), &options(DAMPED))
            .unwrap()
            .delays()
            .is_empty()
    );
    let model = fit(&late(0.237), &options(DAMPED)).unwrap();
    let model = Model::from_bytes(&model.to_bytes().unwrap()).unwrap();
    for (found, truth) in [(&model.delays()[0], 0.237), (&model.masses()[0], 0.5)] {
        let error = found.standard_error.unwrap();
        assert!(
            (found.value - truth).abs() < 4.0 * error && error < 1e-3,
            "{}",
            model.summary()
        );
    }
    let times: Vec<f64> = (0..100).map(|n| 0.1 * f64::from(n)).collect();
    let input = Signal::new(
        "u",
        times.clone(),
        times.iter().map(|&t| tones(t)).collect(),
    );
    let end = model
        .states_at(&[0.0; 2], &[1.0, 9.0], &[input], false)
        .unwrap();
    let truth = integrate([0.0; 2], 0.1, 81, |t, [x, v]| {
        [v, 2.0 * tones(1.0 + t - 0.237) - 2.0 * x - 0.3 * v]
    });
    assert!((end[1].state[0] - truth[80][0]).abs() < 0.002);
}

#[test]
fn a_written_delay_is_a_constant_and_a_bad_one_is_refused() {
    let written = "energy = 'x_dot^2/2 + k*x^2/2'; forces.x = 'g*u - c*x_dot'; constants = { k = 1.5, g = 1, c = 0.2";
    let data = late(0.237);
    let model = fit(
        &data,
        &options(&format!("{written}, tau = 0.1 }}; delays.u = 'tau'")),
    )
    .unwrap();
    assert_constant(&model, "tau", 0.237);
    assert_constant(&model, "g", 2.0);
    for (more, words) in [
        ("delays.u = -0.1", "cannot act before"),
        ("delays.w = 0.1", "`w`, which is no input"),
        ("delays.u = 'tau'", "`tau`, which is no constant"),
        ("delays.u = 'k'", "a constant of its own"),
        ("rates.z = '-z'", "cannot observe"),
        ("rates.x = '-x'", "has inertia"),
    ] {
        let error = fit(&data, &options(&format!("{written} }}; {more}"))).unwrap_err();
        assert!(
            error.kind() != ErrorKind::Diverged && error.to_string().contains(words),
            "{error}"
        );
    }
}

#[test]
fn the_search_adds_a_lag_or_a_relaxing_force_unless_it_is_forbidden() {
    let lagging = driven(|t, [x, v, z]| [z - 2.0 * x - 0.3 * v, 3.0 * (tones(t) - z)]);
    let model = fit(&lagging, &options(DAMPED)).unwrap();
    assert_constant(&model, "u_rate", 3.0);
    assert!(model.delays().is_empty() && model.summary().grade == Grade::Good);
    let forbidden = fit(
        &lagging,
        &options(&format!("{DAMPED}; formula.states = false; effort = 0.1")),
    )
    .unwrap();
    assert_eq!(forbidden.columns().len(), 2);

    let relaxing = driven(|t, [x, v, z]| [tones(t) - x - 0.1 * v - 1.5 * z, v - 0.9 * z]);
    assert_constant(
        &fit(&relaxing, &options(DAMPED)).unwrap(),
        "x_relaxation",
        0.9,
    );
}
