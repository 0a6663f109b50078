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
        Self { base, correction, h }
    }

    /// H̃ − H, by the formula in [`Correction`].
    fn shift(&self, y: &States) -> States {
        let (dim, d) = (self.dim(), self.dim() / 2);
        let (mut gradient, mut hessian) = (States::default(), States::default());
        self.base.gradient(y, &mut gradient);
        self.base.hessian(y, &mut hessian);
        let [c_qq, c_qp, c_pp] = self.correction.second;
        States::from_fn(1, y.len(), |_, k| {
            let (h_q, h_p) = (|i| gradient.row(i)[k], |i| gradient.row(d + i)[k]);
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

    /// ∂g/∂yⱼ by a central difference with a step of `relative` scales.
    fn difference(&self, y: &States, j: usize, relative: f64, g: impl Fn(&States) -> States) -> States {
        let step = relative * self.scale(j);
        let [mut ahead, behind] = [step, -step].map(|step| {
            let mut moved = y.clone();
            moved.row_mut(j).iter_mut().for_each(|y| *y += step);
            g(&moved)
        });
        ahead.add_scaled(-1.0, &behind);
        ahead.as_mut_slice().iter_mut().for_each(|g| *g /= 2.0 * step);
        ahead
    }
}

/// The derivatives of H̃ − H hold third derivatives of H, so they are taken by differences. Their
/// relative error of about 1e-9 lies far below the terms that the correction leaves out.
impl Hamiltonian for Modified<'_> {
    fn dim(&self) -> usize {
        self.base.dim()
    }

    fn value(&self, y: &States) -> Vec<f64> {
        self.base.value(y).iter().zip(self.shift(y).row(0)).map(|(h, shift)| h + shift).collect()
    }

    fn gradient(&self, y: &States, out: &mut States) {
        self.base.gradient(y, out);
        for j in 0..self.dim() {
            let slope = self.difference(y, j, 3e-5, |y| self.shift(y));
            out.row_mut(j).iter_mut().zip(slope.row(0)).for_each(|(out, slope)| *out += slope);
        }
    }

    fn hessian(&self, y: &States, out: &mut States) {
        let dim = self.dim();
        self.base.hessian(y, out);
        for n in 0..dim * dim {
            let slope = |y: &States| self.difference(y, n % dim, 3e-4, |y| self.shift(y));
            let curve = self.difference(y, n / dim, 3e-4, slope);
            out.row_mut(n).iter_mut().zip(curve.row(0)).for_each(|(out, curve)| *out += curve);
        }
    }

    fn scale(&self, i: usize) -> f64 {
        self.base.scale(i)
    }
}
