//! What a law leaves that is no noise.

use hamfit_pairs::{Forces, Neighbours};

use super::pace::PACE_WINDOWS;
use crate::fitter::{Fitted, Fitter};
use crate::solved::middle;
use crate::survey::bends;
use crate::weights::{Channel, Weights};
use crate::windows::Method;

/// Residuals above this many times the most noise that the data can hold are not noise.
pub(super) const NOISE_MARGIN: f64 = 1.5;
/// Noise that changes the forces by this share biases their shape by about a thousandth, and more with its square.
const BLUR: f64 = 0.005;

/// The share of what the forces do by which the `size` of the residuals exceeds the `noise`: the root mean square over the channels.
pub(super) fn unexplained(
    fitter: &Fitter<'_>,
    weights: &Weights,
    noise: &[f64],
    size: fn(&Channel) -> f64,
) -> f64 {
    let mut squares = Vec::new();
    for (channel, bend) in bends(fitter.frames, &fitter.windows)
        .into_iter()
        .enumerate()
        .step_by(2)
        .filter(|(_, bend)| *bend > 0.0)
    {
        let excess =
            size(&weights.channels[channel]).powi(2) - (NOISE_MARGIN * noise[channel]).powi(2);
        squares.push(excess.max(0.0) / (bend * bend));
    }
    (squares.iter().sum::<f64>() / squares.len().max(1) as f64).sqrt()
}

/// Whether noise in the positions blurs the forces so much that it biases them. A start that each coordinate corrects by
/// itself keeps some of that noise, which then stands on both sides of the fit.
pub(super) fn is_blurred(fitter: &Fitter<'_>, fitted: &Fitted) -> bool {
    let forces = Forces::new(&fitted.law, &[]);
    let [mut change, mut size] = [0.0; 2];
    for window in fitted
        .pass
        .windows
        .iter()
        .take(PACE_WINDOWS)
        .filter(|_| fitter.method == Method::Local)
    {
        let n = middle(&window.frames);
        let measured = fitter.frames.positions(n);
        let [a, b] = [measured, &window.state(n)[..measured.len()]]
            .map(|x| forces.accelerations(x, &mut Neighbours::default()));
        change += a.iter().zip(&b).map(|(a, b)| (a - b).powi(2)).sum::<f64>();
        size += a.iter().map(|a| a * a).sum::<f64>();
    }
    change > BLUR * BLUR * size
}
