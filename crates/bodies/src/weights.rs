//! How much each residual counts. The fit minimises Σ (factor × residual)²/(σ² τ), and learns all three from the residuals.

use std::collections::BTreeMap;
use std::ops::Range;

use hamfit_core::NORMAL_MEDIAN;
use hamfit_pairs::Record;
use hamfit_prepare::median;
use hamfit_train::{Noise, normal_deviance};
use serde::{Deserialize, Serialize};

use crate::solved::Solved;
use crate::survey::bends;
use crate::{Frames, kalman};

/// A residual beyond this many deviations counts as if it were just this large.
const GROSS: f64 = 4.0;
/// A value whose factor is below this is all but ignored.
const IGNORED: f32 = 0.1;
/// Weights that change by less than this factor have settled. Those of single values may change by its fourth power.
const SETTLED: f64 = 1.2;
/// No residual is known better than this many roundings of its value.
const ROUNDINGS: f64 = 8.0;
const CLIPPINGS: usize = 10;

/// The residuals of one channel.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Channel {
    /// σ, their deviation, which a few gross ones do not raise.
    pub(crate) deviation: f64,
    /// The σ by which they are weighed. It is no less.
    assumed: f64,
    /// Their root mean square, with the factors that they had.
    pub(crate) plain: f64,
    /// τ, how many of them in a row say no more than one.
    pub(crate) correlation: f64,
    /// How many independent ones there are.
    pub(crate) count: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Weights {
    pub(crate) channels: Vec<Channel>,
    /// By the place of a value among those of all frames. The many that are one are left out.
    factors: BTreeMap<usize, f32>,
    /// The noise of each group's positions and velocities, if the residuals are the innovations of a filter.
    pub(crate) noise: Vec<Noise>,
}

/// The deviation of `sizes`, with each cut off at [`GROSS`] deviations.
fn clipped_deviation(sizes: &[f64]) -> f64 {
    let mut deviation = median(sizes.to_vec()).unwrap_or(0.0) / NORMAL_MEDIAN;
    for _ in 0..CLIPPINGS {
        let most = GROSS * deviation;
        deviation = (sizes.iter().map(|size| size.min(most).powi(2)).sum::<f64>()
            / sizes.len() as f64)
            .sqrt();
    }
    deviation
}

impl Weights {
    /// White noise of these `deviations`.
    pub(crate) fn new(deviations: impl IntoIterator<Item = f64>) -> Self {
        let noise = |deviation: f64| Channel {
            deviation,
            assumed: deviation,
            plain: deviation,
            correlation: 1.0,
            count: 0.0,
        };
        Self {
            channels: deviations.into_iter().map(noise).collect(),
            factors: BTreeMap::new(),
            noise: Vec::new(),
        }
    }

    /// The same for other frames, whose outliers are not known yet.
    pub(crate) fn without_outliers(&self) -> Self {
        Self {
            factors: BTreeMap::new(),
            ..self.clone()
        }
    }

    /// Those of the innovations under the `noise` of each group.
    fn filtering(noise: Vec<Noise>) -> Self {
        let deviations = noise.iter().flat_map(|own| own.residual.clone());
        let white = Self::new(deviations);
        Self { noise, ..white }
    }

    /// The same, with the values ignored that these weights ignore.
    pub(crate) fn with_filter(&self, noise: Vec<Noise>) -> Self {
        let mut factors = self.factors.clone();
        factors.retain(|_, factor| *factor < IGNORED);
        Self {
            factors,
            ..Self::filtering(noise)
        }
    }

    /// Those that the fit of `record` has left, for these `frames` of its bodies.
    pub(crate) fn of_record(record: &Record, frames: &Frames) -> Self {
        let mut residuals = record.residuals.clone();
        residuals.resize(frames.channel_count(), f64::INFINITY);
        if record.random_force.is_empty() {
            return Self::new(residuals);
        }
        let mut forces = vec![0.0; residuals.len() / 2];
        for (body, &force) in record.random_force.iter().enumerate() {
            if let Some(group) = frames.group(body) {
                forces[group] = force;
            }
        }
        let groups = residuals.as_chunks().0.iter().zip(forces);
        let noise = groups.map(|(&sensors, force)| kalman::noise(sensors, force, frames));
        Self::filtering(noise.collect())
    }

    /// The weight of coordinate `i` in frame `n`. It is zero for what was not measured.
    #[inline]
    pub(crate) fn of(&self, frames: &Frames, n: usize, i: usize) -> f64 {
        let Some(channel) = frames.channels[i].filter(|_| !frames.state(n)[i].is_nan()) else {
            return 0.0;
        };
        let Channel {
            assumed,
            correlation,
            ..
        } = self.channels[channel];
        self.factor(n * frames.dim() + i) / (assumed * correlation.sqrt())
    }

    /// The factor on the weight of the value at this `place`, which is below one for an outlier.
    pub(crate) fn factor(&self, place: usize) -> f64 {
        self.factors
            .get(&place)
            .map_or(1.0, |&factor| factor.into())
    }

