//! Changes of the windows, of the steps and of the noise. After any of them no earlier fit counts.

use hamfit_core::Dynamics;
use hamfit_train::{Grid, Source, Start};

use crate::explore::OVERSHOT;
use crate::refit::{Candidate, Failure, Refit, WARM_ITERATIONS};
use crate::state::{Fallback, LONG_SAMPLE, LONG_SHARE, Search, Stage};
use crate::{Archive, Fitted, Parts, Walk};

/// Long runs go on to windows of several periods, which show slow decay. Each stage is this many times
/// longer, while that leaves enough windows for their scatter to give errors.
const LONGER: usize = 4;
const FEWEST_WINDOWS: usize = 12;
const FEWEST_FOR_FRICTION: usize = 6;
/// So many of the laws that are not outclassed go on to longer windows beside the winner.
const COMPANIONS: usize = 3;
/// The zeros are found from one law and then lead to a better one. That settles within so many turns.
const MOST_TURNS: usize = 6;

impl<'a, S: Parts> Search<'a, S> {
    /// The windows of the next stage for the law at `place`, if there is one. A pattern can hide the friction that the user
    /// expects, which is worth having fewer windows for.
    fn next_grid(&self, place: usize) -> Option<Grid> {
        let grid = self.state.grid;
        if self.state.has_chosen_noise {
            return None;
        }
        if !self.has_long_windows() {
            return Some(self.schedule.spanning(f64::INFINITY, LONG_SAMPLE, grid));
        }
        let Fitted { law, evidence, .. } = &self.state.archive.laws[place];
        let is_friction = |k: usize| self.space.is_friction(k);
        let lacks_friction = (0..self.prices.size()).any(is_friction)
            && !law.coefficients.keys().copied().any(is_friction);
        if lacks_friction && evidence.pattern > 0.0 {
            return (2..=LONGER)
                .rev()
                .find_map(|factor| self.schedule.lengthened(grid, factor, FEWEST_FOR_FRICTION));
        }
        self.schedule.lengthened(grid, LONGER, FEWEST_WINDOWS)
    }

    /// Whether the law at `place` is that of a plant which feedback holds. In the `next` windows its errors would grow until no
    /// fit converges.
    fn is_unstable_plant(&self, place: usize, next: Grid) -> bool {
        let Fitted { law, evidence, .. } = &self.state.archive.laws[place];
        let is_unstable = || {
            let start = Start::Moved(self.state.grid, &evidence.noise);
            let candidate = self.set_up(self.space.build(law).ok()?, start).ok()?;
            Some(candidate.estimation.outgrows(next))
        };
        self.is_driven() && is_unstable() == Some(true)
    }

    /// Goes on from `refit` alone, on the windows of `grid`.
    fn begin_anew(&mut self, grid: Grid, refit: Refit<'a, S::Model>) -> Result<(), Failure> {
        tracing::debug!("the search goes on with {grid}");
        self.state.grid = grid;
        self.state.archive = Archive::default();
        self.descend(refit)?;
        Ok(())
    }

    /// Gives up the laws of this stage if the flow of each fails in some windows, and shorter steps are left to try.
    pub(super) fn leave_dead_end(&mut self) {
        let laws = &self.state.archive.laws;
        let all_fail = laws.iter().all(|fitted| fitted.lost > 0);
        let may_refine = self.schedule.refined(self.state.grid).is_some();
        if all_fail && may_refine && self.state.stage == Stage::Short && self.has_work_left() {
            self.state.archive = Archive::default();
        }
    }

