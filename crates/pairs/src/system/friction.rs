//! The force −c v on each body. The law holds the rate γ = c/m of each species.

use hamfit_expr::{Expr, Style};
use hamfit_model::Term;

use super::{Record, System};
use crate::Law;

impl System {
    /// c of `body`, with the mass of the unit body as one.
    pub(super) fn friction_coefficient(&self, law: &Law, body: usize) -> f64 {
        let gamma = law.friction.get(law.species[body]).unwrap_or(&0.0);
        gamma * law.mass(body) / law.mass(self.record.unit)
    }

    /// The first body of each species that has friction.
    fn slowed(&self) -> Vec<usize> {
        let law = &self.record.law;
        let species = (0..law.friction.len()).filter(|&species| law.friction[species] > 0.0);
        species
            .filter_map(|species| law.species.iter().position(|&own| own == species))
            .collect()
    }

    /// c of each species that has friction in the model's own law.
    pub(super) fn friction_coefficients(&self, law: &Law) -> Vec<f64> {
        self.slowed()
            .into_iter()
            .map(|body| self.friction_coefficient(law, body))
            .collect()
    }

    /// The same as terms in `v`, each with the name of its species.
    pub fn friction_of_species(&self) -> Vec<(String, Term)> {
        let cast = &self.record.cast;
        let values = self.with_errors(|law| self.friction_coefficients(law));
        let part = |(body, (value, error)): (usize, (f64, f64))| {
            (
                cast.labels[cast.species[body]].clone(),
                Term::new("v".to_owned(), value, Some(error)),
            )
        };
        self.slowed().into_iter().zip(values).map(part).collect()
    }

    /// The friction on each species. Where each pair's terms are listed, it is that on each position.
    pub fn friction(&self) -> Vec<(String, Term)> {
        let Record {
            law,
            columns,
            rate,
            lists_pairs,
            ..
        } = &self.record;
        let of_species = self.friction_of_species();
        if !lists_pairs {
            return of_species;
        }
        let mut parts = Vec::new();
        for (body, (_, term)) in self.slowed().into_iter().zip(of_species) {
            for i in body * law.space..(body + 1) * law.space {
                let position = Expr::Variable(i).text(Style::Plain, columns);
                let error = term.standard_error.map(|error| error / rate);
                let term = Term::new(format!("{position}'"), term.coefficient / rate, error);
                parts.push((position, term));
            }
        }
        parts
    }

    /// The same bodies with no friction.
    pub fn without_friction(&self) -> Self {
        let mut record = self.record.clone();
        record.law.friction.fill(0.0);
        Self::new(record, self.errors.clone())
    }
}
