//! From the seeds to the winner, in ever longer windows.

use hamfit_core::{Dynamics, StepError};
use hamfit_model::Law;
use hamfit_train::{
    Ending, Error, Observer, Outcome, Schedule, Start, Task, offer_checkpoint, resumed,
};

use crate::prices::Prices;
use crate::refit::{Failure, Refit};
use crate::state::{SHORT_SAMPLE, Search, Stage, State};
use crate::zeros::Zeros;
use crate::{Archive, Parts, Walk};

/// The time scales in a window of the first stage: a third of a period, in which a force bends the
/// path well beyond the noise.
const SHORT_SPAN: f64 = 2.0;
/// The first sample is thinned until the work pays for this many iterations on the whole dictionary.
const FEWEST_ITERATIONS: f64 = 25.0;

/// Finds the law of the task's data among those of `space`.
pub fn search<'a, S: Parts>(
    task: &'a Task<'a, S::Model>,
    space: &'a S,
    observer: &'a mut dyn Observer,
) -> Result<Outcome<S::Model>, Error> {
    let schedule = Schedule::new(task);
    let grid = schedule.spanning(SHORT_SPAN, SHORT_SAMPLE, schedule.first());
    let grid = schedule.thinned(grid, &task.model, task.budget.limit() / FEWEST_ITERATIONS);
    let state = resumed(task.resume, task.budget)?.unwrap_or_else(|| State {
        stage: Stage::Short,
        grid,
        archive: Archive::default(),
        zeros: Zeros::default(),
        has_chosen_noise: false,
        seeds_fitted: 0,
        fallback: None,
        screened: Vec::new(),
        is_cut_short: false,
        is_winner_open: false,
        history: Vec::new(),
    });
    let failure = StepError::diverged(&[schedule.stepping(grid).step()]);
    let mut search = Search {
        task,
        space,
        prices: Prices::new(space),
        schedule,
        observer,
        state,
        failure,
    };
    while search.state.stage != Stage::Done && !task.is_stopped() {
        offer_checkpoint(search.observer, task.budget, &search.state);
        match search.advance() {
            Ok(()) => {}
            Err(Failure::Flow(error)) => {
                search.failure = error;
                if search.state.seeds_fitted > search.space.seeds().len() {
                    search.leave_dead_end();
                }
            }
            Err(Failure::Fatal(error)) => return Err(error),
        }
    }
    search.state.stage = Stage::Done;
    let stop = task.budget.stop();
    match search.finish() {
        Err(Failure::Flow(_)) if stop.is_set() => search.unexamined(),
        Ok(_) if stop.is_overdue() => search.unexamined(),
        Ok(outcome) => Ok(outcome),
        Err(Failure::Flow(source)) => Err(source.into()),
        Err(Failure::Fatal(error)) => Err(error),
    }
}

impl<'a, S: Parts> Search<'a, S> {
    /// One step. Each changes the state even if a flow fails in it.
    fn advance(&mut self) -> Result<(), Failure> {
        if let Some(seed) = self.space.seeds().get(self.state.seeds_fitted) {
            self.state.seeds_fitted += 1;
            if self.has_work_left() || self.state.archive.laws.is_empty() {
                return self.fit_seed(seed);
            }
            self.state.is_cut_short = true;
            return Ok(());
        }
        if self.state.seeds_fitted == self.space.seeds().len() {
            self.state.seeds_fitted += 1;
            return self.screen_data();
        }
        let Some(winner) = self.winner() else {
            // No law could be fitted, so the steps or the windows are too long, or the search is over.
            let grid = self.state.grid;
            let finer = self.schedule.refined(grid).filter(|_| self.has_work_left());
            let shortest = self.schedule.beginning_of(grid);
            match finer.or((shortest != grid).then_some(shortest)) {
                Some(easier) => {
                    self.state.grid = easier;
                    self.state.seeds_fitted = 0;
                }
                None => self.state.stage = Stage::Done,
            }
            return Ok(());
        };
        let next = self.next_place();
        match next.filter(|&place| !self.is_outclassed(place, winner)) {
            Some(place) if self.has_work_left() => {
                // If a flow fails here, the walk must not come back.
                self.state.archive.close(place);
                if place == winner
                    && (self.refine_steps(winner)?
                        || self.level_runs(winner)?
                        || self.allow_zeros(winner)?)
                {
                    return Ok(());
                }
                // A written model may have no part that could come or go.
                if self.prices.size() == 0 {
                    return Ok(());
                }
                self.step(place)
            }
            left => {
                self.state.is_cut_short |= left.is_some();
                self.state.is_winner_open = !self.state.archive.is_closed(winner);
                self.end_stage(winner)
            }
        }
    }

