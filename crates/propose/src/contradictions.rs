//! Roles that the user gave, and that the data deny.

use hamfit_prepare::free_motion;

use crate::angles::{self, Periodicity};
use crate::dependence::Dependence;
use crate::grid::{self, Grid};
use crate::motion::Motion;
use crate::rates::{Rates, Units};
use crate::{Channels, Roles};

/// The rows that are looked at, and the most positions that are compared. This must not hold up a fit.
const ROWS: usize = 3000;
const MOST_POSITIONS: usize = 12;

/// Angles in radians whose force clearly does not repeat.
fn false_angles(channels: Channels<'_>, roles: &Roles) -> Vec<usize> {
    let part = grid::excerpt(channels.data, &roles.positions, ROWS);
    let wraps = grid::turns(&part);
    let Some(stretches) = free_motion(part.clone(), &wraps) else {
        return Vec::new();
    };
    let grid = Grid::new(part, &stretches);
    let motion = Motion::new(&grid, &(0..wraps.len()).collect::<Vec<_>>(), &[]);
    let found = roles
        .positions
        .iter()
        .zip(angles::periodicities(&motion, &wraps, &wraps, &[]));
    found
        .filter(|(j, found)| roles.angles.contains(j) && *found == Periodicity::None)
        .map(|(&j, _)| j)
        .collect()
}

/// The ways in which data contradict the roles of their columns.
#[derive(Debug, Default)]
pub struct Contradictions {
    /// A sentence for each.
    pub sentences: Vec<String>,
    /// A position that follows from another, and that other.
    pub tied: Option<[usize; 2]>,
}

/// How `channels` contradict `roles`.
pub fn contradictions(channels: Channels<'_>, roles: &Roles) -> Contradictions {
    let Roles {
        positions,
        velocities,
        ..
    } = roles;
    let mut found = Vec::new();
    let mut tied = None;
    if positions.len() > MOST_POSITIONS {
        return Contradictions::default();
    }
    let grid = Grid::of(channels.data, ROWS);
    let rates = Rates::new(channels, &grid);
    let dependence = Dependence {
        channels,
        grid: &grid,
    };
    let name = |j: usize| channels.list(&[j]);
    for (n, &q) in positions.iter().enumerate() {
        if let Some(&v) = velocities.get(n).filter(|&&v| rates.link(q, v).is_none()) {
            let is_rate = |&j: &usize| {
                rates
                    .link(q, j)
                    .is_some_and(|link| link.units != Units::Reversed)
            };
            if let Some(right) = (0..grid.columns.len()).find(is_rate) {
                found.push(format!(
                    "{} is not the rate of change of {}, but {} is; correct --v",
                    name(v),
                    name(q),
                    name(right)
                ));
            }
        }
        if let Some(&v) = velocities.get(n)
            && rates
                .link(v, q)
                .is_some_and(|link| link.units == Units::Same)
            && rates
                .link(q, v)
                .is_none_or(|link| link.units != Units::Same)
        {
            found.push(format!(
                "{} is the rate of change of {}; swap them in --q and --v",
                name(q),
                name(v)
            ));
        }
        if roles.particles.is_some() {
            continue;
        }
        let others = || positions.iter().copied().filter(move |&other| other != q);
        let is_source = |&other: &usize| {
            rates
                .link(other, q)
                .is_some_and(|link| link.units == Units::Same)
        };
        let is_parent = |&other: &usize| {
            dependence.follows(q, other) && (other < q || !dependence.follows(other, q))
        };
        if let Some(reason) = grid.idleness(q) {
            found.push(format!(
                "{} is no position: {reason}; leave it out of --q",
                name(q)
            ));
        } else if let Some(other) = others().find(is_source).filter(|_| velocities.is_empty()) {
            found.push(format!(
                "{} is the rate of change of {}; move it from --q to --v",
                name(q),
                name(other)
            ));
        } else if let Some(other) = others().find(is_parent) {
            tied = Some([q, other]);
            found.push(format!(
                "{} follows from {}, so the two are one way to move; leave one out of --q",
                name(q),
                name(other)
            ));
        }
    }
    if !roles.angles.is_empty() && !roles.degrees && positions.len() == 1 {
        for j in false_angles(channels, roles) {
            found.push(format!("the force on {} does not repeat with each turn, as that of a spring does not; leave out --angles", name(j)));
        }
    }
    Contradictions {
        sentences: found,
        tied,
    }
}
