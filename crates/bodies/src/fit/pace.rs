//! The length of the integrator's steps, in units of the shortest time scale.

use hamfit_pairs::{Forces, Law, Phase, Stepping};
use rayon::prelude::*;

use crate::fitter::{Fitted, Fitter};
use crate::solved::{Solved, middle};
use crate::spread;
use crate::survey::bends;
use crate::weights::Weights;
use crate::windows::{Method, shoot};

/// The pace starts at one, and falls by this factor until the steps' error is this share of the residuals, which adds a
/// tenth to χ². A jump in the force defeats any order, so there is a least pace.
pub(super) const SLOWING: f64 = 1.5;
const STEP_ERROR: f64 = 0.3;
const LEAST_PACE: f64 = 0.05;
const LEAST_LOCAL_PACE: f64 = 0.4;
/// Residuals below this share of what the forces do ask for no slower pace.
const EXACT: f64 = 1e-9;
/// An integrator of a lower order than this may go this many times slower.
const HIGH_ORDER: u32 = 6;
const OTHER_METHODS: f64 = 5.0;
/// The windows on which the steps' error is measured.
pub(super) const PACE_WINDOWS: usize = 4;

impl Fitter<'_> {
    /// Whether steps slower than `pace` would change some channel of positions by a share of its residuals that counts.
    fn is_hasty(&self, fitted: &Fitted, pace: f64) -> bool {
        let frames = self.frames;
        let forces = Forces::new(&fitted.law, &[]);
        let steppings = [pace, pace / SLOWING].map(|pace| Stepping {
            pace,
            ..self.stepping
        });
        let sizes: Vec<f64> = fitted
            .weights
            .channels
            .iter()
            .zip(bends(frames, &self.windows))
            .map(|(scatter, bend)| scatter.deviation.max(EXACT * bend))
            .collect();
        let windows: Vec<_> = fitted.pass.windows.iter().collect();
        let is_hasty = |window: &Solved| {
            let rows = &window.frames;
            let start = Phase::new(window.state(middle(rows)), 0);
            let [usual, better] = steppings.map(|stepping| {
                let mut path: Vec<f64> = Vec::new();
                _ = shoot(
                    &forces,
                    stepping,
                    &start,
                    &frames.times[rows.clone()],
                    middle(rows) - rows.start,
                    |_, phase| path.extend(&phase.state),
                );
                path
            });
            let mut sums = vec![[0.0; 2]; frames.channel_count()];
            for ((a, b), channel) in usual
                .iter()
                .zip(&better)
                .zip(frames.channels.iter().cycle())
            {
                if let Some(channel) = channel.filter(|channel| channel % 2 == 0) {
                    sums[channel][0] += ((a - b) / sizes[channel]).powi(2);
                    sums[channel][1] += 1.0;
                }
            }
            sums.iter()
                .any(|[sum, count]| *sum > STEP_ERROR.powi(2) * count)
        };
        let hasty: Vec<bool> = spread(&windows, PACE_WINDOWS)
            .into_par_iter()
            .map(is_hasty)
            .collect();
        hasty.contains(&true) && !self.budget.is_over()
    }

    /// Fits `law` on these windows, at a pace that does not show in the residuals.
    pub(super) fn settle_at_pace(
        &mut self,
        law: Law,
        weights: &Weights,
        starts: &[Vec<f64>],
    ) -> Option<Fitted> {
        let least = if self.method == Method::Local {
            LEAST_LOCAL_PACE
        } else {
            LEAST_PACE
        };
        let least = least
            / if self.stepping.integrator.properties().order < HIGH_ORDER {
                OTHER_METHODS
            } else {
                1.0
            };
        let mut fitted = self.settle(law, weights, starts)?;
        // A filter corrects the error of the steps in every frame.
        if self.method == Method::Filtered {
            return Some(fitted);
        }
        loop {
            let pace = self.stepping.pace;
            while self.stepping.pace / SLOWING >= least
                && !self.budget.is_over()
                && self.is_hasty(&fitted, self.stepping.pace)
            {
                self.stepping.pace /= SLOWING;
            }
            if self.stepping.pace == pace {
                return Some(fitted);
            }
            match self.settle(
                fitted.law.clone(),
                &fitted.weights,
                &fitted.pass.starts(&[]),
            ) {
                None if self.budget.is_over() => return Some(fitted),
                slower => fitted = slower?,
            }
        }
    }
}
