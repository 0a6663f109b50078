//! The terms of a potential.
//!
//! One pass, with every term of the dictionary beside the present law, gives a linear model of all formulas. Every
//! choice of a few terms is tried in it, and those that promise to be better are fitted.

use std::collections::BTreeMap;

use hamfit_pairs::{Cutoff, Edge, Form, Law, Potential, Shape, Term};
use hamfit_solve::Rows;
use serde::{Deserialize, Serialize};

use super::subsets::each_subset;
use super::{MATTERS, Merit, NEGLIGIBLE, complexity, price};
use crate::Frames;
use crate::fitter::{Fitted, Fitter};
use crate::survey::{difference, neighbour_distance};
use crate::windows::Method;

/// The most terms in a potential. A core, a well, a tail and one more make up those in common use.
const MOST_TERMS: usize = 4;
/// Up to this many, a formula with rates is fitted even if the rates on offer do not suit it.
const ROUGH_TERMS: usize = 2;
const INVERSE_POWERS: [u32; 15] = [2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 16, 18];
const OTHERS: [&str; 6] = ["1/r", "log(r)", "r", "r^2", "r^3", "r^4"];
/// The terms with a rate, each with its power of r, and the rates that they start from in units of the neighbours' distance.
const DECAYS: [(&str, i32); 3] = [("exp(-s*r)", 1), ("exp(-s*r)/r", 1), ("exp(-s*r^2)", 2)];
const RATES: [f64; 7] = [0.4, 1.0, 2.0, 3.5, 5.5, 8.5, 13.0];
/// A formula whose χ² is within this of the best is not ruled out. Chance exceeds it once in 400 times.
const RIVALRY: f64 = 9.0;
/// A formula that leaves this many times the χ² of the best is not worth a fit.
const HOPELESS: f64 = 30.0;

/// Once one is within this factor of the χ² of the form that it replaces, rough ones have little to add.
const NEARLY: f64 = 1.2;

/// The terms on offer, each with a coefficient of zero.
pub(crate) struct Dictionary(Vec<Term>);

pub(super) fn built_in(text: &str, rate: f64) -> Option<Term> {
    Some(Term::new(Shape::try_from(text.to_owned()).ok()?, rate))
}

impl Dictionary {
    pub(crate) fn new(frames: &Frames, has_built_in: bool, own: &[Term]) -> Self {
        let mut terms = Vec::new();
        if has_built_in {
            terms.extend(
                INVERSE_POWERS
                    .iter()
                    .filter_map(|power| built_in(&format!("1/r^{power}"), 0.0)),
            );
            terms.reverse();
            terms.extend(OTHERS.iter().filter_map(|text| built_in(text, 0.0)));
            let length = neighbour_distance(frames, 1);
            for (text, power) in DECAYS {
                terms.extend(
                    RATES
                        .iter()
                        .filter_map(|rate| built_in(text, rate / length.powi(power))),
                );
            }
        }
        for term in own {
            if terms.iter().all(|known| known.shape != term.shape) {
                terms.push(term.clone());
            }
        }
        Self(terms)
    }
}

/// Another formula that the data do not rule out.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Rival {
    /// Its terms.
    pub terms: Vec<Term>,
    /// Its odds against the one that was chosen.
    pub odds: f64,
}

/// What became of a formula.
pub(crate) enum Choice {
    Changed,
    /// It stayed, though these other terms may fit as well.
    Stayed(Option<Rival>),
}

/// A formula, as the linear model sees it.
struct Candidate {
    law: Law,
    cost: f64,
    /// Whether its rates are only those of the dictionary, so that a fit will do far better.
    is_rough: bool,
}

/// The linear model: what is left of `target` once some `columns` are added to it, with all else at its best.
struct Linear {
    terms: Vec<Term>,
    columns: Vec<Vec<f64>>,
    target: Vec<f64>,
    /// The χ² of the present law.
    cost: f64,
}

fn shapes(terms: &[Term]) -> Vec<String> {
    let mut shapes: Vec<String> = terms.iter().map(|term| term.shape.clone().into()).collect();
    shapes.sort();
    shapes
}

impl Linear {
    fn fitted_terms(&self, subset: &[usize]) -> Vec<Term> {
        let mut rows = Rows::new(subset.len());
        for (i, target) in self.target.iter().enumerate() {
            let row: Vec<f64> = subset.iter().map(|&k| self.columns[k][i]).collect();
            rows.push(1.0, &[&row, &[*target]]);
        }
        let coefficients = rows.finish().step(0.0).changes;
        subset
            .iter()
            .zip(coefficients)
            .map(|(&k, coefficient)| Term {
                coefficient,
                ..self.terms[k].clone()
            })
            .collect()
    }

