//! Gives each column its role: first the rates, then the positions that are left, then what kind they are.

use std::f64::consts::TAU;

use hamfit_prepare::free_motion;

use crate::angles::{self, Periodicity};
use crate::dependence::Dependence;
use crate::grid::{self, Grid};
use crate::motion::Motion;
use crate::rates::{Link, Rates, is_acceleration};
use crate::sensors::{Quantity, quantity};
use crate::statistics::{deviation, explain};
use crate::{Channels, Proposal, Roles, bodies, decay, drives, swing};

/// A column that passes its mean this many times less often than the liveliest is a drift, a count or a spectrum.
const SLUGGISH: usize = 15;
/// One that moves this many times less than another of its kind is a fixed point, and trembles.
const STILL: f64 = 25.0;
/// Two columns without units are of one kind if the ratio of their noise is in this range. What moves is blurred.
const SAME_NOISE: std::ops::Range<f64> = 0.04..5.0;
/// The noise is at least this share of such a tremble. A small but clean motion is a mode.
const VISIBLE_NOISE: f64 = 0.005;
/// A pivot that moves by more than this share of its link is a position too, as a cart is.
const MOVING_PIVOT: f64 = 0.1;
/// Two axes of one sensor see the same swing if one leaves less than this share of the other.
const SAME_SWING: f64 = 0.7;
/// An axis that moves less than this share of the liveliest sees only its wobble.
const WOBBLE: f64 = 0.3;
/// Among more columns than this, none is compared with all others to choose between them.
const SORTED: usize = 12;

struct Casting<'a> {
    channels: Channels<'a>,
    grid: &'a Grid,
    links: Vec<Link>,
    /// The columns that may still be positions.
    open: Vec<usize>,
    /// The turn of each column that is known to be an angle, with the evidence.
    turns: Vec<Option<(f64, &'static str)>>,
    proposal: Proposal,
}

