//! Inputs that act late.

use hamfit_model::FittedConstant;
use serde::{Deserialize, Serialize};

use super::General;

/// The time by which an input acts late. It is part of the model file's format.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct InputDelay {
    /// The input.
    pub input: String,
    /// The constant of a written model that stands for it.
    pub constant: Option<String>,
    /// The time.
    pub value: f64,
    /// Its standard error, if the data determine it. It is zero for a delay that was given.
    pub standard_error: Option<f64>,
}

impl General {
    /// The delay of every input, in their order.
    pub(super) fn input_delays(&self) -> Vec<f64> {
        let delays = &self.saved.record.delays;
        let of = |input: &String| delays.iter().find(|delay| delay.input == *input);
        self.inputs()
            .iter()
            .map(|input| of(input).map_or(0.0, |delay| delay.value))
            .collect()
    }

    /// The delays that a written model has named.
    pub(super) fn delay_constants(&self) -> impl Iterator<Item = FittedConstant> {
        self.saved.record.delays.iter().filter_map(|delay| {
            Some(FittedConstant::new(
                delay.constant.clone()?,
                delay.value,
                delay.standard_error,
                false,
            ))
        })
    }

    /// A line on each delay.
    pub(super) fn delay_lines(&self) -> String {
        let line = |delay: &InputDelay| {
            let time = crate::lines::measured(delay.value, delay.standard_error);
            format!("The input {} acts with a delay of {time}.\n", delay.input)
        };
        self.saved.record.delays.iter().map(line).collect()
    }
}
