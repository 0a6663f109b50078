//! Learnable Hamiltonians and the file that stores them.
//!
//! Every model is one expression graph, from the state to H, in which networks are opaque nodes.
//! The graph is differentiated symbolically; the networks supply their own derivatives, from fused
//! SIMD kernels or from Candle.
//!
//! This crate is plumbing for `hamfit`, which is the supported interface.

mod blueprint;
mod error;
mod export;
mod file;
mod formula;
mod model;
mod network;
mod scaling;
mod simd;
mod structure;
mod symbolic;
mod trust;

pub use blueprint::{Coordinates, Design, Family};
pub use error::Error;
pub use export::Corrected;
pub use file::Saved;
pub use formula::{Dictionary, Friction, Term};
pub use model::{Model, View};
pub use network::{Backend, Backprop};
pub use scaling::Scaling;
pub use simd::Level;
pub use structure::Role;
pub use trust::{Calibration, Coverage, Precision};

/// The most parameters that a model may have.
const MAX_PARAMETERS: usize = 2_000_000;
