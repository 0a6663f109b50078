//! The laws that a search starts from.

use hamfit_prepare::LinearModel;

use super::product::Product;
use super::{Law, Library};
use crate::Scaling;
use crate::blueprint::{ForceKind, ForceTerm};
use crate::term::Rank;

/// The masses of a mechanism grow with the cube of its links. Up to this many, they can all be fitted at once.
const FEW_LINKS: usize = 4;
/// A coupling below this share of the two springs' own stiffness is left for the search to add.
const WEAK: f64 = 0.03;

impl Library {
    /// The same library, whose search also starts from the `linear` model.
    pub fn with_linear_model(self, linear: Option<LinearModel>) -> Self {
        Self { linear, ..self }
    }

    /// The `simplest` law with the masses and springs of the linear model, if the library has the terms for them.
    fn linear_seed(&self, simplest: &Law) -> Option<Law> {
        let LinearModel {
            masses,
            stiffness,
            has_positions,
        } = self.linear.as_ref()?;
        let rates = self.coordinates.rates.as_ref()?;
        let d = masses.len();
        let place = |i: usize, j: usize| self.places.get(&Product::monomial(2 * d, &[i, j]));
        let kinetic = |i: usize| masses[i] * rates[i] * rates[i] / 2.0;
        let scale = simplest.coefficients.get(place(d, d)?)? / kinetic(0);
        let mut law = simplest.clone();
        if !has_positions {
            law.origins.fill(None);
        }
        for i in 0..d {
            let coefficients = &mut law.coefficients;
            coefficients.insert(*place(d + i, d + i)?, scale * kinetic(i));
            coefficients.insert(*place(i, i)?, scale * stiffness[i][i] / 2.0);
            for j in 0..i {
                if stiffness[i][j].abs() > WEAK * (stiffness[i][i] * stiffness[j][j]).sqrt() {
                    coefficients.insert(*place(j, i)?, scale * stiffness[i][j]);
                }
            }
        }
        Some(law)
    }

    /// The law with the masses and the other coefficients `k` for which `wanted(k)`, about the centre of the data.
    fn seed(&self, wanted: impl Fn(usize) -> bool) -> Law {
        let d = self.coordinates.d();
        let has_origin = |i: usize| i < d || (i < 2 * d && self.coordinates.rates.is_none());
        let origins = (0..self.coordinates.names.len())
            .map(|i| has_origin(i).then_some(self.scaling.center[i]))
            .collect();
        let mut law = Law {
            coefficients: Default::default(),
            inner: Default::default(),
            origins,
            constants: vec![0.0; self.design.equations.free().count()],
        };
        for k in 0..self.first_shape() {
            let entry = self.entries.get(k);
            // However small its coefficient, a singular term wrecks the orbits that pass near its
            // pole. It comes in only once the data calls for it.
            if wanted(k)
                && !entry.is_some_and(|entry| entry.product.is_none() && entry.expr.is_singular())
            {
                law.coefficients
                    .insert(k, entry.map_or(0.0, |entry| entry.initial));
            }
        }
        if !self.is_complete(&law) && self.first_shape() > 0 {
            law.coefficients.insert(0, 0.0);
        }
        law
    }

    /// The linear model, if there is one. Then the simplest law: constant masses, and springs or gravity about a fitted rest
    /// position. Then that with all common terms; and that of linked arms, whose masses no small step leads to; and gyrations. If the energy is
    /// known to be a sum of pieces, their terms take the place of all but the first.
    pub fn seeds(&self) -> Vec<Law> {
        let product = |k: usize| self.entries.get(k).and_then(|entry| entry.product.as_ref());
        if self.coordinates.d() == 0 {
            return vec![
                self.seed(|k| self.rank(k) == Rank::Basic && !self.design.equations.has_rates()),
            ];
        }
        if self.design.equations.has_energy() {
            return vec![self.seed(|k| !self.is_term(k) && self.rank(k) == Rank::Basic)];
        }
        let has_setting = |k: usize| product(k).is_some_and(|product| product.setting.is_some());
        let is_plain = |k: usize, rank: Rank| self.rank(k) == rank && !has_setting(k);
        let is_basic = |k: usize| is_plain(k, Rank::Basic);
        // A first power only moves the origin of a spring.
        let is_first_power = |product: &Product| product.degree() == 1 && product.wave.is_none();
        let is_common = |k: usize| {
            is_plain(k, Rank::Common) && product(k).is_some_and(|product| !is_first_power(product))
        };
        let is_arm = |k: usize| {
            is_plain(k, Rank::Geometric)
                && product(k)
                    .and_then(|product| product.wave.as_ref())
                    .is_some_and(|wave| wave.is_link())
        };
        let simplest = self.seed(is_basic);
        let richer = [
            self.seed(|k| is_basic(k) || is_common(k)),
            self.seed(|k| is_basic(k) || is_arm(k)),
            self.seed(|k| self.rank(k) == Rank::Basic),
        ];
        let mut seeds = Vec::from_iter(self.linear_seed(&simplest));
        // Positions that are only integrals of the rows are too rough a guide for any other start.
        if self
            .linear
            .as_ref()
            .is_some_and(|linear| !linear.has_positions)
            && !seeds.is_empty()
        {
            return seeds;
        }
        if !self.in_pieces.is_empty() {
            seeds.push(self.pieces_seed(is_basic));
            return seeds;
        }
        seeds.push(simplest.clone());
        seeds.extend(richer.into_iter().filter(|seed| *seed != simplest));
        seeds.extend(self.mechanism_seed());
        seeds.extend(self.gyration_seeds(is_basic));
        seeds
    }

