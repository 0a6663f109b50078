//! The regression of the residuals on a set of parts, and the fit of the constants inside them.
//!
//! The coefficients enter linearly, so they are solved for anew at each value of the inner constants. That is the variable
//! projection of Golub and Pereyra (1973), with the Jacobian of Kaufman (1975).

use std::sync::Arc;

use hamfit_core::States;
use hamfit_model::{Inner, InnerConstant, Law};
use hamfit_solve::{
    Budget, Damping, Limits, Problem, Regression, Rows, Step, Triangle, dot, iterate,
};
use hamfit_train::Variational;

use crate::Effect;

/// The change of an inner constant, in its unit, by which its derivative is taken.
const NUDGE: f64 = 1e-6;
/// No step of the inner constants is tried that should lower the score by less than this.
const NEGLIGIBLE_GAIN: f64 = 0.1;
const ATTEMPTS: i32 = 4;
/// The damping at which a step is noticeably shorter.
const USEFUL_DAMPING: f64 = 1e-3;
/// The multiply-adds at each row of the path: for each instruction, for each entry of Φ, and beside those.
const INSTRUCTION_WORK: f64 = 10.0;
const TRANSITION_WORK: f64 = 20.0;
const ROW_WORK: f64 = 200.0;
/// The multiply-adds that take as long as one entry of a scalar product, which is bound by memory.
pub(super) const PRODUCT_WORK: f64 = 6.0;

/// What a screen knows of one part of a space.
pub(super) struct Offer<'a> {
    /// Whether its coefficient stays as it is.
    pub(super) is_held: bool,
    pub(super) group: Option<usize>,
    pub(super) price: f64,
    pub(super) constants: &'a [InnerConstant],
    pub(super) is_one_sided: bool,
    pub(super) second_copy: Option<usize>,
}

/// A part with values for its inner constants.
#[derive(Clone)]
pub(super) struct Member {
    pub(super) part: usize,
    pub(super) inner: Vec<Inner>,
    /// The change of the residuals for a unit of it.
    pub(super) response: Arc<[f64]>,
}

/// Some parts, with their best coefficients.
#[derive(Clone)]
pub(super) struct Subset {
    pub(super) members: Vec<Member>,
    pub(super) regression: Regression,
    pub(super) price: f64,
    pub(super) score: f64,
}

impl Subset {
    pub(super) fn has(&self, part: usize) -> bool {
        self.members.iter().any(|member| member.part == part)
    }

    /// The places of the inner constants that are fitted: that of the member, and that within it.
    pub(super) fn free_constants(&self) -> Vec<(usize, usize)> {
        let mut places = Vec::new();
        for (m, member) in self.members.iter().enumerate() {
            places.extend(
                (0..member.inner.len())
                    .filter(|&n| !member.inner[n].is_round)
                    .map(|n| (m, n)),
            );
        }
        places
    }

    /// Whether `other` differs from it only in values that are fitted.
    pub(super) fn is_like(&self, other: &Self) -> bool {
        let round = |inner: &Inner| inner.is_round.then_some(inner.value);
        let is_shared = |own: &Member| {
            other.members.iter().any(|theirs| {
                theirs.part == own.part
                    && theirs
                        .inner
                        .iter()
                        .map(round)
                        .eq(own.inner.iter().map(round))
            })
        };
        self.members.len() == other.members.len() && self.members.iter().all(is_shared)
    }
}

/// The parts of a space along one path.
pub(super) struct Screen<'a> {
    pub(super) path: &'a Variational,
    pub(super) effect: &'a Effect<'a>,
    pub(super) offers: Vec<Offer<'a>>,
    pub(super) budget: &'a Budget<'a>,
    /// What the responses of a law, times its coefficients, must add up to for the residuals to vanish.
    pub(super) target: Vec<f64>,
    /// The number of independent residuals, and the χ² below which the screen cannot see.
    pub(super) independent: f64,
    pub(super) floor: f64,
    /// The price of an inner constant that is fitted.
    pub(super) constant_price: f64,
}

