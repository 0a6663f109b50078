//! The parts of a written model that are more than an expression.

use serde::{Deserialize, Serialize};

/// The time by which an input acts late.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(
    untagged,
    expecting = "a delay must be a number, or the name of a constant in quotes"
)]
#[non_exhaustive]
pub enum Delay {
    /// It is known.
    Time(f64),
    /// It is this constant of the written model.
    Constant(String),
}

/// A contact at which the motion rebounds.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Impact {
    /// An expression in the positions and the constants, which never becomes negative.
    pub gap: String,
    /// The speed at which the gap opens after an impact, over that at which it closed. It may depend on the state before.
    pub restitution: String,
}

impl Impact {
    /// The contact at which this `gap` closes.
    pub fn new(gap: &str, restitution: &str) -> Self {
        Self {
            gap: gap.to_owned(),
            restitution: restitution.to_owned(),
        }
    }
}
