//! A standalone NumPy module.

use hamfit_core::Cell;
use hamfit_model::{python_list, python_string};
use hamfit_pairs::{Edge, Form, Law, Spline};

use super::numbers;
use crate::bodies::{Bodies, Record};

/// The part of the module that is the same for every model.
const TEMPLATE: &str = include_str!("numpy.py.in");

fn for_numpy(sympy: &str) -> String {
    sympy
        .replace("sp.Abs", "_abs")
        .replace("sp.atan", "np.arctan")
        .replace("sp.", "np.")
}

pub(super) fn boolean(is_true: bool) -> &'static str {
    if is_true { "True" } else { "False" }
}

impl Bodies {
    /// The pairs, the curve, the cutoff, where the energy is zero, and whether the force is shifted.
    fn numpy_potential(&self, p: usize) -> String {
        let law = &self.record.law;
        let potential = &law.potentials[p];
        let (curve, zero_at) = match &potential.form {
            Form::Formula(_) => (
                format!("lambda r: {}", for_numpy(&self.python_potential(p))),
                potential.range(),
            ),
            Form::Spline(spline) => {
                let pieces = python_list(
                    spline
                        .polynomials()
                        .into_iter()
                        .map(|piece| numbers(piece.map(|c| self.gain(law) * c))),
                );
                (
                    format!(
                        "_spline({:?}, {:?}, {:?}, {pieces})",
                        spline.low,
                        spline.high,
                        Spline::OVERHANG
                    ),
                    potential.range().min(spline.high),
                )
            }
        };
        let number_or = |x: f64, other: &str| {
            if x.is_finite() {
                format!("{x:?}")
            } else {
                other.to_owned()
            }
        };
        let is_shifted = boolean(
            potential
                .cutoff
                .is_some_and(|cutoff| cutoff.edge == Edge::Shifted),
        );
        format!(
            "    ({}, {curve}, {}, {}, {is_shifted}),\n",
            self.python_pairs(p),
            number_or(potential.range(), "np.inf"),
            number_or(zero_at, "None")
        )
    }

    pub(super) fn to_numpy(&self) -> String {
        let Record {
            law, columns, rate, ..
        } = &self.record;
        let cell = law.cell.unwrap_or(Cell::rectangular(&[]));
        let space = law.space;
        let potentials: String = (0..law.potentials.len())
            .map(|p| self.numpy_potential(p))
            .collect();
        let lines = [
            format!(
                "def _field(x: np.ndarray) -> np.ndarray:\n    x = np.moveaxis(x, -1, 0)\n    return np.asarray(MASSES * ({}) + SOURCES * ({}))\n\n",
                for_numpy(&self.python_field(true)),
                for_numpy(&self.python_field(false))
            ),
            format!(
                "COLUMNS = {}",
                python_list(columns.iter().map(|name| python_string(name)))
            ),
            format!("MASSES = np.array({})", self.python_per_body(Law::mass)),
            format!("SOURCES = np.array({})", self.python_per_body(Law::source)),
            format!("_SPECIES = np.array({:?})", law.species),
            format!("_SPACE = {space}\n_RATE = {rate:?}"),
            format!(
                "_STILL: list[int] = {:?}\n_HAS_MOVING_ORIGIN = {}",
                law.still,
                boolean(law.has_moving_origin)
            ),
            format!(
                "_EDGES = np.array({})",
                python_list(
                    cell.edges[..space]
                        .iter()
                        .map(|edge| numbers(edge[..space].iter().copied()))
                )
            ),
            format!(
                "_IS_PERIODIC = np.array({})",
                python_list(
                    cell.is_periodic[..space]
                        .iter()
                        .map(|&is| boolean(is).to_owned())
                )
            ),
            format!(
                "_POTENTIALS: list[tuple[list[int], list[int], _Curve, float, float | None, bool]] = [\n{potentials}]\n"
            ),
        ];
        format!("{TEMPLATE}\n\n{}", lines.join("\n"))
    }
}
