//! What a model lacks, read from what it leaves unexplained.
//!
//! Small forecast errors do not make a model right: a wrong one can follow the motion for a period.
//! Each diagnosis looks for one cause, and names it only if it explains much of what is left.

mod columns;
mod dictionary;
mod energy;
mod friction;
mod inputs;
mod jumps;
mod law;
mod new_starts;
mod ringing;
mod runs;
mod second_mode;
mod statistics;

use hamfit_core::{Column, Integrator, significant};
use hamfit_model::Coverage;
use hamfit_prepare::{Recording, Rows, held_out_intervals, spread_out};
use hamfit_train::{Ending, Outcome};
use jumps::Jumps;
pub(crate) use law::constant_findings;

use crate::{Assessable, Assessment, Composition, FittedNoise, Grade, Subject};

/// The time scales in the windows that show a force as it acts, and in those that show slow changes.
const SHORT_SPAN: f64 = 1.2;
const LONG_SPAN: f64 = 4.0;
/// With fewer rows than this in a period, a swing can hardly be told from a faster one.
const FEWEST_ROWS: f64 = 4.0;
/// The most windows in which a residual is measured.
const RESIDUAL_WINDOWS: usize = 200;

/// Something that the user should know about a fit.
#[derive(Debug, Clone, PartialEq)]
pub struct Finding {
    /// What was found, and what to do about it.
    pub text: String,
    /// The best grade that the fit can have with it.
    pub ceiling: Grade,
}

/// The factor on the work that is suggested.
const MORE: f64 = 4.0;

/// The finding of a fit that ran out of work at this `effort`. If that left its law open, it cannot be called good.
pub fn out_of_work(effort: f64, is_law_open: bool) -> Finding {
    let (loss, ceiling) = if is_law_open {
        (
            "before the search for its law was complete",
            Grade::Unconfirmed,
        )
    } else {
        ("while it could still gain", Grade::Good)
    };
    let more = significant(MORE * effort, 2);
    Finding {
        text: format!("The fit ran out of work {loss}. More may help: try --effort {more}."),
        ceiling,
    }
}

/// A position whose velocity shows that it swings faster than its rows do.
#[derive(Debug, Clone, Copy)]
pub struct Alias {
    /// The position.
    pub position: usize,
    /// Its true period.
    pub period: f64,
}

/// A finished fit, with all that is known about its data.
pub struct Case<'a, M> {
    /// The data.
    pub recording: &'a Recording,
    /// The stretches that the fit never saw.
    pub test: &'a [Rows],
    /// The columns of the file that were not fitted.
    pub others: &'a [Column],
    /// What the velocities showed before the fit.
    pub aliases: &'a [Alias],
    /// A position that follows from another in the data, and that other.
    pub tied: Option<[usize; 2]>,
    /// The fit.
    pub outcome: &'a Outcome<M>,
    /// The method that it went through.
    pub integrator: &'a dyn Integrator,
    /// Where its data lay.
    pub coverage: &'a Coverage,
    /// Its forecasts of the test data.
    pub assessment: &'a Assessment,
    /// The rate at which its motions part, if that shortened them.
    pub growth_rate: Option<f64>,
}

