//! The forces of a fitted model, in the user's names.

use hamfit_expr::Style;

use super::Term;
use crate::model::ForcePart;
use crate::{Model, Precision, Role};

/// The force `term` on a position, from the inputs.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Push {
    /// The position that it acts on.
    pub position: String,
    /// Its coefficient and expression.
    pub term: Term,
}

impl Model {
    /// `part` in the user's names, in which a prime marks a rate, for an energy that is `gain` times the model's.
    pub(crate) fn force_term(
        &self,
        part: &ForcePart<'_>,
        gain: f64,
        precision: Option<&Precision>,
    ) -> Term {
        /// Stands for a prime while the expression is written, since no name may hold one.
        const PRIME: &str = "__prime";
        let d = self.coordinates().d();
        let mut names = self.coordinates().variables();
        for i in 0..d {
            names[d + i] = format!("{}{PRIME}", names[i]);
        }
        let text = part
            .expr
            .text(Style::Plain, &names)
            .replace(&format!("{PRIME}`"), "`'")
            .replace(PRIME, "'");
        self.term(text, part.parameter, gain * part.term.unit, precision)
    }

    /// Those that are worth listing. A network has all that vary, and shuts off what the data do not call for.
    pub(crate) fn listed_forces(
        &self,
        is_friction: bool,
        precision: Option<&Precision>,
    ) -> Vec<ForcePart<'_>> {
        /// A weight is shut off if it is below this, or below this many times its error.
        const NEGLIGIBLE: f64 = 1e-5;
        const SIGNIFICANT: f64 = 2.0;
        let is_listed = |j: usize| {
            let error = precision
                .and_then(|precision| precision.parameter_error(j))
                .unwrap_or(0.0);
            !matches!(self.roles()[j], Role::Weight(_))
                || self.parameters()[j].abs() > NEGLIGIBLE.max(SIGNIFICANT * error)
        };
        self.force_parts(is_friction)
            .into_iter()
            .filter(|part| is_listed(part.parameter))
            .collect()
    }

    /// The forces of the inputs, for an energy that is `gain` times the model's.
    pub fn pushes(&self, gain: f64, precision: Option<&Precision>) -> Vec<Push> {
        let push = |part: &ForcePart<'_>| Push {
            position: self.coordinates().names[part.term.position].clone(),
            term: self.force_term(part, gain, precision),
        };
        self.listed_forces(false, precision)
            .iter()
            .map(push)
            .collect()
    }
}
