//! The search for the terms of a formula.
//!
//! It starts from the simplest physical laws, and moves from law to law: a term more, a term fewer,
//! one in place of another, or another origin. A quadratic model proposes the moves, but a law counts
//! only after a real fit. All such laws are kept, and the best of them wins.
//!
//! That is done first in short windows, where a fit has no wrong minimum, and then in long ones,
//! which show small effects. The search uses no held-out data.

mod archive;
mod explore;
mod polish;
mod quadratic;
mod refit;
mod scout;
mod zeros;

use std::collections::BTreeSet;

use hamfit_core::StepError;
use hamfit_model::{Law, Lexicon};
use serde::{Deserialize, Serialize};

use crate::Rival;
use crate::gauss_newton::{Ladder, Review, Rung};
use crate::{Ending, Error, Observer, Outcome, Progress, Task};
use archive::{Archive, Fitted, Prices};
use hamfit_model::Model;
use refit::{Failure, Refit, Start, WARM_ITERATIONS};
use zeros::Zeros;

/// The time scales in a window of the first stage: a third of a period, in which a force bends the
/// path well beyond the noise.
const SHORT_SPAN: f64 = 2.0;
/// The most intervals that are fitted in each stage. They show any term that changes the motion by a
/// tenth of the noise.
const SHORT_SAMPLE: usize = 2000;
const LONG_SAMPLE: usize = 8000;
/// Long runs go on to windows of several periods, which show slow decay. Each stage is this many times
/// longer, while that leaves enough windows for their scatter to give errors.
const LONGER: usize = 4;
const FEWEST_WINDOWS: usize = 12;
/// The share of the work after which each stage ends, so that some is left for what follows.
const SHORT_SHARE: f64 = 0.6;
const LONG_SHARE: f64 = 0.85;
/// The first sample is thinned until the work pays for this many iterations on the whole dictionary.
const FEWEST_ITERATIONS: f64 = 25.0;
/// Free motion fits many energies alike, so a poor law may still lead to the plainest one. An input singles
/// out one energy. Then a law is not followed up if its residual is this many times the winner's.
const OUTCLASSED: f64 = 2.0;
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

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Stage {
    Short,
    Long,
    Done,
}

/// The outcome of the stage before.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct Fallback {
    rung: Rung,
    drift: Vec<f64>,
    archive: Archive,
}

/// All that one step of the search hands to the next, and so a checkpoint.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct State {
    stage: Stage,
    rung: Rung,
    /// How far the zero of each coordinate wanders. Empty while none is known to.
    drift: Vec<f64>,
    zeros: Zeros,
    archive: Archive,
    /// The seeds that were fitted.
    sown: usize,
    /// The laws of the archive that moves are yet to be tried from, and those that they were.
    open: Vec<usize>,
    closed: Vec<usize>,
    fallback: Option<Fallback>,
    /// Whether a stage ended for want of work, and whether the moves from the winner were then left untried.
    #[serde(default)]
    is_cut_short: bool,
    #[serde(default)]
    is_winner_open: bool,
    history: Vec<Progress>,
}

struct Search<'a> {
    task: &'a Task<'a>,
    lexicon: &'a Lexicon,
    prices: Prices<'a>,
    ladder: Ladder<'a, Model>,
    observer: &'a mut dyn Observer,
    state: State,
    /// The last failure of a flow, for the message if no law can be fitted.
    failure: StepError,
}

