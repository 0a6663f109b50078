//! What the report of every kind of model begins with: the verdict, the law and the data.

use hamfit_assess::{
    Assessment, Fitted, Grade, SCORE_HEADER, Seen, Summary, score_cells, shown_scores,
};
use hamfit_core::significant;
use hamfit_data::Dataset;

use crate::Page;
use crate::figures::Labels;

/// A model, set against some data.
pub(crate) struct Outline<'a> {
    pub(crate) summary: &'a Summary,
    pub(crate) data: &'a Dataset,
    pub(crate) seen: Seen,
    /// The forecasts of the rows that the fit never saw.
    pub(crate) assessment: &'a Assessment,
}

impl Outline<'_> {
    /// A page with this `title`, up to the notes on the data.
    pub(crate) fn begin(&self, title: &str, model: &dyn Fitted) -> Page {
        let Self {
            summary,
            data,
            seen,
            assessment,
        } = self;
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
        crate::statement::add(&mut page, model, &Labels(data));
        page.heading("The data")
            .paragraph(&format!("{}.", Labels(data).source()))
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

    /// Begins the section on the forecasts, with a `remark` on its figures.
    pub(crate) fn add_scores(&self, page: &mut Page, remark: &str) {
        let mut scores = self.assessment.scores.clone();
        for (score, fitted) in scores.iter_mut().zip(&self.summary.scores) {
            score.noise = fitted.noise;
        }
        page.heading("Held-out forecasts and their residuals").paragraph(&format!(
            "Each starts from measurements that the fit never saw and runs for a time of {}. {remark}",
            significant(self.assessment.horizon, 3)
        ));
        let rows: Vec<Vec<String>> = shown_scores(&scores).into_iter().map(score_cells).collect();
        page.table(&SCORE_HEADER, &rows);
    }
}
