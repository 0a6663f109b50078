//! The fit of a network, a formula or a written model of the whole state.

use hamfit_assess::General;
use hamfit_core::{Integrator, Stop, Stoppable};
use hamfit_model::{Equations, Restraint};
use hamfit_prepare::{Recording, Rows};
use hamfit_solve::Budget;
use hamfit_train::{Outcome, Pilot, Task};

use super::bodies::Attempt;
use super::delays::Scrutiny;
use super::judge::{Done, Judged, lacks_force};
use super::plan::Plan;
use super::setup::Setup;
use super::{Fit, Watcher, contradictions, hold};
use crate::{Error, ModelKind, Optimizer, Options};

/// The width of the network by which readings of the data are compared.
const PILOT_WIDTH: usize = 6;
/// The share of the work that a fit before the main one may take.
const PRELIMINARY_SHARE: f64 = 0.3;
/// The most times that a law is searched for anew, after it has moved a delay.
const REPEATS: usize = 2;

impl Setup<'_> {
    pub(super) fn chooses_hold(&self) -> bool {
        self.options.hold.is_none() && !self.meaning.coordinates.signals.inputs.is_empty()
    }

    /// The limit on the work of its fit.
    pub(super) fn budget<'a>(&self, stop: &'a Stop<'a>) -> Budget<'a> {
        let Options {
            damping, effort, ..
        } = self.options;
        Budget::new(
            hamfit_train::work_limit(&self.meaning.coordinates, damping, effort),
            stop,
        )
    }

    /// The options and the plan of a brief fit: of the written energy, or else of a small network.
    pub(super) fn pilot_plan(&self) -> Result<(Options, Plan), Error> {
        let has_positions = self.meaning.coordinates.d() > 0;
        let options = Options {
            model: ModelKind::Mlp,
            add_network: self.options.energy.is_none()
                && (has_positions
                    || self.options.model == ModelKind::Formula
                    || self.options.add_network),
            hidden: Some(vec![PILOT_WIDTH]),
            formula: Default::default(),
            damping: self.options.damping || (has_positions && !self.equations.has_dynamics()),
            varying_friction: Some(false),
            optimizer: Some(Optimizer::GaussNewton),
            backend: Default::default(),
            batch: Options::default().batch,
            ..self.options.clone()
        };
        let plan = Plan::new(
            &options,
            &self.sizes.setting(),
            self.equations.clone(),
            &self.prepared.recording,
        )?;
        Ok((options, plan))
    }
}

impl<'a> Fit<'a> {
    /// The user's integrator or else that of `plan`, which obeys the stop signal.
    pub(super) fn integrator_of<'b>(&self, plan: &'b Plan, budget: &Budget<'b>) -> Stoppable<'b>
    where
        'a: 'b,
    {
        Stoppable {
            integrator: self.integrator.unwrap_or(&*plan.integrator),
            stop: budget.stop(),
        }
    }

    /// Settles what the inputs do between rows, and roughly how late they act. Tells whether any brief fit succeeded.
    fn settle_inputs(&self, setup: &mut Setup<'_>, budget: &Budget<'_>) -> Result<bool, Error> {
        let chooses_hold = setup.chooses_hold();
        if !chooses_hold && !setup.delays.any_free() {
            return Ok(false);
        }
        let (options, plan) = setup.pilot_plan()?;
        let integrator = self.integrator_of(&plan, budget);
        let budget = budget.part(PRELIMINARY_SHARE);
        let pilot = &|recording: &Recording, earlier: Option<&Pilot>| {
            hamfit_train::pilot(
                &plan.task(&options, recording, &[], &integrator, &budget),
                earlier,
            )
        };
        let Setup {
            prepared, delays, ..
        } = setup;
        let recording = &mut prepared.recording;
        let mut best = if chooses_hold {
            hold::choose(recording, pilot, None, &delays.are_fitted())
        } else {
            pilot(recording, None)
        };
        delays.start_from(&recording.series.delays);
        if let Some(fit) = &mut best
            && delays.fit(recording, pilot, fit, Scrutiny::ROUGH)
            && chooses_hold
        {
            best = hold::choose(recording, pilot, best.clone(), &delays.are_fitted()).or(best);
            delays.start_from(&recording.series.delays);
        }
        recording.series.delays = delays.values();
        if let Some(best) = best.as_ref().filter(|_| chooses_hold) {
            recording.expect_residual(&best.noise);
        }
        Ok(best.is_some())
    }

