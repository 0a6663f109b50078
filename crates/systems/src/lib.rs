//! Systems whose Hamiltonian is known, and seeded trajectories from them.

mod generate;
mod system;

pub use generate::Recipe;
pub use system::System;

/// Data that cannot be made.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// No built-in system has this name.
    #[error("there is no system `{0}`; choose one of {list}, or fput-N for a chain of N masses (at most {most})",
        list = System::names().collect::<Vec<_>>().join(", "), most = hamfit_core::MAX_DIM / 2)]
    UnknownName(String),
    /// A setting is out of range.
    #[error("{0}")]
    Setting(&'static str),
    /// No initial state gave a usable trajectory.
    #[error("every trajectory of {0} that was tried escaped or collided; ask for a shorter time")]
    Escaped(String),
    /// The caller asked for that.
    #[error("stopped before the trajectories were complete")]
    Stopped,
}

impl From<Error> for hamfit_core::Error {
    fn from(error: Error) -> Self {
        Self::usage(error)
    }
}
