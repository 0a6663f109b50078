//! The families of models. Each states here, as data, what the rest of hamfit needs to know of it.

/// The form of the energy.
#[derive(Debug, Clone, PartialEq)]
pub enum Family {
    /// Networks with these hidden widths.
    Network(Vec<usize>),
    /// A sum of terms.
    Formula(Dictionary),
}

/// What keeps a model from following the noise.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Restraint {
    /// Priors on its weights, and stopping when held-out forecasts get worse.
    Priors,
    /// Keeping few of its terms.
    FewTerms,
}

/// What fixes the zero of the energy and, given velocities, its scale.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Normalisation {
    /// H is reported as it is written, and one coefficient is held still in the fit.
    AsWritten,
    /// The fit leaves both free. H is reported with mean zero and mean inertia one over the data.
    OverData,
}

/// How a family is fitted and reported.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Traits {
    /// What keeps it from following the noise.
    pub restraint: Restraint,
    /// What fixes its zero and scale.
    pub normalisation: Normalisation,
    /// Whether it has an output layer, which can be solved for while the hidden layers stay random.
    pub has_readout: bool,
    /// A residual this small, relative to the spread, is as good as exact, unless the user says otherwise.
    pub exact_residual: f64,
    /// The most parameters for which JᵀJ is formed, unless the user asks for it.
    pub dense_parameters: usize,
}

impl Traits {
    pub(crate) const NETWORK: Self = Self {
        restraint: Restraint::Priors,
        normalisation: Normalisation::OverData,
        has_readout: true,
        // Each further digit takes as long as all before it.
        exact_residual: 5e-7,
        // With more, the limit on work allows too few iterations.
        dense_parameters: 2000,
    };

    /// Those of a few terms or constants.
    pub const FORMULA: Self = Self {
        restraint: Restraint::FewTerms,
        normalisation: Normalisation::AsWritten,
        has_readout: false,
        // Files seldom hold more digits.
        exact_residual: 1e-9,
        // Terms are chosen by it, and their errors come from it.
        dense_parameters: usize::MAX,
    };
}

/// Which terms a formula may use.
#[derive(Debug, Clone, PartialEq)]
pub struct Dictionary {
    /// Whether the built-in terms are offered. Plain kinetic terms always are, given velocities.
    pub built_in: bool,
    /// Whether they include the functions of the grammar.
    pub functions: bool,
    /// The highest degree of the monomials.
    pub degree: Option<usize>,
    /// The user's terms, in the names of the columns.
    pub extra: Vec<String>,
}

impl Default for Dictionary {
    fn default() -> Self {
        Self {
            built_in: true,
            functions: true,
            degree: None,
            extra: Vec::new(),
        }
    }
}
