//! The most likely sizes of the noise, and the kinds of it that the evidence calls for.
//!
//! Each variance ψ is multiplied by found/expected of its score, until the two are equal. That is the update of Fellner
//! and Schall for restricted maximum likelihood. A kind of noise has the price of any other constant, ln n, and that
//! of choosing the columns that have it.

use hamfit_solve::{Budget, Factor, Normal};

use super::estimate::{Estimate, Sizes, TELLING_FREEDOM};
use crate::policy::Work;
use crate::shooting::{Scores, Shooting, Tile};
use crate::{Fittable, Noise, Source};

/// Sizes have converged when their update promises less than this in −2 ln L.
pub(crate) const SETTLED: f64 = 0.1;
/// An update may lose this much. It is no exact descent, since it allows for outliers and for the parameters.
const SLACK: f64 = 1.0;
/// Noise that shrinks, and takes up fewer degrees of freedom than this, is gone.
const VANISHED: f64 = 0.05;
/// A variance that keeps its direction doubles its stride, up to this.
const LONGEST_STRIDE: f64 = 8.0;
/// The most updates when kinds of noise are compared.
const MOST_UPDATES: usize = 12;
/// A weak force that is overlooked makes the errors far too small, and one that is imagined costs little. So it has only
/// Akaike's price.
const WEAK_PRICE: f64 = 2.0;
/// A pass through the filter and back costs this many flows.
pub(crate) const FILTER_PASSES: usize = 3;
/// Zeros of this share of the sensor's noise change nothing, but have scores.
const NEXT_TO_NOTHING: f64 = 1e-6;

/// −2 ln of the chance of one choice of `chosen` columns among so many `candidates`. The best few of many always seem to gain.
fn price_of_choice(chosen: usize, candidates: usize) -> f64 {
    let ratio = |k: usize| (candidates - k) as f64 / (k + 1) as f64;
    2.0 * (0..chosen).map(|k| ratio(k).ln()).sum::<f64>()
}

/// How one variance has moved.
#[derive(Clone, Copy, Default)]
struct Stride {
    /// The logarithm of its last found/expected.
    last: f64,
    length: f64,
}

impl Stride {
    /// The change in the logarithm of the variance, if the plain update is `step`.
    fn take(&mut self, step: f64) -> f64 {
        self.length = if step * self.last > 0.0 {
            (2.0 * self.length).min(LONGEST_STRIDE)
        } else {
            1.0
        };
        self.last = step;
        step + ((self.length - 1.0) * step).clamp(-LONGEST_STRIDE / 2.0, LONGEST_STRIDE / 2.0)
    }
}

/// A noise, and the windows as they were fitted under it.
struct Snapshot {
    noise: Noise,
    tiles: Vec<Tile>,
    deviance: f64,
}

/// The end of some updates.
pub(crate) struct Updated {
    /// The passes through the filter.
    pub(crate) passes: usize,
    pub(crate) is_settled: bool,
}

impl Estimate {
    /// The normal equations of `problem` and the factor of their posterior, if the parameters are to be integrated out.
    fn restriction<D: Fittable>(&self, problem: &mut Shooting<'_, D>) -> Option<(Normal, Factor)> {
        if self.sizes != Sizes::Restricted {
            return None;
        }
        let normal = problem.linearize(&self.active).ok()?;
        let factor =
            self.posterior(&problem.model, &normal, &self.free(&problem.model, &normal))?;
        Some((normal, factor))
    }

    /// −2 ln L. Integrating over the parameters takes off what a step would gain, and adds ln det JᵀJ.
    fn deviance<D: Fittable>(&self, problem: &mut Shooting<'_, D>) -> f64 {
        let of_parameters = self.restriction(problem).map_or(0.0, |(normal, factor)| {
            let entry = factor.entries();
            let log_root: f64 = factor.free().iter().map(|&j| entry(j, j).ln()).sum();
            2.0 * log_root - self.promise(&problem.model, &normal, &factor)
        });
        problem.deviance(&self.noise) + of_parameters
    }

    /// Its slopes.
    fn scores<D: Fittable>(&self, problem: &mut Shooting<'_, D>) -> Scores {
        let restricted = self.restriction(problem).and_then(|(normal, factor)| {
            let count = factor.free().len();
            let error = |k: usize| {
                factor.unwhiten(&(0..count).map(|j| f64::from(j == k)).collect::<Vec<_>>())
            };
            let step = factor.solve(|j| -normal.gradient[j]);
            problem.restricted_scores(&step, &(0..count).map(error).collect::<Vec<_>>())
        });
        restricted.unwrap_or_else(|| problem.scores())
    }

