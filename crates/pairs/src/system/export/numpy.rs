//! A standalone NumPy module.

use hamfit_core::Cell;
use hamfit_model::{python_list, python_string};

use super::numbers;
use crate::system::{Record, System};
use crate::{Edge, Form, Law, Potential, Spline};

/// The part of the module that is the same for every model.
const TEMPLATE: &str = include_str!("numpy.py.in");

fn for_numpy(sympy: &str) -> String {
    sympy
        .replace("sp.Abs", "_abs")
        .replace("sp.atan", "np.arctan")
        .replace("sp.", "np.")
}

impl System {
    /// The pairs, the curve, the cutoff, and the offset and the slope of the line that is taken off the curve.
    fn numpy_potential(&self, p: usize) -> String {
        let law = &self.record.law;
        let potential = &law.potentials[p];
        let range = potential.range();
        let (curve, offset, slope) = match &potential.form {
            Form::Formula(_) => {
                let endless = Potential {
                    cutoff: None,
                    ..potential.clone()
                };
                let (offset, slope) = potential.cutoff.map_or((0.0, 0.0), |cutoff| {
                    let slope = if cutoff.edge == Edge::Shifted {
                        endless.slopes(&[range])[0]
                    } else {
                        0.0
                    };
                    (endless.energies(&[range])[0] - slope * range, slope)
                });
                (
                    format!("lambda r: {}", for_numpy(&self.python_potential(p))),
                    offset,
                    slope,
                )
            }
            Form::Spline(spline) => {
                let polynomials = spline.polynomials();
                let offset = polynomials[0][0] - potential.energies(&[spline.low])[0];
                let pieces = python_list(
                    polynomials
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
                    offset,
                    0.0,
                )
            }
        };
        format!(
            "    ({}, {curve}, float(\"{range:?}\"), {:?}, {:?}),\n",
            self.python_pairs(p),
            self.gain(law) * offset,
            self.gain(law) * slope
        )
    }

    pub(super) fn to_numpy(&self) -> String {
        let Record {
            law, columns, rate, ..
        } = &self.record;
        let cell = law.cell.unwrap_or(Cell::rectangular(&[]));
        let space = law.space;
        let matrix = |rows: [[f64; 3]; 3]| {
            python_list(
                rows[..space]
                    .iter()
                    .map(|row| numbers(row[..space].iter().copied())),
            )
        };
        let potentials: String = (0..law.potentials.len())
            .map(|p| self.numpy_potential(p))
            .collect();
        let lines = [
            format!(
                "def _field(x: np.ndarray) -> np.ndarray:\n    x = np.moveaxis(x, -1, 0)\n    return MASSES * ({}) + SOURCES * ({})\n\n",
                for_numpy(&self.python_field(true)),
                for_numpy(&self.python_field(false))
            ),
            format!(
                "COLUMNS = {}",
                python_list(columns.iter().map(|name| python_string(name)))
            ),
            format!("MASSES = np.array({})", self.python_per_body(Law::mass)),
            format!("SOURCES = np.array({})", self.python_per_body(Law::source)),
            format!("FRICTION = np.array({})", self.python_friction()),
            format!("_SPECIES = {:?}", law.species),
            format!("_SPACE = {space}\n_RATE = {rate:?}"),
            format!(
                "_HARMLESS = {:?}",
                self.record
                    .extents
                    .iter()
                    .flatten()
                    .map(|[_, high]| *high)
                    .reduce(f64::max)
                    .unwrap_or(1.0)
            ),
            format!(
                "_MOVES = np.array({})",
                numbers((0..law.bodies()).map(|body| f64::from(!law.still.contains(&body))))
            ),
            format!(
                "_ORIGIN: int | None = {}",
                if law.has_moving_origin {
                    law.still[0].to_string()
                } else {
                    "None".to_owned()
                }
            ),
            format!("_EDGES = np.array({})", matrix(cell.edges)),
            format!(
                "_DUALS = np.array({})",
                matrix(
                    [0, 1, 2].map(|k| cell.duals()[k].map(|x| f64::from(cell.is_periodic[k]) * x))
                )
            ),
            format!(
                "_POTENTIALS: list[tuple[list[int], list[int], _Curve, float, float, float]] = [\n{potentials}]\n"
            ),
        ];
        format!("{TEMPLATE}\n\n{}", lines.join("\n"))
    }
}
