//! What the columns of a file are, going by their values: positions, velocities, angles, bodies.
//!
//! Every test here is a small regression, so that an answer takes a moment. What such tests leave open is listed as
//! rival readings, between which full fits can decide.
//!
//! This crate is plumbing for `hamfit`, which is the supported interface.

mod angles;
mod bodies;
mod contradictions;
mod counts;
mod decay;
mod dependence;
mod drives;
mod first_order;
mod grid;
mod header;
mod motion;
mod prediction;
mod rates;
mod roles;
mod statistics;
mod swing;

use hamfit_core::Trajectories;

pub use contradictions::{Contradictions, contradictions};
pub use roles::propose;

/// Columns of numbers, whose roles are sought.
#[derive(Debug, Clone, Copy)]
pub struct Channels<'a> {
    /// Their values.
    pub data: &'a Trajectories,
    /// Their names, for the reasons.
    pub names: &'a [String],
    /// Their units, in lower case; empty where there is none.
    pub units: &'a [String],
    /// Whether their times are known, and not only their order.
    pub is_timed: bool,
}

/// The role of each column, by its number among the [`Channels`].
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Roles {
    /// The positions.
    pub positions: Vec<usize>,
    /// Their velocities, if each has one, or velocities without positions.
    pub velocities: Vec<usize>,
    /// Accelerations without positions.
    pub accelerations: Vec<usize>,
    /// States without inertia.
    pub states: Vec<usize>,
    /// The x and y of points that swing, from the pivot outward.
    pub swing: Vec<usize>,
    /// Those of the pivot, if it was tracked.
    pub pivot: Vec<usize>,
    /// What drives the system.
    pub inputs: Vec<usize>,
    /// The positions that are angles.
    pub angles: Vec<usize>,
    /// Whether those are in degrees.
    pub degrees: bool,
    /// Whether the motion dies down.
    pub damping: bool,
    /// The dimension of space, if the positions are those of bodies.
    pub particles: Option<usize>,
}

/// Roles, and the evidence for them.
#[derive(Debug, Clone, Default)]
pub struct Proposal {
    /// The roles.
    pub roles: Roles,
    /// A line for each choice.
    pub reasons: Vec<String>,
    /// The columns without a role, each with the reason.
    pub left_out: Vec<(usize, String)>,
    /// Other readings that the evidence allows, the likeliest first.
    pub rivals: Vec<Rival>,
    /// Whether no column shows a motion, so that the roles are a mere guess.
    pub is_still: bool,
}

/// Another reading of the same columns.
#[derive(Debug, Clone)]
pub struct Rival {
    /// Its roles.
    pub roles: Roles,
    /// How it differs from the proposal, in a few words.
    pub difference: String,
    /// Whether it is so unlikely that it is worth a fit only if the proposal fails.
    pub is_last_resort: bool,
}

impl Channels<'_> {
    /// The names of `columns`, for a message.
    fn list(&self, columns: &[usize]) -> String {
        /// The most that are named.
        const NAMED: usize = 6;
        let names: Vec<String> = columns
            .iter()
            .take(NAMED)
            .map(|&j| format!("`{}`", self.names[j]))
            .collect();
        names.join(", ")
            + if columns.len() > NAMED {
                " and more"
            } else {
                ""
            }
    }

    /// Whether the header gives two columns the same unit.
    fn share_unit(&self, a: usize, b: usize) -> bool {
        !self.units[a].is_empty() && self.units[a] == self.units[b]
    }
}
