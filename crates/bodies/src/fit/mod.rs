//! A fit from beginning to end.

mod checkpoint;
mod continuation;
mod first;
mod misfit;
mod pace;
mod random_force;
mod refit;

pub use checkpoint::is_checkpoint;
use continuation::{Continuation, Stage, State};
use hamfit_core::Integrator;
use hamfit_pairs::{Errors, Law, Potential, Scale, Term};
use hamfit_solve::{Budget, CORE_SECOND};
use hamfit_train::{Error, Observer};
use refit::LastPass;
pub use refit::{frames_to_refit, refit};

use crate::fitter::{Fitted, Fitter};
use crate::frames::FEWEST;
use crate::monitor::Monitor;
use crate::search::{Dictionary, Rival};
use crate::survey::{difference, extent, time_scale};
use crate::windows::Method;
use crate::{Frames, noise, spread};

/// A law that leaves more than this share of what the forces do unexplained, beyond the noise, lacks something.
pub const MISFIT: f64 = 0.01;
/// The most frames that are fitted. With free starts their number times the cube of the dimension is limited too, and
/// else their number times that of the bodies. A pass then takes a second or two.
const MOST_FRAMES: f64 = 20_000.0;
const MOST_DENSE_WORK: f64 = 4e9;
const MOST_BODY_FRAMES: f64 = 1e5;
/// However many bodies there are, this many frames are fitted. They come from at least this many places.
const LEAST_FRAMES: usize = 24;
const PIECES: usize = 8;
/// A mass that came out below zero is put at this share of its error.
const NEXT_TO_NOTHING: f64 = 1e-6;

/// The core seconds that a fit may take. They are for up to this many bodies, and more get more in proportion.
const SECONDS: f64 = 170.0;
const USUAL_BODIES: f64 = 500.0;

/// The work that a fit of this many `bodies` may do.
pub fn work_limit(bodies: usize, effort: f64) -> f64 {
    effort * CORE_SECOND * SECONDS * (bodies as f64 / USUAL_BODIES).max(1.0)
}

/// What the pair potentials are to be.
#[derive(Debug, Clone, Copy)]
pub enum Wanted<'a> {
    /// Curves of no given form.
    Spline,
    /// A few terms of the dictionary.
    Formula,
    /// One energy that the user wrote.
    Written {
        /// That energy.
        energy: &'a Term,
        /// It holds between two bodies like this one, whose mass counts as one.
        unit: usize,
    },
}

/// A fit to do.
pub struct Task<'a> {
    /// The frames to fit.
    pub frames: &'a Frames,
    /// What the potentials are to be.
    pub wanted: Wanted<'a>,
    /// Whether each species has friction.
    pub has_friction: bool,
    /// Whether a formula may have built-in terms.
    pub has_built_in: bool,
    /// Further terms that it may have.
    pub offered: &'a [Term],
    /// Potentials that are fitted in any case.
    pub own: &'a [Potential],
    /// The cutoff, if it is known.
    pub cutoff: Option<f64>,
    /// The most intervals in a window, if that is not to be chosen from the data.
    pub window: Option<usize>,
    /// The method that the law is fitted through.
    pub integrator: &'a dyn Integrator,
    /// A factor on the number of frames that are fitted.
    pub effort: f64,
    /// The work that it may do. Once that is spent or the stop signal has come, it ends with the best law so far.
    pub budget: &'a Budget<'a>,
    /// Whether gross residuals are all but ignored.
    pub ignores_gross: bool,
    /// A state that an [`Observer`] was given by the same task.
    pub resume: Option<&'a [u8]>,
}

