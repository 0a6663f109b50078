//! What the noise leaves open of a forecast, and what all rows of a run say about its state.

use hamfit_core::{States, Stop};
use hamfit_model::Precision;
use hamfit_prepare::{Rows, held_out_intervals, median, spread_out};
use hamfit_solve::{Budget, Damping};

use crate::gauss_newton::{Estimate, LONGEST_RUN};
use crate::shooting::{NARROW, Shooting, Tile};
use crate::{Fittable, Forecast, Forecaster, Noise, Source, Whiteness};

/// A noise suits a file if the squares of the innovations are at most this many times what it expects.
const SUITS: f64 = 2.0;
/// The rows of a forecast that give its mean variance.
const SAMPLED_ROWS: usize = 12;

/// The innovations of one output, window by window.
pub type Innovations = Vec<Vec<f64>>;

/// Estimates of the outputs in some rows.
#[derive(Debug, Clone)]
pub struct Estimates {
    /// The rows.
    pub rows: Rows,
    /// The outputs at each row, one after another, without the sensors' zeros.
    pub states: Vec<f64>,
    /// Those zeros, likewise.
    pub zeros: Vec<f64>,
    /// The variance of the sum of the two.
    pub variances: Vec<f64>,
}

impl Estimates {
    /// The variance of a new measurement of each value, under `noise`.
    pub fn scatter(&self, noise: &Noise) -> Vec<f64> {
        let own = |n: usize| self.variances[n] + noise.variance(n % noise.width(), self.states[n]);
        (0..self.states.len()).map(own).collect()
    }
}

impl Tile {
    /// The estimates in each window, after a linearisation through the filter.
    pub(crate) fn estimates(&self) -> Vec<Estimates> {
        let mut smoothed = Vec::new();
        self.smooth(&self.residuals, 0, Some(&mut smoothed));
        smoothed.reverse();
        let of_window = |(k, rows): (usize, &Rows)| {
            let mut own = Estimates {
                rows: rows.clone(),
                states: Vec::new(),
                zeros: Vec::new(),
                variances: Vec::new(),
            };
            let mut zeros = vec![0.0; smoothed[0].errors.dim()];
            for (n, row) in smoothed[..rows.len()].iter().enumerate() {
                for (i, zero) in zeros.iter_mut().enumerate() {
                    *zero += row.zero_changes.row(i)[k];
                    own.states
                        .push(self.target(n).row(i)[k] + row.errors.row(i)[k] - *zero);
                    own.zeros.push(*zero);
                    own.variances.push(row.variances.row(i)[k]);
                }
            }
            own
        };
        self.windows.iter().enumerate().map(of_window).collect()
    }
}

/// As many of the `forecasts` that did not fail as one tile holds.
fn few(forecasts: &[Forecast]) -> Vec<&Forecast> {
    let made: Vec<&Forecast> = forecasts
        .iter()
        .filter(|own| !own.states.is_empty())
        .collect();
    spread_out(&made, NARROW)
}

