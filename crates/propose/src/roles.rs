//! Gives each column its role: first the rates, then the positions that are left, then what kind they are.

use std::f64::consts::TAU;

use hamfit_prepare::free_motion;

use crate::angles::{self, Periodicity};
use crate::dependence::Dependence;
use crate::grid::{self, Grid};
use crate::motion::Motion;
use crate::rates::{Link, Rates, is_acceleration};
use crate::statistics::deviation;
use crate::{Channels, Proposal, Roles, bodies, decay};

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
            ..
        } = self.proposal.roles.clone();
        let all: Vec<usize> = (0..self.channels.data.dim()).collect();
        let part = grid::excerpt(self.channels.data, &all, usize::MAX);
        let turns: Vec<Option<f64>> = positions
            .iter()
            .map(|&j| self.turns[j].map(|(turn, _)| turn))
            .collect();
        let stretches = free_motion(grid::excerpt(&part, &positions, usize::MAX), &turns);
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
        for (i, periodicity) in angles::periodicities(&motion, &turns)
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
        if let Some(evidence) = decay::evidence(&motion, &angles::rates(&motion, &turns), &[]) {
            roles.damping = true;
            reasons.push(format!("--damping: {evidence}"));
        }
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
            casting.drop_the_still();
            casting.drop_the_dependent();
        }
        if casting.open.is_empty() {
            return casting.proposal;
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
