//! A graph compiled to instructions that each work on a whole batch.

use std::cell::RefCell;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use hamfit_core::States;

use crate::fuse::{Fused, Operation, fuse};
use crate::kernel::{Instruction, Phase};
use crate::simd::{LANES, Level, aligned};
use crate::{Graph, Id, Node, Opaques, Order};

/// The programs for which a thread remembers the coefficients: more than one model has.
const REMEMBERED: usize = 32;

/// What a program needs besides its inputs.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    /// The values of the graph's parameters.
    pub parameters: &'a [f64],
    /// Its opaque functions.
    pub opaques: &'a dyn Opaques,
    /// The instruction set to run on.
    pub level: Level,
}

impl Context<'_> {
    /// For a graph that has neither parameters nor opaque functions.
    pub fn empty() -> Self {
        Self {
            parameters: &[],
            opaques: &(),
            level: Level::best(),
        }
    }
}

/// Where an opaque function's jet goes, and how much of it is needed.
#[derive(Debug, Clone)]
struct JetPlace {
    arguments: Range<usize>,
    order: Order,
    first_register: usize,
}

/// The first registers hold the features, the next each opaque function's jet, the rest temporaries.
#[derive(Debug)]
pub struct Program {
    /// No other program has this number.
    number: usize,
    /// The instructions before and after the opaque functions run. Their coefficients are places in `coefficients`.
    phases: [Vec<Instruction<Id>>; 2],
    coefficients: Vec<Node>,
    /// For each opaque function that is used.
    jets: Vec<Option<JetPlace>>,
    registers: usize,
    outputs: usize,
    /// The operations before they were fused.
    nodes: usize,
}

/// The instructions of one program for one value of the parameters.
#[derive(Default)]
struct Bound {
    program: Option<usize>,
    parameters: Vec<f64>,
    phases: [Vec<Instruction<f64>>; 2],
}

/// What a thread keeps from one run to the next.
#[derive(Default)]
struct Memory {
    registers: Vec<f64>,
    bound: [Bound; REMEMBERED],
}

thread_local! {
    static MEMORY: RefCell<Memory> = RefCell::default();
}

static PROGRAMS: AtomicUsize = AtomicUsize::new(0);

impl Program {
    /// The program that computes `outputs`.
    pub fn compile(graph: &Graph, outputs: &[Id]) -> Self {
        let Fused {
            operations,
            mut coefficients,
        } = fuse(graph, outputs);
        let [zero, one] = [0.0, 1.0].map(|x| coefficients.constant(x));
        let count = graph.nodes.len();
        let features = graph.features.len();

        let mut orders: Vec<Option<Order>> = Vec::new();
        let mut last_use: Vec<Id> = (0..count).collect();
        for &(id, operation) in &operations {
            for operand in operation.operands() {
                last_use[operand] = id;
            }
            if let Operation::Opaque(index, jet) = operation {
                orders.resize(orders.len().max(index + 1), None);
                orders[index] = orders[index].max(Some(jet.order()));
            }
        }
        let mut registers = features;
        let mut jets = Vec::new();
        for (order, arguments) in orders.into_iter().zip(&graph.arguments) {
            jets.push(order.map(|order| JetPlace {
                arguments: arguments.clone(),
                order,
                first_register: registers,
            }));
            registers += order.map_or(0, |order| order.rows(arguments.len()));
        }
        let reserved = registers;

        let mut stores = vec![Vec::new(); count];
        for (output, &id) in outputs.iter().enumerate() {
            stores[id].push(output as u32);
        }
        let last_feature = graph.features.iter().copied().max();
        let mut phases = [Vec::new(), Vec::new()];
        let mut free = Vec::new();
        let mut place = vec![0; count];
        for &(id, operation) in &operations {
            let phase = &mut phases[usize::from(Some(id) > last_feature)];
            let mut own_outputs = stores[id].iter().copied();
            let mut as_feature =
                (0..features).filter(|&i| Some(id) <= last_feature && graph.features[i] == id);
            if let Operation::Opaque(index, jet) = operation {
                place[id] = jets[index].as_ref().map_or(0, |place| {
                    place.first_register + jet.row(place.arguments.len())
                });
            } else {
                place[id] = as_feature.next().or_else(|| free.pop()).unwrap_or_else(|| {
                    registers += 1;
                    registers - 1
                });
                phase.push(Instruction {
                    to: place[id] as u32,
                    operation: operation.map(|operand| place[operand] as u32, |k| k),
                    output: own_outputs.next(),
                });
            }
            let copy = |to: usize, output: Option<u32>| Instruction {
                to: to as u32,
                operation: Operation::Affine {
                    k: one,
                    a: place[id] as u32,
                    c: zero,
                },
                output,
            };
            phase.extend(as_feature.map(|to| copy(to, None)));
            phase.extend(own_outputs.map(|output| copy(place[id], Some(output))));
            for done in operation.operands().into_iter().chain([id]) {
                if last_use[done] == id && place[done] >= reserved {
                    last_use[done] = usize::MAX;
                    free.push(place[done]);
                }
            }
        }
        Self {
            number: PROGRAMS.fetch_add(1, Ordering::Relaxed),
            coefficients: coefficients.nodes,
            phases,
            jets,
            registers,
            outputs: outputs.len(),
            nodes: graph
                .nodes
                .iter()
                .zip(graph.needed(outputs))
                .filter(|(node, is_needed)| *is_needed && !matches!(node, Node::Opaque(..)))
                .count(),
        }
    }

