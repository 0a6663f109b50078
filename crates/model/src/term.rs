//! The expression of one term: how it is read and stored, how usual it is, and what its values show.

use hamfit_core::{Coordinates, States};
use hamfit_expr::{Context, Expr, Graph, Program};

use crate::Error;

/// An identity between values of a term holds if it is off by less than this share: rounding.
const IDENTITY_TOLERANCE: f64 = 1e-9;

/// Reads a term in which the coordinates go by `names`.
pub(crate) fn parse_term(text: &str, names: &[String]) -> Result<Expr, Error> {
    /// The characters of a term that an error repeats.
    const SHOWN: usize = 120;
    Expr::parse(text, names).map_err(|error| Error::Term {
        term: text.chars().take(SHOWN).collect(),
        problem: error.to_string(),
    })
}

/// The names of the coordinates in a model file.
pub(crate) fn stored_names(dim: usize) -> Vec<String> {
    (0..dim).map(|i| format!("y{i}")).collect()
}

/// The number of monomials up to `degree`, the constant among them.
pub(crate) fn monomial_count(variables: usize, degree: usize) -> f64 {
    (1..=variables)
        .map(|i| (degree as f64 + i as f64) / i as f64)
        .product()
}

/// The factors of each product of 1 to `degree` of the rising `variables`, the shortest first.
pub(crate) fn products_of(variables: &[usize], degree: usize) -> Vec<Vec<usize>> {
    let mut all = Vec::new();
    let mut level: Vec<Vec<usize>> = vec![Vec::new()];
    for _ in 0..degree {
        let mut next = Vec::new();
        for factors in &level {
            for &i in variables.iter().filter(|&i| Some(i) >= factors.last()) {
                next.push([factors.as_slice(), &[i]].concat());
            }
        }
        all.extend(next.iter().cloned());
        level = next;
    }
    all
}

/// How usual a term is. Of two laws that fit alike, the one with the plainer terms wins.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Rank {
    /// Constant masses, springs, gravity, viscous friction, and the user's own terms.
    Basic,
    /// Linear couplings, powers of one coordinate, and other friction.
    Common,
    /// Any other part of the potential.
    Unusual,
    /// The masses of linked arms and of polar coordinates, and constant ones off the diagonal.
    Geometric,
    /// Any other varying mass.
    Exotic,
}

/// A power of a parameter of the run.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Setting {
    pub(crate) variable: usize,
    pub(crate) power: i8,
}

/// The powers in which masses and lengths enter mechanics, for each parameter.
pub(crate) fn settings(coordinates: &Coordinates) -> Vec<Setting> {
    let variables = (coordinates.names.len()..).take(coordinates.signals.parameters.len());
    variables
        .flat_map(|variable| [1, -1, 2, -2].map(|power| Setting { variable, power }))
        .collect()
}

impl Setting {
    /// The product `text` times it.
    pub(crate) fn times(self, text: &str) -> String {
        let operator = if self.power > 0 { '*' } else { '/' };
        let power = if self.power.abs() > 1 {
            format!("^{}", self.power.abs())
        } else {
            String::new()
        };
        format!("{text}{operator}y{}{power}", self.variable)
    }

    /// Whether it is positive throughout `sample`.
    pub(crate) fn is_positive(self, sample: &States) -> bool {
        sample
            .row(self.variable)
            .iter()
            .all(|x| x.powi(self.power.into()) > 0.0)
    }
}

/// The value and gradient of a term.
pub(crate) fn jet(expr: &Expr, states: &States) -> States {
    let mut graph = Graph::default();
    let y = graph.inputs(0..states.dim());
    let value = expr.lower(&mut graph, &y);
    let outputs = [vec![value], graph.gradient(value, &y)].concat();
    let mut out = States::default();
    Program::compile(&graph, &outputs).run(Context::empty(), states, None, &mut out);
    out
}

/// E(q, a v + b w), where w is the velocity of another state of `sample`, which has `d` positions.
fn at_velocity(expr: &Expr, sample: &States, d: usize, a: f64, b: f64) -> Vec<f64> {
    let len = sample.len();
    let entry = |i: usize, k: usize| {
        let row = sample.row(i);
        if (d..2 * d).contains(&i) {
            a * row[k] + b * row[len - 1 - k]
        } else {
            row[k]
        }
    };
    jet(expr, &States::from_fn(sample.dim(), len, entry))
        .row(0)
        .to_vec()
}

fn largest(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |most, x| x.abs().max(most))
}

pub(crate) fn vanishes_at_rest(expr: &Expr, sample: &States, d: usize) -> bool {
    let [still, moving] = [0.0, 1.0].map(|a| largest(&at_velocity(expr, sample, d, a, 0.0)));
    still <= IDENTITY_TOLERANCE * moving
}

/// Whether K(v + w) + K(v − w) = 2 K(v) + 2 K(w) for K(v) = E(q, v) − E(q, 0), which holds just for quadratic forms.
pub(crate) fn is_quadratic_in_velocity(expr: &Expr, sample: &States, d: usize) -> bool {
    let [sum, difference, v, w, still] =
        [(1.0, 1.0), (1.0, -1.0), (1.0, 0.0), (0.0, 1.0), (0.0, 0.0)]
            .map(|(a, b)| at_velocity(expr, sample, d, a, b));
    let size = largest(&v);
    (0..sample.len()).all(|k| {
        (sum[k] + difference[k] - 2.0 * (v[k] + w[k] - still[k])).abs() <= IDENTITY_TOLERANCE * size
    })
}
