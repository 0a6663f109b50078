//! A law: a few parts of a library, with their coefficients and the origins that they are measured from.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::shapes::Shape;
use super::{InnerConstant, Library};
use crate::blueprint::{ForceKind, ForceTerm};
use crate::forces::ForceOffer;
use crate::structure::friction::{Contact, LAWS, Law as Friction};
use crate::term::Rank;
use crate::{Error, Model};

/// A law may hold the same function of the grammar this many times, each with constants of its own.
const COPIES: usize = 2;
/// What each step in rank adds to a part's penalty: it is e times less likely.
const RANK_STEP: f64 = 2.0;

/// A constant inside a part of a law.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Inner {
    /// Its value.
    pub value: f64,
    /// Whether it is held at that value, which is a round one.
    pub is_round: bool,
}

/// A formula that a search considers.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Law {
    /// The coefficient of each term, part of the friction or other force, by its number in the library.
    pub coefficients: BTreeMap<usize, f64>,
    /// The origin of each coordinate. `None` pins it at the column's own zero.
    pub origins: Vec<Option<f64>>,
    /// The parameter of each constant of the written model that is fitted.
    pub constants: Vec<f64>,
    /// The constants inside each part that has any, by its number.
    pub inner: BTreeMap<usize, Vec<Inner>>,
}

impl Law {
    /// The constants inside part `k`.
    pub fn inner_of(&self, k: usize) -> &[Inner] {
        self.inner.get(&k).map_or(&[], Vec::as_slice)
    }

    /// The constants inside its parts.
    pub fn all_inner(&self) -> impl Iterator<Item = &Inner> {
        self.coefficients.keys().flat_map(|&k| self.inner_of(k))
    }

    /// The same law with `inner` as constant `n` of part `k`.
    pub fn with_inner(&self, k: usize, n: usize, inner: Inner) -> Self {
        let mut law = self.clone();
        law.inner.entry(k).and_modify(|own| own[n] = inner);
        law
    }

    /// Whether `other` differs from it only in values that are fitted.
    pub fn has_same_parts(&self, other: &Self) -> bool {
        let round = |inner: &Inner| inner.is_round.then_some(inner.value);
        self.coefficients.keys().eq(other.coefficients.keys())
            && self.all_inner().map(round).eq(other.all_inner().map(round))
    }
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
    /// Of the part with this number, the inner constant in this place.
    Inner(usize, usize),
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
    pub(super) units: Vec<f64>,
    pub(super) law: Law,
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
            ..self.law.clone()
        };
        for (j, &part) in self.parts.iter().enumerate() {
            let value = self.units[j] * parameters[j];
            match part {
                Part::Coefficient(_) if value == 0.0 => {}
                Part::Coefficient(k) => _ = law.coefficients.insert(k, value),
                Part::Constant(n) => law.constants[n] = value,
                Part::Inner(k, n) => {
                    law.inner
                        .entry(k)
                        .and_modify(|inner| inner[n].value += value);
                }
                Part::Origin(i) => {
                    law.origins[i] = self.law.origins[i].map(|anchor| anchor + value)
                }
            }
        }
        law
    }
}

impl Library {
    /// The number of coefficients: the terms, the parts of the plain friction, the other forces, and last the shapes.
    pub fn size(&self) -> usize {
        self.first_shape() + COPIES * self.shapes.len()
    }

    pub(super) fn first_force(&self) -> usize {
        self.entries.len() + LAWS.len() * self.contacts.len()
    }

    pub(super) fn first_shape(&self) -> usize {
        self.first_force() + self.forces.len()
    }

    pub(super) fn shape(&self, k: usize) -> Option<&Shape> {
        self.shapes.get(
            k.checked_sub(self.first_shape())?
                .checked_rem(self.shapes.len())?,
        )
    }

    /// The constants inside part `k`.
    pub fn inner_constants(&self, k: usize) -> &[InnerConstant] {
        self.shape(k).map_or(&[], |shape| &shape.constants)
    }

    /// The number under which a law can hold part `k` a second time.
    pub fn second_copy(&self, k: usize) -> Option<usize> {
        let copy = k + self.shapes.len();
        (!self.inner_constants(k).is_empty() && copy < self.size()).then_some(copy)
    }

