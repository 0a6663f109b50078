//! A fitted model, of any kind.

use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use hamfit_assess::{Bodies, Fitted, General};
use hamfit_core::{Hamiltonian, Stop};
use hamfit_model::Container;
use hamfit_pairs::System;

use crate::seal::sealed;
use crate::{
    Columns, Data, Error, FittedConstant, Followed, Following, Format, Measured, Mode, PairValue,
    Summary, Term,
};

/// The most bytes in a model file: ten times those of the largest model.
pub(crate) const MAX_FILE: u64 = 1 << 30;

/// A learned energy function, with its friction if it has any.
#[derive(Debug, Clone)]
pub struct Model {
    fitted: Arc<dyn Fitted>,
}

impl Model {
    pub(crate) fn new(fitted: Arc<dyn Fitted>) -> Self {
        Self { fitted }
    }

    pub(crate) fn fitted(&self) -> &dyn Fitted {
        &*self.fitted
    }

    /// The model that has `changed`, or this one if it had nothing to change.
    fn or_same(&self, changed: Option<Box<dyn Fitted>>) -> Self {
        changed.map_or_else(|| self.clone(), |fitted| Self::new(fitted.into()))
    }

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
        file.take(MAX_FILE)
            .read_to_end(&mut bytes)
            .map_err(unreadable)?;
        Self::from_bytes(&bytes).map_err(|error| error.within(name))
    }

    /// Reads the bytes of a model file.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Error> {
        let container = Container::read(bytes).map_err(Error::file)?;
        if System::is_in(&container) {
            let (system, history) = System::read(container).map_err(Error::file)?;
            return Ok(Self::new(Arc::new(Bodies::new(system, history))));
        }
        let general = General::read(container).map_err(Error::file)?;
        Ok(Self::new(Arc::new(general)))
    }

    /// The bytes of the model file.
    pub fn to_bytes(&self) -> Result<Vec<u8>, Error> {
        self.fitted().to_bytes()
    }

    /// The names of the coordinates of a state: the positions, then the momenta or velocities, then any states without inertia. A
    /// velocity that was not measured is named after its position, with `_dot` added.
    pub fn columns(&self) -> &[String] {
        self.fitted().columns()
    }

    /// Whether it has an energy function. A model whose states are all without inertia has none.
    pub fn has_energy(&self) -> bool {
        self.fitted().coordinates().d() > 0
    }

    /// `start`, followed by zeros if it leaves out the states without inertia that no column holds.
    pub(crate) fn whole_state(&self, start: &[f64]) -> Vec<f64> {
        let hidden = self.fitted().hidden_states();
        let mut state = start.to_vec();
        if start.len() + hidden == self.columns().len() {
            state.resize(self.columns().len(), 0.0);
        }
        state
    }

    /// The names of the parameters of a run. They need values, from [`at`](Self::at), before a state can be evaluated.
    pub fn parameters(&self) -> &[String] {
        &self.fitted().coordinates().signals.parameters
    }

    /// The names of the inputs. They are zero unless [`at`](Self::at) or [`follow`](Self::follow) gives them.
    pub fn inputs(&self) -> &[String] {
        &self.fitted().coordinates().signals.inputs
    }

    /// The names of the parameters, then of the inputs, then `t` if the model holds the time.
    pub fn signals(&self) -> Vec<String> {
        self.fitted().coordinates().signals.names()
    }

    /// The same model, with a value for each parameter. Inputs and the time may be given too.
    pub fn at(&self, values: &[(impl AsRef<str>, f64)]) -> Result<Self, Error> {
        let signals = self.signals();
        let mut settings = Vec::new();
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
            settings.push((j, *value));
        }
        Ok(self.or_same(self.fitted().with_signals(&settings)))
    }

    /// The named constants of a written model, and then those inside the terms of a formula.
    pub fn constants(&self) -> Vec<FittedConstant> {
        self.fitted().constants()
    }

    /// The time by which each input acts late, if it does.
    pub fn delays(&self) -> Vec<Measured> {
        self.fitted().delays()
    }

    /// The quantities that the law conserves, as expressions in the columns. An energy that is no sum of terms is called `H`.
    pub fn invariants(&self) -> &[String] {
        self.fitted().invariants()
    }

    /// The masses, where they are constant: of each position, body or species. They are relative to the first, unless an
    /// input fixes the scale.
    pub fn masses(&self) -> Vec<Measured> {
        self.fitted().masses()
    }

    /// The interaction of `first` and `second`, each a body or a species, at each of `distances`. The model's pairs must
    /// share their potentials.
    pub fn pair_potential(
        &self,
        first: &str,
        second: &str,
        distances: &[f64],
    ) -> Result<Vec<PairValue>, Error> {
        if let Some(distance) = distances.iter().find(|r| !(r.is_finite() && **r > 0.0)) {
            return Err(Error::usage(format!(
                "a distance is {distance}; give numbers above zero"
            )));
        }
        self.fitted().pair_values([first, second], distances)
    }

    /// The result of the fit as one JSON object, as `hamfit show --json` prints it.
    pub fn to_json(&self) -> String {
        hamfit_assess::to_json(self.fitted())
    }

    /// How the fitted file's columns were chosen, for reading more files like it.
    pub fn data_columns(&self) -> Columns {
        self.fitted().data_columns()
    }

    /// How to read a file that is to be [followed](Self::follow): as the fit's file was read, and about the same pivot.
    pub fn follow_columns(&self) -> Columns {
        self.fitted().follow_columns()
    }

    /// How the fit went.
    pub fn summary(&self) -> &Summary {
        self.fitted().summary()
    }

    /// The terms of a formula. A network has none. Those of a potential that pairs share are written in `r`, unless the
    /// positions of up to 20 bodies were named one by one.
    pub fn terms(&self) -> Vec<Term> {
        self.fitted().terms()
    }

    /// The small swings about the lowest stable rest within the data, slowest first. Orbits have none, and nor do
    /// bodies in a box or more than 20 that share their potential. Parameters that were not given are at their mean.
    pub fn modes(&self) -> Vec<Mode> {
        self.fitted().modes()
    }

    /// The same model with its friction switched off.
    pub fn without_damping(&self) -> Self {
        self.or_same(self.fitted().without_friction())
    }

    /// The same model without the backward-error correction: the H that the training integrator
    /// saw, which for the midpoint rule is off by a term in h².
    pub fn without_correction(&self) -> Self {
        self.or_same(self.fitted().without_correction())
    }

    /// The learned H of positions and canonical momenta, for use with any
    /// [integrator](crate::integrators). It has no friction and no correction.
    pub fn hamiltonian(&self) -> &dyn Hamiltonian {
        self.fitted().hamiltonian()
    }

    /// The time in which the motion changes much: about a sixth of a period.
    pub fn time_scale(&self) -> f64 {
        self.fitted().time_scale()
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
        let settings = self.fitted().settings();
        state.len() == self.columns().len() && self.fitted().covers(&[state, settings].concat())
    }

    /// The names of the state, of the sensors, of the parameters and inputs, and last `H` if it [has one](Self::has_energy).
    pub fn followed_columns(&self) -> Vec<String> {
        self.fitted().followed_columns()
    }

    /// For each run of `data`, fits the initial state to the first `lead` rows, and from there runs freely under the
    /// run's inputs and parameters. No later measurement is used. There is one result for each row.
    /// If the fit saw a sensor's zero wander, that zero is fitted with the state, and added to the results.
    pub fn follow(&self, data: &Data, lead: Option<usize>) -> Result<Vec<Followed>, Error> {
        let mut following = Following::default();
        following.lead = lead;
        self.follow_with(data, following)
    }

    /// The same with standard errors, or with each row estimated from all measurements.
    pub fn follow_with(&self, data: &Data, following: Following) -> Result<Vec<Followed>, Error> {
        self.follow_until(data, following, Stop::never())
    }

    /// For the Python package alone: the same, or an error once `stop` is overdue.
    #[doc(hidden)]
    pub fn follow_until(
        &self,
        data: &Data,
        following: Following,
        stop: &Stop<'_>,
    ) -> Result<Vec<Followed>, Error> {
        self.fitted().follow(&data.dataset, following, stop)
    }

    /// One self-contained HTML page that sets the model against `data`.
    ///
    /// It forecasts what the fit never saw: the test stretches of the runs that were fitted, and any other
    /// run throughout.
    pub fn report(&self, data: &Data) -> Result<String, Error> {
        hamfit_report::report(self.fitted(), &data.dataset)
    }

    /// The model as source code.
    pub fn export(&self, format: Format) -> Result<String, Error> {
        if format == Format::Fmu {
            return Err(Error::usage("an FMU is no text; ask for its bytes"));
        }
        let source = self.fitted().export(format)?;
        Ok(match format {
            Format::Latex => source,
            Format::C => sealed(source, "//"),
            Format::Matlab => sealed(source, "%"),
            _ => sealed(source, "#"),
        })
    }
}
