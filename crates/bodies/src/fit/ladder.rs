//! Shooting over ever longer windows, each from the fit of the shorter ones.

use std::ops::Range;

use hamfit_pairs::{Forces, Law, Neighbours, Phase, Stepping, Term};
use rayon::prelude::*;

use super::{MISFIT, Task};
use crate::fitter::{Fitted, Fitter};
use crate::frames::FEWEST;
use crate::search::{Choice, Dictionary, searched};
use crate::solved::{Solved, middle};
use crate::survey::{bends, time_scale};
use crate::weights::{Scatter, Weights};
use crate::windows::{MOST_STEPS, Method, Trial, shoot, weak_signal};
use crate::{Error, Errors, spread};

/// Each rung's windows are this many times longer.
const GROWTH: usize = 3;
/// Residuals that a missing force leaves grow with the square of the window. More than this is chaos taking over.
const MOST_RISE: f64 = 30.0;
/// The fewest windows on the last rung. Their scatter gives the errors.
const FEWEST_WINDOWS: usize = 4;
/// Without a Jacobian by the start, half a window may span this share of a time scale.
const LOCAL_SPAN: f64 = 0.3;
/// Residuals above this many times the most noise that the data can hold are not noise.
const NOISE_MARGIN: f64 = 1.5;
/// The pace starts at one, and falls by this factor until the steps' error is this share of the residuals, which adds a
/// tenth to χ². A jump in the force defeats any order, so there is a least pace.
const SLOWING: f64 = 1.5;
const STEP_ERROR: f64 = 0.3;
const LEAST_PACE: f64 = 0.05;
const LEAST_LOCAL_PACE: f64 = 0.4;
/// Residuals below this share of what the forces do ask for no slower pace.
const EXACT: f64 = 1e-9;
/// Another integrator may be of low order, and may go this many times slower.
const OTHER_METHODS: f64 = 5.0;
/// On the way up, a rung has about this many residuals, in at least this many windows. The last has all.
const RESIDUALS: usize = 12_000;
const LEAST_WINDOWS: usize = 8;
/// Any one parameter is taken to absorb this share of the χ² of what the law lacks.
const ABSORBED: f64 = 0.01;
/// The most times that one formula is changed on one rung.
const MOST_REVISIONS: usize = 3;
/// Noise that changes the forces by this share biases their shape by about a thousandth, and more with its square.
const BLUR: f64 = 0.005;
/// The windows on which the steps' error is measured.
const PACE_WINDOWS: usize = 4;

/// The fit on windows of one length.
pub(super) struct Rung<'a> {
    pub(super) fitter: Fitter<'a>,
    pub(super) fitted: Fitted,
    /// The greatest share, on this rung or below, of what the forces do that is left unexplained.
    pub(super) unexplained: f64,
    pub(super) errors: Errors,
    pub(super) lacks_terms: bool,
    pub(super) is_blurred: bool,
    pub(super) rivals: Vec<(usize, Vec<Term>)>,
}

impl<'a> Rung<'a> {
    /// What a fit ends with that has no work left to shoot even once. `weights` are those of positions and velocities.
    fn of_weak_form(weak: &Fitter<'a>, first: &Fitted, weights: Weights) -> Self {
        let signal = Weights::new(weak_signal(weak.frames, &weak.windows));
        Self {
            fitter: weak.clone(),
            unexplained: first.weights.typical_ratio_to(&signal).sqrt(),
            errors: Errors::new(&first.law, &first.pass),
            fitted: Fitted {
                weights,
                ..first.clone()
            },
            lacks_terms: false,
            is_blurred: false,
            rivals: Vec::new(),
        }
    }
}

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

/// The share of what the forces do by which the `size` of the residuals exceeds the `noise`: the root mean square over the channels.
fn unexplained(
    fitter: &Fitter<'_>,
    weights: &Weights,
    noise: &[f64],
    size: fn(&Scatter) -> f64,
) -> f64 {
    let mut squares = Vec::new();
    for (channel, bend) in bends(fitter.frames, &fitter.windows)
        .into_iter()
        .enumerate()
        .step_by(2)
        .filter(|(_, bend)| *bend > 0.0)
    {
        let excess =
            size(&weights.channels[channel]).powi(2) - (NOISE_MARGIN * noise[channel]).powi(2);
        squares.push(excess.max(0.0) / (bend * bend));
    }
    (squares.iter().sum::<f64>() / squares.len().max(1) as f64).sqrt()
}

