//! The masses and pair potentials of a model.

use crate::{Error, Measured, Model, PairValue};

impl Model {
    /// The masses, where they are constant: of each position, body or species. They are relative to the first, unless an
    /// input fixes the scale.
    pub fn masses(&self) -> Vec<Measured> {
        let Some(general) = self.general() else {
            return self
                .bodies()
                .map(|bodies| bodies.masses())
                .unwrap_or_default();
        };
        let model = &general.saved.model;
        let mut masses = Vec::new();
        for mass in model.masses(general.saved.precision.as_ref()) {
            let name = &self.columns()[mass.position];
            let body = name
                .strip_suffix("_x")
                .filter(|_| model.coordinates().particles.is_some());
            masses.push(Measured {
                name: body.unwrap_or(name).to_owned(),
                value: mass.value,
                standard_error: mass.standard_error,
            });
        }
        masses
    }

    /// The interaction of `first` and `second`, each a body or a species, at each of `distances`. The model's pairs must
    /// share their potentials.
    pub fn pair_potential(
        &self,
        first: &str,
        second: &str,
        distances: &[f64],
    ) -> Result<Vec<PairValue>, Error> {
        let bodies = self.bodies().ok_or_else(|| Error::usage("the model has no potential that pairs share; fit with --particles, and with `shared = true` in a config"))?;
        if let Some(distance) = distances.iter().find(|r| !(r.is_finite() && **r > 0.0)) {
            return Err(Error::usage(format!(
                "a distance is {distance}; give numbers above zero"
            )));
        }
        Ok(bodies.pair_values(bodies.find(first)?, bodies.find(second)?, distances))
    }
}
