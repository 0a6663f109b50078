//! The damped normal equations over the parameters that are free to move.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Accum, Mat, Par};
use rayon::prelude::*;

use crate::{Normal, Triangle};

/// The further shifts that are tried on a matrix that rounding leaves indefinite, relative to its
/// diagonal: from a few rounding errors, up by this many powers of ten.
const SHIFTS: i32 = 8;
/// The columns of an inverse that one thread takes at a time: enough for products to run at full speed.
const PANEL: usize = 96;

/// The Cholesky factor of A + diag(shift), restricted to some parameters.
pub struct Factor {
    /// Only its lower triangle has a meaning.
    lower: Mat<f64>,
    free: Vec<usize>,
    count: usize,
}

impl Factor {
    /// `None` if rounding leaves the matrix indefinite.
    pub fn new(matrix: &Mat<f64>, free: &[usize], shift: impl Fn(usize) -> f64) -> Option<Self> {
        let mut lower = Mat::zeros(free.len(), free.len());
        for (j, &column) in free.iter().enumerate() {
            let source = matrix.col_as_slice(column);
            for (entry, &row) in lower.col_as_slice_mut(j)[j..].iter_mut().zip(&free[j..]) {
                *entry = source[row];
            }
            lower[(j, j)] += shift(column);
        }
        let mut memory = MemBuffer::new(cholesky_in_place_scratch::<f64>(
            free.len(),
            Par::Seq,
            Default::default(),
        ));
        cholesky_in_place(
            lower.as_mut(),
            Default::default(),
            Par::Seq,
            MemStack::new(&mut memory),
            Default::default(),
        )
        .ok()?;
        Some(Self {
            lower,
            free: free.to_vec(),
            count: matrix.nrows(),
        })
    }

    /// The same for the JᵀJ of `normal`, from its root if it has one.
    pub fn of(normal: &Normal, free: &[usize], shift: impl Fn(usize) -> f64) -> Option<Self> {
        let Some(root) = &normal.root else {
            return Self::new(&normal.matrix, free, shift);
        };
        Some(Self {
            free: free.to_vec(),
            count: normal.gradient.len(),
            ..Self::of_triangle(&root.shifted(free, shift))?
        })
    }

    /// The factor Rᵀ, for all unknowns of `triangle`. `None` unless that is finite.
    pub fn of_triangle(triangle: &Triangle) -> Option<Self> {
        let count = triangle.unknowns();
        let entry = |i: usize, j: usize| triangle.row(j)[i] * triangle.row(j)[j].signum();
        triangle.is_finite().then(|| Self {
            lower: Mat::from_fn(count, count, entry),
            free: (0..count).collect(),
            count,
        })
    }

    /// The same, with the least further shift at which it exists.
    pub fn robust(normal: &Normal, free: &[usize], shift: impl Fn(usize) -> f64) -> Option<Self> {
        (1..=SHIFTS).find_map(|k| {
            Self::of(normal, free, |j| {
                shift(j) + normal.rounding() * 10f64.powi(k) * normal.matrix[(j, j)]
            })
        })
    }

    /// Its diagonal.
    pub fn pivots(&self) -> Vec<f64> {
        (0..self.free.len()).map(|n| self.lower[(n, n)]).collect()
    }

    fn scattered(&self, value: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut all = vec![0.0; self.count];
        for (n, &j) in self.free.iter().enumerate() {
            all[j] = value(n);
        }
        all
    }

    /// Solves for the right-hand side `rhs(j)`. The result is zero for parameters that are not free.
    pub fn solve(&self, rhs: impl Fn(usize) -> f64) -> Vec<f64> {
        self.unwhiten(&self.whiten(&self.free.iter().map(|&j| rhs(j)).collect::<Vec<_>>()))
    }

    /// The parameters that it is restricted to.
    pub fn free(&self) -> &[usize] {
        &self.free
    }

    /// L⁻¹ g, for a vector over the free parameters.
    pub fn whiten(&self, gradient: &[f64]) -> Vec<f64> {
        let mut x = Mat::from_fn(gradient.len(), 1, |n, _| gradient[n]);
        solve_lower_triangular_in_place(self.lower.as_ref(), x.as_mut(), Par::Seq);
        x.col_as_slice(0).to_vec()
    }

