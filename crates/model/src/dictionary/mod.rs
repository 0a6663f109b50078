//! The candidate terms of a formula, and the laws that can be written with them.

mod built_in;
mod law;
mod origins;
mod product;
mod seeds;

use std::collections::HashMap;

use hamfit_core::States;
use hamfit_expr::{Context, Expr, Graph, Program, Style};

pub use law::{Law, Part, Written};
pub use origins::Pinned;

use crate::blueprint::{ScaledTerm, check_term_count, parse_term, stored_names};
use crate::forces::{self, ForceOffer};
use crate::structure::friction::{Contact, contacts};
use crate::{Coordinates, Design, Error, Scaling};
use built_in::Offer;
pub(crate) use built_in::Rank;
use product::Product;
pub(crate) use product::settings;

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

/// One candidate term.
#[derive(Debug, Clone)]
struct Entry {
    expr: Expr,
    /// Its stored form, with the unit that it has about the origin of the columns.
    term: ScaledTerm,
    /// Its structure, if it is measured from fitted origins.
    product: Option<Product>,
    rank: Rank,
    /// The coefficient that a fit starts from. Only masses have one.
    initial: f64,
}

/// A dictionary, laid out for one set of data: all that a [`Law`] can be made of.
#[derive(Debug, Clone)]
pub struct Lexicon {
    design: Design,
    coordinates: Coordinates,
    scaling: Scaling,
    sample: States,
    entries: Vec<Entry>,
    /// The entry of each product.
    places: HashMap<Product, usize>,
    /// Where friction may act. Empty without damping.
    contacts: Vec<Contact>,
    /// The other forces.
    forces: Vec<ForceOffer>,
}

impl Lexicon {
    /// The usable terms of `dictionary`, for observed states like those of `sample`.
    pub fn new(
        dictionary: &Dictionary,
        design: &Design,
        scaling: &Scaling,
        sample: &States,
    ) -> Result<Self, Error> {
        let coordinates = &design.coordinates;
        let is_written = design.equations.has_energy();
        let count = sample.len().min(SIZING_STATES);
        let mut lexicon = Self {
            design: design.clone(),
            forces: Vec::new(),
            coordinates: coordinates.clone(),
            scaling: scaling.clone(),
            sample: States::from_fn(sample.dim(), count, |i, k| {
                sample.row(i)[k * sample.len() / count]
            }),
            entries: Vec::new(),
            places: HashMap::new(),
            contacts: if design.damping {
                contacts(coordinates, scaling)
            } else {
                Vec::new()
            },
        };
        lexicon.forces = forces::offers(design, scaling, &lexicon.sample, dictionary.built_in)?;
        let mut masses = built_in::masses(coordinates);
        let mut others = if dictionary.built_in {
            built_in::others(coordinates, dictionary.degree)?
        } else {
            Vec::new()
        };
        if dictionary.built_in {
            others.extend(built_in::with_settings(
                &[&masses[..], &others].concat(),
                coordinates,
            ));
        }
        if is_written {
            // The written energy has the masses. More of them are only a correction to it.
            let further = std::mem::take(&mut masses)
                .into_iter()
                .filter(|_| dictionary.built_in);
            others.extend(further.map(|mass| Offer {
                rank: Rank::Common,
                ..mass
            }));
        }
        check_term_count(
            (masses.len() + others.len() + dictionary.extra.len()).max(is_written.into()),
        )?;

        for (n, offer) in masses.into_iter().enumerate() {
            // Each velocity starts with the same typical energy.
            let speed = scaling.spread[coordinates.d() + n * coordinates.particles.unwrap_or(1)];
            lexicon.offer(offer, scaling.energy / (2.0 * speed * speed))?;
        }
        for offer in others {
            lexicon.offer(offer, 0.0)?;
        }
        for text in &dictionary.extra {
            lexicon.add_own(text)?;
        }
        Ok(lexicon)
    }

    fn offer(
        &mut self,
        Offer {
            text,
            product,
            rank,
        }: Offer,
        initial: f64,
    ) -> Result<(), Error> {
        let expr = parse_term(&text, &stored_names(self.sample.dim()))?;
        // A term that is constant or singular on this data cannot be fitted.
        if let Some(unit) = self.unit(&expr, &self.sample) {
            self.places
                .extend(product.clone().map(|product| (product, self.entries.len())));
            let term = self.stored(&expr, unit);
            self.entries.push(Entry {
                expr,
                term,
                product,
                rank,
                initial,
            });
        }
        Ok(())
    }

    fn add_own(&mut self, text: &str) -> Result<(), Error> {
        let refuse = |problem: &str| Error::Term {
            term: text.to_owned(),
            problem: problem.to_owned(),
        };
        let expr = parse_term(text, &self.coordinates.variables())?;
        let Some(unit) = self.unit(&expr, &self.sample) else {
            return Err(refuse(
                "it is constant, infinite or undefined on the data; change or remove it",
            ));
        };
        let d = self.coordinates.d();
        if self.coordinates.rates.is_some()
            && expr.uses(d..2 * d)
            && !(is_quadratic_in_velocity(&expr, &self.sample, d)
                && vanishes_at_rest(&expr, &self.sample, d))
        {
            return Err(refuse(
                "a term must hold no velocity, or be quadratic in the velocities",
            ));
        }
        let term = self.stored(&expr, unit);
        match self
            .entries
            .iter_mut()
            .find(|entry| entry.term.text == term.text)
        {
            Some(known) => known.rank = Rank::Basic,
            None => self.entries.push(Entry {
                expr,
                term,
                product: None,
                rank: Rank::Basic,
                initial: 0.0,
            }),
        }
        Ok(())
    }

    fn stored(&self, expr: &Expr, unit: f64) -> ScaledTerm {
        ScaledTerm {
            text: expr.text(Style::Plain, &stored_names(self.sample.dim())),
            unit,
            is_shifted: false,
        }
    }

    /// The coefficient at which a term moves the states of `sample` at their typical rate.
    fn unit(&self, expr: &Expr, sample: &States) -> Option<f64> {
        let jet = jet(expr, sample);
        let mut sum = 0.0;
        for (i, spread) in self.scaling.spread[..self.coordinates.names.len()]
            .iter()
            .enumerate()
        {
            sum += jet
                .row(1 + i)
                .iter()
                .map(|slope| (slope * spread).powi(2))
                .sum::<f64>();
        }
        let unit = self.scaling.energy / (sum / sample.len() as f64).sqrt();
        (unit.is_normal() && jet.is_finite()).then_some(unit)
    }

    /// Every term about the origin of the columns, and the parameter that each starts from.
    pub(crate) fn whole(&self) -> (Vec<ScaledTerm>, Vec<f64>) {
        self.entries
            .iter()
            .map(|entry| (entry.term.clone(), entry.initial / entry.term.unit))
            .unzip()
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

fn vanishes_at_rest(expr: &Expr, sample: &States, d: usize) -> bool {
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
