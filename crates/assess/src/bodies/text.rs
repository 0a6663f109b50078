//! The law, as the summary prints it.

use std::fmt::Write;

use hamfit_core::significant;
use hamfit_model::{Measured, Term};
use hamfit_pairs::{Edge, Form, Scale, System, Units};

use super::Bodies;
use super::rest::modes;
use crate::lines::{constant_lines, meaningful_digits, measured, mode_lines, sum_lines};

/// The most masses in the summary.
const LISTED: usize = 24;
/// A mass below this is also given as its inverse.
const SMALL: f64 = 0.1;

fn sum(name: &str, terms: &[Term]) -> String {
    if terms.is_empty() {
        return format!("{name} = 0\n");
    }
    let with_digits = |term: &Term| {
        let mut term = term.clone();
        term.standard_error = term.standard_error.filter(|&error| error > 0.0);
        let digits = meaningful_digits(term.coefficient, term.standard_error);
        (term, digits)
    };
    sum_lines(
        &format!("{name} ="),
        &terms.iter().map(with_digits).collect::<Vec<_>>(),
    )
}

/// A value with its error, or the word that it has none.
fn value_text(
    Measured {
        value,
        standard_error,
        ..
    }: &Measured,
) -> String {
    match standard_error {
        None => "not determined".to_owned(),
        Some(0.0) => significant(*value, 2),
        Some(_) => measured(*value, *standard_error),
    }
}

/// One over a small mass.
fn inverse_text(mass: &Measured) -> Option<String> {
    let error = mass.standard_error.filter(|_| mass.value < SMALL)?;
    Some(format!(
        "1/({})",
        measured(1.0 / mass.value, Some(error / mass.value.powi(2)))
    ))
}

fn table(heading: &str, values: &[Measured], has_inverses: bool) -> String {
    let shown = &values[..values.len().min(LISTED)];
    let name_width = shown
        .iter()
        .map(|value| value.name.chars().count())
        .max()
        .unwrap_or(0);
    let width = shown
        .iter()
        .map(|value| value_text(value).chars().count())
        .max()
        .unwrap_or(0);
    let mut text = format!("{heading}:\n");
    for value in shown {
        let inverse = inverse_text(value)
            .filter(|_| has_inverses)
            .map(|inverse| format!("= {inverse}"));
        let line = format!(
            "  {:name_width$}  {:width$} {}",
            value.name,
            value_text(value),
            inverse.unwrap_or_default()
        );
        _ = writeln!(text, "{}", line.trim_end());
    }
    if values.len() > LISTED {
        _ = writeln!(text, "  `hamfit show --json` lists all {}.", values.len());
    }
    text
}

fn potential_text(system: &System, p: usize) -> String {
    let potential = &system.record.law.potentials[p];
    let mut text = match system.pairs_text(p).as_str() {
        "all" if potential.is_own => "Your own term, between all pairs".to_owned(),
        "all" => "Between all pairs".to_owned(),
        pairs if potential.is_own => format!("Your own term, between {pairs}"),
        pairs => format!("Between {pairs}"),
    };
    if let Some([low, high]) = system.record.extents[p] {
        _ = write!(
            text,
            ", seen from r = {} to {}",
            significant(low, 3),
            significant(high, 3)
        );
    }
    text += ":\n";
    match &potential.form {
        Form::Formula(terms) if terms.iter().any(|term| term.is_whole) => {
            let unit = match (system.record.energy_unit, &system.record.units) {
                (None, _) => "",
                (_, Units::Style(_)) => ", in the file's unit of energy",
                _ => ", in the file's mass times a squared velocity",
            };
            _ = writeln!(text, "U(r) = {}, as written{unit}", terms[0].text());
        }
        Form::Formula(terms) => {
            let mut shown = system.pair_terms(p);
            for (shown, term) in shown
                .iter_mut()
                .zip(terms)
                .filter(|(_, term)| !term.constants.is_empty())
            {
                shown.expression = format!("({})", term.text());
            }
            text += &sum("U(r)", &shown);
        }
        Form::Spline(spline) => {
            _ = writeln!(
                text,
                "U(r) is a spline of {} pieces; `hamfit report` draws it.",
                spline.intervals()
            )
        }
    }
    for (term, (rate, error)) in potential
        .terms()
        .iter()
        .zip(system.rates_of_terms(p))
        .filter(|(term, _)| term.shape.has_rate())
    {
        _ = writeln!(
            text,
            "The rate s in {} is {}.",
            term.text(),
            measured(rate, Some(error))
        );
    }
    if let Some(cutoff) = potential.cutoff {
        let radius = system
            .cutoff_error(p)
            .filter(|&error| error > 0.0)
            .map_or(significant(cutoff.radius, 4), |error| {
                measured(cutoff.radius, Some(error))
            });
        let edge = if cutoff.edge == Edge::Shifted {
            ", and is shifted so that it is zero there"
        } else {
            ""
        };
        _ = writeln!(text, "The force ends at r = {radius}{edge}.");
    }
    text
}

pub(super) fn equations(bodies: &Bodies) -> String {
    let system = &bodies.system;
    let law = &system.record.law;
    let (pair, own) = match law.scale {
        Scale::Plain => ("", ""),
        Scale::Mass => ("m_i m_j ", "m_i "),
        Scale::Charge => ("q_i q_j ", "q_i "),
    };
    let mut text = format!("H = Σ m_i v_i^2/2 + Σ {pair}U(r_ij)");
    let mut fields = String::new();
    for (is_weight, name, factor) in [(true, "W(x)", "m_i "), (false, "V(x)", own)] {
        let terms: Vec<Term> = system
            .field_terms()
            .into_iter()
            .zip(&law.field)
            .filter(|(_, term)| term.is_weight == is_weight)
            .map(|(term, _)| term)
            .collect();
        if !terms.is_empty() {
            _ = write!(text, " + Σ {factor}{}", name.replace('x', "x_i"));
            fields += &sum(name, &terms);
        }
    }
    text += "\n";
    for p in 0..law.potentials.len() {
        text += &potential_text(system, p);
    }
    text += &constant_lines(system.constants(), true);
    text += &fields;
    if law.sources.len() > 1 {
        text += &table(
            &format!("Masses, relative to `{}`", system.unit_name()),
            &system.masses(),
            true,
        );
    } else {
        text += "All masses are equal, and count as one.\n";
    }
    if law.scale == Scale::Charge {
        text += &table("Charges, likewise", &system.charges(), false);
    }
    for (species, term) in system.friction_of_species().iter().take(LISTED) {
        _ = writeln!(
            text,
            "Friction on {species}: -({}) * v",
            measured(term.coefficient, term.standard_error)
        );
    }
    text + &random_force_line(system) + &mode_lines(&modes(bodies))
}

fn random_force_line(system: &System) -> String {
    let sizes = system.random_force().into_iter().filter(|&size| size > 0.0);
    let Some(least) = sizes.clone().reduce(f64::min) else {
        return String::new();
    };
    let [least, most] = [least, sizes.fold(0.0, f64::max)].map(|size| significant(size, 2));
    let range = if least == most {
        least
    } else {
        format!("{least} to {most}")
    };
    format!(
        "The fit allows each body a random force that moves its velocity by {range} in unit time.\n"
    )
}