impl Screen<'_> {
    /// `part` with these `inner` constants. `None` if it is undefined on the path, or has no effect.
    pub(super) fn member(&self, part: usize, inner: Vec<Inner>) -> Option<Member> {
        let values: Vec<f64> = inner.iter().map(|inner| inner.value).collect();
        let mut rates = States::default();
        let instructions = (self.effect)(part, &values, &mut rates);
        let each_row = INSTRUCTION_WORK * instructions as f64
            + TRANSITION_WORK * rates.dim().pow(2) as f64
            + ROW_WORK;
        self.budget.spend(each_row * rates.len() as f64);
        let response = rates.is_finite().then(|| self.path.response(&rates))?;
        dot(&response, &response).is_normal().then(|| Member {
            part,
            inner,
            response: response.into(),
        })
    }

    /// The same with constant `n` of `member` replaced.
    pub(super) fn changed(&self, member: &Member, n: usize, constant: Inner) -> Option<Member> {
        let mut inner = member.inner.clone();
        inner[n] = constant;
        self.member(member.part, inner)
    }

    /// Sets the target from `law`, whose path this is, and returns its parts.
    pub(super) fn aim_at(&mut self, law: &Law) -> Option<Subset> {
        self.target = self
            .path
            .residuals
            .iter()
            .map(|residual| -residual)
            .collect();
        let mut members = Vec::new();
        for (&k, coefficient) in law
            .coefficients
            .iter()
            .filter(|&(&k, _)| !self.offers[k].is_held)
        {
            let member = self.member(k, law.inner_of(k).to_vec())?;
            for (target, response) in self.target.iter_mut().zip(&*member.response) {
                *target += coefficient * response;
            }
            members.push(member);
        }
        Some(self.subset(members))
    }

    /// `subset` as a law, with all else as in `around`.
    pub(super) fn law(&self, subset: &Subset, around: &Law) -> Law {
        let mut law = around.clone();
        law.coefficients.retain(|&k, _| self.offers[k].is_held);
        for (member, &coefficient) in subset.members.iter().zip(&subset.regression.coefficients) {
            law.coefficients.insert(member.part, coefficient);
            law.inner.insert(member.part, member.inner.clone());
        }
        law.inner
            .retain(|k, inner| !inner.is_empty() && law.coefficients.contains_key(k));
        law
    }

    pub(super) fn price(&self, member: &Member) -> f64 {
        let offer = &self.offers[member.part];
        let of_constant = |(inner, constant): (&Inner, &InnerConstant)| {
            if inner.is_round {
                constant.rounding_penalty(inner.value)
            } else {
                self.constant_price
            }
        };
        offer.price
            + member
                .inner
                .iter()
                .zip(offer.constants)
                .map(of_constant)
                .sum::<f64>()
    }

    /// Schwarz's criterion for an unknown size of the noise: n ln χ² plus the `price`.
    pub(super) fn score(&self, squares: f64, price: f64) -> f64 {
        self.independent * (squares.max(0.0) + self.floor).ln() + price
    }

    pub(super) fn regress(&self, columns: &[&[f64]]) -> Regression {
        self.budget
            .spend(PRODUCT_WORK * ((columns.len() + 1).pow(2) * self.target.len()) as f64);
        Regression::new(columns, &self.target)
    }

    /// Fits the coefficients of `members`. Those that add nothing, or whose sign is not allowed, are left out.
    pub(super) fn subset(&self, mut members: Vec<Member>) -> Subset {
        loop {
            let columns: Vec<&[f64]> = members.iter().map(|member| &*member.response).collect();
            let regression = self.regress(&columns);
            let is_void = |&m: &usize| {
                let coefficient = regression.coefficients[m];
                !coefficient.is_normal()
                    || (coefficient < 0.0 && self.offers[members[m].part].is_one_sided)
            };
            if let Some(m) = (0..members.len()).find(is_void) {
                members.remove(m);
                continue;
            }
            let price = members.iter().map(|member| self.price(member)).sum();
            let score = self.score(regression.squares(), price);
            return Subset {
                members,
                regression,
                price,
                score,
            };
        }
    }

    /// The change of the fitted sum for a unit of each of the [free constants](Subset::free_constants), with the place of its member.
    pub(super) fn slopes(&self, subset: &Subset) -> Vec<(usize, Vec<f64>)> {
        let slope = |(m, n): (usize, usize)| {
            let member = &subset.members[m];
            let constant = &self.offers[member.part].constants[n];
            let value = member.inner[n].value + NUDGE * constant.unit;
            let factor = subset.regression.coefficients[m] / NUDGE;
            let nudged = self.changed(
                member,
                n,
                Inner {
                    value,
                    is_round: false,
                },
            );
            let after = nudged
                .as_ref()
                .map_or(&member.response, |nudged| &nudged.response);
            (
                m,
                after
                    .iter()
                    .zip(&*member.response)
                    .map(|(after, before)| factor * (after - before))
                    .collect(),
            )
        };
        subset.free_constants().into_iter().map(slope).collect()
    }

    /// `subset` after up to this many `iterations` on its inner constants.
    pub(super) fn refined(&self, subset: Subset, iterations: usize) -> Subset {
        let mut problem = InnerFit {
            screen: self,
            subset,
            triangle: None,
        };
        let mut damping = Damping::SLIGHT;
        let limits = Limits {
            absolute_gain: NEGLIGIBLE_GAIN * self.floor / self.independent,
            relative_gain: NEGLIGIBLE_GAIN / self.independent,
            attempts: ATTEMPTS,
        };
        for _ in 0..iterations {
            if iterate(&mut problem, &mut damping, limits, || {
                self.budget.stop().is_set()
            })
            .is_err()
            {
                break;
            }
        }
        problem.subset
    }
}

