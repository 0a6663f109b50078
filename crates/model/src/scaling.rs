//! Input and output scaling, which make a fit the same in any units, and what networks see.

use std::f64::consts::TAU;

use hamfit_core::{Angle, Distance, States};
use hamfit_expr::{Function, Graph, Id};
use serde::{Deserialize, Serialize};

use crate::limits::check_coordinates;
use crate::log_scale::{LogScale, mean, rms};
use crate::{Coordinates, Error, Reference, Variable};

/// A spread below this share of the centre is rounding, not motion.
const ROUNDING: f64 = 1e-13;
/// Scales whose cubes are still numbers.
const USABLE: std::ops::Range<f64> = 1e-100..1e100;

/// The typical sizes of a system, measured on its data.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Scaling {
    /// The mean of each coordinate, then of each sensor. For an angle it is the circular mean, and for a velocity zero.
    pub center: Vec<f64>,
    /// The root mean square distance of each coordinate from its centre.
    pub spread: Vec<f64>,
    /// The time in which the state moves by its spread.
    pub time: f64,
    /// The energy that moves it so.
    pub energy: f64,
    /// For each distance between particles.
    distances: Vec<LogScale>,
    /// The centre and spread of each parameter of a run.
    #[serde(default)]
    pub(crate) parameters: Vec<[f64; 2]>,
}

impl Scaling {
    /// Measures `sample`, which holds complete states with their signals.
    pub fn measure(coordinates: &Coordinates, sample: &States, time: f64) -> Result<Self, Error> {
        Self::with_sensors(coordinates, sample, &[], time)
    }

    /// The same, for coordinates with sensors, of which `readings` holds some values.
    pub fn with_sensors(
        coordinates: &Coordinates,
        sample: &States,
        readings: &[Vec<f64>],
        time: f64,
    ) -> Result<Self, Error> {
        check_coordinates(coordinates)?;
        let d = coordinates.d();
        let dim = coordinates.dim();
        let column = |i: usize| sample.row(i).iter().copied();
        let mut center: Vec<f64> = (0..dim)
            .map(|i| {
                if (d..2 * d).contains(&i) && coordinates.rates.is_some() {
                    0.0
                } else {
                    mean(column(i))
                }
            })
            .collect();
        let mut spread: Vec<f64> = (0..dim)
            .map(|i| rms(column(i).map(|x| x - center[i])))
            .collect();
        for Angle {
            position: i,
            radians,
        } in coordinates.angles()
        {
            let [sin, cos] = [f64::sin, f64::cos].map(|g| mean(column(i).map(|x| g(radians * x))));
            center[i] = sin.atan2(cos) / radians;
            spread[i] =
                rms(column(i).map(|x| 2.0 * (radians * (x - center[i]) / 2.0).sin())) / radians;
        }
        // The axes of space are alike, even if the motion lies in a plane.
        if let Some(space) = coordinates.particles {
            for axes in spread.chunks_mut(space) {
                axes.fill(rms(axes.iter().copied()));
            }
        }
        let moments = |values: &[f64]| {
            let center = mean(values.iter().copied());
            [center, rms(values.iter().map(|x| x - center))]
        };
        for [own_center, own_spread] in readings.iter().map(|values| moments(values)) {
            center.push(own_center);
            spread.push(own_spread);
        }
        // A parameter may have one value in all runs.
        let parameter = |j: usize| {
            let [center, spread] = moments(sample.row(dim + j));
            [
                center,
                if spread > ROUNDING * center.abs() {
                    spread
                } else {
                    center.abs().max(1.0)
                },
            ]
        };
        let parameters = (0..coordinates.signals.parameters.len())
            .map(parameter)
            .collect();
        if let Some(i) = (0..spread.len()).find(|&i| spread[i] <= ROUNDING * center[i].abs()) {
            let name = coordinates.output(i);
            return Err(Error::Design(format!(
                "column `{name}` does not move in the data that is fitted; leave it and its partner out"
            )));
        }
        let energy = match coordinates.rates {
            _ if d == 0 => 1.0,
            Some(_) => spread[d] * spread[d],
            None => mean((0..d).map(|i| (spread[i] * spread[d + i]).ln())).exp() / time,
        };
        let distances = coordinates
            .distances()
            .into_iter()
            .map(|Distance { from: a, to: b }| {
                let axes = 0..coordinates.particles.unwrap_or(0);
                let gap = |axis: usize, k: usize| {
                    sample.row(a + axis)[k] - b.map_or(0.0, |b| sample.row(b + axis)[k])
                };
                let squares: Vec<f64> = (0..sample.len())
                    .map(|k| axes.clone().map(|i| gap(i, k).powi(2)).sum())
                    .collect();
                LogScale::new(squares, spread[a])
            });
        let scaling = Self {
            distances: distances.collect(),
            parameters,
            center,
            spread,
            time,
            energy,
        };
        scaling.check(coordinates)?;
        Ok(scaling)
    }

