//! From prepared data to a fitted model.
//!
//! [`gauss_newton`], [`adam`] and an [`Estimation`] are handed a model and an integrator, and never name one. Work is
//! cut into pieces that depend on the data alone and summed in a fixed order, so the result is the
//! same at any thread count.
//!
//! This crate is plumbing for `hamfit`, which is the supported interface.

mod adam;
mod checkpoint;
mod covariance;
mod evidence;
mod fittable;
mod forecast;
mod gauss_newton;
mod grid;
mod layout;
mod matrices;
mod noise;
mod policy;
mod refine;
mod shooting;
mod smooth;
mod task;
mod variational;

pub use adam::{Adam, Batch, Evaluation, Loss, adam};
pub use checkpoint::{offer_checkpoint, resumed};
pub use covariance::Covariance;
pub use evidence::{Evidence, Residuals, Trace, normal_deviance};
pub use fittable::Fittable;
pub use forecast::{Forecast, Forecaster};
pub use gauss_newton::{
    E_FOLDINGS, Estimation, MAX_PARAMETERS as GAUSS_NEWTON_LIMIT, Pilot, Review, Schedule, Start,
    gauss_newton, pilot,
};
pub use grid::Grid;
pub use layout::{find_pieces, single_pieces};
pub use noise::{Noise, Source};
pub use policy::work_limit;
pub use refine::{likeliest_noise, refine};
pub use shooting::{Stepping, Whiteness};
pub use smooth::{Estimates, Innovations};
pub use task::{Ending, Misfit, Observer, Outcome, Progress, Rival, RunZeros, Task, Usage};
pub use variational::Variational;

/// A fit that cannot go on.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The data cannot support a fit.
    #[error("{0}")]
    Data(String),
    /// The integrator failed with every model that was tried.
    #[error("no model could be integrated over the data: {0}")]
    Step(#[from] hamfit_core::StepError),
    /// The model could not be built.
    #[error(transparent)]
    Model(#[from] hamfit_model::Error),
    /// The state to resume from does not belong to this fit.
    #[error(
        "the checkpoint is damaged or belongs to another fit; delete it, or leave out --resume"
    )]
    Checkpoint,
}

impl From<Error> for hamfit_core::Error {
    fn from(error: Error) -> Self {
        match error {
            Error::Checkpoint => Self::file(error),
            _ => Self::data(error),
        }
    }
}
