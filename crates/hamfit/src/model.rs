//! A fitted model.

use std::path::Path;

use hamfit_assess::Dynamics;
use hamfit_core::{Correction, Hamiltonian};

use hamfit_model::{Precision, Saved};

use serde::{Deserialize, Serialize};

use crate::fit::Known;
use crate::stored_columns::StoredColumns;
use crate::{Columns, Error, FittedConstant, Hold, Mode, Summary, Term};

/// The most bytes in a model file: ten times those of the largest model.
const MAX_FILE: u64 = 1 << 30;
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
    /// The fixed pivot of tracked points.
    #[serde(default)]
    pub(crate) pivot: Option<[f64; 2]>,
    pub(crate) columns: StoredColumns,
    pub(crate) summary: Summary,
}

/// A language to [export](Model::export) to.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Format {
    /// A NumPy module with the functions `H` and `vector_field`.
    Python,
    /// Python source that defines a formula as the SymPy expression `H`, and its `friction`.
    Sympy,
    /// A formula in LaTeX's math mode.
    Latex,
}

/// A learned energy function, with its friction if it has any.
#[derive(Debug, Clone)]
pub struct Model {
    pub(crate) saved: Saved<Record>,
    /// Whether each parameter of a run has been given a value.
    pub(crate) has_parameters: bool,
}

