//! A function of the state with its two kinds of derivative, each compiled when first used.

use std::cell::Cell;
use std::sync::OnceLock;

use hamfit_core::{ParameterSink, States};

use crate::{Context, Graph, Id, Jet, Node, Program};

/// Some outputs of a graph, as a function of its inputs and parameters.
#[derive(Debug)]
pub struct Map {
    graph: Graph,
    outputs: Vec<Id>,
    /// The inputs by which it is differentiated, and all of them.
    dim: usize,
    inputs: usize,
    value: OnceLock<Program>,
    jacobian: OnceLock<Program>,
    pull_back: OnceLock<Program>,
}

thread_local! {
    static COTANGENTS: Cell<States> = Cell::default();
}

impl Map {
    /// The map from `inputs` inputs to `outputs`. It is differentiated by the first `dim` of them.
    pub fn new(graph: &Graph, dim: usize, inputs: usize, outputs: &[Id]) -> Self {
        let (value, jacobian, pull_back) = Default::default();
        Self {
            graph: graph.clone(),
            outputs: outputs.to_vec(),
            dim,
            inputs,
            value,
            jacobian,
            pull_back,
        }
    }

    /// The graph and its outputs.
    pub fn expression(&self) -> (&Graph, &[Id]) {
        (&self.graph, &self.outputs)
    }

    /// The entries of the Jacobian, row by row.
    pub fn jacobian_expression(&self) -> (Graph, Vec<Id>) {
        let mut graph = self.graph.clone();
        let inputs = graph.inputs(0..self.dim);
        let entries = self
            .outputs
            .iter()
            .flat_map(|&output| graph.gradient(output, &inputs))
            .collect();
        (graph, entries)
    }

    /// The program that computes the outputs.
    #[inline]
    pub fn program(&self) -> &Program {
        self.value
            .get_or_init(|| Program::compile(&self.graph, &self.outputs))
    }

    /// The outputs at each state.
    #[inline]
    pub fn eval(&self, context: Context<'_>, y: &States, out: &mut States) {
        self.program().run(context, y, None, out);
    }

    /// Their derivatives by the inputs, row by row.
    pub fn jacobian(&self, context: Context<'_>, y: &States, out: &mut States) {
        let compile = || {
            let (graph, entries) = self.jacobian_expression();
            Program::compile(&graph, &entries)
        };
        self.jacobian
            .get_or_init(compile)
            .run(context, y, None, out);
    }

    /// Gives the cotangent of each parameter of the graph, then for each opaque function those of its value
    /// and its gradient, then the features.
    fn compile_pull_back(&self, context: Context<'_>) -> Program {
        let mut graph = self.graph.clone();
        let mut targets: Vec<Id> = (0..context.parameters.len())
            .map(|j| graph.node(Node::Parameter(j)))
            .collect();
        for index in 0..context.opaques.count() {
            let jets = [Jet::Value]
                .into_iter()
                .chain((0..graph.arguments[index].len()).map(Jet::Gradient));
            targets.extend(jets.map(|jet| graph.node(Node::Opaque(index, jet))));
        }
        let mu = graph.inputs(self.inputs..self.inputs + self.outputs.len());
        let root = graph.dot(&mu, &self.outputs);
        let mut outputs = graph.gradient(root, &targets);
        outputs.extend(&graph.features);
        Program::compile(&graph, &outputs)
    }

    /// Adds (∂outputs/∂θ)ᵀ μ to `sink`, where θ is the graph's parameters and then each opaque function's.
    pub fn pull_back(
        &self,
        context: Context<'_>,
        y: &States,
        mu: &States,
        sink: ParameterSink<'_>,
    ) {
        let mut cotangents = COTANGENTS.take();
        self.pull_back
            .get_or_init(|| self.compile_pull_back(context))
            .run(context, y, Some(mu), &mut cotangents);
        let len = y.len();
        let (sink, summed) = match sink {
            ParameterSink::Sum(sink) => (sink, true),
            ParameterSink::PerSample(sink) => (sink, false),
            _ => unreachable!("hamfit-core and hamfit-expr are released together"),
        };
        let width = if summed { 1 } else { len };
        let (own, mut sink) = sink.split_at_mut(context.parameters.len() * width);
        let (direct, rest) = cotangents
            .as_slice()
            .split_at(context.parameters.len() * len);
        if summed {
            for (sum, row) in own.iter_mut().zip(direct.chunks(len.max(1))) {
                *sum += row.iter().sum::<f64>();
            }
        } else {
            for (entry, share) in own.iter_mut().zip(direct) {
                *entry += share;
            }
        }
        let (mut seeds, features) = rest.split_at(rest.len() - self.graph.features.len() * len);
        for (index, arguments) in self.graph.arguments.iter().enumerate().filter(|_| len > 0) {
            let (own_seeds, later_seeds) = seeds.split_at((1 + arguments.len()) * len);
            let (own, later) = sink.split_at_mut(context.opaques.weight_count(index) * width);
            let features = &features[arguments.start * len..arguments.end * len];
            context
                .opaques
                .pull_back(index, features, own_seeds, own, summed);
            seeds = later_seeds;
            sink = later;
        }
        COTANGENTS.set(cotangents);
    }
}
