//! Rates and accelerations that come without a position.
//!
//! A swing's rate looks just like a swing, so only the header can tell the two apart.

use crate::Channels;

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
    } else if ends(&["/s", "s-1", "dps", "rpm"]) || is_called(&["gyr", "veloc", "geschw", "omega"])
    {
        Quantity::Rate
    } else {
        Quantity::Other
    }
}
