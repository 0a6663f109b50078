//! Further starts for a fit whose first values may be far off.

/// A start value may be off by this factor.
const FACTOR: f64 = 3.0;

/// The factors on `count` start values, for the start with this `number`. The first has ones, and the others spread
/// evenly between a third and three.
pub fn start_factors(count: usize, number: usize) -> Vec<f64> {
    // Roberts's sequence: the powers of the root of x^(count + 1) = x + 1 are its steps along each axis.
    let root = (0..50).fold(2.0, |x: f64, _| (1.0 + x).powf(1.0 / (count + 1) as f64));
    let place = |n: usize| 2.0 * (0.5 + number as f64 / root.powi(n as i32 + 1)).fract() - 1.0;
    (0..count).map(|n| FACTOR.powf(place(n))).collect()
}
