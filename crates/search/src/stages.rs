//! Changes of the windows, of the steps and of the noise. After any of them no earlier fit counts.

use hamfit_core::Dynamics;
use hamfit_core::StepError;
use hamfit_train::{Grid, Source, Start};

use crate::Space;
use crate::archive::{Archive, Fitted};
use crate::refit::{Candidate, Failure, Refit, WARM_ITERATIONS};
use crate::state::{LONG_SAMPLE, LONG_SHARE, Search, Stage};

/// Long runs go on to windows of several periods, which show slow decay. Each stage is this many times
/// longer, while that leaves enough windows for their scatter to give errors.
const LONGER: usize = 4;
const FEWEST_WINDOWS: usize = 12;
/// So many of the laws that are not outclassed go on to longer windows beside the winner.
const COMPANIONS: usize = 3;
/// The zeros are found from one law and then lead to a better one. That settles within so many turns.
const MOST_TURNS: usize = 6;

impl<'a, S: Space> Search<'a, S> {
    /// The windows of the next stage for the law at `place`, if there is one. Under a random force a filter forgets, and longer
    /// windows show no more.
    fn next_grid(&self, place: usize) -> Option<Grid> {
        let grid = self.state.grid;
        let evidence = &self.state.archive.laws[place].evidence;
        if !self.has_long_windows() {
            return Some(self.schedule.spanning(f64::INFINITY, LONG_SAMPLE, grid));
        }
        let longer = self.schedule.lengthened(grid, LONGER, FEWEST_WINDOWS);
        let has_yet_to_choose_noise = self.state.stage == Stage::Short && evidence.lambda() > 1.0;
        longer
            .filter(|_| !evidence.noise.has(Source::Force))
            .or(has_yet_to_choose_noise.then_some(grid))
    }

    /// Goes on from `refit` alone, on the windows of `grid`.
    fn begin_anew(&mut self, grid: Grid, refit: Refit<'a, S::Model>) -> Result<(), Failure> {
        tracing::debug!("the search goes on with {grid}");
        self.state.grid = grid;
        self.state.archive = Archive::default();
        self.state.open.clear();
        self.state.closed.clear();
        self.descend(refit)?;
        Ok(())
    }

    /// Goes on from the law at `place` on other windows. If its flow fails there, nothing changes.
    fn move_to(&mut self, grid: Grid, place: usize) -> Result<(), Failure> {
        let Fitted { law, evidence, .. } = self.state.archive.laws[place].clone();
        let refit = self.refit(&law, Start::Moved(grid, &evidence.noise))?;
        self.begin_anew(grid, refit)
    }

    /// Fits `candidate`, on the windows of `grid`, under the kinds of noise that it calls for. Tells whether they changed.
    pub(super) fn choose_noise(
        &mut self,
        candidate: &mut Candidate<'a, S::Model>,
        grid: Grid,
    ) -> Result<bool, StepError> {
        let has_changed = candidate.estimation.choose_noise(&self.schedule, grid);
        if has_changed {
            self.converge(candidate, WARM_ITERATIONS, f64::INFINITY)?;
        }
        Ok(has_changed)
    }

    /// Chooses the kinds of noise anew, if the law at `place` leaves a pattern. Terms would else come in to imitate them.
    /// Tells whether they changed. The first law of a stage has chosen them already.
    pub(super) fn renew_noise(&mut self, place: usize) -> Result<bool, Failure> {
        let grid = self.state.grid;
        let Fitted { law, evidence, .. } = &self.state.archive.laws[place];
        if self.state.stage == Stage::Short || place == 0 || evidence.dispersion == 1.0 {
            return Ok(false);
        }
        let known = evidence.noise.clone();
        let mut candidate = self.set_up(self.space.build(law)?, Start::Moved(grid, &known))?;
        self.choose_noise(&mut candidate, grid)?;
        if !candidate.estimation.noise().has_more_than(&known) {
            return Ok(false);
        }
        let refit = self.review(candidate)?;
        self.begin_anew(grid, refit)?;
        Ok(true)
    }

    /// The law at `place` on the longer windows of `grid`, unless it cannot follow them, as in chaos.
    fn lengthened(
        &mut self,
        place: usize,
        grid: Grid,
    ) -> Result<Option<Refit<'a, S::Model>>, Failure> {
        let Fitted {
            law,
            evidence,
            lost,
        } = self.state.archive.laws[place].clone();
        let built = self.space.build(&law)?;
        let noise = &evidence.noise;
        let plain = self.set_up(built.clone(), Start::Moved(grid, noise)).ok();
        let mut candidate = match plain
            .filter(|own| own.estimation.follows(noise) && own.estimation.lost() <= lost)
        {
            Some(candidate) => candidate,
            None if self.has_long_windows() => return Ok(None),
            // An unstable plant or a strong disturbance can be followed for a period only by a filter.
            None => {
                let guiding = noise.guiding(&built.model, self.task.recording.time_scale());
                self.set_up(built, Start::Moved(grid, &guiding))?
            }
        };
        self.converge(&mut candidate, WARM_ITERATIONS, f64::INFINITY)?;
        let mut refit = self.review(candidate)?;
        if refit.fitted.evidence.lambda() > 1.0 && self.choose_noise(&mut refit.candidate, grid)? {
            refit = self.review(refit.candidate)?;
        }
        let fails_anew = refit.fitted.lost > 0 && lost == 0;
        Ok((!fails_anew && refit.candidate.estimation.is_as_close_as(noise)).then_some(refit))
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
    fn advance_stage(&mut self, winner: usize) -> Result<Stage, Failure> {
        // Dry friction is stiff, and can make the steps of a better law fail.
        let finer = self.schedule.unhindered(self.state.grid);
        if finer != self.state.grid
            && self.state.archive.has_hindered_rival(winner)
            && self.has_work_left()
        {
            self.move_to(finer, winner)?;
            return Ok(self.state.stage);
        }
        let Some(next) = self.next_grid(winner) else {
            return Ok(Stage::Done);
        };
        self.state.stage = Stage::Long;
        if !self.has_work_left() {
            self.state.is_cut_short = true;
            return Ok(Stage::Done);
        }
        let next = self.affordable(next, winner, LONG_SHARE)?;
        let companions = self.companions(winner);
        let Some(refit) = self.lengthened(winner, next)? else {
            tracing::debug!("the law does not follow the windows of {next}");
            return Ok(Stage::Done);
        };
        self.begin_anew(next, refit)?;
        for Fitted { law, evidence, .. } in companions {
            if !self.has_work_left() {
                break;
            }
            match self.refit(&law, Start::Moved(next, &self.noise_after(&evidence.noise))) {
                Err(Failure::Flow(_)) => {}
                refit => {
                    let place = self.descend(refit?)?;
                    self.state.open.push(place);
                }
            }
        }
        Ok(Stage::Long)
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
        let built = self.space.build(&fitted.law)?;
        let positions = built.model.coordinates().d();
        let mut free_zeros = fitted.evidence.noise.clone();
        free_zeros.zero[..positions].copy_from_slice(&built.model.spreads()[..positions]);
        let candidate = self.set_up(built, Start::Moved(grid, &free_zeros))?;
        let left = candidate.estimation.zeros(&self.schedule)?;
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
