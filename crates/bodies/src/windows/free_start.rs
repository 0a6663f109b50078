//! Shooting with every coordinate of the start fitted, and then eliminated from the rows.

use std::ops::Range;

use hamfit_pairs::{Diverged, Phase};
use hamfit_solve::{Rows, Triangle};

use super::{Solved, Trial};

/// The most steps of Gauss–Newton on one start. They are not damped: in a curved valley the first often goes uphill.
const MOST_STEPS: usize = 8;
/// A start is found once a step would lower the cost by less than this share. The linear model knows the rest.
const FOUND: f64 = 0.01;

/// A window from one start.
struct Shot {
    /// Its unknowns are the start's, and then the parameters.
    triangle: Triangle,
    solved: Solved,
}

impl Trial<'_> {
    /// The coordinates of a start that are fitted.
    fn moving(&self) -> Vec<usize> {
        let d = self.frames.dim() / 2;
        (0..2 * d)
            .filter(|i| self.frames.channels[i % d].is_some())
            .collect()
    }

    fn shot(
        &self,
        window: &Range<usize>,
        start: &[f64],
        moving: &[usize],
    ) -> Result<Shot, Diverged> {
        let dim = start.len();
        let mut phase = Phase::new(start, self.free + moving.len());
        for (k, &i) in moving.iter().enumerate() {
            phase.changes_of_mut(i)[self.free + k] = 1.0;
        }
        let mut rows = Rows::new(moving.len() + self.free);
        let mut path = vec![0.0; window.len() * dim];
        let mut residuals = path.clone();
        self.shoot(window, &phase, |n, phase| {
            let first = (n - window.start) * dim;
            path[first..][..dim].copy_from_slice(&phase.state);
            for (i, measured) in self.frames.state(n).iter().enumerate() {
                let residual = phase.state[i] - measured;
                residuals[first + i] = residual;
                let weight = self.weights.of(self.frames, n, i);
                if weight > 0.0 {
                    let (by_parameters, by_start) = phase.changes_of(i).split_at(self.free);
                    rows.push(
                        weight,
                        &[&by_start[..moving.len()], by_parameters, &[residual]],
                    );
                }
            }
        })?;
        let triangle = Some(rows.finish())
            .filter(Triangle::is_finite)
            .ok_or(Diverged)?;
        Ok(Shot {
            triangle,
            solved: Solved {
                frames: window.clone(),
                residuals,
                path,
                is_lost: true,
                ..Solved::default()
            },
        })
    }

    pub(super) fn with_free_start(
        &self,
        window: &Range<usize>,
        start: &[f64],
        rows: &mut Rows,
    ) -> Result<Solved, Diverged> {
        let moving = self.moving();
        let mut start = start.to_vec();
        let mut best = self.shot(window, &start, &moving)?;
        let mut step = best.triangle.step_of_first(moving.len());
        for _ in 0..MOST_STEPS {
            // Each unknown of a start that is off by a tenth of its error would gain a hundredth.
            if step.gain < FOUND * (best.triangle.cost() + moving.len() as f64) {
                best.solved.is_lost = false;
                break;
            }
            for (&i, change) in moving.iter().zip(&step.changes) {
                start[i] += change;
            }
            let Ok(next) = self.shot(window, &start, &moving) else {
                break;
            };
            step = next.triangle.step_of_first(moving.len());
            if next.triangle.cost() < best.triangle.cost() {
                best = next;
            }
        }

        let Shot {
            triangle,
            mut solved,
        } = best;
        for j in moving.len()..triangle.unknowns() {
            let changes = triangle.solve((0..moving.len()).map(|i| -triangle.row(i)[j]).collect());
            let mut drift = vec![0.0; start.len()];
            for (&i, change) in moving.iter().zip(changes) {
                drift[i] = change;
            }
            solved.drifts.push(drift);
        }
        rows.merge(&triangle.trailing(moving.len()));
        if solved.is_lost {
            // What a better start was expected to gain has not been gained.
            rows.push(
                1.0,
                &[
                    &vec![0.0; self.free],
                    &[triangle.step_of_first(moving.len()).gain.sqrt()],
                ],
            );
        }
        Ok(solved)
    }
}
