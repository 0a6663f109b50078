//! Shooting that a Kalman filter corrects in every frame.
//!
//! Each frame is then compared only with what was known before it, so a random force biases neither the forces nor the friction. The
//! changes by the parameters go through the same corrections, and so stay the derivatives of the innovations.

use std::ops::Range;

use hamfit_pairs::{Diverged, Flow, Phase};
use hamfit_solve::Rows;

use super::{Solved, Trial};
use crate::kalman::Covariance;

/// The corrections of velocities that were not measured. Each leaves about a hundredth of their error.
const CORRECTIONS: usize = 3;

/// A value only starts the filter if a steady one has less than this share of its innovation's deviation.
const STARTING: f64 = 0.02;

/// The filter of one position and its velocity.
struct Coordinate {
    /// The places of the two in a state.
    places: [usize; 2],
    group: usize,
    covariance: Covariance,
}

impl Trial<'_> {
    /// Whether entry `i` of frame `n` was measured, and is no outlier.
    fn is_known(&self, n: usize, i: usize) -> bool {
        !self.frames.state(n)[i].is_nan() && !self.weights.is_ignored(n * self.frames.dim() + i)
    }

    /// The state in the first frame of `window`. What is not known there lies on the line through the first two known positions.
    /// Where those are of the first two frames, the velocity is then corrected until it leads from one to the other.
    fn first_state(&self, window: &Range<usize>) -> Result<Vec<f64>, Diverged> {
        let frames = self.frames;
        let first = window.start;
        let d = frames.dim() / 2;
        let mut state = frames.estimate(first, window, 1);
        let mut aimed = Vec::new();
        for i in 0..d {
            let mut known = window.clone().filter(|&n| self.is_known(n, i));
            let (Some(a), Some(b)) = (known.next(), known.next()) else {
                continue;
            };
            let slope =
                (frames.state(b)[i] - frames.state(a)[i]) / (frames.times[b] - frames.times[a]);
            state[i] = frames.state(a)[i] - slope * (frames.times[a] - frames.times[first]);
            if !self.is_known(first, d + i) {
                state[d + i] = slope;
                aimed.extend((b == first + 1).then_some(i));
            }
        }
        for _ in (0..CORRECTIONS).filter(|_| !aimed.is_empty()) {
            let time = frames.times[first + 1] - frames.times[first];
            let mut flow = Flow::new(self.forces, self.stepping, Phase::new(&state, 0));
            flow.advance(time)?;
            for &i in &aimed {
                state[d + i] -= (flow.phase().state[i] - frames.state(first + 1)[i]) / time;
            }
        }
        let is_finite = state.iter().all(|x| x.is_finite());
        is_finite.then_some(state).ok_or(Diverged)
    }

    /// Takes the measurements of `coordinate` in frame `n` into `phase`, and their innovations into `rows`. Returns those, scaled
    /// to the size that they have in a steady filter. A value that only starts the filter has none.
    fn correct(
        &self,
        n: usize,
        coordinate: &mut Coordinate,
        phase: &mut Phase,
        rows: &mut Rows,
    ) -> [f64; 2] {
        let frames = self.frames;
        let noise = &self.weights.noise[coordinate.group];
        let mut scaled = [f64::NAN; 2];
        for (k, i) in coordinate.places.into_iter().enumerate() {
            let innovation = phase.state[i] - frames.state(n)[i];
            if innovation.is_nan() {
                continue;
            }
            let trust = self.weights.factor(n * frames.dim() + i);
            let update = coordinate.covariance.measure(k, noise, trust);
            let scale = noise.residual[k] / update.variance.sqrt();
            if scale > STARTING {
                scaled[k] = scale * innovation;
            }
            let changes = phase.changes_of(i)[..self.free].to_vec();
            let weight = scale * self.weights.of(frames, n, i);
            rows.push(weight, &[&changes, &[innovation]]);
            for (j, gain) in coordinate.places.into_iter().zip(update.gains) {
                phase.state[j] -= gain * innovation;
                for (own, change) in phase.changes_of_mut(j).iter_mut().zip(&changes) {
                    *own -= gain * change;
                }
            }
        }
        scaled
    }

    pub(super) fn filtered(
        &self,
        window: &Range<usize>,
        rows: &mut Rows,
    ) -> Result<Solved, Diverged> {
        let frames = self.frames;
        let d = frames.dim() / 2;
        let start = self.first_state(window)?;
        let interval = frames.interval();
        let mut coordinates = Vec::new();
        for i in 0..d {
            let Some(group) = frames.channels[i].map(|channel| channel / 2) else {
                continue;
            };
            let are_known = [i, d + i].map(|i| self.is_known(window.start, i));
            coordinates.push(Coordinate {
                places: [i, d + i],
                group,
                covariance: Covariance::first(&self.weights.noise[group], are_known, interval),
            });
        }
        let mut solved = Solved {
            frames: window.clone(),
            residuals: vec![f64::NAN; 2 * d],
            path: start.clone(),
            uncorrected: start.clone(),
            ..Solved::default()
        };
        let mut flow = Flow::new(self.forces, self.stepping, Phase::new(&start, self.free));
        let mut corrections = vec![0.0; 2 * d];
        for n in window.clone().skip(1) {
            let time = frames.times[n] - frames.times[n - 1];
            flow.advance(time)?;
            for i in 0..d {
                corrections[i] += time * corrections[d + i];
            }
            let predicted = flow.phase().state.iter().zip(&corrections);
            let uncorrected: Vec<f64> = predicted.map(|(x, correction)| x - correction).collect();
            let mut innovations = vec![f64::NAN; 2 * d];
            flow.jump(|phase| {
                for own in &mut coordinates {
                    own.covariance.predict(time, &self.weights.noise[own.group]);
                    let scaled = self.correct(n, own, phase, rows);
                    for (i, value) in own.places.into_iter().zip(scaled) {
                        innovations[i] = value;
                    }
                }
            });
            let state = &flow.phase().state;
            for i in 0..2 * d {
                corrections[i] = state[i] - uncorrected[i];
            }
            solved.residuals.extend(innovations);
            solved.path.extend(state);
            solved.uncorrected.extend(uncorrected);
        }
        Ok(solved)
    }
}
