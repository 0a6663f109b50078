//! What kind of model is wanted, and all that fixes its structure.

use hamfit_core::Coordinates;
use serde::{Deserialize, Serialize};

use crate::{Constant, Equations, Family, Layout, Scaling, Traits};

/// A request for a model.
#[derive(Debug, Clone, PartialEq)]
pub struct Design {
    /// The coordinates.
    pub coordinates: Coordinates,
    /// The form of the energy.
    pub family: Family,
    /// The further networks, if that is a network.
    pub layout: Layout,
    /// Whether friction is learned too.
    pub damping: bool,
    /// Whether that friction may depend on position and direction.
    pub varying_friction: bool,
    /// Whether a network comes with forces that do no work. A formula is always offered them.
    pub gyroscopic: bool,
    /// What the user has written of the model.
    pub equations: Equations,
    /// The size of the initial output weights, relative to the scale of the energy.
    pub output_gain: f64,
    /// The seed of the initial weights.
    pub seed: u64,
}

impl Design {
    /// A model of `family` with nothing written and no friction.
    pub fn new(coordinates: Coordinates, family: Family) -> Self {
        Self {
            coordinates,
            family,
            layout: Layout::default(),
            damping: false,
            varying_friction: false,
            gyroscopic: false,
            equations: Equations::default(),
            output_gain: 1.0,
            seed: 0,
        }
    }
}

/// One term of a formula. Its coefficient is `unit` times its parameter, so that every parameter
/// is of order one.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct ScaledTerm {
    /// The expression, with the state written y0, y1, ..
    pub(crate) text: String,
    pub(crate) unit: f64,
    /// Whether its coordinates are measured from the formula's origins.
    #[serde(default)]
    pub(crate) is_shifted: bool,
    /// The constants inside it. They are the variables that follow the signals.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) inner: Vec<Constant>,
}

/// A fitted origin. It lies at `anchor` plus its parameter times the coordinate's spread.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Origin {
    pub(crate) coordinate: usize,
    pub(crate) anchor: f64,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Form {
    Network {
        /// The widths of the network that sees everything. Empty if there are only pieces.
        hidden: Vec<usize>,
        #[serde(default)]
        layout: Layout,
    },
    Formula {
        terms: Vec<ScaledTerm>,
        #[serde(default)]
        origins: Vec<Origin>,
    },
}

impl Form {
    /// The terms of a formula. A network has none.
    pub(crate) fn terms(&self) -> &[ScaledTerm] {
        match self {
            Self::Formula { terms, .. } => terms,
            Self::Network { .. } => &[],
        }
    }

    /// Its fitted origins, likewise.
    pub(crate) fn origins(&self) -> &[Origin] {
        match self {
            Self::Formula { origins, .. } => origins,
            Self::Network { .. } => &[],
        }
    }

    pub(crate) fn traits(&self) -> &'static Traits {
        match self {
            Self::Network { .. } => &Traits::NETWORK,
            Self::Formula { .. } => &Traits::FORMULA,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum ForceKind {
    /// An input times a constant.
    Gain,
    /// Any other push: one that varies, or a constant one.
    Push,
    /// One that only takes energy away.
    Friction,
    /// One that only supplies it, with no input behind it.
    Feed,
    /// A term A(q)·dq/dt of the Lagrangian. Its force does no work.
    Gyroscopic,
    /// A term of the rate of change of a state without inertia.
    Rate,
}

impl ForceKind {
    /// The factor on its coefficient.
    pub(crate) fn sign(self) -> f64 {
        if self == Self::Friction { -1.0 } else { 1.0 }
    }

    /// Whether its coefficient must not be negative.
    pub(crate) fn is_one_sided(self) -> bool {
        matches!(self, Self::Friction | Self::Feed)
    }
}

/// One force. It is part of the model file's format.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct ForceTerm {
    /// The expression, with y0, y1, .. for the positions, their rates and the signals.
    pub(crate) text: String,
    /// Its coefficient is this times its parameter.
    pub(crate) unit: f64,
    /// The position that it acts on, or the state whose rate it is a part of.
    pub(crate) position: usize,
    pub(crate) kind: ForceKind,
    /// The position that feels the opposite force, if any does.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) against: Option<usize>,
    /// As in a [`ScaledTerm`].
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) inner: Vec<Constant>,
}

/// A model, less its parameters. It is stored in the model file, so its meaning must not change.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Blueprint {
    pub(crate) coordinates: Coordinates,
    pub(crate) scaling: Scaling,
    pub(crate) form: Form,
    pub(crate) damping: bool,
    /// Whether the parameters of dry friction and drag are idle, which saves working those laws out.
    #[serde(default)]
    pub(crate) is_only_viscous: bool,
    #[serde(default)]
    pub(crate) equations: Equations,
    /// The pushes of the inputs, and friction that depends on position or direction.
    #[serde(default)]
    pub(crate) forces: Vec<ForceTerm>,
    /// Whether powers of each position are added to a network's potential, to carry it beyond the data.
    #[serde(default)]
    pub(crate) has_backbone: bool,
    /// Which of the forces is the input itself, and so fixes the scale of the energy.
    #[serde(default)]
    pub(crate) unit_force: Option<usize>,
}

impl Blueprint {
    /// The blueprint of `design` with this `form`, and no forces yet.
    pub(crate) fn new(design: &Design, scaling: Scaling, form: Form) -> Self {
        Self {
            coordinates: design.coordinates.clone(),
            scaling,
            form,
            damping: design.damping,
            is_only_viscous: false,
            equations: design.equations.clone(),
            forces: Vec::new(),
            has_backbone: false,
            unit_force: None,
        }
    }

    /// The constants inside its terms, then those inside its forces.
    pub(crate) fn inner_constants(&self) -> impl Iterator<Item = &Constant> {
        let of_terms = self.form.terms().iter().flat_map(|term| &term.inner);
        of_terms.chain(self.forces.iter().flat_map(|force| &force.inner))
    }
}
