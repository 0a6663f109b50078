//! The formula, the friction and the modes, as the summary prints them.

use std::fmt::Write;

use hamfit_core::significant;
use hamfit_model::{Action, Calibration, Friction, Model, Normalisation, Precision, Push, Term};

use crate::Mode;
use crate::lines::{PLAIN_DIGITS, constant_lines, mode_lines, sum_lines, with_error};

/// The friction, with errors where they mean something. A network's scale is not held still, so the
/// errors of its friction would be mostly that of the scale.
pub(crate) fn friction(
    model: &Model,
    calibration: Calibration,
    precision: Option<&Precision>,
) -> Vec<Friction> {
    model.friction(calibration.gain, scaled(model, precision))
}

/// The terms of an `action`, likewise.
pub(crate) fn pushes(
    model: &Model,
    action: Action,
    calibration: Calibration,
    precision: Option<&Precision>,
) -> Vec<Push> {
    model.pushes(action, calibration.gain, scaled(model, precision))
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
    text + &constant_lines(model.named_constants(precision), precision.is_some())
}

/// The forces that do no work, and the rates of the states without inertia.
fn other_sums(model: &Model, calibration: Calibration, precision: Option<&Precision>) -> String {
    let terms = |pushes: &[Push]| {
        pushes
            .iter()
            .map(|push| (push.term.clone(), push.digits))
            .collect::<Vec<_>>()
    };
    let mut text = String::new();
    let gyroscopic = pushes(model, Action::Gyroscopic, calibration, precision);
    if !gyroscopic.is_empty() {
        text += "A force that does no work, such as a Coriolis or a magnetic one, adds to the Lagrangian:\n";
        text += &sum_lines("A·v =", &terms(&gyroscopic));
    }
    let rates = pushes(model, Action::Rate, calibration, precision);
    if model.equations().has_rates() && model.coordinates().d() == 0 && !rates.is_empty() {
        text += "The data call for more than is written:\n";
    }
    for rate in rates.chunk_by(|a, b| a.position == b.position) {
        let is_added = model.has_written_rate(&rate[0].position);
        text += &sum_lines(
            &format!(
                "d({})/dt {}",
                rate[0].position,
                if is_added { "+=" } else { "=" }
            ),
            &terms(rate),
        );
    }
    let coordinates = model.coordinates();
    for name in &coordinates.names[coordinates.first_order_states()] {
        if model.architecture().is_none()
            && !model.has_written_rate(name)
            && rates.iter().all(|rate| rate.position != *name)
        {
            _ = writeln!(text, "d({name})/dt = 0");
        }
    }
    text
}

pub(crate) fn equations(
    model: &Model,
    calibration: Calibration,
    precision: Option<&Precision>,
    modes: &[Mode],
) -> String {
    let names = &model.coordinates().names;
    let terms = model.terms(precision);
    let mut text = written(model, precision);
    let has_energy = model.equations().has_energy();
    if has_energy && !terms.is_empty() {
        text += "The data call for more energy than is written:\n";
    }
    let with_digits: Vec<(Term, usize)> =
        terms.iter().cloned().zip(model.digits(precision)).collect();
    text += &sum_lines(if has_energy { "   " } else { "H =" }, &with_digits);
    text += &other_sums(model, calibration, precision);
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
    for (action, label) in [
        (Action::Force, "Force on"),
        (Action::Feed, "Force that feeds the motion of"),
    ] {
        for Push { position, term, .. } in pushes(model, action, calibration, precision) {
            let sign = if term.coefficient < 0.0 { '-' } else { '+' };
            let factor = with_error(term.coefficient.abs(), term.standard_error, PLAIN_DIGITS);
            _ = match term.expression.as_str() {
                "1" => writeln!(text, "Constant torque on {position}: {sign}({factor})"),
                expression => writeln!(text, "{label} {position}: {sign}({factor}) * {expression}"),
            };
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
    if model.sticks() {
        text += "Friction with `sign` sticks: at rest it holds any force up to its coefficient.\n";
    }
    let inner = model.inner_constants(precision);
    if !inner.is_empty() {
        text += "The constants inside those terms, in their order:\n";
        text += &constant_lines(inner, precision.is_some());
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
