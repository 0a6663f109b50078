//! The rates of a few bodies as one graph of plain operations, from which code for C, MATLAB and CasADi is written.
//!
//! mᵢ aᵢ = −∂V/∂xᵢ − cᵢ vᵢ,   V = Σᵢ field(xᵢ) + Σᵢ<ⱼ sᵢ sⱼ U(rᵢⱼ)
//!
//! The graph has no branches, so a cutoff or a piece of a spline is a factor of zero or one.

use std::f64::consts::PI;

use hamfit_core::Error;
use hamfit_expr::{Function, Graph, Id};
use hamfit_model::{Format, code_of_rates};

use crate::system::System;
use crate::{Edge, Form, Potential, Spline};

/// The code spells out every pair. With more bodies it would take a compiler many minutes.
const MOST_BODIES: usize = 32;

/// One if x > 0, and else zero.
fn step(graph: &mut Graph, x: Id) -> Id {
    let sign = graph.call(Function::Sign, x);
    let half = graph.affine(sign, 0.5, 0.5);
    graph.mul(sign, half)
}

/// max(0, k x + c).
fn ramp(graph: &mut Graph, x: Id, k: f64, c: f64) -> Id {
    let line = graph.affine(x, k, c);
    let is_positive = step(graph, line);
    graph.mul(is_positive, line)
}

/// `sum` + k x.
fn add_scaled(graph: &mut Graph, sum: Id, k: f64, x: Id) -> Id {
    let part = graph.scale(x, k);
    graph.add(sum, part)
}

/// a t + b.
fn horner(graph: &mut Graph, a: Id, t: Id, b: Id) -> Id {
    let product = graph.mul(a, t);
    graph.add(product, b)
}

/// The `spline` at `r`, up to a constant. Past its overhang, a parabola goes on.
fn spline_at(graph: &mut Graph, spline: &Spline, r: Id) -> Id {
    let pieces = spline.polynomials();
    let density = pieces.len() as f64 / (spline.high / spline.low).ln();
    let logarithm = graph.call(Function::Log, r);
    let knots = graph.affine(logarithm, density, -density * spline.low.ln());
    let mut share = knots;
    let mut coefficients = pieces[0].map(|c| graph.constant(c));
    for n in 1..pieces.len() {
        let beyond = graph.affine(knots, 1.0, -(n as f64));
        let has_passed = step(graph, beyond);
        share = graph.sub(share, has_passed);
        for (power, own) in coefficients.iter_mut().enumerate() {
            let change = pieces[n][power] - pieces[n - 1][power];
            *own = add_scaled(graph, *own, change, has_passed);
        }
    }
    let above = ramp(graph, share, 1.0, -1.0 - Spline::OVERHANG);
    let below = ramp(graph, share, -1.0, -Spline::OVERHANG);
    let excess = graph.sub(above, below);
    let t = graph.sub(share, excess);
    let [mut value, mut slope, mut half_curvature] = [graph.constant(0.0); 3];
    for &coefficient in coefficients.iter().rev() {
        half_curvature = horner(graph, half_curvature, t, slope);
        slope = horner(graph, slope, t, value);
        value = horner(graph, value, t, coefficient);
    }
    let chord = horner(graph, half_curvature, excess, slope);
    horner(graph, chord, excess, value)
}

impl System {
    /// Potential `p` at `r`, between two bodies like the unit one. Only its slope is right, and not its level.
    fn potential_at(&self, graph: &mut Graph, p: usize, r: Id) -> Id {
        let law = &self.record.law;
        let potential = &law.potentials[p];
        let mut energy = graph.constant(0.0);
        if let Form::Spline(spline) = &potential.form {
            let curve = spline_at(graph, spline, r);
            energy = graph.scale(curve, self.gain(law));
        }
        for (term, shown) in potential.terms().iter().zip(self.pair_terms(p)) {
            let value = term.expr().lower(graph, &[r]);
            energy = add_scaled(graph, energy, shown.coefficient, value);
        }
        let Some(cutoff) = potential.cutoff else {
            return energy;
        };
        if cutoff.edge == Edge::Shifted {
            let endless = Potential {
                cutoff: None,
                ..potential.clone()
            };
            let slope = self.gain(law) * endless.slopes(&[cutoff.radius])[0];
            energy = add_scaled(graph, energy, -slope, r);
        }
        let margin = graph.affine(r, -1.0, cutoff.radius);
        let is_within = step(graph, margin);
        graph.mul(is_within, energy)
    }

