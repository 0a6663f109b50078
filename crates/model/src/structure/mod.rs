//! From a blueprint to the graphs of H, the vector field and the observed coordinates.
//!
//! The order in which parameters are created here is the order in which model files store them.

pub(crate) mod friction;
pub(crate) mod impacts;
mod mechanical;
mod networks;
mod pushes;
pub(crate) mod sticking;

use std::ops::Range;
use std::sync::OnceLock;

use hamfit_expr::{Expr, Graph, Id, Map, Node};
use hamfit_network::Shape;

use crate::blueprint::{Blueprint, ForceKind, ForceTerm, Form, Origin};
use crate::layout::Purpose;
use crate::limits::{MAX_PARAMETERS, check_coordinates, check_term_count};
use crate::term::{parse_term, stored_names};
use crate::written::Parsed;
use crate::{Constant, Error};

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
    /// A named constant of a written model.
    Constant,
    /// A constant inside a term that a search found.
    Inner,
    /// The coefficient of a term in the rate of a state without inertia.
    Rate,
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
    /// In them and in the forces, the variables after the signals are all inner constants of the blueprint.
    pub(crate) terms: Vec<Expr>,
    /// The expression of each of the blueprint's forces. Their parameters are the last of the graph.
    pub(crate) forces: Vec<Expr>,
    pub(crate) written: Parsed,
    /// The range of each parameter of the graph.
    pub(crate) bounds: Vec<[f64; 2]>,
    /// The initial value of each parameter of the graph. The networks' weights follow them.
    pub(crate) initial: Vec<f64>,
    pub(crate) roles: Vec<Role>,
    pub(crate) shapes: Vec<Shape>,
    pub(crate) purposes: Vec<Purpose>,
    /// The parameter with which the mass matrix's networks begin. They are the last.
    pub(crate) first_mass_weight: usize,
    /// The typical size of each canonical coordinate.
    pub(crate) scale: Vec<f64>,
    pub(crate) energy: Map,
    pub(crate) gradient: Map,
    pub(crate) field: Map,
    pub(crate) velocities: Option<Velocities>,
    /// (q, p) to (q, v) and the sensors, if there are any.
    pub(crate) readout: Option<Map>,
    /// The maps of each contact.
    pub(crate) contacts: Vec<[Map; 4]>,
    /// (q, p) to the power that is supplied, and that which is dissipated.
    powers: OnceLock<Map>,
    power_nodes: [Id; 2],
}

struct Builder<'a> {
    blueprint: &'a Blueprint,
    graph: Graph,
    written: &'a Parsed,
    /// The inputs: q, then p or v, then the signals.
    y: Vec<Id>,
    /// The value of each named constant.
    constants: Vec<Id>,
    /// The value of each constant inside a term or a force.
    inner: Vec<Id>,
    /// The origin of each coordinate that has a fitted one.
    origins: Vec<Option<Id>>,
    initial: Vec<f64>,
    bounds: Vec<[f64; 2]>,
    roles: Vec<Role>,
    shapes: Vec<Shape>,
    purposes: Vec<Purpose>,
    /// The features of each network that has its own.
    views: Vec<(Purpose, Range<usize>)>,
}

