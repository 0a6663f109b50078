//! Frames that a camera or a logger dropped, though the times that it wrote are even.
//!
//! The motion then jumps ahead by one row. One polynomial fits the rows on both sides once the later ones are given
//! one interval more, and not before.

use hamfit_solve::Regression;

use crate::polynomial::difference_weight;
use crate::survey::spread;
use crate::{Rows, Series, median, spread_out};

/// The rows on either side, and the degree of the polynomial through them.
const SIDE: usize = 6;
const DEGREE: i32 = 5;
/// The places from which the usual misfit of that polynomial is taken.
const USUAL_PLACES: usize = 200;
/// A place is looked at if the third difference across it is this many times the median one: four standard deviations.
const ROUGH: f64 = 6.0;
/// With the interval added, the misfit falls by this many usual ones, and to less than this share.
const DECISIVE: f64 = 6.0;
const MENDED: f64 = 0.25;

/// The measured columns of a series, in their spreads.
struct Motion<'a> {
    series: &'a Series,
    spreads: Vec<(usize, f64)>,
}

impl Motion<'_> {
    /// The size of the third difference across the step that ends in row `n`.
    fn roughness(&self, n: usize) -> f64 {
        let times = &self.series.data.times()[n - 2..n + 2];
        let mut squares = 0.0;
        for &(i, spread) in &self.spreads {
            let term = |k: usize| difference_weight(times, k) * self.series.value(n + k - 2, i);
            squares += ((0..times.len()).map(term).sum::<f64>() / spread).powi(2);
        }
        squares.sqrt()
    }

    /// The squares that a polynomial leaves of the rows around `n`, if `added` intervals passed before that row.
    fn misfit(&self, n: usize, added: f64) -> f64 {
        let rows = n - SIDE..n + SIDE;
        let span = self.series.span(&rows);
        let late = |m: usize| {
            if m < n {
                0.0
            } else {
                added * span / (rows.len() - 1) as f64
            }
        };
        let time = |m: usize| (self.series.time(m) + late(m) - self.series.time(n)) / span;
        let mut squares = 0.0;
        for &(i, spread) in &self.spreads {
            let known: Vec<usize> = rows
                .clone()
                .filter(|&m| !self.series.value(m, i).is_nan())
                .collect();
            if known.len() + 2 < rows.len() {
                return f64::NAN;
            }
            let power = |power: i32| {
                known
                    .iter()
                    .map(|&m| time(m).powi(power))
                    .collect::<Vec<_>>()
            };
            let values: Vec<f64> = known
                .iter()
                .map(|&m| self.series.value(m, i) / spread)
                .collect();
            squares +=
                Regression::new(&(0..=DEGREE).map(power).collect::<Vec<_>>(), &values).squares();
        }
        squares
    }
}

/// The rows of `stretches` before which a frame is missing, in order.
pub(crate) fn find(series: &Series, stretches: &[Rows]) -> Vec<usize> {
    let measured = (0..series.data.dim()).filter(|&i| !series.is_hidden(i));
    let motion = Motion {
        series,
        spreads: measured
            .filter_map(|i| Some((i, spread(&series.data, stretches, i)?)))
            .collect(),
    };
    let inner = |rows: &Rows| rows.start + SIDE..rows.end.saturating_sub(SIDE);
    let places: Vec<usize> = stretches.iter().flat_map(inner).collect();
    let usual = |size: &dyn Fn(usize) -> f64| {
        let sizes = spread_out(&places, USUAL_PLACES).into_iter().map(size);
        median(sizes.filter(|size| *size > 0.0).collect()).unwrap_or(f64::INFINITY)
    };
    let usual_roughness = usual(&|n| motion.roughness(n));
    let usual_misfit = usual(&|n| motion.misfit(n, 0.0));
    let mut found: Vec<(usize, f64)> = Vec::new();
    for &n in &places {
        if motion.roughness(n) <= ROUGH * usual_roughness {
            continue;
        }
        let before = motion.misfit(n, 0.0);
        let after = motion.misfit(n, 1.0);
        if !(before - after > DECISIVE * usual_misfit && after < MENDED * before) {
            continue;
        }
        // Near a turn, the neighbours of the right row fit almost as well.
        match found.last_mut().filter(|(last, _)| n - last < SIDE) {
            Some(last) if after < last.1 => *last = (n, after),
            Some(_) => {}
            None => found.push((n, after)),
        }
    }
    found.into_iter().map(|(n, _)| n).collect()
}