    /// Whether the value at this `place` is all but ignored.
    pub(crate) fn is_ignored(&self, place: usize) -> bool {
        self.factors
            .get(&place)
            .is_some_and(|&factor| factor < IGNORED)
    }

    /// The values that are all but ignored.
    pub(crate) fn ignored(&self) -> usize {
        self.factors
            .values()
            .filter(|&&factor| factor < IGNORED)
            .count()
    }

    /// Whether the residuals of the typical channel are correlated beyond chance.
    pub(crate) fn is_correlated(&self) -> bool {
        let measured = self.channels.iter().filter(|noise| noise.count > 0.0);
        median(measured.map(|noise| noise.correlation).collect()).is_some_and(|tau| tau > 1.0)
    }

    /// The number of independent residuals.
    pub(crate) fn count(&self) -> f64 {
        self.channels.iter().map(|noise| noise.count).sum()
    }

    /// The share of each channel's freedom that the start of a typical `window` leaves, were the bodies in free flight.
    fn freedom(&self, frames: &Frames, window: &Range<usize>) -> Vec<f64> {
        let count = window.len() as f64;
        let square_time = (count * count - 1.0) / 12.0 * frames.interval().powi(2);
        let mut shares = Vec::new();
        for [x, v] in self.channels.as_chunks().0 {
            let by_velocities = if frames.has_velocities {
                1.0 / (1.0 + square_time * (v.deviation / x.deviation).powi(2))
            } else {
                0.0
            };
            shares.extend([
                1.0 - (2.0 - by_velocities) / count,
                1.0 - by_velocities / count,
            ]);
        }
        shares
    }

    /// Calls `visit(channel, place, residual)` for each residual. One that is exactly zero is of a coordinate that stays put.
    fn each(frames: &Frames, windows: &[Solved], mut visit: impl FnMut(usize, usize, f64)) {
        for Solved {
            frames: rows,
            residuals,
            ..
        } in windows
        {
            for (k, (&residual, channel)) in residuals
                .iter()
                .zip(frames.channels.iter().cycle())
                .enumerate()
            {
                if let Some(channel) = channel.filter(|_| residual.abs() > 0.0) {
                    visit(channel, rows.start * frames.dim() + k, residual);
                }
            }
        }
    }

    /// τ: the variance of sums of 2, 4, 8, .. residuals in a row, over that of as many independent ones, at its greatest.
    fn measure_correlations(&mut self, frames: &Frames, windows: &[Solved]) {
        let dim = frames.dim();
        let longest = windows
            .iter()
            .map(|window| window.residuals.len() / dim)
            .max()
            .unwrap_or(0);
        let levels = (longest / 2).max(1).ilog2() as usize + 1;
        let mut squares = vec![vec![[0.0; 2]; levels]; self.channels.len()];
        let mut sums = Vec::new();
        for window in windows.iter().filter(|_| levels > 1) {
            for (i, channel) in frames
                .channels
                .iter()
                .enumerate()
                .filter_map(|(i, channel)| Some((i, (*channel)?)))
            {
                let most = GROSS * self.channels[channel].deviation;
                sums.clear();
                sums.extend(
                    window.residuals[i..]
                        .iter()
                        .step_by(dim)
                        .filter(|r| !r.is_nan())
                        .map(|r| r.clamp(-most, most)),
                );
                for (level, [square, count]) in squares[channel].iter_mut().enumerate() {
                    *square += sums.iter().map(|sum| sum * sum).sum::<f64>();
                    *count += (sums.len() << level) as f64;
                    sums = sums.as_chunks().0.iter().map(|[a, b]| a + b).collect();
                }
            }
        }
        for (noise, squares) in self.channels.iter_mut().zip(squares) {
            let single = squares[0][0] / squares[0][1];
            // Chance alone raises a variance from few sums, by up to about two of its standard errors.
            let ratio = |(level, [square, count]): (usize, &[f64; 2])| {
                square / count / single / (1.0 + (8.0 * f64::from(1 << level) / count).sqrt())
            };
            noise.correlation = squares.iter().enumerate().map(ratio).fold(1.0, f64::max);
            noise.count /= noise.correlation;
        }
    }

    /// What a law lacks shows as residuals that are correlated. It is taken to be the same share of what the forces do to
    /// every body. A body with less has had luck, or parameters have bent to suit it; trusted for that, it would bend them further.
    fn share_misfit(&mut self, frames: &Frames, windows: &[Solved]) {
        let bends = bends(
            frames,
            &windows
                .iter()
                .map(|window| window.frames.clone())
                .collect::<Vec<_>>(),
        );
        for kind in 0..2 {
            let channels: Vec<usize> = (kind..bends.len())
                .step_by(2)
                .filter(|&c| bends[c] > 0.0)
                .collect();
            let square = |&c: &usize| {
                (self.channels[c].deviation / bends[c]).powi(2)
                    * (1.0 - 1.0 / self.channels[c].correlation)
            };
            let share = (channels.iter().map(square).sum::<f64>() / channels.len() as f64).sqrt();
            for c in channels {
                self.channels[c].assumed = self.channels[c].deviation.max(share * bends[c]);
            }
        }
    }

