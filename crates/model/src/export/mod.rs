//! A model as source code. Column names only ever appear as escaped text.

mod code;
mod format;
mod formula;
mod latex;
mod numpy;
mod rates;

pub use code::code_of_rates;
pub use format::Format;
use hamfit_core::Correction;
pub use latex::{GREEK, latex_name, latex_number};

/// The backward-error correction of a fit: the integrator's coefficients and the training step.
pub type Corrected = Option<(Correction, f64)>;

/// A Python string literal in plain ASCII.
pub fn python_string(text: &str) -> String {
    let escape = |c: char| match c {
        '"' | '\\' => format!("\\{c}"),
        ' '..='~' => c.to_string(),
        _ => format!("\\U{:08x}", u32::from(c)),
    };
    format!("\"{}\"", text.chars().map(escape).collect::<String>())
}

/// A Python list of `items`, which are source code.
pub fn python_list(items: impl IntoIterator<Item = String>) -> String {
    format!("[{}]", items.into_iter().collect::<Vec<_>>().join(", "))
}
