//! One stepper for every Runge–Kutta method, explicit, implicit or partitioned.

use hamfit_core::{Correction, Integrator, Properties, Stages, States, StepError, VectorField};

use crate::newton::Linearised;
use crate::{Error, Solver, Tableau};

/// The states that a fit steps side by side.
const TILE: usize = 8;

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
        points: &mut [States],
        slopes: &mut [States],
    ) -> Result<(), StepError> {
        let longest = largest(h.iter().copied());
        let mut jacobians = vec![States::default(); slopes.len()];
        let mut changes = jacobians.clone();
        let zero = States::zeros(y.dim(), y.len());
        slopes.fill(zero.clone());
        let correct = || {
            for (i, point) in points.iter_mut().enumerate() {
                point.clone_from(y);
                for (j, slope) in slopes.iter().enumerate() {
                    self.add(point, h, |t| t.a[i][j], slope);
                }
                f.eval(point, &mut changes[i]);
                changes[i].add_scaled(-1.0, &slopes[i]);
                f.jacobian(point, &mut jacobians[i]);
            }
            self.solve_linearised(f, h, &jacobians, &mut changes, false);
            let mut size = 0.0;
            for (slope, change) in slopes.iter_mut().zip(&changes) {
                slope.add_scaled(1.0, change);
                size =
                    largest([size, distance(change, &zero, |i| longest / f.scale(i))].into_iter());
            }
            size
        };
        self.solver
            .solve_by_newton(correct)
            .map_err(|_| StepError::diverged(h))
    }

    /// out ← out + h c x, where `pick` takes c from the tableau of each coordinate.
    #[inline(always)]
    fn add(&self, out: &mut States, h: &[f64], pick: impl Fn(&Tableau) -> f64, x: &States) {
        let c = [pick(&self.tableaux[0]), pick(&self.tableaux[1])];
        if c == [0.0; 2] {
            return;
        }
        let half = x.dim() / 2;
        vectorized(
            h.len(),
            #[inline(always)]
            || {
                // One tile is the usual batch. With its size known, the inner loop is gone.
                if let Ok(h) = <[f64; TILE]>::try_from(h) {
                    let rows = out.as_mut_slice().as_chunks_mut::<TILE>().0.iter_mut();
                    for (i, (out, x)) in rows.zip(x.as_slice().as_chunks::<TILE>().0).enumerate() {
                        let (c, sum) = (c[usize::from(i >= half)], *out);
                        *out = std::array::from_fn(|k| sum[k] + c * h[k] * x[k]);
                    }
                    return;
                }
                for i in 0..x.dim() {
                    let c = c[usize::from(i >= half)];
                    for ((out, x), h) in out.row_mut(i).iter_mut().zip(x.row(i)).zip(h) {
                        *out += c * h * x;
                    }
                }
            },
        );
    }
}

/// Runs loops over `len` states with the widest instructions, if there are enough to pay for the call.
#[inline(always)]
fn vectorized<T>(len: usize, work: impl FnOnce() -> T) -> T {
    if len < 8 {
        work()
    } else {
        pulp::Arch::new().dispatch(work)
    }
}

/// The largest of `values` in size, or NaN. Sizes order as their bits do, and the largest of some
/// integers is a loop that the compiler can vectorise.
#[inline(always)]
fn largest(values: impl Iterator<Item = f64>) -> f64 {
    let mut most = 0;
    for x in values {
        most = x.abs().to_bits().max(most);
    }
    f64::from_bits(most)
}

