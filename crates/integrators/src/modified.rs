//! The backward-error correction.

use hamfit_core::{Correction, Hamiltonian, States};

/// The modified Hamiltonian H̃ of H under a method with step h.
///
/// Training makes the method's steps on H match the data, so it is H̃, not H, whose exact flow
/// matches the data.
pub struct Modified<'a> {
    base: &'a dyn Hamiltonian,
    correction: Correction,
    h: f64,
}

impl<'a> Modified<'a> {
    /// H̃ for `base`, with `h` the step used in training.
    pub fn new(base: &'a dyn Hamiltonian, correction: Correction, h: f64) -> Self {
        Self {
            base,
            correction,
            h,
        }
    }

    /// H̃ − H, by the formula in [`Correction`].
    fn shift(&self, y: &States) -> States {
        let dim = self.dim();
        let d = self.dim() / 2;
        let mut gradient = States::default();
        let mut hessian = States::default();
        self.base.gradient(y, &mut gradient);
        self.base.hessian(y, &mut hessian);
        let [c_qq, c_qp, c_pp] = self.correction.second;
        States::from_fn(1, y.len(), |_, k| {
            let h_q = |i| gradient.row(i)[k];
            let h_p = |i| gradient.row(d + i)[k];
            let second = |i: usize, j: usize| hessian.row(i * dim + j)[k];
            let mut sum = 0.0;
            for i in 0..d {
                sum += self.correction.first * h_p(i) * h_q(i);
                for j in 0..d {
                    sum += self.h
                        * (c_qq * second(i, j) * h_p(i) * h_p(j)
                            + c_qp * second(i, d + j) * h_p(i) * h_q(j)
                            + c_pp * second(d + i, d + j) * h_q(i) * h_q(j));
                }
            }
            self.h * sum
        })
    }

    /// The derivatives of `g` by central differences of order six: row i of `g` by yⱼ is row
    /// `i * dim + j`. All the points go to `g` as one batch.
    fn differences(&self, y: &States, g: impl Fn(&States) -> States) -> States {
        const STEP: f64 = 3e-3;
        const STENCIL: [(f64, f64); 6] = [
            (1.0, 45.0),
            (-1.0, -45.0),
            (2.0, -9.0),
            (-2.0, 9.0),
            (3.0, 1.0),
            (-3.0, -1.0),
        ];
        let dim = self.dim();
        let points = STENCIL.len();
        let moved = |i: usize, n: usize| {
            let k = n / points / dim;
            let j = n / points % dim;
            let (offset, _) = STENCIL[n % points];
            y.row(i)[k]
                + if i == j {
                    offset * STEP * self.scale(j)
                } else {
                    0.0
                }
        };
        let values = g(&States::from_fn(dim, y.len() * dim * points, moved));
        States::from_fn(values.dim() * dim, y.len(), |row, k| {
            let i = row / dim;
            let j = row % dim;
            let terms = values.row(i)[(k * dim + j) * points..]
                .iter()
                .zip(STENCIL)
                .map(|(value, (_, weight))| weight * value);
            terms.sum::<f64>() / (60.0 * STEP * self.scale(j))
        })
    }
}

/// The derivatives of H̃ − H hold third derivatives of H, so they are taken by differences.
impl Hamiltonian for Modified<'_> {
    fn dim(&self) -> usize {
        self.base.dim()
    }

    fn value(&self, y: &States) -> Vec<f64> {
        self.base
            .value(y)
            .iter()
            .zip(self.shift(y).row(0))
            .map(|(h, shift)| h + shift)
            .collect()
    }

    fn gradient(&self, y: &States, out: &mut States) {
        self.base.gradient(y, out);
        out.add_scaled(1.0, &self.differences(y, |y| self.shift(y)));
    }

    fn hessian(&self, y: &States, out: &mut States) {
        self.base.hessian(y, out);
        out.add_scaled(
            1.0,
            &self.differences(y, |y| self.differences(y, |y| self.shift(y))),
        );
    }

    fn scale(&self, i: usize) -> f64 {
        self.base.scale(i)
    }
}
