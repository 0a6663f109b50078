//! What the forces on the positions show: which of them are angles, and whether there is friction.

use std::f64::consts::TAU;

use hamfit_prepare::{free_motion, median};

use super::Casting;
use crate::angles::{self, Periodicity};
use crate::grid::{self, Grid};
use crate::header::named_turn;
use crate::motion::Motion;
use crate::statistics::deviation;
use crate::{Proposal, Rival, Roles, decay};

/// A column without a unit may be an angle if its deviation is in this range, in radians. In a smaller swing a sine
/// is a line, and the difference does not matter.
const VISIBLE_SWING: std::ops::Range<f64> = 0.1..2.0;

/// Whether `values` change by less than a radian from row to row, as those of an angle must for its turns to be followed.
fn could_follow_turns(values: &[f64]) -> bool {
    let steps = values.windows(2).map(|pair| (pair[1] - pair[0]).abs());
    median(steps.collect()).is_some_and(|step| step < 1.0)
}

impl Casting<'_> {
    pub(super) fn find_friction(&mut self, motion: &Motion<'_>, rates: &[f64]) {
        if let Some(evidence) = decay::evidence(motion, rates, &self.proposal.roles.inputs) {
            self.proposal.roles.damping = true;
            self.proposal.reasons.push(format!("--damping: {evidence}"));
        }
    }

    /// Angles and friction, from the stretches in which the system moves freely.
    pub(super) fn find_forces(&mut self) {
        let Roles {
            positions,
            velocities,
            inputs,
            ..
        } = self.proposal.roles.clone();
        let all: Vec<usize> = (0..self.channels.data.dim()).collect();
        let part = grid::excerpt(self.channels.data, &all, usize::MAX);
        let mut turns: Vec<Option<f64>> = positions
            .iter()
            .map(|&j| self.turns[j].map(|(turn, _)| turn))
            .collect();
        let stretches = inputs
            .is_empty()
            .then(|| free_motion(grid::excerpt(&part, &positions, usize::MAX), &turns))
            .flatten();
        let stretches = stretches.unwrap_or_else(|| part.runs().collect());
        let grid = Grid::new(part, &stretches);
        let links = if velocities.is_empty() {
            Vec::new()
        } else {
            self.links_of(&positions)
        };
        let motion = Motion::new(&grid, &positions, &links);
        let named: Vec<Option<f64>> = positions
            .iter()
            .map(|&j| named_turn(self.channels, j))
            .collect();
        let found = angles::periodicities(&motion, &turns, &named, &inputs);
        let mut open_to_doubt = Vec::new();
        let mut revolving = Vec::new();
        for (i, &j) in positions.iter().enumerate() {
            let spread = deviation(&motion.q[i]);
            let has_unit = !self.channels.units[j].is_empty();
            let (turn, evidence) = match (self.turns[j], found[i], named[i]) {
                (Some(known), ..) => known,
                (None, Periodicity::Turn(turn), Some(_)) => (
                    turn,
                    "the header calls it an angle, and the force on it repeats with each turn",
                ),
                (None, Periodicity::Turn(turn), None) if !has_unit => {
                    open_to_doubt.push((j, turn));
                    (turn, "the force on it repeats with each turn")
                }
                (None, Periodicity::Unknown, Some(turn)) => {
                    open_to_doubt.push((j, turn));
                    (turn, "the header calls it an angle")
                }
                (None, Periodicity::Unknown, None) if !has_unit => {
                    if spread >= VISIBLE_SWING.end && could_follow_turns(&motion.q[i]) {
                        revolving.push(j);
                    }
                    let fits = |turn: &f64| VISIBLE_SWING.contains(&(spread * TAU / turn));
                    open_to_doubt.extend([TAU, 360.0].into_iter().find(fits).map(|turn| (j, turn)));
                    continue;
                }
                _ => continue,
            };
            turns[i] = Some(turn);
            self.proposal.roles.angles.push(j);
            self.proposal
                .reasons
                .push(format!("--angles {}: {evidence}", self.channels.list(&[j])));
        }
        let in_degrees = turns.iter().flatten().map(|&turn| turn == 360.0);
        self.proposal.roles.degrees = in_degrees.reduce(|a, b| a && b).unwrap_or(false);
        self.find_friction(&motion, &angles::rates(&motion, &turns));
        self.allow_revolutions(&revolving, &open_to_doubt);
        self.doubt_angles(&open_to_doubt);
    }

    /// Adds the reading in which the `revolving` positions are angles in radians that make whole turns, as is each of the
    /// `doubtful` ones that could be in radians.
    fn allow_revolutions(&mut self, revolving: &[usize], doubtful: &[(usize, f64)]) {
        let mut roles = self.proposal.roles.clone();
        if revolving.is_empty() || roles.degrees {
            return;
        }
        let in_radians = doubtful.iter().filter(|(_, turn)| *turn == TAU);
        roles
            .angles
            .extend(in_radians.map(|(j, _)| j).chain(revolving));
        roles.angles.sort_unstable();
        roles.angles.dedup();
        self.proposal.rivals.push(Rival {
            roles,
            difference: format!(
                "{} as an angle that makes whole turns",
                self.channels.list(revolving)
            ),
            is_last_resort: true,
        });
    }

    /// Adds the reading in which none of the `doubtful` positions is an angle if some are, or else all are. Each
    /// comes with the turn that it would have.
    fn doubt_angles(&mut self, doubtful: &[(usize, f64)]) {
        let Proposal { roles, rivals, .. } = &mut self.proposal;
        let Some(&(_, turn)) = doubtful.first() else {
            return;
        };
        let mut changed: Vec<usize> = doubtful
            .iter()
            .filter(|(_, own)| *own == turn)
            .map(|(j, _)| *j)
            .collect();
        let mut other = roles.clone();
        other.angles.retain(|j| !changed.contains(j));
        let difference = if other.angles.len() < roles.angles.len() {
            changed.retain(|j| roles.angles.contains(j));
            other.degrees &= !other.angles.is_empty();
            "not as an angle"
        } else if roles.angles.is_empty() || roles.degrees == (turn > TAU) {
            other.angles.extend(&changed);
            other.angles.sort_unstable();
            other.degrees = turn > TAU;
            "as an angle"
        } else {
            return;
        };
        rivals.push(Rival {
            roles: other,
            difference: format!("{} {difference}", self.channels.list(&changed)),
            is_last_resort: false,
        });
    }
}
