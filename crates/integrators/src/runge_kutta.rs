//! One stepper for every Runge–Kutta method, explicit, implicit or partitioned.

use hamfit_core::{
    Correction, FORCING_TERMS, Integrator, Properties, Stages, States, StepError, UnitLifts,
    VectorField, set_signals,
};

use crate::blocks::{BLOCK, distance, largest, set_sum, vectorized};
use crate::newton::Linearised;
use crate::{Error, Solver, Tableau, transition};

/// The method Yᵢ = y + h Σⱼ aᵢⱼ Kⱼ, Kᵢ = f(Yᵢ), Φ(y) = y + h Σᵢ bᵢ Kᵢ, where positions and momenta
/// may have different coefficients.
///
/// An implicit method is solved by predictor and corrector. The predictor is one pass over the
/// stages from Kᵢ = f(y), and each correction is one more. For the midpoint rule that is
/// z = RK2(y), then z ← y + h f((y + z)/2). Where that fails on a field that may be stiff, Newton's iteration takes over.
#[derive(Debug, Clone)]
pub struct RungeKutta {
    /// For positions, then for momenta.
    tableaux: [Tableau; 2],
    explicit: bool,
    solver: Solver,
    properties: Properties,
}

impl RungeKutta {
    /// The method with one tableau for all coordinates.
    pub fn new(name: &str, order: u32, tableau: Tableau) -> Self {
        Self::from_pair(name, order, [tableau.clone(), tableau])
    }

    /// The partitioned method with tableau `q` for positions and `p` for momenta. Whether it is
    /// symplectic and symmetric is worked out from the coefficients: see its `properties`.
    pub fn partitioned(name: &str, order: u32, q: Tableau, p: Tableau) -> Result<Self, Error> {
        if q.b.len() != p.b.len() {
            return Err(Error::MalformedTableau);
        }
        Ok(Self::from_pair(name, order, [q, p]))
    }

    fn from_pair(name: &str, order: u32, tableaux: [Tableau; 2]) -> Self {
        let mut properties = Properties::new(name, order);
        properties.symplectic = tableaux[0].is_symplectic_with(&tableaux[1]);
        properties.symmetric = tableaux.iter().all(Tableau::is_symmetric);
        let explicit = tableaux.iter().all(Tableau::is_explicit);
        Self {
            tableaux,
            explicit,
            solver: Solver::default(),
            properties,
        }
    }

    /// The same method with another stopping rule.
    pub fn with_solver(self, solver: Solver) -> Self {
        Self { solver, ..self }
    }

    /// The same method, declaring its modified Hamiltonian.
    pub fn with_correction(mut self, correction: Correction) -> Self {
        self.properties.correction = Some(correction);
        self
    }

    /// Solves the stage equations, linearised by `jacobians`, or their transpose, for the sides `right`.
    fn solve_linearised(
        &self,
        field: &dyn VectorField,
        h: &[f64],
        jacobians: &[States],
        right: &mut [States],
        is_transposed: bool,
    ) {
        let half = field.dim() / 2;
        let a = &|i: usize, j: usize, coordinate: usize| {
            self.tableaux[usize::from(coordinate >= half)].a[i][j]
        };
        Linearised {
            field,
            h,
            a,
            jacobians,
        }
        .solve(right, is_transposed);
    }

    /// Finds the `slopes` and their `points` by Newton's iteration. It starts from Yᵢ = y, since an explicit guess overshoots.
    fn newton(
        &self,
        f: &dyn VectorField,
        h: &[f64],
        y: &States,
        weights: &[f64],
        points: &mut [States],
        slopes: &mut [States],
    ) -> Result<(), StepError> {
        let mut jacobians = vec![States::default(); slopes.len()];
        let mut changes = jacobians.clone();
        let zero = States::zeros(y.dim(), y.len());
        slopes.fill(zero.clone());
        let correct = || {
            for (i, point) in points.iter_mut().enumerate() {
                set_sum::<1>(
                    point,
                    Some(y),
                    h,
                    |half, j| self.tableaux[half].a[i][j],
                    slopes,
                );
                f.eval(point, &mut changes[i]);
                changes[i].add_scaled(-1.0, &slopes[i]);
                f.jacobian(point, &mut jacobians[i]);
            }
            self.solve_linearised(f, h, &jacobians, &mut changes, false);
            let mut size = 0.0;
            for (slope, change) in slopes.iter_mut().zip(&changes) {
                slope.add_scaled(1.0, change);
                let own = if change.is_finite() {
                    distance::<1>(change, &zero, weights)
                } else {
                    f64::INFINITY
                };
                size = f64::max(size, own);
            }
            size
        };
        self.solver
            .solve_by_newton(correct)
            .map_err(|_| StepError::diverged(h))
    }

