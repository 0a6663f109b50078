//! The constants inside the terms of a formula, such as an exponent or a width.

use hamfit_expr::Expr;

use super::{digits, rounded};
use crate::{FittedConstant, Model, Precision};

impl Model {
    /// They are named after what they are, and numbered.
    pub fn inner_constants(&self, precision: Option<&Precision>) -> Vec<FittedConstant> {
        let blueprint = &self.structure.blueprint;
        let mut taken: Vec<String> = blueprint
            .equations
            .constants
            .iter()
            .map(|own| own.name.clone())
            .collect();
        let mut fitted = Vec::new();
        for (j, constant) in (self.structure.first_inner()..).zip(blueprint.inner_constants()) {
            let mut names = (1..).map(|number| format!("{}{number}", constant.name));
            let name = names.find(|name| !taken.contains(name)).unwrap_or_default();
            taken.push(name.clone());
            fitted.push(FittedConstant {
                name,
                ..self.fitted_constant(constant, Some(j), precision)
            });
        }
        fitted
    }

    /// Their values. `shown` gives the digits of each from those that it needs.
    pub(crate) fn rounded_inner(
        &self,
        precision: Option<&Precision>,
        shown: impl Fn(usize) -> usize,
    ) -> Vec<f64> {
        let constants =
            (self.structure.first_inner()..).zip(self.structure.blueprint.inner_constants());
        let mut values = Vec::new();
        for (j, constant) in constants {
            let value = constant.start + constant.unit * self.parameters()[j];
            let needed = digits(value, constant.unit * self.resolution(j, precision));
            values.push(rounded(value, shown(needed)));
        }
        values
    }

    /// Their values, to the digits that they need.
    pub(crate) fn shown_inner(&self, precision: Option<&Precision>) -> Vec<f64> {
        self.rounded_inner(precision, |digits| digits)
    }

    /// A term or a force, with these `values` for the inner constants.
    pub(crate) fn with_inner(&self, expr: &Expr, values: Vec<f64>) -> Expr {
        let first = self.coordinates().variables().len();
        if !expr.uses(first..usize::MAX) {
            return expr.clone();
        }
        let variable = |i: usize| {
            i.checked_sub(first)
                .map_or(Expr::Variable(i), |n| Expr::Number(values[n]))
        };
        expr.substituted(&variable).simplified()
    }
}
