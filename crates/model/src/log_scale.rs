//! How a network sees a distance.

use hamfit_expr::{Function, Graph, Id};
use serde::{Deserialize, Serialize};

/// A distance is softened at the length that one state in this many falls below, so that a network
/// sees no value far outside its data. It is at least this share of the spread, in case bodies meet.
const SOFTENED_ONE_IN: usize = 50;
const LEAST_SOFTENING: f64 = 1e-3;
/// The least spread of ln r², so that the noise on a circular orbit is not blown up to order one.
const LEAST_LOG_SPREAD: f64 = 0.05;

/// How a network sees a distance r: a softening r₀, then the centre and spread of ln(r² + r₀²).
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct LogScale([f64; 3]);

impl LogScale {
    /// For these `squares` of r, between positions that have this `spread`.
    pub fn new(mut squares: Vec<f64>, spread: f64) -> Self {
        squares.sort_by(f64::total_cmp);
        let softening = squares[squares.len() / SOFTENED_ONE_IN]
            .sqrt()
            .max(LEAST_SOFTENING * spread);
        let logs = || {
            squares
                .iter()
                .map(|square| (square + softening * softening).ln())
        };
        let center = mean(logs());
        Self([
            softening,
            center,
            rms(logs().map(|x| x - center)).max(LEAST_LOG_SPREAD),
        ])
    }

    pub(crate) fn is_usable(self) -> bool {
        let [softening, _, spread] = self.0;
        softening.is_normal() && spread.is_normal()
    }

    /// The feature of the length of `vector`.
    pub(crate) fn feature(self, graph: &mut Graph, vector: &[Id]) -> Id {
        let [softening, center, spread] = self.0;
        let square = graph.dot(vector, vector);
        let softened = graph.affine(square, 1.0, softening * softening);
        let log = graph.call(Function::Log, softened);
        graph.affine(log, 1.0 / spread, -center / spread)
    }
}

pub(crate) fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), x| (sum + x, count + 1.0));
    sum / count
}

pub(crate) fn rms(values: impl Iterator<Item = f64>) -> f64 {
    mean(values.map(|x| x * x)).sqrt()
}
