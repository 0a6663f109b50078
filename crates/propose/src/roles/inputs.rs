//! Which of the columns that move are positions, and which drive them.

use super::Casting;
use crate::drives::{self, Division, Question};
use crate::header::{Quantity, is_called_drive, quantity};
use crate::rates::is_acceleration;

impl Casting<'_> {
    /// The likely divisions of the columns that are not rates, the best first. A drive may look like noise, a drift or a copy.
    pub(super) fn divisions(&self) -> Vec<Division> {
        let dependence = self.dependence();
        let is_rate = |j: usize| {
            // One that hardly moves may still prove to be a position.
            let is_settled = !self.slow.contains(&j);
            self.links.iter().any(|link| {
                link.v == j || (link.q == j && is_settled) || dependence.is_copy(j, link.v)
            })
        };
        // What follows from the state explains nothing that the state does not, unless it is a controller's output.
        let is_new = |j: usize| {
            let follows = |&q: &usize| is_acceleration(self.grid, q, j) || dependence.follows(j, q);
            let is_drive =
                is_called_drive(self.channels, j) || dependence.is_out_of_phase(j, &self.open);
            !self.open.iter().any(follows)
                && (is_drive || !dependence.follows_from_state(j, &self.open))
        };
        let may_drive = |&j: &usize| {
            !self.open.contains(&j)
                && !self.foreign.contains(&j)
                && !is_rate(j)
                && !self.is_clock(j)
                && quantity(self.channels, j) == Quantity::Other
                && is_new(j)
        };
        let others: Vec<usize> = (0..self.grid.columns.len()).filter(may_drive).collect();
        let with_rates: Vec<usize> = self.links.iter().map(|link| link.q).collect();
        drives::divide(&Question {
            dependence,
            moving: &self.open,
            slow: &self.slow,
            others: &others,
            with_rates: &with_rates,
        })
    }

    /// Gives the open columns the roles that they have in `division`.
    pub(super) fn divide(&mut self, division: &Division) {
        let Division {
            positions, inputs, ..
        } = division;
        self.open.retain(|j| !inputs.contains(j));
        self.leave_out(|_, j| {
            (!positions.contains(&j))
                .then(|| "it obeys no law of motion, and does not act on the rest".to_owned())
        });
        self.open.clone_from(positions);
        self.proposal
            .left_out
            .retain(|(j, _)| !inputs.contains(j) && !positions.contains(j));
        if !inputs.is_empty() {
            self.proposal.reasons.push(format!(
                "--input {}: it acts on the motion, and obeys no such law itself",
                self.channels.list(inputs)
            ));
        }
        self.proposal.roles.inputs.clone_from(inputs);
    }
}
