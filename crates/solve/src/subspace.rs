//! Subspace identification of xₙ₊₁ = A xₙ + B uₙ, yₙ = C xₙ + D uₙ, with no start values and no iteration.
//!
//! What the past of u and y foretells of the next outputs, beyond what the next inputs explain, lies in the range of
//! Γ = (C, CA, CA², ..). So the leading singular vectors of that regression give Γ, and Γ shifted by one step is Γ A.
//! This is the method PO-MOESP of Verhaegen, Automatica 30 (1994).

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, Par, c64};

use crate::{Factor, dot, eigenvectors, symmetric_eigenvectors};

/// The rows of a smooth input are all but dependent. This share of their variance is added to each, as if it were noise.
const RIDGE: f64 = 1e-9;

/// A complex pair of eigenvalues of A.
#[derive(Debug, Clone)]
pub struct Oscillation {
    /// The one with the positive angle.
    pub multiplier: c64,
    /// C times its eigenvector.
    pub shape: Vec<c64>,
}

/// The directions among which Γ lies, the strongest first.
pub struct Subspace {
    directions: Vec<Vec<f64>>,
    outputs: usize,
}

/// `a`ᵀ `a`.
fn gram(a: &Mat<f64>) -> Mat<f64> {
    let mut product = Mat::zeros(a.ncols(), a.ncols());
    matmul(
        &mut product,
        Accum::Replace,
        a.transpose(),
        a,
        1.0,
        Par::Seq,
    );
    product
}

impl Subspace {
    /// From `windows` of equally many successive rows, each row with its `inputs` and then its `outputs`. The first half of
    /// each window is its past.
    pub fn new(windows: &[&[f64]], inputs: usize, outputs: usize) -> Option<Self> {
        let width = inputs + outputs;
        let half = windows.first()?.len() / 2;
        let past = 0..half;
        let (next_inputs, next_outputs): (Vec<usize>, Vec<usize>) =
            (half..2 * half).partition(|j| j % width < inputs);
        let moments = gram(&Mat::from_fn(windows.len(), 2 * half, |n, j| windows[n][j]));
        let regressors: Vec<usize> = next_inputs.iter().copied().chain(past).collect();
        let factor = Factor::new(&moments, &regressors, |j| RIDGE * moments[(j, j)])?;
        let mut foretold = Mat::zeros(half, next_outputs.len());
        for (k, &output) in next_outputs.iter().enumerate() {
            let shared: Vec<f64> = regressors.iter().map(|&j| moments[(j, output)]).collect();
            let whitened = factor.whiten(&shared);
            foretold
                .col_as_slice_mut(k)
                .copy_from_slice(&whitened[next_inputs.len()..]);
        }
        let (_, vectors) = symmetric_eigenvectors(&gram(&foretold))?;
        let strongest_first = (0..vectors.ncols()).rev();
        Some(Self {
            directions: strongest_first
                .map(|k| vectors.col_as_slice(k).to_vec())
                .collect(),
            outputs,
        })
    }

    /// The oscillations of the model that has this many states. `None` if the windows are too short for it.
    pub fn oscillations(&self, order: usize) -> Option<Vec<Oscillation>> {
        let shifted = self.directions.len().checked_sub(self.outputs)?;
        let gamma = self.directions.get(..order).filter(|_| order <= shifted)?;
        // Γ without its last step, times A, is Γ without its first.
        let earlier = Mat::from_fn(shifted, order, |n, j| gamma[j][n]);
        let all: Vec<usize> = (0..order).collect();
        let factor = Factor::new(&gram(&earlier), &all, |_| RIDGE)?;
        let mut a = Mat::zeros(order, order);
        for (j, column) in gamma.iter().enumerate() {
            let later = &column[self.outputs..];
            let solution = factor.solve(|i| dot(earlier.col_as_slice(i), later));
            a.col_as_slice_mut(j).copy_from_slice(&solution);
        }
        let (values, vectors) = eigenvectors(&a)?;
        let mut oscillations = Vec::new();
        for k in (0..order).filter(|&k| values[k].im > 0.0) {
            let output = |i: usize| (0..order).map(|j| vectors[(j, k)] * gamma[j][i]).sum();
            oscillations.push(Oscillation {
                multiplier: values[k],
                shape: (0..self.outputs).map(output).collect(),
            });
        }
        Some(oscillations)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_driven_recurrence_gives_its_roots() {
        // yₙ = 2 r cos φ yₙ₋₁ − r² yₙ₋₂ + uₙ has the roots r exp(±iφ).
        let (r, phi) = (0.95_f64, 0.4_f64);
        let mut rows = Vec::new();
        let mut y = [0.0; 2];
        for n in 0..300 {
            let u = f64::from(n * n).sin();
            y = [2.0 * r * phi.cos() * y[0] - r * r * y[1] + u, y[0]];
            rows.extend([u, y[0], -3.0 * y[0]]);
        }
        let windows: Vec<&[f64]> = rows.windows(3 * 8).step_by(3).collect();
        let subspace = Subspace::new(&windows, 1, 2).unwrap();
        let [found] = &subspace.oscillations(2).unwrap()[..] else {
            panic!("there is one oscillation");
        };
        assert!((found.multiplier - c64::from_polar(r, phi)).norm() < 1e-6);
        assert!((found.shape[1] / found.shape[0] + 3.0).norm() < 1e-6);
        assert!(subspace.oscillations(7).is_none());
    }
}
