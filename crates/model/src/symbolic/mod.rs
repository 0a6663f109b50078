//! Expressions as graphs: built once, differentiated symbolically, run on batches.

mod graph;
mod map;
mod program;

pub(crate) use graph::{Function, Graph, Id, Node};
pub(crate) use map::Map;
pub(crate) use program::{Context, Program};
