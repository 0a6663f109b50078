//! From a fitted law to a model with a verdict.

use hamfit_bodies::{Frames, MISFIT, Outcome, Task, Wanted, refit};
use hamfit_core::{listed, percent, significant};
use hamfit_data::Dataset;
use hamfit_expr::Style;
use hamfit_pairs::{Cast, Law, Record, SIGNIFICANT, System, Term, Units, are_weighed};
use hamfit_train::Observer;

use super::examine::test;
use super::rest::find_rest;
use super::text::equations;
use super::{Bodies, History, Rival};
use crate::diagnosis::constant_findings;
use crate::{Account, Finding, Grade, RowCounts, out_of_work, remember};

/// A law that leaves this share of what the forces do unexplained is of little use, however short the forecasts.
const GROSS_MISFIT: f64 = 0.2;
/// A force that reaches this share of half the box has not been seen to end.
const AT_THE_END: f64 = 0.98;
/// The share of the work that the forecasts get, also if the fit has used all of it.
const FORECAST_SHARE: f64 = 0.25;

/// The rivals of `outcome`, in the units of `system`.
fn rivals(system: &System, outcome: &Outcome) -> Vec<Rival> {
    let gain = system.gain(&system.record.law);
    let text = |term: &Term| {
        let shape = term.expr().text(Style::Plain, &["r".to_owned()]);
        format!("{} * {shape}", significant(gain * term.coefficient, 4))
    };
    let mut rivals = Vec::new();
    for (p, rival) in &outcome.rivals {
        let terms: Vec<String> = rival.terms.iter().map(text).collect();
        rivals.push(Rival {
            pairs: system.pairs_text(*p),
            energy: terms.join(" + ").replace("+ -", "- "),
            odds: rival.odds,
        });
    }
    rivals
}

fn findings(system: &System, outcome: &Outcome, rivals: &[Rival], task: &Task<'_>) -> Vec<Finding> {
    let Record { law, cast, .. } = &system.record;
    let mut findings = Vec::new();
    let mut add = |ceiling: Grade, text: String| findings.push(Finding { text, ceiling });
    if outcome.unexplained > MISFIT {
        let friction = if task.has_friction {
            "friction that is not viscous"
        } else {
            "friction (add --damping)"
        };
        let ceiling = if outcome.unexplained > GROSS_MISFIT {
            Grade::Poor
        } else {
            Grade::Fair
        };
        add(
            ceiling,
            format!(
                "Beyond the noise, {} of what the forces do is unexplained. Look for {friction}, a thermostat that is not Langevin's, a body that the file lacks (one at the origin needs columns of zeros), bonds, forces between three bodies, or frames that are too far apart.",
                percent(outcome.unexplained)
            ),
        );
    }
    if outcome.lacks_friction {
        add(
            Grade::Fair,
            "Beside the random force, friction fits clearly better than none. Add --damping."
                .to_owned(),
        );
    }
    if outcome.lacks_terms {
        let remedy = match task.wanted {
            Wanted::Written { .. } => {
                "the written energy. Leave out `energy` to see it, or give its constants other start values"
            }
            _ => {
                "this formula. Leave out --model formula to see it, or offer your own terms in `formula.terms`"
            }
        };
        add(
            Grade::Fair,
            format!("A curve of no given form fits clearly better than {remedy}."),
        );
    }
    if outcome.is_blurred && outcome.unexplained <= MISFIT {
        add(Grade::Unconfirmed, "The noise of the positions blurs the forces, which with this many bodies biases their shape. Record the positions with more digits or less noise.".to_owned());
    }
    for Rival { pairs, energy, .. } in rivals {
        add(
            Grade::Unconfirmed,
            format!(
                "For the pairs `{pairs}`, the data allow U(r) = {energy} just as well. Record a wider range of distances, or less noise."
            ),
        );
    }
    if let Some(body) = law
        .classes
        .iter()
        .position(|class| outcome.negative.contains(class))
    {
        add(
            Grade::Poor,
            format!(
                "The mass of `{}` comes out below zero. Check that the file holds every body that pulls, in a frame that does not accelerate.",
                cast.names[body]
            ),
        );
    }
    let goes_on_to = |reach: f64| {
        let mut cutoffs = law
            .potentials
            .iter()
            .filter_map(|potential| potential.cutoff);
        cutoffs.any(|cutoff| !cutoff.is_given && cutoff.radius > AT_THE_END * reach)
    };
    if !outcome.random_force.is_empty() && goes_on_to(outcome.searched) {
        add(Grade::Unconfirmed, "The random force hides where the force between the bodies ends, so that is fitted as far as it was sought. Give --cutoff, or record more frames.".to_owned());
    } else if goes_on_to(law.cell.map_or(f64::INFINITY, |cell| cell.reach())) {
        add(Grade::Unconfirmed, "The force has not ended at half the height of the box, beyond which it cannot be seen. Simulate a larger box, or give --cutoff.".to_owned());
    }
    if law.free().is_empty() && !matches!(task.wanted, Wanted::Written { .. }) {
        add(
            Grade::Unconfirmed,
            "No force was found. Record closer encounters, or less noise.".to_owned(),
        );
    }
    let masses = system.masses();
    let open: Vec<String> = masses
        .iter()
        .filter(|mass| mass.standard_error.is_none())
        .map(|mass| format!("`{}`", mass.name))
        .collect();
    if !open.is_empty() {
        let text = format!(
            "The data do not determine the mass of {}: what it does to the others is lost in the noise, or in what the model lacks.",
            listed(&open)
        );
        add(Grade::Good, text);
    }
    findings.extend(constant_findings(
        system.open_constants(),
        &system.constants(),
    ));
    findings
}

