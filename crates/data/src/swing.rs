//! Tracked points that swing about a pivot, as angles.

use crate::Source;
use crate::{Dataset, Error};

/// A link whose length scatters by more than this share is no link.
const MOST_SCATTER: f64 = 0.15;
/// The steps that refine the centre of a circle.
const REFINEMENTS: usize = 20;

/// The circle on which some points lie.
#[derive(Debug, Clone, Copy)]
pub struct Circle {
    /// Its centre.
    pub centre: [f64; 2],
    /// Its radius.
    pub radius: f64,
    /// The root mean square distance of the points from it.
    pub scatter: f64,
}

fn is_known(point: &&[f64; 2]) -> bool {
    (point[0] + point[1]).is_finite()
}

fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), x| (sum + x, count + 1.0));
    sum / count
}

/// The a and b for which a x + b y + c is nearest to z, over the `rows` (x, y, z).
fn plane(rows: &[[f64; 3]]) -> [f64; 2] {
    let middle = [0, 1, 2].map(|i| mean(rows.iter().map(|row| row[i])));
    let moment = |i: usize, j: usize| {
        mean(
            rows.iter()
                .map(|row| (row[i] - middle[i]) * (row[j] - middle[j])),
        )
    };
    let [xx, xy, yy, xz, yz] = [(0, 0), (0, 1), (1, 1), (0, 2), (1, 2)].map(|(i, j)| moment(i, j));
    [xz * yy - yz * xy, yz * xx - xz * xy].map(|numerator| numerator / (xx * yy - xy * xy))
}

impl Circle {
    /// The circle about `centre` that is nearest to `points`.
    pub fn about(centre: [f64; 2], points: &[[f64; 2]]) -> Self {
        let distances = || {
            points
                .iter()
                .filter(is_known)
                .map(|[x, y]| (x - centre[0]).hypot(y - centre[1]))
        };
        let radius = mean(distances());
        Self {
            centre,
            radius,
            scatter: mean(distances().map(|distance| (distance - radius).powi(2))).sqrt(),
        }
    }

    /// The nearest of all circles. The first guess is that of Kåsa, from x² + y² = 2 a x + 2 b y + c. It is too small
    /// for a noisy arc, so Gauss–Newton steps on the distances follow. Points on a line give NaN.
    pub fn through(points: &[[f64; 2]]) -> Self {
        let known = || points.iter().filter(is_known);
        let squares: Vec<[f64; 3]> = known()
            .map(|&[x, y]| [x, y, (x * x + y * y) / 2.0])
            .collect();
        let mut best = Self::about(plane(&squares), points);
        for _ in 0..REFINEMENTS {
            let [a, b] = best.centre;
            let direction = |&[x, y]: &[f64; 2]| {
                let distance = (x - a).hypot(y - b);
                [(x - a) / distance, (y - b) / distance, distance]
            };
            let step = plane(&known().map(direction).collect::<Vec<_>>());
            let next = Self::about([a + step[0], b + step[1]], points);
            if next.scatter < best.scatter {
                best = next;
            }
        }
        best
    }
}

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
            let to = self.points(column);
            let arms: Vec<[f64; 2]> = to
                .iter()
                .zip(&from)
                .map(|(to, from)| [to[0] - from[0], to[1] - from[1]])
                .collect();
            let Circle {
                radius, scatter, ..
            } = Circle::about([0.0; 2], &arms);
            let point = format!("(`{}`, `{}`)", self.names[column], self.names[column + 1]);
            if scatter.is_nan() || scatter >= MOST_SCATTER * radius {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_centre_of_a_short_noisy_arc_is_found() {
        let point = |n: i32| {
            let angle = 0.3 * f64::from(n).sin();
            let radius = 2.0 + 0.005 * f64::from(n * n).sin();
            [5.0 + radius * angle.sin(), 1.0 - radius * angle.cos()]
        };
        let circle = Circle::through(&(0..4000).map(point).collect::<Vec<_>>());
        assert!(
            (circle.radius - 2.0).abs() < 0.01 && (circle.centre[0] - 5.0).abs() < 1e-3,
            "{circle:?}"
        );
    }
}
