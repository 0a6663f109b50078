//! The measured motion of the bodies.

use std::ops::Range;

use hamfit_core::{Cell, Trajectories};
use hamfit_pairs::Law;
use hamfit_prepare::median;

use crate::spread;

/// An interval this many times the usual one breaks a run.
const GAP: f64 = 4.5;
/// The fewest frames that show a force.
pub(crate) const FEWEST: usize = 3;
/// With this many stretches, whole ones are held out. With fewer, a piece of each.
const MANY_STRETCHES: usize = 8;
/// Up to this many bodies each has its own mass, if the data call for it, and its own noise.
pub(crate) const MOST_WEIGHED: usize = 128;

/// `stretches`, each cut evenly into windows of at least `length` frames. A shorter stretch is one window.
pub fn cut_evenly(stretches: &[Range<usize>], length: usize) -> Vec<Range<usize>> {
    let mut windows = Vec::new();
    for rows in stretches {
        let count = (rows.len() / length).max(1);
        let edge = |k: usize| rows.start + k * rows.len() / count;
        windows.extend((0..count).map(|k| edge(k)..edge(k + 1)));
    }
    windows
}

/// Frames of positions, and perhaps velocities.
#[derive(Debug, Clone)]
pub struct Frames {
    /// The bodies and their box, with no forces yet.
    pub bodies: Law,
    /// The time of each frame.
    pub times: Vec<f64>,
    /// The row of the data that each came from.
    pub rows: Vec<usize>,
    /// For each, the unwrapped positions and the velocities. A velocity that was not measured is NaN.
    states: Vec<f64>,
    /// Whether any velocity was.
    pub has_velocities: bool,
    /// The unbroken stretches.
    pub stretches: Vec<Range<usize>>,
    /// For each coordinate that is fitted, its channel. The values of a channel are equally noisy. Channel 2g holds the
    /// positions of a group of bodies, and 2g + 1 their velocities.
    pub(crate) channels: Vec<Option<usize>>,
}

impl Frames {
    /// The frames of `data` in which every position was measured. A row holds the positions of the bodies in a `space`
    /// of two or three dimensions, then perhaps their velocities v. Times are multiplied by `rate`, the k in dx/dt = k v.
    pub fn new(
        data: &Trajectories,
        space: usize,
        species: Vec<usize>,
        cell: Option<Cell>,
        rate: f64,
    ) -> Self {
        let mut frames = Self::unsorted(data, Law::free_bodies(space, species, cell), rate);
        let d = 3 * frames.bodies.bodies();
        let is_still = |body: usize| {
            let place = |n: usize| &frames.state(n)[3 * body..][..3];
            frames
                .stretches
                .iter()
                .all(|rows| rows.clone().all(|n| place(n) == place(rows.start)))
        };
        frames.bodies.still = (0..d / 3).filter(|&body| is_still(body)).collect();
        frames.sort_channels();
        frames
    }

    /// The same for the bodies of a `law` that is known.
    pub fn of_law(data: &Trajectories, law: &Law, rate: f64) -> Self {
        let mut frames = Self::unsorted(data, law.clone(), rate);
        frames.sort_channels();
        frames
    }

    fn unsorted(data: &Trajectories, bodies: Law, rate: f64) -> Self {
        let d = bodies.space * bodies.bodies();
        let images = bodies.images();
        let times = data.times();
        let intervals = data
            .runs()
            .flat_map(|rows| times[rows].array_windows().map(|[a, b]| b - a));
        let longest = GAP * median(intervals.collect()).unwrap_or(0.0);
        let mut frames = Self {
            bodies,
            times: Vec::new(),
            rows: Vec::new(),
            states: Vec::new(),
            has_velocities: false,
            stretches: Vec::new(),
            channels: Vec::new(),
        };
        for run in data.runs() {
            let mut previous: Option<usize> = None;
            for row in run.filter(|&row| data.row(row)[..d].iter().all(|x| x.is_finite())) {
                let n = frames.times.len();
                let mut state = frames.bodies.padded(data.row(row));
                state.resize(frames.dim(), f64::NAN);
                if previous.is_some() && frames.bodies.cell.is_some() {
                    let earlier = frames.state(n - 1).as_chunks::<3>().0;
                    for (x, earlier) in state[..frames.dim() / 2]
                        .as_chunks_mut::<3>()
                        .0
                        .iter_mut()
                        .zip(earlier)
                    {
                        let jump = [0, 1, 2].map(|axis| x[axis] - earlier[axis]);
                        let step = images.nearest(jump);
                        *x = [0, 1, 2].map(|axis| x[axis] - (jump[axis] - step[axis]));
                    }
                }
                match frames.stretches.last_mut() {
                    Some(last)
                        if previous
                            .is_some_and(|earlier| times[row] - times[earlier] <= longest) =>
                    {
                        last.end += 1
                    }
                    _ => frames.stretches.push(n..n + 1),
                }
                frames.has_velocities |= data.row(row)[d..].iter().any(|v| v.is_finite());
                frames.times.push(rate * times[row]);
                frames.rows.push(row);
                frames.states.extend(state);
                previous = Some(row);
            }
        }
        frames
    }

