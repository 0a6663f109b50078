//! A step of the adjoint, backward.

use hamfit_core::{Stages, States, StepError, VectorField};
use pulp::{Simd, WithSimd};

use super::{RungeKutta, SCRATCH, Start};
use crate::sums::{largest, replace, set_sum};

/// The lift of a step. It solves μᵢ = h (bᵢ λ + Σⱼ aⱼᵢ Uⱼ) with Uᵢ = Aᵢᵀ μᵢ, then sets λ ← λ + Σᵢ Uᵢ. For the midpoint
/// rule, μ/h solves μ/h = λ + (h/2) Aᵀ μ/h.
pub(super) struct Lift<'a> {
    pub(super) method: &'a RungeKutta,
    pub(super) f: &'a dyn VectorField,
    pub(super) h: &'a [f64],
    pub(super) lambda: &'a mut States,
    pub(super) stages: &'a mut Stages,
}

impl WithSimd for Lift<'_> {
    type Output = Result<(), StepError>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let Self {
            method,
            f,
            h,
            lambda,
            stages,
        } = self;
        let [q, p] = &method.transposed;
        let count = q.len();
        let (dim, len) = (lambda.dim(), lambda.len());
        let size = dim * len;
        let Stages {
            points,
            jacobians,
            cotangents,
            scratch,
            ..
        } = stages;
        cotangents.resize_with(count, States::default);
        for mu in cotangents.iter_mut() {
            mu.reshape(dim, len);
        }
        scratch.resize_with(SCRATCH, States::default);
        let [fresh, weights, terms] = &mut scratch[..] else {
            unreachable!("the scratch memory has three batches");
        };
        // The terms of each μᵢ: every Uⱼ, then λ.
        terms.reset((count + 1) * dim, len);
        let terms = terms.as_mut_slice();
        terms[count * size..].copy_from_slice(lambda.as_slice());
        weights.reshape(dim, 1);
        let weights = weights.as_mut_slice();
        let mut norm = f64::MIN_POSITIVE;
        for (i, weight) in weights.iter_mut().enumerate() {
            *weight = f.scale(i);
            norm = norm.max(*weight * largest(lambda.row(i)));
        }

        let is_solved = method.iterate(
            0.0,
            Start::Rough,
            #[inline(always)]
            || {
                let mut change = simd.splat_f64s(0.0);
                for (i, mu) in cotangents.iter_mut().enumerate().rev() {
                    set_sum(simd, mu, None, h, [&q[i], &p[i]], terms);
                    match jacobians.get(i) {
                        Some(jacobian) => fresh.set_transposed_product(jacobian, mu),
                        None => f.transposed_product(&points[i], mu, fresh),
                    }
                    replace(simd, &mut terms[i * size..], fresh, weights, &mut change);
                }
                simd.reduce_max_f64s(change) / norm
            },
        );
        if !is_solved {
            if !f.may_be_stiff() || jacobians.is_empty() {
                return Err(StepError::diverged(h));
            }
            let equations = method.equations(f, h);
            equations.lift(jacobians, lambda, cotangents, terms);
        }
        for i in 0..count {
            for (lambda, u) in lambda.as_mut_slice().iter_mut().zip(&terms[i * size..]) {
                *lambda += u;
            }
        }
        StepError::check_finite(lambda, h)
    }
}
