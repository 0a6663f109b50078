//! What the errors of the parameters leave out of those of the modes.

use hamfit_model::{Coverage, Model};
use hamfit_train::{Outcome, Rival};
use serde::{Deserialize, Serialize};

use crate::Mode;
use crate::modes::modes;

/// The parts of a recording whose speeds are compared.
const PARTS: usize = 3;

/// For each mode, the spread of its frequency and of its decay: among the rival laws, and among the parts of the
/// recording, since dry friction and drag give each speed another decay. It is part of the model file's format.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct ModeSpreads(Vec<[f64; 2]>);

/// The typical speed in each part of the data, relative to that in all of them.
fn speeds(model: &Model, coverage: &Coverage) -> Vec<f64> {
    let d = model.coordinates().d();
    let scaling = model.scaling();
    let marks = coverage.landmarks();
    let square = |k: usize| {
        (d..2 * d)
            .map(|i| (marks.row(i)[k] / scaling.spread[i]).powi(2))
            .sum::<f64>()
    };
    let squares: Vec<f64> = (0..marks.len()).map(square).collect();
    let mean = |squares: &[f64]| squares.iter().sum::<f64>() / squares.len() as f64;
    let parts = squares.chunks(squares.len().div_ceil(PARTS));
    parts
        .map(|part| (mean(part) / mean(&squares)).sqrt())
        .filter(|speed| speed.is_normal())
        .collect()
}

impl ModeSpreads {
    /// Those of `outcome`, whose data lay in `coverage`.
    pub fn new(outcome: &Outcome, coverage: &Coverage) -> Self {
        let model = &outcome.model;
        let total = 1.0 + outcome.rivals.iter().map(Rival::odds).sum::<f64>();
        let mut others: Vec<(Model, f64)> = outcome
            .rivals
            .iter()
            .map(|rival| (rival.model.clone(), rival.odds() / total))
            .collect();
        if model.with_viscous_friction(1.0).parameters() != model.parameters() {
            let at_speed = |speed: f64| (model.with_viscous_friction(speed), 1.0 / PARTS as f64);
            others.extend(speeds(model, coverage).into_iter().map(at_speed));
        }
        if others.is_empty() {
            return Self::default();
        }
        let own = modes(model, None, coverage, None);
        let mut variances = vec![[0.0; 2]; own.len()];
        for (other, weight) in others {
            let theirs = modes(&other, None, coverage, None);
            let pairs = own
                .iter()
                .zip(&theirs)
                .filter(|_| theirs.len() == own.len());
            for ([omega, decay], (own, other)) in variances.iter_mut().zip(pairs) {
                *omega += weight * (other.omega - own.omega).powi(2);
                *decay += weight * (other.decay - own.decay).powi(2);
            }
        }
        Self(variances.iter().map(|own| own.map(f64::sqrt)).collect())
    }

    /// Adds them to the errors of `modes`.
    pub(crate) fn widen(&self, modes: &mut [Mode]) {
        for (mode, [omega, decay]) in modes.iter_mut().zip(&self.0) {
            mode.omega_error = mode.omega_error.map(|error| error.hypot(*omega));
            mode.decay_error = mode.decay_error.map(|error| error.hypot(*decay));
        }
    }
}
