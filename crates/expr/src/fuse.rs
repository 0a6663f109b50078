//! Joins sums, products and factors of a graph into fewer operations. An interpreter spends its time between them.
//!
//! What depends on the parameters alone is the same for every state. It becomes a coefficient of an operation, and is worked
//! out only when the parameters change.

use crate::{Function, Graph, Id, Jet, Node};

/// A product that this many nodes use is worked out in each of them.
const MOST_REPEATS: usize = 2;

/// What a program computes in one go, from operands of type `T` and coefficients of type `K`.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Operation<T, K> {
    Constant(K),
    Input(usize),
    Opaque(usize, Jet),
    /// k a + c.
    Affine {
        k: K,
        a: T,
        c: K,
    },
    /// k a b + c.
    Product {
        k: K,
        a: T,
        b: T,
        c: K,
    },
    /// k a + l c.
    Sum {
        k: K,
        a: T,
        l: K,
        c: T,
    },
    /// k a b + l c.
    ProductSum {
        k: K,
        a: T,
        b: T,
        l: K,
        c: T,
    },
    /// k a b + l c d.
    Products {
        k: K,
        a: T,
        b: T,
        l: K,
        c: T,
        d: T,
    },
    Div(T, T),
    Power(T, f64),
    Call(Function, T),
}

impl<T: Copy, K: Copy> Operation<T, K> {
    /// The same operation, with `f` of each operand and `g` of each coefficient.
    pub(crate) fn map<U, L>(
        self,
        mut f: impl FnMut(T) -> U,
        g: impl Fn(K) -> L,
    ) -> Operation<U, L> {
        match self {
            Self::Constant(x) => Operation::Constant(g(x)),
            Self::Input(i) => Operation::Input(i),
            Self::Opaque(index, jet) => Operation::Opaque(index, jet),
            Self::Affine { k, a, c } => Operation::Affine {
                k: g(k),
                a: f(a),
                c: g(c),
            },
            Self::Product { k, a, b, c } => Operation::Product {
                k: g(k),
                a: f(a),
                b: f(b),
                c: g(c),
            },
            Self::Sum { k, a, l, c } => Operation::Sum {
                k: g(k),
                a: f(a),
                l: g(l),
                c: f(c),
            },
            Self::ProductSum { k, a, b, l, c } => Operation::ProductSum {
                k: g(k),
                a: f(a),
                b: f(b),
                l: g(l),
                c: f(c),
            },
            Self::Products { k, a, b, l, c, d } => Operation::Products {
                k: g(k),
                a: f(a),
                b: f(b),
                l: g(l),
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
        self.map(|operand| operands.push(operand), drop);
        operands
    }
}

/// The operations that give some outputs.
pub(crate) struct Fused {
    /// In order, each with the node that it computes. Their coefficients are nodes of `coefficients`.
    pub(crate) operations: Vec<(Id, Operation<Id, Id>)>,
    /// A graph without inputs.
    pub(crate) coefficients: Graph,
}

/// k a, or k a b.
struct Term {
    k: Id,
    a: Id,
    b: Option<Id>,
}

impl Term {
    /// The operation that adds the coefficient `c` to it.
    fn plus(self, c: Id) -> Operation<Id, Id> {
        match self {
            Self { k, a, b: Some(b) } => Operation::Product { k, a, b, c },
            Self { k, a, b: None } => Operation::Affine { k, a, c },
        }
    }
}

struct Fuser<'a> {
    graph: &'a Graph,
    /// How many needed nodes use each.
    uses: Vec<usize>,
    coefficients: Graph,
    /// For each node that is the same in every state, its place in `coefficients`.
    uniform: Vec<Option<Id>>,
}

impl<'a> Fuser<'a> {
    fn new(graph: &'a Graph, outputs: &[Id]) -> Self {
        let mut uses = vec![0; graph.nodes.len()];
        let mut uniform = vec![None; graph.nodes.len()];
        let mut coefficients = Graph::default();
        let needed = graph.needed(outputs);
        for (id, &node) in graph.nodes.iter().enumerate().filter(|&(id, _)| needed[id]) {
            for operand in node.operands() {
                uses[operand] += 1;
            }
            let copy = || match node {
                Node::Input(_) | Node::Opaque(..) => None,
                Node::Constant(_) | Node::Parameter(_) => Some(node),
                Node::Affine(a, k, c) => Some(Node::Affine(uniform[a]?, k, c)),
                Node::Add(a, b) => Some(Node::Add(uniform[a]?, uniform[b]?)),
                Node::Mul(a, b) => Some(Node::Mul(uniform[a]?, uniform[b]?)),
                Node::Div(a, b) => Some(Node::Div(uniform[a]?, uniform[b]?)),
                Node::Power(a, e) => Some(Node::Power(uniform[a]?, e)),
                Node::Call(function, a) => Some(Node::Call(function, uniform[a]?)),
            };
            uniform[id] = copy().map(|copy| coefficients.node(copy));
        }
        Self {
            graph,
            uses,
            coefficients,
            uniform,
        }
    }

