//! The moves from one law to a better one.

use hamfit_model::Law;
use hamfit_train::Start;

use crate::prices::Prices;
use crate::quadratic::{Quadratic, Table};
use crate::refit::{Candidate, Failure, Refit};
use crate::state::{LONG_SHARE, SHORT_SHARE, Search, Stage};
use crate::{Archive, Fitted, Parts, Walk};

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
pub(super) const OVERSHOT: f64 = 2.0;
/// With a residual above this share of the spread, windows may have settled in wrong minima.
pub(super) const FAR_OFF: f64 = 0.1;

impl<'a, S: Parts> Search<'a, S> {
    /// The χ² of `refit`'s own noise that counts as one in a score.
    fn rate(&self, refit: &Refit<'_, S::Model>) -> f64 {
        let own = &refit.fitted.evidence;
        let reference = self.state.archive.reference();
        (reference.lambda() * own.chi_square(own) / reference.chi_square(own)).max(1.0)
    }

    /// Fits `law`, which was proposed from `beside`. `None` if its flow fails.
    fn refit_beside(
        &mut self,
        law: &Law,
        beside: &Candidate<'a, S::Model>,
    ) -> Result<Option<Refit<'a, S::Model>>, Failure> {
        if !self.has_work_left() || !self.space.is_complete(law) {
            return Ok(None);
        }
        // The same parts, with the values that they had.
        let mut cautious = beside.built.law(beside.estimation.parameters());
        cautious
            .coefficients
            .retain(|k, _| law.coefficients.contains_key(k));
        for &k in law.coefficients.keys() {
            cautious.coefficients.entry(k).or_insert(0.0);
        }
        // A round constant, and those of a new part, are as they were proposed.
        for (&k, proposed) in &law.inner {
            let known = cautious.inner.entry(k).or_insert_with(|| proposed.clone());
            for (known, proposed) in known
                .iter_mut()
                .zip(proposed)
                .filter(|(known, proposed)| known.is_round || proposed.is_round)
            {
                *known = *proposed;
            }
        }

        let start = Start::Beside(&beside.estimation);
        let residual = |candidate: &Option<Candidate<'_, S::Model>>| {
            candidate
                .as_ref()
                .map_or(f64::INFINITY, |own| own.estimation.residual())
        };
        let mut candidate = self.set_up(self.space.build(law)?, start).ok();
        if residual(&candidate) > OVERSHOT * beside.estimation.residual() {
            let other = self.set_up(self.space.build(&cautious)?, start).ok();
            if residual(&other) < residual(&candidate) {
                candidate = other;
            }
        }
        let result = match candidate {
            Some(candidate)
                if candidate.estimation.residual() < FAR_OFF
                    || beside.estimation.residual() < FAR_OFF =>
            {
                self.complete(candidate, start)
            }
            None if beside.estimation.residual() < FAR_OFF => return Ok(None),
            _ => self.refit_from_afar(&cautious),
        };
        match result {
            Err(Failure::Flow(_)) => Ok(None),
            result => result.map(Some),
        }
    }

    /// Files `refit`, then drops its idle parts for as long as real fits agree. Returns the place of
    /// the best law on the way.
    pub(super) fn descend(&mut self, mut refit: Refit<'a, S::Model>) -> Result<usize, Failure> {
        let mut place = self.state.archive.add(&self.prices, refit.fitted.clone());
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
            let built = &refit.candidate.built;
            let quadratic = Quadratic::new(
                built,
                &refit.review.normal,
                |k| self.prices.coefficient(k, &refit.fitted.evidence),
                self.task.budget,
            );
            let Some(table) = quadratic.pruned(self.rate(&refit), most) else {
                return Ok(place);
            };
            let law = built.law(&quadratic.parameters(&table));
            let dropped = size.saturating_sub(law.coefficients.len());
            let known = self.state.archive.find(&self.prices, &law);
            if known.is_some_and(|known| self.is_better(known, place)) {
                return Ok(known.unwrap_or(place));
            }
            let smaller = self.refit_beside(&law, &refit.candidate)?;
            let next = smaller
                .as_ref()
                .map(|smaller| self.state.archive.add(&self.prices, smaller.fitted.clone()));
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

    /// The laws that the quadratic model over the whole library suggests, the most promising first,
    /// and then those that should fit alike.
    fn proposals(&mut self, refit: &Refit<'a, S::Model>) -> Result<Vec<Law>, Failure> {
        let evidence = &refit.fitted.evidence;
        let built = self.space.build_in_full(
            &refit.fitted.law,
            self.has_long_windows() && evidence.pattern > 0.0,
        )?;
        let normal = refit.candidate.estimation.linearize(&built.model)?;
        let price = |k: usize| self.prices.coefficient(k, evidence);
        let quadratic = Quadratic::new(&built, &normal, price, self.task.budget);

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
            let law = built.law(&quadratic.parameters(table));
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
}

impl<'a, S: Parts> Walk for Search<'a, S> {
    type Space = Prices<'a, S>;
    type Fit = Refit<'a, S::Model>;
    type Error = Failure;

    fn archive(&self) -> (&Self::Space, &Archive) {
        (&self.prices, &self.state.archive)
    }

    fn archive_mut(&mut self) -> (&Self::Space, &mut Archive) {
        (&self.prices, &mut self.state.archive)
    }

    /// Whether the present stage may begin more work. Every loop of the search asks this, and every real fit spends some.
    fn has_work_left(&self) -> bool {
        let share = match self.state.stage {
            Stage::Short => SHORT_SHARE,
            Stage::Long => LONG_SHARE,
            Stage::Done => 1.0,
        };
        self.task.budget.fraction() < share && !self.task.is_stopped()
    }

    fn revisit(&mut self, place: usize) -> Result<Self::Fit, Failure> {
        let Fitted { law, evidence, .. } = &self.state.archive.laws[place];
        let start = Start::Moved(self.state.grid, &evidence.noise);
        let candidate = self.set_up(self.space.build(law)?, start)?;
        self.review(candidate)
    }

    fn moves(&mut self, fit: &Self::Fit) -> Result<Vec<Law>, Failure> {
        Ok([self.proposals(fit)?, self.space.moves(&fit.fitted.law)].concat())
    }

    fn try_move(&mut self, law: &Law, beside: &Self::Fit) -> Result<Option<usize>, Failure> {
        let refit = self.refit_beside(law, &beside.candidate)?;
        refit.map(|refit| self.descend(refit)).transpose()
    }

    fn look_further(&mut self, place: usize, fit: &Self::Fit) -> Result<Option<usize>, Failure> {
        self.screen(place, fit)
    }
}
