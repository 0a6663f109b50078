//! An expression as a tree.

use std::ops::Range;

use crate::{Function, Graph, Id};

/// The significant digits that a sum of a few numbers keeps.
const SOUND_DIGITS: f64 = 14.0;

/// An expression, as it was written.
#[derive(Debug, Clone, PartialEq)]
pub enum Expr {
    /// A number.
    Number(f64),
    /// A variable, by its number.
    Variable(usize),
    /// −a.
    Negate(Box<Expr>),
    /// The operator is one of `+ - * / ^`, or `<` for the minimum and `>` for the maximum. A power whose exponent is a number is a [`Power`](Self::Power).
    Binary(char, Box<Expr>, Box<Expr>),
    /// aᵉ.
    Power(Box<Expr>, f64),
    /// g(a).
    Call(Function, Box<Expr>),
}

impl Expr {
    /// Whether it depends on any of `variables`.
    pub fn uses(&self, variables: Range<usize>) -> bool {
        match self {
            Self::Number(_) => false,
            Self::Variable(i) => variables.contains(i),
            Self::Negate(a) | Self::Power(a, _) | Self::Call(_, a) => a.uses(variables),
            Self::Binary(_, a, b) => a.uses(variables.clone()) || b.uses(variables),
        }
    }

    /// Whether it or its slope can be infinite where the variables are finite.
    pub fn is_singular(&self) -> bool {
        let varies = |a: &Self| a.uses(0..usize::MAX);
        match self {
            Self::Number(_) | Self::Variable(_) => false,
            Self::Binary('/', a, b) => a.is_singular() || varies(b),
            Self::Binary('^', ..) => true,
            Self::Binary(_, a, b) => a.is_singular() || b.is_singular(),
            Self::Power(a, e) if *e < 1.0 => varies(a),
            Self::Call(Function::Log | Function::Sqrt | Function::Tan, a) => varies(a),
            Self::Negate(a) | Self::Power(a, _) | Self::Call(_, a) => a.is_singular(),
        }
    }

    /// Whether it is a sum of squares of variables.
    pub fn is_sum_of_squares(&self) -> bool {
        match self {
            Self::Binary('+', a, b) => a.is_sum_of_squares() && b.is_sum_of_squares(),
            Self::Power(a, 2.0) => matches!(**a, Self::Variable(_)),
            _ => false,
        }
    }

    /// What a linear expression loses when each variable loses its offset.
    fn linear_offset(&self, offsets: &[f64]) -> Option<f64> {
        match self {
            Self::Variable(i) => Some(offsets[*i]),
            Self::Binary('+', a, b) => Some(a.linear_offset(offsets)? + b.linear_offset(offsets)?),
            Self::Binary('-', a, b) => Some(a.linear_offset(offsets)? - b.linear_offset(offsets)?),
            Self::Binary('*', factor, a) => match **factor {
                Self::Number(k) => Some(k * a.linear_offset(offsets)?),
                _ => None,
            },
            _ => None,
        }
    }

    fn minus(&self, offset: f64) -> Self {
        if offset == 0.0 {
            return self.clone();
        }
        Self::Binary(
            if offset > 0.0 { '-' } else { '+' },
            Box::new(self.clone()),
            Box::new(Self::Number(offset.abs())),
        )
    }

    /// The expression with xᵢ − `offsets[i]` in place of each variable. The offsets in a sum are gathered.
    pub fn shifted(&self, offsets: &[f64]) -> Self {
        let shift = |a: &Self| Box::new(a.shifted(offsets));
        match self {
            Self::Number(_) => self.clone(),
            Self::Variable(i) => self.minus(offsets[*i]),
            Self::Binary('+' | '-', ..) if let Some(offset) = self.linear_offset(offsets) => {
                // The sum of short decimals should not print with the noise of its last bits.
                let used = (0..offsets.len()).filter(|&i| self.uses(i..i + 1));
                let size = used.map(|i| offsets[i].abs()).fold(offset.abs(), f64::max);
                let decimals = (SOUND_DIGITS - size.log10().ceil())
                    .clamp(0.0, f64::MAX_10_EXP.into()) as usize;
                self.minus(format!("{offset:.decimals$}").parse().unwrap_or(offset))
            }
            Self::Negate(a) => Self::Negate(shift(a)),
            Self::Binary(operator, a, b) => Self::Binary(*operator, shift(a), shift(b)),
            Self::Power(a, e) => Self::Power(shift(a), *e),
            Self::Call(function, a) => Self::Call(*function, shift(a)),
        }
    }

