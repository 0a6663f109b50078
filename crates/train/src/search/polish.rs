//! The last look at the winning law, on as much data as can be afforded.
//!
//! Noise that is not white disturbs some parameters far more than others. So each part is judged once
//! more against its own error, and each origin is pinned at zero if the data allow that.

use hamfit_model::{Law, Part};

use super::archive::FIRST_FRICTION;
use super::explore::ALIKE;
use super::refit::{Failure, Refit, Start};
use super::{Rival, Search};

/// The quadratic model is trusted to rule a simplification out if it predicts this many times the price.
const CLEARLY_NEEDED: f64 = 4.0;

/// A simpler law, and what it may cost in χ².
struct Simplification {
    law: Law,
    allowance: f64,
    /// The predicted cost over that.
    strain: f64,
}

impl<'a> Search<'a> {
    fn simplifications(&self, refit: &Refit<'_>) -> Vec<Simplification> {
        let Refit {
            bench,
            review,
            fitted,
        } = refit;
        let theta = bench.written.model.parameters();
        let masses = bench.written.model.leading_masses();
        let white = review.white_variances();
        let mut found = Vec::new();
        for (j, &part) in bench.written.parts.iter().enumerate() {
            if white[j] == 0.0 || masses.contains(&j) {
                continue;
            }
            let is_friction = matches!(part, Part::Coefficient(k) if self.lexicon.is_friction(k));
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
                    let is_last_friction = is_friction
                        && !law
                            .coefficients
                            .keys()
                            .any(|&k| self.lexicon.is_friction(k));
                    let price = if is_last_friction {
                        FIRST_FRICTION
                    } else {
                        self.prices.plain(k, &fitted.evidence)
                    };
                    add(law, price, theta[j]);
                }
                Part::Constant(_) => {}
                Part::Origin(i) => {
                    let price = self.prices.origin(&fitted.evidence);
                    // An origin that the data leave open may as well be traded for a term.
                    let size = fitted.law.coefficients.len() + usize::from(white[j] > 1.0);
                    if let Some(law) = self
                        .lexicon
                        .about_zero(&fitted.law, i)
                        .filter(|law| law.coefficients.len() <= size)
                    {
                        add(law, price, 0.0);
                    }
                    if let Some(pinned) = self.lexicon.pinned(&fitted.law, i) {
                        add(
                            pinned.law,
                            price,
                            pinned.distance / bench.written.model.scaling().spread[i],
                        );
                    }
                }
            }
        }
        found.retain(|simpler| {
            simpler.strain < CLEARLY_NEEDED && self.lexicon.has_energy(&simpler.law)
        });
        found.sort_by(|a, b| a.strain.total_cmp(&b.strain));
        found
    }

    /// The first simplification of `refit` that a real fit bears out.
    fn simplify(&mut self, refit: &Refit<'a>) -> Result<Option<Refit<'a>>, Failure> {
        let evidence = &refit.fitted.evidence;
        for Simplification { law, allowance, .. } in self.simplifications(refit) {
            if !self.has_work_left() {
                break;
            }
            let simpler = match self.refit(&law, Start::Beside(&refit.bench)) {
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
    pub(super) fn polish(&mut self, place: usize) -> Result<Refit<'a>, Failure> {
        let winner = self.state.archive.laws[place].clone();
        if self.has_work_left() {
            let model = self.lexicon.write(&winner.law)?.model;
            let filled = self.ladder.filled(self.state.rung, &model);
            self.state.rung = self
                .affordable(filled, place, 1.0)?
                .at_least(self.state.rung);
        }
        let mut refit = self.refit(
            &self.lexicon.centred(&winner.law),
            Start::Moved(self.state.rung, &winner.evidence.noise),
        )?;
        while self.has_work_left()
            && let Some(simpler) = self.simplify(&refit)?
        {
            refit = simpler;
        }
        let written = self
            .lexicon
            .write(&self.lexicon.normalised(&refit.fitted.law)?)?;
        let bench = self.bench(written, Start::Beside(&refit.bench))?;
        self.review(bench)
    }

    /// The laws that fit about as well as that at `place`, with other terms than the `chosen` one but no
    /// more of them. The best comes first.
    pub(super) fn rivals(&self, place: usize, chosen: &Law) -> Result<Vec<Rival>, Failure> {
        let archive = &self.state.archive;
        let yardstick = archive.yardstick();
        let winner = &archive.laws[place];
        let mut rivals = Vec::new();
        for n in archive.ranking(&self.prices) {
            let other = &archive.laws[n];
            let gap = (yardstick.chi_square(&other.evidence)
                - yardstick.chi_square(&winner.evidence))
                / yardstick.lambda();
            let is_as_small = self.terms(&other.law).len() <= self.terms(chosen).len();
            if gap < ALIKE
                && is_as_small
                && other.lost <= winner.lost
                && self.terms(&other.law) != self.terms(chosen)
            {
                rivals.push(Rival {
                    model: self
                        .lexicon
                        .write(&self.lexicon.normalised(&self.lexicon.centred(&other.law))?)?
                        .model,
                    handicap: self.prices.score(other, yardstick)
                        - self.prices.score(winner, yardstick),
                });
            }
        }
        Ok(rivals)
    }
}
