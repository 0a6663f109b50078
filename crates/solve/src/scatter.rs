//! Errors from the scatter between parts of the data. They hold whatever the noise is like.
//!
//! With A = JᵀJ = LLᵀ, block b pulls the parameters by zᵦ = L⁻¹ Jᵦᵀ rᵦ, and has the leverage
//! Hᵦ = L⁻¹ Aᵦ L⁻ᵀ. The fit has already given way to each block, so its pull is restored by the factor
//! (1 − Hᵦ)^(−1/2), as in Bell and McCaffrey's sandwich. Then Σ zᵦ zᵦᵀ has the mean 1 under white noise,
//! and Σ δᵦ δᵦᵀ with δᵦ = L⁻ᵀ zᵦ is the covariance under any noise that is independent between blocks.

use faer::Mat;
use statrs::distribution::{ChiSquared, ContinuousCDF, FisherSnedecor, Normal, StudentsT};

use crate::{Factor, Triangle, dot};

/// With fewer blocks than this their scatter says too little.
const FEWEST_BLOCKS: usize = 3;
/// The terms of the binomial series for (1 − H)^(−1/2). Where one block alone fixes a parameter, the
/// series stops at a factor of 7.
const SERIES_TERMS: usize = 40;
/// A scatter is beyond chance if white noise gives it this rarely, as it does three standard deviations.
const BEYOND_CHANCE: f64 = 0.00135;
/// The long parts of a recording, and the chance at which their scatter widens errors. It chooses nothing, so doubt is enough.
const LONG_PARTS: usize = 3;
const SUSPECT: f64 = 0.05;
/// The share of a distribution that lies below the end of a 95% interval.
const INTERVAL_END: f64 = 0.975;

/// The pull of one part of the data, in units in which A is the unit matrix.
#[derive(Debug, Clone)]
pub struct Influence {
    /// The run that the part lies in, or the first of them.
    run: usize,
    z: Vec<f64>,
    leverage: Option<Mat<f64>>,
}

/// The restored pulls of parts that cover the data.
#[derive(Default)]
struct Restored {
    restored: Vec<Vec<f64>>,
    /// Their mean square for each parameter: one under white noise.
    dispersion: f64,
    /// How many equal parts they are worth.
    parts: f64,
}

impl Influence {
    /// That of a block of `run` with this Jᵀr, and with this JᵀJ if it was formed. `factor` is that of the whole fit.
    pub fn new(run: usize, gradient: &[f64], matrix: Option<&Mat<f64>>, factor: &Factor) -> Self {
        Self {
            run,
            z: factor.whiten(gradient),
            leverage: matrix.map(|matrix| factor.whiten_matrix(matrix)),
        }
    }

    /// The same from the block's `triangle`, which keeps more digits.
    pub fn of_triangle(run: usize, triangle: &Triangle, factor: &Factor) -> Self {
        let count = triangle.unknowns();
        let rows: Vec<Vec<f64>> = (0..count)
            .map(|i| factor.whiten(&triangle.row(i)[..count]))
            .collect();
        let whitened = Mat::from_fn(count, count, |i, j| rows[i][j]);
        let residuals = triangle.column(count);
        Self {
            run,
            z: (0..count)
                .map(|j| dot(whitened.col_as_slice(j), &residuals[..count]))
                .collect(),
            leverage: Some(whitened.transpose() * &whitened),
        }
    }

    fn add(&mut self, other: &Self) {
        for (sum, share) in self.z.iter_mut().zip(&other.z) {
            *sum += share;
        }
        if let (Some(sum), Some(share)) = (&mut self.leverage, &other.leverage) {
            *sum += share;
        }
    }

    /// Its share of the information, were that `even` without a leverage.
    fn weight(&self, even: f64) -> f64 {
        self.leverage.as_ref().map_or(even, |h| {
            (0..h.nrows()).map(|j| h[(j, j)]).sum::<f64>() / h.nrows() as f64
        })
    }

    fn restored(&self, even: f64) -> Vec<f64> {
        let Some(h) = &self.leverage else {
            return self.z.iter().map(|z| z / (1.0 - even).sqrt()).collect();
        };
        let mut sum = self.z.clone();
        let mut term = self.z.clone();
        for k in 1..=SERIES_TERMS {
            let ratio = 1.0 - 0.5 / k as f64;
            term = (0..term.len())
                .map(|j| ratio * dot(h.col_as_slice(j), &term))
                .collect();
            for (sum, term) in sum.iter_mut().zip(&term) {
                *sum += term;
            }
        }
        sum
    }
}

/// `pulls`, less what they share. A fit with priors, or one that has not quite converged, leaves some.
fn centred(pulls: &[Influence]) -> Vec<Influence> {
    let even = 1.0 / pulls.len() as f64;
    let whole: f64 = pulls.iter().map(|pull| pull.weight(even)).sum();
    let total: Vec<f64> = (0..pulls[0].z.len())
        .map(|j| pulls.iter().map(|pull| pull.z[j]).sum())
        .collect();
    let centre = |pull: &Influence| {
        let share = pull.weight(even) / whole.max(f64::MIN_POSITIVE);
        Influence {
            run: pull.run,
            z: pull
                .z
                .iter()
                .zip(&total)
                .map(|(z, total)| z - share * total)
                .collect(),
            leverage: pull.leverage.clone(),
        }
    };
    pulls.iter().map(centre).collect()
}