    pub(crate) fn check(&self, coordinates: &Coordinates) -> Result<(), Error> {
        let dim = coordinates.width();
        let shaped = (self.center.len(), self.spread.len(), self.distances.len())
            == (dim, dim, coordinates.distances().len())
            && self.parameters.len() == coordinates.signals.parameters.len();
        if shaped
            && self
                .spread
                .iter()
                .chain([&self.time, &self.energy])
                .all(|x| USABLE.contains(x))
        {
            Ok(())
        } else {
            Err(Error::Design(
                "the data's scales lie outside 1e-100 to 1e100; change their units".to_owned(),
            ))
        }
    }

    /// The variables of a network that sees everything. With velocities those are the positions, and of particles it
    /// sees distances in their place.
    pub(crate) fn all_variables(coordinates: &Coordinates) -> Vec<Variable> {
        let d = coordinates.d();
        let first = if coordinates.particles.is_some() {
            d
        } else {
            0
        };
        let end = if coordinates.rates.is_some() {
            d
        } else {
            2 * d
        };
        (first..end).map(Variable::plain).collect()
    }

    /// What a network of `variables` sees of the state `y`, each of order one: plain coordinates and differences; the
    /// cosine and sine of each angle and of the differences of neighbouring angles; the distances of particles; the
    /// parameters of the run.
    pub(crate) fn features(
        &self,
        coordinates: &Coordinates,
        variables: &[Variable],
        graph: &mut Graph,
        y: &[Id],
    ) -> Vec<Id> {
        let mut features = Vec::new();
        for &Variable {
            coordinate: i,
            reference,
        } in variables
        {
            if coordinates.turn(i).is_some() {
                continue;
            }
            if let Some(Reference {
                coordinate,
                center,
                spread,
            }) = reference
            {
                let difference = graph.sub(y[i], y[coordinate]);
                features.push(graph.affine(difference, 1.0 / spread, -center / spread));
            } else {
                features.push(graph.affine(
                    y[i],
                    1.0 / self.spread[i],
                    -self.center[i] / self.spread[i],
                ));
            }
        }

        let centred = |graph: &mut Graph, i: usize| {
            let radians = TAU / coordinates.turn(i)?;
            Some((
                graph.affine(y[i], radians, -radians * self.center[i]),
                radians * self.spread[i],
            ))
        };
        let between = |graph: &mut Graph, (a, spread_a): (Id, f64), (b, spread_b): (Id, f64)| {
            (graph.sub(a, b), spread_a.hypot(spread_b).min(2f64.sqrt()))
        };
        let plain = variables
            .iter()
            .filter(|variable| variable.reference.is_none());
        let mut angles: Vec<(Id, f64)> = plain
            .filter_map(|variable| centred(graph, variable.coordinate))
            .collect();
        for n in 1..angles.len() {
            angles.push(between(graph, angles[n - 1], angles[n]));
        }
        for Variable {
            coordinate,
            reference,
        } in variables
        {
            let Some(reference) = reference else { continue };
            if let (Some(a), Some(b)) = (
                centred(graph, *coordinate),
                centred(graph, reference.coordinate),
            ) {
                angles.push(between(graph, a, b));
            }
        }
        for (angle, chord) in angles {
            // The circle keeps its shape. The mean cosine follows from the mean square chord.
            let mean_cos = (1.0 - chord * chord / 2.0).max(0.0);
            let radius = (1.0 - mean_cos * mean_cos).sqrt().max(chord / 2.0) / 2f64.sqrt();
            let cos = graph.call(Function::Cos, angle);
            let sin = graph.call(Function::Sin, angle);
            features.extend([
                graph.affine(cos, 1.0 / radius, -mean_cos / radius),
                graph.scale(sin, 1.0 / radius),
            ]);
        }

        for (Distance { from: a, to: b }, scale) in
            coordinates.distances().into_iter().zip(&self.distances)
        {
            let axes = 0..coordinates.particles.unwrap_or(0);
            let gaps: Vec<Id> = axes
                .map(|i| b.map_or(y[a + i], |b| graph.sub(y[a + i], y[b + i])))
                .collect();
            features.push(scale.feature(graph, &gaps));
        }
        for (j, [center, spread]) in self.parameters.iter().enumerate() {
            features.push(graph.affine(y[coordinates.dim() + j], 1.0 / spread, -center / spread));
        }
        features
    }
}
