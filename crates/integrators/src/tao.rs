//! Tao's explicit method for non-separable Hamiltonians.

use hamfit_core::{Integrator, Properties, Stages, States, StepError, VectorField};

/// A splitting of H(q, y) + H(x, p) + (ω/2)(‖q − x‖² + ‖p − y‖²) on the doubled state (q, p, x, y).
///
/// It is explicit, of order two, and symplectic on the doubled state only. The binding term adds
/// positions to momenta, so ω has a meaning only where both are of similar size.
#[derive(Debug, Clone, Copy)]
pub struct Tao {
    omega: f64,
}

impl Tao {
    /// The method with binding strength ω.
    pub fn new(omega: f64) -> Self {
        Self { omega }
    }
}

impl Default for Tao {
    /// ω = 20.
    fn default() -> Self {
        Self::new(20.0)
    }
}

/// The blocks among (q, p, x, y) at which a half step evaluates f, and those that it moves.
struct HalfStep {
    reads: [usize; 2],
    moves: [usize; 2],
}

const A: HalfStep = HalfStep {
    reads: [0, 3],
    moves: [2, 1],
};
const B: HalfStep = HalfStep {
    reads: [2, 1],
    moves: [0, 3],
};
/// The binding flow acts between the two B steps.
const SEQUENCE: [HalfStep; 4] = [A, B, B, A];

/// The row of the doubled state that holds coordinate `i` of the pair `blocks`.
fn row_of(blocks: [usize; 2], i: usize, d: usize) -> usize {
    blocks[i / d] * d + i % d
}

impl Tao {
    /// Turns (q − x, p − y) by the angle 2ωh · `direction` and keeps (q + x, p + y).
    fn bind(&self, z: &mut States, h: &[f64], direction: f64) {
        let d = z.dim() / 4;
        for (k, h) in h.iter().enumerate() {
            let (sin, cos) = (2.0 * self.omega * h * direction).sin_cos();
            for i in 0..d {
                let [q, p, x, y] = [0, 1, 2, 3].map(|block| z.row(block * d + i)[k]);
                let u = cos * (q - x) + sin * (p - y);
                let v = cos * (p - y) - sin * (q - x);
                for (block, twice) in [q + x + u, p + y + v, q + x - u, p + y - v]
                    .into_iter()
                    .enumerate()
                {
                    z.row_mut(block * d + i)[k] = 0.5 * twice;
                }
            }
        }
    }
}

impl Integrator for Tao {
    fn properties(&self) -> Properties {
        let mut properties = Properties::new("tao", 2);
        properties.symplectic = true;
        properties.symmetric = true;
        properties.copies = 2;
        properties
    }

    fn step(
        &self,
        f: &dyn VectorField,
        h: &[f64],
        z: &mut States,
        stages: &mut Stages,
    ) -> Result<(), StepError> {
        let d = f.dim() / 2;
        stages.guess = None;
        stages.points.resize_with(SEQUENCE.len(), States::default);
        stages.scratch.resize_with(1, States::default);
        let slope = &mut stages.scratch[0];
        for (n, (half, point)) in SEQUENCE.iter().zip(&mut stages.points).enumerate() {
            point.reshape(2 * d, z.len());
            for i in 0..2 * d {
                point
                    .row_mut(i)
                    .copy_from_slice(z.row(row_of(half.reads, i, d)));
            }
            f.eval(point, slope);
            for i in 0..2 * d {
                for ((z, slope), h) in z
                    .row_mut(row_of(half.moves, i, d))
                    .iter_mut()
                    .zip(slope.row(i))
                    .zip(h)
                {
                    *z += 0.5 * h * slope;
                }
            }
            if n == 1 {
                self.bind(z, h, 1.0);
            }
        }
        StepError::check_finite(z, h)
    }

    fn lift(
        &self,
        f: &dyn VectorField,
        h: &[f64],
        lambda: &mut States,
        stages: &mut Stages,
    ) -> Result<(), StepError> {
        let d = f.dim() / 2;
        stages
            .cotangents
            .resize_with(SEQUENCE.len(), States::default);
        stages.scratch.resize_with(1, States::default);
        let pulled = &mut stages.scratch[0];
        for (n, (half, mu)) in SEQUENCE
            .iter()
            .zip(&mut stages.cotangents)
            .enumerate()
            .rev()
        {
            if n == 1 {
                // The binding flow is orthogonal: its transpose is its inverse.
                self.bind(lambda, h, -1.0);
            }
            *mu = States::from_fn(2 * d, h.len(), |i, k| {
                0.5 * h[k] * lambda.row(row_of(half.moves, i, d))[k]
            });
            pulled.set_transposed_product(&stages.jacobians[n], mu);
            for i in 0..2 * d {
                let row = lambda.row_mut(row_of(half.reads, i, d));
                for (lambda, u) in row.iter_mut().zip(pulled.row(i)) {
                    *lambda += u;
                }
            }
        }
        StepError::check_finite(lambda, h)
    }
}
