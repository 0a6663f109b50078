//! A network or a formula of the whole state.

mod delays;
mod equations;
mod examine;
mod follow;
mod invariants;
mod mode_spreads;
mod rates;
mod region;
mod results;
mod rivals;
mod simulate;

pub use delays::InputDelay;
use hamfit_core::{Correction, Error};
use hamfit_data::StoredColumns;
use hamfit_model::{Container, Precision, Saved};
use hamfit_prepare::Hold;
pub use invariants::Invariants;
pub use mode_spreads::ModeSpreads;
pub use rivals::Rivals;
use serde::{Deserialize, Serialize};

use crate::provenance::Known;
use crate::{CorrectedField, Fitted, FittedNoise, Summary};

/// How a model was fitted. It is part of the model file's format.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Record {
    /// The name of the integrator.
    pub integrator: String,
    /// The integrator's step in training.
    pub step: f64,
    /// The coefficients of its modified Hamiltonian, so that any integrator's model can be read.
    pub correction: Option<(f64, [f64; 3])>,
    /// With this and the next two, a report finds the held-out stretches of a model of format version 1.
    pub fingerprint: u32,
    /// Whether outliers were blanked.
    pub clean: bool,
    /// The share of the rows that was held out.
    pub validation: f64,
    /// The runs or files that were fitted. Version 1 lacks them.
    #[serde(default)]
    pub known: Vec<Known>,
    /// Whether the velocities were left out, as derived from the positions.
    #[serde(default)]
    pub has_derived_velocities: bool,
    /// What the inputs do between rows.
    #[serde(default)]
    pub hold: Hold,
    /// The inputs that act late.
    #[serde(default)]
    pub delays: Vec<InputDelay>,
    /// The noise. Formats before version 4 lack it, and so do fits by Adam.
    #[serde(default)]
    pub noise: Option<FittedNoise>,
    /// What those formats have in its place: how far the zero of each output wanders. Empty if none does.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub drift: Vec<f64>,
    /// The laws that the data would allow too.
    #[serde(default)]
    pub rivals: Rivals,
    /// What the law conserves. Formats before version 4 lack it.
    #[serde(default)]
    pub invariants: Invariants,
    /// What they, and the range of speeds, add to the errors of the modes.
    #[serde(default)]
    pub mode_spreads: ModeSpreads,
    /// ln L of the fitted rows, less Schwarz's price of the parameters.
    #[serde(default)]
    pub log_evidence: Option<f64>,
    /// The fixed pivot of tracked points.
    #[serde(default)]
    pub pivot: Option<[f64; 2]>,
    /// How the columns were chosen.
    pub columns: StoredColumns,
    /// The verdict.
    pub summary: Summary,
}

/// A learned energy function, with its friction if it has any.
#[derive(Debug, Clone)]
pub struct General {
    /// All that its file holds.
    pub saved: Saved<Record>,
    /// Whether each parameter of a run has been given a value.
    has_parameters: bool,
}

impl General {
    /// The model of a fit, with the equations in its summary.
    pub fn new(saved: Saved<Record>) -> Self {
        let mut general = Self::of(saved);
        general.saved.record.invariants = general.find_invariants();
        let Saved {
            model,
            calibration,
            precision,
            ..
        } = &general.saved;
        let modes = general.modes();
        let mut text = equations::equations(model, *calibration, precision.as_ref(), &modes);
        if modes.is_empty() {
            let poles = crate::analysis::poles_at_rest(&general);
            if poles.iter().any(|pole| pole.real > 0.0) && !general.inputs().is_empty() {
                text += &format!(
                    "The rest within the data is unstable. {}",
                    crate::pole_lines(&poles)
                );
            }
        } else if general.has_nonviscous_friction() {
            text += "A mode counts dry friction and drag as viscous, so it is not the model's Jacobian; `linearize` gives that.\n";
        }
        for [gap, restitution] in model.impacts(true) {
            text += &format!(
                "The motion rebounds where {gap} = 0, with the restitution {restitution}.\n"
            );
        }
        text += &general.delay_lines();
        text += general.saved.record.invariants.lines();
        text += &general.saved.record.rivals.lines();
        text += &general.noise().lines(model.coordinates());
        general.saved.record.summary.equations = text;
        general
    }

    /// The model in a file.
    pub fn read(container: Container) -> Result<Self, hamfit_model::Error> {
        let saved: Saved<Record> = Saved::from_container(container)?;
        let width = saved.model.coordinates().width();
        if saved
            .record
            .noise
            .as_ref()
            .is_some_and(|noise| !noise.suits(width))
        {
            return Err(hamfit_model::damaged(
                "its noise does not match its outputs",
            ));
        }
        Ok(Self::of(saved))
    }

    fn of(saved: Saved<Record>) -> Self {
        Self {
            has_parameters: saved.model.coordinates().signals.parameters.is_empty(),
            saved,
        }
    }

    /// Whether some of its states are positions, so that it has an energy.
    fn has_energy(&self) -> bool {
        self.saved.model.coordinates().d() > 0
    }

    /// The names of the parameters of a run.
    fn parameters(&self) -> &[String] {
        &self.saved.model.coordinates().signals.parameters
    }

    /// The names of the inputs.
    fn inputs(&self) -> &[String] {
        &self.saved.model.coordinates().signals.inputs
    }

    /// A copy that has had a `change`.
    fn changed(&self, change: impl FnOnce(&mut Self)) -> Option<Box<dyn Fitted>> {
        let mut copy = self.clone();
        change(&mut copy);
        Some(Box::new(copy))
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
}
