//! What the columns of a state mean.

use serde::{Deserialize, Serialize};

/// The user's coordinates and what is known about them. They are stored in the model file.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Coordinates {
    /// The positions, then as many momenta or velocities, then any states without inertia.
    pub names: Vec<String>,
    /// Present if velocities v follow the positions. Then dqᵢ/dt = `rates[i]` vᵢ.
    pub rates: Option<Vec<f64>>,
    /// For each position that is an angle, one full turn.
    pub periods: Vec<Option<f64>>,
    /// The dimension of space, if the positions are those of particles.
    pub particles: Option<usize>,
    /// What the motion depends on beside the state.
    #[serde(default)]
    pub signals: Signals,
    /// The measured columns that are no coordinates, but follow from them.
    #[serde(default)]
    pub sensors: Vec<String>,
}

/// Known functions of time. Where they are wanted, their values follow those of a state, in this order.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Signals {
    /// Those that are constant within a run.
    pub parameters: Vec<String>,
    /// Those that drive the system.
    pub inputs: Vec<String>,
    /// Whether the time itself is one.
    pub has_time: bool,
}

impl Signals {
    /// The name of each.
    pub fn names(&self) -> Vec<String> {
        let time = self.has_time.then(|| "t".to_owned());
        self.parameters
            .iter()
            .chain(&self.inputs)
            .cloned()
            .chain(time)
            .collect()
    }

    /// How many there are.
    #[inline]
    pub fn count(&self) -> usize {
        self.parameters.len() + self.inputs.len() + usize::from(self.has_time)
    }

    /// Whether any changes within a run.
    pub fn is_driven(&self) -> bool {
        self.count() > self.parameters.len()
    }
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
            signals: Signals::default(),
            sensors: Vec::new(),
        }
    }

    /// States without inertia, under these `names`.
    pub fn first_order(names: &[&str]) -> Self {
        Self {
            names: names.iter().map(|&name| name.to_owned()).collect(),
            ..Self::canonical(0)
        }
    }

    /// The dimension of the state.
    #[inline]
    pub fn dim(&self) -> usize {
        self.names.len()
    }

    /// The number of positions.
    pub fn d(&self) -> usize {
        self.periods.len()
    }

    /// The places of the states without inertia, which are neither positions nor their momenta or velocities.
    pub fn first_order_states(&self) -> std::ops::Range<usize> {
        2 * self.d()..self.dim()
    }

    /// Whether the state is only positions and their momenta or velocities.
    pub fn is_mechanical(&self) -> bool {
        self.first_order_states().is_empty()
    }

    /// The names of the state, then of the signals.
    pub fn variables(&self) -> Vec<String> {
        [self.names.clone(), self.signals.names()].concat()
    }

    /// The name of output `i`. The outputs of a model are its state, then its sensors.
    pub fn output(&self, i: usize) -> &str {
        self.names
            .get(i)
            .unwrap_or_else(|| &self.sensors[i - self.names.len()])
    }

    /// The number of outputs.
    #[inline]
    pub fn width(&self) -> usize {
        self.names.len() + self.sensors.len()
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
