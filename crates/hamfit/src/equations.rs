//! The formula, the friction and the modes, as the summary prints them.

use std::fmt::Write;

use hamfit_assess::Mode;
use hamfit_model::{Calibration, Friction, Model, Normalisation, Precision};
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
    model.friction(
        calibration.gain,
        precision.filter(|_| model.traits().normalisation == Normalisation::AsWritten),
    )
}

fn with_error(value: f64, error: Option<f64>, digits: usize) -> String {
    match error {
        Some(0.0) => format!("{} (fixed)", significant(value, 2)),
        Some(error) => format!("{} ± {}", significant(value, digits), significant(error, 2)),
        None => significant(value, digits),
    }
}

/// A value to the digits that its error leaves meaningful.
fn measured(value: f64, error: Option<f64>) -> String {
    let error = error.filter(|&error| error > 0.0);
    let digits = error.map_or(PLAIN_DIGITS, |error| {
        ((value / error).log10() + 2.5).clamp(2.0, 12.0) as usize
    });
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
    let mut text = String::new();
    for (term, factor) in terms.iter().zip(&factors) {
        let start = if text.is_empty() { "H =" } else { "   " };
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
    if model.coordinates().rates.is_some() {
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
    if modes.len() > LISTED_MODES {
        _ = writeln!(
            text,
            "`hamfit show --json` lists all {} modes.",
            modes.len()
        );
    }
    text
}
