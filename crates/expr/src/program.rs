//! A graph compiled to instructions that each work on a whole batch.

use std::cell::RefCell;

use hamfit_core::States;
use pulp::{Simd, WithSimd};

use crate::simd::{LANES, LARGEST_ANGLE, Level, V, aligned};
use crate::{Function, Graph, Id, Node, Opaques, Order};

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
#[derive(Debug, Clone, Copy)]
struct JetPlace {
    order: Order,
    first_register: usize,
}

/// Operands and results are registers. A register holds one value for each state of the batch.
#[derive(Debug, Clone, Copy)]
enum Instruction {
    Compute(usize, Node),
    Copy { to: usize, from: usize },
    Store { output: usize, from: usize },
}

/// The first registers hold the features, the next each opaque function's jet, the rest temporaries.
#[derive(Debug)]
pub struct Program {
    /// The instructions before and after the opaque functions run.
    phases: [Vec<Instruction>; 2],
    /// For each opaque function that is used.
    jets: Vec<Option<JetPlace>>,
    features: usize,
    registers: usize,
    outputs: usize,
}

thread_local! {
    static REGISTERS: RefCell<Vec<f64>> = const { RefCell::new(Vec::new()) };
}

impl Program {
    /// The program that computes `outputs`.
    pub fn compile(graph: &Graph, outputs: &[Id]) -> Self {
        let needed = graph.needed(outputs);
        let order: Vec<Id> = (0..needed.len()).filter(|&id| needed[id]).collect();
        let features = graph.features.len();

        let mut orders: Vec<Option<Order>> = Vec::new();
        let mut last_use: Vec<Id> = (0..needed.len()).collect();
        for &id in &order {
            for operand in graph.nodes[id].operands() {
                last_use[operand] = id;
            }
            if let Node::Opaque(index, jet) = graph.nodes[id] {
                orders.resize(orders.len().max(index + 1), None);
                orders[index] = orders[index].max(Some(jet.order()));
            }
        }
        let mut registers = features;
        let mut reserve = |order: Order| {
            registers += order.rows(features);
            JetPlace {
                order,
                first_register: registers - order.rows(features),
            }
        };
        let jets: Vec<_> = orders
            .into_iter()
            .map(|order| order.map(&mut reserve))
            .collect();
        let reserved = registers;

        let mut stores = vec![Vec::new(); needed.len()];
        for (output, &id) in outputs.iter().enumerate() {
            stores[id].push(output);
        }
        let last_feature = graph.features.iter().copied().max();
        let mut phases = [Vec::new(), Vec::new()];
        let mut free = Vec::new();
        let mut place = vec![0; needed.len()];
        for &id in &order {
            let phase = &mut phases[usize::from(Some(id) > last_feature)];
            let node = graph.nodes[id];
            let mut as_feature =
                (0..features).filter(|&i| Some(id) <= last_feature && graph.features[i] == id);
            if let Node::Opaque(index, jet) = node {
                place[id] = jets[index].map_or(0, |place| place.first_register) + jet.row(features);
            } else {
                place[id] = as_feature.next().or_else(|| free.pop()).unwrap_or_else(|| {
                    registers += 1;
                    registers - 1
                });
                phase.push(Instruction::Compute(place[id], renumbered(node, &place)));
            }
            phase.extend(as_feature.map(|to| Instruction::Copy {
                to,
                from: place[id],
            }));
            phase.extend(stores[id].iter().map(|&output| Instruction::Store {
                output,
                from: place[id],
            }));
            for done in node.operands().chain([id]) {
                if last_use[done] == id && place[done] >= reserved {
                    last_use[done] = usize::MAX;
                    free.push(place[done]);
                }
            }
        }
        Self {
            phases,
            jets,
            features,
            registers,
            outputs: outputs.len(),
        }
    }

    /// The number of instructions.
    pub fn instruction_count(&self) -> usize {
        self.phases.iter().map(Vec::len).sum()
    }

    /// Computes the outputs. The inputs are the rows of `y`, then those of `extra`.
    pub fn run(&self, context: Context<'_>, y: &States, extra: Option<&States>, out: &mut States) {
        out.reshape(self.outputs, y.len());
        if y.is_empty() {
            return;
        }
        let stride = if y.len() == 1 {
            1
        } else {
            y.len().next_multiple_of(LANES)
        };
        let mut run = |buffer: &mut Vec<f64>| {
            let registers = aligned(buffer, self.registers * stride);
            for (n, instructions) in self.phases.iter().enumerate() {
                if n == 1 {
                    self.run_opaques(context, registers, stride);
                }
                let parameters = context.parameters;
                let phase = Phase {
                    instructions,
                    parameters,
                    y,
                    extra,
                    registers,
                    stride,
                    out,
                };
                if stride == 1 {
                    phase.with_simd(pulp::Scalar)
                } else {
                    context.level.0.dispatch(phase)
                }
            }
        };
        // An opaque function can hand this thread another task in the middle of a run.
        REGISTERS.with(|buffer| match buffer.try_borrow_mut() {
            Ok(mut buffer) => run(&mut buffer),
            Err(_) => run(&mut Vec::new()),
        });
    }

