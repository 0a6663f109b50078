//! Velocities in other units than the positions and the time imply.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use hamfit_core::{Trajectories, short_way};

use crate::angles::is_within;
use crate::sampling::some_rows;
use crate::{Rows, median};

/// Seconds in a day, and kilometres in an astronomical unit.
const DAY: f64 = 86_400.0;
const ASTRONOMICAL_UNIT: f64 = 149_597_870.7;
/// The ratios between units of time.
const TIME_RATIOS: [f64; 7] = [1.0, 60.0, 3600.0, DAY, 365.25 * DAY, 365.25, 24.0];
/// The ratios between degrees, radians and turns, by the second or by the minute.
const ANGLE_RATIOS: [f64; 4] = [180.0 / PI, TAU, TAU / 60.0, 6.0];
/// The powers of ten between units, the likeliest first.
const PREFIXES: [f64; 11] = [1.0, 1e3, 1e-3, 1e2, 1e-2, 10.0, 0.1, 1e6, 1e-6, 1e9, 1e-9];
/// How near to a known ratio a factor must be: the usual error of a sensor's calibration.
const UNIT_TOLERANCE: f64 = 0.025;
/// A ratio times a power of ten must be this many times nearer, since those lie so densely.
const PREFIXED_STRICTNESS: f64 = 10.0;
/// Factors in this range come from smoothing or calibration, not from units.
pub const NEAR_ONE: Range<f64> = 0.7..1.4;
/// Simpson's rule amplifies noise unless the ratio of its two intervals is in this range.
const EVEN_ENOUGH: Range<f64> = 0.4..2.5;
/// The spans that are tried, in applications of the rule. Noise hides the relation over one step of
/// finely sampled data.
const SPANS: [usize; 5] = [1, 2, 5, 16, 64];
/// The places at which the two sides are compared.
const PLACES: usize = 2000;
/// A place counts if it moves by this share of the mean. The ratio of two small numbers is noise.
const LEAST_MOVE: f64 = 0.5;
/// Ratios that scatter by more than this share have no common factor.
const MOST_SCATTER: f64 = 0.3;
/// The uncertainty of a median, in scatters over the root of the count: about 1.6 standard errors.
const MEDIAN_MARGIN: f64 = 3.0;

/// How the velocity is integrated.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Rule {
    Trapezoid,
    Simpson,
}

impl Rule {
    fn intervals(self) -> usize {
        match self {
            Self::Trapezoid => 1,
            Self::Simpson => 2,
        }
    }

    /// Its relative error on a swing with about four rows in a period, the coarsest that is usable.
    fn error(self) -> f64 {
        match self {
            Self::Trapezoid => 0.25,
            Self::Simpson => 0.04,
        }
    }
}

/// The ratio of a position's change to its velocity's integral.
struct Ratio {
    median: f64,
    /// The median relative distance from that.
    scatter: f64,
    count: usize,
}

/// A position and its supposed velocity.
struct Pair<'a> {
    data: &'a Trajectories,
    runs: &'a [Rows],
    position: usize,
    /// The turn at which the position wraps.
    turn: Option<f64>,
    rule: Rule,
}