impl Restored {
    fn new(pulls: &[Influence], determined: f64) -> Self {
        let even = 1.0 / pulls.len() as f64;
        let restored: Vec<Vec<f64>> = centred(pulls)
            .iter()
            .map(|pull| pull.restored(even))
            .collect();
        let concentration = |pull: &Influence| {
            pull.leverage
                .as_ref()
                .map_or(even * even, |h| h.squared_norm_l2() / determined)
        };
        Self {
            dispersion: restored.iter().map(|z| dot(z, z)).sum::<f64>() / determined,
            parts: pulls
                .iter()
                .map(concentration)
                .sum::<f64>()
                .recip()
                .clamp(2.0, pulls.len() as f64),
            restored,
        }
    }

    fn freedom(&self, determined: f64) -> f64 {
        determined * (self.parts - 1.0)
    }
}

/// Student's t over the normal quantile, for a 95% interval from so many `parts`.
fn widening(parts: f64) -> f64 {
    let normal = Normal::standard().inverse_cdf(INTERVAL_END);
    StudentsT::new(0.0, 1.0, parts - 1.0).map_or(1.0, |t| t.inverse_cdf(INTERVAL_END) / normal)
}

/// Whether a mean square with `freedom` exceeds one with `other_freedom` by a `ratio` that chance gives more rarely than `level`.
fn is_beyond_chance(ratio: f64, freedom: f64, other_freedom: f64, level: f64) -> bool {
    if !(ratio > 1.0 && ratio.is_finite()) {
        return ratio == f64::INFINITY;
    }
    let chance = if other_freedom.is_finite() {
        FisherSnedecor::new(freedom, other_freedom)
            .map(|f| f.sf(ratio))
            .ok()
    } else {
        ChiSquared::new(freedom)
            .map(|chi| chi.sf(freedom * ratio))
            .ok()
    };
    chance.is_some_and(|chance| chance < level)
}

/// The pulls of `groups` of blocks, if they differ by more than the blocks within them explain, at this `level`.
fn differing(
    groups: &[&[Influence]],
    by_block: &Restored,
    determined: f64,
    level: f64,
) -> Option<Restored> {
    let mut wholes = Vec::new();
    let mut within = 0.0;
    for group in groups {
        let mut whole = group[0].clone();
        for block in &group[1..] {
            whole.add(block);
        }
        wholes.push(whole);
        within += centred(group)
            .iter()
            .map(|pull| dot(&pull.z, &pull.z))
            .sum::<f64>();
    }
    let by_group = Restored::new(&wholes, determined);
    let kept = 1.0 - groups.len() as f64 / by_block.restored.len() as f64;
    let within = (within / (determined * kept)).max(1.0);
    let ratio = by_group.dispersion / within;
    is_beyond_chance(
        ratio,
        by_group.freedom(determined),
        kept * by_block.freedom(determined),
        level,
    )
    .then_some(by_group)
}

/// What the scatter between blocks, and between runs, says about a fit.
#[derive(Debug, Default)]
pub struct Scatter {
    /// The δᵦ over all parameters. Empty if the blocks are too few.
    pub deviations: Vec<Vec<f64>>,
    /// The variance of a typical parameter over that under white noise, if that is beyond chance.
    pub excess: Option<f64>,
    /// Whether runs scatter more than the blocks within them explain.
    pub runs_differ: bool,
}

impl Scatter {
    /// `factor` is that of the whole fit, which has `determined` parameters. If `is_correlated`, the
    /// residuals have shown already that they are not white.
    pub fn new(
        blocks: &[Influence],
        factor: &Factor,
        determined: f64,
        is_correlated: bool,
    ) -> Self {
        let mut scatter = Self::default();
        if blocks.len() < FEWEST_BLOCKS || determined < 0.5 {
            return scatter;
        }
        let by_block = Restored::new(blocks, determined);
        if is_beyond_chance(
            by_block.dispersion,
            by_block.freedom(determined),
            f64::INFINITY,
            BEYOND_CHANCE,
        ) {
            scatter.excess = Some(by_block.dispersion);
        }
        // Under white noise the errors are known exactly, and the scatter only guards them.
        let is_white = scatter.excess.is_none() && !is_correlated;
        scatter.add(
            &by_block,
            if is_white {
                1.0
            } else {
                widening(by_block.parts)
            },
            factor,
        );

        // What changes from run to run does not average out within one.
        let runs: Vec<&[Influence]> = blocks.chunk_by(|a, b| a.run == b.run).collect();
        if runs.len() > 1
            && blocks.len() >= 2 * runs.len()
            && let Some(by_run) = differing(&runs, &by_block, determined, BEYOND_CHANCE)
        {
            scatter.excess = Some(by_run.dispersion.max(by_block.dispersion));
            scatter.runs_differ = true;
            scatter.add(&by_run, widening(by_run.parts), factor);
        }
        scatter
    }

