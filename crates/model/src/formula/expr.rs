//! One term as a tree, and the ways to write it down.

use std::ops::Range;

use crate::symbolic::{Function, Graph, Id};

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Expr {
    Number(f64),
    /// A coordinate of the state.
    Variable(usize),
    Negate(Box<Expr>),
    /// The operator is one of `+ - * /`.
    Binary(char, Box<Expr>, Box<Expr>),
    Power(Box<Expr>, f64),
    Call(Function, Box<Expr>),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Style {
    /// As the parser reads it. Names are quoted where they need it.
    Plain,
    /// For SymPy. Names must be identifiers.
    Python,
    /// Names must be LaTeX.
    Latex,
}

/// Whether a name can stand in a formula without backticks.
pub(crate) fn is_identifier(name: &str) -> bool {
    name.starts_with(|c: char| c.is_alphabetic() || c == '_') && name.chars().all(|c| c.is_alphanumeric() || c == '_')
}

impl Expr {
    pub(crate) fn uses(&self, variables: Range<usize>) -> bool {
        match self {
            Self::Number(_) => false,
            Self::Variable(i) => variables.contains(i),
            Self::Negate(a) | Self::Power(a, _) | Self::Call(_, a) => a.uses(variables),
            Self::Binary(_, a, b) => a.uses(variables.clone()) || b.uses(variables),
        }
    }

    /// Whether it or its slope can be infinite at a finite state.
    pub(crate) fn is_singular(&self) -> bool {
        let varies = |a: &Self| a.uses(0..usize::MAX);
        match self {
            Self::Number(_) | Self::Variable(_) => false,
            Self::Binary('/', a, b) => a.is_singular() || varies(b),
            Self::Binary(_, a, b) => a.is_singular() || b.is_singular(),
            Self::Power(a, e) if *e < 1.0 => varies(a),
            Self::Call(Function::Log | Function::Sqrt | Function::Tan, a) => varies(a),
            Self::Negate(a) | Self::Power(a, _) | Self::Call(_, a) => a.is_singular(),
        }
    }

    pub(crate) fn is_sum_of_squares(&self) -> bool {
        match self {
            Self::Binary('+', a, b) => a.is_sum_of_squares() && b.is_sum_of_squares(),
            Self::Power(a, 2.0) => matches!(**a, Self::Variable(_)),
            _ => false,
        }
    }

    /// Adds the expression to `graph`, with the nodes `y` as its variables.
    pub(crate) fn lower(&self, graph: &mut Graph, y: &[Id]) -> Id {
        match self {
            Self::Number(x) => graph.constant(*x),
            Self::Variable(i) => y[*i],
            Self::Negate(a) => {
                let a = a.lower(graph, y);
                graph.scale(a, -1.0)
            }
            Self::Binary(operator, a, b) => {
                let (a, b) = (a.lower(graph, y), b.lower(graph, y));
                match operator {
                    '+' => graph.add(a, b),
                    '-' => graph.sub(a, b),
                    '*' => graph.mul(a, b),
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

    fn precedence(&self) -> u8 {
        match self {
            Self::Binary('+' | '-', ..) | Self::Negate(_) => 1,
            Self::Binary(..) => 2,
            Self::Power(..) => 3,
            _ => 4,
        }
    }

    /// The text, in brackets if it binds less tightly than `precedence`.
    fn operand(&self, precedence: u8, style: Style, names: &[String]) -> String {
        let text = self.write(style, names);
        match style {
            _ if self.precedence() >= precedence => text,
            Style::Latex => format!("\\left({text}\\right)"),
            _ => format!("({text})"),
        }
    }

    /// The text, ready to be multiplied by a coefficient.
    pub(crate) fn text(&self, style: Style, names: &[String]) -> String {
        self.operand(2, style, names)
    }

    fn write(&self, style: Style, names: &[String]) -> String {
        let operand = |a: &Self, precedence: u8| a.operand(precedence, style, names);
        match (self, style) {
            (Self::Number(x), _) => x.to_string(),
            (Self::Variable(i), Style::Plain) if !is_identifier(&names[*i]) => {
                format!("`{}`", names[*i])
            }
            (Self::Variable(i), _) => names[*i].clone(),
            (Self::Negate(a), _) => format!("-{}", operand(a, 2)),
            (Self::Binary(sign @ ('+' | '-'), a, b), _) => {
                format!("{} {sign} {}", operand(a, 1), operand(b, 2))
            }
            (Self::Binary('*', a, b), Style::Latex) => {
                format!("{} \\cdot {}", operand(a, 2), operand(b, 2))
            }
            (Self::Binary(_, a, b), Style::Latex) => {
                format!("\\frac{{{}}}{{{}}}", operand(a, 1), operand(b, 1))
            }
            (Self::Binary(operator, a, b), _) => {
                format!("{}{operator}{}", operand(a, 2), operand(b, 3))
            }
            (Self::Power(a, e), Style::Plain) => format!("{}^{e}", operand(a, 4)),
            (Self::Power(a, e), Style::Python) => format!("{}**{e}", operand(a, 4)),
            (Self::Power(a, e), Style::Latex) => format!("{{{}}}^{{{e}}}", operand(a, 4)),
            (Self::Call(Function::Sqrt, a), Style::Latex) => format!("\\sqrt{{{}}}", operand(a, 1)),
            (Self::Call(function, a), Style::Latex) => {
                format!("\\{}{}", function.name(), operand(a, 5))
            }
            (Self::Call(function, a), Style::Python) => {
                format!("sp.{}({})", function.name(), operand(a, 1))
            }
            (Self::Call(function, a), Style::Plain) => {
                format!("{}({})", function.name(), operand(a, 1))
            }
        }
    }
}
