//! Bodies that share pair potentials:
//!
//! H = Σᵢ mᵢ vᵢ²/2 + Σ_{i<j} sᵢ sⱼ U(rᵢⱼ) + Σᵢ sᵢ V(xᵢ),
//!
//! where the source s of a body is one, its mass or its charge. Friction may slow each body in proportion to its speed. Work and memory grow with the number of pairs that
//! interact, since no Jacobian is formed: changes of the state are carried along beside it.
//!
//! Positions and velocities always have three entries for each body. In a plane the third is zero.
//!
//! This crate is plumbing for `hamfit`, which is the supported interface.

mod batch;
mod canonical;
mod errors;
mod field;
mod flow;
mod forces;
mod formula;
mod kernel;
mod law;
mod minimum;
mod neighbours;
mod potential;
mod radial;
mod spline;
mod system;
mod term;
mod variational;

pub use canonical::Energy;
pub use errors::Errors;
pub use field::{FieldShape, FieldTerm};
pub use flow::{Diverged, Flow, Phase, Stepping};
pub use forces::Forces;
pub use law::{Law, Scale};
pub use neighbours::{Neighbours, distances_within, separation};
pub use potential::{Cutoff, Edge, Form, Pairs, Potential};
pub use spline::Spline;
pub use system::{
    AXES, Cast, MOST_SEPARATE, PairValue, Record, SIGNIFICANT, System, Units, are_weighed,
};
pub use term::{Constant, Shape, Term};

/// A law that makes no sense.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

/// Runs `work`, which must be marked `#[inline(always)]`, with the widest instructions. Taking it as `FnOnce` matters:
/// any other closure is called through a shim that is compiled without them.
#[inline(always)]
fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(work)
}