    fn fit_seed(&mut self, seed: &Law) -> Result<(), Failure> {
        let refit = if seed.constants.is_empty() {
            self.refit_from_afar(seed)
        } else {
            self.multistart(seed)
        };
        let refit = match refit {
            // In the shortest windows a few bad rows can lead to values that run away in longer ones. Those are rejected.
            Err(Failure::Flow(_)) => self.refit(seed, Start::Cold(self.state.grid))?,
            result => result?,
        };
        let place = self.descend(refit)?;
        self.state.archive.open(place);
        Ok(())
    }

    fn ending(&self) -> Ending {
        if self.task.is_stopped() {
            Ending::Stopped
        } else if self.state.is_winner_open
            && (0..self.prices.size()).any(|k| self.space.is_term(k))
        {
            Ending::WorkInSearch
        } else if self.state.is_cut_short || self.task.budget.is_over() {
            Ending::Work
        } else {
            Ending::Converged
        }
    }

    /// The best law so far as it stands, or the first seed if none has been fitted.
    fn unexamined(self) -> Result<Outcome<S::Model>, Error> {
        let winner = self.winner().map(|n| &self.state.archive.laws[n].law);
        let model = match winner.or(self.space.seeds().first()) {
            Some(law) => self.space.build(law)?.model,
            None => self.task.model.clone(),
        };
        let step = self.schedule.stepping(self.state.grid).step();
        Ok(Outcome::unexamined(model, step, self.state.history))
    }

    fn finish(&mut self) -> Result<Outcome<S::Model>, Failure> {
        let winner = self.winner().ok_or(self.failure.clone())?;
        let mut result = self.conclude(winner);
        // A wrong law may run away in long windows. In the shortest it still gets its verdict, or else the next best does.
        for place in [winner]
            .into_iter()
            .chain(self.state.archive.ranking(&self.prices))
        {
            if !matches!(result, Err(Failure::Flow(_))) || self.task.is_stopped() {
                break;
            }
            self.state.grid = self.schedule.beginning_of(self.state.grid);
            result = self.conclude(place);
        }
        result
    }

    /// The outcome with the law at the place `winner`.
    fn conclude(&mut self, winner: usize) -> Result<Outcome<S::Model>, Failure> {
        let Refit {
            candidate,
            review,
            fitted,
        } = self.polish(winner)?;
        let rivals = self.rivals(winner, &fitted.law)?;
        let spreads = self.law_spreads(winner, &rivals, &candidate.built.parts);
        let rivals = rivals.into_iter().map(|(_, rival)| rival).collect();
        let history = self.state.history.clone();
        let mut outcome =
            candidate
                .estimation
                .finish(&self.schedule, self.state.grid, review, history)?;
        outcome.ending = self.ending();
        outcome.rivals = rivals;
        let theta = outcome.model.parameters();
        let spreads = spreads
            .iter()
            .zip(theta)
            .map(|(spread, value)| spread.at(*value));
        let spreads = spreads.collect();
        outcome.precision = outcome.precision.map(|own| own.with_law_spreads(spreads));
        outcome.run_zeros = self
            .state
            .zeros
            .seen_by(&outcome.model, &self.task.sample());
        Ok(outcome)
    }
}
