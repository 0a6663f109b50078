//! Columns that only count: the numbers of rows or frames, and second clocks.

use hamfit_core::Trajectories;
use hamfit_prepare::median;

/// The most rows that are looked at.
const ROWS: usize = 4000;
/// A count takes the very same step in all but one row in this many, where it starts again or skips.
const EXCEPTIONS_ONE_IN: usize = 10;

/// Whether column `j` rises by the same step from row to row, however uneven the times of the rows are.
pub(crate) fn is_count(data: &Trajectories, j: usize) -> bool {
    let rows = 0..data.times().len().min(ROWS);
    let values: Vec<f64> = rows
        .map(|n| data.row(n)[j])
        .filter(|x| x.is_finite())
        .collect();
    let steps: Vec<f64> = values.array_windows().map(|[a, b]| b - a).collect();
    let Some(usual) = median(steps.clone()).filter(|&step| step > 0.0) else {
        return false;
    };
    EXCEPTIONS_ONE_IN * steps.iter().filter(|&&step| step != usual).count() < steps.len()
}
