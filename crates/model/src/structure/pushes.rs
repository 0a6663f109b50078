//! The forces that do not come from H, their power, and what the sensors see.

use hamfit_expr::{Expr, Id, Node};

use super::friction::{LAWS, contacts};
use super::sticking::sticks;
use super::{Builder, Role};
use crate::blueprint::{Blueprint, ForceKind};

/// The forces on each position, by whether they can supply energy.
pub(super) struct Forces {
    pub(super) driving: Vec<Id>,
    pub(super) resisting: Vec<Id>,
    /// The terms of the rate of each state without inertia.
    pub(super) first_order: Vec<Id>,
}

impl Builder<'_> {
    /// The variables of the written model, at the `state`. Rates and accelerations that are not given are zero.
    pub(super) fn variables(&mut self, state: &[Id], derivatives: &[Id]) -> Vec<Id> {
        let mut variables = [state, &self.y[state.len()..], &self.constants, derivatives].concat();
        variables.resize(self.written.variables.count(), self.graph.constant(0.0));
        variables
    }

    /// A(q), from those of the blueprint's `forces` that are terms A·dq/dt. Their parameters are yet to be made, after
    /// those of the plain friction.
    pub(super) fn vector_potential(&mut self, forces: &[Expr]) -> Vec<Id> {
        let Blueprint {
            coordinates,
            scaling,
            damping,
            ..
        } = self.blueprint;
        let d = coordinates.d();
        let friction = usize::from(*damping) * LAWS.len() * contacts(coordinates, scaling).len();
        let first = self.roles.len() + friction;
        let graph = &mut self.graph;
        let mut potential = vec![graph.constant(0.0); d];
        for (n, (term, expr)) in self.blueprint.forces.iter().zip(forces).enumerate() {
            if term.kind != ForceKind::Gyroscopic {
                continue;
            }
            let parameter = graph.node(Node::Parameter(first + n));
            let coefficient = graph.scale(parameter, term.unit);
            for i in 0..d {
                let unit_rates: Vec<Id> =
                    (0..d).map(|j| graph.constant(f64::from(i == j))).collect();
                let arguments = [&self.y[..d], &unit_rates, &self.y[2 * d..], &self.inner].concat();
                let value = expr.lower(graph, &arguments);
                let share = graph.mul(coefficient, value);
                potential[i] = graph.add(potential[i], share);
            }
        }
        potential
    }

    /// All forces but that of H and friction that sticks, at the observed `state`, whose positions change by `rates`.
    pub(super) fn forces(&mut self, terms: &[Expr], state: &[Id], rates: &[Id]) -> Forces {
        let d = rates.len();
        let zero = self.graph.constant(0.0);
        let mut forces = Forces {
            driving: vec![zero; d],
            resisting: vec![zero; d],
            first_order: vec![zero; state.len() - 2 * d],
        };
        if self.blueprint.damping {
            self.add_friction(rates, &mut forces.resisting);
        }
        let arguments = [&self.y[..d], rates, &self.y[2 * d..], &self.inner].concat();
        for (term, expr) in self.blueprint.forces.iter().zip(terms) {
            // Beside a network, what varies is held down like a weight, until the data call for it.
            let role = match term.kind {
                ForceKind::Gain => Role::Plain,
                _ if !self.shapes.is_empty() => Role::Weight(0),
                ForceKind::Friction => Role::Friction,
                ForceKind::Rate => Role::Rate,
                _ => Role::Plain,
            };
            let parameter = self.parameter(role, 0.0);
            if term.kind.is_one_sided() {
                self.bounds[self.roles.len() - 1][0] = 0.0;
            }
            let (side, place) = match term.kind {
                ForceKind::Gyroscopic => continue,
                ForceKind::Friction if sticks(expr) => continue,
                ForceKind::Friction => (&mut forces.resisting, term.position),
                ForceKind::Rate => (&mut forces.first_order, term.position - 2 * d),
                _ => (&mut forces.driving, term.position),
            };
            let coefficient = self.graph.scale(parameter, term.kind.sign() * term.unit);
            let value = expr.lower(&mut self.graph, &arguments);
            let force = self.graph.mul(coefficient, value);
            side[place] = self.graph.add(side[place], force);
            if let Some(other) = term.against.and_then(|other| side.get_mut(other)) {
                *other = self.graph.sub(*other, force);
            }
        }
        let variables = self.variables(state, rates);
        for (i, rate) in &self.written.rates {
            let value = rate.lower(&mut self.graph, &variables);
            let sum = &mut forces.first_order[i - 2 * d];
            *sum = self.graph.add(*sum, value);
        }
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
        let d = self.blueprint.coordinates.d();
        let mut derivatives = field[..d].to_vec();
        let accelerations = &self.written.variables.accelerations;
        if self
            .written
            .sensors
            .iter()
            .any(|sensor| sensor.uses(accelerations.clone()))
        {
            for &rate in &field[..d] {
                let slopes = self.graph.gradient(rate, &self.y[..field.len()]);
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
