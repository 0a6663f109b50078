//! dx/dt in full: as one graph of plain operations, and as SymPy reads it.

use hamfit_expr::{Function, Graph, Id, Jet, Node};
use hamfit_network::Network;

use super::{Corrected, python_string};
use crate::Model;

/// A graph shares what a text repeats. With a mass matrix of many coordinates, a text would have more characters than this.
const LONGEST: usize = 20_000;

/// `network` at its `count` features in plain operations, and the `jet` of it.
fn written_out(network: &Network, count: usize, jet: Jet) -> (Graph, Id) {
    let (shape, weights) = (network.shape(), network.weights());
    let mut graph = Graph::default();
    let features = graph.inputs(0..count);
    let weighted = |graph: &mut Graph, factors: &[f64], values: &[Id]| {
        let factors: Vec<Id> = factors
            .iter()
            .map(|&factor| graph.constant(factor))
            .collect();
        graph.dot(&factors, values)
    };
    let mut values = features.clone();
    for layer in &shape.layers {
        let mut next = Vec::new();
        for (row, &bias) in weights[layer.matrix()]
            .chunks(layer.inputs)
            .zip(&weights[layer.bias()])
        {
            let sum = weighted(&mut graph, row, &values);
            let sum = graph.affine(sum, 1.0, bias);
            next.push(graph.call(Function::Tanh, sum));
        }
        values = next;
    }
    let mut id = weighted(&mut graph, &weights[shape.output()], &values);
    let by = match jet {
        Jet::Value => Vec::new(),
        Jet::Gradient(i) => vec![i],
        Jet::Hessian(i, j) => vec![i, j],
    };
    for i in by {
        id = graph.gradient(id, &features)[i];
    }
    (graph, id)
}

impl Model {
    /// Copies the `outputs` of `source` into `graph`, for these `inputs`, with the parameters and the networks written out.
    fn copied(
        &self,
        graph: &mut Graph,
        (source, outputs): (&Graph, &[Id]),
        inputs: &[Id],
    ) -> Vec<Id> {
        let parameters = self.context().parameters;
        let mut ids = vec![0; source.nodes.len()];
        for (id, _) in source
            .needed(outputs)
            .into_iter()
            .enumerate()
            .filter(|(_, needed)| *needed)
        {
            ids[id] = match source.nodes[id] {
                Node::Constant(x) => graph.constant(x.get()),
                Node::Input(i) => inputs[i],
                Node::Parameter(j) => graph.constant(parameters[j]),
                Node::Opaque(net, jet) => {
                    let features: Vec<Id> = source.features[source.arguments[net].clone()]
                        .iter()
                        .map(|&feature| ids[feature])
                        .collect();
                    let (own, output) = written_out(&self.networks[net], features.len(), jet);
                    self.copied(graph, (&own, &[output]), &features)[0]
                }
                Node::Affine(a, k, c) => graph.affine(ids[a], k.get(), c.get()),
                Node::Add(a, b) => graph.add(ids[a], ids[b]),
                Node::Mul(a, b) => graph.mul(ids[a], ids[b]),
                Node::Div(a, b) => graph.div(ids[a], ids[b]),
                Node::Power(a, e) => graph.power(ids[a], e.get()),
                Node::Call(function, a) => graph.call(function, ids[a]),
            };
        }
        outputs.iter().map(|&id| ids[id]).collect()
    }

    /// The rates of the canonical state, which with the signals is the input, under the backward-error correction.
    fn canonical_rates(&self, corrected: Corrected) -> (Graph, Vec<Id>) {
        let coordinates = self.coordinates();
        let d = coordinates.d();
        let mut graph = Graph::default();
        let y = graph.inputs(0..coordinates.variables().len());
        let mut rates = self.copied(&mut graph, self.structure.field.expression(), &y);
        let Some((correction, h)) = corrected else {
            return (graph, rates);
        };
        let energy = self.copied(&mut graph, self.structure.energy.expression(), &y)[0];
        let slopes = graph.gradient(energy, &y[..2 * d]);
        let (h_q, h_p) = slopes.split_at(d);
        // aᵀ (∂b/∂x) c, for the entries x that begin at `first`.
        let mut form = |a: &[Id], b: &[Id], first: usize, c: &[Id]| {
            let mut rows = Vec::new();
            for &entry in b {
                let row = graph.gradient(entry, &y[first..first + d]);
                rows.push(graph.dot(&row, c));
            }
            graph.dot(a, &rows)
        };
        let second = [
            form(h_p, h_q, 0, h_p),
            form(h_p, h_q, d, h_q),
            form(h_q, h_p, d, h_q),
        ];
        let first = graph.dot(h_p, h_q);
        let mut shift = graph.scale(first, h * correction.first);
        for (term, factor) in second.into_iter().zip(correction.second) {
            let term = graph.scale(term, h * h * factor);
            shift = graph.add(shift, term);
        }
        let slopes = graph.gradient(shift, &y[..2 * d]);
        for i in 0..d {
            rates[i] = graph.add(rates[i], slopes[d + i]);
            rates[d + i] = graph.sub(rates[d + i], slopes[i]);
        }
        (graph, rates)
    }

