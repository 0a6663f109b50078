//! Columns and options as the flags of `hamfit fit`.

use std::fmt::Write;

use serde_json::{Map, Value, json};

use crate::{Columns, Options};

/// The flags that choose columns, in the order of a command.
const COLUMNS: [&str; 21] = [
    "sheet",
    "decimal",
    "dates",
    "side-by-side",
    "trajectory",
    "time",
    "seconds",
    "dt",
    "start",
    "end",
    "q",
    "p",
    "v",
    "a",
    "x",
    "swing",
    "pivot",
    "pivot-at",
    "input",
    "parameter",
    "missing",
];
/// The options that have a flag.
const OPTIONS: [&str; 21] = [
    "angles",
    "degrees",
    "velocity-factors",
    "trust-velocities",
    "damping",
    "hold",
    "particles",
    "cutoff",
    "box",
    "model",
    "hidden",
    "integrator",
    "optimizer",
    "epochs",
    "effort",
    "tolerance",
    "batch",
    "window",
    "iterations",
    "backend",
    "seed",
];

/// `word` as a shell reads it.
pub(crate) fn quoted(word: &str) -> String {
    let is_plain = !word.is_empty()
        && word
            .chars()
            .all(|c| c.is_alphanumeric() || "_-.,/".contains(c));
    if is_plain {
        word.to_owned()
    } else {
        format!("'{}'", word.replace('\'', "'\\''"))
    }
}

/// The flags of a command: as a shell takes them, each after a space, and as keys and values.
#[derive(Debug, Clone, Default)]
pub(crate) struct Flags {
    pub(crate) line: String,
    pub(crate) keys: Map<String, Value>,
}

impl Flags {
    fn add(&mut self, name: &str, value: Value) {
        let word = |value: &Value| value.as_str().map_or(value.to_string(), str::to_owned);
        let words = match &value {
            Value::Null | Value::Bool(false) => return,
            Value::Array(values) if values.is_empty() => return,
            Value::Bool(true) => String::new(),
            Value::Array(values) => format!(
                " {}",
                quoted(&values.iter().map(word).collect::<Vec<_>>().join(","))
            ),
            single => format!(" {}", quoted(&word(single))),
        };
        _ = write!(self.line, " --{name}{words}");
        self.keys.insert(name.replace('-', "_"), value);
    }

    pub(crate) fn of_columns(columns: &Columns) -> Self {
        let all = json!(columns);
        let mut flags = Self::default();
        for name in COLUMNS {
            flags.add(name, all[name.replace('-', "_")].clone());
        }
        flags
    }

    /// Adds those of `options` that have a flag and are not at their default.
    pub(crate) fn add_options(&mut self, options: &Options) {
        let all = json!(options);
        let defaults = json!(Options::default());
        for name in OPTIONS {
            let key = name.replace('-', "_");
            if all[&key] != defaults[&key] || (name == "model" && options.add_network) {
                self.add(name, all[&key].clone());
            }
        }
    }
}
