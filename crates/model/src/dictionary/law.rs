//! A law: a few parts of a library, with their coefficients and the origins that they are measured from.

use std::collections::BTreeMap;

use hamfit_core::States;
use serde::{Deserialize, Serialize};

use super::Library;
use crate::blueprint::{Blueprint, ForceKind, Form, Origin, ScaledTerm};
use crate::forces::ForceOffer;
use crate::structure::Structure;
use crate::structure::friction::{Contact, LAWS, Law as Friction};
use crate::term::Rank;
use crate::{Error, Model};

/// What each step in rank adds to a part's penalty: it is e times less likely.
const RANK_STEP: f64 = 2.0;

/// A formula that a search considers.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Law {
    /// The coefficient of each term, part of the friction or other force, by its number in the library.
    pub coefficients: BTreeMap<usize, f64>,
    /// The origin of each coordinate. `None` pins it at the column's own zero.
    pub origins: Vec<Option<f64>>,
    /// The parameter of each constant of the written model that is fitted.
    pub constants: Vec<f64>,
}

/// What a parameter of a law's model stands for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Part {
    /// The coefficient with this number in the library.
    Coefficient(usize),
    /// The origin of this coordinate.
    Origin(usize),
    /// The constant with this place among those that are fitted.
    Constant(usize),
}

/// A law as a model.
#[derive(Debug, Clone)]
pub struct LawModel<D = Model> {
    /// The model, with the law's values as its parameters.
    pub model: D,
    /// What each parameter stands for.
    pub parts: Vec<Part>,
    /// Which are part of the law and can be fitted. A mass that fixes a scale cannot.
    pub is_free: Vec<bool>,
    /// The change of each part when its parameter changes by one.
    units: Vec<f64>,
    law: Law,
}

impl<D> LawModel<D> {
    /// `law` as a `model` whose parameters are the coefficients with these `numbers`. Those that the law lacks are held.
    pub fn of_coefficients(law: &Law, model: D, numbers: &[usize]) -> Self {
        Self {
            model,
            parts: numbers.iter().map(|&k| Part::Coefficient(k)).collect(),
            is_free: numbers
                .iter()
                .map(|k| law.coefficients.contains_key(k))
                .collect(),
            units: vec![1.0; numbers.len()],
            law: law.clone(),
        }
    }

    /// The law that these parameters give. It has the parts whose parameter is not zero.
    pub fn law(&self, parameters: &[f64]) -> Law {
        let mut law = Law {
            coefficients: BTreeMap::new(),
            origins: self.law.origins.clone(),
            constants: self.law.constants.clone(),
        };
        for (j, &part) in self.parts.iter().enumerate() {
            let value = self.units[j] * parameters[j];
            match part {
                Part::Coefficient(_) if value == 0.0 => {}
                Part::Coefficient(k) => _ = law.coefficients.insert(k, value),
                Part::Constant(n) => law.constants[n] = value,
                Part::Origin(i) => {
                    law.origins[i] = self.law.origins[i].map(|anchor| anchor + value)
                }
            }
        }
        law
    }
}

impl Library {
    /// The number of coefficients: the terms, then the parts of the plain friction, then the other forces.
    pub fn size(&self) -> usize {
        self.first_force() + self.forces.len()
    }

    fn first_force(&self) -> usize {
        self.entries.len() + LAWS.len() * self.contacts.len()
    }

    /// The contact and the law of coefficient `k`, if it is plain friction.
    fn friction(&self, k: usize) -> Option<(&Contact, Friction)> {
        let n = k.checked_sub(self.entries.len())?;
        Some((self.contacts.get(n / LAWS.len())?, LAWS[n % LAWS.len()]))
    }

    fn force(&self, k: usize) -> Option<&ForceOffer> {
        self.forces.get(k.checked_sub(self.first_force())?)
    }

    /// Whether coefficient `k` is plain friction.
    pub fn is_friction(&self, k: usize) -> bool {
        self.friction(k).is_some()
    }

    /// Whether `law` has an energy: some term, or a written one.
    pub fn has_energy(&self, law: &Law) -> bool {
        self.design.equations.has_energy() || law.coefficients.keys().any(|&k| self.is_term(k))
    }

    /// Whether coefficient `k` is a term of H, and not a force.
    pub fn is_term(&self, k: usize) -> bool {
        k < self.entries.len()
    }

