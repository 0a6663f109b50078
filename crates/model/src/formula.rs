//! H as a sum of terms with learned coefficients.

use hamfit_expr::{Expr, Style};

use crate::blueprint::{Blueprint, Form, ScaledTerm};
use crate::structure::Structure;
use crate::structure::friction::{Contact, LAWS, Law, ROUNDING, contacts};
use crate::{Error, Model, Precision, Role};

/// A kinetic term is dwarfed if it is below this share of the largest in its velocity.
const DWARFED: f64 = 0.1;

/// One term of a fitted formula, in the user's names and units.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Term {
    /// The expression, such as `q1^2*q2`.
    pub expression: String,
    /// The factor on it.
    pub coefficient: f64,
    /// The standard error of the factor, if the fit gave one. It is zero for the factor that fixes
    /// the scale of the energy.
    pub standard_error: Option<f64>,
}

/// One part of the friction: the force −`coefficient` × `expression` on a contact.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Friction {
    /// The position, or difference of positions, that it acts on.
    pub contact: String,
    /// The law, in which a prime marks the rate of change.
    pub term: Term,
}

impl Model {
    pub(crate) fn scaled_terms(&self) -> &[ScaledTerm] {
        match &self.structure.blueprint.form {
            Form::Formula { terms } => terms,
            Form::Network { .. } => &[],
        }
    }

    fn term(&self, expression: String, j: usize, unit: f64, precision: Option<&Precision>) -> Term {
        let standard_error = precision.map(|precision| unit * precision.parameter_error(j));
        Term {
            expression,
            coefficient: unit * self.parameters()[j],
            standard_error,
        }
    }

    /// The terms of H. A network has none.
    pub fn terms(&self, precision: Option<&Precision>) -> Vec<Term> {
        let terms = self
            .structure
            .terms
            .iter()
            .zip(self.scaled_terms())
            .enumerate();
        let names = &self.coordinates().names;
        terms
            .map(|(j, (expr, scaled))| {
                self.term(expr.text(Style::Plain, names), j, scaled.unit, precision)
            })
            .collect()
    }

    /// The parts of the friction that are not zero, for an energy that is `gain` times the model's.
    pub fn friction(&self, gain: f64, precision: Option<&Precision>) -> Vec<Friction> {
        let name = |i: usize| Expr::Variable(i).text(Style::Plain, &self.coordinates().names);
        let contacts = contacts(&self.structure.blueprint);
        let parts = contacts
            .iter()
            .flat_map(|contact| LAWS.map(|law| (contact, law)));
        let indices = (0..self.roles().len()).filter(|&j| self.roles()[j] == Role::Friction);
        let describe = |(
            j,
            (
                &Contact {
                    position,
                    against,
                    speed,
                    force,
                },
                law,
            ),
        ): (usize, (&Contact, Law))| {
            let contact = against.map_or(name(position), |other| {
                format!("({} - {})", name(position), name(other))
            });
            let (expression, unit) = match law {
                Law::Viscous => (format!("{contact}'"), force / speed),
                Law::Dry => (format!("tanh({contact}'/{:.4e})", ROUNDING * speed), force),
                Law::Drag => (
                    format!("{contact}'*hypot({contact}', {:.4e})", ROUNDING * speed),
                    force / (speed * speed),
                ),
            };
            Friction {
                contact,
                term: self.term(expression, j, gain * unit, precision),
            }
        };
        indices
            .zip(parts)
            .filter(|&(j, _)| self.parameters()[j] != 0.0)
            .map(describe)
            .collect()
    }

    /// Whether some term can be infinite at a finite state.
    pub fn has_singular_terms(&self) -> bool {
        self.structure.terms.iter().any(Expr::is_singular)
    }

    /// For each velocity or particle in a formula, the parameter of its main kinetic term: its
    /// plain square, unless other terms in that velocity alone dwarf it.
    pub fn leading_masses(&self) -> Vec<usize> {
        let coordinates = self.coordinates();
        let terms = &self.structure.terms;
        let d = coordinates.d();
        let step = coordinates.particles.unwrap_or(1);
        let size = |j: usize| self.parameters()[j].abs();
        let leading = |i: usize| {
            let own = || {
                (0..terms.len()).filter(|&j| {
                    terms[j].uses(i..i + 1)
                        && !terms[j].uses(d..i)
                        && !terms[j].uses(i + step..2 * d)
                })
            };
            let largest = own().map(size).fold(0.0, f64::max);
            own().find(|&j| size(j) >= DWARFED * largest)
        };
        (d..2 * d)
            .step_by(step)
            .filter(|_| coordinates.rates.is_some())
            .filter_map(leading)
            .collect()
    }

    /// The parameter to hold still in a formula with velocities, whose overall scale is free.
    pub fn gauge(&self) -> Option<usize> {
        self.leading_masses().first().copied()
    }

    /// Scales a formula with velocities so that the coefficient of [`gauge`](Self::gauge) is ±½.
    pub fn fix_gauge(&mut self) {
        if let Some(j) = self.gauge() {
            let factor = 0.5 / (self.scaled_terms()[j].unit * self.parameters()[j]).abs();
            self.set_parameters(
                &self
                    .parameters()
                    .iter()
                    .map(|x| x * factor)
                    .collect::<Vec<_>>(),
            );
        }
    }

    /// The formula without the terms for which `keep` is false. Friction always stays.
    pub fn pruned(&self, keep: &[bool]) -> Result<Self, Error> {
        let terms = self
            .scaled_terms()
            .iter()
            .zip(keep)
            .filter(|(_, keep)| **keep)
            .map(|(term, _)| term.clone())
            .collect();
        let kept = (0..keep.len()).filter(|&j| keep[j] || self.roles()[j] != Role::Term);
        let parameters: Vec<f64> = kept.map(|j| self.parameters()[j]).collect();
        let blueprint = Blueprint {
            form: Form::Formula { terms },
            ..self.structure.blueprint.clone()
        };
        Ok(Self::assemble(Structure::new(blueprint)?, &parameters))
    }
}
