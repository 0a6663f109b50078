//! A function U(r) of the distance, and the pairs that share it. All of this is part of the model file's format.

use hamfit_expr::{Expr, Style};
use serde::{Deserialize, Serialize};

use crate::{Error, Spline};

/// An expression in the distance `r`, and perhaps in a rate `s` that is fitted too.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Shape(pub(crate) Expr);

fn variables() -> [String; 2] {
    ["r", "s"].map(str::to_owned)
}

impl Shape {
    /// Reads an expression in `r` alone.
    pub fn of_distance(text: &str) -> Result<Self, Error> {
        let expr = Expr::parse(text, &variables()[..1])
            .map_err(|error| Error(format!("pair term `{text}`: {error}")))?;
        if !expr.uses(0..1) {
            return Err(Error(format!(
                "pair term `{text}` does not depend on the distance; write it in `r`"
            )));
        }
        Ok(Self(expr))
    }

    /// Whether it holds the rate.
    pub fn has_rate(&self) -> bool {
        self.0.uses(1..2)
    }
}

impl TryFrom<String> for Shape {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        Expr::parse(&text, &variables())
            .map(Self)
            .map_err(|error| Error(error.to_string()))
    }
}

impl From<Shape> for String {
    fn from(shape: Shape) -> Self {
        shape.0.write(Style::Plain, &variables())
    }
}

/// c φ(r; s).
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Term {
    /// φ.
    pub shape: Shape,
    /// c.
    pub coefficient: f64,
    /// s, if φ holds it.
    pub rate: f64,
}

impl Term {
    /// φ with the value of its rate, as an expression in variable 0.
    pub fn expr(&self) -> Expr {
        self.shape.0.substituted(&|i| {
            if i == 0 {
                Expr::Variable(0)
            } else {
                Expr::Number(self.rate)
            }
        })
    }
}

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
        let rates = self
            .terms()
            .iter()
            .filter(|term| term.shape.has_rate())
            .count();
        self.coefficient_count() + rates + usize::from(self.cutoff.is_some())
    }

    /// The coefficients, the rates and the cutoff.
    pub fn parameters_mut(&mut self) -> Vec<&mut f64> {
        let mut parameters = Vec::new();
        let mut rates = Vec::new();
        match &mut self.form {
            Form::Formula(terms) => {
                for Term {
                    shape,
                    coefficient,
                    rate,
                } in terms
                {
                    parameters.push(coefficient);
                    rates.extend(shape.has_rate().then_some(rate));
                }
            }
            Form::Spline(spline) => parameters.extend(&mut spline.coefficients),
        }
        parameters.extend(rates);
        parameters.extend(self.cutoff.as_mut().map(|cutoff| &mut cutoff.radius));
        parameters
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
        free
    }

    pub(crate) fn is_sound(&self) -> bool {
        let is_formed = match &self.form {
            Form::Formula(_) => true,
            Form::Spline(spline) => {
                spline.intervals() > 0 && 0.0 < spline.low && spline.low < spline.high
            }
        };
        is_formed && self.range() > 0.0
    }
}
