//! The vocabulary of hamfit: batches of states, measured trajectories and five small traits.
//!
//! A mechanical state is y = (q, p), with all positions first. This crate does no I/O.

mod cell;
mod combine;
mod coordinates;
mod dynamics;
mod error;
mod field;
mod forced;
mod impacts;
mod integrator;
#[doc(hidden)]
pub mod lanes;
mod states;
mod stop;
mod trajectories;
mod words;

pub use cell::{Cell, Images, Vector, dot};
pub use combine::combine;
pub use coordinates::{Angle, Coordinates, Distance, Signals, short_way};
pub use dynamics::Dynamics;
pub use error::{Error, ErrorKind};
pub use field::{Canonical, Hamiltonian, ParameterSink, Part, Trainable, VectorField};
#[doc(hidden)]
pub use field::{ContactMap, Source};
pub use forced::{FORCING_TERMS, Stepper, set_signals};
pub use integrator::{Correction, Integrator, Properties, Stages, StepError};
#[doc(hidden)]
pub use integrator::{UnitLifts, WarmStart};
pub use states::States;
pub use stop::{Stop, Stoppable};
pub use trajectories::{Column, Trajectories, tidy};
pub use words::{LISTED, listed, percent, significant};

/// The median of the absolute value of a standard normal variable.
pub const NORMAL_MEDIAN: f64 = 0.6745;
/// The most phase-space dimensions of a model whose Jacobians are matrices.
pub const MAX_DIM: usize = 256;
/// The most bodies of a model that shares its pair potentials.
pub const MAX_BODIES: usize = 100_000;
