//! A standalone NumPy module, written from the same graphs that hamfit runs.

use hamfit_expr::{Function, Graph, Id, Jet, Map, Node};
use hamfit_network::Network;

use super::{Corrected, python_list, python_string};
use crate::{Calibration, Model};

/// The part of the module that is the same for every model.
const TEMPLATE: &str = include_str!("numpy.py.in");

fn numbers(values: &[f64]) -> String {
    python_list(values.iter().map(|x| format!("{x:?}")))
}

fn network(network: &Network) -> String {
    let shape = network.shape();
    let weights = network.weights();
    let layers = shape.layers.iter().map(|layer| {
        let rows = python_list(weights[layer.matrix()].chunks(layer.inputs).map(numbers));
        format!(
            "(np.array({rows}), np.array({}))",
            numbers(&weights[layer.bias()])
        )
    });
    format!(
        "    ({}, np.array({})),\n",
        python_list(layers),
        numbers(&weights[shape.output()])
    )
}

/// A function from states along the last axis to `outputs` along the last axis.
fn function(name: &str, parameters: &[f64], graph: &Graph, outputs: &[Id]) -> String {
    let mut body = format!("def {name}(y: np.ndarray) -> np.ndarray:\n");
    let list = |ids: &[Id]| python_list(ids.iter().map(|id| format!("v{id}")));
    let mut known = vec![false; graph.arguments.len()];
    for id in graph
        .needed(outputs)
        .into_iter()
        .enumerate()
        .filter_map(|(id, needed)| needed.then_some(id))
    {
        let value = match graph.nodes[id] {
            Node::Constant(x) => format!("{:?}", x.get()),
            Node::Input(i) => format!("y[..., {i}]"),
            Node::Parameter(j) => format!("{:?}", parameters[j]),
            Node::Opaque(net, jet) => {
                if !std::mem::replace(&mut known[net], true) {
                    let features = list(&graph.features[graph.arguments[net].clone()]);
                    body +=
                        &format!("    jet{net} = _jet(_NETWORKS[{net}], _stack(y, {features}))\n");
                }
                match jet {
                    Jet::Value => format!("jet{net}[0]"),
                    Jet::Gradient(i) => format!("jet{net}[1][..., {i}]"),
                    Jet::Hessian(i, j) => format!("jet{net}[2][..., {i}, {j}]"),
                }
            }
            Node::Affine(a, k, c) => format!("{:?} * v{a} + {:?}", k.get(), c.get()),
            Node::Add(a, b) => format!("v{a} + v{b}"),
            Node::Mul(a, b) => format!("v{a} * v{b}"),
            Node::Div(a, b) => format!("v{a} / v{b}"),
            Node::Power(a, e) => format!("v{a} ** {:?}", e.get()),
            Node::Call(Function::Atan, a) => format!("np.arctan(v{a})"),
            Node::Call(function, a) => format!("np.{}(v{a})", function.name()),
        };
        body += &format!("    v{id} = {value}\n");
    }
    format!("\n\n{body}    return _stack(y, {})\n", list(outputs))
}

impl Model {
    /// Python source with the functions `H` and `vector_field` of observed states.
    pub fn to_numpy(&self, calibration: Calibration, corrected: Corrected) -> String {
        let structure = &self.structure;
        let context = self.context();
        let correction = corrected.map(|(c, h)| {
            numbers(&[
                h * c.first,
                h * h * c.second[0],
                h * h * c.second[1],
                h * h * c.second[2],
            ])
        });
        let parameters = self.coordinates().signals.parameters.len();
        let signal = |(j, name): (usize, &String)| {
            format!(
                "{}: {}",
                python_string(name),
                if j < parameters { "None" } else { "0.0" }
            )
        };
        let signals: Vec<String> = self
            .coordinates()
            .signals
            .names()
            .iter()
            .enumerate()
            .map(signal)
            .collect();
        let mut source = format!(
            "{TEMPLATE}\n\nCOLUMNS = {}\nSIGNALS: dict[str, float | None] = {{{}}}\n_HAS_ENERGY = {}\n_GAIN = {:?}\n_OFFSET = {:?}\n_CORRECTION: list[float] = {}\n_NETWORKS: list[_Network] = [\n{}]\n",
            python_list(
                self.coordinates()
                    .names
                    .iter()
                    .map(|name| python_string(name))
            ),
            signals.join(", "),
            if self.coordinates().d() > 0 {
                "True"
            } else {
                "False"
            },
            calibration.gain,
            calibration.offset,
            correction.as_deref().unwrap_or("[]"),
            self.networks.iter().map(network).collect::<String>(),
        );
        let mut write = |name: &str, (graph, outputs): (&Graph, &[Id])| {
            source += &function(name, context.parameters, graph, outputs)
        };
        write("_energy", structure.energy.expression());
        write("_field", structure.field.expression());
        let mut identity = Graph::default();
        let y = identity.inputs(0..structure.scale.len());
        let identity = Map::new(&identity, y.len(), y.len(), &y);
        let (momenta, observe) = structure
            .velocities
            .as_ref()
            .map_or((&identity, &identity), |maps| {
                (&maps.momenta, &maps.observe)
            });
        write("_canonical", momenta.expression());
        let (graph, entries) = observe.jacobian_expression();
        write("_observed_jacobian", (&graph, &entries));
        let (graph, entries) = if corrected.is_some() {
            structure.gradient.jacobian_expression()
        } else {
            Default::default()
        };
        let gradient = if corrected.is_some() {
            structure.gradient.expression().1
        } else {
            &[]
        };
        write("_derivatives", (&graph, &[gradient, &entries].concat()));
        source
    }
}
