//! The circle through tracked points, of which the tracker may have lost some.

use hamfit_core::NORMAL_MEDIAN;

/// The steps that refine the centre of a circle.
const REFINEMENTS: usize = 20;
/// The triples of points whose circles are tried, and the most points that judge each.
const TRIPLES: usize = 200;
const JUDGES: usize = 1000;
/// A point is lost if it is off the circle by this many deviations of the noise, and by this share of the figure's size.
const LOST_DEVIATIONS: f64 = 6.0;
const LOST_SHARE: f64 = 0.05;
/// The share of the points at each end of an axis that does not count for that size.
const TAIL: f64 = 0.1;

/// The circle on which some points lie.
#[derive(Debug, Clone, Copy)]
pub struct Circle {
    /// Its centre.
    pub centre: [f64; 2],
    /// Its radius.
    pub radius: f64,
    /// The root mean square distance from it of the points that are not lost.
    pub scatter: f64,
    /// The share of the points that are lost.
    pub lost: f64,
    /// The distance from it beyond which a point is lost.
    tolerance: f64,
}

fn known(points: &[[f64; 2]]) -> Vec<[f64; 2]> {
    let all = points.iter().copied();
    all.filter(|[x, y]| (x + y).is_finite()).collect()
}

fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), x| (sum + x, count + 1.0));
    sum / count
}

/// The value that this `share` of `values` lie below. NaN if there are none.
fn quantile(values: impl Iterator<Item = f64>, share: f64) -> f64 {
    let mut values: Vec<f64> = values.collect();
    if values.is_empty() {
        return f64::NAN;
    }
    let place = (share * values.len() as f64) as usize;
    *values.select_nth_unstable_by(place, f64::total_cmp).1
}

