//! Cheap statistics of long data, from evenly spread samples of it.

use std::ops::Range;

use hamfit_core::Trajectories;

/// Some rows, all from one unbroken stretch.
pub type Rows = Range<usize>;

/// The rows from which a quantile is taken. Its rank is then right to about 1%.
const QUANTILE_ROWS: usize = 4000;

/// The middle value, or the upper of the two. `None` if there are no values.
pub fn median(mut values: Vec<f64>) -> Option<f64> {
    if values.is_empty() {
        return None;
    }
    let middle = values.len() / 2;
    let (_, value, _) = values.select_nth_unstable_by(middle, f64::total_cmp);
    Some(*value)
}

/// At most `most` of `items`, evenly spread.
pub fn spread_out<T: Clone>(items: &[T], most: usize) -> Vec<T> {
    let count = items.len().min(most);
    (0..count)
        .map(|n| items[n * items.len() / count].clone())
        .collect()
}

/// The rows in all `stretches` together.
pub fn count_rows(stretches: &[Rows]) -> usize {
    stretches.iter().map(Range::len).sum()
}

/// At most about `most` rows that have `after` more rows in their stretch, evenly spread, each with
/// that stretch. The stride is prime, so that it seldom meets the same place in stretches of equal
/// length.
pub fn some_rows(
    stretches: &[Rows],
    after: usize,
    most: usize,
) -> impl Iterator<Item = (usize, &Rows)> {
    let total: usize = stretches
        .iter()
        .map(|rows| rows.len().saturating_sub(after))
        .sum();
    let is_prime = |n: &usize| (2..=n.isqrt()).all(|k| !n.is_multiple_of(k));
    let stride = (total.div_ceil(most).max(1)..).find(is_prime).unwrap_or(1);
    let mut skip = 0;
    stretches.iter().flat_map(move |rows| {
        let usable = rows.len().saturating_sub(after);
        let first = skip;
        skip = (skip + stride - usable % stride) % stride;
        (first..usable)
            .step_by(stride)
            .map(move |n| (rows.start + n, rows))
    })
}

/// The measured values of column `i` in at most about `most` rows.
pub(crate) fn some_values(data: &Trajectories, runs: &[Rows], i: usize, most: usize) -> Vec<f64> {
    some_rows(runs, 0, most)
        .map(|(n, _)| data.row(n)[i])
        .filter(|x| !x.is_nan())
        .collect()
}

/// The range of column `i` without one value in every `one_in` at either end.
pub(crate) fn trimmed_range(
    data: &Trajectories,
    runs: &[Rows],
    i: usize,
    one_in: usize,
) -> Option<Range<f64>> {
    let mut values = some_values(data, runs, i, QUANTILE_ROWS);
    values.sort_unstable_by(f64::total_cmp);
    let trimmed = values.len() / one_in;
    let low = *values.get(trimmed)?;
    Some(low..values[values.len() - 1 - trimmed])
}

/// The median interval in at most about `most` rows; one if no stretch has two rows.
pub(crate) fn median_interval(times: &[f64], stretches: &[Rows], most: usize) -> f64 {
    let intervals = some_rows(stretches, 1, most).map(|(n, _)| times[n + 1] - times[n]);
    median(intervals.collect()).unwrap_or(1.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sampled_rows_are_evenly_spaced_across_stretches() {
        let rows: Vec<usize> = some_rows(&[0..5, 5..6, 10..18], 1, 4)
            .map(|(n, _)| n)
            .collect();
        assert_eq!(rows, [0, 3, 12, 15]);
    }
}
