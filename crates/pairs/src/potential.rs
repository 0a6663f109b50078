//! A function U(r) of the distance, and the pairs that share it. All of this is part of the model file's format.

use serde::{Deserialize, Serialize};

use crate::{Constant, Spline, Term};

/// What U is.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Form {
    /// A sum of terms.
    Formula(Vec<Term>),
    /// A curve of no given form.
    Spline(Spline),
}

/// How the force F ends at the cutoff R. Either way the energy is shifted to zero there.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Edge {
    /// It jumps to zero.
    Sharp,
    /// It is F(r) − F(R) within. Only a formula can end so.
    Shifted,
}

/// The distance beyond which there is no force.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Cutoff {
    /// That distance.
    pub radius: f64,
    /// How the force ends.
    pub edge: Edge,
    /// Whether the user gave it.
    pub is_given: bool,
}

/// The pairs that share a potential.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Pairs {
    /// All of them.
    All,
    /// Those of a body of one of the first species with a body of one of the second. Both lists are sorted.
    Between(Vec<usize>, Vec<usize>),
}

impl Pairs {
    /// Whether bodies of the species `a` and `b` are such a pair.
    #[inline]
    pub fn holds(&self, a: usize, b: usize) -> bool {
        let Self::Between(first, second) = self else {
            return true;
        };
        let is = |a: usize, b: usize| {
            first.binary_search(&a).is_ok() && second.binary_search(&b).is_ok()
        };
        is(a, b) || is(b, a)
    }
}

/// One potential.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Potential {
    /// Who shares it.
    pub pairs: Pairs,
    /// What it is.
    pub form: Form,
    /// Where it ends.
    pub cutoff: Option<Cutoff>,
    /// Whether the user wrote it, so that no search may change its terms.
    pub is_own: bool,
}

impl Potential {
    /// The distance beyond which it does not act.
    pub fn range(&self) -> f64 {
        self.cutoff.map_or(f64::INFINITY, |cutoff| cutoff.radius)
    }

    /// The terms of a formula. A spline has none.
    pub fn terms(&self) -> &[Term] {
        match &self.form {
            Form::Formula(terms) => terms,
            Form::Spline(_) => &[],
        }
    }

    /// The number of its first parameters, in which it is linear.
    pub fn coefficient_count(&self) -> usize {
        match &self.form {
            Form::Formula(terms) => terms.len(),
            Form::Spline(spline) => spline.coefficients.len(),
        }
    }

    /// The number of all its parameters.
    pub fn parameter_count(&self) -> usize {
        let inner: usize = self.terms().iter().map(|term| term.inner().len()).sum();
        self.coefficient_count() + inner + usize::from(self.cutoff.is_some())
    }

    /// The coefficients, the parameters within each term, and the cutoff.
    pub fn parameters_mut(&mut self) -> Vec<&mut f64> {
        let mut parameters = Vec::new();
        let mut inner = Vec::new();
        match &mut self.form {
            Form::Formula(terms) => {
                for term in terms {
                    parameters.push(&mut term.coefficient);
                    inner.extend(term.shape.has_rate().then_some(&mut term.rate));
                    inner.extend(
                        term.constants
                            .iter_mut()
                            .map(|constant| &mut constant.value),
                    );
                }
            }
            Form::Spline(spline) => parameters.extend(&mut spline.coefficients),
        }
        parameters.extend(inner);
        parameters.extend(self.cutoff.as_mut().map(|cutoff| &mut cutoff.radius));
        parameters
    }

    /// The named constants of its terms, each with its place among its parameters.
    pub(crate) fn constants(&self) -> Vec<(usize, &Constant)> {
        let mut constants = Vec::new();
        let mut place = self.coefficient_count();
        for term in self.terms() {
            place += usize::from(term.shape.has_rate());
            constants.extend((place..).zip(&term.constants));
            place += term.constants.len();
        }
        constants
    }

    /// Those of its parameters that a fit can move. The place of a jump has no derivative.
    pub(crate) fn free(&self) -> Vec<usize> {
        let mut free: Vec<usize> = (0..self.parameter_count()).collect();
        if self
            .cutoff
            .is_some_and(|cutoff| cutoff.is_given || cutoff.edge == Edge::Sharp)
        {
            free.pop();
        }
        if let Form::Spline(spline) = &self.form {
            free.remove(spline.held());
        }
        free.retain(|&j| !self.terms().get(j).is_some_and(|term| term.is_whole));
        for (place, constant) in self.constants() {
            free.retain(|&j| j != place || !constant.is_fixed);
        }
        free
    }

    pub(crate) fn is_sound(&self) -> bool {
        let is_formed = match &self.form {
            Form::Formula(terms) => terms.iter().all(Term::is_sound),
            Form::Spline(spline) => {
                spline.intervals() > 0 && 0.0 < spline.low && spline.low < spline.high
            }
        };
        is_formed && self.range() > 0.0
    }
}
