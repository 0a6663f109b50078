//! The candidate terms of a formula.

use hamfit_core::{Angle, Distance, States};
use hamfit_expr::{Context, Expr, Graph, Program, Style};

use crate::blueprint::{ScaledTerm, check_term_count, parse_term, stored_names};
use crate::{Coordinates, Error, Scaling};

/// Without a given degree, the highest up to 4 is taken that yields no more monomials than this.
const COMFORTABLE: f64 = 250.0;
/// Up to this many angles, every two are combined. Among more, only neighbours are.
const FEW_ANGLES: usize = 4;
/// The states at which the size of a term is measured. It need only be right to a few percent.
const SIZING_STATES: usize = 256;
/// An identity between values of a term holds if it is off by less than this share: rounding.
const IDENTITY_TOLERANCE: f64 = 1e-9;

/// Which terms a formula may use.
#[derive(Debug, Clone, PartialEq)]
pub struct Dictionary {
    /// Whether the built-in terms are offered. Plain kinetic terms always are, given velocities.
    pub built_in: bool,
    /// The highest degree of the monomials.
    pub degree: Option<usize>,
    /// The user's terms, in the names of the columns.
    pub extra: Vec<String>,
}

impl Default for Dictionary {
    fn default() -> Self {
        Self {
            built_in: true,
            degree: None,
            extra: Vec::new(),
        }
    }
}

/// The number of monomials up to `degree`, the constant among them.
fn monomial_count(variables: usize, degree: usize) -> f64 {
    (1..=variables)
        .map(|i| (degree as f64 + i as f64) / i as f64)
        .product()
}

/// The monomials of degree 1 to `degree`, lowest first.
fn monomials(variables: &[usize], degree: usize) -> Vec<String> {
    let (mut all, mut level): (Vec<Vec<usize>>, Vec<Vec<usize>>) = (Vec::new(), vec![Vec::new()]);
    for _ in 0..degree {
        let extend = |low: &Vec<usize>| {
            let later = variables.iter().filter(|&i| Some(i) >= low.last());
            later
                .map(|&i| [low.as_slice(), &[i]].concat())
                .collect::<Vec<_>>()
        };
        level = level.iter().flat_map(extend).collect();
        all.extend(level.iter().cloned());
        if level.is_empty() {
            break;
        }
    }
    let power = |same: &[usize]| {
        if same.len() == 1 {
            format!("y{}", same[0])
        } else {
            format!("y{}^{}", same[0], same.len())
        }
    };
    all.iter()
        .map(|factors| {
            factors
                .chunk_by(|a, b| a == b)
                .map(power)
                .collect::<Vec<_>>()
                .join("*")
        })
        .collect()
}

fn products(left: &[String], right: &[String]) -> Vec<String> {
    left.iter()
        .flat_map(|a| right.iter().map(move |b| format!("{a}*{b}")))
        .collect()
}

/// Cosines and sines of each angle and of the differences and sums of two; then those of doubled angles.
fn waves(coordinates: &Coordinates) -> (Vec<String>, Vec<String>) {
    let in_radians = |Angle {
                          position: i,
                          radians,
                      }| {
        if radians == 1.0 {
            format!("y{i}")
        } else {
            format!("{radians}*y{i}")
        }
    };
    let angles: Vec<String> = coordinates.angles().into_iter().map(in_radians).collect();
    let mut first = angles.clone();
    for (n, a) in angles.iter().enumerate() {
        let partners = angles[n + 1..].iter().take(if angles.len() > FEW_ANGLES {
            1
        } else {
            FEW_ANGLES - 1
        });
        first.extend(partners.flat_map(|b| [format!("{a} - {b}"), format!("{a} + {b}")]));
    }
    let both = |phase: String| [format!("cos({phase})"), format!("sin({phase})")];
    (
        first.into_iter().flat_map(both).collect(),
        angles
            .iter()
            .map(|a| format!("2*{a}"))
            .flat_map(both)
            .collect(),
    )
}

/// 1/r, 1/r², 1/r³ and r, for each distance.
fn radial(coordinates: &Coordinates) -> Vec<String> {
    let powers = |Distance { from: a, to: b }| {
        let gap = |i: usize| {
            b.map_or(format!("y{}^2", a + i), |b| {
                format!("(y{} - y{})^2", a + i, b + i)
            })
        };
        let square = (0..coordinates.particles.unwrap_or(0))
            .map(gap)
            .collect::<Vec<_>>()
            .join(" + ");
        [
            format!("1/sqrt({square})"),
            format!("1/({square})"),
            format!("1/sqrt({square})^3"),
            format!("sqrt({square})"),
        ]
    };
    coordinates
        .distances()
        .into_iter()
        .flat_map(powers)
        .collect()
}

