//! How well the parameters are known.

use hamfit_core::States;
use rayon::prelude::*;

/// A parameter of order one with an error above this is fixed by the vague prior, not by the data.
const UNDETERMINED: f64 = 30.0;
/// A constant is open if its error is this many times its size. The start values are no further off.
const OPEN: f64 = 3.0;
/// So it is if the others can stand in for it to this share of its effect, which is the rounding of the fit.
const REDUNDANT: f64 = 3e-5;
/// Two open constants are tied to each other if their errors are correlated by more than this.
const TIED: f64 = 0.3;

/// Two accounts of the parameters' errors. Any quantity gets the larger of the two.
#[derive(Debug, Clone, PartialEq)]
pub struct Precision {
    /// The first assumes a kind of noise. It is the Cholesky factor L of the inverse covariance, which
    /// itself is too ill-conditioned to store: row by row, up to the diagonal. A zero on the diagonal
    /// marks a parameter that was held still.
    packed: Vec<f64>,
    /// The second is the scatter between parts of the data: vectors δ, one after another, whose
    /// Σ δδᵀ is the covariance. There may be none.
    deviations: Vec<f64>,
    /// For each parameter, its spread among the laws that the data cannot tell apart. Empty if there is only one.
    law_spreads: Vec<f64>,
    pub(crate) count: usize,
}

impl Precision {
    /// The factor for `count` parameters whose entry (i, j ≤ i) is `entry(i, j)`. The row and column
    /// of a parameter that was held still are zero.
    pub fn from_fn(count: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let places = (0..count).flat_map(|i| (0..=i).map(move |j| (i, j)));
        Self {
            packed: places.map(|(i, j)| entry(i, j)).collect(),
            deviations: Vec::new(),
            law_spreads: Vec::new(),
            count,
        }
    }

    /// The same, with the vectors δ of the scatter.
    pub fn with_deviations(self, deviations: Vec<f64>) -> Self {
        Self { deviations, ..self }
    }

    /// The same, with the spread of each parameter among rival laws. Those move alike, so it counts only in the
    /// parameter's own error.
    pub fn with_law_spreads(self, law_spreads: Vec<f64>) -> Self {
        Self {
            law_spreads,
            ..self
        }
    }

    /// Those spreads, if there are any.
    pub fn law_spreads(&self) -> &[f64] {
        &self.law_spreads
    }

    /// Undoes [`arrays`](Self::arrays). `None` if they are not those of `count` parameters.
    pub fn from_arrays(count: usize, packed: Vec<f64>, deviations: Vec<f64>) -> Option<Self> {
        let fits =
            packed.len() == count * (count + 1) / 2 && deviations.len().is_multiple_of(count);
        fits.then_some(Self {
            packed,
            deviations,
            law_spreads: Vec::new(),
            count,
        })
    }

    /// The factor and the vectors δ, as a file keeps them.
    pub fn arrays(&self) -> [&[f64]; 2] {
        [&self.packed, &self.deviations]
    }

    pub(crate) fn row(&self, i: usize) -> &[f64] {
        &self.packed[i * (i + 1) / 2..][..=i]
    }

    /// Whether parameter `j` was held still.
    pub fn is_held(&self, j: usize) -> bool {
        self.row(j)[j] == 0.0
    }

    /// The gradient of each of some quantities, by differences. They have the values `own`, and `moved(j, change)` once parameter j has
    /// changed. `ends(j)` are the two changes, of which one may be zero. Where `moved` gives other quantities, the slopes are NaN.
    pub fn slopes(
        &self,
        own: &[f64],
        ends: &(dyn Fn(usize) -> [f64; 2] + Sync),
        moved: &(dyn Fn(usize, f64) -> Vec<f64> + Sync),
    ) -> States {
        let by_parameter = |j: usize| {
            if self.is_held(j) || own.is_empty() {
                return vec![0.0; own.len()];
            }
            let [from, to] = ends(j);
            let at = |change: f64| {
                if change == 0.0 {
                    own.to_vec()
                } else {
                    moved(j, change)
                }
            };
            let [first, last] = [from, to].map(at);
            if first.len() != own.len() || last.len() != own.len() {
                return vec![f64::NAN; own.len()];
            }
            (0..own.len())
                .map(|k| (last[k] - first[k]) / (to - from))
                .collect()
        };
        let slopes: Vec<Vec<f64>> = (0..self.count).into_par_iter().map(by_parameter).collect();
        States::from_fn(self.count, own.len(), |j, k| slopes[j][k])
    }

