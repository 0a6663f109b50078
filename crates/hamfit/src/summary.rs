//! The verdict on a fit, in numbers and in plain words.

use std::fmt::{self, Write};

use hamfit_model::{Calibration, Model, Precision, Term};
use hamfit_report::significant;
use hamfit_train::{Forecast, Misfit, Outcome, Recording};
use serde::{Deserialize, Serialize};

/// The shares of the motion below which a forecast's error is good, and fair.
const GOOD: f64 = 0.05;
const FAIR: f64 = 0.2;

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

/// How a fit went. Its `Display` is the closing summary of `hamfit fit`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Summary {
    /// The verdict.
    pub grade: Grade,
    /// The forecasts of each measured column.
    pub scores: Vec<Score>,
    /// The time that a forecast spans.
    pub horizon: f64,
    /// What to try next.
    pub advice: Vec<String>,
    /// What was skipped or assumed in the data.
    pub notes: Vec<String>,
    /// Whether the fit was stopped before it was complete.
    pub interrupted: bool,
    pub(crate) heading: String,
    /// The formula and the friction, as text.
    pub(crate) equations: String,
    pub(crate) verdict: String,
}

/// Forecasts, scored and graded.
pub(crate) struct Assessment {
    /// Whether the noise of the measurements accounts for the error.
    is_noise: bool,
    pub(crate) grade: Grade,
    pub(crate) scores: Vec<Score>,
    pub(crate) horizon: f64,
    pub(crate) verdict: String,
}

fn percent(share: f64) -> String {
    format!("{}%", significant(100.0 * share, 2))
}

impl Score {
    pub(crate) fn cells(&self) -> Vec<String> {
        let share = if self.motion > 0.0 { percent(self.error / self.motion) } else { "-".to_owned() };
        let noise = self.noise.map_or("-".to_owned(), |noise| significant(noise, 2));
        vec![self.column.clone(), significant(self.error, 3), significant(self.motion, 3), share, noise]
    }
}

pub(crate) const SCORE_HEADER: [&str; 5] = ["column", "forecast error", "size of the motion", "share", "fit residual"];

impl Assessment {
    pub(crate) fn new(recording: &Recording, model: &Model, forecasts: &[Forecast], misfit: Option<&Misfit>) -> Self {
        let (data, spread) = (recording.data(), &model.scaling().spread);
        // For each column: the count, and the sums of square errors and of square changes.
        let mut sums = vec![[1e-300, 0.0, 0.0]; data.dim()];
        for forecast in forecasts {
            for (i, error) in forecast.errors(data, model) {
                // A forecast that fails or runs away counts as plainly wrong, not as infinite.
                (sums[i][0], sums[i][1]) = (sums[i][0] + 1.0, sums[i][1] + error.abs().min(10.0 * spread[i]).powi(2));
            }
            for n in forecast.rows.clone().skip(forecast.lead) {
                let changes =
                    data.row(n).iter().zip(data.row(forecast.rows.start)).map(|(now, first)| (now - first).powi(2));
                changes
                    .zip(&mut sums)
                    .filter(|(change, _)| !change.is_nan())
                    .for_each(|(change, sum)| sum[2] += change);
            }
        }
        let score = |(i, [count, errors, changes]): (usize, &[f64; 3])| Score {
            column: model.coordinates().names[i].clone(),
            error: (errors / count).sqrt(),
            motion: (changes / (2.0 * count)).sqrt(),
            noise: misfit.map(|misfit| misfit.noise[i]),
        };
        let scores: Vec<Score> = sums.iter().enumerate().map(score).collect();
        let size =
            |part: &dyn Fn(usize) -> f64| (0..scores.len()).map(|i| (part(i) / spread[i]).powi(2)).sum::<f64>().sqrt();
        let (error, motion) = (size(&|i| scores[i].error), size(&|i| scores[i].motion));
        // A forecast starts from a noisy row and is compared with another.
        let floor = 2f64.sqrt() * size(&|i| recording.white_noise(i).unwrap_or(0.0));
        let span = |forecast: &Forecast| {
            data.times()[forecast.rows.end - 1] - data.times()[forecast.rows.start + forecast.lead - 1]
        };
        let horizon = forecasts.iter().map(span).sum::<f64>() / forecasts.len().max(1) as f64;

        let is_noise = error <= 1.3 * floor;
        let share = if motion > 0.0 { error / motion } else { 1.0 };
        let miss = format!("Forecasts of data that the fit never saw miss by {} of the motion", percent(share));
        let (grade, verdict) = match share {
            _ if forecasts.is_empty() => (
                Grade::Unconfirmed,
                "The fit is unconfirmed. Too little data was held out to make a forecast from.".to_owned(),
            ),
            ..GOOD => (Grade::Good, format!("The fit is good. {miss}.")),
            ..FAIR if is_noise => {
                (Grade::Fair, format!("The fit is fair. {miss}, nearly all of it the noise of the measurements."))
            }
            ..FAIR => (Grade::Fair, format!("The fit is fair. {miss}.")),
            _ if is_noise => (
                Grade::Unconfirmed,
                format!("The fit is unconfirmed. {miss}, which is as much as the noise alone would cause."),
            ),
            _ => (Grade::Poor, format!("The fit is poor. {miss}; do not rely on it.")),
        };
        Self { grade, scores, horizon, verdict, is_noise }
    }
}

