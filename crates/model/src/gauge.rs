//! The scale of a formula with velocities, which the motion leaves free.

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
            .filter(|_| coordinates.rates.is_some())
            .filter_map(leading)
            .collect()
    }

    /// The parameter to hold still in a formula with velocities, whose overall scale is free.
    pub fn gauge(&self) -> Option<usize> {
        self.leading_masses().first().copied()
    }

    /// Scales a formula with velocities so that the coefficient of [`gauge`](Self::gauge) is ±½.
    pub fn fix_gauge(&mut self) {
        if let Some(j) = self.gauge() {
            let factor =
                0.5 / (self.structure.blueprint.form.terms()[j].unit * self.parameters()[j]).abs();
            let mut parameters = self.parameters().to_vec();
            for (x, role) in parameters.iter_mut().zip(self.roles()) {
                if *role != Role::Origin {
                    *x *= factor;
                }
            }
            self.set_parameters(&parameters);
        }
    }
}
