//! The same law, written about other origins.

use std::collections::BTreeMap;

use super::product::{Product, Share, Wave};
use super::{Inner, Law, Library};

/// A coefficient below this share of what went into it has cancelled.
const CANCELLED: f64 = 1e-9;
/// An origin further than this many spreads from the last makes its terms cancel each other.
const FARTHEST: f64 = 20.0;

/// A law with one origin fewer to fit.
#[derive(Debug)]
pub struct Pinned {
    /// The law.
    pub law: Law,
    /// How far the origin had to go.
    pub distance: f64,
}

impl Library {
    fn products<'a>(&'a self, law: &'a Law) -> impl Iterator<Item = (&'a Product, f64)> {
        law.coefficients.iter().filter_map(|(&k, &coefficient)| {
            Some((self.entries.get(k)?.product.as_ref()?, coefficient))
        })
    }

    /// `law` with the origin of coordinate `i` further by `delta`, if the library has the terms for that.
    fn moved(&self, law: &Law, i: usize, delta: f64) -> Option<Law> {
        let mut moved = law.clone();
        moved.origins[i] = Some(law.origins[i]? + delta);
        moved.coefficients.retain(|&k, _| {
            self.entries
                .get(k)
                .is_none_or(|entry| entry.product.is_none())
        });
        let mut shares: BTreeMap<usize, Vec<f64>> = BTreeMap::new();
        for (old, coefficient) in self.products(law) {
            for Share { product, factor } in old.about(&self.coordinates, i, delta) {
                if old.wave.is_none() || factor.abs() > CANCELLED {
                    shares
                        .entry(*self.places.get(&product)?)
                        .or_default()
                        .push(coefficient * factor);
                }
            }
        }
        for (k, shares) in shares {
            let sum: f64 = shares.iter().sum();
            if shares
                .iter()
                .all(|share| sum.abs() > CANCELLED * share.abs())
            {
                moved.coefficients.insert(k, sum);
            }
        }
        Some(moved)
    }

    /// The moves of origin `i` that make some term of `law` vanish: a uⁿ + b uⁿ⁻¹ loses its second
    /// term at u = −b/(n a), and a cos u + b sin u at tan u = b/a.
    fn cancelling_moves(&self, law: &Law, i: usize) -> Vec<f64> {
        let coefficient = |product: &Product| {
            self.places
                .get(product)
                .and_then(|k| law.coefficients.get(k))
                .copied()
        };
        let mut moves = Vec::new();
        for (product, own) in self.products(law) {
            let mut partner = product.clone();
            if let Some(wave) = product
                .wave
                .as_ref()
                .filter(|wave| wave.is_sine && wave.angles().contains(&i))
            {
                partner.wave = Some(Wave {
                    is_sine: false,
                    ..wave.clone()
                });
                let phase = (own / coefficient(&partner).unwrap_or(0.0)).atan();
                moves.push(phase / wave.rate(&self.coordinates, i));
            } else if product.powers[i] > 0 {
                partner.powers[i] -= 1;
                moves.extend(
                    coefficient(&partner)
                        .map(|lower| -lower / (f64::from(product.powers[i]) * own)),
                );
            }
        }
        moves
    }

    /// −2 ln of the prior odds of origin `i`, against one at the centre of the data. They follow
    /// Cauchy's law, since a rest position lies within the motion but a pivot need not.
    pub fn remoteness(&self, law: &Law, i: usize) -> f64 {
        // Half a turn of an angle's origin changes at most signs.
        let half_turn = self.coordinates.turn(i).map(|turn| turn / 2.0);
        law.origins[i].map_or(0.0, |origin| {
            let distance = hamfit_core::short_way(origin - self.scaling.center[i], half_turn);
            2.0 * (distance / self.scaling.spread[i]).powi(2).ln_1p()
        })
    }

    /// Ways to write `law` that lack one of its terms, so that others may turn out to be idle; and `law` with one of its round
    /// constants set free.
    pub fn rewritten(&self, law: &Law) -> Vec<Law> {
        let mut laws = Vec::new();
        for &k in law.coefficients.keys() {
            for (n, inner) in law
                .inner_of(k)
                .iter()
                .enumerate()
                .filter(|(_, inner)| inner.is_round)
            {
                laws.push(law.with_inner(
                    k,
                    n,
                    Inner {
                        is_round: false,
                        ..*inner
                    },
                ));
            }
        }
        for i in self.fitted_origins(law) {
            for delta in self.cancelling_moves(law, i) {
                if self.coordinates.turn(i).is_some()
                    || delta.abs() < FARTHEST * self.scaling.spread[i]
                {
                    laws.extend(self.moved(law, i, delta));
                }
            }
        }
        laws
    }

    /// `law` with its terms as they are, and origin `i` pinned at the column's zero. An angle's goes
    /// to the nearest half turn, which changes at most signs.
    pub fn pinned(&self, law: &Law, i: usize) -> Option<Pinned> {
        let origin = law.origins[i]?;
        let nearest = self
            .coordinates
            .turn(i)
            .map_or(0.0, |turn| turn / 2.0 * (2.0 * origin / turn).round());
        let mut pinned = self.moved(law, i, -nearest)?;
        pinned.origins[i] = None;
        Some(Pinned {
            law: pinned,
            distance: origin - nearest,
        })
    }

    /// The very same function as `law`, with origin `i` pinned at the column's zero.
    pub fn about_zero(&self, law: &Law, i: usize) -> Option<Law> {
        let origin = law.origins[i]?;
        let is_near =
            self.coordinates.turn(i).is_some() || origin.abs() < FARTHEST * self.scaling.spread[i];
        let mut moved = self.moved(law, i, -origin).filter(|_| is_near)?;
        moved.origins[i] = None;
        Some(moved)
    }

    /// `law` with the origin of each angle within half a turn of the data's centre, where the
    /// system hangs or stands.
    pub fn centred(&self, law: &Law) -> Law {
        let mut law = law.clone();
        for i in self.fitted_origins(&law) {
            if let (Some(turn), Some(origin)) = (self.coordinates.turn(i), law.origins[i]) {
                let delta = turn / 2.0 * (2.0 * (self.scaling.center[i] - origin) / turn).round();
                law = self.moved(&law, i, delta).unwrap_or(law);
            }
        }
        law
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use hamfit_core::{Coordinates, Hamiltonian, States};
    use rand::{Rng, SeedableRng};

    use crate::{Dictionary, Law, Library, Scaling};

    /// A length and an angle, with their velocities.
    fn library() -> Library {
        let mut rng = rand::rngs::StdRng::seed_from_u64(1);
        let sample = States::from_fn(4, 50, |_, _| rng.random_range(-1.0..1.0));
        let coordinates = Coordinates {
            rates: Some(vec![1.0; 2]),
            periods: vec![None, Some(TAU)],
            ..Coordinates::canonical(2)
        };
        let scaling = Scaling::measure(&coordinates, &sample, 1.0).unwrap();
        Library::new(
            &Dictionary::default(),
            &crate::Design::new(coordinates, crate::Family::Formula(Dictionary::default())),
            &scaling,
            &sample,
        )
        .unwrap()
    }

    fn law(library: &Library, terms: &[(&str, f64)], origins: [f64; 2]) -> Law {
        let place = |text: &str| {
            library
                .entries
                .iter()
                .position(|entry| entry.term.text == text)
                .unwrap()
        };
        Law {
            coefficients: terms
                .iter()
                .map(|&(text, coefficient)| (place(text), coefficient))
                .collect(),
            origins: vec![Some(origins[0]), Some(origins[1]), None, None],
            ..Law::default()
        }
    }

    /// The energy of each state of the sample, less that of the first.
    fn energies(library: &Library, law: &Law) -> Vec<f64> {
        let model = library.build(law).unwrap().model;
        let energies = model.value(&model.canonical(&library.sample));
        energies.iter().map(|h| h - energies[0]).collect()
    }

    #[test]
    fn every_rewriting_is_the_same_function() {
        let library = library();
        let terms = [
            ("y2^2", 0.5),
            ("y3^2", 2.0),
            ("y3^2*y0", 0.3),
            ("y3^2*y0^2", 0.2),
            ("y0^3", 0.1),
            ("y0^4", 0.2),
            ("y0*cos(y1)", 1.0),
            ("y0*sin(y1)", 0.4),
        ];
        let law = law(&library, &terms, [0.3, 2.5]);
        let mut others = library.rewritten(&law);
        assert_eq!(others.len(), 4);
        others.extend([
            library.about_zero(&law, 0).unwrap(),
            library.about_zero(&law, 1).unwrap(),
            library.centred(&law),
        ]);
        for other in others {
            assert_ne!(other, law);
            for (a, b) in energies(&library, &other)
                .iter()
                .zip(energies(&library, &law))
            {
                assert!((a - b).abs() < 1e-10);
            }
        }
    }

    #[test]
    fn a_double_well_seen_from_one_well_is_rewritten_about_its_hump() {
        let library = library();
        let masses = [("y2^2", 0.5), ("y3^2", 0.5)];
        let from_well = law(
            &library,
            &[&masses[..], &[("y0^2", 1.0), ("y0^3", 1.0), ("y0^4", 0.25)]].concat(),
            [1.0, 0.0],
        );
        let from_hump = law(
            &library,
            &[&masses[..], &[("y0^2", -0.5), ("y0^4", 0.25)]].concat(),
            [0.0, 0.0],
        );
        assert!(library.rewritten(&from_well).contains(&from_hump));
    }
}