    /// The edge of the periodic box that the positions seem to wrap around, if they have none.
    ///
    /// A body that wraps goes from one face of the region to the other between two frames, while the others move little.
    pub fn apparent_box(&self) -> Option<f64> {
        /// A jump spans this share of the region, and this many typical steps.
        const ACROSS: f64 = 0.9;
        const STEPS: f64 = 10.0;
        if self.bodies.cell.is_some() {
            return None;
        }
        let mut jumps = Vec::new();
        for axis in 0..self.bodies.space {
            let mut steps = Vec::new();
            let [mut low, mut high] = [f64::INFINITY, f64::NEG_INFINITY];
            for n in self
                .stretches
                .iter()
                .flat_map(|rows| rows.start + 1..rows.end)
            {
                for i in (axis..self.dim() / 2).step_by(3) {
                    let x = self.state(n)[i];
                    steps.push((x - self.state(n - 1)[i]).abs());
                    low = low.min(x);
                    high = high.max(x);
                }
            }
            let least = (ACROSS * (high - low)).max(STEPS * median(steps.clone())?);
            jumps.extend(steps.into_iter().filter(|&step| step > least));
        }
        // A body moves on while it wraps, so every jump falls a little short of the edge.
        jumps.into_iter().reduce(f64::max)
    }

    fn sort_channels(&mut self) {
        let Law {
            space,
            species,
            cell,
            still,
            ..
        } = &self.bodies;
        let count = species.len();
        let mut channels = vec![None; 6 * count];
        for body in (0..count).filter(|body| still.binary_search(body).is_err()) {
            let group = if count <= MOST_WEIGHED && cell.is_none() {
                body
            } else {
                species[body]
            };
            for axis in 0..*space {
                channels[3 * body + axis] = Some(2 * group);
                channels[3 * (count + body) + axis] = self.has_velocities.then_some(2 * group + 1);
            }
        }
        self.channels = channels;
    }

    pub(crate) fn channel_count(&self) -> usize {
        self.channels
            .iter()
            .flatten()
            .max()
            .map_or(0, |last| last / 2 * 2 + 2)
    }

    /// The group of `body`, unless it stays put.
    pub(crate) fn group(&self, body: usize) -> Option<usize> {
        self.channels[3 * body].map(|channel| channel / 2)
    }

    /// The numbers in a state: six for each body.
    #[inline]
    pub fn dim(&self) -> usize {
        6 * self.bodies.bodies()
    }

    /// The state in frame `n`.
    #[inline]
    pub fn state(&self, n: usize) -> &[f64] {
        &self.states[n * self.dim()..][..self.dim()]
    }

    pub(crate) fn state_mut(&mut self, n: usize) -> &mut [f64] {
        let dim = self.dim();
        &mut self.states[n * dim..][..dim]
    }

    /// Its positions.
    pub fn positions(&self, n: usize) -> &[f64] {
        &self.state(n)[..self.dim() / 2]
    }

    /// Whether these `frames` show the velocities too: as measured, or by how the positions change.
    pub fn shows_state(&self, frames: &Range<usize>) -> bool {
        frames.len() > 1 || self.state(frames.start).iter().all(|x| x.is_finite())
    }

    /// The usual interval between frames.
    pub fn interval(&self) -> f64 {
        let intervals = self
            .stretches
            .iter()
            .flat_map(|rows| self.times[rows.clone()].array_windows().map(|[a, b]| b - a));
        median(intervals.collect()).unwrap_or(1.0)
    }

