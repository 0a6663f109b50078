//! How noisy the data can be at most, by their own roughness.

use hamfit_core::NORMAL_MEDIAN;
use hamfit_prepare::{difference_weight, median};

use crate::{Frames, spread};

/// The highest order of the differences.
const HIGHEST_ORDER: usize = 8;
/// The differences that are taken of a channel. Their median is then known to a few percent.
const SAMPLES: usize = 2000;

/// The factors of the divided difference over `times`, scaled so that it keeps the size of white noise.
fn difference(times: &[f64]) -> Vec<f64> {
    let factors: Vec<f64> = (0..times.len())
        .map(|k| difference_weight(times, k))
        .collect();
    let size = hamfit_solve::norm(factors.iter().copied());
    factors.iter().map(|factor| factor / size).collect()
}

/// For each channel, the size of its differences at the order where that is least. Smooth motion leaves ever less in
/// them, and noise stays. It is infinite for a channel without differences.
pub(crate) fn white_noise(frames: &Frames) -> Vec<f64> {
    let count = frames.channel_count();
    let mut least = vec![f64::INFINITY; count];
    for order in 2..=HIGHEST_ORDER {
        let firsts: Vec<usize> = frames
            .stretches
            .iter()
            .flat_map(|rows| rows.start..rows.end.saturating_sub(order))
            .collect();
        let mut sizes = vec![Vec::new(); count];
        for first in spread(&firsts, (SAMPLES * count).div_ceil(frames.dim())) {
            let factors = difference(&frames.times[first..=first + order]);
            for (i, channel) in frames.channels.iter().enumerate() {
                let change = |k: usize| frames.state(first + k)[i] - frames.state(first)[i];
                let size = (1..=order)
                    .map(|k| factors[k] * change(k))
                    .sum::<f64>()
                    .abs();
                // A coordinate that stays put says nothing about the noise.
                if let Some(channel) = channel.filter(|_| size > 0.0) {
                    sizes[channel].push(size);
                }
            }
        }
        for (least, sizes) in least.iter_mut().zip(sizes) {
            *least = median(sizes).map_or(*least, |size| least.min(size / NORMAL_MEDIAN));
        }
    }
    least
}
