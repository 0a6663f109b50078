//! The formula, the friction and the modes, as the summary prints them.

use std::fmt::Write;

use hamfit_core::significant;
use hamfit_model::{Calibration, Friction, Model, Normalisation, Precision, Push};

use crate::Mode;
use crate::lines::{PLAIN_DIGITS, constant_lines, mode_lines, with_error};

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
    text + &constant_lines(model.constants(precision), precision.is_some())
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
    text += &mode_lines(modes);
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
    text
}
