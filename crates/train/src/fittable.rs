//! What an optimiser asks of a model beyond its motion.

use hamfit_core::{Dynamics, States};
use hamfit_model::{Grown, Growth, Layout, Model, RandomFeatures, Role, Traits};

/// A model whose parameters can be fitted. The defaults suit a few free constants.
pub trait Fittable: Dynamics + Clone + Send {
    /// The same model with other parameters.
    fn with_parameters(&self, parameters: &[f64]) -> Self;

    /// How its family is fitted.
    fn traits(&self) -> &'static Traits {
        &Traits::FORMULA
    }

    /// What parameter `j` is. That decides its prior.
    fn role(&self, _j: usize) -> Role {
        Role::Plain
    }

    /// The least and the greatest value of parameter `j`.
    fn bounds(&self, _j: usize) -> [f64; 2] {
        [f64::NEG_INFINITY, f64::INFINITY]
    }

    /// Whether parameter `j` is held in the first iterations, since it could imitate the others.
    fn is_held_at_first(&self, _j: usize) -> bool {
        false
    }

    /// The parameter to hold still, where the motion leaves an overall scale free.
    fn gauge(&self) -> Option<usize> {
        None
    }

    /// The parameters that are masses which no law can do without.
    fn leading_masses(&self) -> Vec<usize> {
        Vec::new()
    }

    /// Gives that scale its conventional value.
    fn fix_gauge(&mut self) {}

    /// The same motion on the scale that an input sets, if one does. `sample` holds states of the data.
    fn scaled_by_input(&self, _sample: &States) -> Option<Self> {
        None
    }

    /// Whether the flow is linear in the output layers of its networks.
    fn has_linear_readout(&self) -> bool {
        false
    }

    /// Its parameters with each network's first layer times `sharpness`, and those that can then be solved for.
    fn random_features(&self, _sharpness: f64) -> RandomFeatures {
        RandomFeatures {
            parameters: self.parameters().to_vec(),
            is_linear: vec![true; self.parameters().len()],
        }
    }

    /// How its networks divide the work, if it has any.
    fn networks(&self) -> Option<&Layout> {
        None
    }

    /// The model with more neurons, if it can grow in that way.
    fn grown(&self, _growth: Growth, _seed: u64) -> Option<Grown<Self>> {
        None
    }

    /// Whether Adam on secants can give it a start, if its parameters are too many to be solved for.
    fn starts_by_adam(&self) -> bool {
        false
    }
}

/// Moves each of `parameters` within the bounds of `model`.
pub(crate) fn confine(model: &impl Fittable, parameters: &mut [f64]) {
    for (j, x) in parameters.iter_mut().enumerate() {
        let [least, most] = model.bounds(j);
        *x = x.clamp(least, most);
    }
}

impl Fittable for Model {
    fn with_parameters(&self, parameters: &[f64]) -> Self {
        self.with_parameters(parameters)
    }

    fn traits(&self) -> &'static Traits {
        self.traits()
    }

    fn role(&self, j: usize) -> Role {
        self.roles()[j]
    }

    fn bounds(&self, j: usize) -> [f64; 2] {
        self.bounds(j)
    }

    fn is_held_at_first(&self, j: usize) -> bool {
        self.varies_mass(j)
    }

    fn gauge(&self) -> Option<usize> {
        self.gauge()
    }

    fn leading_masses(&self) -> Vec<usize> {
        self.leading_masses()
    }

    fn fix_gauge(&mut self) {
        self.fix_gauge();
    }

    fn scaled_by_input(&self, sample: &States) -> Option<Self> {
        self.scaled_by_input(sample)
    }

    /// With velocities it is not.
    fn has_linear_readout(&self) -> bool {
        self.traits().has_readout && self.observation().is_none() && !self.is_written()
    }

    fn random_features(&self, sharpness: f64) -> RandomFeatures {
        self.random_features(sharpness)
    }

    fn networks(&self) -> Option<&Layout> {
        self.architecture().map(|(_, layout)| layout)
    }

    fn grown(&self, growth: Growth, seed: u64) -> Option<Grown> {
        self.grown(growth, seed)
    }

    fn starts_by_adam(&self) -> bool {
        self.has_linear_readout()
            && self.settings().is_empty()
            && self.coordinates().is_mechanical()
    }
}
