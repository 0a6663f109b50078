//! Sums over values of which some are missing.

use hamfit_prepare::spread_out;
use hamfit_solve::Regression;

/// The most rows in a regression.
const ROWS: usize = 2000;
/// It needs this many rows for each of its columns, or it would fit anything.
const ROWS_PER_COLUMN: usize = 8;

fn known(values: &[f64]) -> impl Iterator<Item = f64> {
    values.iter().copied().filter(|x| x.is_finite())
}

pub(crate) fn mean(values: &[f64]) -> f64 {
    known(values).sum::<f64>() / known(values).count() as f64
}

pub(crate) fn root_mean_square(values: &[f64]) -> f64 {
    (known(values).map(|x| x * x).sum::<f64>() / known(values).count() as f64).sqrt()
}

pub(crate) fn deviation(values: &[f64]) -> f64 {
    let mean = mean(values);
    root_mean_square(&map(values, |x| x - mean))
}

pub(crate) fn map(values: &[f64], function: impl Fn(f64) -> f64) -> Vec<f64> {
    values.iter().map(|&x| function(x)).collect()
}

pub(crate) fn product(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a * b).collect()
}

/// `values` with mean zero and deviation one.
pub(crate) fn standard(values: &[f64]) -> Vec<f64> {
    let mean = mean(values);
    let deviation = deviation(values).max(f64::MIN_POSITIVE);
    map(values, |x| (x - mean) / deviation)
}

/// A target as a constant plus a sum of columns.
pub(crate) struct Explanation {
    /// The factor on each column.
    pub(crate) factors: Vec<f64>,
    /// The root mean square of what is left, and that over the target's deviation.
    pub(crate) residual: f64,
    pub(crate) share: f64,
    pub(crate) rows: usize,
}

/// `None` if too few rows have all values.
pub(crate) fn explain(target: &[f64], columns: &[Vec<f64>]) -> Option<Explanation> {
    let is_known =
        |&n: &usize| target[n].is_finite() && columns.iter().all(|column| column[n].is_finite());
    let rows = spread_out(
        &(0..target.len()).filter(is_known).collect::<Vec<_>>(),
        ROWS,
    );
    if rows.len() < ROWS_PER_COLUMN * (columns.len() + 1) {
        return None;
    }
    let pick = |values: &[f64]| rows.iter().map(|&n| values[n]).collect::<Vec<_>>();
    let mut picked = vec![vec![1.0; rows.len()]];
    picked.extend(columns.iter().map(|column| pick(column)));
    let target = pick(target);
    let fit = Regression::new(&picked, &target);
    let residual = (fit.squares() / (rows.len() - picked.len()) as f64).sqrt();
    Some(Explanation {
        factors: fit.coefficients[1..].to_vec(),
        residual,
        share: residual / deviation(&target),
        rows: rows.len(),
    })
}
