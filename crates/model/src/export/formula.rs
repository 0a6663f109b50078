//! A formula for SymPy and for LaTeX, with every digit of its coefficients.

use hamfit_expr::{Expr, Style};

use super::latex::{latex_name, latex_number};
use super::{python_list, python_string};
use crate::blueprint::{ForceKind, ForceTerm, Form};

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

    /// The learned forces of these `kinds`, each with its term. In them the rates of the positions follow the signals.
    fn learned(&self, kinds: &[ForceKind]) -> Vec<(&ForceTerm, f64, Expr)> {
        let d = self.coordinates().d();
        let first_rate = self.coordinates().variables().len();
        let place = |i: usize| {
            Expr::Variable(if (d..2 * d).contains(&i) {
                first_rate + i - d
            } else {
                i
            })
        };
        let mut learned = Vec::new();
        for part in self.force_parts(kinds) {
            let coefficient =
                part.term.kind.sign() * part.term.unit * self.parameters()[part.parameter];
            let expr = self.with_inner(part.expr, self.rounded_inner(None, |_| ALL_DIGITS));
            learned.push((part.term, coefficient, expr.substituted(&place)));
        }
        learned
    }

    /// Adds those of these `kinds` to the `sums` of their coordinates.
    fn add_forces(
        &self,
        sums: &mut [Vec<Summand>],
        kinds: &[ForceKind],
        style: Style,
        names: &[String],
    ) {
        for (term, coefficient, expr) in self.learned(kinds) {
            let text = expr.text(style, names);
            if let Some(other) = term.against {
                sums[other].push(Summand {
                    coefficient: -coefficient,
                    text: text.clone(),
                });
            }
            sums[term.position].push(Summand { coefficient, text });
        }
    }

    /// The forces on each position that are neither friction nor gyroscopic.
    fn push_summands(&self, style: Style, names: &[String]) -> Vec<Vec<Summand>> {
        let mut forces: Vec<Vec<Summand>> =
            (0..self.coordinates().d()).map(|_| Vec::new()).collect();
        self.add_forces(
            &mut forces,
            &[ForceKind::Gain, ForceKind::Push, ForceKind::Feed],
            style,
            names,
        );
        for (position, force) in &self.structure.written.forces {
            forces[*position].push(self.written_summand(force, style, names));
        }
        forces
    }

    /// The rate of change of each state without inertia.
    fn rate_summands(&self, style: Style, names: &[String]) -> Vec<Vec<Summand>> {
        let states = self.coordinates().first_order_states();
        let mut rates: Vec<Vec<Summand>> = (0..states.end).map(|_| Vec::new()).collect();
        for (i, rate) in &self.structure.written.rates {
            rates[*i].push(self.written_summand(rate, style, names));
        }
        self.add_forces(&mut rates, &[ForceKind::Rate], style, names);
        rates.split_off(states.start)
    }

    /// Adds Σⱼ (∂Aⱼ/∂qᵢ − ∂Aᵢ/∂qⱼ) dqⱼ/dt to the force on each position i, for SymPy.
    fn add_gyroscopic(&self, forces: &mut [Vec<Summand>], names: &[String]) {
        let d = forces.len();
        let first_rate = names.len() - d;
        for (_, coefficient, expr) in self.learned(&[ForceKind::Gyroscopic]) {
            let component = |i: usize| {
                let at_unit_rate = |n: usize| {
                    n.checked_sub(first_rate)
                        .map_or(Expr::Variable(n), |j| Expr::Number(f64::from(i == j)))
                };
                expr.substituted(&at_unit_rate)
                    .simplified()
                    .write(Style::Python, names)
            };
            for (i, force) in forces.iter_mut().enumerate() {
                for j in (0..d).filter(|&j| j != i) {
                    let curl = format!(
                        "sp.diff({}, {}) - sp.diff({}, {})",
                        component(j),
                        names[i],
                        component(i),
                        names[j]
                    );
                    force.push(Summand {
                        coefficient,
                        text: format!("({curl})*{}", names[first_rate + j]),
                    });
                }
            }
        }
    }

    /// The force of friction on each position.
    fn friction_summands(&self, style: Style, names: &[String]) -> Vec<Vec<Summand>> {
        let rates = &names[names.len() - self.coordinates().d()..];
        let mut forces: Vec<Vec<Summand>> = rates.iter().map(|_| Vec::new()).collect();
        for part in self.friction_parts() {
            let coefficient = part.contact.unit(part.law) * self.parameters()[part.parameter];
            let text = part.contact.expression(part.law, 0).text(style, rates);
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
        self.add_forces(&mut forces, &[ForceKind::Friction], style, names);
        forces
    }

    /// Each position on which some force acts beside that of the energy, with the sum of those forces as a formula.
    pub fn force_texts(&self) -> Vec<(String, String)> {
        let mut names = self.coordinates().variables();
        let positions = names[..self.coordinates().d()].to_vec();
        names.extend(positions.iter().map(|name| format!("{name}_dot")));
        let pushes = self.push_summands(Style::Plain, &names);
        let friction = self.friction_summands(Style::Plain, &names);
        let mut texts = Vec::new();
        for (i, position) in positions.into_iter().enumerate() {
            let text = |own: &Summand| format!("({:?})*({})", own.coefficient, own.text);
            let parts: Vec<String> = pushes[i].iter().chain(&friction[i]).map(text).collect();
            if !parts.is_empty() {
                texts.push((position, parts.join(" + ")));
            }
        }
        texts
    }

    /// Python source that defines the SymPy expression `H`, the list of its `symbols`, the `rates` of
    /// the positions, the `friction` and the other `forces` on each, and the `derivatives` of any states without inertia.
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
            "import sympy as sp\n\nsymbols = {symbols}\n[{}] = symbols\n\nH = {energy}\n",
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
        source += "]\n# What all other forces add to it.\nforces = [\n";
        let mut forces = self.push_summands(Style::Python, &all);
        self.add_gyroscopic(&mut forces, &all);
        for force in forces {
            source += &format!("    {},\n", python_sum(&force, "    "));
        }
        if !self.coordinates().is_mechanical() {
            source += "]\n# The rate of change of each state without inertia.\nderivatives = [\n";
        }
        for rate in self.rate_summands(Style::Python, &all) {
            source += &format!("    {},\n", python_sum(&rate, "    "));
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
        let energy = self.energy_summands(Style::Latex, &names)?;
        let mut equations =
            Vec::from_iter((!energy.is_empty()).then(|| format!("H ={}", latex_sum(&energy))));
        let gyroscopic: Vec<Summand> = self
            .learned(&[ForceKind::Gyroscopic])
            .into_iter()
            .map(|(_, coefficient, expr)| Summand {
                coefficient,
                text: expr.text(Style::Latex, &names),
            })
            .collect();
        if !gyroscopic.is_empty() {
            equations.push(format!("A \\cdot \\dot{{q}} ={}", latex_sum(&gyroscopic)));
        }
        let forces = self
            .push_summands(Style::Latex, &names)
            .into_iter()
            .zip(self.friction_summands(Style::Latex, &names));
        for (name, (mut force, friction)) in names.iter().zip(forces) {
            force.extend(friction);
            if !force.is_empty() {
                equations.push(format!("F_{{{name}}} ={}", latex_sum(&force)));
            }
        }
        for (i, rate) in self
            .coordinates()
            .first_order_states()
            .zip(self.rate_summands(Style::Latex, &names))
        {
            let sum = if rate.is_empty() {
                " 0".to_owned()
            } else {
                latex_sum(&rate)
            };
            equations.push(format!("\\dot{{{}}} ={sum}", names[i]));
        }
        Ok(equations.join(", \\qquad ") + "\n")
    }
}
