//! The external field, which a law has only if the data call for it.

use std::mem::discriminant;

use hamfit_pairs::{FieldShape, FieldTerm, Law, Scale};
use hamfit_solve::Factor;

use super::space::Laws;
use super::walk::Search;
use crate::fitter::{Fitted, Fitter};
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

/// The law of `fitted` without the weakest term of its field, and the share of its χ² that this should leave.
fn without_weakest(fitted: &Fitted) -> Option<(Law, f64)> {
    let Fitted { law, pass, .. } = fitted;
    let free = law.free();
    let values = law.parameters();
    let variances = Factor::of_triangle(&pass.triangle.with_prior(|_| 0.0))?.variances();
    let rise = |place: usize| {
        let column = free.iter().position(|&j| j == place);
        column.map_or(0.0, |n| (values[place].powi(2) / variances[n]).max(0.0))
    };
    let rises = law.field_places().map(rise).enumerate();
    let (weakest, rise) = rises.min_by(|a, b| a.1.total_cmp(&b.1))?;
    let mut law = law.clone();
    law.field.remove(weakest);
    Some((law, 1.0 + rise / pass.triangle.cost()))
}

impl Fitter<'_> {
    /// The laws with less of the field than `fitted` has, that may score better.
    fn weaker_fields(&self, laws: &Laws, fitted: &Fitted) -> Vec<Law> {
        let weakest = Vec::from_iter(without_weakest(fitted));
        if self.method != Method::Weak {
            let promising = laws.promising(fitted, weakest, false);
            return promising.into_iter().map(|(law, _)| law).collect();
        }
        let without_kind = |term: &FieldTerm| {
            let mut law = fitted.law.clone();
            law.field
                .retain(|own| discriminant(&own.shape) != discriminant(&term.shape));
            law
        };
        let kinds = fitted.law.field.iter().map(without_kind);
        weakest
            .into_iter()
            .map(|(law, _)| law)
            .chain(kinds)
            .collect()
    }

    /// The law of `fitted` with this `field`, if one more term of it promises to score better.
    fn in_field(&self, laws: &Laws, fitted: &Fitted, mut field: Vec<FieldTerm>) -> Option<Law> {
        let present = &fitted.law.field;
        let is_like =
            |a: &FieldTerm, b: &FieldTerm| (a.shape, a.is_weight) == (b.shape, b.is_weight);
        // Shooting cannot start from a law that lacks a part of the force.
        let is_kept = |own: &FieldTerm| field.iter().any(|term| is_like(own, term));
        if self.method != Method::Weak && !present.iter().all(is_kept) {
            return None;
        }
        let mut one_more = fitted.law.clone();
        let mut newcomers = field.iter();
        one_more
            .field
            .push(*newcomers.find(|term| !present.iter().any(|own| is_like(own, term)))?);
        for term in &mut field {
            let own = present.iter().find(|own| is_like(own, term));
            term.coefficient = own.map_or(0.0, |own| own.coefficient);
        }
        let law = Law {
            field,
            ..fitted.law.clone()
        };
        let free = law.free();
        let starts = fitted.pass.starts(&[]);
        let triangle = self.pass(&law, &free, &fitted.weights, &starts)?.triangle;
        let step = triangle.step(0.0);
        let share = 1.0 - step.gain / triangle.cost();
        let promising = laws.promising(fitted, vec![(one_more, share)], false);
        (!promising.is_empty()).then(|| law.moved(&free, &step.changes))
    }

    /// Gives `fitted` the field that the data call for.
    pub(crate) fn choose_field(&self, fitted: &mut Fitted) {
        let mut weaker = |laws: &Laws, from: &Fitted| self.weaker_fields(laws, from);
        *fitted = Search::from(self, fitted.clone()).finish_by(&mut weaker);
        for field in fields(&fitted.law) {
            let mut search = Search::from(self, fitted.clone());
            if let Some(law) = self.in_field(search.laws(), fitted, field)
                && let Some(place) = search.seed(law)
            {
                search.go_on_from(place);
                *fitted = search.finish_by(&mut weaker);
            }
        }
    }
}