impl Model {
    /// Reads a model file of this or any earlier release.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        let name = path.as_ref().display();
        let mut bytes = Vec::new();
        let unreadable = |cause| Error::file(hamfit_data::Error::unreadable(&name, &cause));
        let file = std::fs::File::open(&path).map_err(unreadable)?;
        if file.metadata().map_err(unreadable)?.len() > MAX_FILE {
            return Err(Error::file(format!(
                "{name}: a model file is limited to {MAX_FILE} bytes; give the file \
                 that `hamfit fit` wrote"
            )));
        }
        std::io::Read::read_to_end(&mut std::io::Read::take(file, MAX_FILE), &mut bytes)
            .map_err(unreadable)?;
        Saved::from_bytes(&bytes)
            .map(|saved: Saved<Record>| Self {
                has_parameters: saved.model.coordinates().signals.parameters.is_empty(),
                saved,
            })
            .map_err(|error| Error::file(error).within(name))
    }

    /// The bytes of the model file.
    pub fn to_bytes(&self) -> Result<Vec<u8>, Error> {
        self.saved.to_bytes().map_err(Error::file)
    }

    /// Writes the model file. If that fails, an earlier file at `path` is left as it was.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        let bytes = self.to_bytes()?;
        hamfit_data::write_atomically(path.as_ref(), |out| out.write_all(&bytes))
            .map_err(Error::file)
    }

    /// The names of the coordinates of a state: the positions, then the momenta or velocities. A
    /// velocity that was not measured is named after its position, with `_dot` added.
    pub fn columns(&self) -> &[String] {
        &self.saved.model.coordinates().names
    }

    /// The names of the parameters of a run. They need values, from [`at`](Self::at), before a state can be evaluated.
    pub fn parameters(&self) -> &[String] {
        &self.saved.model.coordinates().signals.parameters
    }

    /// The names of the inputs. They are zero unless [`at`](Self::at) or [`follow`](Self::follow) gives them.
    pub fn inputs(&self) -> &[String] {
        &self.saved.model.coordinates().signals.inputs
    }

    /// The names of the parameters, then of the inputs, then `t` if the model holds the time.
    pub fn signals(&self) -> Vec<String> {
        self.saved.model.coordinates().signals.names()
    }

    /// The same model, with a value for each parameter. Inputs and the time may be given too.
    pub fn at(&self, values: &[(impl AsRef<str>, f64)]) -> Result<Self, Error> {
        let signals = self.signals();
        let mut model = self.clone();
        for (name, value) in values {
            let name = name.as_ref();
            let Some(j) = signals.iter().position(|signal| signal == name) else {
                let known = if signals.is_empty() {
                    "none".to_owned()
                } else {
                    signals.join(", ")
                };
                return Err(Error::usage(format!(
                    "`{name}` is no parameter or input of the model, which has {known}"
                )));
            };
            if !value.is_finite() {
                return Err(Error::usage(format!(
                    "`{name}` is {value}; give a finite number"
                )));
            }
            model.saved.model.settings_mut()[j] = *value;
        }
        let is_given = |name: &String| values.iter().any(|(given, _)| given.as_ref() == name);
        model.has_parameters |= self.parameters().iter().all(is_given);
        Ok(model)
    }

    /// The named constants of a written model.
    pub fn constants(&self) -> Vec<FittedConstant> {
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

    /// How the fitted file's columns were chosen, for reading more files like it.
    pub fn data_columns(&self) -> Columns {
        self.saved.record.columns.clone().into()
    }

    /// Reads states from a table that has this model's [columns](Self::columns); `-` is standard input.
    pub fn read_states(&self, path: impl AsRef<Path>) -> Result<Vec<f64>, Error> {
        crate::points::read_table(path.as_ref())?
            .points(self.columns())
            .map_err(Error::file)
    }

    /// How the fit went.
    pub fn summary(&self) -> &Summary {
        &self.saved.record.summary
    }

    /// The terms of a formula. A network has none.
    pub fn terms(&self) -> Vec<Term> {
        self.saved.model.terms(self.saved.precision.as_ref())
    }

    /// The small swings about the lowest stable rest within the data, slowest first. Orbits have none. Parameters
    /// that were not given are at their mean.
    pub fn modes(&self) -> Vec<Mode> {
        let Saved {
            model,
            coverage,
            precision,
            ..
        } = &self.saved;
        hamfit_assess::modes(model, self.correction(), coverage, precision.as_ref())
    }

    /// The same model with its friction switched off.
    pub fn without_damping(&self) -> Self {
        let mut model = self.clone();
        model.saved.model = self.saved.model.without_friction();
        model
    }

    /// The same model without the backward-error correction: the H that the training integrator
    /// saw, which for the midpoint rule is off by a term in h².
    pub fn without_correction(&self) -> Self {
        let mut model = self.clone();
        model.saved.record.correction = None;
        model
    }

    /// The learned H of positions and canonical momenta, for use with any
    /// [integrator](crate::integrators). It has no friction and no correction.
    pub fn hamiltonian(&self) -> &dyn Hamiltonian {
        &self.saved.model
    }

    pub(crate) fn correction(&self) -> Option<(Correction, f64)> {
        self.saved
            .record
            .correction
            .map(|(first, second)| (Correction::new(first, second), self.saved.record.step))
    }

    pub(crate) fn dynamics(&self) -> Dynamics<'_> {
        Dynamics {
            model: &self.saved.model,
            correction: self.correction(),
        }
    }

    pub(crate) fn precision(&self) -> Result<&Precision, Error> {
        let missing =
            || Error::usage("the model has no covariance; fit it with --optimizer gauss-newton");
        self.saved.precision.as_ref().ok_or_else(missing)
    }

    pub(crate) fn check_states(&self, states: &[f64]) -> Result<(), Error> {
        let names = self.columns();
        if !states.len().is_multiple_of(names.len()) {
            return Err(Error::usage(format!(
                "a state has {} values ({}), but {} were given",
                names.len(),
                names.join(", "),
                states.len()
            )));
        }
        match states.iter().position(|x| !x.is_finite()) {
            Some(n) => Err(Error::usage(format!(
                "`{}` is {} in state {}; give a finite number",
                names[n % names.len()],
                states[n],
                n / names.len() + 1
            ))),
            None => Ok(()),
        }
    }

    /// H at each state, corrected where the training integrator calls for it.
    ///
    /// Motion fixes H only up to a constant, and with velocities up to a factor too. A formula is
    /// evaluated as it is printed; a network's H has mean zero over the data. With velocities the
    /// first coordinate has unit inertia, unless an input or a written model fixes the scale.
    pub fn energy(&self, states: &[f64]) -> Result<Vec<f64>, Error> {
        self.points(states)?.energy()
    }

    /// The standard error of [`energy`](Self::energy) at each state, from the Gauss–Newton
    /// covariance. It takes the form of the model for granted, so far from the data it is too small.
    pub fn uncertainty(&self, states: &[f64]) -> Result<Vec<f64>, Error> {
        self.points(states)?.uncertainty()
    }

    /// The rate of change of each state, with all forces.
    pub fn field(&self, states: &[f64]) -> Result<Vec<f64>, Error> {
        self.points(states)?.field()
    }

    /// Whether one state lies in the region that the data covered.
    pub fn covers(&self, state: &[f64]) -> bool {
        let model = &self.saved.model;
        state.len() == self.columns().len()
            && self
                .saved
                .coverage
                .contains(model, &[state, model.settings()].concat())
    }

    /// The model as source code.
    pub fn export(&self, format: Format) -> Result<String, Error> {
        let model = &self.saved.model;
        if format != Format::Python && !self.terms().is_empty() && self.correction().is_some() {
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
        }
    }
}
