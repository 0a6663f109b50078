//! The Kalman filter of one coordinate of one body: a position x and its velocity v.
//!
//! The law moves the estimate. Its errors are taken to move as in free flight, under a random force q dW:
//!
//! P ← M P Mᵀ + q² (t³/3, t²/2; t²/2, t),   M = (1, t; 0, 1).
//!
//! So no coordinate needs another's errors. That holds while the filter forgets within a time scale.

use hamfit_train::Noise;

use crate::Frames;

/// A value that was not measured is at first uncertain by this many times what one frame leaves open.
const DIFFUSE: f64 = 1e3;
/// The frames after which a filter has forgotten its start.
const STEADY: usize = 100;

/// P.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Covariance([[f64; 2]; 2]);

/// What a measurement does to the estimate.
pub(crate) struct Update {
    /// s, the variance of its innovation.
    pub(crate) variance: f64,
    /// The changes of x and v for a unit of that.
    pub(crate) gains: [f64; 2],
}

impl Covariance {
    /// That in a first frame, where the estimates of x and v are what was measured, if they `are_known`. Frames are this `interval`
    /// apart.
    pub(crate) fn first(noise: &Noise, are_known: [bool; 2], interval: f64) -> Self {
        let open = (noise.sensor[0] / interval).hypot(noise.force[1] * interval.sqrt());
        let diffuse = [DIFFUSE * open * interval, DIFFUSE * open];
        let [x, v] = [0, 1].map(|k| {
            if are_known[k] {
                noise.sensor[k]
            } else {
                diffuse[k]
            }
        });
        Self([[x * x, 0.0], [0.0, v * v]])
    }

    /// That after `count` rows like those of `frames`.
    pub(crate) fn after(count: usize, noise: &Noise, frames: &Frames) -> Self {
        let interval = frames.interval();
        let mut covariance = Self::first(noise, [true, frames.has_velocities], interval);
        for _ in 1..count {
            covariance.predict(interval, noise);
            for k in 0..1 + usize::from(frames.has_velocities) {
                covariance.measure(k, noise, 1.0);
            }
        }
        covariance
    }

    /// The standard errors of x and v.
    pub(crate) fn deviations(&self) -> [f64; 2] {
        [0, 1].map(|k| self.0[k][k].max(0.0).sqrt())
    }

    /// Moves on by the time `t`.
    pub(crate) fn predict(&mut self, t: f64, noise: &Noise) {
        let [[xx, xv], [_, vv]] = self.0;
        let growth = noise.force[1].powi(2) * t;
        let mixed = xv + t * vv + growth * t / 2.0;
        self.0 = [
            [xx + t * (2.0 * xv + t * vv) + growth * t * t / 3.0, mixed],
            [mixed, vv + growth],
        ];
    }

    /// Takes in a measurement of x or of v, which have the places `k`. An outlier gets a `trust` below one.
    pub(crate) fn measure(&mut self, k: usize, noise: &Noise, trust: f64) -> Update {
        let column = self.0[k];
        let variance = column[k].max(0.0) + noise.sensor[k].powi(2);
        let gains = column.map(|entry| trust * trust * entry / variance);
        for i in 0..2 {
            for j in 0..2 {
                self.0[i][j] -= gains[i] * column[j];
            }
        }
        Update { variance, gains }
    }
}

/// The noise of a group with these `sensors` and this random `force`. Its residuals are the innovations in `frames`.
pub(crate) fn noise(sensors: [f64; 2], force: f64, frames: &Frames) -> Noise {
    let mut noise = Noise::white(&sensors);
    noise.force[1] = force;
    let mut covariance = Covariance::after(STEADY, &noise, frames);
    covariance.predict(frames.interval(), &noise);
    for k in 0..2 {
        noise.residual[k] = covariance.measure(k, &noise, 1.0).variance.sqrt();
    }
    noise
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The second differences of integrated Brownian motion are a moving average, whose root is √3 − 2.
    #[test]
    fn exact_positions_leave_the_innovations_of_a_moving_average() {
        let mut noise = Noise::white(&[1e-9, 1.0]);
        noise.force[1] = 3.0;
        let t: f64 = 0.25;
        let mut covariance = Covariance::first(&noise, [true, false], t);
        let mut last = 0.0;
        for _ in 0..30 {
            covariance.predict(t, &noise);
            last = covariance.measure(0, &noise, 1.0).variance;
        }
        let expected = 9.0 * t.powi(3) * (2.0 + 3f64.sqrt()) / 6.0;
        assert!((last / expected - 1.0).abs() < 1e-9, "{last} {expected}");
    }
}
