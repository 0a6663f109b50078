//! Joins sums, products and factors of a graph into fewer operations. An interpreter spends its time between them.

use crate::{Function, Graph, Id, Jet, Node};

/// A product that this many nodes use is worked out in each of them.
const MOST_REPEATS: usize = 2;

/// What a program computes in one go, from operands of type `T`.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Operation<T> {
    Constant(f64),
    Input(usize),
    Parameter(usize),
    Opaque(usize, Jet),
    /// k a + c.
    Affine {
        k: f64,
        a: T,
        c: f64,
    },
    /// k a b + c.
    Product {
        k: f64,
        a: T,
        b: T,
        c: f64,
    },
    /// k a + l c.
    Sum {
        k: f64,
        a: T,
        l: f64,
        c: T,
    },
    /// k a b + l c.
    ProductSum {
        k: f64,
        a: T,
        b: T,
        l: f64,
        c: T,
    },
    /// k a b + l c d.
    Products {
        k: f64,
        a: T,
        b: T,
        l: f64,
        c: T,
        d: T,
    },
    Div(T, T),
    Power(T, f64),
    Call(Function, T),
}

impl<T: Copy> Operation<T> {
    /// The same operation on other operands.
    pub(crate) fn map<U>(self, mut f: impl FnMut(T) -> U) -> Operation<U> {
        match self {
            Self::Constant(x) => Operation::Constant(x),
            Self::Input(i) => Operation::Input(i),
            Self::Parameter(j) => Operation::Parameter(j),
            Self::Opaque(index, jet) => Operation::Opaque(index, jet),
            Self::Affine { k, a, c } => Operation::Affine { k, a: f(a), c },
            Self::Product { k, a, b, c } => Operation::Product {
                k,
                a: f(a),
                b: f(b),
                c,
            },
            Self::Sum { k, a, l, c } => Operation::Sum {
                k,
                a: f(a),
                l,
                c: f(c),
            },
            Self::ProductSum { k, a, b, l, c } => Operation::ProductSum {
                k,
                a: f(a),
                b: f(b),
                l,
                c: f(c),
            },
            Self::Products { k, a, b, l, c, d } => Operation::Products {
                k,
                a: f(a),
                b: f(b),
                l,
                c: f(c),
                d: f(d),
            },
            Self::Div(a, b) => Operation::Div(f(a), f(b)),
            Self::Power(a, e) => Operation::Power(f(a), e),
            Self::Call(function, a) => Operation::Call(function, f(a)),
        }
    }

    pub(crate) fn operands(self) -> Vec<T> {
        let mut operands = Vec::new();
        self.map(|operand| operands.push(operand));
        operands
    }
}

/// k a, or k a b.
struct Term {
    k: f64,
    a: Id,
    b: Option<Id>,
}

struct Fuser<'a> {
    graph: &'a Graph,
    /// How many needed nodes use each.
    uses: Vec<usize>,
}

impl Fuser<'_> {
    /// A node as a factor times another.
    fn scaled(&self, id: Id) -> (f64, Id) {
        match self.graph.nodes[id] {
            Node::Affine(a, k, c) if c.get() == 0.0 => (k.get(), a),
            _ => (1.0, id),
        }
    }

    fn product(&self, a: Id, b: Id) -> (f64, Id, Id) {
        let (k, a) = self.scaled(a);
        let (l, b) = self.scaled(b);
        (k * l, a, b)
    }

    fn term(&self, id: Id) -> Term {
        let (k, base) = self.scaled(id);
        match self.graph.nodes[base] {
            Node::Mul(a, b) if self.uses[id].max(self.uses[base]) <= MOST_REPEATS => {
                let (l, a, b) = self.product(a, b);
                Term {
                    k: k * l,
                    a,
                    b: Some(b),
                }
            }
            _ => Term {
                k,
                a: base,
                b: None,
            },
        }
    }

    fn operation(&self, id: Id) -> Operation<Id> {
        match self.graph.nodes[id] {
            Node::Constant(x) => Operation::Constant(x.get()),
            Node::Input(i) => Operation::Input(i),
            Node::Parameter(j) => Operation::Parameter(j),
            Node::Opaque(index, jet) => Operation::Opaque(index, jet),
            Node::Affine(a, l, c) => match self.term(a) {
                Term { k, a, b: Some(b) } => Operation::Product {
                    k: k * l.get(),
                    a,
                    b,
                    c: c.get(),
                },
                Term { k, a, b: None } => Operation::Affine {
                    k: k * l.get(),
                    a,
                    c: c.get(),
                },
            },
            Node::Mul(a, b) => {
                let (k, a, b) = self.product(a, b);
                Operation::Product { k, a, b, c: 0.0 }
            }
            Node::Add(first, second) => {
                let mut terms = [self.term(first), self.term(second)];
                terms.sort_by_key(|term| term.b.is_none());
                let [Term { k, a, b }, Term { k: l, a: c, b: d }] = terms;
                match (b, d) {
                    (Some(b), Some(d)) => Operation::Products { k, a, b, l, c, d },
                    (Some(b), None) => Operation::ProductSum { k, a, b, l, c },
                    (None, _) => Operation::Sum { k, a, l, c },
                }
            }
            Node::Div(a, b) => Operation::Div(a, b),
            Node::Power(a, e) => Operation::Power(a, e.get()),
            Node::Call(function, a) => Operation::Call(function, a),
        }
    }
}

/// The operations that give `outputs`, in order, each with the node that it computes.
pub(crate) fn fuse(graph: &Graph, outputs: &[Id]) -> Vec<(Id, Operation<Id>)> {
    let mut uses = vec![0; graph.nodes.len()];
    for (node, _) in graph
        .nodes
        .iter()
        .zip(graph.needed(outputs))
        .filter(|(_, is_needed)| *is_needed)
    {
        for operand in node.operands() {
            uses[operand] += 1;
        }
    }
    let fuser = Fuser { graph, uses };
    let mut needed = vec![false; graph.nodes.len()];
    for &id in outputs {
        needed[id] = true;
    }
    let mut operations = Vec::new();
    for id in (0..needed.len()).rev() {
        if !needed[id] {
            continue;
        }
        let operation = fuser.operation(id);
        let mut operands = operation.operands();
        if let Operation::Opaque(index, _) = operation {
            operands.extend(&graph.features[graph.arguments[index].clone()]);
        }
        for operand in operands {
            needed[operand] = true;
        }
        operations.push((id, operation));
    }
    operations.reverse();
    operations
}
