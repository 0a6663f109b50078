//! H = ½ (p − A(q))ᵀ M(q)⁻¹ (p − A(q)) + V(q), for data with velocities. A gives the forces that do no work.
//!
//! The work is done on wᵢ = vᵢ / spreadᵢ. The kinetic energy is E ½ ‖Lᵀ w‖², where E is the scale
//! of the energy and L(q) is lower triangular with a positive diagonal, so M is positive definite.

use super::{Builder, Role};
use crate::Masses;
use crate::blueprint::Form;
use crate::layout::Purpose;
use hamfit_expr::{Expr, Function, Graph, Id};

/// The most positions for which the diagonal of L varies, and for which the rest does. Each entry
/// is a network, and their number grows with the square.
const VARYING_DIAGONAL: usize = 8;
const VARYING_TRIANGLE: usize = 4;
/// Those networks are this many times narrower than the potential's: masses vary gently.
const NARROWING: usize = 3;

/// The powers of each position in a backbone: those of a spring that stiffens or softens.
const BACKBONE: std::ops::RangeInclusive<i32> = 1..=4;

/// H and ∇H at (q, p), and the maps between momenta and velocities.
pub(super) struct Mechanics {
    pub(super) hamiltonian: Id,
    pub(super) gradient: Vec<Id>,
    /// (q, v) at (q, p).
    pub(super) observed: Vec<Id>,
    /// (q, p) and the energy at (q, v).
    pub(super) canonical: Vec<Id>,
    pub(super) energy: Id,
}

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
    /// Each entry of L is a constant, plus a small network if the `masses` are general. Particles have one constant mass each.
    fn network_mass(&mut self, hidden: &[usize], masses: Masses) -> Triangle {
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
                    None if j < i && masses == Masses::Diagonal => return zero,
                    Some(space) if i % space > 0 => return l[i - 1][i - 1],
                    _ => {}
                }
                let mut entry = if i == 0 {
                    zero
                } else {
                    self.parameter(Role::Plain, 0.0)
                };
                // Written forces have a meaning only if something fixes the scale.
                let is_unit = i == 0 && !self.written.forces.is_empty();
                if coordinates.particles.is_none()
                    && masses == Masses::General
                    && !is_unit
                    && d <= if j == i {
                        VARYING_DIAGONAL
                    } else {
                        VARYING_TRIANGLE
                    }
                {
                    let varying = self.network(Purpose::Mass(i, j), &narrow);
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
        match masses {
            Masses::Linked(width) => self.linked_mass(&l, width),
            _ => l,
        }
    }

    /// The factor of M = `l` `l`ᵀ + U, where each entry of U is a network of this `width`.
    fn linked_mass(&mut self, l: &Triangle, width: usize) -> Triangle {
        let mut m: Triangle = Vec::new();
        for i in 0..l.len() {
            let entry = |j: usize| {
                let constant = self.graph.dot(&l[i], &l[j]);
                let varying = self.network(Purpose::Mass(i, j), &[width]);
                self.graph.add(constant, varying)
            };
            m.push((0..=i).map(entry).collect());
        }
        cholesky(&mut self.graph, &m)
    }

    /// A polynomial in each position that is no angle.
    fn backbone(&mut self) -> Id {
        let scaling = &self.blueprint.scaling;
        let coordinates = &self.blueprint.coordinates;
        let mut sum = self.graph.constant(0.0);
        for i in (0..coordinates.d()).filter(|&i| coordinates.turn(i).is_none()) {
            let x = self.graph.affine(
                self.y[i],
                1.0 / scaling.spread[i],
                -scaling.center[i] / scaling.spread[i],
            );
            for power in BACKBONE {
                let coefficient = self.parameter(Role::Plain, 0.0);
                let term = self.graph.power(x, power.into());
                let product = self.graph.mul(coefficient, term);
                sum = self.graph.add(sum, product);
            }
        }
        sum
    }

    /// The parts of the written energy that hold velocities, or those that do not, at `state`.
    fn written_energy(&mut self, state: &[Id], kinetic: bool) -> Id {
        let d = self.blueprint.coordinates.d();
        let variables = self.variables(state, &[]);
        let mut sum = self.graph.constant(0.0);
        for part in self
            .written
            .energy
            .iter()
            .flat_map(Expr::summands)
            .filter(|part| part.uses(d..2 * d) == kinetic)
        {
            let value = part.lower(&mut self.graph, &variables);
            sum = self.graph.add(sum, value);
        }
        sum
    }

    /// Splits a formula for the energy in (q, v) into V = E(q, 0) and M = ∂²E/∂v², and returns V and L.
    fn formula_parts(&mut self, terms: &[Expr], units: &[f64]) -> (Id, Triangle) {
        let scaling = &self.blueprint.scaling;
        let d = self.blueprint.coordinates.d();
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
            let learned = builder.formula(terms, &wanted.collect::<Vec<_>>(), &y);
            let written = builder.written_energy(&y, kinetic);
            builder.graph.add(learned, written)
        };
        // A written part may hold velocities and still not vanish without them.
        let still = at(self, &[], true);
        // A quadratic form is known from its values on unit vectors and on their sums.
        let kinetic = |builder: &mut Self, moving: &[usize]| {
            let whole = at(builder, moving, true);
            builder.graph.sub(whole, still)
        };
        let alone: Vec<Id> = (0..d).map(|i| kinetic(self, &[i])).collect();
        let written: Vec<Expr> = self
            .written
            .energy
            .iter()
            .flat_map(Expr::summands)
            .collect();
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
                } else if terms.iter().chain(&written).any(coupled) {
                    let both = kinetic(self, &[i, j]);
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
        let potential = at(self, &[], false);
        (
            self.graph.add(potential, still),
            cholesky(&mut self.graph, &m),
        )
    }

    pub(super) fn mechanical(
        &mut self,
        terms: &[Expr],
        units: &[f64],
        rates: &[f64],
        forces: &[Expr],
    ) -> Mechanics {
        let scaling = &self.blueprint.scaling;
        let d = rates.len();
        let (potential, l) = match &self.blueprint.form {
            Form::Network { hidden, layout } => {
                let mut u = self.learned_energy(hidden, layout);
                if self.blueprint.has_backbone {
                    let backbone = self.backbone();
                    u = self.graph.add(u, backbone);
                }
                let learned = self.graph.scale(u, scaling.energy);
                if self.written.energy.is_some() {
                    let (written, l) = self.formula_parts(&[], &[]);
                    (self.graph.add(learned, written), l)
                } else {
                    (learned, self.network_mass(hidden, layout.masses))
                }
            }
            Form::Formula { .. } => self.formula_parts(terms, units),
        };
        let vector_potential = self.vector_potential(forces);
        let graph = &mut self.graph;
        let (y, others) = self.y[..self.blueprint.coordinates.dim()].split_at(2 * d);
        let total = |graph: &mut Graph, root: &[Id]| {
            let square = graph.dot(root, root);
            let kinetic = graph.scale(square, scaling.energy / 2.0);
            graph.add(kinetic, potential)
        };
        let scaled = |graph: &mut Graph, x: &[Id], factor: &dyn Fn(usize) -> f64| -> Vec<Id> {
            (0..d).map(|i| graph.scale(x[i], factor(i))).collect()
        };

        // With the momenta as inputs: L Lᵀ w = p scaled, and dq/dt = ∂H/∂p.
        let kinetic: Vec<Id> = (0..d)
            .map(|i| graph.sub(y[d + i], vector_potential[i]))
            .collect();
        let p = scaled(graph, &kinetic, &|i| {
            rates[i] * scaling.spread[d + i] / scaling.energy
        });
        let root = solve(graph, &l, &p);
        let hamiltonian = total(graph, &root);
        let gradient = graph.gradient(hamiltonian, &[y, others].concat());
        let observed = [
            &y[..d],
            &scaled(graph, &gradient[d..], &|i| 1.0 / rates[i]),
            others,
        ]
        .concat();

        // With the velocities as inputs: p = ∂E/∂(dq/dt) + A.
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
        let kinetic = scaled(graph, &by_velocity, &|i| 1.0 / rates[i]);
        let momenta: Vec<Id> = (0..d)
            .map(|i| graph.add(kinetic[i], vector_potential[i]))
            .collect();
        let canonical = [&y[..d], &momenta, others].concat();

        Mechanics {
            hamiltonian,
            gradient,
            observed,
            canonical,
            energy,
        }
    }
}