impl<M: Assessable> Case<'_, M> {
    fn composition(&self) -> Composition {
        self.outcome.model.composition()
    }

    fn name(&self, i: usize) -> &str {
        self.outcome.model.coordinates().output(i)
    }

    /// For each column, the root mean square residual of `outcome` in long windows of `stretches`. Unlike
    /// a forecast's error, it holds no noise of the start.
    fn residuals(&self, outcome: &Outcome<M>, stretches: &[Rows]) -> Vec<f64> {
        let recording = self.recording;
        let data = recording.data();
        let intervals = held_out_intervals(recording.time_scale(), recording.interval());
        let windows = spread_out(
            &recording.series.windows(stretches, intervals),
            RESIDUAL_WINDOWS,
        );
        let mut squares = vec![0.0; data.dim()];
        let mut counts = vec![0.0; data.dim()];
        let noise = FittedNoise::new(outcome);
        for path in Subject::new(outcome, &noise, self.integrator)
            .forecaster(recording)
            .fit(&windows)
        {
            for i in 0..data.dim() {
                let spread = outcome.model.spreads()[i];
                let errors: Vec<f64> = path
                    .misses(data, i, outcome.model.coordinates().turn(i))
                    .map(|(_, error)| error.clamp(-spread, spread))
                    .collect();
                // What is the same all through a window may be the sensor's zero.
                let is_levelled = noise.weights.has_zeros() && !path.states.is_empty();
                let level = if is_levelled && !errors.is_empty() {
                    errors.iter().sum::<f64>() / errors.len() as f64
                } else {
                    0.0
                };
                squares[i] += errors
                    .iter()
                    .map(|error| (error - level).powi(2))
                    .sum::<f64>();
                counts[i] += errors.len() as f64;
            }
        }
        squares
            .iter()
            .zip(counts)
            .map(|(sum, count): (&f64, f64)| (sum / count.max(1.0)).sqrt())
            .collect()
    }

    fn slow_sampling(&self) -> Option<Finding> {
        let interval = significant(self.recording.interval(), 3);
        if let Some(&Alias { position, period }) = self.aliases.first() {
            let text = format!(
                "`{}` may be sampled too slowly. By the size of its velocity its period is {}, which rows {interval} \
                 apart show as a slower swing. Sample faster or, if the two are only in different units, give \
                 --velocity-factors.",
                self.name(position),
                significant(period, 3)
            );
            return Some(Finding {
                text,
                ceiling: Grade::Unconfirmed,
            });
        }
        let rows = self.recording.period() / self.recording.interval();
        (rows < FEWEST_ROWS && self.assessment.grade != Grade::Good).then(|| Finding {
            text: format!(
                "The motion may be sampled too slowly: rows are {interval} apart, about \
                 {rows:.0} in a period. Sample faster."
            ),
            ceiling: Grade::Fair,
        })
    }

    /// Why the forecasts are short.
    fn instability(&self) -> Option<Finding> {
        let text = format!(
            "Neighbouring motions of the model part by a factor of e in a time of {}, so it is judged by short forecasts.",
            significant(self.growth_rate?.recip(), 2)
        );
        Some(Finding {
            text,
            ceiling: Grade::Good,
        })
    }

    /// The zeros of driven runs, which the fit allowed for, but which a forecast does not know.
    fn unequal_zeros(&self) -> Option<Finding> {
        let model = &self.outcome.model;
        let noise = self.outcome.noise_of_new_runs();
        let has_inputs = !model.coordinates().signals.inputs.is_empty();
        let has_runs = self.recording.data().runs().nth(1).is_some();
        let i = (0..noise.width())
            .find(|&i| has_inputs && has_runs && noise.zero[i] > noise.residual[i])?;
        Some(Finding {
            text: format!(
                "The zero of `{}` differs between runs, which adds to the error of forecasts. Zero the sensors alike in \
                 all runs. When the model follows a new run, a lead of a period gives its zeros.",
                self.name(i)
            ),
            ceiling: Grade::Good,
        })
    }

    /// What to check when forecasts fail and no cause is found.
    fn general_advice(&self) -> Finding {
        let coordinates = self.outcome.model.coordinates();
        let has_positions = coordinates.d() > 0;
        let mut checks = vec![if has_positions {
            "that the columns hold every position that moves"
        } else {
            "that --x names every state that changes"
        }];
        if has_positions && coordinates.rates.is_none() {
            checks.push("that --p names canonical momenta, and not velocities, which need --v");
        }
        if has_positions && coordinates.angles().is_empty() && coordinates.particles.is_none() {
            checks.push("that angles are declared with --angles");
        }
        if has_positions
            && !self.composition().has_friction
            && !self.composition().has_written_forces
        {
            checks.push("that a motion which dies down has --damping");
        }
        if self.composition().is_written {
            checks.push("the written equations and the start values of their constants");
        }
        Finding {
            text: format!(
                "Check {}, and that whatever drives the system is given with --input. Then record more runs, from other starts.",
                checks.join(", ")
            ),
            ceiling: Grade::Good,
        }
    }

    /// The findings, the weightiest first. `network` fits one to the same data, for a formula to be
    /// compared with.
    pub fn diagnose(&self, network: impl FnOnce() -> Option<Outcome<M>>) -> Vec<Finding> {
        let Composition {
            may_be_fed,
            has_friction,
            ..
        } = self.composition();
        let (short, long) = rayon::join(
            || Jumps::new(self, SHORT_SPAN),
            || Jumps::new(self, LONG_SPAN),
        );
        let is_one_level = !may_be_fed && energy::is_one_level(self, &long);

        let (trend, slight_trend): (Vec<Finding>, _) = energy::trend(self, &long)
            .into_iter()
            .partition(|trend| trend.ceiling != Grade::Good);
        // What a search had no work left to try is not missing from its dictionary.
        let is_searched = self.outcome.ending != Ending::WorkInSearch;
        // One cause upsets the tests for those after it, so only the first is named.
        let feedback = inputs::feedback(self);
        // Feedback ties the input and the state to the noise, so that each seems to cause it.
        let is_open_loop = feedback.is_none();
        // Without friction in the model, a loss of energy is the plainer account of a force that follows the velocities.
        let is_loss_named = !has_friction && !slight_trend.is_empty();
        let cause = self
            .slow_sampling()
            .or_else(|| columns::steady_input(self))
            .or_else(|| is_open_loop.then(|| columns::force(self, &short))?)
            .or_else(|| is_open_loop.then(|| inputs::delay(self, &short))?)
            .or_else(|| (!may_be_fed).then(|| second_mode::find(self))?)
            .or_else(|| (!may_be_fed).then(|| ringing::find(self, &short))?)
            .or(trend.into_iter().find(|_| is_open_loop))
            .or_else(|| runs::with_parameter(self, &long))
            .or_else(|| {
                (is_open_loop && !is_loss_named).then(|| friction::misplaced(self, &long))?
            })
            .or_else(|| {
                is_searched.then(|| dictionary::shortfall(self, [&short, &long], network))?
            })
            .or_else(|| runs::unexplained(self, &long))
            .or_else(|| columns::steady_drive(self, &short).filter(|_| is_one_level));

        let mut findings = Vec::new();
        match (cause, self.assessment.grade) {
            (Some(cause), _) => findings.push(cause),
            (None, Grade::Good) => {}
            (None, Grade::Unconfirmed) if self.growth_rate.is_some() => {}
            (None, Grade::Unconfirmed) => findings.push(Finding {
                text: "Record longer runs, in which the motion stands out of the noise.".to_owned(),
                ceiling: Grade::Good,
            }),
            (None, _) if self.assessment.is_noise => {}
            (None, _) => {
                findings.extend(self.unequal_zeros());
                findings.push(self.general_advice());
            }
        }
        // A law that is known to be wrong needs no word on how well it is determined.
        if self.assessment.grade != Grade::Poor
            && findings
                .iter()
                .all(|finding| finding.ceiling == Grade::Good)
        {
            findings.extend(law::uncertain_shape(self).or_else(|| law::massless(self)));
            let runner_up = law::runner_up(self);
            let is_open = |finding: &Finding| finding.ceiling != Grade::Good;
            if findings.iter().chain(&runner_up).any(is_open) {
                findings.extend(runner_up);
            } else {
                findings.extend(law::other_motion(self).or(runner_up));
            }
        }
        findings.extend(law::one_curve(self).or_else(|| law::one_path(self)));
        findings.extend(feedback.or_else(|| self.instability()));
        findings.extend(law::open_constants(self));
        // A fit that could still gain has errors of its own, which are enough for a slight trend.
        let is_telling = is_open_loop && self.outcome.ending != Ending::Work;
        findings.extend(slight_trend.into_iter().filter(|_| is_telling));
        if is_one_level {
            findings.push(energy::one_level(self));
        } else if !may_be_fed && !has_friction {
            findings.extend(energy::two_levels(self, &long));
        }
        findings
    }
}
