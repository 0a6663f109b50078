//! The formulas of the bodies for SymPy and for LaTeX.

use std::fmt::Write;

use hamfit_expr::{Expr, Style};
use hamfit_model::{latex_name, latex_number, python_list, python_string};

use super::numbers;
use crate::system::results::AXES;
use crate::system::{MOST_SEPARATE, Record, System};
use crate::{Edge, Law, Scale};

const TEMPLATE: &str = include_str!("sympy.py.in");

fn boolean(is_true: bool) -> &'static str {
    if is_true { "True" } else { "False" }
}

fn latex_sum(terms: impl Iterator<Item = (f64, Expr)>, names: &[String]) -> String {
    let terms: Vec<String> = terms
        .map(|(coefficient, expr)| {
            format!(
                "{} \\cdot {}",
                latex_number(coefficient),
                expr.text(Style::Latex, names)
            )
        })
        .collect();
    if terms.is_empty() {
        "0".to_owned()
    } else {
        terms.join(" + ").replace("+ -", "- ")
    }
}

impl System {
    /// Source that defines `potentials` in `r`, the `masses`, and `H` if the bodies are few. `energy()` gives it for any number.
    pub(super) fn to_sympy(&self) -> String {
        let Record {
            law, columns, rate, ..
        } = &self.record;
        let symbols = python_list(
            columns
                .iter()
                .map(|name| format!("sp.Symbol({})", python_string(name))),
        );
        let mut source = format!(
            "import sympy as sp\n\nsymbols = {symbols}\nr = sp.Symbol(\"r\", positive=True)\n\n\n{TEMPLATE}\n\n"
        );
        _ = writeln!(
            source,
            "def field(x, mass, source):\n    return mass * ({}) + source * ({})\n\n",
            self.python_field(true),
            self.python_field(false)
        );
        _ = writeln!(
            source,
            "masses = {}\nsources = {}",
            self.python_per_body(Law::mass),
            self.python_per_body(Law::source)
        );
        _ = writeln!(
            source,
            "species = {:?}\nhas_moving_origin = {}",
            law.species,
            boolean(law.has_moving_origin)
        );
        let vector = |vector: [f64; 3]| numbers(vector.into_iter().take(law.space));
        let periods = law.cell.iter().flat_map(|cell| {
            (0..3)
                .filter(|&k| cell.is_periodic[k])
                .map(|k| format!("({}, {})", vector(cell.edges[k]), vector(cell.duals()[k])))
        });
        _ = writeln!(
            source,
            "periods = {}\n# Each acts between a body of the first species and one of the second.\npotentials = [",
            python_list(periods)
        );
        for (p, potential) in law.potentials.iter().enumerate() {
            let sum = self.python_potential(p);
            let ended = potential.cutoff.map(|cutoff| {
                format!(
                    "ended({sum}, {:?}, {})",
                    cutoff.radius,
                    boolean(cutoff.edge == Edge::Shifted)
                )
            });
            _ = writeln!(
                source,
                "    ({}, {}),",
                self.python_pairs(p),
                ended.unwrap_or(sum)
            );
        }
        let d = columns.len() / 2;
        _ = writeln!(
            source,
            "]\nrates = [{rate:?} * v for v in symbols[{d}:]]\nforces = [sp.Integer(0)] * {d}\n\
             friction = [-{}[i // {}] * v for i, v in enumerate(symbols[{d}:])]",
            self.python_friction(),
            law.space
        );
        if law.bodies() <= MOST_SEPARATE {
            source += "H = energy()\n";
        }
        source
    }

    pub(super) fn to_latex(&self) -> String {
        let law = &self.record.law;
        let (pair, own) = match law.scale {
            Scale::Plain => ("", ""),
            Scale::Mass => ("m_i m_j ", "m_i "),
            Scale::Charge => ("q_i q_j ", "q_i "),
        };
        let mut text = "H = \\sum_i \\frac{m_i v_i^2}{2}".to_owned();
        let mut definitions = String::new();
        for (p, potential) in law.potentials.iter().enumerate() {
            let name = if law.potentials.len() == 1 {
                "U".to_owned()
            } else {
                format!("U_{{{}}}", p + 1)
            };
            let pairs = if potential.pairs == crate::Pairs::All {
                "i<j".to_owned()
            } else {
                latex_name(&self.pairs_text(p))
            };
            let energy = match potential
                .cutoff
                .map(|cutoff| (latex_number(cutoff.radius), cutoff.edge))
            {
                None => format!("{name}(r_{{ij}})"),
                Some((radius, Edge::Sharp)) => format!(
                    "[r_{{ij}} < {radius}] \\left({name}(r_{{ij}}) - {name}({radius})\\right)"
                ),
                Some((radius, Edge::Shifted)) => format!(
                    "[r_{{ij}} < {radius}] \\left({name}(r_{{ij}}) - {name}({radius}) - (r_{{ij}} - {radius}) {name}'({radius})\\right)"
                ),
            };
            _ = write!(text, " + \\sum_{{{pairs}}} {pair}{energy}");
            let terms = potential
                .terms()
                .iter()
                .zip(self.pair_terms(p))
                .map(|(term, shown)| (shown.coefficient, term.expr()));
            _ = write!(
                definitions,
                ", \\qquad {name}(r) = {}",
                latex_sum(terms, &["r".to_owned()])
            );
        }
        for (term, shown) in law.field.iter().zip(self.field_terms()) {
            let sum = latex_sum(
                [(shown.coefficient, term.shape.expr(law.space))].into_iter(),
                &AXES.map(|axis| format!("{axis}_i")),
            );
            _ = write!(
                text,
                " + \\sum_i {}\\left({sum}\\right)",
                if term.is_weight { "m_i " } else { own }
            );
        }
        for (species, term) in self.friction_of_species() {
            _ = write!(
                definitions,
                ", \\qquad F_{{{}}} = -{} v",
                latex_name(&species),
                latex_number(term.coefficient)
            );
        }
        text + &definitions + "\n"
    }
}
