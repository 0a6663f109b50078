//! The distance at which a force ends. χ² has no derivative by the place of a jump, so it is scanned.

use hamfit_pairs::{Cutoff, Edge, Form, Law};

use super::knots::drawn_out;
use super::searched;
use super::space::PART;
use crate::fitter::{Fitted, Fitter};
use crate::survey::extent;

/// The radii of the first scan, which are even in ln r.
const COARSE: usize = 24;
/// The best of them is narrowed down by halving the distance to its neighbours this many times.
const HALVINGS: usize = 7;
/// A round radius is taken if its χ² is within this of the best.
const AS_GOOD: f64 = 9.0;

impl Fitter<'_> {
    /// `law` with potential `p` ending sharply at `radius`, and the χ² that it could reach. Knots in use have their price.
    fn ending_at(&self, fitted: &Fitted, p: usize, radius: f64) -> (Law, f64) {
        let mut law = fitted.law.clone();
        law.potentials[p].cutoff = Some(Cutoff {
            radius,
            edge: Edge::Sharp,
            is_given: false,
        });
        let knots = match &law.potentials[p].form {
            Form::Spline(spline) => {
                spline.intervals() as f64 * (radius / spline.low).ln()
                    / (spline.high / spline.low).ln()
            }
            Form::Formula(_) => 0.0,
        };
        let pass = self.pass(&law, &law.free(), &fitted.weights, &fitted.pass.starts(&[]));
        let cost = pass.map_or(f64::INFINITY, |pass| {
            pass.triangle.cost() - pass.triangle.step(0.0).gain
        });
        (law, cost + knots * fitted.weights.count().ln())
    }

    /// Gives potential `p` its best sharp cutoff within `reach`. If the reach is infinite, it may do without.
    pub(crate) fn choose_cutoff(&self, fitted: &mut Fitted, p: usize, reach: f64) {
        let potential = &fitted.law.potentials[p];
        if potential
            .cutoff
            .is_some_and(|cutoff| cutoff.is_given || cutoff.edge == Edge::Shifted)
            || self.budget.is_over()
        {
            return;
        }
        let Some([low, high]) = extent(self.frames, &potential.pairs, reach) else {
            return;
        };
        let cost = |radius: f64| self.ending_at(fitted, p, radius).1;
        let mut ratio = (high / low).powf(1.0 / COARSE as f64);
        let mut best = (high, cost(high));
        let try_radius = |best: &mut (f64, f64), radius: f64| {
            let cost = if radius < high && !self.budget.is_over() {
                cost(radius)
            } else {
                f64::INFINITY
            };
            if cost < best.1 {
                *best = (radius, cost);
            }
        };
        for k in 1..COARSE {
            try_radius(&mut best, low * ratio.powi(k as i32));
        }
        for _ in 0..HALVINGS {
            ratio = ratio.sqrt();
            let middle = best.0;
            try_radius(&mut best, middle * ratio);
            try_radius(&mut best, middle / ratio);
        }
        let mut rounded =
            (0..3).filter_map(|decimals| format!("{:.decimals$e}", best.0).parse::<f64>().ok());
        let radius = rounded
            .find(|&radius| radius <= reach && cost(radius) < best.1 + AS_GOOD)
            .unwrap_or(best.0);

        let (ending, _) = self.ending_at(fitted, p, radius);
        if fitted.law.potentials[p].cutoff.is_none() {
            self.offer(fitted, ending);
        } else if let Some(ending) = self.settle_near(ending, fitted) {
            *fitted = ending;
        }
    }

    /// Lets each sharp cutoff that was found go out to `reach`, unless the force is seen to jump there. Under a random force, a
    /// cutoff would else only save the knots of a tail that is too weak to be measured.
    pub(crate) fn keep_only_seen_cutoffs(&self, fitted: &mut Fitted, reach: f64) {
        let mut law = fitted.law.clone();
        for p in searched(&law) {
            let potential = &mut law.potentials[p];
            let is_found = |cutoff: Cutoff| !cutoff.is_given && cutoff.edge == Edge::Sharp;
            if potential.cutoff.is_some_and(is_found) {
                *potential = drawn_out(self.frames, potential, reach);
            }
        }
        if law != fitted.law
            && let Some(longer) = self.settle_near(law, fitted)
            && self.lead(fitted, &longer)[0] < PART
        {
            *fitted = longer;
        }
    }

    /// Takes the cutoff from potential `p`, unless the data call for it.
    pub(crate) fn try_without_cutoff(&self, fitted: &mut Fitted, p: usize) {
        if fitted.law.potentials[p]
            .cutoff
            .is_some_and(|cutoff| !cutoff.is_given)
        {
            let mut law = fitted.law.clone();
            law.potentials[p].cutoff = None;
            self.offer(fitted, law);
        }
    }
}
