//! A first guess of the states without inertia that nothing measures, by integrating their written rates along the data.

use std::ops::Range;

use hamfit_core::{Column, Coordinates, States, Trajectories};
use hamfit_solve::Regression;

use super::probe::Probe;
use super::{Equations, Parsed};

/// The rates along one run, as functions of its hidden states.
struct Run<'a> {
    parsed: &'a Parsed,
    probe: &'a Probe,
    /// For each hidden state, the place of its rate among the written ones.
    hidden: &'a [usize],
    times: &'a [f64],
    /// The variables in each row.
    points: Vec<Vec<f64>>,
}

impl Run<'_> {
    fn state(&self, rate: usize) -> usize {
        self.parsed.rates[rate].0
    }

    /// Gives each hidden state the value `start` in the first row, and goes on by the linearly implicit Euler method,
    /// (1 − h ∂f/∂z) Δz = h f, which is stable however stiff they are. Returns by how much the rates of the measured states then
    /// miss their changes.
    fn integrate(&mut self, start: f64) -> f64 {
        let mut values = vec![start; self.hidden.len()];
        let mut integrals = vec![0.0; self.parsed.rates.len()];
        let mut miss = 0.0;
        for n in 0..self.points.len() {
            for (&rate, &value) in self.hidden.iter().zip(&values) {
                let i = self.state(rate);
                self.points[n][i] = value;
            }
            let point = &self.points[n];
            let jets = self.probe.at(&States::from_points(point.len(), point));
            let h = self
                .times
                .get(n + 1)
                .map_or(0.0, |next| next - self.times[n]);
            for rate in (0..integrals.len()).filter(|rate| !self.hidden.contains(rate)) {
                let i = self.state(rate);
                miss += (point[i] - self.points[0][i] - integrals[rate]).powi(2);
                integrals[rate] += h * jets.value(rate)[0];
            }
            let column = |&by: &usize| {
                let entry =
                    |&of: &usize| f64::from(of == by) - h * jets.slope(of, self.state(by))[0];
                self.hidden.iter().map(entry).collect()
            };
            let columns: Vec<Vec<f64>> = self.hidden.iter().map(column).collect();
            let right: Vec<f64> = self
                .hidden
                .iter()
                .map(|&rate| h * jets.value(rate)[0])
                .collect();
            for (value, change) in values
                .iter_mut()
                .zip(Regression::new(&columns, &right).coefficients)
            {
                *value += change;
            }
        }
        let has_moved = values
            .iter()
            .all(|value| value.is_finite() && *value != start);
        if has_moved && miss.is_finite() {
            miss
        } else {
            f64::INFINITY
        }
    }
}

/// Column `i` of `rows`, with each gap filled by the value before it.
fn filled(value: impl Fn(usize) -> f64, rows: &Range<usize>) -> Vec<f64> {
    let mut last = rows
        .clone()
        .map(&value)
        .find(|x| !x.is_nan())
        .unwrap_or(0.0);
    let mut values = Vec::new();
    for x in rows.clone().map(value) {
        last = if x.is_nan() { last } else { x };
        values.push(last);
    }
    values
}

impl Equations {
    /// The variables in each of `rows`. A rate of a position that is not known is the slope between its neighbours.
    fn points_of(
        &self,
        coordinates: &Coordinates,
        parsed: &Parsed,
        signals: &[Column],
        clues: &Trajectories,
        rows: &Range<usize>,
    ) -> Vec<Vec<f64>> {
        let d = coordinates.d();
        let times = &clues.times()[rows.clone()];
        let clue = |i: usize| filled(|n| clues.row(n)[i], rows);
        let mut columns: Vec<Vec<f64>> = (0..2 * d).chain(3 * d..clues.dim()).map(clue).collect();
        columns.extend(
            signals
                .iter()
                .map(|signal| filled(|n| signal.values[n], rows)),
        );
        columns.extend(coordinates.signals.has_time.then(|| times.to_vec()));
        let mut points = vec![self.blank_point(parsed); rows.len()];
        for (n, point) in points.iter_mut().enumerate() {
            for (variable, column) in point.iter_mut().zip(&columns) {
                *variable = column[n];
            }
            let [before, after] = [n.saturating_sub(1), (n + 1).min(rows.len() - 1)];
            for i in (0..d).filter(|_| before < after) {
                let slope =
                    (columns[i][after] - columns[i][before]) / (times[after] - times[before]);
                point[parsed.variables.rates.start + i] = slope;
                if let Some(rates) = &coordinates.rates {
                    let is_known = !clues.row(rows.start + n)[d + i].is_nan();
                    point[d + i] = if is_known { point[d + i] } else { slope } / rates[i];
                }
            }
        }
        points
    }

    /// Fills in the columns of `clues` that are empty, and belong to states whose rates are written.
    pub(super) fn guess_hidden(
        &self,
        coordinates: &Coordinates,
        parsed: &Parsed,
        signals: &[Column],
        clues: &mut Trajectories,
    ) {
        let d = coordinates.d();
        let is_hidden = |&rate: &usize| {
            (0..clues.times().len()).all(|n| clues.row(n)[d + parsed.rates[rate].0].is_nan())
        };
        let hidden: Vec<usize> = (0..parsed.rates.len()).filter(is_hidden).collect();
        if hidden.is_empty() {
            return;
        }
        let probe = Probe::new(
            parsed.rates.iter().map(|(_, rate)| rate),
            parsed.variables.count(),
        );
        for rows in clues.runs().collect::<Vec<_>>() {
            let times = clues.times()[rows.clone()].to_vec();
            let points = self.points_of(coordinates, parsed, signals, clues, &rows);
            let states = points.iter().flat_map(|point| &point[..coordinates.dim()]);
            let largest = states.fold(0.0, |most: f64, x| most.max(x.abs()));
            let mut run = Run {
                parsed,
                probe: &probe,
                hidden: &hidden,
                times: &times,
                points,
            };
            // Of starts that do alike, the first is taken.
            let starts = [0.0, 1.0, largest, largest / 10.0, 10.0 * largest]
                .map(|start| (run.integrate(start), start));
            let best = starts.into_iter().min_by(|a, b| a.0.total_cmp(&b.0));
            run.integrate(best.map_or(0.0, |(_, start)| start));
            for (n, point) in rows.zip(&run.points) {
                for i in hidden.iter().map(|&rate| run.state(rate)) {
                    clues.row_mut(n)[d + i] = if point[i].is_finite() { point[i] } else { 0.0 };
                }
            }
        }
    }
}