    /// Fits the delays anew with the model of `outcome`. Tells whether a law has moved them so far that it must be found anew.
    /// `None` if there was nothing to fit, or the fit failed.
    fn settle_delays(
        &self,
        setup: &mut Setup<'_>,
        plan: &Plan,
        outcome: &mut Outcome,
        budget: &Budget<'_>,
    ) -> Option<bool> {
        let is_law = outcome.model.traits().restraint == Restraint::FewTerms;
        let misfit = outcome.misfit.as_ref();
        let misfit = misfit.filter(|_| is_law && setup.delays.any_free())?;
        let chooses_hold = setup.chooses_hold();
        let Setup {
            options,
            prepared,
            delays,
            ..
        } = setup;
        let integrator = self.integrator_of(plan, budget);
        let budget = Budget::new(PRELIMINARY_SHARE * budget.limit(), budget.stop());
        let pilot = &|recording: &Recording, earlier: Option<&Pilot>| {
            let task = Task {
                model: outcome.model.clone(),
                ..plan.task(options, recording, &[], &integrator, &budget)
            };
            hamfit_train::pilot(&task, earlier)
        };
        let recording = &mut prepared.recording;
        let mut best = pilot(recording, None)?;
        // In a rough model, half a row of lateness may have stood in for a friction or a lag.
        let before = recording.series.hold;
        if chooses_hold {
            best = hold::choose(recording, pilot, Some(best.clone()), &delays.are_fitted())
                .unwrap_or(best);
            delays.start_from(&recording.series.delays);
        }
        let has_more_rows = recording.expect_less(&best.noise);
        let has_moved = (has_more_rows || recording.series.hold != before)
            | delays.fit(
                recording,
                pilot,
                &mut best,
                Scrutiny::of_law(misfit.is_white),
            );
        let count = outcome.model.parameters().len();
        outcome.precision = outcome.precision.take().map(|precision| {
            let spreads = delays.widen(precision.law_spreads(), count);
            precision.with_law_spreads(spreads)
        });
        Some(has_moved)
    }

    /// The written model with fitted constants as their starts. A network that is added to them could else take their place.
    fn fit_alone(&self, setup: &Setup<'_>, budget: &Budget<'_>) -> Result<Equations, Error> {
        let options = Options {
            add_network: false,
            optimizer: None,
            ..setup.options.clone()
        };
        let recording = &setup.prepared.recording;
        let plan = Plan::new(
            &options,
            &setup.sizes.setting(),
            setup.equations.clone(),
            recording,
        )?;
        let integrator = self.integrator_of(&plan, budget);
        let budget = budget.part(PRELIMINARY_SHARE);
        let task = plan.task(
            &options,
            recording,
            &recording.training,
            &integrator,
            &budget,
        );
        let outcome = plan.run(&options, &task, &mut Watcher::default())?;
        Ok(outcome.model.equations())
    }

    /// Runs `plan`, from the checkpoint `state` if there is one.
    fn train(
        &mut self,
        setup: &Setup<'_>,
        plan: &Plan,
        state: Option<&[u8]>,
        budget: &Budget<'_>,
    ) -> Result<Outcome, Error> {
        let Setup {
            options, prepared, ..
        } = setup;
        let integrator = &self.integrator_of(plan, budget);
        let mut task = plan.task(
            options,
            &prepared.recording,
            &prepared.tuning,
            integrator,
            budget,
        );
        task.resume = state.filter(|state| !hamfit_bodies::is_checkpoint(state));
        // A network starts without forces, and only forces show a position that is not measured.
        if options.has_network()
            && options.energy.is_none()
            && let Some(guessed) = prepared.recording.guessed()
        {
            let budget = budget.part(PRELIMINARY_SHARE);
            let pilot = hamfit_train::pilot(
                &plan.task(options, &guessed, &[], integrator, &budget),
                None,
            );
            task.model = pilot.map_or(task.model, |pilot| pilot.model);
        }
        plan.run(options, &task, &mut self.watcher)
    }