    pub(super) fn rank(&self, k: usize) -> Rank {
        match self.friction(k) {
            Some((Contact { against: None, .. }, Friction::Viscous)) => Rank::Basic,
            Some(_) => Rank::Common,
            None => self
                .force(k)
                .map_or_else(|| self.entries[k].rank, |force| force.rank),
        }
    }

    /// For each coefficient, −2 ln of the prior odds that a law has it: it is one of all that are at
    /// least as plain.
    pub fn penalties(&self) -> Vec<f64> {
        let ranks: Vec<Rank> = (0..self.size()).map(|k| self.rank(k)).collect();
        let penalty = |&rank: &Rank| {
            let peers = ranks.iter().filter(|&&other| other <= rank).count();
            2.0 * (peers as f64).ln() + RANK_STEP * f64::from(rank as u8)
        };
        ranks.iter().map(penalty).collect()
    }

    /// The coordinates whose origin is fitted in `law`, and matters to it.
    pub fn fitted_origins(&self, law: &Law) -> Vec<usize> {
        let products = || {
            law.coefficients
                .keys()
                .filter_map(|&k| self.entries.get(k)?.product.as_ref())
        };
        (0..law.origins.len())
            .filter(|&i| law.origins[i].is_some() && products().any(|product| product.uses(i)))
            .collect()
    }

    /// The positions that coefficient `k` involves, by themselves or by their velocities.
    fn positions(&self, k: usize) -> Vec<usize> {
        let d = self.coordinates.d();
        if let Some((contact, _)) = self.friction(k) {
            return [Some(contact.position), contact.against]
                .into_iter()
                .flatten()
                .collect();
        }
        if let Some(force) = self.force(k) {
            return (0..d)
                .filter(|&i| i == force.term.position || force.expr.uses(i..i + 1))
                .collect();
        }
        let uses = |i: usize| self.entries[k].expr.uses(i..i + 1);
        (0..d).filter(|&i| uses(i) || uses(d + i)).collect()
    }

    /// For each position, the first position of its subsystem: of all that `law` couples it to.
    fn subsystems(&self, law: &Law) -> Vec<usize> {
        let mut first: Vec<usize> = (0..self.coordinates.d()).collect();
        if self.design.equations.has_dynamics() {
            first.fill(0);
        }
        for &k in law.coefficients.keys() {
            let joined: Vec<usize> = self.positions(k).iter().map(|&i| first[i]).collect();
            let least = joined.iter().copied().min().unwrap_or(0);
            for label in first.iter_mut().filter(|label| joined.contains(label)) {
                *label = least;
            }
        }
        first
    }

    /// With velocities, each subsystem can be scaled without changing the motion. These are the
    /// masses that fix those scales, in the order of the positions.
    fn gauges(&self, law: &Law, built: &LawModel) -> Vec<usize> {
        let subsystems = self.subsystems(law);
        let mut fixed = Vec::new();
        let mut gauges = Vec::new();
        for j in built.model.leading_masses() {
            let Part::Coefficient(k) = built.parts[j] else {
                continue;
            };
            let subsystem = subsystems[self.positions(k)[0]];
            if !fixed.contains(&subsystem) {
                fixed.push(subsystem);
                gauges.push(k);
            }
        }
        gauges
    }

    /// The same motion, with the first mass of each subsystem at ±½.
    pub fn normalised(&self, law: &Law) -> Result<Law, Error> {
        if self.design.equations.has_dynamics() {
            return Ok(law.clone());
        }
        let subsystems = self.subsystems(law);
        let subsystem = |k: usize| subsystems[self.positions(k)[0]];
        let mut scaled = law.clone();
        for gauge in self.gauges(law, &self.build(law)?) {
            let mass = 2.0 * law.coefficients[&gauge].abs();
            for (&k, coefficient) in &mut scaled.coefficients {
                if subsystem(k) == subsystem(gauge) {
                    *coefficient /= mass;
                }
            }
        }
        Ok(scaled)
    }

    /// `law` as a model.
    pub fn build(&self, law: &Law) -> Result<LawModel, Error> {
        let mut friction = law.coefficients.keys().filter_map(|&k| self.friction(k));
        let is_only_viscous = friction.all(|(_, law)| law == Friction::Viscous);
        self.build_among(
            law,
            law.coefficients.keys().copied().collect(),
            is_only_viscous,
        )
    }

