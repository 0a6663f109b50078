//! Whether positions are those of bodies in space.
//!
//! Forces that depend on distance alone keep the angular momentum of a body about a centre, or else the
//! total momentum of all bodies along every axis, with the same masses.

use crate::motion::Motion;
use crate::statistics::{deviation, explain, mean, root_mean_square};

/// A quantity is kept if it changes by less than this share of what other forces would do to it.
const KEPT: f64 = 0.05;
/// An orbit has at least this share of the angular momentum of a circle. A swing along a line has none.
const ROUND: f64 = 0.1;
/// The changes of velocity are taken over this many rows, where the runs allow it.
const LAGS: [usize; 2] = [4, 1];

fn norm(axes: &[Vec<f64>]) -> Vec<f64> {
    (0..axes[0].len())
        .map(|n| axes.iter().map(|x| x[n] * x[n]).sum::<f64>().sqrt())
        .collect()
}

/// Whether the body with positions `q` and velocities `v` circles the origin.
fn orbits(motion: &Motion<'_>, q: &[Vec<f64>], v: &[Vec<f64>]) -> bool {
    let grid = motion.grid;
    let planes = (0..q.len()).flat_map(|a| (0..a).map(move |b| (a, b)));
    let moment = |(a, b): (usize, usize)| {
        (0..grid.len())
            .map(|n| q[a][n] * v[b][n] - q[b][n] * v[a][n])
            .collect()
    };
    let moments: Vec<Vec<f64>> = planes.map(moment).collect();
    let radius = norm(q);
    let times_radius = |x: Vec<f64>| root_mean_square(&crate::statistics::product(&x, &radius));
    let circle = times_radius(norm(v));
    let is_central = LAGS.into_iter().any(|lag| {
        let changes = |axes: &[Vec<f64>]| {
            norm(
                &axes
                    .iter()
                    .map(|x| grid.changes(x, lag))
                    .collect::<Vec<_>>(),
            )
        };
        root_mean_square(&changes(&moments)) < KEPT * times_radius(changes(v))
    });
    // Two weakly coupled swings pass for a central force at any moment, but not over a beat.
    let wander = |rows: &std::ops::Range<usize>| {
        moments
            .iter()
            .map(|x| deviation(&x[rows.clone()]).powi(2))
            .sum::<f64>()
    };
    let wanders: Vec<f64> = grid
        .pieces
        .iter()
        .map(|piece| wander(&piece.rows))
        .collect();
    is_central
        && mean(&wanders).sqrt() < KEPT * circle
        && root_mean_square(&norm(&moments)) > ROUND * circle
}

/// Whether the bodies push each other alone.
fn keeps_momentum(motion: &Motion<'_>, count: usize, space: usize) -> bool {
    LAGS.into_iter().any(|lag| {
        let pushes = |axes: &[Vec<f64>]| {
            axes.iter()
                .flat_map(|v| motion.grid.changes(v, lag))
                .collect::<Vec<_>>()
        };
        let bodies: Vec<Vec<f64>> = motion.v[..count].chunks(space).map(pushes).collect();
        explain(&bodies[0], &bodies[1..])
            .is_some_and(|fit| fit.share < KEPT && fit.factors.iter().all(|&mass| mass < 0.0))
    })
}

/// Bodies that the first positions belong to.
pub(crate) struct Bodies {
    pub(crate) space: usize,
    /// The positions that are theirs.
    pub(crate) positions: usize,
    pub(crate) evidence: &'static str,
}

pub(crate) fn find(motion: &Motion<'_>) -> Option<Bodies> {
    for space in [3, 2] {
        for count in (1..=motion.count() / space).rev() {
            let positions = count * space;
            let bodies = motion.q[..positions]
                .chunks(space)
                .zip(motion.v.chunks(space));
            let orbiting: Vec<bool> = bodies.map(|(q, v)| orbits(motion, q, v)).collect();
            // The centre itself and a moon need not circle the origin, but the last body must.
            let most_orbit = 2 * orbiting.iter().filter(|&&orbits| orbits).count() > count;
            let evidence = if most_orbit && orbiting[count - 1] {
                "the angular momentum about the origin is kept"
            } else if count > 1 && keeps_momentum(motion, positions, space) {
                "the total momentum is kept along every axis"
            } else {
                continue;
            };
            return Some(Bodies {
                space,
                positions,
                evidence,
            });
        }
    }
    None
}
