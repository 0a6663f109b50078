//! The last look at the winning law, on as much data as can be afforded.
//!
//! Noise that is not white disturbs some parameters far more than others. So each part is judged once
//! more against its own error, and each origin or inner constant is pinned at a round value if the data allow that.

use hamfit_core::Dynamics;
use hamfit_model::{Inner, Law, Part};
use hamfit_train::{Fittable, Start};

use crate::prices::FIRST_FRICTION;
use crate::refit::{Failure, Refit};
use crate::state::Search;
use crate::{Parts, Walk};

/// The quadratic model is trusted to rule a simplification out if it predicts this many times the price.
const CLEARLY_NEEDED: f64 = 4.0;

/// A simpler law, and what it may cost in χ².
struct Simplification {
    law: Law,
    allowance: f64,
    /// The predicted cost over that.
    strain: f64,
}

impl<'a, S: Parts> Search<'a, S> {
    fn simplifications(&self, refit: &Refit<'_, S::Model>) -> Vec<Simplification> {
        let Refit {
            candidate,
            review,
            fitted,
        } = refit;
        let theta = candidate.built.model.parameters();
        let masses = candidate.built.model.leading_masses();
        let white = review.white_variances();
        let mut found = Vec::new();
        for (j, &part) in candidate.built.parts.iter().enumerate() {
            if white[j] == 0.0 || masses.contains(&j) {
                continue;
            }
            let is_friction = matches!(part, Part::Coefficient(k) if self.space.is_friction(k));
            let least = if is_friction {
                fitted.evidence.rounding()
            } else {
                fitted.evidence.relevance()
            };
            let lambda = (review.scatter.variance(j) / white[j])
                .min(fitted.evidence.most_dispersion())
                .max(least);
            let mut add = |law: Law, price: f64, change: f64| {
                let allowance = price * lambda;
                found.push(Simplification {
                    law,
                    allowance,
                    strain: change * change / white[j] / allowance,
                });
            };
            match part {
                Part::Coefficient(k) => {
                    let mut law = fitted.law.clone();
                    law.coefficients.remove(&k);
                    let is_last_friction =
                        is_friction && !law.coefficients.keys().any(|&k| self.space.is_friction(k));
                    let price = if is_last_friction {
                        FIRST_FRICTION
                    } else {
                        self.prices.plain(k, &fitted.evidence)
                    };
                    add(law, price, theta[j]);
                }
                Part::Constant(_) => {}
                Part::Inner(k, n) => {
                    let constant = &self.space.inner_constants(k)[n];
                    let fitted_value = fitted.law.inner_of(k)[n].value;
                    if let Some(value) = constant.nearest_round(fitted_value) {
                        let law = fitted.law.with_inner(
                            k,
                            n,
                            Inner {
                                value,
                                is_round: true,
                            },
                        );
                        let price =
                            self.prices.origin(&fitted.evidence) - constant.rounding_penalty(value);
                        add(law, price, (value - fitted_value) / constant.unit);
                    }
                }
                Part::Origin(i) => {
                    let price = self.prices.origin(&fitted.evidence);
                    // An origin that the data leave open may as well be traded for a term.
                    let size = fitted.law.coefficients.len() + usize::from(white[j] > 1.0);
                    if let Some(law) = self
                        .space
                        .about_zero(&fitted.law, i)
                        .filter(|law| law.coefficients.len() <= size)
                    {
                        add(law, price, 0.0);
                    }
                    if let Some(pinned) = self.space.pinned(&fitted.law, i) {
                        add(
                            pinned.law,
                            price,
                            pinned.distance / candidate.built.model.spreads()[i],
                        );
                    }
                }
            }
        }
        found.retain(|simpler| {
            simpler.strain < CLEARLY_NEEDED && self.space.is_complete(&simpler.law)
        });
        found.sort_by(|a, b| a.strain.total_cmp(&b.strain));
        found
    }

    /// The first simplification of `refit` that a real fit bears out.
    fn simplify(
        &mut self,
        refit: &Refit<'a, S::Model>,
    ) -> Result<Option<Refit<'a, S::Model>>, Failure> {
        let evidence = &refit.fitted.evidence;
        for Simplification { law, allowance, .. } in self.simplifications(refit) {
            if !self.has_work_left() {
                break;
            }
            let simpler = match self.refit(&law, Start::Beside(&refit.candidate.estimation)) {
                Err(Failure::Flow(_)) => continue,
                result => result?,
            };
            let cost =
                evidence.chi_square(&simpler.fitted.evidence) - evidence.chi_square(evidence);
            if cost < allowance && simpler.fitted.lost <= refit.fitted.lost {
                return Ok(Some(simpler));
            }
        }
        Ok(None)
    }

    /// The final fit of the law at `place`.
    pub(super) fn polish(&mut self, place: usize) -> Result<Refit<'a, S::Model>, Failure> {
        let winner = self.state.archive.laws[place].clone();
        if self.has_work_left() {
            let model = self.space.build(&winner.law)?.model;
            let filled = self.schedule.filled(self.state.grid, &model);
            self.state.grid = self
                .affordable(filled, place, 1.0)?
                .at_least(self.state.grid);
        }
        let mut refit = self.refit(
            &self.space.centred(&winner.law),
            Start::Moved(self.state.grid, &winner.evidence.noise),
        )?;
        while self.has_work_left()
            && let Some(simpler) = self.simplify(&refit)?
        {
            refit = simpler;
        }
        let conventional = self.space.normalised(&refit.fitted.law)?;
        if conventional == refit.fitted.law {
            return Ok(refit);
        }
        let built = self.space.build(&conventional)?;
        let candidate = self.set_up(built, Start::Beside(&refit.candidate.estimation))?;
        self.review(candidate)
    }
}
