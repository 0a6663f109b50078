//! Time-stepping methods, each with the cotangent lift that makes its gradients exact.
//!
//! A Runge–Kutta method is data: a [`Tableau`] for the positions, one for the momenta, and an
//! order. [`by_name`] gives the built-in methods, and [`harness::check`] tests any method.

mod catalog;
pub mod harness;
mod modified;
mod newton;
mod runge_kutta;
mod solver;
mod splitting;
mod sums;
mod tableau;
mod tao;
mod transition;

pub use catalog::{by_name, names};
pub use modified::Modified;
pub use runge_kutta::RungeKutta;
pub use solver::Solver;
pub use splitting::Splitting;
pub use tableau::Tableau;
pub use tao::Tao;

/// A method that cannot be built.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// No built-in method has this name.
    #[error("there is no integrator `{0}`; choose one of {list}", list = names().collect::<Vec<_>>().join(", "))]
    UnknownName(String),
    /// The coefficients do not form a method.
    #[error(
        "a tableau needs s weights that sum to 1 and s rows of s finite coefficients, with the same s for positions and momenta"
    )]
    MalformedTableau,
}