impl Dictionary {
    /// The built-in terms as stored text, after the kinetic terms that make M diagonal, whose
    /// number is returned too.
    fn candidates(&self, coordinates: &Coordinates) -> Result<(Vec<String>, usize), Error> {
        let d = coordinates.d();
        let mechanical = coordinates.rates.is_some();
        let speeds: Vec<usize> = (d..if mechanical { 2 * d } else { d }).collect();
        let squares = |axes: &[usize]| {
            axes.iter()
                .map(|i| format!("y{i}^2"))
                .collect::<Vec<_>>()
                .join(" + ")
        };
        let mut terms: Vec<String> = speeds
            .chunks(coordinates.particles.unwrap_or(1))
            .map(squares)
            .collect();
        let diagonal = terms.len();
        if !self.built_in {
            return Ok((terms, diagonal));
        }

        let last = if mechanical { d } else { 2 * d };
        let plain: Vec<usize> = (0..last)
            .filter(|&i| i >= d || coordinates.periods[i].is_none())
            .collect();
        let highest = if coordinates.particles.is_some() {
            2
        } else {
            4
        };
        let affordable = (3..=highest)
            .rev()
            .find(|&degree| monomial_count(plain.len(), degree) <= COMFORTABLE);
        let degree = self.degree.or(affordable).unwrap_or(2);
        check_term_count(monomial_count(plain.len(), degree).round() as usize)?;

        let (first, second) = waves(coordinates);
        let low = monomials(&plain, degree.min(2));
        terms.extend(
            [
                radial(coordinates),
                first.clone(),
                second,
                monomials(&plain, degree),
                products(&low, &first),
            ]
            .concat(),
        );
        if mechanical && coordinates.particles.is_none() {
            let pairs = &monomials(&speeds, 2)[d..];
            terms.extend(pairs.iter().filter(|pair| pair.contains('*')).cloned());
            let varying = products(pairs, &[first, low].concat());
            if varying.len() as f64 <= 2.0 * COMFORTABLE {
                terms.extend(varying);
            }
        }
        Ok((terms, diagonal))
    }

    /// Every usable term, with the initial value of its parameter.
    pub(crate) fn terms(
        &self,
        coordinates: &Coordinates,
        scaling: &Scaling,
        sample: &States,
    ) -> Result<Vec<(ScaledTerm, f64)>, Error> {
        let dim = sample.dim();
        let stored = stored_names(sample.dim());
        let (built_in, diagonal) = self.candidates(coordinates)?;
        check_term_count(built_in.len() + self.extra.len())?;
        let sample = States::from_fn(dim, sample.len().min(SIZING_STATES), |i, k| {
            sample.row(i)[k * sample.len() / sample.len().min(SIZING_STATES)]
        });

        let mut terms: Vec<(ScaledTerm, f64)> = Vec::new();
        let mut add = |expr: &Expr, unit: f64, initial: f64| {
            let text = expr.text(Style::Plain, &stored);
            if terms.iter().all(|(known, _)| known.text != text) {
                terms.push((ScaledTerm { text, unit }, initial));
            }
        };
        for (n, text) in built_in.iter().enumerate() {
            let expr = parse_term(text, &stored)?;
            // A term that is constant or singular on this data cannot be fitted.
            if let Some(unit) = unit(&expr, scaling, &sample) {
                let spread = || scaling.spread[dim / 2 + n * coordinates.particles.unwrap_or(1)];
                add(
                    &expr,
                    unit,
                    if n < diagonal {
                        scaling.energy / (2.0 * spread().powi(2) * unit)
                    } else {
                        0.0
                    },
                );
            }
        }
        for text in &self.extra {
            let refuse = |problem: &str| Error::Term {
                term: text.clone(),
                problem: problem.to_owned(),
            };
            let expr = parse_term(text, &coordinates.names)?;
            let unit = unit(&expr, scaling, &sample).ok_or_else(|| {
                refuse("it is constant, infinite or undefined on the data; change or remove it")
            })?;
            if coordinates.rates.is_some()
                && expr.uses(dim / 2..dim)
                && !is_quadratic_in_velocity(&expr, &sample)
            {
                return Err(refuse(
                    "a term must hold no velocity, or be quadratic in the velocities",
                ));
            }
            add(&expr, unit, 0.0);
        }
        Ok(terms)
    }
}

/// The value and gradient of a term.
fn jet(expr: &Expr, states: &States) -> States {
    let mut graph = Graph::default();
    let mut out = States::default();
    let y = graph.inputs(0..states.dim());
    let value = expr.lower(&mut graph, &y);
    let outputs = [vec![value], graph.gradient(value, &y)].concat();
    Program::compile(&graph, &outputs).run(Context::empty(), states, None, &mut out);
    out
}

/// The coefficient at which a term moves the state at its typical rate.
fn unit(expr: &Expr, scaling: &Scaling, sample: &States) -> Option<f64> {
    let jet = jet(expr, sample);
    let squares = (0..sample.dim()).flat_map(|i| {
        jet.row(1 + i)
            .iter()
            .map(move |slope| (slope * scaling.spread[i]).powi(2))
    });
    let unit = scaling.energy / (squares.sum::<f64>() / sample.len() as f64).sqrt();
    (unit.is_normal() && jet.is_finite()).then_some(unit)
}

/// Whether E(q, v + w) + E(q, v − w) = 2 E(q, v) + 2 E(q, w), which holds just for quadratic forms.
fn is_quadratic_in_velocity(expr: &Expr, sample: &States) -> bool {
    let dim = sample.dim();
    let len = sample.len();
    let at = |a: f64, b: f64| {
        let entry = |i: usize, k: usize| {
            if i < dim / 2 {
                sample.row(i)[k]
            } else {
                a * sample.row(i)[k] + b * sample.row(i)[len - 1 - k]
            }
        };
        jet(expr, &States::from_fn(dim, len, entry)).row(0).to_vec()
    };
    let sum = at(1.0, 1.0);
    let difference = at(1.0, -1.0);
    let v = at(1.0, 0.0);
    let w = at(0.0, 1.0);
    let size = v.iter().fold(0.0, |most, x| x.abs().max(most));
    (0..len)
        .all(|k| (sum[k] + difference[k] - 2.0 * (v[k] + w[k])).abs() <= IDENTITY_TOLERANCE * size)
}
