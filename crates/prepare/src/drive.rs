//! The signals of a recording, as functions of time.

use hamfit_core::{Column, FORCING_TERMS, Signals, Trajectories};
use serde::{Deserialize, Serialize};

use crate::Error;

/// The Gauss–Legendre rule with four nodes on [−1, 1]. It is exact for the product of two cubics.
const GAUSS: [(f64, f64); 4] = [
    (-0.861_136_311_594_052_6, 0.347_854_845_137_453_85),
    (-0.339_981_043_584_856_26, 0.652_145_154_862_546_1),
    (0.339_981_043_584_856_26, 0.652_145_154_862_546_1),
    (0.861_136_311_594_052_6, 0.347_854_845_137_453_85),
];
/// The Legendre polynomials on [0, 1], by their coefficients.
const LEGENDRE: [[f64; FORCING_TERMS]; FORCING_TERMS] = [
    [1.0, 0.0, 0.0, 0.0],
    [-1.0, 2.0, 0.0, 0.0],
    [1.0, -6.0, 6.0, 0.0],
    [-1.0, 12.0, -30.0, 20.0],
];

/// What an input does between two rows.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Hold {
    /// It keeps the value of the earlier row, as the output of a digital controller does.
    Held,
    /// It follows a straight line.
    Linear,
    /// It follows a cubic spline, as a measured signal does.
    #[default]
    Smooth,
}

/// The values of one signal in one run.
#[derive(Debug)]
pub struct Knots {
    times: Vec<f64>,
    values: Vec<f64>,
    /// The second derivative of the spline at each.
    bends: Vec<f64>,
}

impl Knots {
    /// The spline solves hᵢ₋₁ Mᵢ₋₁ + 2 (hᵢ₋₁ + hᵢ) Mᵢ + hᵢ Mᵢ₊₁ = 6 (sᵢ − sᵢ₋₁) for its second derivatives M,
    /// where s are the slopes of the chords. Its first and last pieces are parabolas.
    pub fn new(times: Vec<f64>, values: Vec<f64>) -> Self {
        let count = times.len();
        let mut bends = vec![0.0; count];
        if count > 2 {
            let h = |i: usize| times[i + 1] - times[i];
            let slope = |i: usize| (values[i + 1] - values[i]) / h(i);
            // After the forward sweep, Mᵢ = bendsᵢ − upperᵢ Mᵢ₊₁.
            let mut upper = vec![-1.0; count];
            for i in 1..count - 1 {
                let pivot = 2.0 * (h(i - 1) + h(i)) - h(i - 1) * upper[i - 1];
                upper[i] = h(i) / pivot;
                bends[i] = (6.0 * (slope(i) - slope(i - 1)) - h(i - 1) * bends[i - 1]) / pivot;
            }
            bends[count - 1] = bends[count - 2] / (1.0 + upper[count - 2]);
            for i in (0..count - 1).rev() {
                bends[i] -= upper[i] * bends[i + 1];
            }
        }
        Self {
            times,
            values,
            bends,
        }
    }

    /// The value at `time`, before which lie `passed` knots. Beyond its knots a signal keeps its value.
    fn value(&self, passed: usize, time: f64, hold: Hold) -> f64 {
        if passed == 0 || passed == self.times.len() || hold == Hold::Held {
            return self.values[passed.saturating_sub(1)];
        }
        let i = passed - 1;
        let h = self.times[i + 1] - self.times[i];
        let b = (time - self.times[i]) / h;
        let a = 1.0 - b;
        let line = a * self.values[i] + b * self.values[i + 1];
        if hold == Hold::Linear {
            return line;
        }
        line + ((a * a * a - a) * self.bends[i] + (b * b * b - b) * self.bends[i + 1]) * h * h / 6.0
    }

    /// The value at `time`.
    pub fn at(&self, time: f64, hold: Hold) -> f64 {
        self.value(self.times.partition_point(|&knot| knot <= time), time, hold)
    }

    /// The cubic in the time since `from` that is nearest to the signal until `to`. It has the signal's
    /// impulse and first moments, so a step may span several rows, and even the jumps of a held input.
    pub fn cubic(&self, from: f64, to: f64, hold: Hold) -> [f64; FORCING_TERMS] {
        let mut cubic = [0.0; FORCING_TERMS];
        let span = to - from;
        if span <= 0.0 || self.times.len() == 1 {
            cubic[0] = self.at(from, hold);
            return cubic;
        }
        let mut moments = [0.0; FORCING_TERMS];
        let mut passed = self.times.partition_point(|&knot| knot <= from);
        let mut start = from;
        while start < to {
            let end = self.times.get(passed).map_or(to, |knot| knot.min(to));
            let half = (end - start) / 2.0;
            for (node, weight) in GAUSS {
                let since = start - from + half * (1.0 + node);
                let share = weight * half / span * self.value(passed, from + since, hold);
                for (moment, legendre) in moments.iter_mut().zip(LEGENDRE) {
                    *moment += share
                        * legendre
                            .iter()
                            .rev()
                            .fold(0.0, |sum, c| sum * since / span + c);
                }
            }
            start = end;
            passed += 1;
        }
        for (degree, (moment, legendre)) in moments.iter().zip(LEGENDRE).enumerate() {
            for (power, c) in legendre.iter().enumerate() {
                cubic[power] += (2 * degree + 1) as f64 * moment * c / span.powi(power as i32);
            }
        }
        cubic
    }
}

