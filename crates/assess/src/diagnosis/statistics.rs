//! The regressions that several diagnoses share.

use hamfit_solve::Regression;

use super::Case;
use super::jumps::Jump;
use crate::Assessable;

/// A cause must explain this share of the jumps' variance, and be worth this many jumps' variance,
/// which chance does not give even if neighbouring jumps are alike.
pub(super) const MUCH: f64 = 0.3;
pub(super) const SIGNIFICANT: f64 = 25.0;

/// A constant, and the first `degree` powers of the coordinates `which` at each of `jumps`.
pub(super) fn powers(
    case: &Case<'_, impl Assessable>,
    jumps: &[&Jump],
    which: std::ops::Range<usize>,
    degree: i32,
) -> Vec<Vec<f64>> {
    let model = &case.outcome.model;
    let mut columns = vec![vec![1.0; jumps.len()]];
    for i in which {
        let scaled = |jump: &Jump| {
            ((jump.before[i] + jump.after[i]) / 2.0 - model.center(i)) / model.spreads()[i]
        };
        for power in 1..=degree {
            columns.push(jumps.iter().map(|jump| scaled(jump).powi(power)).collect());
        }
    }
    columns
}

/// The sum of the squares of `values` about their mean.
pub(super) fn variation(values: &[f64]) -> f64 {
    Regression::new(&[vec![1.0; values.len()]], values).squares()
}

/// Whether a constant and multiples of `variables` leave at most `share` of the variation of `values`.
pub(super) fn is_linear(values: &[f64], variables: &[&[f64]], share: f64) -> bool {
    let mut columns: Vec<Vec<f64>> = variables.iter().map(|variable| variable.to_vec()).collect();
    columns.push(vec![1.0; values.len()]);
    Regression::new(&columns, values).squares() <= share * variation(values)
}

/// The sum of the squares that each of two sets of columns leaves of the jumps of coordinate `i`.
pub(super) fn left_by(
    case: &Case<'_, impl Assessable>,
    jumps: &[&Jump],
    i: usize,
    sets: [&[Vec<f64>]; 2],
) -> [f64; 2] {
    let impulses: Vec<f64> = jumps.iter().map(|jump| jump.size(case, i)).collect();
    sets.map(|columns| Regression::new(columns, &impulses).squares())
}