    /// Another formula than the `present` one, with no more numbers in it, that the data do not rule out.
    fn rival(&self, present: &[Term]) -> Option<Rival> {
        let numbers = |terms: &[Term]| {
            terms
                .iter()
                .map(|term| 1 + usize::from(term.shape.has_rate()))
                .sum::<usize>()
        };
        let mut least = self.cost + RIVALRY;
        let mut rival = None;
        each_subset(
            &self.columns,
            &self.target,
            present.len(),
            |subset, cost| {
                if cost < least {
                    let terms = self.fitted_terms(subset);
                    if shapes(&terms) != shapes(present) && numbers(&terms) <= numbers(present) {
                        least = cost;
                        let odds = ((self.cost - cost).min(0.0) / 2.0).exp();
                        rival = Some(Rival { terms, odds });
                    }
                }
            },
        );
        rival
    }

    /// The best choice and its χ², for each number of terms and of rates among them. Up to two terms, each kind of decay
    /// has its own, since the rates on offer are too rough to tell the kinds apart.
    fn best_choices(&self) -> Vec<(Vec<Term>, f64)> {
        let kind = |term: &Term| {
            term.shape
                .has_rate()
                .then(|| {
                    self.terms
                        .iter()
                        .position(|other| other.shape == term.shape)
                })
                .flatten()
        };
        let kinds: Vec<Option<usize>> = self.terms.iter().map(kind).collect();
        let mut best: BTreeMap<(usize, [usize; MOST_TERMS]), (Vec<usize>, f64)> = BTreeMap::new();
        each_subset(&self.columns, &self.target, MOST_TERMS, |subset, cost| {
            let mut key = (subset.len(), [0; MOST_TERMS]);
            for (entry, &k) in key.1.iter_mut().zip(subset) {
                *entry = kinds[k].map_or(0, |kind| {
                    if subset.len() <= ROUGH_TERMS {
                        kind + 1
                    } else {
                        1
                    }
                });
            }
            key.1.sort_unstable();
            if best.get(&key).is_none_or(|(_, least)| cost < *least) {
                best.insert(key, (subset.to_vec(), cost));
            }
        });
        best.values()
            .map(|(subset, cost)| (self.fitted_terms(subset), *cost))
            .collect()
    }
}