    /// The distance from `a` to the nearest image of `b`.
    fn distance(&self, graph: &mut Graph, a: &[Id], b: &[Id]) -> Id {
        let mut d: Vec<Id> = a.iter().zip(b).map(|(&a, &b)| graph.sub(a, b)).collect();
        if let Some(cell) = self.record.law.cell {
            for k in (0..d.len()).filter(|&k| cell.is_periodic[k]) {
                let dual = cell.duals()[k].map(|x| graph.constant(PI * x));
                let angle = graph.dot(&dual[..d.len()], &d);
                // The nearest whole number to s is s − atan(tan πs)/π.
                let tangent = graph.call(Function::Tan, angle);
                let wrapped = graph.call(Function::Atan, tangent);
                let turns = graph.sub(angle, wrapped);
                for (own, edge) in d.iter_mut().zip(cell.edges[k]) {
                    *own = add_scaled(graph, *own, -edge / PI, turns);
                }
            }
        }
        let square = graph.dot(&d, &d);
        graph.call(Function::Sqrt, square)
    }

    /// V at these `positions`, with the mass and the source of the unit body as one.
    fn potential_energy(&self, graph: &mut Graph, positions: &[Id]) -> Id {
        let law = &self.record.law;
        let x: Vec<&[Id]> = positions.chunks(law.space).collect();
        let mass = |body: usize| law.mass(body) / law.mass(self.record.unit);
        let source = |body: usize| law.source(body) / law.source(self.record.unit);
        let field = self.field_terms();
        let mut energy = graph.constant(0.0);
        for i in 0..law.bodies() {
            for (term, shown) in law.field.iter().zip(&field) {
                let value = term.shape.expr(law.space).lower(graph, x[i]);
                let factor = if term.is_weight { mass(i) } else { source(i) };
                energy = add_scaled(graph, energy, factor * shown.coefficient, value);
            }
            for j in i + 1..law.bodies() {
                let r = self.distance(graph, x[i], x[j]);
                for (p, potential) in law.potentials.iter().enumerate() {
                    if potential.pairs.holds(law.species[i], law.species[j]) {
                        let value = self.potential_at(graph, p, r);
                        energy = add_scaled(graph, energy, source(i) * source(j), value);
                    }
                }
            }
        }
        energy
    }

    pub(super) fn to_code(&self, format: Format) -> Result<String, Error> {
        let law = &self.record.law;
        if law.bodies() > MOST_BODIES {
            return Err(Error::usage(format!(
                "this format spells out every pair, and so takes at most {MOST_BODIES} bodies; export these {} as python or lammps",
                law.bodies()
            )));
        }
        let d = law.space * law.bodies();
        let mut graph = Graph::default();
        let state = graph.inputs(0..2 * d);
        let (positions, velocities) = state.split_at(d);
        let energy = self.potential_energy(&mut graph, positions);
        let slopes = graph.gradient(energy, positions);
        let mut accelerations = Vec::new();
        for i in 0..d {
            let body = i / law.space;
            let friction = self.friction_coefficient(law, body);
            let resistance = add_scaled(&mut graph, slopes[i], friction, velocities[i]);
            let mass = law.mass(body) / law.mass(self.record.unit);
            accelerations.push(graph.scale(resistance, -1.0 / mass));
        }
        let mut rates = velocities.to_vec();
        for i in 0..d {
            rates.push(if law.still.contains(&(i / law.space)) {
                graph.constant(0.0)
            } else if law.has_moving_origin {
                let of_origin = accelerations[law.still[0] * law.space + i % law.space];
                graph.sub(accelerations[i], of_origin)
            } else {
                accelerations[i]
            });
        }
        for rate in &mut rates {
            *rate = graph.scale(*rate, self.record.rate);
        }
        let names = self.record.columns.clone();
        code_of_rates(graph, rates, names, Vec::new(), format).map_err(Error::usage)
    }
}
