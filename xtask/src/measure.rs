//! The error in H, on points that no fit has seen.

use anyhow::Result;
use hamfit::integrators::{Hamiltonian, States};
use hamfit::{Data, Model, Recipe, System};
use hamfit_report::Grid;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use serde::{Deserialize, Serialize};

/// Far from the seeds of the training data.
const SEED: u64 = 0x7E57_5E75;
const SLICES: usize = 16;
/// The points along each side of a slice.
pub(crate) const SIDE: usize = 41;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum TestSet {
    Grid,
    Uniform,
    Gaussian,
}

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Errors {
    pub(crate) mean: f64,
    pub(crate) max: f64,
    /// The root mean square error and the standard deviation of the true H, over all slices with one offset.
    pub(crate) rms: f64,
    pub(crate) deviation: f64,
}

/// Points in the plane of one position and its momentum.
pub(crate) struct Slice {
    /// The two ranges.
    pub(crate) ranges: [(f64, f64); 2],
    /// (q, p) of every point, and whether it counts.
    pub(crate) plane: Vec<((f64, f64), bool)>,
    /// The whole states of those that count.
    pub(crate) states: Vec<f64>,
}

/// The test points. Above two dimensions, slice k varies the k-th position and its momentum, in
/// turn, and holds the rest at a random initial state. Kepler states with r outside [1, 9] are left out.
pub(crate) fn slices(system: &System, set: TestSet) -> Result<Vec<Slice>> {
    let d = system.dim() / 2;
    let mut recipe = Recipe::default();
    let mut rng = StdRng::seed_from_u64(SEED);
    recipe.trajectories = if d == 1 { 1 } else { SLICES };
    recipe.steps = 0;
    recipe.seed = SEED;
    let slice = |(k, _, base): (usize, f64, &[f64])| {
        let i = k % d;
        let mut state = base.to_vec();
        let mut states = Vec::new();
        let ranges = [i, d + i].map(|i| (-system.half_width(i), system.half_width(i)));
        let mut plane = Vec::new();
        for point in Grid::points(ranges[0], ranges[1], SIDE) {
            let (q, p) = match set {
                TestSet::Grid => point,
                TestSet::Uniform => ranges.map(|(low, high)| rng.random_range(low..high)).into(),
                TestSet::Gaussian => [(); 2]
                    .map(|()| rng.sample(rand_distr::StandardNormal))
                    .into(),
            };
            state[i] = q;
            state[d + i] = p;
            let counts = system.is_in_range(&state);
            plane.push(((state[i], state[d + i]), counts));
            states.extend(state.iter().filter(|_| counts));
        }
        Slice {
            ranges,
            plane,
            states,
        }
    };
    Ok(Data::generate(system, &recipe)?.rows().map(slice).collect())
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

fn deviation(values: &[f64]) -> f64 {
    let center = mean(values);
    mean(
        &values
            .iter()
            .map(|x| (x - center).powi(2))
            .collect::<Vec<_>>(),
    )
    .sqrt()
}

impl Slice {
    pub(crate) fn truth(&self, system: &System) -> Vec<f64> {
        system.value(&States::from_points(system.dim(), &self.states))
    }

    fn differences(&self, system: &System, model: &Model) -> Result<Vec<f64>> {
        Ok(model
            .energy(&self.states)?
            .iter()
            .zip(self.truth(system))
            .map(|(learned, truth)| learned - truth)
            .collect())
    }

    /// |H_model − H_true − offset| at the points that count, where the offset is the mean difference.
    pub(crate) fn errors(&self, system: &System, model: &Model) -> Result<Vec<f64>> {
        let differences = self.differences(system, model)?;
        let offset = mean(&differences);
        Ok(differences
            .iter()
            .map(|difference| (difference - offset).abs())
            .collect())
    }
}

/// The mean and the maximum error of each slice, averaged over the slices.
pub(crate) fn errors(system: &System, model: &Model, set: TestSet) -> Result<Errors> {
    let slices = slices(system, set)?;
    let mut sum = Errors::default();
    let mut differences = Vec::new();
    let mut truths = Vec::new();
    for slice in &slices {
        let errors = slice.errors(system, model)?;
        sum.mean += mean(&errors) / slices.len() as f64;
        sum.max += errors.iter().copied().fold(0.0, f64::max) / slices.len() as f64;
        differences.extend(slice.differences(system, model)?);
        truths.extend(slice.truth(system));
    }
    Ok(Errors {
        rms: deviation(&differences),
        deviation: deviation(&truths),
        ..sum
    })
}

/// The errors at 20,000 random initial states: over the whole domain, not slices of it.
pub(crate) fn volume_errors(system: &System, model: &Model) -> Result<Errors> {
    let mut recipe = Recipe::default();
    recipe.trajectories = 20_000;
    recipe.steps = 0;
    recipe.seed = SEED;
    let states = Data::generate(system, &recipe)?
        .rows()
        .flat_map(|(_, _, values)| values.to_vec())
        .collect();
    let all = Slice {
        ranges: Default::default(),
        plane: Vec::new(),
        states,
    };
    let errors = all.errors(system, model)?;
    let max = errors.iter().copied().fold(0.0, f64::max);
    Ok(Errors {
        mean: mean(&errors),
        max,
        rms: deviation(&all.differences(system, model)?),
        deviation: deviation(&all.truth(system)),
    })
}
