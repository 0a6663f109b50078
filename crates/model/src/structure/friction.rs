//! A force that can only take energy away.
//!
//! Each contact has a rate u, which is one dq/dt or the difference of two neighbouring ones, and
//! pushes back with Σ c φ(u). Every law φ has the sign of u and every c ≥ 0, so dH/dt = −Σ c u φ(u) ≤ 0.

use super::{Builder, Role};
use crate::{Coordinates, Scaling};
use hamfit_expr::{Expr, Function, Id};

/// The speed, relative to the typical one, below which dry friction and drag are rounded off.
pub(crate) const ROUNDING: f64 = 0.03;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Law {
    /// φ(s) = s.
    Viscous,
    /// φ(s) = tanh(s / ε).
    Dry,
    /// φ(s) = s √(s² + ε²).
    Drag,
}

pub(crate) const LAWS: [Law; 3] = [Law::Viscous, Law::Dry, Law::Drag];

impl Law {
    /// The viscous friction that takes as much energy from a swing s = √2 `speed` sin t: the mean of s φ(s) over that of s².
    pub(crate) fn viscous_equivalent(self, speed: f64) -> f64 {
        use std::f64::consts::{FRAC_2_PI, SQRT_2};
        match self {
            Self::Viscous => 1.0,
            Self::Dry => SQRT_2 * FRAC_2_PI / speed,
            Self::Drag => 4.0 / 3.0 * SQRT_2 * FRAC_2_PI * speed,
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Contact {
    pub(crate) position: usize,
    /// The position that it rubs against, if not the ground.
    pub(crate) against: Option<usize>,
    /// The typical rate, with s = u / speed.
    pub(crate) speed: f64,
    /// The force for which c = 1.
    pub(crate) force: f64,
}

impl Contact {
    /// `law`, in which variable `first_rate` + i is the rate of position i.
    pub(crate) fn expression(&self, law: Law, first_rate: usize) -> Expr {
        let own = Expr::Variable(first_rate + self.position);
        let rate = match self.against {
            Some(other) => own.joined('-', Expr::Variable(first_rate + other)),
            None => own,
        };
        let rounding = ROUNDING * self.speed;
        match law {
            Law::Viscous => rate,
            Law::Dry => Expr::Call(
                Function::Tanh,
                Box::new(rate.joined('/', Expr::Number(rounding))),
            ),
            Law::Drag => {
                let square = Expr::Power(Box::new(rate.clone()), 2.0)
                    .joined('+', Expr::Number(rounding * rounding));
                rate.joined('*', Expr::Call(Function::Sqrt, Box::new(square)))
            }
        }
    }

    /// The factor on that expression, for a parameter of one.
    pub(crate) fn unit(&self, law: Law) -> f64 {
        match law {
            Law::Viscous => self.force / self.speed,
            Law::Dry => self.force,
            Law::Drag => self.force / (self.speed * self.speed),
        }
    }
}

pub(crate) fn contacts(coordinates: &Coordinates, scaling: &Scaling) -> Vec<Contact> {
    let d = coordinates.d();
    let speed = |i: usize| match &coordinates.rates {
        Some(rates) => rates[i].abs() * scaling.spread[d + i],
        None => scaling.spread[i] / scaling.time,
    };
    let step = coordinates.particles.unwrap_or(1);
    let joints = (step..d)
        .filter(|&i| coordinates.periods[i] == coordinates.periods[i - step])
        .map(|i| (i, Some(i - step)));
    let contact = |(position, against): (usize, Option<usize>)| {
        let speed = speed(position).hypot(against.map_or(0.0, speed));
        Contact {
            position,
            against,
            speed,
            force: scaling.energy / (scaling.time * speed),
        }
    };
    (0..d)
        .map(|i| (i, None))
        .chain(joints)
        .map(contact)
        .collect()
}

impl Builder<'_> {
    /// Adds the friction on each position to `forces`, given each dq/dt in `rates`.
    pub(super) fn add_friction(&mut self, rates: &[Id], forces: &mut [Id]) {
        for Contact {
            position,
            against,
            speed,
            force,
        } in contacts(&self.blueprint.coordinates, &self.blueprint.scaling)
        {
            let coefficients = LAWS.map(|_| self.parameter(Role::Friction, 0.0));
            let graph = &mut self.graph;
            let rate = against.map_or(rates[position], |other| {
                graph.sub(rates[position], rates[other])
            });
            let s = graph.scale(rate, 1.0 / speed);
            let laws = LAWS.map(|law| match law {
                Law::Viscous => s,
                Law::Dry => {
                    let steep = graph.scale(s, 1.0 / ROUNDING);
                    graph.call(Function::Tanh, steep)
                }
                Law::Drag => {
                    let square = graph.mul(s, s);
                    let rounded = graph.affine(square, 1.0, ROUNDING * ROUNDING);
                    let size = graph.call(Function::Sqrt, rounded);
                    graph.mul(s, size)
                }
            });
            let used = if self.blueprint.is_only_viscous {
                1
            } else {
                LAWS.len()
            };
            let total = graph.dot(&coefficients[..used], &laws);
            let push = graph.scale(total, force);
            forces[position] = graph.sub(forces[position], push);
            if let Some(other) = against {
                forces[other] = graph.add(forces[other], push);
            }
        }
    }
}