/// All that led to an outcome.
pub struct Done<'a> {
    /// The data.
    pub data: &'a Dataset,
    /// Its bodies.
    pub cast: Cast,
    /// The fit.
    pub task: &'a Task<'a>,
    /// The frames that it never saw.
    pub test: &'a Frames,
    /// The factor k in dx/dt = k v.
    pub rate: f64,
    /// What was assumed of the frames.
    pub notes: Vec<String>,
    /// Whether programs expect a term for each pair, where there are few.
    pub is_listed: bool,
    /// What to say of positions that wrap around a box which nobody gave.
    pub wrapping: Option<String>,
}

impl Done<'_> {
    /// That body, unless its mass or its charge is too uncertain to measure the others by.
    fn unit(&self, outcome: &Outcome) -> usize {
        if let Wanted::Written { unit, .. } = self.task.wanted {
            return unit;
        }
        let Outcome { law, errors, .. } = outcome;
        let first = self.cast.first();
        let is_charged = law.source(first).abs()
            > SIGNIFICANT * errors.of(law, |law| vec![law.source(first)])[0];
        let strongest = law.classes.iter().position(|&class| class == law.reference);
        if is_charged && are_weighed(law, errors, &[first])[0] {
            first
        } else {
            strongest.unwrap_or(first)
        }
    }

    fn notes(&self, outcome: &Outcome, unit: usize) -> Vec<String> {
        let Law {
            still,
            has_moving_origin,
            ..
        } = &outcome.law;
        let names = &self.cast.names;
        let mut notes = [&self.data.notes[..], &self.notes].concat();
        let still: Vec<String> = still
            .iter()
            .map(|&body| format!("`{}`", names[body]))
            .collect();
        match (still.is_empty(), has_moving_origin) {
            (true, _) => {}
            (false, true) => notes.push(format!(
                "the origin moves with {}, which the fit allows for",
                still[0]
            )),
            (false, false) => notes.push(format!(
                "{} stay(s) put, and is taken to be pinned",
                listed(&still)
            )),
        }
        if unit != self.cast.first() && !matches!(self.task.wanted, Wanted::Written { .. }) {
            notes.push(format!("the data do not determine `{}` well enough to measure the others by, so `{}` is the unit", names[self.cast.first()], names[unit]));
        }
        let unused = self.task.frames.times.len() - outcome.frames;
        if unused > 0 {
            notes.push(format!(
                "passed over {unused} rows to limit the work; --effort raises that limit"
            ));
        }
        if outcome.ignored > 0 {
            notes.push(format!("all but ignored {} value(s) that lie far off the fit; set `clean = false` in a config to keep them", outcome.ignored));
        }
        notes
    }

    fn heading(&self, outcome: &Outcome) -> String {
        let form = match self.task.wanted {
            Wanted::Spline => "a spline",
            Wanted::Formula => "a formula",
            Wanted::Written { .. } => "a written energy",
        };
        let friction = if self.task.has_friction {
            " with friction"
        } else {
            ""
        };
        let method = self.task.integrator.properties().name;
        format!(
            "Fitted {form} for the pairs of {} bodies{friction} to {}: {} passes of Gauss–Newton through {method}, in windows of up to {} rows.",
            self.cast.names.len(),
            self.data.describe(),
            outcome.passes,
            outcome.window
        )
    }

    fn record(&self, outcome: &Outcome) -> Record {
        let dataset = self.data;
        let law = &outcome.law;
        let positions = &dataset.names[..dataset.positions];
        let mut columns = dataset.names.clone();
        if !self.task.frames.has_velocities {
            columns = positions
                .iter()
                .cloned()
                .chain(positions.iter().map(|name| format!("{name}_dot")))
                .collect();
        }
        let unit = self.unit(outcome);
        let is_plain = law
            .potentials
            .iter()
            .all(|potential| potential.cutoff.is_none())
            && law.cell.is_none()
            && !law.has_moving_origin;
        let duration = self.task.frames.times.len() as f64 * self.task.frames.interval();
        Record {
            law: law.clone(),
            cast: self.cast.clone(),
            columns,
            unit,
            rate: self.rate,
            has_velocities: self.task.frames.has_velocities,
            energy_unit: dataset
                .atoms
                .as_ref()
                .and_then(|atoms| atoms.energy_unit)
                .map(|first| first * law.mass(unit) / law.mass(0)),
            units: Units::of(dataset, self.task.frames.has_velocities),
            lists_pairs: is_plain && self.is_listed && matches!(self.task.wanted, Wanted::Formula),
            residuals: outcome.residuals.clone(),
            random_force: outcome.random_force.clone(),
            log_evidence: outcome.log_evidence,
            extents: outcome.extents.clone(),
            time_scale: outcome.time_scale.min(duration) / self.rate,
            rest: Vec::new(),
        }
    }

    /// The model, with its verdict. Its law is then fitted to `all` frames, which `observer` watches.
    pub fn judge(
        &self,
        outcome: Outcome,
        all: Option<&Frames>,
        observer: &mut dyn Observer,
    ) -> Bodies {
        let mut system = System::new(self.record(&outcome), outcome.errors.clone());
        let budget = self.task.budget.part(FORECAST_SHARE);
        let assessment = test(
            &system,
            self.test,
            &self.test.measured(self.rate),
            &self.test.stretches,
            Some((&outcome, &budget)),
        )
        .assessment;
        let rivals = rivals(&system, &outcome);
        let mut findings = findings(&system, &outcome, &rivals, self.task);
        if outcome.is_cut_short || budget.is_over() {
            findings.push(out_of_work(self.task.effort, true));
        }
        // Jumps that are taken for motion explain whatever else was found.
        if let Some(text) = self.wrapping.clone() {
            findings = vec![Finding {
                text,
                ceiling: Grade::Poor,
            }];
        }
        let refitted = all
            .filter(|_| assessment.grade != Grade::Poor)
            .and_then(|all| refit(self.task, all, &outcome, observer));
        let is_refitted = refitted.is_some();
        if let Some((law, errors)) = refitted {
            system = System::new(
                Record {
                    law,
                    ..system.record
                },
                errors,
            );
        }
        let trajectories = &self.data.trajectories;
        let account = Account {
            heading: self.heading(&outcome),
            counts: RowCounts {
                is_refitted,
                trajectories: trajectories.runs().count(),
                all: trajectories.times().len(),
                fitted: outcome.frames,
                tuning: 0,
                test: self.test.times.len(),
            },
            notes: self.notes(&outcome, system.record.unit),
            assessment,
            findings,
            interrupted: budget.stop().is_set(),
        };
        let history = History {
            known: remember(self.data, &self.test.row_ranges()),
            stored: self.data.columns.clone().into(),
            clean: self.task.ignores_gross,
            summary: account.summary(),
            rivals,
        };
        let mut bodies = Bodies::new(system, history);
        bodies.system.record.rest = find_rest(&bodies, self.task.frames);
        bodies.history.summary.equations = equations(&bodies);
        bodies
    }
}
