//! How well the parameters are known.

use hamfit_pairs::{Form, Law};
use serde::{Deserialize, Serialize};

use crate::fitter::Pass;
use hamfit_solve::{Triangle, norm};

/// Before any data, a parameter is taken to be known to this many times its size. That keeps errors finite.
const VAGUE: f64 = 1e4;
/// The relative step by which a quantity's slope in each parameter is found.
const STEP: f64 = 1e-6;

/// Vectors δ of changes of the parameters. Each group of them has Σ δδᵀ as a covariance. It is part of the model
/// file's format.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Errors {
    /// The parameters that the vectors are of.
    pub places: Vec<usize>,
    /// The number of vectors in each group: from the residuals' size, from the scatter between parts of the data, and
    /// from what the model lacks. The larger of the first two errors counts, and the third adds to it in square.
    counts: [usize; 3],
    /// The vectors, one after another. The file keeps them as a tensor.
    #[serde(skip)]
    pub vectors: Vec<f64>,
}

/// The columns of R⁻¹.
fn inverse_columns(triangle: &Triangle) -> Vec<Vec<f64>> {
    let count = triangle.unknowns();
    (0..count)
        .map(|j| triangle.solve((0..count).map(|i| f64::from(i == j)).collect()))
        .collect()
}

/// The variance of each unknown.
pub(crate) fn variances(triangle: &Triangle) -> Vec<f64> {
    let columns = inverse_columns(&triangle.with_prior(|_| 0.0));
    (0..columns.len())
        .map(|i| columns.iter().map(|column| column[i].powi(2)).sum())
        .collect()
}

/// The size of each parameter: its own, or the largest of its kind.
fn sizes(law: &Law) -> Vec<f64> {
    let mut sizes: Vec<f64> = law.parameters().iter().map(|x| x.abs()).collect();
    let splines =
        (0..law.potentials.len()).filter(|&p| matches!(law.potentials[p].form, Form::Spline(_)));
    let knots = splines.map(|p| {
        law.potential_places(p).start
            ..law.potential_places(p).start + law.potentials[p].coefficient_count()
    });
    for kind in knots.chain([law.response_places(), law.source_places()]) {
        let largest = sizes[kind.clone()].iter().copied().fold(0.0, f64::max);
        sizes[kind].fill(largest);
    }
    sizes
        .iter()
        .map(|&size| if size > 0.0 { size } else { 1.0 })
        .collect()
}

impl Errors {
    /// The errors of the free parameters of `law`, from the `pass` at its best.
    pub(crate) fn new(law: &Law, pass: &Pass) -> Self {
        let places = law.free();
        let sizes = sizes(law);
        let vague = |triangle: &Triangle| triangle.with_prior(|j| 1.0 / (VAGUE * sizes[places[j]]));
        let whole = vague(&pass.triangle);
        let mut vectors = inverse_columns(&whole);

        // The jackknife: how far the best fit moves when one part is left out.
        let count = pass.parts.len();
        let best = whole.step_of_first(places.len()).changes;
        for left_out in (0..count).filter(|_| count > 1) {
            let others = (0..count)
                .filter(|&part| part != left_out)
                .map(|part| &pass.parts[part]);
            let moved = vague(&Triangle::merged(places.len(), others))
                .step_of_first(places.len())
                .changes;
            let factor = ((count - 1) as f64 / count as f64).sqrt();
            vectors.push(
                moved
                    .iter()
                    .zip(&best)
                    .map(|(moved, best)| factor * (moved - best))
                    .collect(),
            );
        }
        Self {
            counts: [places.len(), vectors.len() - places.len(), 0],
            vectors: vectors.concat(),
            places,
        }
    }

    /// Adds a change of the parameters that what the model lacks could cause.
    pub(crate) fn add_bias(&mut self, changes: &[f64]) {
        self.vectors.extend(changes);
        self.counts[2] += 1;
    }

    /// Widens the errors from the residuals' size by this `factor`.
    pub(crate) fn widen(&mut self, factor: f64) {
        self.vectors[..self.counts[0] * self.places.len()]
            .iter_mut()
            .for_each(|value| *value *= factor);
    }

    /// Whether they can belong to `law`.
    pub fn suit(&self, law: &Law) -> bool {
        let count = law.parameters().len();
        let vectors = self
            .counts
            .iter()
            .try_fold(0usize, |sum, &count| sum.checked_add(count));
        self.places.iter().all(|&j| j < count)
            && vectors.and_then(|vectors| vectors.checked_mul(self.places.len()))
                == Some(self.vectors.len())
    }

    /// The standard error of a quantity with these `slopes` in the parameters at [`places`](Self::places).
    pub fn along(&self, slopes: &[f64]) -> f64 {
        let mut vectors = self.vectors.chunks(self.places.len().max(1));
        let [noise, scatter, bias] = self.counts.map(|count| {
            let changes: Vec<f64> = vectors
                .by_ref()
                .take(count)
                .map(|vector| vector.iter().zip(slopes).map(|(a, b)| a * b).sum())
                .collect();
            norm(changes.iter().copied())
        });
        noise.max(scatter).hypot(bias)
    }

    /// The standard error of each of the `quantities` that follow from `law`.
    pub fn of(&self, law: &Law, quantities: impl Fn(&Law) -> Vec<f64>) -> Vec<f64> {
        self.slopes(law, quantities)
            .iter()
            .map(|slopes| self.along(slopes))
            .collect()
    }

    /// For each of the `quantities`, its changes along the first group of vectors. Their products are covariances.
    pub fn whitened(&self, law: &Law, quantities: impl Fn(&Law) -> Vec<f64>) -> Vec<Vec<f64>> {
        let vectors = || {
            self.vectors
                .chunks(self.places.len().max(1))
                .take(self.counts[0])
        };
        let changes = |slopes: &Vec<f64>| {
            vectors()
                .map(|vector| vector.iter().zip(slopes).map(|(a, b)| a * b).sum())
                .collect()
        };
        self.slopes(law, quantities).iter().map(changes).collect()
    }

    fn slopes(&self, law: &Law, quantities: impl Fn(&Law) -> Vec<f64>) -> Vec<Vec<f64>> {
        let values = law.parameters();
        let sizes = sizes(law);
        let mut slopes = vec![Vec::new(); quantities(law).len()];
        for &j in &self.places {
            // A mass may be a divisor, so its step is relative to itself.
            let is_mass = j < law.field_places().start && values[j] != 0.0;
            let step = STEP * if is_mass { values[j].abs() } else { sizes[j] };
            let [above, below] =
                [step, -step].map(|change| quantities(&law.moved(&[j], &[change])));
            for (k, slopes) in slopes.iter_mut().enumerate() {
                slopes.push((above[k] - below[k]) / (2.0 * step));
            }
        }
        slopes
    }
}
