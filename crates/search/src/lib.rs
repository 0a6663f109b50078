//! The search for a law within a [`Space`].
//!
//! It starts from the simplest physical laws, and moves from law to law: a term more, a term fewer,
//! one in place of another, or another origin. A quadratic model proposes the moves. Where it finds none,
//! a screen tries the functions with constants inside them. A law counts only after a real fit.
//! All such laws are kept, and the best of them wins.
//!
//! That is done first in short windows, where a fit has no wrong minimum, and then in long ones,
//! which show small effects. The search uses no held-out data.
//!
//! This crate is plumbing for `hamfit`, which is the supported interface.

mod archive;
mod explore;
mod multistart;
mod polish;
mod quadratic;
mod refit;
mod rivals;
mod screen;
mod space;
mod stages;
mod state;
mod walk;
mod zeros;

pub use space::{Effect, Space};
pub use walk::search;
