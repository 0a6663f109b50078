//! From trajectories to what a fit may use.
//!
//! [`Recording`] unwraps angles, leaves out what is not free motion, measures the noise and the time
//! scale, and splits the rest. No model exists yet, so nothing here depends on one, though a first guess of one is made here.
//!
//! This crate is plumbing for `hamfit`, which is the supported interface.

mod aliasing;
mod angles;
mod clipping;
mod condense;
mod delayed;
mod derived;
mod drive;
mod dropped;
mod even_clock;
mod handling;
mod linear;
mod outliers;
mod polynomial;
mod reckon;
mod recording;
mod release;
mod rest;
mod sampling;
mod series;
mod split;
mod survey;
mod velocities;
mod walls;

pub use aliasing::aliased_period;
pub use angles::{unwrap, wrapping_turn};
pub use derived::{Derivation, derivation};
pub use drive::{Hold, Knots};
pub use linear::LinearModel;
pub use polynomial::{difference_weight, integral_weights};
pub use recording::{Prepared, Recording, Sample, free_motion, tidy};
pub use rest::in_motion;
pub use sampling::{Rows, count_rows, median, some_rows, spread_out};
pub use series::{LONGEST_WINDOW, Measurements, Series, Stretches};
pub use split::{HELD_OUT_SPAN, Preparation, held_out_intervals};
pub use velocities::{NEAR_ONE, known_factor, velocity_factors};

/// Data that cannot support a fit. The message names the cause and the remedy.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);
