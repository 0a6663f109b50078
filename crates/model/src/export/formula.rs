//! A formula for SymPy and for LaTeX, with every digit of its coefficients.

use super::{python_list, python_string};
use crate::blueprint::stored_names;
use crate::{Error, Model};
use hamfit_expr::Style;

const GREEK: &str = "alpha beta gamma delta epsilon zeta eta theta kappa lambda mu nu xi rho sigma tau phi chi psi omega";

/// `theta1` becomes θ₁; anything unusual is set as text.
fn latex_name(name: &str) -> String {
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
    let index = if stem.len() < name.len() {
        format!("_{{{}}}", &name[stem.len()..])
    } else {
        String::new()
    };
    if GREEK.split(' ').any(|letter| letter == stem) {
        return format!("\\{stem}{index}");
    }
    if stem.len() == 1 && stem.chars().all(|c| c.is_ascii_alphabetic()) {
        return format!("{stem}{index}");
    }
    let escape = |c: char| match c {
        '\\' => "\\textbackslash{}".to_owned(),
        '^' => "\\textasciicircum{}".to_owned(),
        '~' => "\\textasciitilde{}".to_owned(),
        '#' | '$' | '%' | '&' | '_' | '{' | '}' => format!("\\{c}"),
        _ if c.is_control() => " ".to_owned(),
        _ => c.to_string(),
    };
    format!("\\text{{{}}}", name.chars().map(escape).collect::<String>())
}

impl Model {
    fn written_terms(&self, style: Style, names: &[String]) -> Result<Vec<(f64, String)>, Error> {
        if self.structure.terms.is_empty() {
            return Err(Error::Unsupported(
                "a network has no formula; export it with --format python, or fit with --model formula",
            ));
        }
        let coefficients = self.terms(None).into_iter().map(|term| term.coefficient);
        Ok(coefficients
            .zip(
                self.structure
                    .terms
                    .iter()
                    .map(|term| term.text(style, names)),
            )
            .collect())
    }

    /// Python source that defines the SymPy expression `H` and the list of its `symbols`.
    pub fn to_sympy(&self) -> Result<String, Error> {
        let names = &self.coordinates().names;
        let variables = stored_names(names.len());
        let symbols = python_list(
            names
                .iter()
                .map(|name| format!("sp.Symbol({})", python_string(name))),
        );
        let line = |(coefficient, term): (f64, String)| {
            format!("    + sp.Float(\"{coefficient:e}\", 17) * {term}\n")
        };
        let sum: String = self
            .written_terms(Style::Python, &variables)?
            .into_iter()
            .map(line)
            .collect();
        Ok(format!(
            "import sympy as sp\n\nsymbols = {symbols}\n{} = symbols\n\nH = (\n{sum})\n",
            variables.join(", ")
        ))
    }

    /// The formula in LaTeX's math mode.
    pub fn to_latex(&self) -> Result<String, Error> {
        let names: Vec<String> = self
            .coordinates()
            .names
            .iter()
            .map(|name| latex_name(name))
            .collect();
        let mut text = "H =".to_owned();
        for (n, (coefficient, term)) in self
            .written_terms(Style::Latex, &names)?
            .into_iter()
            .enumerate()
        {
            let sign = if coefficient < 0.0 {
                " -"
            } else if n > 0 {
                " +"
            } else {
                ""
            };
            let digits = format!("{:?}", coefficient.abs());
            let number = digits
                .split_once('e')
                .map(|(mantissa, power)| format!("{mantissa} \\times 10^{{{power}}}"));
            text += &format!("{sign} {} \\cdot {term}", number.unwrap_or(digits));
        }
        Ok(text + "\n")
    }
}