impl Pair<'_> {
    /// The change of the position from row `n` to the next.
    fn change(&self, n: usize) -> f64 {
        short_way(
            self.data.row(n + 1)[self.position] - self.data.row(n)[self.position],
            self.turn,
        )
    }

    /// The integral of the velocity over one application of the rule, from row `n`.
    fn integral(&self, n: usize) -> f64 {
        let t = self.data.times();
        let v = |n: usize| self.data.row(n)[self.data.dim() / 2 + self.position];
        let a = t[n + 1] - t[n];
        if self.rule == Rule::Trapezoid {
            return a * (v(n) + v(n + 1)) / 2.0;
        }
        let b = t[n + 2] - t[n + 1];
        if !EVEN_ENOUGH.contains(&(a / b)) {
            return f64::NAN;
        }
        (a + b) / 6.0
            * ((2.0 - b / a) * v(n)
                + (a + b).powi(2) / (a * b) * v(n + 1)
                + (2.0 - a / b) * v(n + 2))
    }

    /// The ratio over `span` applications of the rule.
    fn ratio(&self, span: usize) -> Option<Ratio> {
        let stride = self.rule.intervals();
        let mut ratios = Vec::new();
        let mut moves = Vec::new();
        for (n, _) in some_rows(self.runs, span * stride, PLACES) {
            let change: f64 = (n..n + span * stride).map(|m| self.change(m)).sum();
            let integral: f64 = (0..span).map(|k| self.integral(n + k * stride)).sum();
            if (change / integral).is_finite() {
                ratios.push(change / integral);
                moves.push(integral.abs());
            }
        }
        let least = LEAST_MOVE * (moves.iter().sum::<f64>() / moves.len() as f64);
        let ratios: Vec<f64> = (0..ratios.len())
            .filter(|&k| moves[k] >= least)
            .map(|k| ratios[k])
            .collect();
        let middle = median(ratios.clone())?;
        let scatter = median(
            ratios
                .iter()
                .map(|ratio| (ratio / middle - 1.0).abs())
                .collect(),
        )?;
        Some(Ratio {
            median: middle,
            scatter,
            count: ratios.len(),
        })
    }

    fn factor(&self) -> Option<f64> {
        let tries = SPANS.into_iter().filter_map(|span| self.ratio(span));
        let Some(ratio) = tries.min_by(|a, b| a.scatter.total_cmp(&b.scatter)) else {
            return Some(1.0);
        };
        if ratio.scatter.is_nan() || ratio.scatter >= MOST_SCATTER {
            return None;
        }
        let margin = MEDIAN_MARGIN * ratio.scatter / (ratio.count as f64).sqrt();
        if (ratio.median - 1.0).abs() < self.rule.error() + margin + ratio.scatter {
            return Some(1.0);
        }
        let known = known_factor(ratio.median).filter(|known| !NEAR_ONE.contains(known));
        Some(known.unwrap_or(ratio.median))
    }
}

/// The likeliest change of units that explains `factor`.
pub fn known_factor(factor: f64) -> Option<f64> {
    let both_ways = TIME_RATIOS
        .into_iter()
        .chain(ANGLE_RATIOS)
        .flat_map(|x| [x, 1.0 / x]);
    let ratios: Vec<f64> = both_ways
        .chain([DAY / ASTRONOMICAL_UNIT, ASTRONOMICAL_UNIT / DAY])
        .collect();
    for prefix in PREFIXES {
        for &ratio in &ratios {
            let is_plain = prefix == 1.0 || ratio == 1.0;
            let tolerance = if is_plain {
                UNIT_TOLERANCE
            } else {
                UNIT_TOLERANCE / PREFIXED_STRICTNESS
            };
            let known = ratio * prefix;
            if (factor.abs() / known - 1.0).abs() < tolerance {
                return Some(known.copysign(factor));
            }
        }
    }
    None
}

/// For each position, the factor k in dq/dt = k v. `turns` gives the turn of each angle, in case it is wrapped.
///
/// It compares the change of q with the integral of v, by Simpson's rule where runs are long
/// enough. A factor within that rule's error of one is one. `None` means that no factor fits.
pub fn velocity_factors(data: &Trajectories, turns: &[Option<f64>]) -> Vec<Option<f64>> {
    let runs: Vec<Rows> = data.runs().collect();
    let long_runs = runs.iter().filter(|rows| rows.len() > 2).count();
    let rule = if 2 * long_runs >= runs.len() {
        Rule::Simpson
    } else {
        Rule::Trapezoid
    };
    let factor = |position: usize| {
        let turn = turns[position].filter(|&turn| is_within(data, position, turn));
        Pair {
            data,
            runs: &runs,
            position,
            turn,
            rule,
        }
        .factor()
    };
    (0..data.dim() / 2).map(factor).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn factor_of(velocity: impl Fn(f64) -> f64) -> Option<f64> {
        let mut data = Trajectories::new(2);
        for n in 0..300 {
            let t = 0.2 * f64::from(n);
            data.push(t, &[t.sin(), velocity(t)]);
        }
        velocity_factors(&data, &[None])[0]
    }

    #[test]
    fn factors_are_snapped_to_units_or_measured() {
        for known in [1.0, 86_400.0, 180.0 / PI, 1e-3, -1.0] {
            assert_eq!(factor_of(|t| 1.01 * t.cos() / known), Some(known));
        }
        assert!((factor_of(|t| t.cos() / 2.7).unwrap() / 2.7 - 1.0).abs() < 1e-4);
        assert_eq!(factor_of(|t| (0.37 * t).cos()), None);
    }
}
