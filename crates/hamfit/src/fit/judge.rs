//! From a trained model to one with a verdict.

use hamfit_assess::{
    Account, Assessment, Case, Fitted, FittedNoise, General, InputDelay, ModeSpreads, Record,
    Rivals, Subject, Trial, remember,
};
use hamfit_model::{Calibration, Coverage, Restraint, Saved};
use hamfit_prepare::{Prepared, Rows};
use hamfit_solve::Budget;
use hamfit_train::{Noise, Outcome, Source, Task};

use super::coordinates::Meaning;
use super::plan::{Plan, Setting, correction, describe};
use super::{second_opinion, usage};
use crate::{Data, Grade, Options, Summary, ending};

/// The share of the limit on work that the likeliest noise may take, even after a fit that has used all of it.
const NOISE_SHARE: f64 = 0.1;

/// All that led to an outcome.
pub(super) struct Done<'a> {
    pub(super) options: &'a Options,
    pub(super) meaning: &'a Meaning,
    pub(super) prepared: &'a Prepared,
    pub(super) data: &'a Data,
    pub(super) setting: &'a Setting<'a>,
    pub(super) plan: &'a Plan,
    pub(super) task: &'a Task<'a>,
    pub(super) delays: Vec<InputDelay>,
    pub(super) fingerprint: u32,
}

/// A model of the whole state, with its verdict.
pub(super) struct Judged {
    pub(super) model: General,
    /// Its forecasts of the rows that it was fitted to, where another model could take its place.
    pub(super) training: Option<Assessment>,
    pub(super) lacks_force: bool,
    /// Whether its motions part too fast for a forecast of those rows to span a period.
    pub(super) is_unstable: bool,
    /// The count of those rows, and ln of their likelihood under its law.
    rows: usize,
    log_evidence: Option<f64>,
}

/// How a model does on the rows that it was fitted to.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Training {
    pub(crate) rows: usize,
    pub(crate) grade: Grade,
    /// The root mean square over the columns of the forecasts' error, as a share of the motion.
    pub(crate) share: f64,
    pub(crate) log_evidence: Option<f64>,
    /// Whether the residuals are more than the faults of the sensors.
    pub(crate) lacks_force: bool,
}

impl Judged {
    pub(super) fn on_training(&self) -> Option<Training> {
        let Assessment { grade, scores, .. } = self.training.as_ref()?;
        let moving = || scores.iter().filter(|score| score.motion > 0.0);
        let squares: f64 = moving()
            .map(|score| (score.error / score.motion).powi(2))
            .sum();
        Some(Training {
            rows: self.rows,
            grade: *grade,
            share: (squares / moving().count() as f64).sqrt(),
            log_evidence: self.log_evidence,
            lacks_force: self.lacks_force,
        })
    }

    pub(super) fn follows_training(&self) -> bool {
        self.training
            .as_ref()
            .is_none_or(|training| training.grade != Grade::Poor)
    }
}

/// Whether the residuals of `outcome` are more than the faults of its sensors.
pub(super) fn lacks_force(outcome: &Outcome) -> bool {
    let misfit = outcome.misfit.as_ref();
    misfit.is_some_and(|misfit| misfit.pattern > 0.0 || outcome.noise.has(Source::Force))
}

/// The forecasts by `outcome` of the rows that it was fitted to in `task`.
pub(super) fn test_on_training(task: &Task<'_>, outcome: &Outcome) -> Trial {
    let noise = FittedNoise::new(outcome);
    let subject = Subject::new(outcome, &noise, task.integrator);
    let training = &task.recording.training;
    subject.test(task.recording, training, training, &[])
}