    /// The rate of change of each observed coordinate. The inputs are those coordinates, and then the signals.
    pub(super) fn rate_graph(&self, corrected: Corrected) -> (Graph, Vec<Id>) {
        let coordinates = self.coordinates();
        let (d, dim) = (coordinates.d(), coordinates.dim());
        let (field, canonical) = self.canonical_rates(corrected);
        let (Some(maps), Some(factors)) = (&self.structure.velocities, &coordinates.rates) else {
            return (field, canonical);
        };

        // With p = p(q, v, t): dv/dt = (∂v/∂p) (dp/dt − (∂p/∂q) dq/dt − ∂p/∂t).
        let mut graph = Graph::default();
        let y = graph.inputs(0..coordinates.variables().len());
        let mut x = self.copied(&mut graph, maps.momenta.expression(), &y);
        x.truncate(dim);
        x.extend(&y[dim..]);
        let forces = self.copied(&mut graph, (&field, &canonical), &x);
        let (source, entries) = maps.observe.jacobian_expression();
        let slopes = self.copied(&mut graph, (&source, &entries), &x);
        let mut rates: Vec<Id> = if corrected.is_some() {
            forces[..d].to_vec()
        } else {
            (0..d).map(|i| graph.scale(y[d + i], factors[i])).collect()
        };
        let mut changes = Vec::new();
        for i in d..2 * d {
            let by_positions = graph.gradient(x[i], &y[..d]);
            let mut carried = graph.dot(&by_positions, &rates);
            if coordinates.signals.has_time {
                let by_time = graph.gradient(x[i], &y[y.len() - 1..])[0];
                carried = graph.add(carried, by_time);
            }
            changes.push(graph.sub(forces[i], carried));
        }
        for i in d..2 * d {
            rates.push(graph.dot(&slopes[i * dim + d..i * dim + 2 * d], &changes));
        }
        rates.extend(&forces[2 * d..]);
        (graph, rates)
    }
}

/// The text of each of `outputs`, unless one is too long.
fn texts(graph: &Graph, outputs: &[Id], names: &[String]) -> Option<Vec<String>> {
    let mut texts = vec![String::new(); graph.nodes.len()];
    let number = |x: f64| {
        if x < 0.0 {
            format!("({x:?})")
        } else {
            format!("{x:?}")
        }
    };
    for (id, _) in graph
        .needed(outputs)
        .into_iter()
        .enumerate()
        .filter(|(_, needed)| *needed)
    {
        let text = match graph.nodes[id] {
            Node::Constant(x) => number(x.get()),
            Node::Input(i) => names[i].clone(),
            Node::Parameter(_) | Node::Opaque(..) => return None,
            Node::Affine(a, k, c) if c.get() == 0.0 => format!("{}*{}", number(k.get()), texts[a]),
            Node::Affine(a, k, c) => {
                format!("({}*{} + {})", number(k.get()), texts[a], number(c.get()))
            }
            Node::Add(a, b) => format!("({} + {})", texts[a], texts[b]),
            Node::Mul(a, b) => format!("{}*{}", texts[a], texts[b]),
            Node::Div(a, b) => format!("{}/({})", texts[a], texts[b]),
            Node::Power(a, e) => format!("({})**{}", texts[a], number(e.get())),
            Node::Call(function, a) => format!("{}({})", function.name(), texts[a]),
        };
        texts[id] = Some(text).filter(|text| text.len() <= LONGEST)?;
    }
    Some(outputs.iter().map(|&id| texts[id].clone()).collect())
}

impl Model {
    /// The rate of change of each observed coordinate. `None` for a network, and where the text would be too long.
    pub fn rate_texts(&self) -> Option<Vec<String>> {
        if !self.networks.is_empty() {
            return None;
        }
        let coordinates = self.coordinates();
        let symbol = |name: &String| {
            let is_plain = name.starts_with(|c: char| c.is_ascii_alphabetic())
                && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
            if is_plain {
                name.clone()
            } else {
                format!("Symbol({})", python_string(name))
            }
        };
        let names: Vec<String> = coordinates.variables().iter().map(symbol).collect();
        let (graph, rates) = self.rate_graph(None);
        texts(&graph, &rates, &names)
    }
}
