//! Which axis of an array is the time.
//!
//! The length of an array of times tells. Without one, it is the longest axis if the values show a motion along that
//! and none along the usual one. Many short runs so keep their layout.

use super::Shape;

/// An axis that is shorter cannot show that it is smooth.
const SHORTEST: usize = 16;
/// Along a motion, the mean square of a step is below this share of that between unrelated values: there are nine or more
/// rows in a swing.
const SMOOTH: f64 = 0.25;

/// The axis that could be the time in place of the `usual` one.
pub(super) fn rival(shape: &Shape, usual: usize) -> Option<usize> {
    let longest = (0..shape.sizes.len()).max_by_key(|&axis| shape.sizes[axis])?;
    let length = shape.sizes[longest];
    (length >= SHORTEST && length > shape.sizes[usual]).then_some(longest)
}

/// The mean square of the difference between `values` that lie `lag` apart along `axis`.
fn mean_square_step(shape: &Shape, values: &[f64], axis: usize, lag: usize) -> f64 {
    let (size, stride) = (shape.sizes[axis], shape.strides[axis]);
    let mut sum = 0.0;
    let mut count = 0.0;
    for n in (0..values.len()).filter(|n| n / stride % size + lag < size) {
        let step = values[n + lag * stride] - values[n];
        if step.is_finite() {
            sum += step * step;
            count += 1.0;
        }
    }
    sum / count
}

/// Whether the `values` move smoothly along the axis `rival`, and not along the `usual` one.
pub(super) fn is_time_along(shape: &Shape, values: &[f64], rival: usize, usual: usize) -> bool {
    let step = |axis: usize, lag: usize| mean_square_step(shape, values, axis, lag);
    // Several lags, since one could be a period.
    let far = [2, 3, 5, 7].map(|parts| step(rival, shape.sizes[rival] / parts));
    let unrelated = far.iter().sum::<f64>() / far.len() as f64;
    let is_smooth = |axis: usize| step(axis, 1) < SMOOTH * unrelated;
    is_smooth(rival) && !is_smooth(usual)
}

/// The axes of the runs, the time and the state, in an array of three with the `time` along the given one.
pub(super) fn order(time: usize, has_pages: bool) -> [usize; 3] {
    match (time, has_pages) {
        (0, true) => [2, 0, 1],
        (0, false) => [1, 0, 2],
        (2, true) => [1, 2, 0],
        (2, false) => [0, 2, 1],
        _ => [0, 1, 2],
    }
}
