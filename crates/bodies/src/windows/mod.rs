//! Four ways to set a law against a window of frames. Each gives the residuals, and their Jacobian by the parameters.

mod filtered;
mod free_start;
mod local;
mod weak;

use std::ops::Range;

use hamfit_pairs::{Diverged, Flow, Forces, Phase, Record, Stepping};
use hamfit_solve::Rows;
use serde::{Deserialize, Serialize};
pub(crate) use weak::{Stencil, weak_signal};

use crate::Frames;
use crate::solved::{Solved, middle};
use crate::weights::Weights;

/// Up to this many positions, the start of a window is fitted through its whole Jacobian.
const MOST_FREE_POSITIONS: usize = 64;

/// The most steps from one frame to the next. A law that needs more has a motion that the frames cannot have shown.
pub(crate) const MOST_STEPS: usize = 1000;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum Method {
    /// Mean accelerations at the measured positions.
    Weak,
    /// Shooting from a start that Gauss–Newton fits. Windows may be long, but the work grows with the cube of the bodies.
    FreeStart,
    /// Shooting from a start that each coordinate corrects by itself. Windows are short, and the work grows with the pairs.
    Local,
    /// A Kalman filter in which each coordinate corrects itself. It follows a random force, and the work grows with the pairs.
    Filtered,
}

impl Method {
    /// The kind of shooting that suits `frames`.
    pub(crate) fn shooting(frames: &Frames) -> Self {
        Self::for_positions(frames.bodies.space * frames.bodies.bodies())
    }

    /// The same for this many `positions`.
    pub(crate) fn for_positions(positions: usize) -> Self {
        if positions <= MOST_FREE_POSITIONS {
            Self::FreeStart
        } else {
            Self::Local
        }
    }
}

/// Calls `visit` with the place of each of `times` and the motion then, which is `start` at the place `from`.
pub(crate) fn shoot(
    forces: &Forces,
    stepping: Stepping<'_>,
    start: &Phase,
    times: &[f64],
    from: usize,
    mut visit: impl FnMut(usize, &Phase),
) -> Result<(), Diverged> {
    visit(from, start);
    for places in [
        (0..from).rev().collect::<Vec<_>>(),
        (from + 1..times.len()).collect(),
    ] {
        let mut flow = Flow::new(forces, stepping, start.clone());
        let mut now = times[from];
        for n in places {
            flow.advance(times[n] - now)?;
            now = times[n];
            visit(n, flow.phase());
        }
    }
    Ok(())
}

/// A law and the data, ready for one window after another.
#[derive(Clone, Copy)]
pub(crate) struct Trial<'a> {
    pub(crate) frames: &'a Frames,
    pub(crate) forces: &'a Forces,
    /// The number of its free parameters.
    pub(crate) free: usize,
    pub(crate) weights: &'a Weights,
    pub(crate) stepping: Stepping<'a>,
}

/// A finished law, with the weights that its fit has left.
pub(crate) struct Finished {
    forces: Forces,
    weights: Weights,
}

impl Finished {
    /// That of `record`, for these `frames` of its bodies.
    pub(crate) fn new(record: &Record, frames: &Frames) -> Self {
        Self {
            forces: Forces::new(&record.law, &[]),
            weights: Weights::of_record(record, frames),
        }
    }

    /// It beside such `frames`, with nothing free.
    pub(crate) fn trial<'a>(&'a self, frames: &'a Frames, stepping: Stepping<'a>) -> Trial<'a> {
        Trial {
            frames,
            forces: &self.forces,
            free: 0,
            weights: &self.weights,
            stepping,
        }
    }
}

impl Trial<'_> {
    /// Adds the weighted rows of `window` to `rows`. Shooting begins at `start`.
    pub(crate) fn solve(
        &self,
        method: Method,
        window: &Range<usize>,
        start: &[f64],
        rows: &mut Rows,
    ) -> Result<Solved, Diverged> {
        match method {
            Method::Weak => Ok(self.weak(window, rows)),
            Method::FreeStart => self.with_free_start(window, start, rows),
            Method::Local => self.locally(window, start, rows),
            Method::Filtered => self.filtered(window, rows),
        }
    }

    /// The state in the middle of `window` that fits it best under a law with nothing free. The frames within `reach` of
    /// the middle give a first one, and then three times as many, again and again.
    pub(crate) fn start(
        &self,
        method: Method,
        window: &Range<usize>,
        mut reach: usize,
    ) -> Result<Vec<f64>, Diverged> {
        let centre = middle(window);
        let mut state = self.frames.estimate(centre, window, reach);
        while window.len() > 1 {
            let is_whole = centre + reach + 1 >= window.end;
            let part = if is_whole {
                window.clone()
            } else {
                centre - reach..centre + reach + 1
            };
            state = self
                .solve(method, &part, &state, &mut Rows::new(0))?
                .state(centre)
                .to_vec();
            if is_whole {
                break;
            }
            reach = 3 * reach + 1;
        }
        if state.iter().all(|x| x.is_finite()) {
            Ok(state)
        } else {
            Err(Diverged)
        }
    }

    /// Calls `visit` with each frame of `window` and the motion in it.
    fn shoot(
        &self,
        window: &Range<usize>,
        start: &Phase,
        mut visit: impl FnMut(usize, &Phase),
    ) -> Result<(), Diverged> {
        let times = &self.frames.times[window.clone()];
        shoot(
            self.forces,
            self.stepping,
            start,
            times,
            middle(window) - window.start,
            |k, phase| visit(window.start + k, phase),
        )
    }
}
