//! Shooting with no Jacobian by the start.
//!
//! Over a short window, an error in the start moves each coordinate almost as in free flight: by δx + t δv. So a straight
//! line through a coordinate's residuals tells its own correction. The window is shot from the measured state, corrected
//! in that way, and shot again; a second line takes out what is left. The changes by the parameters go through the same
//! steps, and so stay the derivatives of the residuals.

use std::ops::Range;

use hamfit_pairs::{Diverged, Phase};
use hamfit_solve::Rows;

use super::{Solved, Trial, middle};

/// The most corrections of velocities that were not measured.
const MOST_CORRECTIONS: usize = 12;
/// They end once they move the positions by less than this share of the noise.
const CORRECTED: f64 = 0.1;

/// Adds `factor` times coordinate `from` of `source`, with its changes, to coordinate `to` of `target`.
fn add(target: &mut Phase, to: usize, factor: f64, source: &Phase, from: usize) {
    target.state[to] += factor * source.state[from];
    for (sum, change) in target
        .changes_of_mut(to)
        .iter_mut()
        .zip(source.changes_of(from))
    {
        *sum += factor * change;
    }
}

impl Trial<'_> {
    /// The motion from `start` in each frame of `window`, less what was measured there.
    fn misses(&self, window: &Range<usize>, start: &Phase) -> Result<Vec<Phase>, Diverged> {
        let mut misses = vec![Phase::default(); window.len()];
        self.shoot(window, start, |n, phase| {
            let miss = &mut misses[n - window.start];
            miss.clone_from(phase);
            for (value, measured) in miss
                .state
                .iter_mut()
                .zip(self.frames.state(n))
                .filter(|(_, measured)| !measured.is_nan())
            {
                *value -= measured;
            }
        })?;
        Ok(misses)
    }

    /// The time of frame `n` since the middle of `window`.
    fn elapsed(&self, window: &Range<usize>, n: usize) -> f64 {
        self.frames.times[n] - self.frames.times[middle(window)]
    }

    /// The δx and δv of each coordinate that fit its `misses` best, by weighted least squares.
    fn lines(&self, window: &Range<usize>, misses: &[Phase]) -> Phase {
        let d = self.frames.dim() / 2;
        let mut lines = Phase::new(&vec![0.0; 2 * d], misses[0].width());
        for i in (0..d).filter(|&i| self.frames.channels[i].is_some()) {
            let weight = |n: usize, i: usize| self.weights.of(self.frames, n, i).powi(2);
            let total: f64 = window.clone().map(|n| weight(n, i)).sum();
            let mean_time = window
                .clone()
                .map(|n| weight(n, i) * self.elapsed(window, n))
                .sum::<f64>()
                / total;
            let lever = |n: usize| self.elapsed(window, n) - mean_time;
            let information: f64 = window
                .clone()
                .map(|n| weight(n, i) * lever(n).powi(2) + weight(n, d + i))
                .sum();
            for (n, miss) in window.clone().zip(misses) {
                let by_position = weight(n, i) * lever(n) / information;
                let by_velocity = weight(n, d + i) / information;
                add(&mut lines, d + i, by_position, miss, i);
                add(&mut lines, d + i, by_velocity, miss, d + i);
                add(
                    &mut lines,
                    i,
                    weight(n, i) / total - mean_time * by_position,
                    miss,
                    i,
                );
                add(&mut lines, i, -mean_time * by_velocity, miss, d + i);
            }
        }
        lines
    }

    /// The measured state in the middle of `window`. Velocities that were not measured are found, from those of `guess`.
    fn measured_start(&self, window: &Range<usize>, guess: &[f64]) -> Result<Vec<f64>, Diverged> {
        let measured = self.frames.state(middle(window));
        let hidden: Vec<usize> = (0..measured.len())
            .filter(|&i| measured[i].is_nan())
            .collect();
        let mut start = measured.to_vec();
        for &i in &hidden {
            start[i] = guess[i];
        }
        let span = self.elapsed(window, window.end - 1);
        for _ in (0..MOST_CORRECTIONS).filter(|_| !hidden.is_empty()) {
            let lines = self.lines(window, &self.misses(window, &Phase::new(&start, 0))?);
            let mut square = 0.0;
            for &i in &hidden {
                start[i] -= lines.state[i];
                square += (span
                    * lines.state[i]
                    * self
                        .weights
                        .of(self.frames, window.start, i - start.len() / 2))
                .powi(2);
            }
            if square < CORRECTED.powi(2) * hidden.len() as f64 {
                break;
            }
        }
        Ok(start)
    }

    /// That state after its first correction, with its changes by the parameters.
    fn corrected_start(&self, window: &Range<usize>, guess: &[f64]) -> Result<Phase, Diverged> {
        let mut start = Phase::new(&self.measured_start(window, guess)?, self.free);
        let lines = self.lines(window, &self.misses(window, &start)?);
        for i in 0..self.frames.dim() {
            add(&mut start, i, -1.0, &lines, i);
        }
        Ok(start)
    }

    pub(super) fn locally(
        &self,
        window: &Range<usize>,
        guess: &[f64],
        rows: &mut Rows,
    ) -> Result<Solved, Diverged> {
        let d = self.frames.dim() / 2;
        let misses = self.misses(window, &self.corrected_start(window, guess)?)?;
        let lines = self.lines(window, &misses);

        let mut solved = Solved {
            frames: window.clone(),
            ..Solved::default()
        };
        for (n, mut miss) in window.clone().zip(misses) {
            for (i, &measured) in self.frames.state(n).iter().enumerate() {
                add(&mut miss, i, -1.0, &lines, i);
                if i < d {
                    add(&mut miss, i, -self.elapsed(window, n), &lines, d + i);
                }
                let value = miss.state[i];
                solved.path.push(if measured.is_nan() {
                    value
                } else {
                    measured + value
                });
                solved
                    .residuals
                    .push(if measured.is_nan() { f64::NAN } else { value });
                let weight = self.weights.of(self.frames, n, i);
                if weight > 0.0 {
                    rows.push(weight, &[&miss.changes_of(i)[..self.free], &[value]]);
                }
            }
        }
        Ok(solved)
    }
}
