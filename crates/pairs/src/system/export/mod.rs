//! The law of the bodies as source code, or as a table.

mod code;
mod formula;
mod lammps;
mod numpy;

use hamfit_core::Error;
use hamfit_model::Format;

use super::System;

impl System {
    /// The law in this `format`.
    pub fn export(&self, format: Format) -> Result<String, Error> {
        let is_spline = self
            .record
            .law
            .potentials
            .iter()
            .any(|potential| matches!(potential.form, crate::Form::Spline(_)));
        match format {
            Format::Python => Ok(self.to_numpy()),
            Format::Lammps => self.to_lammps(),
            Format::C | Format::Matlab | Format::Casadi => self.to_code(format),
            _ if is_spline => Err(Error::usage(
                "a spline has no formula; export it as code, such as --format python or c, or fit with --model formula",
            )),
            Format::Sympy => Ok(self.to_sympy()),
            Format::Latex => Ok(self.to_latex()),
            _ => Err(Error::usage(
                "bodies have no export in that format; choose python",
            )),
        }
    }

    /// A Python list of what `of_body` gives for each body, relative to the unit one.
    fn python_per_body(&self, of_body: fn(&crate::Law, usize) -> f64) -> String {
        let law = &self.record.law;
        numbers((0..law.bodies()).map(|body| of_body(law, body) / of_body(law, self.record.unit)))
    }

    /// A Python list of the coefficient of friction of each body.
    fn python_friction(&self) -> String {
        let law = &self.record.law;
        numbers((0..law.bodies()).map(|body| self.friction_coefficient(law, body)))
    }

    /// The two sets of species between which potential `p` acts, as Python lists.
    fn python_pairs(&self, p: usize) -> String {
        let all: Vec<usize> = (0..self.record.cast.labels.len()).collect();
        match &self.record.law.potentials[p].pairs {
            crate::Pairs::All => format!("{all:?}, {all:?}"),
            crate::Pairs::Between(first, second) => format!("{first:?}, {second:?}"),
        }
    }

    /// A sum of `terms` for SymPy.
    fn python_sum(terms: impl Iterator<Item = (f64, hamfit_expr::Expr)>, names: &[&str]) -> String {
        let names: Vec<String> = names.iter().map(|name| (*name).to_owned()).collect();
        let terms: Vec<String> = terms
            .map(|(coefficient, expr)| {
                format!(
                    "{coefficient:?} * {}",
                    expr.text(hamfit_expr::Style::Python, &names)
                )
            })
            .collect();
        if terms.is_empty() {
            format!("0 * {}", names[0])
        } else {
            terms.join(" + ")
        }
    }

    fn python_potential(&self, p: usize) -> String {
        let terms = self.record.law.potentials[p]
            .terms()
            .iter()
            .zip(self.pair_terms(p));
        Self::python_sum(
            terms.map(|(term, shown)| (shown.coefficient, term.expr())),
            &["r"],
        )
    }

    /// The part of the field that acts on the mass, or else the part that acts on the source.
    fn python_field(&self, is_weight: bool) -> String {
        let law = &self.record.law;
        let terms = law
            .field
            .iter()
            .zip(self.field_terms())
            .filter(|(term, _)| term.is_weight == is_weight);
        Self::python_sum(
            terms.map(|(term, shown)| (shown.coefficient, term.shape.expr(law.space))),
            &["x[0]", "x[1]", "x[2]"],
        )
    }
}

fn numbers(values: impl IntoIterator<Item = f64>) -> String {
    hamfit_model::python_list(values.into_iter().map(|x| format!("{x:?}")))
}