    /// Its size: the nodes that it computes, and its outputs.
    pub fn instruction_count(&self) -> usize {
        self.nodes + self.outputs
    }

    /// Works out the coefficients for these `parameters`.
    #[cold]
    fn bind(&self, parameters: &[f64], bound: &mut Bound) {
        let mut values: Vec<f64> = Vec::with_capacity(self.coefficients.len());
        for &node in &self.coefficients {
            values.push(match node {
                Node::Constant(x) => x.get(),
                Node::Parameter(j) => parameters[j],
                Node::Affine(a, k, c) => k.get() * values[a] + c.get(),
                Node::Add(a, b) => values[a] + values[b],
                Node::Mul(a, b) => values[a] * values[b],
                Node::Div(a, b) => values[a] / values[b],
                Node::Power(a, e) => values[a].powf(e.get()),
                Node::Call(function, a) => function.apply(values[a]),
                Node::Input(_) | Node::Opaque(..) => {
                    unreachable!("no coefficient depends on the state")
                }
            });
        }
        bound.program = Some(self.number);
        parameters.clone_into(&mut bound.parameters);
        for (bound, instructions) in bound.phases.iter_mut().zip(&self.phases) {
            bound.clear();
            bound.extend(instructions.iter().map(|own| Instruction {
                to: own.to,
                operation: own.operation.map(|register| register, |k| values[k]),
                output: own.output,
            }));
        }
    }

    /// Computes the outputs. The inputs are the rows of `y`, then those of `extra`.
    pub fn run(&self, context: Context<'_>, y: &States, extra: Option<&States>, out: &mut States) {
        out.reshape(self.outputs, y.len());
        if y.is_empty() {
            return;
        }
        // An opaque function can hand this thread another task in the middle of a run.
        MEMORY.with(|memory| match memory.try_borrow_mut() {
            Ok(mut memory) => self.run_in(&mut memory, context, y, extra, out),
            Err(_) => self.run_in(&mut Box::default(), context, y, extra, out),
        });
    }

    #[inline]
    fn run_in(
        &self,
        memory: &mut Memory,
        context: Context<'_>,
        y: &States,
        extra: Option<&States>,
        out: &mut States,
    ) {
        let stride = if y.len() == 1 {
            1
        } else {
            y.len().next_multiple_of(LANES)
        };
        let bound = &mut memory.bound[self.number % REMEMBERED];
        // Zeros of unlike sign are equal as numbers, but may give other coefficients.
        let bits = bytemuck::cast_slice::<f64, u64>;
        if bound.program != Some(self.number) || bits(&bound.parameters) != bits(context.parameters)
        {
            self.bind(context.parameters, bound);
        }
        let registers = aligned(&mut memory.registers, self.registers * stride);
        for (n, instructions) in bound.phases.iter().enumerate() {
            if n == 1 {
                self.run_opaques(context, registers, stride);
            }
            if !instructions.is_empty() {
                let phase = Phase {
                    instructions,
                    y,
                    extra,
                    registers,
                    stride,
                    out,
                };
                phase.run_at(context.level);
            }
        }
    }

