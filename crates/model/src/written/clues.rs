//! What the sensors show of coordinates that are not measured, for a first guess.

use hamfit_core::{Column, Coordinates, States, Trajectories};
use hamfit_solve::Regression;

use super::probe::Probe;
use super::{Equations, Parsed};
use crate::Error;

/// The values from which the first row of a run is solved. Each other row starts from the one before.
const FIRST_TRIES: [f64; 5] = [0.1, 1.0, -1.0, 2.5, -2.5];
/// The most Gauss–Newton steps for a row, and the most halvings of one.
const STEPS: usize = 12;
const HALVINGS: usize = 8;
/// A step that leaves more than this share of the square miss is the last.
const SETTLED: f64 = 0.999;

/// The rows on which the constants of the sensors are calibrated.
const CALIBRATION_ROWS: usize = 60;
/// A step of those is taken only if it leaves less than this share of the square miss. The rest is for the fit.
const GROSS: f64 = 0.7;

/// Finds the `unknowns` among the variables at which the sensors read as measured.
struct Solver {
    probe: Probe,
    unknowns: Vec<usize>,
    /// One over the size of each sensor's readings.
    weights: Vec<f64>,
}

/// The sensors that were measured in one row, linearised.
struct Misses {
    gaps: Vec<f64>,
    columns: Vec<Vec<f64>>,
    square: f64,
}

impl Solver {
    fn misses(&self, point: &[f64], readings: &[f64]) -> Misses {
        self.misses_by(&self.unknowns, point, readings)
    }

    fn misses_by(&self, variables: &[usize], point: &[f64], readings: &[f64]) -> Misses {
        let jets = self.probe.at(&States::from_points(point.len(), point));
        let measured = || (0..readings.len()).filter(|&n| !readings[n].is_nan());
        let gaps: Vec<f64> = measured()
            .map(|n| self.weights[n] * (readings[n] - jets.value(n)[0]))
            .collect();
        let column = |&i: &usize| {
            measured()
                .map(|n| self.weights[n] * jets.slope(n, i)[0])
                .collect()
        };
        Misses {
            square: gaps.iter().map(|gap| gap * gap).sum(),
            gaps,
            columns: variables.iter().map(column).collect(),
        }
    }

    /// Moves `point`, and returns the square miss that is left.
    fn solve(&self, point: &mut Vec<f64>, readings: &[f64]) -> f64 {
        let mut misses = self.misses(point, readings);
        for _ in 0..STEPS {
            let step = Regression::new(&misses.columns, &misses.gaps).coefficients;
            let moved = |halvings: usize| {
                let mut moved = point.clone();
                for (&i, step) in self.unknowns.iter().zip(&step) {
                    moved[i] += step / f64::from(1 << halvings);
                }
                (self.misses(&moved, readings), moved)
            };
            let Some((better, moved)) = (0..HALVINGS)
                .map(moved)
                .find(|(new, _)| new.square < misses.square)
            else {
                break;
            };
            let is_settled = better.square > SETTLED * misses.square;
            misses = better;
            *point = moved;
            if is_settled {
                break;
            }
        }
        if misses.square.is_nan() {
            f64::INFINITY
        } else {
            misses.square
        }
    }

    fn solve_first(&self, point: &mut Vec<f64>, readings: &[f64]) {
        let tried = |start: f64| {
            let mut tried = point.clone();
            for &i in &self.unknowns {
                tried[i] = start;
            }
            (self.solve(&mut tried, readings), tried)
        };
        let tries = FIRST_TRIES.map(tried);
        let least = tries
            .iter()
            .map(|(miss, _)| *miss)
            .fold(f64::INFINITY, f64::min);
        // Of solutions that are as good, that from the smallest start is taken.
        if let Some((_, best)) = tries
            .into_iter()
            .find(|(miss, _)| SETTLED * miss <= least + f64::EPSILON)
        {
            *point = best;
        }
    }
}