    /// Where and how part `k` acts, unless it is a term of the energy or plain friction.
    pub(super) fn force_term(&self, k: usize) -> Option<&ForceTerm> {
        let of_shape = || self.shape(k)?.force.as_ref();
        self.force(k).map(|force| &force.term).or_else(of_shape)
    }

    /// The contact and the law of coefficient `k`, if it is plain friction.
    pub(super) fn friction(&self, k: usize) -> Option<(&Contact, Friction)> {
        let n = k.checked_sub(self.entries.len())?;
        Some((self.contacts.get(n / LAWS.len())?, LAWS[n % LAWS.len()]))
    }

    pub(super) fn force(&self, k: usize) -> Option<&ForceOffer> {
        self.forces.get(k.checked_sub(self.first_force())?)
    }

    /// Whether coefficient `k` is plain friction.
    pub fn is_friction(&self, k: usize) -> bool {
        self.friction(k).is_some()
    }

    /// Whether `law` can move: it has some term, or the user wrote one.
    pub fn is_complete(&self, law: &Law) -> bool {
        let equations = &self.design.equations;
        let mut parts = law.coefficients.keys();
        match self.coordinates.d() {
            0 => equations.has_rates() || parts.next().is_some(),
            _ => equations.has_energy() || parts.any(|&k| self.is_energy(k)),
        }
    }

    /// Whether coefficient `k` is a term of the energy.
    pub(super) fn is_energy(&self, k: usize) -> bool {
        self.friction(k).is_none() && self.force_term(k).is_none()
    }

    /// Whether coefficient `k` is a term of H or of a rate, and not a force.
    pub fn is_term(&self, k: usize) -> bool {
        let is_rate = |force: &ForceTerm| force.kind == ForceKind::Rate;
        self.is_energy(k) || self.force_term(k).is_some_and(is_rate)
    }

    pub(super) fn rank(&self, k: usize) -> Rank {
        match (self.friction(k), self.force(k), self.shape(k)) {
            (Some((Contact { against: None, .. }, Friction::Viscous)), ..) => Rank::Basic,
            (Some(_), ..) => Rank::Common,
            (_, Some(force), _) => force.rank,
            (.., Some(shape)) => shape.rank,
            _ => self.entries[k].rank,
        }
    }

    /// For each coefficient, −2 ln of the prior odds that a law has it: it is one of all that are at least as plain. A shape
    /// is less plain than the rest of its rank.
    pub fn penalties(&self) -> Vec<f64> {
        let order = |k: usize| (self.rank(k), k >= self.first_shape());
        let orders: Vec<(Rank, bool)> = (0..self.first_shape() + self.shapes.len())
            .map(order)
            .collect();
        let penalty = |k: usize| {
            let is_peer = |&&(rank, is_shape): &&(Rank, bool)| {
                rank <= self.rank(k) && (!is_shape || k >= self.first_shape())
            };
            let peers = orders.iter().filter(is_peer).count();
            2.0 * (peers as f64).ln() + RANK_STEP * f64::from(self.rank(k) as u8)
        };
        let mut known = BTreeMap::new();
        (0..self.size())
            .map(|k| *known.entry(order(k)).or_insert_with(|| penalty(k)))
            .collect()
    }

    /// The expression of part `k`, unless it is plain friction.
    pub(super) fn expression(&self, k: usize) -> Option<&hamfit_expr::Expr> {
        let of_entry = self.entries.get(k).map(|entry| &entry.expr);
        of_entry
            .or(self.force(k).map(|force| &force.expr))
            .or(self.shape(k).map(|shape| &shape.expr))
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
        let acts_on = |i: usize| self.force_term(k).is_some_and(|force| force.position == i);
        let uses = |i: usize| self.expression(k).is_some_and(|expr| expr.uses(i..i + 1));
        (0..d)
            .filter(|&i| acts_on(i) || uses(i) || uses(d + i))
            .collect()
    }

    /// For each position, the first position of its subsystem: of all that `law` couples it to.
    fn subsystems(&self, law: &Law) -> Vec<usize> {
        let mut first: Vec<usize> = (0..self.coordinates.d()).collect();
        if self.design.equations.has_dynamics() || !self.coordinates.is_mechanical() {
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
    pub(super) fn gauges(&self, law: &Law, built: &LawModel) -> Vec<usize> {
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
        let is_rate = |k: usize| self.is_term(k) && !self.is_energy(k);
        let subsystem = |k: usize| (!is_rate(k)).then(|| subsystems[self.positions(k)[0]]);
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
}
