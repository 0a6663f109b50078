//! The scale of a model with velocities, which the motion leaves free unless a force is known.

use hamfit_core::States;

use crate::blueprint::{ForceKind, Form};
use crate::structure::Structure;
use crate::{Model, Role};

/// A kinetic term is dwarfed if it is below this share of the largest in its velocity.
const DWARFED: f64 = 0.1;

impl Model {
    /// For each velocity or particle in a formula, the parameter of its main kinetic term: its
    /// plain square, unless other terms in that velocity alone dwarf it.
    pub fn leading_masses(&self) -> Vec<usize> {
        let coordinates = self.coordinates();
        let terms = &self.structure.terms;
        let d = coordinates.d();
        let step = coordinates.particles.unwrap_or(1);
        let size = |j: usize| self.parameters()[j].abs();
        let leading = |i: usize| {
            let own = || {
                (0..terms.len()).filter(|&j| {
                    terms[j].uses(i..i + 1)
                        && !terms[j].uses(d..i)
                        && !terms[j].uses(i + step..2 * d)
                })
            };
            let largest = own().map(size).fold(0.0, f64::max);
            own().find(|&j| size(j) >= DWARFED * largest)
        };
        (d..2 * d)
            .step_by(step)
            .filter(|_| coordinates.rates.is_some() && self.structure.written.energy.is_none())
            .filter_map(leading)
            .collect()
    }

    /// The parameter to hold still where the overall scale is free: an input's gain, or a formula's first mass.
    pub fn gauge(&self) -> Option<usize> {
        let gain = self
            .structure
            .blueprint
            .unit_force
            .map(|n| self.structure.first_force() + n);
        gain.or_else(|| self.leading_masses().first().copied())
    }

    /// Whether an input or the user's own equations fix the scale of the energy.
    pub fn has_own_scale(&self) -> bool {
        self.is_scaled_by_input() || self.structure.blueprint.equations.has_dynamics()
    }

    /// Whether the energy is in the unit of an input times that of its position.
    pub fn is_scaled_by_input(&self) -> bool {
        self.structure.blueprint.unit_force.is_some()
    }

    /// The same motion, with the energy scaled so that the first input is itself the force on the position that
    /// it drives most. `None` if no input pushes, or if the scale is not free. `sample` holds states of the data.
    pub fn scaled_by_input(&self, sample: &States) -> Option<Self> {
        self.coordinates().rates.as_ref()?;
        let gains = self.force_parts(&[ForceKind::Gain]);
        let first = gains
            .iter()
            .map(|part| &part.term.text)
            .min_by_key(|text| (text.len(), *text))?;
        let size = |j: usize| self.parameters()[j].abs();
        let own = gains.iter().filter(|part| part.term.text == *first);
        let leading = own.max_by(|a, b| size(a.parameter).total_cmp(&size(b.parameter)))?;
        let factor = (leading.term.unit * size(leading.parameter)).recip();

        // Every other parameter is relative to one of these scales, and so stays as it is.
        let mut blueprint = self.structure.blueprint.clone();
        blueprint.scaling.energy *= factor;
        if let Form::Formula { terms, .. } = &mut blueprint.form {
            for term in terms {
                term.unit *= factor;
            }
        }
        for force in blueprint
            .forces
            .iter_mut()
            .filter(|force| force.kind != ForceKind::Rate)
        {
            force.unit *= factor;
        }
        blueprint.unit_force = Some(leading.parameter - self.structure.first_force());
        let mut parameters = self.parameters().to_vec();
        if blueprint.equations.has_dynamics() {
            blueprint.equations = self.equations().rescaled(
                &self.structure.written,
                self.scaling(),
                sample,
                factor,
            )?;
            for j in (0..parameters.len()).filter(|&j| self.roles()[j] == Role::Constant) {
                parameters[j] = 0.0;
            }
        }
        Some(Self::assemble(Structure::new(blueprint).ok()?, &parameters))
    }

    /// Scales a formula with velocities so that the coefficient of [`gauge`](Self::gauge) is ±½.
    pub fn fix_gauge(&mut self) {
        if let Some(j) = self.gauge().filter(|_| !self.has_own_scale()) {
            let factor =
                0.5 / (self.structure.blueprint.form.terms()[j].unit * self.parameters()[j]).abs();
            let mut parameters = self.parameters().to_vec();
            for (x, role) in parameters.iter_mut().zip(self.roles()) {
                if ![Role::Origin, Role::Constant, Role::Inner, Role::Rate].contains(role) {
                    *x *= factor;
                }
            }
            self.set_parameters(&parameters);
        }
    }
}
