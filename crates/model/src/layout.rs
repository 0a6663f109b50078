//! How a model's networks divide the work among them.

use serde::{Deserialize, Serialize};

use crate::{Coordinates, Error, LogScale};

/// The networks of a model, beside the one that sees everything.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Layout {
    /// Summands of H, or of V with velocities, that each see a few coordinates.
    pub pieces: Vec<Piece>,
    /// The form of the mass matrix, if there are velocities.
    pub masses: Masses,
}

/// A network with one hidden layer.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Piece {
    /// What it sees.
    pub variables: Vec<Variable>,
    /// How it sees the length of the vector of those variables, if it sees nothing else of them.
    pub length: Option<LogScale>,
    /// Its neurons.
    pub width: usize,
}

/// A coordinate, or its distance from another.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Variable {
    /// The coordinate.
    pub coordinate: usize,
    /// What it is measured from, if not from its centre.
    pub reference: Option<Reference>,
}

/// A coordinate that another is measured from.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Reference {
    /// The coordinate.
    pub coordinate: usize,
    /// The mean of the difference, unless it is one of angles.
    pub center: f64,
    /// Its spread, likewise.
    pub spread: f64,
}

/// The mass matrix M = L Lᵀ of a model with networks.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Masses {
    /// Entries of L vary with all positions, as far as their number allows.
    #[default]
    General,
    /// L is a constant diagonal.
    Diagonal,
    /// L is constant.
    Constant,
    /// M = L Lᵀ + U(q) with a constant L, as in a chain of links. Uᵢᵢ sees all positions, and Uᵢⱼ only qᵢ and qⱼ,
    /// or their difference if both are angles. Each is a network of this width.
    Linked(usize),
}

impl Masses {
    /// The least linked masses.
    pub const LINKED: Self = Self::Linked(2);
}

/// What a network stands for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// The summand of the energy that sees everything.
    Whole,
    Piece(usize),
    /// An entry of L or of U.
    Mass(usize, usize),
    /// The rate of change of a state without inertia.
    Rate(usize),
}

impl Variable {
    /// The coordinate itself.
    pub fn plain(coordinate: usize) -> Self {
        Self {
            coordinate,
            reference: None,
        }
    }

    fn name(&self, names: &[String]) -> String {
        match self.reference {
            Some(reference) => format!(
                "{} − {}",
                names[self.coordinate], names[reference.coordinate]
            ),
            None => names[self.coordinate].clone(),
        }
    }
}

impl Piece {
    /// Its variables, in brackets, and in bars if it sees only their length.
    pub fn name(&self, coordinates: &Coordinates) -> String {
        let names: Vec<String> = self
            .variables
            .iter()
            .map(|variable| variable.name(&coordinates.names))
            .collect();
        let list = names.join(", ");
        if self.length.is_some() {
            format!("|({list})|")
        } else {
            format!("({list})")
        }
    }
}

impl Layout {
    pub(crate) fn check(&self, coordinates: &Coordinates) -> Result<(), Error> {
        let seen = coordinates.d() * if coordinates.rates.is_some() { 1 } else { 2 };
        let is_usable = |variable: &Variable| {
            let has_reference = variable.reference.is_none_or(|reference| {
                reference.coordinate < seen
                    && coordinates.turn(reference.coordinate).is_some()
                        == coordinates.turn(variable.coordinate).is_some()
                    && reference.spread.is_normal()
            });
            variable.coordinate < seen && has_reference
        };
        let is_whole = |piece: &Piece| {
            !piece.variables.is_empty()
                && piece.variables.iter().all(is_usable)
                && piece.length.is_none_or(LogScale::is_usable)
        };
        if self.pieces.iter().all(is_whole)
            && (coordinates.particles.is_none() || *self == Self::default())
        {
            Ok(())
        } else {
            Err(Error::Design(
                "a piece of the energy belongs to no coordinate".to_owned(),
            ))
        }
    }
}
