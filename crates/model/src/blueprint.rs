//! What kind of model is wanted, and all that fixes its structure.

use hamfit_core::MAX_DIM;
use serde::{Deserialize, Serialize};

use crate::{Dictionary, Error, Scaling};

/// The user's coordinates and what is known about them.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Coordinates {
    /// The positions, then the momenta or velocities.
    pub names: Vec<String>,
    /// Present if the second half of a state is velocities v. Then dqᵢ/dt = `rates[i]` vᵢ.
    pub rates: Option<Vec<f64>>,
    /// For each position that is an angle, one full turn.
    pub periods: Vec<Option<f64>>,
    /// The dimension of space, if the positions are those of particles.
    pub particles: Option<usize>,
}

impl Coordinates {
    /// `q1, q2, .., p1, p2, ..`, with nothing known.
    pub fn canonical(d: usize) -> Self {
        let names = ["q", "p"].iter().flat_map(|kind| (1..=d).map(move |i| format!("{kind}{i}"))).collect();
        Self { names, rates: None, periods: vec![None; d], particles: None }
    }

    /// The number of positions.
    pub fn d(&self) -> usize {
        self.periods.len()
    }

    /// The positions that are angles, each with the radians in one of its units.
    pub(crate) fn angles(&self) -> Vec<(usize, f64)> {
        self.periods
            .iter()
            .enumerate()
            .filter_map(|(i, period)| Some((i, std::f64::consts::TAU / (*period)?)))
            .collect()
    }

    /// The distances between particles and from each to the origin, as the first positions of their ends.
    pub(crate) fn distances(&self) -> Vec<(usize, Option<usize>)> {
        let Some(space) = self.particles else { return Vec::new() };
        let firsts = || (0..self.d()).step_by(space);
        let pairs = firsts().flat_map(|a| firsts().filter(move |&b| b > a).map(move |b| (a, Some(b))));
        pairs.chain(firsts().map(|a| (a, None))).collect()
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        let d = self.d();
        let usable = |x: &f64| x.is_finite() && *x != 0.0;
        let problem = if d == 0 || self.names.len() != 2 * d {
            "a state needs as many momenta or velocities as positions, and at least one".to_owned()
        } else if 2 * d > MAX_DIM {
            format!("{} dimensions are more than the limit of {MAX_DIM}", 2 * d)
        } else if !self.periods.iter().flatten().all(usable)
            || self.rates.as_ref().is_some_and(|rates| rates.len() != d || !rates.iter().all(usable))
        {
            "periods and velocity factors must be finite and not zero".to_owned()
        } else {
            match self.particles {
                Some(space) if !(2..=3).contains(&space) => format!("--particles must be 2 or 3, not {space}"),
                Some(space) if !d.is_multiple_of(space) => {
                    format!("--particles {space} needs {space} positions for each particle, but there are {d}")
                }
                Some(space) if d / space > 20 => "--particles is limited to 20 particles".to_owned(),
                Some(_) if !self.angles().is_empty() => {
                    "the positions of particles are not angles; give --particles or --angles, not both".to_owned()
                }
                _ => return Ok(()),
            }
        };
        Err(Error::Design(problem))
    }
}

/// The form of the energy.
#[derive(Debug, Clone, PartialEq)]
pub enum Family {
    /// Networks with these hidden widths.
    Network(Vec<usize>),
    /// A sum of terms.
    Formula(Dictionary),
}

/// A request for a model.
#[derive(Debug, Clone, PartialEq)]
pub struct Design {
    /// The coordinates.
    pub coordinates: Coordinates,
    /// The form of the energy.
    pub family: Family,
    /// Whether friction is learned too.
    pub damping: bool,
    /// The size of the initial output weights, relative to the scale of the energy.
    pub output_gain: f64,
    /// The seed of the initial weights.
    pub seed: u64,
}

/// One term of a formula. Its coefficient is `unit` times its parameter, so that every parameter
/// is of order one.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct ScaledTerm {
    /// The expression, with the state written y0, y1, ..
    pub(crate) text: String,
    pub(crate) unit: f64,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Form {
    Network { hidden: Vec<usize> },
    Formula { terms: Vec<ScaledTerm> },
}

/// A model, less its parameters. It is stored in the model file, so its meaning must not change.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Blueprint {
    pub(crate) coordinates: Coordinates,
    pub(crate) scaling: Scaling,
    pub(crate) form: Form,
    pub(crate) damping: bool,
}
