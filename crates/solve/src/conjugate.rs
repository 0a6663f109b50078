//! Damped steps for problems whose JᵀJ is too large to form.
//!
//! Conjugate gradients solve (JᵀJ + λ) δ = −Jᵀr from products with J and Jᵀ. They are preconditioned by a
//! sample R of the rows of J, which holds the directions that the data sees best: M = s RᵀR + μ, where s scales the sample
//! to all rows and μ stands for the mean curvature of the other directions. Woodbury's identity inverts M through the
//! small matrix R Rᵀ.

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::{Accum, Mat, Par};
use rayon::prelude::*;

use crate::{Factor, dot};

/// The solve ends when iteration k lowers the quadratic model by less than this share of its fall over k: the rule
/// of Nash and Sofer. It ends after this many in any case.
const SLOW_PROGRESS: f64 = 0.2;
const MOST_PRODUCTS: usize = 60;
/// The last one of this many rows show how much of a new row lies outside the span of the sample.
const PROBES_ONE_IN: usize = 8;

/// Some rows of J.
#[derive(Debug)]
pub struct RowSample {
    /// Each is a column.
    pub transposed: Mat<f64>,
    /// The number of all rows.
    pub all: f64,
}

impl RowSample {
    /// The lower triangle of R Rᵀ, summed from two halves of the parameters side by side.
    pub fn gram(&self) -> Mat<f64> {
        let rows = &self.transposed;
        let (first, second) = rows.as_ref().split_at_row(rows.nrows() / 2);
        let product = |half: faer::MatRef<'_, f64>| {
            let mut sum = Mat::zeros(half.ncols(), half.ncols());
            let full = BlockStructure::Rectangular;
            matmul(
                &mut sum,
                BlockStructure::TriangularLower,
                Accum::Add,
                half.transpose(),
                full,
                half,
                full,
                1.0,
                Par::Seq,
            );
            sum
        };
        let (mut sum, other) = rayon::join(|| product(first), || product(second));
        sum += other;
        sum
    }

    /// How many rows each stands for.
    pub fn scale(&self) -> f64 {
        (self.all / self.transposed.ncols() as f64).max(1.0)
    }
}

/// The inverse of M, up to a factor.
pub struct Preconditioner<'a> {
    sample: &'a RowSample,
    /// The factor of R Rᵀ + μ/s.
    factor: Factor,
}

impl<'a> Preconditioner<'a> {
    /// For equations whose diagonal is raised by about `shift`.
    pub fn new(sample: &'a RowSample, gram: &Mat<f64>, shift: f64) -> Option<Self> {
        let count = gram.nrows();
        let all: Vec<usize> = (0..count).collect();
        let scale = sample.scale();
        // The square of a pivot is that of the distance of its row from the span of those before it.
        let pivots = Factor::new(gram, &all, |_| shift / scale)?.pivots();
        let probes = &pivots[count - count.div_ceil(PROBES_ONE_IN)..];
        let outside = (dot(probes, probes) / probes.len() as f64 - shift / scale).max(0.0);
        let unseen = (scale - 1.0) * count as f64 * outside / sample.transposed.nrows() as f64;
        let factor = Factor::new(gram, &all, |_| (shift + unseen) / scale)?;
        Some(Self { sample, factor })
    }

    /// μ M⁻¹ g = g − Rᵀ (R Rᵀ + μ/s)⁻¹ R g.
    pub fn apply(&self, g: &[f64]) -> Vec<f64> {
        /// The entries that a thread takes at a time.
        const CHUNK: usize = 512;
        let rows = &self.sample.transposed;
        let along: Vec<f64> = (0..rows.ncols())
            .into_par_iter()
            .map(|n| dot(rows.col_as_slice(n), g))
            .collect();
        let weights = self.factor.solve(|n| along[n]);
        let mut result = g.to_vec();
        result
            .par_chunks_mut(CHUNK)
            .enumerate()
            .for_each(|(number, part)| {
                for (n, weight) in weights.iter().enumerate() {
                    for (x, entry) in part.iter_mut().zip(&rows.col_as_slice(n)[number * CHUNK..]) {
                        *x -= weight * entry;
                    }
                }
            });
        result
    }
}

/// Solves A x = b roughly, and counts the products with A. They may fail, which ends the solve.
pub fn conjugate_gradients(
    b: &[f64],
    product: impl Fn(&[f64]) -> Option<Vec<f64>>,
    precondition: impl Fn(&[f64]) -> Vec<f64>,
) -> (Vec<f64>, usize) {
    let mut x = vec![0.0; b.len()];
    let mut residual = b.to_vec();
    let mut direction = precondition(&residual);
    let mut size = dot(&residual, &direction);
    let mut fall = 0.0;
    for k in 1..=MOST_PRODUCTS {
        let Some(image) = product(&direction).filter(|image| dot(&direction, image) > 0.0) else {
            return (x, k);
        };
        let length = size / dot(&direction, &image);
        for j in 0..x.len() {
            x[j] += length * direction[j];
            residual[j] -= length * image[j];
        }
        fall += length * size;
        if k as f64 * length * size < SLOW_PROGRESS * fall {
            return (x, k);
        }
        let smoothed = precondition(&residual);
        let next = dot(&residual, &smoothed);
        for (direction, smoothed) in direction.iter_mut().zip(smoothed) {
            *direction = smoothed + next / size * *direction;
        }
        size = next;
    }
    (x, MOST_PRODUCTS)
}

#[cfg(test)]
mod tests {
    use faer::linalg::solvers::Solve;

    use super::*;

    #[test]
    fn a_sample_of_the_rows_brings_an_ill_conditioned_solve_home_in_few_products() {
        // Smooth bumps, whose singular values fall over many orders.
        let entry = |j: usize, n: usize| {
            (-((j as f64 / 200.0 - (n as f64 * 0.618).fract()) / 0.1).powi(2)).exp()
        };
        let rows = Mat::from_fn(200, 600, entry);
        let shift = 1e-6;
        let matrix =
            &rows * rows.transpose() + Mat::from_fn(200, 200, |i, j| shift * f64::from(i == j));
        let b = &rows * Mat::from_fn(600, 1, |n, _| (40.0 * (n as f64 * 0.618).fract()).sin());
        let exact = matrix.llt(faer::Side::Lower).unwrap().solve(&b);
        let b = b.col_as_slice(0);
        let product = |v: &[f64]| Some((0..200).map(|j| dot(matrix.col_as_slice(j), v)).collect());
        let sample = RowSample {
            transposed: Mat::from_fn(200, 150, entry),
            all: 600.0,
        };
        let preconditioner = Preconditioner::new(&sample, &sample.gram(), shift).unwrap();
        let (x, products) = conjugate_gradients(b, product, |g| preconditioner.apply(g));
        let (plain, _) = conjugate_gradients(b, product, <[f64]>::to_vec);
        let share = |x: &[f64]| dot(x, b) / dot(exact.col_as_slice(0), b);
        assert!(
            share(&x) > 0.99 && products < 8,
            "{} after {products}",
            share(&x)
        );
        assert!(share(&plain) < share(&x));
    }
}
