//! The settings of a fit. They are also the keys of a config file.

mod check;

use std::collections::BTreeMap;
use std::io::Read;
use std::path::Path;

use hamfit_data::Dataset;
use serde::{Deserialize, Serialize};

use crate::{Columns, Constant, Delay, Error, Hold, Impact, Loss};

const MAX_CONFIG: u64 = 1 << 20;

/// The form of the energy.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum ModelKind {
    /// A neural network.
    #[default]
    Mlp,
    /// A few terms from a dictionary, each with its standard error.
    Formula,
}

/// What adjusts the parameters.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Optimizer {
    /// Gauss–Newton with Levenberg–Marquardt damping.
    GaussNewton,
    /// Adam on random windows.
    Adam,
}

/// What computes a network's derivatives.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Backend {
    /// SIMD kernels.
    #[default]
    Fused,
    /// Candle's tensor operations: far slower, and the reference for the kernels.
    Candle,
}

/// The dictionary of [`ModelKind::Formula`].
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct FormulaOptions {
    /// Further terms in the names of the columns, such as `exp(-q1^2)`.
    pub terms: Vec<String>,
    /// The highest degree of the monomials.
    pub degree: Option<usize>,
    /// Whether the built-in terms are offered too.
    pub built_in: bool,
    /// Whether terms that the data does not call for are dropped.
    pub select: bool,
    /// Whether the built-in terms include functions with constants inside them.
    pub functions: bool,
    /// Whether the search may add a wall, or a state that no column holds.
    pub states: bool,
    /// Whether a first-order law that conserves something has its constants tied, so that it does so exactly.
    pub conserve: bool,
}

impl Default for FormulaOptions {
    fn default() -> Self {
        Self {
            terms: Vec::new(),
            degree: None,
            built_in: true,
            select: true,
            functions: true,
            states: true,
            conserve: true,
        }
    }
}

/// A term of the potential between bodies, which is fitted in any case.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct PairTerm {
    /// An expression in the distance `r`.
    pub term: String,
    /// It acts between these bodies or species, or all if there are none, ..
    #[serde(default)]
    pub between: Vec<String>,
    /// .. and these, or all others if there are none.
    #[serde(default)]
    pub and: Vec<String>,
}

impl PairTerm {
    /// `term` between all pairs.
    pub fn new(term: &str) -> Self {
        Self {
            term: term.to_owned(),
            between: Vec::new(),
            and: Vec::new(),
        }
    }
}

