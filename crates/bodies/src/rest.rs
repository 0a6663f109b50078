//! Frames in which friction has brought the bodies to rest. They show no force, and a forecast of them shows only noise.

use hamfit_prepare::{Rows, in_motion};

use crate::Frames;
use crate::noise::white_noise;

/// The frames in which some body moves.
pub fn without_rest(frames: &Frames) -> Frames {
    let noise = white_noise(frames);
    let count = frames.times.len() as f64;
    let mut watched = Vec::new();
    let mut sizes = Vec::new();
    let [mut variances, mut square_speeds] = [0.0; 2];
    for i in 0..frames.dim() / 2 {
        let Some(channel) = frames.channels[i] else {
            continue;
        };
        let values = || (0..frames.times.len()).map(|n| frames.state(n)[i]);
        let mean = values().sum::<f64>() / count;
        let variance = values().map(|x| (x - mean).powi(2)).sum::<f64>() / count;
        for n in frames
            .stretches
            .iter()
            .flat_map(|rows| rows.start + 1..rows.end)
        {
            let step = frames.state(n)[i] - frames.state(n - 1)[i];
            square_speeds += (step / (frames.times[n] - frames.times[n - 1])).powi(2) / count;
        }
        variances += variance;
        watched.push(i);
        sizes.push([noise[channel], variance.sqrt()]);
    }
    let time_scale = f64::sqrt(variances / square_speeds);
    let time_scales =
        |rows: Rows| (frames.times[rows.end - 1] - frames.times[rows.start]) / time_scale;
    frames.part(&in_motion(
        &frames.stretches,
        &sizes,
        |n, i| frames.state(n)[watched[i]],
        time_scales,
    ))
}
