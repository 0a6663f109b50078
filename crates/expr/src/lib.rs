//! Expressions. This crate knows no physics.
//!
//! Text is parsed to an [`Expr`], which can be printed again or lowered into a [`Graph`]. A graph is
//! differentiated symbolically, and compiled to a [`Program`] that runs on whole batches. A [`Map`]
//! holds the programs of one function and of its derivatives.
//!
//! This crate is plumbing for `hamfit`, which is the supported interface.

mod fuse;
mod graph;
mod kernel;
mod map;
mod opaque;
mod parse;
mod print;
mod program;
pub mod simd;
mod simplify;
mod tree;

pub use graph::{Function, Graph, Id, Node, Number};
pub use map::Map;
pub use opaque::{Jet, Opaques, Order};
pub use parse::ParseError;
pub use print::Style;
pub use program::{Context, Program};
pub use tree::Expr;
