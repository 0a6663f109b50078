//! A fitted formula and its friction, in the user's names and units.

mod forces;
mod inner;

pub use forces::{Action, Push};
use hamfit_expr::{Expr, Style};

use crate::blueprint::ForceKind;
use crate::structure::friction::{Contact, LAWS, Law, ROUNDING, contacts};
use crate::{Model, Precision, Role};

/// A parameter of order one is printed at least this finely. Terms can cancel, so their errors say
/// nothing about the digits that they need; with these, the printed formula follows the model to 1e-4
/// for several periods.
const RESOLUTION: f64 = 1e-5;
/// It is also printed to this share of its standard error, which gives the error two digits.
const SHARE_OF_ERROR: f64 = 0.1;
/// More digits than this are rounding.
const MOST_DIGITS: f64 = 15.0;
/// The digits of an [outline](Model::outline).
const OUTLINE_DIGITS: usize = 4;

/// One term of a fitted formula, in the user's names and units.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Term {
    /// The expression, such as `q1^2*q2`.
    pub expression: String,
    /// The factor on it.
    pub coefficient: f64,
    /// The standard error of the factor, if the fit gave one and the data determine it.
    /// It is zero for the factor that fixes
    /// the scale of the energy.
    pub standard_error: Option<f64>,
}

impl Term {
    /// For the crates of this workspace alone.
    #[doc(hidden)]
    pub fn new(expression: String, coefficient: f64, standard_error: Option<f64>) -> Self {
        Self {
            expression,
            coefficient,
            standard_error,
        }
    }
}

/// One part of the friction: the force −`coefficient` × `expression` on a contact.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Friction {
    /// The significant digits that its coefficient needs.
    pub digits: usize,
    /// The position, or difference of positions, that it acts on.
    pub contact: String,
    /// The law, in which a prime marks the rate of change.
    pub term: Term,
}

/// A value from which a formula measures a coordinate.
#[derive(Debug, Clone, PartialEq)]
pub struct FittedOrigin {
    /// The coordinate's place in the state.
    pub coordinate: usize,
    /// The value.
    pub value: f64,
    /// Its standard error, if the data determine it.
    pub standard_error: Option<f64>,
    /// The significant digits that it needs.
    pub digits: usize,
}

/// A constant mass of a formula: over the first, unless an input fixes the scale.
#[derive(Debug, Clone, PartialEq)]
pub struct Mass {
    /// The place in the state of its position, or of its particle's first.
    pub position: usize,
    /// Its value.
    pub value: f64,
    /// Its standard error, if the data determine it.
    pub standard_error: Option<f64>,
}

/// The significant digits that show `value` to `resolution`.
fn digits(value: f64, resolution: f64) -> usize {
    (value.abs().log10().floor() - resolution.log10().floor() + 1.0).clamp(2.0, MOST_DIGITS)
        as usize
}

fn rounded(value: f64, digits: usize) -> f64 {
    format!("{value:.*e}", digits - 1).parse().unwrap_or(value)
}

impl Model {
    pub(crate) fn term(
        &self,
        expression: String,
        j: usize,
        unit: f64,
        precision: Option<&Precision>,
    ) -> Term {
        let standard_error = precision
            .and_then(|precision| precision.parameter_error(j))
            .map(|error| unit * error);
        Term {
            expression,
            coefficient: unit * self.parameters()[j],
            standard_error,
        }
    }

    /// How finely parameter `j` is printed.
    fn resolution(&self, j: usize, precision: Option<&Precision>) -> f64 {
        let error = precision
            .and_then(|precision| precision.parameter_error(j))
            .filter(|&error| error > 0.0);
        error.map_or(RESOLUTION, |error| RESOLUTION.min(SHARE_OF_ERROR * error))
    }

    /// The significant digits that the coefficient of each term needs.
    pub fn digits(&self, precision: Option<&Precision>) -> Vec<usize> {
        let terms = self.structure.blueprint.form.terms().iter().enumerate();
        terms
            .map(|(j, term)| {
                digits(
                    term.unit * self.parameters()[j],
                    term.unit * self.resolution(j, precision),
                )
            })
            .collect()
    }

    /// The fitted origins of a formula.
    pub fn origins(&self, precision: Option<&Precision>) -> Vec<FittedOrigin> {
        let form = &self.structure.blueprint.form;
        let mut origins = Vec::new();
        for (j, origin) in (form.terms().len()..).zip(form.origins()) {
            let spread = self.scaling().spread[origin.coordinate];
            let shift = self.term(String::new(), j, spread, precision);
            let value = origin.anchor + shift.coefficient;
            let digits = digits(value, spread * self.resolution(j, precision));
            origins.push(FittedOrigin {
                coordinate: origin.coordinate,
                value,
                standard_error: shift.standard_error,
                digits,
            });
        }
        origins
    }

    /// The terms with their origins and inner constants written in. `digits` gives the digits of each from those that it needs.
    pub(crate) fn expressions(
        &self,
        precision: Option<&Precision>,
        digits: impl Fn(usize) -> usize,
    ) -> Vec<Expr> {
        let mut offsets = vec![0.0; self.coordinates().variables().len()];
        for origin in self.origins(precision) {
            offsets[origin.coordinate] = rounded(origin.value, digits(origin.digits));
        }
        let inner = self.rounded_inner(precision, digits);
        let terms = self
            .structure
            .terms
            .iter()
            .zip(self.structure.blueprint.form.terms());
        terms
            .map(|(expr, scaled)| {
                if scaled.is_shifted {
                    expr.shifted(&offsets)
                } else {
                    self.with_inner(expr, inner.clone())
                }
            })
            .collect()
    }

