//! The masses, terms and curves, in the user's units and with their errors.

use hamfit_core::Error;
use hamfit_expr::{Expr, Function, Style};
use hamfit_model::{Measured, Term};

use super::System;
use crate::{Edge, Errors, Law, Pairs, Potential, Scale};

/// The interaction of two bodies at one distance.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct PairValue {
    /// Their potential energy.
    pub energy: f64,
    /// Its standard error.
    pub energy_error: f64,
    /// The force between them. A positive one repels.
    pub force: f64,
    /// Its standard error.
    pub force_error: f64,
}

/// A value is determined if it is this many of its errors from zero.
pub const SIGNIFICANT: f64 = 3.0;
/// A rate is written with this many digits beyond its error. A coefficient can make up for a rate, but not for its rounding.
const SPARE_DIGITS: usize = 3;
/// The names of the axes.
pub const AXES: [&str; 3] = ["x", "y", "z"];

/// Whether the data determine the mass of each of `bodies`, beside that of the strongest class.
pub fn are_weighed(law: &Law, errors: &Errors, bodies: &[usize]) -> Vec<bool> {
    let masses = |law: &Law| {
        bodies
            .iter()
            .map(|&body| law.mass(body))
            .collect::<Vec<_>>()
    };
    masses(law)
        .into_iter()
        .zip(errors.of(law, masses))
        .map(|(mass, error)| mass > SIGNIFICANT * error)
        .collect()
}

impl System {
    /// The first body with this name, or of this species.
    pub fn find(&self, name: &str) -> Result<usize, Error> {
        let cast = &self.record.cast;
        if let Some(body) = cast.names.iter().position(|own| own == name) {
            return Ok(body);
        }
        let species = cast.find_species(name)?;
        Ok(cast
            .species
            .iter()
            .position(|&own| own == species)
            .unwrap_or(0))
    }

    /// The bodies whose masses are listed, with their names: one of each species, unless those of a species differ.
    pub fn weighed(&self) -> Vec<(usize, &str)> {
        let super::Record { law, cast, .. } = &self.record;
        if law.sources.len() > cast.labels.len() {
            return cast.names.iter().map(String::as_str).enumerate().collect();
        }
        let mut firsts = vec![0; cast.labels.len()];
        for (body, &species) in cast.species.iter().enumerate().rev() {
            firsts[species] = body;
        }
        firsts
            .into_iter()
            .zip(cast.labels.iter().map(String::as_str))
            .collect()
    }

    /// The name of the body or species whose mass is one.
    pub fn unit_name(&self) -> &str {
        let unit = self.record.unit;
        let cast = &self.record.cast;
        self.weighed()
            .into_iter()
            .find(|&(body, _)| body == unit)
            .map_or(&cast.labels[cast.species[unit]], |(_, name)| name)
    }

    /// The values of `quantities`, each with its standard error.
    pub(super) fn with_errors(
        &self,
        quantities: impl Fn(&Law) -> Vec<f64> + Sync,
    ) -> Vec<(f64, f64)> {
        let law = &self.record.law;
        quantities(law)
            .into_iter()
            .zip(self.errors.of(law, quantities))
            .collect()
    }

    fn relative(&self, of_body: fn(&Law, usize) -> f64) -> Vec<Measured> {
        let weighed = self.weighed();
        let values = self.with_errors(|law| {
            weighed
                .iter()
                .map(|&(body, _)| of_body(law, body) / of_body(law, self.record.unit))
                .collect()
        });
        let measured = |((_, name), (value, error)): (&(usize, &str), (f64, f64))| {
            Measured::new(
                (*name).to_owned(),
                value,
                Some(error).filter(|error| error.is_finite()),
            )
        };
        weighed.iter().zip(values).map(measured).collect()
    }

    /// The mass of each body or species, relative to the unit one.
    pub fn masses(&self) -> Vec<Measured> {
        let bodies: Vec<usize> = self.weighed().iter().map(|&(body, _)| body).collect();
        let mut masses = self.relative(Law::mass);
        for (mass, is_weighed) in
            masses
                .iter_mut()
                .zip(are_weighed(&self.record.law, &self.errors, &bodies))
        {
            mass.standard_error = mass.standard_error.filter(|_| is_weighed);
        }
        masses
    }

    /// Their charges likewise, if they have any.
    pub fn charges(&self) -> Vec<Measured> {
        if self.record.law.scale == Scale::Charge {
            self.relative(Law::source)
        } else {
            Vec::new()
        }
    }

