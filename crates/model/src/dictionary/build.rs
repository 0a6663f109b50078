//! From a law to its model.

use hamfit_core::States;
use hamfit_expr::{Expr, Style};

use super::{Law, LawModel, Library, Part};
use crate::blueprint::{Blueprint, ForceKind, ForceTerm, Form, Origin, ScaledTerm};
use crate::structure::Structure;
use crate::structure::friction::Law as Friction;
use crate::term::{Rank, stored_names};
use crate::{Constant, Error, Model};

/// A shape with the inner constants that a law gives it.
struct Instance {
    /// As it is stored, with its round constants written in.
    text: String,
    /// The other constants, each with its part.
    fitted: Vec<(Part, Constant)>,
    /// With all of them written in.
    valued: Expr,
}

/// The unit of a `coefficient` whose `usual` size may be known. Powers of two keep every digit of it, and no parameter is far
/// above one.
fn unit_of(coefficient: f64, usual: Option<f64>) -> f64 {
    let size = usual.unwrap_or(f64::MIN_POSITIVE).max(coefficient.abs());
    size.log2().round().exp2()
}

impl Library {
    fn instance(&self, law: &Law, k: usize, expr: &Expr) -> Instance {
        let inputs = self.sample.dim();
        let inner = law.inner_of(k);
        let mut fitted = Vec::new();
        let mut stand_ins = Vec::new();
        for (n, (own, constant)) in inner.iter().zip(self.inner_constants(k)).enumerate() {
            if own.is_round {
                stand_ins.push(Expr::Number(own.value));
                continue;
            }
            stand_ins.push(Expr::Variable(inputs + fitted.len()));
            let [min, max] = constant
                .bounds
                .map(|bound| bound.is_finite().then_some(bound));
            let stored = Constant {
                name: constant.name.to_owned(),
                start: own.value,
                unit: constant.unit,
                is_sizeless: false,
                min,
                max,
                is_fixed: false,
            };
            fitted.push((Part::Inner(k, n), stored));
        }
        let with = |constant: &dyn Fn(usize) -> Expr| {
            expr.substituted(&|i| i.checked_sub(inputs).map_or(Expr::Variable(i), constant))
        };
        let stored = with(&|n| stand_ins[n].clone()).simplified();
        Instance {
            text: stored.text(Style::Plain, &stored_names(inputs + fitted.len())),
            fitted,
            valued: with(&|n| Expr::Number(inner[n].value)),
        }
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

    /// The same model, with a parameter of zero for every other part of the library but its shapes. Friction that varies is
    /// among them only `with_varying`, since it takes long windows to show.
    pub fn build_in_full(&self, law: &Law, with_varying: bool) -> Result<LawModel, Error> {
        let is_varying = |k: usize| {
            self.force(k).is_some_and(|force| {
                force.term.kind == ForceKind::Friction && force.rank > Rank::Common
            })
        };
        let is_offered = |&k: &usize| {
            law.coefficients.contains_key(&k)
                || (k < self.first_shape() && (with_varying || !is_varying(k)))
        };
        self.build_among(law, (0..self.size()).filter(is_offered).collect(), false)
    }

    /// The term of the energy that part `k` is in `law`, whose origins have moved the sample to `shifted`. The constants inside
    /// it are added to `inner`.
    fn term(
        &self,
        law: &Law,
        k: usize,
        shifted: &States,
        inner: &mut Vec<(Part, Constant)>,
    ) -> ScaledTerm {
        let coefficient = law.coefficients.get(&k).copied().unwrap_or(0.0);
        if let Some(shape) = self.shape(k) {
            let Instance {
                text,
                fitted,
                valued,
            } = self.instance(law, k, &shape.expr);
            inner.extend_from_slice(&fitted);
            return ScaledTerm {
                text,
                unit: unit_of(coefficient, self.unit(&valued, &self.sample)),
                is_shifted: false,
                inner: fitted.into_iter().map(|(_, constant)| constant).collect(),
            };
        }
        let entry = &self.entries[k];
        let is_shifted = entry.product.is_some();
        let about_origins = is_shifted
            .then(|| self.unit(&entry.expr, shifted))
            .flatten();
        ScaledTerm {
            unit: unit_of(coefficient, about_origins.or(Some(entry.term.unit))),
            is_shifted,
            ..entry.term.clone()
        }
    }

    /// The force that part `k` is in `law`, if it is one, and the change of its coefficient for a parameter of one.
    fn stored_force(
        &self,
        law: &Law,
        k: usize,
        inner: &mut Vec<(Part, Constant)>,
    ) -> Option<(ForceTerm, f64)> {
        let force = self.force_term(k)?;
        let Some(shape) = self.shape(k) else {
            return Some((force.clone(), 1.0));
        };
        let Instance {
            text,
            fitted,
            valued,
        } = self.instance(law, k, &shape.expr);
        inner.extend_from_slice(&fitted);
        let coefficient = law.coefficients.get(&k).copied().unwrap_or(0.0);
        let unit = unit_of(
            coefficient,
            self.offers.unit(&valued, force.position, force.kind),
        );
        let inner = fitted.into_iter().map(|(_, constant)| constant).collect();
        Some((
            ForceTerm {
                text,
                unit,
                inner,
                ..force.clone()
            },
            unit,
        ))
    }

    fn build_among(
        &self,
        law: &Law,
        offered: Vec<usize>,
        is_only_viscous: bool,
    ) -> Result<LawModel, Error> {
        let origin = |i: usize| law.origins.get(i).copied().flatten().unwrap_or(0.0);
        let shifted = States::from_fn(self.sample.dim(), self.sample.len(), |i, k| {
            self.sample.row(i)[k] - origin(i)
        });
        // Each part with its unit, in the order in which a structure makes its parameters.
        let mut parts: Vec<(Part, f64)> = Vec::new();
        let mut inner = Vec::new();
        let mut terms = Vec::new();
        for &k in offered.iter().filter(|&&k| self.is_energy(k)) {
            let term = self.term(law, k, &shifted, &mut inner);
            parts.push((Part::Coefficient(k), term.unit));
            terms.push(term);
        }
        let mut forces = Vec::new();
        let mut force_parts = Vec::new();
        for &k in &offered {
            if let Some((force, unit)) = self.stored_force(law, k, &mut inner) {
                force_parts.push((Part::Coefficient(k), unit));
                forces.push(force);
            }
        }
        let mut origins = Vec::new();
        for coordinate in 0..law.origins.len() {
            let mut products = offered
                .iter()
                .filter_map(|&k| self.entries.get(k)?.product.as_ref());
            if let Some(anchor) =
                law.origins[coordinate].filter(|_| products.any(|product| product.uses(coordinate)))
            {
                origins.push(Origin { coordinate, anchor });
                parts.push((Part::Origin(coordinate), self.scaling.spread[coordinate]));
            }
        }
        parts.extend((0..law.constants.len()).map(|n| (Part::Constant(n), 1.0)));
        parts.extend(inner.iter().map(|(part, constant)| (*part, constant.unit)));
        parts.extend((self.entries.len()..self.first_force()).map(|k| (Part::Coefficient(k), 1.0)));
        parts.extend(force_parts);

        let parameter = |&(part, unit): &(Part, f64)| match part {
            Part::Coefficient(k) => law
                .coefficients
                .get(&k)
                .map_or(0.0, |coefficient| coefficient / unit),
            Part::Origin(_) | Part::Inner(..) => 0.0,
            Part::Constant(n) => law.constants[n],
        };
        let parameters: Vec<f64> = parts.iter().map(parameter).collect();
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
        let (parts, units) = parts.into_iter().unzip();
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
            Part::Constant(_) | Part::Inner(..) => true,
        };
        built.is_free = built.parts.iter().map(is_free).collect();
        Ok(built)
    }
}