/// The coefficient to the digits that its standard error leaves meaningful, and that error.
fn with_error(term: &Term) -> String {
    let size = term.coefficient.abs();
    match term.standard_error {
        Some(0.0) => format!("{} (fixed)", significant(size, 2)),
        Some(error) => format!(
            "{} ± {}",
            significant(size, ((size / error).log10() + 2.5).clamp(2.0, 12.0) as usize),
            significant(error, 2)
        ),
        None => significant(size, 6),
    }
}

fn equations(model: &Model, calibration: Calibration, precision: Option<&Precision>) -> String {
    let (mut text, terms) = (String::new(), model.terms(precision));
    let width = terms.iter().map(|term| with_error(term).chars().count()).max().unwrap_or(0) + 2;
    for (n, term) in terms.iter().enumerate() {
        let sign = if term.coefficient < 0.0 { '-' } else { '+' };
        _ = writeln!(
            text,
            "{} {sign} {:width$} * {}",
            if n == 0 { "H =" } else { "   " },
            format!("({})", with_error(term)),
            term.expression
        );
    }
    if model.coordinates().rates.is_some() {
        let velocity = &model.coordinates().names[model.coordinates().d()];
        _ = writeln!(text, "Motion fixes H only up to a factor; it is scaled so that `{velocity}` has unit inertia.");
    }
    // A network's scale is not held still, so the errors of its friction would be mostly that of the scale.
    for friction in model.friction(calibration.gain, precision.filter(|_| model.is_formula())) {
        _ = writeln!(
            text,
            "Friction on {}: -({}) * {}",
            friction.contact,
            with_error(&friction.term),
            friction.term.expression
        );
    }
    text
}

fn advice(recording: &Recording, outcome: &Outcome, grade: Grade, is_noise: bool) -> Vec<String> {
    let (model, mut advice) = (&outcome.model, Vec::new());
    if outcome.interrupted {
        advice.push("The fit was stopped early. Run the same command with --resume to complete it.".to_owned());
    }
    if let Some(loss) = hamfit_train::energy_loss(recording, model).filter(|_| !model.has_friction()) {
        advice.push(format!(
            "The measured energy decays, by about {} of its range in each period. Add --damping.",
            percent(loss)
        ));
    }
    match grade {
        Grade::Good => {}
        Grade::Fair if is_noise => {}
        Grade::Unconfirmed => advice.push("Record longer runs, in which the motion stands out of the noise.".to_owned()),
        Grade::Fair | Grade::Poor => advice.push(
            "Check that the columns hold the whole state, that --v is used for velocities and --p only for canonical momenta, and that angles are \
             declared with --angles. Then record more runs at other energies, or sample faster. A driven system has no H(q, p)."
                .to_owned(),
        ),
    }
    advice
}

impl Summary {
    pub(crate) fn new(
        heading: String,
        recording: &Recording,
        outcome: &Outcome,
        calibration: Calibration,
        forecasts: &[Forecast],
        notes: Vec<String>,
    ) -> Self {
        let Assessment { grade, scores, horizon, verdict, is_noise } =
            Assessment::new(recording, &outcome.model, forecasts, outcome.misfit.as_ref());
        let equations = equations(&outcome.model, calibration, outcome.precision.as_ref());
        Self {
            grade,
            scores,
            horizon,
            advice: advice(recording, outcome, grade, is_noise),
            notes,
            interrupted: outcome.interrupted,
            heading,
            equations,
            verdict,
        }
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}\n", self.heading)?;
        if !self.equations.is_empty() {
            writeln!(f, "{}", self.equations)?;
        }
        writeln!(f, "Held-out forecasts over a time of {} (root mean square):", significant(self.horizon, 3))?;
        let rows: Vec<Vec<String>> = [SCORE_HEADER.map(str::to_owned).to_vec()]
            .into_iter()
            .chain(self.scores.iter().map(Score::cells))
            .collect();
        for row in &rows {
            let width = |j: usize| rows.iter().map(|row| row[j].chars().count()).max().unwrap_or(0);
            let cells: Vec<String> = row.iter().enumerate().map(|(j, cell)| format!("{cell:0$}", width(j))).collect();
            writeln!(f, "  {}", cells.join("  ").trim_end())?;
        }
        write!(f, "\n{}", self.verdict)?;
        self.advice.iter().try_for_each(|advice| write!(f, "\n{advice}"))
    }
}
