//! Tries the parts that the quadratic model cannot: functions with constants inside them, and whole new sets of terms.
//!
//! Along a path that is near the data, the residuals are linear in the coefficients of a law ([`Variational`]). So thousands of
//! functions can be fitted by regression, with no integration. Only the few best laws are then really fitted.

mod selection;
mod subset;

use hamfit_model::{Law, LawModel, Part};
use hamfit_train::{Evidence, Fittable, Start, Variational};
use subset::{Offer, Screen};

use crate::explore::FAR_OFF;
use crate::refit::{Failure, Refit};
use crate::state::Search;
use crate::{Parts, Walk};

/// The most laws from one screen that are really fitted.
const PROPOSALS: usize = 4;
/// The residuals of a law that lacks a term are mostly that term's, and a better law would have independent ones. So they count
/// as at least this many, at which a plain term must remove a tenth of them.
const LEAST_INDEPENDENT: f64 = 150.0;
/// The share of χ² that the errors of the screen itself leave, from its quadrature and its linearisation.
const ACCURACY: f64 = 1e-5;

impl<'a, S: Parts> Search<'a, S> {
    /// The laws that a screen about `built` proposes, the best first. `evidence` is that of its fit, if it had one.
    fn screened(
        &self,
        law: &Law,
        built: &LawModel<S::Model>,
        path: &Variational,
        evidence: Option<&Evidence>,
    ) -> Vec<Law> {
        let Some(effect) = self.space.effect(law, &built.model, path) else {
            return Vec::new();
        };
        let freedom = path.freedom() as f64;
        let count = evidence.map_or(freedom, Evidence::count);
        let independent = evidence
            .map_or(0.0, |own| own.count() / own.lambda())
            .max(LEAST_INDEPENDENT)
            .min(freedom);
        let masses: Vec<Part> = built
            .model
            .leading_masses()
            .into_iter()
            .map(|j| built.parts[j])
            .collect();
        let offer = |k: usize| Offer {
            // The masses set the scale of each equation. Were they free, an equation could vanish at no cost.
            is_held: masses.contains(&Part::Coefficient(k)),
            group: self.space.group(k),
            price: count.ln() + self.prices.penalty(k),
            constants: self.space.inner_constants(k),
            is_one_sided: self.space.is_one_sided(k),
            second_copy: self.space.second_copy(k),
        };
        let mut screen = Screen {
            path,
            effect: &effect,
            offers: (0..self.prices.size()).map(offer).collect(),
            budget: self.task.budget,
            target: Vec::new(),
            independent,
            floor: ACCURACY * hamfit_solve::dot(&path.residuals, &path.residuals)
                + independent * evidence.map_or(0.0, |own| own.rounding() - 1.0),
            constant_price: count.ln() + crate::prices::ORIGIN_PENALTY,
        };
        let is_explained = evidence.is_some_and(|own| own.pattern == 0.0);
        let Some(own) = screen.aim_at(law) else {
            return Vec::new();
        };
        let subsets = screen.select(own, is_explained, &|| self.has_work_left());
        let laws = subsets.iter().map(|subset| screen.law(subset, law));
        laws.filter(|law| self.space.is_complete(law))
            .take(PROPOSALS)
            .collect()
    }

    /// Fits the laws that the measurements alone suggest, where they hold the whole state.
    pub(super) fn screen_data(&mut self) -> Result<(), Failure> {
        let Some(seed) = self
            .space
            .seeds()
            .into_iter()
            .next()
            .filter(|_| self.has_work_left())
        else {
            return Ok(());
        };
        let built = self.space.build(&seed)?;
        let Some(path) = self
            .schedule
            .variational_of_data(&built.model, self.state.grid)
        else {
            return Ok(());
        };
        for law in self.screened(&seed, &built, &path, None) {
            match self.refit_from_afar(&law) {
                Ok(refit) => {
                    let place = self.descend(refit)?;
                    self.state.archive.open(place);
                }
                Err(Failure::Flow(error)) => self.failure = error,
                Err(fatal) => return Err(fatal),
            }
        }
        Ok(())
    }

    /// Fits the laws that a screen about the winner at `place` proposes, and returns the place of a better one. `refit` is the winner's.
    pub(super) fn screen(
        &mut self,
        place: usize,
        refit: &Refit<'a, S::Model>,
    ) -> Result<Option<usize>, Failure> {
        let Refit {
            candidate, fitted, ..
        } = refit;
        let stage = [self.has_long_windows(), self.state.has_chosen_noise];
        let is_known =
            |(law, then): &(Law, [bool; 2])| *then == stage && law.has_same_parts(&fitted.law);
        if self.space.group(0).is_none()
            || !self.has_work_left()
            || self.state.screened.iter().any(is_known)
        {
            return Ok(None);
        }
        self.state.screened.push((fitted.law.clone(), stage));
        let built = self.space.build(&fitted.law)?;
        let evidence = &fitted.evidence;
        let Some(path) = self.schedule.variational(
            &built.model,
            self.state.grid,
            &evidence.noise,
            &self.state.zeros.of_run,
        ) else {
            return Ok(None);
        };
        let mut best = place;
        for law in self.screened(&fitted.law, &built, &path, Some(evidence)) {
            if !self.has_work_left() || self.state.archive.find(&self.prices, &law).is_some() {
                continue;
            }
            let beside = &candidate.estimation;
            let near =
                (beside.residual() < FAR_OFF).then(|| self.refit(&law, Start::Beside(beside)));
            let other = match near {
                None | Some(Err(Failure::Flow(_))) => self.refit_from_afar(&law),
                Some(result) => result,
            };
            match other {
                Err(Failure::Flow(_)) => {}
                other => {
                    let next = self.descend(other?)?;
                    best = if self.is_better(next, best) {
                        next
                    } else {
                        best
                    };
                }
            }
        }
        Ok((best != place).then_some(best))
    }
}
