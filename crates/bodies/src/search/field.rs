//! The external field, which a law has only if the data call for it.

use hamfit_pairs::{FieldShape, FieldTerm, Law, Scale};
use hamfit_solve::Factor;

use super::{MATTERS, Merit, price};
use crate::fitter::{Fitted, Fitter};
use crate::survey::difference;
use crate::windows::Method;

/// The fields on offer: gravity and a trap about any place, with or without equal axes, or a fixed centre.
pub(super) fn fields(law: &Law) -> Vec<Vec<FieldTerm>> {
    if law.cell.is_some() {
        return Vec::new();
    }
    let term = |shape: FieldShape, is_weight: bool| FieldTerm {
        shape,
        is_weight,
        coefficient: 0.0,
    };
    let axes = || 0..law.space;
    let mut uniform: Vec<FieldTerm> = axes()
        .map(|axis| term(FieldShape::Linear(axis), true))
        .collect();
    if law.scale != Scale::Mass && law.responses.len() > 1 {
        uniform.extend(axes().map(|axis| term(FieldShape::Linear(axis), false)));
    }
    let squares: Vec<FieldTerm> = axes()
        .map(|axis| term(FieldShape::Square(axis), false))
        .collect();
    vec![
        [uniform.clone(), squares].concat(),
        [uniform, vec![term(FieldShape::Round, false)]].concat(),
        vec![term(FieldShape::Central, false)],
    ]
}

impl Fitter<'_> {
    /// Drops, weakest first, each term of the field that does not earn its place.
    fn prune_field(&self, fitted: &mut Fitted) {
        while !fitted.law.field.is_empty() {
            let free = fitted.law.free();
            let values = fitted.law.parameters();
            let Some(factor) = Factor::of_triangle(&fitted.pass.triangle.with_prior(|_| 0.0))
            else {
                break;
            };
            let variances = factor.variances();
            let strength = |k: &usize| {
                let place = fitted.law.field_places().start + k;
                free.iter()
                    .position(|&j| j == place)
                    .map_or(0.0, |column| values[place].powi(2) / variances[column])
            };
            let weakest = (0..fitted.law.field.len())
                .min_by(|a, b| strength(a).total_cmp(&strength(b)))
                .unwrap_or(0);
            let mut law = fitted.law.clone();
            law.field.remove(weakest);
            let is_needed = strength(&weakest) > price(fitted, 1)
                && difference(self.frames, &fitted.law, &law) > MATTERS;
            if is_needed && self.method != Method::Weak {
                break;
            }
            let without = self.settle_near(law, fitted);
            if !self.offer(fitted, without, Merit::MatterBeyondNoise) {
                break;
            }
        }
    }

    /// Gives `fitted` the field that the data call for.
    pub(crate) fn choose_field(&self, fitted: &mut Fitted) {
        self.prune_field(fitted);
        for mut field in fields(&fitted.law) {
            // Shooting cannot start from a law that lacks a part of the force.
            let is_kept = |own: &FieldTerm| {
                field
                    .iter()
                    .any(|term| (own.shape, own.is_weight) == (term.shape, term.is_weight))
            };
            if self.method != Method::Weak && !fitted.law.field.iter().all(is_kept) {
                continue;
            }
            for term in &mut field {
                let present = fitted
                    .law
                    .field
                    .iter()
                    .find(|own| (own.shape, own.is_weight) == (term.shape, term.is_weight));
                term.coefficient = present.map_or(0.0, |own| own.coefficient);
            }
            let law = Law {
                field,
                ..fitted.law.clone()
            };
            let free = law.free();
            let Some(pass) = self.pass(&law, &free, &fitted.weights, &fitted.pass.starts(&[]))
            else {
                continue;
            };
            let step = pass.triangle.step(0.0);
            let law = law.moved(&free, &step.changes);
            let least = if self.method == Method::Weak {
                pass.triangle.cost() / 3.0
            } else {
                0.0
            };
            let is_promising = step.gain > least.max(price(fitted, 1))
                && difference(self.frames, &fitted.law, &law) > MATTERS;
            if is_promising && let Some(mut richer) = self.settle_near(law, fitted) {
                self.prune_field(&mut richer);
                self.offer(fitted, Some(richer), Merit::MatterBeyondNoise);
            }
        }
    }
}