impl Done<'_> {
    /// The noise that comes nearest to what `outcome` leaves of `stretches`.
    fn likeliest_noise(&self, outcome: &Outcome, stretches: &[Rows]) -> Option<Noise> {
        let whole = self.task.budget;
        let task = Task {
            model: outcome.model.clone(),
            budget: &Budget::new(NOISE_SHARE * whole.limit(), whole.stop()),
            ..*self.task
        };
        hamfit_train::likeliest_noise(&task, stretches, outcome)
    }

    /// The forecasts of the test rows by `outcome`, whose fit left these `residuals`.
    ///
    /// Feedback holds an unstable plant so still that a disturbance is most of its motion, and any model misses that. So where the
    /// likeliest noise accounts for the miss, the model is unconfirmed and not poor.
    fn test(&self, outcome: &Outcome, residuals: &[f64]) -> Trial {
        let Prepared {
            recording,
            test,
            stretches,
            ..
        } = self.prepared;
        let under = |noise: &FittedNoise| {
            Subject::new(outcome, noise, self.task.integrator)
                .test(recording, test, stretches, residuals)
        };
        let mut noise = FittedNoise::new(outcome);
        let trial = under(&noise);
        let is_held =
            trial.growth_rate.is_some() && !outcome.model.coordinates().signals.inputs.is_empty();
        if is_held
            && trial.assessment.grade == Grade::Poor
            && !noise.is_explained
            && let Some(likeliest) = self.likeliest_noise(outcome, &recording.training)
        {
            noise.weights = likeliest;
            let disturbed = under(&noise);
            if disturbed.assessment.grade == Grade::Unconfirmed {
                return disturbed;
            }
        }
        trial
    }

    /// The noise of the final `outcome`, whose forecasts span this `horizon`. `None` if the optimiser has no model of it.
    fn noise(&self, outcome: &Outcome, horizon: f64) -> Option<FittedNoise> {
        let Prepared {
            recording,
            stretches,
            ..
        } = self.prepared;
        let noise = outcome.misfit.as_ref().map(|_| FittedNoise::new(outcome))?;
        if noise.is_explained || self.task.is_stopped() {
            return Some(noise);
        }
        let likeliest = self.likeliest_noise(outcome, stretches);
        let subject = Subject::new(outcome, &noise, self.task.integrator);
        Some(noise.with_bands(subject.forecaster(recording), likeliest, stretches, horizon))
    }

    /// Grades `outcome`. A law's constants are then fitted to the test rows too; a network's weights could follow their noise.
    pub(super) fn judge(&self, mut outcome: Outcome, needs_training_test: bool) -> Judged {
        let lacks_force = lacks_force(&outcome);
        let log_evidence = outcome.log_evidence.filter(|evidence| evidence.is_finite());
        let options = self.options;
        let data = self.data;
        let coverage = Coverage::new(&outcome.model, self.setting.sample);
        let is_law = outcome.model.traits().restraint == Restraint::FewTerms;
        // Only the last fit draws on the task's budget, so the order of the two does not matter.
        let (refined, (mut summary, training)) = rayon::join(
            || is_law.then(|| hamfit_train::refine(self.task, self.prepared, &outcome))?,
            || {
                let training = needs_training_test.then(|| test_on_training(self.task, &outcome));
                (self.summary(&outcome, &coverage), training)
            },
        );
        let rivals = Rivals::new(&outcome);
        let mode_spreads = ModeSpreads::new(&outcome, &coverage);
        if let Some(refined) = refined {
            outcome = refined;
            summary.count_all_rows();
        }
        // The correction is one of H, and says nothing of a state without inertia.
        let correction = correction(&self.plan.method, &outcome.model, self.task.integrator)
            .filter(|_| outcome.model.coordinates().is_mechanical());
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
            delays: self.delays.clone(),
            noise: self.noise(&outcome, summary.horizon),
            drift: Vec::new(),
            rivals,
            invariants: Default::default(),

            mode_spreads,
            log_evidence: outcome.log_evidence.filter(|evidence| evidence.is_finite()),
            pivot: data.dataset.fitted_pivot,
            columns: data.dataset.columns.clone().into(),
            summary,
        };
        let calibration = Calibration::new(&outcome.model, &coverage);
        let model = General::new(Saved {
            model: outcome.model,
            calibration,
            coverage,
            precision: outcome.precision,
            record,
        });
        let rows: usize = self.prepared.stretches.iter().map(|rows| rows.len()).sum();
        let values = (rows * model.columns().len()) as f64;
        let may_tie = options.formula.conserve
            && options.searches()
            && options.expressions().next().is_none();
        let tied = may_tie.then(|| model.keeping_invariants(values)).flatten();
        Judged {
            model: tied.unwrap_or(model),
            is_unstable: training
                .as_ref()
                .is_some_and(|trial| trial.growth_rate.is_some()),
            training: training.map(|trial| trial.assessment),
            lacks_force,
            rows: self
                .task
                .recording
                .training
                .iter()
                .map(|rows| rows.len())
                .sum(),
            log_evidence,
        }
    }

    /// The summary, as yet without its equations.
    fn summary(&self, outcome: &Outcome, coverage: &Coverage) -> Summary {
        let options = self.options;
        let stop = self.task.budget.stop();
        let data = self.data;
        let Prepared {
            recording, test, ..
        } = self.prepared;
        let integrator = self.task.integrator;

        let residuals = outcome
            .misfit
            .as_ref()
            .map_or(&[][..], |misfit| &misfit.noise);
        let Trial {
            mut assessment,
            growth_rate,
            ..
        } = self.test(outcome, residuals);
        if stop.is_overdue() {
            assessment = Assessment::new(recording, &outcome.model, &[], residuals);
        }

        let case = Case {
            recording,
            test,
            others: &data.dataset.others,
            aliases: &self.meaning.aliases,
            tied: self.meaning.tied,
            outcome,
            integrator,
            coverage,
            assessment: &assessment,
            growth_rate,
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
        account.summary()
    }
}
