//! Gives each column its role: first the rates, then the positions that are left, then what kind they are.

mod forces;
mod inputs;
mod points;
mod sensors;

use crate::dependence::Dependence;
use crate::grid::Grid;
use crate::header::{Quantity, is_called_drive, quantity};
use crate::motion::Motion;
use crate::rates::{Link, Rates, Units, is_acceleration};
use crate::statistics::deviation;
use crate::{Channels, Proposal, Rival, Roles, bodies, counts, drives};

/// A column that passes its mean this many times less often than the liveliest is a drift, a count or a spectrum.
const SLUGGISH: usize = 15;
/// One that moves this many times less than another of its kind is a fixed point, and trembles.
const STILL: f64 = 25.0;
/// Two columns without units are of one kind if the ratio of their noise is in this range. What moves is blurred.
const SAME_NOISE: std::ops::Range<f64> = 0.04..5.0;
/// The noise is at least this share of such a tremble. A small but clean motion is a mode.
const VISIBLE_NOISE: f64 = 0.005;
/// Among more columns than this, none is compared with all others to choose between them.
const SORTED: usize = 12;

#[derive(Clone)]
struct Casting<'a> {
    channels: Channels<'a>,
    grid: &'a Grid,
    links: Vec<Link>,
    /// The columns that may still be positions.
    open: Vec<usize>,
    /// Those that do not swing with the rest, or hardly move, and are positions only if they obey a law, as a cart does.
    slow: Vec<usize>,
    /// Those that have no part in the motion, not even as its drive.
    foreign: Vec<usize>,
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

    /// Whether column `j` is called a drive, or is plainly generated.
    fn is_drive(&self, j: usize) -> bool {
        is_called_drive(self.channels, j) || drives::is_exact_tone(self.grid, j)
    }

    fn is_clock(&self, j: usize) -> bool {
        self.grid.is_count(j) || counts::is_count(self.channels.data, j)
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
            this.is_clock(j)
                .then(|| "it only counts the rows or the time".to_owned())
        });
        // A spectrum may be saved beside the motion, with frequencies in place of times.
        let grid = self.grid;
        let end = |k: usize| grid.columns[k].iter().rposition(|x| x.is_finite());
        for j in 0..self.grid.columns.len() {
            let is_axis = |&k: &usize| end(k) == end(j) && self.grid.is_count(k);
            let is_short = self.open.iter().any(|&k| end(k) > end(j));
            if let Some(axis) = (0..j).find(is_axis).filter(|_| is_short) {
                let reason = format!(
                    "it ends with {}, and not with the time",
                    self.channels.list(&[axis])
                );
                self.leave_out(|_, k| (k == j).then(|| reason.clone()));
                self.foreign.push(j);
            }
        }
        self.links = Rates::new(self.channels, self.grid).links(&self.open);
        // A response at resonance is a quarter of a period behind its drive, as a position is behind its rate.
        let is_rate = |link: &&Link| {
            link.units <= Units::Known || !(self.is_drive(link.q) || self.is_drive(link.v))
        };
        // An accelerometer that tilts sees gravity, and so looks like the angle of a gyroscope.
        let is_of_position =
            |link: &&Link| quantity(self.channels, link.q) != Quantity::Acceleration;
        let links = self.links.iter().filter(is_rate).filter(is_of_position);
        self.links = links.copied().collect();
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

    /// Whether `j` is a fixed point beside `other`, as the same instrument sees them.
    fn is_dwarfed(&self, j: usize, other: usize) -> bool {
        let [own, theirs] = [j, other].map(|k| deviation(&self.grid.columns[k]));
        let noise = self.grid.noise(j);
        let is_one_instrument = self.channels.units[j] == self.channels.units[other]
            && quantity(self.channels, j) == quantity(self.channels, other)
            && SAME_NOISE.contains(&(noise / self.grid.noise(other)));
        STILL * own < theirs
            && noise > VISIBLE_NOISE * own
            && (self.channels.share_unit(j, other) || is_one_instrument)
    }

    fn find_circles(&mut self) {
        for &j in self.open.iter().take(SORTED) {
            let others = &self.open[..self.open.len().min(SORTED)];
            if let Some((turn, point)) = self.dependence().turn_of_circle(j, others) {
                self.turns[j].get_or_insert((turn, "two other columns go round a circle by it"));
                self.foreign.extend(point);
            }
        }
        self.foreign.retain(|&j| self.turns[j].is_none());
    }

    fn drop_the_still(&mut self) {
        self.leave_out(|this, j| {
            this.foreign
                .contains(&j)
                .then(|| "it belongs to a point that an angle moves".to_owned())
        });
        let motions = self.open.iter().filter(|&&j| !self.is_drive(j));
        let liveliest = motions.map(|&j| self.grid.swings(j)).max().unwrap_or(0);
        let is_slow = |&j: &usize| {
            SLUGGISH * self.grid.swings(j) < liveliest
                && self.grid.turns[j].is_none()
                && self.link(j).is_none()
        };
        self.slow = self.open.iter().copied().filter(is_slow).collect();
        self.leave_out(|this, j| {
            this.slow
                .contains(&j)
                .then(|| "it does not swing with the rest".to_owned())
        });
        let lively = self.open.clone();
        self.leave_out(|this, j| {
            let other = this
                .open
                .iter()
                .find(|&&other| this.is_dwarfed(j, other) && !this.is_drive(other))?;
            Some(format!(
                "it hardly moves beside {}",
                this.channels.list(&[*other])
            ))
        });
        let dwarfed = lively.into_iter().filter(|j| !self.open.contains(j));
        self.slow.extend(dwarfed);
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
                    self.is_drive(j),
                    self.turns[j].is_none(),
                    crate::header::named_turn(self.channels, j).is_none(),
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
            } else if let Some(link) = self.link(j)
                && let Some(&other) = rates.iter().find(|&&v| dependence.follows(link.v, v))
            {
                // So does an energy that friction uses up.
                format!("its rate follows from {}", self.channels.list(&[other]))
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
        self.proposal.is_still = true;
        let changes =
            |&j: &usize| deviation(&self.grid.columns[j]).is_normal() && !self.is_clock(j);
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
            ..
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

    /// The proposal in which the open columns are the positions.
    fn completed(mut self) -> Proposal {
        self.cast_positions();
        if self.proposal.roles.particles.is_none() {
            self.find_forces();
        }
        self.proposal
    }

    /// The proposal for the positions and velocities of `given`.
    fn with_given(mut self, given: &Roles) -> Proposal {
        let rates = Rates::new(self.channels, self.grid);
        let pairs = given.positions.iter().zip(&given.velocities);
        self.links = pairs.filter_map(|(&q, &v)| rates.link(q, v)).collect();
        self.open.clone_from(&given.positions);
        self.proposal.roles = given.clone();
        let motion = Motion::new(
            self.grid,
            &given.positions,
            &self.links_of(&given.positions),
        );
        match bodies::find(&motion).filter(|bodies| bodies.positions == motion.count()) {
            Some(bodies) => {
                self.proposal.roles.particles = Some(bodies.space);
                self.proposal
                    .reasons
                    .push(format!("--particles {}: {}", bodies.space, bodies.evidence));
            }
            None => self.find_forces(),
        }
        self.proposal
    }

    /// The proposal for columns of which only some `inputs` are known.
    fn unaided(mut self, inputs: &[usize]) -> Proposal {
        self.open.retain(|j| !inputs.contains(j));
        self.proposal.roles.inputs = inputs.to_vec();
        self.find_rates();
        if self.open.is_empty() {
            return self.without_motion();
        }
        // A generated tone and the answer to it go round a circle too.
        let has_tone = self
            .open
            .iter()
            .any(|&j| drives::is_exact_tone(self.grid, j));
        if !has_tone && self.find_bodies() {
            return self.completed();
        }
        self.find_circles();
        if !has_tone && self.find_swing() {
            self.find_friction_of_swing();
            return self.proposal;
        }
        let has_turns = self.open.iter().any(|&j| self.turns[j].is_some());
        let has_command = self
            .open
            .iter()
            .any(|&j| drives::is_command(self.grid, j, &self.open));
        let is_state = |&j: &usize| quantity(self.channels, j) != Quantity::Acceleration;
        let states: Vec<usize> = self.open.iter().copied().filter(is_state).collect();
        if self.links.is_empty()
            && !has_turns
            && !has_command
            && crate::first_order::holds(self.grid, &states)
        {
            self.leave_out(|_, j| {
                (!states.contains(&j)).then(|| "an acceleration is no state".to_owned())
            });
            self.proposal.reasons.push(format!(
                "--x {}: the rate of each follows from the values, so they have no inertia",
                self.channels.list(&self.open)
            ));
            self.proposal.roles.states = self.open;
            return self.proposal;
        }
        self.drop_the_still();
        if self.find_sensors() {
            return self.proposal;
        }
        self.drop_the_dependent();
        if self.open.is_empty() {
            return self.without_motion();
        }
        if !inputs.is_empty() {
            return self.completed();
        }
        let mut proposals = self.divisions().into_iter().map(|division| {
            let mut casting = self.clone();
            casting.divide(&division);
            (casting.completed(), division.difference)
        });
        let Some((mut best, _)) = proposals.next() else {
            return self.completed();
        };
        let rivals = proposals.map(|(Proposal { roles, .. }, difference)| Rival {
            roles,
            difference,
            is_last_resort: false,
        });
        best.rivals.splice(0..0, rivals);
        best
    }
}

/// The roles of `channels`. The positions, velocities and inputs of `given` stand.
pub fn propose(channels: Channels<'_>, given: &Roles) -> Proposal {
    let grid = Grid::of(channels.data, usize::MAX);
    let units = &sensors::units(channels, &grid);
    let casting = Casting {
        channels: Channels { units, ..channels },
        grid: &grid,
        links: Vec::new(),
        slow: Vec::new(),
        foreign: Vec::new(),
        open: (0..channels.data.dim()).collect(),
        turns: grid
            .turns
            .iter()
            .map(|turn| turn.map(|turn| (turn, "it jumps by whole turns")))
            .collect(),
        proposal: Proposal::default(),
    };
    if given.positions.is_empty() {
        casting.unaided(&given.inputs)
    } else {
        casting.with_given(given)
    }
}
