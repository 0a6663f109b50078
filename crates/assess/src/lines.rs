//! The lines of a summary that every kind of model shares.

use std::fmt::Write;

use hamfit_core::significant;
use hamfit_model::{FittedConstant, Term};

use crate::Mode;

/// The digits of a value that comes without an error.
pub(crate) const PLAIN_DIGITS: usize = 6;
/// The most modes that are listed.
const LISTED_MODES: usize = 8;

pub(crate) fn meaningful_digits(value: f64, error: Option<f64>) -> usize {
    error.map_or(PLAIN_DIGITS, |error| {
        ((value.abs() / error).log10() + 2.5).clamp(2.0, 12.0) as usize
    })
}

pub(crate) fn with_error(value: f64, error: Option<f64>, digits: usize) -> String {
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

/// A line for each of the `constants` of a fit, which may be one that `has_errors`.
pub(crate) fn constant_lines(constants: Vec<FittedConstant>, has_errors: bool) -> String {
    let mut text = String::new();
    for FittedConstant {
        name,
        value,
        standard_error,
        is_at_bound,
        ..
    } in constants
    {
        let value = match standard_error {
            Some(0.0) => format!("{value} (fixed)"),
            None if is_at_bound => format!("{value} (at its bound)"),
            None if has_errors => {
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

/// `value`, with its error if it has one that is more than rounding.
pub fn measured_text(value: f64, error: Option<f64>) -> String {
    /// Derivatives are found to this share.
    const ROUNDING: f64 = 1e-9;
    match error.filter(|&error| error > ROUNDING * value.abs() && value != 0.0) {
        Some(error) => measured(value, Some(error)),
        None => hamfit_core::tidy(significant(value, 6).parse().unwrap_or(value)).to_string(),
    }
}

/// A line for each real pole, and for each pair of complex ones.
pub fn pole_lines(poles: &[crate::analysis::Pole]) -> String {
    let mut text = "Poles:\n".to_owned();
    for pole in poles.iter().filter(|pole| pole.imag >= 0.0) {
        text += &format!("  {}", measured_text(pole.real, pole.real_error));
        if pole.imag > 0.0 {
            text += &format!("  ± i ({})", measured_text(pole.imag, pole.imag_error));
        }
        text += match (pole.real, pole.imag) {
            (0.0, 0.0) => "  (free)\n",
            (real, _) if real > 0.0 => "  (unstable)\n",
            _ => "\n",
        };
    }
    text
}

/// A line for each of the first `modes`.
pub(crate) fn mode_lines(modes: &[Mode]) -> String {
    let mut text = String::new();
    for (n, mode) in modes.iter().take(LISTED_MODES).enumerate() {
        if mode.omega_error.is_some_and(|error| error > mode.omega) {
            _ = writeln!(
                text,
                "Mode {} of small swings: the data do not determine its frequency.",
                n + 1
            );
            continue;
        }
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

/// A line for each of `terms`, which come with their digits. The first begins with `start`.
pub(crate) fn sum_lines(start: &str, terms: &[(Term, usize)]) -> String {
    let factor = |(term, digits): &(Term, usize)| {
        format!(
            "({})",
            with_error(term.coefficient.abs(), term.standard_error, *digits)
        )
    };
    let factors: Vec<String> = terms.iter().map(factor).collect();
    let width = factors
        .iter()
        .map(|factor| factor.chars().count())
        .max()
        .unwrap_or(0);
    let indent = start.chars().count();
    let mut text = String::new();
    for (n, ((term, _), factor)) in terms.iter().zip(&factors).enumerate() {
        let start = if n == 0 { start } else { "" };
        let sign = if term.coefficient < 0.0 { '-' } else { '+' };
        _ = match term.expression.as_str() {
            "1" => writeln!(text, "{start:indent$} {sign} {factor}"),
            expression => writeln!(
                text,
                "{start:indent$} {sign} {factor:width$} * {expression}"
            ),
        };
    }
    text
}
