//! A dataset as a model takes it.

use hamfit_core::{Coordinates, Error};
use hamfit_data::Dataset;
use hamfit_model::Equations;
use hamfit_prepare::Measurements;

/// All that a fit of a model with `coordinates` and `equations` uses of `dataset`.
pub fn measurements(
    dataset: &Dataset,
    coordinates: &Coordinates,
    equations: &Equations,
    without_velocities: bool,
) -> Result<Measurements, Error> {
    let data = dataset.measured_outputs(coordinates, without_velocities);
    let signals = dataset.signals.clone();
    let clues =
        (!dataset.is_direct(coordinates)).then(|| equations.clues(coordinates, &data, &signals));
    Ok(Measurements {
        clues: clues.transpose().map_err(Error::usage)?,
        data,
        signals,
    })
}

/// The median interval between the rows of the runs of `dataset`.
pub(crate) fn usual_interval(dataset: &Dataset) -> f64 {
    let all = &dataset.trajectories;
    let intervals = all
        .runs()
        .flat_map(|rows| all.times()[rows].array_windows().map(|[a, b]| b - a));
    hamfit_prepare::median(intervals.collect()).unwrap_or(1.0)
}
