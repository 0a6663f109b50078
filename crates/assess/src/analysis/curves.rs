//! The force on each position, and its friction, along a line through rest.

use super::error_at;
use super::linear::OperatingPoint;
use crate::Fitted;

/// The points of a curve.
const POINTS: usize = 81;
/// A force that changes the speed by less than this many spreads in a time scale is none.
const NONE: f64 = 1e-9;

/// The rate of one velocity or momentum, while one entry of the state goes through its range and all else is at rest.
#[derive(Debug, Clone)]
pub struct ForceCurve {
    /// The entry that is varied: the position, or else `answer` itself.
    pub varied: usize,
    /// The velocity or momentum.
    pub answer: usize,
    /// The value of the first, the rate of the second, and the standard error of that.
    pub points: Vec<(f64, f64, Option<f64>)>,
}

/// The curves of the first `most` positions. There are none without a rest, or for a force that is zero.
pub fn force_curves(model: &dyn Fitted, most: usize) -> Vec<ForceCurve> {
    let sliding = model.without_sticking();
    let smooth = sliding.as_deref().unwrap_or(model);
    let Ok(OperatingPoint { region, point, .. }) = OperatingPoint::new(smooth, None) else {
        return Vec::new();
    };
    let dim = model.columns().len();
    let mut curves = Vec::new();
    for i in 0..region.positions.min(most) {
        let answer = region.positions + i;
        for (varied, model) in [(i, smooth), (answer, model)] {
            let [low, high] = region.ranges[varied];
            let values: Vec<f64> = (0..POINTS)
                .map(|k| low + (high - low) * k as f64 / (POINTS - 1) as f64)
                .collect();
            let mut points = point.repeat(POINTS);
            for (k, value) in values.iter().enumerate() {
                points[k * point.len() + varied] = *value;
            }
            let rates_of = |own: &dyn Fitted| {
                own.rates(&points)
                    .chunks(dim)
                    .map(|rates| rates[answer])
                    .collect::<Vec<_>>()
            };
            let rates = rates_of(model);
            if rates
                .iter()
                .any(|rate| rate.abs() * model.time_scale() > NONE * region.spreads[answer])
            {
                let errors = model.errors_of(&rates_of, POINTS / 4);
                let points = (0..POINTS)
                    .map(|k| (values[k], rates[k], error_at(&errors, k)))
                    .collect();
                curves.push(ForceCurve {
                    varied,
                    answer,
                    points,
                });
            }
        }
    }
    curves
}
