//! The lifts of all unit cotangents through an implicit Runge–Kutta step, by one elimination.
//!
//! For λ = eᵣ the cotangents solve μᵢ − h Σⱼ aⱼᵢ Aⱼᵀ μⱼ = h bᵢ eᵣ. The matrix is the same for every r, so Gaussian elimination
//! takes the place of one fixed-point iteration for each. Row r of M = ∂Φ/∂y is then eᵣ + Σᵢ Aᵢᵀ μᵢ.
//!
//! The states of a batch are eliminated side by side, and so without pivoting. That is safe because the matrix is near the unit
//! matrix for a short step, and decay or oscillation only raises its pivots.

use std::ops::RangeInclusive;

use hamfit_core::{States, UnitLifts};

use crate::Tableau;
use crate::blocks::{BLOCK, vectorized};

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
    };
    let is_solved = if h.len().is_multiple_of(BLOCK) {
        vectorized(
            #[inline(always)]
            || step.solve::<BLOCK>(lifts),
        )
    } else {
        step.solve::<1>(lifts)
    };
    is_solved && lifts.matrix.is_finite()
}

struct Step<'a> {
    tableaux: &'a [Tableau; 2],
    h: &'a [f64],
    jacobians: &'a [States],
    dim: usize,
    pivots: RangeInclusive<f64>,
}

/// `row` ← `row` − `factor` × `other`.
#[inline(always)]
fn subtract<const N: usize>(row: &mut [[f64; N]], factor: [f64; N], other: &[[f64; N]]) {
    for (entry, other) in row.iter_mut().zip(other) {
        let (own, other) = (*entry, *other);
        *entry = std::array::from_fn(|k| own[k] - factor[k] * other[k]);
    }
}

/// Solves `equations`, whose rows of `width` entries end in their right-hand sides. Those are replaced by the solutions.
/// Tells whether it met only such `pivots`.
#[inline(always)]
fn eliminate<const N: usize>(
    equations: &mut [[f64; N]],
    unknowns: usize,
    width: usize,
    pivots: &RangeInclusive<f64>,
) -> bool {
    for pivot in 0..unknowns {
        let (top, below) = equations[pivot * width..].split_at_mut(width);
        let diagonal = top[pivot];
        if !diagonal
            .iter()
            .fold(true, |all, x| all & pivots.contains(x))
        {
            return false;
        }
        let inverse: [f64; N] = std::array::from_fn(|k| 1.0 / diagonal[k]);
        let top = &mut top[pivot + 1..];
        for entry in top.iter_mut() {
            let own = *entry;
            *entry = std::array::from_fn(|k| own[k] * inverse[k]);
        }
        for row in 0..unknowns - pivot - 1 {
            let row = &mut below[row * width..][..width];
            let factor = row[pivot];
            subtract(&mut row[pivot + 1..], factor, top);
        }
    }
    for pivot in (1..unknowns).rev() {
        let (above, rest) = equations.split_at_mut(pivot * width);
        for row in 0..pivot {
            let row = &mut above[row * width..][..width];
            let factor = row[pivot];
            subtract(&mut row[unknowns..], factor, &rest[unknowns..width]);
        }
    }
    true
}

impl Step<'_> {
    /// Solves for `N` states at a time.
    #[inline(always)]
    fn solve<const N: usize>(&self, lifts: &mut UnitLifts) -> bool {
        let dim = self.dim;
        let unknowns = self.jacobians.len() * dim;
        let width = unknowns + dim;
        let blocks = self.h.len() / N;
        lifts.scratch.resize(unknowns * width * N, 0.0);
        let equations = lifts.scratch.as_chunks_mut::<N>().0;
        let matrix = lifts.matrix.as_mut_slice().as_chunks_mut::<N>().0;
        for (block, &h) in self.h.as_chunks::<N>().0.iter().enumerate() {
            for i in 0..self.jacobians.len() {
                for c in 0..dim {
                    let tableau = &self.tableaux[usize::from(c >= dim / 2)];
                    let row = &mut equations[(i * dim + c) * width..][..width];
                    for (j, jacobian) in self.jacobians.iter().enumerate() {
                        let factor: [f64; N] = std::array::from_fn(|k| -tableau.a[j][i] * h[k]);
                        let slopes = jacobian.as_slice().as_chunks::<N>().0;
                        for (l, entry) in row[j * dim..][..dim].iter_mut().enumerate() {
                            let slope = slopes[(l * dim + c) * blocks + block];
                            *entry = std::array::from_fn(|k| factor[k] * slope[k]);
                        }
                    }
                    for entry in &mut row[i * dim + c] {
                        *entry += 1.0;
                    }
                    row[unknowns..].fill([0.0; N]);
                    row[unknowns + c] = std::array::from_fn(|k| tableau.b[i] * h[k]);
                }
            }
            if !eliminate(equations, unknowns, width, &self.pivots) {
                return false;
            }
            for (r, cotangents) in lifts.cotangents.iter_mut().enumerate() {
                for (i, mu) in cotangents.iter_mut().enumerate() {
                    let mu = mu.as_mut_slice().as_chunks_mut::<N>().0;
                    for l in 0..dim {
                        mu[l * blocks + block] = equations[(i * dim + l) * width + unknowns + r];
                    }
                }
                for c in 0..dim {
                    let mut sum = [0.0; N];
                    for (i, jacobian) in self.jacobians.iter().enumerate() {
                        let slopes = jacobian.as_slice().as_chunks::<N>().0;
                        for l in 0..dim {
                            let mu = equations[(i * dim + l) * width + unknowns + r];
                            let slope = slopes[(l * dim + c) * blocks + block];
                            sum = std::array::from_fn(|k| sum[k] + mu[k] * slope[k]);
                        }
                    }
                    let unit = f64::from(r == c);
                    matrix[(r * dim + c) * blocks + block] = std::array::from_fn(|k| unit + sum[k]);
                }
            }
        }
        true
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
