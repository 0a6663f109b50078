//! An expression graph with shared subexpressions and reverse-mode differentiation.

use std::collections::HashMap;

use crate::network::Jet;

/// A node's place in its graph. Operands always come before the nodes that use them.
pub(crate) type Id = usize;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Function {
    Sin,
    Cos,
    Tan,
    Exp,
    Log,
    Sqrt,
    Sinh,
    Cosh,
    Tanh,
}

impl Function {
    pub(crate) const ALL: [Self; 9] =
        [Self::Sin, Self::Cos, Self::Tan, Self::Exp, Self::Log, Self::Sqrt, Self::Sinh, Self::Cosh, Self::Tanh];

    /// Its name in formulas, NumPy and SymPy alike.
    pub(crate) fn name(self) -> &'static str {
        ["sin", "cos", "tan", "exp", "log", "sqrt", "sinh", "cosh", "tanh"][self as usize]
    }

    pub(crate) fn apply(self, x: f64) -> f64 {
        [f64::sin, f64::cos, f64::tan, f64::exp, f64::ln, f64::sqrt, f64::sinh, f64::cosh, f64::tanh][self as usize](x)
    }
}

/// A number that can be a key.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Number(u64);

impl Number {
    fn new(x: f64) -> Self {
        Self((x + 0.0).to_bits())
    }

    pub(crate) fn get(self) -> f64 {
        f64::from_bits(self.0)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Node {
    Constant(Number),
    Input(usize),
    Parameter(usize),
    /// The output of a network, or a derivative of it, at the graph's features.
    Network(usize, Jet),
    /// k x + c.
    Affine(Id, Number, Number),
    Add(Id, Id),
    Mul(Id, Id),
    Div(Id, Id),
    Power(Id, Number),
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

#[derive(Debug, Clone, Default)]
pub(crate) struct Graph {
    pub(crate) nodes: Vec<Node>,
    /// What every network sees. They are built before any network node and hold no parameter.
    pub(crate) features: Vec<Id>,
    known: HashMap<Node, Id>,
}

impl Graph {
    pub(crate) fn node(&mut self, node: Node) -> Id {
        *self.known.entry(node).or_insert_with(|| {
            self.nodes.push(node);
            self.nodes.len() - 1
        })
    }

    pub(crate) fn constant(&mut self, x: f64) -> Id {
        self.node(Node::Constant(Number::new(x)))
    }

    pub(crate) fn inputs(&mut self, range: std::ops::Range<usize>) -> Vec<Id> {
        range.map(|i| self.node(Node::Input(i))).collect()
    }

    pub(crate) fn value(&self, a: Id) -> Option<f64> {
        if let Node::Constant(x) = self.nodes[a] { Some(x.get()) } else { None }
    }

    /// k a + c.
    pub(crate) fn affine(&mut self, a: Id, k: f64, c: f64) -> Id {
        match self.nodes[a] {
            _ if k == 0.0 => self.constant(c),
            _ if (k, c) == (1.0, 0.0) => a,
            Node::Constant(x) => self.constant(k * x.get() + c),
            Node::Affine(x, k0, c0) => self.affine(x, k * k0.get(), k * c0.get() + c),
            _ => self.node(Node::Affine(a, Number::new(k), Number::new(c))),
        }
    }

    pub(crate) fn scale(&mut self, a: Id, k: f64) -> Id {
        self.affine(a, k, 0.0)
    }

    pub(crate) fn add(&mut self, a: Id, b: Id) -> Id {
        match (self.value(a), self.value(b)) {
            (Some(c), _) => self.affine(b, 1.0, c),
            (_, Some(c)) => self.affine(a, 1.0, c),
            _ => self.node(Node::Add(a.min(b), a.max(b))),
        }
    }

    pub(crate) fn sub(&mut self, a: Id, b: Id) -> Id {
        let negative = self.scale(b, -1.0);
        self.add(a, negative)
    }

    pub(crate) fn mul(&mut self, a: Id, b: Id) -> Id {
        match (self.value(a), self.value(b)) {
            (Some(k), _) => self.scale(b, k),
            (_, Some(k)) => self.scale(a, k),
            _ => self.node(Node::Mul(a.min(b), a.max(b))),
        }
    }

    pub(crate) fn div(&mut self, a: Id, b: Id) -> Id {
        match (self.value(a), self.value(b)) {
            (Some(0.0), _) => a,
            (_, Some(k)) => self.scale(a, 1.0 / k),
            _ => self.node(Node::Div(a, b)),
        }
    }

    pub(crate) fn call(&mut self, function: Function, a: Id) -> Id {
        match self.value(a) {
            Some(x) => self.constant(function.apply(x)),
            None => self.node(Node::Call(function, a)),
        }
    }

    /// aᵉ. Small whole powers become products.
    pub(crate) fn power(&mut self, a: Id, e: f64) -> Id {
        if let Some(x) = self.value(a) {
            self.constant(x.powf(e))
        } else if e.fract() != 0.0 || e.abs() > 16.0 {
            self.node(Node::Power(a, Number::new(e)))
        } else if e < 0.0 {
            let one = self.constant(1.0);
            let inverse = self.div(one, a);
            self.power(inverse, -e)
        } else {
            (0..e as usize).fold(self.constant(1.0), |product, _| self.mul(product, a))
        }
    }

    /// Σ aᵢ bᵢ.
    pub(crate) fn dot(&mut self, a: &[Id], b: &[Id]) -> Id {
        a.iter().zip(b).fold(self.constant(0.0), |sum, (&a, &b)| {
            let product = self.mul(a, b);
            self.add(sum, product)
        })
    }

    /// The derivative of `root` with respect to each of `targets`.
    pub(crate) fn gradient(&mut self, root: Id, targets: &[Id]) -> Vec<Id> {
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
        targets.iter().map(|&id| adjoint.get(id).copied().unwrap_or(zero)).collect()
    }

    /// Each operand of a node, with the node's partial derivative by it.
    fn partials(&mut self, id: Id) -> Vec<(Id, Id)> {
        let one = self.constant(1.0);
        match self.nodes[id] {
            Node::Constant(_) | Node::Input(_) | Node::Parameter(_) => Vec::new(),
            Node::Network(net, jet) => (0..self.features.len())
                .filter_map(|i| Some((self.features[i], self.node(Node::Network(net, jet.derivative(i)?)))))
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
        };
        self.affine(base, k, c)
    }

    /// Which nodes `outputs` depend on. A network depends on all features.
    pub(crate) fn needed(&self, outputs: &[Id]) -> Vec<bool> {
        let mut needed = vec![false; self.nodes.len()];
        outputs.iter().for_each(|&id| needed[id] = true);
        for id in (0..self.nodes.len()).rev() {
            if needed[id] {
                self.nodes[id].operands().for_each(|operand| needed[operand] = true);
                if matches!(self.nodes[id], Node::Network(..)) {
                    self.features.iter().for_each(|&feature| needed[feature] = true);
                }
            }
        }
        needed
    }
}
