//! Where a model's data lay, and slopes on the scale of that.

use hamfit_core::States;

/// The step of a derivative, as a share of a spread. The differences are of fourth order, so rounding is their error.
const STEP: f64 = 1e-5;

/// Where a model's data lay. A point is a state that is followed by the values of the signals.
#[derive(Debug, Clone, Default)]
pub struct Region {
    /// The size of the changes of each entry of a point, and its least and greatest value.
    pub spreads: Vec<f64>,
    /// See `spreads`.
    pub ranges: Vec<[f64; 2]>,
    /// A typical state.
    pub center: Vec<f64>,
    /// Some measured states, if the model has kept any.
    pub landmarks: States,
    /// The entries of a state that never change.
    pub pinned: Vec<usize>,
    /// The turn of each entry of a state that is an angle.
    pub turns: Vec<Option<f64>>,
    /// The number of positions. As many velocities or momenta follow them.
    pub positions: usize,
    /// States in which nothing may move, the likeliest first.
    pub starts: Vec<Vec<f64>>,
    /// The values of the signals that the model has been given.
    pub settings: Vec<f64>,
    /// The inputs among those.
    pub inputs: Vec<InputPort>,
    /// Whether the last signal is the time.
    pub has_time: bool,
    /// Whether a mode counts dry friction or drag as a viscous friction, and so is not a pole.
    pub has_nonviscous_friction: bool,
}

/// An input of a model.
#[derive(Debug, Clone)]
pub struct InputPort {
    /// Its name.
    pub name: String,
    /// Its place in a point.
    pub place: usize,
    /// The time by which it acts late.
    pub delay: f64,
    /// The standard error of that; zero if it was not fitted.
    pub delay_error: f64,
}

/// The derivatives of `values` by the entries `places` of `point`: one list for each place.
pub(crate) fn slopes(
    values: impl Fn(&[f64]) -> Vec<f64>,
    point: &[f64],
    places: &[usize],
    region: &Region,
) -> Vec<Vec<f64>> {
    let mut points = Vec::new();
    for &j in places {
        for steps in [-2.0, -1.0, 1.0, 2.0] {
            let first = points.len();
            points.extend(point);
            points[first + j] += steps * STEP * region.spreads[j];
        }
    }
    if places.is_empty() {
        return Vec::new();
    }
    let values = values(&points);
    let count = values.len() / (4 * places.len());
    let mut slopes = Vec::new();
    for (&j, values) in places.iter().zip(values.chunks(4 * count.max(1))) {
        let at = |k: usize, i: usize| values[k * count + i];
        let slope = |i: usize| {
            (8.0 * (at(2, i) - at(1, i)) - (at(3, i) - at(0, i)))
                / (12.0 * STEP * region.spreads[j])
        };
        slopes.push((0..count).map(slope).collect());
    }
    slopes
}
