//! Where a position may rebound from a wall.

use crate::Recording;

/// A wall is hit more than once.
const FEWEST_IMPACTS: usize = 2;
/// At a corner the slope changes this many times more than it does two rows before and after.
const SHARP: f64 = 2.0;

impl Recording {
    /// The ends of the range of position `i` at which its path has corners. Each comes with the sign of the side that is free.
    pub fn walls(&self, i: usize) -> Vec<(f64, f64)> {
        let series = &self.series;
        let slope = |n: usize| {
            (series.value(n + 1, i) - series.value(n, i)) / (series.time(n + 1) - series.time(n))
        };
        let bend = |n: usize| slope(n) - slope(n - 1);
        let inner = self
            .training
            .iter()
            .flat_map(|rows| rows.start + 3..rows.end.saturating_sub(3));
        let rows: Vec<usize> = inner.collect();
        let mut walls = Vec::new();
        for sign in [1.0, -1.0] {
            let height = |n: usize| sign * series.value(n, i);
            let is_turn = |&n: &usize| height(n) < height(n - 1) && height(n) <= height(n + 1);
            let mut turns: Vec<usize> = rows.iter().copied().filter(is_turn).collect();
            turns.sort_by(|&a, &b| height(a).total_cmp(&height(b)));
            turns.truncate(2 * FEWEST_IMPACTS);
            let is_corner =
                |&&n: &&usize| sign * bend(n) > SHARP * bend(n - 2).abs().max(bend(n + 2).abs());
            if turns.iter().filter(is_corner).count() >= FEWEST_IMPACTS {
                walls.push((series.value(turns[0], i), sign));
            }
        }
        walls
    }
}
