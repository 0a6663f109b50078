//! A network or a formula of the whole state.

mod balance;
pub(crate) mod equations;
mod follow;
mod rates;
mod report;
pub(crate) mod simulate;

use hamfit_assess::CorrectedField;
use hamfit_core::Correction;
use hamfit_model::{Container, Precision, Saved};
use serde::{Deserialize, Serialize};

use crate::provenance::Known;
use crate::stored_columns::StoredColumns;
use crate::{Columns, Error, FittedConstant, Format, Hold, Mode, Summary, Term};

/// How a model was fitted. It is part of the model file's format.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Record {
    pub(crate) integrator: String,
    /// The integrator's step in training.
    pub(crate) step: f64,
    /// The coefficients of its modified Hamiltonian, so that any integrator's model can be read.
    pub(crate) correction: Option<(f64, [f64; 3])>,
    /// With these three a report finds the held-out stretches of a model of format version 1.
    pub(crate) fingerprint: u32,
    pub(crate) clean: bool,
    pub(crate) validation: f64,
    /// The runs or files that were fitted. Version 1 lacks them.
    #[serde(default)]
    pub(crate) known: Vec<Known>,
    /// Whether the velocities were left out, as derived from the positions.
    #[serde(default)]
    pub(crate) has_derived_velocities: bool,
    /// What the inputs do between rows.
    #[serde(default)]
    pub(crate) hold: Hold,
    /// How far the zero of each output was seen to wander. Empty if none was.
    #[serde(default)]
    pub(crate) drift: Vec<f64>,
    /// The fixed pivot of tracked points.
    #[serde(default)]
    pub(crate) pivot: Option<[f64; 2]>,
    pub(crate) columns: StoredColumns,
    pub(crate) summary: Summary,
}

/// A learned energy function, with its friction if it has any.
#[derive(Debug, Clone)]
pub(crate) struct General {
    pub(crate) saved: Saved<Record>,
    /// Whether each parameter of a run has been given a value.
    pub(crate) has_parameters: bool,
}

impl General {
    pub(crate) fn read(container: Container) -> Result<Self, hamfit_model::Error> {
        let saved: Saved<Record> = Saved::from_container(container)?;
        Ok(Self {
            has_parameters: saved.model.coordinates().signals.parameters.is_empty(),
            saved,
        })
    }

    /// The names of the coordinates of a state: the positions, then the momenta or velocities. A
    pub(crate) fn columns(&self) -> &[String] {
        &self.saved.model.coordinates().names
    }

    pub(crate) fn parameters(&self) -> &[String] {
        &self.saved.model.coordinates().signals.parameters
    }

    pub(crate) fn inputs(&self) -> &[String] {
        &self.saved.model.coordinates().signals.inputs
    }

    pub(crate) fn signals(&self) -> Vec<String> {
        self.saved.model.coordinates().signals.names()
    }

    /// Sets the signal at each of these places.
    pub(crate) fn set_signals(&mut self, values: &[(usize, f64)]) {
        for &(j, value) in values {
            self.saved.model.settings_mut()[j] = value;
        }
        self.has_parameters |=
            (0..self.parameters().len()).all(|j| values.iter().any(|&(given, _)| given == j));
    }

    pub(crate) fn constants(&self) -> Vec<FittedConstant> {
        self.saved.model.constants(self.saved.precision.as_ref())
    }

    /// The values of the signals, where each parameter has one.
    pub(crate) fn settings(&self) -> Result<&[f64], Error> {
        if self.has_parameters {
            return Ok(self.saved.model.settings());
        }
        let example: Vec<String> = self
            .parameters()
            .iter()
            .map(|name| format!("{name}=VALUE"))
            .collect();
        Err(Error::usage(format!(
            "the model needs a value for each parameter; give --parameter {}",
            example.join(",")
        )))
    }

    pub(crate) fn data_columns(&self) -> Columns {
        self.saved.record.columns.clone().into()
    }

    pub(crate) fn summary(&self) -> &Summary {
        &self.saved.record.summary
    }

    pub(crate) fn terms(&self) -> Vec<Term> {
        self.saved.model.terms(self.saved.precision.as_ref())
    }

    pub(crate) fn modes(&self) -> Vec<Mode> {
        let Saved {
            model,
            coverage,
            precision,
            ..
        } = &self.saved;
        hamfit_assess::modes(model, self.correction(), coverage, precision.as_ref())
    }

    pub(crate) fn correction(&self) -> Option<(Correction, f64)> {
        self.saved
            .record
            .correction
            .map(|(first, second)| (Correction::new(first, second), self.saved.record.step))
    }

    pub(crate) fn dynamics(&self) -> CorrectedField<'_> {
        CorrectedField {
            model: &self.saved.model,
            correction: self.correction(),
        }
    }

    pub(crate) fn precision(&self) -> Result<&Precision, Error> {
        let missing =
            || Error::usage("the model has no covariance; fit it with --optimizer gauss-newton");
        self.saved.precision.as_ref().ok_or_else(missing)
    }

    /// H at one state, under the model's own signals.
    fn energy(&self, state: &[f64]) -> Result<f64, Error> {
        Ok(self.energies(&[state, self.settings()?].concat())[0])
    }

    pub(crate) fn export(&self, format: Format) -> Result<String, Error> {
        let model = &self.saved.model;
        if matches!(format, Format::Sympy | Format::Latex)
            && !self.terms().is_empty()
            && self.correction().is_some()
        {
            tracing::warn!(
                "the formula lacks the correction that `eval` applies for {}; fit with \
                 gauss4 or gauss6",
                self.saved.record.integrator
            );
        }
        match format {
            Format::Python => Ok(model.to_numpy(self.saved.calibration, self.correction())),
            Format::Sympy => model.to_sympy().map_err(Error::usage),
            Format::Latex => model.to_latex().map_err(Error::usage),
            Format::Lammps => Err(Error::usage(
                "LAMMPS needs a potential that the pairs share; fit with --particles, and with `shared = true` in a config",
            )),
        }
    }
}
