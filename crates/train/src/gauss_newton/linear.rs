//! The damped normal equations over the parameters that are free to move.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::{Mat, Par};

/// The Cholesky factor of A + diag(shift), restricted to some parameters.
pub(super) struct Factor {
    /// Only its lower triangle has a meaning.
    lower: Mat<f64>,
    free: Vec<usize>,
    count: usize,
}

impl Factor {
    /// `None` if rounding leaves the matrix indefinite.
    pub(super) fn new(matrix: &Mat<f64>, free: &[usize], shift: impl Fn(usize) -> f64) -> Option<Self> {
        let mut lower = Mat::zeros(free.len(), free.len());
        for (j, &column) in free.iter().enumerate() {
            let source = matrix.col_as_slice(column);
            lower.col_as_slice_mut(j)[j..].iter_mut().zip(&free[j..]).for_each(|(entry, &row)| *entry = source[row]);
            lower[(j, j)] += shift(column);
        }
        let mut memory = MemBuffer::new(cholesky_in_place_scratch::<f64>(free.len(), Par::Seq, Default::default()));
        cholesky_in_place(lower.as_mut(), Default::default(), Par::Seq, MemStack::new(&mut memory), Default::default())
            .ok()?;
        Some(Self { lower, free: free.to_vec(), count: matrix.nrows() })
    }

    /// The same, with the least further shift, from `floor` up, at which it exists.
    pub(super) fn robust(matrix: &Mat<f64>, free: &[usize], shift: impl Fn(usize) -> f64, floor: f64) -> Option<Self> {
        (0..8).find_map(|k| Self::new(matrix, free, |j| shift(j) + floor * 10f64.powi(k) * matrix[(j, j)]))
    }

    fn scattered(&self, value: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut all = vec![0.0; self.count];
        self.free.iter().enumerate().for_each(|(n, &j)| all[j] = value(n));
        all
    }

    /// Solves for the right-hand side `rhs(j)`. The result is zero for parameters that are not free.
    pub(super) fn solve(&self, rhs: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut x = Mat::from_fn(self.free.len(), 1, |n, _| rhs(self.free[n]));
        solve_lower_triangular_in_place(self.lower.as_ref(), x.as_mut(), Par::Seq);
        solve_upper_triangular_in_place(self.lower.transpose(), x.as_mut(), Par::Seq);
        self.scattered(|n| x[(n, 0)])
    }

    /// The diagonal of the inverse.
    pub(super) fn variances(&self) -> Vec<f64> {
        let mut inverse = Mat::zeros(self.free.len(), self.free.len());
        invert_lower_triangular(inverse.as_mut(), self.lower.as_ref(), Par::Seq);
        self.scattered(|n| inverse.col_as_slice(n)[n..].iter().map(|x| x * x).sum())
    }

    pub(super) fn into_precision(self) -> hamfit_model::Precision {
        let mut place = vec![None; self.count];
        self.free.iter().enumerate().for_each(|(n, &j)| place[j] = Some(n));
        hamfit_model::Precision::from_fn(self.count, |i, j| {
            place[i].zip(place[j]).map_or(0.0, |entry| self.lower[entry])
        })
    }
}
