//! What the noise leaves open of a forecast, and what all rows of a run say about its state.

use hamfit_core::{States, Stop};
use hamfit_model::Precision;
use hamfit_prepare::{HELD_OUT_SPAN, Rows, median, spread_out};
use hamfit_solve::{Budget, Damping};

use crate::gauss_newton::{Estimate, LONGEST_RUN};
use crate::shooting::{NARROW, Shooting, Tile};
use crate::{Fittable, Forecast, Forecaster, Noise};

/// A noise suits a file if the squares of the innovations are at most this many times what it expects.
const SUITS: f64 = 2.0;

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

impl Tile {
    /// The estimates in each window, after a linearisation through the filter.
    fn estimates(&self) -> Vec<Estimates> {
        let mut smoothed = Vec::new();
        self.smooth(0, Some(&mut smoothed));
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

impl Forecaster<'_> {
    /// The tile of at most eight `forecasts`, whose filter sees only their leads.
    fn blindfolded(&self, forecasts: &[Forecast]) -> Option<Tile> {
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
        tile.move_start(self.model, self.integrator).ok()?;
        Some(tile)
    }

    /// The variance of each value of `forecast`, from the noise in its lead, the random force, the zeros and the parameters.
    /// The parameters are taken as independent of the lead. `None` if the flow fails.
    pub fn variances(&self, forecast: &Forecast, precision: &Precision) -> Option<Vec<f64>> {
        let mut tile = self.blindfolded(std::slice::from_ref(forecast))?;
        let mut variances = tile.estimates().remove(0).variances;
        let mut places = variances.iter_mut();
        let add = |slopes: Vec<States>| {
            let slopes = States::from_fn(slopes[0].dim(), slopes.len(), |j, i| slopes[i].row(j)[0]);
            for (error, variance) in precision.errors(slopes).into_iter().zip(&mut places) {
                *variance += error * error;
            }
        };
        tile.visit_slopes(self.model, self.integrator, add).ok()?;
        Some(variances)
    }

    /// For each output, the mean square by which the noise alone makes `forecasts` miss a measurement. A few stand for all.
    pub fn expected_squares(&self, forecasts: &[Forecast]) -> Option<Vec<f64>> {
        let made: Vec<&Forecast> = forecasts
            .iter()
            .filter(|own| !own.states.is_empty())
            .collect();
        let some: Vec<Forecast> = spread_out(&made, NARROW).into_iter().cloned().collect();
        let width = self.noise.width();
        let mut sums = vec![0.0; width];
        let mut count = 0.0;
        for (forecast, own) in some.iter().zip(self.blindfolded(&some)?.estimates()) {
            for n in forecast.lead * width..own.states.len() {
                sums[n % width] += own.variances[n] + self.noise.variance(n % width, own.states[n]);
            }
            count += (forecast.rows.len() - forecast.lead) as f64;
        }
        let squares: Vec<f64> = sums.iter().map(|sum| sum / count).collect();
        squares.iter().all(|x| x.is_finite()).then_some(squares)
    }

    /// The rate at which neighbouring motions of the model part along the measurements in `windows`: the median of ln ρ over
    /// the time, where ρ is the spectral radius of the flow's derivative. The motion has this `time_scale`.
    pub fn growth_rate(&self, windows: &[Rows], time_scale: f64) -> Option<f64> {
        let noise = &self.noise.guiding(self.model, time_scale);
        let tile = Forecaster { noise, ..*self }.settled(&spread_out(windows, NARROW))?;
        let rate = |(k, rows): (usize, &Rows)| {
            let eigenvalues = tile.transition(k)?.eigenvalues().ok()?;
            let radius = eigenvalues.iter().map(|x| x.norm()).fold(0.0, f64::max);
            Some(radius.ln() / self.series.span(rows))
        };
        median(tile.windows.iter().enumerate().filter_map(rate).collect())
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
        let windows = self.series.long_windows(runs, LONGEST_RUN);
        let under = |noise: &Noise| {
            let mut problem = Shooting::new(
                model.clone(),
                self.integrator,
                self.series,
                &windows,
                self.stepping,
            );
            problem.reach = (HELD_OUT_SPAN * time_scale / self.stepping.interval).ceil() as usize;
            problem.settle(noise).ok()?;
            problem.lost().is_empty().then_some(problem)
        };
        let suits = |problem: &Shooting<'_, D>| {
            let statistics = problem.statistics(self.noise);
            statistics.squares.iter().sum::<f64>() <= SUITS * statistics.total_freedom()
        };
        let mut estimate = Estimate::new(model);
        estimate.resume(self.noise, Damping::default());
        let mut problem = match under(self.noise).filter(suits) {
            Some(problem) => problem,
            None => {
                estimate.noise = self.noise.guiding(model, time_scale);
                let mut problem = under(&estimate.noise)?;
                // The first turn brings the noise near enough for outliers to be told from the rest.
                for _ in 0..2 {
                    estimate.choose_noise(
                        &mut problem,
                        time_scale,
                        &Budget::new(f64::INFINITY, stop),
                    );
                    estimate.update_noise(&mut problem);
                    problem.change_noise(&estimate.noise).ok()?;
                }
                problem
            }
        };
        let mut estimates = Vec::new();
        for tile in &mut problem.tiles {
            tile.use_filter(&estimate.noise);
            tile.move_start(model, self.integrator).ok()?;
            estimates.extend(tile.estimates());
        }
        estimates.sort_by_key(|own| own.rows.start);
        Some((estimates, estimate.noise))
    }
}
