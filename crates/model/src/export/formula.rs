//! A formula for SymPy and for LaTeX, with every digit of its coefficients.

use super::latex::latex_name;
use super::{python_list, python_string};
use crate::blueprint::stored_names;
use crate::formula::FrictionPart;
use crate::structure::friction::{Law, ROUNDING};
use crate::{Coordinates, Error, Model};
use hamfit_expr::{Expr, Function, Style};

/// The significant digits that give back any `f64`.
const ALL_DIGITS: usize = 17;

/// A number times an expression.
struct Summand {
    coefficient: f64,
    text: String,
}

fn python_sum(summands: &[Summand], indent: &str) -> String {
    if summands.is_empty() {
        return "sp.Integer(0)".to_owned();
    }
    let mut text = "(\n".to_owned();
    for Summand {
        coefficient,
        text: term,
    } in summands
    {
        text += &format!("{indent}    + sp.Float(\"{coefficient:e}\", {ALL_DIGITS}) * {term}\n");
    }
    text + indent + ")"
}

fn latex_sum(summands: &[Summand]) -> String {
    let mut text = String::new();
    for Summand {
        coefficient,
        text: term,
    } in summands
    {
        if *coefficient < 0.0 {
            text += " -";
        } else if !text.is_empty() {
            text += " +";
        }
        let digits = format!("{:?}", coefficient.abs());
        let number = digits
            .split_once('e')
            .map(|(mantissa, power)| format!("{mantissa} \\times 10^{{{power}}}"));
        text += &format!(" {} \\cdot {term}", number.unwrap_or(digits));
    }
    text
}

/// The law of `part`, in which variable i is the rate of position i.
fn friction_law(part: &FrictionPart) -> Expr {
    let binary =
        |operator: char, a: Expr, b: Expr| Expr::Binary(operator, Box::new(a), Box::new(b));
    let own = Expr::Variable(part.contact.position);
    let rate = part
        .contact
        .against
        .map_or(own.clone(), |other| binary('-', own, Expr::Variable(other)));
    let rounding = ROUNDING * part.contact.speed;
    match part.law {
        Law::Viscous => rate,
        Law::Dry => Expr::Call(
            Function::Tanh,
            Box::new(binary('/', rate, Expr::Number(rounding))),
        ),
        Law::Drag => {
            let square = binary(
                '+',
                Expr::Power(Box::new(rate.clone()), 2.0),
                Expr::Number(rounding * rounding),
            );
            binary('*', rate, Expr::Call(Function::Sqrt, Box::new(square)))
        }
    }
}

impl Model {
    fn energy_summands(&self, style: Style, names: &[String]) -> Result<Vec<Summand>, Error> {
        if self.structure.terms.is_empty() {
            return Err(Error::Unsupported(
                "a network has no formula; export it with --format python, or fit with --model formula",
            ));
        }
        let terms = self
            .terms(None)
            .into_iter()
            .zip(self.expressions(None, |_| ALL_DIGITS));
        Ok(terms
            .map(|(term, expr)| Summand {
                coefficient: term.coefficient,
                text: expr.text(style, names),
            })
            .collect())
    }

    /// The force of friction on each position, in the `rates` of the positions.
    fn friction_summands(&self, style: Style, rates: &[String]) -> Vec<Vec<Summand>> {
        let mut forces: Vec<Vec<Summand>> = rates.iter().map(|_| Vec::new()).collect();
        for part in self.friction_parts() {
            let coefficient = part.unit() * self.parameters()[part.parameter];
            let text = friction_law(&part).text(style, rates);
            if let Some(other) = part.contact.against {
                forces[other].push(Summand {
                    coefficient,
                    text: text.clone(),
                });
            }
            forces[part.contact.position].push(Summand {
                coefficient: -coefficient,
                text,
            });
        }
        forces
    }

    /// Python source that defines the SymPy expression `H`, the list of its `symbols`, the `rates` of
    /// the positions and the force of `friction` on each.
    pub fn to_sympy(&self) -> Result<String, Error> {
        let Coordinates { names, rates, .. } = self.coordinates();
        let d = self.coordinates().d();
        let variables = stored_names(names.len());
        let symbols = python_list(
            names
                .iter()
                .map(|name| format!("sp.Symbol({})", python_string(name))),
        );
        let energy = python_sum(&self.energy_summands(Style::Python, &variables)?, "");
        let mut source = format!(
            "import sympy as sp\n\nsymbols = {symbols}\n{} = symbols\n\nH = {energy}\n",
            variables.join(", ")
        );

        let rate = |i: usize| match rates {
            Some(rates) if rates[i] == 1.0 => variables[d + i].clone(),
            Some(rates) => format!(
                "sp.Float(\"{:e}\", {ALL_DIGITS}) * {}",
                rates[i],
                variables[d + i]
            ),
            None => format!("sp.diff(H, {})", variables[d + i]),
        };
        source += "\n# The rate of change of each position, and the force that friction adds to that of its momentum.\n";
        source += &format!("rates = {}\nfriction = [\n", python_list((0..d).map(rate)));
        let rate_names: Vec<String> = (0..d).map(|i| format!("rates[{i}]")).collect();
        for force in self.friction_summands(Style::Python, &rate_names) {
            source += &format!("    {},\n", python_sum(&force, "    "));
        }
        Ok(source + "]\n")
    }

    /// The formula in LaTeX's math mode, followed by each force of friction.
    pub fn to_latex(&self) -> Result<String, Error> {
        let names: Vec<String> = self
            .coordinates()
            .names
            .iter()
            .map(|name| latex_name(name))
            .collect();
        let mut text = format!(
            "H ={}",
            latex_sum(&self.energy_summands(Style::Latex, &names)?)
        );
        let rates: Vec<String> = names[..self.coordinates().d()]
            .iter()
            .map(|name| format!("\\dot{{{name}}}"))
            .collect();
        for (name, force) in names
            .iter()
            .zip(self.friction_summands(Style::Latex, &rates))
        {
            if !force.is_empty() {
                text += &format!(", \\qquad F_{{{name}}} ={}", latex_sum(&force));
            }
        }
        Ok(text + "\n")
    }
}
