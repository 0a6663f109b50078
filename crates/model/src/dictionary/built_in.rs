//! Which terms are offered without being asked for, and how likely each is in a physical law.

use hamfit_core::{Coordinates, Distance};

use super::product::{Product, Wave};
use crate::Error;
use crate::limits::check_term_count;
use crate::term::{Rank, monomial_count, products_of, settings};

/// Without a given degree, the highest is taken that yields no more monomials than this.
pub(super) const COMFORTABLE: f64 = 250.0;
/// No higher degree is offered unasked.
pub(super) const HIGHEST_DEGREE: usize = 4;
/// The most terms that make a mass vary. Beyond that, only the likelier of them are offered.
const MOST_VARYING: usize = 500;
/// Up to this many angles, the sum of every two is offered. Among more, only that of neighbours is.
const FEW_ANGLES: usize = 4;
/// Up to this many, so is the difference of every two.
const MANY_ANGLES: usize = 12;

/// A built-in term.
#[derive(Clone)]

pub(super) struct Offer {
    /// As it is stored.
    pub(super) text: String,
    /// Its structure, if it is measured from fitted origins.
    pub(super) product: Option<Product>,
    pub(super) rank: Rank,
}

/// The monomials of degree 1 to `degree`, lowest first.
pub(super) fn monomials(dim: usize, variables: &[usize], degree: usize) -> Vec<Product> {
    products_of(variables, degree)
        .iter()
        .map(|factors| Product::monomial(dim, factors))
        .collect()
}

fn products(left: &[Product], right: &[Product]) -> Vec<Product> {
    left.iter()
        .flat_map(|a| right.iter().map(move |b| a.times(b)))
        .collect()
}

/// The cosine and the sine of the phase with these multiples of these positions.
fn waves(d: usize, phase: &[(usize, i8)]) -> [Product; 2] {
    let mut multiples = vec![0; d];
    for &(i, multiple) in phase {
        multiples[i] = multiple;
    }
    [false, true].map(|is_sine| Product {
        powers: vec![0; 2 * d],
        wave: Some(Wave {
            multiples: multiples.clone(),
            is_sine,
        }),
        setting: None,
    })
}

/// The waves of each angle, and of the differences and sums of two.
fn first_waves(d: usize, angles: &[usize]) -> Vec<Product> {
    let mut all: Vec<Product> = angles.iter().flat_map(|&a| waves(d, &[(a, 1)])).collect();
    for (n, &a) in angles.iter().enumerate() {
        for (gap, &b) in angles[n + 1..].iter().enumerate() {
            if gap == 0 || angles.len() <= MANY_ANGLES {
                all.extend(waves(d, &[(a, 1), (b, -1)]));
            }
            if gap == 0 || angles.len() <= FEW_ANGLES {
                all.extend(waves(d, &[(a, 1), (b, 1)]));
            }
        }
    }
    all
}

/// 1/r, 1/r², 1/r³ and r, for each distance.
fn radial(coordinates: &Coordinates) -> Vec<Offer> {
    let mut offers = Vec::new();
    for Distance { from, to } in coordinates.distances() {
        let gap = |i: usize| match to {
            Some(to) => format!("(y{} - y{})^2", from + i, to + i),
            None => format!("y{}^2", from + i),
        };
        let square = (0..coordinates.particles.unwrap_or(0))
            .map(gap)
            .collect::<Vec<_>>()
            .join(" + ");
        for (text, rank) in [
            (format!("1/sqrt({square})"), Rank::Basic),
            (format!("1/({square})"), Rank::Common),
            (format!("1/sqrt({square})^3"), Rank::Common),
            (format!("sqrt({square})"), Rank::Common),
        ] {
            offers.push(Offer {
                text,
                product: None,
                rank,
            });
        }
    }
    offers
}

/// The square distance of a single body from each axis. It is the potential of a frame that turns about that axis.
fn centrifugal(coordinates: &Coordinates) -> Vec<Offer> {
    let planes: &[[usize; 2]] = match coordinates
        .particles
        .filter(|&space| space == coordinates.d())
    {
        Some(2) => &[[0, 1]],
        Some(_) => &[[0, 1], [0, 2], [1, 2]],
        None => &[],
    };
    let offer = |[a, b]: &[usize; 2]| Offer {
        text: format!("y{a}^2 + y{b}^2"),
        product: None,
        rank: Rank::Common,
    };
    planes.iter().map(offer).collect()
}