impl Forecaster<'_> {
    /// The tile of at most eight `forecasts`, whose filter sees only their leads.
    fn blindfolded(&self, forecasts: &[Forecast], calm_from: usize) -> Option<Tile> {
        let windows: Vec<Rows> = forecasts.iter().map(|own| own.rows.clone()).collect();
        let lead = |own: &Forecast| own.rows.start..own.rows.start + own.lead;
        let mut tile = self.tile(&windows)?;
        tile.start = self
            .settled(&forecasts.iter().map(lead).collect::<Vec<_>>())?
            .start;
        for (lane, own) in forecasts.iter().enumerate() {
            tile.hide(lane, own.lead);
        }
        tile.use_filter(self.noise);
        tile.calm(calm_from);
        tile.move_start(self.model, self.integrator).ok()?;
        Some(tile)
    }

    /// The variance that the noise in its lead gives each value of `forecast`. `with_scatter` adds the noise after the lead, as a
    /// new measurement has it. `None` if the flow fails.
    pub fn variances_by_noise(&self, forecast: &Forecast, with_scatter: bool) -> Option<Vec<f64>> {
        let calm_from = if with_scatter {
            usize::MAX
        } else {
            forecast.lead
        };
        let tile = self.blindfolded(std::slice::from_ref(forecast), calm_from)?;
        let own = tile.estimates().remove(0);
        Some(if with_scatter {
            own.scatter(self.noise)
        } else {
            own.variances
        })
    }

    /// The variance that the parameters give it, if they are independent of its lead. Likewise.
    pub fn variances_by_parameters(
        &self,
        forecast: &Forecast,
        precision: &Precision,
    ) -> Option<Vec<f64>> {
        let mut tile = self.blindfolded(std::slice::from_ref(forecast), forecast.lead)?;
        let mut variances = Vec::new();
        let add = |slopes: Vec<States>| {
            let slopes = States::from_fn(slopes[0].dim(), slopes.len(), |j, i| slopes[i].row(j)[0]);
            variances.extend(precision.errors(slopes).iter().map(|error| error * error));
        };
        tile.visit_slopes(self.model, self.integrator, add).ok()?;
        Some(variances)
    }

    /// For each output, the mean variance that the parameters give a few of `forecasts`. `None` if the flow fails.
    pub fn mean_variances_by_parameters(
        &self,
        forecasts: &[Forecast],
        precision: &Precision,
    ) -> Option<Vec<f64>> {
        let some: Vec<Forecast> = few(forecasts).into_iter().cloned().collect();
        let mut tile = self.blindfolded(&some, usize::MAX)?;
        let mut sums = vec![0.0; self.noise.width()];
        let mut count = f64::MIN_POSITIVE;
        let mut n = 0;
        let add = |slopes: Vec<States>| {
            for (k, own) in some
                .iter()
                .enumerate()
                .filter(|(_, own)| (own.lead..own.rows.len()).contains(&n))
            {
                if (n - own.lead).is_multiple_of((own.rows.len() - own.lead).div_ceil(SAMPLED_ROWS))
                {
                    let slopes =
                        States::from_fn(slopes[0].dim(), slopes.len(), |j, i| slopes[i].row(j)[k]);
                    for (sum, error) in sums.iter_mut().zip(precision.errors(slopes)) {
                        *sum += error * error;
                    }
                    count += 1.0;
                }
            }
            n += 1;
        };
        tile.visit_slopes(self.model, self.integrator, add).ok()?;
        Some(sums.iter().map(|sum| sum / count).collect())
    }

    /// A few of `forecasts`, each with the variance by which the noise alone makes it miss each measurement.
    pub fn scatter_of_some<'f>(&self, forecasts: &'f [Forecast]) -> Vec<(&'f Forecast, Vec<f64>)> {
        let some = few(forecasts);
        let copies: Vec<Forecast> = some.iter().map(|&own| own.clone()).collect();
        let estimates = self
            .blindfolded(&copies, usize::MAX)
            .map(|tile| tile.estimates());
        let variances = estimates
            .iter()
            .flatten()
            .map(|own| own.scatter(self.noise));
        some.into_iter().zip(variances).collect()
    }

    /// One tile of windows in `stretches`, each about a period of a motion with this `time_scale`.
    fn some_periods(&self, stretches: &[Rows], time_scale: f64) -> Vec<Rows> {
        let intervals = held_out_intervals(time_scale, self.stepping.interval);
        spread_out(&self.series.windows(stretches, intervals), NARROW)
    }

    /// The innovations in some windows of `stretches`, for a motion with this `time_scale`. Each is what a measurement exceeds
    /// its prediction by, in standard deviations. They are listed by output.
    pub fn innovations(&self, stretches: &[Rows], time_scale: f64) -> Option<Vec<Innovations>> {
        let windows = self.some_periods(stretches, time_scale);
        if windows.is_empty() {
            return None;
        }
        let tile = self.settled(&windows)?;
        let mut innovations = vec![vec![Vec::new(); windows.len()]; self.noise.width()];
        for (n, residuals) in tile.residuals.iter().enumerate() {
            for (i, own) in innovations.iter_mut().enumerate() {
                for (k, precision) in tile
                    .precisions(n, i, self.noise)
                    .take(windows.len())
                    .enumerate()
                {
                    if precision > 0.0 && n < windows[k].len() {
                        own[k].push(-precision * residuals.row(i)[k]);
                    }
                }
            }
        }
        Some(innovations)
    }

    /// The rate at which neighbouring motions of the model part along the measurements in some of `stretches`, for a
    /// motion with this `time_scale`.
    pub fn growth_rate(&self, stretches: &[Rows], time_scale: f64) -> Option<f64> {
        let windows = self.some_periods(stretches, time_scale);
        let noise = &self.noise.guiding(self.model, time_scale);
        median(
            Forecaster { noise, ..*self }
                .settled(&windows)?
                .growth_rates(),
        )
    }

    /// The problem of `model` in whole `runs`, with its starts fitted under `noise`. The motion has this `time_scale`.
    fn whole<D: Fittable>(
        &self,
        model: &D,
        runs: &[Rows],
        time_scale: f64,
        noise: &Noise,
    ) -> Option<Shooting<'_, D>> {
        let mut problem = Shooting::new(
            model.clone(),
            self.integrator,
            self.series,
            &self.series.long_windows(runs, LONGEST_RUN),
            self.stepping,
        );
        problem.reach = held_out_intervals(time_scale, self.stepping.interval);
        problem.settle(noise).ok()?;
        problem.lost().is_empty().then_some(problem)
    }

    /// The likeliest noise of `runs`, from its own as a first guess. It has those of `sources` that earn their price. The test
    /// of its innovations comes with it. `model` is its own, which has this `time_scale`. `None` if the flow fails.
    pub fn likeliest_noise<D: Fittable>(
        &self,
        model: &D,
        runs: &[Rows],
        time_scale: f64,
        sources: &[Source],
        budget: &Budget<'_>,
    ) -> Option<(Noise, Whiteness)> {
        let mut problem = self.whole(model, runs, time_scale, self.noise)?;
        let noise = fit_noise(&mut problem, self.noise, sources, time_scale, budget)?;
        let whiteness = problem.whiteness(&noise);
        Some((noise, whiteness))
    }

    /// The estimates in all rows of `runs` from all their measurements, and the noise that they rest on. That is fitted anew
    /// if its own does not suit them. `model` is its own, which has this `time_scale`. `None` if the flow fails.
    pub fn smooth<D: Fittable>(
        &self,
        model: &D,
        runs: &[Rows],
        time_scale: f64,
        stop: &Stop<'_>,
    ) -> Option<(Vec<Estimates>, Noise)> {
        let under = |noise: &Noise| self.whole(model, runs, time_scale, noise);
        let suits = |problem: &Shooting<'_, D>| {
            let statistics = problem.statistics(self.noise);
            statistics.squares.iter().sum::<f64>() <= SUITS * statistics.total_freedom()
        };
        let (mut problem, noise) = match under(self.noise).filter(suits) {
            Some(problem) => (problem, self.noise.clone()),
            None => {
                let guess = self.noise.guiding(model, time_scale);
                let mut problem = under(&guess)?;
                let budget = &Budget::new(f64::INFINITY, stop);
                let noise = fit_noise(&mut problem, &guess, &Source::OPTIONAL, time_scale, budget)?;
                (problem, noise)
            }
        };
        let mut estimates = Vec::new();
        for tile in &mut problem.tiles {
            tile.use_filter(&noise);
            tile.move_start(model, self.integrator).ok()?;
            estimates.extend(tile.estimates());
        }
        estimates.sort_by_key(|own| own.rows.start);
        Some((estimates, noise))
    }
}

/// Puts `problem`, which stands under the noise `guess`, under its likeliest noise of these `sources`.
fn fit_noise<D: Fittable>(
    problem: &mut Shooting<'_, D>,
    guess: &Noise,
    sources: &[Source],
    time_scale: f64,
    budget: &Budget<'_>,
) -> Option<Noise> {
    let mut estimate = Estimate::new(&problem.model);
    estimate.resume(guess, Damping::default());
    // The first turn brings the noise near enough for outliers to be told from the rest.
    for _ in 0..2 {
        estimate.likeliest_noise(problem, sources, time_scale, budget);
        estimate.update_noise(problem);
        problem.change_noise(&estimate.noise).ok()?;
    }
    Some(estimate.noise)
}
