//! Whether the measurements keep their energy.

use hamfit_core::{Hamiltonian, States};
use hamfit_model::Model;
use hamfit_prepare::{Recording, spread_out};

/// The periods over which the energy is compared, so that a slow loss stands out of the noise.
const PERIODS: f64 = 4.0;
/// The most comparisons.
const MOST_WINDOWS: usize = 2000;
/// A mean loss is clear beyond this many standard errors, or beyond the second number if each of at
/// least three windows shows one.
const CLEAR: f64 = 3.5;
const STEADY: f64 = 2.0;
/// A loss below this share of the range in each period does no harm to a fit.
const NEGLIGIBLE: f64 = 5e-4;

/// The energy that the measurements lose over one period, as a share of the range of their energy,
/// if the loss is clear beyond their scatter.
pub fn energy_loss(recording: &Recording, model: &Model) -> Option<f64> {
    let series = &recording.series;
    let period = recording.period();
    let windows = series.windows(
        &recording.training,
        (PERIODS * period / recording.interval()) as usize,
    );
    let mut ends = Vec::new();
    let mut spans = Vec::new();
    for rows in spread_out(&windows, MOST_WINDOWS) {
        if let (Some(first), Some(last)) = (
            series.state(rows.start, &rows),
            series.state(rows.end - 1, &rows),
        ) {
            ends.extend([first, last].concat());
            spans.push(series.span(&rows));
        }
    }
    let energies = model.value(&model.canonical(&States::from_points(series.dim, &ends)));
    let losses: Vec<f64> = energies
        .chunks(2)
        .zip(&spans)
        .map(|(h, span)| (h[0] - h[1]) / span * period)
        .collect();
    let count = losses.len() as f64;
    let mean = losses.iter().sum::<f64>() / count;
    let error = (losses.iter().map(|loss| (loss - mean).powi(2)).sum::<f64>()
        / (count * (count - 1.0)))
        .sqrt();
    let range = energies.iter().copied().fold(f64::MIN, f64::max)
        - energies.iter().copied().fold(f64::MAX, f64::min);
    let is_steady = count >= 3.0 && losses.iter().all(|&loss| loss > 0.0) && mean > STEADY * error;
    ((mean > CLEAR * error || is_steady) && mean > NEGLIGIBLE * range).then_some(mean / range)
}
