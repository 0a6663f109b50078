//! Shooting over ever longer windows, each from the fit of the shorter ones.

use std::ops::Range;

use hamfit_pairs::{Forces, Form, Law, Stepping};
use hamfit_train::Error;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::misfit::{NOISE_MARGIN, unexplained};
use super::pace::SLOWING;
use super::{MISFIT, Task, Wanted};
use crate::fitter::{Fitted, Fitter};
use crate::frames::FEWEST;
use crate::search::{Dictionary, MATTERS, Rival, searched};
use crate::solved::middle;
use crate::spread;
use crate::survey::{extreme_frames, time_scale};
use crate::weights::Weights;
use crate::windows::{MOST_STEPS, Method, Trial, weak_signal};

/// Each stage's windows are this many times longer.
const GROWTH: usize = 3;
/// Residuals that a missing force leaves grow with the square of the window. More than this is chaos taking over.
const MOST_RISE: f64 = 30.0;
/// The fewest windows in the last stage. Their scatter gives the errors.
const FEWEST_WINDOWS: usize = 4;
/// Without a Jacobian by the start, half a window may span this share of a time scale.
const LOCAL_SPAN: f64 = 0.3;
/// On the way up, a stage has about this many residuals, in at least this many windows. The last has all.
const RESIDUALS: usize = 12_000;
const LEAST_WINDOWS: usize = 8;

/// The lengths of the windows, rising.
fn lengths(task: &Task<'_>, weak: &Fitter<'_>, law: &Law) -> Vec<usize> {
    let frames = weak.frames;
    let stretch = frames
        .stretches
        .iter()
        .map(Range::len)
        .max()
        .unwrap_or(FEWEST);
    let wanted = task
        .window
        .map_or(frames.times.len() / FEWEST_WINDOWS, |intervals| {
            intervals + 1
        })
        .min(stretch);
    if Method::shooting(frames) == Method::Local {
        let half = (LOCAL_SPAN * time_scale(frames, law) / frames.interval()) as usize;
        return vec![
            half.saturating_mul(2)
                .saturating_add(1)
                .min(weak.windows[0].len())
                .min(wanted)
                .max(FEWEST),
        ];
    }
    let shortest = weak.windows[0].len().max(FEWEST + 1);
    let mut lengths = vec![wanted.max(FEWEST)];
    while lengths[0] / GROWTH >= shortest {
        lengths.insert(0, lengths[0] / GROWTH);
    }
    if lengths[0] > shortest + shortest / 2 {
        lengths.insert(0, shortest);
    }
    lengths
}

impl Fitter<'_> {
    /// The same fitter with these `windows`, and their starts under `law` and `weights`. Each grows from the frames within
    /// `reach` of its middle to a third of its window.
    pub(super) fn with_windows(
        &self,
        windows: Vec<Range<usize>>,
        law: &Law,
        weights: &Weights,
        reach: usize,
    ) -> Option<(Self, Vec<Vec<f64>>)> {
        let forces = Forces::new(law, &[]);
        let trial = Trial {
            frames: self.frames,
            forces: &forces,
            free: 0,
            weights,
            stepping: self.stepping,
        };
        let start = |window: &Range<usize>| {
            let centre = middle(window);
            let half = (window.len() / GROWTH / 2).max(reach);
            if self.method != Method::FreeStart || half > centre - window.start {
                return Some(self.frames.estimate(centre, window, reach));
            }
            trial
                .start(self.method, &(centre - half..centre + half + 1), reach)
                .ok()
        };
        let starts: Vec<Option<Vec<f64>>> = windows.par_iter().map(start).collect();
        let starts = starts.into_iter().collect::<Option<_>>()?;
        Some((
            Self {
                windows,
                ..self.clone()
            },
            starts,
        ))
    }

    /// Tries whether these windows call for other terms, more knots or another field. Returns the rivals of each formula.
    fn revise(
        &self,
        task: &Task<'_>,
        fitted: &mut Fitted,
        dictionary: &Dictionary,
    ) -> Vec<(usize, Rival)> {
        let mut rivals = Vec::new();
        if self.budget.is_over() {
            return rivals;
        }
        self.choose_field(fitted);
        if matches!(task.wanted, Wanted::Spline) {
            self.choose_knots(fitted, false);
        }
        for p in searched(&fitted.law)
            .into_iter()
            .filter(|_| matches!(task.wanted, Wanted::Formula))
        {
            let rival = self.choose_terms(fitted, p, dictionary);
            rivals.extend(rival.map(|rival| (p, rival)));
        }
        rivals
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum Stage {
    /// The first shooting, from the weak form.
    Shortest,
    /// The windows with this place among the lengths.
    Longer(usize),
    /// All windows of the length that was reached.
    Whole,
    /// The trial of a random force.
    RandomForce,
    /// The last look at the terms.
    Revision,
    Done,
}

/// All that one stage hands to the next, beside the fit itself.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct State {
    pub(super) stage: Stage,
    /// The lengths of the windows, and the place of the one that was reached.
    lengths: Vec<usize>,
    reached: usize,
    /// A first guess of a velocity comes from the frames up to this far away.
    pub(super) reach: usize,
    /// The distance within which forces were sought, unless that was at any.
    pub(super) searched: Option<f64>,
    /// The greatest share so far of what the forces do that is left unexplained.
    pub(super) unexplained: f64,
    pub(super) lacks_terms: bool,
    /// Whether friction was not asked for, and would fit clearly better beside a random force.
    pub(super) lacks_friction: bool,
    pub(super) rivals: Vec<(usize, Rival)>,
}

