//! Where a position may rebound from a wall.

use crate::Recording;

/// A wall is hit more than once, and then the position turns this many times more sharply than its median bend.
const FEWEST_IMPACTS: usize = 2;
const SHARP: f64 = 2.0;

impl Recording {
    /// The ends of the range of position `i` at which its path has corners. Each comes with the sign of the side that is free.
    pub fn walls(&self, i: usize) -> Vec<(f64, f64)> {
        let series = &self.series;
        // The value in each row, and the change of slope there.
        let mut bends = Vec::new();
        for n in self
            .training
            .iter()
            .flat_map(|rows| rows.start + 1..rows.end.saturating_sub(1))
        {
            let slope = |n: usize| {
                (series.value(n + 1, i) - series.value(n, i))
                    / (series.time(n + 1) - series.time(n))
            };
            let bend = slope(n) - slope(n - 1);
            if bend.is_finite() {
                bends.push((series.value(n, i), bend));
            }
        }
        let usual =
            crate::median(bends.iter().map(|(_, bend)| bend.abs()).collect()).unwrap_or(0.0);
        let mut walls = Vec::new();
        for sign in [1.0, -1.0] {
            bends.sort_by(|a, b| (sign * a.0).total_cmp(&(sign * b.0)));
            let nearest = &bends[..(2 * FEWEST_IMPACTS).min(bends.len())];
            if nearest
                .iter()
                .filter(|(_, bend)| sign * bend > SHARP * usual)
                .count()
                >= FEWEST_IMPACTS
            {
                walls.push((nearest[0].0, sign));
            }
        }
        walls
    }
}