    /// Charges `budget` with so many `passes` through the filter.
    fn spend<D: Fittable>(&self, problem: &Shooting<'_, D>, passes: usize, budget: &Budget<'_>) {
        let each = if self.sizes == Sizes::Restricted {
            1 + self.parameters.len()
        } else {
            1
        };
        budget
            .spend(Work::of(&problem.model).flows(problem.steps(), FILTER_PASSES * each * passes));
    }

    fn snapshot<D: Fittable>(&self, problem: &mut Shooting<'_, D>) -> Snapshot {
        Snapshot {
            noise: self.noise.clone(),
            deviance: self.deviance(problem),
            tiles: problem.tiles.clone(),
        }
    }

    fn restore<D: Fittable>(&mut self, problem: &mut Shooting<'_, D>, snapshot: Snapshot) {
        self.noise = snapshot.noise;
        problem.tiles = snapshot.tiles;
    }

    /// The deviance under `noise`, which it takes. It is infinite if the flow fails.
    fn adopt<D: Fittable>(&mut self, problem: &mut Shooting<'_, D>, noise: Noise) -> f64 {
        self.noise = noise;
        let deviance = problem
            .change_noise(&self.noise)
            .map(|()| self.deviance(problem));
        deviance
            .ok()
            .filter(|deviance| deviance.is_finite())
            .unwrap_or(f64::INFINITY)
    }

    /// The noise after one update, and what that promises to gain.
    fn updated<D: Fittable>(
        &self,
        problem: &mut Shooting<'_, D>,
        strides: &mut [Stride],
    ) -> (Noise, f64) {
        let statistics = problem.statistics(&self.noise);
        let freedom = statistics.total_freedom();
        let mut next = self.noise.clone();
        if self.noise.is_white() {
            next = self.white_noise(&statistics, problem.model.spreads());
            let share = |i: usize| {
                statistics.freedom[i] * (2.0 * (next.sensor[i] / self.noise.sensor[i]).ln()).powi(2)
            };
            let promise = (0..next.width()).map(share).sum();
            return (next, promise);
        }
        let scores = self.scores(problem);
        let unfitted = if self.sizes == Sizes::Restricted {
            1.0
        } else {
            self.unfitted(freedom)
        };
        let mut promise = 0.0;
        for (source, strides) in Source::ALL
            .into_iter()
            .zip(strides.chunks_mut(next.width()))
        {
            for (i, size) in next[source]
                .iter_mut()
                .enumerate()
                .filter(|(_, size)| **size > 0.0)
            {
                let score = scores.of(source, i);
                let taken = size.powi(2) * score.expected;
                let ratio = score.found / (score.expected * unfitted);
                let is_shrinking = !(ratio >= 1.0 && taken > 0.0);
                if source == Source::Sensor
                    && (ratio == 0.0 || is_shrinking && taken < TELLING_FREEDOM * freedom)
                {
                    continue;
                }
                if is_shrinking
                    && !(taken > 0.0 && taken * ratio > VANISHED)
                    && source != Source::Sensor
                {
                    promise += taken.max(SETTLED);
                    *size = 0.0;
                    continue;
                }
                promise += taken * (ratio - 1.0) * ratio.ln();
                *size *= (strides[i].take(ratio.ln()) / 2.0).exp();
            }
        }
        super::estimate::limit_contrast(&mut next.sensor, problem.model.spreads());
        (next, promise)
    }

    /// Updates the sizes of the noise, at most `most` times. It gives up once they cannot bring the deviance down to `rival`.
    pub(crate) fn fit_noise<D: Fittable>(
        &mut self,
        problem: &mut Shooting<'_, D>,
        most: usize,
        rival: f64,
    ) -> Updated {
        let mut strides = vec![Stride::default(); Source::ALL.len() * self.noise.width()];
        let mut passes = 0;
        let mut is_settled = false;
        while passes < most && !is_settled {
            passes += 1;
            let (next, promise) = self.updated(problem, &mut strides);
            if promise < SETTLED {
                is_settled = true;
                break;
            }
            let before = self.snapshot(problem);
            let deviance = self.adopt(problem, next);
            let gain = before.deviance - deviance;
            if gain < -SLACK {
                // With too small a force, an unstable flow leaves its measurements.
                self.restore(problem, before);
                is_settled = strides.iter().all(|stride| stride.length <= 1.0);
                strides.fill(Stride::default());
            } else {
                let reachable = deviance - (most - passes) as f64 * gain.max(promise);
                is_settled = reachable > rival || gain.abs() < SETTLED / 2.0;
            }
        }
        self.measure_residuals(problem);
        Updated { passes, is_settled }
    }

    /// The scores of every kind of noise, also of those that it lacks.
    fn all_scores<D: Fittable>(&self, problem: &mut Shooting<'_, D>) -> Option<Scores> {
        if self.noise.has_zeros() {
            return Some(self.scores(problem));
        }
        let mut probe = self.noise.clone();
        probe.zero = probe
            .sensor
            .iter()
            .map(|size| NEXT_TO_NOTHING * size)
            .collect();
        let tiles = problem.tiles.clone();
        let scores = problem
            .change_noise(&probe)
            .ok()
            .map(|()| self.scores(problem));
        problem.tiles = tiles;
        scores
    }

