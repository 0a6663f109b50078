//! More frequencies in a position than the model has modes.

use std::f64::consts::{PI, TAU};

use hamfit_core::significant;
use hamfit_prepare::{Rows, spread_out};
use hamfit_solve::Regression;

use super::{Case, Finding};
use crate::{Assessable, Grade};

/// The most positions for which this is tried. More have too many modes to tell apart.
const MOST_POSITIONS: usize = 3;
/// The lines that are sought beyond one for each position: the further mode, and two harmonics.
const FURTHER_LINES: usize = 3;
/// The most rows that are used, and the most in one typical period.
const MOST_ROWS: usize = 1500;
const ROWS_PER_PERIOD: f64 = 40.0;
/// Frequencies are tried this many times more finely than the run can resolve.
const OVERSAMPLING: f64 = 4.0;
/// The Gauss–Newton steps that refine all lines after one is added.
const REFINEMENTS: usize = 12;
/// The lines must leave less than this share of what the model does, though it starts anew in each window.
const MUCH_BETTER: f64 = 0.6;
/// No lines are sought below the noise, or below this share of the motion.
const NEGLIGIBLE: f64 = 1e-3;
/// The most frequencies that a nonlinear force combines into a line that is strong enough to be found.
const HIGHEST_ORDER: usize = 5;

/// exp(−`decay` t) cos(`omega` t + φ), with t from 0 to 1.
#[derive(Debug, Clone, Copy)]
struct Line {
    omega: f64,
    decay: f64,
}

struct Signal {
    /// From 0 to 1.
    times: Vec<f64>,
    values: Vec<f64>,
}

impl Signal {
    /// A constant, then the cosine and sine of each line. `with_slopes` adds them times t.
    fn fit(&self, lines: &[Line], with_slopes: bool) -> Regression {
        let mut columns = vec![vec![1.0; self.times.len()]];
        for line in lines {
            for power in 0..=i32::from(with_slopes) {
                for wave in [f64::cos, f64::sin] {
                    columns.push(
                        self.times
                            .iter()
                            .map(|t| t.powi(power) * (-line.decay * t).exp() * wave(line.omega * t))
                            .collect(),
                    );
                }
            }
        }
        Regression::new(&columns, &self.values)
    }

    /// The strongest frequency in `residuals`.
    fn peak(&self, residuals: &[f64]) -> f64 {
        let power = |omega: f64| {
            let mut cos_sum = 0.0;
            let mut sin_sum = 0.0;
            for (t, r) in self.times.iter().zip(residuals) {
                let (sin, cos) = (omega * t).sin_cos();
                cos_sum += r * cos;
                sin_sum += r * sin;
            }
            cos_sum.hypot(sin_sum)
        };
        let step = TAU / OVERSAMPLING;
        let powers = (OVERSAMPLING as usize..(PI * self.times.len() as f64 / step) as usize)
            .map(|k| (step * k as f64, power(step * k as f64)));
        powers
            .max_by(|(_, a), (_, b)| a.total_cmp(b))
            .map_or(TAU, |(omega, _)| omega)
    }

    /// One step for all lines. With A = a − ib and B likewise, (A + B t) exp(st) ≈ A exp((s + B/A) t).
    fn refine(&self, lines: &mut [Line]) {
        let coefficients = self.fit(lines, true).coefficients;
        for (line, &[a, b, c, d]) in lines.iter_mut().zip(coefficients[1..].as_chunks::<4>().0) {
            let norm = a * a + b * b + f64::MIN_POSITIVE;
            line.decay -= ((a * c + b * d) / norm).clamp(-1.0, 1.0);
            line.omega += ((b * c - a * d) / norm).clamp(-1.0, 1.0);
        }
    }

    /// The fewest lines, up to `most`, that leave a root mean square below `enough`; the strongest first.
    fn lines(&self, most: usize, enough: f64) -> Option<Vec<Line>> {
        let mut lines = Vec::new();
        let mut fit = self.fit(&lines, false);
        while fit.squares() > enough * enough * self.times.len() as f64 {
            if lines.len() == most {
                return None;
            }
            lines.push(Line {
                omega: self.peak(&fit.residuals),
                decay: 0.0,
            });
            for _ in 0..REFINEMENTS {
                self.refine(&mut lines);
            }
            fit = self.fit(&lines, false);
        }
        Some(lines)
    }
}