/// What is known of each row: its state and sensors in `data`, and its `signals`.
#[derive(Clone, Copy)]
struct Rows<'a> {
    coordinates: &'a Coordinates,
    data: &'a Trajectories,
    signals: &'a [Column],
}

impl<'a> Rows<'a> {
    fn column(self, i: usize) -> impl Iterator<Item = f64> + 'a {
        (0..self.data.times().len())
            .map(move |n| self.data.row(n)[i])
            .filter(|x| !x.is_nan())
    }

    /// Writes what is known of the variables in row `n` into `point`, and returns the readings of the sensors.
    fn fill(self, n: usize, point: &mut [f64]) -> &'a [f64] {
        let (state, readings) = self.data.row(n).split_at(self.coordinates.names.len());
        let time = self
            .coordinates
            .signals
            .has_time
            .then_some(self.data.times()[n]);
        let known = state
            .iter()
            .copied()
            .chain(self.signals.iter().map(|signal| signal.values[n]))
            .chain(time);
        for (variable, value) in point
            .iter_mut()
            .zip(known)
            .filter(|(_, value)| !value.is_nan())
        {
            *variable = value;
        }
        readings
    }

    /// Of each position that is not measured, it solves for the lowest derivative that a sensor sees.
    fn solver(self, parsed: &Parsed) -> Solver {
        let d = self.coordinates.d();
        let lowest = |i: usize| {
            let is_seen = |j: &usize| parsed.sensors.iter().any(|sensor| sensor.uses(*j..j + 1));
            let is_measured = |j: usize| j < 2 * d && self.column(j).next().is_some();
            [i, d + i, parsed.variables.accelerations.start + i]
                .into_iter()
                .take_while(|&j| !is_measured(j))
                .find(is_seen)
        };
        let is_sensed = |&i: &usize| {
            self.column(i).next().is_none()
                && parsed.sensors.iter().any(|sensor| sensor.uses(i..i + 1))
        };
        let size = |i: usize| {
            self.column(i)
                .fold(f64::MIN_POSITIVE, |most, x| x.abs().max(most))
        };
        Solver {
            probe: Probe::new(parsed.sensors.iter(), parsed.variables.count()),
            unknowns: (0..d)
                .filter_map(lowest)
                .chain(self.coordinates.first_order_states().filter(is_sensed))
                .collect(),
            weights: (self.coordinates.dim()..self.data.dim())
                .map(|i| size(i).recip())
                .collect(),
        }
    }
}

impl Equations {
    /// The variables, with only the constants set.
    pub(super) fn blank_point(&self, parsed: &Parsed) -> Vec<f64> {
        let mut point = vec![0.0; parsed.variables.count()];
        point[parsed.variables.constants.clone()].copy_from_slice(&self.starts());
        point
    }

    /// What no state explains of the sensors in some rows, and what each of the constants `free` would do to that.
    fn unexplained(
        &self,
        rows: Rows<'_>,
        parsed: &Parsed,
        solver: &Solver,
        free: &[usize],
    ) -> Misses {
        let variables: Vec<usize> = free
            .iter()
            .map(|n| parsed.variables.constants.start + n)
            .collect();
        let mut all = Misses {
            gaps: Vec::new(),
            columns: vec![Vec::new(); free.len()],
            square: 0.0,
        };
        let count = rows.data.times().len();
        for n in (0..count).step_by(count.div_ceil(CALIBRATION_ROWS)) {
            let mut point = self.blank_point(parsed);
            let readings = rows.fill(n, &mut point);
            solver.solve_first(&mut point, readings);
            let own = solver.misses(&point, readings);
            for (column, slopes) in all
                .columns
                .iter_mut()
                .zip(solver.misses_by(&variables, &point, readings).columns)
            {
                let left = Regression::new(&own.columns, &slopes).residuals;
                // What the state can do as well leaves only rounding.
                let size = |values: &[f64]| values.iter().map(|x| x.abs()).sum::<f64>();
                let is_own = size(&left) > f64::EPSILON.sqrt() * size(&slopes);
                column.extend(left.iter().map(|slope| slope * f64::from(is_own)));
            }
            all.gaps.extend(own.gaps);
            all.square += own.square;
        }
        all
    }

