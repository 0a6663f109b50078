//! The plainest way to write an expression once numbers stand in it.

use std::f64::consts::FRAC_PI_2;

use crate::Expr::{self, Binary, Call, Negate, Number, Power};
use crate::Function;

fn inverse(a: Expr) -> Expr {
    Number(1.0).joined('/', a)
}

fn power(base: Expr, exponent: f64) -> Expr {
    match (base, exponent) {
        (Number(x @ (0.0 | 1.0)), 0.0..) if exponent > 0.0 => Number(x),
        (base, 1.0) => base,
        (base, 0.5) => Call(Function::Sqrt, Box::new(base)),
        (base, ..0.0) if (2.0 * exponent).fract() == 0.0 => inverse(power(base, -exponent)),
        (base, _) => Power(Box::new(base), exponent),
    }
}

fn binary(operator: char, a: Expr, b: Expr) -> Expr {
    match (operator, a, b) {
        ('+' | '-', a, Number(0.0)) | ('*' | '/', a, Number(1.0)) => a,
        ('+', Number(0.0), b) | ('*', Number(1.0), b) => b,
        ('*', Number(0.0), _) | ('*', _, Number(0.0)) => Number(0.0),
        ('-', Number(0.0), b) | ('*', Number(-1.0), b) => Negate(Box::new(b)),
        ('+', a, Number(x @ ..0.0)) => a.joined('-', Number(-x)),
        ('-', a, Number(x @ ..0.0)) => a.joined('+', Number(-x)),
        ('*', Number(x @ ..0.0), b) => Negate(Box::new(Number(-x))).joined('*', b),
        ('*', a, Binary('/', one, b)) if *one == Number(1.0) => a.joined('/', *b),
        ('^', base, Number(exponent)) => power(base, exponent),
        (_, a, b) => a.joined(operator, b),
    }
}

impl Expr {
    /// The same function without sums with zero and products with one, and with roots, ratios and cosines by their names.
    pub fn simplified(&self) -> Self {
        self.rewritten(&|node| match node {
            Binary(operator, a, b) => binary(operator, *a, *b),
            Power(base, exponent) => power(*base, exponent),
            Call(Function::Sin, phase) => match *phase {
                Binary('+', a, b) if *b == Number(FRAC_PI_2) => Call(Function::Cos, a),
                phase => Call(Function::Sin, Box::new(phase)),
            },
            other => other,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Style;

    #[test]
    fn round_constants_vanish_from_the_text() {
        let names = ["x", "a", "b"].map(str::to_owned);
        for (text, values, expected) in [
            ("(a^2 + (x - b)^2)^0.5", [1.0, 0.0], "sqrt(1 + x^2)"),
            ("x*(x + a)^b", [-2.0, -1.0], "x/(x - 2)"),
            ("exp(a*(x - b))", [-1.0, -0.5], "exp(-(x + 0.5))"),
            ("exp(a*(x - b))", [-1.5, 0.0], "exp(-1.5*x)"),
            ("sin(a*x + b)", [1.0, FRAC_PI_2], "cos(x)"),
            ("max(x - b, 0)^a", [2.5, 0.0], "max(x, 0)^2.5"),
        ] {
            let value = |i: usize| {
                i.checked_sub(1)
                    .map_or(Expr::Variable(0), |n| Number(values[n]))
            };
            let expr = Expr::parse(text, &names).unwrap().substituted(&value);
            assert_eq!(expr.simplified().write(Style::Plain, &names), expected);
        }
    }
}
