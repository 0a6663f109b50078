//! Forecasts of held-out data, and the grade that they earn.

use std::f64::consts::SQRT_2;

use hamfit_core::{Dynamics, Integrator, Trajectories, percent};
use hamfit_prepare::{Recording, Rows};
use hamfit_train::{Forecast, Forecaster, Miss, Noise, Outcome, Stepping};
use serde::{Deserialize, Serialize};

/// The shares of the motion below which a forecast's error is good, and fair. In a plot the first
/// is hardly seen, and with the second the swing is still followed.
const GOOD: f64 = 0.05;
const FAIR: f64 = 0.2;
/// The most forecasts. Their mean error is then known to a few percent.
const FORECASTS: usize = 400;
/// A forecast that fails or runs away counts as wrong by this many spreads, not as infinite.
const LOST: f64 = 10.0;
/// An error within this factor of what noise causes is put down to it.
const NOISE_MARGIN: f64 = 1.3;

/// How far a fit can be trusted, going by its forecasts of data that it never saw and by what its
/// residuals show.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Grade {
    /// The error is below 5% of the motion, and nothing shows that the model is wrong.
    Good,
    /// It is below 20%, or the model is seen to lack something.
    Fair,
    /// The data cannot show whether the model is right: they are too noisy, or allow others too.
    Unconfirmed,
    /// The error is larger.
    Poor,
}

impl Grade {
    /// The worse of two grades.
    fn at_most(self, ceiling: Self) -> Self {
        if (self as u8) < ceiling as u8 {
            ceiling
        } else {
            self
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Good => "good",
            Self::Fair => "fair",
            Self::Unconfirmed => "unconfirmed",
            Self::Poor => "poor",
        }
    }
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
    /// Whether some forecasts ran away. The `error` is then only a lower bound.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub diverged: bool,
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
    /// The error over the size of the motion, if there was a forecast.
    share: Option<f64>,
    /// The part of that share which noise does not explain.
    pub(crate) excess: f64,
}

/// A model, with what it takes to forecast with it.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    /// The model.
    pub model: &'a dyn Dynamics,
    /// The method that it was fitted through.
    pub integrator: &'a dyn Integrator,
    /// That method's step.
    pub step: f64,
    /// The noise, by which a start is fitted.
    pub noise: &'a Noise,
}

impl<'a> Subject<'a> {
    /// The model of a fit.
    pub fn new(outcome: &'a Outcome<impl Dynamics>, integrator: &'a dyn Integrator) -> Self {
        Self {
            model: &outcome.model,
            integrator,
            step: outcome.step,
            noise: &outcome.noise,
        }
    }

