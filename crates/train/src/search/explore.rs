//! The moves from one law to a better one.

use hamfit_model::Law;

use super::Search;
use super::quadratic::{Quadratic, Table};
use super::refit::{Bench, Failure, Refit, Start};
use crate::policy::Work;

/// The newcomers that are each tried in the quadratic model, with what they make idle.
const NEWCOMERS: usize = 40;
/// A proposal brings in at most this many terms, or half as many as the law has. The quadratic model
/// holds only near the law.
const STRIDE: usize = 3;
/// The most proposals from one law that are really fitted.
const TRIES: usize = 5;
/// A law that has more parts than this loses at most a third of them between two real fits.
const SMALL_LAW: usize = 6;
/// A proposal is fitted if its predicted χ²/λ is at most this much worse, as that of a law which
/// the data cannot tell from this one is.
pub(super) const ALIKE: f64 = 6.0;
/// So many of those are fitted, to find the runner-up.
const RIVALS: usize = 2;
/// A proposal that starts with this many times the residual has gone past where its model held.
const OVERSHOT: f64 = 2.0;
/// With a residual above this share of the spread, windows may have settled in wrong minima.
const FAR_OFF: f64 = 0.1;

impl<'a> Search<'a> {
    /// The χ² of `refit`'s own noise that counts as one in a score.
    fn rate(&self, refit: &Refit<'_>) -> f64 {
        let own = &refit.fitted.evidence;
        let yardstick = self.state.archive.yardstick();
        (yardstick.lambda() * own.chi_square(own) / yardstick.chi_square(own)).max(1.0)
    }

    /// Fits `law`, which was proposed from `beside`. `None` if its flow fails.
    fn refit_beside(
        &mut self,
        law: &Law,
        beside: &Bench<'a>,
    ) -> Result<Option<Refit<'a>>, Failure> {
        if !self.has_work_left() || !self.lexicon.has_energy(law) {
            return Ok(None);
        }
        // The same parts, with the values that they had.
        let mut cautious = beside.written.law(&beside.estimate.parameters);
        cautious
            .coefficients
            .retain(|k, _| law.coefficients.contains_key(k));
        for &k in law.coefficients.keys() {
            cautious.coefficients.entry(k).or_insert(0.0);
        }

