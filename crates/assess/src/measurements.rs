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