    /// `self` and `other`, joined by `operator`.
    pub fn joined(self, operator: char, other: Self) -> Self {
        Self::Binary(operator, Box::new(self), Box::new(other))
    }

    /// The expression with `replacement(i)` in place of each variable i.
    pub fn substituted(&self, replacement: &dyn Fn(usize) -> Self) -> Self {
        self.rewritten(&|node| match node {
            Self::Variable(i) => replacement(i),
            other => other,
        })
    }

    /// The expression with `rule` applied to each of its nodes, from the leaves up.
    pub fn rewritten(&self, rule: &dyn Fn(Self) -> Self) -> Self {
        let inner = |a: &Self| Box::new(a.rewritten(rule));
        rule(match self {
            Self::Number(_) | Self::Variable(_) => self.clone(),
            Self::Negate(a) => Self::Negate(inner(a)),
            Self::Binary(operator, a, b) => Self::Binary(*operator, inner(a), inner(b)),
            Self::Power(a, e) => Self::Power(inner(a), *e),
            Self::Call(function, a) => Self::Call(*function, inner(a)),
        })
    }

    /// Expressions whose sum it is: those between its outermost `+` and `-`.
    pub fn summands(&self) -> Vec<Self> {
        let negated = |a: &Self| {
            a.summands()
                .into_iter()
                .map(|a| Self::Negate(Box::new(a)))
                .collect()
        };
        match self {
            Self::Binary('+', a, b) => [a.summands(), b.summands()].concat(),
            Self::Binary('-', a, b) => [a.summands(), negated(b)].concat(),
            Self::Negate(a) => negated(a),
            _ => vec![self.clone()],
        }
    }

    /// Adds the expression to `graph`, with the nodes `y` as its variables.
    pub fn lower(&self, graph: &mut Graph, y: &[Id]) -> Id {
        match self {
            Self::Number(x) => graph.constant(*x),
            Self::Variable(i) => y[*i],
            Self::Negate(a) => {
                let a = a.lower(graph, y);
                graph.scale(a, -1.0)
            }
            Self::Binary(operator, a, b) => {
                let a = a.lower(graph, y);
                let b = b.lower(graph, y);
                match operator {
                    '+' => graph.add(a, b),
                    '-' => graph.sub(a, b),
                    '*' => graph.mul(a, b),
                    '^' => graph.raise(a, b),
                    '<' | '>' => {
                        // max(a, b) = (a + b + |a − b|)/2, and min has the other sign.
                        let sum = graph.add(a, b);
                        let difference = graph.sub(a, b);
                        let distance = graph.call(Function::Abs, difference);
                        let signed =
                            graph.scale(distance, if *operator == '>' { 1.0 } else { -1.0 });
                        let twice = graph.add(sum, signed);
                        graph.scale(twice, 0.5)
                    }
                    _ => graph.div(a, b),
                }
            }
            Self::Power(a, e) => {
                let a = a.lower(graph, y);
                graph.power(a, *e)
            }
            Self::Call(function, a) => {
                let a = a.lower(graph, y);
                graph.call(*function, a)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Style;

    #[test]
    fn offsets_are_written_where_a_physicist_would_write_them() {
        let names = ["a", "b", "v"].map(str::to_owned);
        for (text, expected) in [
            ("a^2*b", "(a - 0.3)^2*(b + 0.1)"),
            ("v^2*cos(a - b)", "v^2*cos(a - b - 0.4)"),
            ("sin(2*b)", "sin(2*(b + 0.1))"),
        ] {
            let shifted = Expr::parse(text, &names)
                .unwrap()
                .shifted(&[0.3, -0.1, 0.0]);
            assert_eq!(shifted.text(Style::Plain, &names), expected);
        }
    }
}
