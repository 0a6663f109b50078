//! The parser, by recursive descent.

use crate::{Expr, Function, Graph};

/// Bounds the depth of the tree, and with it the stack that any walk over it needs.
const MAX_OPERANDS: usize = 200;

/// Text that is not an expression.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("at character {place}: {problem}")]
pub struct ParseError {
    place: usize,
    problem: String,
}

struct Parser<'a> {
    rest: &'a str,
    names: &'a [String],
    operands: usize,
}

type Parsed = Result<Expr, String>;

impl Expr {
    /// The names in `text` that are not those of functions, in the order in which they come.
    pub fn names_in(text: &str) -> Vec<String> {
        let mut names = Vec::new();
        for (n, part) in text.split('`').enumerate() {
            if n % 2 == 1 {
                names.push(part.to_owned());
                continue;
            }
            let is_letter = |c: char| c.is_alphanumeric() || c == '_';
            let mut rest = part;
            while let Some(start) = rest.find(is_letter) {
                let (word, after) = rest[start..].split_at(
                    rest[start..]
                        .find(|c| !is_letter(c))
                        .unwrap_or(rest.len() - start),
                );
                let is_function = after.trim_start().starts_with('(');
                if !is_function && !word.starts_with(|c: char| c.is_ascii_digit()) {
                    names.push(word.to_owned());
                }
                rest = after;
            }
        }
        names
    }

    /// Reads `text`, in which the variables go by `names`.
    pub fn parse(text: &str, names: &[String]) -> Result<Self, ParseError> {
        let mut parser = Parser {
            rest: text,
            names,
            operands: 0,
        };
        let expr = parser.sum().and_then(|expr| match parser.rest.trim() {
            "" => Ok(expr),
            _ => Err("expected an operator (+ - * / ^)".to_owned()),
        });
        expr.map_err(|problem| {
            let place = text[..text.len() - parser.rest.len()].chars().count() + 1;
            ParseError { place, problem }
        })
    }
}

impl<'a> Parser<'a> {
    fn eat(&mut self, token: &str) -> bool {
        self.rest = self.rest.trim_start();
        self.rest
            .strip_prefix(token)
            .map(|rest| self.rest = rest)
            .is_some()
    }

    fn take(&mut self, len: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(len);
        self.rest = rest;
        taken
    }

    fn chain(&mut self, operators: [char; 2], operand: fn(&mut Self) -> Parsed) -> Parsed {
        let mut expr = operand(self)?;
        while let Some(operator) = operators
            .into_iter()
            .find(|c| self.eat(c.encode_utf8(&mut [0; 4])))
        {
            expr = Expr::Binary(operator, Box::new(expr), Box::new(operand(self)?));
        }
        Ok(expr)
    }

    fn sum(&mut self) -> Parsed {
        self.chain(['+', '-'], |parser| parser.chain(['*', '/'], Self::factor))
    }

    fn factor(&mut self) -> Parsed {
        self.operands += 1;
        if self.operands > MAX_OPERANDS {
            return Err(format!(
                "an expression is limited to {MAX_OPERANDS} operands; shorten it"
            ));
        }
        if self.eat("-") {
            return Ok(Expr::Negate(Box::new(self.factor()?)));
        }
        let base = self.atom()?;
        if !(self.eat("^") || self.eat("**")) {
            return Ok(base);
        }
        let exponent = self.factor()?;
        let mut graph = Graph::default();
        let y = graph.inputs(0..self.names.len());
        let id = exponent.lower(&mut graph, &y);
        match graph.value(id) {
            Some(e) if e.is_finite() => Ok(Expr::Power(Box::new(base), e)),
            Some(_) => Err("the exponent is not finite".to_owned()),
            None => Ok(base.joined('^', exponent)),
        }
    }

    fn bracketed(&mut self) -> Parsed {
        let inner = self.sum()?;
        if self.eat(")") {
            Ok(inner)
        } else {
            Err("expected `)`".to_owned())
        }
    }

    fn atom(&mut self) -> Parsed {
        if self.eat("(") {
            return self.bracketed();
        }
        if self.eat("`") {
            let name = self.take(self.rest.find('`').ok_or("expected a closing backtick")?);
            self.take(1);
            return self.variable(name);
        }
        if self
            .rest
            .starts_with(|c: char| c.is_ascii_digit() || c == '.')
        {
            return self.number();
        }
        let word = self.take(
            self.rest
                .find(|c: char| !c.is_alphanumeric() && c != '_')
                .unwrap_or(self.rest.len()),
        );
        if word.is_empty() {
            Err("expected a number, a column or `(`".to_owned())
        } else if matches!(word, "min" | "max") && self.eat("(") {
            let first = self.sum()?;
            if !self.eat(",") {
                return Err(format!(
                    "`{word}` takes two values, with a comma between them"
                ));
            }
            Ok(first.joined(if word == "min" { '<' } else { '>' }, self.bracketed()?))
        } else if self.eat("(") {
            let function = Function::ALL
                .into_iter()
                .find(|function| function.name() == word);
            let known = || {
                format!(
                    "`{word}` is not a function; use {}, min or max",
                    Function::ALL.map(Function::name).join(", ")
                )
            };
            Ok(Expr::Call(
                function.ok_or_else(known)?,
                Box::new(self.bracketed()?),
            ))
        } else {
            self.variable(word).or_else(|error| {
                if word == "pi" {
                    Ok(Expr::Number(std::f64::consts::PI))
                } else {
                    Err(error)
                }
            })
        }
    }

