//! The law at the head of a report: its equations, its constants, its rivals and its poles.

use hamfit_assess::{EnergyTerms, Fitted, with_error};
use hamfit_core::significant;
use hamfit_model::{Term, python_string};
use serde_json::Value;

use crate::Page;
use crate::figures::Labels;
use crate::math::{Side, equation};

/// The longest text of an equation of motion that a reader gains from, and the most that are shown.
const LONGEST: usize = 700;
const MOST_EQUATIONS: usize = 12;
/// The most rows in a table.
const MOST_ROWS: usize = 40;

/// `text`, which is for SymPy, as a formula of hamfit.
fn as_formula(text: &str, names: &[String]) -> String {
    let quoted = |text: String, name: &String| {
        text.replace(
            &format!("Symbol({})", python_string(name)),
            &format!("`{name}`"),
        )
    };
    names.iter().fold(text.replace("**", "^"), quoted)
}

/// The equations of motion in `rates`, which holds the rate of each column. Where a velocity is plainly the rate of its
/// position, they are one equation of second order.
fn motion(model: &dyn Fitted, rates: &Value, signals: &[String]) -> Option<Vec<String>> {
    let columns = model.columns();
    let names = [columns, signals].concat();
    let text = |name: &String| {
        rates[name]
            .as_str()
            .filter(|text| text.len() <= LONGEST)
            .map(|text| as_formula(text, &names))
    };
    let texts: Vec<String> = columns.iter().map(text).collect::<Option<_>>()?;
    let position_of = |velocity: &str| {
        let stem = velocity.strip_suffix("_dot")?;
        columns
            .iter()
            .zip(&texts)
            .position(|(name, rate)| name == stem && rate.trim_matches('`') == velocity)
    };
    let positions: Vec<usize> = columns
        .iter()
        .filter_map(|name| position_of(name))
        .collect();
    let mut lines = Vec::new();
    for (i, name) in columns
        .iter()
        .enumerate()
        .filter(|(i, _)| !positions.contains(i))
    {
        let side = position_of(name).map_or(Side::Rate(name), |j| Side::Acceleration(&columns[j]));
        lines.push(equation(side, &texts[i])?);
    }
    Some(lines).filter(|lines| lines.len() <= MOST_EQUATIONS)
}

/// The sum of `terms`, under the name `left`.
fn sum(left: &str, terms: &[Term]) -> Option<String> {
    let parts: Vec<String> = terms
        .iter()
        .map(|term| format!("({:?})*({})", term.coefficient, term.expression))
        .collect();
    equation(Side::Name(left), &parts.join(" + ")).filter(|_| terms.len() <= MOST_ROWS)
}

/// Adds the invariants of a law that has no energy to show.
fn add_invariants(page: &mut Page, model: &dyn Fitted) {
    let texts = model.invariants().iter().map(String::as_str);
    let typeset = |(n, text): (usize, &str)| equation(Side::Name(&format!("C{}", n + 1)), text);
    let lines: Vec<String> = texts
        .filter(|&text| text != "H")
        .enumerate()
        .filter_map(typeset)
        .collect();
    if model.terms().is_empty() && !lines.is_empty() {
        page.paragraph("Within its errors, it conserves:")
            .equations(&lines);
    }
}

fn add_poles(page: &mut Page, model: &dyn Fitted, labels: &Labels<'_>) {
    let poles = hamfit_assess::analysis::poles_at_rest(model);
    let mut rows = Vec::new();
    for pole in poles.iter().filter(|pole| pole.imag >= 0.0).take(MOST_ROWS) {
        let kind = match (pole.real, pole.imag) {
            (0.0, 0.0) => "free".to_owned(),
            (real, _) if real > 0.0 => "unstable".to_owned(),
            (_, 0.0) => "decays without a swing".to_owned(),
            (_, imag) => format!(
                "swings with the period {}",
                significant(std::f64::consts::TAU / imag, 4)
            ),
        };
        rows.push(vec![
            with_error(pole.real, pole.real_error),
            with_error(pole.imag, pole.imag_error),
            kind,
        ]);
    }
    if !rows.is_empty() {
        page.heading("The poles at rest").table(
            &[
                labels.per_time("real part"),
                labels.per_time("imaginary part"),
                "motion".to_owned(),
            ],
            &rows,
        );
    }
}

/// Adds the law of `model`.
pub(crate) fn add(page: &mut Page, model: &dyn Fitted, labels: &Labels<'_>) {
    let mut result = serde_json::json!({});
    model.add_json(&mut result);
    let signals = &model.coordinates().signals;
    let signals = [&signals.parameters[..], &signals.inputs].concat();
    let mut lines = motion(model, &result["equations"], &signals).unwrap_or_default();
    let has_motion = !lines.is_empty();
    let mut forces = Vec::new();
    match model.energy_terms() {
        EnergyTerms::Whole(terms, others) => {
            lines.extend(sum("H", &terms));
            let typeset =
                |(position, text): &(String, String)| equation(Side::Force(position), text);
            forces.extend(others.iter().filter(|_| !has_motion).filter_map(typeset));
        }
        EnergyTerms::Pair(terms) => lines.extend(sum("U", &terms)),
        EnergyTerms::Other => {}
    }
    page.heading("The law").equations(&lines);
    if lines.is_empty() {
        page.paragraph("This law has no short equation. The figures below show it.");
    }
    if !forces.is_empty() {
        page.paragraph("The motion follows from that energy and these forces:")
            .equations(&forces);
    }
    let units = labels.units(&[model.columns(), &signals].concat());
    if !lines.is_empty() && !units.is_empty() {
        page.paragraph(&format!("Here {}.", units.join(", ")));
    }
    add_invariants(page, model);
    let mut constants = Vec::new();
    for (own, _) in model
        .estimates()
        .unwrap_or_default()
        .into_iter()
        .take(MOST_ROWS)
    {
        let error = own
            .standard_error
            .map_or("not determined".to_owned(), |error| {
                if error == 0.0 {
                    "fixed".to_owned()
                } else {
                    significant(error, 2)
                }
            });
        let value = with_error(own.value, own.standard_error);
        let name = own
            .name
            .strip_suffix(": 1")
            .map_or(own.name.clone(), |place| format!("constant {place}"));
        constants.push(vec![
            name,
            value.split(' ').next().unwrap_or_default().to_owned(),
            error,
        ]);
    }
    if !constants.is_empty() {
        page.table(
            &[
                "constant, or the term that it multiplies",
                "value",
                "standard error",
            ],
            &constants,
        );
    }
    let text = model.summary().equations();
    // What is not typeset must be in plain sight.
    let is_whole = has_motion && !model.has_impacts() && model.delays().is_empty();
    if is_whole {
        page.folded(
            "As the command prints it, with the modes and the noise",
            text,
        );
    } else if !text.is_empty() {
        page.code(text);
    }
    let rivals = result["rivals"].as_array().map_or(&[][..], Vec::as_slice);
    let rivals: Vec<_> = rivals
        .iter()
        .filter_map(|rival| {
            Some((
                rival["odds"].as_f64()?,
                motion(model, &rival["equations"], &signals)?,
            ))
        })
        .collect();
    if !rivals.is_empty() {
        page.heading("Rival laws")
            .paragraph("The data allow these too. The errors above cover them.");
    }
    for (odds, lines) in rivals {
        page.paragraph(&format!(
            "With odds of {} against the law above:",
            significant(odds, 2)
        ))
        .equations(&lines);
    }
    add_poles(page, model, labels);
}
