//! Terms for many coordinates, each of which acts on only a few others, as in a chain or a lattice.
//!
//! The monomials of many coordinates are too many beyond the second degree. But if the energy is a sum of pieces, only the
//! monomials within each piece can occur, and their number grows no faster than that of the coordinates.

use hamfit_core::significant;

use super::Library;
use super::built_in::{COMFORTABLE, HIGHEST_DEGREE, Offer, monomials, rank};
use crate::term::{Rank, monomial_count};
use crate::{Error, Family, Piece, Reference, Variable};

/// The most coordinates in a piece whose monomials are all fitted at once.
const MOST_VARIABLES: usize = 2;
/// The digits of a spring's mean length, beyond those that its changes leave alone. Lower powers make up for the rest.
const DIGITS: usize = 2;

/// The powers of the stretch of a spring between coordinate `i` and its `reference`. The first is left out, since it is a sum of
/// those of the two coordinates.
fn stretches(i: usize, reference: Reference) -> Vec<Offer> {
    let mut stretch = format!("y{i} - y{}", reference.coordinate);
    if reference.center.abs() > reference.spread {
        let sign = if reference.center > 0.0 { '-' } else { '+' };
        let steady = (reference.center.abs() / reference.spread).log10() as usize;
        stretch += &format!(
            " {sign} {}",
            significant(reference.center.abs(), steady + DIGITS)
        );
    }
    let power = |power: usize| Offer {
        text: format!("({stretch})^{power}"),
        product: None,
        rank: Rank::Common,
    };
    (2..=HIGHEST_DEGREE).map(power).collect()
}

impl Library {
    /// Whether its coordinates are so many that it lacks higher monomials, which [pieces](Self::with_pieces) could bring back.
    pub fn needs_pieces(&self) -> bool {
        let coordinates = &self.coordinates;
        let Family::Formula(dictionary) = &self.design.family else {
            return false;
        };
        let variables = coordinates.d() * if coordinates.rates.is_some() { 1 } else { 2 };
        dictionary.built_in
            && dictionary.degree.is_none()
            && !self.design.equations.has_energy()
            && coordinates.is_mechanical()
            && coordinates.particles.is_none()
            && coordinates.angles().is_empty()
            && monomial_count(variables, HIGHEST_DEGREE) > COMFORTABLE
    }

    /// The terms of `piece`. `None` if they are too many, or no polynomial suits it.
    fn offers_of(&self, piece: &Piece) -> Option<Vec<Offer>> {
        if piece.length.is_some() || piece.variables.len() > MOST_VARIABLES {
            return None;
        }
        if let [
            Variable {
                coordinate,
                reference: Some(reference),
            },
        ] = piece.variables[..]
        {
            return Some(stretches(coordinate, reference));
        }
        let plain = |own: &Variable| own.reference.is_none().then_some(own.coordinate);
        let mut variables: Vec<usize> = piece.variables.iter().map(plain).collect::<Option<_>>()?;
        variables.sort_unstable();
        let products = monomials(2 * self.coordinates.d(), &variables, HIGHEST_DEGREE);
        let offers = products.into_iter().map(|product| Offer {
            text: product.text(&self.coordinates),
            rank: rank(&product, &self.coordinates),
            product: Some(product),
        });
        Some(offers.collect())
    }

    /// The same library with the terms of each of `pieces`, from which its search then starts. It stays as it is unless
    /// polynomials suit them all.
    pub fn with_pieces(mut self, pieces: &[Piece]) -> Result<Self, Error> {
        let offers: Option<Vec<Vec<Offer>>> =
            pieces.iter().map(|own| self.offers_of(own)).collect();
        for offer in offers.unwrap_or_default().into_iter().flatten() {
            let known = offer.product.as_ref().and_then(|own| self.places.get(own));
            if let Some(&k) = known {
                self.in_pieces.push(k);
                continue;
            }
            let count = self.entries.len();
            self.offer(offer, 0.0)?;
            self.in_pieces.extend(count..self.entries.len());
        }
        Ok(self)
    }
}