    /// Moves the start values of constants that the sensors contradict by themselves, as an x and a y do a
    /// wrong radius. `data` holds states and then sensors.
    pub fn calibrate(
        &mut self,
        coordinates: &Coordinates,
        data: &Trajectories,
        signals: &[Column],
    ) -> Result<(), Error> {
        let parsed = self.parse(coordinates)?;
        let rows = Rows {
            coordinates,
            data,
            signals,
        };
        let solver = rows.solver(&parsed);
        let is_unknown = |i: usize| {
            !solver.unknowns.contains(&i)
                && (i >= coordinates.dim() || rows.column(i).next().is_none())
        };
        let mut derivatives = (0..coordinates.dim()).chain(parsed.variables.accelerations.clone());
        if derivatives
            .any(|i| is_unknown(i) && parsed.sensors.iter().any(|sensor| sensor.uses(i..i + 1)))
        {
            return Ok(());
        }
        let free: Vec<usize> = (0..self.constants.len())
            .filter(|&n| !self.constants[n].is_fixed)
            .collect();
        let mut misses = self.unexplained(rows, &parsed, &solver, &free);
        for _ in 0..STEPS {
            let step = Regression::new(&misses.columns, &misses.gaps).coefficients;
            let moved = |halvings: usize| {
                let mut values = self.starts();
                for (&n, step) in free.iter().zip(&step) {
                    values[n] += step / f64::from(1 << halvings);
                }
                let moved = self.restarted(&values);
                (moved.unexplained(rows, &parsed, &solver, &free), moved)
            };
            let Some((better, moved)) = (0..HALVINGS / 2)
                .map(moved)
                .find(|(new, _)| new.square < GROSS * misses.square)
            else {
                break;
            };
            misses = better;
            *self = moved;
        }
        Ok(())
    }

    /// For each row of `data`: the positions, their rates, their accelerations and the states without inertia, where they are measured or
    /// follow from the sensors at the start values of the constants.
    pub fn clues(
        &self,
        coordinates: &Coordinates,
        data: &Trajectories,
        signals: &[Column],
    ) -> Result<Trajectories, Error> {
        let parsed = self.parse(coordinates)?;
        let rows = Rows {
            coordinates,
            data,
            signals,
        };
        let solver = rows.solver(&parsed);
        let d = coordinates.d();
        let known = |n: usize, i: usize| match i {
            _ if i < 2 * d => data.row(n)[i],
            _ if i < 3 * d => f64::NAN,
            _ => data.row(n)[i - d],
        };
        let mut clues = data.with_values(d + coordinates.dim(), known);
        for run in data.runs() {
            let mut point = self.blank_point(&parsed);
            let mut is_first = true;
            for n in run {
                let readings = rows.fill(n, &mut point);
                if !solver.unknowns.is_empty() && readings.iter().any(|x| !x.is_nan()) {
                    if std::mem::take(&mut is_first) {
                        solver.solve_first(&mut point, readings);
                    }
                    solver.solve(&mut point, readings);
                    for &i in &solver.unknowns {
                        let acceleration = i.checked_sub(parsed.variables.accelerations.start);
                        let own = if i < 2 * d { i } else { d + i };
                        clues.row_mut(n)[acceleration.map_or(own, |position| 2 * d + position)] =
                            point[i];
                    }
                }
                for (velocity, rate) in clues.row_mut(n)[d..]
                    .iter_mut()
                    .zip(coordinates.rates.iter().flatten())
                {
                    *velocity *= rate;
                }
            }
        }
        self.guess_hidden(coordinates, &parsed, signals, &mut clues);
        Ok(clues)
    }
}
