//! H = ½ pᵀ M(q)⁻¹ p + V(q), for data with velocities.
//!
//! The work is done on wᵢ = vᵢ / spreadᵢ. The kinetic energy is E ½ ‖Lᵀ w‖², where E is the scale
//! of the energy and L(q) is lower triangular with a positive diagonal, so M is positive definite.

use super::{Builder, Role, Velocities};
use crate::blueprint::Form;
use hamfit_expr::{Expr, Function, Graph, Id, Map};

/// The most positions for which the diagonal of L varies, and for which the rest does. Each entry
/// is a network, and their number grows with the square.
const VARYING_DIAGONAL: usize = 8;
const VARYING_TRIANGLE: usize = 4;
/// Those networks are this many times narrower than the potential's: masses vary gently.
const NARROWING: usize = 3;

/// Row i holds entries 0 to i.
type Triangle = Vec<Vec<Id>>;

/// L with L Lᵀ = `m`. Where `m` is not positive definite the result is NaN, and the step fails.
fn cholesky(graph: &mut Graph, m: &Triangle) -> Triangle {
    let mut l: Triangle = Vec::new();
    for (i, entries) in m.iter().enumerate() {
        let mut row = Vec::new();
        for (j, &entry) in entries.iter().enumerate() {
            let known = graph.dot(&row, if j == i { &row } else { &l[j] });
            let rest = graph.sub(entry, known);
            row.push(if j == i {
                graph.call(Function::Sqrt, rest)
            } else {
                graph.div(rest, l[j][j])
            });
        }
        l.push(row);
    }
    l
}

/// L⁻¹ b.
fn solve(graph: &mut Graph, l: &Triangle, b: &[Id]) -> Vec<Id> {
    let mut x = Vec::new();
    for (i, row) in l.iter().enumerate() {
        let known = graph.dot(row, &x);
        let rest = graph.sub(b[i], known);
        x.push(graph.div(rest, row[i]));
    }
    x
}

impl Builder<'_> {
    /// Each entry of L is a constant plus a small network. Particles have one constant mass each.
    fn network_mass(&mut self, hidden: &[usize]) -> Triangle {
        let coordinates = &self.blueprint.coordinates;
        let d = coordinates.d();
        let zero = self.graph.constant(0.0);
        let narrow: Vec<usize> = hidden
            .iter()
            .map(|width| width.div_ceil(NARROWING))
            .collect();
        let mut l: Triangle = Vec::new();
        for i in 0..d {
            let entry = |j: usize| {
                match coordinates.particles {
                    Some(_) if j < i => return zero,
                    Some(space) if i % space > 0 => return l[i - 1][i - 1],
                    _ => {}
                }
                let mut entry = if i == 0 {
                    zero
                } else {
                    self.parameter(Role::Plain, 0.0)
                };
                if coordinates.particles.is_none()
                    && d <= if j == i {
                        VARYING_DIAGONAL
                    } else {
                        VARYING_TRIANGLE
                    }
                {
                    let varying = self.network(&narrow);
                    entry = self.graph.add(entry, varying);
                }
                if j == i {
                    self.graph.call(Function::Exp, entry)
                } else {
                    entry
                }
            };
            let row = (0..=i).map(entry).collect();
            l.push(row);
        }
        l
    }

    /// Splits a formula for the energy in (q, v) into V = E(q, 0) and M = ∂²E/∂v², and returns V and L.
    fn formula_parts(&mut self, terms: &[Expr], units: &[f64]) -> (Id, Triangle) {
        let scaling = &self.blueprint.scaling;
        let d = self.y.len() / 2;
        let at = |builder: &mut Self, moving: &[usize], kinetic: bool| {
            let mut y = builder.y.clone();
            for i in 0..d {
                y[d + i] = builder.graph.constant(if moving.contains(&i) {
                    scaling.spread[d + i]
                } else {
                    0.0
                });
            }
            let wanted = terms.iter().zip(units).map(|(term, &unit)| {
                if term.uses(d..2 * d) == kinetic {
                    unit
                } else {
                    0.0
                }
            });
            builder.formula(terms, &wanted.collect::<Vec<_>>(), &y)
        };
        // A quadratic form is known from its values on unit vectors and on their sums.
        let alone: Vec<Id> = (0..d).map(|i| at(self, &[i], true)).collect();
        let mut m: Triangle = Vec::new();
        for i in 0..d {
            let entry = |j: usize| {
                let coupled = |term: &Expr| {
                    term.uses(d + i..d + i + 1)
                        && term.uses(d + j..d + j + 1)
                        && !term.is_sum_of_squares()
                };
                if j == i {
                    self.graph.scale(alone[i], 2.0 / scaling.energy)
                } else if terms.iter().any(coupled) {
                    let both = at(self, &[i, j], true);
                    let apart = self.graph.add(alone[i], alone[j]);
                    let cross = self.graph.sub(both, apart);
                    self.graph.scale(cross, 1.0 / scaling.energy)
                } else {
                    self.graph.constant(0.0)
                }
            };
            let row = (0..=i).map(entry).collect();
            m.push(row);
        }
        (at(self, &[], false), cholesky(&mut self.graph, &m))
    }

    /// Returns H, ∇H and the maps between momenta and velocities.
    pub(super) fn mechanical(
        &mut self,
        terms: &[Expr],
        units: &[f64],
        rates: &[f64],
    ) -> (Id, Vec<Id>, Velocities) {
        let scaling = &self.blueprint.scaling;
        let d = rates.len();
        let (potential, l) = match &self.blueprint.form {
            Form::Network { hidden } => {
                let u = self.network(hidden);
                (
                    self.graph.scale(u, scaling.energy),
                    self.network_mass(hidden),
                )
            }
            Form::Formula { .. } => self.formula_parts(terms, units),
        };
        let graph = &mut self.graph;
        let y = &self.y;
        let total = |graph: &mut Graph, root: &[Id]| {
            let square = graph.dot(root, root);
            let kinetic = graph.scale(square, scaling.energy / 2.0);
            graph.add(kinetic, potential)
        };
        let scaled = |graph: &mut Graph, x: &[Id], factor: &dyn Fn(usize) -> f64| -> Vec<Id> {
            (0..d).map(|i| graph.scale(x[i], factor(i))).collect()
        };

        // With the momenta as inputs: L Lᵀ w = p scaled, and dq/dt = ∂H/∂p.
        let p = scaled(graph, &y[d..], &|i| {
            rates[i] * scaling.spread[d + i] / scaling.energy
        });
        let root = solve(graph, &l, &p);
        let hamiltonian = total(graph, &root);
        let gradient = graph.gradient(hamiltonian, y);
        let observed = [&y[..d], &scaled(graph, &gradient[d..], &|i| 1.0 / rates[i])].concat();

        // With the velocities as inputs: p = ∂E/∂(dq/dt).
        let w = scaled(graph, &y[d..], &|i| 1.0 / scaling.spread[d + i]);
        let root: Vec<Id> = (0..d)
            .map(|j| {
                graph.dot(
                    &l[j..].iter().map(|row| row[j]).collect::<Vec<_>>(),
                    &w[j..],
                )
            })
            .collect();
        let energy = total(graph, &root);
        let by_velocity = graph.gradient(energy, &y[d..]);
        let canonical = [&y[..d], &scaled(graph, &by_velocity, &|i| 1.0 / rates[i])].concat();

        let [observe, momenta, energy] =
            [&observed[..], &canonical, &[energy]].map(|outputs| Map::new(graph, 2 * d, outputs));
        (
            hamiltonian,
            gradient,
            Velocities {
                observe,
                momenta,
                energy,
            },
        )
    }
}
