//! A structure with values for its parameters.

use std::borrow::Cow;
use std::sync::Arc;

use hamfit_core::{ContactMap, Hamiltonian, ParameterSink, States, Trainable, VectorField};
use hamfit_expr::{Context, Expr, Map, Opaques, Order};
use hamfit_network::Network;

use crate::blueprint::{Blueprint, ForceKind, ForceTerm};
use crate::layout::Purpose;
use crate::structure::Structure;
use crate::structure::friction::LAWS;
use crate::structure::sticking::sticks;
use crate::{Backend, Coordinates, Role, Scaling, Traits};

/// The multiply-adds that take as long as one tanh, and as one interpreted instruction.
const TANH_COST: usize = 12;
const INSTRUCTION_COST: usize = 8;

/// A learnable Hamiltonian, with its friction if it has any.
///
/// It works in the user's units. *Canonical* states are (q, p). *Observed* states are those of the
/// data: the same, or (q, v). A state may be followed by its signals. If it is not, the model's settings count.
#[derive(Debug, Clone)]
pub struct Model {
    pub(crate) structure: Arc<Structure>,
    parameters: Vec<f64>,
    pub(crate) networks: Vec<Network>,
    pub(crate) backend: Backend,
    /// The signals of a state that comes without any.
    settings: Vec<f64>,
}

/// A network that is to be fitted by its output layer alone.
#[derive(Debug)]
pub struct RandomFeatures {
    /// The parameters.
    pub parameters: Vec<f64>,
    /// Those that the field depends on almost linearly: all but the hidden layers.
    pub is_linear: Vec<bool>,
}

/// A force of a model that is not zero.
pub(crate) struct ForcePart<'a> {
    pub(crate) parameter: usize,
    pub(crate) term: &'a ForceTerm,
    pub(crate) expr: &'a Expr,
}

/// One of a model's maps between states, with its derivatives.
#[derive(Clone, Copy)]
pub struct View<'a> {
    pub(crate) model: &'a Model,
    pub(crate) map: &'a Map,
}

impl Model {
    pub(crate) fn assemble(structure: Structure, parameters: &[f64]) -> Self {
        let structure = Arc::new(structure);
        let backend = Backend::default();
        let Blueprint {
            coordinates,
            scaling,
            ..
        } = &structure.blueprint;
        let mut settings: Vec<f64> = scaling
            .parameters
            .iter()
            .map(|[center, _]| *center)
            .collect();
        settings.resize(coordinates.signals.count(), 0.0);
        let mut model = Self {
            settings,
            structure,
            parameters: parameters.to_vec(),
            networks: Vec::new(),
            backend,
        };
        model.set_parameters(parameters);
        model
    }

    /// The flat parameters θ.
    pub fn parameters(&self) -> &[f64] {
        &self.parameters
    }

    /// Replaces θ.
    ///
    /// # Panics
    /// If the length differs.
    pub fn set_parameters(&mut self, parameters: &[f64]) {
        self.parameters.copy_from_slice(parameters);
        let mut rest = &parameters[self.structure.initial.len()..];
        self.networks.clear();
        for shape in &self.structure.shapes {
            self.networks
                .push(Network::new(shape, &rest[..shape.weight_count()]));
            rest = &rest[shape.weight_count()..];
        }
    }

    /// The same model with other parameters.
    pub fn with_parameters(&self, parameters: &[f64]) -> Self {
        let mut model = Self {
            networks: Vec::new(),
            parameters: parameters.to_vec(),
            structure: self.structure.clone(),
            settings: self.settings.clone(),
            ..*self
        };
        model.set_parameters(parameters);
        model
    }

    /// The same model, after this `change` of parameter `j`.
    pub fn nudged(&self, j: usize, change: f64) -> Self {
        let mut parameters = self.parameters.clone();
        parameters[j] += change;
        self.with_parameters(&parameters)
    }

    /// The signals of a state that comes without any: at first the mean parameters, no input and the time zero.
    pub fn settings(&self) -> &[f64] {
        &self.settings
    }

    /// The same, to change.
    pub fn settings_mut(&mut self) -> &mut [f64] {
        &mut self.settings
    }

