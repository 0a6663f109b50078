//! An explicit method for a separable H = T(p) + V(q): kicks p ← p − bᵢ h ∇V and drifts q ← q + aᵢ h ∇T, in turn.

use std::ops::Range;

use hamfit_core::{Integrator, Part, Properties, Stages, States, StepError, VectorField};

/// The first half of the weights b and a, less the middle ones, which make each sum one.
const KICKS: [f64; 5] = [
    0.041_464_998_518_262_4,
    0.198_128_671_918_067,
    -0.040_006_192_104_153_3,
    0.075_253_984_301_580_7,
    -0.011_511_387_420_687_9,
];
const DRIFTS: [f64; 5] = [
    0.123_229_775_946_271,
    0.290_553_797_799_558,
    -0.127_049_212_625_417,
    -0.246_331_761_062_075,
    0.357_208_872_795_928,
];
const STAGES: usize = 2 * DRIFTS.len() + 1;

fn kick(stage: usize) -> f64 {
    let middle = || 0.5 - KICKS.iter().sum::<f64>();
    KICKS
        .get(stage.min(STAGES - stage))
        .copied()
        .unwrap_or_else(middle)
}

fn drift(stage: usize) -> f64 {
    let middle = || 1.0 - 2.0 * DRIFTS.iter().sum::<f64>();
    DRIFTS
        .get(stage.min(STAGES - 1 - stage))
        .copied()
        .unwrap_or_else(middle)
}

/// The parts of a step, in order, each with its weight.
fn sequence() -> impl Iterator<Item = (Part, f64)> {
    let stage = |n: usize| [(Part::Kick, kick(n)), (Part::Drift, drift(n))];
    let last = (Part::Kick, kick(STAGES));
    (0..STAGES).flat_map(stage).chain([last])
}

/// The rows of a state of `dim` entries that `part` changes.
fn rows_of(part: Part, dim: usize) -> Range<usize> {
    match part {
        Part::Drift => 0..dim / 2,
        Part::Kick => dim / 2..dim,
    }
}

/// `weight` h times the rows of `values` that `part` changes. The others are zero.
fn weighted_part(part: Part, weight: f64, h: &[f64], values: &States) -> States {
    let rows = rows_of(part, values.dim());
    States::from_fn(values.dim(), values.len(), |i, k| {
        if rows.contains(&i) {
            weight * h[k] * values.row(i)[k]
        } else {
            0.0
        }
    })
}

/// The symmetric Runge–Kutta–Nyström splitting SRKN₁₁ᵇ (Blanes and Moan, 2002).
///
/// It has order six where T is quadratic. Unless H is separable it is neither of that order nor symplectic, so
/// [`by_name`](crate::by_name) does not offer it.
#[derive(Debug, Clone, Copy, Default)]
pub struct Splitting;

impl Integrator for Splitting {
    fn properties(&self) -> Properties {
        let mut properties = Properties::new("a splitting of order six", 6);
        properties.symplectic = true;
        properties.symmetric = true;
        properties
    }

    fn step(
        &self,
        f: &dyn VectorField,
        h: &[f64],
        y: &mut States,
        stages: &mut Stages,
    ) -> Result<(), StepError> {
        stages.points.clear();
        let mut rate = States::default();
        for (part, weight) in sequence() {
            if !f.follow_part(part, weight, h, y) {
                stages.points.push(y.clone());
                f.eval(y, &mut rate);
                y.add_scaled(1.0, &weighted_part(part, weight, h, &rate));
            }
        }
        StepError::check_finite(y, h)
    }

    /// A part is y ← y + w h P f(y), where P picks its rows. So μ = w h P λ, and λ ← λ + Aᵀ μ.
    fn lift(
        &self,
        f: &dyn VectorField,
        h: &[f64],
        lambda: &mut States,
        stages: &mut Stages,
    ) -> Result<(), StepError> {
        let parts: Vec<(Part, f64)> = sequence().collect();
        if stages.points.len() != parts.len() {
            return Err(StepError::diverged(h));
        }
        stages.cotangents.resize_with(parts.len(), States::default);
        let mut pulled = States::default();
        for (n, &(part, weight)) in parts.iter().enumerate().rev() {
            let mu = weighted_part(part, weight, h, lambda);
            f.transposed_product(&stages.points[n], &mu, &mut pulled);
            lambda.add_scaled(1.0, &pulled);
            stages.cotangents[n] = mu;
        }
        Ok(())
    }
}
