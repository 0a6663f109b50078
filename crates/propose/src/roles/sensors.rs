//! Rates and accelerations that come without a position.

use super::Casting;
use crate::grid::Grid;
use crate::header::{ACCELERATION, Quantity, has_symbol_of_acceleration, quantity};
use crate::motion::Motion;
use crate::statistics::{deviation, explain};
use crate::{Channels, angles, drives};

/// Two axes of one sensor see the same swing if one leaves less than this share of the other.
const SAME_SWING: f64 = 0.7;
/// An axis that moves less than this share of the liveliest sees only its wobble.
const WOBBLE: f64 = 0.3;

/// The units of `channels`. Columns that only have the symbol of an acceleration are taken for one if they are rougher than a
/// force that drives them. A position is smoother, since it integrates that force twice.
pub(super) fn units(channels: Channels<'_>, grid: &Grid) -> Vec<String> {
    let all = 0..channels.units.len();
    let (sensors, others): (Vec<usize>, Vec<usize>) =
        all.partition(|&j| has_symbol_of_acceleration(channels, j));
    let roughness = |j: usize| grid.decorrelation(&grid.columns[j], 1);
    let is_their_force = |&j: &usize| {
        sensors.iter().all(|&k| roughness(k) > roughness(j)) && drives::drives(grid, j, &sensors)
    };
    let mut units = channels.units.to_vec();
    if !sensors.is_empty() && others.iter().any(is_their_force) {
        for &j in &sensors {
            units[j] = ACCELERATION.to_owned();
        }
    }
    units
}

impl Casting<'_> {
    /// Takes as inputs what shakes a system of which only rates or accelerations are measured. It may look like noise.
    fn find_drives_of_sensors(&mut self) {
        let is_sensor = |j: &usize| quantity(self.channels, *j) != Quantity::Other;
        let sensors: Vec<usize> = self.open.iter().copied().filter(is_sensor).collect();
        if sensors.is_empty() || !self.proposal.roles.inputs.is_empty() {
            return;
        }
        let is_drive = |&j: &usize| {
            let is_plain = self.open.contains(&j) && self.is_drive(j);
            let is_free = self.links.iter().all(|link| link.q != j && link.v != j);
            // The force in a spring is the acceleration of its mass once more.
            let is_echo = sensors.iter().any(|&k| self.dependence().is_copy(j, k));
            !is_sensor(&j)
                && is_free
                && !is_echo
                && !self.is_clock(j)
                && !self.slow.contains(&j)
                && (is_plain || drives::drives(self.grid, j, &sensors))
        };
        let inputs: Vec<usize> = (0..self.grid.columns.len()).filter(is_drive).collect();
        let has_position = self
            .open
            .iter()
            .any(|j| !sensors.contains(j) && !inputs.contains(j));
        if inputs.is_empty() || has_position {
            return;
        }
        self.open = sensors;
        self.proposal.left_out.retain(|(j, _)| !inputs.contains(j));
        self.proposal.reasons.push(format!(
            "--input {}: it is a drive, which the sensors answer",
            self.channels.list(&inputs)
        ));
        self.proposal.roles.inputs = inputs;
    }

    /// Where the header calls every open column a rate or an acceleration, takes those that see a swing of their own.
    pub(super) fn find_sensors(&mut self) -> bool {
        self.find_drives_of_sensors();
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
                // All parts of a shaken structure share its lowest mode, and still move in the others.
                let is_free = self.proposal.roles.inputs.is_empty();
                size(j) < WOBBLE * size(main)
                    || (is_free && (is_same(0) || is_same(self.grid.len() / 2)))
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
}
