//! The formula, the friction and the modes, as the summary prints them.

use std::fmt::Write;

use hamfit_assess::Mode;
use hamfit_model::{Calibration, FittedConstant, Friction, Model, Normalisation, Precision, Push};
use hamfit_report::significant;

/// The digits of a value that comes without an error.
const PLAIN_DIGITS: usize = 6;
/// The most modes that are listed.
const LISTED_MODES: usize = 8;

/// The friction, with errors where they mean something. A network's scale is not held still, so the
/// errors of its friction would be mostly that of the scale.
pub(crate) fn friction(
    model: &Model,
    calibration: Calibration,
    precision: Option<&Precision>,
) -> Vec<Friction> {
    model.friction(calibration.gain, scaled(model, precision))
}

/// The forces of the inputs, likewise.
pub(crate) fn pushes(
    model: &Model,
    calibration: Calibration,
    precision: Option<&Precision>,
) -> Vec<Push> {
    model.pushes(calibration.gain, scaled(model, precision))
}

fn scaled<'a>(model: &Model, precision: Option<&'a Precision>) -> Option<&'a Precision> {
    precision.filter(|_| {
        model.traits().normalisation == Normalisation::AsWritten || model.has_own_scale()
    })
}

/// The written equations and their constants.
fn written(model: &Model, precision: Option<&Precision>) -> String {
    let mut text = String::new();
    for (label, expression) in model.written_lines() {
        _ = writeln!(text, "{label}: {expression}");
    }
    for FittedConstant {
        name,
        value,
        standard_error,
        is_at_bound,
        ..
    } in model.constants(precision)
    {
        let value = match standard_error {
            Some(0.0) => format!("{value} (fixed)"),
            None if is_at_bound => format!("{value} (at its bound)"),
            None if precision.is_some() => {
                format!("{} (not determined)", significant(value, PLAIN_DIGITS))
            }
            // Constants can cancel, so they keep more digits than their errors call for.
            _ => with_error(
                value,
                standard_error,
                meaningful_digits(value, standard_error).max(PLAIN_DIGITS),
            ),
        };
        _ = writeln!(text, "  {name} = {value}");
    }
    text
}

fn meaningful_digits(value: f64, error: Option<f64>) -> usize {
    error.map_or(PLAIN_DIGITS, |error| {
        ((value.abs() / error).log10() + 2.5).clamp(2.0, 12.0) as usize
    })
}

fn with_error(value: f64, error: Option<f64>, digits: usize) -> String {
    match error {
        Some(0.0) => format!("{} (fixed)", significant(value, 2)),
        Some(error) => format!("{} ± {}", significant(value, digits), significant(error, 2)),
        None => significant(value, digits),
    }
}

/// A value to the digits that its error leaves meaningful.
pub(crate) fn measured(value: f64, error: Option<f64>) -> String {
    let error = error.filter(|&error| error > 0.0);
    let digits = meaningful_digits(value, error);
    with_error(value, error, digits)
}

pub(crate) fn equations(
    model: &Model,
    calibration: Calibration,
    precision: Option<&Precision>,
    modes: &[Mode],
) -> String {
    let names = &model.coordinates().names;
    let terms = model.terms(precision);
    let mut factors = Vec::new();
    for (term, digits) in terms.iter().zip(model.digits(precision)) {
        factors.push(format!(
            "({})",
            with_error(term.coefficient.abs(), term.standard_error, digits)
        ));
    }
    let width = factors
        .iter()
        .map(|factor| factor.chars().count())
        .max()
        .unwrap_or(0);
    let mut text = written(model, precision);
    let has_energy = model.equations().has_energy();
    if has_energy && !terms.is_empty() {
        text += "The data call for more energy than is written:\n";
    }
    for (n, (term, factor)) in terms.iter().zip(&factors).enumerate() {
        let start = if n == 0 && !has_energy { "H =" } else { "   " };
        let sign = if term.coefficient < 0.0 { '-' } else { '+' };
        _ = writeln!(text, "{start} {sign} {factor:width$} * {}", term.expression);
    }
    for term in terms
        .iter()
        .filter(|term| precision.is_some() && term.standard_error.is_none())
    {
        _ = writeln!(
            text,
            "The data do not determine the factor on {}.",
            term.expression
        );
    }
    for origin in model.origins(precision) {
        let value = with_error(origin.value, origin.standard_error, origin.digits);
        _ = writeln!(
            text,
            "The origin of `{}` is fitted: {value}.",
            names[origin.coordinate]
        );
    }
    if model.is_scaled_by_input() {
        text += "The input fixes the scale: H is in its unit times that of the position.\n";
    } else if model.coordinates().rates.is_some() && !has_energy {
        let velocity = &names[model.coordinates().d()];
        _ = writeln!(
            text,
            "Motion fixes H only up to a factor; it is scaled so that `{velocity}` has \
             unit inertia."
        );
        if terms
            .iter()
            .filter(|term| term.standard_error == Some(0.0))
            .count()
            > 1
        {
            _ = writeln!(
                text,
                "Parts that do not interact are each scaled in that way."
            );
        }
    }
    for Push { position, term, .. } in pushes(model, calibration, precision) {
        let sign = if term.coefficient < 0.0 { '-' } else { '+' };
        let factor = with_error(term.coefficient.abs(), term.standard_error, PLAIN_DIGITS);
        _ = writeln!(
            text,
            "Force on {position}: {sign}({factor}) * {}",
            term.expression
        );
    }
    for Friction {
        contact,
        term,
        digits,
        ..
    } in friction(model, calibration, precision)
    {
        let factor = with_error(term.coefficient, term.standard_error, digits);
        _ = writeln!(
            text,
            "Friction on {contact}: -({factor}) * {}",
            term.expression
        );
    }
    for (n, mode) in modes.iter().take(LISTED_MODES).enumerate() {
        let period = significant(std::f64::consts::TAU / mode.omega, 4);
        _ = write!(
            text,
            "Mode {} of small swings: ω = {} (period {period})",
            n + 1,
            measured(mode.omega, mode.omega_error)
        );
        if mode.decay > 0.0 {
            _ = write!(
                text,
                ", decay rate {}",
                measured(mode.decay, mode.decay_error)
            );
        }
        text += "\n";
    }
    let parameters = model
        .coordinates()
        .signals
        .parameters
        .iter()
        .zip(model.settings());
    for (name, value) in parameters.filter(|_| !modes.is_empty()) {
        _ = writeln!(
            text,
            "The modes are those at the mean `{name}`, {}.",
            significant(*value, 4)
        );
    }
    if modes.len() > LISTED_MODES {
        _ = writeln!(
            text,
            "`hamfit show --json` lists all {} modes.",
            modes.len()
        );
    }
    text
}