/// A finished fit.
#[derive(Debug)]
pub struct Outcome {
    /// The best law.
    pub law: Law,
    /// How well it is known.
    pub errors: Errors,
    /// The residual in each channel, by which a start is fitted. Beside a random force, it is the noise of the sensors.
    pub residuals: Vec<f64>,
    /// The same for each of the user's columns. It is zero for one that was not fitted.
    pub residual_by_column: Vec<f64>,
    /// For each body, how far a random force moves each of its velocities in unit time. Empty if none acts.
    pub random_force: Vec<f64>,
    /// The noise of each of those columns: its residual, or the most that it can hold if that is less.
    pub noise_by_column: Vec<f64>,
    /// What neither the law nor noise explains, as a share of what the forces between the bodies do.
    pub unexplained: f64,
    /// For each potential, the least and the greatest distance at which the data show it.
    pub extents: Vec<Option<[f64; 2]>>,
    /// The distance within which forces were sought.
    pub searched: f64,
    /// Other formulas that the data allow, each with the number of its potential.
    pub rivals: Vec<(usize, Rival)>,
    /// ln L of the fitted frames less Schwarz's price of the parameters, unless the fit ended in the weak form.
    pub log_evidence: Option<f64>,
    /// Whether a spline fits clearly better than the formula.
    pub lacks_terms: bool,
    /// Whether friction was not asked for, and would fit clearly better beside the random force.
    pub lacks_friction: bool,
    /// Whether noise in the positions may have biased the law.
    pub is_blurred: bool,
    /// The classes whose masses came out below zero, by more than three errors.
    pub negative: Vec<usize>,
    /// The time in which a typical body turns by a radian.
    pub time_scale: f64,
    /// The frames that were fitted.
    pub frames: usize,
    /// The passes over them.
    pub passes: usize,
    /// The frames in a typical window.
    pub window: usize,
    /// The values that were all but ignored.
    pub ignored: usize,
    /// Whether the work ran out, or the stop signal came.
    pub is_cut_short: bool,
    last: LastPass,
}

/// As much of `frames` as the limit on work allows.
fn affordable(frames: &Frames, effort: f64) -> Option<Frames> {
    let limit = match Method::shooting(frames) {
        Method::FreeStart => MOST_DENSE_WORK / (frames.dim() as f64).powi(3),
        _ => MOST_BODY_FRAMES / frames.bodies.bodies() as f64,
    };
    let most = ((effort * limit.min(MOST_FRAMES)) as usize).max(LEAST_FRAMES);
    if frames.times.len() <= most {
        return None;
    }
    // Pieces must be long enough to show the noise.
    let pieces = frames.windows((most / PIECES).max(LEAST_FRAMES / 2));
    Some(frames.part(&spread(
        &pieces,
        (pieces.len() * most / frames.times.len()).max(1),
    )))
}

/// Gives each class whose mass is not above zero next to none, and fits the rest again. Returns those that were clearly below.
fn forbid_negative_masses(fitter: &Fitter<'_>, fitted: &mut Fitted, errors: &Errors) -> Vec<usize> {
    let mut law = fitted.law.clone();
    let deviations = errors.of(&law, Law::parameters);
    let mut free = law.free();
    let mut clear = Vec::new();
    for class in 0..law.sources.len() {
        if law.sources[class] * law.responses[class] > 0.0 {
            continue;
        }
        let (places, sign) = match law.scale {
            Scale::Mass => (law.source_places(), 1.0),
            _ => (law.response_places(), law.sources[class].signum()),
        };
        let place = places.start + class;
        let value = std::mem::replace(
            law.parameters_mut()[place],
            sign * (NEXT_TO_NOTHING * deviations[place]).max(f64::MIN_POSITIVE.sqrt()),
        );
        clear.extend((value.abs() > 3.0 * deviations[place]).then_some(class));
        free.retain(|&j| j != place);
    }
    if fitter.budget.is_over() {
        fitted.law = law;
    } else if law != fitted.law {
        let refitted = fitter.settle_only(
            law.clone(),
            &free,
            &fitted.weights,
            &fitted.pass.starts(&[]),
        );
        fitted.law = refitted.map_or(law, |refitted| refitted.law);
    }
    clear
}

