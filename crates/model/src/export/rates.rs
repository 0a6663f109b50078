//! dx/dt in full, as SymPy reads it.

use hamfit_expr::{Graph, Id, Node};

use super::python_string;
use crate::Model;

/// A graph shares what a text repeats. With a mass matrix of many coordinates, a text would have more characters than this.
const LONGEST: usize = 20_000;

/// Copies the `outputs` of `source` into `graph`, for these `inputs` and `parameters`. `None` if they need a network.
fn copied(
    graph: &mut Graph,
    (source, outputs): (&Graph, &[Id]),
    inputs: &[Id],
    parameters: &[f64],
) -> Option<Vec<Id>> {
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
            Node::Opaque(..) => return None,
            Node::Affine(a, k, c) => graph.affine(ids[a], k.get(), c.get()),
            Node::Add(a, b) => graph.add(ids[a], ids[b]),
            Node::Mul(a, b) => graph.mul(ids[a], ids[b]),
            Node::Div(a, b) => graph.div(ids[a], ids[b]),
            Node::Power(a, e) => graph.power(ids[a], e.get()),
            Node::Call(function, a) => graph.call(function, ids[a]),
        };
    }
    Some(outputs.iter().map(|&id| ids[id]).collect())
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
        let coordinates = self.coordinates();
        let (d, dim) = (coordinates.d(), coordinates.dim());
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
        let parameters = self.context().parameters;
        let mut graph = Graph::default();
        let y = graph.inputs(0..names.len());
        let field = self.structure.field.expression();
        let (Some(maps), Some(factors)) = (&self.structure.velocities, &coordinates.rates) else {
            let rates = copied(&mut graph, field, &y, parameters)?;
            return texts(&graph, &rates, &names);
        };

        // With p = p(q, v, t): dv/dt = (∂v/∂p) (dp/dt − (∂p/∂q) dq/dt − ∂p/∂t).
        let mut x = copied(&mut graph, maps.momenta.expression(), &y, parameters)?;
        x.truncate(dim);
        x.extend(&y[dim..]);
        let forces = copied(&mut graph, field, &x, parameters)?;
        let (source, entries) = maps.observe.jacobian_expression();
        let slopes = copied(&mut graph, (&source, &entries), &x, parameters)?;
        let mut rates: Vec<Id> = (0..d).map(|i| graph.scale(y[d + i], factors[i])).collect();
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
        texts(&graph, &rates, &names)
    }
}
