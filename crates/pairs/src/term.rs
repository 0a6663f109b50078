//! One term c φ(r) of a potential. All of this is part of the model file's format.

use hamfit_expr::{Expr, Style};
use serde::{Deserialize, Serialize};

use crate::Error;

/// The most named constants in a term.
const MOST_CONSTANTS: usize = 32;
/// The variables of a shape: r, s, and from here on the constants.
pub(crate) const FIRST_CONSTANT: usize = 2;

/// An expression in the distance `r`, and perhaps in a rate `s` or in constants `k1`, `k2`, .. that are fitted too.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Shape(pub(crate) Expr);

fn variables() -> Vec<String> {
    let constants = (1..=MOST_CONSTANTS).map(|n| format!("k{n}"));
    ["r", "s"]
        .map(str::to_owned)
        .into_iter()
        .chain(constants)
        .collect()
}

impl Shape {
    /// Whether it holds the rate.
    pub fn has_rate(&self) -> bool {
        self.0.uses(1..FIRST_CONSTANT)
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

/// A number that the user named.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Constant {
    /// Its name. Terms that hold the same name share the constant.
    pub name: String,
    /// Its value.
    pub value: f64,
    /// The least value that it may take.
    pub min: Option<f64>,
    /// The greatest.
    pub max: Option<f64>,
    /// Whether it is known.
    pub is_fixed: bool,
}

impl Constant {
    /// The least and the greatest value that it may take.
    pub fn bounds(&self) -> [f64; 2] {
        [
            self.min.unwrap_or(f64::NEG_INFINITY),
            self.max.unwrap_or(f64::INFINITY),
        ]
    }
}

/// c φ(r; s, k).
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Term {
    /// φ.
    pub shape: Shape,
    /// c.
    pub coefficient: f64,
    /// s, if φ holds it.
    pub rate: f64,
    /// k.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub constants: Vec<Constant>,
    /// Whether φ is a whole energy as the user wrote it. Then c only converts its unit, and is not fitted.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_whole: bool,
}

impl Term {
    /// The term of this `shape`, with a coefficient of zero.
    pub fn new(shape: Shape, rate: f64) -> Self {
        Self {
            shape,
            coefficient: 0.0,
            rate,
            constants: Vec::new(),
            is_whole: false,
        }
    }

    /// Reads an expression in `r` and any of the `constants`. Its coefficient is zero.
    pub fn parse(text: &str, constants: &[Constant]) -> Result<Self, Error> {
        let refuse =
            |problem: &dyn std::fmt::Display| Error(format!("pair term `{text}`: {problem}"));
        let mentioned = Expr::names_in(text);
        let mut constants = constants.to_vec();
        constants.retain(|constant| mentioned.contains(&constant.name));
        if constants.len() > MOST_CONSTANTS {
            return Err(refuse(&format!(
                "it has more than {MOST_CONSTANTS} constants; write numbers for some"
            )));
        }
        let mut names = vec!["r".to_owned()];
        names.extend(constants.iter().map(|constant| constant.name.clone()));
        let expr = Expr::parse(text, &names).map_err(|error| refuse(&error))?;
        if !expr.uses(0..1) {
            return Err(refuse(
                &"it does not depend on the distance; write it in `r`",
            ));
        }
        let variable = |i: usize| Expr::Variable(if i == 0 { 0 } else { FIRST_CONSTANT + i - 1 });
        Ok(Self {
            constants,
            ..Self::new(Shape(expr.substituted(&variable)), 0.0)
        })
    }

    /// The variables of φ that stand for parameters.
    pub(crate) fn inner(&self) -> Vec<usize> {
        let rate = self.shape.has_rate().then_some(1);
        rate.into_iter()
            .chain((FIRST_CONSTANT..).take(self.constants.len()))
            .collect()
    }

    /// The value of each variable of φ after r.
    pub(crate) fn values(&self) -> Vec<f64> {
        let constants = self.constants.iter().map(|constant| constant.value);
        [self.rate].into_iter().chain(constants).collect()
    }

    /// φ with the values of its parameters, as an expression in variable 0.
    pub fn expr(&self) -> Expr {
        let values = self.values();
        self.shape.0.substituted(&|i| {
            if i == 0 {
                Expr::Variable(0)
            } else {
                Expr::Number(values[i - 1])
            }
        })
    }

    /// φ with the names of its parameters.
    pub fn text(&self) -> String {
        let mut names = variables()[..FIRST_CONSTANT].to_vec();
        names.extend(self.constants.iter().map(|constant| constant.name.clone()));
        self.shape.0.write(Style::Plain, &names)
    }

    /// Whether it has every constant that φ holds.
    pub(crate) fn is_sound(&self) -> bool {
        let is_ordered = |constant: &Constant| constant.bounds().is_sorted();
        !self
            .shape
            .0
            .uses(FIRST_CONSTANT + self.constants.len()..usize::MAX)
            && self.constants.iter().all(is_ordered)
    }
}
