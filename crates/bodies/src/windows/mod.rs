//! Three ways to set a law against a window of frames. Each gives the residuals, and their Jacobian by the parameters.

mod free_start;
mod local;
mod weak;

use std::ops::Range;

use hamfit_pairs::{Diverged, Flow, Forces, Phase, Stepping};

use crate::Frames;
use crate::weights::Weights;
use hamfit_core::triangle::Rows;

pub(crate) use weak::{Stencil, weak_signal};

/// Up to this many positions, the start of a window is fitted through its whole Jacobian.
const MOST_FREE_POSITIONS: usize = 64;

/// The most steps from one frame to the next. A law that needs more has a motion that the frames cannot have shown.
pub(crate) const MOST_STEPS: usize = 1000;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Method {
    /// Mean accelerations at the measured positions.
    Weak,
    /// Shooting from a start that Gauss–Newton fits. Windows may be long, but the work grows with the cube of the bodies.
    FreeStart,
    /// Shooting from a start that each coordinate corrects by itself. Windows are short, and the work grows with the pairs.
    Local,
}

impl Method {
    /// The kind of shooting that suits `frames`.
    pub(crate) fn shooting(frames: &Frames) -> Self {
        if frames.bodies.space * frames.bodies.bodies() <= MOST_FREE_POSITIONS {
            Self::FreeStart
        } else {
            Self::Local
        }
    }
}

/// What became of one window.
#[derive(Debug, Clone, Default)]
pub(crate) struct Solved {
    pub(crate) frames: Range<usize>,
    /// The model less the data, frame by frame. In the weak form there is one for each position.
    pub(crate) residuals: Vec<f64>,
    /// The state of the model in each frame. The weak form has none.
    pub(crate) path: Vec<f64>,
    /// For each free parameter, how the start follows it, if that is known.
    pub(crate) drifts: Vec<Vec<f64>>,
    /// Whether the search for the start gave up.
    pub(crate) is_lost: bool,
}

/// The frame from which a window is shot both ways. From there an error has half as long to grow.
pub(crate) fn middle(window: &Range<usize>) -> usize {
    window.start + (window.len() - 1) / 2
}

impl Solved {
    /// The state in frame `n`.
    pub(crate) fn state(&self, n: usize) -> &[f64] {
        let dim = self.path.len() / self.frames.len();
        &self.path[(n - self.frames.start) * dim..][..dim]
    }

    /// The start to expect after these `changes` of the free parameters.
    pub(crate) fn start_after(&self, changes: &[f64]) -> Vec<f64> {
        let mut start = self.state(middle(&self.frames)).to_vec();
        for (drift, change) in self.drifts.iter().zip(changes) {
            for (value, drift) in start.iter_mut().zip(drift) {
                *value += change * drift;
            }
        }
        start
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