    /// The least and the greatest value of parameter `j`.
    pub fn bounds(&self, j: usize) -> [f64; 2] {
        self.structure
            .bounds
            .get(j)
            .copied()
            .unwrap_or([f64::NEG_INFINITY, f64::INFINITY])
    }

    /// The forces of these `kinds`.
    pub(crate) fn force_parts(&self, kinds: &[ForceKind]) -> Vec<ForcePart<'_>> {
        let structure = &self.structure;
        let forces = structure.blueprint.forces.iter().zip(&structure.forces);
        let parts = (structure.first_force()..)
            .zip(forces)
            .map(|(parameter, (term, expr))| ForcePart {
                parameter,
                term,
                expr,
            });
        parts
            .filter(|part| {
                self.parameters()[part.parameter] != 0.0 && kinds.contains(&part.term.kind)
            })
            .collect()
    }

    /// The same model with its friction switched off.
    pub fn without_friction(&self) -> Self {
        let mut model = self
            .without_found_friction()
            .unwrap_or_else(|| self.clone());
        for (x, &role) in model.parameters.iter_mut().zip(self.roles()) {
            if role == Role::Friction {
                *x = 0.0;
            }
        }
        model
    }

    /// Whether some of its friction sticks.
    pub fn sticks(&self) -> bool {
        self.structure.forces.iter().any(sticks)
    }

    /// The same model without that friction, whatever its parameters become. `None` if it has none.
    pub fn without_sticking(&self) -> Option<Self> {
        let mut blueprint = self.sticks().then(|| self.structure.blueprint.clone())?;
        for (term, expr) in blueprint.forces.iter_mut().zip(&self.structure.forces) {
            if sticks(expr) {
                term.unit = 0.0;
            }
        }
        let mut model = Self::assemble(Structure::new(blueprint).ok()?, &self.parameters);
        model.settings.clone_from(&self.settings);
        Some(model)
    }

    /// The same model without the laws of friction that a search has added to the usual three, if it has any.
    pub fn without_found_friction(&self) -> Option<Self> {
        let parts = self.force_parts(&[ForceKind::Friction]);
        let mut kept = self.parameters.clone();
        for part in &parts {
            kept[part.parameter] = 0.0;
        }
        (!parts.is_empty()).then(|| self.with_parameters(&kept))
    }

    /// The same model with dry friction and drag replaced by the viscous friction that takes as much
    /// energy at `speed` times the typical one.
    pub fn with_viscous_friction(&self, speed: f64) -> Self {
        let mut parameters = self.parameters.clone();
        let friction: Vec<usize> = (0..self.structure.first_force())
            .filter(|&j| self.roles()[j] == Role::Friction)
            .collect();
        for contact in friction.chunks(LAWS.len()) {
            let mut viscous = 0.0;
            for (&j, law) in contact.iter().zip(LAWS) {
                viscous += law.viscous_equivalent(speed) * std::mem::take(&mut parameters[j]);
            }
            parameters[contact[0]] = viscous;
        }
        self.with_parameters(&parameters)
    }

    /// What each parameter is.
    pub fn roles(&self) -> &[Role] {
        &self.structure.roles
    }

    /// Whether parameter `j` makes the mass matrix depend on the positions.
    pub fn varies_mass(&self, j: usize) -> bool {
        let Structure {
            terms,
            first_mass_weight,
            ..
        } = &*self.structure;
        let d = self.coordinates().d();
        j >= *first_mass_weight
            || (self.coordinates().rates.is_some()
                && terms
                    .get(j)
                    .is_some_and(|term| term.uses(0..d) && term.uses(d..2 * d)))
    }

    /// The parameters with each network's first layer times `sharpness` and its output weights zero.
    pub fn random_features(&self, sharpness: f64) -> RandomFeatures {
        let mut parameters = self.parameters.clone();
        let mut linear = vec![true; self.parameters.len()];
        let mut start = self.structure.initial.len();
        for shape in &self.structure.shapes {
            for w in parameters[start..][shape.layers[0].matrix()].iter_mut() {
                *w *= sharpness;
            }
            parameters[start..][shape.output()].fill(0.0);
            linear[start..][..shape.output().start].fill(false);
            start += shape.weight_count();
        }
        RandomFeatures {
            parameters,
            is_linear: linear,
        }
    }

    /// Chooses what computes the networks' derivatives.
    pub fn set_backend(&mut self, backend: Backend) {
        self.backend = backend;
        // The kernels' tables are laid out for one instruction set.
        self.set_parameters(&self.parameters.clone());
    }

    /// The user's coordinates.
    pub fn coordinates(&self) -> &Coordinates {
        &self.structure.blueprint.coordinates
    }

    /// The typical sizes of the observed coordinates.
    pub fn scaling(&self) -> &Scaling {
        &self.structure.blueprint.scaling
    }

    /// Whether friction is part of the field.
    pub fn has_friction(&self) -> bool {
        self.structure.blueprint.damping
    }

    /// Whether a quartic in each position that is no angle is added to its network's potential.
    pub fn has_quartic(&self) -> bool {
        let coordinates = self.coordinates();
        self.structure.blueprint.has_backbone
            && coordinates.rates.is_some()
            && coordinates.angles().len() < coordinates.d()
    }

    /// How its family is fitted and reported.
    pub fn traits(&self) -> &'static Traits {
        self.structure.blueprint.form.traits()
    }

    /// The field (∂H/∂p, −∂H/∂q + friction).
    pub fn field(&self) -> View<'_> {
        View {
            model: self,
            map: &self.structure.field,
        }
    }

    /// The map from canonical to observed states, unless they are the same.
    pub fn observation(&self) -> Option<View<'_>> {
        self.structure.velocities.as_ref().map(|maps| View {
            model: self,
            map: &maps.observe,
        })
    }

    /// The map from canonical states to the outputs, which are the observed state and then the sensors, unless
    /// they are the same.
    pub fn readout(&self) -> Option<View<'_>> {
        let sensors = self
            .structure
            .readout
            .as_ref()
            .map(|map| View { model: self, map });
        sensors.or_else(|| self.observation())
    }

    /// The outputs at canonical states.
    pub fn outputs(&self, canonical: &States) -> States {
        match self.readout() {
            Some(readout) => self.apply(readout.map, canonical),
            None => canonical.leading(self.dim()),
        }
    }

    /// At canonical states, the power that the inputs supply and that which the other forces take.
    pub fn powers(&self, canonical: &States) -> States {
        self.apply(self.structure.powers(), canonical)
    }

    /// The map from observed to canonical states, unless they are the same.
    pub fn momenta(&self) -> Option<View<'_>> {
        self.structure.velocities.as_ref().map(|maps| View {
            model: self,
            map: &maps.momenta,
        })
    }

    /// Observed states from canonical ones. Signals stay behind them.
    pub fn observed(&self, canonical: &States) -> States {
        self.convert(self.observation(), canonical)
    }

    /// Canonical states from observed ones, likewise.
    pub fn canonical(&self, observed: &States) -> States {
        self.convert(self.momenta(), observed)
    }

    fn convert(&self, view: Option<View<'_>>, y: &States) -> States {
        match view {
            None => y.clone(),
            Some(view) if y.dim() == self.dim() => self.apply(view.map, y),
            Some(view) => self.apply(view.map, y).followed_by(&y.trailing(self.dim())),
        }
    }

    /// `y`, followed by the settings if it lacks its signals.
    #[inline]
    fn completed<'a>(&self, y: &'a States) -> Cow<'a, States> {
        if self.settings.is_empty() || y.dim() > self.dim() {
            return Cow::Borrowed(y);
        }
        Cow::Owned(
            y.followed_by(&States::from_fn(self.settings.len(), y.len(), |j, _| {
                self.settings[j]
            })),
        )
    }

    fn apply(&self, map: &Map, y: &States) -> States {
        let mut out = States::default();
        map.eval(self.context(), &self.completed(y), &mut out);
        out
    }

    /// The energy at observed states, with its derivative by each parameter.
    pub(crate) fn energy_with_slopes(&self, observed: &States) -> (States, States) {
        let map = self
            .structure
            .velocities
            .as_ref()
            .map_or(&self.structure.energy, |maps| &maps.energy);
        let mut slopes = States::zeros(self.parameters.len(), observed.len());
        let ones = States::from_fn(1, observed.len(), |_, _| 1.0);
        map.pull_back(
            self.context(),
            &self.completed(observed),
            &ones,
            ParameterSink::PerSample(slopes.as_mut_slice()),
        );
        (self.apply(map, observed), slopes)
    }

    /// The rough cost of the field at one state, in multiply-adds. Optimisers plan their work by
    /// it, since a plan by the clock would not give the same model twice.
    pub fn cost(&self) -> f64 {
        let layers = self.structure.shapes.iter().flat_map(|shape| &shape.layers);
        let networks: usize = layers
            .map(|layer| layer.outputs * (2 * layer.inputs + TANH_COST))
            .sum();
        (networks + INSTRUCTION_COST * self.structure.field.program().instruction_count()) as f64
    }

    /// The network, if H is one network of the bare coordinates and nothing else.
    pub fn plain_network(&self) -> Option<&Network> {
        let Coordinates {
            rates, particles, ..
        } = self.coordinates();
        let plain = rates.is_none()
            && particles.is_none()
            && self.coordinates().angles().is_empty()
            && !self.has_friction()
            && self.settings.is_empty()
            && !self.is_written()
            && self.coordinates().is_mechanical()
            && self.structure.purposes == [Purpose::Whole];
        self.networks.first().filter(|_| plain)
    }

    #[inline]
    pub(crate) fn context(&self) -> Context<'_> {
        let parameters = &self.parameters[..self.structure.initial.len()];
        Context {
            parameters,
            opaques: self,
            level: self.backend.level(),
        }
    }
}