/// A fit under way.
pub(super) struct Continuation<'a> {
    pub(super) task: &'a Task<'a>,
    /// The most noise that each channel can hold.
    pub(super) noise: &'a [f64],
    pub(super) dictionary: &'a Dictionary,
    pub(super) fitter: Fitter<'a>,
    pub(super) fitted: Fitted,
    pub(super) state: State,
}

impl State {
    /// That after the `weak` form has given the `first` law, whose forces it `searched` for within that distance.
    pub(super) fn new(task: &Task<'_>, weak: &Fitter<'_>, first: &Fitted, searched: f64) -> Self {
        let signal = Weights::new(weak_signal(weak.frames, &weak.windows));
        Self {
            stage: Stage::Shortest,
            lengths: lengths(task, weak, &first.law),
            reached: 0,
            reach: weak.windows[0].len() / 2,
            searched: searched.is_finite().then_some(searched),
            unexplained: first.weights.typical_ratio_to(&signal).sqrt(),
            lacks_terms: false,
            lacks_friction: false,
            rivals: Vec::new(),
        }
    }
}

impl<'a> Continuation<'a> {
    /// Does the next stage.
    pub(super) fn advance(&mut self) -> Result<(), Error> {
        let next = match self.state.stage {
            Stage::Shortest => self.shoot_first()?,
            Stage::Longer(place) => {
                if self.lengthen(place) {
                    Stage::Longer(place + 1)
                } else {
                    Stage::Whole
                }
            }
            Stage::Whole => {
                self.take_all_windows();
                Stage::RandomForce
            }
            Stage::RandomForce => {
                if self.allow_random_force() {
                    Stage::Done
                } else {
                    Stage::Revision
                }
            }
            Stage::Revision | Stage::Done => {
                self.revise_again();
                Stage::Done
            }
        };
        self.state.stage = next;
        Ok(())
    }

    /// Enough windows of the length at `place` to find the way. They reach the ends of each spline, whose knots there would else run wild.
    fn some_windows(&self, place: usize) -> Vec<Range<usize>> {
        let frames = self.fitter.frames;
        let length = self.state.lengths[place];
        let mut windows = frames.windows(length);
        let usual = spread(
            &windows,
            (RESIDUALS / (length * frames.dim())).max(LEAST_WINDOWS),
        );
        let mut extremes = Vec::new();
        for potential in &self.fitted.law.potentials {
            if matches!(potential.form, Form::Spline(_)) && usual.len() < windows.len() {
                extremes.extend(extreme_frames(frames, &potential.pairs, potential.range()));
            }
        }
        windows.retain(|own| usual.contains(own) || extremes.iter().any(|n| own.contains(n)));
        windows
    }

    fn go_on_with(&mut self, fitter: Fitter<'a>, fitted: Fitted) {
        let left = unexplained(&fitter, &fitted.weights, self.noise, |noise| {
            noise.deviation
        });
        self.state.unexplained = self.state.unexplained.max(left);
        self.fitter = fitter;
        self.fitted = fitted;
    }

    /// Makes the choices of the law again, since `fitter` sees the data in a new way.
    fn choose_anew(&mut self, fitter: &Fitter<'_>, fitted: &mut Fitted) {
        fitter.simplify_sharing(fitted);
        self.state.rivals = fitter.revise(self.task, fitted, self.dictionary);
        self.state.lacks_terms =
            !matches!(self.task.wanted, Wanted::Spline) && fitter.lacks_terms(fitted);
    }