    /// Of `a` and `b`, the coefficient that one is and the other node.
    fn one_uniform(&self, a: Id, b: Id) -> Option<(Id, Id)> {
        let first = self.uniform[a].map(|k| (k, b));
        first.or(self.uniform[b].map(|k| (k, a)))
    }

    /// A node that is not uniform, as a coefficient times another.
    fn scaled(&mut self, mut id: Id) -> (Id, Id) {
        let mut factor = self.coefficients.constant(1.0);
        loop {
            (factor, id) = match self.graph.nodes[id] {
                Node::Affine(a, k, c) if c.get() == 0.0 => {
                    (self.coefficients.scale(factor, k.get()), a)
                }
                Node::Mul(a, b) if let Some((k, a)) = self.one_uniform(a, b) => {
                    (self.coefficients.mul(factor, k), a)
                }
                Node::Div(a, b) if let Some(k) = self.uniform[b] => {
                    (self.coefficients.div(factor, k), a)
                }
                _ => return (factor, id),
            };
        }
    }

    fn product(&mut self, a: Id, b: Id) -> Term {
        let (k, a) = self.scaled(a);
        let (l, b) = self.scaled(b);
        Term {
            k: self.coefficients.mul(k, l),
            a,
            b: Some(b),
        }
    }

    fn term(&mut self, id: Id) -> Term {
        let (k, base) = self.scaled(id);
        match self.graph.nodes[base] {
            Node::Mul(a, b) if self.uses[id].max(self.uses[base]) <= MOST_REPEATS => {
                let mut product = self.product(a, b);
                product.k = self.coefficients.mul(k, product.k);
                product
            }
            _ => Term {
                k,
                a: base,
                b: None,
            },
        }
    }

    fn operation(&mut self, id: Id) -> Operation<Id, Id> {
        if let Some(value) = self.uniform[id] {
            return Operation::Constant(value);
        }
        let zero = self.coefficients.constant(0.0);
        match self.graph.nodes[id] {
            Node::Constant(_) | Node::Parameter(_) => unreachable!("these are uniform"),
            Node::Input(i) => Operation::Input(i),
            Node::Opaque(index, jet) => Operation::Opaque(index, jet),
            Node::Affine(a, k, c) => {
                let mut term = self.term(a);
                term.k = self.coefficients.scale(term.k, k.get());
                term.plus(self.coefficients.constant(c.get()))
            }
            Node::Mul(a, b) if self.one_uniform(a, b).is_some() => self.term(id).plus(zero),
            Node::Mul(a, b) => self.product(a, b).plus(zero),
            Node::Add(a, b) if let Some((c, a)) = self.one_uniform(a, b) => self.term(a).plus(c),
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
            Node::Div(_, b) if self.uniform[b].is_some() => self.term(id).plus(zero),
            Node::Div(a, b) => Operation::Div(a, b),
            Node::Power(a, e) => Operation::Power(a, e.get()),
            Node::Call(function, a) => Operation::Call(function, a),
        }
    }
}

/// The operations that give `outputs`.
pub(crate) fn fuse(graph: &Graph, outputs: &[Id]) -> Fused {
    let mut fuser = Fuser::new(graph, outputs);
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
    Fused {
        operations,
        coefficients: fuser.coefficients,
    }
}
