//! The words of a report: the verdict, the notes on the data, and the scores.

use hamfit_assess::{Grade, SCORE_HEADER, Seen, score_cells, shown_scores};
use hamfit_core::significant;

use super::Report;
use crate::Page;

impl Report<'_> {
    /// A page with this `title`, up to the notes on the data.
    pub(super) fn begin(&self, title: &str) -> Page {
        let summary = self.model.summary();
        let data = self.labels.0;
        let seen = &self.examined.known;
        let assessment = &self.examined.assessment;
        let (grade, verdict) = match seen {
            Seen::Own => (summary.grade, summary.verdict().to_owned()),
            _ => assessment.verdict(summary.ceiling()),
        };
        let mut page = Page::new(title);
        page.verdict(&verdict, grade != Grade::Good);
        for advice in &summary.advice {
            page.verdict(advice, true);
        }
        match seen {
            Seen::Own => &mut page,
            Seen::Rows(0) => page.paragraph("None of these runs was fitted, so all of them are unseen."),
            Seen::Rows(count) => page.paragraph(&format!("{count} of these rows were known to the fit. Only the others are forecast.")),
            Seen::Unknown => page.paragraph(
                "This is not the data that the model was fitted to as a whole, so all of it is taken to be unseen. The \
                 model's file is too old to tell whether it is a part of that data.",
            ),
        };
        if grade != Grade::Good && summary.grade == Grade::Good && assessment.horizon > 0.0 {
            page.verdict(
                "The model did well on its own data. Check that this file has the same units and system, or fit both \
                 files together.",
                true,
            );
        }
        crate::statement::add(&mut page, self.model, &self.labels);
        page.heading("The data")
            .paragraph(&format!("{}.", self.labels.source()))
            .paragraph(summary.heading());
        for note in if *seen == Seen::Own {
            &summary.notes
        } else {
            &data.notes
        } {
            page.paragraph(&format!("Note: {note}."));
        }
        page
    }

    /// Begins the section on the forecasts.
    pub(super) fn add_scores(&self, page: &mut Page) {
        let assessment = &self.examined.assessment;
        let mut scores = assessment.scores.clone();
        for (score, fitted) in scores.iter_mut().zip(&self.model.summary().scores) {
            score.noise = fitted.noise;
        }
        page.heading("Held-out forecasts and their residuals").paragraph(&format!(
            "Each starts from measurements that the fit never saw and runs for a time of {}. Residuals grow with time; a bend in \
             their cloud shows something that the model lacks.",
            significant(assessment.horizon, 3)
        ));
        let rows: Vec<Vec<String>> = shown_scores(&scores).into_iter().map(score_cells).collect();
        page.table(&SCORE_HEADER, &rows);
    }
}
