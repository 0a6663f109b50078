//! The report's plots of the law: maps of H, and the rates of states without inertia.

use super::Report;
use crate::figures::GREY;
use crate::{Grid, Mark, Plot};

/// The points along each side of a map, and along a curve.
const MAP_POINTS: usize = 48;
const CURVE_POINTS: usize = 200;
const CONTOURS: usize = 10;

impl Report<'_> {
    /// The range of coordinate `i` that is drawn.
    fn range(&self, i: usize) -> (f64, f64) {
        let model = self.examined.model;
        match (self.examined.coverage.range(i), model.coordinates().turn(i)) {
            ((low, high), Some(turn)) if high - low > turn => {
                (model.center(i) - turn / 2.0, model.center(i) + turn / 2.0)
            }
            ((low, high), _) if high > low => (low, high),
            ((low, _), _) => (low - model.spreads()[i], low + model.spreads()[i]),
        }
    }

    /// The measured state whose coordinates, but for `a` and `b`, are nearest the middle of the data. The model's own signals follow it.
    fn central_point(&self, a: usize, b: usize) -> Vec<f64> {
        let landmarks = self.examined.coverage.landmarks();
        let model = self.examined.model;
        let dim = self.model.columns().len();
        let distance = |k: &usize| {
            let others = (0..dim).filter(|&i| i != a && i != b);
            others
                .map(|i| ((landmarks.row(i)[*k] - model.center(i)) / model.spreads()[i]).powi(2))
                .sum::<f64>()
        };
        let nearest = (0..landmarks.len()).min_by(|a, b| distance(a).total_cmp(&distance(b)));
        [
            &landmarks.point(nearest.unwrap_or(0))[..dim],
            &model.settings(),
        ]
        .concat()
    }

    /// The contours of `value` over the coordinates `a` and `b`.
    fn contours(&self, name: &str, a: usize, b: usize, value: impl Fn(&[f64]) -> f64) -> Plot {
        let mut point = self.central_point(a, b);
        let mut values: Vec<f64> = Vec::new();
        for (x, y) in Grid::points(self.range(a), self.range(b), MAP_POINTS) {
            point[a] = x;
            point[b] = y;
            values.push(value(&point));
        }
        // A singularity would use up the whole colour scale.
        let mut sorted: Vec<f64> = values.iter().copied().filter(|h| h.is_finite()).collect();
        sorted.sort_by(f64::total_cmp);
        let floor = sorted
            .get(sorted.len() / 100)
            .map_or(f64::MIN, |low| low - 0.2 * (sorted[sorted.len() / 2] - low));
        for h in values.iter_mut().filter(|h| **h < floor) {
            *h = floor;
        }
        let landmarks = self.examined.coverage.landmarks();
        let seen = (0..landmarks.len())
            .map(|k| (landmarks.row(a)[k], landmarks.row(b)[k]))
            .collect();
        let grid = Grid::new(self.range(a), self.range(b), values);
        let plot = Plot::new(
            &format!("Contours of {name}"),
            &self.label(a),
            &self.label(b),
        )
        .map(name, false, grid, CONTOURS);
        plot.series("fitted states", Mark::Dots, 1, seen)
    }

    /// H over the coordinates `a` and `b`.
    pub(super) fn energy_plot(&self, a: usize, b: usize) -> Plot {
        self.contours("H", a, b, |point| self.model.energy(point)[0])
    }

    /// The rate of state `i`, over it and an `other`, which is the same if there is only one.
    pub(super) fn rate_plot(&self, i: usize, other: usize) -> Plot {
        let name = format!("d({})/dt", self.name(i));
        let rate = |point: &[f64]| self.model.rates(point)[i];
        if i != other {
            return self.contours(&name, i.min(other), i.max(other), rate);
        }
        let (low, high) = self.range(i);
        let mut point = self.central_point(i, i);
        let mut curve = Vec::new();
        for n in 0..=CURVE_POINTS {
            point[i] = low + (high - low) * n as f64 / CURVE_POINTS as f64;
            curve.push((point[i], rate(&point)));
        }
        Plot::new(
            &format!("The rate of {}", self.name(i)),
            &self.label(i),
            &name,
        )
        .series("", Mark::Line, GREY, vec![(low, 0.0), (high, 0.0)])
        .series("", Mark::Line, 0, curve)
    }
}