/// Finds the law of the task's data among those of `lexicon`.
pub fn search<'a>(
    task: &'a Task<'a>,
    lexicon: &'a Lexicon,
    observer: &'a mut dyn Observer,
) -> Result<Outcome, Error> {
    let ladder = Ladder::new(task);
    let rung = ladder.spanning(SHORT_SPAN, SHORT_SAMPLE, ladder.first());
    let rung = ladder.thinned(rung, &task.model, task.budget.limit() / FEWEST_ITERATIONS);
    let state = crate::resumed(task.resume, task.budget)?.unwrap_or_else(|| State {
        stage: Stage::Short,
        rung,
        archive: Archive::default(),
        drift: Vec::new(),
        zeros: Zeros::default(),
        sown: 0,
        open: Vec::new(),
        closed: Vec::new(),
        fallback: None,
        is_cut_short: false,
        is_winner_open: false,
        history: Vec::new(),
    });
    let failure = StepError::diverged(&[ladder.stepping(rung).step()]);
    let mut search = Search {
        task,
        lexicon,
        prices: Prices::new(lexicon),
        ladder,
        observer,
        state,
        failure,
    };
    while search.state.stage != Stage::Done && !task.is_stopped() {
        crate::offer_checkpoint(search.observer, task.budget, &search.state);
        match search.advance() {
            Ok(()) => {}
            Err(Failure::Flow(error)) => search.failure = error,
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

impl<'a> Search<'a> {
    /// Whether the present stage may begin more work. Every loop of the search asks this, and every real fit spends some.
    fn has_work_left(&self) -> bool {
        let share = match self.state.stage {
            Stage::Short => SHORT_SHARE,
            Stage::Long => LONG_SHARE,
            Stage::Done => 1.0,
        };
        self.task.budget.fraction() < share && !self.task.is_stopped()
    }

    /// The windows of the next stage, if there is one.
    fn next_rung(&self) -> Option<Rung> {
        let rung = self.state.rung;
        let long = self.ladder.spanning(f64::INFINITY, LONG_SAMPLE, rung);
        if self.has_long_windows() {
            self.ladder.lengthened(rung, LONGER, FEWEST_WINDOWS)
        } else {
            Some(long)
        }
    }

    /// Whether the windows span a period, or as much of one as the data allow.
    fn has_long_windows(&self) -> bool {
        let rung = self.state.rung;
        // The sample of the long stage may have been thinned.
        let sample = if self.state.stage == Stage::Short {
            LONG_SAMPLE
        } else {
            0
        };
        self.ladder.spanning(f64::INFINITY, sample, rung) == rung
    }

    fn winner(&self) -> Option<usize> {
        self.state.archive.ranking(&self.prices).first().copied()
    }

    fn is_driven(&self) -> bool {
        !self.task.model.coordinates().signals.inputs.is_empty()
    }

    fn is_outclassed(&self, place: usize, winner: usize) -> bool {
        let laws = &self.state.archive.laws;
        self.is_driven() && laws[winner].evidence.looseness(&laws[place].evidence) > OUTCLASSED.ln()
    }

    /// One step. Each changes the state even if a flow fails in it.
    fn advance(&mut self) -> Result<(), Failure> {
        if let Some(seed) = self.lexicon.seeds().get(self.state.sown) {
            self.state.sown += 1;
            if self.has_work_left() || self.state.archive.laws.is_empty() {
                return self.sow(seed);
            }
            self.state.is_cut_short = true;
            return Ok(());
        }
        let Some(winner) = self.winner() else {
            // No law could be fitted, so the steps or the windows are too long, or the search is over.
            let rung = self.state.rung;
            let finer = self.ladder.refined(rung).filter(|_| self.has_work_left());
            let shortest = self.ladder.beginning_of(rung);
            match finer.or((shortest != rung).then_some(shortest)) {
                Some(easier) => {
                    self.state.rung = easier;
                    self.state.sown = 0;
                }
                None => self.state.stage = Stage::Done,
            }
            return Ok(());
        };
        let State {
            archive,
            open,
            closed,
            ..
        } = &mut self.state;
        open.push(winner);
        open.retain(|place| !closed.contains(place));
        let next = archive.best_of(open, &self.prices);
        match next.filter(|&place| !self.is_outclassed(place, winner)) {
            Some(place) if self.has_work_left() => {
                self.state.closed.push(place);

                if place == winner
                    && (self.refine_steps(winner)?
                        || self.level_runs(winner)?
                        || self.allow_drift(winner)?)
                {
                    return Ok(());
                }
                let better = self.improve(place)?;
                self.state.open.extend(better);
                if !self.has_work_left() {
                    // Some of its moves were not tried.
                    self.state.closed.pop();
                    self.state.open.push(place);
                }
                Ok(())
            }
            left => {
                self.state.is_cut_short |= left.is_some();
                self.state.is_winner_open = !self.state.closed.contains(&winner);
                self.end_stage(winner)
            }
        }
    }

    fn sow(&mut self, seed: &Law) -> Result<(), Failure> {
        let refit = if seed.constants.is_empty() {
            self.refit_from_afar(seed)
        } else {
            self.scout(seed)
        };
        let refit = match refit {
            // In the shortest windows a few bad rows can lead to values that run away in longer ones. Those are rejected.
            Err(Failure::Flow(_)) => self.refit(seed, Start::Cold(self.state.rung))?,
            result => result?,
        };
        let place = self.descend(refit)?;
        self.state.open.push(place);
        Ok(())
    }

    /// Goes on from the law at `place` on other windows, where no earlier fit counts. If its flow
    /// fails there, nothing changes.
    fn move_to(&mut self, rung: Rung, place: usize) -> Result<(), Failure> {
        let Fitted { law, evidence, .. } = self.state.archive.laws[place].clone();
        let refit = self.refit(&law, Start::Moved(rung, &evidence.noise))?;
        tracing::debug!("the search goes on with {rung}");
        self.state.rung = rung;
        self.state.archive = Archive::default();
        self.state.open.clear();
        self.state.closed.clear();
        self.descend(refit)?;
        Ok(())
    }

    /// Shortens the integrator's steps if their error shows in the residuals of the law at `place`,
    /// where terms would come in to imitate it. Tells whether it did.
    fn refine_steps(&mut self, place: usize) -> Result<bool, Failure> {
        let Fitted { law, evidence, .. } = &self.state.archive.laws[place];
        let rung = self.state.rung;
        let finer = self
            .ladder
            .accurate(rung, &self.lexicon.write(law)?.model, &evidence.noise);
        if finer != rung {
            self.move_to(finer, place)?;
        }
        Ok(finer != rung)
    }

    /// Lets the zeros of the sensors wander from window to window, if the residuals of the law at `place`
    /// show that they do. Terms would else come in to imitate that. Tells whether it did.
    fn allow_drift(&mut self, place: usize) -> Result<bool, Failure> {
        let rung = self.state.rung;
        let Fitted { law, evidence, .. } = &self.state.archive.laws[place];
        // The noise of an input makes the motion itself wander, which no zero should take up.
        if !self.state.drift.is_empty()
            || self.is_driven()
            || evidence.lambda() == 1.0
            || !self.has_long_windows()
            || self.ladder.time_scales(rung) < DRIFT_SPAN
        {
            return Ok(false);
        }
        let bench = self.bench(
            self.lexicon.write(law)?,
            Start::Moved(rung, &evidence.noise),
        )?;
        let wander = bench.problem.wander(&evidence.noise);
        if wander.iter().all(|&wander| wander == 0.0) {
            return Ok(false);
        }
        self.state.drift = wander
            .iter()
            .zip(&evidence.noise)
            .map(|(wander, noise)| (DRIFT_MARGIN * wander).max(STEADY * noise))
            .collect();
        if let Err(failure) = self.move_to(rung, place) {
            self.state.drift.clear();
            return Err(failure);
        }
        Ok(true)
    }

    /// Whether the law at `place` fares much worse in these windows than `before` did in shorter ones.
    fn has_piled_up(&self, place: usize, before: &Archive) -> bool {
        let now = &self.state.archive.laws[place];
        let fails_anew = now.lost > 0 && before.laws.iter().any(|fitted| fitted.lost == 0);
        fails_anew || before.yardstick().looseness(&now.evidence) > PILED_UP.ln()
    }

    /// The closest laws with terms that the `winner` lacks. Where the residuals of a driven system are a pattern, short
    /// windows may not tell these from it, and no small move leads back to them.
    fn companions(&self, winner: usize) -> Vec<Fitted> {
        let laws = &self.state.archive.laws;
        if !self.is_driven() || laws[winner].evidence.pattern == 0.0 {
            return Vec::new();
        }
        let looseness = |n: usize| laws[winner].evidence.looseness(&laws[n].evidence);
        let mut places: Vec<usize> = (0..laws.len())
            .filter(|&n| !self.is_outclassed(n, winner))
            .collect();
        places.sort_by(|&a, &b| looseness(a).total_cmp(&looseness(b)));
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

    /// The terms of `law` without its friction and forces.
    fn terms(&self, law: &Law) -> BTreeSet<usize> {
        let parts = law.coefficients.keys().copied();
        parts.filter(|&k| self.lexicon.is_term(k)).collect()
    }

    fn end_stage(&mut self, winner: usize) -> Result<(), Failure> {
        let stage = self.advance_stage(winner);
        self.state.stage = *stage.as_ref().unwrap_or(&Stage::Done);
        stage.map(drop)
    }

    /// Sets up what follows the present stage, and tells which stage that is.
    fn advance_stage(&mut self, winner: usize) -> Result<Stage, Failure> {
        // Dry friction is stiff, and can make the steps of a better law fail.
        let finer = self.ladder.unhindered(self.state.rung);
        if finer != self.state.rung
            && self.state.archive.has_hindered_rival(winner)
            && self.has_work_left()
        {
            self.move_to(finer, winner)?;
            return Ok(self.state.stage);
        }
        self.state.stage = Stage::Long;
        if let Some(Fallback {
            rung,
            drift,
            archive,
        }) = self.state.fallback.take()
            && self.has_piled_up(winner, &archive)
        {
            tracing::debug!("long windows pile up errors, so the search returns to {rung}");
            self.state.rung = rung;
            self.state.drift = drift;
            self.state.archive = archive;
        } else if let Some(next) = self.next_rung() {
            if !self.has_work_left() {
                self.state.is_cut_short = true;
                return Ok(Stage::Done);
            }
            let next = self.affordable(next, winner, LONG_SHARE)?;
            let fallback = Fallback {
                rung: self.state.rung,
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

    /// `rung` with no more windows than a fit of the law at `place` can have, before this `share` of the work is used.
    fn affordable(&self, rung: Rung, place: usize, share: f64) -> Result<Rung, Failure> {
        let budget = self.task.budget;
        let left = share * budget.limit() - budget.spent();
        let model = self
            .lexicon
            .write(&self.state.archive.laws[place].law)?
            .model;
        Ok(self
            .ladder
            .thinned(rung, &model, left / WARM_ITERATIONS as f64))
    }

    /// How far the zero of each output moves, within runs or between them. Empty if none does.
    fn unsteadiness(&self, noise: &[f64]) -> Vec<f64> {
        let State { drift, zeros, .. } = &self.state;
        if zeros.is_empty() {
            return drift.iter().map(|drift| drift / DRIFT_MARGIN).collect();
        }
        (0..noise.len())
            .map(|i| zeros.scatter(i).max(STEADY * noise[i]))
            .collect()
    }

    fn ending(&self) -> Ending {
        if self.task.is_stopped() {
            Ending::Stopped
        } else if self.state.is_winner_open
            && (0..self.lexicon.size()).any(|k| self.lexicon.is_term(k))
        {
            Ending::WorkInSearch
        } else if self.state.is_cut_short || self.task.budget.is_over() {
            Ending::Work
        } else {
            Ending::Converged
        }
    }

    /// The best law so far as it stands, or the first seed if none has been fitted.
    fn unexamined(self) -> Result<Outcome, Error> {
        let winner = self.winner().map(|n| &self.state.archive.laws[n].law);
        let model = match winner.or(self.lexicon.seeds().first()) {
            Some(law) => self.lexicon.write(law)?.model,
            None => self.task.model.clone(),
        };
        let step = self.ladder.stepping(self.state.rung).step();
        Ok(Outcome::unexamined(model, step, self.state.history))
    }

    fn finish(&mut self) -> Result<Outcome, Failure> {
        let winner = self.winner().ok_or(self.failure.clone())?;
        let Refit {
            mut bench,
            mut review,
            fitted,
        } = match self.polish(winner) {
            // A wrong law may run away in long windows. In the shortest it still gets its verdict.
            Err(Failure::Flow(_)) => {
                self.state.rung = self.ladder.beginning_of(self.state.rung);
                self.polish(winner)?
            }
            result => result?,
        };
        if self
            .ladder
            .scale_by_input(&mut bench.estimate, &mut bench.problem)?
        {
            review = Review::new(&self.ladder, &mut bench.estimate, &mut bench.problem)?;
        }
        let rivals = self.rivals(winner, &fitted.law)?;
        let history = self.state.history.clone();
        let mut outcome = self.ladder.outcome(
            self.state.rung,
            &bench.estimate,
            bench.problem,
            review,
            history,
        );
        outcome.ending = self.ending();
        outcome.rivals = rivals;
        outcome.drift = self.unsteadiness(&outcome.noise);
        Ok(outcome)
    }
}
