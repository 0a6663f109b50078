//! From a blueprint to the graphs of H, the vector field and the observed coordinates.
//!
//! The order in which parameters are created here is the order in which model files store them.

pub(crate) mod friction;
mod mechanical;

use hamfit_expr::{Expr, Graph, Id, Jet, Map, Node};

use crate::blueprint::{
    Blueprint, Form, Origin, check_coordinates, check_term_count, parse_term, stored_names,
};
use crate::network::Shape;
use crate::{Error, MAX_PARAMETERS};

/// More layers than anyone fits by these methods, so that a damaged file is noticed.
const MAX_LAYERS: usize = 16;

/// What a parameter is, as far as an optimiser needs to know.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// A network weight. Those with the same number are regularised alike.
    Weight(usize),
    /// The coefficient of a formula's term, which may be dropped.
    Term,
    /// The origin from which a formula measures a coordinate.
    Origin,
    /// A coefficient of friction, which must not be negative.
    Friction,
    /// Any other.
    Plain,
}

/// The extra maps of a model whose user speaks of velocities.
#[derive(Debug)]
pub(crate) struct Velocities {
    /// (q, p) to (q, v).
    pub(crate) observe: Map,
    /// (q, v) to (q, p).
    pub(crate) momenta: Map,
    /// (q, v) to the energy.
    pub(crate) energy: Map,
}

#[derive(Debug)]
pub(crate) struct Structure {
    pub(crate) blueprint: Blueprint,
    /// The terms of a formula. Their parameters come first, then those of its origins.
    pub(crate) terms: Vec<Expr>,
    /// The initial value of each parameter of the graph. The networks' weights follow them.
    pub(crate) initial: Vec<f64>,
    pub(crate) roles: Vec<Role>,
    pub(crate) shapes: Vec<Shape>,
    /// The typical size of each canonical coordinate.
    pub(crate) scale: Vec<f64>,
    pub(crate) energy: Map,
    pub(crate) gradient: Map,
    pub(crate) field: Map,
    pub(crate) velocities: Option<Velocities>,
}

struct Builder<'a> {
    blueprint: &'a Blueprint,
    graph: Graph,
    /// The inputs: q, then p or v.
    y: Vec<Id>,
    /// The origin of each coordinate that has a fitted one.
    origins: Vec<Option<Id>>,
    initial: Vec<f64>,
    roles: Vec<Role>,
    shapes: Vec<Shape>,
}

impl Builder<'_> {
    fn parameter(&mut self, role: Role, initial: f64) -> Id {
        self.initial.push(initial);
        self.roles.push(role);
        self.graph.node(Node::Parameter(self.roles.len() - 1))
    }

    fn network(&mut self, hidden: &[usize]) -> Id {
        self.shapes
            .push(Shape::new(self.graph.features.len(), hidden));
        self.graph
            .node(Node::Opaque(self.shapes.len() - 1, Jet::Value))
    }

    /// Σₖ unitₖ θₖ termₖ(y), where the terms' parameters exist already.
    fn formula(&mut self, terms: &[Expr], units: &[f64], y: &[Id]) -> Id {
        let coefficient = |(j, &unit): (usize, &f64)| {
            let parameter = self.graph.node(Node::Parameter(j));
            self.graph.scale(parameter, unit)
        };
        let coefficients: Vec<Id> = units.iter().enumerate().map(coefficient).collect();
        let mut shifted = y.to_vec();
        for (y, origin) in shifted.iter_mut().zip(&self.origins) {
            if let Some(origin) = *origin {
                *y = self.graph.sub(*y, origin);
            }
        }
        let mut values = Vec::new();
        for (term, scaled) in terms.iter().zip(self.blueprint.form.terms()) {
            values.push(term.lower(
                &mut self.graph,
                if scaled.is_shifted { &shifted } else { y },
            ));
        }
        self.graph.dot(&coefficients, &values)
    }
}

