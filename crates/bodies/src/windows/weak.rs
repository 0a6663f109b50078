//! The weak form: a smooth mean of the accelerations must equal that which the positions show.
//!
//! Around each inner frame, with intervals h₋ and h₊, Numerov's rule says to fourth order that
//!
//! (x₊ − x)/h₊ − (x − x₋)/h₋ = w₋ a₋ + w a + w₊ a₊.
//!
//! Friction adds −γ (x₊ − x₋)/2 on the right, which holds to second order.
//!
//! A window sums these with weights that rise and fall smoothly, so that most of the noise in x cancels.

use std::ops::Range;

use hamfit_pairs::{Neighbours, Phase};
use hamfit_solve::Rows;

use super::{Solved, Trial};
use crate::Frames;

/// The factors of each frame of a window: on the positions for their mean acceleration and for their mean velocity, and on
/// the accelerations. The last sum to one.
pub(crate) struct Stencil {
    pub(crate) positions: Vec<f64>,
    velocities: Vec<f64>,
    accelerations: Vec<f64>,
}

impl Stencil {
    pub(crate) fn new(times: &[f64]) -> Self {
        let last = times.len() - 1;
        let mut positions = vec![0.0; times.len()];
        let mut velocities = positions.clone();
        let mut accelerations = positions.clone();
        for n in 1..last {
            let share = (times[n] - times[0]) / (times[last] - times[0]);
            let bump = (share * (1.0 - share)).powi(2);
            let before = times[n] - times[n - 1];
            let after = times[n + 1] - times[n];
            accelerations[n] += bump * (before + after) / 2.0;
            velocities[n + 1] += bump / 2.0;
            velocities[n - 1] -= bump / 2.0;
            for (side, near, far) in [(n - 1, before, after), (n + 1, after, before)] {
                let weight = (near * near + near * far - far * far) / (12.0 * near);
                accelerations[side] += bump * weight;
                accelerations[n] -= bump * weight;
                positions[side] += bump / near;
                positions[n] -= bump / near;
            }
        }
        let total: f64 = accelerations.iter().sum();
        for factor in positions
            .iter_mut()
            .chain(&mut velocities)
            .chain(&mut accelerations)
        {
            *factor /= total;
        }
        Self {
            positions,
            velocities,
            accelerations,
        }
    }
}

/// The sum of position `i` over `window`, with these `factors`, whose own sum is zero.
fn weighted_sum(factors: &[f64], frames: &Frames, window: &Range<usize>, i: usize) -> f64 {
    let first = frames.state(window.start)[i];
    window
        .clone()
        .zip(factors)
        .map(|(n, factor)| factor * (frames.state(n)[i] - first))
        .sum()
}

/// For each channel of positions, the root mean square of the mean accelerations in `windows`. Others get a one.
pub(crate) fn weak_signal(frames: &Frames, windows: &[Range<usize>]) -> Vec<f64> {
    let mut sums = vec![[0.0; 2]; frames.channel_count()];
    for window in windows {
        let stencil = Stencil::new(&frames.times[window.clone()]);
        for i in 0..frames.dim() / 2 {
            if let Some(channel) = frames.channels[i] {
                sums[channel][0] += weighted_sum(&stencil.positions, frames, window, i).powi(2);
                sums[channel][1] += 1.0;
            }
        }
    }
    sums.iter()
        .map(|&[sum, count]| if sum > 0.0 { (sum / count).sqrt() } else { 1.0 })
        .collect()
}

impl Trial<'_> {
    pub(super) fn weak(&self, window: &Range<usize>, rows: &mut Rows) -> Solved {
        let frames = self.frames;
        let stencil = Stencil::new(&frames.times[window.clone()]);
        let mut mean = Phase::new(&vec![0.0; frames.dim() / 2], self.free);
        let mut pull = mean.clone();
        let mut neighbours = Neighbours::default();
        for (n, factor) in window.clone().zip(&stencil.accelerations) {
            self.forces.accelerate(
                frames.positions(n),
                &[],
                &mut neighbours,
                &mut pull.state,
                &mut pull.changes,
            );
            for (sums, parts) in [
                (&mut mean.state, &pull.state),
                (&mut mean.changes, &pull.changes),
            ] {
                for (sum, part) in sums.iter_mut().zip(parts) {
                    *sum += factor * part;
                }
            }
        }
        if let Some(budget) = self.stepping.budget {
            budget.spend(neighbours.take_work());
        }
        for i in (0..mean.state.len()).filter(|_| !self.forces.law().friction.is_empty()) {
            let velocity = weighted_sum(&stencil.velocities, frames, window, i);
            let (gamma, column) = self.forces.friction_of(i / 3);
            mean.state[i] -= gamma * velocity;
            if let Some(column) = column {
                mean.changes_of_mut(i)[column] -= velocity;
            }
        }
        let mut residuals = Vec::new();
        for (i, a) in mean.state.iter().enumerate() {
            residuals.push(a - weighted_sum(&stencil.positions, frames, window, i));
            let weight = self.weights.of(frames, window.start, i);
            if weight > 0.0 {
                rows.push(weight, &[&mean.changes_of(i)[..self.free], &residuals[i..]]);
            }
        }
        Solved {
            frames: window.clone(),
            residuals,
            ..Solved::default()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stencil_is_exact_for_a_quartic_at_uneven_times() {
        let times = [0.0, 0.3, 0.5, 0.9, 1.0, 1.4];
        let Stencil {
            positions,
            accelerations,
            velocities,
        } = Stencil::new(&times);
        let mean = |factors: &[f64], f: fn(f64) -> f64| {
            factors
                .iter()
                .zip(times)
                .map(|(factor, t)| factor * f(t))
                .sum::<f64>()
        };
        assert!(
            (mean(&positions, |t| t.powi(4) - t.powi(3) + t + 2.0)
                - mean(&accelerations, |t| 12.0 * t * t - 6.0 * t))
            .abs()
                < 1e-12
        );
        let even = Stencil::new(&[0.0, 0.5, 1.0]);
        assert_eq!(even.velocities, [-1.0, 0.0, 1.0]);
        assert!((mean(&velocities, |t| 3.0 * t + 1.0) - 3.0).abs() < 1e-12);
    }
}