/// The settings of a fit. Whatever is `None` is chosen from the data.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Options {
    /// The positions that are angles, by name or column number.
    pub angles: Vec<String>,
    /// Whether the angles are in degrees even though nothing in the file shows it.
    pub degrees: bool,
    /// For each velocity v, or once for all, the factor k in dq/dt = k v. Empty, it is found from the data.
    pub velocity_factors: Vec<f64>,
    /// Whether velocities are fitted even if they seem to be derived from the positions.
    pub trust_velocities: bool,
    /// Whether friction is learned too.
    pub damping: bool,
    /// Whether that friction may depend on position and direction. Unless it is given, it may in a formula and in
    /// a driven network.
    pub varying_friction: Option<bool>,
    /// What the inputs do between rows.
    pub hold: Option<Hold>,
    /// The names of positions that are not columns.
    pub coordinates: Vec<String>,
    /// The energy, in the names of the state, the parameters, the inputs, the time `t` and the constants. With
    /// [`ModelKind::Formula`], terms of the dictionary are added to it.
    pub energy: Option<String>,
    /// Whether a network is added to that energy. In a config, `model = "mlp"` says so too.
    pub add_network: bool,
    /// For a position, the force on it that does not come from the energy.
    pub forces: BTreeMap<String, String>,
    /// For a state without inertia, its rate of change. A state that is a column is measured, and any other is not.
    pub rates: BTreeMap<String, String>,
    /// For an input, the time by which it acts late. That of any other input is found from the data.
    pub delays: BTreeMap<String, Delay>,
    /// The contacts at which the motion rebounds.
    pub impacts: Vec<Impact>,
    /// For a column that is no coordinate, what it measures. See [`columns`](Self::columns).
    pub observe: BTreeMap<String, String>,
    /// The named numbers in `energy`, `forces`, `rates`, `delays`, `impacts` and `observe`.
    pub constants: BTreeMap<String, Constant>,
    /// The dimension of space, if the positions are those of particles.
    pub particles: Option<usize>,
    /// Whether all pairs of them share one potential. Unless it is given, the data decide.
    pub shared: Option<bool>,
    /// The user's own terms of that potential.
    pub pair_terms: Vec<PairTerm>,
    /// The distance beyond which they do not interact.
    pub cutoff: Option<f64>,
    /// The length of a periodic box along each axis, or once for all. Zero leaves an axis open. In a config it is `box`.
    #[serde(rename = "box")]
    pub periodic_box: Vec<f64>,
    /// The form of the energy.
    pub model: ModelKind,
    /// The widths of the hidden layers.
    pub hidden: Option<Vec<usize>>,
    /// Whether Gauss–Newton splits a network of one hidden layer into pieces, where the data show that H is a sum.
    pub structure: bool,
    /// One of [`integrators::names`](crate::integrators::names).
    pub integrator: Option<String>,
    /// The optimiser.
    pub optimizer: Option<Optimizer>,
    /// The most epochs of Adam or iterations of Gauss–Newton, in place of the limit on work. In a search for
    /// terms it limits the fit of each law.
    pub epochs: Option<usize>,
    /// A factor on the limit on work.
    pub effort: f64,
    /// The residual, relative to the data's spread, at which Gauss–Newton has done enough. Unless it is given, it is
    /// 5e-7 for a network and 1e-9 for a formula.
    pub tolerance: Option<f64>,
    /// The intervals between rows in one window.
    pub window: Option<usize>,
    /// The integrator's steps in one interval.
    pub substeps: Option<usize>,
    /// The corrections τ of an implicit step, in place of iterating to a tolerance.
    pub iterations: Option<usize>,
    /// The share of the data that is held out.
    pub validation: f64,
    /// Whether outliers, gross residuals and stretches at rest are looked for and left out.
    pub clean: bool,
    /// What computes a network's derivatives.
    pub backend: Backend,
    /// The number of threads. It does not change the result.
    pub threads: Option<usize>,
    /// The seed of all random choices.
    pub seed: u64,
    /// For Adam: the windows in a minibatch.
    pub batch: usize,
    /// For Adam: the initial learning rate.
    pub learning_rate: f64,
    /// For Adam: the epochs without progress after which the rate is halved.
    pub patience: usize,
    /// For Adam on data with momenta: the loss.
    pub loss: Loss,
    /// For Adam: whether residuals are relative to the data's motion, or in the data's own units.
    pub scaled_loss: bool,
    /// For Adam: the windows that an epoch draws from each trajectory, if not as many as cover it.
    pub windows_per_trajectory: Option<usize>,
    /// For Adam: whether an implicit step starts from the observed next state.
    pub from_observed: bool,
    /// The dictionary of a formula.
    pub formula: FormulaOptions,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            angles: Vec::new(),
            degrees: false,
            velocity_factors: Vec::new(),
            trust_velocities: false,
            damping: false,
            varying_friction: None,
            hold: None,
            coordinates: Vec::new(),
            energy: None,
            add_network: false,
            forces: BTreeMap::new(),
            rates: BTreeMap::new(),
            delays: BTreeMap::new(),
            impacts: Vec::new(),
            observe: BTreeMap::new(),
            constants: BTreeMap::new(),
            particles: None,
            shared: None,
            pair_terms: Vec::new(),
            cutoff: None,
            periodic_box: Vec::new(),
            model: ModelKind::default(),
            hidden: None,
            structure: true,
            integrator: None,
            optimizer: None,
            epochs: None,
            effort: 1.0,
            tolerance: None,
            window: None,
            substeps: None,
            iterations: None,
            validation: 0.15,
            clean: true,
            backend: Backend::default(),
            threads: None,
            seed: 0,
            batch: 512,
            learning_rate: 1e-2,
            patience: 10,
            loss: Loss::default(),
            scaled_loss: true,
            windows_per_trajectory: None,
            from_observed: false,
            formula: FormulaOptions::default(),
        }
    }
}

