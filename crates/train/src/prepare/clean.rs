//! Finds what is not free motion: outliers, gaps and rest.

use hamfit_core::Trajectories;
use rayon::prelude::*;

use super::survey::{NORMAL_MEDIAN, Survey, difference_weight, spread};
use crate::series::{Rows, Series, median, some_rows};

/// A row and a column.
type Cell = (usize, usize);

fn blank(data: &mut Trajectories, cells: Vec<Cell>) -> Vec<Cell> {
    cells.iter().for_each(|&(n, i)| data.row_mut(n)[i] = f64::NAN);
    cells
}

/// Blanks values far outside the range of their column, such as a logger's 9999, where at most
/// three come in a row.
pub(super) fn remove_wild_values(data: &mut Trajectories, runs: &[Rows]) -> Vec<Cell> {
    let limits = |i: usize| {
        let mut values: Vec<f64> =
            some_rows(runs, 0, 4000).map(|(n, _)| data.row(n)[i]).filter(|x| !x.is_nan()).collect();
        values.sort_unstable_by(f64::total_cmp);
        let (low, high) = (*values.get(values.len() / 30)?, values[values.len() - 1 - values.len() / 30]);
        (high > low).then_some((low - 5.0 * (high - low), high + 5.0 * (high - low)))
    };
    let mut cells = Vec::new();
    for (i, (low, high)) in (0..data.dim()).filter_map(|i| Some((i, limits(i)?))) {
        let outside = |n: usize| data.row(n)[i] < low || data.row(n)[i] > high;
        if !(0..data.times().len()).any(outside) {
            continue;
        }
        for rows in runs {
            for n in rows.clone().filter(|&n| outside(n)) {
                let near = n.saturating_sub(3).max(rows.start)..(n + 4).min(rows.end);
                // A swing that grows this large passes through the values between.
                let beside = near.clone().filter(|&m| !outside(m)).map(|m| (data.row(m)[i] - data.row(n)[i]).abs());
                if near.clone().filter(|&m| outside(m)).count() <= 3
                    && beside.reduce(f64::min) > Some(0.3 * (high - low))
                {
                    cells.push((n, i));
                }
            }
        }
    }
    blank(data, cells)
}

/// How far row `n` lies from the cubic through two rows on either side.
fn departure(times: &[f64], value: impl Fn(usize) -> f64, n: usize) -> f64 {
    let times = &times[n - 2..=n + 2];
    (0..5).map(|k| difference_weight(times, k) * (value(n + k - 2) - value(n))).sum::<f64>()
        / difference_weight(times, 2)
}

/// Blanks single values that stand far off the curve through their neighbours.
pub(super) fn remove_spikes(data: &mut Trajectories, runs: &[Rows]) -> Vec<Cell> {
    let in_column = |i: usize| {
        let (times, value) = (data.times(), |n: usize| data.row(n)[i]);
        let sizes =
            some_rows(runs, 4, 2000).map(|(n, _)| departure(times, value, n + 2).abs()).filter(|size| *size > 0.0);
        let usual = median(sizes.collect()).unwrap_or(0.0) / NORMAL_MEDIAN;
        let limit = (8.0 * usual).max(0.02 * spread(data, runs, i).unwrap_or(0.0));
        let is_spike = |n: usize, rows: &Rows| {
            // The second difference is a cheap first test.
            if (value(n - 1) + value(n + 1) - 2.0 * value(n)).abs() <= limit {
                return false;
            }
            let size = departure(times, value, n);
            let repaired = |m: usize| if m == n { value(n) - size } else { value(m) };
            let mut neighbours = [n - 1, n + 1].into_iter().filter(|&m| m >= rows.start + 2 && m + 2 < rows.end);
            size.abs() > limit
                && rows.len() > 5
                && neighbours.all(|m| departure(times, repaired, m).abs() < 0.2 * size.abs())
        };
        let spikes =
            runs.iter().flat_map(|rows| (rows.start + 2..rows.end.saturating_sub(2)).filter(|&n| is_spike(n, rows)));
        spikes.map(|n| (n, i)).collect::<Vec<_>>()
    };
    let cells = (0..data.dim()).into_par_iter().flat_map(in_column).collect();
    blank(data, cells)
}

/// Cuts runs wherever nothing is measured for longer than `gap`, and drops empty rows at the ends.
pub(super) fn split_at_gaps(series: &Series, runs: &[Rows], gap: f64) -> Vec<Rows> {
    let mut stretches: Vec<Rows> = Vec::new();
    for rows in runs {
        let mut previous = None;
        for n in rows.clone().filter(|&n| series.data.row(n).iter().any(|x| !x.is_nan())) {
            match (previous.replace(n), stretches.last_mut()) {
                (Some(m), Some(last)) if series.time(n) - series.time(m) <= gap => last.end = n + 1,
                _ => stretches.push(n..n + 1),
            }
        }
    }
    stretches
}

/// Leaves out stretches in which no position moves for a quarter of a period or more. A body that
/// is held, or stuck by friction, does not follow its Hamiltonian.
pub(super) fn without_rest(series: &Series, stretches: &[Rows], survey: &Survey) -> Vec<Rows> {
    let tolerance = |i: usize| (6.0 * survey.roughness[i]).clamp(0.005 * survey.spread[i], 0.1 * survey.spread[i]);
    let tolerances: Vec<f64> = (0..series.dim / 2).map(tolerance).collect();
    let moved = |a: usize, b: usize| {
        tolerances.iter().enumerate().any(|(i, most)| (series.value(a, i) - series.value(b, i)).abs() > *most)
    };
    let mut kept = Vec::new();
    for rows in stretches {
        let (mut start, mut n) = (rows.start, rows.start);
        while n < rows.end && series.span(&(n..rows.end)) >= 1.5 * survey.time {
            let end = (n + 1..rows.end).find(|&m| moved(n, m)).unwrap_or(rows.end);
            let measured = !series.data.row(n)[..tolerances.len()].iter().any(|x| x.is_nan());
            if measured && end - n >= 5 && series.span(&(n..end)) >= 1.5 * survey.time {
                kept.push(start..n);
                (start, n) = (end, end);
            } else {
                n += if measured { (end - n).div_ceil(4) } else { 1 };
            }
        }
        kept.push(start..rows.end);
    }
    kept.retain(|rows| !rows.is_empty());
    kept
}