impl Structure {
    pub(crate) fn new(blueprint: Blueprint) -> Result<Self, Error> {
        let Blueprint {
            coordinates,
            scaling,
            form,
            damping,
            ..
        } = &blueprint;
        check_coordinates(coordinates)?;
        scaling.check(coordinates)?;
        let d = coordinates.d();
        let dim = 2 * coordinates.d();
        let mut graph = Graph::default();
        let y = graph.inputs(0..dim);
        let mut builder = Builder {
            blueprint: &blueprint,
            graph,
            y: y.clone(),
            origins: vec![None; dim],
            initial: Vec::new(),
            roles: Vec::new(),
            shapes: Vec::new(),
        };

        let mut terms = Vec::new();
        let mut units = Vec::new();
        match form {
            Form::Network { hidden } => {
                if !(1..=MAX_LAYERS).contains(&hidden.len())
                    || !hidden.iter().all(|w| (1..=MAX_PARAMETERS).contains(w))
                {
                    return Err(Error::Design(format!(
                        "--hidden takes 1 to {MAX_LAYERS} widths of at least 1, within the limit of {MAX_PARAMETERS} parameters"
                    )));
                }
                builder.graph.features = scaling.features(coordinates, &mut builder.graph, &y);
            }
            Form::Formula {
                terms: scaled,
                origins,
            } => {
                check_term_count(scaled.len())?;
                for term in scaled {
                    terms.push(parse_term(&term.text, &stored_names(dim))?);
                    units.push(term.unit);
                    builder.parameter(Role::Term, 0.0);
                }
                for &Origin { coordinate, anchor } in origins {
                    let last = if coordinates.rates.is_some() { d } else { dim };
                    if coordinate >= last {
                        return Err(Error::Design(
                            "an origin belongs to no coordinate".to_owned(),
                        ));
                    }
                    let parameter = builder.parameter(Role::Origin, 0.0);
                    builder.origins[coordinate] = Some(builder.graph.affine(
                        parameter,
                        scaling.spread[coordinate],
                        anchor,
                    ));
                }
            }
        }

        let mut scale = scaling.spread.clone();
        let (energy, gradient, velocities) = if let Some(rates) = &coordinates.rates {
            for i in 0..d {
                scale[d + i] = scaling.energy / (rates[i].abs() * scaling.spread[d + i]);
            }
            let (energy, gradient, velocities) = builder.mechanical(&terms, &units, rates);
            (energy, gradient, Some(velocities))
        } else {
            let energy = match form {
                Form::Network { hidden } => {
                    let u = builder.network(hidden);
                    builder.graph.scale(u, scaling.energy)
                }
                Form::Formula { .. } => builder.formula(&terms, &units, &y),
            };
            (energy, builder.graph.gradient(energy, &y), None)
        };
        let mut field = gradient[d..].to_vec();
        field.extend(
            gradient[..d]
                .iter()
                .map(|&slope| builder.graph.scale(slope, -1.0)),
        );
        if *damping {
            builder.add_friction(&mut field);
        }

        let Builder {
            graph,
            initial,
            mut roles,
            shapes,
            ..
        } = builder;
        let count = shapes.iter().map(Shape::len).sum::<usize>();
        if count > MAX_PARAMETERS {
            return Err(Error::Design(format!(
                "{count} parameters are more than the limit of {MAX_PARAMETERS}; lower --hidden"
            )));
        }
        roles.extend(weight_roles(&shapes));
        let [energy, gradient, field] =
            [&[energy], &gradient[..], &field].map(|outputs| Map::new(&graph, dim, outputs));
        Ok(Self {
            terms,
            initial,
            roles,
            shapes,
            scale,
            energy,
            gradient,
            field,
            velocities,
            blueprint,
        })
    }
}

/// The weights from each feature form a group, so that a feature that does not matter can be shut
/// off. So does every other matrix and bias.
fn weight_roles(shapes: &[Shape]) -> Vec<Role> {
    let mut roles = Vec::new();
    let mut next = 0;
    let mut groups = |entries: usize, groups: usize| {
        roles.extend((0..entries).map(|n| Role::Weight(next + n % groups)));
        next += groups;
    };
    for shape in shapes {
        for (l, layer) in shape.layers.iter().enumerate() {
            groups(layer.matrix().len(), if l == 0 { layer.inputs } else { 1 });
            groups(layer.outputs, 1);
        }
        groups(shape.output().len(), 1);
    }
    roles
}
