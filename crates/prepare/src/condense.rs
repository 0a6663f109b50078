//! Shrinks finely sampled data without losing what it says.
//!
//! Where a parabola explains a group of rows to within the noise, its values at the group's three
//! Gauss nodes are sufficient statistics: three weighted rows tell a fit all that the group does.
//! Where the noise is too small for that, close rows add nothing and are skipped.

use crate::polynomial::Basis;
use crate::{Recording, Rows, Series, Stretches, count_rows, spread_out};

/// The longest group, in time scales. Over it a swing leaves a parabola by 2e-4 of its size.
const GROUP_SPAN: f64 = 0.35;
/// Noiseless rows are thinned to no more than this many time scales apart: 80 in a period.
const THINNED_SPAN: f64 = 0.08;
/// Thinning leaves a stretch at least this many rows.
const FEWEST_THINNED: usize = 4;
/// Noise below this share of the spread is not worth averaging.
const NEGLIGIBLE_NOISE: f64 = 1e-5;
/// The fewest rows that are replaced by three.
const SMALLEST_GROUP: usize = 6;
/// The estimate of the noise's variance may be low by this factor.
const NOISE_MARGIN: f64 = 1.2;
/// χ² may exceed its mean by this many standard deviations, so that chance seldom splits a group.
const CHI_SQUARE_DEVIATIONS: f64 = 5.0;
/// What a parabola misses is lost in a disturbance if it is less than this share of it.
const LOST_SHARE: f64 = 0.05;
/// An error of this share of a residual makes up a tenth of its variance.
const NOTICEABLE_SHARE: f64 = 0.3;
/// The condensed rows from which a first guess is made. They are far apart and already smooth.
const REACH: usize = 5;

impl Recording {
    /// Says that even a fitted model leaves this `residual` in each column, as one with noisy inputs does.
    /// Rows are then condensed as far as that hides.
    pub fn expect_residual(&mut self, residual: &[f64]) {
        self.disturbance = residual.to_vec();
    }

    /// Expects the `residual` of a better model from now on, if what the rows have lost shows in it. Tells whether it does.
    pub fn expect_less(&mut self, residual: &[f64]) -> bool {
        let shows = |i: usize| {
            let lost = LOST_SHARE * self.disturbance[i];
            lost > self.survey.columns[i].roughness && lost > NOTICEABLE_SHARE * residual[i]
        };
        let has_lost = (0..self.disturbance.len().min(self.survey.columns.len())).any(shows);
        if has_lost {
            self.expect_residual(residual);
        }
        has_lost
    }

    /// The condensed rows of `stretches`. If there would be many more than `most` rows, evenly
    /// spread parts of the data stand for the whole.
    pub fn condensed(&self, stretches: &[Rows], most: usize) -> Stretches {
        let source = &self.series;
        let shrinkage = (source.interval(stretches) / (THINNED_SPAN * self.survey.time)).min(1.0);
        let share = most as f64 / (count_rows(stretches) as f64 * shrinkage);
        let mut parts = stretches.to_vec();
        if share < 1.0 {
            parts = source.windows(stretches, usize::MAX);
            parts = spread_out(&parts, (share * parts.len() as f64) as usize + 1);
        }

        let mut series = source.emptied(REACH);
        // Velocities that are not measured need more rows than one group yields.
        let fewest_groups = if source.positions_only() || source.has_hidden_position() {
            2
        } else {
            1
        };
        let mut condensed = Vec::new();
        let run_starts: Vec<usize> = source.data.runs().map(|rows| rows.start).collect();
        let runs = parts
            .iter()
            .map(|rows| run_starts.partition_point(|&start| start <= rows.start) - 1)
            .collect();
        for rows in parts {
            let start = series.counts.len();
            let groups = (source.span(&rows) / (GROUP_SPAN * self.survey.time)).ceil() as usize;
            let groups = groups.max(fewest_groups).min(rows.len());
            if rows.len() < groups * SMALLEST_GROUP {
                self.copy(rows.clone(), &mut series);
            } else {
                let edge = |k: usize| rows.start + k * rows.len() / groups;
                for k in 0..groups {
                    self.condense(edge(k)..edge(k + 1), &rows, &mut series);
                }
            }
            condensed.push(start..series.counts.len());
        }
        Stretches {
            series,
            rows: condensed,
            runs,
        }
    }

    fn copy(&self, rows: Rows, out: &mut Series) {
        for n in rows {
            out.data.push(self.series.time(n), self.series.data.row(n));
            out.counts.push(1.0);
            out.sources.push(n);
        }
    }

