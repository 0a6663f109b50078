//! Observations as the optimisers see them, and the windows cut from them.

use std::ops::Range;

use hamfit_core::Trajectories;

use crate::polynomial::Basis;

/// Some rows of a [`Series`], all from one unbroken stretch.
pub(crate) type Rows = Range<usize>;

/// The most rows in a window.
const LONGEST: usize = 400;

pub(crate) fn median(mut values: Vec<f64>) -> Option<f64> {
    let middle = values.len() / 2;
    (!values.is_empty()).then(|| *values.select_nth_unstable_by(middle, f64::total_cmp).1)
}

/// At most `most` of `items`, evenly spread.
pub(crate) fn spread_out<T: Clone>(items: &[T], most: usize) -> Vec<T> {
    let count = items.len().min(most);
    (0..count).map(|n| items[n * items.len() / count].clone()).collect()
}

/// At most about `most` rows that have `after` more rows in their stretch, evenly spread. The
/// stride is prime, so that it seldom meets the same place in stretches of equal length.
pub(crate) fn some_rows(stretches: &[Rows], after: usize, most: usize) -> impl Iterator<Item = (usize, &Rows)> {
    let total: usize = stretches.iter().map(|rows| rows.len().saturating_sub(after)).sum();
    let is_prime = |n: &usize| (2..=n.isqrt()).all(|k| !n.is_multiple_of(k));
    let stride = (total.div_ceil(most).max(1)..).find(is_prime).unwrap_or(1);
    let mut skip = 0;
    stretches.iter().flat_map(move |rows| {
        let (usable, first) = (rows.len().saturating_sub(after), skip);
        skip = (skip + stride - usable % stride) % stride;
        (first..usable).step_by(stride).map(move |n| (rows.start + n, rows))
    })
}

#[derive(Debug)]
pub(crate) struct Series {
    /// Whole states, or positions alone.
    pub(crate) data: Trajectories,
    /// How many measurements each row stands for. Empty if each is one.
    pub(crate) counts: Vec<f64>,
    /// The dimension of the state.
    pub(crate) dim: usize,
    /// dq/dt over v, if the second half of the state is velocities.
    pub(crate) rates: Option<Vec<f64>>,
    /// How many neighbours a first guess is made from.
    pub(crate) reach: usize,
}

impl Series {
    /// Coordinate `i` in row `n`; NaN if it was not measured.
    #[inline]
    pub(crate) fn value(&self, n: usize, i: usize) -> f64 {
        self.data.row(n).get(i).copied().unwrap_or(f64::NAN)
    }

    #[inline]
    pub(crate) fn time(&self, n: usize) -> f64 {
        self.data.times()[n]
    }

    pub(crate) fn span(&self, rows: &Rows) -> f64 {
        self.time(rows.end - 1) - self.time(rows.start)
    }

    pub(crate) fn positions_only(&self) -> bool {
        self.data.dim() < self.dim
    }

    /// The fewest intervals in which a window says more than its own initial state.
    pub(crate) fn fewest_intervals(&self) -> usize {
        if self.positions_only() { 3 } else { 1 }
    }

    /// The median interval between rows.
    pub(crate) fn interval(&self, stretches: &[Rows]) -> f64 {
        median(some_rows(stretches, 1, 5000).map(|(n, _)| self.time(n + 1) - self.time(n)).collect()).unwrap_or(1.0)
    }

    /// The value and slope at row `n` of a polynomial through the nearest measurements of coordinate `i`.
    fn interpolate(&self, n: usize, i: usize, within: &Rows) -> Option<(f64, f64)> {
        let around = n.saturating_sub(4 * self.reach).max(within.start)..(n + 4 * self.reach).min(within.end);
        let mut rows: Vec<usize> = around.filter(|&m| !self.value(m, i).is_nan()).collect();
        rows.sort_by_key(|m| m.abs_diff(n));
        rows.truncate(self.reach);
        rows.sort_unstable();
        rows.first()?;
        let times: Vec<f64> = rows.iter().map(|&m| self.time(m)).collect();
        let basis = Basis::new(&times, 3);
        Some(basis.eval(&basis.fit(&times, |k| self.value(rows[k], i)), self.time(n)))
    }

    /// The state at row `n`. What was not measured is a first guess from the rows `within`.
    pub(crate) fn state(&self, n: usize, within: &Rows) -> Option<Vec<f64>> {
        let d = self.dim / 2;
        let coordinate = |i: usize| match (self.value(n, i), &self.rates) {
            (value, _) if !value.is_nan() => Some(value),
            (_, Some(rates)) if i >= d => Some(self.interpolate(n, i - d, within)?.1 / rates[i - d]),
            _ => Some(self.interpolate(n, i, within)?.0),
        };
        (0..self.dim).map(coordinate).collect()
    }

    /// Cuts each stretch into equal windows of about `intervals`. Neighbours share their end rows.
    pub(crate) fn windows(&self, stretches: &[Rows], intervals: usize) -> Vec<Rows> {
        let fewest = self.fewest_intervals();
        let cut = |rows: &Rows| {
            let (start, total) = (rows.start, rows.len() - 1);
            let count = total.div_ceil(intervals.clamp(fewest, LONGEST)).min(total / fewest);
            (0..count).map(move |k| start + k * total / count..start + (k + 1) * total / count + 1)
        };
        stretches.iter().flat_map(cut).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sampled_rows_are_evenly_spaced_across_stretches() {
        let rows: Vec<usize> = some_rows(&[0..5, 5..6, 10..18], 1, 4).map(|(n, _)| n).collect();
        assert_eq!(rows, [0, 3, 12, 15]);
    }

    #[test]
    fn windows_cover_each_interval_once_and_velocities_are_guessed() {
        let mut data = Trajectories::new(1);
        (0..11).for_each(|n| data.push(f64::from(n), &[if n == 1 { f64::NAN } else { f64::from(n * n) }]));
        let series = Series { data, counts: Vec::new(), dim: 2, rates: Some(vec![2.0]), reach: 5 };
        assert_eq!(series.windows(&[0..11, 3..5], 4), [0..4, 3..7, 6..11]);
        let state = series.state(1, &(0..11)).unwrap();
        assert!((state[0] - 1.0).abs() < 1e-12 && (state[1] - 1.0).abs() < 1e-12);
    }
}