        let start = Start::Beside(beside);
        let residual =
            |bench: &Option<Bench<'_>>| bench.as_ref().map_or(f64::INFINITY, Bench::residual);
        let mut bench = self.bench(self.lexicon.write(law)?, start).ok();
        if residual(&bench) > OVERSHOT * beside.residual() {
            let other = self.bench(self.lexicon.write(&cautious)?, start).ok();
            if residual(&other) < residual(&bench) {
                bench = other;
            }
        }
        let result = match bench {
            Some(bench) if bench.residual() < FAR_OFF || beside.residual() < FAR_OFF => {
                self.complete(bench, start)
            }
            None if beside.residual() < FAR_OFF => return Ok(None),
            _ => self.refit_from_afar(&cautious),
        };
        match result {
            Err(Failure::Flow(_)) => Ok(None),
            result => result.map(Some),
        }
    }

    /// Files `refit`, then drops its idle parts for as long as real fits agree. Returns the place of
    /// the best law on the way.
    pub(super) fn descend(&mut self, mut refit: Refit<'a>) -> Result<usize, Failure> {
        let mut place = self.state.archive.add(refit.fitted.clone());
        let mut is_cautious = false;
        while self.has_work_left() {
            let size = refit.fitted.law.coefficients.len();
            let most = if is_cautious {
                1
            } else if size > SMALL_LAW {
                size / 3
            } else {
                size
            };
            let written = &refit.bench.written;
            let quadratic = Quadratic::new(
                written,
                &refit.review.normal,
                |k| self.prices.coefficient(k, &refit.fitted.evidence),
                self.task.budget,
            );
            let Some(table) = quadratic.pruned(self.rate(&refit), most) else {
                return Ok(place);
            };
            let law = written.law(&quadratic.parameters(&table));
            let dropped = size.saturating_sub(law.coefficients.len());
            let known = self.state.archive.find(&law);
            if known.is_some_and(|known| self.is_better(known, place)) {
                return Ok(known.unwrap_or(place));
            }
            let smaller = self.refit_beside(&law, &refit.bench)?;
            let next = smaller
                .as_ref()
                .map(|smaller| self.state.archive.add(smaller.fitted.clone()));
            match next.zip(smaller) {
                Some((next, smaller)) if self.is_better(next, place) => {
                    place = next;
                    refit = smaller;
                    is_cautious = false;
                }
                // The loss of one part can push others to their bounds, so even a cautious step may drop several.
                _ if dropped > 1 && !is_cautious => is_cautious = true,
                _ => break,
            }
        }
        Ok(place)
    }

    fn is_better(&self, challenger: usize, holder: usize) -> bool {
        challenger != holder
            && self
                .state
                .archive
                .best_of(&[challenger, holder], &self.prices)
                == Some(challenger)
    }

    /// The laws that the quadratic model over the whole lexicon suggests, the most promising first,
    /// and then those that should fit alike.
    fn proposals(&mut self, refit: &Refit<'a>) -> Result<Vec<Law>, Failure> {
        let evidence = &refit.fitted.evidence;
        let written = self.lexicon.write_in_full(
            &refit.fitted.law,
            self.has_long_windows() && evidence.pattern > 0.0,
        )?;
        let mut problem = refit.bench.problem.with_model(written.model.clone());
        let normal = problem.linearize(&vec![true; written.parts.len()])?;
        self.task
            .budget
            .spend(Work::of(&written.model).iteration(problem.steps(), 0));
        let price = |k: usize| self.prices.coefficient(k, evidence);
        let quadratic = Quadratic::new(&written, &normal, price, self.task.budget);

        // The scatter of a law that lacks a term is mostly that term's, so what it would add is also
        // judged at the lowest rate that a better law could have.
        let rate = self.rate(refit);
        let hopeful = rate.min(evidence.relevance());
        let stride = STRIDE.max(refit.fitted.law.coefficients.len() / 2);
        let mut tables: Vec<Table> = quadratic.grown(hopeful, stride).into_iter().collect();
        tables.extend(quadratic.exchanges(rate, NEWCOMERS));
        tables.extend(quadratic.replacements(rate));
        let change = |table: &Table, rate: f64| {
            quadratic.score(table, rate) - quadratic.score(&quadratic.own, rate)
        };
        let promise = |table: &Table| change(table, rate).min(change(table, hopeful));
        tables.sort_by(|a, b| promise(a).total_cmp(&promise(b)));

        let mut laws: Vec<Law> = Vec::new();
        let mut rivals = 0;
        for table in &tables {
            let law = written.law(&quadratic.parameters(table));
            if laws
                .iter()
                .any(|other| other.coefficients.keys().eq(law.coefficients.keys()))
            {
                continue;
            }
            let is_rival = quadratic.misfit(table) < ALIKE * rate
                && law.coefficients.len() <= refit.fitted.law.coefficients.len();
            if promise(table) < 0.0 && laws.len() < TRIES {
                laws.push(law);
            } else if is_rival && rivals < RIVALS && self.has_long_windows() {
                rivals += 1;
                laws.push(law);
            }
        }
        Ok(laws)
    }

    /// Tries moves from the law at `place` until one leads to a better law, whose place is returned.
    pub(super) fn improve(&mut self, place: usize) -> Result<Option<usize>, Failure> {
        let start = self.state.archive.laws[place].clone();
        let bench = self.bench(
            self.lexicon.write(&start.law)?,
            Start::Moved(self.state.rung, &start.evidence.noise),
        )?;
        let refit = self.review(bench)?;
        let rewritten = self.lexicon.rewritten(&start.law);
        for law in [self.proposals(&refit)?, rewritten].concat() {
            let mut next = self.state.archive.find(&law);
            if next.is_none()
                && let Some(other) = self.refit_beside(&law, &refit.bench)?
            {
                next = Some(self.descend(other)?);
            }
            if next.is_some_and(|next| self.is_better(next, place)) {
                return Ok(next);
            }
        }
        Ok(None)
    }
}
