//! Columns that are points in space: bodies, and tracked points that swing.

use super::Casting;
use crate::grid::Grid;
use crate::header::{Quantity, quantity};
use crate::motion::Motion;
use crate::statistics::deviation;
use crate::{Proposal, Roles, bodies, swing};

/// A pivot that moves by more than this share of its link is a position too, as a cart is.
const MOVING_PIVOT: f64 = 0.1;

impl Casting<'_> {
    /// Takes the first open columns for bodies in space, if they move like them.
    pub(super) fn find_bodies(&mut self) -> bool {
        let linked: Vec<usize> = self
            .open
            .iter()
            .copied()
            .filter(|&j| self.link(j).is_some())
            .collect();
        let candidates = if linked.is_empty() {
            self.open.clone()
        } else {
            linked
        };
        let motion = Motion::new(self.grid, &candidates, &self.links_of(&candidates));
        let Some(bodies) = bodies::find(&motion) else {
            return false;
        };
        let positions = &candidates[..bodies.positions];
        let is_derived = |&j: &usize| self.dependence().follows_from_state(j, positions);
        if !candidates[bodies.positions..].iter().all(is_derived) {
            return false;
        }
        self.leave_out(|_, j| {
            (!positions.contains(&j)).then(|| "it is no coordinate of a body".to_owned())
        });
        self.proposal.roles.particles = Some(bodies.space);
        self.proposal
            .reasons
            .push(format!("--particles {}: {}", bodies.space, bodies.evidence));
        true
    }

    /// Takes tracked points for angles, unless one column holds the angle already.
    pub(super) fn find_swing(&mut self) -> bool {
        let is_derived = |j: usize| {
            self.links.iter().any(|link| link.v == j)
                || quantity(self.channels, j) != Quantity::Other
        };
        let is_point = |j: usize| {
            self.channels.units[j] == self.channels.units[j + 1]
                && [j, j + 1]
                    .iter()
                    .all(|&k| !is_derived(k) && self.turns[k].is_none())
        };
        let Some(chain) = swing::find(self.grid, is_point, |j| self.open.contains(&j)) else {
            return false;
        };
        if chain.points.len() == 1 && self.open.iter().any(|&j| self.turns[j].is_some()) {
            return false;
        }
        let both = |j: &usize| [*j, j + 1];
        let Proposal {
            roles,
            reasons,
            left_out,
            ..
        } = &mut self.proposal;
        roles.swing = chain.points.iter().flat_map(both).collect();
        roles.pivot = chain.pivot.iter().flat_map(both).collect();
        let is_cart = |j: &usize| deviation(&self.grid.columns[*j]) > MOVING_PIVOT * chain.radius;
        roles.positions = roles.pivot.iter().copied().filter(is_cart).collect();
        reasons.push(format!(
            "--swing {}: each point keeps its distance from the one before, or from a pivot",
            self.channels.list(&roles.swing)
        ));
        if !roles.pivot.is_empty() {
            reasons.push(format!(
                "--pivot {}: that distance is kept best from this point",
                self.channels.list(&roles.pivot)
            ));
        }
        let used = [&roles.swing[..], &roles.pivot].concat();
        left_out.retain(|(j, _)| !used.contains(j));
        self.open.retain(|j| !used.contains(j));
        self.leave_out(|_, _| Some("the angles of the points describe the motion".to_owned()));
        true
    }

    /// Angles and friction, as the angles of the tracked points show them.
    pub(super) fn find_friction_of_swing(&mut self) {
        let Roles { swing, pivot, .. } = &self.proposal.roles;
        let data = self.channels.data;
        let points: Vec<[f64; 2]> = (0..data.times().len())
            .map(|n| [data.row(n)[swing[0]], data.row(n)[swing[1]]])
            .collect();
        let centre = hamfit_data::Circle::through(&points).centre;
        let angles = data.with_values(swing.len() / 2, |n, link| {
            let row = data.row(n);
            let from = |axis: usize| {
                if link > 0 {
                    row[swing[2 * link - 2 + axis]]
                } else {
                    pivot.get(axis).map_or(centre[axis], |&j| row[j])
                }
            };
            (row[swing[2 * link]] - from(0)).atan2(from(1) - row[swing[2 * link + 1]])
        });
        let grid = Grid::of(&angles, usize::MAX);
        let motion = Motion::new(&grid, &(0..angles.dim()).collect::<Vec<_>>(), &[]);
        self.find_friction(&motion, &vec![1.0; angles.dim()]);
    }
}
