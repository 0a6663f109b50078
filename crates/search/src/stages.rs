//! Changes of the windows, of the steps and of the sensors' zeros. After any of them no earlier fit counts.

use hamfit_core::Dynamics;
use hamfit_train::{Grid, Start};

use crate::Space;
use crate::archive::{Archive, Fitted};
use crate::refit::{Failure, WARM_ITERATIONS};
use crate::state::{Fallback, LONG_SAMPLE, LONG_SHARE, Search, Stage, State};

/// Long runs go on to windows of several periods, which show slow decay. Each stage is this many times
/// longer, while that leaves enough windows for their scatter to give errors.
const LONGER: usize = 4;
const FEWEST_WINDOWS: usize = 12;
/// So many of the laws that are not outclassed go on to longer windows beside the winner.
const COMPANIONS: usize = 3;
/// Long windows average the noise of the measurements, but pile up all else. If the residual in them
/// is larger by more than this factor, it is mostly not that noise, and the short ones are used.
const PILED_UP: f64 = 3.0;
/// Only a window of this many time scales, most of a period, tells a sensor's zero from the motion.
const DRIFT_SPAN: f64 = 4.0;
/// A zero is allowed this many times the wander that is seen, since terms may already hide some of it.
const DRIFT_MARGIN: f64 = 2.0;
/// One that is not seen to wander is allowed this share of its noise, which changes nothing.
const STEADY: f64 = 1e-6;
/// The zeros are found from one law and then lead to a better one. That settles within so many turns.
const MOST_TURNS: usize = 6;