    /// Fits and judges the model of `setup`. Only its first training is kept in the checkpoint, and only if `is_first`: what
    /// follows is done again after a break. A model that `has_rival` also forecasts the rows that it was fitted to.
    pub(super) fn fit_setup(
        &mut self,
        setup: &mut Setup<'_>,
        is_first: bool,
        has_rival: bool,
        stop: &Stop<'_>,
    ) -> Result<Judged, Error> {
        let mut budget = setup.budget(stop);
        let may_extend = setup.may_extend() || setup.may_turn();
        let mut has_compared = self.settle_inputs(setup, &budget)?;
        setup.prepared.skip_unknown_inputs();
        let mut equations = setup.equations.clone();
        if setup.options.has_network() && equations.has_energy() {
            equations = self.fit_alone(setup, &budget)?;
        }
        let plan = Plan::new(
            &setup.options,
            &setup.sizes.setting(),
            equations,
            &setup.prepared.recording,
        )?;
        let properties = self.integrator_of(&plan, &budget).properties();
        if plan.model.has_impacts() && properties.copies > 1 {
            return Err(Error::usage(format!(
                "{} keeps copies of the state, which an impact would part; choose another integrator",
                properties.name
            )));
        }
        let state = self
            .open_checkpoint(&setup.data, setup.fingerprint)?
            .filter(|_| is_first);
        let mut outcome = self.train(setup, &plan, state.as_deref(), &budget)?;
        self.watcher.is_muted = true;
        for repeat in 0..=REPEATS {
            let has_moved = self.settle_delays(setup, &plan, &mut outcome, &budget);
            has_compared |= has_moved.is_some();
            if has_moved != Some(true) || repeat == REPEATS || stop.is_set() {
                break;
            }
            setup.prepared.skip_unknown_inputs();
            budget = setup.budget(stop);
            outcome = self.train(setup, &plan, None, &budget)?;
        }
        if setup.chooses_hold() {
            let hold = setup.prepared.recording.series.hold;
            setup.meaning.notes.push(hold::note(hold, has_compared));
        }
        let Setup {
            options,
            data,
            meaning,
            prepared,
            sizes,
            delays,
            fingerprint,
            ..
        } = setup;
        meaning
            .notes
            .extend(delays.notes(prepared.recording.interval()));
        let integrator = &self.integrator_of(&plan, &budget);
        let done = Done {
            options,
            data,
            meaning,
            prepared,
            setting: &sizes.setting(),
            plan: &plan,
            task: &plan.task(
                options,
                &prepared.recording,
                &prepared.tuning,
                integrator,
                &budget,
            ),
            delays: delays.kept(),
            fingerprint: *fingerprint,
        };
        let needs_training_test = has_rival || (may_extend && lacks_force(&outcome));
        Ok(done.judge(outcome, needs_training_test))
    }

    /// Fits a model of the whole state, perhaps after an `attempt` at a shared potential. Returns it, and whether it
    /// forecasts the rows that it was fitted to. That is asked only after such an attempt.
    pub(super) fn fit_general(
        &mut self,
        attempt: Option<Attempt>,
        stop: &Stop<'_>,
    ) -> Result<(General, bool), Error> {
        let is_second = attempt.is_some();
        let (note, test): (Option<String>, Vec<Rows>) = attempt
            .map_or((None, Vec::new()), |attempt| {
                (Some(attempt.note), attempt.test)
            });
        let options = self.options.for_data(&self.data.dataset)?;
        let mut setup = Setup::new(self.data, options, &test)?;
        let Setup {
            data,
            meaning,
            prepared,
            ..
        } = &mut setup;
        let mut remarks: Vec<String> = note.into_iter().collect();
        for note in meaning
            .notes
            .iter()
            .chain(&remarks)
            .chain(&prepared.recording.notes)
        {
            tracing::info!("{note}");
        }
        let of_columns = contradictions::of_columns(&data.dataset, &meaning.coordinates);
        meaning.tied = of_columns.tied;
        let mut doubts = of_columns.sentences;
        doubts.extend(contradictions::of_files(
            &data.dataset,
            &meaning.coordinates,
        )?);
        for doubt in &doubts {
            tracing::warn!("{doubt}");
        }
        remarks.extend(doubts);
        meaning.notes.extend(remarks.clone());
        let judged = self.fit_setup(&mut setup, true, is_second || self.has_rivals, stop)?;
        let judged = self.extend(&setup, judged, &remarks, stop);
        self.training = judged.on_training();
        let follows_training = judged.follows_training() || stop.is_set();
        Ok((judged.model, follows_training))
    }
}
