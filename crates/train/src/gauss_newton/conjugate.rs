//! A Levenberg–Marquardt iteration for models whose JᵀJ is too large to form.
//!
//! Conjugate gradients solve (JᵀJ + α + λ) δ = −Jᵀr − αθ from products with J and Jᵀ. They are preconditioned by a
//! sample R of the rows of J, which holds the directions that the data sees best: M = s RᵀR + μ, where s scales the sample
//! to all rows and μ stands for the mean curvature of the other directions. Woodbury's identity inverts M through the
//! small matrix R Rᵀ.

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::{Accum, Mat, Par};
use hamfit_core::StepError;
use rayon::prelude::*;

use super::estimate::Estimate;
use super::linear::Factor;
use super::step::{Step, moved};
use crate::policy::{Damping, PRODUCT_PASSES, sampled_rows};
use crate::shooting::{RowSample, Shooting};
use crate::vector::dot;

/// The solve ends when iteration k lowers the quadratic model by less than this share of its fall over k: the rule
/// of Nash and Sofer. It ends after this many in any case.
const SLOW_PROGRESS: f64 = 0.2;
const MOST_PRODUCTS: usize = 60;
/// The last one of this many rows show how much of a new row lies outside the span of the sample.
const PROBES_ONE_IN: usize = 8;
/// Products come from differences, which hide curvature below this share of the mean.
const LEAST_DAMPING: f64 = 1e-11;

struct Preconditioner<'a> {
    sample: &'a RowSample,
    /// The factor of R Rᵀ + μ/s.
    factor: Factor,
}

/// The lower triangle of R Rᵀ, summed from two halves of the parameters side by side.
fn gram(sample: &RowSample) -> Mat<f64> {
    let rows = &sample.transposed;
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

impl<'a> Preconditioner<'a> {
    /// For equations whose diagonal is raised by about `shift`.
    fn new(sample: &'a RowSample, gram: &Mat<f64>, shift: f64) -> Option<Self> {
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
    fn apply(&self, g: &[f64]) -> Vec<f64> {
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
fn conjugate_gradients(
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

impl Estimate {
    /// One iteration. The priors stay as they are, since the evidence needs the inverse of JᵀJ.
    pub(super) fn iterate_by_products(
        &mut self,
        problem: &mut Shooting<'_>,
    ) -> Result<Step, StepError> {
        self.iterations += 1;
        let count = self.parameters.len();
        let cost = problem.relinearize()?;
        let gradient = problem.pull_back(None)?;
        let sample = problem.sample_rows(sampled_rows(count))?;
        let gram = gram(&sample);
        let curvature =
            sample.scale() * (0..gram.nrows()).map(|n| gram[(n, n)]).sum::<f64>() / count as f64;

        let model = problem.model.clone();
        let mut mask = vec![0.0; count];
        for j in self.free_of(&model, |j| gradient[j]) {
            mask[j] = f64::from(!(self.is_warming_up() && model.varies_mass(j)));
        }
        let masked =
            |v: Vec<f64>| -> Vec<f64> { v.iter().zip(&mask).map(|(v, mask)| v * mask).collect() };
        let priors: Vec<f64> = model.roles().iter().map(|&role| self.prior(role)).collect();
        let penalty = |theta: &[f64]| -> f64 {
            theta
                .iter()
                .zip(&priors)
                .map(|(x, prior)| prior * x * x)
                .sum()
        };
        let origin = model.parameters();
        let start = cost + penalty(origin);
        let descent = masked(
            (0..count)
                .map(|j| -gradient[j] - priors[j] * origin[j])
                .collect(),
        );

        let mut step = Step::default();
        self.damping.raise_to(LEAST_DAMPING);
        for attempt in 0..Damping::ATTEMPTS {
            let lambda = self.damping.shift(curvature);
            let shift = lambda + priors.iter().sum::<f64>() / count as f64;
            if let Some(preconditioner) = Preconditioner::new(&sample, &gram, shift) {
                let product = |v: &[f64]| {
                    let image = problem.curvature_times(v)?;
                    Some(masked(
                        (0..count)
                            .map(|j| image[j] + (priors[j] + lambda) * v[j])
                            .collect(),
                    ))
                };
                let (delta, products) =
                    conjugate_gradients(&descent, product, |g| masked(preconditioner.apply(g)));
                step.passes += PRODUCT_PASSES * products + 1;
                step.promise = dot(&delta, &descent) + lambda * dot(&delta, &delta);
                let parameters = moved(&model, origin, &delta);
                match problem.try_parameters(&parameters) {
                    Some(candidate) if candidate.cost + penalty(&parameters) < start => {
                        let gain = start - candidate.cost - penalty(&parameters);
                        self.damping.step_accepted(gain / step.promise);
                        step.gain = gain / self.inflation;
                        self.parameters = parameters;
                        problem.accept(candidate);
                        break;
                    }
                    Some(_) => {}
                    None => step.failures += 1,
                }
            }
            self.damping.step_rejected(attempt);
        }
        Ok(step)
    }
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
        let preconditioner = Preconditioner::new(&sample, &gram(&sample), shift).unwrap();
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