    fn shoot_first(&mut self) -> Result<Stage, Error> {
        let task = self.task;
        let frames = self.fitter.frames;
        let reach = self.state.reach;
        let windows = self.some_windows(0);
        let starts: Vec<Vec<f64>> = windows
            .iter()
            .map(|window| frames.estimate(middle(window), window, reach))
            .collect();
        // The residual accelerations of the weak form, as positions and velocities.
        let span = reach as f64 * frames.interval();
        let accelerations = self.fitted.weights.channels.iter().step_by(2);
        let weights = Weights::new(
            accelerations.flat_map(|a| [a.deviation * span * span, a.deviation * span]),
        );
        let mut fitter = Fitter {
            method: Method::shooting(frames),
            windows,
            stepping: Stepping {
                pace: 1.0,
                most_steps: MOST_STEPS,
                ..self.fitter.stepping
            },
            ..self.fitter.clone()
        };
        let Some(mut fitted) = fitter.settle_at_pace(self.fitted.law.clone(), &weights, &starts)
        else {
            if task.budget.is_over() {
                self.fitted.weights = weights;
                return Ok(Stage::Done);
            }
            let problem = "no law of pair forces can be followed from one frame to the next; record frames more often, and check their time";
            return Err(Error::Data(problem.to_owned()));
        };
        self.choose_anew(&fitter, &mut fitted);
        tracing::debug!(
            "windows of {} frames at a pace of {:.2} give {}",
            self.state.lengths[0],
            fitter.stepping.pace,
            fitted.law.outline()
        );
        self.state.unexplained = 0.0;
        self.go_on_with(fitter, fitted);
        Ok(Stage::Longer(1))
    }

    /// Goes on to the windows whose length is at `place`, unless chaos or misfit takes over there. Tells whether it did.
    fn lengthen(&mut self, place: usize) -> bool {
        let State { lengths, reach, .. } = &self.state;
        if place == lengths.len() || self.task.budget.is_over() {
            return false;
        }
        let fraction = 0.3 + 0.6 * place as f64 / lengths.len() as f64;
        self.fitter
            .monitor
            .reached(fraction, self.state.unexplained);
        let Fitted { law, weights, .. } = &self.fitted;
        let Some((mut longer, starts)) =
            self.fitter
                .with_windows(self.some_windows(place), law, weights, *reach)
        else {
            return false;
        };
        // Residuals that are no noise grow with the windows, and then hide a faster pace.
        longer.stepping.pace = (SLOWING * longer.stepping.pace).min(1.0);
        let Some(next) = longer.settle_at_pace(law.clone(), weights, &starts) else {
            return false;
        };
        let left = unexplained(&longer, &next.weights, self.noise, |noise| noise.plain);
        let rise = next.weights.typical_ratio_to(weights).sqrt();
        let lost = next
            .pass
            .windows
            .iter()
            .filter(|window| window.is_lost)
            .count();
        tracing::debug!(
            "windows of {} frames at a pace of {:.2} leave {left:.1e}, {rise:.1} times more; {lost} are lost",
            lengths[place],
            longer.stepping.pace
        );
        if lost > 0 || left > MISFIT || rise > MOST_RISE {
            return false;
        }
        self.state.reached = place;
        self.go_on_with(longer, next);
        true
    }

    fn take_all_windows(&mut self) {
        let State {
            lengths,
            reached,
            reach,
            ..
        } = &self.state;
        let all = self.fitter.frames.windows(lengths[*reached]);
        if all.len() > self.fitter.windows.len()
            && !self.task.budget.is_over()
            && let Some((mut whole, starts)) =
                self.fitter
                    .with_windows(all, &self.fitted.law, &self.fitted.weights, *reach)
            && let Some(next) =
                whole.settle_at_pace(self.fitted.law.clone(), &self.fitted.weights, &starts)
        {
            self.go_on_with(whole, next);
        }
    }

    /// Goes on with a filter, if the residuals matter and are those of a random force. Tells whether it did.
    fn allow_random_force(&mut self) -> bool {
        let weights = &self.fitted.weights;
        let none = vec![0.0; self.noise.len()];
        let left = unexplained(&self.fitter, weights, &none, |noise| noise.deviation);
        if left < MATTERS || self.task.budget.is_over() {
            return false;
        }
        let found = self
            .fitter
            .under_random_force(&self.fitted, self.noise, self.task.window);
        let Some((filter, mut fitted)) = found else {
            return false;
        };
        filter.keep_only_seen_cutoffs(&mut fitted, self.state.searched.unwrap_or(f64::INFINITY));
        self.choose_anew(&filter, &mut fitted);
        self.state.lacks_friction = !self.task.has_friction && filter.lacks_friction(&fitted);
        self.state.unexplained = 0.0;
        self.fitter = filter;
        self.fitted = fitted;
        true
    }

    /// More windows of the same length can decide only what noise has left open.
    fn revise_again(&mut self) {
        let noise = Weights::new(self.noise.iter().copied());
        let is_noisy = self.fitted.weights.typical_ratio_to(&noise) > NOISE_MARGIN.powi(-2);
        if self.state.reached > 0 || !self.state.rivals.is_empty() || is_noisy {
            self.state.rivals = self
                .fitter
                .revise(self.task, &mut self.fitted, self.dictionary);
        }
        self.fitter.monitor.reached(0.95, self.state.unexplained);
    }
}