/// The parameters, the inputs and the time of each run.
#[derive(Debug, Default)]
pub(crate) struct Drive {
    /// The first row of each run, and its signals but for the time.
    starts: Vec<usize>,
    runs: Vec<Vec<Knots>>,
    has_time: bool,
}

impl Drive {
    /// `columns` holds the parameters and the inputs of `signals`, for each row of `data`.
    pub(crate) fn new(
        data: &Trajectories,
        signals: &Signals,
        columns: &[Column],
    ) -> Result<Self, Error> {
        let mut drive = Self {
            has_time: signals.has_time,
            ..Self::default()
        };
        if signals.count() == 0 {
            return Ok(drive);
        }
        for (run, rows) in data.runs().enumerate() {
            let mut own = Vec::new();
            for (j, Column { name, values }) in columns.iter().enumerate() {
                let mut known: Vec<usize> = rows.clone().filter(|&n| !values[n].is_nan()).collect();
                let Some(&first) = known.first() else {
                    return Err(Error(format!(
                        "`{name}` has no value in run {}; fill it in",
                        run + 1
                    )));
                };
                if j < signals.parameters.len() {
                    if let Some(&n) = known.iter().find(|&&n| values[n] != values[first]) {
                        return Err(Error(format!(
                            "the parameter `{name}` changes within run {}, at t = {}; tell the runs apart with \
                             --trajectory, or give it to --input",
                            run + 1,
                            hamfit_core::tidy(data.times()[n])
                        )));
                    }
                    known.truncate(1);
                }
                let times = known.iter().map(|&n| data.times()[n]).collect();
                own.push(Knots::new(
                    times,
                    known.iter().map(|&n| values[n]).collect(),
                ));
            }
            drive.starts.push(rows.start);
            drive.runs.push(own);
        }
        Ok(drive)
    }

    fn run(&self, row: usize) -> &[Knots] {
        let run = self
            .starts
            .partition_point(|&start| start <= row)
            .checked_sub(1);
        run.map_or(&[], |run| &self.runs[run])
    }

    /// The signals of the run that holds `row`, each with its delay. `delays` are those of the inputs, or none.
    fn delayed(&self, row: usize, delays: &[f64]) -> impl Iterator<Item = (&Knots, f64)> {
        let run = self.run(row);
        let undelayed = std::iter::repeat_n(0.0, run.len() - delays.len());
        run.iter().zip(undelayed.chain(delays.iter().copied()))
    }

    pub(crate) fn count(&self) -> usize {
        self.run(0).len() + usize::from(self.has_time)
    }

    /// The signals at `time`, in the run that holds `row`.
    pub(crate) fn at(&self, row: usize, time: f64, hold: Hold, delays: &[f64]) -> Vec<f64> {
        self.delayed(row, delays)
            .map(|(knots, delay)| knots.at(time - delay, hold))
            .chain(self.has_time.then_some(time))
            .collect()
    }

    /// Their cubics in a step of that run.
    pub(crate) fn forcing(
        &self,
        row: usize,
        from: f64,
        to: f64,
        hold: Hold,
        delays: &[f64],
    ) -> Vec<f64> {
        let time = self.has_time.then_some([from, 1.0, 0.0, 0.0]);
        self.delayed(row, delays)
            .map(|(knots, delay)| knots.cubic(from - delay, to - delay, hold))
            .chain(time)
            .flatten()
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spline_follows_a_parabola_and_a_step_keeps_the_impulse_of_a_held_input() {
        let times = vec![0.0, 0.3, 1.0, 1.2, 2.0];
        let knots = Knots::new(
            times.clone(),
            times.iter().map(|t| 1.0 + 2.0 * t * t).collect(),
        );
        let expected = [1.5, 2.0, 2.0, 0.0];
        for (found, expected) in knots.cubic(0.5, 1.7, Hold::Smooth).iter().zip(expected) {
            assert!((found - expected).abs() < 1e-12);
        }
        let held = knots.cubic(0.0, 1.0, Hold::Held);
        let impulse: f64 = (0..FORCING_TERMS).map(|k| held[k] / (k + 1) as f64).sum();
        assert!((impulse - (0.3 * 1.0 + 0.7 * 1.18)).abs() < 1e-12);
        assert!((knots.at(0.15, Hold::Linear) - 1.09).abs() < 1e-12);
    }
}