    /// The law with all terms of the pieces, and those that are `basic`. A coordinate that swings through its zero is counted from
    /// there, with a first power in place of an origin: idle terms are dropped many at a time, but origins one by one.
    fn pieces_seed(&self, basic: impl Fn(usize) -> bool) -> Law {
        let mut law = self.seed(|k| basic(k) || self.in_pieces.contains(&k));
        let Scaling { center, spread, .. } = &self.scaling;
        let dim = 2 * self.coordinates.d();
        for i in 0..dim {
            let first_power = self.places.get(&Product::monomial(dim, &[i]));
            if center[i].abs() < spread[i] {
                law.origins[i] = None;
                law.coefficients.extend(first_power.map(|&k| (k, 0.0)));
            } else if let Some(k) = first_power {
                law.coefficients.remove(k);
            }
        }
        law
    }

    /// The law of a mechanism whose links are each measured from the one that carries them: the masses that follow from that, and
    /// the height of each link, which goes by a sum of its joints.
    fn mechanism_seed(&self) -> Option<Law> {
        let d = self.coordinates.d();
        let is_part = |k: usize| {
            let Some(product) = self.entries.get(k).and_then(|entry| entry.product.as_ref()) else {
                return self.rank(k) == Rank::Basic;
            };
            let is_kinetic = (d..2 * d).any(|i| product.uses(i));
            product.setting.is_none()
                && match &product.wave {
                    None if is_kinetic => (0..d).all(|i| !product.uses(i)),
                    None => self.rank(k) == Rank::Basic,
                    Some(wave) if is_kinetic => self.rank(k) == Rank::Geometric && !wave.is_link(),
                    Some(wave) => {
                        product.degree() == 0
                            && !wave.is_sine
                            && wave.multiples.iter().all(|n| (0..=1).contains(n))
                    }
                }
        };
        let has_links = (2..=FEW_LINKS).contains(&d) && !self.coordinates.angles().is_empty();
        (has_links && self.coordinates.rates.is_some()).then(|| self.seed(is_part))
    }

    /// Free masses under uniform forces that do no work, with the `basic` friction and inputs. By Routh's reduction such a force
    /// acts on one run as a potential would, and once a potential has taken its place no small step leads back. Then the same
    /// masses on springs, which is the general linear law: where such a force splits the modes far apart, neither alone comes near.
    fn gyration_seeds(&self, basic: impl Fn(usize) -> bool) -> Vec<Law> {
        let d = self.coordinates.d();
        let is_uniform = |k: usize| {
            let is_gyroscopic = |force: &ForceTerm| force.kind == ForceKind::Gyroscopic;
            self.force_term(k).is_some_and(is_gyroscopic) && self.rank(k) == Rank::Unusual
        };
        let is_potential = |k: usize| {
            self.entries
                .get(k)
                .is_some_and(|entry| !entry.expr.uses(d..2 * d))
        };
        let has_any =
            self.coordinates.angles().is_empty() && (0..self.first_shape()).any(is_uniform);
        if !has_any {
            return Vec::new();
        }
        vec![
            self.seed(|k| is_uniform(k) || (basic(k) && !is_potential(k))),
            self.seed(|k| is_uniform(k) || basic(k)),
        ]
    }

    /// `seed` with other start values of its constants, spread evenly within a factor of three.
    pub fn variant(&self, seed: &Law, number: usize) -> Law {
        let factors = hamfit_solve::start_factors(seed.constants.len(), number);
        let mut law = seed.clone();
        for (n, constant) in self.design.equations.free().enumerate() {
            let [least, most] = constant.bounds();
            law.constants[n] =
                (constant.start * (factors[n] - 1.0) / constant.unit).clamp(least, most);
        }
        law
    }
}
