//! An expression graph with shared subexpressions and reverse-mode differentiation.

use std::collections::HashMap;
use std::ops::Range;

use crate::Jet;

/// A node's place in its graph. Operands always come before the nodes that use them.
pub type Id = usize;

/// The highest whole power that is written as a product. Above it `powf` is faster.
const MOST_FACTORS: f64 = 16.0;

/// An elementary function. The logarithm is the natural one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub enum Function {
    Sin,
    Cos,
    Tan,
    Exp,
    Log,
    Sqrt,
    Sinh,
    Cosh,
    Tanh,
    Atan,
    Abs,
    /// The slope of `Abs`. No implicit step converges across its jump, so a model rounds it off.
    Sign,
}

impl Function {
    pub(crate) const ALL: [Self; 12] = [
        Self::Sin,
        Self::Cos,
        Self::Tan,
        Self::Exp,
        Self::Log,
        Self::Sqrt,
        Self::Sinh,
        Self::Cosh,
        Self::Tanh,
        Self::Atan,
        Self::Abs,
        Self::Sign,
    ];

    /// Its name in formulas and in NumPy.
    pub fn name(self) -> &'static str {
        [
            "sin", "cos", "tan", "exp", "log", "sqrt", "sinh", "cosh", "tanh", "atan", "abs",
            "sign",
        ][self as usize]
    }

    pub(crate) fn apply(self, x: f64) -> f64 {
        [
            f64::sin,
            f64::cos,
            f64::tan,
            f64::exp,
            f64::ln,
            f64::sqrt,
            f64::sinh,
            f64::cosh,
            f64::tanh,
            f64::atan,
            f64::abs,
            |x: f64| x.signum() * f64::from(x != 0.0),
        ][self as usize](x)
    }
}

/// A number that can be a key.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Number(u64);

impl Number {
    fn new(x: f64) -> Self {
        Self((x + 0.0).to_bits())
    }

    /// Its value.
    pub fn get(self) -> f64 {
        f64::from_bits(self.0)
    }
}

/// One operation of a graph.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Node {
    /// A number.
    Constant(Number),
    /// A row of the input.
    Input(usize),
    /// An entry of the parameters.
    Parameter(usize),
    /// The value of an opaque function, or a derivative of it, at its arguments.
    Opaque(usize, Jet),
    /// k x + c.
    Affine(Id, Number, Number),
    /// a + b.
    Add(Id, Id),
    /// a b.
    Mul(Id, Id),
    /// a / b.
    Div(Id, Id),
    /// aᵉ.
    Power(Id, Number),
    /// g(a).
    Call(Function, Id),
}

impl Node {
    pub(crate) fn operands(self) -> impl Iterator<Item = Id> {
        let pair = match self {
            Self::Add(a, b) | Self::Mul(a, b) | Self::Div(a, b) => [Some(a), Some(b)],
            Self::Affine(a, ..) | Self::Power(a, _) | Self::Call(_, a) => [Some(a), None],
            _ => [None; 2],
        };
        pair.into_iter().flatten()
    }
}

/// Nodes, no two of them equal. The methods that add one simplify it first.
#[derive(Debug, Clone, Default)]
pub struct Graph {
    /// The nodes, by their [`Id`].
    pub nodes: Vec<Node>,
    /// What the opaque functions see. They are built before any opaque node and hold no parameter.
    pub features: Vec<Id>,
    /// For each opaque function, which of the features are its arguments.
    pub arguments: Vec<Range<usize>>,
    known: HashMap<Node, Id>,
}

impl Graph {
    /// The place of `node`, which is added if it is new.
    pub fn node(&mut self, node: Node) -> Id {
        *self.known.entry(node).or_insert_with(|| {
            self.nodes.push(node);
            self.nodes.len() - 1
        })
    }

    /// The number `x`.
    pub fn constant(&mut self, x: f64) -> Id {
        self.node(Node::Constant(Number::new(x)))
    }

