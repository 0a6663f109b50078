//! What a fit that leaves a pattern may add. A formula may get a wall, or a state that no column holds. A network may get
//! forces that do no work.
//!
//! A wall or a state is a few lines of a written model. They are compared beside a plain written backbone, which is quick to fit, and only
//! the best gets a search for the rest of its law. It is kept if it forecasts the fitted rows clearly better.

use std::collections::VecDeque;

use hamfit_assess::{Assessment, Fitted, Score};
use hamfit_core::Stop;
use hamfit_model::FittedConstant;
use hamfit_prepare::Hold;
use hamfit_solve::Budget;
use hamfit_train::Outcome;

use super::backbone::{self, Potential};
use super::elements::{Extension, hidden_forces, lag, wall};
use super::judge::{Judged, lacks_force, test_on_training};
use super::plan::Plan;
use super::setup::Setup;
use super::{Fit, Watcher};
use crate::{Grade, ModelKind, Optimizer, Options};

/// The most positions among which a wall is looked for, and for which a network may get forces that do no work. Hidden states
/// are tried for a single one: each trial is a fit, and beside two positions those take minutes.
const MOST_POSITIONS: usize = 2;
const MOST_TURNING: usize = 4;
/// A model is clearly better if the errors of its forecasts are at most this share of another's: half the variance.
const CLEARLY_BETTER: f64 = 0.7;
/// Nearly every real rig leaves some pattern. A state is not worth a search if forecasts miss by less than this share of the motion.
const NEAR: f64 = 0.02;
/// The share of the limit on work that the fit of each backbone may take.
const SHARE: f64 = 0.02;
/// And the share that the search with an extension may take. It starts near its end.
const SEARCH_SHARE: f64 = 0.1;
/// A state that relaxes more than this many times in one row is a plain friction or a delay to the data.
const FASTEST: f64 = 1.0;
/// A constant is clearly not zero beyond this many standard errors.
const CLEAR: f64 = 3.0;

impl Extension {
    /// The share to which it must lower the errors of forecasts. For a wall, the corners of the path speak already.
    fn needed_ratio(&self) -> f64 {
        if self.options.impacts.is_empty() {
            CLEARLY_BETTER
        } else {
            1.0
        }
    }
}

/// Whether the `telling` constants of a hidden state could all be zero, by the fitted `constants`. The state is then a spring
/// whose zero is free in each window, which lets it take up errors without being there.
fn is_mere_spring(constants: &[FittedConstant], telling: &[String]) -> bool {
    let could_vanish = |constant: &FittedConstant| {
        let error = constant.standard_error.unwrap_or(0.0);
        constant.value.abs() <= CLEAR * error
    };
    let mut own = constants.iter().filter(|own| telling.contains(&own.name));
    !telling.is_empty() && own.all(could_vanish)
}

/// Starts the constants of `options` from their values in `outcome`.
fn start_from(options: &mut Options, outcome: &Outcome) {
    for fitted in outcome.model.named_constants(None) {
        if let Some(constant) = options.constants.get_mut(&fitted.name) {
            constant.start = Some(fitted.value);
        }
    }
}

/// The errors of the forecasts `own` over those of `other`, as a geometric mean over the columns.
fn error_ratio(own: &Assessment, other: &Assessment) -> f64 {
    let pairs = own.scores.iter().zip(&other.scores);
    let logarithms: Vec<f64> = pairs
        .map(|(own, other)| (own.error / other.error).ln())
        .collect();
    (logarithms.iter().sum::<f64>() / logarithms.len() as f64).exp()
}

impl Setup<'_> {
    /// Whether its law is wholly up to the search.
    pub(super) fn may_extend(&self) -> bool {
        let Self {
            options, meaning, ..
        } = self;
        let coordinates = &meaning.coordinates;
        options.model == ModelKind::Formula
            && options.searches()
            && options.formula.built_in
            && options.formula.states
            && options.expressions().next().is_none()
            && options.coordinates.is_empty()
            && coordinates.rates.is_some()
            && coordinates.sensors.is_empty()
            && (1..=MOST_POSITIONS).contains(&coordinates.d())
    }

    /// Whether it is a network that could have forces which do no work.
    pub(super) fn may_turn(&self) -> bool {
        let coordinates = &self.meaning.coordinates;
        self.options.has_network()
            && self.options.optimizer != Some(Optimizer::Adam)
            && coordinates.rates.is_some()
            && (2..=MOST_TURNING).contains(&coordinates.d())
    }

    /// All extensions, or with `only_lags` those that could replace a delay. The inputs are read as they are now.
    fn extensions(&self, only_lags: bool) -> Vec<Extension> {
        let recording = &self.prepared.recording;
        let setting = self.sizes.setting();
        let coordinates = setting.coordinates;
        let time = recording.time_scale();
        let fastest = FASTEST / recording.interval();
        let positions = &coordinates.names[..coordinates.d()];
        let options = &self.options;
        let mut all = Vec::new();
        for (input, &delay) in coordinates
            .signals
            .inputs
            .iter()
            .zip(&recording.series.delays)
        {
            if positions.len() == 1
                && !options.delays.contains_key(input)
                && (delay > 0.0 || !only_lags)
            {
                all.push(lag(
                    options,
                    input,
                    positions,
                    delay.max(2.0 / fastest),
                    fastest,
                ));
            }
        }
        for (i, q) in positions.iter().enumerate().filter(|_| !only_lags) {
            for (place, sign) in recording.walls(i) {
                // A quartic can imitate a wall, and then loses it.
                if coordinates.turn(i).is_none() {
                    all.push(Extension {
                        potential: Potential::Slope,
                        ..wall(options, q, place, sign)
                    });
                }
                all.push(wall(options, q, place, sign));
            }
            if positions.len() == 1 {
                all.extend(hidden_forces(
                    options,
                    q,
                    time,
                    setting.scaling.spread[i],
                    fastest,
                ));
            }
        }
        all
    }
}