    /// A copy of these `stretches` alone.
    pub fn part(&self, stretches: &[Range<usize>]) -> Self {
        let mut part = Self {
            bodies: self.bodies.clone(),
            times: Vec::new(),
            rows: Vec::new(),
            states: Vec::new(),
            has_velocities: self.has_velocities,
            stretches: Vec::new(),
            channels: self.channels.clone(),
        };
        for rows in stretches {
            part.stretches
                .push(part.times.len()..part.times.len() + rows.len());
            part.times.extend(&self.times[rows.clone()]);
            part.rows.extend(&self.rows[rows.clone()]);
            part.states
                .extend(&self.states[rows.start * self.dim()..rows.end * self.dim()]);
        }
        part
    }

    /// Adds `change(i)` to coordinate `i` of each frame.
    pub(crate) fn disturb(&mut self, mut change: impl FnMut(usize) -> f64) {
        let dim = self.dim();
        for (place, value) in self.states.iter_mut().enumerate() {
            *value += change(place % dim);
        }
    }

    /// The stretches that are long enough to show a force.
    pub(crate) fn usable_stretches(&self) -> Vec<Range<usize>> {
        let long = self.stretches.iter().filter(|rows| rows.len() >= FEWEST);
        long.cloned().collect()
    }

    /// The frames to fit, and about this `share` of them to test the fit. Of a few stretches that is the end, unless the
    /// motion `decays`: then the end shows little but noise, and the test begins after a quarter.
    pub fn split(&self, share: f64, decays: bool) -> [Self; 2] {
        let usable = self.usable_stretches();
        let mut training = Vec::new();
        let mut test = Vec::new();
        if usable.len() >= MANY_STRETCHES {
            test = spread(&usable, (share * usable.len() as f64).ceil() as usize);
            training = usable;
            training.retain(|rows| {
                test.binary_search_by_key(&rows.start, |held| held.start)
                    .is_err()
            });
        } else {
            for rows in usable {
                // A forecast needs frames to start from, and one to be compared with.
                let held = ((share * rows.len() as f64).round() as usize).max(FEWEST + 1);
                if rows.len() < held + FEWEST {
                    training.push(rows);
                    continue;
                }
                let early = rows.start + (rows.len() / 4).max(FEWEST);
                let has_room = early + held + FEWEST <= rows.end;
                let first = if decays && has_room {
                    early
                } else {
                    rows.end - held
                };
                test.push(first..first + held);
                training.push(rows.start..first);
                training.extend(Some(first + held..rows.end).filter(|rest| !rest.is_empty()));
            }
        }
        [self.part(&training), self.part(&test)]
    }

    /// The rows of the data that each stretch spans.
    pub fn row_ranges(&self) -> Vec<Range<usize>> {
        let rows = |frames: &Range<usize>| self.rows[frames.start]..self.rows[frames.end - 1] + 1;
        self.stretches.iter().map(rows).collect()
    }

    /// Its stretches, in windows of at least `length` frames.
    pub(crate) fn windows(&self, length: usize) -> Vec<Range<usize>> {
        cut_evenly(&self.stretches, length)
    }

    /// What was measured, in the user's columns. Each stretch is a run, and its times are divided by `rate`.
    pub fn measured(&self, rate: f64) -> Trajectories {
        let halves = 1 + usize::from(self.has_velocities);
        let mut data = Trajectories::new(halves * self.bodies.space * self.bodies.bodies());
        for rows in &self.stretches {
            data.start_run();
            for n in rows.clone() {
                let values = self.bodies.trimmed(self.state(n));
                data.push(self.times[n] / rate, &values[..data.dim()]);
            }
        }
        data
    }

    /// The state in frame `n`, with each velocity that was not measured taken from the frames up to `reach` away.
    pub(crate) fn estimate(&self, n: usize, within: &Range<usize>, reach: usize) -> Vec<f64> {
        let before = n.saturating_sub(reach).max(within.start);
        let after = (n + reach).min(within.end - 1);
        let mut state = self.state(n).to_vec();
        let d = self.dim() / 2;
        for i in 0..d {
            if state[d + i].is_nan() {
                state[d + i] = (self.state(after)[i] - self.state(before)[i])
                    / (self.times[after] - self.times[before]);
            }
        }
        state
    }
}
