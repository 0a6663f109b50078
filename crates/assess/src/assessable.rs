//! What the diagnoses and the figures ask of a model beyond its motion.

use hamfit_core::{Dynamics, States};
use hamfit_model::{Coverage, FittedConstant, Mass, Model, Precision, Restraint};

/// What a model is made of, and how much of it the user gave. The default is a flow that was written out in full.
#[derive(Debug, Clone, Copy)]
pub struct Composition {
    /// Whether it is a few terms or constants, and no network.
    pub is_law: bool,
    /// The terms of its formula.
    pub terms: usize,
    /// Whether the user wrote some of it.
    pub is_written: bool,
    /// Whether the user wrote its energy or, if it has no positions, its rates.
    pub has_written_law: bool,
    /// Whether the user wrote forces.
    pub has_written_forces: bool,
    /// Whether it was allowed friction.
    pub has_friction: bool,
    /// Whether some of that friction is not zero.
    pub is_damped: bool,
    /// Whether something may feed its motion: an input, the time, a force of its own or a state without inertia.
    pub may_be_fed: bool,
}

impl Default for Composition {
    fn default() -> Self {
        Self {
            is_law: true,
            terms: 0,
            is_written: true,
            has_written_law: true,
            has_written_forces: true,
            has_friction: false,
            is_damped: false,
            may_be_fed: true,
        }
    }
}

/// A model whose faults can be looked for. With the defaults it gets each diagnosis that needs only its motion.
pub trait Assessable: Dynamics {
    /// What it is made of.
    fn composition(&self) -> Composition {
        Composition::default()
    }

    /// Its law in a line.
    fn outline(&self) -> String {
        format!("one with the parameters {:.3?}", self.parameters())
    }

    /// The error that this `precision` leaves in its law at the observed `states`, as a share of the law's variation there.
    fn shape_error(&self, _precision: &Precision, _states: &States) -> Option<f64> {
        None
    }

    /// Its masses, where they are constant.
    fn masses(&self, _precision: &Precision) -> Vec<Mass> {
        Vec::new()
    }

    /// The constants that the user named.
    fn named_constants(&self, _precision: Option<&Precision>) -> Vec<FittedConstant> {
        Vec::new()
    }

    /// Those, and the constants inside its terms.
    fn constants(&self, precision: Option<&Precision>) -> Vec<FittedConstant> {
        self.named_constants(precision)
    }

    /// The groups of named constants that this `precision` does not separate.
    fn open_constants(&self, _precision: &Precision) -> Vec<Vec<String>> {
        Vec::new()
    }

    /// Whether it is known to have no stable swing about a rest within `coverage`.
    fn lacks_modes(&self, _coverage: &Coverage) -> bool {
        false
    }

    /// At the states `x`, the power that the inputs supply and that which the other forces take, if it can tell them apart.
    fn powers(&self, _x: &States) -> Option<States> {
        None
    }
}

impl Assessable for Model {
    fn composition(&self) -> Composition {
        let equations = self.equations();
        let is_first_order = self.coordinates().d() == 0;
        Composition {
            is_law: self.traits().restraint == Restraint::FewTerms,
            terms: self.term_count(),
            is_written: self.is_written(),
            has_written_law: equations.has_energy() || (is_first_order && equations.has_rates()),
            has_written_forces: self.has_written_forces(),
            has_friction: self.has_friction(),
            is_damped: !self.friction(1.0, None).is_empty(),
            may_be_fed: self.coordinates().signals.is_driven()
                || self.has_written_forces()
                || self.is_self_excited()
                || !self.coordinates().is_mechanical(),
        }
    }

    fn outline(&self) -> String {
        self.outline()
    }

    fn shape_error(&self, precision: &Precision, states: &States) -> Option<f64> {
        Some(self.shape_error(precision, states))
    }

    fn masses(&self, precision: &Precision) -> Vec<Mass> {
        self.masses(Some(precision))
    }

    fn named_constants(&self, precision: Option<&Precision>) -> Vec<FittedConstant> {
        self.named_constants(precision)
    }

    fn constants(&self, precision: Option<&Precision>) -> Vec<FittedConstant> {
        self.constants(precision)
    }

    fn open_constants(&self, precision: &Precision) -> Vec<Vec<String>> {
        self.open_constants(precision)
    }

    fn lacks_modes(&self, coverage: &Coverage) -> bool {
        crate::modes::modes(self, None, coverage, None).is_empty()
    }

    fn powers(&self, x: &States) -> Option<States> {
        Some(self.powers(x))
    }
}
