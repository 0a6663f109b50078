//! Tracked points that swing about a pivot, as angles.

use crate::{Circle, Dataset, Error, Source};

/// A link whose length scatters by more than this share is no link.
const MOST_SCATTER: f64 = 0.15;
/// Nor is one from which more than one point in this many is lost.
const LOST_ONE_IN: usize = 4;

impl Dataset {
    /// The point in columns `first` and `first + 1`, in each row.
    fn points(&self, first: usize) -> Vec<[f64; 2]> {
        let data = &self.trajectories;
        (0..data.times().len())
            .map(|n| [data.row(n)[first], data.row(n)[first + 1]])
            .collect()
    }

    /// The pivot in each row, for the point in column `first`. Each file may have its own fixed one.
    fn pivots(&mut self, first: usize) -> Vec<[f64; 2]> {
        if !self.columns.pivot.is_empty() {
            return self.points(first - 2);
        }
        let points = self.points(first);
        let mut pivots = Vec::new();
        for rows in self.file_rows() {
            let centre = self
                .columns
                .pivot_at
                .unwrap_or_else(|| Circle::through(&points[rows.clone()]).centre);
            pivots.resize(rows.end, centre);
        }
        self.fitted_pivot = pivots.first().copied();
        pivots
    }

    /// Replaces the columns of tracked points by the angle of each link from the negative y axis.
    pub(crate) fn swing_to_angles(&mut self) -> Result<(), Error> {
        let links = self.columns.swing.len() / 2;
        if links == 0 {
            return Ok(());
        }
        let first = self.names.len() - 2 * links;
        let mut from = self.pivots(first);
        let mut angles = Vec::new();
        let mut names = Vec::new();
        for link in 0..links {
            let column = first + 2 * link;
            let mut to = self.points(column);
            let mut arms: Vec<[f64; 2]> = to
                .iter()
                .zip(&from)
                .map(|(to, from)| [to[0] - from[0], to[1] - from[1]])
                .collect();
            let circle = Circle::about([0.0; 2], &arms);
            let Circle {
                radius, scatter, ..
            } = circle;
            let lost: Vec<usize> = (0..arms.len())
                .filter(|&n| circle.has_lost(arms[n]))
                .collect();
            let point = format!("(`{}`, `{}`)", self.names[column], self.names[column + 1]);
            if scatter.is_nan()
                || scatter >= MOST_SCATTER * radius
                || LOST_ONE_IN * lost.len() > arms.len()
            {
                let problem = format!(
                    "the point {point} does not keep its distance from the pivot or the point before it; list the \
                     points from the pivot outward, and give the pivot with --pivot or --pivot-at"
                );
                return Err(Error::new(&self.files, problem));
            }
            names.push(if links == 1 {
                "theta".to_owned()
            } else {
                format!("theta{}", link + 1)
            });
            let pivot = match self.fitted_pivot.filter(|_| link == 0) {
                Some([x, y]) => format!("({x:.4}, {y:.4})"),
                None => if link == 0 {
                    "the pivot"
                } else {
                    "the point before"
                }
                .to_owned(),
            };
            self.notes.push(format!(
                "`{}` is the angle of {point} about {pivot}, from the negative y axis; the link's length is {radius:.4} ± {scatter:.4}",
                names[link]
            ));
            if let Some(&first) = lost.first() {
                self.notes.push(format!(
                    "in {} row(s) the point {point} is far from that distance, and counts as lost; the first is at the time {}",
                    lost.len(),
                    hamfit_core::significant(self.trajectories.times()[first], 6)
                ));
            }
            for n in lost {
                arms[n] = [f64::NAN; 2];
                to[n] = [f64::NAN; 2];
            }
            angles.push(arms.iter().map(|[x, y]| x.atan2(-y)).collect::<Vec<_>>());
            from = to;
        }
        let kept = self.positions;
        let data = &self.trajectories;
        self.trajectories = data.with_values(kept + links, |n, i| {
            if i < kept {
                data.row(n)[i]
            } else {
                angles[i - kept][n]
            }
        });
        self.names.splice(kept.., names);
        self.sources.splice(
            kept..,
            (0..links).map(|_| Source {
                written_unit: "rad".to_owned(),
                number: 0,
                unit: "rad".to_owned(),
            }),
        );
        self.positions += links;
        Ok(())
    }
}