    #[inline]
    fn run_opaques(&self, context: Context<'_>, registers: &mut [f64], stride: usize) {
        for (index, place) in self.jets.iter().enumerate() {
            if let Some(JetPlace {
                ref arguments,
                order,
                first_register,
            }) = *place
            {
                let (features, rest) = registers.split_at_mut(first_register * stride);
                let jet = &mut rest[..order.rows(arguments.len()) * stride];
                context.opaques.jet(
                    index,
                    order,
                    &features[arguments.start * stride..arguments.end * stride],
                    stride,
                    jet,
                );
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Function;

    /// θ₀ x y / θ₁ + sin θ₁ + x / (θ₀ y), and θ₀ θ₁.
    fn program() -> Program {
        let mut graph = Graph::default();
        let [x, y] = [0, 1].map(|i| graph.node(Node::Input(i)));
        let [a, b] = [0, 1].map(|j| graph.node(Node::Parameter(j)));
        let scaled = graph.mul(a, x);
        let product = graph.mul(scaled, y);
        let ratio = graph.div(product, b);
        let sine = graph.call(Function::Sin, b);
        let sum = graph.add(ratio, sine);
        let below = graph.mul(a, y);
        let other = graph.div(x, below);
        let outputs = [graph.add(sum, other), graph.mul(a, b)];
        Program::compile(&graph, &outputs)
    }

    #[test]
    fn coefficients_follow_the_parameters_however_programs_take_turns() {
        let programs: Vec<Program> = (0..=REMEMBERED).map(|_| program()).collect();
        let states = States::from_fn(2, 11, |i, k| 0.5 + (i + 3 * k) as f64);
        let mut out = States::default();
        for [a, b] in [[2.0, 3.0], [2.0, 3.0], [-0.5, 3.0], [2.0, 0.25]] {
            for program in &programs {
                let context = Context {
                    parameters: &[a, b],
                    ..Context::empty()
                };
                program.run(context, &states, None, &mut out);
                for k in 0..states.len() {
                    let [x, y] = [0, 1].map(|i| states.row(i)[k]);
                    let exact = a * x * y / b + b.sin() + x / (a * y);
                    assert!((out.row(0)[k] / exact - 1.0).abs() < 1e-14);
                    assert_eq!(out.row(1)[k], a * b);
                }
            }
        }
    }

    #[test]
    fn every_function_matches_the_standard_library_inside_and_outside_its_vector_range() {
        let ordinary: Vec<f64> = (1..=64).map(|n| 0.37 * f64::from(n)).collect();
        let awkward = [
            0.0,
            -2.5,
            1e-310,
            1e300,
            -800.0,
            f64::INFINITY,
            f64::NAN,
            1.0,
        ];
        let mut graph = Graph::default();
        let x = graph.node(Node::Input(0));
        type Exact = Box<dyn Fn(f64) -> f64>;
        let mut cases: Vec<(Id, Exact)> = Vec::new();
        for function in Function::ALL
            .into_iter()
            .filter(|&own| own != Function::Tanh)
        {
            cases.push((
                graph.call(function, x),
                Box::new(move |x| function.apply(x)),
            ));
        }
        for e in [-1.5, 0.3, 17.0] {
            cases.push((graph.power(x, e), Box::new(move |x| x.powf(e))));
        }
        for (output, exact) in cases {
            for (level, values) in Level::available()
                .into_iter()
                .flat_map(|level| [(level, &ordinary[..]), (level, &awkward)])
            {
                let mut out = States::default();
                let context = Context {
                    level,
                    ..Context::empty()
                };
                Program::compile(&graph, &[output]).run(
                    context,
                    &States::from_points(1, values),
                    None,
                    &mut out,
                );
                for (&x, &found) in values.iter().zip(out.row(0)) {
                    let exact = exact(x);
                    let is_close = (found - exact).abs() <= 2e-14 * exact.abs().max(0.1);
                    assert!(
                        is_close || found == exact || (found.is_nan() && exact.is_nan()),
                        "{:?} of {x}: {found} against {exact}",
                        graph.nodes[output]
                    );
                }
            }
        }
    }
}
