//! The networks of a model as nodes of its graph, and what each of them sees.

use hamfit_expr::{Id, Jet, Node};
use hamfit_network::Shape;

use super::Builder;
use crate::blueprint::{Blueprint, Form};
use crate::layout::Purpose;
use crate::limits::MAX_PARAMETERS;
use crate::{Error, Layout, LogScale, Masses, Reference, Scaling, Variable};

/// More layers than anyone fits by these methods, so that a damaged file is noticed.
const MAX_LAYERS: usize = 16;

impl Builder<'_> {
    /// Builds the features that a network sees of `variables`, or of their `length`.
    fn add_view(&mut self, purpose: Purpose, variables: &[Variable], length: Option<LogScale>) {
        let Blueprint {
            coordinates,
            scaling,
            ..
        } = self.blueprint;
        let Self { graph, y, .. } = self;
        let mut features = Vec::new();
        if let Some(length) = length {
            let component = |variable: &Variable| match variable.reference {
                Some(reference) => graph.sub(y[variable.coordinate], y[reference.coordinate]),
                None => y[variable.coordinate],
            };
            let vector: Vec<Id> = variables.iter().map(component).collect();
            features.push(length.feature(graph, &vector));
        }
        features.extend(scaling.features(
            coordinates,
            if length.is_some() { &[] } else { variables },
            graph,
            y,
        ));
        let first = graph.features.len();
        graph.features.extend(features);
        self.views.push((purpose, first..graph.features.len()));
    }

    /// Builds the features of all networks, which must come before any of them.
    pub(super) fn add_features(&mut self, hidden: &[usize], layout: &Layout) -> Result<(), Error> {
        let coordinates = &self.blueprint.coordinates;
        layout.check(coordinates)?;
        let mut widths = hidden.to_vec();
        widths.extend(layout.pieces.iter().map(|piece| piece.width));
        let needs_whole =
            widths.is_empty() || (coordinates.rates.is_some() && layout.masses == Masses::General);
        self.add_view(Purpose::Whole, &Scaling::all_variables(coordinates), None);
        for (n, piece) in layout.pieces.iter().enumerate() {
            self.add_view(Purpose::Piece(n), &piece.variables, piece.length);
        }
        let state: Vec<Variable> = (0..coordinates.dim()).map(Variable::plain).collect();
        for i in coordinates.first_order_states() {
            self.add_view(Purpose::Rate(i), &state, None);
        }
        if let Masses::Linked(width) = layout.masses {
            widths.push(width);
            for i in 0..coordinates.d() {
                for j in 0..i {
                    let mut variables = vec![Variable::plain(j), Variable::plain(i)];
                    if coordinates.turn(i).and(coordinates.turn(j)).is_some() {
                        let reference = Some(Reference {
                            coordinate: j,
                            center: 0.0,
                            spread: 1.0,
                        });
                        variables = vec![Variable {
                            coordinate: i,
                            reference,
                        }];
                    }
                    self.add_view(Purpose::Mass(i, j), &variables, None);
                }
            }
        }
        if hidden.len() > MAX_LAYERS
            || (needs_whole && hidden.is_empty())
            || !widths.iter().all(|w| (1..=MAX_PARAMETERS).contains(w))
        {
            return Err(Error::Design(format!(
                "--hidden takes 1 to {MAX_LAYERS} widths of at least 1, within the limit of {MAX_PARAMETERS} parameters"
            )));
        }
        Ok(())
    }

    /// A new network. One that has no view of its own sees everything.
    pub(super) fn network(&mut self, purpose: Purpose, hidden: &[usize]) -> Id {
        let view = self.views.iter().find(|(own, _)| *own == purpose);
        let arguments = view.unwrap_or(&self.views[0]).1.clone();
        self.shapes.push(Shape::new(arguments.len(), hidden));
        self.purposes.push(purpose);
        self.graph.arguments.push(arguments);
        self.graph
            .node(Node::Opaque(self.shapes.len() - 1, Jet::Value))
    }

    /// For each state without inertia, the network for its rate of change. Beside positions, one whose rate is written has none.
    pub(super) fn rate_networks(&mut self) -> Vec<Id> {
        let Blueprint {
            coordinates,
            scaling,
            form,
            ..
        } = self.blueprint;
        let mut rates = Vec::new();
        for i in coordinates.first_order_states() {
            let is_known = coordinates.d() > 0 && self.written.has_rate(i);
            rates.push(match form {
                Form::Network { hidden, .. } if !is_known && !hidden.is_empty() => {
                    let network = self.network(Purpose::Rate(i), hidden);
                    self.graph.scale(network, scaling.spread[i] / scaling.time)
                }
                _ => self.graph.constant(0.0),
            });
        }
        rates
    }

    /// The sum of the network that sees everything and the pieces, in units of the energy's scale.
    pub(super) fn learned_energy(&mut self, hidden: &[usize], layout: &Layout) -> Id {
        let mut sum = self.graph.constant(0.0);
        if !hidden.is_empty() {
            sum = self.network(Purpose::Whole, hidden);
        }
        for (n, piece) in layout.pieces.iter().enumerate() {
            let value = self.network(Purpose::Piece(n), &[piece.width]);
            sum = self.graph.add(sum, value);
        }
        sum
    }
}
