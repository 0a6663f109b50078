//! Forecasts of held-out data, and the grade that they earn.

use std::f64::consts::SQRT_2;

use hamfit_core::{Dynamics, Trajectories, percent};
use hamfit_prepare::{Recording, median};
use hamfit_train::{Forecast, Miss};
use serde::{Deserialize, Serialize};

/// The shares of the motion below which a forecast's error is good, and fair. In a plot the first
/// is hardly seen, and with the second the swing is still followed.
pub(crate) const GOOD: f64 = 0.05;
const FAIR: f64 = 0.2;
/// A forecast that fails or runs away counts as wrong by this many spreads, not as infinite.
const LOST: f64 = 10.0;
/// An error within this factor of what noise causes is put down to it.
const NOISE_MARGIN: f64 = 1.3;
/// A miss is an outlier if it is this many times the median one away from its neighbours: four standard deviations.
const OUTLYING: f64 = 6.0;
/// Those are within one part in this many of a period, and within this many rows.
const NEIGHBOUR_PARTS: f64 = 5.0;
const MOST_NEIGHBOURS: usize = 6;

/// How far a fit can be trusted, going by its forecasts of data that it never saw and by what its
/// residuals show.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Grade {
    /// The error is below 5% of the motion or is all noise, and nothing shows that the model is wrong.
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
    /// The size of the motion, in spreads.
    motion: f64,
}

/// The mean square errors that a model's own noise gives its forecasts, in spreads.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Allowance {
    pub(crate) expected: f64,
    /// The most that chance gives.
    pub(crate) most: f64,
    /// The part of them that the errors of the parameters cause.
    pub(crate) of_parameters: f64,
    /// The part that a random force causes beside an input. The input may answer such a force, which biases the fit unless the
    /// force is quite white. The rows can hardly show either.
    pub(crate) under_input: f64,
    /// Whether that noise is known to be the true one.
    pub(crate) is_certain: bool,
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
    reach: usize,
) -> Vec<Score> {
    let mut sums = vec![Sums::default(); data.dim()];
    for forecast in forecasts {
        let mut errors = vec![Vec::new(); data.dim()];
        for Miss { column, error, .. } in forecast.misses(data, model) {
            errors[column].push(error);
        }
        for (i, sum) in sums.iter_mut().enumerate() {
            let most = LOST * model.spreads()[i];
            for error in without_outliers(&errors[i], reach) {
                sum.count += 1.0;
                sum.square_errors += error.abs().min(most).powi(2);
                sum.diverged |= error.is_nan() || error.abs() > most;
            }
            let values = || forecast.rows.clone().map(|n| data.row(n)[i]);
            let first = values()
                .skip(forecast.history)
                .find(|x| !x.is_nan())
                .unwrap_or(f64::NAN);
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
        let reach = (recording.period() / recording.interval() / NEIGHBOUR_PARTS) as usize;
        let scores = scores(
            recording.data(),
            model,
            forecasts,
            residuals,
            reach.min(MOST_NEIGHBOURS),
        );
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
            motion,
            excess: (error * error - floor * floor).max(0.0).sqrt() / motion,
        }
    }

    /// Whether its forecasts miss by a smaller share than those of `other`.
    pub(crate) fn is_closer_than(&self, other: &Self) -> bool {
        self.share
            .zip(other.share)
            .is_some_and(|(own, other)| own < other)
    }

    /// Grades anew by what the noise allows. An error that it explains is not held against a model, if that is well determined.
    pub(crate) fn allow(&mut self, allowance: Allowance) {
        let Some(share) = self
            .share
            .filter(|_| !self.scores.iter().any(|score| score.diverged))
        else {
            return;
        };
        let beyond = |squares: f64| {
            (share * share - squares / self.motion.powi(2))
                .max(0.0)
                .sqrt()
        };
        let is_noise = beyond(allowance.most) < GOOD;
        let doubt = allowance.of_parameters.max(allowance.under_input);
        let is_determined = doubt.sqrt() < GOOD * self.motion;
        // Noise that is larger than the motion could hide anything.
        let is_shown = allowance.is_certain && is_determined && share < 1.0;
        self.excess = beyond(allowance.expected);
        self.is_noise |= is_noise;
        self.grade = match self.grade {
            _ if is_noise && is_shown => Grade::Good,
            Grade::Poor if is_noise => Grade::Unconfirmed,
            grade => grade,
        };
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
            Grade::Good if share >= GOOD => ", which is as much as the noise alone would cause",
            Grade::Fair if self.is_noise => ", nearly all of it noise",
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
