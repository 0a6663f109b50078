//! Finds where a hand sets the system going again within a run, or stops it.
//!
//! Free motion gains no energy. One coordinate may gain some from another, but that takes many swings. So a swing
//! that is at once far larger than those before it was started from outside, by a lift, a pluck or a blow.
//! And steady swings that end at once were caught.

use std::f64::consts::TAU;

use hamfit_core::{Coordinates, short_way};

use crate::release::{LONGEST_PULL, NEARLY, UPRIGHT};
use crate::{Rows, Series, median};

/// A new swing is this many times larger than all motion in this many periods before the hand came.
const GAIN: f64 = 2.5;
const PERIODS: f64 = 2.0;
/// On the way to it, a coordinate goes from one side to the other at most this often: a lift, and then the fall.
const MOST_CROSSINGS: usize = 1;
/// After it, the swings do so at least this often in those periods.
const FEWEST_CROSSINGS: usize = 2;
/// Swings are steady if the last has this share of the largest in those periods, which dry friction does not leave.
/// After a catch, the motion is this many times smaller.
const STEADY: f64 = 0.5;
const LOSS: f64 = 8.0;
/// The parts of a time scale, in each of which the furthest row stands for all.
const PARTS: f64 = 4.0;

/// The row that is furthest from the middle in one such part.
struct Excursion {
    row: usize,
    /// The distance of each column from its middle, in spreads, and the length of that vector.
    offsets: Vec<f64>,
    size: f64,
}

/// The excursions of `rows`. `None` if an angle goes over the top, since its size then says nothing of the energy.
fn excursions(
    series: &Series,
    rows: &Rows,
    coordinates: &Coordinates,
    time_scale: f64,
) -> Option<Vec<Excursion>> {
    let mut columns = Vec::new();
    for i in (0..series.data.dim()).filter(|&i| !series.is_hidden(i)) {
        let values = || {
            rows.clone()
                .map(|n| series.value(n, i))
                .filter(|x| !x.is_nan())
        };
        let middle = median(values().collect())?;
        let turn = (i < coordinates.d()).then(|| coordinates.turn(i)).flatten();
        let offsets = || values().map(|x| short_way(x - middle, turn));
        if turn.is_some_and(|turn| offsets().any(|offset| offset.abs() > UPRIGHT * turn)) {
            return None;
        }
        let spread = (offsets().map(|x| x * x).sum::<f64>() / offsets().count() as f64).sqrt();
        columns.push((i, middle, spread.max(f64::MIN_POSITIVE)));
    }
    let mut excursions: Vec<Excursion> = Vec::new();
    let mut part_start = f64::NEG_INFINITY;
    let mut offsets = vec![0.0; columns.len()];
    for row in rows.clone() {
        for (offset, &(i, middle, spread)) in offsets.iter_mut().zip(&columns) {
            let value = series.value(row, i);
            *offset = if value.is_nan() {
                *offset
            } else {
                (value - middle) / spread
            };
        }
        let size = offsets.iter().map(|x| x * x).sum::<f64>().sqrt();
        if series.time(row) - part_start >= time_scale / PARTS {
            part_start = series.time(row);
        } else if excursions.pop_if(|last| last.size < size).is_none() {
            continue;
        }
        excursions.push(Excursion {
            row,
            offsets: offsets.clone(),
            size,
        });
    }
    Some(excursions)
}

fn largest(excursions: &[Excursion]) -> f64 {
    excursions.iter().map(|own| own.size).fold(0.0, f64::max)
}

/// The most times that one column goes from beyond `level` on one side to beyond it on the other.
fn crossings(excursions: &[Excursion], level: f64) -> usize {
    let of_column = |i: usize| {
        let beyond = excursions
            .iter()
            .map(|own| own.offsets[i])
            .filter(|x| x.abs() > level);
        let mut sides: Vec<bool> = beyond.map(|x| x > 0.0).collect();
        sides.dedup();
        sides.len().saturating_sub(1)
    };
    let columns = excursions.first().map_or(0, |first| first.offsets.len());
    (0..columns).map(of_column).max().unwrap_or(0)
}

/// The excursions of one stretch.
struct Swings<'a> {
    series: &'a Series,
    all: Vec<Excursion>,
    time_scale: f64,
}

impl Swings<'_> {
    fn time(&self, k: usize) -> f64 {
        self.series.time(self.all[k].row)
    }

    /// The first excursion that comes this many `periods` after excursion `k`, or later.
    fn after(&self, k: usize, periods: f64) -> usize {
        let moment = self.time(k) + periods * TAU * self.time_scale;
        self.all
            .partition_point(|own| self.series.time(own.row) < moment)
    }

    /// The rows in which a hand brings about excursion `peak`, if one does.
    fn start(&self, peak: usize) -> Option<Rows> {
        let all = &self.all;
        let size = all[peak].size;
        let level = size / GAIN;
        let end = self.after(peak, PERIODS);
        if size < largest(&all[self.after(peak, -PERIODS)..end])
            || crossings(&all[peak..end], level) < FEWEST_CROSSINGS
        {
            return None;
        }
        let is_calm_before = |&k: &usize| {
            let from = self.after(k, -PERIODS);
            from > 0 && largest(&all[from..k]) < level
        };
        let is_one_go = |&k: &usize| crossings(&all[k..=peak], level) <= MOST_CROSSINGS;
        // A hold may take as long as the pull.
        let earliest = self.after(peak, -2.0 * LONGEST_PULL / TAU);
        let rise = (earliest..=peak)
            .rev()
            .take_while(is_one_go)
            .find(is_calm_before)?;
        // The hand came a little before the last half period that is about as calm as any.
        let motion = |k: usize| largest(&all[k..self.after(k, 0.5)]);
        let before = self.after(rise, -LONGEST_PULL / TAU)..rise;
        let least = before.clone().map(motion).fold(f64::INFINITY, f64::min);
        let calm = before.rev().find(|&k| motion(k) <= GAIN * least)?;
        let free = (peak..all.len()).find(|&k| all[k].size < NEARLY * size)?;
        Some(all[self.after(calm, -1.0)].row..all[free].row)
    }

    /// The rows in which a hand stops the system, if excursion `last` is its last swing.
    fn catch(&self, last: usize) -> Option<Rows> {
        let all = &self.all;
        let size = all[last].size;
        let before = &all[self.after(last, -PERIODS)..=last];
        let [still, end] = [0.5, PERIODS].map(|periods| self.after(last, periods));
        let is_caught = end < all.len()
            && size >= STEADY * largest(before)
            && LOSS * largest(&all[still..end]) < size
            && crossings(before, size / GAIN) >= FEWEST_CROSSINGS;
        is_caught.then(|| all[last].row..all[end].row)
    }
}

/// The parts of `rows` in which a hand is at work, in order.
pub(crate) fn handlings(
    series: &Series,
    rows: &Rows,
    coordinates: &Coordinates,
    time_scale: f64,
) -> Vec<Rows> {
    if series.span(rows) < 2.0 * PERIODS * TAU * time_scale {
        return Vec::new();
    }
    let swings = Swings {
        series,
        all: excursions(series, rows, coordinates, time_scale).unwrap_or_default(),
        time_scale,
    };
    let found = (0..swings.all.len()).flat_map(|k| [swings.start(k), swings.catch(k)]);
    let mut found: Vec<Rows> = found.flatten().collect();
    found.sort_by_key(|rows| rows.start);
    found.dedup_by(|next, last| {
        let overlaps = next.start <= last.end;
        if overlaps {
            last.end = last.end.max(next.end);
        }
        overlaps
    });
    found
}