/// The largest value of `weight(i)` |aᵢ − bᵢ| in the batch.
#[inline(always)]
fn distance(a: &States, b: &States, weight: impl Fn(usize) -> f64) -> f64 {
    vectorized(
        a.len(),
        #[inline(always)]
        || {
            let mut most = 0.0;
            for i in 0..a.dim() {
                most = largest(
                    [
                        most,
                        weight(i) * largest(a.row(i).iter().zip(b.row(i)).map(|(a, b)| a - b)),
                    ]
                    .into_iter(),
                );
            }
            most
        },
    )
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
        let s = self.tableaux[0].b.len();
        let Stages {
            points,
            scratch,
            guess,
            ..
        } = stages;
        points.resize_with(s, States::default);
        scratch.resize_with(s + 1, States::default);
        let (slopes, spare) = scratch.split_at_mut(s);
        let fresh = &mut spare[0];

        let guess = guess.take().filter(|_| !self.explicit);
        if !self.explicit {
            match &guess {
                Some(z) => {
                    let secant = |i, k| {
                        if h[k] == 0.0 {
                            0.0
                        } else {
                            (z.row(i)[k] - y.row(i)[k]) / h[k]
                        }
                    };
                    *fresh = States::from_fn(y.dim(), y.len(), secant);
                }
                None => f.eval(y, fresh),
            }
            for slope in slopes.iter_mut() {
                slope.clone_from(fresh);
            }
        }
        let longest = largest(h.iter().copied());
        let mut pass = |measure: bool| {
            let mut change = 0.0;
            for (i, point) in points.iter_mut().enumerate() {
                point.clone_from(y);
                for (j, slope) in slopes.iter().enumerate() {
                    self.add(point, h, |t| t.a[i][j], slope);
                }
                f.eval(point, fresh);
                if measure {
                    change = f64::max(
                        change,
                        distance(fresh, &slopes[i], |i| longest / f.scale(i)),
                    );
                }
                std::mem::swap(fresh, &mut slopes[i]);
            }
            change
        };
        if guess.is_none() {
            pass(false);
        }
        if !self.explicit && self.solver.solve(pass).is_err() {
            if !f.may_be_stiff() {
                return Err(StepError::diverged(h));
            }
            self.newton(f, h, y, points, slopes)?;
        }
        for (i, slope) in slopes.iter().enumerate() {
            self.add(y, h, |t| t.b[i], slope);
        }
        StepError::check_finite(y, h)
    }

    /// Solves μᵢ = h (bᵢ λ + Σⱼ aⱼᵢ Uⱼ) with Uᵢ = Aᵢᵀ μᵢ, then sets λ ← λ + Σᵢ Uᵢ. For the midpoint
    /// rule, μ/h solves μ/h = λ + (h/2) Aᵀ μ/h.
    fn lift(
        &self,
        f: &dyn VectorField,
        h: &[f64],
        lambda: &mut States,
        stages: &mut Stages,
    ) -> Result<(), StepError> {
        let s = self.tableaux[0].b.len();
        let dim = lambda.dim();
        let len = lambda.len();
        let Stages {
            points,
            jacobians,
            cotangents,
            scratch,
            ..
        } = stages;
        cotangents.resize_with(s, States::default);
        scratch.resize_with(s + 1, States::default);
        let (pulled, spare) = scratch.split_at_mut(s);
        let fresh = &mut spare[0];
        for u in pulled.iter_mut() {
            u.reset(dim, len);
        }

        let size = (0..dim)
            .map(|i| largest(lambda.row(i).iter().copied()) * f.scale(i))
            .fold(f64::MIN_POSITIVE, f64::max);
        let mut pass = |measure: bool| {
            let mut change = 0.0;
            for (i, mu) in cotangents.iter_mut().enumerate().rev() {
                mu.reset(dim, len);
                self.add(mu, h, |t| t.b[i], lambda);
                for (j, u) in pulled.iter().enumerate() {
                    self.add(mu, h, |t| t.a[j][i], u);
                }
                match jacobians.get(i) {
                    Some(jacobian) => fresh.set_transposed_product(jacobian, mu),
                    None => f.transposed_product(&points[i], mu, fresh),
                }
                if measure {
                    change = f64::max(change, distance(fresh, &pulled[i], |i| f.scale(i)) / size);
                }
                std::mem::swap(fresh, &mut pulled[i]);
            }
            change
        };
        pass(false);
        if !self.explicit && self.solver.solve(pass).is_err() {
            if !f.may_be_stiff() || jacobians.is_empty() {
                return Err(StepError::diverged(h));
            }
            for (i, mu) in cotangents.iter_mut().enumerate() {
                mu.reset(dim, len);
                self.add(mu, h, |t| t.b[i], lambda);
            }
            self.solve_linearised(f, h, jacobians, cotangents, true);
            for (i, u) in pulled.iter_mut().enumerate() {
                u.set_transposed_product(&jacobians[i], &cotangents[i]);
            }
        }
        for u in pulled.iter() {
            lambda.add_scaled(1.0, u);
        }
        StepError::check_finite(lambda, h)
    }
}