    /// Writes what stands for `rows`, which are part of the stretch `whole`.
    fn condense(&self, rows: Rows, whole: &Rows, out: &mut Series) {
        let is_complete = rows.clone().all(|n| self.series.is_complete(n));
        if rows.len() >= SMALLEST_GROUP && is_complete && self.summarise(&rows, out) {
            return;
        }
        let is_noiseless = self
            .relative_noise()
            .is_none_or(|noise| noise < NEGLIGIBLE_NOISE);
        let is_short = FEWEST_THINNED * rows.len() <= whole.len()
            && self.series.span(&rows) <= THINNED_SPAN * self.survey.time;
        if is_noiseless && is_complete && is_short {
            self.copy(rows.start..rows.start + 1, out);
        } else if rows.len() < SMALLEST_GROUP {
            self.copy(rows, out);
        } else {
            let middle = rows.start + rows.len() / 2;
            self.condense(rows.start..middle, whole, out);
            self.condense(middle..rows.end, whole, out);
        }
    }

    /// Writes the three rows that stand for `rows`, if a parabola explains every column.
    fn summarise(&self, rows: &Rows, out: &mut Series) -> bool {
        let times = &self.series.data.times()[rows.clone()];
        let basis = Basis::new(times, 2);
        let freedom = rows.len() as f64 - 3.0;
        let most = NOISE_MARGIN * freedom + CHI_SQUARE_DEVIATIONS * (2.0 * freedom).sqrt();
        // Parabolas are fitted to the change from the first row, which keeps their digits.
        let first = self.series.data.row(rows.start);
        let mut parabolas = Vec::new();
        for (i, column) in self.survey.columns.iter().enumerate() {
            let value = |k: usize| self.series.value(rows.start + k, i);
            let parabola = basis.fit(times, |k| value(k) - first[i]);
            let residual = |k: usize| first[i] + basis.eval(&parabola, times[k]).value - value(k);
            let misfit: f64 = (0..times.len()).map(|k| residual(k).powi(2)).sum();
            let lost = LOST_SHARE * self.disturbance.get(i).unwrap_or(&0.0);
            if misfit > column.roughness.max(lost).powi(2) * most {
                return false;
            }
            parabolas.push(parabola);
        }
        for node in basis.gauss_nodes() {
            let value = |i: usize| first[i] + basis.eval(&parabolas[i], node.time).value;
            let row: Vec<f64> = (0..first.len()).map(value).collect();
            out.data.push(node.time, &row);
            out.counts.push(node.count);
            out.sources.push(
                rows.start
                    + times
                        .partition_point(|&time| time < node.time)
                        .min(times.len() - 1),
            );
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::recording::tests::oscillator;

    #[test]
    fn condensing_keeps_the_signal_and_averages_the_noise() {
        let recording = oscillator(0.01, |_, _| {}).unwrap().recording;
        let Stretches { series, rows, .. } = recording.condensed(&recording.training, usize::MAX);
        let count = count_rows(&rows);
        assert!(count < count_rows(&recording.training) / 3);
        let residual = |n: usize| series.value(n, 0) - (5.0 * series.time(n)).cos();
        let chi_square: f64 = (0..count)
            .map(|n| series.count(n) * (residual(n) / 0.01).powi(2))
            .sum();
        assert!(
            (chi_square / count as f64 - 1.0).abs() < 0.15,
            "{chi_square} for {count}"
        );
    }

    /// The amplitudes of cos 5t and sin 5t in the first column by weighted least squares, and the
    /// variance of the first for unit noise.
    fn least_squares(series: &Series, stretches: &[Rows]) -> [f64; 3] {
        let [mut cc, mut cs, mut ss, mut cy, mut sy] = [0.0; 5];
        for n in stretches.iter().cloned().flatten() {
            let (sin, cos) = (5.0 * series.time(n)).sin_cos();
            let weight = series.count(n);
            cc += weight * cos * cos;
            cs += weight * cos * sin;
            ss += weight * sin * sin;
            cy += weight * cos * series.value(n, 0);
            sy += weight * sin * series.value(n, 0);
        }
        let determinant = cc * ss - cs * cs;
        [ss * cy - cs * sy, cc * sy - cs * cy, ss].map(|x| x / determinant)
    }

    #[test]
    fn condensed_rows_give_the_estimate_and_the_error_of_the_rows_that_they_stand_for() {
        let recording = oscillator(0.01, |_, _| {}).unwrap().recording;
        let condensed = recording.condensed(&recording.training, usize::MAX);
        let [a, b, variance] = least_squares(&recording.series, &recording.training);
        let [short_a, short_b, short_variance] = least_squares(&condensed.series, &condensed.rows);
        let error = 0.01 * variance.sqrt();
        assert!((short_a - a).hypot(short_b - b) < 0.01 * error);
        assert!((short_variance / variance - 1.0).abs() < 1e-6);
    }
}