    /// The terms of H. A network has none.
    pub fn terms(&self, precision: Option<&Precision>) -> Vec<Term> {
        let mut terms = Vec::new();
        for (j, expr) in self
            .expressions(precision, |digits| digits)
            .iter()
            .enumerate()
        {
            let unit = self.structure.blueprint.form.terms()[j].unit;
            terms.push(self.term(
                expr.text(Style::Plain, &self.coordinates().variables()),
                j,
                unit,
                precision,
            ));
        }
        terms
    }

    /// Their number.
    pub fn term_count(&self) -> usize {
        self.structure.blueprint.form.terms().len()
    }

    /// A formula on one line, to a few digits and without its friction.
    pub fn outline(&self) -> String {
        let expressions = self.expressions(None, |digits| digits.saturating_sub(2).max(2));
        let mut text = String::new();
        for (term, expr) in self.terms(None).iter().zip(expressions) {
            text += match (text.is_empty(), term.coefficient < 0.0) {
                (true, false) => "",
                (true, true) => "-",
                (false, false) => " + ",
                (false, true) => " - ",
            };
            text += &format!(
                "{:?}*{}",
                rounded(term.coefficient.abs(), OUTLINE_DIGITS),
                expr.text(Style::Plain, &self.coordinates().variables())
            );
        }
        let mut state = String::new();
        for Push { position, term, .. } in self.pushes(Action::Rate, 1.0, None) {
            if position != state {
                text += &format!(
                    "{}d{position}/dt =",
                    if text.is_empty() { "" } else { ", " }
                );
                state = position;
            }
            let sign = if term.coefficient < 0.0 { '-' } else { '+' };
            text += &format!(
                " {sign} {:?}*{}",
                rounded(term.coefficient.abs(), OUTLINE_DIGITS),
                term.expression
            );
        }
        for constant in self.named_constants(None) {
            text += &format!(
                ", {} = {:?}",
                constant.name,
                rounded(constant.value, OUTLINE_DIGITS)
            );
        }
        text
    }

    /// The constant masses of a formula with velocities, over the first.
    pub fn masses(&self, precision: Option<&Precision>) -> Vec<Mass> {
        let d = self.coordinates().d();
        let Some(rates) = &self.coordinates().rates else {
            return Vec::new();
        };
        let terms = self.terms(precision);
        let mut masses = Vec::new();
        let mut first = self.is_scaled_by_input().then_some(0.5);
        for j in self
            .leading_masses()
            .into_iter()
            .filter(|&j| self.structure.terms[j].is_sum_of_squares())
        {
            let Some(position) = (0..d).find(|i| self.structure.terms[j].uses(d + i..d + i + 1))
            else {
                continue;
            };
            let unit = *first.get_or_insert(terms[j].coefficient / rates[position].powi(2))
                * rates[position].powi(2);
            // A mass that is held still, other than the first, belongs to a subsystem with a scale of its own.
            let error = terms[j]
                .standard_error
                .filter(|&error| error > 0.0 || masses.is_empty());
            masses.push(Mass {
                position,
                value: terms[j].coefficient / unit,
                standard_error: error.map(|error| error / unit),
            });
        }
        masses
    }

    /// The parts of the friction that are not zero.
    pub(crate) fn friction_parts(&self) -> Vec<FrictionPart> {
        let contacts = contacts(self.coordinates(), self.scaling());
        let slots = contacts
            .into_iter()
            .flat_map(|contact| LAWS.map(|law| (contact, law)));
        let parameters = (0..self.roles().len()).filter(|&j| self.roles()[j] == Role::Friction);
        let parts = parameters
            .zip(slots)
            .map(|(parameter, (contact, law))| FrictionPart {
                parameter,
                contact,
                law,
            });
        parts
            .filter(|part| self.parameters()[part.parameter] != 0.0)
            .collect()
    }

    /// The parts of the friction that are not zero, for an energy that is `gain` times the model's.
    pub fn friction(&self, gain: f64, precision: Option<&Precision>) -> Vec<Friction> {
        let name = |i: usize| Expr::Variable(i).text(Style::Plain, &self.coordinates().names);
        let contact_name = |position: usize, against: Option<usize>| {
            against.map_or(name(position), |other| {
                format!("({} - {})", name(position), name(other))
            })
        };
        let describe = |part: &FrictionPart| {
            let Contact {
                position,
                against,
                speed,
                ..
            } = part.contact;
            let contact = contact_name(position, against);
            let expression = match part.law {
                Law::Viscous => format!("{contact}'"),
                Law::Dry => format!("tanh({contact}'/{:.4e})", ROUNDING * speed),
                Law::Drag => format!("{contact}'*hypot({contact}', {:.4e})", ROUNDING * speed),
            };
            let unit = gain * part.contact.unit(part.law);
            let term = self.term(expression, part.parameter, unit, precision);
            Friction {
                digits: digits(
                    term.coefficient,
                    unit * self.resolution(part.parameter, precision),
                ),
                contact,
                term,
            }
        };
        let mut friction: Vec<Friction> = self.friction_parts().iter().map(describe).collect();
        for part in self.listed_forces(&[ForceKind::Friction], precision) {
            let Push { term, digits, .. } = self.push(&part, gain, precision);
            let contact = contact_name(part.term.position, part.term.against);
            friction.push(Friction {
                digits,
                contact,
                term,
            });
        }
        friction
    }
}

/// One law of friction on one contact.
pub(crate) struct FrictionPart {
    pub(crate) parameter: usize,
    pub(crate) contact: Contact,
    pub(crate) law: Law,
}
