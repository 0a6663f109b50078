//! Learnable Hamiltonians and the file that stores them.
//!
//! Every model is one expression graph, from the state to H, in which networks are opaque nodes.
//! The graph is differentiated symbolically; the networks supply their own derivatives, from fused
//! SIMD kernels or from Candle.
//!
//! This crate is plumbing for `hamfit`, which is the supported interface.

mod blueprint;
mod constants;
mod contacts;
mod container;
mod dictionary;
mod dynamics;
mod error;
mod export;
mod family;
mod file;
mod forces;
mod formula;
mod gauge;
mod growth;
mod layout;
mod limits;
mod log_scale;
mod measured;
mod model;
mod scaling;
mod structure;
mod term;
mod trust;
mod untrained;
mod written;

pub use blueprint::Design;
pub use constants::FittedConstant;
pub use container::{Container, FORMAT_VERSION, damaged};
pub use dictionary::{Effects, Inner, InnerConstant, Law, LawModel, Library, Part, Pinned};
pub use error::Error;
pub use export::{
    Corrected, Format, GREEK, code_of_rates, latex_name, latex_number, python_list, python_string,
};
pub use family::{Dictionary, Family, Normalisation, Restraint, Traits};
pub use file::Saved;
pub use formula::{Action, FittedOrigin, Friction, Mass, Push, Term};
pub use growth::{Grown, Growth};
pub use hamfit_core::Coordinates;
pub use hamfit_expr::simd::Level;
pub use hamfit_network::Backend;
pub use hamfit_solve::Precision;
pub use layout::{Layout, Masses, Piece, Reference, Variable};
pub use log_scale::LogScale;
pub use measured::Measured;
pub use model::{Model, RandomFeatures, View};
pub use scaling::Scaling;
pub use structure::Role;
pub use trust::{Calibration, Coverage};
pub use written::{Constant, Draft, Equations};
