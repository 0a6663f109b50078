//! The terms of a potential.
//!
//! One pass, with every term of the dictionary beside the present law, gives a linear model of all formulas. Every
//! choice of a few terms is tried in it, and those that promise to be better are fitted.

use std::collections::BTreeMap;

use hamfit_pairs::{Cutoff, Edge, Form, Law, Potential, Shape, Term};
use hamfit_search::{Space, Walk};
use hamfit_solve::Rows;
use serde::{Deserialize, Serialize};

use super::space::{Laws, MOST_TERMS, numbers, shapes};
use super::subsets::each_subset;
use super::walk::Search;
use crate::Frames;
use crate::fitter::{Fitted, Fitter};
use crate::survey::neighbour_distance;
use crate::windows::Method;

/// Up to this many, a formula with rates is fitted even if the rates on offer do not suit it.
const ROUGH_TERMS: usize = 2;
const INVERSE_POWERS: [u32; 15] = [2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 16, 18];
const OTHERS: [&str; 6] = ["1/r", "log(r)", "r", "r^2", "r^3", "r^4"];
/// The terms with a rate, each with its power of r, and the rates that they start from in units of the neighbours' distance.
const DECAYS: [(&str, i32); 3] = [("exp(-s*r)", 1), ("exp(-s*r)/r", 1), ("exp(-s*r^2)", 2)];
const RATES: [f64; 7] = [0.4, 1.0, 2.0, 3.5, 5.5, 8.5, 13.0];
/// A formula whose χ² is within this of the best is not ruled out. Chance exceeds it once in 400 times.
const RIVALRY: f64 = 9.0;
/// The most promising formulas from one linear model that are fitted.
const TRIES: usize = 2;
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

/// Whether `terms` are so few that they are fitted for their rates, which the linear model cannot move.
fn is_rough(terms: &[Term]) -> bool {
    terms.len() <= ROUGH_TERMS && numbers(terms) > terms.len()
}

/// The linear model: what is left of `target` once some `columns` are added to it, with all else at its best.
struct Linear {
    terms: Vec<Term>,
    columns: Vec<Vec<f64>>,
    target: Vec<f64>,
    /// The χ² of the present law.
    cost: f64,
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
    /// Whether it integrates the motion of so many bodies that a pass is dear.
    fn is_dear(&self) -> bool {
        self.method != Method::Weak && Method::shooting(self.frames) == Method::Local
    }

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

    /// The formulas for potential `p` that are the best of their size, each with the share of χ² that it should leave. The last
    /// linear model comes with them.
    fn candidates(
        &self,
        fitted: &Fitted,
        p: usize,
        dictionary: &Dictionary,
    ) -> (Vec<(Law, f64)>, Option<Linear>) {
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
                let mut law = fitted.law.clone();
                law.potentials[p].form = Form::Formula(terms);
                law.potentials[p].cutoff = cutoff;
                candidates.push((law, cost / linear.cost));
            }
            last = Some(linear);
        }
        (candidates, last)
    }

    /// Puts the best formula from `dictionary` in the place of potential `p`, whatever its present form.
    pub(crate) fn first_terms(&self, fitted: &mut Fitted, p: usize, dictionary: &Dictionary) {
        let mut search = Search::beside(self, fitted.clone());
        let (candidates, _) = self.candidates(fitted, p, dictionary);
        let ranked = search.laws().promising(fitted, candidates, true);
        let is_plain_and_near = ranked.first().is_some_and(|(law, share)| {
            let terms = law.potentials[p].terms();
            terms.len() <= ROUGH_TERMS && !is_rough(terms) && *share < NEARLY
        });
        for (rank, (law, _)) in ranked.into_iter().enumerate() {
            let may_gain = !is_plain_and_near && is_rough(law.potentials[p].terms());
            if search.winner().is_none() || rank < TRIES || may_gain {
                search.seed(law);
            }
        }
        *fitted = search.finish();
    }

    /// Changes the formula of potential `p` for as long as another from `dictionary` scores better. Returns one that may fit as well.
    pub(crate) fn choose_terms(
        &self,
        fitted: &mut Fitted,
        p: usize,
        dictionary: &Dictionary,
    ) -> Option<Rival> {
        let has_few_bodies = Method::shooting(self.frames) == Method::FreeStart;
        let mut rivals = Vec::new();
        let mut moves = |laws: &Laws, from: &Fitted| {
            let present = from.law.potentials[p].terms();
            let (mut candidates, linear) = self.candidates(from, p, dictionary);
            rivals.push((shapes(present), linear.and_then(|own| own.rival(present))));
            candidates.retain(|(law, _)| !laws.is_same(law, &from.law));
            let mut moves = laws.promising(from, candidates.clone(), false);
            moves.truncate(TRIES);
            // Many terms may imitate two whose rates are not on offer. With many bodies, that test would take a third of the fit.
            if has_few_bodies && present.len() > ROUGH_TERMS {
                candidates.retain(|(law, _)| is_rough(law.potentials[p].terms()));
                moves.extend(candidates);
            }
            moves.into_iter().map(|(law, _)| law).collect()
        };
        let fitter = if has_few_bodies {
            self.patient()
        } else {
            self.clone()
        };
        *fitted = Search::from(&fitter, fitted.clone()).finish_by(&mut moves);
        let chosen = shapes(fitted.law.potentials[p].terms());
        rivals.into_iter().rfind(|(own, _)| *own == chosen)?.1
    }
}
