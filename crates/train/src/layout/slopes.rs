//! Rough values of ∇H at some states, from the change over short windows.

use hamfit_prepare::{Recording, spread_out};

use crate::policy::noisy_span;

/// The shortest windows, in time scales. Positions alone must curve visibly.
const SHORTEST_SPAN: f64 = 0.05;
const SHORTEST_CURVED_SPAN: f64 = 0.5;
/// The most intervals of the trapezoidal rule that gives a window's mean state.
const NODES: usize = 4;

/// All lists are by coordinate, and then by window.
#[derive(Debug)]
pub(super) struct Slopes {
    /// The mean state.
    pub(super) states: Vec<Vec<f64>>,
    /// The rate of the coordinate's partner, which is ∂H by the coordinate up to a factor.
    pub(super) gradients: Vec<Vec<f64>>,
    /// The variance that the noise of the measurements gives it.
    pub(super) variances: Vec<f64>,
}

impl Slopes {
    /// From at most `most` windows of the training data.
    pub(super) fn new(recording: &Recording, most: usize) -> Self {
        let series = &recording.series;
        let dim = series.dim;
        let partner = |i: usize| (i + dim / 2) % dim;
        let shortest = if series.positions_only() {
            SHORTEST_CURVED_SPAN
        } else {
            SHORTEST_SPAN
        };
        let span = noisy_span(recording.relative_noise(), shortest) * recording.time_scale();
        let intervals = (span / recording.interval()).ceil() as usize;
        let windows = series.windows(&spread_out(&recording.training, most), intervals);

        let mut slopes = Self {
            states: vec![Vec::new(); dim],
            gradients: vec![Vec::new(); dim],
            variances: vec![0.0; dim],
        };
        let mut weights = 0.0;
        for rows in spread_out(&windows, most) {
            let parts = NODES.min(rows.len() - 1);
            let nodes: Vec<usize> = (0..=parts)
                .map(|k| rows.start + k * (rows.len() - 1) / parts)
                .collect();
            let states: Option<Vec<Vec<f64>>> =
                nodes.iter().map(|&n| series.state(n, &rows)).collect();
            let Some(states) = states else { continue };
            let span = series.span(&rows);
            weights += 2.0 / (span * span);
            for i in 0..dim {
                let area = |k: usize| {
                    (series.time(nodes[k + 1]) - series.time(nodes[k]))
                        * (states[k][i] + states[k + 1][i])
                        / 2.0
                };
                slopes.states[i].push((0..parts).map(area).sum::<f64>() / span);
                slopes.gradients[partner(i)].push((states[parts][i] - states[0][i]) / span);
            }
        }
        for i in (0..dim).filter(|&i| !series.is_hidden(i)) {
            let noise = recording.white_noise(i).unwrap_or(0.0);
            slopes.variances[partner(i)] = noise * noise * weights / slopes.len() as f64;
        }
        slopes
    }

    pub(super) fn len(&self) -> usize {
        self.states[0].len()
    }
}
