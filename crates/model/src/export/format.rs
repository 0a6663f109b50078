//! The languages that a model is exported to.

use serde::Deserialize;

/// A language to export a model to.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Format {
    /// A NumPy module with the functions `H` and `vector_field`.
    Python,
    /// Python source that defines a formula as the SymPy expression `H`, and its `friction`.
    Sympy,
    /// A formula in LaTeX's math mode.
    Latex,
    /// The potentials that pairs share, as a file for `pair_style table` in LAMMPS.
    Lammps,
    /// C99 with the functions `model_rates` and `model_jacobian`.
    C,
    /// A function `model_rates` for MATLAB and Octave.
    Matlab,
    /// Python source that defines the CasADi function `rates`.
    Casadi,
    /// A Functional Mock-up Unit of FMI 2.0. It is no text, so only `export_bytes` gives it.
    Fmu,
}