impl Fitter<'_> {
    /// The linear model of the formulas that could stand for potential `p`, ending at `cutoff`.
    fn linear(
        &self,
        fitted: &Fitted,
        p: usize,
        dictionary: &Dictionary,
        cutoff: Option<Cutoff>,
    ) -> Option<Linear> {
        let present = &fitted.law.potentials[p];
        let with_rates = present
            .terms()
            .iter()
            .filter(|term| term.shape.has_rate())
            .map(|term| Term {
                coefficient: 0.0,
                ..term.clone()
            });
        let mut terms: Vec<Term> = with_rates.chain(dictionary.0.iter().cloned()).collect();
        let with_terms = |terms: Vec<Term>| Potential {
            form: Form::Formula(terms),
            cutoff,
            ..present.clone()
        };
        // An exponential for each pair and stage would take most of a fit of many atoms, and the weak form has tried them.
        if self.is_dear() {
            terms.retain(|term| {
                !term.shape.has_rate() || present.terms().iter().any(|own| own.rate == term.rate)
            });
        }
        // In some units a high power leaves the range of numbers.
        let distances = [
            neighbour_distance(self.frames, 1) / 10.0,
            neighbour_distance(self.frames, self.frames.bodies.bodies() - 1) * 10.0,
        ];
        terms.retain(|term| {
            with_terms(vec![term.clone()])
                .slopes(&distances)
                .iter()
                .all(|slope| slope.is_finite())
        });
        let mut probe = fitted.law.clone();
        probe.potentials.push(with_terms(terms.clone()));

        let own = probe.potential_places(p);
        let coefficients = own.start..own.start + present.coefficient_count();
        let radius = present.cutoff.map(|_| own.end - 1);
        let mut free = fitted.law.free();
        // In the weak form the present rates may move too, so that a better partner for their terms can show.
        free.retain(|j| {
            if self.method == Method::Weak {
                !coefficients.contains(j)
            } else {
                !own.contains(j) || Some(*j) == radius
            }
        });
        let first = free.len();
        free.extend(
            probe
                .potential_places(probe.potentials.len() - 1)
                .take(terms.len()),
        );
        free.extend(coefficients.clone());
        let triangle = self
            .pass(&probe, &free, &fitted.weights, &fitted.pass.starts(&[]))?
            .triangle
            .trailing(first);

        let mut target = triangle.column(triangle.unknowns());
        for (k, coefficient) in probe.parameters()[coefficients].iter().enumerate() {
            for (value, part) in target.iter_mut().zip(triangle.column(terms.len() + k)) {
                *value -= coefficient * part;
            }
        }
        Some(Linear {
            columns: (0..terms.len()).map(|k| triangle.column(k)).collect(),
            terms,
            target,
            cost: triangle.cost(),
        })
    }

    /// Whether a fit could prefer `new` to `old`. Both are changes of `fitted`.
    fn is_promising(&self, new: &Candidate, old: &Candidate, fitted: &Fitted) -> bool {
        let gain = old.cost - new.cost;
        let [new_count, old_count] = [new, old].map(|candidate| complexity(&candidate.law));
        let price = price(fitted, new_count.abs_diff(old_count));
        let exceeds = |share: f64| difference(self.frames, &old.law, &new.law) > share;
        match new_count.cmp(&old_count) {
            std::cmp::Ordering::Greater => {
                gain > price
                    && exceeds(if new.cost < old.cost / 2.0 {
                        NEGLIGIBLE
                    } else {
                        MATTERS
                    })
            }
            std::cmp::Ordering::Less => -gain < price || !exceeds(MATTERS),
            std::cmp::Ordering::Equal => gain > 1.0,
        }
    }

    /// The formulas for potential `p` that are the best of their size, simplest first, and the last linear model.
    fn candidates(
        &self,
        fitted: &Fitted,
        p: usize,
        dictionary: &Dictionary,
    ) -> Option<(Vec<Candidate>, Linear)> {
        let present = fitted.law.potentials[p].cutoff;
        let cutoffs = match present {
            Some(cutoff) if self.method == Method::Weak => [Edge::Sharp, Edge::Shifted]
                .map(|edge| Some(Cutoff { edge, ..cutoff }))
                .to_vec(),
            _ => vec![present],
        };
        let mut candidates = Vec::new();
        let mut last = None;
        for cutoff in cutoffs {
            let Some(linear) = self.linear(fitted, p, dictionary, cutoff) else {
                continue;
            };
            for (terms, cost) in linear.best_choices() {
                let is_rough = !self.is_dear()
                    && terms.len() <= ROUGH_TERMS
                    && terms.iter().any(|term| term.shape.has_rate());
                let mut law = fitted.law.clone();
                law.potentials[p].form = Form::Formula(terms);
                law.potentials[p].cutoff = cutoff;
                candidates.push(Candidate {
                    law,
                    cost,
                    is_rough,
                });
            }
            last = Some(linear);
        }
        let least = candidates
            .iter()
            .map(|candidate| candidate.cost)
            .fold(f64::INFINITY, f64::min);
        candidates.retain(|candidate| {
            self.method != Method::Weak || candidate.is_rough || candidate.cost <= HOPELESS * least
        });
        candidates.sort_by(|a, b| {
            complexity(&a.law)
                .cmp(&complexity(&b.law))
                .then(a.cost.total_cmp(&b.cost))
        });
        Some((candidates, last?))
    }

    /// Makes potential `p` the best formula from `dictionary`. Its present form stays a candidate if `may_stay`.
    pub(crate) fn choose_terms(
        &self,
        fitted: &mut Fitted,
        p: usize,
        dictionary: &Dictionary,
        may_stay: bool,
    ) -> Choice {
        let Some((candidates, linear)) = self.candidates(fitted, p, dictionary) else {
            return Choice::Stayed(None);
        };
        let cost = linear.cost;
        let rough: Vec<Law> = candidates
            .iter()
            .filter(|candidate| candidate.is_rough)
            .map(|candidate| candidate.law.clone())
            .collect();
        let mut best = may_stay.then(|| fitted.clone());
        let mut leader = may_stay.then(|| Candidate {
            law: fitted.law.clone(),
            cost,
            is_rough: false,
        });
        for candidate in candidates {
            let identity = |law: &Law| {
                (
                    shapes(law.potentials[p].terms()),
                    law.potentials[p].cutoff.map(|cutoff| cutoff.edge),
                )
            };
            let is_worth_a_fit = |leader: &Candidate| {
                identity(&leader.law) != identity(&candidate.law)
                    && ((candidate.is_rough
                        && self.method == Method::Weak
                        && leader.cost > NEARLY * cost)
                        || self.is_promising(&candidate, leader, fitted))
            };
            if leader.as_ref().is_none_or(is_worth_a_fit)
                && self.offer_first(
                    &mut best,
                    self.settle_near(candidate.law.clone(), fitted),
                    Merit::MatterOrHalve,
                )
            {
                leader = Some(candidate);
            }
        }
        // Many terms may imitate two whose rates are not on offer. With many bodies, that test would take a third of the fit.
        let is_long = |best: &Fitted| best.law.potentials[p].terms().len() > ROUGH_TERMS;
        if may_stay
            && Method::shooting(self.frames) == Method::FreeStart
            && best.as_ref().is_some_and(is_long)
        {
            for law in rough {
                self.offer_first(
                    &mut best,
                    self.patient().settle_near(law, fitted),
                    Merit::MatterOrHalve,
                );
            }
        }
        match best.filter(|best| best.law != fitted.law) {
            Some(best) => {
                *fitted = best;
                Choice::Changed
            }
            None => Choice::Stayed(linear.rival(fitted.law.potentials[p].terms())),
        }
    }
}
