//! What the columns of a state mean.

use serde::{Deserialize, Serialize};

/// The user's coordinates and what is known about them. They are stored in the model file.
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

/// A position that is an angle.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Angle {
    /// Its place in the state.
    pub position: usize,
    /// The radians in one of its units.
    pub radians: f64,
}

/// A distance from a particle. Particles go by the place of their first position in the state.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Distance {
    /// The particle.
    pub from: usize,
    /// The other particle, or `None` for the origin.
    pub to: Option<usize>,
}

/// A `change` of a coordinate without whole turns, if it is an angle with this `turn`.
#[inline]
pub fn short_way(change: f64, turn: Option<f64>) -> f64 {
    turn.map_or(change, |turn| change - turn * (change / turn).round())
}

impl Coordinates {
    /// `q1, q2, .., p1, p2, ..`, with nothing known.
    pub fn canonical(d: usize) -> Self {
        let names = ["q", "p"]
            .iter()
            .flat_map(|kind| (1..=d).map(move |i| format!("{kind}{i}")))
            .collect();
        Self {
            names,
            rates: None,
            periods: vec![None; d],
            particles: None,
        }
    }

    /// The number of positions.
    pub fn d(&self) -> usize {
        self.periods.len()
    }

    /// One full turn of coordinate `i` of the state, if that is an angle.
    #[inline]
    pub fn turn(&self, i: usize) -> Option<f64> {
        self.periods.get(i).copied().flatten()
    }

    /// The positions that are angles.
    pub fn angles(&self) -> Vec<Angle> {
        let angle = |position: usize| {
            Some(Angle {
                position,
                radians: std::f64::consts::TAU / self.turn(position)?,
            })
        };
        (0..self.d()).filter_map(angle).collect()
    }

    /// The distances between particles, then from each to the origin.
    pub fn distances(&self) -> Vec<Distance> {
        let mut distances = Vec::new();
        let Some(space) = self.particles else {
            return distances;
        };
        for from in (0..self.d()).step_by(space) {
            for to in (from + space..self.d()).step_by(space) {
                distances.push(Distance { from, to: Some(to) });
            }
        }
        for from in (0..self.d()).step_by(space) {
            distances.push(Distance { from, to: None });
        }
        distances
    }
}
