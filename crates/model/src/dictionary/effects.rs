//! What each part of a library would do to the motion along a given path.
//!
//! A part with the coefficient c changes the rate of the observed state by c g. With momenta, a term of H gives g = J∇H. With
//! velocities, a term L of the Lagrangian exerts the force Q = ∂L/∂q − d/dt ∂L/∂q̇, and any force gives g = (∂v/∂p) Q.

use std::sync::OnceLock;

use hamfit_core::{States, VectorField};
use hamfit_expr::{Context, Graph, Id, Node, Program};

use super::{Law, Library};
use crate::Model;
use crate::blueprint::ForceKind;

/// The parts of a library along one path.
pub struct Effects<'a> {
    library: &'a Library,
    origins: Vec<f64>,
    /// At each point: the state, the signals, the rate of the state, and the entries of ∂v/∂p.
    inputs: States,
    /// Each is compiled when it is first used.
    programs: Vec<OnceLock<Program>>,
}

/// Those inputs in a graph.
struct Nodes {
    graph: Graph,
    point: Vec<Id>,
    rates: Vec<Id>,
    inner: Vec<Id>,
}

impl Nodes {
    /// ∂L/∂q − d/dt (∂L/∂w)/k for each position, where dq/dt = k w for the `velocities` w. The `moving` leading coordinates change.
    fn euler_lagrange(
        &mut self,
        lagrangian: Id,
        velocities: &[Id],
        factors: &[f64],
        moving: usize,
    ) -> Vec<Id> {
        let Self {
            graph,
            point,
            rates,
            ..
        } = self;
        let by_position = graph.gradient(lagrangian, &point[..velocities.len()]);
        let mut forces = Vec::new();
        for (i, momentum) in graph
            .gradient(lagrangian, velocities)
            .into_iter()
            .enumerate()
        {
            let slopes = graph.gradient(momentum, &point[..moving]);
            let change = graph.dot(&slopes, rates);
            let change = graph.scale(change, factors[i].recip());
            forces.push(graph.sub(by_position[i], change));
        }
        forces
    }
}

impl Library {
    /// The effects about `law`, whose `model` passes through these observed `points` at these `rates`. `None` if the library has no
    /// shapes, since all its other parts can be linearised exactly.
    pub fn effects(
        &self,
        law: &Law,
        model: &Model,
        points: &States,
        rates: &States,
    ) -> Option<Effects<'_>> {
        self.shapes.first()?;
        let (d, dim) = (self.coordinates.d(), self.coordinates.dim());
        let mut jacobian = States::default();
        if let Some(observation) = model.observation() {
            observation.jacobian(&model.canonical(points), &mut jacobian);
        }
        let mobility = States::from_fn(d * d, points.len(), |entry, k| {
            let [i, j] = [entry / d, entry % d];
            if jacobian.is_empty() {
                f64::from(i == j)
            } else {
                jacobian.row((d + i) * dim + d + j)[k]
            }
        });
        Some(Effects {
            library: self,
            origins: law
                .origins
                .iter()
                .map(|origin| origin.unwrap_or(0.0))
                .collect(),
            inputs: points.followed_by(rates).followed_by(&mobility),
            programs: (0..self.size()).map(|_| OnceLock::new()).collect(),
        })
    }

    /// Parts of one group can stand in for each other: the potential, the masses, the friction or the other forces on one position,
    /// or the terms of one rate. `None` for a second copy of a part, and if there are no shapes to screen.
    pub fn group(&self, k: usize) -> Option<usize> {
        let (d, dim) = (self.coordinates.d(), self.coordinates.dim());
        let is_mass = self.coordinates.rates.is_some()
            && self.expression(k).is_some_and(|expr| expr.uses(d..2 * d));
        let group = match (self.friction(k), self.force_term(k)) {
            (Some((contact, _)), _) => 2 + dim + contact.position,
            (_, Some(force)) if force.kind.is_one_sided() => 2 + dim + force.position,
            (_, Some(force)) if force.kind == ForceKind::Gyroscopic => 0,
            (_, Some(force)) => 2 + force.position,
            (_, None) => usize::from(is_mass),
        };
        (!self.shapes.is_empty() && k < self.first_shape() + self.shapes.len()).then_some(group)
    }

    /// Whether coefficient `k` must not be negative.
    pub fn is_one_sided(&self, k: usize) -> bool {
        self.is_friction(k)
            || self
                .force_term(k)
                .is_some_and(|force| force.kind.is_one_sided())
    }
}