    /// A step in blocks of `N` states.
    #[inline(always)]
    fn step_in_blocks<const N: usize>(
        &self,
        f: &dyn VectorField,
        h: &[f64],
        forcing: Option<&States>,
        y: &mut States,
        stages: &mut Stages,
    ) -> Result<(), StepError> {
        let s = self.tableaux[0].b.len();
        let (dim, len) = (y.dim(), y.len());
        let Stages {
            points,
            scratch,
            guess,
            ..
        } = stages;
        points.resize_with(s, States::default);
        // As many batches as a lift has, so that neither frees those of the other.
        scratch.resize_with(s + 3, States::default);
        let (slopes, [_, fresh, weights]) = scratch.split_at_mut(s) else {
            unreachable!("three batches follow the slopes");
        };
        let signals = forcing.map_or(0, |forcing| forcing.dim() / FORCING_TERMS);
        for point in points.iter_mut() {
            point.reshape(dim + signals, len);
        }

        let guess = guess.take().filter(|_| !self.explicit);
        if !self.explicit {
            match (&guess, forcing) {
                (Some(z), _) => {
                    let secant = |i, k| {
                        if h[k] == 0.0 {
                            0.0
                        } else {
                            (z.row(i)[k] - y.row(i)[k]) / h[k]
                        }
                    };
                    *fresh = States::from_fn(dim, len, secant);
                }
                (None, Some(forcing)) => {
                    let start = &mut points[0];
                    start.as_mut_slice()[..dim * len].copy_from_slice(y.as_slice());
                    set_signals(start, forcing, 0.0, h);
                    f.eval(start, fresh);
                }
                (None, None) => f.eval(y, fresh),
            }
            for slope in slopes.iter_mut() {
                slope.clone_from(fresh);
            }
            let longest = largest(h);
            weights.reshape(dim, 1);
            for (i, weight) in weights.as_mut_slice().iter_mut().enumerate() {
                *weight = longest / f.scale(i);
            }
        }
        if let Some(forcing) = forcing {
            // The time advances as a position does.
            for (point, row) in points.iter_mut().zip(&self.tableaux[0].a) {
                set_signals(point, forcing, row.iter().sum(), h);
            }
        }
        let weights = weights.as_slice();
        let is_solved = self.iterate(
            guess.is_none(),
            #[inline(always)]
            |measure: bool| {
                let mut change = 0.0;
                for (i, point) in points.iter_mut().enumerate() {
                    let a = [&self.tableaux[0].a[i][..s], &self.tableaux[1].a[i][..s]];
                    set_sum::<N>(point, Some(y), h, |half, j| a[half][j], slopes);
                    f.eval(point, fresh);
                    if measure {
                        change = f64::max(change, distance::<N>(fresh, &slopes[i], weights));
                    }
                    std::mem::swap(fresh, &mut slopes[i]);
                }
                change
            },
        );
        if !is_solved {
            if !f.may_be_stiff() {
                return Err(StepError::diverged(h));
            }
            self.newton(f, h, y, weights, points, slopes)?;
        }
        fresh.reshape(dim, len);
        set_sum::<N>(
            fresh,
            Some(y),
            h,
            |half, i| self.tableaux[half].b[i],
            slopes,
        );
        y.clone_from(fresh);
        StepError::check_finite(y, h)
    }

    /// Makes one `pass` over the stages if it `predicts`, and then those that correct an implicit method. Tells whether they
    /// converged.
    #[inline(always)]
    fn iterate(&self, predicts: bool, mut pass: impl FnMut(bool) -> f64) -> bool {
        if predicts {
            pass(false);
        }
        self.explicit || self.solver.solve(pass).is_ok()
    }

    fn step_under(
        &self,
        f: &dyn VectorField,
        h: &[f64],
        forcing: Option<&States>,
        y: &mut States,
        stages: &mut Stages,
    ) -> Result<(), StepError> {
        if !h.len().is_multiple_of(BLOCK) {
            return self.step_in_blocks::<1>(f, h, forcing, y, stages);
        }
        vectorized(
            #[inline(always)]
            || self.step_in_blocks::<BLOCK>(f, h, forcing, y, stages),
        )
    }

