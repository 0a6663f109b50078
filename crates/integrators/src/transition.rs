//! The lifts of all unit cotangents through an implicit Runge–Kutta step, by one elimination.
//!
//! For λ = eᵣ the cotangents solve μᵢ − h Σⱼ aⱼᵢ Aⱼᵀ μⱼ = h bᵢ eᵣ. The matrix is the same for every r, so Gaussian elimination
//! takes the place of one fixed-point iteration for each. Row r of M = ∂Φ/∂y is then eᵣ + Σᵢ Aᵢᵀ μᵢ.
//!
//! The states of a batch are eliminated side by side, and so without pivoting. That is safe because the matrix is near the unit
//! matrix for a short step, and decay or oscillation only raises its pivots.

use std::ops::RangeInclusive;

use hamfit_core::lanes::across;
use hamfit_core::{States, UnitLifts};
use pulp::{Simd, WithSimd};

use crate::Tableau;

/// The most unknowns for which the equations of a block stay in the cache. Beyond that the iteration is faster.
const MOST_UNKNOWNS: usize = 48;
/// The pivots of a short step. A longer one is left to the iteration, whose failure tells the fit that the step is too long.
const SHORT_STEP: RangeInclusive<f64> = 0.75..=1.25;
/// A stiff field takes long steps on purpose. Only a pivot that would cost digits is refused there.
const STIFF_STEP: RangeInclusive<f64> = 1e-2..=f64::MAX;

/// Sets `lifts` from the `jacobians` Aᵢ of a step. Tells whether it could.
pub(crate) fn solve(
    tableaux: &[Tableau; 2],
    h: &[f64],
    jacobians: &[States],
    may_be_stiff: bool,
    lifts: &mut UnitLifts,
) -> bool {
    let dim = jacobians.first().map_or(0, |a| a.dim().isqrt());
    let unknowns = jacobians.len() * dim;
    if !(1..=MOST_UNKNOWNS).contains(&unknowns) {
        return false;
    }
    lifts.matrix.reshape(dim * dim, h.len());
    lifts.cotangents.resize_with(dim, Vec::new);
    for cotangents in &mut lifts.cotangents {
        cotangents.resize_with(jacobians.len(), States::default);
        for mu in cotangents {
            mu.reshape(dim, h.len());
        }
    }
    let step = Step {
        tableaux,
        h,
        jacobians,
        dim,
        pivots: if may_be_stiff { STIFF_STEP } else { SHORT_STEP },
        lifts,
    };
    across(h.len(), step) && lifts.matrix.is_finite()
}

struct Step<'a> {
    tableaux: &'a [Tableau; 2],
    h: &'a [f64],
    jacobians: &'a [States],
    dim: usize,
    pivots: RangeInclusive<f64>,
    lifts: &'a mut UnitLifts,
}

/// Solves `equations`, whose rows of `width` entries end in their right-hand sides. Those are replaced by the solutions.
/// Tells whether it met only such `pivots`.
#[inline(always)]
fn eliminate<S: Simd>(
    simd: S,
    equations: &mut [S::f64s],
    unknowns: usize,
    width: usize,
    pivots: &RangeInclusive<f64>,
) -> bool {
    let one = simd.splat_f64s(1.0);
    let (mut least, mut most) = (one, one);
    for pivot in 0..unknowns {
        let (top, below) = equations[pivot * width..].split_at_mut(width);
        least = simd.min_f64s(least, top[pivot]);
        most = simd.max_f64s(most, top[pivot]);
        let inverse = simd.div_f64s(one, top[pivot]);
        let top = &mut top[pivot + 1..];
        for entry in top.iter_mut() {
            *entry = simd.mul_f64s(*entry, inverse);
        }
        for row in 0..unknowns - pivot - 1 {
            let row = &mut below[row * width..][..width];
            let factor = row[pivot];
            for (entry, &other) in row[pivot + 1..].iter_mut().zip(&*top) {
                *entry = simd.negate_mul_add_e_f64s(factor, other, *entry);
            }
        }
    }
    for row in (0..unknowns - 1).rev() {
        for side in unknowns..width {
            let mut rest = equations[row * width + side];
            for known in row + 1..unknowns {
                let factor = equations[row * width + known];
                rest = simd.negate_mul_add_e_f64s(factor, equations[known * width + side], rest);
            }
            equations[row * width + side] = rest;
        }
    }
    pivots.contains(&simd.reduce_min_f64s(least)) && pivots.contains(&simd.reduce_max_f64s(most))
}