impl Options {
    /// Reads a TOML file whose keys are the names of the fields.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, Error> {
        let name = path.as_ref().display();
        let mut bytes = Vec::new();
        let read = std::fs::File::open(&path)
            .and_then(|file| file.take(MAX_CONFIG + 1).read_to_end(&mut bytes));
        if read.map_err(|cause| Error::file(hamfit_data::Error::unreadable(&name, &cause)))? as u64
            > MAX_CONFIG
        {
            return Err(Error::file(format!(
                "{name}: a config is limited to {MAX_CONFIG} bytes; is this the data file?"
            )));
        }
        let text = hamfit_data::decode_all(&bytes).replace('\u{a0}', " ");
        let mut options: Self = toml::from_str(&text).map_err(|error| {
            let before = error
                .span()
                .and_then(|span| text.get(..span.start))
                .unwrap_or("");
            let line = before.matches('\n').count();
            let source: String = text
                .lines()
                .nth(line)
                .unwrap_or("")
                .trim()
                .chars()
                .take(80)
                .collect();
            Error::file(format!(
                "{name}, line {}, `{source}`: {}; correct or remove it",
                line + 1,
                error.message().replace("field", "key")
            ))
        })?;
        let names_model = text
            .parse::<toml::Table>()
            .is_ok_and(|table| table.contains_key("model"));
        options.add_network |= names_model && options.model == ModelKind::Mlp;
        options.check().map_err(|error| error.within(name))?;
        Ok(options)
    }

    /// These options, with the keys of the JSON `object` in the place of their own. Its keys are those of a config.
    #[doc(hidden)]
    pub fn with_json(&self, object: &str) -> Result<Self, Error> {
        let given: serde_json::Map<String, serde_json::Value> =
            serde_json::from_str(object).map_err(Error::usage)?;
        let mut all = serde_json::to_value(self).map_err(Error::usage)?;
        let mut options = self.clone();
        // One at a time, so that an error can name its key.
        for (key, value) in &given {
            all[key] = value.clone();
            options = serde_json::from_value(all.clone()).map_err(|error| {
                Error::usage(format!(
                    "`{key}`: {}",
                    error.to_string().replace("field", "key")
                ))
            })?;
        }
        options.add_network |= given.contains_key("model") && options.model == ModelKind::Mlp;
        options.check()?;
        Ok(options)
    }

    /// `columns`, with the bodies and with those that the written model observes. Read the data with them.
    pub fn columns(&self, mut columns: Columns) -> Columns {
        columns.particles = self.particles.or(columns.particles);
        let is_new = |name: &&String| {
            ![&columns.q, &columns.v, &columns.a, &columns.x]
                .iter()
                .any(|given| given.contains(name))
        };
        columns.observed = self.observe.keys().filter(is_new).cloned().collect();
        if [
            &columns.q,
            &columns.v,
            &columns.a,
            &columns.x,
            &columns.swing,
            &columns.observed,
        ]
        .iter()
        .all(|given| given.is_empty())
        {
            columns.q.clone_from(&self.coordinates);
            if self.energy.is_none() && self.forces.is_empty() && columns.q.is_empty() {
                columns.x = self.rates.keys().cloned().collect();
            }
        }
        columns
    }

    /// These options as they hold for `dataset`. Written rates beside positions leave the energy to be learned.
    pub(crate) fn for_data(&self, dataset: &Dataset) -> Result<Self, Error> {
        let has_positions =
            dataset.positions + dataset.seconds + dataset.columns.a.len() + self.coordinates.len()
                > 0;
        let is_mechanical = dataset.columns.x.is_empty() && self.rates.is_empty();
        if !is_mechanical && self.optimizer == Some(Optimizer::Adam) {
            return Err(Error::usage(
                "Adam fits only positions and momenta; leave out --optimizer adam, or --x and `rates`",
            ));
        }
        if !has_positions && self.damping {
            tracing::warn!(
                "--damping has no effect on states without inertia: their rates hold any decay"
            );
        }
        let needs_network = has_positions && self.energy.is_none() && !self.rates.is_empty();
        Ok(Self {
            add_network: self.add_network || needs_network,
            damping: self.damping && has_positions,
            ..self.clone()
        })
    }

    /// Whether the energy is a network, or has one added.
    pub(crate) fn has_network(&self) -> bool {
        self.model == ModelKind::Mlp
            && ((self.energy.is_none() && self.rates.is_empty()) || self.add_network)
    }

    /// Whether the parts of a formula or a written model are searched for, which needs no held-out data.
    pub(crate) fn searches(&self) -> bool {
        !self.has_network() && self.formula.select && self.optimizer != Some(Optimizer::Adam)
    }

    /// All written expressions.
    pub(crate) fn expressions(&self) -> impl Iterator<Item = &String> {
        self.energy
            .iter()
            .chain(self.forces.values())
            .chain(self.rates.values())
            .chain(self.observe.values())
            .chain(
                self.impacts
                    .iter()
                    .flat_map(|impact| [&impact.gap, &impact.restitution]),
            )
    }
}
