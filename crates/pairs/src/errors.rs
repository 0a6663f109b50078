//! The errors of whatever follows from a law.

use std::collections::BTreeMap;

use hamfit_core::States;
use hamfit_solve::Precision;
use serde::{Deserialize, Serialize};

use crate::{Form, Law};

/// The relative step by which a quantity's slope in each parameter is found.
const STEP: f64 = 1e-6;
/// The names of the tensors in a model file.
const PRECISION: &str = "precision";
const DEVIATIONS: &str = "deviations";
const BIAS: &str = "bias";

/// How well the parameters of a law are known.
#[derive(Debug, Clone, PartialEq)]
pub struct Errors {
    /// The parameters that were fitted.
    pub places: Vec<usize>,
    /// Of those.
    pub precision: Precision,
    /// A change of them that what the law lacks could cause. It adds in square. Empty if none is known.
    pub bias: Vec<f64>,
}

/// What the header of a model file says of the [`Errors`].
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct StoredErrors {
    places: Vec<usize>,
    /// Format version 3 has one tensor, with so many columns of the inverse factor, deviations and biases.
    #[serde(default, skip_serializing)]
    counts: Option<[usize; 3]>,
}

/// The rows of L, up to the diagonal, from the `count` columns of the upper triangle V = L⁻ᵀ.
fn factor_of_inverse(columns: &[f64], count: usize) -> Vec<f64> {
    let entry = |i: usize, j: usize| columns[j * count + i];
    let mut packed = Vec::new();
    for i in 0..count {
        // Row i of L solves V x = eᵢ.
        let mut row = vec![0.0; i + 1];
        for k in (0..=i).rev() {
            let known: f64 = (k + 1..=i).map(|j| entry(k, j) * row[j]).sum();
            row[k] = (f64::from(k == i) - known) / entry(k, k);
        }
        packed.extend(row);
    }
    packed
}

impl Law {
    /// The size of each parameter: its own, or the largest of its kind.
    pub fn parameter_sizes(&self) -> Vec<f64> {
        let mut sizes: Vec<f64> = self.parameters().iter().map(|x| x.abs()).collect();
        let splines = (0..self.potentials.len())
            .filter(|&p| matches!(self.potentials[p].form, Form::Spline(_)));
        let knots = splines.map(|p| {
            self.potential_places(p).start
                ..self.potential_places(p).start + self.potentials[p].coefficient_count()
        });
        for kind in knots.chain([
            self.response_places(),
            self.source_places(),
            self.friction_places(),
        ]) {
            let largest = sizes[kind.clone()].iter().copied().fold(0.0, f64::max);
            sizes[kind].fill(largest);
        }
        sizes
            .iter()
            .map(|&size| if size > 0.0 { size } else { 1.0 })
            .collect()
    }
}

impl Errors {
    /// The errors of `law` in a model file. `None` if they cannot belong to it.
    pub(crate) fn read(
        stored: &StoredErrors,
        mut arrays: BTreeMap<String, Vec<f64>>,
        law: &Law,
    ) -> Option<Self> {
        let places = stored.places.clone();
        let count = places.len();
        let [mut packed, mut deviations, mut bias] =
            [PRECISION, DEVIATIONS, BIAS].map(|name| arrays.remove(name).unwrap_or_default());
        if let Some([columns, scattered, _]) = stored.counts {
            let (inverse, rest) = deviations
                .split_at_checked(count * count)
                .filter(|_| columns == count)?;
            let (scatter, last) = rest.split_at_checked(scattered.checked_mul(count)?)?;
            packed = factor_of_inverse(inverse, count);
            bias = last.to_vec();
            deviations = scatter.to_vec();
        }
        let parameters = law.parameters().len();
        let is_sound = places.iter().all(|&j| j < parameters) && [0, count].contains(&bias.len());
        let precision = Precision::from_arrays(count, packed, deviations).filter(|_| is_sound)?;
        Some(Self {
            places,
            precision,
            bias,
        })
    }

    /// What a model file holds of them, in its header and as tensors.
    pub(crate) fn stored(&self) -> (StoredErrors, BTreeMap<String, Vec<f64>>) {
        let [packed, deviations] = self.precision.arrays();
        let mut arrays = BTreeMap::new();
        for (name, values) in [
            (PRECISION, packed),
            (DEVIATIONS, deviations),
            (BIAS, &self.bias),
        ] {
            if !values.is_empty() {
                arrays.insert(name.to_owned(), values.to_vec());
            }
        }
        (
            StoredErrors {
                places: self.places.clone(),
                counts: None,
            },
            arrays,
        )
    }

    /// The standard error of each quantity whose gradient by the parameters at the `places` is a state of `slopes`.
    pub fn along(&self, slopes: States) -> Vec<f64> {
        let bias = |k: usize| {
            self.bias
                .iter()
                .enumerate()
                .map(|(j, bias)| bias * slopes.row(j)[k])
                .sum()
        };
        let biases: Vec<f64> = (0..slopes.len()).map(bias).collect();
        let errors = self.precision.errors(slopes);
        errors
            .iter()
            .zip(biases)
            .map(|(error, bias)| error.hypot(bias))
            .collect()
    }

    /// The standard error of each of the `quantities` that follow from `law`.
    pub fn of(&self, law: &Law, quantities: impl Fn(&Law) -> Vec<f64> + Sync) -> Vec<f64> {
        self.along(self.slopes(law, quantities))
    }

    /// For each of the `quantities`, its changes along independent errors. Their products are covariances.
    pub fn whitened(
        &self,
        law: &Law,
        quantities: impl Fn(&Law) -> Vec<f64> + Sync,
    ) -> Vec<Vec<f64>> {
        let whitened = self.precision.whitened(self.slopes(law, quantities));
        (0..whitened.len()).map(|k| whitened.point(k)).collect()
    }

    fn slopes(&self, law: &Law, quantities: impl Fn(&Law) -> Vec<f64> + Sync) -> States {
        let values = law.parameters();
        let sizes = law.parameter_sizes();
        let ends = |column: usize| {
            let j = self.places[column];
            // A mass may be a divisor, so its step is relative to itself.
            let is_mass = j < law.field_places().start && values[j] != 0.0;
            let step = STEP * if is_mass { values[j].abs() } else { sizes[j] };
            [-step, step]
        };
        let moved =
            |column: usize, change: f64| quantities(&law.moved(&[self.places[column]], &[change]));
        self.precision.slopes(&quantities(law), &ends, &moved)
    }
}
