//! Eigenvalues and eigenvectors. faer's routines are generic and slow to compile, so every crate calls them through these.

use faer::{Mat, Side, c64};

/// The eigenvalues of `matrix`. `None` if they do not converge.
pub fn eigenvalues(matrix: &Mat<f64>) -> Option<Vec<c64>> {
    matrix.eigenvalues().ok()
}

/// The same, and the eigenvectors as columns.
pub fn eigenvectors(matrix: &Mat<f64>) -> Option<(Vec<c64>, Mat<c64>)> {
    let eigen = matrix.eigen().ok()?;
    let values = (0..matrix.nrows()).map(|k| eigen.S()[k]).collect();
    Some((values, eigen.U().to_owned()))
}

/// The same for a symmetric `matrix`, in rising order.
pub fn symmetric_eigenvectors(matrix: &Mat<f64>) -> Option<(Vec<f64>, Mat<f64>)> {
    let eigen = matrix.self_adjoint_eigen(Side::Lower).ok()?;
    let values = (0..matrix.nrows()).map(|k| eigen.S()[k]).collect();
    Some((values, eigen.U().to_owned()))
}