    #[inline]
    fn run_opaques(&self, context: Context<'_>, registers: &mut [f64], stride: usize) {
        for (index, place) in self.jets.iter().enumerate() {
            if let Some(JetPlace {
                order,
                first_register,
            }) = *place
            {
                let (features, rest) = registers.split_at_mut(first_register * stride);
                let jet = &mut rest[..order.rows(self.features) * stride];
                context.opaques.jet(
                    index,
                    order,
                    &features[..self.features * stride],
                    stride,
                    jet,
                );
            }
        }
    }
}

/// `node` with registers in place of its operands.
fn renumbered(node: Node, place: &[usize]) -> Node {
    match node {
        Node::Affine(a, k, c) => Node::Affine(place[a], k, c),
        Node::Add(a, b) => Node::Add(place[a], place[b]),
        Node::Mul(a, b) => Node::Mul(place[a], place[b]),
        Node::Div(a, b) => Node::Div(place[a], place[b]),
        Node::Power(a, e) => Node::Power(place[a], e),
        Node::Call(function, a) => Node::Call(function, place[a]),
        leaf => leaf,
    }
}

struct Phase<'a> {
    instructions: &'a [Instruction],
    parameters: &'a [f64],
    y: &'a States,
    extra: Option<&'a States>,
    registers: &'a mut [f64],
    stride: usize,
    out: &'a mut States,
}

impl WithSimd for Phase<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        // Most batches are one narrow tile. Known to the compiler, its stride removes the inner loops.
        if self.stride == LANES {
            self.run(simd, LANES)
        } else {
            let stride = self.stride;
            self.run(simd, stride)
        }
    }
}

impl Phase<'_> {
    #[inline(always)]
    fn run<S: Simd>(self, simd: S, stride: usize) {
        let Self {
            instructions,
            parameters,
            y,
            extra,
            registers,
            out,
            ..
        } = self;
        let n = stride / S::F64_LANES;
        let len = y.len();
        /// Sets register `$to` to `$value`, vector by vector, with each `$name` read from register `$name`.
        macro_rules! set {
            ($to:ident, [$($name:ident),*], $value:expr) => {{
                let vectors = S::as_mut_simd_f64s(registers).0;
                for l in 0..n {
                    $(let $name = V(simd, vectors[$name * n + l]);)*
                    vectors[$to * n + l] = $value.1;
                }
            }};
        }
        for &instruction in instructions {
            match instruction {
                Instruction::Copy { to, from } => set!(to, [from], from),
                Instruction::Store { output, from } if len == 1 => {
                    out.row_mut(output)[0] = registers[from]
                }
                Instruction::Store { output, from } => {
                    out.row_mut(output)
                        .copy_from_slice(&registers[from * stride..][..len]);
                }
                Instruction::Compute(to, node) => match node {
                    Node::Constant(x) => set!(to, [], V::splat(simd, x.get())),
                    Node::Parameter(j) => set!(to, [], V::splat(simd, parameters[j])),
                    Node::Input(i) => {
                        let row = match extra {
                            Some(extra) if i >= y.dim() => extra.row(i - y.dim()),
                            _ => y.row(i),
                        };
                        if len == 1 {
                            registers[to] = row[0];
                        } else {
                            let (used, padding) =
                                registers[to * stride..][..stride].split_at_mut(len);
                            used.copy_from_slice(row);
                            padding.fill(row[0]);
                        }
                    }
                    Node::Affine(a, k, c) => set!(to, [a], a.fma(a.of(k.get()), a.of(c.get()))),
                    Node::Add(a, b) => set!(to, [a, b], a + b),
                    Node::Mul(a, b) => set!(to, [a, b], a * b),
                    Node::Div(a, b) => set!(to, [a, b], a / b),
                    Node::Call(Function::Sqrt, a) => set!(to, [a], V(simd, simd.sqrt_f64s(a.1))),
                    Node::Call(Function::Tanh, a) => set!(to, [a], a.tanh()),
                    Node::Call(function @ (Function::Sin | Function::Cos), a)
                        if registers[a * stride..][..stride]
                            .iter()
                            .fold(true, |is_near, x| is_near & (x.abs() <= LARGEST_ANGLE)) =>
                    {
                        set!(to, [a], a.sine(f64::from(function == Function::Cos)))
                    }
                    Node::Call(function, a) => {
                        for k in 0..stride {
                            registers[to * stride + k] = function.apply(registers[a * stride + k]);
                        }
                    }
                    Node::Power(a, e) => {
                        for k in 0..stride {
                            registers[to * stride + k] = registers[a * stride + k].powf(e.get());
                        }
                    }
                    Node::Opaque(..) => {}
                },
            }
        }
    }
}
