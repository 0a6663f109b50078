//! The vocabulary of hamfit: batches of states, measured trajectories and four small traits.
//!
//! A state is y = (q, p), with all positions first. This crate does no I/O.

mod coordinates;
mod field;
mod forced;
mod integrator;
mod states;
mod trajectories;

pub use coordinates::{Angle, Coordinates, Distance, Signals, short_way};
pub use field::{Canonical, Hamiltonian, ParameterSink, Trainable, VectorField};
pub use forced::{FORCING_TERMS, Stepper};
pub use integrator::{Correction, Integrator, Properties, Stages, StepError};
pub use states::States;
pub use trajectories::{Column, Trajectories};

/// The most phase-space dimensions that hamfit accepts.
pub const MAX_DIM: usize = 256;
