//! Masses and pair potentials, with their errors.

use crate::{Error, Model};

/// A named value from a fit.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Measured {
    /// What it belongs to.
    pub name: String,
    /// Its value.
    pub value: f64,
    /// Its standard error, if the data determine it. It is zero for the value that sets the unit.
    pub standard_error: Option<f64>,
}

/// The interaction of two bodies at one distance.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct PairValue {
    /// Their potential energy.
    pub energy: f64,
    /// Its standard error.
    pub energy_error: f64,
    /// The force between them. A positive one repels.
    pub force: f64,
    /// Its standard error.
    pub force_error: f64,
}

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