impl Fitter<'_> {
    /// Whether steps slower than `pace` would change some channel of positions by a share of its residuals that counts.
    fn is_hasty(&self, fitted: &Fitted, pace: f64) -> bool {
        let frames = self.frames;
        let forces = Forces::new(&fitted.law, &[]);
        let steppings = [pace, pace / SLOWING].map(|pace| Stepping {
            pace,
            ..self.stepping
        });
        let sizes: Vec<f64> = fitted
            .weights
            .channels
            .iter()
            .zip(bends(frames, &self.windows))
            .map(|(scatter, bend)| scatter.deviation.max(EXACT * bend))
            .collect();
        let windows: Vec<_> = fitted.pass.windows.iter().collect();
        let is_hasty = |window: &Solved| {
            let rows = &window.frames;
            let start = Phase::new(window.state(middle(rows)), 0);
            let [usual, better] = steppings.map(|stepping| {
                let mut path: Vec<f64> = Vec::new();
                _ = shoot(
                    &forces,
                    stepping,
                    &start,
                    &frames.times[rows.clone()],
                    middle(rows) - rows.start,
                    |_, phase| path.extend(&phase.state),
                );
                path
            });
            let mut sums = vec![[0.0; 2]; frames.channel_count()];
            for ((a, b), channel) in usual
                .iter()
                .zip(&better)
                .zip(frames.channels.iter().cycle())
            {
                if let Some(channel) = channel.filter(|channel| channel % 2 == 0) {
                    sums[channel][0] += ((a - b) / sizes[channel]).powi(2);
                    sums[channel][1] += 1.0;
                }
            }
            sums.iter()
                .any(|[sum, count]| *sum > STEP_ERROR.powi(2) * count)
        };
        let hasty: Vec<bool> = spread(&windows, PACE_WINDOWS)
            .into_par_iter()
            .map(is_hasty)
            .collect();
        hasty.contains(&true) && !self.budget.is_over()
    }

    /// Fits `law` on these windows, at a pace that does not show in the residuals.
    fn settle_at_pace(
        &mut self,
        law: Law,
        weights: &Weights,
        starts: &[Vec<f64>],
    ) -> Option<Fitted> {
        let least = if self.method == Method::Local {
            LEAST_LOCAL_PACE
        } else {
            LEAST_PACE
        };
        let least = least
            / if self.stepping.integrator.is_some() {
                OTHER_METHODS
            } else {
                1.0
            };
        let mut fitted = self.settle(law, weights, starts)?;
        loop {
            let pace = self.stepping.pace;
            while self.stepping.pace / SLOWING >= least
                && !self.budget.is_over()
                && self.is_hasty(&fitted, self.stepping.pace)
            {
                self.stepping.pace /= SLOWING;
            }
            if self.stepping.pace == pace {
                return Some(fitted);
            }
            match self.settle(
                fitted.law.clone(),
                &fitted.weights,
                &fitted.pass.starts(&[]),
            ) {
                None if self.budget.is_over() => return Some(fitted),
                slower => fitted = slower?,
            }
        }
    }

    /// The same fitter with these `windows`, and their starts under the law of `fitted`. Each grows from the frames within
    /// `reach` of its middle to a third of its window.
    fn with_windows(
        &self,
        windows: Vec<Range<usize>>,
        fitted: &Fitted,
        reach: usize,
    ) -> Option<(Self, Vec<Vec<f64>>)> {
        let forces = Forces::new(&fitted.law, &[]);
        let trial = Trial {
            frames: self.frames,
            forces: &forces,
            free: 0,
            weights: &fitted.weights,
            stepping: self.stepping,
        };
        let start = |window: &Range<usize>| {
            let centre = middle(window);
            let half = (window.len() / GROWTH / 2).max(reach);
            if self.method == Method::Local || half > centre - window.start {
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

    /// The same fitter with all windows of this `length`, and their starts on the paths of `fitted`, which has every frame.
    fn with_length(&self, length: usize, fitted: &Fitted) -> (Self, Vec<Vec<f64>>) {
        let windows = self.frames.windows(length);
        let start = |window: &Range<usize>| {
            let n = middle(window);
            let solved = &fitted.pass.windows;
            solved[solved.partition_point(|solved| solved.frames.end <= n)]
                .state(n)
                .to_vec()
        };
        let starts = windows.iter().map(start).collect();
        (
            Self {
                windows,
                ..self.clone()
            },
            starts,
        )
    }

    /// Tries whether these windows call for other terms, more knots or another field. Returns the rivals of each formula.
    fn revise(
        &self,
        task: &Task<'_>,
        fitted: &mut Fitted,
        dictionary: &Dictionary,
    ) -> Vec<(usize, Vec<Term>)> {
        let mut rivals = Vec::new();
        if self.budget.is_over() {
            return rivals;
        }
        self.choose_field(fitted);
        if !task.is_formula {
            self.choose_knots(fitted, false);
        }
        for p in searched(&fitted.law)
            .into_iter()
            .filter(|_| task.is_formula)
        {
            for _ in (0..MOST_REVISIONS).take_while(|_| !self.budget.is_over()) {
                if let Choice::Stayed(rival) = self.choose_terms(fitted, p, dictionary, true) {
                    rivals.extend(rival.map(|terms| (p, terms)));
                    break;
                }
            }
        }
        rivals
    }
}

/// The share of the χ² of `fitted` that is no noise. Noise is the same in windows of any length, such as those that left the
/// residuals `shortest`, and it is no more than the data's roughness allows.
fn misfit_share(fitter: &Fitter<'_>, fitted: &Fitted, shortest: &Weights, noise: &[f64]) -> f64 {
    let mut growth = fitted.weights.typical_ratio_to(shortest);
    if fitter.method == Method::Local {
        let longer = spread(
            &fitter.frames.windows(2 * fitter.windows[0].len() - 1),
            PACE_WINDOWS,
        );
        let residuals = fitter
            .with_windows(longer, fitted, 1)
            .and_then(|(longer, starts)| longer.pass(&fitted.law, &[], &fitted.weights, &starts));
        growth = residuals.map_or(1.0, |pass| {
            fitted
                .weights
                .renewed(fitter.frames, &pass.windows, true)
                .typical_ratio_to(&fitted.weights)
        });
    }
    let roughness = fitted
        .weights
        .typical_ratio_to(&Weights::new(noise.iter().copied()));
    tracing::debug!(
        "the mean square grows {growth:.2} times with the windows, and is {roughness:.2} times the most that noise can be"
    );
    (1.0 - NOISE_MARGIN / growth.max(roughness)).max(0.0)
}

/// Whether noise in the positions blurs the forces so much that it biases them. A start that each coordinate corrects by
/// itself keeps some of that noise, which then stands on both sides of the fit.
fn is_blurred(fitter: &Fitter<'_>, fitted: &Fitted) -> bool {
    let forces = Forces::new(&fitted.law, &[]);
    let [mut change, mut size] = [0.0; 2];
    for window in fitted
        .pass
        .windows
        .iter()
        .take(PACE_WINDOWS)
        .filter(|_| fitter.method == Method::Local)
    {
        let n = middle(&window.frames);
        let measured = fitter.frames.positions(n);
        let [a, b] = [measured, &window.state(n)[..measured.len()]]
            .map(|x| forces.accelerations(x, &mut Neighbours::default()));
        change += a.iter().zip(&b).map(|(a, b)| (a - b).powi(2)).sum::<f64>();
        size += a.iter().map(|a| a * a).sum::<f64>();
    }
    change > BLUR * BLUR * size
}

/// The errors of `fitted`, of whose χ² this `share` is what the law lacks. That does not average out as noise does, and it
/// biases the parameters by another amount in windows of another length.
fn errors(fitter: &Fitter<'_>, fitted: &Fitted, share: f64) -> Errors {
    let mut errors = Errors::new(&fitted.law, &fitted.pass);
    errors.widen((1.0 + ABSORBED * share * fitted.weights.count()).sqrt());
    let length = fitter.windows[0].len() / 2;
    let is_whole =
        fitter.windows.iter().map(Range::len).sum::<usize>() == fitter.frames.times.len();
    if share > 0.0 && length >= FEWEST && is_whole && !fitter.budget.is_over() {
        let (shorter, starts) = fitter.with_length(length, fitted);
        if let Some(other) = shorter.settle(fitted.law.clone(), &fitted.weights, &starts) {
            let [ours, theirs] = [fitted, &other].map(|fitted| fitted.law.parameters());
            errors.add_bias(
                &errors
                    .places
                    .iter()
                    .map(|&j| theirs[j] - ours[j])
                    .collect::<Vec<_>>(),
            );
        }
    }
    errors
}

/// Goes on from `first`, the law that `weak` found.
pub(super) fn climb<'a>(
    task: &Task<'a>,
    weak: &Fitter<'a>,
    first: &Fitted,
    noise: &[f64],
    dictionary: &Dictionary,
) -> Result<Rung<'a>, Error> {
    let frames = weak.frames;
    let lengths = lengths(task, weak, &first.law);
    let some_windows = |length: usize| {
        spread(
            &frames.windows(length),
            (RESIDUALS / (length * frames.dim())).max(LEAST_WINDOWS),
        )
    };
    let windows = some_windows(lengths[0]);
    let reach = weak.windows[0].len() / 2;
    let starts: Vec<Vec<f64>> = windows
        .iter()
        .map(|window| frames.estimate(middle(window), window, reach))
        .collect();
    let span = reach as f64 * frames.interval();
    let deviations = first
        .weights
        .channels
        .iter()
        .step_by(2)
        .flat_map(|a| [a.deviation * span * span, a.deviation * span]);
    let stepping = Stepping {
        pace: 1.0,
        integrator: task.integrator,
        most_steps: MOST_STEPS,
        budget: Some(task.budget),
    };
    let mut fitter = Fitter {
        method: Method::shooting(frames),
        windows,
        stepping,
        ..weak.clone()
    };
    let weights = Weights::new(deviations);
    let mut fitted = match fitter.settle_at_pace(first.law.clone(), &weights, &starts) {
        Some(fitted) => fitted,
        None if task.budget.is_over() => return Ok(Rung::of_weak_form(weak, first, weights)),
        None => {
            let problem = "no law of pair forces can be followed from one frame to the next; record frames more often, and check their time";
            return Err(Error(problem.to_owned()));
        }
    };

    fitter.simplify_sharing(&mut fitted);
    let mut rivals = fitter.revise(task, &mut fitted, dictionary);
    let lacks_terms = task.is_formula && fitter.lacks_terms(&fitted);
    tracing::debug!(
        "windows of {} frames at a pace of {:.2} give {}",
        lengths[0],
        fitter.stepping.pace,
        fitted.law.outline()
    );
    let mut most = unexplained(&fitter, &fitted.weights, noise, |scatter| scatter.deviation);

    let shortest = fitted.weights.clone();
    let mut length_reached = lengths[0];
    for (rung, &length) in lengths.iter().enumerate().skip(1) {
        fitter
            .watch
            .reached(0.3 + 0.6 * rung as f64 / lengths.len() as f64, most);
        if fitter.budget.is_over() {
            break;
        }
        let Some((mut longer, starts)) = fitter.with_windows(some_windows(length), &fitted, reach)
        else {
            break;
        };
        // Residuals that are no noise grow with the windows, and then hide a faster pace.
        longer.stepping.pace = (SLOWING * longer.stepping.pace).min(1.0);
        let Some(next) = longer.settle_at_pace(fitted.law.clone(), &fitted.weights, &starts) else {
            break;
        };
        let left = unexplained(&longer, &next.weights, noise, |scatter| scatter.plain);
        let rise = next.weights.typical_ratio_to(&fitted.weights).sqrt();
        let lost = next
            .pass
            .windows
            .iter()
            .filter(|window| window.is_lost)
            .count();
        tracing::debug!(
            "windows of {length} frames at a pace of {:.2} leave {left:.1e}, {rise:.1} times more; {lost} are lost",
            longer.stepping.pace
        );
        if lost > 0 || left > MISFIT || rise > MOST_RISE {
            break;
        }
        length_reached = length;
        fitter = longer;
        fitted = next;
        most = most.max(unexplained(&fitter, &fitted.weights, noise, |scatter| {
            scatter.deviation
        }));
    }
    let all = frames.windows(length_reached);
    if all.len() > fitter.windows.len()
        && !fitter.budget.is_over()
        && let Some((mut whole, starts)) = fitter.with_windows(all, &fitted, reach)
        && let Some(next) = whole.settle_at_pace(fitted.law.clone(), &fitted.weights, &starts)
    {
        fitter = whole;
        fitted = next;
        most = most.max(unexplained(&fitter, &fitted.weights, noise, |scatter| {
            scatter.deviation
        }));
    }
    // More windows of the same length can decide only what noise has left open.
    if length_reached > lengths[0]
        || !rivals.is_empty()
        || fitted
            .weights
            .typical_ratio_to(&Weights::new(noise.iter().copied()))
            > NOISE_MARGIN.powi(-2)
    {
        rivals = fitter.revise(task, &mut fitted, dictionary);
    }
    fitter.watch.reached(0.95, most);

    let is_blurred = is_blurred(&fitter, &fitted);
    let share = if is_blurred {
        1.0
    } else {
        misfit_share(&fitter, &fitted, &shortest, noise)
    };
    let errors = errors(&fitter, &fitted, share);
    Ok(Rung {
        fitter,
        fitted,
        unexplained: most,
        errors,
        lacks_terms,
        rivals,
        is_blurred,
    })
}