fn distance(a: [f64; 2], b: [f64; 2]) -> f64 {
    (a[0] - b[0]).hypot(a[1] - b[1])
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
    /// The circle about `centre` that is nearest to all of `points`.
    fn about_all(centre: [f64; 2], points: &[[f64; 2]]) -> Self {
        let distances = || points.iter().map(|&point| distance(point, centre));
        let radius = mean(distances());
        Self {
            centre,
            radius,
            scatter: mean(distances().map(|distance| (distance - radius).powi(2))).sqrt(),
            lost: 0.0,
            tolerance: f64::INFINITY,
        }
    }

    /// Kåsa's circle, from x² + y² = 2 a x + 2 b y + c.
    fn algebraic(points: &[[f64; 2]]) -> Self {
        let row = |&[x, y]: &[f64; 2]| [x, y, (x * x + y * y) / 2.0];
        Self::about_all(plane(&points.iter().map(row).collect::<Vec<_>>()), points)
    }

    /// The nearest circle to all of `points`. Kåsa's is too small for a noisy arc, so Gauss–Newton steps on the
    /// distances follow.
    fn through_all(points: &[[f64; 2]]) -> Self {
        let mut best = Self::algebraic(points);
        for _ in 0..REFINEMENTS {
            let [a, b] = best.centre;
            let direction = |&[x, y]: &[f64; 2]| {
                let distance = (x - a).hypot(y - b);
                [(x - a) / distance, (y - b) / distance, distance]
            };
            let step = plane(&points.iter().map(direction).collect::<Vec<_>>());
            let next = Self::about_all([a + step[0], b + step[1]], points);
            if next.scatter < best.scatter {
                best = next;
            } else {
                break;
            }
        }
        best
    }

    fn miss(&self, point: [f64; 2]) -> f64 {
        (distance(point, self.centre) - self.radius).abs()
    }

    fn points_within(&self, tolerance: f64, points: &[[f64; 2]]) -> Vec<[f64; 2]> {
        let all = points.iter().copied();
        all.filter(|&point| self.miss(point) <= tolerance).collect()
    }

    /// Whether `point` is so far off the circle that the tracker must have followed something else.
    pub fn has_lost(&self, point: [f64; 2]) -> bool {
        self.miss(point) > self.tolerance
    }

    /// The circle about `centre` that is nearest to those of `points` that are not lost.
    pub fn about(centre: [f64; 2], points: &[[f64; 2]]) -> Self {
        let points = known(points);
        let distances = || points.iter().map(|&point| distance(point, centre));
        let mut circle = Self::about_all(centre, &[]);
        circle.radius = quantile(distances(), 0.5);
        let misses = points.iter().map(|&point| circle.miss(point));
        let noise = quantile(misses, 0.5) / NORMAL_MEDIAN;
        let tolerance = (LOST_DEVIATIONS * noise).max(LOST_SHARE * circle.radius);
        let kept = circle.points_within(tolerance, &points);
        Self {
            tolerance,
            lost: 1.0 - kept.len() as f64 / points.len() as f64,
            ..Self::about_all(centre, &kept)
        }
    }

    /// The nearest of all circles to those of `points` that are not lost. Points on a line give NaN.
    ///
    /// Least squares would follow a few lost points far away. So it starts from that circle through three points
    /// which has the least sum of squares when each is cut off at a tolerance (Torr and Zisserman's MSAC).
    pub fn through(points: &[[f64; 2]]) -> Self {
        let points = known(points);
        let mut best = Self::through_all(&points);
        if points.len() <= 3 {
            return best;
        }
        let span = |axis: usize| {
            let values = || points.iter().map(|point| point[axis]);
            quantile(values(), 1.0 - TAIL) - quantile(values(), TAIL)
        };
        let size = span(0).hypot(span(1));
        let judges: Vec<[f64; 2]> = points
            .iter()
            .copied()
            .step_by(points.len().div_ceil(JUDGES))
            .collect();
        // Irrational strides spread the triples evenly over the recording.
        let strides = [2.0, 3.0, 5.0].map(f64::sqrt);
        let pick = |share: f64| points[(share.fract() * points.len() as f64) as usize];
        let mut circles = vec![best];
        for k in 1..=TRIPLES {
            circles.push(Self::algebraic(
                &strides.map(|stride| pick(k as f64 * stride)),
            ));
        }
        circles.retain(|circle| circle.radius.is_finite());
        let median_miss =
            |circle: &Self| quantile(judges.iter().map(|&point| circle.miss(point)), 0.5);
        let noise = circles.iter().map(median_miss).fold(f64::NAN, f64::min) / NORMAL_MEDIAN;
        let tolerance = (LOST_DEVIATIONS * noise).max(LOST_SHARE * size);
        let cost = |circle: &Self| {
            let misses = judges
                .iter()
                .map(|&point| circle.miss(point).min(tolerance));
            misses.map(|miss| miss * miss).sum::<f64>()
        };
        let mut least = f64::INFINITY;
        for circle in circles {
            let own = cost(&circle);
            if own < least {
                least = own;
                best = circle;
            }
        }
        for _ in 0..2 {
            best = Self::through_all(&best.points_within(tolerance, &points));
        }
        Self::about(best.centre, &points)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn arc(count: i32) -> Vec<[f64; 2]> {
        let point = |n: i32| {
            let angle = 0.3 * f64::from(n).sin();
            let radius = 2.0 + 0.005 * f64::from(n * n).sin();
            [5.0 + radius * angle.sin(), 1.0 - radius * angle.cos()]
        };
        (0..count).map(point).collect()
    }

    #[test]
    fn the_centre_of_a_short_noisy_arc_is_found() {
        let circle = Circle::through(&arc(4000));
        assert!(
            (circle.radius - 2.0).abs() < 0.01 && (circle.centre[0] - 5.0).abs() < 1e-3,
            "{circle:?}"
        );
    }

    #[test]
    fn lost_points_do_not_move_the_centre() {
        let scattered = |n: usize| [5.0 + 3.0 * (n as f64).sin(), 3.0 * (1.7 * n as f64).cos()];
        for is_stuck in [false, true] {
            let mut points = arc(4000);
            for n in (0..points.len()).step_by(13) {
                points[n] = if is_stuck { [0.0; 2] } else { scattered(n) };
            }
            let circle = Circle::through(&points);
            assert!(distance(circle.centre, [5.0, 1.0]) < 0.03, "{circle:?}");
            assert!(circle.has_lost([0.0; 2]) && !circle.has_lost(points[1]));
        }
    }
}