    /// The noise with each part of `sources` that its score speaks for, if there is any, and the price of that choice. The
    /// motion has this `time_scale`.
    fn richer<D: Fittable>(
        &self,
        problem: &mut Shooting<'_, D>,
        sources: &[Source],
        time_scale: f64,
    ) -> Option<(Noise, f64)> {
        let scores = self.all_scores(problem)?;
        let windows: usize = problem.tiles.iter().map(|tile| tile.windows.len()).sum();
        let freedom = problem.statistics(&self.noise).freedom;
        let taken = |source: Source| {
            let sizes = self.noise[source].iter().enumerate();
            sizes
                .map(|(i, size)| size * size * scores.of(source, i).expected)
                .sum::<f64>()
        };
        // Once a slow noise has taken up the slowest changes, many faster ones count alike.
        let slow_looks = windows as f64 + taken(Source::Force) + taken(Source::Drift);
        let mut richer = self.noise.clone();
        let mut price = 0.0;
        for &source in sources {
            let (mut chosen, mut candidates) = (0, 0);
            for (i, size) in richer[source]
                .iter_mut()
                .enumerate()
                .filter(|(_, size)| **size == 0.0)
            {
                let spread = problem.model.spreads()[i];
                // The largest size that means anything, and the fewest independent looks that the data take at this noise.
                let (largest, looks) = match source {
                    Source::Sensor | Source::Proportional => (1.0, freedom[i]),
                    Source::Force | Source::Drift => (spread / time_scale.sqrt(), slow_looks),
                    Source::Zero => (spread, windows as f64),
                };
                let score = scores.of(source, i);
                let ratio = score.found / score.expected;
                let is_visible = score.expected * largest * largest > 1.0;
                candidates += usize::from(is_visible);
                if is_visible && ratio > 1.0 && looks * (ratio - 1.0 - ratio.ln()) > 1.0 {
                    *size = (looks * (ratio - 1.0) / score.expected).sqrt().min(largest);
                    chosen += 1;
                }
            }
            price += price_of_choice(chosen, candidates);
        }
        (richer != self.noise).then_some((richer, price))
    }

    /// Goes on with `noise` at its best sizes, if that raises the deviance by less than `allowance`. Tells whether it did.
    fn try_noise<D: Fittable>(
        &mut self,
        problem: &mut Shooting<'_, D>,
        noise: Noise,
        allowance: f64,
        budget: &Budget<'_>,
    ) -> bool {
        let before = self.snapshot(problem);
        let limit = before.deviance + allowance;
        let mut passes = 1;
        let mut is_better = false;
        if self.adopt(problem, noise).is_finite() {
            passes += self.fit_noise(problem, MOST_UPDATES, limit).passes;
            is_better = self.deviance(problem) < limit;
        }
        self.spend(problem, passes, budget);
        if !is_better {
            self.restore(problem, before);
        }
        is_better
    }

    /// Takes on those of `sources` that earn their price, and drops those that do not.
    pub(crate) fn likeliest_noise<D: Fittable>(
        &mut self,
        problem: &mut Shooting<'_, D>,
        sources: &[Source],
        time_scale: f64,
        budget: &Budget<'_>,
    ) {
        let freedom = problem.statistics(&self.noise).total_freedom();
        let price = if self.sizes == Sizes::Restricted {
            WEAK_PRICE
        } else {
            freedom.max(1.0).ln()
        };
        let passes = 1 + self.fit_noise(problem, MOST_UPDATES, f64::INFINITY).passes;
        self.spend(problem, passes, budget);
        // One kind may hide another, and so each can need a turn of its own.
        for _ in sources {
            let richer = (!budget.is_over()).then(|| self.richer(problem, sources, time_scale));
            if !richer.flatten().is_some_and(|(richer, choice)| {
                self.try_noise(problem, richer, -price - choice, budget)
            }) {
                break;
            }
        }
        for &source in sources {
            if self.noise.has(source) && !budget.is_over() {
                let mut plainer = self.noise.without(source);
                if plainer.is_white() {
                    plainer = Noise::white(&plainer.residual);
                }
                self.try_noise(problem, plainer, price, budget);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_choice_costs_the_logarithm_of_its_binomial_coefficient() {
        for (chosen, candidates, choices) in
            [(0, 3, 1.0), (1, 1, 1.0), (2, 2, 1.0), (3, 40, 9880.0)]
        {
            assert!((price_of_choice(chosen, candidates) - 2.0 * f64::ln(choices)).abs() < 1e-12);
        }
    }
}
