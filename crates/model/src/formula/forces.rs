//! The forces of a fitted model and the rates of its states without inertia, in the user's names.

use hamfit_expr::Style;

use super::Term;
use crate::blueprint::ForceKind;
use crate::model::ForcePart;
use crate::{Model, Precision, Role};

/// A `term` that belongs to one coordinate.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Push {
    /// The position that it acts on, or the state whose rate it is a part of.
    pub position: String,
    /// Its coefficient and expression.
    pub term: Term,
    /// The significant digits that the coefficient needs.
    pub digits: usize,
}

/// What a [`Push`] is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Action {
    /// The force of an input or of a state without inertia, or a constant one.
    Force,
    /// A force along the velocity, which feeds the motion.
    Feed,
    /// A term A(q)·dq/dt of the Lagrangian, whose force does no work.
    Gyroscopic,
    /// A term of the rate of change of a state without inertia.
    Rate,
}

impl Action {
    pub(crate) fn kinds(self) -> &'static [ForceKind] {
        match self {
            Self::Force => &[ForceKind::Gain, ForceKind::Push],
            Self::Feed => &[ForceKind::Feed],
            Self::Gyroscopic => &[ForceKind::Gyroscopic],
            Self::Rate => &[ForceKind::Rate],
        }
    }
}

impl Model {
    /// `part` in the user's names, in which a prime marks a rate, for an energy that is `gain` times the model's.
    pub(crate) fn push(
        &self,
        part: &ForcePart<'_>,
        gain: f64,
        precision: Option<&Precision>,
    ) -> Push {
        /// Stands for a prime while the expression is written, since no name may hold one.
        const PRIME: &str = "__prime";
        let d = self.coordinates().d();
        let mut names = self.coordinates().variables();
        let position = names[part.term.position].clone();
        for i in 0..d {
            names[d + i] = format!("{}{PRIME}", names[i]);
        }
        let text = self
            .with_inner(part.expr, self.shown_inner(precision))
            .text(Style::Plain, &names)
            .replace(&format!("{PRIME}`"), "`'")
            .replace(PRIME, "'");
        let gain = if part.term.kind == ForceKind::Rate {
            1.0
        } else {
            gain
        };
        let unit = gain * part.term.unit;
        let term = self.term(text, part.parameter, unit, precision);
        let resolution = unit * self.resolution(part.parameter, precision);
        Push {
            position,
            digits: super::digits(term.coefficient, resolution),
            term,
        }
    }

    /// Those of these `kinds` that are worth listing. A network has all that vary, and shuts off what the data do not call for.
    pub(crate) fn listed_forces(
        &self,
        kinds: &[ForceKind],
        precision: Option<&Precision>,
    ) -> Vec<ForcePart<'_>> {
        /// A weight is shut off if it is below this, or below this many times its error.
        const NEGLIGIBLE: f64 = 1e-5;
        const SIGNIFICANT: f64 = 2.0;
        let is_listed = |part: &ForcePart<'_>| {
            let j = part.parameter;
            let error = precision
                .and_then(|precision| precision.parameter_error(j))
                .unwrap_or(0.0);
            // The terms beside the network of a rate mean nothing without it.
            let is_clear = part.term.kind != ForceKind::Rate
                && self.parameters()[j].abs() > NEGLIGIBLE.max(SIGNIFICANT * error);
            !matches!(self.roles()[j], Role::Weight(_)) || is_clear
        };
        self.force_parts(kinds)
            .into_iter()
            .filter(is_listed)
            .collect()
    }

    /// Its terms of this `action`, for an energy that is `gain` times the model's.
    pub fn pushes(&self, action: Action, gain: f64, precision: Option<&Precision>) -> Vec<Push> {
        let mut parts = self.listed_forces(action.kinds(), precision);
        parts.sort_by_key(|part| part.term.position);
        parts
            .iter()
            .map(|part| self.push(part, gain, precision))
            .collect()
    }
}