    /// What turns a potential of `law` into that between two bodies like the unit one.
    pub fn gain(&self, law: &Law) -> f64 {
        law.source(self.record.unit).powi(2) / law.mass(self.record.unit)
    }

    /// The terms of potential `p`, in `r`.
    pub fn pair_terms(&self, p: usize) -> Vec<Term> {
        let values = self.with_errors(|law| {
            law.potentials[p]
                .terms()
                .iter()
                .map(|term| self.gain(law) * term.coefficient)
                .collect()
        });
        let mut terms = Vec::new();
        for ((term, (value, error)), (rate, rate_error)) in self.record.law.potentials[p]
            .terms()
            .iter()
            .zip(values)
            .zip(self.rates_of_terms(p))
        {
            let decimals = (rate / rate_error)
                .abs()
                .log10()
                .clamp(0.0, f64::DIGITS.into()) as usize
                + SPARE_DIGITS;
            let shown = crate::Term {
                rate: format!("{rate:.decimals$e}").parse().unwrap_or(rate),
                ..term.clone()
            };
            terms.push(Term::new(
                shown.expr().text(Style::Plain, &["r".to_owned()]),
                value,
                Some(error),
            ));
        }
        terms
    }

    /// The rate in each term of potential `p`, with its error.
    pub fn rates_of_terms(&self, p: usize) -> Vec<(f64, f64)> {
        self.with_errors(|law| {
            law.potentials[p]
                .terms()
                .iter()
                .map(|term| term.rate)
                .collect()
        })
    }

    /// The error of the cutoff of potential `p`. That of a jump is found by a scan, which gives none.
    pub fn cutoff_error(&self, p: usize) -> Option<f64> {
        let cutoff = self.record.law.potentials[p].cutoff?;
        (cutoff.is_given || cutoff.edge == Edge::Shifted)
            .then(|| self.with_errors(|law| vec![law.potentials[p].range()])[0].1)
    }

    fn field_coefficients(&self, law: &Law) -> Vec<f64> {
        law.field
            .iter()
            .map(|term| {
                term.coefficient
                    * if term.is_weight {
                        1.0
                    } else {
                        law.response(self.record.unit)
                    }
            })
            .collect()
    }

    /// The terms of the field at a body like the unit one.
    pub fn field_terms(&self) -> Vec<Term> {
        let values = self.with_errors(|law| self.field_coefficients(law));
        let text = |term: &crate::FieldTerm| {
            term.shape
                .expr(self.record.law.space)
                .text(Style::Plain, &AXES.map(str::to_owned))
        };
        self.record
            .law
            .field
            .iter()
            .zip(values)
            .map(|(term, (value, error))| Term::new(text(term), value, Some(error)))
            .collect()
    }

    /// The pairs of potential `p`, in words.
    pub fn pairs_text(&self, p: usize) -> String {
        let labels = &self.record.cast.labels;
        let names = |species: &[usize]| match species {
            _ if species.len() == labels.len() => "all others".to_owned(),
            _ => species
                .iter()
                .filter_map(|&species| labels.get(species).cloned())
                .collect::<Vec<_>>()
                .join(", "),
        };
        match &self.record.law.potentials[p].pairs {
            Pairs::All => "all".to_owned(),
            Pairs::Between(first, second) => format!("{} and {}", names(first), names(second)),
        }
    }

    /// The interaction of the bodies `a` and `b`.
    pub fn pair_values(&self, a: usize, b: usize, distances: &[f64]) -> Vec<PairValue> {
        let curve = |value: fn(&Potential, &[f64]) -> Vec<f64>| {
            self.with_errors(|law| {
                law.between(a, b, distances, value)
                    .iter()
                    .map(|value| value / law.mass(self.record.unit))
                    .collect()
            })
        };
        let value =
            |((energy, energy_error), (slope, force_error)): ((f64, f64), (f64, f64))| PairValue {
                energy,
                energy_error,
                force: 0.0 - slope,
                force_error,
            };
        curve(Potential::energies)
            .into_iter()
            .zip(curve(Potential::slopes))
            .map(value)
            .collect()
    }

    /// The terms of H.
    pub fn terms(&self) -> Vec<Term> {
        if self.record.lists_pairs {
            return self.terms_in_columns();
        }
        (0..self.record.law.potentials.len())
            .flat_map(|p| self.pair_terms(p))
            .chain(self.field_terms())
            .collect()
    }

