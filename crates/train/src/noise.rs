//! What stands between a model and its measurements.
//!
//! dx = f(x, u; θ) dt + G q dW      a random force on each momentum, or on each state that is no position
//! db = d dW′,  b(0) ~ N(0, z²)     the zero of each sensor, which is off from the start and wanders
//! y = h(x, u; θ) + b + e           with e ~ N(0, σ² + κ² h²)
//!
//! G is scaled so that q is the change of the measured velocity in unit time. It then does not depend on the masses.

use std::ops::{Index, IndexMut};

use hamfit_core::Dynamics;
use serde::{Deserialize, Serialize};

/// A kind of noise.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Source {
    /// σ.
    Sensor,
    /// κ.
    Proportional,
    /// q.
    Force,
    /// d.
    Drift,
    /// z.
    Zero,
}

impl Source {
    pub(crate) const ALL: [Self; 5] = [
        Self::Sensor,
        Self::Proportional,
        Self::Force,
        Self::Drift,
        Self::Zero,
    ];
    /// Those that a fit has only if the evidence calls for them.
    pub(crate) const OPTIONAL: [Self; 4] =
        [Self::Zero, Self::Drift, Self::Proportional, Self::Force];
}

/// The size of each kind of noise, for each output. It is part of the model file's format.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Noise {
    /// σ, the white noise of a sensor.
    pub sensor: Vec<f64>,
    /// κ, that which grows with the value, as a share of it.
    pub proportional: Vec<f64>,
    /// q, the random force.
    pub force: Vec<f64>,
    /// d, how far a sensor's zero wanders in unit time.
    pub drift: Vec<f64>,
    /// z, how far it is off when a window begins.
    pub zero: Vec<f64>,
    /// The typical miss of the next row, which all of those cause together.
    pub residual: Vec<f64>,
}

impl Index<Source> for Noise {
    type Output = [f64];

    fn index(&self, source: Source) -> &[f64] {
        match source {
            Source::Sensor => &self.sensor,
            Source::Proportional => &self.proportional,
            Source::Force => &self.force,
            Source::Drift => &self.drift,
            Source::Zero => &self.zero,
        }
    }
}

impl IndexMut<Source> for Noise {
    fn index_mut(&mut self, source: Source) -> &mut [f64] {
        match source {
            Source::Sensor => &mut self.sensor,
            Source::Proportional => &mut self.proportional,
            Source::Force => &mut self.force,
            Source::Drift => &mut self.drift,
            Source::Zero => &mut self.zero,
        }
    }
}

impl Noise {
    /// White noise of the sensors alone.
    pub fn white(sensor: &[f64]) -> Self {
        let none = vec![0.0; sensor.len()];
        Self {
            sensor: sensor.to_vec(),
            proportional: none.clone(),
            force: none.clone(),
            drift: none.clone(),
            zero: none,
            residual: sensor.to_vec(),
        }
    }

    /// The number of outputs.
    pub fn width(&self) -> usize {
        self.sensor.len()
    }

    /// Whether it is that of `width` outputs, with sizes that a filter can use.
    pub fn suits(&self, width: usize) -> bool {
        let are_sound = |sizes: &[f64]| {
            sizes.len() == width && sizes.iter().all(|size| size.is_finite() && *size >= 0.0)
        };
        Source::ALL.iter().all(|&source| are_sound(&self[source]))
            && are_sound(&self.residual)
            && self.sensor.iter().chain(&self.residual).all(|&x| x > 0.0)
    }

    /// Whether some output has noise from `source`.
    pub fn has(&self, source: Source) -> bool {
        self[source].iter().any(|&size| size > 0.0)
    }

    /// Whether it is white noise of the sensors alone.
    pub fn is_white(&self) -> bool {
        !Source::OPTIONAL.iter().any(|&source| self.has(source))
    }

    /// Whether it has a kind of noise that `other` lacks.
    pub fn has_more_than(&self, other: &Self) -> bool {
        Source::OPTIONAL
            .iter()
            .any(|&source| self.has(source) && !other.has(source))
    }

    /// Whether a sensor's zero may be off.
    pub fn has_zeros(&self) -> bool {
        self.has(Source::Drift) || self.has(Source::Zero)
    }

    /// The same without `source`.
    pub fn without(&self, source: Source) -> Self {
        let mut rest = self.clone();
        rest[source].fill(0.0);
        rest
    }

    /// The largest residual, relative to these `spreads`.
    pub fn relative(&self, spreads: &[f64]) -> f64 {
        let relative = (0..self.width()).map(|i| self.residual[i] / spreads[i]);
        relative.fold(0.0, f64::max)
    }

    /// The same, with a force that lets a filter keep up with the measurements of any model that is roughly right: it
    /// moves the state by a residual in one `time_scale`.
    pub fn guiding(&self, model: &dyn Dynamics, time_scale: f64) -> Self {
        let spreads = model.spreads();
        let coordinates = model.coordinates();
        let rate = self.relative(spreads) / time_scale.sqrt();
        let mut guiding = self.clone();
        for j in coordinates.d()..coordinates.dim() {
            guiding.force[j] = guiding.force[j].max(rate * spreads[j]);
        }
        guiding
    }

    /// The variance of a measurement of output `i` that should be `value`.
    pub fn variance(&self, i: usize, value: f64) -> f64 {
        self.sensor[i].powi(2) + (self.proportional[i] * value).powi(2)
    }
}

/// The kinds that it has, for logs.
impl std::fmt::Display for Noise {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        for source in Source::ALL.into_iter().filter(|&source| self.has(source)) {
            let sizes: Vec<String> = self[source]
                .iter()
                .map(|size| format!("{size:.1e}"))
                .collect();
            write!(f, "{source:?} [{}] ", sizes.join(", "))?;
        }
        Ok(())
    }
}