/// The quadrupole about each axis, for a single body in space. After 1/r it is the first term of the field of a flattened centre.
fn quadrupoles(coordinates: &Coordinates) -> Vec<Offer> {
    let square = "y0^2 + y1^2 + y2^2";
    let offer = |axis: usize| Offer {
        text: format!("(3*y{axis}^2/({square}) - 1)/sqrt({square})^3"),
        product: None,
        rank: Rank::Common,
    };
    let is_single = coordinates.particles == Some(3) && coordinates.d() == 3;
    (0..3).filter(|_| is_single).map(offer).collect()
}

/// The products of two velocities with `factors`. If they are too many, a factor must depend only on
/// the positions of its velocities; and if they still are, it must be a wave of their difference.
fn varying_masses(d: usize, factors: &[Product]) -> Vec<Product> {
    let pairs: Vec<(usize, usize)> = (0..d).flat_map(|a| (a..d).map(move |b| (a, b))).collect();
    let is_own =
        |factor: &Product, a: usize, b: usize| (0..d).all(|i| i == a || i == b || !factor.uses(i));
    let is_between = |factor: &Product, a: usize, b: usize| {
        factor
            .wave
            .as_ref()
            .is_some_and(|wave| wave.angles() == [a, b] && wave.multiples[b] < 0)
    };
    type Filter<'a> = &'a dyn Fn(&Product, usize, usize) -> bool;
    let filters: [Filter<'_>; 3] = [&|_, _, _| true, &is_own, &is_between];
    for is_offered in filters {
        let offered = pairs.iter().flat_map(|&(a, b)| {
            let factors = factors
                .iter()
                .filter(move |factor| is_offered(factor, a, b));
            factors.map(move |factor| Product::monomial(2 * d, &[d + a, d + b]).times(factor))
        });
        let terms: Vec<Product> = offered.take(MOST_VARYING + 1).collect();
        if terms.len() <= MOST_VARYING {
            return terms;
        }
    }
    Vec::new()
}

/// Whether `product` is a mass that a link adds to the coordinates that carry it.
///
/// A link at the angle θ to its carrier lies at ℓ (cos θ, sin θ) from it. The square of its speed therefore holds cos θ times the
/// rate of the carrier and that of the carrier or the link. If the carrier turns about another axis, it also holds sin²θ times
/// the square of the carrier's rate, which is written with cos 2θ.
fn is_carried(product: &Product, coordinates: &Coordinates) -> bool {
    let d = coordinates.d();
    let velocities: Vec<usize> = (0..d).filter(|&i| product.powers[d + i] > 0).collect();
    let Some(wave) = product.wave.as_ref().filter(|wave| !wave.is_sine) else {
        return false;
    };
    let [link] = wave.angles()[..] else {
        return false;
    };
    let turns = |i: usize| coordinates.turn(i).is_some();
    match (wave.multiples[link], &velocities[..]) {
        (_, &[carrier]) => carrier != link && turns(carrier),
        (1, &[a, b]) => a == link || b == link || (turns(a) && turns(b)),
        _ => false,
    }
}

/// The plainer of `offers`, each times each power of a parameter of the run.
pub(super) fn with_settings(offers: &[Offer], coordinates: &Coordinates) -> Vec<Offer> {
    let d = coordinates.d();
    let mut scaled = Vec::new();
    for offer in offers.iter().filter(|offer| offer.rank < Rank::Exotic) {
        // A term turns into its partners when its origin moves, so those are offered too.
        let is_simple = |product: &Product| offer.rank != Rank::Unusual || product.degree() == 0;
        if !offer.product.as_ref().is_none_or(is_simple) {
            continue;
        }
        let is_mass = coordinates.rates.is_some()
            && offer
                .product
                .as_ref()
                .is_some_and(|product| (d..2 * d).any(|i| product.uses(i)));
        for setting in settings(coordinates) {
            let least = if is_mass || setting.power.abs() > 1 {
                Rank::Common
            } else {
                Rank::Basic
            };
            scaled.push(Offer {
                text: setting.times(&format!("({})", offer.text)),
                product: offer.product.clone().map(|product| Product {
                    setting: Some(setting),
                    ..product
                }),
                rank: offer.rank.max(least),
            });
        }
    }
    scaled
}

pub(super) fn rank(product: &Product, coordinates: &Coordinates) -> Rank {
    let d = coordinates.d();
    let powered: Vec<usize> = (0..2 * d).filter(|&i| product.powers[i] > 0).collect();
    let velocities: Vec<usize> = powered.iter().filter_map(|i| i.checked_sub(d)).collect();
    if coordinates.rates.is_some() && !velocities.is_empty() {
        let is_geometric = match (&product.wave, &powered[..]) {
            (Some(wave), _) => {
                (wave.is_link() && wave.angles() == velocities) || is_carried(product, coordinates)
            }
            (None, &[position, velocity]) => position + d != velocity,
            (None, _) => false,
        };
        return if is_geometric {
            Rank::Geometric
        } else {
            Rank::Exotic
        };
    }
    match &product.wave {
        None if powered.len() == 1 && product.degree() == 2 => Rank::Basic,
        None if powered.len() == 1 || product.degree() == 2 => Rank::Common,
        Some(wave) if powered.is_empty() && wave.is_link() => Rank::Common,
        Some(wave)
            if powered.is_empty()
                && !wave.is_sine
                && wave.multiples.iter().map(|n| n.abs()).sum::<i8>() == 1 =>
        {
            Rank::Basic
        }
        _ => Rank::Unusual,
    }
}

/// The kinetic terms that make M diagonal, one for each velocity or particle. Momenta have none.
pub(super) fn masses(coordinates: &Coordinates) -> Vec<Offer> {
    let d = coordinates.d();
    let squares: Vec<String> = (d..if coordinates.rates.is_some() {
        2 * d
    } else {
        d
    })
        .map(|i| format!("y{i}^2"))
        .collect();
    let mass = |axes: &[String]| Offer {
        text: axes.join(" + "),
        product: None,
        rank: Rank::Basic,
    };
    let mut offers: Vec<Offer> = squares
        .chunks(coordinates.particles.unwrap_or(1))
        .map(mass)
        .collect();
    if coordinates.particles.is_none() {
        for (i, offer) in offers.iter_mut().enumerate() {
            offer.product = Some(Product::monomial(2 * d, &[d + i, d + i]));
        }
    }
    offers
}

/// All other built-in terms, with monomials up to `degree` if that is given.
pub(super) fn others(
    coordinates: &Coordinates,
    degree: Option<usize>,
) -> Result<Vec<Offer>, Error> {
    let d = coordinates.d();
    let is_mechanical = coordinates.rates.is_some();
    let last = if is_mechanical { d } else { 2 * d };
    let plain: Vec<usize> = (0..last)
        .filter(|&i| coordinates.turn(i).is_none())
        .collect();
    let highest = if coordinates.particles.is_some() {
        2
    } else {
        HIGHEST_DEGREE
    };
    let affordable = (3..=highest)
        .rev()
        .find(|&degree| monomial_count(plain.len(), degree) <= COMFORTABLE);
    let degree = degree.or(affordable).unwrap_or(2);
    check_term_count(monomial_count(plain.len(), degree).round() as usize)?;

    let angles: Vec<usize> = coordinates
        .angles()
        .iter()
        .map(|angle| angle.position)
        .collect();
    let first = first_waves(d, &angles);
    let low = monomials(2 * d, &plain, degree.min(2));
    check_term_count((1 + low.len()) * first.len() + 1)?;
    let mut terms = first.clone();
    terms.extend(angles.iter().flat_map(|&a| waves(d, &[(a, 2)])));
    terms.extend(monomials(2 * d, &plain, degree));
    terms.extend(products(&low, &first));
    if is_mechanical && coordinates.particles.is_none() {
        for a in d..2 * d {
            terms.extend((a + 1..2 * d).map(|b| Product::monomial(2 * d, &[a, b])));
        }
        // A link that lies across the axis about which it is turned adds the square of a sine to that inertia.
        let doubled = angles
            .iter()
            .flat_map(|&a| waves(d, &[(a, 2)]))
            .filter(|_| d <= FEW_ANGLES);
        terms.extend(varying_masses(d, &[first, doubled.collect(), low].concat()));
    }

    let mut offers = radial(coordinates);
    offers.extend(centrifugal(coordinates));
    offers.extend(quadrupoles(coordinates));
    for product in terms {
        let mut offer = Offer {
            text: product.text(coordinates),
            rank: rank(&product, coordinates),
            product: None,
        };
        // Particles move in a space whose origin the user has chosen, and are seldom tied to it.
        if coordinates.particles.is_none() {
            offer.product = Some(product);
        } else if (0..d).any(|i| product.uses(i)) {
            offer.rank = offer.rank.max(Rank::Common);
        }
        offers.push(offer);
    }
    Ok(offers)
}
