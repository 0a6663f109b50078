//! Which subsets a screen tries.
//!
//! A polynomial that imitates a function must go when that function comes, and no small change does both. So each group of parts
//! is emptied in turn and grown anew: from its plain parts by a beam search, and then by each function with inner constants.

use std::collections::BTreeSet;

use hamfit_model::{Inner, InnerConstant};
use hamfit_solve::Regression;
use rayon::prelude::*;

use super::subset::{Member, PRODUCT_WORK, Screen, Subset};

/// The beam keeps this many subsets of each size, up to this many parts of one group.
const BEAM: usize = 12;
const DEEPEST: usize = 7;
/// A function is tried beside the best subsets of up to this many plain parts.
const COMPANIONS: usize = 3;
/// The most points from which the constants of one function start.
const MOST_STARTS: usize = 64;
/// Successive halving: so many functions get so many iterations, and then fewer get more.
const ROUNDS: [(usize, usize); 2] = [(24, 2), (6, 8)];
/// The iterations after a change of the parts.
const ITERATIONS: usize = 8;
/// The best so many subsets of a group are improved by single changes, of which so many are fitted each time.
const FINALISTS: usize = 4;
const CHANGES: usize = 3;
const MOST_CHANGES: usize = 10;
/// A subset whose score is worse by more than this is no rival.
const RIVALRY: f64 = 6.0;

/// The combinations of the starts of `constants`, the likeliest first.
fn starts(constants: &[InnerConstant]) -> Vec<Vec<Inner>> {
    let mut all: Vec<(usize, Vec<Inner>)> = vec![(0, Vec::new())];
    for constant in constants {
        let mut longer = Vec::new();
        for (rank, earlier) in &all {
            for (n, start) in constant.starts.iter().enumerate() {
                let value = start.clamp(constant.bounds[0], constant.bounds[1]);
                longer.push((
                    rank + n,
                    [
                        &earlier[..],
                        &[Inner {
                            value,
                            is_round: false,
                        }],
                    ]
                    .concat(),
                ));
            }
        }
        all = longer;
    }
    all.sort_by_key(|(rank, _)| *rank);
    all.into_iter()
        .take(MOST_STARTS)
        .map(|(_, inner)| inner)
        .collect()
}

/// The best `count` of `subsets`, no two of them alike.
fn best(mut subsets: Vec<Subset>, count: usize) -> Vec<Subset> {
    subsets.sort_by(|a, b| a.score.total_cmp(&b.score));
    let mut kept: Vec<Subset> = Vec::new();
    for subset in subsets {
        if kept.len() < count && !kept.iter().any(|known| known.is_like(&subset)) {
            kept.push(subset);
        }
    }
    kept
}

fn with(members: &[Member], newcomer: &Member) -> Vec<Member> {
    [members, std::slice::from_ref(newcomer)].concat()
}

