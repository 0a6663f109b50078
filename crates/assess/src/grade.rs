//! Forecasts of held-out data, and the grade that they earn.

use std::f64::consts::SQRT_2;

use hamfit_core::{Dynamics, Trajectories, percent};
use hamfit_prepare::Recording;
use hamfit_train::Forecast;
use serde::{Deserialize, Serialize};

use crate::scoring::{Score, Scored};

/// The shares of the motion below which a forecast's error is good, and fair. In a plot the first
/// is hardly seen, and with the second the swing is still followed.
pub(crate) const GOOD: f64 = 0.05;
const FAIR: f64 = 0.2;
/// An error within this factor of what noise causes is put down to it.
const NOISE_MARGIN: f64 = 1.3;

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

impl Assessment {
    /// Grades `forecasts` of the data of `recording`. `residuals` are those of the fit, if it gave any.
    pub fn new(
        recording: &Recording,
        model: &dyn Dynamics,
        forecasts: &[Forecast],
        residuals: &[f64],
    ) -> Self {
        let data = recording.data();
        let mut scored = Vec::new();
        for i in (0..data.dim()).filter(|&i| !recording.series.is_hidden(i)) {
            scored.push(Scored {
                name: model.coordinates().output(i).to_owned(),
                columns: vec![i],
                turn: model.coordinates().turn(i),
                spread: Some(model.spreads()[i]),
                residual: residuals.get(i).copied(),
                noise: recording.white_noise(i).unwrap_or(0.0),
            });
        }
        let rows_in_period = recording.period() / recording.interval();
        Self::of(&scored, data, forecasts, rows_in_period)
    }

    /// Grades `forecasts` of all that is `scored` in `data`, which has so many `rows_in_period`.
    pub(crate) fn of(
        scored: &[Scored],
        data: &Trajectories,
        forecasts: &[Forecast],
        rows_in_period: f64,
    ) -> Self {
        let mut scores = Vec::new();
        let mut squares = [0.0; 3];
        for own in scored {
            let score = own.score(data, forecasts, rows_in_period);
            let unit = own.unit(&score);
            if unit > 0.0 {
                for (square, size) in squares
                    .iter_mut()
                    .zip([score.error, score.motion, own.noise])
                {
                    *square += (size / unit).powi(2);
                }
            }
            scores.push(score);
        }
        let [error, motion, noise] = squares.map(f64::sqrt);
        // A forecast starts from a noisy row and is compared with another.
        let floor = SQRT_2 * noise;
        let span = |Forecast { rows, lead, .. }: &Forecast| {
            data.times()[rows.end - 1] - data.times()[rows.start + lead - 1]
        };
        let horizon = forecasts.iter().map(span).sum::<f64>() / forecasts.len().max(1) as f64;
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