impl Step<'_> {
    /// Solves for one vector of states after another. `dim` is its own.
    #[inline(always)]
    fn solve<S: Simd>(self, simd: S, dim: usize) -> bool {
        let unknowns = self.jacobians.len() * dim;
        let width = unknowns + dim;
        let steps = S::as_simd_f64s(self.h).0;
        let vectors = steps.len();
        let (zero, one) = (simd.splat_f64s(0.0), simd.splat_f64s(1.0));
        let UnitLifts {
            matrix,
            cotangents,
            scratch,
        } = self.lifts;
        scratch.resize(unknowns * width * S::F64_LANES, 0.0);
        let equations = S::as_mut_simd_f64s(scratch).0;
        let matrix = S::as_mut_simd_f64s(matrix.as_mut_slice()).0;
        for (lane, &h) in steps.iter().enumerate() {
            for i in 0..self.jacobians.len() {
                for c in 0..dim {
                    let tableau = &self.tableaux[usize::from(c >= dim / 2)];
                    let row = &mut equations[(i * dim + c) * width..][..width];
                    for (j, jacobian) in self.jacobians.iter().enumerate() {
                        let factor = simd.mul_f64s(simd.splat_f64s(-tableau.a[j][i]), h);
                        let slopes = S::as_simd_f64s(jacobian.as_slice()).0;
                        for (l, entry) in row[j * dim..][..dim].iter_mut().enumerate() {
                            *entry = simd.mul_f64s(factor, slopes[(l * dim + c) * vectors + lane]);
                        }
                    }
                    row[i * dim + c] = simd.add_f64s(row[i * dim + c], one);
                    let weight = simd.mul_f64s(simd.splat_f64s(tableau.b[i]), h);
                    for (r, side) in row[unknowns..][..dim].iter_mut().enumerate() {
                        *side = if r == c { weight } else { zero };
                    }
                }
            }
            if !eliminate(simd, equations, unknowns, width, &self.pivots) {
                return false;
            }
            for (r, cotangents) in cotangents.iter_mut().enumerate() {
                for c in 0..dim {
                    matrix[(r * dim + c) * vectors + lane] = if r == c { one } else { zero };
                }
                for (i, (mu, jacobian)) in cotangents.iter_mut().zip(self.jacobians).enumerate() {
                    let mu = S::as_mut_simd_f64s(mu.as_mut_slice()).0;
                    let slopes = S::as_simd_f64s(jacobian.as_slice()).0;
                    for l in 0..dim {
                        let solution = equations[(i * dim + l) * width + unknowns + r];
                        mu[l * vectors + lane] = solution;
                        for c in 0..dim {
                            let slope = slopes[(l * dim + c) * vectors + lane];
                            let entry = &mut matrix[(r * dim + c) * vectors + lane];
                            *entry = simd.mul_add_e_f64s(solution, slope, *entry);
                        }
                    }
                }
            }
        }
        true
    }
}

impl WithSimd for Step<'_> {
    type Output = bool;

    /// The compiler unrolls the loops of the commonest dimensions.
    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> bool {
        match self.dim {
            2 => self.solve(simd, 2),
            4 => self.solve(simd, 4),
            dim => self.solve(simd, dim),
        }
    }
}

#[cfg(test)]
mod tests {
    use hamfit_core::{Stages, Stepper, VectorField};

    use super::*;
    use crate::{Solver, by_name, names};

    /// Three coordinates, which may be followed by a signal.
    struct Field;

    impl VectorField for Field {
        fn dim(&self) -> usize {
            3
        }