impl Effects<'_> {
    /// What the term `k` of the energy adds to the rate of each position and to the force on it.
    fn of_energy(&self, k: usize, nodes: &mut Nodes) -> Vec<Id> {
        let library = self.library;
        let d = library.coordinates.d();
        let mut arguments = [&nodes.point[..], &nodes.inner].concat();
        if library
            .entries
            .get(k)
            .is_some_and(|entry| entry.product.is_some())
        {
            for (argument, origin) in arguments.iter_mut().zip(&self.origins) {
                *argument = nodes.graph.affine(*argument, 1.0, -origin);
            }
        }
        let zero = nodes.graph.constant(0.0);
        let Some(expr) = library.expression(k) else {
            return vec![zero; 2 * d];
        };
        let energy = expr.lower(&mut nodes.graph, &arguments);
        let Some(factors) = &library.coordinates.rates else {
            let gradient = nodes.graph.gradient(energy, &nodes.point[..2 * d]);
            let forces = gradient[..d]
                .iter()
                .map(|&slope| nodes.graph.scale(slope, -1.0));
            return gradient[d..].iter().copied().chain(forces).collect();
        };
        let lagrangian = nodes
            .graph
            .scale(energy, if expr.uses(d..2 * d) { 1.0 } else { -1.0 });
        let velocities = nodes.point[d..2 * d].to_vec();
        [
            vec![zero; d],
            nodes.euler_lagrange(lagrangian, &velocities, factors, 2 * d),
        ]
        .concat()
    }

    /// What the friction, force or rate `k` adds to the rate of each canonical coordinate.
    fn of_force(&self, k: usize, nodes: &mut Nodes) -> Vec<Id> {
        let library = self.library;
        let d = library.coordinates.d();
        let mut changes = vec![nodes.graph.constant(0.0); library.coordinates.dim()];
        let (expr, factor, position, against) = match (
            library.friction(k),
            library.force_term(k).zip(library.expression(k)),
        ) {
            (Some((contact, law)), _) => (
                contact.expression(law, d),
                -contact.unit(law),
                contact.position,
                contact.against,
            ),
            (_, Some((force, expr))) => (
                expr.clone(),
                force.kind.sign() * force.unit,
                force.position,
                force.against,
            ),
            _ => return changes,
        };
        let arguments = [
            &nodes.point[..d],
            &nodes.rates[..d],
            &nodes.point[2 * d..],
            &nodes.inner,
        ]
        .concat();
        let value = expr.lower(&mut nodes.graph, &arguments);
        let value = nodes.graph.scale(value, factor);
        match library.force_term(k).map(|force| force.kind) {
            Some(ForceKind::Rate) => changes[position] = value,
            Some(ForceKind::Gyroscopic) => {
                let forces = nodes.euler_lagrange(value, &arguments[d..2 * d], &vec![1.0; d], d);
                changes[d..2 * d].copy_from_slice(&forces);
            }
            _ => changes[d + position] = value,
        }
        if let Some(other) = against {
            changes[d + other] = nodes.graph.scale(value, -1.0);
        }
        changes
    }

    fn compile(&self, k: usize) -> Program {
        let library = self.library;
        let (d, dim) = (library.coordinates.d(), library.coordinates.dim());
        let width = library.sample.dim();
        let mut graph = Graph::default();
        let inputs = graph.inputs(0..self.inputs.dim());
        let inner = (0..library.inner_constants(k).len())
            .map(|n| graph.node(Node::Parameter(n)))
            .collect();
        let mut nodes = Nodes {
            graph,
            point: inputs[..width].to_vec(),
            rates: inputs[width..width + dim].to_vec(),
            inner,
        };
        let mut changes = if library.is_energy(k) {
            self.of_energy(k, &mut nodes)
        } else {
            self.of_force(k, &mut nodes)
        };
        changes.resize(dim, nodes.graph.constant(0.0));
        let forces = changes[d..2 * d].to_vec();
        for i in 0..d {
            changes[d + i] = nodes
                .graph
                .dot(&inputs[width + dim + i * d..][..d], &forces);
        }
        Program::compile(&nodes.graph, &changes)
    }

    /// Sets `out` to g at each point, for part `k` with these `inner` constants. Returns the instructions that this took at each.
    pub fn eval(&self, k: usize, inner: &[f64], out: &mut States) -> usize {
        let program = self.programs[k].get_or_init(|| self.compile(k));
        let context = Context {
            parameters: inner,
            ..Context::empty()
        };
        program.run(context, &self.inputs, None, out);
        program.instruction_count()
    }
}
