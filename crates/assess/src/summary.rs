//! The verdict on a fit, in numbers and in plain words.

use std::fmt;

use hamfit_core::{LISTED, percent, significant};
use serde::{Deserialize, Serialize};

use crate::{Assessment, Finding, Grade, Score};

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
    /// What the model lacks or the data leave open, and what to try next.
    pub advice: Vec<String>,
    /// What was skipped or assumed in the data.
    pub notes: Vec<String>,
    /// Whether the fit was stopped before it was complete.
    pub interrupted: bool,
    pub(crate) heading: String,
    /// The formula, the friction and the modes, as text.
    pub(crate) equations: String,
    pub(crate) verdict: String,
    /// Whether the grade is lower than the forecasts alone would make it.
    #[serde(default)]
    pub(crate) is_faulted: bool,
    /// Files of format version 1 lack them.
    #[serde(default)]
    pub(crate) counts: Option<RowCounts>,
}

/// What became of the rows.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct RowCounts {
    /// The runs.
    pub trajectories: usize,
    /// All rows.
    pub all: usize,
    /// Those that were fitted.
    pub fitted: usize,
    /// Those by which the fit chose its windows and its end.
    pub tuning: usize,
    /// Those that it never saw.
    pub test: usize,
    /// Whether the constants were fitted to those too, once the model had its grade.
    #[serde(default)]
    pub is_refitted: bool,
}

/// All that a summary is made of.
pub struct Account {
    /// What was fitted to what, in words.
    pub heading: String,
    /// What became of the rows.
    pub counts: RowCounts,
    /// What was skipped or assumed in the data.
    pub notes: Vec<String>,
    /// The forecasts of the test rows.
    pub assessment: Assessment,
    /// What the model lacks or the data leave open.
    pub findings: Vec<Finding>,
    /// Whether the stop signal came.
    pub interrupted: bool,
}

impl Account {
    /// The verdict, as yet without the model's equations. A model that was not examined to the end is not called good.
    pub fn summary(self) -> Summary {
        let Self {
            heading,
            counts,
            notes,
            assessment,
            mut findings,
            interrupted,
        } = self;
        if interrupted {
            let text =
                "The fit was stopped early. Run the same command with --resume to complete it.";
            findings = vec![Finding {
                text: text.to_owned(),
                ceiling: Grade::Unconfirmed,
            }];
        }
        let (grade, verdict) = assessment.verdict(findings.iter().map(|finding| finding.ceiling));
        Summary {
            grade,
            is_faulted: grade != assessment.grade,
            scores: assessment.scores,
            horizon: assessment.horizon,
            advice: findings.into_iter().map(|finding| finding.text).collect(),
            notes,
            interrupted,
            heading,
            equations: String::new(),
            verdict,
            counts: Some(counts),
        }
    }
}

/// The counts that programs are told, as far as the model file has them.
pub(crate) struct KnownCounts {
    pub(crate) trajectories: Option<usize>,
    pub(crate) rows: Option<usize>,
    pub(crate) fitted: Option<usize>,
}

impl fmt::Display for RowCounts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Rows: {} fitted", self.fitted)?;
        if self.tuning > 0 {
            write!(f, ", {} to tune the fit", self.tuning)?;
        }
        write!(f, ", {} to test it", self.test)?;
        let rest = match self
            .all
            .saturating_sub(self.fitted + self.tuning + self.test)
        {
            0 => String::new(),
            rest => format!(", {rest} not used (see the notes)"),
        };
        let refitted = if self.is_refitted {
            " After the test, the constants were fitted to its rows too."
        } else {
            ""
        };
        write!(f, "{rest}.{refitted}")
    }
}

/// The header of a table of scores.
pub const SCORE_HEADER: [&str; 5] = [
    "column",
    "forecast error",
    "size of the motion",
    "share",
    "fit residual",
];

/// A row under [`SCORE_HEADER`].
pub fn score_cells(score: &Score) -> Vec<String> {
    let share = if score.motion > 0.0 {
        percent(score.error / score.motion)
    } else {
        "-".to_owned()
    };
    let noise = score
        .noise
        .map_or("-".to_owned(), |noise| significant(noise, 2));
    let (error, share) = if score.diverged {
        ("ran away".to_owned(), "-".to_owned())
    } else {
        (significant(score.error, 3), share)
    };
    vec![
        score.column.clone(),
        error,
        significant(score.motion, 3),
        share,
        noise,
    ]
}

/// `scores`, or the worst few of many.
pub fn shown_scores(scores: &[Score]) -> Vec<&Score> {
    let mut shown: Vec<&Score> = scores.iter().collect();
    if shown.len() > LISTED {
        shown.retain(|score| score.motion > 0.0);
        shown.sort_by(|a, b| (b.error / b.motion).total_cmp(&(a.error / a.motion)));
        shown.truncate(LISTED / 4);
    }
    shown
}

impl Summary {
    /// The formula, the friction, the masses and the modes, as text for people.
    pub fn equations(&self) -> &str {
        &self.equations
    }

    /// For the crates of this workspace alone: what was fitted to what.
    #[doc(hidden)]
    pub fn heading(&self) -> &str {
        &self.heading
    }

    /// For those crates alone: the grade with its reason.
    #[doc(hidden)]
    pub fn verdict(&self) -> &str {
        &self.verdict
    }

    /// For those crates alone: the best grade on any data. What was found wrong with the model holds on all.
    #[doc(hidden)]
    pub fn ceiling(&self) -> Option<Grade> {
        (self.is_faulted || self.interrupted).then_some(self.grade)
    }

    /// For those crates alone: says that the constants were fitted to the test rows too.
    #[doc(hidden)]
    pub fn count_all_rows(&mut self) {
        if let Some(counts) = &mut self.counts {
            counts.is_refitted = true;
        }
    }

    pub(crate) fn row_counts(&self) -> KnownCounts {
        if let Some(counts) = self.counts {
            return KnownCounts {
                trajectories: Some(counts.trajectories),
                rows: Some(counts.all),
                fitted: Some(counts.fitted),
            };
        }
        // Format version 1 has only the heading, with "N rows in M trajectories".
        let parts = self.heading.split_once(" rows in ");
        KnownCounts {
            trajectories: parts.and_then(|(_, after)| after.split(' ').next()?.parse().ok()),
            rows: parts.and_then(|(before, _)| before.rsplit(' ').next()?.parse().ok()),
            fitted: None,
        }
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.heading)?;
        if let Some(counts) = self.counts {
            writeln!(f, "{counts}")?;
        }
        for note in &self.notes {
            writeln!(f, "Note: {note}.")?;
        }
        writeln!(f)?;
        if !self.equations.is_empty() {
            writeln!(f, "{}", self.equations)?;
        }
        if self.horizon > 0.0 {
            self.write_scores(f)?;
        }
        write!(f, "{}", self.verdict)?;
        self.advice
            .iter()
            .try_for_each(|advice| write!(f, "\n{advice}"))
    }
}

impl Summary {
    fn write_scores(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "Held-out forecasts over a time of {} (root mean square):",
            significant(self.horizon, 3)
        )?;
        let rows: Vec<Vec<String>> = [SCORE_HEADER.map(str::to_owned).to_vec()]
            .into_iter()
            .chain(shown_scores(&self.scores).into_iter().map(score_cells))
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
        if rows.len() <= self.scores.len() {
            writeln!(
                f,
                "  These are the worst of {} columns; `hamfit show --json` lists all.",
                self.scores.len()
            )?;
        }
        writeln!(f)
    }
}
