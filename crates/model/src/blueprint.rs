//! What kind of model is wanted, and all that fixes its structure.

use hamfit_core::{Coordinates, MAX_DIM};
use hamfit_expr::Expr;
use serde::{Deserialize, Serialize};

use crate::forces::ForceTerm;
use crate::{Equations, Error, Family, Layout, Scaling, Traits};

/// The most terms in a formula, and the most particles. The work of a fit grows with the square of
/// the first, and the terms with the square of the second.
const MAX_TERMS: usize = 2000;
const MAX_PARTICLES: usize = 20;

pub(crate) fn check_term_count(terms: usize) -> Result<(), Error> {
    if (1..=MAX_TERMS).contains(&terms) {
        return Ok(());
    }
    Err(Error::Design(format!(
        "a formula takes 1 to {MAX_TERMS} terms, not {terms}; change formula.degree or \
         formula.terms in the config"
    )))
}

pub(crate) fn check_coordinates(coordinates: &Coordinates) -> Result<(), Error> {
    let Coordinates {
        names,
        rates,
        periods,
        particles,
        ..
    } = coordinates;
    let d = coordinates.d();
    let usable = |x: &f64| x.is_finite() && *x != 0.0;
    let has_usable_rates = rates
        .as_ref()
        .is_none_or(|rates| rates.len() == d && rates.iter().all(usable));
    let problem = if d == 0 || names.len() != 2 * d {
        "a state needs as many momenta or velocities as positions, and at least one".to_owned()
    } else if 2 * d > MAX_DIM {
        format!("{} dimensions are more than the limit of {MAX_DIM}", 2 * d)
    } else if !periods.iter().flatten().all(usable) || !has_usable_rates {
        "periods and velocity factors must be finite and not zero".to_owned()
    } else {
        match *particles {
            Some(space) if !(2..=3).contains(&space) => {
                format!("--particles must be 2 or 3, not {space}")
            }
            Some(space) if !d.is_multiple_of(space) => {
                format!(
                    "--particles {space} needs {space} positions for each particle, but there are {d}"
                )
            }
            Some(space) if d / space > MAX_PARTICLES => {
                format!("--particles is limited to {MAX_PARTICLES} particles")
            }
            Some(_) if !coordinates.angles().is_empty() => {
                "the positions of particles are not angles; give --particles or --angles, not both"
                    .to_owned()
            }
            _ => return Ok(()),
        }
    };
    Err(Error::Design(problem))
}

/// Reads a term in which the coordinates go by `names`.
pub(crate) fn parse_term(text: &str, names: &[String]) -> Result<Expr, Error> {
    /// The characters of a term that an error repeats.
    const SHOWN: usize = 120;
    Expr::parse(text, names).map_err(|error| Error::Term {
        term: text.chars().take(SHOWN).collect(),
        problem: error.to_string(),
    })
}

/// The names of the coordinates in a model file.
pub(crate) fn stored_names(dim: usize) -> Vec<String> {
    (0..dim).map(|i| format!("y{i}")).collect()
}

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
}