impl<S: Space> Search<'_, S> {
    /// The windows of the next stage, if there is one.
    pub(super) fn next_grid(&self) -> Option<Grid> {
        let grid = self.state.grid;
        let long = self.schedule.spanning(f64::INFINITY, LONG_SAMPLE, grid);
        if self.has_long_windows() {
            self.schedule.lengthened(grid, LONGER, FEWEST_WINDOWS)
        } else {
            Some(long)
        }
    }

    /// Goes on from the law at `place` on other windows, where no earlier fit counts. If its flow
    /// fails there, nothing changes.
    pub(super) fn move_to(&mut self, grid: Grid, place: usize) -> Result<(), Failure> {
        let Fitted { law, evidence, .. } = self.state.archive.laws[place].clone();
        let refit = self.refit(&law, Start::Moved(grid, &evidence.noise))?;
        tracing::debug!("the search goes on with {grid}");
        self.state.grid = grid;
        self.state.archive = Archive::default();
        self.state.open.clear();
        self.state.closed.clear();
        self.descend(refit)?;
        Ok(())
    }

    /// Shortens the integrator's steps if their error shows in the residuals of the law at `place`,
    /// where terms would come in to imitate it. Tells whether it did.
    pub(super) fn refine_steps(&mut self, place: usize) -> Result<bool, Failure> {
        let Fitted { law, evidence, .. } = &self.state.archive.laws[place];
        let grid = self.state.grid;
        let finer = self
            .schedule
            .accurate(grid, &self.space.build(law)?.model, &evidence.noise);
        if finer != grid {
            self.move_to(finer, place)?;
        }
        Ok(finer != grid)
    }

    /// Lets the zeros of the sensors wander from window to window, if the residuals of the law at `place`
    /// show that they do. Terms would else come in to imitate that. Tells whether it did.
    pub(super) fn allow_drift(&mut self, place: usize) -> Result<bool, Failure> {
        let grid = self.state.grid;
        let Fitted { law, evidence, .. } = &self.state.archive.laws[place];
        // The noise of an input makes the motion itself wander, which no zero should take up.
        if !self.state.drift.is_empty()
            || self.is_driven()
            || evidence.lambda() == 1.0
            || !self.has_long_windows()
            || self.schedule.time_scales(grid) < DRIFT_SPAN
        {
            return Ok(false);
        }
        let candidate = self.set_up(self.space.build(law)?, Start::Moved(grid, &evidence.noise))?;
        let wander = candidate.estimation.wander(&evidence.noise);
        if wander.iter().all(|&wander| wander == 0.0) {
            return Ok(false);
        }
        self.state.drift = wander
            .iter()
            .zip(&evidence.noise)
            .map(|(wander, noise)| (DRIFT_MARGIN * wander).max(STEADY * noise))
            .collect();
        if let Err(failure) = self.move_to(grid, place) {
            self.state.drift.clear();
            return Err(failure);
        }
        Ok(true)
    }

    /// Whether the law at `place` fares much worse in these windows than `before` did in shorter ones.
    pub(super) fn has_piled_up(&self, place: usize, before: &Archive) -> bool {
        let now = &self.state.archive.laws[place];
        let fails_anew = now.lost > 0 && before.laws.iter().any(|fitted| fitted.lost == 0);
        fails_anew || before.reference().log_noise_ratio(&now.evidence) > PILED_UP.ln()
    }

    /// The closest laws with terms that the `winner` lacks. Where the residuals of a driven system are a pattern, short
    /// windows may not tell these from it, and no small move leads back to them.
    pub(super) fn companions(&self, winner: usize) -> Vec<Fitted> {
        let laws = &self.state.archive.laws;
        if !self.is_driven() || laws[winner].evidence.pattern == 0.0 {
            return Vec::new();
        }
        let log_noise_ratio = |n: usize| laws[winner].evidence.log_noise_ratio(&laws[n].evidence);
        let mut places: Vec<usize> = (0..laws.len())
            .filter(|&n| !self.is_outclassed(n, winner))
            .collect();
        places.sort_by(|&a, &b| log_noise_ratio(a).total_cmp(&log_noise_ratio(b)));
        let mut known = vec![self.terms(&laws[winner].law)];
        let mut companions = Vec::new();
        for n in places {
            let terms = self.terms(&laws[n].law);
            let is_new = !known.iter().any(|other| terms.is_subset(other));
            if is_new && companions.len() < COMPANIONS {
                known.push(terms);
                companions.push(laws[n].clone());
            }
        }
        companions
    }

    pub(super) fn end_stage(&mut self, winner: usize) -> Result<(), Failure> {
        let stage = self.advance_stage(winner);
        self.state.stage = *stage.as_ref().unwrap_or(&Stage::Done);
        stage.map(drop)
    }

    /// Sets up what follows the present stage, and tells which stage that is.
    pub(super) fn advance_stage(&mut self, winner: usize) -> Result<Stage, Failure> {
        // Dry friction is stiff, and can make the steps of a better law fail.
        let finer = self.schedule.unhindered(self.state.grid);
        if finer != self.state.grid
            && self.state.archive.has_hindered_rival(winner)
            && self.has_work_left()
        {
            self.move_to(finer, winner)?;
            return Ok(self.state.stage);
        }
        self.state.stage = Stage::Long;
        if let Some(Fallback {
            grid,
            drift,
            archive,
        }) = self.state.fallback.take()
            && self.has_piled_up(winner, &archive)
        {
            tracing::debug!("long windows pile up errors, so the search returns to {grid}");
            self.state.grid = grid;
            self.state.drift = drift;
            self.state.archive = archive;
        } else if let Some(next) = self.next_grid() {
            if !self.has_work_left() {
                self.state.is_cut_short = true;
                return Ok(Stage::Done);
            }
            let next = self.affordable(next, winner, LONG_SHARE)?;
            let fallback = Fallback {
                grid: self.state.grid,
                drift: self.state.drift.clone(),
                archive: self.state.archive.clone(),
            };
            let companions = self.companions(winner);
            self.move_to(next, winner)?;
            self.state.fallback = Some(fallback);
            for Fitted { law, evidence, .. } in companions {
                if !self.has_work_left() {
                    break;
                }
                match self.refit(&law, Start::Moved(next, &evidence.noise)) {
                    Err(Failure::Flow(_)) => {}
                    refit => {
                        let place = self.descend(refit?)?;
                        self.state.open.push(place);
                    }
                }
            }
            return Ok(Stage::Long);
        }
        Ok(Stage::Done)
    }

    /// `grid` with no more windows than a fit of the law at `place` can have, before this `share` of the work is used.
    pub(super) fn affordable(&self, grid: Grid, place: usize, share: f64) -> Result<Grid, Failure> {
        let budget = self.task.budget;
        let left = share * budget.limit() - budget.spent();
        let model = self.space.build(&self.state.archive.laws[place].law)?.model;
        Ok(self
            .schedule
            .thinned(grid, &model, left / WARM_ITERATIONS as f64))
    }

    /// How far the zero of each output moves, within runs or between them. Empty if none does.
    pub(super) fn unsteadiness(&self, noise: &[f64]) -> Vec<f64> {
        let State { drift, zeros, .. } = &self.state;
        if zeros.is_empty() {
            return drift.iter().map(|drift| drift / DRIFT_MARGIN).collect();
        }
        (0..noise.len())
            .map(|i| zeros.scatter(i).max(STEADY * noise[i]))
            .collect()
    }

    /// Corrects the zeros of the runs by the residuals of the law at `place`. Tells whether it did.
    pub(super) fn level_runs(&mut self, place: usize) -> Result<bool, Failure> {
        let grid = self.state.grid;
        let fitted = &self.state.archive.laws[place];
        // A setting that differs between runs may move their rest position, which no zero should take up.
        let has_settings = !self.task.model.coordinates().signals.parameters.is_empty();
        if !self.is_driven()
            || has_settings
            || self.task.recording.data().runs().nth(1).is_none()
            || (fitted.evidence.lambda() == 1.0 && self.state.zeros.is_empty())
            || self.state.zeros.turns == MOST_TURNS
        {
            return Ok(false);
        }
        let noise = &fitted.evidence.noise;
        let estimation = self
            .set_up(self.space.build(&fitted.law)?, Start::Moved(grid, noise))?
            .estimation;
        let positions = estimation.model().coordinates().d();
        let mut freedom: Vec<f64> = noise.iter().map(|noise| STEADY * noise).collect();
        freedom[..positions].copy_from_slice(&estimation.model().spreads()[..positions]);
        let left = estimation.offsets(&self.schedule, &freedom, noise)?;
        let before = self.state.zeros.clone();
        if left.len() < 2 || !self.state.zeros.correct(&left, positions) {
            return Ok(false);
        }
        tracing::debug!("the zeros of the runs are {:.3?}", self.state.zeros.of_run);
        if let Err(failure) = self.move_to(grid, place) {
            self.state.zeros = before;
            return Err(failure);
        }
        // The seeds were judged against residuals that were mostly those zeros.
        if self.state.stage == Stage::Short && before.is_empty() {
            self.state.seeds_fitted = 0;
        }
        Ok(true)
    }
}
