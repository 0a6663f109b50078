//! The search for a law within a [`Space`].
//!
//! A [`Walk`] moves from law to law, and keeps all that it has fitted in an [`Archive`]. The best of them by the score of the space wins.
//!
//! [`search`] takes that walk among laws that are sums of [`Parts`]. It starts from the simplest physical laws. A quadratic model
//! proposes the moves: a term more, a term fewer, one in place of another, or another origin. Where it finds none, a screen tries the
//! functions with constants inside them. That is done first in short windows, where a fit has no wrong minimum, and then in long ones,
//! which show small effects. The search uses no held-out data.
//!
//! This crate is plumbing for `hamfit`, which is the supported interface.

mod archive;
mod course;
mod explore;
mod multistart;
mod parts;
mod polish;
mod prices;
mod quadratic;
mod refit;
mod rivals;
mod screen;
mod space;
mod stages;
mod state;
mod walk;
mod zeros;

pub use archive::Archive;
pub use course::search;
pub use parts::{Effect, Parts};
pub use space::{Fitted, Space};
pub use walk::Walk;
