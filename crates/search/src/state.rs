//! A search under way.

use std::collections::BTreeSet;

use hamfit_core::{Dynamics, StepError};
use hamfit_model::Law;
use hamfit_train::{Grid, Observer, Progress, Schedule, Task};
use serde::{Deserialize, Serialize};

use crate::prices::Prices;
use crate::zeros::Zeros;
use crate::{Archive, Parts};

/// The most intervals that are fitted in each stage. They show any term that changes the motion by a
/// tenth of the noise.
pub(super) const SHORT_SAMPLE: usize = 2000;
pub(super) const LONG_SAMPLE: usize = 8000;
/// The share of the work after which each stage ends, so that some is left for what follows.
pub(super) const SHORT_SHARE: f64 = 0.6;
pub(super) const LONG_SHARE: f64 = 0.85;
/// Free motion fits many energies alike, so a poor law may still lead to the plainest one. An input singles
/// out one energy. Then a law is not followed up if its residual is this many times the winner's.
pub(super) const OUTCLASSED: f64 = 2.0;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum Stage {
    Short,
    Long,
    Done,
}

/// The outcome of the stage before.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Fallback {
    pub(super) grid: Grid,
    pub(super) archive: Archive,
    /// The place of its best law.
    pub(super) winner: usize,
}

/// All that one step of the search hands to the next, and so a checkpoint.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct State {
    pub(super) stage: Stage,
    pub(super) grid: Grid,

    pub(super) zeros: Zeros,
    /// Until this is so, the noise is taken to be white.
    pub(super) has_chosen_noise: bool,
    pub(super) archive: Archive,
    /// The seeds that were fitted.
    pub(super) seeds_fitted: usize,

    pub(super) fallback: Option<Fallback>,
    /// The laws that were screened in vain, each with whether its windows were long and its noise chosen.
    pub(super) screened: Vec<(Law, [bool; 2])>,
    /// Whether a stage ended for want of work, and whether the moves from the winner were then left untried.
    pub(super) is_cut_short: bool,

    pub(super) is_winner_open: bool,
    pub(super) history: Vec<Progress>,
}

pub(super) struct Search<'a, S: Parts> {
    pub(super) task: &'a Task<'a, S::Model>,
    pub(super) space: &'a S,
    pub(super) prices: Prices<'a, S>,
    pub(super) schedule: Schedule<'a, S::Model>,
    pub(super) observer: &'a mut dyn Observer,
    pub(super) state: State,
    /// The last failure of a flow, for the message if no law can be fitted.
    pub(super) failure: StepError,
}

impl<S: Parts> Search<'_, S> {
    /// Whether the windows span a period, or as much of one as the data allow.
    pub(super) fn has_long_windows(&self) -> bool {
        let grid = self.state.grid;
        // The sample of the long stage may have been thinned.
        let sample = if self.state.stage == Stage::Short {
            LONG_SAMPLE
        } else {
            0
        };
        self.schedule.spanning(f64::INFINITY, sample, grid) == grid
    }

    pub(super) fn is_driven(&self) -> bool {
        !self.task.model.coordinates().signals.inputs.is_empty()
    }

    pub(super) fn is_outclassed(&self, place: usize, winner: usize) -> bool {
        let laws = &self.state.archive.laws;
        self.is_driven()
            && laws[winner].evidence.log_noise_ratio(&laws[place].evidence) > OUTCLASSED.ln()
    }

    /// The terms of `law` without its friction and forces.
    pub(super) fn terms(&self, law: &Law) -> BTreeSet<usize> {
        let parts = law.coefficients.keys().copied();
        parts.filter(|&k| self.space.is_term(k)).collect()
    }
}
