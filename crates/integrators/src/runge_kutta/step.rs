//! A step forward, by predictor and corrector.

use hamfit_core::{FORCING_TERMS, Stages, States, StepError, VectorField, set_signals};
use pulp::{Simd, WithSimd};

use super::{RungeKutta, SCRATCH, Start};
use crate::Solver;
use crate::sums::{largest, replace, set_sum};

/// One step of a batch.
pub(super) struct Step<'a> {
    pub(super) method: &'a RungeKutta,
    pub(super) f: &'a dyn VectorField,
    pub(super) h: &'a [f64],
    pub(super) forcing: Option<&'a States>,
    pub(super) y: &'a mut States,
    pub(super) stages: &'a mut Stages,
}

impl Step<'_> {
    /// Sets the first slopes.
    #[inline(always)]
    fn start(&mut self) -> Start {
        let Self { method, h, y, .. } = self;
        let (dim, len) = (y.dim(), y.len());
        let count = method.tableaux[0].b.len();
        let Stages {
            points,
            scratch,
            guess,
            warm_start,
            ..
        } = &mut *self.stages;
        let guess = guess.take();
        let slopes = &mut warm_start.slopes;
        // A fixed number of corrections is a method of its own, which includes its predictor.
        let is_warm = std::mem::take(&mut warm_start.is_set)
            && slopes.len() == count * dim * len
            && matches!(method.solver, Solver::Tolerance(_));
        if method.explicit {
            slopes.clear();
            slopes.resize(count * dim * len, 0.0);
            return Start::Rough;
        }
        if is_warm {
            return Start::Predicted;
        }
        let slope = &mut scratch[0];
        match (&guess, self.forcing) {
            (Some(z), _) => {
                let secant = |i: usize, k: usize| match h[k] {
                    0.0 => 0.0,
                    h => (z.row(i)[k] - y.row(i)[k]) / h,
                };
                *slope = States::from_fn(dim, len, secant);
            }
            (None, Some(forcing)) => {
                let start = &mut points[0];
                start.as_mut_slice()[..dim * len].copy_from_slice(y.as_slice());
                set_signals(start, forcing, 0.0, h);
                self.f.eval(start, slope);
            }
            (None, None) => self.f.eval(y, slope),
        }
        slopes.clear();
        for _ in 0..count {
            slopes.extend_from_slice(slope.as_slice());
        }
        if guess.is_some() {
            Start::Predicted
        } else {
            Start::Rough
        }
    }
}

impl WithSimd for Step<'_> {
    type Output = Result<(), StepError>;

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) -> Self::Output {
        let [q, p] = &self.method.tableaux;
        let (dim, len) = (self.y.dim(), self.y.len());
        let signals = self.forcing.map_or(0, |own| own.dim() / FORCING_TERMS);
        self.stages.points.resize_with(q.b.len(), States::default);
        for point in &mut self.stages.points {
            point.reshape(dim + signals, len);
        }
        self.stages.scratch.resize_with(SCRATCH, States::default);
        let start = self.start();

        let Self {
            method, f, h, y, ..
        } = self;
        let Stages {
            points,
            scratch,
            warm_start,
            ..
        } = self.stages;
        let [fresh, weights, _] = &mut scratch[..] else {
            unreachable!("the scratch memory has three batches");
        };
        let longest = largest(h);
        weights.reshape(dim, 1);
        let weights = weights.as_mut_slice();
        for (i, weight) in weights.iter_mut().enumerate() {
            *weight = longest / f.scale(i);
        }
        if let Some(forcing) = self.forcing {
            // The time advances as a position does.
            for (point, row) in points.iter_mut().zip(&q.a) {
                set_signals(point, forcing, row.iter().sum(), h);
            }
        }
        let slopes = &mut warm_start.slopes[..];
        let is_solved = method.iterate(
            warm_start.tolerance,
            start,
            #[inline(always)]
            || {
                let mut change = simd.splat_f64s(0.0);
                for (i, point) in points.iter_mut().enumerate() {
                    set_sum(simd, point, Some(y), h, [&q.a[i], &p.a[i]], slopes);
                    f.eval(point, fresh);
                    let slope = &mut slopes[i * dim * len..];
                    replace(simd, slope, fresh, weights, &mut change);
                }
                simd.reduce_max_f64s(change)
            },
        );
        if !is_solved {
            if !f.may_be_stiff() {
                return Err(StepError::diverged(h));
            }
            let equations = method.equations(f, h);
            equations.solve(method.solver, y, weights, points, slopes)?;
        }
        fresh.reshape(dim, len);
        set_sum(simd, fresh, Some(y), h, [&q.b, &p.b], slopes);
        StepError::check_finite(fresh, h)?;
        y.clone_from(fresh);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};

    use super::*;
    use crate::by_name;

    /// q′ = p and p′ = −q³, which counts its evaluations.
    #[derive(Default)]
    struct Quartic(AtomicUsize);

    impl VectorField for Quartic {
        fn dim(&self) -> usize {
            2
        }

        fn eval(&self, y: &States, out: &mut States) {
            self.0.fetch_add(1, Ordering::Relaxed);
            let rate = |i: usize, k: usize| [y.row(1)[k], -y.row(0)[k].powi(3)][i];
            *out = States::from_fn(2, y.len(), rate);
        }

        fn jacobian(&self, y: &States, out: &mut States) {
            let entry = |i: usize, k: usize| [0.0, 1.0, -3.0 * y.row(0)[k].powi(2), 0.0][i];
            *out = States::from_fn(4, y.len(), entry);
        }
    }

    /// The end of a step from (`q`, 0.5), its slopes, and the evaluations that it took.
    fn step(solver: Solver, q: f64, slopes: &[f64], tolerance: f64) -> (f64, Vec<f64>, usize) {
        let field = Quartic::default();
        let mut y = States::from_points(2, &[q, 0.5]);
        let mut stages = Stages::default();
        stages.warm_start.set(slopes, tolerance);
        let method = by_name("gauss4", solver).unwrap();
        method.step(&field, &[0.2], &mut y, &mut stages).unwrap();
        (y.row(1)[0], stages.warm_start.slopes, field.0.into_inner())
    }

    #[test]
    fn a_warm_start_ends_where_a_cold_one_does_but_sooner() {
        let solver = Solver::default();
        let (_, slopes, _) = step(solver, 1.0, &[], 0.0);
        let (cold, _, cold_count) = step(solver, 1.0 + 1e-6, &[], 0.0);
        let (warm, _, warm_count) = step(solver, 1.0 + 1e-6, &slopes, 0.0);
        assert!((warm - cold).abs() < 1e-15 && warm_count < cold_count);
        let (loose, _, loose_count) = step(solver, 1.0 + 1e-6, &slopes, 1e-8);
        assert!((loose - cold).abs() < 1e-8 && loose_count < warm_count);
    }

    #[test]
    fn misleading_slopes_change_nothing_and_a_fixed_count_ignores_all() {
        let (cold, slopes, _) = step(Solver::default(), 1.0, &[], 0.0);
        for wrong in [vec![1e6; 4], vec![f64::NAN; 4], vec![0.0; 3]] {
            assert_eq!(step(Solver::default(), 1.0, &wrong, 0.0).0, cold);
        }
        let fixed = Solver::Iterations(3);
        assert_eq!(step(fixed, 1.0, &slopes, 1e-3), step(fixed, 1.0, &[], 0.0));
    }
}