    /// Σ (δ·g)² for each gradient g.
    fn scattered_variances(&self, slopes: &States) -> Vec<f64> {
        let mut variances = vec![0.0; slopes.len()];
        for delta in self.deviations.chunks(self.count.max(1)) {
            let mut changes = vec![0.0; slopes.len()];
            for (j, delta) in delta.iter().enumerate() {
                for (change, slope) in changes.iter_mut().zip(slopes.row(j)) {
                    *change += delta * slope;
                }
            }
            for (variance, change) in variances.iter_mut().zip(changes) {
                *variance += change * change;
            }
        }
        variances
    }

    /// ‖L⁻¹ g‖² for each gradient g.
    fn assumed_variances(&self, slopes: States) -> Vec<f64> {
        let whitened = self.whitened(slopes);
        (0..whitened.len())
            .map(|k| (0..self.count).map(|i| whitened.row(i)[k].powi(2)).sum())
            .collect()
    }

    /// L⁻¹ g for each gradient g. Their products are the covariances under the assumed noise.
    pub fn whitened(&self, mut slopes: States) -> States {
        let len = slopes.len();
        for i in 0..self.count {
            let row = self.row(i);
            let (solved, rest) = slopes.as_mut_slice().split_at_mut(i * len);
            for (earlier, l) in solved.chunks(len.max(1)).zip(row) {
                for (x, earlier) in rest.iter_mut().zip(earlier) {
                    *x -= l * earlier;
                }
            }
            for x in &mut rest[..len] {
                *x = if row[i] == 0.0 { 0.0 } else { *x / row[i] };
            }
        }
        slopes
    }

    /// The standard error of each quantity whose gradient by the parameters is a state of `slopes`.
    pub fn errors(&self, slopes: States) -> Vec<f64> {
        let scattered = self.scattered_variances(&slopes);
        let assumed = self.assumed_variances(slopes);
        assumed
            .iter()
            .zip(scattered)
            .map(|(assumed, scattered)| assumed.max(scattered).sqrt())
            .collect()
    }

    /// The share of the effect of parameter `j` that no change of the others has: the root of 1/(Aⱼⱼ A⁻¹ⱼⱼ).
    fn own_share(&self, j: usize) -> f64 {
        let curvature: f64 = self.row(j).iter().map(|l| l * l).sum();
        let variance =
            self.assumed_variances(States::from_fn(self.count, 1, |i, _| f64::from(i == j)))[0];
        (curvature * variance).sqrt().recip()
    }

    /// The standard error of parameter `j`, a constant of this `size`, unless the data leave it open.
    pub fn constant_error(&self, j: usize, size: f64) -> Option<f64> {
        let error = self.error_of_sum(&[(j, 1.0)]);
        (error < OPEN * size && self.own_share(j) > REDUNDANT).then_some(error)
    }

    /// The standard error of a sum of parameters, each with its factor.
    fn error_of_sum(&self, parts: &[(usize, f64)]) -> f64 {
        let mut slopes = States::zeros(self.count, 1);
        for &(j, factor) in parts {
            slopes.row_mut(j)[0] += factor;
        }
        self.errors(slopes)[0]
    }

    /// The `open` parameters, in groups whose members can stand in for each other.
    pub fn tied_groups<T: Clone>(&self, open: Vec<(usize, T)>) -> Vec<Vec<T>> {
        // For two variables of unit variance, that of their sum is 2 + 2ρ.
        let are_tied = |a: usize, b: usize| {
            let parts = [a, b].map(|j| (j, self.error_of_sum(&[(j, 1.0)]).recip()));
            (self.error_of_sum(&parts).powi(2) / 2.0 - 1.0).abs() > TIED
        };
        let mut groups: Vec<Vec<(usize, T)>> = Vec::new();
        for (j, label) in open {
            let (tied, apart): (Vec<_>, _) = groups
                .into_iter()
                .partition(|group| group.iter().any(|&(k, _)| are_tied(j, k)));
            groups = apart;
            groups.push([tied.concat(), vec![(j, label)]].concat());
        }
        let labels = |group: Vec<(usize, T)>| group.into_iter().map(|(_, label)| label).collect();
        groups.into_iter().map(labels).collect()
    }

    /// `None` if the data do not determine parameter `j`.
    pub fn parameter_error(&self, j: usize) -> Option<f64> {
        let spread = self
            .law_spreads
            .get(j)
            .filter(|_| !self.is_held(j))
            .copied()
            .unwrap_or(0.0);
        Some(self.error_of_sum(&[(j, 1.0)]).hypot(spread)).filter(|&error| error < UNDETERMINED)
    }
}