    /// The δ of a few long parts that `blocks` make up, if those differ by more than the blocks within them explain. That
    /// is how a constant shows that drifts in time, or with the size of a swing that dies down. The arguments are those of
    /// [`new`](Self::new).
    pub fn of_long_parts(blocks: &[Influence], factor: &Factor, determined: f64) -> Vec<Vec<f64>> {
        let mut scatter = Self::default();
        if blocks.len() >= 2 * LONG_PARTS && determined >= 0.5 {
            let edge = |k: usize| k * blocks.len() / LONG_PARTS;
            let parts: Vec<&[Influence]> = (0..LONG_PARTS)
                .map(|k| &blocks[edge(k)..edge(k + 1)])
                .collect();
            let by_block = Restored::new(blocks, determined);
            if let Some(by_part) = differing(&parts, &by_block, determined, SUSPECT) {
                scatter.add(&by_part, widening(LONG_PARTS as f64), factor);
            }
        }
        scatter.deviations
    }

    fn add(&mut self, pulls: &Restored, widening: f64, factor: &Factor) {
        for z in &pulls.restored {
            self.deviations.push(
                factor
                    .unwhiten(z)
                    .iter()
                    .map(|delta| widening * delta)
                    .collect(),
            );
        }
    }

    /// The variance of parameter `j`.
    pub fn variance(&self, j: usize) -> f64 {
        self.deviations
            .iter()
            .map(|delta| delta[j] * delta[j])
            .sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The fit of a mean to blocks of `size` values with unit weight, whose own means are `means`.
    fn of_a_mean(means: &[f64], size: f64, runs: usize) -> Scatter {
        let count = means.len();
        let mean = means.iter().sum::<f64>() / count as f64;
        let factor = Factor::new(&Mat::full(1, 1, size * count as f64), &[0], |_| 0.0).unwrap();
        // Half of the blocks come as normal equations, and half as triangles.
        let block = |n: usize| {
            let run = n * runs / count;
            if n.is_multiple_of(2) {
                return Influence::new(
                    run,
                    &[size * (mean - means[n])],
                    Some(&Mat::full(1, 1, size)),
                    &factor,
                );
            }
            let mut rows = crate::Rows::new(1);
            rows.push(size.sqrt(), &[&[1.0, mean - means[n]]]);
            Influence::of_triangle(run, &rows.finish(), &factor)
        };
        let blocks: Vec<Influence> = (0..count).map(block).collect();
        Scatter::new(&blocks, &factor, 1.0, false)
    }

    #[test]
    fn the_error_of_a_mean_is_students() {
        // These have s² = 3.5, and t is 2.5706 for five degrees of freedom.
        let means = [1.0, 4.0, 2.0, 6.0, 3.0, 5.0];
        let wild = of_a_mean(&means, 100.0, 1);
        assert!(
            (1.96 * wild.variance(0).sqrt() / (2.5706 * (3.5f64 / 6.0).sqrt()) - 1.0).abs() < 1e-3
        );
        assert!((wild.excess.unwrap() - 350.0).abs() < 1e-6);
        let white = of_a_mean(&means, 0.3, 1);
        assert!(white.excess.is_none() && (white.variance(0) - 3.5 / 6.0).abs() < 1e-9);
    }

    #[test]
    fn a_mean_that_drifts_has_the_error_of_three_parts() {
        let factor = Factor::new(&Mat::full(1, 1, 1200.0), &[0], |_| 0.0).unwrap();
        let spread = |mean: fn(f64) -> f64| {
            let block = |n: i32| {
                Influence::new(
                    0,
                    &[100.0 * mean(f64::from(n) - 5.5)],
                    Some(&Mat::full(1, 1, 100.0)),
                    &factor,
                )
            };
            let deviations =
                Scatter::of_long_parts(&(0..12).map(block).collect::<Vec<_>>(), &factor, 1.0);
            deviations
                .iter()
                .map(|delta| delta[0] * delta[0])
                .sum::<f64>()
                .sqrt()
        };
        // The parts have the means −4, 0 and 4, and t is 4.3027 for two degrees of freedom.
        assert!((1.96 * spread(|time| time) / (4.3027 * 4.0 / 3f64.sqrt()) - 1.0).abs() < 1e-3);
        assert_eq!(spread(|time| (std::f64::consts::PI * time).sin()), 0.0);
    }

    #[test]
    fn runs_that_differ_count_once_each() {
        let means: Vec<f64> = (0..24)
            .map(|n| f64::from(n / 6) + 0.01 * f64::from(n % 2))
            .collect();
        let by_stretch = of_a_mean(&means, 1e4, 1).variance(0);
        assert!(of_a_mean(&means, 1e4, 4).variance(0) > 10.0 * by_stretch);
    }
}
