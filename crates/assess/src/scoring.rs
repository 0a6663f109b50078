//! By how much forecasts miss the measurements.

use hamfit_core::Trajectories;
use hamfit_prepare::median;
use hamfit_train::Forecast;
use serde::{Deserialize, Serialize};

/// A forecast that fails or runs away counts as wrong by this many spreads, not as infinite.
const LOST: f64 = 10.0;
/// A miss is an outlier if it is this many times the median one away from its neighbours: four standard deviations.
const OUTLYING: f64 = 6.0;
/// Those are within one part in this many of a period, and within this many rows.
const NEIGHBOUR_PARTS: f64 = 5.0;
const MOST_NEIGHBOURS: usize = 6;

/// The held-out forecasts of one column.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Score {
    /// The column's name.
    pub column: String,
    /// The root mean square error of the forecasts.
    pub error: f64,
    /// The size of the motion in them: the root mean square change from the start, over √2. For a
    /// whole period that is the standard deviation.
    pub motion: f64,
    /// The residual of the fit, which is the column's noise if the model is right.
    pub noise: Option<f64>,
    /// Whether some forecasts ran away. The `error` is then only a lower bound.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub diverged: bool,
}

/// The measurements that make one score.
pub(crate) struct Scored {
    pub(crate) name: String,
    /// Their columns: one, or that axis of many bodies.
    pub(crate) columns: Vec<usize>,
    /// One full turn, if they are angles.
    pub(crate) turn: Option<f64>,
    /// The size that they count in beside other scores. Bodies wander without bound, so they have none, and count in their motion.
    pub(crate) spread: Option<f64>,
    /// The residual of the fit, if it is known.
    pub(crate) residual: Option<f64>,
    /// Their white noise, as far as the data show it.
    pub(crate) noise: f64,
}

/// `errors` of one column in a forecast, with each outlier replaced by the median of the `reach` values on either side (Hampel's
/// filter). What a model lacks changes smoothly, and stays.
fn without_outliers(errors: &[f64], reach: usize) -> Vec<f64> {
    let typical = median(errors.iter().map(|error| error.abs()).collect()).unwrap_or(0.0);
    let cleaned = |(n, &error): (usize, &f64)| {
        if error.abs() <= OUTLYING * typical || !error.is_finite() {
            return error;
        }
        let around = &errors[n.saturating_sub(reach)..errors.len().min(n + reach + 1)];
        let level = median(around.to_vec()).unwrap_or(error);
        if (error - level).abs() > OUTLYING * typical {
            level
        } else {
            error
        }
    };
    errors.iter().enumerate().map(cleaned).collect()
}

impl Scored {
    /// The root mean square change in `forecasts` of `data` since their start, over √2.
    fn motion(&self, data: &Trajectories, forecasts: &[Forecast]) -> f64 {
        let mut squares = 0.0;
        let mut count: f64 = 0.0;
        for forecast in forecasts {
            for &i in &self.columns {
                let values = |skipped: usize| {
                    let rows = forecast.rows.clone().skip(skipped);
                    rows.map(|n| data.row(n)[i]).filter(|x| !x.is_nan())
                };
                let first = values(forecast.history).next().unwrap_or(0.0);
                for value in values(forecast.lead) {
                    squares += (value - first).powi(2);
                    count += 1.0;
                }
            }
        }
        (squares / (2.0 * count.max(1.0))).sqrt()
    }

    /// The size that its `score` counts in.
    pub(crate) fn unit(&self, score: &Score) -> f64 {
        self.spread.unwrap_or(score.motion)
    }

    /// The score of `forecasts` of `data`, which has so many `rows_in_period`.
    pub(crate) fn score(
        &self,
        data: &Trajectories,
        forecasts: &[Forecast],
        rows_in_period: f64,
    ) -> Score {
        let mut score = Score {
            column: self.name.clone(),
            error: 0.0,
            motion: self.motion(data, forecasts),
            noise: self.residual,
            diverged: false,
        };
        let most = LOST * self.unit(&score);
        let reach = ((rows_in_period / NEIGHBOUR_PARTS) as usize).min(MOST_NEIGHBOURS);
        let mut squares = 0.0;
        let mut count: f64 = 0.0;
        for forecast in forecasts {
            for &i in &self.columns {
                let misses = forecast.misses(data, i, self.turn);
                let errors: Vec<f64> = misses.map(|(_, error)| error).collect();
                for error in without_outliers(&errors, reach) {
                    let is_lost =
                        !error.is_finite() || (self.spread.is_some() && error.abs() > most);
                    score.diverged |= is_lost;
                    squares += if is_lost { most * most } else { error * error };
                    count += 1.0;
                }
            }
        }
        score.error = (squares / count.max(1.0)).sqrt();
        // The motion is no bound on single values, so without a spread only the whole can be said to run away.
        if most > 0.0 && score.error > most {
            score.error = most;
            score.diverged = true;
        }
        score
    }
}