/// χ² as a function of the inner constants of a subset.
struct InnerFit<'a> {
    screen: &'a Screen<'a>,
    subset: Subset,
    /// Its linearisation, once that is needed.
    triangle: Option<Triangle>,
}

impl InnerFit<'_> {
    fn linearised(&self) -> Triangle {
        let regression = &self.subset.regression;
        let mut slopes = self.screen.slopes(&self.subset);
        for (_, slope) in &mut slopes {
            regression.project(slope);
        }
        let mut rows = Rows::new(slopes.len());
        let mut row = vec![0.0; slopes.len()];
        for (n, left) in regression.residuals.iter().enumerate() {
            for (entry, (_, slope)) in row.iter_mut().zip(&slopes) {
                *entry = slope[n];
            }
            rows.push(1.0, &[&row, &[-left]]);
        }
        rows.finish()
    }
}

impl Problem for InnerFit<'_> {
    type Trial = Subset;

    fn cost(&self) -> f64 {
        self.subset.regression.squares()
    }

    /// No constant moves by more than its unit and its own size, beyond which its function is another.
    fn solve(&mut self, lambda: f64) -> Option<Step> {
        let places = self.subset.free_constants();
        if places.is_empty() {
            return Some(Step {
                changes: Vec::new(),
                gain: 0.0,
            });
        }
        let triangle = self.triangle.take().unwrap_or_else(|| self.linearised());
        let mut step = self.triangle.insert(triangle).step(lambda);
        let reach = |&(m, n): &(usize, usize)| {
            let member = &self.subset.members[m];
            1.0 + member.inner[n].value.abs()
                / self.screen.offers[member.part].constants[n].unit
                / 2.0
        };
        let excess = places
            .iter()
            .zip(&step.changes)
            .map(|(place, change)| change.abs() / reach(place))
            .fold(1.0, f64::max);
        for change in &mut step.changes {
            *change /= excess;
        }
        step.gain *= 1.0 - (1.0 - excess.recip()).powi(2);
        step.gain.is_finite().then_some(step)
    }

    fn try_step(&mut self, step: &Step) -> Option<(f64, Subset)> {
        let mut members = self.subset.members.clone();
        for ((m, n), change) in self.subset.free_constants().into_iter().zip(&step.changes) {
            let InnerConstant {
                unit,
                bounds: [least, most],
                ..
            } = self.screen.offers[members[m].part].constants[n];
            let value = &mut members[m].inner[n].value;
            *value = (*value + unit * change).clamp(least, most);
        }
        for (member, before) in members.iter_mut().zip(&self.subset.members) {
            if member.inner != before.inner {
                *member = self.screen.member(member.part, member.inner.clone())?;
            }
        }
        let subset = self.screen.subset(members);
        Some((subset.regression.squares(), subset))
    }

    fn accept(&mut self, subset: Subset) {
        self.subset = subset;
        self.triangle = None;
    }

    fn least_useful_damping(&self) -> f64 {
        USEFUL_DAMPING
    }
}