impl Builder<'_> {
    fn parameter(&mut self, role: Role, initial: f64) -> Id {
        self.initial.push(initial);
        self.bounds.push([
            if role == Role::Friction {
                0.0
            } else {
                f64::NEG_INFINITY
            },
            f64::INFINITY,
        ]);
        self.roles.push(role);
        self.graph.node(Node::Parameter(self.roles.len() - 1))
    }

    /// Σₖ unitₖ θₖ termₖ(y), where the terms' parameters exist already.
    fn formula(&mut self, terms: &[Expr], units: &[f64], y: &[Id]) -> Id {
        let coefficient = |(j, &unit): (usize, &f64)| {
            let parameter = self.graph.node(Node::Parameter(j));
            self.graph.scale(parameter, unit)
        };
        let coefficients: Vec<Id> = units.iter().enumerate().map(coefficient).collect();
        let y = &[y, &self.inner].concat();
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

    /// Gives a network its features, or a formula its parameters.
    fn begin(&mut self) -> Result<(), Error> {
        let Blueprint {
            coordinates,
            scaling,
            form,
            ..
        } = self.blueprint;
        let (scaled, origins) = match form {
            Form::Formula { terms, origins } => (terms, origins),
            Form::Network { hidden, layout } => {
                self.add_features(hidden, layout)?;
                return Ok(());
            }
        };
        let needs_none = self.written.energy.is_some() || coordinates.d() == 0;
        check_term_count(scaled.len().max(usize::from(needs_none)))?;
        for _ in scaled {
            self.parameter(Role::Term, 0.0);
        }
        for &Origin { coordinate, anchor } in origins {
            let last = if coordinates.rates.is_some() {
                coordinates.d()
            } else {
                2 * coordinates.d()
            };
            if coordinate >= last {
                return Err(Error::Design(
                    "an origin belongs to no coordinate".to_owned(),
                ));
            }
            let parameter = self.parameter(Role::Origin, 0.0);
            self.origins[coordinate] = Some(self.graph.affine(
                parameter,
                scaling.spread[coordinate],
                anchor,
            ));
        }
        Ok(())
    }

    /// The value of `constant`, which gets a parameter in this `role` unless it is fixed.
    fn constant(&mut self, constant: &Constant, role: Role) -> Id {
        if constant.is_fixed {
            return self.graph.constant(constant.start);
        }
        let parameter = self.parameter(role, 0.0);
        self.bounds[self.roles.len() - 1] = constant.bounds();
        self.graph.affine(parameter, constant.unit, constant.start)
    }

    fn add_constants(&mut self) {
        let blueprint = self.blueprint;
        for constant in &blueprint.equations.constants {
            let value = self.constant(constant, Role::Constant);
            self.constants.push(value);
        }
        for constant in blueprint.inner_constants() {
            let value = self.constant(constant, Role::Inner);
            self.inner.push(value);
        }
    }

    /// H of positions and momenta, of any form.
    fn general(&mut self, terms: &[Expr], units: &[f64]) -> Id {
        let y = self.y.clone();
        let learned = match &self.blueprint.form {
            _ if self.blueprint.coordinates.d() == 0 => self.graph.constant(0.0),
            Form::Network { hidden, layout } => {
                let u = self.learned_energy(hidden, layout);
                self.graph.scale(u, self.blueprint.scaling.energy)
            }
            Form::Formula { .. } => self.formula(terms, units, &y),
        };
        let Some(energy) = &self.written.energy else {
            return learned;
        };
        let variables = self.variables(&y, &[]);
        let written = energy.lower(&mut self.graph, &variables);
        self.graph.add(learned, written)
    }
}

/// The expressions of the terms of `blueprint` and of its forces, with their inner constants numbered through all of them.
fn parse_parts(blueprint: &Blueprint) -> Result<[Vec<Expr>; 2], Error> {
    let coordinates = &blueprint.coordinates;
    let inputs = coordinates.variables().len();
    let is_placed = |force: &ForceTerm| {
        let places = match force.kind {
            ForceKind::Rate => coordinates.first_order_states(),
            _ => 0..coordinates.d(),
        };
        places.contains(&force.position) && force.against < Some(coordinates.d())
    };
    if !blueprint.forces.iter().all(is_placed)
        || blueprint.unit_force >= Some(blueprint.forces.len())
    {
        return Err(Error::Design("a force belongs to no position".to_owned()));
    }
    if !blueprint
        .inner_constants()
        .all(|constant| constant.is_sound() && !constant.is_fixed)
    {
        return Err(Error::Design(
            "a constant inside a term has no range".to_owned(),
        ));
    }
    let mut earlier = 0;
    let mut parse = |text: &str, inner: &[Constant]| {
        let expr = parse_term(text, &stored_names(inputs + inner.len()))?;
        let numbered =
            expr.substituted(&|i| Expr::Variable(if i < inputs { i } else { i + earlier }));
        earlier += inner.len();
        Ok(numbered)
    };
    let terms = blueprint
        .form
        .terms()
        .iter()
        .map(|term| parse(&term.text, &term.inner));
    let terms = terms.collect::<Result<_, Error>>()?;
    let forces = blueprint
        .forces
        .iter()
        .map(|force| parse(&force.text, &force.inner));
    Ok([terms, forces.collect::<Result<_, Error>>()?])
}

