//! A first guess of the masses and the stiffness in M q″ + K q = forces, from the modes that the rows show.
//!
//! Subspace identification gives the frequency ωⱼ and the shape φⱼ of each mode. The shapes are orthogonal under M, which fixes
//! a diagonal M up to a factor. With the orthonormal vectors eⱼ along M^½ φⱼ, K = M^½ (Σ ωⱼ² eⱼ eⱼᵀ) M^½.

use std::ops::Range;

use hamfit_solve::{Oscillation, Regression, Subspace, dot};

use crate::{Recording, Rows, count_rows, spread_out};

/// The most values in a window, and the most windows. The work goes by their product, and by the cube of the first.
const MOST_VALUES: usize = 480;
const MOST_WINDOWS: usize = 4000;
/// The rows are at least this many times the values in a window.
const ROWS_PER_VALUE: usize = 4;
/// The rows of a window are taken this many time scales apart, where the file has more.
const SPACING: f64 = 0.1;
/// A window is left out if its length in time is off by more than this share of that spacing.
const UNEVEN: f64 = 0.5;
/// An offset or a drift takes a state of its own, and so many are allowed for.
const SPARE_STATES: usize = 4;
/// Noise in the shapes can hide a mass. Each is drawn to the others with this weight, and is at least this share of their mean.
const PULL: f64 = 0.03;
const LIGHTEST: f64 = 0.05;

/// M and K, but for a common factor.
#[derive(Debug, Clone)]
pub struct LinearModel {
    /// The diagonal of M.
    pub masses: Vec<f64>,
    /// The rows of K.
    pub stiffness: Vec<Vec<f64>>,
    /// Whether the positions themselves were measured. If not, nothing shows their zeros.
    pub has_positions: bool,
}

/// The real vector that is nearest to the shape of `oscillation` in some phase, with unit length.
fn real_shape(oscillation: &Oscillation) -> Vec<f64> {
    let shape = &oscillation.shape;
    let squares = shape[1..]
        .iter()
        .fold(shape[0] * shape[0], |sum, z| sum + z * z);
    let phase = squares.sqrt();
    normalised(shape.iter().map(|z| (z / phase).re).collect())
}

fn normalised(vector: Vec<f64>) -> Vec<f64> {
    let length = dot(&vector, &vector).sqrt();
    vector.iter().map(|x| x / length).collect()
}

/// The masses, with the mean one, under which `shapes` are most nearly orthogonal.
fn masses(shapes: &[Vec<f64>]) -> Vec<f64> {
    let d = shapes.len();
    let mut columns = vec![vec![1.0]; d];
    let mut target = vec![d as f64];
    for j in 0..d {
        for k in 0..=j {
            for (i, column) in columns.iter_mut().enumerate() {
                column.push(if k < j {
                    shapes[j][i] * shapes[k][i]
                } else {
                    PULL * f64::from(i == j) / d as f64
                });
            }
            target.push(if k < j { 0.0 } else { PULL / d as f64 });
        }
    }
    let fitted = Regression::new(&columns, &target).coefficients;
    fitted.iter().map(|mass| mass.max(LIGHTEST)).collect()
}

impl LinearModel {
    /// That with these `oscillations`, whose steps are `interval` apart, and whose shapes are in units of these `spreads`.
    fn new(
        mut oscillations: Vec<Oscillation>,
        interval: f64,
        spreads: &[f64],
        has_positions: bool,
    ) -> Self {
        let d = spreads.len();
        let omega = |own: &Oscillation| own.multiplier.ln().norm() / interval;
        // The slow modes are known best, so the others are made orthogonal to them.
        oscillations.sort_by(|a, b| omega(a).total_cmp(&omega(b)));
        let shapes: Vec<Vec<f64>> = oscillations.iter().map(real_shape).collect();
        let masses = masses(&shapes);
        let root = |i: usize| masses[i].sqrt() / spreads[i];
        let mut stiffness = vec![vec![0.0; d]; d];
        let mut axes: Vec<Vec<f64>> = Vec::new();
        for (shape, oscillation) in shapes.iter().zip(&oscillations) {
            let weighted: Vec<f64> = (0..d).map(|i| masses[i].sqrt() * shape[i]).collect();
            let e = normalised(Regression::new(&axes, &weighted).residuals);
            for i in 0..d {
                for j in 0..d {
                    stiffness[i][j] += omega(oscillation).powi(2) * root(i) * e[i] * root(j) * e[j];
                }
            }
            axes.push(e);
        }
        Self {
            masses: (0..d).map(|i| root(i).powi(2)).collect(),
            stiffness,
            has_positions,
        }
    }
}