    fn number(&mut self) -> Parsed {
        let bytes = self.rest.as_bytes();
        let belongs = |n: usize| match bytes[n] {
            b'+' | b'-' => matches!(bytes[n - 1], b'e' | b'E'),
            byte => byte.is_ascii_digit() || matches!(byte, b'.' | b'e' | b'E'),
        };
        let text = self.take(
            (1..bytes.len())
                .find(|&n| !belongs(n))
                .unwrap_or(bytes.len()),
        );
        text.parse()
            .ok()
            .filter(|x: &f64| x.is_finite())
            .map(Expr::Number)
            .ok_or_else(|| format!("`{text}` is not a number"))
    }

    fn variable(&self, name: &str) -> Parsed {
        let exact = self.names.iter().position(|known| known == name);
        let found = exact.or_else(|| {
            self.names
                .iter()
                .position(|known| known.to_lowercase() == name.to_lowercase())
        });
        found.map(Expr::Variable).ok_or_else(|| {
            let is_first = |&(n, known): &(usize, &String)| !self.names[..n].contains(known);
            let choices: Vec<&str> = self
                .names
                .iter()
                .enumerate()
                .filter(is_first)
                .map(|(_, known)| known.as_str())
                .collect();
            format!("`{name}` is not a known name; use {}", choices.join(", "))
        })
    }
}

#[cfg(test)]
mod tests {
    use hamfit_core::States;
    use proptest::prelude::*;

    use super::*;
    use crate::{Context, Program, Style};

    fn names() -> [String; 2] {
        ["q".to_owned(), "p / m".to_owned()]
    }

    /// The value and the derivative by q, at (q, 3).
    fn evaluate(expr: &Expr, q: f64) -> Vec<f64> {
        let mut graph = Graph::default();
        let mut out = States::default();
        let y = graph.inputs(0..2);
        let value = expr.lower(&mut graph, &y);
        let outputs = [value, graph.gradient(value, &y)[0]];
        Program::compile(&graph, &outputs).run(
            Context::empty(),
            &States::from_points(2, &[q, 3.0]),
            None,
            &mut out,
        );
        out.point(0)
    }

    #[test]
    fn precedence_is_that_of_arithmetic() {
        for (text, value) in [
            ("-q^2", -4.0),
            ("1 - q - `p / m`", -4.0),
            ("12/q/3", 2.0),
            ("2*q**-1e0", 1.0),
            ("(1+Q)^(4/2)", 9.0),
            ("max(q, 1) - 2*min(-q, `p / m`)*sign(-q)", -2.0),
        ] {
            assert_eq!(
                evaluate(&Expr::parse(text, &names()).unwrap(), 2.0)[0],
                value,
                "{text}"
            );
        }
    }

    #[test]
    fn every_function_has_its_derivative() {
        for text in Function::ALL
            .map(|f| format!("{}(q*q)", f.name()))
            .into_iter()
            .chain(["q^2.5/(1+q)".to_owned()])
        {
            let expr = Expr::parse(&text, &names()).unwrap();
            let difference =
                (evaluate(&expr, 0.7 + 1e-6)[0] - evaluate(&expr, 0.7 - 1e-6)[0]) / 2e-6;
            assert!(
                (evaluate(&expr, 0.7)[1] - difference).abs() < 1e-8,
                "{text}"
            );
        }
    }

    #[test]
    fn a_word_is_a_function_only_before_a_bracket() {
        assert_eq!(
            Expr::names_in("max (sign, 2e3)*sin(`a (m)`) + min"),
            ["sign", "a (m)", "min"]
        );
    }

    #[test]
    fn errors_name_the_place_and_the_remedy() {
        let message = Expr::parse("q + r", &names()).unwrap_err().to_string();
        assert!(
            message.contains("character 6") && message.contains("use q, p / m"),
            "{message}"
        );
        assert!(Expr::parse(&"(".repeat(100_000), &names()).is_err());
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 3000, rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn any_text_is_an_error_or_prints_as_it_parses(text in "(q|`p / m`|sin\\(|[-+*/^()`e.]|[0-9]|q\\*|\\(q-1\\)|\\PC){0,9}") {
            if let Ok(expr) = Expr::parse(&text, &names()) {
                prop_assert_eq!(Expr::parse(&expr.text(Style::Plain, &names()), &names()).unwrap(), expr);
            }
        }
    }
}
