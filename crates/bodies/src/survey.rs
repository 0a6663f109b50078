//! What the frames show before any fit: the distances that occur, and how the bodies accelerate.

use std::ops::Range;

use hamfit_core::dot;
use hamfit_pairs::{Forces, Law, Neighbours, Pairs, distances_within, separation};
use hamfit_prepare::median;
use rayon::prelude::*;

use crate::{Frames, spread};

/// The bodies whose neighbours are counted.
const PROBES: usize = 16;
/// Two laws are compared on about this many accelerations.
const COMPARED: usize = 4000;

/// The distances from some bodies to all others in the middle frame, each list in order.
fn surroundings(frames: &Frames) -> Vec<Vec<f64>> {
    let x = frames.positions(frames.times.len() / 2).as_chunks().0;
    let images = frames.bodies.images();
    let around = |i: usize| {
        let others = (0..x.len())
            .filter(|&j| j != i)
            .map(|j| separation(x, &images, i, j));
        let mut distances: Vec<f64> = others.map(|d| dot(d, d).sqrt()).collect();
        distances.sort_by(f64::total_cmp);
        distances
    };
    spread(&(0..x.len()).collect::<Vec<_>>(), PROBES)
        .into_iter()
        .map(around)
        .collect()
}

/// The usual distance of a body's `rank`-th neighbour, from 1. It is infinite if there are no more.
pub(crate) fn neighbour_distance(frames: &Frames, rank: usize) -> f64 {
    let distances = surroundings(frames)
        .iter()
        .filter_map(|distances| distances.get(rank - 1))
        .copied()
        .collect();
    median(distances).unwrap_or(f64::INFINITY)
}

/// No distances.
const NOTHING: [f64; 2] = [f64::INFINITY, 0.0];

fn join(a: [f64; 2], b: [f64; 2]) -> [f64; 2] {
    [a[0].min(b[0]), a[1].max(b[1])]
}

/// In each frame, the least and the greatest distance of these `pairs` within `reach`.
fn extents(frames: &Frames, pairs: &Pairs, reach: f64) -> Vec<[f64; 2]> {
    let Law { species, cell, .. } = &frames.bodies;
    let of_frame = |n: usize| {
        let mut extent = NOTHING;
        distances_within(frames.positions(n), cell.as_ref(), reach, |i, j, r| {
            if pairs.holds(species[i], species[j]) {
                extent = join(extent, [r, r]);
            }
        });
        extent
    };
    (0..frames.times.len())
        .into_par_iter()
        .map(of_frame)
        .collect()
}

/// The same in all frames, if there is any.
pub(crate) fn extent(frames: &Frames, pairs: &Pairs, reach: f64) -> Option<[f64; 2]> {
    let [low, high] = extents(frames, pairs, reach)
        .into_iter()
        .fold(NOTHING, join);
    (low < high).then_some([low, high])
}

/// The frames that hold those two distances.
pub(crate) fn extreme_frames(frames: &Frames, pairs: &Pairs, reach: f64) -> Vec<usize> {
    let extents = extents(frames, pairs, reach);
    let closest = (0..extents.len()).min_by(|&a, &b| extents[a][0].total_cmp(&extents[b][0]));
    let farthest = (0..extents.len()).max_by(|&a, &b| extents[a][1].total_cmp(&extents[b][1]));
    // Many pairs cross a cutoff in every frame.
    closest
        .into_iter()
        .chain(farthest.filter(|_| reach.is_infinite()))
        .collect()
}

/// The mean square acceleration of each channel of positions under `law`, less that under `other`.
fn square_accelerations(frames: &Frames, law: &Law, other: Option<&Law>) -> Vec<f64> {
    let forces = Forces::new(law, &[]);
    let other = other.map(|other| Forces::new(other, &[]));
    let all: Vec<usize> = (0..frames.times.len()).collect();
    let mut sums = vec![[0.0; 2]; frames.channel_count()];
    for n in spread(&all, COMPARED.div_ceil(law.bodies())) {
        let of =
            |forces: &Forces| forces.accelerations(frames.positions(n), &mut Neighbours::default());
        let less = other.as_ref().map(of).unwrap_or_default();
        for (i, a) in of(&forces).into_iter().enumerate() {
            if let Some(channel) = frames.channels[i] {
                sums[channel][0] += (a - less.get(i).unwrap_or(&0.0)).powi(2);
                sums[channel][1] += 1.0;
            }
        }
    }
    sums.iter().map(|[sum, count]| sum / count).collect()
}

/// By what share the accelerations of `other` differ from those of `law`: the root mean square over the channels.
pub(crate) fn difference(frames: &Frames, law: &Law, other: &Law) -> f64 {
    let sizes = square_accelerations(frames, law, None);
    let changes = square_accelerations(frames, law, Some(other));
    let shares: Vec<f64> = changes
        .iter()
        .zip(sizes)
        .map(|(change, size)| change / size)
        .filter(|share| !share.is_nan())
        .collect();
    (shares.iter().sum::<f64>() / shares.len() as f64).sqrt()
}

/// The time in which the forces of `law` turn a typical body's velocity by a radian.
pub(crate) fn time_scale(frames: &Frames, law: &Law) -> f64 {
    let mut speeds = vec![[0.0; 2]; frames.channel_count()];
    for n in frames
        .stretches
        .iter()
        .flat_map(|rows| rows.start + 1..rows.end)
    {
        let interval = frames.times[n] - frames.times[n - 1];
        for (i, (x, earlier)) in frames
            .positions(n)
            .iter()
            .zip(frames.positions(n - 1))
            .enumerate()
        {
            if let Some(channel) = frames.channels[i] {
                speeds[channel][0] += ((x - earlier) / interval).powi(2);
                speeds[channel][1] += 1.0;
            }
        }
    }
    let scales = speeds
        .iter()
        .zip(square_accelerations(frames, law, None))
        .map(|([sum, count], a)| (sum / count / a).sqrt());
    median(scales.filter(|scale| !scale.is_nan()).collect()).unwrap_or(f64::INFINITY)
}

/// For each channel, how far the data in `windows` depart from free flight: what the forces do.
pub(crate) fn bends(frames: &Frames, windows: &[Range<usize>]) -> Vec<f64> {
    let mut sums = vec![[0.0; 2]; frames.channel_count()];
    for window in windows {
        let count = window.len() as f64;
        let mean_time = frames.times[window.clone()].iter().sum::<f64>() / count;
        let lever = |n: usize| frames.times[n] - mean_time;
        let square: f64 = window.clone().map(|n| lever(n).powi(2)).sum();
        for (i, channel) in frames
            .channels
            .iter()
            .enumerate()
            .filter_map(|(i, channel)| Some((i, (*channel)?)))
        {
            let is_position = channel % 2 == 0;
            let x = |n: usize| frames.state(n)[i] - frames.state(window.start)[i];
            let mean = window.clone().map(x).sum::<f64>() / count;
            let speed = if is_position {
                window.clone().map(|n| lever(n) * x(n)).sum::<f64>() / square
            } else {
                0.0
            };
            if mean.is_finite() {
                sums[channel][0] += window
                    .clone()
                    .map(|n| (x(n) - mean - speed * lever(n)).powi(2))
                    .sum::<f64>();
                sums[channel][1] += count - 1.0 - f64::from(is_position);
            }
        }
    }
    sums.iter()
        .map(|[sum, count]| (sum / count).sqrt())
        .collect()
}