    /// The terms in `r`, those of the field, the constants, the friction, the masses and the charges, each with its changes along the errors.
    pub fn estimates(&self) -> Vec<(Measured, Vec<f64>)> {
        let super::Record { law, unit, .. } = &self.record;
        let term = |term: Term, place: String| {
            Measured::new(
                term.expression + &place,
                term.coefficient,
                term.standard_error,
            )
        };
        let mut listed = Vec::new();
        for p in 0..law.potentials.len() {
            let place = if law.potentials.len() > 1 {
                format!(" between {}", self.pairs_text(p))
            } else {
                String::new()
            };
            listed.extend(
                self.pair_terms(p)
                    .into_iter()
                    .map(|own| term(own, place.clone())),
            );
        }
        listed.extend(
            self.field_terms()
                .into_iter()
                .map(|own| term(own, String::new())),
        );
        listed.extend(
            self.constants()
                .into_iter()
                .map(|own| Measured::new(own.name, own.value, own.standard_error)),
        );
        listed.extend(
            self.friction_of_species()
                .into_iter()
                .map(|(species, own)| {
                    Measured::new(
                        format!("friction on {species}: {}", own.expression),
                        own.coefficient,
                        own.standard_error,
                    )
                }),
        );
        for (kind, values) in [("mass", self.masses()), ("charge", self.charges())] {
            listed.extend(values.into_iter().map(|own| {
                Measured::new(
                    format!("{kind} of {}", own.name),
                    own.value,
                    own.standard_error,
                )
            }));
        }
        let weighed = self.weighed();
        let changes = self.errors.whitened(law, |law| {
            let mut values: Vec<f64> = law
                .potentials
                .iter()
                .flat_map(Potential::terms)
                .map(|term| self.gain(law) * term.coefficient)
                .collect();
            values.extend(self.field_coefficients(law));
            values.extend(law.constants().iter().map(|(_, constant)| constant.value));
            values.extend(self.friction_coefficients(law));
            for of_body in [Law::mass, Law::source] {
                values.extend(
                    weighed
                        .iter()
                        .map(|&(body, _)| of_body(law, body) / of_body(law, *unit)),
                );
            }
            values
        });
        listed.into_iter().zip(changes).collect()
    }

    /// Every term of H by itself, as a formula with a term for each pair has them.
    fn terms_in_columns(&self) -> Vec<Term> {
        let super::Record {
            law, columns, unit, ..
        } = &self.record;
        let place = |body: usize, axis: usize| Expr::Variable(body * law.space + axis);
        let square = |part: &dyn Fn(usize) -> Expr| {
            let squares = (0..law.space).map(|axis| Expr::Power(Box::new(part(axis)), 2.0));
            squares
                .reduce(|sum, square| sum.joined('+', square))
                .unwrap_or(Expr::Number(0.0))
        };
        let mut terms = Vec::new();
        let mut add = |expr: Expr, coefficient: &(dyn Fn(&Law) -> f64 + Sync)| {
            let (value, error) =
                self.with_errors(|law| vec![coefficient(law) / law.mass(*unit)])[0];
            terms.push(Term::new(
                expr.text(Style::Plain, columns),
                value,
                Some(error).filter(|error| SIGNIFICANT * error < value.abs()),
            ));
        };
        for body in 0..law.bodies() {
            add(square(&|axis| place(law.bodies() + body, axis)), &|law| {
                law.mass(body) / 2.0
            });
        }
        for (a, b) in (0..law.bodies()).flat_map(|a| (a + 1..law.bodies()).map(move |b| (a, b))) {
            let distance = Expr::Call(
                Function::Sqrt,
                Box::new(square(&|axis| place(a, axis).joined('-', place(b, axis)))),
            );
            for (p, potential) in law
                .potentials
                .iter()
                .enumerate()
                .filter(|(_, potential)| potential.pairs.holds(law.species[a], law.species[b]))
            {
                for (k, term) in potential.terms().iter().enumerate() {
                    add(term.expr().substituted(&|_| distance.clone()), &|law| {
                        law.source(a) * law.source(b) * law.potentials[p].terms()[k].coefficient
                    });
                }
            }
        }
        for (k, term) in law.field.iter().enumerate() {
            let shape = term.shape.expr(law.space);
            for body in 0..law.bodies() {
                add(shape.substituted(&|axis| place(body, axis)), &|law| {
                    law.field[k].coefficient
                        * if term.is_weight {
                            law.mass(body)
                        } else {
                            law.source(body)
                        }
                });
            }
        }
        terms
    }
}
