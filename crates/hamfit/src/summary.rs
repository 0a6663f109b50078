//! The verdict on a fit, in numbers and in plain words.

use std::fmt::{self, Write};

use hamfit_assess::{Assessment, Grade, Score, energy_loss, percent};
use hamfit_model::{Calibration, Model, Normalisation, Precision, Term};
use hamfit_prepare::Recording;
use hamfit_report::significant;
use hamfit_train::{Forecast, Outcome};
use serde::{Deserialize, Serialize};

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

pub(crate) const SCORE_HEADER: [&str; 5] = [
    "column",
    "forecast error",
    "size of the motion",
    "share",
    "fit residual",
];

/// A row under [`SCORE_HEADER`].
pub(crate) fn score_cells(score: &Score) -> Vec<String> {
    let share = if score.motion > 0.0 {
        percent(score.error / score.motion)
    } else {
        "-".to_owned()
    };
    let noise = score
        .noise
        .map_or("-".to_owned(), |noise| significant(noise, 2));
    vec![
        score.column.clone(),
        significant(score.error, 3),
        significant(score.motion, 3),
        share,
        noise,
    ]
}

/// The coefficient to the digits that its standard error leaves meaningful, and that error.
fn with_error(term: &Term) -> String {
    let size = term.coefficient.abs();
    match term.standard_error {
        Some(0.0) => format!("{} (fixed)", significant(size, 2)),
        Some(error) => format!(
            "{} ± {}",
            significant(
                size,
                ((size / error).log10() + 2.5).clamp(2.0, 12.0) as usize
            ),
            significant(error, 2)
        ),
        None => significant(size, 6),
    }
}

fn equations(model: &Model, calibration: Calibration, precision: Option<&Precision>) -> String {
    let mut text = String::new();
    let terms = model.terms(precision);
    let width = terms
        .iter()
        .map(|term| with_error(term).chars().count())
        .max()
        .unwrap_or(0)
        + 2;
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
        _ = writeln!(
            text,
            "Motion fixes H only up to a factor; it is scaled so that `{velocity}` has unit inertia."
        );
    }
    // A network's scale is not held still, so the errors of its friction would be mostly that of the scale.
    for friction in model.friction(
        calibration.gain,
        precision.filter(|_| model.traits().normalisation == Normalisation::AsWritten),
    ) {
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
    let model = &outcome.model;
    let mut advice = Vec::new();
    if outcome.interrupted {
        advice.push(
            "The fit was stopped early. Run the same command with --resume to complete it."
                .to_owned(),
        );
    }
    if let Some(loss) = energy_loss(recording, model).filter(|_| !model.has_friction()) {
        advice.push(format!(
            "The measured energy decays, by about {} of its range in each period. Add --damping.",
            percent(loss)
        ));
    }
    match grade {
        Grade::Good => {}
        Grade::Fair if is_noise => {}
        Grade::Unconfirmed => advice.push("Record longer runs, in which the motion stands out of the noise.".to_owned()),
        _ => advice.push(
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
        let Assessment {
            grade,
            scores,
            horizon,
            verdict,
            is_noise,
        } = Assessment::new(
            recording,
            &outcome.model,
            forecasts,
            outcome.misfit.as_ref(),
        );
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
        writeln!(
            f,
            "Held-out forecasts over a time of {} (root mean square):",
            significant(self.horizon, 3)
        )?;
        let rows: Vec<Vec<String>> = [SCORE_HEADER.map(str::to_owned).to_vec()]
            .into_iter()
            .chain(self.scores.iter().map(score_cells))
            .collect();
        for row in &rows {
            let width = |j: usize| {
                rows.iter()
                    .map(|row| row[j].chars().count())
                    .max()
                    .unwrap_or(0)
            };
            let cells: Vec<String> = row
                .iter()
                .enumerate()
                .map(|(j, cell)| format!("{cell:0$}", width(j)))
                .collect();
            writeln!(f, "  {}", cells.join("  ").trim_end())?;
        }
        write!(f, "\n{}", self.verdict)?;
        self.advice
            .iter()
            .try_for_each(|advice| write!(f, "\n{advice}"))
    }
}