    /// The same model, with a parameter of zero for every other part of the library. Friction that varies is
    /// among them only `with_varying`, since it takes long windows to show.
    pub fn build_in_full(&self, law: &Law, with_varying: bool) -> Result<LawModel, Error> {
        let is_varying = |k: usize| {
            self.force(k).is_some_and(|force| {
                force.term.kind == ForceKind::Friction && force.rank > Rank::Common
            })
        };
        let is_offered =
            |k: &usize| with_varying || !is_varying(*k) || law.coefficients.contains_key(k);
        self.build_among(law, (0..self.size()).filter(is_offered).collect(), false)
    }

    fn build_among(
        &self,
        law: &Law,
        offered: Vec<usize>,
        is_only_viscous: bool,
    ) -> Result<LawModel, Error> {
        let entries: Vec<usize> = offered
            .iter()
            .copied()
            .filter(|&k| self.is_term(k))
            .collect();
        let coefficient = |k: usize| law.coefficients.get(&k).copied().unwrap_or(0.0);
        let origin = |i: usize| law.origins.get(i).copied().flatten().unwrap_or(0.0);
        let shifted = States::from_fn(self.sample.dim(), self.sample.len(), |i, k| {
            self.sample.row(i)[k] - origin(i)
        });
        let mut terms = Vec::new();
        for &k in &entries {
            let entry = &self.entries[k];
            let is_shifted = entry.product.is_some();
            let unit = if is_shifted {
                self.unit(&entry.expr, &shifted)
            } else {
                None
            }
            .unwrap_or(entry.term.unit);
            // Powers of two keep every digit of the coefficient, and no parameter is far above one.
            let unit = unit.max(coefficient(k).abs()).log2().round().exp2();
            terms.push(ScaledTerm {
                text: entry.term.text.clone(),
                unit,
                is_shifted,
            });
        }
        let mut parts: Vec<Part> = entries.iter().map(|&k| Part::Coefficient(k)).collect();
        let mut units: Vec<f64> = terms.iter().map(|term| term.unit).collect();

        let mut origins = Vec::new();
        for coordinate in 0..law.origins.len() {
            let is_used = |&k: &usize| {
                self.entries[k]
                    .product
                    .as_ref()
                    .is_some_and(|product| product.uses(coordinate))
            };
            if let Some(anchor) = law.origins[coordinate].filter(|_| entries.iter().any(is_used)) {
                origins.push(Origin { coordinate, anchor });
                parts.push(Part::Origin(coordinate));
                units.push(self.scaling.spread[coordinate]);
            }
        }
        parts.extend((0..law.constants.len()).map(Part::Constant));
        parts.extend((self.entries.len()..self.first_force()).map(Part::Coefficient));
        let mut forces = Vec::new();
        for (k, force) in offered.iter().filter_map(|&k| Some((k, self.force(k)?))) {
            parts.push(Part::Coefficient(k));
            forces.push(force.term.clone());
        }
        units.resize(parts.len(), 1.0);

        let parameter = |(part, unit): (&Part, &f64)| match *part {
            Part::Coefficient(k) => coefficient(k) / unit,
            Part::Origin(_) => 0.0,
            Part::Constant(n) => law.constants[n],
        };
        let parameters: Vec<f64> = parts.iter().zip(&units).map(parameter).collect();
        let blueprint = Blueprint::new(
            &self.design,
            self.scaling.clone(),
            Form::Formula { terms, origins },
        );
        let structure = Structure::new(Blueprint {
            is_only_viscous,
            forces,
            ..blueprint
        })?;
        let mut built = LawModel {
            model: Model::assemble(structure, &parameters),
            parts,
            is_free: Vec::new(),
            units,
            law: law.clone(),
        };
        let gauges = self.gauges(law, &built);
        let fitted = self.fitted_origins(law);
        let is_free = |part: &Part| match part {
            Part::Coefficient(k) => law.coefficients.contains_key(k) && !gauges.contains(k),
            Part::Origin(i) => fitted.contains(i),
            Part::Constant(_) => true,
        };
        built.is_free = built.parts.iter().map(is_free).collect();
        Ok(built)
    }
}