/// Finds the law of the bodies.
pub fn fit(task: &Task<'_>, observer: &mut dyn Observer) -> Result<Outcome, Error> {
    let fewer = affordable(task.frames, task.effort);
    let frames = fewer.as_ref().unwrap_or(task.frames);
    if frames.times.len() < FEWEST {
        return Err(Error::Data(format!(
            "no {FEWEST} frames in a row have every position; forces show only in such stretches"
        )));
    }
    if frames.channel_count() == 0 {
        return Err(Error::Data("no body moves; check the columns".to_owned()));
    }
    let noise = noise::white_noise(frames);
    let dictionary = Dictionary::new(frames, task.has_built_in, task.offered);
    let monitor = &Monitor::new(observer);
    let (fitter, fitted, state) = match checkpoint::resume(task, frames, monitor)? {
        Some(resumed) => resumed,
        None => {
            let (weak, first, searched) =
                first::first_law(task, frames, &noise, &dictionary, monitor)?;
            let state = State::new(task, &weak, &first, searched);
            (weak, first, state)
        }
    };
    let mut continuation = Continuation {
        task,
        noise: &noise,
        dictionary: &dictionary,
        fitter,
        fitted,
        state,
    };
    while continuation.state.stage != Stage::Done {
        continuation.offer_checkpoint();
        continuation.advance()?;
    }
    let Continuation {
        fitter,
        mut fitted,
        state,
        ..
    } = continuation;
    let State {
        unexplained,
        lacks_terms,
        lacks_friction,
        searched,
        rivals,
        reach,
        ..
    } = state;
    let is_blurred = misfit::is_blurred(&fitter, &fitted);
    let overflow = || {
        Error::Data(
            "the forces leave the range of numbers; give the positions in another unit".to_owned(),
        )
    };
    let errors = fitter.errors(&fitted).ok_or_else(overflow)?;

    tracing::debug!("{:.1}% of the work is used", 100.0 * task.budget.fraction());
    let negative = forbid_negative_masses(&fitter, &mut fitted, &errors);
    let Fitted { law, weights, .. } = fitted;
    // A strong field must not vouch for a weak potential beside it.
    let by_pairs = difference(
        frames,
        &law,
        &Law {
            potentials: Vec::new(),
            ..law.clone()
        },
    );
    let unexplained = if 0.0 < by_pairs && by_pairs < 1.0 {
        unexplained / by_pairs
    } else {
        unexplained
    };
    let mut residuals: Vec<f64> = weights.channels.iter().map(|own| own.deviation).collect();
    let mut random_force = Vec::new();
    if !weights.noise.is_empty() {
        residuals = weights
            .noise
            .iter()
            .flat_map(|own| own.sensor.clone())
            .collect();
        let on = |body: usize| {
            frames
                .group(body)
                .map_or(0.0, |group| weights.noise[group].force[1])
        };
        random_force = (0..law.bodies()).map(on).collect();
    }
    let by_column = |value: &dyn Fn(usize) -> f64| {
        let all = frames.channels.iter().map(|own| own.map_or(0.0, value));
        law.trimmed(&all.collect::<Vec<_>>())
    };
    monitor.reached(1.0, unexplained);
    let log_evidence = weights.log_evidence(frames, &fitter.windows, law.free().len());
    Ok(Outcome {
        log_evidence: (fitter.method != Method::Weak && log_evidence.is_finite())
            .then_some(log_evidence),
        errors,
        residual_by_column: by_column(&|channel| residuals[channel]),
        noise_by_column: by_column(&|channel| noise[channel].min(residuals[channel])),
        residuals,
        random_force,
        unexplained,
        extents: law
            .potentials
            .iter()
            .map(|potential| extent(frames, &potential.pairs, potential.range()))
            .collect(),
        searched: searched.unwrap_or(f64::INFINITY),
        rivals,
        lacks_terms,
        lacks_friction,
        is_blurred,
        negative,
        time_scale: time_scale(frames, &law),
        frames: fitter.windows.iter().map(|window| window.len()).sum(),
        window: fitter.windows[fitter.windows.len() / 2].len(),
        passes: monitor.passes(),
        ignored: weights.ignored(),
        is_cut_short: task.budget.is_over(),
        law,
        last: LastPass {
            method: fitter.method,
            pace: fitter.stepping.pace,
            reach,
            weights,
        },
    })
}
