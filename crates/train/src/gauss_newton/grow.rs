//! Gives a model more neurons where its residuals call for them.
//!
//! That is a score test. New neurons are random and have no effect yet, so one linearisation tells how much their
//! output weights could gain, beyond what the old parameters still can.

use hamfit_core::StepError;
use hamfit_model::{Grown, Growth, Role};

use super::Fit;
use super::estimate::Estimate;
use super::round::SLOW_GAIN;
use crate::Fittable;
use crate::shooting::Shooting;

/// A network of all coordinates that joins the pieces has as many neurons as they have together, within this range.
const WHOLE_WIDTH: std::ops::RangeInclusive<usize> = 16..=100;
/// A larger model needs work for this many iterations to be of use.
const ITERATIONS_LEFT: f64 = 12.0;
/// For this many iterations the new hidden weights are held. Before they have an effect, their priors would erase them.
const HELD_ITERATIONS: usize = 2;

/// A larger model, and by how much its gain exceeds its price.
struct Offer {
    estimate: Estimate,
    profit: f64,
}

impl Estimate {
    /// The same estimate within `grown`. Its own model is `smaller`.
    fn within<D: Fittable>(&self, growth: Growth, grown: &Grown<D>, smaller: &D) -> Self {
        let fresh = Self::new(&grown.model);
        let mut larger = Self {
            parameters: fresh.parameters,
            priors: fresh.priors,
            active: grown.model.random_features(1.0).is_linear,
            held: HELD_ITERATIONS,
            ..self.clone()
        };
        larger.growths.push(growth);
        for (j, &place) in grown.places.iter().enumerate() {
            larger.active[place] = true;
            if let (Role::Weight(from), Role::Weight(to)) =
                (smaller.role(j), grown.model.role(place))
            {
                larger.priors[to] = self.priors[from];
            }
        }
        larger
    }
}

impl<D: Fittable> Fit<'_, D> {
    /// The ways in which the model of `problem` may grow.
    fn growths(&self, problem: &Shooting<'_, D>) -> Vec<Growth> {
        let model = &problem.model;
        let Some(layout) = model.networks() else {
            return Vec::new();
        };
        let room = self
            .task
            .most_dense
            .saturating_sub(model.parameters().len())
            / (model.coordinates().dim() + 2);
        let neurons: usize = layout.pieces.iter().map(|piece| piece.width).sum();
        let whole = neurons
            .min(room)
            .clamp(*WHOLE_WIDTH.start(), *WHOLE_WIDTH.end());
        let mut growths = vec![Growth::Linked, Growth::Whole(whole)];
        if self.task.may_widen {
            growths.push(Growth::Wider);
        }
        growths
    }

    /// `None` if the model cannot grow so, or if that cannot be afforded.
    fn offer(&mut self, growth: Growth, problem: &Shooting<'_, D>) -> Option<Offer> {
        let estimate = &self.state.estimate;
        let grown = problem.model.grown(growth, self.task.seed)?;
        let work = self.task.work(&grown.model).iteration(problem.steps(), 0);
        let is_affordable = self.task.passes.is_some()
            || self.task.budget.spent() + ITERATIONS_LEFT * work < self.task.budget.limit();
        if !is_affordable || self.task.is_stopped() || !self.task.is_dense(&grown.model) {
            return None;
        }
        self.task.budget.spend(work);
        let larger = estimate.within(growth, &grown, &problem.model);
        let mut problem = problem.with_model(self.schedule.model(&larger));
        problem.reweigh(&larger.noise);
        let normal = problem.linearize(&larger.active).ok()?;
        let model = &problem.model;

        let free = larger.free(model, &normal);
        let mut old = free.clone();
        old.retain(|j| grown.places.contains(j));
        let before = larger.promise(model, &normal, &larger.posterior(model, &normal, &old)?);
        let posterior = larger.posterior(model, &normal, &free)?;
        let gain = larger.promise(model, &normal, &posterior) - before;
        let determined: f64 = larger.determined_shares(model, &posterior).iter().sum();

        // What is missing must outweigh the variance of all parameters. Residuals that follow a pattern always have
        // more to give, so there it must also be more than a slow round gains.
        let statistics = problem.statistics(&larger.noise);
        let left = normal.cost - before.min(normal.cost * (1.0 - SLOW_GAIN));
        let each = left / (statistics.total_freedom() - estimate.determined).max(1.0);
        let is_noisy = self.task.recording.relative_noise().is_some();
        let pattern = if is_noisy {
            statistics.correlation
        } else {
            1.0
        };
        let price = f64::max(
            2.0 * determined * larger.inflation * each,
            SLOW_GAIN * pattern * left,
        );
        tracing::debug!("{growth:?} would gain {gain:.0} of {left:.0}, at a price of {price:.0}");
        Some(Offer {
            estimate: larger,
            profit: gain - price,
        })
    }

    /// Goes on with the larger model that gains most, if one is worth its price. Tells whether it did.
    pub(super) fn grow(&mut self) -> Result<bool, StepError> {
        let model = self.schedule.model(&self.state.estimate);
        let is_fixed = model
            .networks()
            .is_none_or(|layout| *layout == Default::default() && !self.task.may_widen);
        if is_fixed || !self.task.is_dense(&model) {
            return Ok(false);
        }
        let problem = self
            .schedule
            .training(&self.state.estimate, self.state.grid)?;
        let offers = self
            .growths(&problem)
            .into_iter()
            .filter_map(|growth| self.offer(growth, &problem));
        let best = offers
            .filter(|offer| offer.profit > 0.0)
            .max_by(|a, b| a.profit.total_cmp(&b.profit));
        let Some(Offer { estimate, .. }) = best else {
            return Ok(false);
        };
        self.state.estimate = estimate;
        Ok(true)
    }
}