/// Takes the mean off each column of `rows`, and divides it by its spread. Returns those spreads.
fn standardise(rows: &mut [Vec<f64>], width: usize) -> Vec<f64> {
    let mut spreads = Vec::new();
    for j in 0..width {
        let values = rows
            .iter()
            .flat_map(|own| own.iter().skip(j).step_by(width));
        let values: Vec<f64> = values.copied().filter(|x| !x.is_nan()).collect();
        let count = values.len() as f64;
        let mean = values.iter().sum::<f64>() / count;
        let spread = (values.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / count).sqrt();
        for own in rows.iter_mut() {
            for x in own.iter_mut().skip(j).step_by(width) {
                *x = (*x - mean) / spread;
            }
        }
        spreads.push(spread);
    }
    spreads
}

impl Recording {
    /// The linear model of the training rows. The `outputs` are all positions, or all their rates, or all their accelerations,
    /// and `inputs` are places among the signals. `None` unless the rows show as many modes as there are outputs.
    pub fn linear_model(&self, outputs: Range<usize>, inputs: Range<usize>) -> Option<LinearModel> {
        let series = &self.series;
        let d = outputs.len();
        let width = inputs.len() + d;
        let stride = ((SPACING * self.time_scale() / self.interval()) as usize).max(1);
        let interval = stride as f64 * self.interval();
        let longest = self.training.iter().map(Rows::len).max()? / stride;
        let values = MOST_VALUES.min(count_rows(&self.training) / stride / ROWS_PER_VALUE);
        let length = 2 * ((values / width).min(longest / 2) / 2).max(3);

        let mut stretches: Vec<Vec<f64>> = Vec::new();
        let mut places: Vec<(usize, Range<usize>)> = Vec::new();
        for (s, rows) in self.training.iter().enumerate() {
            let rows: Vec<usize> = rows.clone().step_by(stride).collect();
            let mut own = Vec::new();
            for &n in &rows {
                own.extend_from_slice(&series.signals(n)[inputs.clone()]);
                own.extend(outputs.clone().map(|i| series.value(n, i)));
            }
            for (k, window) in rows.windows(length).enumerate() {
                let span = series.time(window[length - 1]) - series.time(window[0]);
                let cells = k * width..(k + length) * width;
                let is_even = (span / interval - (length - 1) as f64).abs() < UNEVEN;
                if is_even && own[cells.clone()].iter().all(|x| x.is_finite()) {
                    places.push((s, cells));
                }
            }
            stretches.push(own);
        }
        let spreads = standardise(&mut stretches, width);
        let windows: Vec<&[f64]> = spread_out(&places, MOST_WINDOWS)
            .into_iter()
            .map(|(s, cells)| &stretches[s][cells])
            .collect();
        if windows.len() < length * width {
            return None;
        }
        let subspace = Subspace::new(&windows, inputs.len(), d)?;
        let mut models =
            (2 * d..=2 * d + SPARE_STATES).filter_map(|order| subspace.oscillations(order));
        let oscillations = models.find(|oscillations| oscillations.len() == d)?;
        let model = LinearModel::new(
            oscillations,
            interval,
            &spreads[inputs.len()..],
            outputs.start == 0,
        );
        let is_finite = model.stiffness.iter().flatten().all(|k| k.is_finite());
        is_finite.then_some(model)
    }
}

#[cfg(test)]
mod tests {
    use hamfit_core::{Coordinates, Trajectories};

    use crate::{Preparation, Prepared};

    #[test]
    fn two_modes_give_the_masses_and_springs_that_have_them() {
        // M = diag(1, 2) and K = ((3, −2), (−2, 4)) have the modes (1, 1) at ω = 1 and (2, −1) at ω = 2.
        let mut data = Trajectories::new(2);
        for n in 0..1500 {
            let t = 0.1 * f64::from(n);
            let [slow, fast] = [t.cos(), 0.4 * (2.0 * t + 1.0).cos()];
            data.push(t, &[5.0 + slow + 2.0 * fast, slow - fast]);
        }
        let mut coordinates = Coordinates::canonical(2);
        coordinates.rates = Some(vec![1.0; 2]);
        let preparation = Preparation {
            clean: false,
            validation: 0.15,
            tunes: false,
        };
        let prepared = Prepared::new(data, &coordinates, preparation).unwrap();
        let model = prepared.recording.linear_model(0..2, 0..0).unwrap();
        let found = [&model.masses[..], &model.stiffness.concat()].concat();
        for (found, truth) in found.iter().zip([1.0, 2.0, 3.0, -2.0, -2.0, 4.0]) {
            assert!((found / model.masses[0] - truth).abs() < 0.02, "{model:?}");
        }
    }
}