impl Screen<'_> {
    /// The group of `member`. A second copy belongs to that of its first.
    fn group_of(&self, member: &Member) -> Option<usize> {
        let first = || {
            self.offers
                .iter()
                .find(|offer| offer.second_copy == Some(member.part))?
                .group
        };
        self.offers[member.part].group.or_else(first)
    }

    /// The parts of `group` that have inner constants, or those that have none, each at all its starts.
    fn candidates(&self, group: usize, has_constants: bool) -> Vec<Vec<Member>> {
        let is_wanted = |&k: &usize| {
            let offer = &self.offers[k];
            offer.group == Some(group)
                && !offer.is_held
                && offer.constants.is_empty() != has_constants
        };
        let parts: Vec<usize> = (0..self.offers.len()).filter(is_wanted).collect();
        let at_starts = |k: usize| {
            let starts = starts(self.offers[k].constants).into_iter();
            starts
                .take_while(|_| !self.budget.stop().is_set())
                .filter_map(|inner| self.member(k, inner))
                .collect()
        };
        parts.into_par_iter().map(at_starts).collect()
    }

    /// The regression on the members of `subset` but that at `omitted`, and on the `slopes` of their inner constants.
    fn linearised(
        &self,
        subset: &Subset,
        slopes: &[(usize, Vec<f64>)],
        omitted: Option<usize>,
    ) -> Regression {
        let responses = subset
            .members
            .iter()
            .map(|member| &*member.response)
            .enumerate();
        let all = responses.chain(slopes.iter().map(|(m, slope)| (*m, &slope[..])));
        self.regress(
            &all.filter(|(m, _)| Some(*m) != omitted)
                .map(|(_, column)| column)
                .collect::<Vec<_>>(),
        )
    }

    /// The score that each of `newcomers` would give beside parts with this `regression` and `price`, the best first.
    fn additions<'m>(
        &self,
        regression: &Regression,
        price: f64,
        newcomers: &'m [Member],
    ) -> Vec<(f64, &'m Member)> {
        let work = newcomers.len() * (regression.coefficients.len() + 2) * self.target.len();
        self.budget.spend(PRODUCT_WORK * work as f64);
        let squares = regression.squares();
        let mut scores = Vec::new();
        for member in newcomers {
            let is_allowed = |&(coefficient, _): &(f64, f64)| {
                coefficient > 0.0 || !self.offers[member.part].is_one_sided
            };
            if let Some((_, gain)) = regression.addition(&member.response).filter(is_allowed) {
                scores.push((
                    self.score(squares - gain, price + self.price(member)),
                    member,
                ));
            }
        }
        scores.sort_by(|a, b| a.0.total_cmp(&b.0));
        scores
    }

    /// For each number of `plain` parts that are added to `rest`, the best subsets that a beam search finds.
    fn beam(&self, rest: &Subset, plain: &[Member]) -> Vec<Vec<Subset>> {
        let mut levels = vec![vec![rest.clone()]];
        while levels.len() <= DEEPEST {
            let children = |parent: &Subset| {
                let additions = self.additions(&parent.regression, parent.price, plain);
                additions
                    .into_iter()
                    .take(BEAM)
                    .map(|(score, member)| (score, with(&parent.members, member)))
                    .collect::<Vec<_>>()
            };
            let mut children: Vec<(f64, Vec<Member>)> = levels[levels.len() - 1]
                .par_iter()
                .flat_map_iter(children)
                .collect();
            children.sort_by(|a, b| a.0.total_cmp(&b.0));
            let mut known = BTreeSet::new();
            children.retain(|(_, members)| {
                known.insert(
                    members
                        .iter()
                        .map(|member| member.part)
                        .collect::<BTreeSet<_>>(),
                )
            });
            children.truncate(BEAM);
            let level: Vec<Subset> = children
                .into_par_iter()
                .map(|(_, members)| self.subset(members))
                .collect();
            if level.is_empty() {
                break;
            }
            levels.push(level);
        }
        levels
    }

    /// The best subsets that one of the `functions` gives when it is added to `base`.
    fn with_function(&self, base: &Subset, functions: &[Vec<Member>]) -> Vec<Subset> {
        let regression = self.linearised(base, &self.slopes(base), None);
        let best_start = |starts: &Vec<Member>| {
            let (score, member) = *self.additions(&regression, base.price, starts).first()?;
            let part = if base.has(member.part) {
                self.offers[member.part].second_copy?
            } else {
                member.part
            };
            // Its constants may yet turn out to be round, so they have no price for now.
            let score = score - self.constant_price * member.inner.len() as f64;
            (!base.has(part)).then(|| {
                (
                    score,
                    Member {
                        part,
                        ..member.clone()
                    },
                )
            })
        };
        let mut newcomers: Vec<(f64, Member)> =
            functions.par_iter().filter_map(best_start).collect();
        newcomers.sort_by(|a, b| a.0.total_cmp(&b.0));
        newcomers.truncate(ROUNDS[0].0);
        let mut subsets: Vec<Subset> = newcomers
            .par_iter()
            .map(|(_, member)| self.subset(with(&base.members, member)))
            .collect();
        let hope = |subset: &Subset| {
            subset.score - self.constant_price * subset.free_constants().len() as f64 / 2.0
        };
        for (count, iterations) in ROUNDS {
            subsets.sort_by(|a, b| hope(a).total_cmp(&hope(b)));
            subsets.truncate(count);
            subsets = subsets
                .into_par_iter()
                .map(|subset| self.refined(subset, iterations))
                .collect();
        }
        subsets
            .into_par_iter()
            .map(|subset| self.rounded(subset))
            .collect()
    }

    /// `subset` with as many of its inner constants at round values as its score allows.
    fn rounded(&self, mut subset: Subset) -> Subset {
        loop {
            let slopes = self.slopes(&subset);
            let mut best: Option<(f64, Vec<Member>)> = None;
            for (place, (m, n)) in subset.free_constants().into_iter().enumerate() {
                let member = &subset.members[m];
                let Some(value) =
                    self.offers[member.part].constants[n].nearest_round(member.inner[n].value)
                else {
                    continue;
                };
                let Some(round) = self.changed(
                    member,
                    n,
                    Inner {
                        value,
                        is_round: true,
                    },
                ) else {
                    continue;
                };
                // The other constants follow, to first order.
                let price = subset.price - self.price(member) + self.price(&round);
                let mut members = subset.members.clone();
                members[m] = round;
                let others = slopes
                    .iter()
                    .enumerate()
                    .filter(|(own, _)| *own != place)
                    .map(|(_, (_, slope))| &slope[..]);
                let columns: Vec<&[f64]> = members
                    .iter()
                    .map(|member| &*member.response)
                    .chain(others)
                    .collect();
                let score = self.score(self.regress(&columns).squares(), price);
                if best.as_ref().is_none_or(|(least, _)| score < *least) {
                    best = Some((score, members));
                }
            }
            match best.map(|(_, members)| self.refined(self.subset(members), ITERATIONS)) {
                Some(rounder) if rounder.score < subset.score => subset = rounder,
                _ => return subset,
            }
        }
    }

    /// `subset` after all the single changes that lower its score: a part fewer, a `plain` one more, or one for another.
    fn settled(&self, mut subset: Subset, plain: &[Member]) -> Subset {
        for _ in 0..MOST_CHANGES {
            let slopes = self.slopes(&subset);
            let mut changes: Vec<(f64, Vec<Member>)> = Vec::new();
            for omitted in (0..subset.members.len()).map(Some).chain([None]) {
                let regression = self.linearised(&subset, &slopes, omitted);
                let mut members = subset.members.clone();
                let price = subset.price - omitted.map_or(0.0, |m| self.price(&members.remove(m)));
                let mut additions = self.additions(&regression, price, plain).into_iter();
                if let Some((score, member)) =
                    additions.find(|(_, member)| !subset.has(member.part))
                {
                    changes.push((score, with(&members, member)));
                }
                changes.extend(omitted.map(|_| (self.score(regression.squares(), price), members)));
            }
            changes.retain(|(score, _)| *score < subset.score);
            changes.sort_by(|a, b| a.0.total_cmp(&b.0));
            let mut fitted = changes
                .into_iter()
                .take(CHANGES)
                .map(|(_, members)| self.refined(self.subset(members), ITERATIONS));
            match fitted.find(|other| other.score < subset.score) {
                Some(better) => subset = self.rounded(better),
                None => break,
            }
        }
        subset
    }

    /// The best subsets that have other parts of `group` than `own` has. Functions are tried only if a law could gain more than the
    /// price of one: the price of the group's parts, and all the misfit that `is_explained` does not rule out.
    fn regrown(
        &self,
        own: &Subset,
        group: usize,
        plain: &[Member],
        is_explained: bool,
        goes_on: &dyn Fn() -> bool,
    ) -> Vec<Subset> {
        let mut others = own.members.clone();
        others.retain(|member| self.group_of(member) != Some(group));
        let rest = self.subset(others);
        let levels = self.beam(&rest, plain);
        let settle = |subsets: Vec<Subset>| -> Vec<Subset> {
            best(subsets, FINALISTS)
                .into_par_iter()
                .map(|subset| self.settled(self.refined(subset, ITERATIONS), plain))
                .collect()
        };
        let mut found = settle(
            levels
                .iter()
                .map(|level| level[0].clone())
                .chain([own.clone()])
                .collect(),
        );

        let functions = self
            .offers
            .iter()
            .filter(|offer| offer.group == Some(group) && !offer.constants.is_empty());
        let cheapest = functions
            .map(|offer| offer.price)
            .fold(f64::INFINITY, f64::min);
        let least_squares = if is_explained {
            own.regression.squares()
        } else {
            0.0
        };
        if own.score - self.score(least_squares, rest.price) < cheapest + self.constant_price
            || !goes_on()
        {
            return found;
        }
        let functions = self.candidates(group, true);
        let mut bases: Vec<Subset> = levels
            .iter()
            .take(COMPANIONS + 1)
            .map(|level| level[0].clone())
            .collect();
        // The parts that fit best by themselves need not be those that go with a function. The plainest are tried too.
        let mut plainest = plain.to_vec();
        plainest.sort_by(|a, b| self.price(a).total_cmp(&self.price(b)));
        let tiers = plainest
            .chunk_by(|a, b| self.price(a) == self.price(b))
            .take(2);
        let mut count = 0;
        for tier in tiers {
            count += tier.len();
            bases.extend(
                (count <= DEEPEST)
                    .then(|| self.subset([&rest.members[..], &plainest[..count]].concat())),
            );
        }
        bases.push(own.clone());
        let mut tried = Vec::new();
        for base in best(bases, usize::MAX).iter().take_while(|_| goes_on()) {
            tried.extend(best(self.with_function(base, &functions), 2));
        }
        let settled = settle(tried);
        for base in best(settled.clone(), 1)
            .iter()
            .filter(|base| !base.is_like(own) && goes_on())
        {
            found.extend(settle(best(self.with_function(base, &functions), 2)));
        }
        found.extend(settled);
        found
    }

    /// The subsets that score about as well as `own` or better, the best first. Where the residuals are white noise, `own`
    /// `is_explained`.
    pub(super) fn select(
        &self,
        own: Subset,
        is_explained: bool,
        goes_on: &dyn Fn() -> bool,
    ) -> Vec<Subset> {
        let groups: BTreeSet<usize> = self.offers.iter().filter_map(|offer| offer.group).collect();
        let plain: Vec<(usize, Vec<Member>)> = groups
            .iter()
            .map(|&group| (group, self.candidates(group, false).concat()))
            .collect();
        let mut found = vec![own.clone()];
        // While one group is far off, it hides what the others lack. So the plain parts of all come first.
        for with_functions in [false, true] {
            for (group, plain) in plain.iter().take_while(|_| goes_on()) {
                let regrown = self.regrown(&found[0], *group, plain, is_explained, &|| {
                    with_functions && goes_on()
                });
                found = best([found, regrown].concat(), BEAM);
            }
        }

        found.retain(|subset| !subset.is_like(&own) && subset.score < own.score + RIVALRY);
        found
    }
}