    /// Goes on from the law at `place` on other windows. If its flow fails there, nothing changes.
    fn move_to(&mut self, grid: Grid, place: usize) -> Result<(), Failure> {
        let Fitted { law, evidence, .. } = self.state.archive.laws[place].clone();
        let refit = self.refit(&law, Start::Moved(grid, &evidence.noise))?;
        self.begin_anew(grid, refit)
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

    /// Gives the sensors a zero in each window, if the law at `place` calls for it. Terms would else come in to imitate that.
    /// Tells whether it did.
    pub(super) fn allow_zeros(&mut self, place: usize) -> Result<bool, Failure> {
        let grid = self.state.grid;
        let Fitted { law, evidence, .. } = &self.state.archive.laws[place];
        let is_open =
            !self.state.has_chosen_noise && !evidence.noise.has_zeros() && !self.is_driven();
        if !is_open || evidence.lambda() == 1.0 || !self.has_long_windows() {
            return Ok(false);
        }
        let mut candidate =
            self.set_up(self.space.build(law)?, Start::Moved(grid, &evidence.noise))?;
        if !candidate.estimation.allow_zeros(&self.schedule, grid) {
            return Ok(false);
        }
        self.converge(&mut candidate, WARM_ITERATIONS, f64::INFINITY)?;
        let refit = self.review(candidate)?;
        // They may only have stood in for an error of the constants.
        if !refit.fitted.evidence.noise.has_zeros() {
            return Ok(false);
        }
        self.begin_anew(grid, refit)?;
        Ok(true)
    }

    /// Whether the winner at `place` fares much worse in these windows than the one `before` did in shorter ones.
    fn has_piled_up(&self, place: usize, before: &Fallback) -> bool {
        let now = &self.state.archive.laws[place];
        let fails_anew = now.lost > 0 && before.archive.laws.iter().any(|fitted| fitted.lost == 0);
        fails_anew
            || now
                .evidence
                .has_piled_up_since(&before.archive.laws[before.winner].evidence)
    }

    /// Begins a last stage if the law at `place` calls for other kinds of noise than white. Terms may have come in to
    /// imitate them. Tells which stage follows.
    fn choose_noise(&mut self, place: usize) -> Result<Stage, Failure> {
        if std::mem::replace(&mut self.state.has_chosen_noise, true) || !self.has_work_left() {
            return Ok(Stage::Done);
        }
        let grid = self.state.grid;
        let Fitted { law, evidence, .. } = &self.state.archive.laws[place];
        let Candidate { built, estimation } =
            self.set_up(self.space.build(law)?, Start::Moved(grid, &evidence.noise))?;
        let zeros = &self.state.zeros.of_run;
        let Some((estimation, grid)) = estimation.under_better_noise(&self.schedule, grid, zeros)
        else {
            return Ok(Stage::Done);
        };
        let mut candidate = Candidate { built, estimation };
        self.converge(&mut candidate, WARM_ITERATIONS, f64::INFINITY)?;
        let refit = self.review(candidate)?;
        if !self.can_start_unguided(grid, &refit)? {
            return Ok(Stage::Done);
        }
        self.begin_anew(grid, refit)?;
        Ok(Stage::Long)
    }

    /// Whether the law of `refit` finds its paths in the windows of `grid` from their first guesses, as each law of a stage must.
    /// Near a separatrix only a filter may have led to them.
    fn can_start_unguided(&self, grid: Grid, refit: &Refit<'a, S::Model>) -> Result<bool, Failure> {
        let Fitted { law, evidence, .. } = &refit.fitted;
        if evidence.noise.has(Source::Force) || grid == self.state.grid {
            return Ok(true);
        }
        let start = Start::Moved(grid, &evidence.noise);
        let anew = self.set_up(self.space.build(law)?, start);
        let most = OVERSHOT * refit.candidate.estimation.residual();
        Ok(anew.is_ok_and(|anew| anew.estimation.residual() < most))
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
        self.state.stage = Stage::Long;
        if let Some(before) = self.state.fallback.take()
            && self.has_piled_up(winner, &before)
        {
            let Fallback { grid, archive, .. } = before;
            tracing::debug!("long windows pile up errors, so the search returns to {grid}");
            self.state.grid = grid;
            self.state.archive = archive;
            return self
                .winner()
                .map_or(Ok(Stage::Done), |winner| self.choose_noise(winner));
        }
        let next = self.next_grid(winner);
        let Some(next) = next else {
            return self.choose_noise(winner);
        };
        if self.is_unstable_plant(winner, next) {
            // Under feedback a filter credits terms with any pattern that the controller passes on.
            let has_pattern = self.state.archive.laws[winner].evidence.pattern > 0.0;
            return if has_pattern {
                Ok(Stage::Done)
            } else {
                self.choose_noise(winner)
            };
        }
        if !self.has_work_left() {
            self.state.is_cut_short = true;
            return Ok(Stage::Done);
        }
        let next = self.affordable(next, winner, LONG_SHARE)?;
        let fallback = Fallback {
            grid: self.state.grid,
            archive: self.state.archive.clone(),
            winner,
        };
        let companions = self.companions(winner);
        match self.move_to(next, winner) {
            Err(Failure::Flow(_)) => return self.choose_noise(winner),
            moved => moved?,
        }
        self.state.fallback = Some(fallback);
        for Fitted { law, evidence, .. } in companions {
            if !self.has_work_left() {
                break;
            }
            match self.refit(&law, Start::Moved(next, &evidence.noise)) {
                Err(Failure::Flow(_)) => {}
                refit => {
                    let place = self.descend(refit?)?;
                    self.state.archive.open(place);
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
            || self.state.has_chosen_noise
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
