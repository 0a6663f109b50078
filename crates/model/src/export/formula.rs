//! A formula for SymPy and for LaTeX, with every digit of its coefficients.

use hamfit_expr::{Expr, Function, Style};

use super::latex::{latex_name, latex_number};
use super::{python_list, python_string};
use crate::blueprint::Form;
use crate::formula::FrictionPart;
use crate::structure::friction::{Law, ROUNDING};
use crate::term::stored_names;
use crate::{Coordinates, Error, Model};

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
        if coefficient.abs() != 1.0 {
            text += &format!(" {} \\cdot", latex_number(coefficient.abs()));
        }
        text += &format!(" {term}");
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
        if matches!(self.structure.blueprint.form, Form::Network { .. }) {
            return Err(Error::Unsupported(
                "a network has no formula; export it with --format python, or fit with --model formula",
            ));
        }
        let terms = self
            .terms(None)
            .into_iter()
            .zip(self.expressions(None, |_| ALL_DIGITS));
        let written = self
            .structure
            .written
            .energy
            .iter()
            .map(|energy| self.written_summand(energy, style, names));
        let learned = terms.map(|(term, expr)| Summand {
            coefficient: term.coefficient,
            text: expr.text(style, names),
        });
        Ok(written.chain(learned).collect())
    }

    /// `names` are those of the state, the signals and the rates.
    fn written_summand(&self, expr: &Expr, style: Style, names: &[String]) -> Summand {
        Summand {
            coefficient: 1.0,
            text: self.with_values(expr).text(style, names),
        }
    }

    /// Adds the learned forces that are friction, or those that are not, to those on each position.
    fn add_forces(
        &self,
        forces: &mut [Vec<Summand>],
        is_friction: bool,
        style: Style,
        names: &[String],
    ) {
        let d = forces.len();
        let (variables, rates) = names.split_at(names.len() - d);
        let names = [&variables[..d], rates, &variables[2 * d..]].concat();
        for part in self.force_parts(is_friction) {
            let size = part.term.unit * self.parameters()[part.parameter];
            let coefficient = if is_friction { -size } else { size };
            forces[part.term.position].push(Summand {
                coefficient,
                text: part.expr.text(style, &names),
            });
        }
    }

    /// The forces of the inputs and the written ones, on each position.
    fn push_summands(&self, style: Style, names: &[String]) -> Vec<Vec<Summand>> {
        let mut forces: Vec<Vec<Summand>> =
            (0..self.coordinates().d()).map(|_| Vec::new()).collect();
        self.add_forces(&mut forces, false, style, names);
        for (position, force) in &self.structure.written.forces {
            forces[*position].push(self.written_summand(force, style, names));
        }
        forces
    }

    /// The force of friction on each position.
    fn friction_summands(&self, style: Style, names: &[String]) -> Vec<Vec<Summand>> {
        let rates = &names[names.len() - self.coordinates().d()..];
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
        self.add_forces(&mut forces, true, style, names);
        forces
    }

    /// Python source that defines the SymPy expression `H`, the list of its `symbols`, the `rates` of
    /// the positions, and the `friction` and the other `forces` on each.
    pub fn to_sympy(&self) -> Result<String, Error> {
        let Coordinates { rates, .. } = self.coordinates();
        let names = self.coordinates().variables();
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
        let mut all = variables.clone();
        all.extend((0..d).map(|i| format!("rates[{i}]")));
        for force in self.friction_summands(Style::Python, &all) {
            source += &format!("    {},\n", python_sum(&force, "    "));
        }
        source += "]\n# What the inputs and the written forces add to it.\nforces = [\n";
        for force in self.push_summands(Style::Python, &all) {
            source += &format!("    {},\n", python_sum(&force, "    "));
        }
        Ok(source + "]\n")
    }

    /// The formula in LaTeX's math mode, followed by the other forces on each position.
    pub fn to_latex(&self) -> Result<String, Error> {
        let mut names: Vec<String> = self
            .coordinates()
            .variables()
            .iter()
            .map(|name| latex_name(name))
            .collect();
        let rates: Vec<String> = names[..self.coordinates().d()]
            .iter()
            .map(|name| format!("\\dot{{{name}}}"))
            .collect();
        names.extend(rates);
        let mut text = format!(
            "H ={}",
            latex_sum(&self.energy_summands(Style::Latex, &names)?)
        );
        let forces = self
            .push_summands(Style::Latex, &names)
            .into_iter()
            .zip(self.friction_summands(Style::Latex, &names));
        for (name, (mut force, friction)) in names.iter().zip(forces) {
            force.extend(friction);
            if !force.is_empty() {
                text += &format!(", \\qquad F_{{{name}}} ={}", latex_sum(&force));
            }
        }
        Ok(text + "\n")
    }
}
