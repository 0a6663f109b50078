//! The forces that do not come from H, their power, and what the sensors see.

use hamfit_expr::{Expr, Id};

use super::{Builder, Role};
use crate::blueprint::ForceKind;

/// The forces on each position, by whether they can supply energy.
pub(super) struct Forces {
    pub(super) driving: Vec<Id>,
    pub(super) resisting: Vec<Id>,
}

impl Builder<'_> {
    /// The variables of the written model, at the `state`. Rates and accelerations that are not given are zero.
    pub(super) fn variables(&mut self, state: &[Id], derivatives: &[Id]) -> Vec<Id> {
        let mut variables = [state, &self.y[state.len()..], &self.constants, derivatives].concat();
        variables.resize(self.written.variables.count(), self.graph.constant(0.0));
        variables
    }

    /// All forces but that of H, at the observed `state`, whose positions change by `rates`.
    pub(super) fn forces(&mut self, terms: &[Expr], state: &[Id], rates: &[Id]) -> Forces {
        let d = rates.len();
        let zeros = vec![self.graph.constant(0.0); d];
        let mut forces = Forces {
            driving: zeros.clone(),
            resisting: zeros,
        };
        if self.blueprint.damping {
            self.add_friction(rates, &mut forces.resisting);
        }
        let arguments = [&self.y[..d], rates, &self.y[2 * d..]].concat();
        for (term, expr) in self.blueprint.forces.iter().zip(terms) {
            let is_friction = term.kind == ForceKind::Friction;
            let (side, sign) = if is_friction {
                (&mut forces.resisting, -1.0)
            } else {
                (&mut forces.driving, 1.0)
            };
            // Beside a network, what varies is held down like a weight, until the data call for it.
            let role = match term.kind {
                ForceKind::Friction | ForceKind::Push if !self.shapes.is_empty() => Role::Weight(0),
                ForceKind::Friction => Role::Friction,
                ForceKind::Gain | ForceKind::Push => Role::Plain,
            };
            let parameter = self.parameter(role, 0.0);
            if is_friction {
                self.bounds[self.roles.len() - 1][0] = 0.0;
            }
            let coefficient = self.graph.scale(parameter, sign * term.unit);
            let value = expr.lower(&mut self.graph, &arguments);
            let force = self.graph.mul(coefficient, value);
            side[term.position] = self.graph.add(side[term.position], force);
        }
        let variables = self.variables(state, rates);
        for (position, force) in &self.written.forces {
            for part in force.summands() {
                let is_driving = part.uses(self.written.variables.drives.clone());
                let side = if is_driving {
                    &mut forces.driving
                } else {
                    &mut forces.resisting
                };
                let value = part.lower(&mut self.graph, &variables);
                side[*position] = self.graph.add(side[*position], value);
            }
        }
        forces
    }

    /// The reading of each sensor at the observed `state`, under `field`.
    pub(super) fn sensors(&mut self, state: &[Id], field: &[Id]) -> Vec<Id> {
        let d = field.len() / 2;
        let mut derivatives = field[..d].to_vec();
        let accelerations = &self.written.variables.accelerations;
        if self
            .written
            .sensors
            .iter()
            .any(|sensor| sensor.uses(accelerations.clone()))
        {
            for &rate in &field[..d] {
                let slopes = self.graph.gradient(rate, &self.y[..2 * d]);
                derivatives.push(self.graph.dot(&slopes, field));
            }
        }
        let variables = self.variables(state, &derivatives);
        self.written
            .sensors
            .iter()
            .map(|sensor| sensor.lower(&mut self.graph, &variables))
            .collect()
    }
}