impl Fit<'_> {
    /// The backbone of `plain` with the written parts of `options`, fitted from the `earlier` values of its constants, and its
    /// forecasts of the fitted rows.
    fn fit_backbone(
        &self,
        plain: &Setup<'_>,
        options: &Options,
        potential: Potential,
        earlier: Option<&Outcome>,
        stop: &Stop<'_>,
    ) -> Option<(Outcome, Assessment)> {
        let mut options = backbone::added_to(options, plain, potential);
        if let Some(earlier) = earlier {
            start_from(&mut options, earlier);
        }
        // A name may be taken by a column.
        let setup = Setup::new(self.data, options, &plain.prepared.test)
            .ok()?
            .informed_by(plain);
        let Setup {
            options, prepared, ..
        } = &setup;
        let recording = &prepared.recording;
        let plan = Plan::new(
            options,
            &setup.sizes.setting(),
            setup.equations.clone(),
            recording,
        )
        .ok()?;
        let budget = &Budget::new(SHARE * setup.budget(stop).limit(), stop);
        let integrator = &self.integrator_of(&plan, budget);
        let task = plan.task(options, recording, &prepared.tuning, integrator, budget);
        let outcome = plan.run(options, &task, &mut Watcher::default()).ok()?;
        let forecasts = test_on_training(&task, &outcome).assessment;
        Some((outcome, forecasts))
    }

    /// Of `extensions`, the one that does most for the backbone of `plain`, with its constants as they were fitted there.
    fn most_promising(
        &self,
        plain: &Setup<'_>,
        extensions: Vec<Extension>,
        stop: &Stop<'_>,
    ) -> Option<Extension> {
        if extensions.is_empty() {
            return None;
        }
        let (bare, mut least) = self
            .fit_backbone(plain, &plain.options, Potential::Quartic, None, stop)
            .unzip();
        let mut best = None;
        let may_be_smooth =
            plain.chooses_hold() && plain.prepared.recording.series.hold == Hold::Held;
        let mut waiting = VecDeque::from(extensions);
        while let Some(mut extension) = waiting.pop_front() {
            // A backbone without its wall is too far off to start from.
            let earlier = bare
                .as_ref()
                .filter(|_| extension.options.impacts.is_empty());
            let Some((outcome, forecasts)) = self.fit_backbone(
                plain,
                &extension.options,
                extension.potential,
                earlier,
                stop,
            ) else {
                continue;
            };
            let ratio = least
                .as_ref()
                .map_or(0.0, |least| error_ratio(&forecasts, least));
            tracing::debug!(
                "with {}, the errors change by {ratio}",
                extension.description
            );
            let needed = if best.is_none() {
                extension.needed_ratio()
            } else {
                CLEARLY_BETTER
            };
            // Half a row of lateness may have stood in for the state, and would then hide most of what that gains.
            if ratio < 1.0 && may_be_smooth && extension.options.hold.is_none() {
                let mut smooth = extension.clone();
                smooth.options.hold = Some(Hold::Smooth);
                waiting.push_front(smooth);
            }
            if ratio < needed {
                extension.options.hold = plain.options.hold;
                start_from(&mut extension.options, &outcome);
                least = Some(forecasts);
                best = Some(extension);
                if !lacks_force(&outcome) {
                    break;
                }
            }
        }
        best
    }

    /// The model of `plain` with an `extension`, and with these `remarks`.
    fn fit_extended(
        &mut self,
        plain: &Setup<'_>,
        extension: Extension,
        remarks: &[String],
        stop: &Stop<'_>,
    ) -> Option<Judged> {
        let Extension {
            mut options,
            description,
            telling,
            ..
        } = extension;
        options.effort *= SEARCH_SHARE;
        tracing::info!("the law leaves a pattern, so the search is repeated with {description}");
        let mut setup = Setup::new(self.data, options, &plain.prepared.test)
            .ok()?
            .informed_by(plain);
        let notes = &mut setup.meaning.notes;
        notes.extend_from_slice(remarks);
        notes.push(format!(
            "the search added {description}; `formula.states = false` in a config forbids that"
        ));
        let judged = self.fit_setup(&mut setup, false, true, stop).ok()?;
        (!is_mere_spring(&judged.model.constants(), &telling)).then_some(judged)
    }

    /// The network of `plain` with forces that do no work, and with these `remarks`, if a brief fit is clearly better with them.
    fn fit_turning(
        &mut self,
        plain: &Setup<'_>,
        remarks: &[String],
        stop: &Stop<'_>,
    ) -> Option<Judged> {
        let mut setup = Setup::new(self.data, plain.options.clone(), &plain.prepared.test)
            .ok()?
            .informed_by(plain);
        setup.sizes.gyroscopic = true;
        let pilot = |setup: &Setup<'_>| {
            let (options, plan) = setup.pilot_plan().ok()?;
            let budget = &setup.budget(stop);
            let integrator = &self.integrator_of(&plan, budget);
            hamfit_train::pilot(
                &plan.task(&options, &setup.prepared.recording, &[], integrator, budget),
                None,
            )
        };
        let with = pilot(&setup)?;
        let ratio = pilot(plain).map(|without| with.variance_ratio(&without).sqrt());
        tracing::debug!("with forces that do no work, a brief fit's residuals change by {ratio:?}");
        if ratio.is_some_and(|ratio| ratio >= CLEARLY_BETTER) {
            return None;
        }
        tracing::info!(
            "the network leaves a pattern, so it is fitted anew with forces that do no work"
        );
        setup.meaning.notes.extend_from_slice(remarks);
        self.fit_setup(&mut setup, false, true, stop).ok()
    }

    /// `judged`, which is the model of `plain`, or a clearly better one with an extension. That gets the `remarks` too.
    pub(super) fn extend(
        &mut self,
        plain: &Setup<'_>,
        mut judged: Judged,
        remarks: &[String],
        stop: &Stop<'_>,
    ) -> Judged {
        let is_near = |score: &Score| score.error < NEAR * score.motion;
        let is_close = judged
            .training
            .as_ref()
            .is_none_or(|own| own.scores.iter().all(is_near));
        // A good law of the dictionary's own terms stands too. Functions or a delay may only imitate a state.
        let is_plain = judged.model.constants().is_empty() && plain.delays.kept().is_empty();
        let is_good = |training: &Assessment| training.grade == Grade::Good;
        let is_close = is_close || (is_plain && judged.training.as_ref().is_some_and(is_good));
        // A delay may stand in for a lag even in a close law.
        let is_settled = is_close && !plain.delays.are_fitted().contains(&true);
        if !judged.lacks_force || (is_settled && !plain.may_turn()) || stop.is_set() {
            return judged;
        }
        // A state is judged by what it gains in forecasts over a period, and a plant that feedback holds has none.
        if judged.is_unstable && plain.meaning.coordinates.signals.is_driven() {
            return judged;
        }
        let mut needed = CLEARLY_BETTER;
        let extended = if plain.may_extend() {
            let extension = self.most_promising(plain, plain.extensions(is_close), stop);
            needed = extension.as_ref().map_or(needed, Extension::needed_ratio);
            extension.and_then(|extension| self.fit_extended(plain, extension, remarks, stop))
        } else if plain.may_turn() {
            self.fit_turning(plain, remarks, stop)
        } else {
            return judged;
        };
        if stop.is_set() {
            judged.model.saved.record.summary.interrupted = true;
            return judged;
        }
        let Some(extended) = extended else {
            return judged;
        };
        let forecasts = extended.training.as_ref().zip(judged.training.as_ref());
        let ratio = forecasts.map(|(own, other)| error_ratio(own, other));
        tracing::debug!("with the extension, the errors change by {ratio:?}");
        if ratio.is_some_and(|ratio| ratio < needed) {
            extended
        } else {
            judged
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_state_whose_rate_could_be_that_of_a_spring_is_none() {
        let constant = |name: &str, value: f64, error: Option<f64>| {
            FittedConstant::new(name.to_owned(), value, error, false)
        };
        let constants = [
            constant("stiffness", 1.0, Some(0.002)),
            constant("yield", 0.002, Some(0.01)),
            constant("relaxation", 0.0, None),
            constant("shape", -0.8, Some(0.05)),
        ];
        let is_spring = |names: &[&str]| {
            let telling: Vec<String> = names.iter().map(|&name| name.to_owned()).collect();
            is_mere_spring(&constants, &telling)
        };
        assert!(is_spring(&["yield"]) && is_spring(&["relaxation"]));
        assert!(!is_spring(&["yield", "shape"]) && !is_spring(&[]));
    }
}