    /// The inputs with these numbers.
    pub fn inputs(&mut self, range: Range<usize>) -> Vec<Id> {
        range.map(|i| self.node(Node::Input(i))).collect()
    }

    /// The value of `a`, if it is a constant.
    pub fn value(&self, a: Id) -> Option<f64> {
        if let Node::Constant(x) = self.nodes[a] {
            Some(x.get())
        } else {
            None
        }
    }

    /// k a + c.
    pub fn affine(&mut self, a: Id, k: f64, c: f64) -> Id {
        match self.nodes[a] {
            _ if k == 0.0 => self.constant(c),
            _ if (k, c) == (1.0, 0.0) => a,
            Node::Constant(x) => self.constant(k * x.get() + c),
            Node::Affine(x, k0, c0) => self.affine(x, k * k0.get(), k * c0.get() + c),
            _ => self.node(Node::Affine(a, Number::new(k), Number::new(c))),
        }
    }

    /// k a.
    pub fn scale(&mut self, a: Id, k: f64) -> Id {
        self.affine(a, k, 0.0)
    }

    /// a + b.
    pub fn add(&mut self, a: Id, b: Id) -> Id {
        match (self.value(a), self.value(b)) {
            (Some(c), _) => self.affine(b, 1.0, c),
            (_, Some(c)) => self.affine(a, 1.0, c),
            _ => self.node(Node::Add(a.min(b), a.max(b))),
        }
    }

    /// a − b.
    pub fn sub(&mut self, a: Id, b: Id) -> Id {
        let negative = self.scale(b, -1.0);
        self.add(a, negative)
    }

    /// a b.
    pub fn mul(&mut self, a: Id, b: Id) -> Id {
        match (self.value(a), self.value(b)) {
            (Some(k), _) => self.scale(b, k),
            (_, Some(k)) => self.scale(a, k),
            _ => self.node(Node::Mul(a.min(b), a.max(b))),
        }
    }

    /// a / b.
    pub fn div(&mut self, a: Id, b: Id) -> Id {
        match (self.value(a), self.value(b)) {
            (Some(0.0), _) => a,
            (_, Some(k)) => self.scale(a, 1.0 / k),
            _ => self.node(Node::Div(a, b)),
        }
    }

    /// g(a).
    pub fn call(&mut self, function: Function, a: Id) -> Id {
        match self.value(a) {
            Some(x) => self.constant(function.apply(x)),
            None => self.node(Node::Call(function, a)),
        }
    }

    /// aᵉ. Small whole powers become products.
    pub fn power(&mut self, a: Id, e: f64) -> Id {
        if let Some(x) = self.value(a) {
            self.constant(x.powf(e))
        } else if e.fract() != 0.0 || e.abs() > MOST_FACTORS {
            self.node(Node::Power(a, Number::new(e)))
        } else if e < 0.0 {
            let one = self.constant(1.0);
            let inverse = self.div(one, a);
            self.power(inverse, -e)
        } else {
            let mut product = self.constant(1.0);
            for _ in 0..e as usize {
                product = self.mul(product, a);
            }
            product
        }
    }

    /// aᵇ, for an `a` that is not negative unless `b` is a constant.
    pub fn raise(&mut self, a: Id, b: Id) -> Id {
        /// Keeps the logarithm and its derivatives finite where the base is zero.
        const TINY: f64 = 1e-100;
        if let Some(e) = self.value(b) {
            return self.power(a, e);
        }
        let tiny = self.constant(TINY);
        let base = self.node(Node::Add(a, tiny));
        let log = self.call(Function::Log, base);
        let product = self.mul(b, log);
        self.call(Function::Exp, product)
    }

    /// Σ aᵢ bᵢ.
    pub fn dot(&mut self, a: &[Id], b: &[Id]) -> Id {
        let mut sum = self.constant(0.0);
        for (&a, &b) in a.iter().zip(b) {
            let product = self.mul(a, b);
            sum = self.add(sum, product);
        }
        sum
    }

