//! What the header says that a column is, where its values cannot: a swing's rate looks just like a swing.

use std::f64::consts::TAU;

use hamfit_data::{turn_in, words};

use crate::Channels;

/// Words in the names of drives and of angles, and the units of forces and torques.
const DRIVES: [&str; 18] = [
    "u",
    "i",
    "input",
    "force",
    "torque",
    "tau",
    "drive",
    "voltage",
    "volts",
    "current",
    "effort",
    "pwm",
    "command",
    "cmd",
    "duty",
    "excitation",
    "kraft",
    "thrust",
];
const ANGLES: [&str; 12] = [
    "angle", "theta", "phi", "psi", "θ", "φ", "winkel", "angulo", "ángulo", "roll", "pitch", "yaw",
];
const FORCE_UNITS: [&str; 6] = ["n", "kn", "nm", "n m", "n·m", "n*m"];

const TWO_TURNS: f64 = 2.0 * TAU;
const DEGREES: f64 = 360.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Quantity {
    Rate,
    Acceleration,
    Other,
}

pub(crate) fn quantity(channels: Channels<'_>, j: usize) -> Quantity {
    let unit = channels.units[j].replace([' ', '^'], "");
    let name = channels.names[j].to_lowercase();
    let ends = |ends: &[&str]| ends.iter().any(|end| unit.ends_with(end));
    let is_called =
        |words: &[&str]| unit.is_empty() && words.iter().any(|word| name.contains(word));
    if ends(&["/s2", "/s²", "/s/s", "s-2"]) || unit == "g" || is_called(&["acc", "beschl"]) {
        Quantity::Acceleration
    } else if ends(&["/s", "s-1", "dps", "rpm"])
        || is_called(&["gyr", "veloc", "geschw", "omega", "rpm", "speed"])
    {
        Quantity::Rate
    } else {
        Quantity::Other
    }
}

/// The unit that stands for an acceleration of unknown size.
pub(crate) const ACCELERATION: &str = "/s2";

/// Whether column `j` is called `a` and a number, as a textbook calls accelerations. So may angles be called.
pub(crate) fn has_symbol_of_acceleration(channels: Channels<'_>, j: usize) -> bool {
    let number = channels.names[j].strip_prefix('a');
    let number = number.map(|rest| rest.trim_start_matches('_'));
    channels.units[j].is_empty() && number.is_some_and(|rest| rest.parse::<u32>().is_ok())
}

fn has_word(channels: Channels<'_>, j: usize, known: &[&str]) -> bool {
    words(&channels.names[j])
        .iter()
        .any(|word| known.contains(&word.as_str()))
}

/// Whether column `j` is called a force, a voltage or a command. A sensor's output may be so called too.
pub(crate) fn is_called_drive(channels: Channels<'_>, j: usize) -> bool {
    has_word(channels, j, &DRIVES) || FORCE_UNITS.contains(&channels.units[j].as_str())
}

/// The turn of column `j`, if its name or its unit is that of an angle. Without a unit, one that spans more than two
/// turns in radians and less than one in degrees is taken to be in degrees.
pub(crate) fn named_turn(channels: Channels<'_>, j: usize) -> Option<f64> {
    if quantity(channels, j) != Quantity::Other {
        return None;
    }
    let by_size = || {
        let data = channels.data;
        let values = || (0..data.times().len()).map(|n| data.row(n)[j]);
        let span = values().fold(f64::NAN, f64::max) - values().fold(f64::NAN, f64::min);
        match span {
            ..=TWO_TURNS => Some(TAU),
            ..=DEGREES => Some(DEGREES),
            _ => None,
        }
    };
    let is_called = channels.units[j].is_empty() && has_word(channels, j, &ANGLES);
    turn_in(&channels.names[j], &channels.units[j]).or_else(|| is_called.then(by_size).flatten())
}
