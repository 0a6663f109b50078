//! First guesses of coordinates that are not measured, by dead reckoning. They only start a fit: no
//! guess is ever compared with the model.

use hamfit_core::Trajectories;

use crate::Rows;
use crate::polynomial::Basis;

/// An integral drifts. Its mean over this many time scales to either side, about a period, is taken off it.
const LEVELLING_SPAN: f64 = 6.3;
/// A slope is taken over this many time scales to either side.
const SLOPE_SPAN: f64 = 0.25;
/// A coordinate of which nothing is known is guessed to swing this much less than the first that is.
const BORROWED: f64 = 0.5;

/// One column of one run, without its gaps.
struct Curve {
    times: Vec<f64>,
    values: Vec<f64>,
}

impl Curve {
    fn new(data: &Trajectories, rows: &Rows, i: usize) -> Option<Self> {
        let known = rows.clone().filter(|&n| !data.row(n)[i].is_nan());
        let (times, values): (Vec<f64>, Vec<f64>) =
            known.map(|n| (data.times()[n], data.row(n)[i])).unzip();
        (times.len() > 1).then_some(Self { times, values })
    }

    /// The place of the last value at or before `time`, short of the very last.
    fn place(&self, time: f64) -> usize {
        self.times
            .partition_point(|&t| t <= time)
            .clamp(1, self.times.len() - 1)
            - 1
    }

    fn at(&self, time: f64) -> f64 {
        let n = self.place(time);
        let share = ((time - self.times[n]) / (self.times[n + 1] - self.times[n])).clamp(0.0, 1.0);
        self.values[n] + share * (self.values[n + 1] - self.values[n])
    }

    fn mapped(&self, value: impl Fn(usize) -> f64) -> Self {
        Self {
            times: self.times.clone(),
            values: (0..self.times.len()).map(value).collect(),
        }
    }

    fn integral(&self) -> Self {
        let mut values = vec![0.0];
        for n in 1..self.times.len() {
            let step =
                (self.times[n] - self.times[n - 1]) * (self.values[n] + self.values[n - 1]) / 2.0;
            values.push(values[n - 1] + step);
        }
        Self {
            times: self.times.clone(),
            values,
        }
    }

    /// The mean within `reach` of each time. Near an end the span keeps its length.
    fn running_mean(&self, reach: f64) -> Self {
        let integral = self.integral();
        let (first, last) = (self.times[0], self.times[self.times.len() - 1]);
        let span = (2.0 * reach).min(last - first);
        self.mapped(|n| {
            let from = (self.times[n] - reach).min(last - span).max(first);
            (integral.at(from + span) - integral.at(from)) / span
        })
    }

    fn levelled(&self, time_scale: f64) -> Self {
        let reach = LEVELLING_SPAN * time_scale;
        let level = self.running_mean(reach).running_mean(reach);
        self.mapped(|n| self.values[n] - level.values[n])
    }

    fn slope(&self, time_scale: f64) -> Self {
        self.mapped(|n| {
            let reach = SLOPE_SPAN * time_scale;
            let first = self.place(self.times[n] - reach).min(n.saturating_sub(2));
            let end = (self.place(self.times[n] + reach) + 2)
                .max(n + 3)
                .min(self.times.len());
            let times = &self.times[first..end];
            let basis = Basis::new(times, 3);
            basis
                .eval(&basis.fit(times, |k| self.values[first + k]), self.times[n])
                .slope
        })
    }
}

/// A whole state for each row. `known` holds positions, their rates, their accelerations and other states, as far as they
/// follow from the measurements; dq/dt is `rates` times the velocity.
pub(crate) fn states(known: &Trajectories, rates: &[f64], time_scale: f64) -> Trajectories {
    let d = rates.len();
    let mut states = known.leading(known.dim() - d);
    for rows in known.runs() {
        for i in 2 * d..states.dim() {
            let curve = Curve::new(known, &rows, d + i);
            for n in rows.clone() {
                let only = known.row(n)[d + i];
                states.row_mut(n)[i] = curve
                    .as_ref()
                    .map_or(only, |curve| curve.at(known.times()[n]));
            }
        }
        let mut pairs: Vec<Option<[Curve; 2]>> = Vec::new();
        for i in 0..d {
            let [q, v, a] = [0, d, 2 * d].map(|first| Curve::new(known, &rows, first + i));
            let v = v.or_else(|| Some(q.as_ref()?.slope(time_scale)));
            let v = v.or_else(|| Some(a?.levelled(time_scale).integral().levelled(time_scale)));
            let q = q.or_else(|| {
                Some(
                    v.as_ref()?
                        .levelled(time_scale)
                        .integral()
                        .levelled(time_scale),
                )
            });
            pairs.push(q.zip(v).map(Into::into));
        }
        let Some([q, v]) = pairs.iter().flatten().next() else {
            continue;
        };
        let swing = q.levelled(time_scale);
        let borrowed = [
            q.mapped(|n| q.values[n] - (1.0 - BORROWED) * swing.values[n]),
            v.mapped(|n| BORROWED * v.values[n]),
        ];
        for (i, pair) in pairs.iter().enumerate() {
            let [q, v] = pair.as_ref().unwrap_or(&borrowed);
            for n in rows.clone() {
                let time = known.times()[n];
                states.row_mut(n)[i] = q.at(time);
                states.row_mut(n)[d + i] = v.at(time) / rates[i];
            }
        }
    }
    states
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_swing_is_reckoned_from_any_one_of_its_derivatives_despite_an_offset() {
        for given in 0..3 {
            let mut known = Trajectories::new(3);
            for n in 0..1000 {
                let t = 0.02 * f64::from(n);
                let mut row = [f64::NAN; 3];
                row[given] = [
                    (2.0 * t).cos(),
                    0.1 - 2.0 * (2.0 * t).sin(),
                    9.8 - 4.0 * (2.0 * t).cos(),
                ][given];
                known.push(t, &row);
            }
            let states = states(&known, &[1.0], 0.5);
            // A measured rate is taken as it is.
            let offset = if given == 1 { 0.1 } else { 0.0 };
            for (n, t) in known.times().iter().enumerate() {
                assert!(
                    (states.row(n)[0] - (2.0 * t).cos()).abs() < 0.03,
                    "{given} {n}"
                );
                assert!(
                    (states.row(n)[1] - offset + 2.0 * (2.0 * t).sin()).abs() < 0.03,
                    "{given} {n}"
                );
            }
        }
    }
}