    /// L⁻¹ A L⁻ᵀ, for a symmetric matrix over the free parameters.
    pub fn whiten_matrix(&self, matrix: &Mat<f64>) -> Mat<f64> {
        let mut x = matrix.clone();
        solve_lower_triangular_in_place(self.lower.as_ref(), x.as_mut(), Par::Seq);
        solve_lower_triangular_in_place(self.lower.as_ref(), x.as_mut().transpose_mut(), Par::Seq);
        x
    }

    /// L⁻ᵀ z, over all parameters.
    pub fn unwhiten(&self, z: &[f64]) -> Vec<f64> {
        let mut x = Mat::from_fn(z.len(), 1, |n, _| z[n]);
        solve_upper_triangular_in_place(self.lower.transpose(), x.as_mut(), Par::Seq);
        self.scattered(|n| x[(n, 0)])
    }

    /// The entries of L by the numbers of their parameters, the row first. They are zero for those that are not free.
    pub fn entries(&self) -> impl Fn(usize, usize) -> f64 {
        let mut place = vec![None; self.count];
        for (n, &j) in self.free.iter().enumerate() {
            place[j] = Some(n);
        }
        move |i, j| {
            place[i]
                .zip(place[j])
                .map_or(0.0, |entry| self.lower[entry])
        }
    }

    /// The diagonal of the inverse.
    pub fn variances(&self) -> Vec<f64> {
        let firsts: Vec<usize> = (0..self.free.len()).step_by(PANEL).collect();
        let variances: Vec<f64> = firsts
            .into_par_iter()
            .with_max_len(1)
            .flat_map_iter(|first| self.variances_from(first))
            .collect();
        self.scattered(|n| variances[n])
    }

    /// The square norms of one panel of columns of L⁻¹, from column `first` on. They are zero above that row.
    fn variances_from(&self, first: usize) -> Vec<f64> {
        let height = self.free.len() - first;
        let width = PANEL.min(height);
        let trailing = self.lower.submatrix(first, first, height, height);
        let (corner, _, below, rest) = trailing.split_at(width, width);
        let mut panel = Mat::zeros(height, width);
        let (mut top, mut bottom) = panel.split_at_row_mut(width);
        invert_lower_triangular(top.as_mut(), corner, Par::Seq);
        matmul(
            bottom.as_mut(),
            Accum::Replace,
            below,
            top.as_ref(),
            -1.0,
            Par::Seq,
        );
        solve_lower_triangular_in_place(rest, bottom, Par::Seq);
        let square = |n: usize| panel.col_as_slice(n)[n..].iter().map(|x| x * x).sum();
        (0..width).map(square).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_restricted_system_is_solved_and_inverted_as_by_hand() {
        // Without the middle parameter and with the shift, the matrix is ((5, 2), (2, 4)).
        let entries = [[4.0, 9.0, 2.0], [9.0, 9.0, 9.0], [2.0, 9.0, 3.0]];
        let matrix = Mat::from_fn(3, 3, |i, j| entries[i][j]);
        let factor = Factor::new(&matrix, &[0, 2], |_| 1.0).unwrap();
        let found = [factor.solve(|j| [9.0, 7.0, 10.0][j]), factor.variances()].concat();
        for (found, expected) in found.iter().zip([1.0, 0.0, 2.0, 0.25, 0.0, 0.3125]) {
            assert!((found - expected).abs() < 1e-15);
        }
        assert!(Factor::new(&matrix, &[0, 1], |_| 0.0).is_none());
    }

    #[test]
    fn the_variances_of_a_long_chain_are_those_of_a_brownian_bridge() {
        let count = 2 * PANEL + 7;
        let second_difference = |i: usize, j: usize| match i.abs_diff(j) {
            0 => 2.0,
            1 => -1.0,
            _ => 0.0,
        };
        let matrix = Mat::from_fn(count, count, second_difference);
        let all: Vec<usize> = (0..count).collect();
        let factor = Factor::new(&matrix, &all, |_| 0.0).unwrap();
        for (n, variance) in factor.variances().into_iter().enumerate() {
            let exact = ((n + 1) * (count - n)) as f64 / (count + 1) as f64;
            assert!((variance / exact - 1.0).abs() < 1e-11, "{n}");
        }
    }
}
