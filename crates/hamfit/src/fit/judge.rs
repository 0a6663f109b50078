//! From a trained model to one with a verdict.

use hamfit_assess::{Account, Assessment, Case, General, Record, Subject, remember};
use hamfit_model::{Calibration, Coverage, Saved};
use hamfit_prepare::Prepared;
use hamfit_train::{Outcome, Task};

use super::coordinates::Meaning;
use super::plan::{Plan, Setting, correction, describe};
use super::{Fit, second_opinion, usage};
use crate::{Data, Grade, Summary, ending};

/// All that led to an outcome.
pub(super) struct Done<'a, 'b> {
    pub(super) fit: &'a Fit<'b>,
    pub(super) meaning: &'a Meaning,
    pub(super) prepared: &'a Prepared,
    pub(super) data: &'a Data,
    pub(super) setting: &'a Setting<'a>,
    pub(super) plan: &'a Plan,
    pub(super) task: &'a Task<'a>,
    pub(super) fingerprint: u32,
}

impl Done<'_, '_> {
    /// Whether the forecasts of the training data would not be graded poor. A fit that was stopped counts as such.
    pub(super) fn follows_training(&self, outcome: &Outcome) -> bool {
        let recording = &self.prepared.recording;
        let subject = Subject::new(outcome, self.task.integrator);
        let forecasts = subject.forecasts(recording, &recording.training);
        Assessment::new(recording, &outcome.model, &forecasts, &[]).grade != Grade::Poor
            || self.task.budget.stop().is_set()
    }

    /// The summary, as yet without its equations.
    fn summary(&self, outcome: &Outcome, coverage: &Coverage) -> Summary {
        let options = self.fit.options;
        let stop = self.task.budget.stop();
        let data = self.data;
        let Prepared {
            recording, test, ..
        } = self.prepared;
        let integrator = self.task.integrator;
        let mut forecasts = Subject::new(outcome, integrator).forecasts(recording, test);
        if stop.is_overdue() {
            forecasts.clear();
        }
        let residuals = outcome
            .misfit
            .as_ref()
            .map_or(&[][..], |misfit| &misfit.noise);
        let assessment = Assessment::new(recording, &outcome.model, &forecasts, residuals);

        let case = Case {
            recording,
            test,
            others: &data.dataset.others,
            aliases: &self.meaning.aliases,
            outcome,
            integrator,
            coverage,
            assessment: &assessment,
        };
        let mut findings = Vec::new();
        if !stop.is_set() {
            findings = case.diagnose(|| {
                let equations = outcome.model.equations();
                second_opinion::network(self.task, test, options, self.setting, equations)
            });
        }
        findings.extend(ending::finding(outcome.ending, options));
        let heading = format!(
            "Fitted {} to {}: {} passes of {} through {}.",
            describe(options, &outcome.model),
            data.dataset.describe(),
            outcome.history.len(),
            self.plan.method.name(),
            integrator.properties().name
        );
        let late_notes = usage::notes(self.prepared, outcome, options);
        let account = Account {
            heading,
            counts: usage::row_counts(self.prepared, outcome),
            assessment,
            findings,
            notes: [
                data.notes(),
                &self.meaning.notes,
                &recording.notes,
                &late_notes,
            ]
            .concat(),
            interrupted: stop.is_set(),
        };
        account.summary(String::new())
    }

    pub(super) fn judge(&self, outcome: Outcome) -> General {
        let options = self.fit.options;
        let data = self.data;
        let coverage = Coverage::new(&outcome.model, self.setting.sample);
        let summary = self.summary(&outcome, &coverage);
        let mut outcome = outcome;
        if options.searches() {
            outcome = hamfit_train::refine(self.task, &self.prepared.stretches, &outcome)
                .unwrap_or(outcome);
        }
        let correction = correction(&self.plan.method, &outcome.model, self.task.integrator);
        let record = Record {
            integrator: self.task.integrator.properties().name,
            step: outcome.step,
            correction: correction.map(|correction| (correction.first, correction.second)),
            fingerprint: self.fingerprint,
            clean: options.clean,
            validation: options.validation,
            known: remember(&data.dataset, &self.prepared.test),
            has_derived_velocities: self.meaning.has_derived_velocities,
            hold: self.prepared.recording.series.hold,
            noise: outcome.misfit.is_some().then_some(outcome.noise),
            drift: Vec::new(),
            pivot: data.dataset.fitted_pivot,
            columns: data.dataset.columns.clone().into(),
            summary,
        };
        let calibration = Calibration::new(&outcome.model, &coverage);
        General::new(Saved {
            model: outcome.model,
            calibration,
            coverage,
            precision: outcome.precision,
            record,
        })
    }
}