/// The frequencies of `lines` that are no sums or differences of stronger ones, to within half of what
/// the run resolves.
fn fundamentals(lines: &[Line]) -> Vec<f64> {
    let mut found: Vec<f64> = Vec::new();
    for line in lines {
        let mut combinations = vec![0.0];
        for _ in 0..HIGHEST_ORDER {
            let sums = combinations.iter().flat_map(|sum| {
                found
                    .iter()
                    .flat_map(move |omega| [sum + omega, sum - omega])
            });
            combinations = sums.chain(combinations.iter().copied()).collect();
        }
        if combinations.iter().all(|sum| (sum - line.omega).abs() > PI) {
            found.push(line.omega);
        }
    }
    found
}

pub(super) fn find(case: &Case<'_, impl Assessable>) -> Option<Finding> {
    let recording = case.recording;
    let series = &recording.series;
    let d = series.dim / 2;
    if d > MOST_POSITIONS {
        return None;
    }
    let residuals = case.residuals(case.outcome, &recording.training);
    let run = series.data.runs().max_by_key(Rows::len)?;
    let moving = recording
        .training
        .iter()
        .filter(|rows| run.contains(&rows.start))
        .cloned()
        .flatten();
    let stride = (recording.period() / recording.interval() / ROWS_PER_PERIOD).ceil() as usize;
    let moving: Vec<usize> = moving.take(MOST_ROWS * stride).collect();
    let watched = if series.has_hidden_position() {
        series.data.dim()
    } else {
        d
    };
    for i in (0..watched).filter(|&i| !series.is_hidden(i)) {
        let measured: Vec<usize> = moving
            .iter()
            .copied()
            .filter(|&n| !series.value(n, i).is_nan())
            .collect();
        let rows = spread_out(&measured, moving.len() / stride);
        let most = d + FURTHER_LINES;
        let noise = recording
            .white_noise(i)
            .unwrap_or(0.0)
            .max(NEGLIGIBLE * case.outcome.model.spreads()[i]);
        let enough = MUCH_BETTER * residuals[i];
        if enough < noise || rows.len() < (OVERSAMPLING as usize) * (4 * most + 1) {
            continue;
        }
        let duration = series.time(rows[rows.len() - 1]) - series.time(rows[0]);
        let signal = Signal {
            times: rows
                .iter()
                .map(|&n| (series.time(n) - series.time(rows[0])) / duration)
                .collect(),
            values: rows.iter().map(|&n| series.value(n, i)).collect(),
        };
        let mut omegas = fundamentals(&signal.lines(most, enough).unwrap_or_default());
        if omegas.len() > d {
            omegas.sort_by(f64::total_cmp);
            let listed: Vec<String> = omegas
                .iter()
                .map(|omega| significant(omega / duration, 4))
                .collect();
            let text = format!(
                "`{}` swings at {} radians per unit of time, which is more modes than the model has \
                 positions. A second mode, of a part that is not in the columns, or a periodic drive is at \
                 work. Measure that part too and add it to --q, or write its energy in a config.",
                case.name(i),
                listed.join(" and ")
            );
            return Some(Finding {
                text,
                ceiling: Grade::Fair,
            });
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn close_damped_lines_are_found_and_a_harmonic_is_no_mode() {
        let times: Vec<f64> = (0..500).map(|n| f64::from(n) / 499.0).collect();
        let value = |t: f64| {
            3.0 + (-t).exp() * (100.0 * t).cos()
                + 0.6 * (112.0 * t + 1.0).sin()
                + 0.1 * (300.0 * t).cos()
        };
        let signal = Signal {
            values: times.iter().map(|&t| value(t)).collect(),
            times,
        };
        let mut omegas = fundamentals(&signal.lines(4, 1e-6).unwrap());
        omegas.sort_by(f64::total_cmp);
        assert!(
            omegas.len() == 2 && (omegas[0] - 100.0).hypot(omegas[1] - 112.0) < 1e-6,
            "{omegas:?}"
        );
    }
}
