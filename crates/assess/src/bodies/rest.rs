//! Where a few bodies are at rest, and how they swing about that.

use hamfit_bodies::Frames;
use hamfit_core::Error;
use hamfit_pairs::{MOST_SEPARATE, Neighbours, Record};
use hamfit_prepare::spread_out;

use super::Bodies;
use crate::Mode;
use crate::analysis::{Region, is_stable, poles_at_rest, rest_near};

/// Rest is sought downhill from this many frames: those of the lowest potential, among so many.
const STARTS: usize = 4;
const FRAMES: usize = 500;
/// A force changes much over this share of the closest distance.
const REACH: f64 = 0.2;

/// The states of the bodies of `record` near their rest, if they have one.
pub(super) fn region(record: &Record) -> Result<Region, Error> {
    let law = &record.law;
    let d = record.columns.len() / 2;
    let closest = record.extents.iter().flatten().map(|[low, _]| *low);
    let closest = closest
        .reduce(f64::min)
        .ok_or_else(|| Error::usage("no two bodies interact, so there is nothing to analyse"))?;
    let length = REACH * closest;
    let speed = length / (record.rate * record.time_scale);
    let spreads = [vec![length; d], vec![speed; d]].concat();
    let has_rest = !record.rest.is_empty();
    let mut center = law.trimmed(&record.rest);
    if !has_rest {
        // In a row, no two meet.
        center.extend((0..d).map(|i| i as f64 * length));
    }
    center.resize(2 * d, 0.0);
    let around = |i: usize| [center[i] - spreads[i], center[i] + spreads[i]];
    let is_pinned = |i: &usize| law.still.contains(&(i % d / law.space));
    Ok(Region {
        ranges: (0..2 * d).map(around).collect(),
        starts: Vec::from_iter(has_rest.then(|| center.clone())),
        pinned: (0..2 * d).filter(is_pinned).collect(),
        turns: vec![None; 2 * d],
        positions: d,
        spreads,
        center,
        ..Region::default()
    })
}

/// The positions at the lowest stable rest near `frames`, at distances that those show. There are none for orbits, for
/// many bodies and in a box.
pub(super) fn find_rest(bodies: &Bodies, frames: &Frames) -> Vec<f64> {
    let system = &bodies.system;
    let law = &system.record.law;
    if law.cell.is_some() || law.bodies() > MOST_SEPARATE {
        return Vec::new();
    }
    let Ok(region) = region(&system.record) else {
        return Vec::new();
    };
    let forces = system.energy.forces();
    let all: Vec<usize> = (0..frames.times.len()).collect();
    let mut starts: Vec<(f64, &[f64])> = Vec::new();
    for n in spread_out(&all, FRAMES) {
        let x = frames.positions(n);
        starts.push((forces.potential_energy(x, &mut Neighbours::default()), x));
    }
    starts.sort_by(|a, b| a.0.total_cmp(&b.0));
    for (_, x) in starts.into_iter().take(STARTS) {
        let mut start = law.trimmed(&system.energy.downhill(x));
        start.resize(2 * region.positions, 0.0);
        if let Some(rest) = rest_near(bodies, &region, &start)
            && is_stable(bodies, &region, &rest)
            && system.covers(&rest)
        {
            return law.padded(&rest[..region.positions]);
        }
    }
    Vec::new()
}

/// The swings about that rest, slowest first.
pub(super) fn modes(bodies: &Bodies) -> Vec<Mode> {
    let mut modes = Vec::new();
    for pole in poles_at_rest(bodies).iter().filter(|pole| pole.imag > 0.0) {
        modes.push(Mode {
            omega: pole.imag,
            omega_error: pole.imag_error,
            decay: 0.0 - pole.real,
            decay_error: pole.real_error,
        });
    }
    modes.sort_by(|a, b| a.omega.total_cmp(&b.omega));
    modes
}
