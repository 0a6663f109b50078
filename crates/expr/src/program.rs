//! A graph compiled to instructions that each work on a whole batch.

use std::cell::RefCell;
use std::ops::Range;

use hamfit_core::States;
use pulp::{Simd, WithSimd};

use crate::fuse::{Operation, fuse};
use crate::simd::{LANES, LARGEST_ANGLE, LARGEST_EXPONENT, Level, V, aligned};
use crate::{Function, Graph, Id, Opaques, Order};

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

/// Operands and results are registers. A register holds one value for each state of the batch.
#[derive(Debug, Clone, Copy)]
struct Instruction {
    to: u32,
    operation: Operation<u32>,
    /// The output that the result is too.
    output: Option<u32>,
}

/// The first registers hold the features, the next each opaque function's jet, the rest temporaries.
#[derive(Debug)]
pub struct Program {
    /// The instructions before and after the opaque functions run.
    phases: [Vec<Instruction>; 2],
    /// For each opaque function that is used.
    jets: Vec<Option<JetPlace>>,
    registers: usize,
    outputs: usize,
    /// The operations before they were fused.
    nodes: usize,
}

thread_local! {
    static REGISTERS: RefCell<Vec<f64>> = const { RefCell::new(Vec::new()) };
}

impl Program {
    /// The program that computes `outputs`.
    pub fn compile(graph: &Graph, outputs: &[Id]) -> Self {
        let operations = fuse(graph, outputs);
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
                    operation: operation.map(|operand| place[operand] as u32),
                    output: own_outputs.next(),
                });
            }
            let copy = |to: usize, output: Option<u32>| Instruction {
                to: to as u32,
                operation: Operation::Affine {
                    k: 1.0,
                    a: place[id] as u32,
                    c: 0.0,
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
            phases,
            jets,
            registers,
            outputs: outputs.len(),
            nodes: graph
                .nodes
                .iter()
                .zip(graph.needed(outputs))
                .filter(|(node, is_needed)| *is_needed && !matches!(node, crate::Node::Opaque(..)))
                .count(),
        }
    }

    /// Its size: the nodes that it computes, and its outputs.
    pub fn instruction_count(&self) -> usize {
        self.nodes + self.outputs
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
                    phase.run::<_, 1>(pulp::Scalar, 1)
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
        // Most batches are one tile. Known to the compiler, its size removes the inner loops.
        match self.stride / LANES {
            1 => self.run::<S, LANES>(simd, 1),
            2 => self.run::<S, LANES>(simd, 2),
            blocks => self.run::<S, LANES>(simd, blocks),
        }
    }
}

impl Phase<'_> {
    /// A register is `blocks` blocks of `N` values.
    #[inline(always)]
    fn run<S: Simd, const N: usize>(self, simd: S, blocks: usize) {
        let Self {
            instructions,
            parameters,
            y,
            extra,
            out,
            ..
        } = self;
        let registers = self.registers.as_chunks_mut::<N>().0;
        let len = y.len();
        let of = |register: u32| register as usize * blocks..(register as usize + 1) * blocks;
        for &Instruction {
            to,
            ref operation,
            output,
        } in instructions
        {
            /// Sets the result to `$value`, vector by vector, with each `$name` read from register `$name`.
            macro_rules! set {
                ([$($name:ident),*], $value:expr) => {
                    for block in 0..blocks {
                        $(let $name = registers[$name as usize * blocks + block];)*
                        let result = S::as_mut_simd_f64s(&mut registers[to as usize * blocks + block]).0;
                        for l in 0..N / S::F64_LANES {
                            $(let $name = V(simd, S::as_simd_f64s(&$name).0[l]);)*
                            result[l] = $value.1;
                        }
                    }
                };
            }
            /// Whether no value in register `$name` is larger than `$limit`.
            macro_rules! is_within {
                ($name:ident, $limit:expr) => {
                    registers[of($name)]
                        .as_flattened()
                        .iter()
                        .fold(true, |is_within, x| is_within & (x.abs() <= $limit))
                };
            }
            match *operation {
                Operation::Constant(x) => set!([], V::splat(simd, x)),
                Operation::Parameter(j) => set!([], V::splat(simd, parameters[j])),
                Operation::Input(i) => {
                    let row = match extra {
                        Some(extra) if i >= y.dim() => extra.row(i - y.dim()),
                        _ => y.row(i),
                    };
                    let register = registers[of(to)].as_flattened_mut();
                    if len == register.len() {
                        register.copy_from_slice(&row[..blocks * N]);
                    } else {
                        register[..len].copy_from_slice(row);
                        register[len..].fill(row[0]);
                    }
                }
                Operation::Affine { k, a, c } => set!([a], a.fma(a.of(k), a.of(c))),
                Operation::Product { k, a, b, c } => set!([a, b], (a * a.of(k)).fma(b, a.of(c))),
                Operation::Sum { k, a, l, c } => set!([a, c], a.fma(a.of(k), c * a.of(l))),
                Operation::ProductSum { k, a, b, l, c } => {
                    set!([a, b, c], (a * a.of(k)).fma(b, c * a.of(l)))
                }
                Operation::Products { k, a, b, l, c, d } => {
                    set!([a, b, c, d], (a * a.of(k)).fma(b, c * a.of(l) * d))
                }
                Operation::Div(a, b) => set!([a, b], a / b),
                Operation::Call(Function::Sqrt, a) => set!([a], V(simd, simd.sqrt_f64s(a.1))),
                Operation::Call(Function::Tanh, a) => set!([a], a.tanh()),
                Operation::Call(Function::Exp, a) if is_within!(a, LARGEST_EXPONENT) => {
                    set!([a], a.exp())
                }
                Operation::Call(function @ (Function::Sin | Function::Cos), a)
                    if is_within!(a, LARGEST_ANGLE) =>
                {
                    set!([a], a.sine(f64::from(function == Function::Cos)))
                }
                Operation::Call(function, a) => {
                    for (to, a) in of(to).zip(of(a)) {
                        registers[to] = registers[a].map(|x| function.apply(x));
                    }
                }
                Operation::Power(a, e) => {
                    for (to, a) in of(to).zip(of(a)) {
                        registers[to] = registers[a].map(|x| x.powf(e));
                    }
                }
                Operation::Opaque(..) => {}
            }
            if let Some(output) = output {
                let register = registers[of(to)].as_flattened();
                let row = out.row_mut(output as usize);
                // A copy whose length the compiler knows needs no call.
                if len == register.len() {
                    row[..blocks * N].copy_from_slice(register);
                } else {
                    row.copy_from_slice(&register[..len]);
                }
            }
        }
    }
}
