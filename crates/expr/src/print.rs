//! The ways to write an expression down.

use crate::{Expr, Function};

/// A notation.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Style {
    /// As the parser reads it. Names are quoted where they need it.
    Plain,
    /// For SymPy. Names must be identifiers.
    Python,
    /// Names must be LaTeX.
    Latex,
}

/// Whether a name can stand in a formula without backticks.
fn is_identifier(name: &str) -> bool {
    name.starts_with(|c: char| c.is_alphabetic() || c == '_')
        && name.chars().all(|c| c.is_alphanumeric() || c == '_')
}

/// How tightly an operation binds, from the loosest on.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
enum Binding {
    Sum,
    Product,
    Power,
    Atom,
    /// Tighter than any expression, so that it always gets brackets.
    Brackets,
}

impl Expr {
    fn binding(&self) -> Binding {
        match self {
            Self::Binary('+' | '-', ..) | Self::Negate(_) => Binding::Sum,
            Self::Number(x) if *x < 0.0 => Binding::Sum,
            Self::Binary('^', ..) => Binding::Power,
            Self::Binary('<' | '>', ..) => Binding::Atom,
            Self::Binary(..) => Binding::Product,
            Self::Power(..) => Binding::Power,
            _ => Binding::Atom,
        }
    }

    /// The text, in brackets if it binds less tightly than `least`.
    fn operand(&self, least: Binding, style: Style, names: &[String]) -> String {
        let text = self.write(style, names);
        match style {
            _ if self.binding() >= least => text,
            Style::Latex => format!("\\left({text}\\right)"),
            _ => format!("({text})"),
        }
    }

    /// The text, ready to be multiplied by a coefficient.
    pub fn text(&self, style: Style, names: &[String]) -> String {
        self.operand(Binding::Product, style, names)
    }

    /// The text, standing alone.
    pub fn write(&self, style: Style, names: &[String]) -> String {
        let operand = |a: &Self, least: Binding| a.operand(least, style, names);
        match (self, style) {
            (Self::Number(x), _) => x.to_string(),
            (Self::Variable(i), Style::Plain) if !is_identifier(&names[*i]) => {
                format!("`{}`", names[*i])
            }
            (Self::Variable(i), _) => names[*i].clone(),
            (Self::Negate(a), _) => format!("-{}", operand(a, Binding::Power)),
            (Self::Binary(sign @ ('+' | '-'), a, b), _) => {
                format!(
                    "{} {sign} {}",
                    operand(a, Binding::Sum),
                    operand(b, Binding::Product)
                )
            }
            (Self::Binary(operator @ ('<' | '>'), a, b), _) => {
                let [plain, python] = if *operator == '<' {
                    ["min", "sp.Min"]
                } else {
                    ["max", "sp.Max"]
                };
                let both = format!("{}, {}", a.write(style, names), b.write(style, names));
                match style {
                    Style::Plain => format!("{plain}({both})"),
                    Style::Python => format!("{python}({both})"),
                    Style::Latex => format!("\\{plain}\\left({both}\\right)"),
                }
            }
            (Self::Call(Function::Sign, a), Style::Latex) => {
                format!("\\mathrm{{sign}}{}", operand(a, Binding::Brackets))
            }
            (Self::Binary('^', a, b), Style::Latex) => format!(
                "{{{}}}^{{{}}}",
                operand(a, Binding::Atom),
                operand(b, Binding::Sum)
            ),
            (Self::Binary('^', a, b), _) => {
                let sign = if style == Style::Python { "**" } else { "^" };
                format!(
                    "{}{sign}{}",
                    operand(a, Binding::Atom),
                    operand(b, Binding::Atom)
                )
            }
            (Self::Binary(operator @ ('*' | '/'), a, b), Style::Plain)
                if matches!(**a, Self::Negate(_)) =>
            {
                format!(
                    "{}{operator}{}",
                    a.write(style, names),
                    operand(b, Binding::Power)
                )
            }
            (Self::Binary('*', a, b), Style::Latex) => {
                format!(
                    "{} \\cdot {}",
                    operand(a, Binding::Product),
                    operand(b, Binding::Product)
                )
            }
            (Self::Binary(_, a, b), Style::Latex) => {
                format!(
                    "\\frac{{{}}}{{{}}}",
                    operand(a, Binding::Sum),
                    operand(b, Binding::Sum)
                )
            }
            (Self::Binary(operator, a, b), _) => {
                format!(
                    "{}{operator}{}",
                    operand(a, Binding::Product),
                    operand(b, Binding::Power)
                )
            }
            (Self::Power(a, e), Style::Plain) => format!("{}^{e}", operand(a, Binding::Atom)),
            (Self::Power(a, e), Style::Python) => format!("{}**{e}", operand(a, Binding::Atom)),
            (Self::Power(a, e), Style::Latex) => {
                format!("{{{}}}^{{{e}}}", operand(a, Binding::Atom))
            }
            (Self::Call(Function::Sqrt, a), Style::Latex) => {
                format!("\\sqrt{{{}}}", operand(a, Binding::Sum))
            }
            (Self::Call(Function::Abs, a), Style::Latex) => {
                format!("\\left|{}\\right|", operand(a, Binding::Sum))
            }
            (Self::Call(Function::Atan, a), Style::Latex) => {
                format!("\\arctan{}", operand(a, Binding::Brackets))
            }
            (Self::Call(Function::Abs, a), Style::Python) => {
                format!("sp.Abs({})", operand(a, Binding::Sum))
            }
            (Self::Call(function, a), Style::Latex) => {
                format!("\\{}{}", function.name(), operand(a, Binding::Brackets))
            }
            (Self::Call(function, a), Style::Python) => {
                format!("sp.{}({})", function.name(), operand(a, Binding::Sum))
            }
            (Self::Call(function, a), Style::Plain) => {
                format!("{}({})", function.name(), operand(a, Binding::Sum))
            }
        }
    }
}
