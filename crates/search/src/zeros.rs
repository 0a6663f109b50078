//! Sensors whose zero is set anew for each run.
//!
//! Each window is given a free zero b of each position. What the law lacks moves b this way and that along a run,
//! and a sensor's zero moves it alike in all windows. So the means of b are compared with its scatter within the runs.

use std::collections::BTreeMap;

use hamfit_core::{Dynamics, States};
use serde::{Deserialize, Serialize};

/// By how much each run's zero of each position is off from that of the typical run.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Zeros {
    pub(super) of_run: BTreeMap<usize, Vec<f64>>,
    /// How often they were corrected.
    pub(super) turns: usize,
}

/// The mean of each group of values, less the median of those means. One badly zeroed run does not move that.
struct Contrast {
    means: Vec<f64>,
    /// Whether they earn Schwarz's price against the scatter within the groups.
    is_significant: bool,
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// The median, which for an even count lies between two values.
fn middle(values: &[f64]) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    mean(&sorted[(sorted.len() - 1) / 2..=sorted.len() / 2])
}

impl Contrast {
    fn new(groups: &[Vec<f64>]) -> Self {
        let mut means: Vec<f64> = groups.iter().map(|group| mean(group)).collect();
        let all = groups.concat();
        let squares = |values: &[f64]| {
            let center = mean(values);
            values.iter().map(|x| (x - center).powi(2)).sum::<f64>()
        };
        let within: f64 = groups.iter().map(|group| squares(group)).sum();
        let freedom = (all.len() - groups.len()) as f64;
        let price = (groups.len() - 1) as f64 * (all.len() as f64).ln();
        let center = middle(&means);
        for mean in &mut means {
            *mean -= center;
        }
        Self {
            means,
            is_significant: freedom * (squares(&all) / within).ln() > price,
        }
    }
}

impl Zeros {
    /// Those of one run. Empty if it has none.
    pub(super) fn of(&self, run: usize) -> &[f64] {
        self.of_run.get(&run).map_or(&[], Vec::as_slice)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.of_run.is_empty()
    }

    /// Those that `model` can tell from a shift of the motion. An earlier law may have depended on a position that it does not
    /// depend on at any state of `sample`.
    pub(super) fn seen_by(
        &self,
        model: &dyn Dynamics,
        sample: &States,
    ) -> BTreeMap<usize, Vec<f64>> {
        let dim = model.coordinates().dim();
        let mut jacobian = States::default();
        model
            .flow()
            .jacobian(&model.canonical(sample), &mut jacobian);
        let is_cyclic =
            |j: usize| (0..dim).all(|i| jacobian.row(i * dim + j).iter().all(|&x| x == 0.0));
        let mut seen = self.of_run.clone();
        for zeros in seen
            .values_mut()
            .filter(|_| model.coordinates().sensors.is_empty())
        {
            for j in (0..zeros.len()).filter(|&j| is_cyclic(j)) {
                zeros[j] = 0.0;
            }
        }
        seen
    }

    /// Takes up what is `left` in each window of each run, if that differs between the runs. Tells whether it did.
    pub(super) fn correct(
        &mut self,
        left: &BTreeMap<usize, Vec<Vec<f64>>>,
        positions: usize,
    ) -> bool {
        let contrast = |i: usize, with_known: bool| {
            let group = |(&run, windows): (&usize, &Vec<Vec<f64>>)| {
                let known = self.of(run).get(i).filter(|_| with_known).unwrap_or(&0.0);
                windows.iter().map(|b| b[i] + known).collect()
            };
            Contrast::new(&left.iter().map(group).collect::<Vec<_>>())
        };
        if !(0..positions).any(|i| contrast(i, false).is_significant) {
            return false;
        }
        let wholes: Vec<Contrast> = (0..positions).map(|i| contrast(i, true)).collect();
        self.turns += 1;
        self.of_run.clear();
        // An earlier law may have called for zeros that this one does without.
        if wholes.iter().any(|whole| whole.is_significant) {
            for (n, &run) in left.keys().enumerate() {
                self.of_run
                    .insert(run, wholes.iter().map(|whole| whole.means[n]).collect());
            }
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn zeros_are_taken_where_runs_differ_beyond_their_scatter_and_given_up_with_their_cause() {
        let windows = |levels: [f64; 3]| -> BTreeMap<usize, Vec<Vec<f64>>> {
            let run = |level: f64| {
                (0..12)
                    .map(|n| vec![level + 0.1 * f64::from(n % 3 - 1)])
                    .collect()
            };
            levels.map(run).into_iter().enumerate().collect()
        };
        let mut zeros = Zeros::default();
        assert!(!zeros.correct(&windows([5.0, 5.03, 4.98]), 1));
        assert!(zeros.correct(&windows([5.0, 5.3, 4.7]), 1));
        assert!((zeros.of(1)[0] - 0.3).abs() < 1e-12);
        assert!(!zeros.correct(&windows([0.0; 3]), 1) && !zeros.is_empty());
        assert!(zeros.correct(&windows([0.0, -0.3, 0.3]), 1) && zeros.is_empty());
    }
}
