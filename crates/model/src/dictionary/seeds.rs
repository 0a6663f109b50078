//! The laws that a search starts from.

use super::built_in::Rank;
use super::product::Product;
use super::{Law, Lexicon};

impl Lexicon {
    /// The law with the masses and the other coefficients `k` for which `wanted(k)`, about the centre of the data.
    fn seed(&self, wanted: impl Fn(usize) -> bool) -> Law {
        let has_origin = |i: usize| i < self.coordinates.d() || self.coordinates.rates.is_none();
        let origins = (0..self.sample.dim())
            .map(|i| has_origin(i).then_some(self.scaling.center[i]))
            .collect();
        let mut law = Law {
            coefficients: Default::default(),
            origins,
        };
        for k in 0..self.size() {
            let entry = self.entries.get(k);
            // However small its coefficient, a singular term wrecks the orbits that pass near its
            // pole. It comes in only once the data calls for it.
            if wanted(k) && !entry.is_some_and(|entry| entry.expr.is_singular()) {
                law.coefficients
                    .insert(k, entry.map_or(0.0, |entry| entry.initial));
            }
        }
        if !law.coefficients.keys().any(|&k| self.is_term(k)) {
            law.coefficients.insert(0, 0.0);
        }
        law
    }

    /// The simplest law: constant masses, and springs or gravity about a fitted rest position. Then
    /// that with all common terms; and that of linked arms, whose masses no small step leads to.
    pub fn seeds(&self) -> Vec<Law> {
        let product = |k: usize| self.entries.get(k).and_then(|entry| entry.product.as_ref());
        let is_basic = |k: usize| self.rank(k) == Rank::Basic;
        // A first power only moves the origin of a spring.
        let is_first_power = |product: &Product| product.degree() == 1 && product.wave.is_none();
        let is_common = |k: usize| {
            self.rank(k) == Rank::Common
                && product(k).is_some_and(|product| !is_first_power(product))
        };
        let is_arm = |k: usize| {
            self.rank(k) == Rank::Geometric
                && product(k).is_some_and(|product| product.wave.is_some())
        };
        let simplest = self.seed(is_basic);
        let richer = [
            self.seed(|k| is_basic(k) || is_common(k)),
            self.seed(|k| is_basic(k) || is_arm(k)),
        ];
        let mut seeds = vec![simplest.clone()];
        seeds.extend(richer.into_iter().filter(|seed| *seed != simplest));
        seeds
    }
}