    /// The weights that the residuals of `windows` call for.
    pub(crate) fn renewed(&self, frames: &Frames, windows: &[Solved], ignores_gross: bool) -> Self {
        let typical = &windows[windows.len() / 2];
        let is_shot = !typical.path.is_empty();
        let freedom = if is_shot {
            self.freedom(frames, &typical.frames)
        } else {
            vec![1.0; self.channels.len()]
        };
        let mut sizes = vec![Vec::new(); self.channels.len()];
        let mut squares = vec![0.0; self.channels.len()];
        Self::each(frames, windows, |channel, place, residual| {
            sizes[channel].push(residual.abs());
            squares[channel] += (self.factor(place) * residual).powi(2);
        });
        let mut floors = vec![0.0; self.channels.len()];
        for (value, channel) in frames
            .state(typical.frames.start)
            .iter()
            .zip(&frames.channels)
        {
            if let Some(channel) = channel.filter(|_| is_shot) {
                floors[channel] = f64::max(floors[channel], ROUNDINGS * f64::EPSILON * value.abs());
            }
        }

        let mut renewed = Self::new(self.channels.iter().map(|noise| noise.deviation));
        renewed.noise.clone_from(&self.noise);
        for (c, sizes) in sizes
            .iter()
            .enumerate()
            .filter(|(_, sizes)| !sizes.is_empty())
        {
            let count = freedom[c] * sizes.len() as f64;
            let plain = (squares[c] / count).sqrt().max(floors[c]);
            let deviation = if ignores_gross {
                (clipped_deviation(sizes) / freedom[c].sqrt()).max(floors[c])
            } else {
                plain
            };
            renewed.channels[c] = Channel {
                deviation,
                assumed: deviation,
                plain,
                correlation: 1.0,
                count,
            };
        }
        renewed.measure_correlations(frames, windows);
        if is_shot {
            renewed.share_misfit(frames, windows);
        }
        let Self {
            channels, factors, ..
        } = &mut renewed;
        Self::each(frames, windows, |channel, place, residual| {
            let factor = GROSS * channels[channel].assumed / residual.abs();
            if ignores_gross && factor < 1.0 {
                factors.insert(place, factor as f32);
            }
        });
        // A filter cannot test the values that it starts from.
        for window in windows.iter().filter(|_| !self.noise.is_empty()) {
            let first = window.frames.start * frames.dim();
            let known = self.factors.range(first..first + window.residuals.len());
            factors.extend(known.filter(|(place, _)| window.residuals[*place - first].is_nan()));
        }
        renewed
    }

    /// Whether a fit with `other` would come out much the same.
    pub(crate) fn is_like(&self, other: &Self) -> bool {
        let is_near = |ratio: f64, most: f64| ratio < most && ratio > 1.0 / most;
        let size = |noise: &Channel| noise.assumed * noise.correlation.sqrt();
        let mut places = self.factors.keys().chain(other.factors.keys());
        self.channels
            .iter()
            .zip(&other.channels)
            .all(|(a, b)| is_near(size(a) / size(b), SETTLED))
            && places
                .all(|&place| is_near(self.factor(place) / other.factor(place), SETTLED.powi(4)))
    }

    /// ln L of the frames in `windows`, less Schwarz's price of so many `parameters`. The values that the starts take up were known only
    /// to within the spread of their channel.
    pub(crate) fn log_evidence(
        &self,
        frames: &Frames,
        windows: &[Range<usize>],
        parameters: usize,
    ) -> f64 {
        let mut values = vec![Vec::new(); self.channels.len()];
        for n in windows.iter().cloned().flatten() {
            let changes = frames.state(n).iter().zip(frames.state(windows[0].start));
            for ((x, first), channel) in changes.zip(&frames.channels) {
                if let Some(channel) = channel.filter(|_| !(x - first).is_nan()) {
                    values[channel].push(x - first);
                }
            }
        }
        let mut deviance = 0.0;
        let mut all = 0.0;
        for (own, values) in self
            .channels
            .iter()
            .zip(values)
            .filter(|(own, _)| own.count > 0.0)
        {
            let count = values.len() as f64;
            let freedom = (own.count * own.correlation).min(count);
            let spread = hamfit_solve::norm(values.into_iter()) / count.sqrt();
            deviance += normal_deviance(freedom, own.deviation);
            deviance += normal_deviance(count - freedom, spread.max(own.deviation));
            all += freedom;
        }
        -(deviance + parameters as f64 * f64::max(all, 1.0).ln()) / 2.0
    }

    /// The mean square of the typical channel, over that in `other`.
    pub(crate) fn typical_ratio_to(&self, other: &Self) -> f64 {
        let channels = self
            .channels
            .iter()
            .zip(&other.channels)
            .filter(|(own, _)| own.count > 0.0);
        median(
            channels
                .map(|(own, other)| (own.deviation / other.deviation).powi(2))
                .collect(),
        )
        .unwrap_or(1.0)
    }
}