    /// The derivative of `root` with respect to each of `targets`.
    pub fn gradient(&mut self, root: Id, targets: &[Id]) -> Vec<Id> {
        let zero = self.constant(0.0);
        let mut adjoint = vec![zero; root + 1];
        adjoint[root] = self.constant(1.0);
        // Nothing before the first target can lead to one.
        let first = targets.iter().copied().min().unwrap_or(root);
        for id in (first + 1..=root).rev() {
            if adjoint[id] != zero {
                for (operand, partial) in self.partials(id) {
                    let share = self.mul(adjoint[id], partial);
                    adjoint[operand] = self.add(adjoint[operand], share);
                }
            }
        }
        targets
            .iter()
            .map(|&id| adjoint.get(id).copied().unwrap_or(zero))
            .collect()
    }

    /// Each operand of a node, with the node's partial derivative by it.
    fn partials(&mut self, id: Id) -> Vec<(Id, Id)> {
        let one = self.constant(1.0);
        match self.nodes[id] {
            Node::Constant(_) | Node::Input(_) | Node::Parameter(_) => Vec::new(),
            Node::Opaque(index, jet) => self.arguments[index]
                .clone()
                .enumerate()
                .filter_map(|(i, feature)| {
                    Some((
                        self.features[feature],
                        self.node(Node::Opaque(index, jet.derivative(i)?)),
                    ))
                })
                .collect(),
            Node::Affine(a, k, _) => vec![(a, self.constant(k.get()))],
            Node::Add(a, b) => vec![(a, one), (b, one)],
            Node::Mul(a, b) if a == b => vec![(a, self.scale(a, 2.0))],
            Node::Mul(a, b) => vec![(a, b), (b, a)],
            Node::Div(a, b) => {
                let inverse = self.div(one, b);
                let ratio = self.mul(id, inverse);
                vec![(a, inverse), (b, self.scale(ratio, -1.0))]
            }
            Node::Power(a, e) => {
                let lower = self.power(a, e.get() - 1.0);
                vec![(a, self.scale(lower, e.get()))]
            }
            Node::Call(function, a) => vec![(a, self.slope(function, a, id))],
        }
    }

    /// g′(a), given the node `value` = g(a).
    fn slope(&mut self, function: Function, a: Id, value: Id) -> Id {
        let (base, k, c) = match function {
            Function::Sin => (self.call(Function::Cos, a), 1.0, 0.0),
            Function::Cos => (self.call(Function::Sin, a), -1.0, 0.0),
            Function::Tan => (self.mul(value, value), 1.0, 1.0),
            Function::Exp => (value, 1.0, 0.0),
            Function::Log => (self.power(a, -1.0), 1.0, 0.0),
            Function::Sqrt => (self.power(value, -1.0), 0.5, 0.0),
            Function::Sinh => (self.call(Function::Cosh, a), 1.0, 0.0),
            Function::Cosh => (self.call(Function::Sinh, a), 1.0, 0.0),
            Function::Tanh => (self.mul(value, value), -1.0, 1.0),
            Function::Atan => {
                let square = self.mul(a, a);
                let sum = self.affine(square, 1.0, 1.0);
                (self.power(sum, -1.0), 1.0, 0.0)
            }
            Function::Abs => (self.call(Function::Sign, a), 1.0, 0.0),
            Function::Sign => (value, 0.0, 0.0),
        };
        self.affine(base, k, c)
    }

    /// Which nodes `outputs` depend on.
    pub fn needed(&self, outputs: &[Id]) -> Vec<bool> {
        let mut needed = vec![false; self.nodes.len()];
        for &id in outputs.iter() {
            needed[id] = true;
        }
        for id in (0..self.nodes.len()).rev() {
            if needed[id] {
                for operand in self.nodes[id].operands() {
                    needed[operand] = true;
                }
                if let Node::Opaque(index, _) = self.nodes[id] {
                    for &feature in &self.features[self.arguments[index].clone()] {
                        needed[feature] = true;
                    }
                }
            }
        }
        needed
    }
}
