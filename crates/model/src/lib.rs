//! Learnable Hamiltonians and the file that stores them.
//!
//! Every model is one expression graph, from the state to H, in which networks are opaque nodes.
//! The graph is differentiated symbolically; the networks supply their own derivatives, from fused
//! SIMD kernels or from Candle.
//!
//! This crate is plumbing for `hamfit`, which is the supported interface.

mod blueprint;
mod container;
mod dictionary;
mod error;
mod export;
mod family;
mod file;
mod forces;
mod formula;
mod gauge;
mod growth;
mod layout;
mod model;
mod network;
mod precision;
mod scaling;
mod structure;
mod trust;
mod written;

pub use blueprint::Design;
pub use container::{Container, FORMAT_VERSION};
pub use dictionary::{Dictionary, Law, Lexicon, Part, Pinned, Written};
pub use error::Error;
pub use export::{Corrected, latex_name, latex_number, python_list, python_string};
pub use family::{Family, Normalisation, Restraint, Traits};
pub use file::Saved;
pub use forces::Push;
pub use formula::{FittedOrigin, Friction, Mass, Term};
pub use growth::{Grown, Growth};
pub use hamfit_core::Coordinates;
pub use hamfit_expr::simd::Level;
pub use layout::{Layout, Masses, Piece, Reference, Variable};
pub use model::{Model, RandomFeatures, View};
pub use network::{Backend, Backprop};
pub use precision::Precision;
pub use scaling::{LogScale, Scaling};
pub use structure::Role;
pub use trust::{Calibration, Coverage};
pub use written::{Constant, Draft, Equations, FittedConstant};

/// The most parameters that a model may have.
const MAX_PARAMETERS: usize = 2_000_000;
