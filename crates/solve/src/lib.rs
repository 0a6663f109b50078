//! Least squares, linear and not, the errors of their results, and the limit on the work of a fit. It knows no physics.
//!
//! [`iterate`] is the one Levenberg–Marquardt iteration. A [`Problem`] solves for its step in one of three ways:
//!
//! | solve | holds | suits |
//! |---|---|---|
//! | [`Factor`] of a [`Normal`] | JᵀJ | Most fits |
//! | [`Triangle`] | R of J = QR | A J whose condition number cannot be squared |
//! | [`conjugate_gradients`] | Products with J and Jᵀ | Too many parameters for either |
//!
//! This crate is plumbing for `hamfit`, which is the supported interface.

mod budget;
mod cholesky;
mod conjugate;
mod constraints;
mod damping;
mod eigen;
mod levenberg_marquardt;
mod newton;
mod normal;
mod precision;
mod regression;
mod scatter;
mod starts;
mod subspace;
mod triangle;
mod vector;

pub use budget::{Budget, CORE_SECOND};
pub use cholesky::Factor;
pub use conjugate::{Preconditioner, RowSample, conjugate_gradients};
pub use constraints::Constraints;
pub use damping::Damping;
pub use eigen::{eigenvalues, eigenvectors, symmetric_eigenvectors};
pub use levenberg_marquardt::{Limits, Problem, Step, Termination, iterate, minimize};
pub use newton::newton;
pub use normal::{Normal, Root};
pub use precision::Precision;
pub use regression::Regression;
pub use scatter::{Influence, Scatter};
pub use starts::start_factors;
pub use subspace::{Oscillation, Subspace};
pub use triangle::{Rows, Triangle, norm};
pub use vector::dot;