    /// What makes its forecasts of `recording`.
    pub fn forecaster(self, recording: &'a Recording) -> Forecaster<'a> {
        let interval = recording.interval();
        Forecaster {
            series: &recording.series,
            model: self.model,
            integrator: self.integrator,
            stepping: Stepping {
                interval,
                substeps: (interval / self.step).round().max(1.0) as usize,
            },
            horizon: recording.period(),
            noise: self.noise,

            fits_start: true,
        }
    }

    /// Forecasts within `stretches` of `recording`, each over about one period.
    pub fn forecasts(self, recording: &Recording, stretches: &[Rows]) -> Vec<Forecast> {
        self.forecaster(recording).run(stretches, FORECASTS)
    }
}

/// Sums over the forecast values of one column.
#[derive(Clone, Copy, Default)]
struct Sums {
    count: f64,
    square_errors: f64,
    square_changes: f64,
    diverged: bool,
}

fn scores(
    data: &Trajectories,
    model: &dyn Dynamics,
    forecasts: &[Forecast],
    residuals: &[f64],
) -> Vec<Score> {
    let mut sums = vec![Sums::default(); data.dim()];
    for forecast in forecasts {
        for Miss { column, error } in forecast.misses(data, model) {
            sums[column].count += 1.0;
            let most = LOST * model.spreads()[column];
            sums[column].square_errors += error.abs().min(most).powi(2);
            sums[column].diverged |= error.is_nan() || error.abs() > most;
        }
        for (i, sum) in sums.iter_mut().enumerate() {
            let values = || forecast.rows.clone().map(|n| data.row(n)[i]);
            let first = values().find(|x| !x.is_nan()).unwrap_or(f64::NAN);
            for value in values().skip(forecast.lead) {
                let change = value - first;
                if !change.is_nan() {
                    sum.square_changes += change.powi(2);
                }
            }
        }
    }
    let score = |(i, sum): (usize, &Sums)| Score {
        column: model.coordinates().output(i).to_owned(),
        error: (sum.square_errors / sum.count.max(1.0)).sqrt(),
        motion: (sum.square_changes / (2.0 * sum.count.max(1.0))).sqrt(),
        noise: residuals.get(i).copied(),
        diverged: sum.diverged,
    };
    sums.iter().enumerate().map(score).collect()
}

impl Score {
    /// For the crates of this workspace alone.
    #[doc(hidden)]
    pub fn new(
        column: String,
        error: f64,
        motion: f64,
        noise: Option<f64>,
        diverged: bool,
    ) -> Self {
        Self {
            column,
            error,
            motion,
            noise,
            diverged,
        }
    }
}

impl Assessment {
    /// Grades `forecasts` of the data of `recording`. `residuals` are those of the fit, if it gave any.
    pub fn new(
        recording: &Recording,
        model: &dyn Dynamics,
        forecasts: &[Forecast],
        residuals: &[f64],
    ) -> Self {
        let times = recording.data().times();
        let spread = model.spreads();
        let scores = scores(recording.data(), model, forecasts, residuals);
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

        let measured = scores
            .into_iter()
            .enumerate()
            .filter(|(i, _)| !recording.series.is_hidden(*i));
        Self::graded(
            measured.map(|(_, score)| score).collect(),
            horizon,
            error,
            motion,
            floor,
        )
    }

    /// Grades forecasts with this `error` and `motion` in all, where noise alone would cause an error of `floor`.
    pub fn graded(scores: Vec<Score>, horizon: f64, error: f64, motion: f64, floor: f64) -> Self {
        let is_noise = error <= NOISE_MARGIN * floor;
        let share = (motion > 0.0).then(|| error / motion);
        let grade = match share {
            None => Grade::Unconfirmed,
            Some(..GOOD) => Grade::Good,
            Some(..FAIR) => Grade::Fair,
            _ if is_noise => Grade::Unconfirmed,
            _ => Grade::Poor,
        };
        Self {
            grade,
            scores,
            horizon,
            is_noise,
            share,
            excess: (error * error - floor * floor).max(0.0).sqrt() / motion,
        }
    }

    /// The grade that is left by `ceilings`, and its reason in words.
    pub fn verdict(&self, ceilings: impl IntoIterator<Item = Grade>) -> (Grade, String) {
        let grade = ceilings.into_iter().fold(self.grade, Grade::at_most);
        let start = format!("The fit is {}.", grade.name());
        let Some(share) = self.share else {
            return (
                grade,
                format!("{start} No forecast of unseen data could be made."),
            );
        };
        let has_diverged = self.scores.iter().any(|score| score.diverged);
        if has_diverged && grade == Grade::Poor {
            let reason = "Forecasts of data that the fit never saw run away; do not rely on it.";
            return (grade, format!("{start} {reason}"));
        }
        let bound = if has_diverged { "at least " } else { "" };
        let ending = match grade {
            Grade::Fair if self.grade == Grade::Good => ", but the model lacks something",
            Grade::Unconfirmed if self.grade != grade => {
                ", but that does not show the model to be right"
            }
            Grade::Unconfirmed => ", which is as much as the noise alone would cause",
            Grade::Fair if self.is_noise => ", nearly all of it the noise of the measurements",
            Grade::Poor => "; do not rely on it",
            Grade::Good | Grade::Fair => "",
        };
        (
            grade,
            format!(
                "{start} Forecasts of data that the fit never saw miss by {bound}{} of the \
                 motion{ending}.",
                percent(share)
            ),
        )
    }
}