impl Opaques for Model {
    fn count(&self) -> usize {
        self.networks.len()
    }

    fn weight_count(&self, index: usize) -> usize {
        self.networks[index].weights().len()
    }

    fn jet(&self, index: usize, order: Order, features: &[f64], stride: usize, out: &mut [f64]) {
        self.networks[index].jet(self.backend, order, features, stride, out);
    }

    fn pull_back(
        &self,
        index: usize,
        features: &[f64],
        seeds: &[f64],
        sink: &mut [f64],
        summed: bool,
    ) {
        self.networks[index].pull_back(self.backend, features, seeds, sink, summed);
    }
}

impl Hamiltonian for Model {
    fn dim(&self) -> usize {
        self.structure.scale.len()
    }

    fn value(&self, y: &States) -> Vec<f64> {
        self.apply(&self.structure.energy, y).row(0).to_vec()
    }

    fn gradient(&self, y: &States, out: &mut States) {
        self.structure
            .gradient
            .eval(self.context(), &self.completed(y), out);
    }

    fn hessian(&self, y: &States, out: &mut States) {
        self.structure
            .gradient
            .jacobian(self.context(), &self.completed(y), out);
    }

    fn scale(&self, i: usize) -> f64 {
        self.structure.scale[i]
    }
}

impl VectorField for View<'_> {
    fn dim(&self) -> usize {
        self.model.dim()
    }

    fn eval(&self, y: &States, out: &mut States) {
        self.map
            .eval(self.model.context(), &self.model.completed(y), out);
    }

    fn jacobian(&self, y: &States, out: &mut States) {
        self.map
            .jacobian(self.model.context(), &self.model.completed(y), out);
    }

    fn contacts(&self) -> usize {
        self.model.structure.contacts.len()
    }

    fn contact(&self, contact: usize, map: ContactMap) -> Option<Box<dyn Trainable + '_>> {
        self.model.contact(contact, map)
    }

    fn may_be_stiff(&self) -> bool {
        !self.model.coordinates().is_mechanical() || self.model.sticks()
    }

    fn scale(&self, i: usize) -> f64 {
        self.model.scale(i)
    }
}

impl Trainable for View<'_> {
    fn parameter_count(&self) -> usize {
        self.model.parameters.len()
    }

    fn pull_back(&self, y: &States, mu: &States, sink: ParameterSink<'_>) {
        self.map
            .pull_back(self.model.context(), &self.model.completed(y), mu, sink);
    }
}