    /// Solves μᵢ = h (bᵢ λ + Σⱼ aⱼᵢ Uⱼ) with Uᵢ = Aᵢᵀ μᵢ, then sets λ ← λ + Σᵢ Uᵢ. For the midpoint
    /// rule, μ/h solves μ/h = λ + (h/2) Aᵀ μ/h.
    #[inline(always)]
    fn lift_in_blocks<const N: usize>(
        &self,
        f: &dyn VectorField,
        h: &[f64],
        lambda: &mut States,
        stages: &mut Stages,
    ) -> Result<(), StepError> {
        let s = self.tableaux[0].b.len();
        let (dim, len) = (lambda.dim(), lambda.len());
        let Stages {
            points,
            jacobians,
            cotangents,
            scratch,
            ..
        } = stages;
        cotangents.resize_with(s, States::default);
        scratch.resize_with(s + 3, States::default);
        // The terms of each μᵢ: every Uⱼ, then λ.
        let (terms, [fresh, weights]) = scratch.split_at_mut(s + 1) else {
            unreachable!("two batches follow the terms");
        };
        for (u, mu) in terms.iter_mut().zip(cotangents.iter_mut()) {
            u.reset(dim, len);
            mu.reshape(dim, len);
        }
        terms[s].clone_from(lambda);
        weights.reshape(dim, 1);
        let weights = weights.as_mut_slice();
        let mut size = f64::MIN_POSITIVE;
        for (i, weight) in weights.iter_mut().enumerate() {
            *weight = f.scale(i);
            size = size.max(*weight * largest(lambda.row(i)));
        }

        let is_solved = self.iterate(
            true,
            #[inline(always)]
            |measure: bool| {
                let mut change = 0.0;
                for (i, mu) in cotangents.iter_mut().enumerate().rev() {
                    let factor = |half: usize, j: usize| {
                        let Tableau { a, b, .. } = &self.tableaux[half];
                        a.get(j).map_or(b[i], |row| row[i])
                    };
                    set_sum::<N>(mu, None, h, factor, terms);
                    match jacobians.get(i) {
                        Some(jacobian) => fresh.set_transposed_product(jacobian, mu),
                        None => f.transposed_product(&points[i], mu, fresh),
                    }
                    if measure {
                        change = f64::max(change, distance::<N>(fresh, &terms[i], weights) / size);
                    }
                    std::mem::swap(fresh, &mut terms[i]);
                }
                change
            },
        );
        if !is_solved {
            if !f.may_be_stiff() || jacobians.is_empty() {
                return Err(StepError::diverged(h));
            }
            for (i, mu) in cotangents.iter_mut().enumerate() {
                set_sum::<1>(mu, None, h, |half, _| self.tableaux[half].b[i], &terms[s..]);
            }
            self.solve_linearised(f, h, jacobians, cotangents, true);
            for (i, u) in terms[..s].iter_mut().enumerate() {
                u.set_transposed_product(&jacobians[i], &cotangents[i]);
            }
        }
        for u in &terms[..s] {
            lambda.add_scaled(1.0, u);
        }
        StepError::check_finite(lambda, h)
    }
}

impl Integrator for RungeKutta {
    fn properties(&self) -> Properties {
        self.properties.clone()
    }

    fn step(
        &self,
        f: &dyn VectorField,
        h: &[f64],
        y: &mut States,
        stages: &mut Stages,
    ) -> Result<(), StepError> {
        self.step_under(f, h, None, y, stages)
    }

    fn lift(
        &self,
        f: &dyn VectorField,
        h: &[f64],
        lambda: &mut States,
        stages: &mut Stages,
    ) -> Result<(), StepError> {
        if !h.len().is_multiple_of(BLOCK) {
            return self.lift_in_blocks::<1>(f, h, lambda, stages);
        }
        vectorized(
            #[inline(always)]
            || self.lift_in_blocks::<BLOCK>(f, h, lambda, stages),
        )
    }

    fn forced_step(
        &self,
        f: &dyn VectorField,
        h: &[f64],
        forcing: &States,
        y: &mut States,
        stages: &mut Stages,
    ) -> Option<Result<(), StepError>> {
        Some(self.step_under(f, h, Some(forcing), y, stages))
    }

    /// The lift of an explicit method is a single pass already.
    fn lift_units(
        &self,
        f: &dyn VectorField,
        h: &[f64],
        stages: &Stages,
        lifts: &mut UnitLifts,
    ) -> bool {
        !self.explicit
            && transition::solve(
                &self.tableaux,
                h,
                &stages.jacobians,
                f.may_be_stiff(),
                lifts,
            )
    }
}
