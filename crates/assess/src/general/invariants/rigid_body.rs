//! Recognises Euler's equations of a free rigid body, in any axes.
//!
//! In its principal axes dω₁/dt = a₁ ω₂ ω₃, with I₁ a₁ = I₂ − I₃, and so on in turn. Twice the energy, Σ Iᵢ ωᵢ², and the square
//! angular momentum, Σ Iᵢ² ωᵢ², are conserved. So the axes are the eigenvectors of any conserved quadratic form.

use faer::Mat;
use hamfit_core::significant;

use super::{Candidate, LOOSEST, Sum};
use crate::{Fitted, General};

/// Weights for a sum of two forms, in which no two eigenvalues are equal but by accident.
const WEIGHTS: [f64; 2] = [1.0, 0.618];

pub(super) struct RigidBody {
    /// The principal moments over the least of them, in rising order, each with its axis.
    principal: Vec<(f64, [f64; 3])>,
}

/// The body whose invariants these `sums` are, if `general` obeys Euler's equations in radians.
pub(super) fn recognise(general: &General, sums: &[Sum]) -> Option<RigidBody> {
    if general.has_energy() || general.columns().len() != 3 || sums.len() != 2 {
        return None;
    }
    let mut form = Mat::<f64>::zeros(3, 3);
    for (sum, weight) in sums.iter().zip(WEIGHTS) {
        for &(c, candidate) in sum {
            if let Candidate::Product(a, b) = candidate {
                form[(a, b)] += weight * c / 2.0;
                form[(b, a)] += weight * c / 2.0;
            }
        }
    }
    let (_, vectors) = hamfit_solve::symmetric_eigenvectors(&form)?;
    let mut axes = [0, 1, 2].map(|k| [0, 1, 2].map(|i| vectors[(i, k)]));
    let [u, v, _] = axes;
    axes[2] = [0, 1, 2].map(|i| u[(i + 1) % 3] * v[(i + 2) % 3] - u[(i + 2) % 3] * v[(i + 1) % 3]);
    let size = general.saved.model.scaling().spread[0];
    let a = [0, 1, 2].map(|k| {
        let rate = |first: f64, second: f64| {
            let omega = [0, 1, 2]
                .map(|i| size * (first * axes[(k + 1) % 3][i] + second * axes[(k + 2) % 3][i]));
            hamfit_solve::dot(&general.rates(&omega), &axes[k])
        };
        (rate(1.0, 1.0) - rate(1.0, -1.0) - rate(-1.0, 1.0) + rate(-1.0, -1.0))
            / (4.0 * size * size)
    });
    // With I₃ = 1, the first two equations give the other moments, and the third is a check.
    let first = (1.0 - a[1]) / (1.0 + a[0] * a[1]);
    let moments = [first, 1.0 + a[0] * first, 1.0];
    let least = moments.into_iter().fold(f64::INFINITY, f64::min);
    let is_body = least > 0.0
        && (a[2] - (moments[0] - moments[1])).abs()
            < LOOSEST * a.iter().map(|a| a.abs()).sum::<f64>();
    let mut principal: Vec<(f64, [f64; 3])> = moments
        .iter()
        .map(|moment| moment / least)
        .zip(axes)
        .collect();
    principal.sort_by(|a, b| a.0.total_cmp(&b.0));
    is_body.then_some(RigidBody { principal })
}

impl RigidBody {
    /// Twice the energy, and the square angular momentum.
    pub(super) fn invariants(&self) -> Vec<Sum> {
        let form = |power: i32| {
            let pairs = (0..3).flat_map(|a| (a..3).map(move |b| (a, b)));
            let entry = |(a, b): (usize, usize)| {
                let sum: f64 = self
                    .principal
                    .iter()
                    .map(|(moment, axis)| moment.powi(power) * axis[a] * axis[b])
                    .sum();
                (
                    if a == b { sum } else { 2.0 * sum },
                    Candidate::Product(a, b),
                )
            };
            pairs
                .map(entry)
                .filter(|(c, _)| c.abs() > super::ROUNDING)
                .collect()
        };
        vec![form(1), form(2)]
    }

    pub(super) fn lines(&self, digits: usize) -> String {
        let mut text = "These are twice the energy and the square angular momentum of a rigid body. Its principal moments, over the least:\n".to_owned();
        for (moment, axis) in &self.principal {
            let longest = axis.iter().fold(
                0.0,
                |most: f64, &x| if x.abs() > most.abs() { x } else { most },
            );
            let [x, y, z] = axis.map(|x| x * longest.signum() + 0.0);
            text += &format!(
                "  {} about ({x:.3}, {y:.3}, {z:.3})\n",
                significant(*moment, digits)
            );
        }
        text
    }
}