impl Structure {
    pub(crate) fn new(blueprint: Blueprint) -> Result<Self, Error> {
        let Blueprint {
            coordinates,
            scaling,
            form,
            ..
        } = &blueprint;
        check_coordinates(coordinates)?;
        scaling.check(coordinates)?;
        let d = coordinates.d();
        let dim = coordinates.dim();
        let inputs = dim + coordinates.signals.count();
        let written = blueprint.equations.parse(coordinates)?;
        let [terms, forces] = parse_parts(&blueprint)?;
        let mut graph = Graph::default();
        let y = graph.inputs(0..inputs);
        let mut builder = Builder {
            blueprint: &blueprint,
            written: &written,
            graph,
            y: y.clone(),
            constants: Vec::new(),
            inner: Vec::new(),
            origins: vec![None; dim],
            initial: Vec::new(),
            bounds: Vec::new(),
            roles: Vec::new(),
            shapes: Vec::new(),
            purposes: Vec::new(),
            views: Vec::new(),
        };
        builder.begin()?;
        builder.add_constants();
        let learned_rates = builder.rate_networks();
        let units: Vec<f64> = form.terms().iter().map(|term| term.unit).collect();

        let mut scale = scaling.spread[..dim].to_vec();
        let mut observed = y[..dim].to_vec();
        let mut velocities = None;
        let (energy, gradient) = if let Some(rates) = &coordinates.rates {
            for i in 0..d {
                scale[d + i] = scaling.energy / (rates[i].abs() * scaling.spread[d + i]);
            }
            let mechanics = builder.mechanical(&terms, &units, rates, &forces);
            let [observe, momenta, energy] = [
                &mechanics.observed[..],
                &mechanics.canonical,
                &[mechanics.energy],
            ]
            .map(|outputs| Map::new(&builder.graph, dim, inputs, outputs));
            velocities = Some(Velocities {
                observe,
                momenta,
                energy,
            });
            observed = mechanics.observed;
            (mechanics.hamiltonian, mechanics.gradient)
        } else {
            let energy = builder.general(&terms, &units);
            (energy, builder.graph.gradient(energy, &y[..dim]))
        };

        let rates = &gradient[d..2 * d];
        let mut pushes = builder.forces(&forces, &observed, rates);
        let mut field = rates.to_vec();
        for i in 0..d {
            let other = builder.graph.add(pushes.driving[i], pushes.resisting[i]);
            field.push(builder.graph.sub(other, gradient[i]));
        }
        for (&learned, &terms) in learned_rates.iter().zip(&pushes.first_order) {
            field.push(builder.graph.add(learned, terms));
        }
        builder.add_sticking(&forces, &mut field, &mut pushes.resisting);
        let sensors = builder.sensors(&observed, &field);
        let contacts = builder.contacts(&observed, &field);
        let Builder {
            mut graph,
            initial,
            bounds,
            mut roles,
            shapes,
            purposes,
            ..
        } = builder;
        let supplied = graph.dot(rates, &pushes.driving);
        let returned = graph.dot(rates, &pushes.resisting);
        let power_nodes = [supplied, graph.scale(returned, -1.0)];

        let count = shapes.iter().map(Shape::weight_count).sum::<usize>();
        if count > MAX_PARAMETERS {
            return Err(Error::Design(format!(
                "{count} parameters are more than the limit of {MAX_PARAMETERS}; lower --hidden"
            )));
        }
        add_weight_roles(&shapes, &mut roles);
        let masses = shapes
            .iter()
            .zip(&purposes)
            .filter(|(_, purpose)| matches!(purpose, Purpose::Mass(..)));
        let first_mass_weight =
            roles.len() - masses.map(|(shape, _)| shape.weight_count()).sum::<usize>();
        let map = |outputs: &[Id]| Map::new(&graph, dim, inputs, outputs);
        Ok(Self {
            terms,
            forces,
            written,
            bounds,
            initial,
            roles,
            shapes,
            purposes,
            first_mass_weight,
            scale,
            energy: map(&[energy]),
            gradient: map(&gradient),
            field: map(&field),
            velocities,
            readout: (!sensors.is_empty()).then(|| map(&[observed, sensors].concat())),
            contacts: contacts
                .iter()
                .map(|maps| maps.each_ref().map(|outputs| map(outputs)))
                .collect(),
            powers: OnceLock::new(),
            power_nodes,
            blueprint,
        })
    }

    /// The parameter of the first constant inside a term or a force.
    pub(crate) fn first_inner(&self) -> usize {
        let first = self.roles.iter().position(|&role| role == Role::Inner);
        first.unwrap_or(0)
    }

    /// The parameter of the first of the blueprint's forces.
    pub(crate) fn first_force(&self) -> usize {
        self.initial.len() - self.forces.len()
    }

    /// The map to the two powers. Only a report needs it.
    pub(crate) fn powers(&self) -> &Map {
        let inputs = self.scale.len() + self.blueprint.coordinates.signals.count();
        self.powers.get_or_init(|| {
            Map::new(
                self.field.expression().0,
                self.scale.len(),
                inputs,
                &self.power_nodes,
            )
        })
    }
}

/// The weights from each feature form a group, so that a feature that does not matter can be shut
/// off. So does every other matrix and bias. Each force that varies, among `roles`, is a group of its own.
fn add_weight_roles(shapes: &[Shape], roles: &mut Vec<Role>) {
    let mut next = 0;
    for role in roles.iter_mut() {
        if let Role::Weight(group) = role {
            *group = next;
            next += 1;
        }
    }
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
}
