//! Finds the constants of a written model from start values that may be far off.
//!
//! Unless the given values lead to a fit that leaves only noise, many starts get a few iterations each, in the shortest
//! windows, and the best are fitted to the end. A phase that grows with the time has a false minimum in every turn. So a
//! model that holds the time begins with the first windows alone, and takes in ever later ones.

use hamfit_core::Dynamics;
use hamfit_model::Law;
use hamfit_train::{Noise, Start};

use crate::refit::{COLD_ITERATIONS, Candidate, Failure, Refit};
use crate::state::Search;
use crate::{Parts, Walk};

/// The starts: this many, and this many more for each constant, up to a limit.
const STARTS: usize = 4;
const STARTS_PER_CONSTANT: usize = 4;
const MOST_STARTS: usize = 24;
/// A model that holds the time gets this many times more, since their windows are few.
const TIMED_STARTS: usize = 3;
/// The iterations that each gets, and how many starts go on.
const FIRST_ITERATIONS: usize = 6;
const KEPT: usize = 3;
/// Two fits whose residuals differ by less than this share have found the same minimum.
const SAME: f64 = 0.01;
/// The periods in the first span of time. Each further span is twice as long.
const FIRST_PERIODS: f64 = 1.5;

/// A residual within this factor of the noise of the measurements is that noise.
const ONLY_NOISE: f64 = 1.1;

/// A law after some iterations.
struct Trial {
    law: Law,
    noise: Noise,
    residual: f64,
}

impl<'a, S: Parts> Search<'a, S> {
    /// The times up to which windows are taken, one after another. The last is no limit.
    fn horizons(&self) -> Vec<Option<f64>> {
        let mut horizons = Vec::new();
        if self.task.model.coordinates().signals.has_time {
            let times = self.task.recording.data().times().iter().copied();
            let first = times.clone().fold(f64::INFINITY, f64::min);
            let last = times.fold(f64::NEG_INFINITY, f64::max);
            let mut span = FIRST_PERIODS * self.task.recording.period();
            while first + span < last {
                horizons.push(Some(first + span));
                span *= 2.0;
            }
        }
        horizons.push(None);
        horizons
    }

    /// `None` if the flow fails.
    fn try_start(
        &mut self,
        law: &Law,
        until: Option<f64>,
        iterations: usize,
    ) -> Result<Option<Trial>, Failure> {
        let grid = self.schedule.beginning_of(self.state.grid).until(until);
        let fitted = self
            .set_up(self.space.build(law)?, Start::Cold(grid))
            .and_then(|mut candidate: Candidate<'a, S::Model>| {
                self.converge(&mut candidate, iterations, f64::INFINITY)?;
                Ok(candidate)
            });
        let candidate = match fitted {
            Ok(candidate) if !candidate.estimation.has_lost_many() => candidate,
            Ok(_) => return Ok(None),
            Err(error) => {
                self.failure = error;
                return Ok(None);
            }
        };
        let mut nearer = candidate.built.law(candidate.estimation.parameters());
        for &k in law.coefficients.keys() {
            nearer.coefficients.entry(k).or_insert(0.0);
        }
        Ok(Some(Trial {
            law: nearer,
            residual: candidate.estimation.residual(),
            noise: candidate.estimation.noise().clone(),
        }))
    }

    /// The best few of `laws` after `iterations`, the best first.
    fn best_starts(
        &mut self,
        laws: Vec<Law>,
        until: Option<f64>,
        iterations: usize,
    ) -> Result<Vec<Trial>, Failure> {
        let mut trials: Vec<Trial> = Vec::new();
        for law in laws {
            if !self.has_work_left() && (!trials.is_empty() || self.task.budget.is_over()) {
                break;
            }
            // Of starts that end alike the earlier is kept, so that what the data leave open stays as the user gave it.
            if let Some(trial) = self.try_start(&law, until, iterations)?
                && trials
                    .iter()
                    .all(|earlier| (trial.residual / earlier.residual).ln().abs() > SAME)
            {
                trials.push(trial);
            }
        }
        trials.sort_by(|a, b| a.residual.total_cmp(&b.residual));
        trials.truncate(KEPT);
        Ok(trials)
    }

    /// Whether `refit` leaves only the noise that the data show without any model. No other start can then do better.
    fn leaves_only_noise(&self, refit: &Refit<'_, S::Model>) -> bool {
        let recording = self.task.recording;
        let noise = &refit.fitted.evidence.noise.residual;
        let is_noise = |i: usize| {
            recording
                .white_noise(i)
                .is_some_and(|white| noise[i] < ONLY_NOISE * white)
        };
        let mut measured = (0..noise.len()).filter(|&i| !recording.series.is_hidden(i));
        refit.fitted.evidence.pattern == 0.0 && refit.fitted.lost == 0 && measured.all(is_noise)
    }

    /// Fits `seed`, whose constants are at their start values.
    pub(super) fn multistart(&mut self, seed: &Law) -> Result<Refit<'a, S::Model>, Failure> {
        let horizons = self.horizons();
        if horizons.len() == 1
            && let Ok(refit) = self.refit_from_afar(seed)
            && self.leaves_only_noise(&refit)
        {
            return Ok(refit);
        }
        let count = (STARTS + STARTS_PER_CONSTANT * seed.constants.len()).min(MOST_STARTS);
        let count = if horizons.len() > 1 {
            TIMED_STARTS * count
        } else {
            count
        };
        let starts = (0..count)
            .map(|number| self.space.variant(seed, number))
            .collect();
        let mut trials = self.best_starts(starts, horizons[0], FIRST_ITERATIONS)?;
        for until in horizons {
            if !self.has_work_left() {
                break;
            }
            trials = self.best_starts(
                trials.into_iter().map(|trial| trial.law).collect(),
                until,
                COLD_ITERATIONS,
            )?;
        }
        let mut best: Option<Refit<'a, S::Model>> = None;
        for Trial { law, noise, .. } in trials {
            if best.is_some() && !self.has_work_left() {
                break;
            }
            match self.refit(&law, Start::Moved(self.state.grid, &noise)) {
                Ok(refit)
                    if best.as_ref().is_none_or(|best| {
                        refit.candidate.estimation.residual()
                            < (1.0 - SAME) * best.candidate.estimation.residual()
                    }) =>
                {
                    best = Some(refit);
                }
                Ok(_) => {}
                Err(Failure::Flow(error)) => self.failure = error,
                Err(fatal) => return Err(fatal),
            }
        }
        best.ok_or(Failure::Flow(self.failure.clone()))
    }
}
