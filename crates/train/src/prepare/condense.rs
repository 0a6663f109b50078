//! Shrinks finely sampled data without losing what it says.
//!
//! Where a parabola explains a group of rows to within the noise, its values at the group's three
//! Gauss nodes are sufficient statistics: three weighted rows tell a fit all that the group does.
//! Where the noise is too small for that, close rows add nothing and are skipped.

use hamfit_core::Trajectories;

use super::Recording;
use crate::polynomial::Basis;
use crate::series::{Rows, Series, spread_out};

/// The longest group, in time scales.
const GROUP_SPAN: f64 = 0.35;
/// Noiseless rows are thinned to no more than this far apart.
const THINNED_SPAN: f64 = 0.08;
const SMALLEST_GROUP: usize = 6;

impl Recording {
    /// The condensed rows of `stretches`, and their new stretches. If there would be many more
    /// than `most` rows, evenly spread parts of the data stand for the whole.
    pub(crate) fn condensed(&self, stretches: &[Rows], most: usize) -> (Series, Vec<Rows>) {
        let source = &self.series;
        let interval = source.interval(stretches);
        let total: usize = stretches.iter().map(Rows::len).sum();
        let shrinkage = (interval / (THINNED_SPAN * self.survey.time)).min(1.0);
        let share = most as f64 / (total as f64 * shrinkage);
        let mut parts = stretches.to_vec();
        if share < 1.0 {
            parts = source.windows(stretches, usize::MAX);
            parts = spread_out(&parts, (share * parts.len() as f64) as usize + 1);
        }

        let data = Trajectories::new(source.data.dim());
        let mut series = Series { data, counts: Vec::new(), dim: source.dim, rates: source.rates.clone(), reach: 5 };
        let mut new = Vec::new();
        for rows in parts {
            let start = series.counts.len();
            let groups = (source.span(&rows) / (GROUP_SPAN * self.survey.time)).ceil().max(1.0) as usize;
            // Velocities that are not measured need more rows than one group yields.
            let groups = groups.max(1 + usize::from(source.positions_only())).min(rows.len());
            if rows.len() < groups * SMALLEST_GROUP {
                self.copy(rows.clone(), &mut series);
            } else {
                let edge = |k: usize| rows.start + k * rows.len() / groups;
                (0..groups).for_each(|k| self.condense(edge(k)..edge(k + 1), &rows, &mut series));
            }
            new.push(start..series.counts.len());
        }
        (series, new)
    }

    fn copy(&self, rows: Rows, out: &mut Series) {
        for n in rows {
            out.data.push(self.series.time(n), self.series.data.row(n));
            out.counts.push(1.0);
        }
    }

    fn condense(&self, rows: Rows, whole: &Rows, out: &mut Series) {
        let source = &self.series;
        let complete = rows.clone().all(|n| !source.data.row(n).iter().any(|x| x.is_nan()));
        if rows.len() >= SMALLEST_GROUP && complete && self.summarise(&rows, out) {
            return;
        }
        let negligible = self.relative_noise().is_none_or(|noise| noise < 1e-5);
        if negligible
            && complete
            && 4 * rows.len() <= whole.len()
            && source.span(&rows) <= THINNED_SPAN * self.survey.time
        {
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
        let (source, times) = (&self.series, &self.series.data.times()[rows.clone()]);
        let basis = Basis::new(times, 2);
        let freedom = rows.len() as f64 - 3.0;
        let mut parabolas = Vec::new();
        for (i, noise) in self.survey.roughness.iter().enumerate() {
            let (first, value) = (source.value(rows.start, i), |k: usize| source.value(rows.start + k, i));
            let parabola = basis.fit(times, |k| value(k) - first);
            let misfit: f64 =
                times.iter().enumerate().map(|(k, &t)| (first + basis.eval(&parabola, t).0 - value(k)).powi(2)).sum();
            if misfit > noise * noise * (1.2 * freedom + 5.0 * (2.0 * freedom).sqrt()) {
                return false;
            }
            parabolas.push((first, parabola));
        }
        for (t, count) in basis.gauss_nodes() {
            out.data.push(
                t,
                &parabolas.iter().map(|(first, parabola)| first + basis.eval(parabola, t).0).collect::<Vec<_>>(),
            );
            out.counts.push(count);
        }
        true
    }
}