impl Casting<'_> {
    fn dependence(&self) -> Dependence<'_> {
        Dependence {
            channels: self.channels,
            grid: self.grid,
        }
    }

    fn link(&self, q: usize) -> Option<Link> {
        self.links.iter().find(|link| link.q == q).copied()
    }

    /// The links of `positions`, if each has one.
    fn links_of(&self, positions: &[usize]) -> Vec<Link> {
        positions
            .iter()
            .map(|&q| self.link(q))
            .collect::<Option<_>>()
            .unwrap_or_default()
    }

    /// Leaves out each open column for which `reason` gives one.
    fn leave_out(&mut self, reason: impl Fn(&Self, usize) -> Option<String>) {
        let found: Vec<(usize, String)> = self
            .open
            .iter()
            .filter_map(|&j| Some((j, reason(self, j)?)))
            .collect();
        self.open
            .retain(|j| found.iter().all(|(other, _)| other != j));
        self.proposal.left_out.extend(found);
    }

    fn find_rates(&mut self) {
        self.leave_out(|this, j| this.grid.idleness(j).map(str::to_owned));
        self.leave_out(|this, j| {
            this.grid
                .is_count(j)
                .then(|| "it only counts the rows".to_owned())
        });
        // A spectrum may be saved beside the motion, with frequencies in place of times.
        self.leave_out(|this, j| {
            let end = |k: usize| this.grid.columns[k].iter().rposition(|x| x.is_finite());
            let is_longer = |&k: &usize| end(k) > end(j);
            let axis = (0..j).find(|&k| end(k) == end(j) && this.grid.is_count(k))?;
            this.open.iter().any(is_longer).then(|| {
                format!(
                    "it ends with {}, and not with the time",
                    this.channels.list(&[axis])
                )
            })
        });
        self.links = Rates::new(self.channels, self.grid).links(&self.open);
        self.leave_out(|this, j| {
            let link = this.links.iter().find(|link| link.v == j)?;
            Some(format!(
                "it is the rate of change of {}",
                this.channels.list(&[link.q])
            ))
        });
        self.leave_out(|this, j| {
            let is_source =
                |&&q: &&usize| q != j && this.link(j).is_none() && is_acceleration(this.grid, q, j);
            let q = this.open.iter().find(is_source)?;
            Some(format!(
                "it is the acceleration of {}",
                this.channels.list(&[*q])
            ))
        });
    }

    /// Takes the first open columns for bodies in space, if they move like them.
    fn find_bodies(&mut self) -> bool {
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
    fn find_swing(&mut self) -> bool {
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
    fn find_friction_of_swing(&mut self) {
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

    fn find_friction(&mut self, motion: &Motion<'_>, rates: &[f64]) {
        if let Some(evidence) = decay::evidence(motion, rates, &self.proposal.roles.inputs) {
            self.proposal.roles.damping = true;
            self.proposal.reasons.push(format!("--damping: {evidence}"));
        }
    }

    /// Finds the inputs among all columns that are not rates, since a drive may look like noise, a drift or a copy.
    fn find_inputs(&mut self) {
        let dependence = self.dependence();
        let is_rate = |j: usize| {
            self.links
                .iter()
                .any(|link| link.v == j || link.q == j || dependence.is_copy(j, link.v))
        };
        let state: Vec<usize> = self
            .open
            .iter()
            .flat_map(|&q| [Some(q), self.link(q).map(|link| link.v)])
            .flatten()
            .collect();
        // What follows from the state explains nothing that the state does not.
        let may_drive = |&j: &usize| {
            !self.open.contains(&j)
                && !is_rate(j)
                && !self.grid.is_count(j)
                && quantity(self.channels, j) == Quantity::Other
                && !self
                    .open
                    .iter()
                    .any(|&q| is_acceleration(self.grid, q, j) || dependence.follows(j, q))
                && !dependence.follows_from_state(j, &self.open)
        };
        let others: Vec<usize> = (0..self.grid.columns.len()).filter(may_drive).collect();
        let mut inputs = drives::find(self.grid, &self.open, &others, |j| self.link(j).is_some());
        let is_steady_drive = |&j: &usize| {
            !is_rate(j) && !state.contains(&j) && dependence.is_out_of_phase(j, &self.open)
        };
        inputs.extend(
            (0..self.grid.columns.len())
                .filter(is_steady_drive)
                .filter(|_| inputs.is_empty())
                .collect::<Vec<_>>(),
        );
        if !inputs.is_empty() {
            self.open.retain(|j| !inputs.contains(j));
            self.proposal.left_out.retain(|(j, _)| !inputs.contains(j));
            self.proposal.reasons.push(format!(
                "--input {}: it acts on the motion, and obeys no such law itself",
                self.channels.list(&inputs)
            ));
            self.proposal.roles.inputs = inputs;
        }
    }

    /// Where the header calls every open column a rate or an acceleration, takes those that see a swing of their own.
    fn find_sensors(&mut self) -> bool {
        let kinds: Vec<Quantity> = self
            .open
            .iter()
            .map(|&j| quantity(self.channels, j))
            .collect();
        if kinds.contains(&Quantity::Other) {
            self.leave_out(|this, j| {
                (quantity(this.channels, j) != Quantity::Other)
                    .then(|| "it is a rate of something that is not in the file".to_owned())
            });
            return false;
        }
        // A rate needs one integration, and an acceleration two.
        let kind = if kinds.contains(&Quantity::Rate) {
            Quantity::Rate
        } else {
            Quantity::Acceleration
        };
        self.leave_out(|this, j| {
            (quantity(this.channels, j) != kind)
                .then(|| "the rates show the motion better".to_owned())
        });
        let size = |j: usize| deviation(&self.grid.columns[j]);
        let mut order = self.open.clone();
        order.sort_by(|&a, &b| size(b).total_cmp(&size(a)));
        let mut kept: Vec<usize> = Vec::new();
        for j in order {
            let is_main = |&&main: &&usize| {
                // A twist from the release may hide the swing in the first half of the recording.
                let state = [
                    self.grid.columns[main].clone(),
                    self.grid.rate(&self.grid.columns[main]),
                ];
                let is_same = |first: usize| {
                    let fit = explain(
                        &self.grid.columns[j][first..],
                        &state.clone().map(|x| x[first..].to_vec()),
                    );
                    fit.is_some_and(|fit| fit.share < SAME_SWING)
                };
                size(j) < WOBBLE * size(main)
                    || is_same(0)
                    || is_same(self.grid.len() / 2)
                    || self.dependence().follows_from_state(j, &[main])
            };
            match kept.iter().find(is_main) {
                Some(&main) => self.proposal.left_out.push((
                    j,
                    format!(
                        "it sees the same swing as {}, but less",
                        self.channels.list(&[main])
                    ),
                )),
                None => kept.push(j),
            }
        }
        kept.sort_unstable();
        let motion = Motion::new(self.grid, &kept, &[]);
        let (flag, what) = if kind == Quantity::Rate {
            ("--v", "a rate")
        } else {
            ("--a", "an acceleration")
        };
        self.proposal.reasons.push(format!(
            "{flag} {}: the header calls it {what}, and no column is its position",
            self.channels.list(&kept)
        ));
        self.find_friction(&motion, &angles::rates(&motion, &vec![None; kept.len()]));
        let roles = &mut self.proposal.roles;
        *(if kind == Quantity::Rate {
            &mut roles.velocities
        } else {
            &mut roles.accelerations
        }) = kept;
        true
    }

    /// Whether `j` is a fixed point beside `other`, as the same instrument sees them.
    fn is_dwarfed(&self, j: usize, other: usize) -> bool {
        let [own, theirs] = [j, other].map(|k| deviation(&self.grid.columns[k]));
        let noise = self.grid.noise(j);
        let is_one_instrument = self.channels.units[j] == self.channels.units[other]
            && SAME_NOISE.contains(&(noise / self.grid.noise(other)));
        STILL * own < theirs
            && noise > VISIBLE_NOISE * own
            && (self.channels.share_unit(j, other) || is_one_instrument)
    }

    fn find_circles(&mut self) {
        for &j in self.open.iter().take(SORTED) {
            let turn = self
                .dependence()
                .turn_of_circle(j, &self.open[..self.open.len().min(SORTED)]);
            let evidence = turn.map(|turn| (turn, "two other columns go round a circle by it"));
            self.turns[j] = self.turns[j].or(evidence);
        }
    }

    fn drop_the_still(&mut self) {
        let liveliest = self
            .open
            .iter()
            .map(|&j| self.grid.swings(j))
            .max()
            .unwrap_or(0);
        self.leave_out(|this, j| {
            let is_sluggish =
                SLUGGISH * this.grid.swings(j) < liveliest && this.grid.turns[j].is_none();
            (is_sluggish && this.link(j).is_none())
                .then(|| "it does not swing with the rest".to_owned())
        });
        self.leave_out(|this, j| {
            let other = this.open.iter().find(|&&other| this.is_dwarfed(j, other))?;
            Some(format!(
                "it hardly moves beside {}",
                this.channels.list(&[*other])
            ))
        });
    }

    /// Keeps the open columns that do not follow from others. An angle is preferred to the point that it moves.
    fn drop_the_dependent(&mut self) {
        let mut order = self.open.clone();
        if order.len() <= SORTED {
            let followers = |j: usize| {
                self.open
                    .iter()
                    .filter(|&&k| k != j && self.dependence().follows(k, j))
                    .count()
            };
            order.sort_by_cached_key(|&j| {
                (
                    self.turns[j].is_none(),
                    self.link(j).is_none(),
                    std::cmp::Reverse(followers(j)),
                )
            });
        }
        let mut kept: Vec<usize> = Vec::new();
        for j in order {
            let dependence = self.dependence();
            let rates: Vec<usize> = kept.iter().filter_map(|&q| Some(self.link(q)?.v)).collect();
            let copied = kept
                .iter()
                .chain(&rates)
                .find(|&&other| dependence.is_copy(j, other));
            let reason = if let Some(&other) = copied {
                format!("it repeats {}", self.channels.list(&[other]))
            } else if let Some(parents) = dependence.parents(j, &kept) {
                format!("it follows from {}", self.channels.list(&parents))
            } else if self.link(j).is_none()
                && !kept.is_empty()
                && dependence.follows_from_state(j, &kept)
            {
                format!(
                    "it follows from {} and the velocity",
                    self.channels.list(&kept)
                )
            } else {
                kept.push(j);
                continue;
            };
            self.proposal.left_out.push((j, reason));
        }
        kept.sort_unstable();
        self.open = kept;
    }

    /// Where nothing moves clearly, the first column that changes at all is the best that can be proposed.
    fn without_motion(mut self) -> Proposal {
        let changes =
            |&j: &usize| deviation(&self.grid.columns[j]).is_normal() && !self.grid.is_count(j);
        if let Some(j) = (0..self.grid.columns.len()).find(changes) {
            self.proposal.left_out.retain(|(other, _)| *other != j);
            self.proposal.roles.positions.push(j);
            self.proposal.reasons.push(format!(
                "--q {}: no column shows a clear motion, but this one changes",
                self.channels.list(&[j])
            ));
        }
        self.proposal
    }

    fn cast_positions(&mut self) {
        let velocities: Vec<usize> = self
            .links_of(&self.open)
            .iter()
            .map(|link| link.v)
            .collect();
        let Proposal {
            roles,
            reasons,
            left_out,
        } = &mut self.proposal;
        let why = if self.open.len() == 1 {
            "it moves, and follows from no other"
        } else {
            "each moves, and follows from no other"
        };
        let mut first = vec![format!("--q {}: {why}", self.channels.list(&self.open))];
        if !velocities.is_empty() {
            first.push(format!(
                "--v {}: the rate of change of each position, up to units",
                self.channels.list(&velocities)
            ));
        }
        reasons.splice(0..0, first);
        left_out.retain(|(j, _)| !velocities.contains(j));
        left_out.sort_by_key(|(j, _)| *j);
        roles.positions.clone_from(&self.open);
        roles.velocities = velocities;
    }

    /// Angles and friction, from the stretches in which the system moves freely.
    fn find_forces(&mut self) {
        let Roles {
            positions,
            velocities,
            inputs,
            ..
        } = self.proposal.roles.clone();
        let all: Vec<usize> = (0..self.channels.data.dim()).collect();
        let part = grid::excerpt(self.channels.data, &all, usize::MAX);
        let turns: Vec<Option<f64>> = positions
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
        let Proposal { roles, reasons, .. } = &mut self.proposal;
        let mut turns = turns;
        for (i, periodicity) in angles::periodicities(&motion, &turns, &inputs)
            .into_iter()
            .enumerate()
        {
            let j = positions[i];
            if let Periodicity::Turn(turn) = periodicity {
                turns[i] = Some(turn);
                roles.angles.push(j);
                roles.degrees |= turn > TAU;
                let evidence = self.turns[j]
                    .map_or("the force on it repeats with each turn", |(_, evidence)| {
                        evidence
                    });
                reasons.push(format!("--angles {}: {evidence}", self.channels.list(&[j])));
            }
        }
        self.find_friction(&motion, &angles::rates(&motion, &turns));
    }
}

/// The roles of `channels`. If `given` has positions, they and its velocities stand.
pub fn propose(channels: Channels<'_>, given: &Roles) -> Proposal {
    let grid = Grid::of(channels.data, usize::MAX);
    let mut casting = Casting {
        channels,
        grid: &grid,
        links: Vec::new(),
        open: (0..channels.data.dim()).collect(),
        turns: grid
            .turns
            .iter()
            .map(|turn| turn.map(|turn| (turn, "it jumps by whole turns")))
            .collect(),
        proposal: Proposal::default(),
    };
    if given.positions.is_empty() {
        casting.find_rates();
        if !casting.open.is_empty() && !casting.find_bodies() {
            casting.find_circles();
            if casting.find_swing() {
                casting.find_friction_of_swing();
                return casting.proposal;
            }
            let has_turns = casting.open.iter().any(|&j| casting.turns[j].is_some());
            if casting.links.is_empty()
                && !has_turns
                && crate::first_order::holds(&grid, &casting.open)
            {
                let reason = format!(
                    "--x {}: the rate of each follows from the values, so they have no inertia",
                    channels.list(&casting.open)
                );
                casting.proposal.reasons.push(reason);
                casting.proposal.roles.states = casting.open;
                return casting.proposal;
            }
            casting.drop_the_still();
            if casting.find_sensors() {
                return casting.proposal;
            }
            casting.drop_the_dependent();
            casting.find_inputs();
        }
        if casting.open.is_empty() {
            return casting.without_motion();
        }
        casting.cast_positions();
    } else {
        let rates = Rates::new(channels, &grid);
        let pairs = given.positions.iter().zip(&given.velocities);
        casting.links = pairs.filter_map(|(&q, &v)| rates.link(q, v)).collect();
        casting.open.clone_from(&given.positions);
        casting.proposal.roles = given.clone();
        let motion = Motion::new(&grid, &given.positions, &casting.links_of(&given.positions));
        if let Some(bodies) =
            bodies::find(&motion).filter(|bodies| bodies.positions == motion.count())
        {
            casting.proposal.roles.particles = Some(bodies.space);
            casting
                .proposal
                .reasons
                .push(format!("--particles {}: {}", bodies.space, bodies.evidence));
        }
    }
    if casting.proposal.roles.particles.is_none() {
        casting.find_forces();
    }
    casting.proposal
}
