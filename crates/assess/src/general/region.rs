//! What an analysis asks of a network, a formula or a written model.

use hamfit_model::Saved;

use super::General;
use crate::Fitted;
use crate::analysis::{InputPort, Region};
use crate::fitted::Results;
use crate::modes::starts;

/// The change of a parameter of order one by which slopes are taken, to either side. Errors are small differences of a network's
/// slopes, and the results hold differences themselves, so a one-sided or a smaller change would swamp them.
const NUDGE: f64 = 1e-4;
/// Errors need the results anew for each parameter, and the work of each grows with the parameters too. They are left
/// out if the square of the parameters times the cost exceeds this, which takes seconds.
const MOST_WORK: usize = 100_000_000;

impl General {
    /// Whether a mode counts some of its friction as viscous that is not.
    pub(super) fn has_nonviscous_friction(&self) -> bool {
        let model = &self.saved.model;
        model.with_viscous_friction(1.0).parameters() != model.parameters()
            || model.without_found_friction().is_some()
    }

    pub(super) fn region_of_data(&self) -> Region {
        let Saved {
            model, coverage, ..
        } = &self.saved;
        let coordinates = model.coordinates();
        let dim = self.columns().len();
        let mut ranges: Vec<[f64; 2]> = (0..dim + model.settings().len())
            .map(|i| coverage.range(i).into())
            .collect();
        let size = |&[low, high]: &[f64; 2]| {
            Some((high - low) / 2.0)
                .filter(|size| size.is_normal())
                .unwrap_or(1.0)
        };
        let mut spreads = model.scaling().spread[..dim].to_vec();
        spreads.extend(ranges[dim..].iter().map(size));
        for (i, range) in ranges.iter_mut().enumerate().take(dim) {
            if range[1] <= range[0] {
                *range = [range[0] - spreads[i], range[1] + spreads[i]];
            }
        }
        let delays = &self.saved.record.delays;
        let port = |(j, name): (usize, &String)| {
            let delay = delays.iter().find(|delay| delay.input == *name);
            InputPort {
                name: name.clone(),
                place: dim + self.parameters().len() + j,
                delay: delay.map_or(0.0, |delay| delay.value),
                delay_error: delay.and_then(|delay| delay.standard_error).unwrap_or(0.0),
            }
        };
        Region {
            spreads,
            ranges,
            center: model.scaling().center[..dim].to_vec(),
            landmarks: coverage.landmarks().leading(dim),
            pinned: Vec::new(),
            turns: (0..dim).map(|i| coordinates.turn(i)).collect(),
            positions: coordinates.d(),
            starts: starts(model, coverage)
                .iter()
                .map(|start| model.observed(start).point(0)[..dim].to_vec())
                .collect(),
            settings: model.settings().to_vec(),
            inputs: self.inputs().iter().enumerate().map(port).collect(),
            has_time: coordinates.signals.has_time,
            has_nonviscous_friction: self.has_nonviscous_friction(),
        }
    }

    /// The measured columns at each of `points`.
    pub(super) fn readings(&self, points: &[f64]) -> Vec<f64> {
        let model = &self.saved.model;
        let coordinates = model.coordinates();
        let outputs = model.outputs(&self.canonical(points));
        let place =
            |name: &String| (0..coordinates.width()).rfind(|&i| coordinates.output(i) == name);
        let places: Vec<usize> = self.outputs().iter().filter_map(place).collect();
        (0..outputs.len())
            .flat_map(|k| places.iter().map(move |&i| (i, k)))
            .map(|(i, k)| outputs.row(i)[k])
            .collect()
    }

    pub(super) fn errors_by_parameters(
        &self,
        results: Results<'_>,
        cost: usize,
    ) -> Option<Vec<f64>> {
        let Saved {
            model,
            calibration,
            coverage,
            precision,
            record,
        } = &self.saved;
        let count = model.parameters().len();
        let precision = precision
            .as_ref()
            .filter(|_| count * count * cost <= MOST_WORK)?;
        let own = results(self);
        let nudged = |j: usize, change: f64| {
            results(&Self {
                saved: Saved {
                    model: model.nudged(j, change),
                    calibration: *calibration,
                    coverage: coverage.clone(),
                    precision: None,
                    record: record.clone(),
                },
                has_parameters: self.has_parameters,
            })
        };
        let slopes = precision.slopes(&own, &|_| [-NUDGE, NUDGE], &nudged);
        (!own.is_empty()).then(|| precision.errors(slopes))
    }
}