        fn eval(&self, y: &States, out: &mut States) {
            *out = States::from_fn(3, y.len(), |i, k| {
                let y = y.point(k);
                [
                    y[1] * y[2],
                    y.get(3).unwrap_or(&0.0) - y[0].sin(),
                    y[0] - y[2],
                ][i]
            });
        }

        fn jacobian(&self, y: &States, out: &mut States) {
            *out = States::from_fn(9, y.len(), |entry, k| {
                let y = y.point(k);
                [0.0, y[2], y[1], -y[0].cos(), 0.0, 0.0, 1.0, 0.0, -1.0][entry]
            });
        }
    }

    fn assert_close(a: &[f64], b: &[f64], name: &str) {
        assert_eq!(a.len(), b.len());
        for (a, b) in a.iter().zip(b) {
            assert!((a - b).abs() < 1e-13, "{name}: {a} against {b}");
        }
    }

    fn start(len: usize) -> (Vec<f64>, States) {
        let h = (0..len).map(|k| 0.3 - 0.02 * k as f64).collect();
        (
            h,
            States::from_fn(3, len, |i, k| (1.0 + (i + 3 * k) as f64).sin()),
        )
    }

    #[test]
    fn the_elimination_gives_what_the_iteration_does() {
        let mut solved = 0;
        for (name, len) in names().flat_map(|name| [(name, 3), (name, 16)]) {
            let method = by_name(name, Solver::default()).unwrap();
            if method.properties().copies > 1 {
                continue;
            }
            let (h, mut y) = start(len);
            let mut stages = Stages::default();
            method.step(&Field, &h, &mut y, &mut stages).unwrap();
            stages.linearize(&Field);
            let mut lifts = UnitLifts::default();
            if !method.lift_units(&Field, &h, &stages, &mut lifts) {
                continue;
            }
            solved += 1;
            for r in 0..3 {
                let mut lambda = States::from_fn(3, len, |i, _| f64::from(i == r));
                method.lift(&Field, &h, &mut lambda, &mut stages).unwrap();
                let row = &lifts.matrix.as_slice()[3 * r * len..][..3 * len];
                assert_close(row, lambda.as_slice(), name);
                for (direct, iterated) in lifts.cotangents[r].iter().zip(&stages.cotangents) {
                    assert_close(direct.as_slice(), iterated.as_slice(), name);
                }
            }
        }
        assert!(solved >= 6, "{solved}");
    }

    #[test]
    fn a_long_step_is_left_to_the_iteration_unless_the_field_is_stiff_and_its_pivots_are_sound() {
        // For the midpoint rule and dy/dt = y, the matrix is 1 − h/2.
        let midpoint = Tableau::new(&[&[0.5]], &[1.0]).unwrap();
        let tableaux = [midpoint.clone(), midpoint];
        let jacobians = [States::from_points(1, &[1.0])];
        let mut lifts = UnitLifts::default();
        assert!(!solve(&tableaux, &[1.0], &jacobians, false, &mut lifts));
        assert!(!solve(&tableaux, &[2.0], &jacobians, true, &mut lifts));
        assert!(solve(&tableaux, &[1.0], &jacobians, true, &mut lifts));
        assert_eq!(lifts.matrix.as_slice(), [3.0]);
    }

    #[test]
    fn a_forced_step_is_undone_by_the_step_back_with_a_clock() {
        for (name, len) in [
            ("midpoint", 3),
            ("gauss4", 8),
            ("symplectic-euler", 8),
            ("rk4", 3),
        ] {
            let method = by_name(name, Solver::default()).unwrap();
            let (h, start) = start(len);
            let forcing = States::from_fn(4, len, |power, k| ((power + k) as f64).cos());
            let stepper = Stepper {
                field: &Field,
                integrator: &*method,
                forcing: Some(&forcing),
            };
            let mut stages = Stages::default();
            let mut y = start.clone();
            stepper.step(&h, &mut y, &mut stages).unwrap();
            stepper.step_back(&h, &mut y, &mut stages).unwrap();
            assert_close(y.as_slice(), start.as_slice(), name);
        }
    }
}
