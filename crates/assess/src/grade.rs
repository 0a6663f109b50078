//! Forecasts of held-out data, and the grade that they earn.

use std::f64::consts::SQRT_2;

use hamfit_core::{Integrator, Trajectories};
use hamfit_model::Model;
use hamfit_prepare::{Recording, Rows};
use hamfit_train::{Forecast, Forecaster, Misfit, Miss, Stepping};
use serde::{Deserialize, Serialize};

use crate::percent;

/// The shares of the motion below which a forecast's error is good, and fair. In a plot the first
/// is hardly seen, and with the second the swing is still followed.
const GOOD: f64 = 0.05;
const FAIR: f64 = 0.2;
/// The most forecasts. Their mean error is then known to a few percent.
const FORECASTS: usize = 400;
/// With more noise than this share of the spread, a start from one row would spoil a good forecast.
const NOISY: f64 = 0.01;
/// A forecast that fails or runs away counts as wrong by this many spreads, not as infinite.
const LOST: f64 = 10.0;
/// An error within this factor of what noise causes is put down to it.
const NOISE_MARGIN: f64 = 1.3;

/// How far a fit can be trusted, going by its forecasts of data that it never saw.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Grade {
    /// The error is below 5% of the motion.
    Good,
    /// It is below 20%.
    Fair,
    /// It is larger, but no larger than the noise of the measurements makes it.
    Unconfirmed,
    /// It is larger.
    Poor,
}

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
}

/// Forecasts, scored and graded.
#[derive(Debug)]
pub struct Assessment {
    /// Whether the noise of the measurements accounts for the error.
    pub is_noise: bool,
    /// The grade.
    pub grade: Grade,
    /// The forecasts of each measured column.
    pub scores: Vec<Score>,
    /// The mean time that a forecast spans.
    pub horizon: f64,
    /// The grade and its reason, in words.
    pub verdict: String,
}

/// Forecasts within `stretches`, each over about one period, with integrator steps of about `step`.
pub fn forecasts(
    recording: &Recording,
    stretches: &[Rows],
    model: &Model,
    integrator: &dyn Integrator,
    step: f64,
) -> Vec<Forecast> {
    let interval = recording.series.interval(stretches);
    let forecaster = Forecaster {
        series: &recording.series,
        model,
        integrator,
        stepping: Stepping {
            interval,
            substeps: (interval / step).round().max(1.0) as usize,
        },
        horizon: recording.period(),
        is_noisy: recording
            .relative_noise()
            .is_some_and(|noise| noise > NOISY),
    };
    forecaster.run(stretches, FORECASTS)
}

/// Sums over the forecast values of one column.
#[derive(Clone, Copy, Default)]
struct Sums {
    count: f64,
    square_errors: f64,
    square_changes: f64,
}

fn scores(
    data: &Trajectories,
    model: &Model,
    forecasts: &[Forecast],
    misfit: Option<&Misfit>,
) -> Vec<Score> {
    let mut sums = vec![Sums::default(); data.dim()];
    for forecast in forecasts {
        for Miss { column, error } in forecast.misses(data, model) {
            sums[column].count += 1.0;
            sums[column].square_errors += error
                .abs()
                .min(LOST * model.scaling().spread[column])
                .powi(2);
        }
        for n in forecast.rows.clone().skip(forecast.lead) {
            for (i, sum) in sums.iter_mut().enumerate() {
                let change = data.row(n)[i] - data.row(forecast.rows.start)[i];
                if !change.is_nan() {
                    sum.square_changes += change.powi(2);
                }
            }
        }
    }
    let score = |(i, sum): (usize, &Sums)| Score {
        column: model.coordinates().names[i].clone(),
        error: (sum.square_errors / sum.count.max(1.0)).sqrt(),
        motion: (sum.square_changes / (2.0 * sum.count.max(1.0))).sqrt(),
        noise: misfit.map(|misfit| misfit.noise[i]),
    };
    sums.iter().enumerate().map(score).collect()
}

impl Assessment {
    /// Grades `forecasts` of the data of `recording`.
    pub fn new(
        recording: &Recording,
        model: &Model,
        forecasts: &[Forecast],
        misfit: Option<&Misfit>,
    ) -> Self {
        let times = recording.data().times();
        let spread = &model.scaling().spread;
        let scores = scores(recording.data(), model, forecasts, misfit);
        let size = |part: &dyn Fn(usize) -> f64| {
            (0..scores.len())
                .map(|i| (part(i) / spread[i]).powi(2))
                .sum::<f64>()
                .sqrt()
        };
        let error = size(&|i| scores[i].error);
        let motion = size(&|i| scores[i].motion);
        // A forecast starts from a noisy row and is compared with another.
        let floor = SQRT_2 * size(&|i| recording.white_noise(i).unwrap_or(0.0));
        let span = |Forecast { rows, lead, .. }: &Forecast| {
            times[rows.end - 1] - times[rows.start + lead - 1]
        };
        let horizon = forecasts.iter().map(span).sum::<f64>() / forecasts.len().max(1) as f64;

        let is_noise = error <= NOISE_MARGIN * floor;
        let share = if motion > 0.0 { error / motion } else { 1.0 };
        let grade = match share {
            _ if forecasts.is_empty() => Grade::Unconfirmed,
            ..GOOD => Grade::Good,
            ..FAIR => Grade::Fair,
            _ if is_noise => Grade::Unconfirmed,
            _ => Grade::Poor,
        };
        let miss = format!(
            "Forecasts of data that the fit never saw miss by {} of the motion",
            percent(share)
        );
        let verdict = match grade {
            Grade::Good => format!("The fit is good. {miss}."),
            Grade::Fair if is_noise => {
                format!("The fit is fair. {miss}, nearly all of it the noise of the measurements.")
            }
            Grade::Fair => format!("The fit is fair. {miss}."),
            Grade::Unconfirmed if forecasts.is_empty() => {
                "The fit is unconfirmed. Too little data was held out to make a forecast from."
                    .to_owned()
            }
            Grade::Unconfirmed => format!(
                "The fit is unconfirmed. {miss}, which is as much as the noise alone would cause."
            ),
            Grade::Poor => format!("The fit is poor. {miss}; do not rely on it."),
        };
        Self {
            grade,
            scores,
            horizon,
            verdict,
            is_noise,
        }
    }
}
