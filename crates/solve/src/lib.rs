//! The limit on the work of a fit. It knows no physics.
//!
//! This crate is plumbing for `hamfit`, which is the supported interface.

mod budget;

pub use budget::{Budget, CORE_SECOND};
