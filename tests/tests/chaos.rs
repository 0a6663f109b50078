//! Fits of chaotic motion.

use hamfit::{Grade, fit};
use hamfit_tests::{Sheet, integrate, options};

#[test]
fn chaos_needs_no_random_force() {
    let mut sheet = Sheet::new("x,y,u,v");
    let flow = |_, [x, y, u, v]: [f64; 4]| [u, v, -x - 2.0 * x * y, -y - x * x + y * y];
    sheet.run(
        0,
        0.25,
        &integrate([0.0, -0.1, 0.56, 0.0], 0.25, 3000, flow),
        0.002,
    );
    let model = fit(&sheet.read("x,y", "u,v"), &options("model = 'formula'")).unwrap();
    assert_eq!(
        (model.summary().grade, model.terms().len()),
        (Grade::Good, 6),
        "{}",
        model.summary()
    );
    let json: serde_json::Value = serde_json::from_str(&model.to_json()).unwrap();
    assert_eq!(json["noise"]["x"]["force"], 0.0, "{}", model.summary());
}

#[test]
fn chaotic_runs_are_fitted_whole_which_tells_more_than_their_windows() {
    const DOUBLE_PENDULUM: &str = "angles = ['q1', 'q2']; constants = {g1 = 3.0, g2 = 0.6}; \
        energy = '(p1^2 + 2*p2^2 - 2*p1*p2*cos(q1 - q2))/(2*(2 - cos(q1 - q2)^2)) - g1*cos(q1) - g2*cos(q2)'";
    let data = hamfit_tests::generated("double-pendulum", 8, 250, 0.05, 0.01);
    let constants = |config: &str| fit(&data, &options(config)).unwrap().constants();
    let whole = constants(DOUBLE_PENDULUM);
    let in_windows = constants(&format!("{DOUBLE_PENDULUM}; window = 60"));
    for ((whole, in_windows), truth) in whole.iter().zip(&in_windows).zip([2.0, 1.0]) {
        let error = whole.standard_error.unwrap();
        assert!((whole.value - truth).abs() < 3.0 * error, "{whole:?}");
        assert!(
            error < 0.8 * in_windows.standard_error.unwrap(),
            "{whole:?}"
        );
    }
}
