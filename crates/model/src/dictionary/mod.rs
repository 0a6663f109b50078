//! The candidate terms of a formula, and the laws that can be written with them.

mod build;
mod built_in;
mod effects;
mod grammar;
mod law;
mod origins;
mod pieces;
mod product;
mod seeds;
mod shapes;

use std::collections::HashMap;

use built_in::Offer;
pub use effects::Effects;
pub use grammar::InnerConstant;
use hamfit_core::States;
use hamfit_expr::{Expr, Style};
use hamfit_prepare::LinearModel;
pub use law::{Inner, Law, LawModel, Part};
pub use origins::Pinned;
use product::Product;
use shapes::Shape;

use crate::blueprint::ScaledTerm;
use crate::forces::{self, ForceOffer, Offers, is_rate_term};
use crate::limits::check_term_count;
use crate::structure::friction::{Contact, contacts};
use crate::term::{
    Rank, is_quadratic_in_velocity, jet, parse_term, stored_names, vanishes_at_rest,
};
use crate::{Coordinates, Design, Dictionary, Error, Scaling};

/// The states at which the size of a term is measured. It need only be right to a few percent.
const SIZING_STATES: usize = 256;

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
pub struct Library {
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
    /// What gives a force its unit.
    offers: Offers,
    /// The terms and forces that the grammar gives.
    shapes: Vec<Shape>,
    /// A first guess of the masses and springs.
    linear: Option<LinearModel>,
    /// The entries that belong to the pieces of the energy, if the data have shown any.
    in_pieces: Vec<usize>,
}

impl Library {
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
        let few = States::from_fn(sample.dim(), count, |i, k| {
            sample.row(i)[k * sample.len() / count]
        });
        let mut library = Self {
            offers: Offers::new(coordinates, scaling, &few),
            shapes: Vec::new(),
            linear: None,
            in_pieces: Vec::new(),
            design: design.clone(),
            forces: Vec::new(),
            coordinates: coordinates.clone(),
            scaling: scaling.clone(),
            sample: few,
            entries: Vec::new(),
            places: HashMap::new(),
            contacts: if design.damping {
                contacts(coordinates, scaling)
            } else {
                Vec::new()
            },
        };
        library.forces = forces::offers(design, scaling, &library.sample, dictionary.built_in)?;
        if dictionary.built_in && dictionary.functions {
            library.shapes = shapes::all(design, &library.offers, sample)?;
        }
        if coordinates.d() == 0 {
            check_term_count(
                library
                    .forces
                    .len()
                    .max(design.equations.has_rates().into()),
            )?;
            return Ok(library);
        }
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
            library.offer(offer, scaling.energy / (2.0 * speed * speed))?;
        }
        for offer in others {
            library.offer(offer, 0.0)?;
        }
        for text in &dictionary.extra {
            library.add_own(text)?;
        }
        Ok(library)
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
        if is_rate_term(&expr, &self.coordinates) {
            return Ok(());
        }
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
            inner: Vec::new(),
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
